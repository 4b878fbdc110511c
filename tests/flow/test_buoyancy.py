import dataclasses

import numpy as np
import pytest
from engineering import box, case, conductor
from published_flows import (
    EVERY_MESH,
    FOR_LONG_RUNS,
    UNIT,
    assert_sound,
    elements,
    gmsh_box,
    heated_cavity,
    meshes,
    stretched,
)
from scipy.sparse.linalg import spsolve

import fvhyst as fh

DE_VAHL_DAVIS = {1e3: (1.118, 3.697), 1e4: (2.243, 19.617), 1e5: (4.519, 68.59), 1e6: (8.8, 219.36)}
MELT = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.1, freezing=0.05)
SIDES = {"xmin": fh.Dirichlet(1), "xmax": fh.Dirichlet(0)}
slow = pytest.mark.slow


def square(cells):
    return fh.cartesian((cells, cells), [(0, 1), (0, 1)])


def nusselt(mesh, rayleigh):
    return heated_cavity(mesh, rayleigh).steady().history["heat_flow[xmin]"][0]


def fastest(state):
    return np.linalg.norm(state["velocity"], axis=1).max()


@pytest.mark.parametrize("kind", ["grid", "triangles"])
@pytest.mark.parametrize(
    ("rayleigh", "cells"),
    [(1e3, 20), (1e4, 24), pytest.param(1e5, 44, marks=slow), pytest.param(1e6, 70, marks=slow)],
)
def test_de_vahl_davis(kind, rayleigh, cells):
    mesh = square(cells) if kind == "grid" else elements(*gmsh_box((1, 1), 1 / cells))
    result, (nu, speed) = heated_cavity(mesh, rayleigh).steady(), DE_VAHL_DAVIS[rayleigh]
    tolerance = 0.02 if rayleigh > 1e5 else 0.01
    assert result.history["heat_flow[xmin]"][0] == pytest.approx(nu, rel=tolerance)
    line = np.column_stack([np.linspace(0, 1, 401), np.full(401, 0.5)])
    rising = mesh.interpolation(line) @ result.final["velocity"][:, 1]
    assert rising.max() == pytest.approx(speed, rel=0.03)


@slow
@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("kind", ["grid", "triangles"])
def test_the_nusselt_number_converges(kind):
    make = square if kind == "grid" else lambda cells: elements(*gmsh_box((1, 1), 1 / cells))
    errors = [abs(nusselt(make(cells), 1e5) - 4.519) for cells in (20, 28, 40, 56)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0] / 5


@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize("symmetry", [None, "axisymmetric"])
def test_the_flow_in_an_endless_slot(kind, symmetry):
    """The liquid conducts across it, and solves `div grad v = c - T` with no net buoyancy."""
    edges = np.linspace(1, 2, 25), np.linspace(0, 0.2, 4)
    mesh = box(kind, *edges, periodic=(False, True), symmetry=symmetry)
    final = (
        fh.PhaseChange(mesh, UNIT, 0, None, SIDES, flow=fh.Buoyancy(2, 1, (0, -2))).steady().final
    )
    r = mesh.centers[:, 0]
    exact = (r - 1) * (r - 1.5) * (r - 2) / 6
    if symmetry:
        mean = (2 * np.log(2) - 0.75) / 1.5  # of log r

        def particular(r):
            return r**2 * (np.log(r) - 1 - mean) / (4 * np.log(2))

        exact = particular(r) - particular(1) - (particular(2) - particular(1)) * np.log2(r)
    assert final["velocity"][:, 1] == pytest.approx(exact, abs=0.01 * exact.max())


@pytest.mark.parametrize(
    "ends", [(fh.Dirichlet(0), fh.Dirichlet(1)), (fh.Robin(2, -0.5), fh.Robin(2, 1.5))]
)
@pytest.mark.parametrize("make", EVERY_MESH)
def test_a_layer_heated_from_above_stays_at_rest(make, ends):
    """Viscosity hardly counts on these meshes, so a scheme that made energy would show it."""
    mesh = make()
    start = mesh.centers[:, 1] + 1e-9 * np.random.default_rng(0).normal(size=mesh.size)
    flow, ends = fh.Buoyancy(1, 1e10, -np.eye(mesh.dim)[1]), {"ymin": ends[0], "ymax": ends[1]}
    result = fh.PhaseChange(mesh, UNIT, start, None, ends, flow=flow).solve(3e-3, 1e-3, "steps")
    assert fastest(result[3]) < fastest(result[1]) < 1e-8 * 1e5


def test_a_layer_at_rest_takes_a_huge_step():
    mesh, ends = meshes()["elements"](), {"ymin": fh.Dirichlet(0), "ymax": fh.Dirichlet(1)}
    problem = fh.PhaseChange(
        mesh, UNIT, mesh.centers[:, 1], None, ends, flow=fh.Buoyancy(1, 1e8, (0, -1))
    )
    result = problem.solve(1e6, 1e6)
    assert fastest(result.final) < 1e-10 * 1e4
    assert result.history["heat_flow[ymax]"][-1] == pytest.approx(1)


@pytest.mark.parametrize("symmetry", [None, "axisymmetric"])
def test_a_solid_that_melts_from_above_melts_as_without_flow(symmetry):
    mesh = fh.tensor_grid([stretched(6), stretched(16)], symmetry=symmetry)
    problem = fh.PhaseChange(mesh, MELT, 0, None, {"ymax": fh.Dirichlet(1)})
    result = dataclasses.replace(problem, flow=fh.Buoyancy(1, 1e6, (0, -1))).solve(0.1, 2e-4)
    assert fastest(result.final) < 1e-6 * 1e3
    assert result.final["phase"] == pytest.approx(problem.solve(0.1, 2e-4).final["phase"], abs=1e-3)


def growth(mesh, rayleigh, shape):
    """The rate of a small disturbance of a layer that is heated from below."""
    x, y = mesh.centers.T
    ends = {"ymin": fh.Dirichlet(1), "ymax": fh.Dirichlet(0)}
    start = 1 - y + 1e-5 * np.sin(np.pi * y) * shape(x)
    problem = fh.PhaseChange(mesh, UNIT, start, None, ends, flow=fh.Buoyancy(1, rayleigh, (0, -1)))
    _, early, late = problem.solve(1.2, 0.6, "steps")
    return np.log(fastest(late) / fastest(early))


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_layer_heated_from_below_starts_to_move_at_1708(kind):
    edges = np.linspace(0, 2.016, 41), np.linspace(0, 1, 25)
    mesh = box(kind, *edges, periodic=(True, False))
    rates = [growth(mesh, 1708 * f, lambda x: np.cos(2 * np.pi * x / 2.016)) for f in (0.98, 1.02)]
    assert rates[0] < 0 < rates[1]


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_cylinder_heated_from_below_starts_to_move_at_2260(kind):
    """As high as its radius, with an insulated side. The motion is a ring."""
    mesh = box(kind, *[np.linspace(0, 1, 25)] * 2, symmetry="axisymmetric")
    rates = [growth(mesh, 2260 * f, lambda r: np.cos(np.pi * r)) for f in (0.97, 1.03)]
    assert rates[0] < 0 < rates[1]


def test_an_axis_that_is_off_by_rounding_is_no_wall():
    points, corners = gmsh_box((1, 1), 1 / 10)
    side, flow = {"xmax": fh.Dirichlet(1)}, fh.Buoyancy(1, 1e3, (0, -1))

    def final(shift):
        mesh = elements(points + np.array([shift, 0]), corners, symmetry="axisymmetric")
        return fh.PhaseChange(mesh, UNIT, 0, None, side, flow=flow).solve(0.1, 0.1).final

    on, off = final(0), final(1e-15)
    assert fastest(on) > 1
    assert not on["velocity"][on.mesh.centers[:, 0] == 0, 0].any()
    assert off["velocity"] == pytest.approx(on["velocity"], abs=1e-6)


def test_a_cavity_that_is_the_same_at_every_depth_flows_as_in_2d():
    deep = fh.cartesian((3, 10, 10), [(0, 1)] * 3, periodic=(True, False, False))
    sides = {"zmin": fh.Dirichlet(1), "zmax": fh.Dirichlet(0)}
    problem = fh.PhaseChange(deep, UNIT, 0.5, None, sides, flow=fh.Buoyancy(0.71, 2130, (0, -1, 0)))
    found = problem.steady().history["heat_flow[zmin]"][0]
    assert found == pytest.approx(nusselt(square(10), 3000), rel=2e-3)


@slow
@pytest.mark.parametrize(("kind", "tolerance"), [("grid", 0.01), ("elements", 0.05)])
def test_the_heated_cube(kind, tolerance):
    """The Nusselt number that is commonly quoted for Ra = 1e4."""
    result = heated_cavity(meshes(3, 16)[kind](), 1e4, (0, -1, 0)).steady()
    assert result.history["heat_flow[xmin]"][0] == pytest.approx(2.054, rel=tolerance)


def test_turning_mesh_and_gravity_changes_nothing():
    points, corners = gmsh_box((1, 1), 1 / 14)
    turn = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
    upright, turned = (
        fh.PhaseChange(
            elements(points, corners, matrix),
            MELT,
            0,
            None,
            SIDES,
            flow=fh.Buoyancy(1, 2e4, matrix @ [0, -1]),
        )
        .solve(0.3, 0.1)
        .final
        for matrix in (np.eye(2), turn)
    )
    assert fastest(upright) > 10
    assert turned["temperature"] == pytest.approx(upright["temperature"], abs=1e-7)
    assert turned["velocity"] == pytest.approx(upright["velocity"] @ turn.T, abs=1e-6)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("make", FOR_LONG_RUNS)
def test_melting_and_freezing_again(make, dt):
    mesh, wall = make(), fh.Dirichlet(fh.Schedule([0, 0.3], [1, -1], stepwise=True))
    flow = fh.Buoyancy(1, 3e4, -np.eye(mesh.dim)[1])
    problem = fh.PhaseChange(mesh, MELT, 0, None, {"xmin": wall}, flow=flow)
    _, melted, frozen = result = problem.solve(2, dt, [0.3], step_tolerance=1e-2)
    still = dataclasses.replace(problem, flow=None).solve(0.3, 0.01).final
    heights = [
        np.average(mesh.centers[:, 1], weights=mesh.volumes * s["phase"]) for s in (still, melted)
    ]
    assert heights[1] > heights[0] + 0.005
    assert not melted["velocity"][melted["phase"] == 0].any()
    assert not frozen["velocity"].any()
    assert_sound(result, -1, 1)


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_the_liquid_does_not_slip_on_another_material(kind):
    """A thin wall that conducts very well is as good as a boundary."""
    inside = np.linspace(0, 1, 15)
    mesh = box(kind, np.r_[-0.1, -0.05, inside], inside)
    mesh = mesh.with_region("wall", lambda x, y: x < 0).with_region("air", lambda x, y: x > 0)
    flow = fh.Buoyancy(0.71, 7100, (0, -1), region="air")
    problem = fh.PhaseChange(
        mesh, {"wall": conductor(1e6, 1), "air": UNIT}, 0.5, None, SIDES, flow=flow
    )
    alone = nusselt(box(kind, inside, inside), 1e4)
    assert problem.steady().history["heat_flow[xmax]"][0] == pytest.approx(-alone, rel=3e-3)


def test_only_the_ratios_of_the_properties_count():
    fluid = fh.Material(heat_capacity=4, conductivity=8, density=2)
    flow = fh.Buoyancy(2 * 0.71, fh.OfTemperature(lambda T: 355 + 0 * T), (0, -20))
    problem = fh.PhaseChange(square(12), fluid, 0.5, None, SIDES, flow=flow)
    found = problem.steady().history["heat_flow[xmin]"][0]
    assert found == pytest.approx(8 * nusselt(square(12), 1e4), rel=1e-5)


def test_a_liquid_that_is_densest_in_between_sinks_in_the_middle():
    flow = fh.Buoyancy(1, fh.OfTemperature(lambda T: 1e4 * (T - 0.5)), (0, -1))
    final = fh.PhaseChange(square(15), UNIT, 0.5, None, SIDES, flow=flow).steady().final
    rising = final["velocity"][:, 1].reshape(15, 15)[:, 7]
    assert rising == pytest.approx(rising[::-1], rel=1e-3)
    assert rising[7] < 0 < rising[1]


@slow
def test_a_flow_that_keeps_swinging_has_no_steady_state():
    with pytest.raises(fh.InputError, match="keeps changing"):
        heated_cavity(square(20), 3e5, prandtl=0.005).steady()


@pytest.mark.parametrize("solver", ["multigrid", spsolve])
def test_every_linear_solver_gives_the_same_melt(solver):
    problem = fh.PhaseChange(square(16), MELT, 0, None, SIDES, flow=fh.Buoyancy(1, 1e4, (0, -1)))
    found, expected = (problem.solve(0.2, 0.1, linear_solver=s).final for s in (solver, "auto"))
    assert fastest(found) > 5
    assert found["velocity"] == pytest.approx(expected["velocity"], abs=1e-5)


def test_a_liquid_that_nucleates_stops():
    material, cold = dataclasses.replace(MELT, nucleation=-0.3), {"xmax": fh.Dirichlet(-1)}
    problem = fh.PhaseChange(square(16), material, 1, None, cold, flow=fh.Buoyancy(1, 3e3, (0, -1)))
    result = problem.solve(3, 0.1, "steps")
    assert fastest(result[1]) > 5
    assert not result.final["velocity"].any()
    assert_sound(result, -1, 1)


def test_an_unstable_rest_is_no_steady_state():
    mesh, ends = meshes(2, 10)["elements"](), {"ymin": fh.Dirichlet(1), "ymax": fh.Dirichlet(0)}
    start = 1 - mesh.centers[:, 1] + 1e-12 * mesh.centers[:, 0]
    problem = fh.PhaseChange(mesh, UNIT, start, None, ends, flow=fh.Buoyancy(1, 6e3, (0, -1)))
    assert problem.steady().history["heat_flow[ymin]"][0] > 1.5


@pytest.mark.parametrize(
    ("rayleigh", "expected"),
    [(1e4, []), (1e6, ["too coarse"]), (1e10, ["not laminar", "too coarse"])],
)
def test_notices(rayleigh, expected, recwarn):
    heated_cavity(square(16), rayleigh).solve(3 / rayleigh**0.5, 1)
    assert len(recwarn) == len(expected)
    assert all(words in str(found.message) for words, found in zip(expected, recwarn, strict=True))


def test_a_material_given_per_volume_is_doubted():
    with pytest.warns(fh.Notice, match="per volume"):
        fh.PhaseChange(square(3), conductor(1), 0, flow=fh.Buoyancy(1, 1, (0, -1))).solve(1, 1)


def test_what_is_not_supported():
    flow, halves = fh.Buoyancy(1, 1, (0, -1)), square(4).with_region("a", lambda x, y: x < 0.5)
    halves = halves.with_region("b", lambda x, y: x > 0.5)
    foam = fh.Material.mixture([(0.9, MELT), (0.1, UNIT)])
    round_ = fh.cartesian((3, 3), [(0, 1)] * 2, symmetry="axisymmetric")
    for work, message in [
        (lambda: fh.PhaseChange(fh.cartesian(4, (0, 1)), UNIT, 0, flow=flow), "2D or a 3D"),
        (lambda: heated_cavity(square(3), 1, (0, 0, -1)), "2 components"),
        (lambda: heated_cavity(round_, 1, (1, 0)), "x is the radius"),
        (lambda: fh.Buoyancy(0, 1, (0, 1)), "viscosity must be positive"),
        (lambda: heated_cavity(square(3), 1).periodic(1), "periodic"),
        (lambda: heated_cavity(square(3), 1).solve(1, comm=object()), "MPI"),
        (lambda: fh.PhaseChange(halves, foam, 0, flow=flow).solve(1), "permeability"),
        (
            lambda: fh.PhaseChange(halves, {"a": UNIT, "b": conductor(2, 1)}, 0, flow=flow).solve(
                1
            ),
            "region=",
        ),
    ]:
        with pytest.raises(fh.InputError, match=message):
            work()


@slow
def test_gallium(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gallium = case("gallium_cavity")
    result = gallium["main"]()
    liquid = result.history["liquid_fraction"][-1]
    assert 0.51 < liquid < 0.59
    depth = result.final["phase"].reshape(64, -1).mean(axis=0)
    assert depth[-1] > 2 * depth[0]
    assert_sound(result, 28.3, 38)
    # With twice the cells of the case it gains 2.2 % more; docs/verification.md has the series.
    coarser = gallium["cavity"](gallium["grid"](45)).solve(1020, 5)
    assert liquid == pytest.approx(coarser.history["liquid_fraction"][-1], rel=0.02)
