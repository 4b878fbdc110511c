"""Fluxes whose slope jumps, such as the triangular one of traffic."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from play_examples import KINKED, distance, jump_problem, random_pair, random_states, triangle

import fvhyst as fh
from fvhyst.hyperbolic import play
from fvhyst.hyperbolic.play.flux import analyse


def trapezoid(density):
    return min(triangle(density), 0.6)


@pytest.mark.parametrize("derivative", [None, lambda r: np.where(r < 0.025, 30.0, -6.0)])
def test_a_released_jam_is_two_contacts(derivative):
    solution = play.riemann(triangle, 1, (0.15, 0), (0, 0), derivative=derivative)
    assert [wave.kind for wave in solution.waves] == ["contact", "contact"]
    found = [wave.speeds + wave.right for wave in solution.waves]
    np.testing.assert_allclose(found, [(-6, -6, 0.025, 0), (30, 30, 0, 0)], atol=1e-12)
    assert solution.sample([-6.1, -5.9, 29.9, 30.1])["u"] == pytest.approx([0.15, 0.025, 0.025, 0])
    assert play.admissible(triangle, 1, (0.15, 0), (0.025, 0), -6)
    assert not play.admissible(triangle, 1, (0.15, 0), (0, 0))


@pytest.mark.parametrize(
    ("flux", "width", "left", "right", "expected"),
    [
        (triangle, 0.05, (0.15, 0.15), (0, 0), [(-6, 0.1), (-3, 0.025), (0, 0.025), (30, 0)]),
        (trapezoid, 1, (0.15, 0), (0, 0), [(-6, 0.05), (0, 0.02), (30, 0)]),
        (lambda u: max(u, 3 * u - 2), 5, (0, 0), (2, 0), [(1, 1), (3, 2)]),
        (lambda u: max(u, 3 * u - 2), 0, (0, 0), (2, 2), [(0.5, 1), (1.5, 2)]),
    ],
)
def test_speeds_and_states_of_broken_lines(flux, width, left, right, expected):
    waves = play.riemann(flux, width, left, right).waves
    assert [wave.kind for wave in waves] == ["contact" if s else "stationary" for s, _ in expected]
    np.testing.assert_allclose([(w.speeds[0], w.right[0]) for w in waves], expected, atol=1e-11)


def test_a_fan_pauses_at_a_kink():
    solution = play.riemann(lambda u: u**2 / 2 + np.abs(u - 2), 9, (1.5, 0), (3, 0))
    np.testing.assert_allclose([w.speeds for w in solution.waves], [(0.5, 1), (3, 4)], atol=1e-8)
    assert solution.sample([0.9, 1.001, 2.999, 3.5])["u"] == pytest.approx([1.9, 2, 2, 2.5])


@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-7, 1e-9])
def test_data_that_end_just_beyond_a_kink(gap):
    assert analyse(triangle, 0.025 - gap, 0.15).speed == pytest.approx(30, rel=1e-6)
    assert analyse(triangle, 0.025 + gap, 0.15).speed == pytest.approx(6, rel=1e-6)
    assert analyse(triangle, 0.025 + gap, 0.025 + 2 * gap).speed == pytest.approx(6, rel=1e-6)
    (shock,) = play.riemann(triangle, 1, (0.025 - gap, 0), (0.15, 0)).waves
    assert shock.speeds[0] == pytest.approx(-30 * (0.025 - gap) / (0.125 + gap), rel=1e-12)


@pytest.mark.parametrize("name", KINKED)
@settings(max_examples=10)
@given(st.floats(-2, -1.2), st.floats(1.4, 2))
def test_every_kink_is_found(name, low, high):
    flux, kinks = KINKED[name]
    np.testing.assert_allclose(analyse(flux, low, high).kinks, kinks, rtol=0, atol=1e-12)


def test_a_long_table_has_a_contact_for_each_row():
    knots = np.linspace(1, 2, 201)
    waves = play.riemann(lambda u: np.interp(u, knots, knots**2), 9, (1, 0), (2, 0)).waves
    assert {wave.kind for wave in waves} == {"contact"}
    np.testing.assert_allclose([w.speeds[0] for w in waves], knots[1:] + knots[:-1], rtol=1e-9)


@pytest.mark.parametrize(
    ("flux", "low", "high"),
    [
        (lambda u: np.exp(u) - 1 - u, -1e-4, 1e-4),
        (lambda u: np.exp(40 * u), 0, 1),
        (lambda u: u**1.5, 0, 1),
        (lambda u: 1e6 + np.cosh(u), -1, 1),
        (np.exp, 1, 1 + 1e-9),
    ],
)
def test_neither_rounding_nor_a_steep_bend_is_a_kink(flux, low, high):
    waves = play.riemann(flux, 9, (low, 0), (high, 0)).waves
    assert [wave.kind for wave in waves] == ["rarefaction"] * (1 + (low < 0))


@pytest.mark.parametrize("name", KINKED)
def test_a_step_is_the_mean_of_the_exact_riemann_solutions(name):
    (flux, kinks), rng = KINKED[name], np.random.default_rng(2)
    mesh, dt = fh.cartesian(20, (0, 20)), 0.05
    u, w = random_states(rng, 20, 0.3)
    on_kink = rng.choice(kinks, 5)
    u[::4], w[::4] = on_kink, on_kink + (w - u)[::4]
    expected = np.array([u, w])
    for i in range(19):
        exact = play.riemann(flux, 0.3, (u[i], w[i]), (u[i + 1], w[i + 1]))
        means = exact.state(mesh, dt, mesh.edges[i + 1])
        expected[:, i : i + 2] += np.array([means["u"] - u, means["w"] - w])[:, i : i + 2]
    problem = fh.PlayConservationLaw(mesh, flux, 0.3, u, w)
    result = problem.solve(3 * dt, dt, "steps")
    np.testing.assert_allclose([result[1]["u"], result[1]["w"]], expected, rtol=0, atol=1e-11)
    for before, after in pairwise(result):
        assert play.entropy_residual(problem, before, after, (0.1, 0.3)).max() < 1e-12
        assert play.hysteresis_residual(problem, before, after) < 1e-12


@pytest.mark.parametrize("name", KINKED)
def test_each_jump_obeys_rankine_hugoniot(name):
    flux, rng = KINKED[name][0], np.random.default_rng(3)
    for _ in range(12):
        waves = play.riemann(flux, 0.5, *random_pair(rng, 0.5)).waves
        speeds = [s for wave in waves for s in wave.speeds]
        assert speeds == sorted(speeds)
        for wave in waves:
            assert wave.kind != "rarefaction" or name == "curved"
            if wave.kind != "rarefaction":
                drop = flux(wave.left[0]) - flux(wave.right[0])
                assert wave.speeds[0] * (sum(wave.left) - sum(wave.right)) == pytest.approx(drop)


@pytest.mark.parametrize("order", [1, 2])
def test_a_released_jam_converges(order):
    exact, errors = play.riemann(triangle, 0.05, (0.15, 0.15), (0, 0)), []
    for cells in (400, 1600):
        result = jump_problem(triangle, 0.05, (0.15, 0.15), (0, 0), cells).solve(0.03, order=order)
        assert result.history["dt"].max() == pytest.approx(2 / cells / 60, rel=1e-9)
        errors.append(distance(result.final, **exact.state(result.mesh, 0.03).fields))
    assert errors[1] < 0.55 * errors[0]
