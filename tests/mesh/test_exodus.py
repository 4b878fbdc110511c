"""Exodus files, in classic netCDF and in HDF5."""

import sys

import numpy as np
import pytest
from sample_meshes import exodus, measures

import fvhyst as fh

STRIP = [(0, 0), (1, 0), (3, 0), (0, 1), (1, 1), (3, 1)]
BOX = np.array([(x, y, z) for z in (0, 5) for x, y in [(0, 0), (2, 0), (2, 3), (0, 3)]])


@pytest.mark.parametrize("name", ["a.e", "a.exo", "a.g", "a.GEN"])
@pytest.mark.parametrize("hdf5", [False, True])
def test_blocks_side_sets_and_node_sets(tmp_path, name, hdf5):
    blocks = {1: ("QUAD4", [[1, 2, 5, 4]]), "wax": ("tri3", [[2, 3, 6], [2, 6, 5]])}
    side_sets = {1: ([1, 2], [1, 1]), "interface": ([3], [3])}
    path = exodus(tmp_path / name, STRIP, blocks, side_sets, {1: [5, 6], 7: [1, 4]}, hdf5=hdf5)
    boundaries = {1: 3, "interface": 1, "node set 1": 2, 7: 1}
    assert measures(fh.read_mesh(path)) == ({1: 1, "wax": 2}, boundaries)


@pytest.mark.parametrize(
    ("kind", "corners", "centres"),
    [
        (
            "HEX8",
            range(8),
            [(6, 0, 15), (12, 9, 15), (6, 18, 15), (0, 9, 15), (6, 9, 0), (6, 9, 30)],
        ),
        ("WEDGE", [0, 1, 3, 4, 5, 7], [(6, 0, 15), (6, 9, 15), (0, 9, 15), (4, 6, 0), (4, 6, 30)]),
        ("TETRA4", [0, 1, 3, 4], [(4, 0, 10), (4, 6, 10), (0, 6, 10), (4, 6, 0)]),
        ("PYRAMID5", range(5), [(4, 0, 10), (8, 6, 10), (4, 12, 10), (0, 6, 10), (6, 9, 0)]),
    ],
)
def test_the_sides_of_solids(tmp_path, kind, corners, centres):
    sides = {k: ([1], [k]) for k in range(1, len(centres) + 1)}
    path = exodus(tmp_path / "a.e", BOX, {1: (kind, [np.add(corners, 1)])}, sides)
    faces = fh.read_mesh(path, repair=False).boundaries.values()
    for face, sixfold in zip(faces, centres, strict=True):
        assert 6 * face.areas @ face.centers / face.areas.sum() == pytest.approx(sixfold)


def test_a_shell_counts_its_faces_before_its_edges(tmp_path):
    blocks = {1: ("SHELL4", [[1, 2, 5, 4]]), 2: ("SHELL4", [[2, 3, 6, 5]])}
    sides = {1: ([2], [1]), 2: ([2], [3])}
    path = exodus(tmp_path / "a.g", np.pad(STRIP, [(0, 0), (0, 1)]), blocks, sides)
    assert measures(fh.read_mesh(path)) == ({1: 1, 2: 2, "side set 1": 2}, {2: 2})


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", ["EDGE2", "BAR2", "TRUSS"])
def test_the_sides_of_a_rod_are_its_ends(tmp_path, kind, dim):
    points = np.pad([[0], [1], [3]], [(0, 0), (0, dim - 1)])
    ends = {11: ([1], [1]), 12: ([2], [2])}
    mesh = fh.read_mesh(exodus(tmp_path / "a.e", points, {1: (kind, [[1, 2], [2, 3]])}, ends))
    assert list(mesh.regions) == [1]
    assert {name: end.centers.item() for name, end in mesh.boundaries.items()} == {11: 0, 12: 3}


def test_the_side_of_a_beam_is_the_whole_beam(tmp_path):
    blocks = {1: ("QUAD4", [[2, 3, 6, 5]]), 2: ("BEAM2", [[2, 3]])}
    path = exodus(tmp_path / "a.e", STRIP, blocks, {5: ([2], [1])})
    assert measures(fh.read_mesh(path)) == ({1: 2}, {2: 2, 5: 2})


def test_what_cannot_be_read(tmp_path, read, monkeypatch):
    square = {1: ("QUAD4", [[1, 2, 5, 4]])}
    with pytest.raises(fh.MeshError, match="NSIDED is unsupported"):
        fh.read_mesh(exodus(tmp_path / "a.e", STRIP, {1: ("nsided", [1, 2, 5, 4])}))
    with pytest.raises(fh.MeshError, match="side set 4 refers to an element"):
        fh.read_mesh(exodus(tmp_path / "a.e", STRIP, square, {4: ([2], [1])}))
    with pytest.raises(fh.MeshError, match="CDF-5, is unsupported.*nccopy"):
        read(b"CDF\5\0\0", "a.e")
    path = exodus(tmp_path / "a.e", STRIP, square, hdf5=True)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(fh.MissingExtraError, match="h5py"):
        fh.read_mesh(path)
