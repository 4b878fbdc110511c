import numpy as np
import pytest
from engineering import DAY, box, conductor
from manual import ROOT
from published_flows import EVERY_MESH, FOR_LONG_RUNS, UNIT, assert_sound, th1, th2

import fvhyst as fh

WARM = {"xmin": fh.Dirichlet(1)}
GROUND = fh.Material(heat_capacity=(1, 2), conductivity=(2, 1), latent_heat=20, melting=(-0.5, 0))


@pytest.mark.parametrize(("speed", "front"), [(10, 0.1997), (100, 0.2536)])
def test_interfrost_th1(speed, front):
    result = th1(speed, 80).solve(20 * DAY, DAY)
    assert result.final.front() == pytest.approx([front], rel=0.01)
    assert_sound(result, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gradient", "low", "high"), [(0, 32.4, 41.7), (0.03, 18.1, 20.7), (0.09, 10.8, 12.8)]
)
def test_interfrost_th2(gradient, low, high):
    result = th2(gradient).solve(2e5, 300, stop=lambda step: step.state["temperature"].min() > 0)
    assert low < result.final.time / 3600 < high
    assert_sound(result, -5, 5)


@pytest.mark.parametrize("solver", ["auto", "multigrid"])
@pytest.mark.parametrize("make", EVERY_MESH)
def test_the_steady_exponential_has_the_waters_heat_capacity(make, solver):
    mesh, flow = make(), fh.Seepage(0.25, {"xmin": 102, "xmax": 100}, 4)
    problem = fh.PhaseChange(mesh, UNIT, 0, None, WARM | {"xmax": fh.Dirichlet(2)}, flow=flow)
    result = problem.steady(linear_solver=solver)
    exact = 1 + np.expm1(2 * mesh.centers[:, 0]) / np.expm1(2)
    assert result.final["temperature"] == pytest.approx(exact, abs=0.03 if mesh.dim == 3 else 0.006)
    assert result.history["heat_flow[xmin]"][0] == pytest.approx(2 - 2 / np.expm1(2), rel=0.01)
    assert np.abs(result.final["velocity"] - 0.5 * np.eye(mesh.dim)[0]).max() < 1e-9


@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize(
    ("axis", "second", "flux"), [(0, 3, 1.5), (1, 3, 2), (1, 0, 0.5), (0, 0, 0)]
)
def test_layers_in_series_and_side_by_side(kind, axis, second, flux):
    mesh = box(kind, *[np.linspace(0, 1, 7)] * 2)
    mesh = mesh.with_region("a", lambda *x: x[axis] < 0.5).with_region(
        "b", lambda *x: x[axis] > 0.5
    )
    flow = fh.Seepage({"a": lambda phase: phase, "b": second}, {"xmin": 1, "xmax": 0}, 2)
    history = fh.PhaseChange(mesh, UNIT, 1, None, WARM, flow=flow).solve(1, 1).history
    assert history["heat_flow[xmin]"][-1] == pytest.approx(2 * flux, abs=1e-9)
    assert history.get("heat_flow[xmax]", [0])[-1] == pytest.approx(-2 * flux, abs=1e-9)


def test_a_well_yields_what_thiem_says():
    mesh, flow = (
        fh.read_mesh(ROOT / "meshes" / "annulus.msh"),
        fh.Seepage(1, {"pipe": 0, "far": 1}, 1),
    )
    result = fh.PhaseChange(mesh, UNIT, 1, None, {"far": fh.Dirichlet(1)}, flow=flow).solve(1e-4, 1)
    assert result.history["heat_flow[pipe]"][-1] == pytest.approx(-2 * np.pi / np.log(60), rel=3e-3)


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize("make", FOR_LONG_RUNS)
def test_water_goes_around_ice_and_thaws_it(make, dt):
    mesh, flow = make(), fh.Seepage(lambda phase: 3 * phase**3, {"xmin": 1, "xmax": 0}, 3)
    ice = np.abs(mesh.centers - 0.5).max(axis=1) < 0.27
    problem = fh.PhaseChange(mesh, GROUND, np.where(ice, -1.0, 1.0), None, WARM, flow=flow)
    result = problem.solve(1.5, dt, [0.05], step_tolerance=1e-2)
    speeds = [np.linalg.norm(state["velocity"], axis=1) for state in result]
    assert speeds[0][ice].max() < 1e-9 < 3.2 < speeds[0].max()
    assert speeds[-1] == pytest.approx(3)
    assert_sound(result, -1, 1)


def test_a_flow_that_starts_within_a_long_step_is_followed():
    heads = {"xmin": fh.Schedule([0, 1], [0, 1], stepwise=True), "xmax": 0}
    mesh = fh.cartesian(100, (0, 1))
    problem = fh.PhaseChange(mesh, conductor(1e-9, 2), 0, None, WARM, flow=fh.Seepage(1, heads, 1))
    for dt in (None, 1, 2):
        result = problem.solve(2, dt)
        assert result.history["heat_in"][-1] == pytest.approx(1, rel=0.01)
        assert_sound(result, 0, 1)


def test_heads_that_vary_along_a_boundary():
    mesh = fh.cartesian((8, 8), [(0, 1), (0, 1)]).with_boundary("all")
    flow = fh.Seepage(2, {"xmin": 7, "all": fh.SpaceTime(lambda t, x, y: t * (x - 2 * y))}, 1)
    result = fh.PhaseChange(mesh, UNIT, 1, None, {"all": fh.Dirichlet(1)}, flow=flow).solve(
        0.5, 0.5
    )
    assert np.abs(result.final["velocity"] - [-1, 2]).max() < 1e-9
    assert result.history["heat_flow[xmin]"][-1] == pytest.approx(-0.5, rel=0.01)
    assert abs(result.history["heat_in"][-1]) < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, {"xmin": 1}, 1), "must not be negative"),
        ((lambda phase: phase - 0.5, {"xmin": 1}, 1), "at the phase 0"),
        ((fh.OfTemperature(np.exp), {"xmin": 1}, 1), "of the phase only"),
        (({"a": 1}, {"xmin": 1}, 1), "no value"),
        ((1, {}, 1), "heads must map"),
        ((0, {"xmin": 1}, 1), "nothing can seep"),
        ((1, {"xmim": 1}, 1), "xmin"),
        ((1, {"xmin": fh.Thermostat(0, 0, 1, 1)}, 1), "Thermostat"),
        ((1, {"xmin": lambda t: np.nan}, 1), "head on boundary 'xmin'"),
        ((1, {"xmin": 1}, 0), "must be positive"),
    ],
)
def test_bad_input(arguments, message):
    mesh = fh.cartesian(4, (0, 1)).with_region("a", lambda x: x < 0.5)
    with pytest.raises(fh.InputError, match=message):
        fh.PhaseChange(mesh, GROUND, 1, flow=fh.Seepage(*arguments)).solve(1)


def test_second_order_holds_while_the_outflow_is_the_warmest_place():
    ground = fh.Material(heat_capacity=1, conductivity=1)
    flow = fh.Seepage(1.5, {"xmin": 1, "xmax": 0}, 1.2)
    boundary = {"xmin": fh.Dirichlet(lambda t: -(np.sin(3 * t) ** 2))}
    problem = fh.PhaseChange(fh.cartesian(10, (0, 1)), ground, 0, boundary=boundary, flow=flow)
    runs = [problem.solve(0.4, 0.4 / steps, order=2) for steps in (40, 80, 160)]
    coarse, fine = np.diff([run.history["stored_energy"][-1] for run in runs])
    assert abs(coarse / fine) > 3.4
