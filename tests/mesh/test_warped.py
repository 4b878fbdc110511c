"""Solids whose Jacobian is positive, but which a cut along diagonals would turn inside out."""

import itertools

import meshio
import numpy as np
import pytest
from sample_meshes import build, lattice
from scipy.spatial import KDTree

import fvhyst as fh

CUBE = lattice(1, 3)[0][lattice(1, 3)[1][0]]
SLENDER = [(-0.2, 0.1, 0), (1.0, 0.2, 0), (1.6, 0.4, 0), (0.8, 0.3, 0)]
SLENDER += [(-0.1, -0.1, 2), (0.9, 0.2, 2), (1.7, 0.5, 2), (0.8, 0.3, 2)]


def jacobians(corners, places):
    """The determinants of the trilinear map, at each combination of `places` in the unit cube."""
    at = np.array(list(itertools.product(places, repeat=3)))[:, None]
    weights = np.where(CUBE, at, 1 - at)
    slopes = (2 * CUBE - 1) * np.roll(weights, 1, axis=2) * np.roll(weights, 2, axis=2)
    return np.linalg.det(np.transpose(corners) @ slopes)


def volume(corners):
    return jacobians(corners, 0.5 + np.array([-1, 1]) / 12**0.5).mean()  # Gauss's rule is exact


def skin(nodes):
    """The area of a block of nodes, by the cross products of its outer faces' diagonals."""
    walls = [nodes.take(end, axis) for axis in range(3) for end in (0, -1)]
    normals = [np.cross(w[1:, 1:] - w[:-1, :-1], w[1:, :-1] - w[:-1, 1:]) for w in walls]
    return sum(np.linalg.norm(normal, axis=2).sum() for normal in normals) / 2


def is_centered(mesh):
    return "warped" in str(mesh.report().notes)


def test_a_slender_hexahedron_has_its_own_volume():
    mesh = build("hexahedron", SLENDER, [range(8)], repair=False)
    assert mesh.size == 8 + 6 + 1
    assert mesh.volumes.sum() == pytest.approx(volume(SLENDER), rel=1e-12)


def test_random_valid_hexahedra_are_read():
    random, centered = np.random.default_rng(0), 0
    for _ in range(150):
        corners = (CUBE + random.uniform(-0.6, 0.6, (8, 3))) @ random.normal(size=(3, 3))
        if np.ptp(np.sign(jacobians(corners, np.linspace(0, 1, 5)))) == 0:
            mesh = build("hexahedron", corners, [range(8)], repair=False, merge=False)
            centered += is_centered(mesh)
    assert centered


def test_a_folded_hexahedron_is_still_refused():
    with pytest.raises(fh.MeshError, match="Element 0.*degenerate"):
        build("hexahedron", CUBE, [[0, 1, 2, 3, 5, 4, 7, 6]])
    with pytest.raises(fh.MeshError, match="Element 0.*degenerate"):
        build("hexahedron", SLENDER, [[0, 1, 2, 3, 4, 5, 7, 6]])


@pytest.mark.parametrize(
    ("kind", "corners"), [("wedge", 6), ("hexahedron", [0, 1, 2, 2, 3, 4, 5, 5])]
)
def test_a_twisted_prism(kind, corners):
    angles = np.radians([0, 120, 240, -70, 50, 170])
    points = np.c_[np.cos(angles), np.sin(angles), np.repeat([0, 1], 3)]
    mesh = build(kind, points, [range(6) if corners == 6 else corners], repair=False)
    assert is_centered(mesh)
    # The section halfway up is a triangle of radius cos(35 degrees); Simpson's rule is exact.
    section = 3 * 3**0.5 / 4
    assert mesh.volumes.sum() == pytest.approx(section * (2 + 4 * np.cos(np.radians(35)) ** 2) / 6)


@pytest.fixture(scope="module")
def blade():
    """Thin layers on a twisted surface, with a group of each kind."""
    flat, cells = lattice((4, 4, 5), 3)
    x, y, z = flat.T
    u, v = x + 0.05 * np.sin(3 * z + 5 * y), y + 0.05 * np.cos(2 * z + 4 * x)
    points = np.c_[u, v, 0.03 * z + (u - 0.5) * (v - 0.5)]
    lid = cells[z[cells].max(axis=1) == 1, 4:]
    sets = {"lid": [[], range(len(lid))], "half": [np.flatnonzero(x[cells].max(axis=1) < 0.6), []]}
    blocks = [("hexahedron", cells), ("quad", lid)]
    source = meshio.Mesh(
        points, blocks, cell_sets=sets, point_sets={"base": np.flatnonzero(z == 0)}
    )
    return (
        fh.Mesh.from_meshio(source, repair=False, merge=False),
        points[z == 0],
        sum(volume(points[cell]) for cell in cells),
    )


def test_a_warped_mesh_keeps_its_groups(blade):
    mesh, base, exact = blade
    assert is_centered(mesh)

    def on_base(*position):
        return KDTree(base).query(np.transpose(position))[0] < 1e-9

    report = mesh.with_boundary("corners", on_base).with_boundary("skin").report()
    assert report.volume == pytest.approx(exact, rel=0.05)
    assert report.regions["half"] == pytest.approx(report.volume / 2, rel=0.05)
    areas = report.boundaries
    assert areas["base"] == pytest.approx(areas["corners"])
    assert areas["base"] == pytest.approx(areas["lid"], rel=0.02)
    assert areas["skin"] == pytest.approx(skin(mesh.centers[:150].reshape(5, 5, 6, 3)), rel=0.03)
    assert mesh.refined().report().boundaries["lid"] == pytest.approx(areas["lid"])


def test_a_warped_mesh_conducts_a_linear_field_exactly(blade):
    mesh = blade[0].with_boundary("skin")
    inner = np.setdiff1d(np.arange(mesh.size), mesh.boundaries["skin"].cells)
    stiffness = fh.assembly.stiffness(mesh)
    residual = stiffness @ (mesh.centers @ [1, 2, 3])
    given = np.flatnonzero((lattice((4, 4, 5), 3)[0] % 1 > 0).all(axis=1))
    assert set(given) < set(inner)  # a crack would lay some of these bare
    assert np.abs(residual[inner]).max() < 1e-10 * stiffness.max()
