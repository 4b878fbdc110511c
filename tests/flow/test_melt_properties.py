"""Slip walls, a viscosity of the temperature, permeability, and what the notices say."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from engineering import box
from published_flows import UNIT, assert_sound, elements, gmsh_box, heated_cavity, okada
from scipy.integrate import cumulative_trapezoid
from solver_parts import stepper_for

import fvhyst as fh

SIDES = {"xmin": fh.Dirichlet(1), "xmax": fh.Dirichlet(0)}
TURN = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
COARSE = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


def square(cells):
    return fh.cartesian((cells, cells), [(0, 1)] * 2)


def with_flow(problem, **changes):
    return replace(problem, flow=replace(problem.flow, **changes))


def fastest(state):
    return np.linalg.norm(state["velocity"], axis=1).max()


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_layer_between_slip_walls_starts_to_move_at_657(kind):
    mesh = box(kind, np.linspace(0, 2**0.5, 21), np.linspace(0, 1, 17))
    (x, y), ends = mesh.centers.T, {"ymin": fh.Dirichlet(1), "ymax": fh.Dirichlet(0)}
    start, rates = 1 - y + 1e-5 * np.sin(np.pi * y) * np.cos(np.pi * x / 2**0.5), []
    for rayleigh in 27 * np.pi**4 / 4 * np.array([0.98, 1.02]):
        flow = fh.Buoyancy(1, rayleigh, (0, -1), slip=["xmin", "xmax", "ymin", "ymax"])
        _, early, late = fh.PhaseChange(mesh, UNIT, start, None, ends, flow=flow).solve(
            2, 1, "steps"
        )
        rates.append(np.log(fastest(late) / fastest(early)))
    assert rates[0] < 0 < rates[1]


def half_and_whole(kind):
    """The unit square; and that with its mirror image beyond x = 1."""
    if kind == "grid":
        return square(12), fh.cartesian((24, 12), [(0, 2), (0, 1)])
    points, corners = gmsh_box((1, 1), 1 / 12)
    both = np.vstack([points, [2, 0] + points * [-1, 1]]).round(12)
    unique, numbers = np.unique(both, axis=0, return_inverse=True)
    turn = TURN if kind == "turned" else None
    mirrored = numbers.ravel()[np.vstack([corners, corners + len(points)])]
    return elements(points, corners, turn), elements(unique, mirrored, turn)


@COARSE
@pytest.mark.filterwarnings("ignore:The solid around")
@pytest.mark.parametrize("kind", ["grid", "triangles", "turned"])
def test_a_half_with_a_slip_plane_gives_the_whole(kind):
    """The melt of two hot walls meets in the middle, and then sinks along it."""
    half, whole = half_and_whole(kind)
    gravity = TURN @ [0, -1] if kind == "turned" else (0, -1)
    wax = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.1)
    flow, hot = fh.Buoyancy(10, 2e5, gravity), fh.Dirichlet(1)
    one = fh.PhaseChange(half, wax, 0, None, {"xmin": hot}, flow=replace(flow, slip="xmax"))
    other = fh.PhaseChange(whole, wax, 0, None, {"xmin": hot, "xmax": hot}, flow=flow)
    found, expected = one.solve(0.6, 0.05, [0.5]), other.solve(0.6, 0.05)
    assert found.history["liquid_fraction"][-2] > 0.7
    assert fastest(found[1]) > 10
    for key, halves in (("liquid_fraction", 1), ("stored_energy", 2)):
        assert halves * found.history[key] == pytest.approx(expected.history[key], rel=3e-3)
    assert_sound(found, 0, 1)


def test_a_slip_wall_may_lie_in_any_direction():
    points, corners = gmsh_box((1, 1), 1 / 12)
    upright, turned = (
        with_flow(
            heated_cavity(elements(points, corners, matrix), 3e3, matrix @ [0, -1]), slip="ymax"
        )
        .solve(0.2, 0.002)
        .final
        for matrix in (np.eye(2), TURN)
    )
    on_top = points[:, 1] == 1
    assert np.abs(upright["velocity"][on_top, 0]).max() == pytest.approx(fastest(upright))
    assert turned["velocity"] == pytest.approx(upright["velocity"] @ TURN.T, abs=1e-5)


def slot_flow(viscosity, x):
    """The v with `(viscosity v')' = 1/2 - T` for T = 1 - x, between walls that do not slip."""

    def integral(values):
        return cumulative_trapezoid(values, x, initial=0)

    driven, free = (integral(stress / viscosity(1 - x)) for stress in (integral(x - 0.5), 1))
    return driven - free * driven[-1] / free[-1]


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_slot_whose_viscosity_falls_tenfold(kind):
    def viscosity(T):
        return 10 ** (0.5 - T)

    mesh = box(kind, np.linspace(0, 1, 41), np.linspace(0, 0.1, 4), periodic=(False, True))
    flow = fh.Buoyancy(fh.OfTemperature(viscosity), 1, (0, -1))
    final = fh.PhaseChange(mesh, UNIT, 0, None, SIDES, flow=flow).steady().final
    x = np.linspace(0, 1, 2001)
    exact = np.interp(mesh.centers[:, 0], x, slot_flow(viscosity, x))
    assert final["velocity"][:, 1] == pytest.approx(exact, abs=0.015 * exact.max())


def test_a_liquid_that_turns_as_a_whole_feels_no_viscosity():
    """That needs the transposed stress: div(nu grad(u)) alone would be grad(nu) x omega."""
    mesh, flow = square(9), fh.Buoyancy(fh.OfTemperature(lambda T: 2 + 3 * T), 0, (0, -1))
    (x, y), dt = mesh.centers.T - 0.5, 1e-7
    stepper = stepper_for(fh.PhaseChange(mesh, UNIT, x, flow=flow), 1)
    state, momentum = stepper.position.state, stepper.model.flow._momentum
    liquid, medium, _ = stepper.model.flow._reshaped(state.flow.liquid, state)
    liquid = liquid._replace(velocity=np.array([-y, x]))
    known = momentum._coefficients(liquid.shape, medium, dt)
    velocity, _ = momentum._predict(known, liquid, 0 * liquid.fluxes, True)
    assert np.abs(velocity[:, mesh.size // 2]).max() < 0.02 * 3 * dt


def test_the_viscosity_is_not_needed_in_the_solid():
    viscosity = fh.OfTemperature(lambda T: np.where(T < 0, np.nan, 1.0))
    found = with_flow(okada(square(10)), viscosity=viscosity).solve(20, 5).final["phase"]
    assert found == pytest.approx(okada(square(10)).solve(20, 5).final["phase"], abs=1e-6)


@pytest.mark.parametrize("kind", ["grid", "triangles"])
@pytest.mark.parametrize(("rayleigh", "nusselt"), [(50, 1.984), (100, 3.111)])
def test_the_porous_square(rayleigh, nusselt, kind):
    mesh = square(32) if kind == "grid" else elements(*gmsh_box((1, 1), 1 / 32))
    flow = fh.Buoyancy(1, rayleigh / 1e-8, (0, -1), permeability=1e-8)
    result = fh.PhaseChange(mesh, UNIT, 0.5, None, SIDES, flow=flow).steady()
    assert result.history["heat_flow[xmin]"][0] == pytest.approx(nusselt, rel=0.02)


def test_in_a_foam_the_liquid_has_its_own_density_and_heat():
    """All of it is molten, so this is the porous square at Ra = 50."""
    wax = fh.Material(heat_capacity=3, conductivity=1, density=2, latent_heat=1, melting=-1)
    metal = fh.Material(heat_capacity=9, conductivity=1, density=7)
    foam = fh.Material.mixture([(0.7, wax), (0.3, metal)], conductivity=4)
    flow = fh.Buoyancy(2, 50 * (4 / 6) / 1e-8, (0, -1), permeability=1e-8)
    result = fh.PhaseChange(square(24), foam, 0.5, None, SIDES, flow=flow).steady()
    assert result.history["heat_flow[xmin]"][0] == pytest.approx(4 * 1.984, rel=0.02)


def test_a_permeability_by_region_leaves_the_rest_free():
    mesh = square(12).with_region("foam", lambda x, y: y < 0.5)
    result = with_flow(heated_cavity(mesh, 1e4), permeability={"foam": 1e-9}).solve(0.2, 0.1)
    speeds = np.linalg.norm(result.final["velocity"], axis=1)
    assert speeds[mesh.centers[:, 1] < 0.5].max() < 1e-4 * speeds.max()
    assert speeds.max() > 3


WIDE = replace(okada(square(10)), temperature=-0.3)
WIDE = replace(
    WIDE, material=replace(WIDE.material, melting=(-0.3, 0.3)), boundary={"xmin": fh.Dirichlet(1)}
)


@COARSE
def test_a_wide_mushy_zone_gets_a_notice_unless_it_has_a_permeability():
    with pytest.warns(fh.Notice, match="mushy zone is wide"):
        default = WIDE.solve(100, 10).history["liquid_fraction"][-1]

    def melted(constant):
        result = with_flow(WIDE, permeability=lambda f: f**3 / (constant * (1 - f) ** 2)).solve(
            100, 10
        )
        assert_sound(result, -0.3, 1)
        assert not result.final["velocity"][result.final["phase"] == 0].any()
        return result.history["liquid_fraction"][-1]

    assert melted(1e3) > 1.05 * default > melted(1e8)


def test_a_thin_slot_is_not_called_turbulent():
    slot = fh.cartesian((6, 40), [(0, 0.002), (0, 1)])
    result = heated_cavity(slot, 300 / 0.002**3, prandtl=37).solve(2e-5, 1e-5)
    assert result.history["heat_flow[xmin]"][-1] == pytest.approx(1 / 0.002, rel=0.01)


@COARSE
def test_a_solid_that_comes_loose_gets_a_notice():
    walls = dict.fromkeys(["xmin", "xmax", "ymin", "ymax"], fh.Dirichlet(1))
    with pytest.warns(fh.Notice, match=r"x = 0.5, y = 0.[45].* has come loose"):
        replace(okada(square(12)), boundary=walls).solve(12, 1)


def test_bad_input():
    cavity = heated_cavity(square(4).with_region("all", lambda x, y: x > -1), 1)
    disk = fh.read_mesh(Path(__file__).parents[2] / "meshes" / "pipe_in_shell.msh")
    for work, message in [
        (lambda: with_flow(cavity, slip="top"), "'top'"),
        (lambda: with_flow(cavity, slip=[0.5]), "slip must name"),
        (lambda: with_flow(cavity, viscosity=lambda T: 1), "OfTemperature"),
        (lambda: with_flow(cavity, viscosity=fh.OfTemperature(lambda T: -T)).solve(1), "viscosity"),
        (lambda: with_flow(cavity, permeability=0), "permeability must be positive"),
        (lambda: with_flow(cavity, permeability={"foam": 1}), "'foam'"),
        (lambda: with_flow(cavity, permeability=fh.OfTemperature(abs)), "of the phase only"),
        (lambda: with_flow(cavity, permeability={"all": lambda f: -f}).solve(1), "not negative"),
        (
            lambda: with_flow(replace(cavity, mesh=disk, boundary={}), slip="shell").solve(1),
            "curved",
        ),
    ]:
        with pytest.raises(fh.InputError, match=message):
            work()
