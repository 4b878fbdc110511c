"""Published problems with a flow, for the tests and the benchmarks. SI units and Celsius."""

import warnings

import meshio
import numpy as np
import pytest
from engineering import DAY, box

import fvhyst as fh

UNIT = fh.Material(heat_capacity=1, conductivity=1)
WATER = 4.182e6  # J/(m3 K)


def gmsh_box(sizes, spacing, at_walls=None):
    """Points and elements of a rectangle or a box from Gmsh, finer at the walls if asked."""
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        dim, add = len(sizes), gmsh.model.occ
        (add.addRectangle if dim == 2 else add.addBox)(0, 0, 0, *sizes)
        add.synchronize()

        def size(_, __, *point):
            depth = min(min(x, end - x) for x, end in zip(point, sizes, strict=False))
            return min(spacing, (at_walls or spacing) + 0.12 * depth)

        gmsh.model.mesh.setSizeCallback(size)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(dim)
        tags, points, _ = gmsh.model.mesh.getNodes()
        corners = gmsh.model.mesh.getElementsByType(2 if dim == 2 else 4)[1]
    finally:
        gmsh.finalize()
    return points.reshape(-1, 3)[np.argsort(tags), :dim], corners.reshape(-1, dim + 1).astype(
        int
    ) - 1


def elements(points, corners, turn=None, **options):
    """Their mesh, with the boundaries of a grid, turned by a matrix."""
    dim = points.shape[1]
    turn = np.eye(dim) if turn is None else turn
    given = meshio.Mesh(points @ turn.T, [("triangle" if dim == 2 else "tetra", corners)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* edges have a negative weight")
        mesh = fh.Mesh.from_meshio(given, **options)
    for axis, along in enumerate(turn.T):
        for side, end in (("min", points[:, axis].min()), ("max", points[:, axis].max())):
            mesh = mesh.with_boundary(
                "xyz"[axis] + side,
                lambda *x, a=along, e=end: (
                    abs(sum(p * q for p, q in zip(a, x, strict=True)) - e) < 1e-9
                ),
            )
    return mesh


def meshes(dim=2, cells=12):
    """Makers of the unit square or cube, in every kind of control volume."""
    rng, sides = np.random.default_rng(1), [(0, 1)] * dim
    lattice = fh.cartesian((cells,) * dim, sides).centers
    return {
        "grid": lambda: fh.tensor_grid([stretched(cells, 0.3)] * dim),
        "elements": lambda: elements(*gmsh_box((1,) * dim, 1 / cells)),
        "voronoi": lambda: fh.voronoi(
            lattice + rng.uniform(-0.3, 0.3, lattice.shape) / cells, sides
        ),
    }


EVERY_MESH = [
    pytest.param(make, id=f"{name} in {dim}D")
    for dim, cells in ((2, 12), (3, 5))
    for name, make in meshes(dim, cells).items()
]
# The smallest elements make a long run take thousands of steps.
FOR_LONG_RUNS = [
    pytest.param(*mesh.values, id=mesh.id, marks=[pytest.mark.slow] * ("elements" in mesh.id))
    for mesh in EVERY_MESH
]


def assert_sound(result, low, high):
    """The balance closes, and every saved temperature is within a range."""
    history, first = result.history, result[0]
    moved = first.mesh.volumes @ np.abs(result.final["enthalpy"] - first["enthalpy"])
    assert np.abs(history["energy_balance"]).max() <= 1e-10 * moved
    for state in result:
        assert low - 1e-9 * (high - low) <= state["temperature"].min()
        assert state["temperature"].max() <= high + 1e-9 * (high - low)


def stretched(cells, strength=0.6):
    """Edges on (0, 1) that crowd towards both ends."""
    even = np.linspace(0, 1, cells + 1)
    return even - strength * np.sin(2 * np.pi * even) / (2 * np.pi)


def swirl(x, y):
    return np.sin(np.pi * x) * np.cos(np.pi * y), -np.cos(np.pi * x) * np.sin(np.pi * y)


def casting(cells, kind="grid"):
    """Code_Aster's TPLV106."""
    metal = fh.Material(
        heat_capacity=1e7 / 3, conductivity=150, latent_heat=2.4e9, melting=(585, 615)
    )
    ends = {"xmin": fh.Dirichlet(200), "xmax": fh.Dirichlet(1000)}
    mesh = box(kind, np.linspace(0, 1, cells + 1))
    return fh.PhaseChange(mesh, metal, 200, boundary=ends, flow=fh.Motion(1e-4))


def th1(metres_a_year, cells=200):
    """InterFrost's thaw with water that seeps down, along x; run it for 20 days."""
    ground = fh.Material(
        heat_capacity=(2.169e6, 3.201e6), conductivity=(2.619, 1.839), latent_heat=1.67e8, melting=0
    )
    flow = fh.Seepage(metres_a_year / (365 * DAY), {"xmin": 0.4, "xmax": 0.0}, WATER)
    return fh.PhaseChange(
        fh.cartesian(cells, (0, 0.4)), ground, 0, 0, {"xmin": fh.Dirichlet(1)}, flow=flow
    )


def th2(gradient, cells=48):
    """InterFrost's frozen inclusion: the upper half, with so many cells across the whole width."""
    pores, grains = 0.37, 0.63 * 2650 * 835
    t = np.linspace(-2, 0, 201)
    ground = fh.Material(
        heat_capacity=(grains + pores * 920 * 2060, grains + pores * WATER),
        conductivity=(0.63 * 9 + pores * 2.14, 0.63 * 9 + pores * 0.6),
        latent_heat=pores * 920 * 334e3,
        melting=(t, 0.05 + 0.95 * np.exp(-((t / 0.5) ** 2))),
    )
    flow = fh.Seepage(
        lambda phase: 7.113e-4 * np.maximum(1e-6, 10 ** (-50 * pores * (1 - phase))),
        {"xmin": 3 * gradient, "xmax": 0.0},
        WATER,
    )
    mesh = fh.cartesian((3 * cells, cells // 2), [(0, 3), (0, 0.5)])
    start = np.where((np.abs(mesh.centers - [1, 0]) < 1 / 6).all(axis=1), -5.0, 5.0)
    return fh.PhaseChange(mesh, ground, start, boundary={"xmin": fh.Dirichlet(5)}, flow=flow)


def heated_cavity(mesh, rayleigh, gravity=(0, -1), prandtl=0.71):
    """de Vahl Davis's, on the unit square. The heat flow through its hot side is Nu."""
    sides = {"xmin": fh.Dirichlet(1), "xmax": fh.Dirichlet(0)}
    flow = fh.Buoyancy(prandtl, rayleigh * prandtl, gravity)
    return fh.PhaseChange(mesh, UNIT, 0.5, boundary=sides, flow=flow)


def okada(mesh):
    """Octadecane melts from one side (Okada 1984), as geo-fluid-dynamics/sapphire scales it."""
    wax = fh.Material(heat_capacity=1, conductivity=1 / 56.2, latent_heat=1 / 0.045, melting=0)
    sides = {"xmin": fh.Dirichlet(1), "xmax": fh.Dirichlet(-0.01)}
    flow = fh.Buoyancy(1, 3.27e5 / 56.2, -np.eye(mesh.dim)[1])
    return fh.PhaseChange(mesh, wax, -0.01, boundary=sides, flow=flow)


def tin(width, cells):
    """Hannoun's square of 0.1 m, as far as a `width` from its hot wall."""
    metal = fh.Material(
        heat_capacity=200, conductivity=60, density=7500, latent_heat=6e4, melting=505
    )
    mesh = fh.cartesian(cells, [(0, width), (0, 0.1)])
    flow = fh.Buoyancy(0.006, 2.67e-4, (0, -10))
    return fh.PhaseChange(mesh, metal, 505, 0, {"xmin": fh.Dirichlet(508)}, flow=flow)


def capsule(radius, spacing, at_wall, symmetry=None):
    """A disk of Gmsh triangles, or with an axis a sphere. Its lower half is the boundary "low"."""
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        disk = [(2, gmsh.model.occ.addDisk(0, 0, 0, radius, radius))]
        if symmetry:
            half = gmsh.model.occ.addRectangle(0, -radius, 0, radius, 2 * radius)
            gmsh.model.occ.intersect(disk, [(2, half)])
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, *rest: min(spacing, at_wall + 0.3 * (radius - np.hypot(x, y)))
        )
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(2)
        tags, points, _ = gmsh.model.mesh.getNodes()
        corners = gmsh.model.mesh.getElementsByType(2)[1].reshape(-1, 3).astype(int) - 1
    finally:
        gmsh.finalize()
    given = meshio.Mesh(points.reshape(-1, 3)[np.argsort(tags), :2], [("triangle", corners)])
    mesh = fh.Mesh.from_meshio(given, symmetry=symmetry)
    return mesh.with_boundary("low", lambda x, y: (y < 0) & (np.abs(x) > 1e-9 * radius))
