"""A fluid along a wall."""

from itertools import product

import numpy as np
import pytest
from engineering import box, conductor

import fvhyst as fh

BATH = fh.Material(heat_capacity=1, conductivity=50, latent_heat=1e15, melting=0)
WAX = fh.Material(
    heat_capacity=2e6, conductivity=(0.4, 0.2), latent_heat=2e8, melting=(34, 36), freezing=33
)


def strip(kind, rows=12):
    return box(kind, np.linspace(0, 0.1, 4), np.linspace(0, 2, rows + 1))


@pytest.mark.parametrize("units", [0.1, 1, 5, 20])
@pytest.mark.parametrize("kind", ["grid", "elements", "pipe", "3D"])
def test_a_wall_at_its_melting_point(kind, units):
    mesh, area = strip(kind), 2
    if kind == "pipe":
        mesh = fh.cartesian((3, 7), [(1, 1.1), (0, 2)], symmetry="axisymmetric")
        area = 4 * np.pi
    if kind == "3D":
        mesh, area = box("elements", [0, 0.1], np.linspace(0, 2, 5), [0, 1, 3]), 6
    behind = 0.1 / 6 / 50 if kind in ("grid", "pipe") else 0  # half a cell
    channel = fh.Channel(10, area / (1 / 300 + behind) / units, 300, lambda x, y, z=0: y)
    history = fh.PhaseChange(mesh, BATH, 0, 0.5, {"xmin": channel}).solve(1, 1).history
    assert history["outlet_temperature[xmin]"][-1] == pytest.approx(10 * np.exp(-units), rel=1e-3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_the_fluid_loses_what_the_solid_gains_at_any_step(kind, order):
    for dt, rate in product((1, 1e3, 1e5, 1e7, 1e10), (30, 6000)):
        boundary = {"xmin": fh.Channel(60, rate, 300, lambda x, y: y)}
        result = fh.PhaseChange(strip(kind), WAX, 20, None, boundary).solve(2 * dt, dt, order=order)
        history, temperature = result.history, result.final["temperature"]
        lost = dt * rate * (60 - history["outlet_temperature[xmin]"][1:]).sum()
        gained = result.mesh.volumes @ (result.final["enthalpy"] - result[0]["enthalpy"])
        assert lost == pytest.approx(gained, rel=1e-9, abs=1e-14 * dt * rate * 60)
        assert 20 - 0.04 <= temperature.min() <= temperature.max() <= 60 + 0.04


def test_a_steady_pipe_loses_heat_through_its_insulation():
    mesh = fh.cartesian((20, 200), [(0.02, 0.05), (0, 100)], symmetry="axisymmetric")
    boundary = {"xmin": fh.Channel(90, 20, 500, lambda r, z: z), "xmax": fh.Robin(10, 10)}
    history = fh.PhaseChange(mesh, conductor(0.04), 10, None, boundary).steady().history
    resistance = (1 / 500 / 0.02 + np.log(2.5) / 0.04 + 1 / 10 / 0.05) / (2 * np.pi)
    exact = 10 + 80 * np.exp(-100 / resistance / 20)
    assert history["outlet_temperature[xmin]"][-1] == pytest.approx(exact, rel=1e-3)


def test_the_sun_on_a_channel_all_ends_in_the_fluid():
    conditions = [fh.Neumann(500), fh.Channel(20, 100, 40, lambda x, y: y)]
    result = fh.PhaseChange(strip("grid"), conductor(1), 0, None, {"xmin": conditions}).steady()
    assert result.history["outlet_temperature[xmin]"][-1] == pytest.approx(30, abs=1e-6)


def test_the_flow_stops_and_reverses():
    def run(rates):
        channel = fh.Channel(60, fh.Schedule([0, 1e3], rates, stepwise=True), 300, lambda x, y: y)
        return fh.PhaseChange(strip("grid"), WAX, 20, None, {"xmin": channel}).solve(2e3, 100)

    forward, backward = run([10, 0]), run([-10, 0])
    up, down = (result.final["enthalpy"].reshape(3, -1) for result in (forward, backward))
    assert up == pytest.approx(down[:, ::-1], rel=1e-6)
    assert up[0, 0] > 1.1 * up[0, -1]
    assert not forward.history["heat_flow[xmin]"][11:].any()
    assert np.isfinite(forward.history["outlet_temperature[xmin]"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.nan, 1, 1, max), "inlet must be a finite"),
        ((1, 1, -1, max), "coefficient must not be negative"),
        ((1, 1, lambda t: -t, lambda x, y: y), "coefficient on boundary 'xmin' must not be neg"),
        ((1, fh.SpaceTime(max), 1, max), "capacity_rate cannot depend on position"),
        ((1, 1, 1, "y"), "along must be a function"),
        ((1, 1, 1, lambda x, y: x), "along.*the same"),
        ((1, 1, 1, lambda x, y: y * np.nan), "along.*NaN"),
    ],
)
def test_bad_channels(arguments, message):
    with pytest.raises(fh.InputError, match=message):
        fh.PhaseChange(strip("grid"), WAX, 20, None, {"xmin": fh.Channel(*arguments)}).solve(1, 1)


@pytest.mark.parametrize("dt", [500, None])
def test_a_run_with_a_channel_and_radiation_resumes_into_its_series(dt, tmp_path):
    channel = fh.Channel(60, fh.Schedule([0, 4e3], [30, -30]), 300, lambda x, y: y)
    boundary = {"xmin": channel, "xmax": fh.Radiation(0.9, 10, unit="C")}
    problem, path = fh.PhaseChange(strip("grid"), WAX, 20, None, boundary), tmp_path / "a.pvd"
    problem.solve(5e3, dt, [], path, stop=lambda step: step.time > 1400)
    rest, whole = (
        problem.solve(5e3, dt, [], path, start=path).history,
        problem.solve(5e3, dt).history,
    )
    for key in ("time", "outlet_temperature[xmin]", "heat_in"):
        assert rest[key] == pytest.approx(whole[key], rel=1e-4)
