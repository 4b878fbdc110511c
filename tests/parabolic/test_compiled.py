"""Long 1D runs are compiled, and must give what steps in Python give."""

import copy
import dataclasses
import math
import os
import signal

import numpy as np
import pytest
from engineering import DAY, ICE, box, conductor, daily_wall, ice

import fvhyst as fh
from fvhyst.parabolic.integrators.integrator import Integrator

WAX = fh.Material(
    heat_capacity=2e6, conductivity=0.3, latent_heat=1e8, melting=(22, 26), freezing=(19, 23)
)
TWO_K = dataclasses.replace(WAX, conductivity=(0.3, 0.24))
LONG_TO_COMPILE = pytest.mark.slow
HOURS = 3600.0 * np.arange(24)
WEATHER = fh.Schedule(HOURS, 22 + 12 * np.sin(HOURS / 13751), stepwise=True, period=DAY)


def wall(material=WAX, mesh=None, source=None, **boundary):
    boundary = boundary or {"xmin": fh.Robin(20, WEATHER), "xmax": fh.Dirichlet(21)}
    return fh.PhaseChange(mesh or fh.cartesian(30, (0, 0.05)), material, 18, None, boundary, source)


PROBLEMS = {
    "hourly": wall,
    "varying conductivity": daily_wall,
    "ice, whose steps are often too hard": lambda: ice(40),
    "lists and sources": lambda: wall(
        source=fh.SpaceTime(lambda t, x: 1e5 * x * math.sin(t / 9e3)),
        xmin=[fh.Robin(lambda t: 9 + math.cos(t / 5e3), 20), fh.Neumann(WEATHER)],
    ),
    "sphere": lambda: wall(
        mesh=fh.cartesian(30, (0, 0.03), symmetry="spherical"), xmax=fh.Dirichlet(WEATHER)
    ),
    "tables that have to grow": lambda: wall(
        fh.Material(
            heat_capacity=fh.OfTemperature(lambda T: 1e6 + 1e4 * T),
            conductivity=fh.OfTemperature(lambda T: 1 + T / 100),
        ),
        source=3e3,
        xmin=fh.Robin(2, WEATHER),
    ),
    "curve scaling": lambda: wall(dataclasses.replace(WAX, cycles="scale")),
    "sky and ground": lambda: wall(
        TWO_K,
        xmin=[
            fh.Radiation(0.5, WEATHER, "C"),
            fh.Robin(9, WEATHER),
            fh.Radiation(lambda t: 0.3, 5, "C"),
        ],
        xmax=fh.Radiation(0.9, 310, "K"),
    ),
    "a sky on nodes": lambda: wall(
        mesh=box("elements", np.linspace(0, 0.05, 20)), xmin=fh.Radiation(0.9, WEATHER, "C")
    ),
    "thermostats": lambda: wall(
        TWO_K,
        source=fh.Thermostat(0.04, WEATHER, 35, on=lambda t: 4e3 + t / 99, off=0),
        xmin=fh.Neumann(fh.Thermostat(0.0, 20, 28, 300, -300)),
        xmax=fh.Robin(fh.Input("h", 3), 20),
    ),
    "layers": lambda: wall(
        {"wax": TWO_K, "brick": conductor(1)},
        fh.cartesian(30, (0, 0.06))
        .with_region("wax", lambda x: x < 0.012)
        .with_region("brick", lambda x: x > 0.012),
    ),
}
STEPS = {
    "Euler": {"dt": 600},
    "second order": {"dt": 2500, "order": 2},
    "adaptive": {"step_tolerance": 5e-3},
    "adaptive Euler": {"step_tolerance": 2e-2, "order": 1},
}


@pytest.fixture
def both(monkeypatch):
    """Solves in Python and compiled. Also returns the share of steps that the kernel took."""
    in_python, step = [], Integrator.step
    monkeypatch.setattr(Integrator, "step", lambda *a: in_python.append(1) or step(*a))

    def solve(problem, *arguments, **options):
        results = []
        for pays in (False, True):
            monkeypatch.setattr("fvhyst._kernels.worth.Tally.pays", lambda *_, pays=pays: pays)
            in_python.clear()
            results.append(copy.deepcopy(problem).solve(*arguments, **options))
        return *results, 1 - len(in_python) / (len(results[1].history["time"]) - 1)

    return solve


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setattr("fvhyst._kernels.worth.Tally.pays", lambda *_: True)


def assert_same(plain, compiled):
    assert np.array_equal(plain.times, compiled.times)
    for one, other in zip(plain, compiled, strict=True):
        for name in one:
            assert np.array_equal(one[name], other[name]), name
    assert list(plain.history) == list(compiled.history)
    for name, values in plain.history.items():
        scale = np.abs(plain.history["stored_energy" if name == "energy_balance" else name]).max()
        assert compiled.history[name] == pytest.approx(values, rel=0, abs=1e-13 * scale), name


@pytest.mark.parametrize(
    "steps",
    [pytest.param(name, marks=() if name == "Euler" else LONG_TO_COMPILE) for name in STEPS],
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_kernel_gives_the_numbers_of_python(name, steps, both):
    probes = {"inside": 0.0117, "surface": 0.0, "near": 1e-4}
    options = {"probes": probes, "extra_fields": ["heat_flux"], "save_at": [1e4]} | STEPS[steps]
    plain, compiled, share = both(PROBLEMS[name](), 2 * DAY + 7, **options)
    assert_same(plain, compiled)
    assert share > (0.1 if "ice" in name else 0.5)


@LONG_TO_COMPILE
def test_steps_that_are_watched_are_compiled_too(both):
    plain, compiled, share = both(wall(TWO_K), DAY / 2, stop=lambda step: step.time > 3e4)
    assert_same(plain, compiled)
    assert share > 0.9


@pytest.mark.parametrize(
    "problem",
    [
        wall(xmin=fh.Robin(fh.OfTemperature(lambda T: 5 + T / 9), WEATHER)),
        wall(mesh=box("elements", np.linspace(0, 0.05, 20))),
        wall(dataclasses.replace(ICE, conductivity=2, nucleation=-3), xmin=fh.Robin(30, -9)),
    ],
)
def test_what_the_kernel_cannot_do_is_left_to_python(problem, both):
    plain, compiled, share = both(problem, DAY / 2, 900)
    assert_same(plain, compiled)
    assert share == 0


def test_frames_and_checkpoints_come_when_they_are_due(both, tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(
        "fvhyst.run.checkpoint.Checkpoints.write", lambda _, state, log: written.append(state.time)
    )
    options = {"checkpoint": tmp_path / "c.npz", "checkpoint_every": 70}
    plain, compiled, share = both(wall(), 60_000, 100, output=tmp_path / "a.pvd", **options)
    assert written == 2 * [*range(0, 60_000, 7000), 60_000]
    assert list(plain.times) == list(compiled.times) == list(range(0, 60_001, 1200))
    assert share > 0.7


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        (fh.Dirichlet(lambda t: 30 if t < 5e4 else math.nan), "at t = 50000"),
        (fh.Robin(fh.Schedule([0, 49_950], [5, -1], stepwise=True), 30), "-1 at t = 50000"),
        (fh.Robin(lambda t: 5 if t < 5e4 else -1, 30), "negative, but it is -1 at t = 50000"),
    ],
)
def test_a_bad_value_stops_the_run_at_its_time(boundary, message, tmp_path, compiled):
    with pytest.raises(fh.InputError, match=message):
        wall(xmin=boundary).solve(1e6, 100, checkpoint=tmp_path / "c.npz")
    assert fh.load(tmp_path / "c.npz").final.time == 49_900


def test_ctrl_c_waits_for_one_block_at_most(compiled):
    def outside(t):
        if t == 1e5:
            os.kill(os.getpid(), signal.SIGINT)
        return 30

    with pytest.warns(fh.Notice, match="interrupted"):
        result = wall(conductor(1), xmin=fh.Dirichlet(outside)).solve(1e8, 100)
    assert 1e5 <= result.final.time == result.history["time"][-1] <= 1e5 + 513 * 100


def test_an_exit_from_a_function_is_not_lost_in_the_kernel(compiled):
    def outside(t):
        if t == 1e4 and not calls:
            calls.append(t)
            raise SystemExit
        return 30

    calls = []
    with pytest.raises(SystemExit):
        wall(xmin=fh.Dirichlet(outside)).solve(1e5, 100)
