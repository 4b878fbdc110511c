"""Long 1D runs are compiled, and must give what single steps in Python give."""

import copy
import dataclasses
import math
import os
import signal

import numpy as np
import pytest
from engineering import DAY, ICE, box, conductor, daily_wall, ice

import fvhyst as fh
from fvhyst.parabolic.stepper import EnthalpyStepper

WAX = fh.Material(
    heat_capacity=2e6, conductivity=0.3, latent_heat=1e8, melting=(22, 26), freezing=(19, 23)
)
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
}


@pytest.fixture
def both(monkeypatch):
    """Solves in Python and compiled. Also returns the share of steps that blocks took."""
    singles, advance = [], EnthalpyStepper.advance
    monkeypatch.setattr(EnthalpyStepper, "advance", lambda *a: singles.append(advance(*a)))
    monkeypatch.setattr("fvhyst.parabolic.convex.newton.Newton.chain_solves", 0)

    def solve(problem, *arguments, **options):
        results = []
        for threshold in (math.inf, 0):
            monkeypatch.setattr("fvhyst.parabolic.convex.newton._WORTH_COMPILING", threshold)
            singles.clear()
            results.append(copy.deepcopy(problem).solve(*arguments, **options))
        return *results, 1 - len(singles) / (len(results[1].history["time"]) - 1)

    return solve


def assert_same(plain, compiled):
    assert np.array_equal(plain.times, compiled.times)
    for one, other in zip(plain, compiled, strict=True):
        for name in one:
            assert np.array_equal(one[name], other[name]), name
    assert list(plain.history) == list(compiled.history)
    for name, values in plain.history.items():
        scale = np.abs(plain.history["stored_energy" if name == "energy_balance" else name]).max()
        assert compiled.history[name] == pytest.approx(values, rel=0, abs=1e-13 * scale), name


@pytest.mark.parametrize("name", PROBLEMS)
def test_blocks_give_the_numbers_of_single_steps(name, both):
    options = {"probes": {"inside": 0.011}, "extra_fields": ["heat_flux"]}
    plain, compiled, share = both(PROBLEMS[name](), 2 * DAY + 7, 600, [1e4, DAY], **options)
    assert_same(plain, compiled)
    assert share > (0.1 if "ice" in name else 0.5)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (wall(xmin=fh.Radiation(0.9, WEATHER, "C")), {"dt": 900}),
        (wall(mesh=box("elements", np.linspace(0, 0.05, 20))), {"dt": 900}),
        (wall(xmin=fh.Neumann(fh.Thermostat(0.01, 20, 25, 500, -500))), {"dt": 900}),
        (wall(), {"dt": 900, "probes": {"surface": 0.0}}),
        (wall(), {"dt": 900, "order": 2}),
        (wall(), {"dt": 900, "stop": lambda step: False}),
        (wall(ICE, xmin=fh.Dirichlet(-9)), {}),
    ],
)
def test_what_blocks_cannot_do_is_left_to_single_steps(problem, options, both):
    plain, compiled, share = both(problem, DAY / 2, **options)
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
        (fh.Robin(lambda t: 5 if t < 5e4 else -1, 30), "negative, but it is -1 at t = 50000"),
    ],
)
def test_a_bad_value_stops_the_run_at_its_time(boundary, message, tmp_path):
    with pytest.raises(fh.InputError, match=message):
        wall(xmin=boundary).solve(1e6, 100, checkpoint=tmp_path / "c.npz")
    assert fh.load(tmp_path / "c.npz").final.time == 49_900


def test_ctrl_c_waits_for_one_block_at_most():
    def outside(t):
        if t == 1e5:
            os.kill(os.getpid(), signal.SIGINT)
        return 30

    with pytest.warns(fh.Notice, match="interrupted"):
        result = wall(conductor(1), xmin=fh.Dirichlet(outside)).solve(1e8, 100)
    assert 1e5 <= result.final.time == result.history["time"][-1] <= 1e5 + 513 * 100
