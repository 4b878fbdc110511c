"""Which faces a function or a set of nodes chooses."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from sample_meshes import build, lattice, tetrahedra

import fvhyst as fh

DATA = Path(__file__).parents[1] / "data"


def walls(x, y, z):
    return (x % 1 == 0) | (y % 1 == 0)


def stairs(x, y, z):
    return (z == 1) & ((x < 0.3) | (y < 0.3))


def prisms(n):
    points, cubes = lattice(n, 3)
    return points, cubes[:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)


def areas(kind, points, cells, where):
    """That of the boundary which `where` gives as a function, and as a set of nodes."""
    source = meshio.Mesh(points, [(kind, cells)], point_sets={"set": np.where(where(*points.T))[0]})
    report = fh.Mesh.from_meshio(source, repair=False).with_boundary("function", where).report()
    return report.boundaries["function"], report.boundaries["set"]


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("kind", ["hexahedron", "wedge", "tetra"])
def test_the_walls_of_a_cube_leave_out_its_lid(kind, flip, n):
    points, cells = {"hexahedron": lattice(n, 3), "wedge": prisms(n), "tetra": tetrahedra(n)}[kind]
    points = np.abs(points - [flip, 0, 0])
    assert areas(kind, points, cells, walls) == pytest.approx((4, 4))


@pytest.mark.parametrize("flip", [False, True])
def test_quadrilaterals_are_chosen_whole(flip):
    points, cells = lattice(4, 3)

    def where(x, y, z):
        return stairs(abs(x - flip), y, z)

    assert areas("hexahedron", points, cells, where) == pytest.approx((7 / 16, 7 / 16))
    mesh = fh.Mesh.from_arrays(build("hexahedron", points, cells).to_arrays())
    part = mesh.with_boundary("part", lambda x, y, z: (z == 1) & (x < 0.36))
    assert part.boundaries["part"].areas.sum() == pytest.approx(1 / 4)


@pytest.mark.parametrize(("kind", "dim"), [("quad", 2), ("hexahedron", 3)])
def test_the_two_sides_of_a_plate_one_element_thick(kind, dim):
    points, cells = lattice((1, 3, 3)[:dim], dim)
    mesh = build(kind, points * [0.1, 1, 1][:dim], cells)
    mesh = mesh.with_boundary("sides", lambda x, *_: (x == 0) | (x == 0.1))
    assert mesh.boundaries["sides"].areas.sum() == pytest.approx(2)


def test_a_function_that_holds_at_one_node_only_is_refused():
    with pytest.raises(fh.InputError, match=r"would be empty.*abs\(x - 2\) < 1e-6"):
        build("quad", *lattice(2)).with_boundary("corner", lambda x, y: x + y == 0)


def test_a_node_set_with_the_name_of_another_group_is_not_lost():
    points, cells = lattice(1)
    source = meshio.Mesh(
        points * [2, 1],
        [("quad", cells), ("line", [[0, 1]])],
        cell_sets={"body": [[0], []], "all": [[0], []], "end": [[], [0]]},
        point_sets={"body": [0, 2], "all": [0, 1, 2, 3], "end": [2, 3]},
    )
    report = fh.Mesh.from_meshio(source).report()
    assert report.boundaries == pytest.approx({"end": 1, "body": 2, "node set end": 1})


@pytest.mark.parametrize(
    ("corners", "volume", "skin"),
    [
        ([0, 4, 6, 6, 1, 5, 7, 7], 1 / 2, 3 + 2**0.5),
        ([0, 4, 6, 2, 1, 1, 1, 1], 1 / 3, 2 + 2**0.5),
        ([0, 4, 2, 2, 1, 1, 1, 1], 1 / 6, 1.5 + 0.75**0.5),
    ],
    ids=["prism", "pyramid", "tetrahedron"],
)
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, -1, -1)])
def test_collapsed_hexahedra(corners, volume, skin, signs):
    mesh = build("hexahedron", lattice(1, 3)[0] * signs, [corners], repair=False)
    report = mesh.with_boundary("skin").report()
    assert (report.volume, report.boundaries["skin"]) == pytest.approx((volume, skin))
    with pytest.raises(fh.MeshError, match="Element 0.*degenerate"):
        build("hexahedron", lattice(1, 3)[0], [[0, 4, 6, 2] * 2])


@pytest.mark.parametrize("version", [1, 2])
def test_stored_meshes_keep_their_control_volumes(version):
    """Version 1 is of skewed layers as 0.1.0 repaired them, and 2 of the same layers, kept."""
    with np.load(DATA / f"mesh-{version}.npz") as file:
        arrays = dict(file)
    mesh = fh.Mesh.from_arrays(arrays)
    assert mesh.fingerprint == arrays["fingerprint"]
    assert mesh.volumes == pytest.approx(arrays["volumes"], rel=1e-12, abs=0)
    assert mesh.faces.areas == pytest.approx(arrays["areas"], rel=1e-9, abs=0)
    assert mesh.report().admissible == (version == 1)
