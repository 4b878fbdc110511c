"""Parts that touch but conduct nothing get a warning, and sound meshes get none."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_meshes import build, lattice, tetrahedra, triangles

import fvhyst as fh

MAP = np.array([5e5, 5e6, 300])
TOUCH = "touch near .*share no face.*BooleanFragments"


def together(*parts):
    starts = np.cumsum([0] + [len(points) for points, _ in parts])
    cells = [cells + start for (_, cells), start in zip(parts, starts, strict=False)]
    points = np.concatenate([points for points, _ in parts])
    kind = {2: "quad", 3: "hexahedron"}[points.shape[1]]
    return kind, points, np.concatenate(cells)


def box(n, low, size, dim=2):
    points, cells = lattice(n, dim)
    return points * size + low, cells


def ring(inner, outer, count, dim, turn=0.0):
    points, cells = lattice((2, count, 2)[:dim], dim)
    radius, angle = inner + (outer - inner) * points[:, 0], 2 * np.pi * points[:, 1] + turn
    points[:, :2] = np.c_[radius * np.cos(angle), radius * np.sin(angle)]
    _, first, same = np.unique(points.round(9) + 0, axis=0, return_index=True, return_inverse=True)
    return points[first], same.ravel()[cells]


def read(kind, points, cells, **options):
    return build(kind, points, cells, repair=False, **options)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("counts", [(17, 24), (12, 24), (60, 9)])
def test_a_curved_contact(dim, offset, counts):
    kind, points, cells = together(ring(0.5, 1, counts[0], dim), ring(1, 2, counts[1], dim))
    with pytest.warns(fh.Notice, match="no face.*BooleanFragments"):
        read(kind, points + offset * MAP[:dim], cells, merge=True)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("gap", [0, 1e-7, -1e-7, 1e-4, 3e-3])
@pytest.mark.parametrize("offset", [0, 1])
def test_a_gap_of_rounding_size(dim, gap, offset):
    shift = np.eye(dim)[0] * (1 + gap) + np.eye(dim)[1] * 0.01
    kind, points, cells = together(box(2, 0, 1, dim), box(3, shift, 1, dim))
    points[:, :2] = points[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]]
    with pytest.warns(fh.Notice, match=TOUCH):
        read(kind, points + offset * MAP[:dim], cells)
    assert "share no face" in str(read(kind, points, cells, merge=False).report().notes)


def test_the_warning_gives_the_place_and_the_gap_and_its_remedy_works():
    parts = together(box(2, 0, 1), box(2, [1 + 1e-6, 0], 1))
    with pytest.warns(fh.Notice, match="near x = 1, y = 0.[27]5, with a gap of 1e-06.*merge="):
        read(*parts)
    assert read(*parts, merge=1e-5).report().parts == 1


def test_lines_with_a_gap():
    with pytest.warns(fh.Notice, match=TOUCH):
        build("line", [[0], [1], [1.000001], [2]], [[0, 1], [2, 3]])


@pytest.mark.parametrize("gap", [1e-6, -1e-6])
def test_a_slit_within_one_part(gap):
    base = box(2, [0, -1], [2, 1])
    kind, points, cells = together(base, box((1, 2), 0, 1), box((1, 3), [1, 0], 1))
    points[15:][(points[15:, 0] == 1) & (points[15:, 1] > 0), 0] += gap
    with pytest.warns(fh.Notice, match=TOUCH):
        assert read(kind, points, cells, merge=True).report().parts == 1


@pytest.mark.parametrize("dim", [2, 3])
def test_a_curved_contact_between_parts_that_are_joined_elsewhere(dim):
    def sector(inner, count):
        points, cells = lattice((1, count, 1)[:dim], dim)
        radius, angle = inner + points[:, 0], 2 * points[:, 1]
        points[:, :2] = np.c_[radius * np.cos(angle), radius * np.sin(angle)]
        return points, cells

    base = box((2, 1, 1)[:dim], [1, -1, 0][:dim], [2, 1, 1][:dim], dim)
    with pytest.warns(fh.Notice, match=TOUCH):
        mesh = read(*together(base, sector(1, 7), sector(2, 10)), merge=True)
    assert mesh.report().parts == 1


@pytest.mark.parametrize("shift", [[1, 1], [1, 1, 0], [1, 1, 1]])
def test_parts_that_share_only_a_node_or_an_edge(shift):
    dim = len(shift)
    with pytest.warns(fh.Notice, match="share the node at x = 1, y = 1.* but no face"):
        read(*together(box(2, 0, 1, dim), box(2, shift, 1, dim)), merge=True)


def test_a_part_that_touches_itself_at_a_node():
    points, cells = lattice(3)
    with pytest.warns(fh.Notice, match="share the node at x = 0.33.* but no face"):
        read("quad", points, np.delete(cells, [0, 4], axis=0))


def test_a_corner_that_rests_on_a_face():
    points, cells = box(1, 0, 0.3)
    with pytest.warns(fh.Notice, match=TOUCH):
        read(*together(box(2, 0, 1), (points @ [[0.8, 0.6], [-0.6, 0.8]] + [0.3, 1], cells)))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("merge", [None, True])
def test_a_thin_layer_is_no_slit_and_is_not_merged(dim, merge):
    points, cells = lattice((2, 4, 2)[:dim], dim)
    points[:, 1] = np.interp(points[:, 1], np.linspace(0, 1, 5), [0, 2e-9, 4e-9, 1e-3, 1])
    assert read(*together((points, cells)), merge=merge).size == len(points)


@pytest.mark.parametrize("dim", [2, 3])
def test_thin_walls_and_real_gaps_are_no_contact(dim):
    assert read(*together(ring(1, 1.0001, 12, dim))).report().parts == 1
    assert read(*together(ring(0.5, 1, 40, dim), ring(1.05, 2, 50, dim))).report().parts == 2
    assert read(*together(box(1, 0, [1, 1e-6, 1][:dim], dim))).report().parts == 1


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from([1, 1e-2, 1e-4]), st.booleans(), st.booleans())
def test_a_conforming_mesh_gets_no_warning(seed, thickness, solid, on_map):
    points, cells = tetrahedra(3, 0.15) if solid else triangles(5, 0.24, seed)
    dim = points.shape[1]
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    points = (points * [thickness, 1, 1][:dim]) @ turn + on_map * MAP[:dim]
    assert not read("tetra" if solid else "triangle", points, cells).report().notes
