"""`Mesh.refined`: the same body and groups, with every spacing halved."""

import contextlib
import itertools
from pathlib import Path

import meshio
import numpy as np
import pytest
from engineering import box, conductor
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sample_meshes import assert_same_body, build, lattice, tetrahedra, triangles
from shapes import KINDS, halves, steady, unit

import fvhyst as fh

DATA = Path(__file__).parents[1] / "data"
ENDS = {"xmin": fh.Dirichlet(10), "xmax": fh.Dirichlet(0)}


def corners_of(mesh):
    return mesh.drawing.points[mesh.drawing.blocks[0][1]]


@pytest.mark.parametrize("periodic", [False, (False, True)])
def test_a_carved_grid_becomes_the_one_built_from_halved_edges(periodic):
    def carved(x, y):
        mesh = fh.tensor_grid([x, y], periodic, symmetry="axisymmetric")
        mesh = mesh.with_region("a", lambda x, y: x < 1).with_region("b", lambda x, y: x > 1)
        mesh = mesh.with_boundary("low", lambda x, y: (x == 7) & (y < 2)).with_contact("a", "b", 2)
        return mesh, mesh.with_region("hole", lambda x, y: (x > 3) & (y > 2)).without("hole")

    coarse = carved([0, 1, 3, 7], [0, 2, 3])
    fine = carved([0, 0.5, 1, 2, 3, 5, 7], [0, 1, 2, 2.5, 3])
    for mesh, expected in zip(coarse, fine, strict=True):
        found = mesh.refined()
        assert (found.fingerprint, repr(found)) == (expected.fingerprint, repr(expected))
        for name, faces in expected.boundaries.items():
            assert np.array_equal(found.boundaries[name].cells, faces.cells)
            assert np.array_equal(found.boundaries[name].centers, faces.centers)


@pytest.mark.parametrize("kind", KINDS)
def test_layers_in_series_stay_exact(kind):
    coarse = halves(unit(kind)).with_contact("a", "b", 0.75)
    fine = coarse.refined()
    assert_same_body(fine, coarse)
    assert len(fine.drawing.zones) == 2**fine.dim * len(coarse.drawing.zones)
    history = steady(fine, {"a": conductor(0.25), "b": conductor(2)}, ENDS)[0].history
    assert history["heat_flow[xmin]"][-1] == pytest.approx(10 / (2 + 0.75 + 0.25), rel=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3]), st.booleans())
@example(4, 3, False)  # two blocks are left that touch along an edge
def test_refining_commutes_with_cutting(seed, dim, periodic):
    labels = np.random.default_rng(seed).permutation(np.arange(3**dim) % 3).reshape((3,) * dim)

    def cut(mesh):
        for k in range(3):
            mesh = mesh.with_region(k, lambda *x, k=k: labels[*np.int_(x)] == k)
        with contextlib.suppress(fh.InputError):  # the two may share no face
            mesh = mesh.with_contact(0, 1, 2.0)
        return mesh.without(2)

    for kind in ("grid", "elements"):
        mesh = box(kind, *[np.arange(4.0)] * dim, periodic=periodic)
        first, last = cut(mesh.refined()), cut(mesh).refined()
        assert_same_body(last, first)
        assert last.size == first.size


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("cells", [1, 2])
def test_periodic_sides_stay_joined(dim, cells):
    mesh = box("elements", *[np.linspace(0, 1, cells + 1)] * dim, periodic=True).refined(2)
    assert mesh.size == (4 * cells) ** dim
    wave = np.cos(2 * np.pi * mesh.centers.sum(axis=1))
    eigenvalue = dim * (8 * cells * np.sin(np.pi / (4 * cells))) ** 2  # of the difference stencil
    assert fh.assembly.stiffness(mesh) @ wave == pytest.approx(eigenvalue * mesh.volumes * wave)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([1, 0.2]), st.sampled_from([None, "axisymmetric"]))
def test_triangles_stay_delaunay_and_keep_their_nodes(seed, height, symmetry):
    points, cells = triangles(4, 0.24, seed)
    coarse = build("triangle", points * [1, height], cells, symmetry=symmetry)
    coarse = coarse.with_region("left", lambda x, y: x < 0.4).with_boundary("wall")
    fine = coarse.refined(2)
    assert_same_body(fine, coarse)
    assert fine.report().admissible
    assert np.array_equal(fine.centers[: coarse.size], coarse.centers)


def distortion(mesh):
    """The largest condition number of the map from a regular simplex to an element."""
    corners = corners_of(mesh)
    singular = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    return (singular[:, 0] / singular[:, -1]).max()


@pytest.mark.parametrize("seed", range(6))
def test_shapes_do_not_decay(seed):
    points = np.random.default_rng(seed).normal(size=(4, 3))
    solid = build("tetra", points, [range(4)], repair=False)
    flat = build("triangle", *triangles(3, 0.24, seed))
    assert distortion(solid.refined(4)) <= 1.001 * distortion(solid.refined(2))
    assert distortion(solid.refined(4)) <= 2 * distortion(solid)
    assert distortion(flat.refined(4)) <= 1.001 * distortion(flat)


def test_bricks_keep_the_maximum_principle_and_their_whole_faces():
    edges = [0, 1, 3], [0, 0.1, 0.3], [0, 5, 6]
    fine = box("elements", *edges).refined(2)
    assert fine.report().admissible

    def patch(x, y, z):  # its border cuts through faces, away from their centres
        return (z == 6) & (x / 3 + y / 0.3 < 0.77)

    grid = box("grid", *edges).refined(2)
    areas = [m.with_boundary("patch", patch).boundaries["patch"].areas.sum() for m in (fine, grid)]
    assert areas[0] == pytest.approx(areas[1])


def test_a_lost_maximum_principle_is_announced():
    regular = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    with pytest.warns(fh.Notice, match="refined tetrahedra.*maximum principle is not guaranteed"):
        assert not build("tetra", regular, [range(4)]).refined().report().admissible


def with_groups():
    """A cube with two neighbouring points, a bent curve and a plane of nodes through its middle."""
    points, cells = tetrahedra(2)
    number = np.arange(27).reshape(3, 3, 3)
    path = [*number[:, 0, 0], *number[2, 1:, 0]]
    blocks = [("tetra", cells), ("line", list(itertools.pairwise(path))), ("vertex", [[0], [1]])]
    groups = {"wire": [[], np.arange(4), []], "pins": [[], [], [0, 1]]}
    groups = {name: [np.array(rows, int) for rows in parts] for name, parts in groups.items()}
    sets = {"sheet": number[:, :, 1].ravel()}
    return fh.Mesh.from_meshio(meshio.Mesh(points, blocks, cell_sets=groups, point_sets=sets))


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("cut", [False, True])
def test_points_stay_points_while_curves_and_node_sets_gain_nodes(stored, cut):
    mesh = with_groups()
    if cut:
        mesh = mesh.with_region("nook", lambda x, y, z: (x < 0.5) & (y > 0.5) & (z > 0.5))
        mesh = mesh.without("nook")
    fine = (fh.Mesh.from_arrays(mesh.to_arrays()) if stored else mesh).refined(2)
    x, y, z = fine.centers.T
    expected = {
        "pins": (x == 0) & (y == 0) & np.isin(z, [0, 0.5]),
        "wire": (z == 0) & ((y == 0) | (x == 1)),
        "sheet": z == 0.5,
    }
    for name, where in expected.items():
        assert np.array_equal(np.unique(fine.boundaries[name].cells), np.flatnonzero(where))


@pytest.mark.parametrize("name", ["1", "2", "3", "carved"])
def test_stored_meshes_of_every_version(name):
    with np.load(DATA / f"mesh-{name}.npz") as file:
        mesh = fh.Mesh.from_arrays(file)
    fine = mesh.refined()
    assert_same_body(fine, mesh)
    assert fh.Mesh.from_arrays(fine.to_arrays()).fingerprint == fine.fingerprint


def test_what_is_refused():
    with pytest.raises(fh.MeshError, match="Voronoi.*pass a list of meshes"):
        fh.hexagonal((4, 4)).refined()
    small = fh.cartesian(4, (0, 1))
    assert small.refined(0).fingerprint == small.fingerprint
    for times in (-1, 1.5, "2", 1000):
        with pytest.raises(fh.InputError, match="times must be a whole number from 0 to 40"):
            small.refined(times)
    huge = fh.cartesian((4000,) * 3, [(0, 1)] * 3)
    for mesh, times in [(huge, 1), (build("quad", *lattice(2)), 20)]:
        with pytest.raises(fh.InputError, match="refined mesh of .* GB of memory.*list of meshes"):
            mesh.refined(times)
