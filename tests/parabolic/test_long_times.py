"""Steady states and cycles."""

from contextlib import nullcontext

import numpy as np
import pytest
from diffusion import relay
from engineering import DAY, box, conductor, daily_wall

import fvhyst as fh

LINE, YEAR = fh.cartesian(40, (0, 1)), 365 * DAY


def slab(material, temperature=0, source=None, **boundary):
    return fh.PhaseChange(LINE, material, temperature, None, boundary, source)


@pytest.mark.parametrize(("start", "liquid"), [(-1, 0.25), (1, 0.75)])
def test_with_hysteresis_the_steady_state_depends_on_the_start(start, liquid):
    result = slab(relay(), start, xmin=fh.Dirichlet(-1), xmax=fh.Dirichlet(1)).steady()
    assert result.final["temperature"] == pytest.approx(2 * LINE.centers[:, 0] - 1, abs=1e-6)
    assert result.history["liquid_fraction"][-1] == pytest.approx(liquid, abs=1e-6)
    assert result.history["heat_flow[xmax]"][-1] == pytest.approx(2, abs=1e-6)


def test_what_melts_on_the_way_stays_molten():
    problem = slab(relay(), lambda x: np.where(x < 0.3, 8, 0), xmin=fh.Robin(5, 0))
    late = problem.solve(30, step_tolerance=1e-5).history["liquid_fraction"][-1]
    assert late > 0.5
    assert problem.steady().history["liquid_fraction"][-1] == pytest.approx(late, abs=1e-3)


@pytest.mark.parametrize("material", [conductor(1, 1), relay(0)])
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"temperature": lambda x: 4 * x}, 2),
        ({"xmin": fh.Robin(1e-7, 5)}, 5),
        ({"xmin": fh.Dirichlet(fh.Schedule([0, 1e5, 1e6], [0, 0, 3]))}, 3),
        ({"xmin": fh.Dirichlet(lambda t: 0 if t < 1e4 else 4)}, 4),
        ({"xmin": fh.Dirichlet(fh.SpaceTime(lambda t, x: 6 + x))}, 6),
        ({"xmin": fh.Neumann(2), "xmax": fh.Neumann(-2)}, 1 - 2 * LINE.centers[:, 0]),
    ],
)
def test_steady_states(given, expected, material):
    found = slab(material, **given).steady(constant_after=1e4).final
    assert found["temperature"] == pytest.approx(expected, abs=1e-6)


def test_a_steady_state_of_very_unequal_conductors_holds_its_heat():
    mesh = fh.cartesian((8, 8), [(0, 1)] * 2).with_region("all", lambda x, y: x > 0)
    mesh = mesh.with_region("metal", lambda x, y: (x > 0.25) & (y < 0.5))
    ends = {"xmin": fh.Dirichlet(0), "ymax": fh.Robin(1e-3, 10)}
    materials = {"all": conductor(0.01), "metal": conductor(100)}
    result = fh.PhaseChange(mesh, materials, 0, None, ends).steady()
    history, temperature = result.history, result.final["temperature"]
    assert history["heat_flow[xmin]"] == pytest.approx(-history["heat_flow[ymax]"], rel=1e-8)
    assert history["stored_energy"] == pytest.approx(1e6 * temperature.mean(), rel=1e-12)


def test_a_steady_state_starts_another_run(tmp_path):
    slab(conductor(1, 1), xmin=fh.Dirichlet(3)).steady(tmp_path / "steady.pvd")
    later = slab(conductor(1, 1), source=2).solve(1, 0.5, start=tmp_path / "steady.pvd")
    assert later.final["temperature"] == pytest.approx(5)


@pytest.mark.parametrize("material", [conductor(1, 1), relay()])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"xmin": fh.Neumann(3), "source": -1}, "building up at a rate of 2"),
        ({"xmin": fh.Dirichlet(np.sin)}, "value on boundary 'xmin' keeps changing"),
        ({"source": fh.Schedule([0, 1], [0, 1], period=2)}, "source keeps changing"),
    ],
)
def test_no_steady_state(given, message, material):
    with pytest.raises(fh.InputError, match=f"no steady state.*{message}"):
        slab(material, **given).steady()


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_iso_13786(kind):
    def amplitudes(inside, outside):
        boundary = {
            "xmin": fh.Robin(1 / 0.13, lambda t: inside * np.cos(2 * np.pi * t / DAY)),
            "xmax": fh.Robin(1 / 0.04, lambda t: outside * np.cos(2 * np.pi * t / DAY)),
        }
        mesh = box(kind, np.linspace(0, 0.2, 41))
        history = (
            fh.PhaseChange(mesh, conductor(1.8, 2.4e6), 0, None, boundary).periodic(DAY).history
        )
        waves = (
            2 * history["dt"] * np.exp(-2j * np.pi * (history["time"] - history["dt"] / 2) / DAY)
        )
        return [waves @ history[f"heat_flow[{name}]"] / DAY for name in boundary]

    (y11, _), (y12, y22) = amplitudes(1, 0), amplitudes(0, 1)
    assert np.abs([y11, y22, y12]) == pytest.approx([5.70, 11.59, 1.83], rel=5e-3)
    assert -np.angle(-y12) * 24 / (2 * np.pi) == pytest.approx(5.7, abs=0.05)


@pytest.mark.parametrize(
    ("symmetry", "time"), [(None, 13597.5), ("cylindrical", 6798.8), ("spherical", 4532.5)]
)
def test_planks_times(symmetry, time):
    food = fh.Material(heat_capacity=1e3, conductivity=1.6, latent_heat=2.94e8, melting=0)
    mesh = fh.cartesian(100, (0, 0.02), symmetry=symmetry)
    result = fh.PhaseChange(mesh, food, 0, 1, {"xmax": fh.Robin(25, -20)}).solve(2e4, stop="frozen")
    assert result.final.time == pytest.approx(time, rel=5e-3)


def ground(melting, freezing=None, mean=-1):
    soil = fh.Material(
        heat_capacity=(2e6, 2.6e6),
        conductivity=(2.2, 1.4),
        latent_heat=1e8,
        melting=melting,
        freezing=freezing,
    )
    air = fh.Robin(10, lambda t: mean + 15 * np.sin(2 * np.pi * t / YEAR))
    mesh = fh.tensor_grid([80 * np.linspace(0, 1, 61) ** 2])
    return fh.PhaseChange(mesh, soil, 2, None, {"xmin": air, "xmax": fh.Neumann(0.06)})


@pytest.mark.parametrize(
    ("melting", "freezing", "mean", "dt"),
    [
        ((-1, 0), None, -1, YEAR / 36),
        (0, None, -4, YEAR / 36),
        pytest.param(0, None, -0.5, YEAR / 36, marks=pytest.mark.slow),
        pytest.param((-0.5, 0), (-1, -0.3), 0, YEAR / 73, marks=pytest.mark.slow),
        pytest.param((-1, 0), None, -3, None, marks=pytest.mark.slow),
    ],
)
def test_deep_ground_comes_to_its_cycle(melting, freezing, mean, dt):
    """In a cycle, the mean flow through the surface is the geothermal one."""
    problem = ground(melting, freezing, mean)

    def cycle(**options):
        with pytest.warns(fh.Notice, match="depends on the way") if freezing else nullcontext():
            return problem.periodic(YEAR, dt, **options)

    result = cycle()
    assert result.attachments["periods"] + 1 <= 40
    history = result.history
    assert history["dt"] @ history["heat_flow[xmin]"] / YEAR == pytest.approx(-0.06, abs=2e-5)
    if dt:
        exact = cycle(cycle_tolerance=1e-7, tolerance=1e-12)
        assert result[0]["temperature"] == pytest.approx(exact.final["temperature"], abs=1e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_a_cycle_with_memory_is_the_one_that_a_long_run_ends_in(order):
    cycle = daily_wall().periodic(DAY, DAY / 24, order=order)
    late = daily_wall().solve(12 * DAY, DAY / 24, order=order).final
    for state in cycle:
        assert state["temperature"] == pytest.approx(late["temperature"], abs=1e-3)
        assert state["phase"] == pytest.approx(late["phase"], abs=1e-4)


def test_an_insulated_body_keeps_its_mean_heat():
    problem = slab(conductor(0.01, 1), 3, xmin=fh.Neumann(lambda t: np.cos(2 * np.pi * t)))
    assert problem.periodic(1, 0.05).final["temperature"].mean() == pytest.approx(3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"source": 2}, "no cycle.*builds up at a rate of 2"),
        ({"source": fh.Schedule([0, 0.1], [-1, 1], period=0.3)}, "multiple of that"),
    ],
)
def test_no_cycle(given, message):
    with pytest.raises(fh.InputError, match=message):
        slab(relay(), **given).periodic(1, 0.1)
