"""Runs that their caller moves on."""

import pickle
import signal
from dataclasses import replace

import numpy as np
import pytest
from solver_parts import LINE, SQUARE, WAX

import fvhyst as fh

SPAN, VALUES = 0.04, [1.5, 2.0, -1.5, -2.0, 0.3]


def build(material=WAX, mesh=LINE, temperature=0, flow=None, source=None, **boundary):
    return fh.PhaseChange(mesh, material, temperature, None, boundary, source, flow)


PROBLEMS = {  # each of one value u
    "hysteresis": lambda u: build(xmin=fh.Dirichlet(u)),
    "scaling and a source": lambda u: build(
        replace(WAX, cycles="scale"), source=u, xmin=fh.Robin(9, u)
    ),
    "radiation": lambda u: build(xmin=[fh.Radiation(0.9, u, "C"), fh.Neumann(u)]),
    "channel": lambda u: build(mesh=SQUARE, xmin=fh.Channel(2, u, 9, lambda x, y: y)),
    "thermostat": lambda u: build(xmin=fh.Robin(9, fh.Thermostat(0.05, 0.1, 0.5, on=3, off=u))),
    "set point": lambda u: build(xmin=fh.Neumann(fh.Thermostat(0.05, u, 2.5, on=12, off=-12))),
    "nucleation": lambda u: build(
        replace(WAX, nucleation=-0.2), temperature=0.6, xmin=fh.Robin(4, u)
    ),
    "motion": lambda u: build(flow=fh.Motion(4), xmin=fh.Dirichlet(u)),
    "seepage": lambda u: build(
        mesh=SQUARE,
        flow=fh.Seepage(lambda f: 1 + f, {"xmin": u, "xmax": 0}, 2),
        xmin=fh.Dirichlet(1.5),
        xmax=fh.Dirichlet(-1),
    ),
    "buoyancy": lambda u: build(
        WAX, SQUARE, 0.4, fh.Buoyancy(1, 900, (0, -1)), xmin=fh.Dirichlet(u)
    ),
}


def simulation(name, *arguments, **keywords):
    return PROBLEMS[name](fh.Input("u", VALUES[0])).simulation(*arguments, **keywords)


def drive(run, values=VALUES):
    for value in values:
        run.advance(SPAN, u=value)
    return run


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", PROBLEMS)
def test_inputs_act_as_a_stepwise_schedule(name, order):
    schedule = fh.Schedule(SPAN * np.arange(len(VALUES)), VALUES, stepwise=True)
    expected = PROBLEMS[name](schedule).solve(SPAN * len(VALUES), SPAN / 2, order=order)
    found = drive(simulation(name, SPAN / 2, order=order)).result()
    assert found.final["enthalpy"] == pytest.approx(expected.final["enthalpy"], abs=1e-7)
    for key in expected.history.keys() - {"iterations", "residual"}:
        assert found.history[key] == pytest.approx(expected.history[key], abs=1e-6), key


@pytest.mark.parametrize("name", ["hysteresis", "set point"])
def test_so_they_do_with_adaptive_steps(name):
    schedule = fh.Schedule(SPAN * np.arange(len(VALUES)), VALUES, stepwise=True)
    expected = PROBLEMS[name](schedule).solve(SPAN * len(VALUES)).history["stored_energy"]
    found = drive(simulation(name))["stored_energy"]
    assert found == pytest.approx(expected[-1], abs=1e-3 * np.ptp(expected))


@pytest.mark.parametrize("dt", [SPAN / 2, None])
def test_one_advance_is_solve(dt):
    problem = PROBLEMS["thermostat"](fh.Input("u", -2))
    run = problem.simulation(dt, step_tolerance=1e-2)
    run.advance(0.2)
    assert run.result().history == problem.solve(0.2, dt, step_tolerance=1e-2).history


def test_an_input_triggers_a_heat_pack():
    salt = replace(WAX, nucleation=fh.Input("trigger", -9))
    run = fh.PhaseChange(LINE, salt, -1, 1).simulation(0.1)
    run.advance(0.3)
    assert run["liquid_fraction"] == 1
    run.advance(0.1, trigger=9)
    assert run["liquid_fraction"] < 0.6
    assert run["stored_energy"] == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("dt", [SPAN / 2, None])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_trial_that_is_restored_leaves_no_trace(name, dt):
    plain, tried = (simulation(name, dt, step_tolerance=3e-2) for _ in range(2))
    for value in VALUES[1:4]:
        state = tried.state
        drive(tried, [-value])
        tried.restore(state)
        drive(plain, [value]), drive(tried, [value])
    assert tried.state["enthalpy"] == pytest.approx(plain.state["enthalpy"], abs=1e-10)
    for key, values in plain.result().history.items():
        assert tried.result().history[key] == pytest.approx(values, abs=1e-9), key


def test_any_state_can_be_gone_back_to_even_on_a_branch_that_was_left():
    run = drive(simulation("hysteresis", SPAN), VALUES[:2])
    fork = run.state
    tip, history = drive(run, [2, 3]).state, run.result().history
    run.restore(fork)
    assert (run.time, run.inputs) == (2 * SPAN, {"u": 2})
    drive(run, [-3]).restore(tip)
    assert run.result().history == history
    assert run.inputs == {"u": 3}
    assert run["heat_flow[xmin]"] == history["heat_flow[xmin]"][-1]


def test_storing_a_simulation_does_not_switch_its_relay(tmp_path):
    heater = fh.Thermostat(0.5, 0.1, fh.Input("high", 1), on=1)
    material = fh.Material(heat_capacity=1, conductivity=1)
    problem = fh.PhaseChange(fh.cartesian(4, (0, 1)), material, 0, source=heater)
    run = problem.simulation(0.5)
    run.advance(2, high=9)  # to 2 degrees, above the input's own value
    problem.solve(run.time, start=run.result(), checkpoint=tmp_path / "c.npz")
    later = problem.simulation(0.5, start=tmp_path / "c.npz")
    later.advance(1)
    assert later["stored_energy"] == pytest.approx(3)


def test_a_state_goes_to_another_simulation_to_solve_and_to_a_file(tmp_path):
    run, problem = drive(simulation("thermostat", SPAN)), PROBLEMS["thermostat"](fh.Input("u", 7))
    problem.solve(run.time, SPAN, start=run.result(), checkpoint=tmp_path / "c.npz")
    other = problem.simulation(SPAN)
    other.restore(pickle.loads(pickle.dumps(run.state)))
    assert other.inputs == {"u": VALUES[-1]}
    stored = problem.simulation(SPAN, start=tmp_path / "c.npz")
    assert stored.inputs == other.inputs
    for each in (run, other, stored):
        each.advance(3 * SPAN, u=-1)
    assert other["stored_energy"] == pytest.approx(run["stored_energy"], abs=1e-7)
    assert stored.result().history["heat_in"] == pytest.approx(run.result().history["heat_in"])


@pytest.mark.parametrize("dt", [0.013, None])
def test_flows_are_means_over_the_advance(dt):
    rate = fh.Schedule([0, 0.1], [1, 5])  # its mean over the first 0.1 is 3
    run = build(mesh=SQUARE, xmin=fh.Channel(fh.Input("inlet", 2), rate, 9, lambda x, y: y))
    run = run.simulation(dt, order=2, step_tolerance=1e-2)
    run.advance(0.1)
    assert 0.1 * run["heat_flow[xmin]"] == pytest.approx(run["stored_energy"], rel=1e-12)
    assert 3 * (2 - run["outlet_temperature[xmin]"]) == pytest.approx(run["heat_flow[xmin]"])
    assert (run["time"], run["dt"]) == (0.1, 0.1)


def test_without_a_history_it_keeps_one_row():
    run = drive(simulation("hysteresis", SPAN / 4, history=False))
    assert {key: list(values) for key, values in run.result().history.items()} == {
        key: [run[key]] for key in run
    }
    assert run["stored_energy"] == drive(simulation("hysteresis", SPAN / 4))["stored_energy"]


def test_small_advances_do_not_drift_from_the_steps():
    run = simulation("hysteresis", 0.1)
    for _ in range(30):
        run.advance(0.1)
    assert run.result().history["dt"][1:] == pytest.approx(np.full(30, 0.1))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"filn": 1}, fh.UnknownNameError, "no input 'filn'.*Did you mean 'film'"),
        ({"film": np.nan}, fh.InputError, "input 'film' must be a finite number"),
        ({"film": "3"}, fh.InputError, "input 'film' must be a number"),
        ({"film": -1}, fh.InputError, "the input 'film', must not be negative"),
        ({"grey": 2}, fh.InputError, "the input 'grey', must lie between 0 and 1"),
        ({"low": 60}, fh.InputError, "on_below, 60, must be below"),
        ({"duration": -1}, fh.InputError, "duration must not be negative"),
        ({"duration": 1e9}, fh.InputError, "steps"),
        ({"duration": 1, "film": 2}, fh.InputError, "NaN"),
        ({"duration": 0.3, "film": 2}, KeyboardInterrupt, None),
    ],
)
def test_after_an_error_it_stands_where_it_stood(arguments, error, message):
    def air(t):
        if t > 0.3 and error is KeyboardInterrupt:
            signal.raise_signal(signal.SIGINT)
        return 1 if t < 0.5 else np.nan

    relay = fh.Thermostat(0.5, fh.Input("low", -9), 50, on=fh.Input("grey", 0.5), off=0.1)
    problem = build(xmin=[fh.Robin(fh.Input("film", 5), air), fh.Radiation(relay, 0, "C")])
    plain, run = problem.simulation(0.05), problem.simulation(0.05)
    plain.advance(0.1), run.advance(0.1)
    with pytest.raises(error, match=message):
        run.advance(**{"duration": 0.1} | arguments)
    assert (run.inputs, dict(run)) == (plain.inputs, dict(plain))
    plain.advance(0.1), run.advance(0.1)
    assert run.result().history["heat_in"] == pytest.approx(plain.result().history["heat_in"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fh.Input("u", np.inf), "input 'u' must be a finite number"),
        (lambda: fh.Input(3, 1), "name of an Input"),
        (lambda: build(xmin=fh.Robin(fh.Input("u", 1), fh.Input("u", 2))).solve(1), "Two inputs"),
        (lambda: build(xmin=fh.Robin(fh.Input("u", -1), 2)).simulation(), "must not be negative"),
        (lambda: build().simulation(comm=object()), "does not run under MPI"),
        (lambda: build().simulation().restore(build(mesh=SQUARE).solve(0).final), "another mesh"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()


def test_everywhere_else_an_input_is_its_value():
    given, plain = (PROBLEMS["hysteresis"](u) for u in (fh.Input("u", 0.35), 0.35))
    assert given.steady().history == plain.steady().history
    assert given.solve(0.1).history == plain.solve(0.1).history
    terms = fh.assembly.boundary_terms(LINE, {"xmin": fh.Neumann(fh.Input("u", 3))})
    assert terms.load.sum() == 3
