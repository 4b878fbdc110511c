import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_meshes import build, lattice, triangles
from scipy.spatial import Delaunay
from scipy.stats import qmc

import fvhyst as fh


def areas(points, cells):
    u, v = (points[cells[:, k]] - points[cells[:, 0]] for k in (1, 2))
    return np.abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / 2


def edges_and_counts(cells):
    edges = np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
    return np.unique(edges, axis=0, return_counts=True)


def lengths(points, edges):
    return np.hypot(*(points[edges[:, 0]] - points[edges[:, 1]]).T)


def distances_to(points, segments):
    start, span = segments[:, 0], segments[:, 1] - segments[:, 0]
    offsets = points[:, None] - start
    along = ((offsets * span).sum(axis=2) / (span**2).sum(axis=1)).clip(0, 1)
    return np.linalg.norm(offsets - along[..., None] * span, axis=2).min(axis=1)


def check_repair(points, cells, tags, lines):
    """Repair the mesh with these regions and one named set of edges, and compare it with itself."""
    data = {"region": [tags, np.ones(len(lines), int)]}
    blocks = [("triangle", cells), ("line", lines)]
    mesh = fh.Mesh.from_meshio(meshio.Mesh(points, blocks, cell_data=data))
    assert mesh.faces.areas.min() > 0
    assert mesh.pieces.volumes.min() > 0
    assert mesh.size <= 10_000 + 5 * len(points)
    assert np.array_equal(mesh.centers[: len(points)], points)
    for tag in np.unique(tags):
        area = areas(points, cells[tags == tag]).sum()
        assert mesh.regions[tag].volume == pytest.approx(area, rel=1e-9, abs=0)
    named = mesh.boundaries[1]
    assert named.areas.sum() == pytest.approx(lengths(points, lines).sum(), rel=1e-11, abs=0)
    size = np.ptp(points)
    assert distances_to(named.centers, points[lines]).max() < 1e-12 * size
    old, new = (edges_and_counts(c) for c in (cells, mesh.drawing.blocks[0][1]))
    old, new = (edges[counts == 1] for edges, counts in (old, new))
    assert lengths(mesh.centers, new).sum() == pytest.approx(lengths(points, old).sum(), rel=1e-11)
    assert distances_to(mesh.centers[new].mean(axis=1), points[old]).max() < 1e-12 * size
    return mesh


@settings(max_examples=60)
@given(st.integers(4, 80), st.integers(1, 4), st.sampled_from([1, 5, 30]), st.integers(0, 10**6))
def test_repair_keeps_outline_regions_and_boundaries(count, regions, stretch, seed):
    random = np.random.default_rng(seed)
    points = random.random((count, 2))
    cells = Delaunay(points).simplices
    points = points * [stretch, 1] * 10.0 ** random.integers(-7, 4)
    turn = random.random(len(cells)) < 0.5
    cells[turn] = cells[turn, ::-1]
    lines = random.permutation(edges_and_counts(cells)[0])[: 1 + count // 5]
    check_repair(points, cells, random.integers(1, regions + 1, len(cells)), lines)


@pytest.mark.parametrize("degrees", [50, 20, 1, 0.01])
@pytest.mark.parametrize("rays", [2, 5])
def test_sharp_corners_take_few_nodes(degrees, rays):
    radii = np.random.default_rng(1).uniform(0.2, 1, rays) * np.resize([1, 0.3], rays)
    angles = 0.3 + np.radians(degrees) * np.arange(rays)
    points = np.r_[[[0, 0]], radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]]
    cells = np.array([[0, i, i + 1] for i in range(1, rays)])
    mesh = check_repair(points, cells, np.arange(1, rays), np.array([[0, 1]]))
    assert 0 < mesh.report().added_nodes <= 3 * rays**2


def test_a_thin_layer_takes_one_node_for_each_node_opposite():
    points = np.array([[0, 0], [0.37, 0], [1, 0], [1, 1e-6], [0.81, 1e-6], [0, 1e-6]])
    cells = np.array([[0, 1, 5], [1, 4, 5], [1, 2, 4], [2, 3, 4]])
    assert check_repair(points, cells, np.ones(4, int), cells[:1, :2]).report().added_nodes == 2


def test_the_cap_stops_repair():
    # Each of 150 nodes must be copied onto each of 150 long interfaces.
    n = 150
    layers = np.c_[np.tile([0, 1], n), np.repeat(np.arange(n), 2) * 1e-7]
    comb = np.c_[np.linspace(0, 1, n), np.full(n, -1e-7)]
    strips = [c for i in range(0, 2 * n - 2, 2) for c in ([i, i + 1, i + 3], [i, i + 3, i + 2])]
    fan = [[0, 2 * n + i, 2 * n + i + 1] for i in range(n - 1)] + [[0, 3 * n - 1, 1]]
    tags = np.r_[np.arange(len(strips)) // 2 % 2, np.ones(n, int)]
    source = meshio.Mesh(
        np.r_[layers, comb], [("triangle", strips + fan)], cell_data={"region": [tags]}
    )
    with pytest.raises(fh.MeshError, match="more than 11800 nodes.*Near x = "):
        fh.Mesh.from_meshio(source)


@pytest.mark.parametrize("stretch", [1, 100])
def test_right_triangles_need_no_repair_and_have_no_diagonal_faces(stretch):
    points, cells = triangles(10)
    turn = np.array([[np.cos(0.7), np.sin(0.7)], [-np.sin(0.7), np.cos(0.7)]])
    mesh = build("triangle", (points * [1, 1 / stretch] + 30) @ turn, cells)
    assert (mesh.report().flips, mesh.report().added_nodes) == (0, 0)
    assert len(mesh.faces.areas) == 2 * 10 * 11
    assert mesh.faces.areas.min() > 0


def test_control_volumes_are_voronoi_cells():
    points, cells = triangles(6, 0.24)
    mesh = build("triangle", points * [1, 0.2], cells)
    probes = qmc.Halton(2, seed=0).random(2000) * [1, 0.2]
    nearest = np.linalg.norm(probes[:, None] - mesh.centers, axis=2).argmin(axis=1)
    assert (mesh.locate(probes) == nearest).all()
    # Mirrored in the walls, Qhull's cells of the same nodes end at the outline.
    inset = mesh.centers.clip(1e-5, [1 - 1e-5, 0.2 - 1e-5])
    assert mesh.volumes == pytest.approx(fh.voronoi(inset, [(0, 1), (0, 0.2)]).volumes, rel=5e-3)


@given(st.integers(0, 1000))
def test_repair_does_not_depend_on_numbering_or_units(seed):
    points, cells = triangles(6, 0.24, seed)
    points *= [1, 0.1]
    random = np.random.default_rng(seed)
    order = random.permutation(len(points))
    shuffled = random.permuted(random.permutation(np.argsort(order)[cells]), axis=1)
    first = build("triangle", points, cells)
    second = build("triangle", points[order], shuffled, scale=1e-6)
    match = first.locate(second.centers * 1e6)
    assert first.centers[match] == pytest.approx(second.centers * 1e6, abs=1e-12)
    expected = fh.assembly.stiffness(first).toarray()[np.ix_(match, match)]
    assert fh.assembly.stiffness(second).toarray() == pytest.approx(expected, abs=1e-8)


def test_a_periodic_seam_is_split_on_both_sides():
    points, cells = triangles(6, 0.24)
    inner = (points[:, 1] % 1 > 0) & (points[:, 0] % 1 == 0)
    points[inner, 1] = np.round(points[inner, 1] * 6) / 6
    mesh = build("triangle", points * [0.1, 1], cells, periodic=(True, False))
    assert mesh.report().added_nodes > 0
    assert mesh.report().admissible
    drawn = mesh.drawing
    left, right = (np.flatnonzero(drawn.points[:, 0] == x) for x in (0, 0.1))
    left, right = (side[np.argsort(drawn.points[side, 1])] for side in (left, right))
    assert drawn.points[left, 1] == pytest.approx(drawn.points[right, 1])
    assert (drawn.cells[left] == drawn.cells[right]).all()
    assert mesh.with_boundary("wall").boundaries["wall"].areas.sum() == pytest.approx(0.2)


def test_a_new_region_follows_the_lines_of_the_given_mesh():
    points, quads = lattice(6, 2, 0.3)
    points[np.abs(points[:, 0] - 0.5) < 0.06, 0] = 0.5
    mesh = build("quad", points * [0.1, 1], quads).with_region("left", lambda x, y: x < 0.05)
    assert mesh.regions["left"].volume == pytest.approx(0.05, rel=1e-12)
    assert mesh.report().admissible
