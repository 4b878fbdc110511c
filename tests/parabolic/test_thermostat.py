"""A relay that switches a heater."""

import numpy as np
import pytest
from engineering import conductor

import fvhyst as fh

RELAY = fh.Thermostat(0.5, on_below=1, off_above=2, on=3)


def room(**heater):
    """A lump with T' = heater - T."""
    boundary = {"xmin": fh.Robin(1, 0)} | heater.pop("boundary", {})
    return fh.PhaseChange(fh.cartesian(2, (0, 1)), conductor(1e9, 1), 0, None, boundary, **heater)


@pytest.mark.parametrize(("order", "within"), [(2, 2e-3), (1, 0.1)])
@pytest.mark.parametrize(
    ("heater", "key"),
    [({"source": RELAY}, "source"), ({"boundary": {"xmax": fh.Neumann(RELAY)}}, "xmax")],
)
def test_adaptive_steps_land_on_the_switches(heater, key, order, within):
    history = room(**heater).solve(4.3, probes={"p": 0.5}, order=order).history
    switches = np.flatnonzero(np.diff(history[f"thermostat[{key}]"]))
    assert history["time"][switches] == pytest.approx(np.log(3 * 2.0 ** np.arange(5)), abs=within)
    assert history["temperature[p]"][switches] == pytest.approx([2, 1, 2, 1, 2], abs=1e-4)


@pytest.mark.parametrize("dt", [0.01, None])
@pytest.mark.parametrize("time", [1.4, 2.1])
def test_a_checkpoint_keeps_the_relay(time, dt, tmp_path):
    problem, path = room(source=RELAY), tmp_path / "half.npz"
    whole = problem.solve(3, dt)
    half = problem.solve(3, dt, checkpoint=path, stop=lambda step: step.time > time)
    assert 1 < half.final["temperature"][0] < 2
    rest = problem.solve(3, dt, start=path)
    assert rest.final["temperature"] == pytest.approx(whole.final["temperature"], abs=1e-7)


def test_a_thermostat_that_settles_and_one_that_does_not():
    weak = fh.Thermostat(0.5, 1, 2, on=1.5)
    assert room(source=weak).steady().final["temperature"] == pytest.approx(1.5, abs=1e-6)
    with pytest.raises(fh.InputError, match="keeps switching"):
        room(source=RELAY).steady()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fh.Thermostat(0, 2, 1, on=1), "on_below, 2, must be below"),
        (lambda: fh.Thermostat(0, 1, 2, on="hot"), "on must be a number"),
        (lambda: room(source=fh.Thermostat(7, 1, 2, 3)).solve(1), "thermostat.*outside"),
        (
            lambda: room(boundary={"xmax": fh.Dirichlet(fh.Thermostat(1, 1, 2, 3))}).solve(1),
            "back and forth",
        ),
    ],
)
def test_bad_thermostats(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()
