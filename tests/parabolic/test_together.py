"""Features that are right alone, where they meet."""

import io
import math
import signal
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from diffusion import relay
from engineering import ICE, conductor

import fvhyst as fh

LINE = fh.cartesian(12, (0, 1))
SOFT = fh.Material(heat_capacity=1, conductivity=1, latent_heat=5, melting=(0.2, 0.6))
PULSE = fh.Schedule([0, 0.2, 0.4], [0, 10, 0])  # its integral is 2


def slab(material=SOFT, temperature=0, flow=None, mesh=LINE, source=None, **boundary):
    return fh.PhaseChange(mesh, material, temperature, None, boundary, source, flow)


@pytest.mark.parametrize("flow", [None, fh.Motion(0)])
def test_an_insulated_body_keeps_a_pulse(flow):
    history = slab(flow=flow, xmin=fh.Neumann(PULSE)).steady().history
    assert history["stored_energy"] == pytest.approx(2)


def test_so_does_an_insulated_part_beside_one_that_is_not():
    mesh = LINE.with_region("gap", lambda x: abs(x - 0.5) < 0.1).without("gap")
    history = slab(mesh=mesh, xmin=fh.Neumann(PULSE), xmax=fh.Dirichlet(0)).steady().history
    assert history["stored_energy"] == pytest.approx(2, rel=1e-3)


def test_a_valve_that_shuts_keeps_what_came_in():
    valve = fh.Robin(fh.Schedule([0, 1], [1, 0], stepwise=True), 1)
    lump = slab(conductor(1e4, 1), xmin=valve)
    assert lump.steady().final["temperature"] == pytest.approx(1 - math.exp(-1), rel=1e-3)


def test_what_melts_stays_molten_beside_a_wall_at_the_melting_point():
    sharp, wall = replace(SOFT, melting=0), fh.Schedule([0, 0.3], [2, 0], stepwise=True)
    problem = slab(sharp, xmin=fh.Dirichlet(wall))
    late = problem.solve(3).history["liquid_fraction"][-1]
    assert late > 0.3
    assert problem.steady().history["liquid_fraction"] == pytest.approx(late, rel=2e-3)


def test_steady_does_not_guess_in_silence_when_a_function_rests():
    problem = slab(relay(), xmin=fh.Dirichlet(lambda t: 2.0 if 10 < t < 17 else 0.0))
    with pytest.warns(fh.Notice, match="cannot know when a function comes to rest"):
        problem.steady()
    assert problem.steady(constant_after=20).history["liquid_fraction"] == pytest.approx(1)
    with pytest.raises(fh.InputError, match="still changes after constant_after = 12"):
        problem.steady(constant_after=12)


@pytest.mark.parametrize("at_rest", [0, 0.02])
def test_a_cycle_whose_film_rests_at_the_end_of_the_period(at_rest):
    film = fh.Robin(fh.Schedule([0, 0.3], [8, at_rest], stepwise=True, period=1), 0)
    problem = slab(replace(SOFT, conductivity=9, latent_heat=1), xmin=[film, fh.Neumann(0.5)])
    expected = problem.solve(40, 0.1).final["enthalpy"]
    assert problem.periodic(1, 0.1).final["enthalpy"] == pytest.approx(expected, abs=1e-3)


def wall_of_wax(cycles, latent_heat):
    wax = replace(SOFT, latent_heat=latent_heat, freezing=(0, 0.4), cycles=cycles)
    return slab(wax, -0.2, xmin=fh.Robin(3, lambda t: 0.3 + 0.6 * math.sin(2 * math.pi * t)))


def test_a_cycle_with_hysteresis_is_that_of_the_plain_run():
    problem = wall_of_wax("hold", 4)
    expected = problem.solve(200, 0.125).final["phase"]
    assert problem.periodic(1, 0.125).final["phase"] == pytest.approx(expected, abs=1e-4)
    assert 0.05 < expected.mean() < 0.95


@pytest.mark.slow
def test_phases_that_creep_for_ever_end_the_search_with_a_notice():
    problem = wall_of_wax("scale", 20)
    with pytest.warns(fh.Notice, match="phase still creeps"):
        cycle = problem.periodic(1, 0.125)
    expected = problem.solve(cycle.attachments["periods"][0] + 1, 0.125).final
    assert cycle.final["enthalpy"] == pytest.approx(expected["enthalpy"], abs=1e-5)


def test_plain_periods_take_over_from_a_shortcut_that_misleads(monkeypatch):
    problem = slab(xmin=fh.Robin(3, lambda t: 0.5 + math.sin(2 * math.pi * t)))
    expected = problem.periodic(1, 0.125).final["enthalpy"]
    monkeypatch.setattr(
        "fvhyst.parabolic.integrators.periodic._shifted_heat", lambda *_: np.ones(12)
    )
    assert problem.periodic(1, 0.125).final["enthalpy"] == pytest.approx(expected, abs=1e-3)


def test_a_shortcut_past_a_memory_is_not_taken_in_silence():
    slow = replace(relay(), conductivity=2e-3)
    problem = slab(slow, -1, xmin=fh.Dirichlet(lambda t: 0.3 * math.sin(2 * math.pi * t)))
    with pytest.warns(fh.Notice, match="depends on the way"):
        problem.periodic(1, 0.25)


def test_a_thermostat_with_its_own_rhythm_has_no_cycle():
    room = slab(conductor(1e3, 1), source=fh.Thermostat(0.5, 1, 2, on=3.1), xmin=fh.Robin(1, 0))
    with pytest.raises(fh.ConvergenceError, match="own rhythm"):
        room.periodic(0.5, 0.125)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("saves", [None, np.arange(100.0)])
def test_adaptive_steps_do_not_lock_onto_a_period(order, saves):
    """The sine begins late, so that the first steps have nothing to see."""
    air = fh.Robin(1, lambda t: math.sin(2 * math.pi * t) if t > 9 else 0.0)
    result = slab(conductor(1e4, 1), xmin=air).solve(
        100, None, saves, order=order, step_tolerance=2e-3, stop=lambda step: step.time > 18
    )
    swing = np.ptp(result.history["stored_energy"][result.history["time"] > 16])
    assert swing == pytest.approx(2 / math.hypot(1, 2 * math.pi), rel=0.06)


def test_a_thermostat_in_a_melting_material_switches_on_time():
    alloy = fh.Material(heat_capacity=3e6, conductivity=130, latent_heat=1e9, melting=(585, 615))
    furnace = fh.Robin(5000, fh.Thermostat(0.03, 595, 625, on=750, off=480))
    problem = slab(
        alloy, 510, None, fh.cartesian(16, (0, 0.15)), xmin=furnace, xmax=fh.Dirichlet(510)
    )
    histories = [problem.solve(600, step_tolerance=tolerance).history for tolerance in (2e-4, 1e-5)]
    found, expected = (h["time"][:-1][np.diff(h["thermostat[xmin]"]) != 0] for h in histories)
    assert len(expected) >= 4
    assert found == pytest.approx(expected, abs=0.1)


def test_a_sensor_on_a_heated_wall_resumes_as_it_was():
    """Behind the wall it is colder than the band, while the wall itself is within it."""
    heater = fh.Robin(50, fh.Thermostat(0.0, 0.8, 2, on=3, off=1))
    problem = slab(conductor(1, 9), mesh=fh.cartesian(3, (0, 1)), xmin=heater)
    whole = problem.solve(0.04, 0.01, [0.02])
    rest = problem.solve(0.04, 0.01, start=whole[1])
    assert list(whole.history["thermostat[xmin]"][-3:]) == [0, 0, 0]
    assert rest.final["temperature"] == pytest.approx(whole.final["temperature"])


def test_nucleation_at_a_wall_does_not_chatter(tmp_path):
    problem = slab(
        replace(ICE, nucleation=-4), 20, None, fh.cartesian(20, (0, 0.05)), xmin=fh.Robin(300, -20)
    )
    steps = []
    whole = problem.solve(600, stop=lambda step: steps.append(step.time) or len(steps) > 400)
    assert whole.final.time == 600

    def has_crystals_but_no_ice(step):
        return step["liquid_fraction"] == 1 and step.state.memory["nucleated"].all()

    part = problem.solve(600, stop=has_crystals_but_no_ice, checkpoint=tmp_path / "c.npz")
    rest = problem.solve(600, start=tmp_path / "c.npz")
    assert part.stopped
    assert rest[0].memory["nucleated"].all()
    assert rest.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], rel=1e-4)


@pytest.mark.parametrize("dt", [0.1, None])
@pytest.mark.parametrize(
    "flow",
    [fh.Motion((0, 0)), fh.Seepage(1, {"xmin": 2, "xmax": 2}, 1), fh.Buoyancy(1, 0, (0, -1))],
    ids=type,
)
def test_a_flow_at_rest_changes_nothing(flow, dt):
    mesh, wall = fh.cartesian((10, 2), [(0, 1)] * 2), fh.Schedule([0, 0.2], [3, -3], stepwise=True)
    still, plain = (
        slab(relay(), 0, given, mesh, xmin=fh.Dirichlet(wall)).solve(
            0.4, dt, order=2, step_tolerance=1e-2
        )
        for given in (flow, None)
    )
    assert still.history["stored_energy"] == pytest.approx(plain.history["stored_energy"], abs=1e-9)


@pytest.mark.parametrize("flow", [fh.Motion(9), fh.Seepage(9, {"xmin": 1, "xmax": 0}, 1)], ids=type)
def test_a_settled_flow_does_not_depend_on_the_step(flow):
    problem = slab(SOFT, 1, flow, xmin=fh.Dirichlet(1), xmax=fh.Dirichlet(-3))
    settled = problem.steady()
    later = problem.solve(0.02, 2e-4, start=settled.final)
    assert later.final["enthalpy"] == pytest.approx(settled.final["enthalpy"], abs=1e-4)


WAVE = fh.Schedule([0, 5e5], [0, 1], period=1e6)
FLICKER = fh.Schedule([0, 1e-7], [0, 1], stepwise=True, period=2e-7)


@pytest.mark.parametrize(
    "call",
    [
        partial(slab(flow=fh.Motion(1e3), xmin=fh.Dirichlet(WAVE)).solve, 1e6, 1e5),
        partial(slab(flow=fh.Motion(1e3), xmin=fh.Dirichlet(1)).solve, 1e6),
        slab(flow=fh.Motion(1e3), xmin=fh.Dirichlet(fh.Schedule([0, 1e6], [0, 1]))).steady,
        partial(slab(xmin=fh.Dirichlet(WAVE)).periodic, 1e6, 1e-6),
        partial(slab(xmin=fh.Dirichlet(FLICKER)).periodic, 1e3),
        partial(slab(xmin=fh.Dirichlet(FLICKER)).solve, 1e3, 1e3, order=2),
        lambda: slab(flow=fh.Motion(1e3), xmin=fh.Dirichlet(WAVE)).simulation(1e5).advance(1e6),
    ],
)
def test_absurd_counts_of_inner_steps_are_refused_at_once(call):
    with pytest.raises(fh.InputError, match="where the limit is 1e"):
        call()


WAITS = {
    "a divided step": lambda wall, **more: slab(flow=fh.Motion(9), xmin=wall).solve(1, 1, **more),
    "steady": lambda wall, **more: slab(relay(), xmin=wall).steady(constant_after=1, **more),
    "periodic": lambda wall, **more: slab(xmin=wall).periodic(1, 0.01, **more),
}


@pytest.mark.parametrize("name", WAITS)
def test_the_bar_moves_and_ctrl_c_acts_wherever_one_waits(name, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)  # as Gmsh leaves it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    ticks, shown, lengths = iter(range(10**6)), io.StringIO(), []
    monkeypatch.setattr("tqdm.std.time", lambda: next(ticks))  # a second passes at every look

    def wall(t):
        if 0 < t < 1:
            lengths.append(len(shown.getvalue()))
            if len(lengths) == 60:
                signal.raise_signal(signal.SIGINT)
        return min(t, 1)

    options = {"on_interrupt": "raise"} if name == "a divided step" else {}
    with redirect_stderr(shown), pytest.raises(KeyboardInterrupt):
        WAITS[name](fh.Dirichlet(wall), progress=True, **options)
    assert len(set(lengths)) > 5
    assert len(lengths) < 65
