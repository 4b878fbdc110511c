"""Radiation, conditions that add up, and heat that depends on the temperature."""

from itertools import product

import numpy as np
import pytest
from diffusion import triangles
from engineering import box, conductor
from scipy.optimize import brentq

import fvhyst as fh

SIGMA = 5.670374419e-8
LINE = fh.cartesian(50, (0, 1))


@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize(("unit", "zero"), [("K", 0), ("C", 273.15)])
def test_nafems_t2(kind, unit, zero):
    ends = {"xmin": fh.Dirichlet(1000 - zero), "xmax": fh.Radiation(0.98, 300 - zero, unit=unit)}
    problem = fh.PhaseChange(box(kind, np.linspace(0, 0.1, 6)), conductor(55.563), 20, None, ends)
    history = problem.steady(probes={"end": 0.1}).history
    for key in ("temperature[end]", "surface_temperature[xmax]"):
        assert history[key][-1] + zero == pytest.approx(927.0, abs=0.05)


def test_a_lump_cools_into_space():
    boundary = {"xmin": fh.Radiation(0.5, 0, unit="K")}
    problem = fh.PhaseChange(fh.cartesian(1, (0, 1)), conductor(1e12, 1e3), 1000, None, boundary)
    exact = (1000**-3 + 3 * 0.5 * SIGMA * 500 / 1e3) ** (-1 / 3)
    assert problem.solve(500).final["temperature"] == pytest.approx(exact, rel=5e-4)


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_conditions_on_one_boundary_share_its_surface(kind):
    film = fh.Robin(fh.OfTemperature(lambda T: 1.5 * np.abs(T - 20) ** (1 / 3)), 20)
    outside = [film, fh.Radiation(0.9, -10, unit="C"), fh.Neumann(400), fh.Robin(2, 5)]
    boundary = {"xmin": fh.Dirichlet(80), "xmax": outside}
    problem = fh.PhaseChange(box(kind, np.linspace(0, 1, 3)), conductor(0.5), 0, None, boundary)

    def gain(T):
        lost = 1.5 * abs(T - 20) ** (1 / 3) * (T - 20) + 0.9 * SIGMA * (
            (T + 273.15) ** 4 - 263.15**4
        )
        return 400 + 0.5 * (80 - T) + 2 * (5 - T) - lost

    surface = problem.steady().history["surface_temperature[xmax]"][-1]
    assert surface == pytest.approx(brentq(gain, 0, 200), abs=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("start", "ambient"), [(3000, 3), (3, 3000)])
def test_no_step_fails_between_3000_and_3_kelvin(start, ambient, order):
    metal = fh.Material(
        heat_capacity=3e6, conductivity=20, latent_heat=2e9, melting=1700, freezing=1600
    )
    meshes = fh.cartesian(30, (0, 1)).with_boundary("left", lambda x: x == 0), triangles(6, 2)
    for mesh, dt in product(meshes, (1e-2, 1e2, 1e5, 1e8, 1e14)):
        boundary = {"left": fh.Radiation(0.8, ambient, unit="K")}
        result = fh.PhaseChange(mesh, metal, start, None, boundary).solve(2 * dt, dt, order=order)
        temperature, history = result.final["temperature"], result.history
        assert 3 - 1e-6 <= temperature.min() <= temperature.max() <= 3000 + 3 * (order - 1) + 1e-5
        if dt < 1e9:
            assert np.abs(history["energy_balance"]).max() < 1e-9 * 1e10


def reactor(strength):
    """Frank-Kamenetskii's slab, which has a steady state up to a strength of 0.8785."""
    source = fh.OfTemperature(lambda T: strength * np.exp(T))
    return fh.PhaseChange(LINE, conductor(1, 1), 0, None, {"xmax": fh.Dirichlet(0)}, source)


@pytest.mark.parametrize("strength", [0.5, 0.87])
def test_a_rising_source_finds_its_stable_state(strength):
    stable = brentq(lambda T: np.exp(T / 2) - np.cosh(np.sqrt(strength / 2 * np.exp(T))), 0, 1.18)
    for result in (reactor(strength).steady(), reactor(strength).solve(1e6, 1e6)):
        assert result.final["temperature"][0] == pytest.approx(stable, rel=3e-3)


@pytest.mark.parametrize(
    "run",
    [
        lambda problem: problem.steady(),
        lambda problem: problem.solve(100, 100),
        lambda problem: problem.solve(100, 1, order=2),
        lambda problem: problem.solve(100),
    ],
)
def test_a_runaway_is_named(run):
    with pytest.raises(fh.ConvergenceError, match="thermal runaway"):
        run(reactor(1))


def test_a_long_step_does_not_turn_growth_into_decay():
    problem = fh.PhaseChange(LINE, conductor(1, 1), 1, source=fh.OfTemperature(lambda T: T))
    assert problem.solve(3, 3).final["temperature"].min() > np.exp(3)
    assert problem.solve(3).final["temperature"] == pytest.approx(np.exp(3), rel=1e-3)


def run(boundary, temperature=300):
    return fh.PhaseChange(LINE, conductor(1), temperature, None, {"xmin": boundary}).solve(1, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fh.Radiation(1.2, 300, unit="K"), "emissivity must lie between 0 and 1"),
        (lambda: fh.Radiation(1, -5, unit="K"), "-5 K, which is below absolute zero"),
        (lambda: fh.Radiation(1, 300, unit="F"), "'F'"),
        (lambda: run(fh.Radiation(1, lambda t: -300.0, unit="C")), "'xmin' is -300 C.*absolute"),
        (lambda: run(fh.Radiation(1, 300, unit="K"), -10), "'xmin' is -10 K.*absolute zero"),
        (lambda: run([fh.Dirichlet(1), fh.Neumann(1)]), "would do nothing"),
        (lambda: run([]), "or a list of them"),
        (lambda: fh.assembly.boundary_terms(LINE, {"xmin": fh.Radiation(1, 0, "K")}), "no linear"),
    ],
)
def test_bad_values(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()
