import numpy as np
import pytest
from play_examples import (
    FLUXES,
    TABLE_1,
    burgers,
    distance,
    jump_problem,
    random_pair,
    random_states,
    top_speed,
)

import fvhyst as fh
from fvhyst.hyperbolic import play

ERRORS = [0.01540, 0.01291, 0.01161, 0.00416, 0.00445, 0.00066]


@pytest.mark.parametrize(("data", "error"), list(zip(TABLE_1, ERRORS, strict=True)))
def test_table_1(data, error):
    left, right, time = data
    state = jump_problem(burgers, 1, left, right, 2000).solve(time).final
    exact = play.riemann(burgers, 1, left, right).sample(state.mesh.centers[:, 0] / time)
    assert distance(state, **exact) == pytest.approx(error, rel=0.05)


def test_table_2():
    def bump(x):
        return 5 * np.exp(-2 * x**2)

    mesh = fh.cartesian(10_000, (-5, 5))
    result = fh.PlayConservationLaw(mesh, burgers, 1, bump, bump).solve(0.6, 1e-4, [0.2, 0.4])
    found = [[mesh.volumes @ state[name] ** 2 for state in result] for name in "uw"]
    printed = [[22.1557, 19.2978, 17.0486, 14.9098], [22.1557, 22.5789, 21.8581, 21.0941]]
    np.testing.assert_allclose(found, printed, rtol=0, atol=2e-3)


@pytest.mark.parametrize("width", [0, 0.3, 1])
@pytest.mark.parametrize("name", FLUXES)
def test_a_step_is_the_mean_of_the_exact_riemann_solutions(name, width):
    flux, rng = FLUXES[name], np.random.default_rng(2)
    mesh = fh.tensor_grid(np.cumsum(rng.uniform(0.8, 1.2, 41)))
    u, w = random_states(rng, 40, width)
    dt = mesh.volumes.min() / (2 * top_speed(flux, *u))
    expected = np.array([u, w])
    for i in range(39):
        exact = play.riemann(flux, width, (u[i], w[i]), (u[i + 1], w[i + 1]))
        means = exact.state(mesh, dt, mesh.edges[i + 1])
        expected[:, i : i + 2] += np.array([means["u"] - u, means["w"] - w])[:, i : i + 2]
    state = fh.PlayConservationLaw(mesh, flux, width, u, w).solve(dt, dt).final
    np.testing.assert_allclose([state["u"], state["w"]], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["burgers", "exp", "shifted", "concave", "leftward"])
def test_convergence_on_random_riemann_data(name, order):
    flux, rng = FLUXES[name], np.random.default_rng(3)
    for width in rng.choice([0.2, 0.5, 1], 8):
        left, right = random_pair(rng, width)
        time = 0.8 / (top_speed(flux, left[0], right[0]) + 0.1)
        errors = []
        for cells in (80, 1280):
            state = jump_problem(flux, width, left, right, cells).solve(time, order=order).final
            exact = play.riemann(flux, width, left, right).state(state.mesh, time)
            errors.append(distance(state, exact["u"], exact["w"]))
        # Either order 0.4 or better, or a shock that is as sharp as the cells allow.
        sharp = 0.5 * state.mesh.volumes[0] * np.abs(np.subtract(left, right)).sum()
        assert errors[1] <= max(errors[0] / 16**0.4, sharp, 1e-13)


def classical_godunov(u, ratio, steps):
    for _ in range(steps):
        flux = np.maximum(burgers(np.maximum(u, 0)), burgers(np.minimum(np.roll(u, -1), 0)))
        u = u - ratio * (flux - np.roll(flux, 1))
    return u


@pytest.mark.parametrize(("width", "share"), [(1e3, 1), (1e300, 1), (0, 0.5)])
def test_limits_of_the_width(width, share):
    mesh = fh.cartesian(1500, (0, 1500), periodic=True)
    u = np.random.default_rng(4).uniform(-2, 2, 1500)
    state = fh.PlayConservationLaw(mesh, burgers, width, u, u).solve(25, 0.25).final
    expected = classical_godunov(u, share / 4, 100)
    np.testing.assert_allclose(state["u"], expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(state["w"], u if width else expected, rtol=0, atol=1e-12)


def test_a_linear_flux_gives_the_upwind_scheme_of_remark_3_13():
    u, w = random_states(np.random.default_rng(5), 50, 0.5)
    mesh = fh.cartesian(50, (0, 50), periodic=True)
    state = fh.PlayConservationLaw(mesh, lambda u: u, 0.5, u, w).solve(10, 0.5).final
    for _ in range(20):
        upwind = np.roll(u, 1)
        new = u - 0.5 * (u - (upwind + np.clip(upwind, w - 0.5, w + 0.5)) / 2)
        u, w = new, w + u - 0.5 * (u - upwind) - new
    np.testing.assert_allclose([state["u"], state["w"]], [u, w], rtol=0, atol=1e-13)
