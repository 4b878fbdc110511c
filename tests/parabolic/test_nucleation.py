"""Supercooling and recalescence."""

from dataclasses import replace

import numpy as np
import pytest
from diffusion import bounded, relay, square
from engineering import box, conductor

import fvhyst as fh

SALT = fh.Material(heat_capacity=1, conductivity=1, latent_heat=80, melting=58, nucleation=45)


def lump(material=SALT, start=70, phase=None):
    """T' = 20 - T while it is liquid."""
    material, boundary = replace(material, conductivity=1e7), {"xmin": fh.Robin(1, 20)}
    return fh.PhaseChange(fh.cartesian(3, (0, 1)), material, start, phase, boundary)


def test_adaptive_steps_land_on_the_lowest_temperature():
    history = lump().solve(2, probes={"p": 0.5}).history
    lowest = history["temperature[p]"].argmin()
    assert history["temperature[p]"][lowest] == pytest.approx(45, abs=2e-3)
    assert history["time"][lowest] == pytest.approx(np.log(2), abs=1e-3)
    assert history["liquid_fraction"][lowest] == 1
    assert history["temperature[p]"][lowest + 1 :] == pytest.approx(58, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_the_time_to_freeze_converges_at_the_order_of_the_steps(order):
    """After nucleation 67 of the latent heat is left, and it goes at a rate of 38."""
    left = (67 - 38 * (2 - np.log(2))) / 80
    errors = [
        lump().solve(2, dt, order=order).history["liquid_fraction"][-1] - left for dt in (0.2, 0.05)
    ]
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_the_time_to_freeze_converges_with_the_mesh(kind):
    def frozen(cells):
        mesh = box(kind, np.linspace(0, 1, cells + 1))
        problem = fh.PhaseChange(mesh, SALT, 70, boundary={"xmin": fh.Robin(3, 20)})
        return problem.solve(5, stop="frozen").final.time

    assert frozen(10) == pytest.approx(frozen(80), rel=0.02)


@pytest.mark.parametrize("dt", [0.3, None])
@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize(
    "trigger", [fh.Schedule([0, 1], [-10, 58], stepwise=True), lambda t: 0 if t <= 1 else 99]
)
def test_a_heat_pack_waits_for_its_trigger(trigger, kind, dt):
    mesh = box(kind, np.linspace(0, 1, 9))
    problem = fh.PhaseChange(mesh, replace(SALT, nucleation=trigger), lambda x: 10 + 20 * x, 1)
    result = problem.solve(2, dt, [0.99, 1.01])
    assert (result[1]["phase"] == 1).all()
    for state in result[2:]:
        assert state["temperature"] == pytest.approx(58)
        assert mesh.volumes @ state["phase"] == pytest.approx(1 - 38 / 80)


def test_a_start_below_the_nucleation_point_keeps_its_heat():
    state = fh.PhaseChange(square(4, 1), SALT, 38, 1).solve(1, 1).final
    assert state["temperature"] == pytest.approx(58)
    assert state["phase"] == pytest.approx(0.75)


def test_a_body_that_holds_a_crystal_does_not_supercool():
    history = lump(start=58, phase=[1, 1, 0.99]).solve(1, probes={"p": 0.5}).history
    assert history["temperature[p]"] == pytest.approx(58, abs=1e-4)


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_capsules_fire_one_at_a_time(kind):
    mesh = box(kind, np.linspace(0, 5, 21), [0, 0.5, 1]).with_region("matrix", lambda x, y: x > -1)
    mesh = mesh.with_region("near", lambda x, y: abs(x - 1.5) < 0.5)
    mesh = mesh.with_region("far", lambda x, y: abs(x - 3.5) < 0.5)
    materials = {"matrix": conductor(1, 1), "near": SALT, "far": SALT}
    problem = fh.PhaseChange(mesh, materials, 60, boundary={"xmin": fh.Robin(5, 0)})
    history = problem.solve(8, probes={"face": (1, 0.5)}).history
    near, far = (np.argmax(history[f"liquid_fraction[{n}]"] < 1 - 1e-9) for n in ("near", "far"))
    assert 0 < near < far
    assert history["temperature[face]"][near - 1] == pytest.approx(45, abs=2e-3)


def test_a_checkpoint_of_a_supercooled_body(tmp_path):
    half = lump().solve(0.5, 0.1, checkpoint=tmp_path / "half.npz")
    assert half.final["temperature"].max() < 55
    rest, whole = lump().solve(2, 0.1, start=tmp_path / "half.npz"), lump().solve(2, 0.1)
    assert rest.final["phase"] == pytest.approx(whole.final["phase"], abs=1e-4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("width", [0, 0.1])
def test_no_step_fails(width, order):
    material = replace(relay(10, width), nucleation=-3)
    bounded(square(40, 1), material, order, (1, 1e2, 1e6))
    for dt in (1e-2, 1, 1e6):
        wall = {"xmin": fh.Dirichlet(fh.Schedule([0, dt], [-9, 9], stepwise=True, period=2 * dt))}
        result = fh.PhaseChange(square(40, 1), material, 5, None, wall).solve(
            4 * dt, dt, order=order
        )
        assert result.history["liquid_fraction"][1] < 1
        assert np.abs(result.history["energy_balance"]).max() < 1e-9 * max(dt, 1)
