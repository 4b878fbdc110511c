import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sample_meshes import build, lattice, triangles

import fvhyst as fh
from fvhyst.fields import cell_values


def spectrum(mesh):
    """The eigenvalues of the discrete negative Laplacian."""
    root = np.sqrt(mesh.volumes)
    return np.linalg.eigvalsh(fh.assembly.stiffness(mesh).toarray() / np.outer(root, root))


def test_cells_are_in_c_order():
    mesh = fh.cartesian((3, 2), [(0, 3), (0, 1)])
    assert mesh.centers.reshape(3, 2, 2)[2, 0].tolist() == [2.5, 0.25]
    top = mesh.boundaries["ymax"]
    assert top.cells.tolist() == [1, 3, 5]
    assert top.centers.tolist() == [[0.5, 1], [1.5, 1], [2.5, 1]]
    assert top.distances.tolist() == [0.25] * 3
    assert cell_values(mesh, "f", np.arange(6).reshape(3, 2)).tolist() == list(range(6))


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 2), (2, 5), (4, 3)])
def test_a_periodic_grid_has_the_fourier_spectrum(shape):
    mesh = fh.cartesian(shape, [(0, 1), (0, 1)], periodic=True)
    x, y = ((2 * n * np.sin(np.pi * np.arange(n) / n)) ** 2 for n in shape)
    assert spectrum(mesh) == pytest.approx(np.sort(np.add.outer(x, y).ravel()), abs=1e-10)
    assert not mesh.boundaries


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("dim", [2, 3])
def test_periodic_elements_and_voronoi_cells_match_the_grid(n, dim):
    grid = fh.cartesian([n] * dim, [(0, 1)] * dim, periodic=True)
    elements = build("quad" if dim == 2 else "hexahedron", *lattice(n, dim), periodic=True)
    for mesh in elements, fh.voronoi(grid.centers, [(0, 1)] * dim, periodic=True):
        assert spectrum(mesh) == pytest.approx(spectrum(grid), abs=1e-9)


def test_probes_wrap_around():
    mesh = fh.cartesian(4, (0, 4), periodic=True)
    assert mesh.interpolation([0.25]).toarray().tolist() == [[0.75, 0, 0, 0.25]]
    assert mesh.locate([-0.5, 4.5]).tolist() == [3, 0]


def test_a_grid_builds_nothing_until_asked():
    tracemalloc.start()
    mesh = fh.cartesian((3000, 3000), [(0, 1), (0, 1)]).with_boundary("low", lambda x, y: y < 0.1)
    copy = fh.Mesh.from_arrays(mesh.to_arrays())
    assert (copy.size, copy.fingerprint, len(copy.boundaries)) == (9e6, mesh.fingerprint, 5)
    assert mesh.interpolation([0.5, 0.5]).nnz == 4
    plain = tracemalloc.get_traced_memory()[1]
    assert list(mesh.with_region("left", lambda x, y: x < 0.5).regions) == ["left"]
    with_region = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plain < mesh.size / 4
    assert with_region < 3 * mesh.size


def test_the_fingerprint_ignores_only_rounding():
    edges = np.geomspace(1, 7, 30)
    first = fh.tensor_grid(edges).fingerprint
    assert fh.tensor_grid(np.nextafter(edges, 9)).fingerprint == first
    others = [(2 * edges,), (edges**1.001,), (edges, True)]
    assert first not in [fh.tensor_grid(*arguments).fingerprint for arguments in others]


def test_only_a_1d_grid_has_edges():
    assert fh.tensor_grid([0, 1, 3]).edges.tolist() == [0, 1, 3]
    with pytest.raises(fh.MeshError, match="needs a 1D grid"):
        _ = fh.cartesian((2, 2), [(0, 1), (0, 1)]).edges


@pytest.mark.parametrize(
    ("symmetry", "volume", "area", "mean"),
    [("cylindrical", np.pi, 2 * np.pi, 2 / 3), ("spherical", 4 * np.pi / 3, 4 * np.pi, 3 / 4)],
)
def test_pipes_and_capsules(symmetry, volume, area, mean):
    lines = build("line", np.c_[[0, 0.3, 1]], [[0, 1], [1, 2]], symmetry=symmetry)
    for mesh in fh.cartesian(5, (0, 1), symmetry=symmetry), lines:
        assert mesh.volumes.sum() == pytest.approx(volume)
        assert mesh.with_boundary("wall").boundaries["wall"].areas.sum() == pytest.approx(area)
        assert mesh.volumes @ cell_values(mesh, "r", lambda r: r) == pytest.approx(mean * volume)


def test_axisymmetric_measures():
    box, options = [(0, 1), (0, 1)], {"symmetry": "axisymmetric"}
    for mesh in [
        fh.cartesian((3, 4), box, **options),
        fh.voronoi(np.random.default_rng(0).random((40, 2)), box, **options),
        build("triangle", *triangles(6, 0.24), **options),
    ]:
        assert mesh.volumes.sum() == pytest.approx(np.pi, rel=1e-12)
        assert mesh.with_boundary("all").boundaries["all"].areas.sum() == pytest.approx(4 * np.pi)
        assert mesh.volumes @ cell_values(mesh, "z", lambda r, z: z) == pytest.approx(np.pi / 2)
        assert mesh.faces.areas.min() > 0


def test_hexagons_are_translates_of_each_other():
    mesh = fh.hexagonal((6, 8), width=3)
    h, period = 0.5, np.array([3, 2 * np.sqrt(3)])
    assert mesh.volumes == pytest.approx(np.sqrt(3) / 2 * h**2)
    assert mesh.faces.areas == pytest.approx(h / np.sqrt(3))
    assert (np.bincount(mesh.faces.cells.ravel()) == 6).all()
    steps = np.diff(mesh.centers[mesh.faces.cells], axis=1)[:, 0]
    assert np.hypot(*((steps + period / 2) % period - period / 2).T) == pytest.approx(h)
    assert {nodes.shape for _, nodes in mesh.drawing.blocks} == {(48, 6)}
    assert fh.hexagonal((1, 2)).volumes == pytest.approx(np.sqrt(3) / 2)


@given(st.integers(1, 60), st.lists(st.booleans(), min_size=2, max_size=3), st.integers(0, 99))
def test_voronoi_cells_hold_the_points_nearest_to_them(count, periodic, seed):
    random = np.random.default_rng(seed)
    dim = len(periodic)
    size = 10.0 ** (random.integers(-6, 4) + random.random(dim))
    points = size * (0.001 + 0.99 * random.random((count, dim)) ** 2)
    mesh = fh.voronoi(points, np.c_[0 * size, size], periodic)
    probes = size * random.random((4000, dim))
    offsets = np.abs(probes[:, None] - points)
    nearest = (
        (np.where(periodic, np.minimum(offsets, size - offsets), offsets) ** 2).sum(2).argmin(1)
    )
    assert (mesh.locate(probes) == nearest).all()
    shares = np.bincount(nearest, minlength=count) / len(probes)
    assert mesh.volumes / size.prod() == pytest.approx(shares, abs=0.035)
    assert mesh.interpolation(probes[:20]).sum(axis=1) == pytest.approx(1)


SQUARE = [(0, 1), (0, 1)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fh.cartesian(0, (0, 1)), "positive whole number"),
        (lambda: fh.cartesian(2.5, (0, 1)), "positive whole number"),
        (lambda: fh.cartesian((10**7, 10**7), SQUARE), "more cells than memory"),
        (lambda: fh.cartesian(10**9, (0, 1)), "one axis, where the limit is 100,000,000"),
        (lambda: fh.cartesian(1e300, (0, 1)), "one axis, where the limit"),
        (lambda: fh.tensor_grid([np.arange(10**4)] * 3), "limit is 100,000,000,000"),
        (lambda: fh.hexagonal((10**5, 10**5)), "hexagons, where the limit is 20,000,000"),
        (lambda: fh.cartesian((2, 2), (0, 1)), "two ends of each axis"),
        (lambda: fh.cartesian(2, (1, 0)), "bounds of x must increase"),
        (lambda: fh.cartesian(2, (0, np.nan)), "NaN"),
        (lambda: fh.cartesian((2, 2), SQUARE, "xy"), "periodic must be"),
        (lambda: fh.cartesian((2, 2), SQUARE, symmetry="spherical"), "'axisymmetric' or None"),
        (lambda: fh.cartesian(2, (-1, 1), symmetry="spherical"), "x is the radius"),
        (lambda: fh.cartesian(2, (0, 1), True, symmetry="spherical"), "cannot be periodic"),
        (lambda: fh.tensor_grid([[0, 1], [0, 2, 2]]), "along y must increase"),
        (lambda: fh.tensor_grid(3), "at least two numbers"),
        (lambda: fh.voronoi([[0.5, 0.5], [1, 0.5]], SQUARE), "Point 1.*not strictly inside"),
        (lambda: fh.voronoi([[0.5, 0.5], [0.5, 0.5]], SQUARE), "points 0 and 1 coincide"),
        (lambda: fh.hexagonal((4, 3)), "even number of rows"),
        (lambda: fh.Mesh.from_arrays({}), "not those of mesh.to_arrays"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()
