import numpy as np
import pytest
from flow_examples import WALLS, h, jump, rough
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.hyperbolic import two_phase


def c(z):
    return (np.cosh(z) - 1) / (np.cosh(z) + 1)


def test_reference_values_of_the_bound():
    bound = two_phase.variation_bound([0.1, 2 / 3, -1, 2])
    np.testing.assert_allclose(bound, [6.17702850, 1.48567469, 0.88137359, 0.29265731], 0, 1e-8)
    assert two_phase.variation_bound(0) == np.inf
    with pytest.raises(fh.InputError, match="cannot exceed 2"):
        two_phase.variation_bound(2.5)


def test_the_bound_is_z_of_the_inverse_of_w():
    m = np.linspace(np.arccosh(2) + 1e-9, 9)
    np.testing.assert_allclose(two_phase.damping(m), c(m))
    np.testing.assert_allclose(two_phase.variation_bound(1 / c(m) - 1), 2 * m * c(m) ** 2)


@settings(max_examples=200)
@given(st.floats(0.01, 100), st.floats(0.01, 100), st.floats(0, 0.999))
def test_weights_meet_section_5_3(a_left, a_right, share):
    r = abs(two_phase.interface_strength(a_left, a_right))
    variation = share * min(two_phase.variation_bound(r), 20)
    w = two_phase.choose_weights(a_left, a_right, variation)
    assert 1 + r < w.xi <= (1 + 1e-12) / c(w.m)
    assert max((w.xi - 1) / 2, 1) < w.K
    assert w.K * r < w.xi - 1
    assert 0 < w.K_np * 2 * max(a_left, a_right) * np.sinh(w.m) / w.m < w.K
    assert variation < 2 * w.m * c(w.m) ** 2
    assert 0 < w.mu < 1


def test_the_condition_and_its_margin():
    condition = jump((1, 0, 2), (0.5, 0.3, 1)).condition
    assert condition.variation == pytest.approx(np.log(2) + 0.3)
    assert condition.delta2 == pytest.approx(-2 / 3)
    assert condition.margin == pytest.approx(1.48567469 - np.log(2) - 0.3)
    assert condition.holds
    assert condition.applies
    walled = jump((1, 0, 2), (0.5, 0.3, 1), boundary=WALLS).condition
    assert walled.variation == pytest.approx(np.log(2) + 0.6)
    assert not walled.applies
    assert not rough(0, phase=lambda x: abs(x) < 0.4).condition.applies
    assert not rough(0, share=1.01).condition.holds
    assert jump((1, 50, 1), (9, -50, 1)).condition.margin == np.inf


@settings(max_examples=200)
@given(st.floats(1e-3, 6), st.floats(1e-3, 12))
def test_lemma_5_4(shock, other):
    reflected = two_phase.reflected_strength(-shock, other)
    assert -c(shock) * min(shock, other) - 1e-14 <= reflected < 0
    assert h(other - shock + reflected) + h(reflected) == pytest.approx(other - np.sinh(shock))
    reflected = two_phase.reflected_strength(-shock, -other)
    assert 0 < reflected < min(shock, other)


def test_two_shocks_can_reflect_more_than_c_allows():
    assert two_phase.reflected_strength(-1, -1) > c(1)  # Remark 5.7


@pytest.mark.parametrize("eps", [(-1, -2), (-3, -3), (-0.5, -4), (-4, 1)])
@pytest.mark.parametrize("a_right", [0.2, 1.5, 9])
def test_stability_margin_against_measured_reflections(eps, a_right):
    """Lemma A.1 and (A.1): one round trip of weak waves between the shocks and the interface."""
    tiny = 1e-7
    c1, c3 = (abs(two_phase.reflected_strength(e, tiny)) / tiny for e in eps)
    assert c1 == pytest.approx(c(eps[0]), rel=1e-5)
    from_left = two_phase.riemann((np.exp(2 * tiny), -2 * tiny, 1), (a_right**2, 0, a_right))
    far = (a_right**2 * np.exp(2 * tiny), 2 * a_right * tiny, a_right)
    from_right = two_phase.riemann((1, 0, 1), far)
    trip = np.abs([from_left.strengths[::2], from_right.strengths[::2]]).T / tiny * [c1, c3]
    margin = two_phase.stability_margin(eps[0], from_left.strengths[1], eps[1])
    assert margin == pytest.approx(2 * np.linalg.det(np.eye(2) - trip), abs=1e-5)
    assert (margin > 0) == (abs(np.linalg.eigvals(trip)).max() < 1)


@settings(max_examples=100)
@given(st.floats(0.01, 100), st.floats(0, 0.999))
def test_mu_is_that_of_6_2(a_right, share):
    r = abs(two_phase.interface_strength(1, a_right))
    w = two_phase.choose_weights(1, a_right, share * min(two_phase.variation_bound(r), 20))
    c_o = 2 * max(1, a_right) * np.sinh(w.m) / w.m
    terms = 1 / (2 * w.K - 1), w.xi / (2 * w.K + 1), (w.K * r + 1) / w.xi, w.K_np * c_o / w.K
    assert w.mu == pytest.approx(max(terms), rel=1e-12)


@pytest.mark.parametrize(
    ("periodic", "ahead"), [(False, (0, 2 / 3 + 2 / 5)), (True, (2 / 3 + 2 / 5 + 1,) * 2)]
)
def test_the_functionals_in_closed_form(periodic, ahead):
    """Two waves in the first of three phases. On a ring, each has all interfaces ahead of it."""
    eps1, eps3 = 0.03, -0.02
    a = np.array([1, 1, 2, 3])
    pressure = np.array([1, *[np.exp(2 * (eps3 - eps1))] * 3])
    u = np.array([0, *[2 * (h(eps1) + h(eps3))] * 3])
    mesh = fh.cartesian(4, (0, 4), periodic=periodic)
    problem = fh.TwoPhaseFlow(mesh, lambda s: 1 + 2 * s, a**2 / pressure, u, (a - 1) / 2)
    result, w = problem.solve(0.1, eta=1), problem.weights
    sizes, ahead = np.array([eps1, -w.xi * eps3]), np.array(ahead)
    if periodic:  # the seam poses a Riemann problem too
        seam = two_phase.riemann((9 / pressure[-1], u[-1], 3), (1, 0, 1)).strengths[::2]
        sizes, ahead = np.r_[sizes, [max(e, -w.xi * e) for e in seam]], np.tile(ahead, 2)
    expected = {"L": sizes.sum(), "Q": sizes @ ahead, "F": sizes @ (1 + w.K * ahead)}
    parts = two_phase.functionals(result.final, w)
    for name, value in expected.items():
        assert result.history[name] == pytest.approx(value)
        assert getattr(parts, name) == pytest.approx(value)
        assert getattr(parts, f"{name}_k") == pytest.approx([value])


def test_the_history_and_the_generations_after_a_weak_shock_has_passed_the_interface():
    """By (3.9) it leaves the velocity jump 2 (a_right - a_left) sinh(0.01), of generation 2."""
    v, u = [np.exp(-0.02), 1, 4], [2 * np.sinh(0.01), 0, 0]
    problem = fh.TwoPhaseFlow(fh.cartesian(3, (-2, 1)), lambda s: 1 + s, v, u, [0, 0, 1])
    result, w = problem.solve(1.5, rho=0.1), problem.weights
    by_generation = [w.xi * 0.01, w.K_np * 2 * np.sinh(0.01)]
    last = {"wave_strength": 0.01, "fronts": 2, "collisions": 1, "composite": 2 * np.sinh(0.01)}
    for name, value in (last | {"L": sum(by_generation), "Q": 0}).items():
        assert result.history[name][-1] == pytest.approx(value)
    assert two_phase.functionals(result.final, w).F_k == pytest.approx(by_generation)
    assert problem.solve(0.1, method="godunov").history["wave_strength"][0] == pytest.approx(0.01)
