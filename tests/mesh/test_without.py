"""`Mesh.without`, with the three-dimensional cases of ISO 10211."""

import numpy as np
import pytest
from engineering import box, conductor, graded
from shapes import KINDS, halves, steady, unit

import fvhyst as fh


def within(*ranges):
    return lambda *x: np.all([(a < c) & (c < b) for c, (a, b) in zip(x, ranges, strict=True)], 0)


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_left_reads_exactly(kind):
    mesh = halves(unit(kind)).without("b")
    assert (list(mesh.regions), "xmax" in mesh.boundaries) == (["a"], False)
    assert (mesh.volumes.sum(), mesh.boundaries["b"].areas.sum()) == pytest.approx((0.5, 1))
    x = np.array([0, 0.2, 0.49, 0.5])
    points = np.c_[x, np.full((4, mesh.dim - 1), 0.5)]
    result, found = steady(mesh, conductor(2), {"xmin": fh.Neumann(6), "b": fh.Robin(3, 1)}, points)
    assert found == pytest.approx(4.5 - 3 * x)
    assert np.abs(result.final["heat_flux"] - 6 * np.eye(mesh.dim)[0]).max() < 1e-8
    with pytest.raises(fh.InputError, match="outside the mesh"):
        mesh.locate(points[-1] + 0.01)


def test_a_linear_field_is_exact_around_a_hole_in_a_grid():
    mesh = fh.cartesian((8, 8), [(0, 1)] * 2).with_region("hole", within((0.25, 0.5), (0.5, 0.75)))
    mesh = mesh.without("hole").with_boundary("outline")
    assert mesh.boundaries["outline"].areas.sum() == pytest.approx(5)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (200, 2))
    points = np.r_[points[~within((0.25, 0.5), (0.5, 0.75))(*points.T)], [(0.5, 0.5), (0.25, 0.6)]]
    wall = {"outline": fh.Dirichlet(fh.SpaceTime(lambda t, x, y: x - 2 * y))}
    result, found = steady(mesh, conductor(1), wall, points)
    assert found == pytest.approx(points @ [1, -2], abs=1e-9)
    assert np.abs(result.final["heat_flux"] - [-1, 2]).max() < 1e-9
    assert mesh.interpolation(points).sum(axis=1) == pytest.approx(1)
    start = fh.PhaseChange(mesh, conductor(1), lambda x, y: x).solve(0).final
    assert start["temperature"] == pytest.approx(mesh.centers[:, 0])


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_front_does_not_cross_a_gap(kind):
    edges = np.linspace(0, 1, 11)
    line = box(kind, edges).with_region("gap", within((0.4, 0.6))).without("gap")
    assert not fh.State(line, 0, {"phase": 1.0 * (line.centers[:, 0] < 0.5)}).front().size
    wave = fh.State(line, 0, {"v": abs(line.centers[:, 0] - 0.5)})
    assert wave.front(0.32, "v") == pytest.approx([0.18, 0.82])
    plate = box(kind, edges, edges).with_region("gap", within((0.4, 0.6), (0, 1))).without("gap")
    segments = fh.State(plate, 0, {"v": plate.centers[:, 1]}).front(0.52, "v")
    assert segments[..., 1] == pytest.approx(0.52)
    assert abs(segments[..., 0].mean(axis=1) - 0.5).min() >= 0.1


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_output_pictures_and_resuming_with_all_three(kind, tmp_path):
    import pyvista

    def problem(resistance):
        mesh = halves(box(kind, *[np.linspace(0, 1, 9)] * 2)).with_contact("a", "b", resistance)
        mesh = mesh.with_region("hole", within((0.25, 0.75), (0.5, 0.75))).without("hole")
        k = fh.Anisotropic((3, 1))
        wax = fh.Material(heat_capacity=1, conductivity=k, latent_heat=1, melting=0.3)
        materials = {"a": conductor(2, 1), "b": wax}
        return fh.PhaseChange(mesh, materials, 0, None, {"hole": fh.Robin(5, 1)})

    files = {"output": tmp_path / "run.pvd", "checkpoint": tmp_path / "half.npz"}
    problem(0.1).solve(0.1, 0.05, extra_fields="heat_flux", **files)
    whole = problem(0.1).solve(0.2, 0.05).final
    rest = problem(0.1).solve(0.2, 0.05, start=files["checkpoint"]).final
    assert rest["enthalpy"] == pytest.approx(whole["enthalpy"], abs=1e-9)
    with pytest.raises(fh.InputError, match="mesh"):
        problem(0.2).solve(0.2, 0.05, start=files["checkpoint"])
    state = fh.load(files["output"]).final
    assert state.mesh.fingerprint == whole.mesh.fingerprint
    reader = pyvista.get_reader(files["output"])
    reader.set_active_time_value(0.1)
    frame = reader.read()[0]
    assert frame.area == pytest.approx(0.875)
    assert frame["temperature"] == pytest.approx(state["temperature"])
    for ax in (state.plot("phase", front=True), state.plot("heat_flux"), state.mesh.plot()):
        assert ax.get_xlim() == (0, 1)


@pytest.mark.parametrize("kind", ["grid", pytest.param("elements", marks=pytest.mark.slow)])
def test_iso_10211_case_4(kind):
    """A quarter of it. The standard allows 1 % in the flow, and 0.005 K."""
    x, z = graded([0, 0.05, 0.5], 0.003, 1.35), graded([0, 0.025, 0.5], 0.003, 1.35)
    mesh = box(kind, x, graded([0, 0.2, 0.6], 0.003, 1.35), z)
    bar = within((0, 0.05), (0, 1), (0, 0.025))
    mesh = mesh.with_region("bar", bar).with_region("room", lambda *x: (x[1] > 0.2) & ~bar(*x))
    mesh = mesh.with_region("wall", lambda *x: (x[1] < 0.2) & ~bar(*x)).without("room")
    boundary = {"room": fh.Robin(10, 1), "ymax": fh.Robin(10, 1), "ymin": fh.Robin(10, 0)}
    materials = {"bar": conductor(50), "wall": conductor(0.1)}
    result, found = steady(mesh, materials, boundary, [(0, 0, 0)])
    assert -4 * result.history["heat_flow[ymin]"][-1] == pytest.approx(0.540, rel=0.005)
    assert found == pytest.approx([0.805], abs=0.004)


@pytest.mark.parametrize("kind", ["grid", pytest.param("elements", marks=pytest.mark.slow)])
def test_iso_10211_case_3(kind):
    marks = [-0.1, 0, 0.05, 0.2, 1.2]
    edges = (graded(m, 0.008, 1.6) for m in (marks, [-0.7, *marks], [0, 1, 1.15, 1.2, 2.15]))
    slab, high = within((0.05, 1.2), (-0.7, 1.2), (1, 1.15)), (0, 2.15)
    parts = {  # each lies inside the one before it, and overrides it
        "outer wall": within((-0.1, 1.2), (-0.1, 1.2), high),
        "insulation": within((0, 1.2), (0, 1.2), high),
        "inner wall": within((0.05, 1.2), (0.05, 1.2), high),
        "floor": within((0.2, 1.2), (0.2, 1.2), (1.15, 1.2)),
    }
    mesh = box(kind, *edges).with_region("slab", slab)
    for name, where in parts.items():
        mesh = mesh.with_region(name, lambda *x, where=where: where(*x) & ~slab(*x))
    for name, where in {
        "lower": within((0.2, 1.2), (0.2, 1.2), (0, 1)),
        "upper": within((0.2, 1.2), (0.2, 1.2), (1.2, 2.15)),
        "air": lambda *x: (x[1] < -0.1) & ~slab(*x),
    }.items():
        mesh = mesh.with_region(name, where).without(name)
    k = {"outer wall": 1, "insulation": 0.04, "inner wall": 0.7, "floor": 1, "slab": 2.5}
    boundary = {"lower": fh.Robin(5, 20), "upper": fh.Robin(5, 15)}
    boundary |= dict.fromkeys(["air", "xmin", "ymin"], fh.Robin(20, 0))
    materials = {name: conductor(value) for name, value in k.items()}
    result, found = steady(mesh, materials, boundary, [(0.2, 0.2, 1), (0.2, 0.2, 1.2)])
    lower, upper, *outside = (result.history[f"heat_flow[{name}]"][-1] for name in boundary)
    assert [lower, upper, sum(outside)] == pytest.approx([46.09, 13.89, -59.98], rel=0.005)
    assert found == pytest.approx([11.32, 11.11], abs=0.1)


def test_errors():
    mesh = halves(unit("grid 2")).with_region("all", lambda x, y: x > -1)
    mesh = mesh.with_region("xmin", lambda x, y: x < 0.1)
    for region, message in [("c", "no region"), ("all", "nothing would"), ("xmin", "boundary=")]:
        with pytest.raises(fh.InputError, match=message):
            mesh.without(region)
    assert mesh.without("xmin", "cut").boundaries["cut"].centers[:, 0] == pytest.approx(0.1)
    with pytest.raises(fh.InputError, match="would be empty"):
        mesh.without("b").with_region("gone", lambda x, y: x > 0.5)
    with pytest.raises(fh.MeshError, match="not for Voronoi"):
        halves(fh.hexagonal((4, 4))).without("a")
