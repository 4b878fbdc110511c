"""Materials in the solver: a driven cell, and many partial cycles."""

import numpy as np
import pytest
from scipy.special import expit

import fvhyst as fh

HEATING, COOLING = ([19, 24, 27, 30], [0, 0.2, 0.8, 1]), ([16, 22, 24, 26], [0, 0.15, 0.7, 1])


def salt(melting=HEATING, freezing=COOLING):
    return fh.Material(
        heat_capacity=(4000, 3000),
        conductivity=(0.74, 0.93),
        density=1400,
        latent_heat=80700,
        melting=melting,
        freezing=freezing,
    )


@pytest.mark.parametrize("form", ["table", "function"])
def test_a_slowly_driven_cell_traces_the_curves_and_holds_between_them(form):
    if form == "table":
        up, down = (lambda t: np.interp(t, *HEATING)), (lambda t: np.interp(t, *COOLING))
        material, tolerance = salt(), 1e-9
    else:
        up, down = (lambda t: expit(t - 25.5)), (lambda t: expit(t - 23))
        material, tolerance = salt(up, down), 1e-5
    drive = fh.Schedule(1e6 * np.arange(5), [10, 25.5, 23.5, 40, 10])
    cell = fh.PhaseChange(
        fh.cartesian(1, (0, 1e-3)), material, 10, boundary={"xmin": fh.Dirichlet(drive)}
    )
    result = cell.solve(4e6, 1e4, save_at="steps")
    t, phase = (np.array([state[name][0] for state in result]) for name in ("temperature", "phase"))
    np.testing.assert_allclose(t, drive(np.array(result.times)), atol=2e-3)
    held = phase[100]
    assert held == pytest.approx(0.5, abs=1e-3)
    np.testing.assert_allclose(phase[:101], up(t[:101]), atol=tolerance)
    np.testing.assert_allclose(phase[100:201], held, atol=1e-12)
    np.testing.assert_allclose(phase[200:301], np.maximum(held, up(t[200:301])), atol=tolerance)
    np.testing.assert_allclose(phase[300:], down(t[300:]), atol=tolerance)


@pytest.mark.slow
def test_a_thousand_partial_cycles_create_no_energy():
    material, mesh, dt, film = salt(), fh.cartesian(10, (0, 0.01)), 500.0, 25.0
    swing = np.random.default_rng(5).uniform(8, 12, 2001) * (-1) ** np.arange(2001)
    air = fh.Schedule(3 * dt * np.arange(2001), 24.5 + swing, stepwise=True)
    problem = fh.PhaseChange(mesh, material, 24.5, boundary={"xmin": fh.Robin(film, air)})
    result = problem.solve(6000 * dt, dt, save_at="steps")
    temperature, phase = (np.array([s[name] for s in result]) for name in ("temperature", "phase"))
    melted = phase.mean(axis=1)
    assert 0 < melted.min() < melted.max() < 1
    assert np.count_nonzero(np.diff(np.sign(np.diff(melted[::3])))) == 1999

    # Both sides from temperatures and phases, not from the solver's own books.
    latent = 80700 - 1000 * (temperature - 25.5)
    stored = 1400 * (4000 * temperature + phase * latent) @ mesh.volumes
    surface = result.history["surface_temperature[xmin]"][1:]
    let_in = dt * film * (air(np.array(result.times[1:])) - surface)
    exchanged = np.abs(let_in).sum()
    assert np.abs(stored[1:] - stored[0] - let_in.cumsum()).max() <= 1e-10 * exchanged
    assert np.abs(result.history["energy_balance"]).max() <= 1e-10 * exchanged
