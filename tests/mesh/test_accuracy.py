"""Manufactured and closed-form solutions on each kind of mesh."""

from pathlib import Path

import numpy as np
import pytest
from sample_meshes import build, lattice, negative_weights_allowed, tetrahedra, triangles
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from scipy.special import exp1

import fvhyst as fh
from fvhyst.fields import cell_values

MESHES = Path(__file__).parents[2] / "meshes"


def steady(mesh, boundary, source=0.0, conductivity=1.0, reaction=0.0):
    terms = fh.assembly.boundary_terms(mesh, boundary, conductivity)
    matrix = fh.assembly.stiffness(mesh, conductivity) + terms.matrix
    matrix = sparse.csr_array(matrix + reaction * fh.assembly.mass(mesh))
    solution = np.zeros(mesh.size)
    solution[terms.fixed] = terms.values
    load = mesh.volumes * cell_values(mesh, "source", source) + terms.load - matrix @ solution
    free = np.setdiff1d(np.arange(mesh.size), terms.fixed)
    solution[free] = spsolve(matrix[free][:, free].tocsc(), load[free])
    return solution


def order(meshes, exact, source, **options):
    errors, sizes = [], []
    for n, mesh in meshes.items():
        walls = {}
        if not all(mesh.periodic):
            mesh = mesh.with_boundary("wall", (lambda x, *_: x > 0) if mesh.symmetry else None)
            walls = {"wall": fh.Dirichlet(fh.SpaceTime(lambda t, *x: exact(*x)))}
        error = steady(mesh, walls, source, **options) - exact(*mesh.centers.T)
        errors.append(np.sqrt(mesh.volumes @ error**2 / mesh.volumes.sum()))
        sizes.append(n)
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def stretched(kind, points, cells):
    return build(kind, points * [1, 0.01], cells)


def jittered_voronoi(n, **options):
    centers = fh.cartesian((n, n), [(0, 1)] * 2).centers
    moves = np.random.default_rng(0).uniform(-0.3, 0.3, centers.shape) / n
    return fh.voronoi(centers + moves, [(0, 1)] * 2, **options)


FAMILIES = {
    "jittered": lambda n: build("triangle", *triangles(8 * n, 0.24)),
    "stretched": lambda n: stretched("triangle", *triangles(8 * n)),
    "jittered, in rows of 1:100": lambda n: build("quad", *lattice((4 * n, 400 * n), 2, 0.2)),
    "quadrilaterals": lambda n: build("quad", *lattice(8 * n, 2, 0.3)),
    "voronoi": lambda n: jittered_voronoi(8 * n),
    "graded": lambda n: fh.tensor_grid([np.linspace(0, 1, 8 * n) ** 2] * 2),
    "tetrahedra": lambda n: build("tetra", *tetrahedra(4 * n, 0.15)),
    "hexahedra": lambda n: build("hexahedron", *lattice(4 * n, 3, 0.15)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_second_order(family):
    with negative_weights_allowed():
        meshes = {n: FAMILIES[family](n) for n in (1, 2, 4)}
    k = np.array([3, 200 if "stretched" in family else 2, 1])[: meshes[1].dim]

    def exact(*x):
        return np.sin(k @ x + 0.3)

    assert order(meshes, exact, lambda *x: k @ k * exact(*x)) > 1.75


COARSE = {
    "lines": lambda: build("line", np.c_[[0, 0.5, 0.2, 1, 0.6]], [[0, 2], [1, 2], [1, 4], [3, 4]]),
    "graded": lambda: FAMILIES["graded"](1),
    "carved": lambda: FAMILIES["graded"](1).with_region(0, lambda x, y: x + y > 1).without(0),
    "triangles": lambda: build("triangle", *triangles(6, 0.24)),
    "quadrilaterals": lambda: build("quad", *lattice(6, 2, 0.3)),
    "tetrahedra": lambda: build("tetra", *tetrahedra(3, 0.15)),
    "hexahedra": lambda: build("hexahedron", *lattice(3, 3, 0.15)),
}


@pytest.mark.parametrize("kind", COARSE)
def test_second_order_on_refinements(kind):
    with negative_weights_allowed():
        coarse = COARSE[kind]()
        meshes = {2**times: coarse.refined(times) for times in range(1, 6 - coarse.dim)}
    k = np.array([3, 2, 1])[: coarse.dim]

    def exact(*x):
        return np.sin(k @ x + 0.3)

    assert order(meshes, exact, lambda *x: k @ k * exact(*x)) > 1.75


@pytest.mark.slow
def test_second_order_in_a_jittered_strip_once_its_width_is_resolved():
    meshes = {n: stretched("triangle", *triangles(n, 0.2)) for n in (128, 256)}

    def exact(x, y):
        return np.sin(3 * x + 200 * y + 0.3)

    assert order(meshes, exact, lambda x, y: 40009 * exact(x, y)) > 1.75


@pytest.mark.parametrize(
    "make",
    [
        lambda n: fh.cartesian((n, n), [(0, 1)] * 2, symmetry="axisymmetric"),
        lambda n: build("triangle", *triangles(n, 0.24), symmetry="axisymmetric"),
        lambda n: jittered_voronoi(n, symmetry="axisymmetric"),
    ],
    ids=["grid", "triangles", "voronoi"],
)
def test_second_order_about_an_axis(make):
    def exact(r, z):
        return np.exp(-(r**2)) * np.cos(2 * z)

    meshes = {n: make(n) for n in (8, 16, 32)}
    assert order(meshes, exact, lambda r, z: (8 - 4 * r**2) * exact(r, z)) > 1.8


@pytest.mark.parametrize(("symmetry", "dim"), [("cylindrical", 2), ("spherical", 3)])
def test_second_order_along_a_radius(symmetry, dim):
    meshes = {n: fh.cartesian(n, (0, 1), symmetry=symmetry) for n in (10, 20, 40)}

    def exact(r):
        return np.exp(-(r**2))

    assert order(meshes, exact, lambda r: (2 * dim - 4 * r**2) * exact(r)) > 1.9


def test_second_order_on_hexagons():
    k = 2 * np.pi * np.array([1, 2 / np.sqrt(3)])

    def exact(*x):
        return np.sin(k @ x)

    meshes = {n: fh.hexagonal((n, n)) for n in (8, 16, 32)}
    assert order(meshes, exact, lambda *x: (1 + k @ k) * exact(*x), reaction=1) > 1.9


def test_a_slab_of_two_materials_is_exact():
    points, cells = triangles(8, 0.24)
    points[np.abs(points[:, 0] - 0.5) < 0.04, 0] = 0.5
    mesh = build("triangle", points * [1, 6], cells)
    mesh = mesh.with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
    mesh = mesh.with_boundary("in", lambda x, y: x == 0).with_boundary("out", lambda x, y: x == 1)
    solution = steady(mesh, {"in": fh.Neumann(2), "out": fh.Dirichlet(0)}, 0, {"a": 100, "b": 1})
    exact = np.interp(mesh.centers[:, 0], [0, 0.5, 1], [1.01, 1, 0])
    assert solution == pytest.approx(exact, abs=1e-10)


@pytest.mark.slow
def test_the_annulus_resolves_a_freezing_front():
    """A line sink in a liquid at its melting point: Carslaw and Jaeger, section 11.6."""
    mesh = fh.read_mesh(MESHES / "annulus.msh")
    latent, strength = 10.0, 40.0
    mu = brentq(lambda m: strength / (4 * np.pi) * np.exp(-(m**2)) - latent * m**2, 0, 5)
    start = (0.05 / (2 * mu)) ** 2

    def exact(t, x, y):
        inner = np.minimum((x**2 + y**2) / (4 * (start + t)), mu**2)
        return strength / (4 * np.pi) * (exp1(mu**2) - exp1(inner))

    problem = fh.PhaseChange(
        mesh,
        fh.Material(heat_capacity=1, conductivity=1, latent_heat=latent, melting=0),
        temperature=0,
        phase=1,
        boundary={"pipe": fh.Dirichlet(fh.SpaceTime(exact))},
    )
    radii = np.geomspace(0.05, 1, 151)[1:]
    times = (radii / (2 * mu)) ** 2 - start
    result = problem.solve(times[-1], dt=1, save_at=times)
    frozen = np.array([mesh.volumes @ (1 - state["phase"]) for state in result])[1:]
    fronts = np.sqrt(frozen / np.pi + 0.05**2)
    assert fronts[radii >= 0.2] == pytest.approx(radii[radii >= 0.2], rel=0.01)
