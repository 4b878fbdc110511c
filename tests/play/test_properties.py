"""What sections 3 and 4 of the paper prove, on random data and to rounding."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from play_examples import FLUXES, distance, random_states, top_speed

import fvhyst as fh
from fvhyst.hyperbolic import play

ROUNDING = 1e-12


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    cells, width = draw(st.sampled_from([30, 1, 2, 7])), draw(st.sampled_from([0.4, 0, 1, 1e-9]))
    edges = np.cumsum(rng.uniform(draw(st.sampled_from([0.3, 1])), 1, cells + 1)) / cells
    mesh = fh.tensor_grid(edges, periodic=draw(st.booleans()))
    flux = FLUXES[draw(st.sampled_from(list(FLUXES)))]
    return fh.PlayConservationLaw(mesh, flux, width, *random_states(rng, cells, width))


def steps(problem, order=1, count=12):
    speed = top_speed(problem.flux, *problem.u) or 1
    dt = problem.mesh.volumes.min() / (2 * speed)
    return problem.solve(count * dt, dt, save_at="steps", order=order)


@pytest.mark.parametrize("order", [1, 2])
@settings(max_examples=100)
@given(problems())
def test_conservation_strip_bounds_and_variation(order, problem):
    result = steps(problem, order)
    masses = [play.mass(state) for state in result]
    np.testing.assert_allclose(masses - result.history["mass_in"], masses[0], rtol=0, atol=ROUNDING)
    for before, after in pairwise(result):
        assert np.abs(after["u"] - after["w"]).max() <= problem.width + ROUNDING
        for name in "uw":
            assert before[name].min() - ROUNDING <= after[name].min()
            assert after[name].max() <= before[name].max() + ROUNDING
            old, new = (play.total_variation(state, name) for state in (before, after))
            assert new <= old + ROUNDING


@settings(max_examples=50)
@given(problems(), st.floats(-2.5, 2.5), st.sampled_from([-1, -0.3, 0, 0.6, 1]))
def test_entropy_and_hysteresis_inequalities(problem, k, offset):
    for before, after in pairwise(steps(problem, count=4)):
        residual = play.entropy_residual(problem, before, after, (k, k + offset * problem.width))
        assert residual.max() <= ROUNDING
        assert play.hysteresis_residual(problem, before, after) <= ROUNDING


@settings(max_examples=30)
@given(problems(), st.sampled_from("uw"))
def test_continuity_in_time(problem, field):
    result = steps(problem)
    for first, second in ((0, 1), (0, 12), (5, 8)):
        assert play.continuity_residual(problem, result[first], result[second], field) <= ROUNDING


@settings(max_examples=60)
@given(st.sampled_from(list(FLUXES)), st.sampled_from([0, 0.4, 1]), st.integers(0, 2**32))
def test_contraction_and_order(name, width, seed):
    flux, rng = FLUXES[name], np.random.default_rng(seed)
    mesh = fh.tensor_grid(np.cumsum(rng.uniform(0.5, 1, 21)) / 20, periodic=True)
    first, second = (np.array(random_states(rng, 20, width)) for _ in range(2))
    dt = mesh.volumes.min() / (2 * top_speed(flux, *first[0], *second[0]))
    runs = [
        fh.PlayConservationLaw(mesh, flux, width, *data).solve(15 * dt, dt, "steps")
        for data in (first, second, np.maximum(first, second))
    ]
    apart = [distance(a, b["u"], b["w"]) for a, b in zip(*runs[:2], strict=True)]
    assert np.diff(apart).max() <= ROUNDING
    assert all((runs[0].final[f] <= runs[2].final[f] + ROUNDING).all() for f in "uw")


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("space", "sign"), [(-1, -1), (-1, 1), (1, -1)])
@given(problems())
def test_mirror_symmetry(order, space, sign, problem):
    mesh = fh.tensor_grid(space * problem.mesh.edges[::space], periodic=problem.mesh.periodic[0])
    mirrored = fh.PlayConservationLaw(
        mesh,
        lambda u: space * sign * problem.flux(sign * u),
        problem.width,
        sign * problem.u[::space],
        sign * problem.w[::space],
    )
    one, other = steps(problem, order).final, steps(mirrored, order).final
    for name in "uw":
        np.testing.assert_allclose(one[name], sign * other[name][::space], rtol=0, atol=ROUNDING)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", FLUXES)
def test_equal_states_stay_as_they_are(name, order):
    w = 0.3 + np.array([-1, 1, 0, 0.5, -1])
    problem = fh.PlayConservationLaw(fh.cartesian(5, (0, 1)), FLUXES[name], 1, 0.3, w)
    state = problem.solve(2, order=order).final
    np.testing.assert_allclose([state["u"], state["w"]], [np.full(5, 0.3), w], rtol=0, atol=1e-15)


@settings(max_examples=150)
@given(st.sampled_from(list(FLUXES)), st.floats(-2, 2), st.floats(-1, 1), st.floats(-1, 1))
def test_jumps_of_any_size_down_to_rounding(name, u, jump, offset):
    left, right = (u, u + offset), (u + jump, u + jump - offset)
    mesh = fh.cartesian(2, (-1, 1))
    problem = fh.PlayConservationLaw(mesh, FLUXES[name], 1, *zip(left, right, strict=True))
    state = problem.solve(0.01).final
    exact = play.riemann(FLUXES[name], 1, left, right).state(mesh, 0.01)
    assert distance(state, exact["u"], exact["w"]) <= ROUNDING


@given(problems())
def test_the_history_is_that_of_the_states(problem):
    result = steps(problem, count=4)
    volumes = problem.mesh.volumes
    moved = np.abs(np.diff([state["w"] for state in result], axis=0, prepend=[problem.w]))
    expected = {
        "mass": [play.mass(state) for state in result],
        "dissipation": problem.width * np.cumsum(moved @ volumes),
    }
    for name in "uw":
        expected[f"total_variation[{name}]"] = [play.total_variation(s, name) for s in result]
        expected[f"square_integral[{name}]"] = [volumes @ s[name] ** 2 for s in result]
    for key, values in expected.items():
        np.testing.assert_allclose(result.history[key], values, rtol=0, atol=ROUNDING)
