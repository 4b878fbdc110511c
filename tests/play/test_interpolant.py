"""On a large mesh the flux is interpolated. That must change nothing beyond rounding."""

import math

import numpy as np
import pytest
from play_examples import random_states

import fvhyst as fh
from fvhyst.hyperbolic.play import batches, stepper
from fvhyst.hyperbolic.play.flux import analyse
from fvhyst.hyperbolic.play.interpolant import evaluate, interpolate

CORNERS = np.linspace(-4, 4, 12)
FLUXES = {
    "rightward": np.exp,
    "transonic": np.cosh,
    "concave": lambda u: -(u**4),
    "singular": lambda u: np.abs(u - 0.1) ** 1.5,
    "kink": lambda u: np.minimum(3 * u, 1 - u),
    "table": lambda u: np.interp(u, CORNERS, CORNERS**2),
    "scalar": lambda u: math.exp(-u),
}


@pytest.mark.parametrize("name", FLUXES)
def test_the_interpolant_equals_the_flux(name):
    flux = analyse(FLUXES[name], -1.0, 2.0)
    interpolant = interpolate(flux)
    breaks = interpolant.breaks[1:-1]
    random = np.random.default_rng(0).uniform(-1, 2, 5000)
    beside = breaks[:-1] + np.diff(breaks) * np.array([[1e-9], [1e-3], [0.37], [1 - 1e-6]])
    u = np.r_[random, np.sort(random), breaks, beside.ravel(), -1 - 1e-9, 2 + 1e-9]
    evaluate(interpolant, u, values := np.empty_like(u))
    exact = np.vectorize(FLUXES[name])(u.clip(-1, 2))
    assert np.abs(values - exact).max() < 1e-14 * np.abs(exact).max()


def rough(flux, periodic, cells=2003):
    """Noise, and then a smooth wave, so that blocks lie both in one piece and in several."""
    rng = np.random.default_rng(7)
    mesh = fh.tensor_grid(np.cumsum(rng.uniform(0.8, 1.2, cells + 1)), periodic=periodic)
    u, w = random_states(rng, cells, 0.3)
    u[300:] = w[300:] = np.sin(np.arange(cells - 300) / 200)
    return fh.PlayConservationLaw(mesh, flux, 0.3, u, w)


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("name", FLUXES)
def test_runs_agree_with_those_that_call_the_flux(monkeypatch, name, periodic):
    calls = []

    def counted(u):
        calls.append(1)
        return FLUXES[name](u)

    problem = rough(counted, periodic)
    t_end = 300 * problem.solve(1).history["dt"][1]
    called = problem.solve(t_end)
    monkeypatch.setattr(stepper, "_WORTH_INTERPOLATING", 0)
    monkeypatch.setattr(batches, "pay_off", lambda cells: True)
    counts = []
    batched = problem.solve(t_end, callback=lambda step: counts.append(len(calls)))
    assert counts[0] == counts[-1]
    single = problem.solve(t_end, save_at="steps")
    for field in "uw":
        np.testing.assert_allclose(single.final[field], called.final[field], 0, 1e-12)
        np.testing.assert_array_equal(batched.final[field], single.final[field])
    for key in called.history:
        np.testing.assert_allclose(batched.history[key], called.history[key], 1e-11, 1e-10)


@pytest.mark.slow
def test_an_inflow_and_a_resumed_run(monkeypatch):
    inflow = {"xmin": fh.Dirichlet(lambda t: 1 + np.sin(9 * t))}
    problem = fh.PlayConservationLaw(fh.cartesian(200, (0, 3)), np.exp, 0.3, 0, 0, inflow)
    called = problem.solve(1, 1e-3).final
    monkeypatch.setattr(stepper, "_WORTH_INTERPOLATING", 0)
    whole = problem.solve(1, 1e-3, save_at=[0.5])
    np.testing.assert_allclose(whole.final["u"], called["u"], 0, 1e-12)
    np.testing.assert_allclose(
        problem.solve(1, 1e-3, start=whole[1]).final["u"], called["u"], 0, 1e-12
    )


def test_a_noisy_flux_or_a_long_table_is_called_as_it_is():
    assert interpolate(analyse(lambda u: np.exp(u) - 1 - u, -0.01, 0.02)) is None
    corners = np.linspace(-1, 2, 100)
    assert interpolate(analyse(lambda u: np.interp(u, corners, corners**2), -1.0, 2.0)) is None
