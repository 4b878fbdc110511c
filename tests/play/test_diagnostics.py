from dataclasses import replace

import numpy as np
import pytest
from play_examples import FLUXES, burgers, jump_problem, random_pair

import fvhyst as fh
from fvhyst.hyperbolic import play


def test_mass_and_variation_in_closed_form():
    for periodic, variation in ((False, 5), (True, 6)):
        mesh = fh.tensor_grid([0, 1, 3, 4], periodic=periodic)
        state = fh.State(mesh, 0, {"u": [0, 3, 1], "w": [1, 1, 1]})
        assert play.mass(state) == 11
        assert play.total_variation(state) == variation
        assert play.total_variation(state, "w") == 0


def test_an_expansion_shock_breaks_both_inequalities():
    problem = jump_problem(burgers, 1, (-1, -1), (1, 1), 10)
    before = problem.solve(0.1)[0]
    after = replace(before, time=0.1)
    residual = play.entropy_residual(problem, before, after, (0, 0))
    np.testing.assert_allclose(residual, [0, 0, 0, 0, 0.25, 0.25, 0, 0, 0, 0], atol=1e-15)
    assert play.hysteresis_residual(problem, before, after) == pytest.approx(0.1 * 2 / 3)


def test_moving_w_inside_the_strip_breaks_the_hysteresis_inequality():
    problem = jump_problem(burgers, 1, (0, 0), (0, 0), 2)
    before = problem.solve(1)[0]
    after = replace(before, time=1, fields={"u": [-0.1, -0.1], "w": [0.1, 0.1]}, memory={})
    with pytest.raises(fh.InputError, match="later than before"):
        play.hysteresis_residual(problem, after, before)
    assert play.hysteresis_residual(problem, before, after) == pytest.approx(2 * (0.01 + 0.1))


def test_the_entropy_residual_in_closed_form():
    """u stays at k = 1, so only w counts: it goes from 0.5 to 0.2, and from 0.5 to 0.9."""
    problem = jump_problem(burgers, 1, (1, 0.5), (1, 0.5), 2)
    before = problem.solve(0.1)[0]
    after = replace(before, time=0.1, fields={"u": [1, 1], "w": [0.2, 0.9]})
    for level, expected in ((0, [-0.3, 0.4]), (0.6, [0.3, 0.2]), (2, [0.3, -0.4])):
        assert play.entropy_residual(problem, before, after, (1, level)) == pytest.approx(expected)


def test_a_solution_that_leaves_the_strip_breaks_both_inequalities():
    """Plain Burgers with w at rest meets (3.44) and (3.66), but not (1.7)."""
    narrow, wide = (jump_problem(burgers, a, (1, 1), (0, 0), 4) for a in (0.1, 100))
    before, after = wide.solve(0.25, 0.25)
    assert list(after["u"] - after["w"]) == [0, 0, 0.25, 0]
    assert play.hysteresis_residual(wide, before, after) < 0
    assert play.hysteresis_residual(narrow, before, after) == pytest.approx(0.5 * 0.15)
    assert play.entropy_residual(narrow, before, after, (0, 0)) == pytest.approx([0, 0, 0.15, 0])
    back = replace(before, time=0.5)
    assert play.entropy_residual(narrow, after, back, (-9, -9))[2] == pytest.approx(0.15)


def test_a_jump_that_runs_too_fast_breaks_the_continuity_in_time():
    """L is 3 and dx is 0.1, so by t = 0.05 a jump may have run 2 L (t + dt) = 0.4."""
    problem = jump_problem(burgers, 1, (3, 2), (1, 0.5), 20)
    before = problem.solve(0.05)[0]
    for cells in (3, 5):
        fields = {name: np.r_[before[name][:cells], before[name][:-cells]] for name in "uw"}
        after = replace(before, time=0.05, fields=fields)
        for name, jump in (("u", 2), ("w", 1.5)):
            residual = play.continuity_residual(problem, before, after, name)
            assert residual == pytest.approx(jump * (0.1 * cells - 0.4))
    with pytest.raises(fh.InputError, match="inflow adds"):
        play.continuity_residual(
            replace(problem, boundary={"xmin": fh.Dirichlet(3)}), before, after
        )


def test_a_shock_along_the_edge_dissipates_what_lemma_3_10_says():
    problem = jump_problem(burgers, 1, (3, 2), (1, 0), 8)
    exact = play.riemann(burgers, 1, (3, 2), (1, 0))
    before, after = exact.state(problem.mesh, 0), exact.state(problem.mesh, 0.5)
    # The area between f and its chord is [u]^3 / 12.
    assert play.hysteresis_residual(problem, before, after) == pytest.approx(-0.5 * 8 / 12)


def test_the_inequalities_hold_with_inflow():
    inflow = {"xmin": fh.Dirichlet(lambda t: 2 * np.sin(9 * t)), "xmax": fh.Dirichlet(-1)}
    problem = fh.PlayConservationLaw(fh.cartesian(10, (0, 1)), burgers, 0.3, 0, 0, inflow)
    result = problem.solve(1, save_at="steps")
    for k in range(len(result) - 1):
        assert play.entropy_residual(problem, result[k], result[k + 1], (0.5, 0.3)).max() < 1e-13
        assert play.hysteresis_residual(problem, result[k], result[k + 1]) < 1e-13
    with pytest.raises(fh.InputError, match='save_at="steps"'):
        play.entropy_residual(problem, result[0], result[5], (0, 0))
    with pytest.raises(fh.InputError, match='save_at="steps"'):
        play.hysteresis_residual(problem, result[0], result.final)
    with pytest.raises(fh.InputError, match="outside the strip.* in constant"):
        play.entropy_residual(problem, result[0], result[1], (0, 1))


def kruzhkov(flux, width, left, right):
    """Whether (4.1) holds on a grid of constants in the strip, at the Rankine-Hugoniot speed."""
    drop = flux(left[0]) - flux(right[0])
    speed = drop and drop / (sum(left) - sum(right))
    corners = [left[0], right[0], *(s[1] + d for s in (left, right) for d in (-width, width))]
    k = np.r_[np.linspace(-4, 4, 801), corners][:, None]
    level = k + width * np.linspace(-1, 1, 21)
    a, b = (
        speed * (np.abs(u - k) + np.abs(w - level)) - np.sign(u - k) * (flux(u) - flux(k))
        for u, w in (left, right)
    )
    return bool((b - a).min() >= -1e-10)


@pytest.mark.parametrize("name", FLUXES)
def test_admissibility_is_the_entropy_condition(name):
    flux, rng = FLUXES[name], np.random.default_rng(6)
    pairs = [random_pair(rng, 0.7) for _ in range(60)]
    pairs += [(v.left, v.right) for p in pairs[:15] for v in play.riemann(flux, 0.7, *p).waves]
    verdicts = [play.admissible(flux, 0.7, *pair) for pair in pairs]
    assert verdicts == [kruzhkov(flux, 0.7, *pair) for pair in pairs]
    assert 10 < sum(verdicts) < len(pairs) - 10


@pytest.mark.parametrize(
    ("left", "right", "speed", "expected"),
    [
        ((1, 0.5), (0, 0.5), 0.5, True),  # (i)
        ((1, 0), (-1, 0), 0, True),  # (ii)
        ((3, 2), (1, 0), 1, True),  # (iii)
        ((1.5, 0.5), (-1, -1), 0.15625, True),  # (iv)
        ((-1, 0), (-3, -2), -1, True),  # (v)
        ((1, 1), (-1.5, -0.5), -0.15625, True),  # (vi)
        ((3, 2), (1, 0), 2, False),  # the speed without hysteresis
        ((1.5, 0.5), (0.5, 0), None, False),  # the fast shock of Remark 2.2, which splits in two
        ((0.5, -0.5), (-0.5, 0.5), 0.1, False),  # Remark 2.1
        ((0, 0.5), (1, 0.5), None, False),
    ],
)
def test_cases_of_proposition_4_1(left, right, speed, expected):
    assert play.admissible(burgers, 1, left, right, speed) is expected
