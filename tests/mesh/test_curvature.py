"""What a mesh misses of a curved wall."""

import numpy as np
import pytest
from sample_meshes import build, lattice, triangles
from scipy.spatial import ConvexHull

import fvhyst as fh
from fvhyst.mesh.curvature import curved_walls, polygon_errors


def fan(corners, **options):
    """The convex body with these corners, as simplices about its centre."""
    faces = ConvexHull(corners).simplices
    cells = np.c_[faces, np.full(len(faces), len(corners))]
    kind = "triangle" if corners.shape[1] == 2 else "tetra"
    return build(kind, np.r_[corners, [corners.mean(axis=0)]], cells, repair=False, **options)


def circle(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.c_[np.cos(angles), np.sin(angles)]


def errors(mesh):
    return polygon_errors(mesh._geometry.mesh, mesh.symmetry)


def missed(mesh, volume, area):
    outline = mesh.with_boundary("all").boundaries["all"]
    return volume / mesh.volumes.sum() - 1, area / outline.areas.sum() - 1


@pytest.mark.parametrize("count", [8, 20, 100])
@pytest.mark.parametrize("times", [0, 2])
def test_a_disk_and_a_torus(count, times):
    disk = fan(circle(count)).refined(times)
    assert errors(disk) == pytest.approx(missed(disk, np.pi, 2 * np.pi), rel=0.05)
    torus = fan(circle(count) + np.array([3, 0]), symmetry="axisymmetric").refined(times)
    assert errors(torus) == pytest.approx(missed(torus, 6 * np.pi**2, 12 * np.pi**2), rel=0.05)


@pytest.mark.parametrize("times", [0, 1])
def test_a_cylinder_and_a_sphere(times):
    rings = np.concatenate([np.c_[circle(16), np.full(16, z)] for z in (0, 3)])
    cylinder = fan(rings).refined(times)
    assert errors(cylinder) == pytest.approx(errors(fan(circle(16))))
    z = np.linspace(-1, 1, 401)[1::2]
    turn = np.pi * (1 + np.sqrt(5)) * np.arange(len(z))
    sphere = fan(np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    volume, area = missed(sphere, 4 * np.pi / 3, 4 * np.pi)
    found = errors(sphere.refined(times))
    assert found[0] == pytest.approx(volume, rel=0.3)
    assert 0.5 < found[1] / area < 2


def test_flat_walls_and_meant_corners_get_no_note():
    roof = np.array([(0, 0), (4, 0), (4, 1), (2, 1.3), (0, 1)])
    square = fh.cartesian((8, 8), [(0, 1)] * 2)
    for mesh in [
        build("triangle", *triangles(6, 0.2)),
        build("hexahedron", *lattice(3, 3)),
        fan(circle(6)),
        fan(roof).refined(2),
        square.with_region("fins", lambda x, y: (x < 0.2) | ((x < 0.7) & (y % 0.25 < 0.1))),
        fh.hexagonal((4, 4)),
    ]:
        assert not curved_walls(mesh)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_pipe_on_a_grid_is_a_staircase(dim):
    grid = fh.cartesian((12,) * dim, [(-1, 1)] * dim)
    mesh = grid.with_region("pipe", lambda x, y, *_: x**2 + y**2 < 0.5)
    assert "staircase" in curved_walls(mesh)[0]
    assert "staircase" in curved_walls(mesh.without("pipe"))[0]
