"""What holds on every kind of mesh, and for the fields on it."""

import io
import math
import pickle
import subprocess
import sys
from copy import deepcopy

import numpy as np
import pytest
from sample_meshes import build, lattice, negative_weights_allowed, tetrahedra, triangles

import fvhyst as fh
from fvhyst.fields import cell_values, piece_values


def scattered(count, dim, seed=0):
    return np.random.default_rng(seed).uniform(0.001, 0.999, (count, dim))


UNIT_BOXES = {
    "grid 1D": lambda: fh.cartesian(10, (0, 1)),
    "graded 2D": lambda: fh.tensor_grid([[0, 0.1, 0.5, 0.7, 1], np.linspace(0, 1, 7) ** 1.5]),
    "grid 3D": lambda: fh.cartesian((4, 5, 6), [(0, 1)] * 3),
    "voronoi 2D": lambda: fh.voronoi(scattered(200, 2), [(0, 1)] * 2),
    "voronoi 3D": lambda: fh.voronoi(scattered(300, 3), [(0, 1)] * 3),
    "voronoi lattice": lambda: fh.voronoi(UNIT_BOXES["grid 3D"]().centers, [(0, 1)] * 3),
    "lines": lambda: build("line", np.c_[[0, 0.5, 0.2, 1, 0.6]], [[0, 2], [1, 2], [1, 4], [3, 4]]),
    "triangles": lambda: build("triangle", *triangles(8, 0.24)),
    "quadrilaterals": lambda: build("quad", *lattice(8, 2, 0.3)),
    "tetrahedra": lambda: build("tetra", *tetrahedra(4, 0.15)),
    "hexahedra": lambda: build("hexahedron", *lattice(4, 3, 0.15)),
}


@pytest.fixture(scope="module", params=UNIT_BOXES)
def mesh(request):
    with negative_weights_allowed():
        plain = UNIT_BOXES[request.param]()
    halved = plain.with_region("left", lambda x, *_: x < 0.5)
    return halved.with_region("right", lambda x, *_: x >= 0.5).with_boundary("wall")


def test_measures_add_up(mesh):
    assert mesh.volumes.sum() == pytest.approx(1, rel=1e-12)
    assert mesh.pieces.volumes.min() > 0
    assert (np.diff(mesh.pieces.cells) >= 0).all()
    assert sum(r.volume for r in mesh.regions.values()) == pytest.approx(1, rel=1e-12)
    assert mesh.boundaries["wall"].areas.sum() == pytest.approx(2 * mesh.dim, rel=1e-12)
    assert (mesh.pieces.cells[mesh.faces.pieces] == mesh.faces.cells).all()
    assert mesh.report().admissible or mesh.dim == 3


def test_a_linear_field_is_in_steady_state(mesh):
    slope = np.array([1.0, -2.0, 3.0])[: mesh.dim]
    exact = fh.SpaceTime(lambda t, *x: slope @ x)
    terms = fh.assembly.boundary_terms(mesh, {"wall": fh.Dirichlet(exact)})
    residual = (fh.assembly.stiffness(mesh) + terms.matrix) @ (mesh.centers @ slope) - terms.load
    assert np.abs(np.delete(residual, terms.fixed)).max() < 1e-11


def test_points_are_located_and_interpolated(mesh):
    assert (mesh.locate(mesh.centers) == np.arange(mesh.size)).all()
    inner = 0.3 + 0.4 * scattered(50, mesh.dim, seed=1)
    assert mesh.interpolation(inner) @ mesh.centers == pytest.approx(inner, abs=1e-12)
    anywhere = np.r_[scattered(50, mesh.dim, seed=2), np.eye(mesh.dim), np.zeros((1, mesh.dim))]
    weights = mesh.interpolation(anywhere)
    assert weights.min() >= 0
    assert weights.sum(axis=1) == pytest.approx(1)
    with pytest.raises(fh.InputError, match="x = 1.5.* is outside the mesh"):
        mesh.locate([1.5] * mesh.dim)
    with pytest.raises(fh.InputError, match="coordinates"):
        mesh.interpolation(np.zeros((2, 4)))


def test_it_survives_a_file_and_cannot_be_changed(mesh):
    file = io.BytesIO()
    np.savez(file, **mesh.to_arrays())
    file.seek(0)
    for copy in fh.Mesh.from_arrays(np.load(file)), pickle.loads(pickle.dumps(mesh)):
        assert copy.fingerprint == mesh.fingerprint
        assert str(copy.report()) == str(mesh.report())
        assert np.array_equal(copy.faces.areas, mesh.faces.areas)
        assert np.array_equal(copy.boundaries["wall"].cells, mesh.boundaries["wall"].cells)
    assert mesh.with_region("all", lambda *_: True).fingerprint != mesh.fingerprint
    assert not any(array.flags.writeable for array in arrays_of(mesh))
    with pytest.raises(AttributeError):
        mesh.volumes = None


def arrays_of(mesh):
    parts = [mesh.faces, mesh.pieces, mesh.drawing, mesh.regions["left"], mesh.boundaries["wall"]]
    arrays = [a for part in parts for a in vars(part).values() if isinstance(a, np.ndarray)]
    return [mesh.centers, mesh.volumes, mesh.drawing.blocks[0][1], *arrays]


@pytest.mark.parametrize("duplicate", [deepcopy, lambda mesh: pickle.loads(pickle.dumps(mesh))])
def test_a_copy_of_a_used_mesh_is_equal_and_read_only(mesh, duplicate):
    originals = arrays_of(mesh)
    copy = duplicate(mesh)
    for original, array in zip(originals, arrays_of(copy), strict=True):
        assert np.array_equal(original, array)
        assert not array.flags.writeable
    assert copy.with_region("more", lambda x, *_: x > 0.3).size >= mesh.size


def test_a_pickle_leaves_out_what_is_cached():
    mesh = fh.cartesian(1000, (0, 1))
    size = len(pickle.dumps(mesh))
    assert len(mesh.faces.areas) == 999
    assert len(pickle.dumps(mesh)) == size
    assert not pickle.loads(pickle.dumps(mesh)).edges.flags.writeable


def test_the_drawing_covers_the_domain(mesh):
    pyvista = pytest.importorskip("pyvista")
    import meshio

    drawing = mesh.drawing
    points = np.pad(drawing.points, [(0, 0), (0, 3 - mesh.dim)])
    grid = pyvista.from_meshio(meshio.Mesh(points, list(drawing.blocks)))
    sizes = grid.compute_cell_sizes()[("Length", "Area", "Volume")[mesh.dim - 1]]
    left = drawing.zones == drawing.zone_names.index("left")
    assert sizes[left].sum() == pytest.approx(mesh.regions["left"].volume)
    if drawing.location == "cell":
        assert np.bincount(drawing.cells, sizes) == pytest.approx(mesh.volumes)


def test_functions_are_averaged(mesh):
    assert mesh.volumes @ cell_values(mesh, "f", lambda *x: sum(x)) == pytest.approx(mesh.dim / 2)
    sines = cell_values(mesh, "f", lambda x, *_: np.sin(x))
    assert mesh.volumes @ sines == pytest.approx(1 - math.cos(1), rel=3e-4)
    assert cell_values(mesh, "f", lambda x, *_: math.sin(x)) == pytest.approx(sines)
    norms = cell_values(mesh, "f", lambda *x: np.linalg.norm(x))
    assert norms == pytest.approx(cell_values(mesh, "f", lambda *x: np.sqrt(sum(np.square(x)))))


def test_constants_stay_exact(mesh):
    for value in 0.1, lambda *_: 0.1, lambda x, *_: 0.1 + 0 * x, {"left": 0.1, "right": 0.1}:
        assert (cell_values(mesh, "f", value) == 0.1).all()
    step = cell_values(mesh, "f", lambda x, *_: 0.1 if x < 0.5 else 0.7)
    assert (step.min(), step.max()) == (0.1, 0.7)
    assert (step[mesh.centers[:, 0] < 0.1] == 0.1).all()
    inside = piece_values(mesh, "f", lambda x, *_: x < 0.5)
    assert (inside.min(), inside.max()) == (0, 1)


def test_values_by_region(mesh):
    values = piece_values(mesh, "f", {"left": 2, "right": lambda x, *_: np.sqrt(x - 0.15)})
    assert (values[mesh.regions["left"].pieces] == 2).all()
    assert (values[mesh.regions["right"].pieces] < 1).all()
    total = mesh.volumes @ cell_values(mesh, "f", {"left": 3, "right": 0})
    assert total == pytest.approx(3 * mesh.regions["left"].volume)


def test_overlapping_regions():
    mesh = fh.cartesian(4, (0, 4)).with_region("all", lambda x: True)
    mesh = mesh.with_region("a", lambda x: x < 2).with_region("b", lambda x: x > 1)
    assert list(cell_values(mesh, "f", {"a": 1, "all": 0})) == [1, 1, 0, 0]
    assert list(cell_values(mesh, "f", {"a": 1, "b": 1})) == [1, 1, 1, 1]
    with pytest.raises(fh.InputError, match="'b' and 'a' overlap"):
        cell_values(mesh, "f", {"a": 1, "b": 2})


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.zeros(5), "heat has length 5, but the mesh has 4"),
        ([0, 0, np.nan, 0], "heat is NaN at x = 0.625"),
        (lambda x: np.log(x - 0.5), "heat is NaN at x = "),
        (lambda x: math.log(x - 0.5), "heat failed at x = .*ValueError"),
        (lambda x, y: x, r"function f\(x\)"),
        (lambda x: None, "returned None"),
        (lambda x: np.zeros(3), "one value for each position"),
        ("hot", "real numbers"),
        ({"lft": 1}, "Did you mean 'left'"),
        ({"left": 1}, "x = 0.625, which is in no region"),
    ],
)
def test_bad_fields(value, message):
    mesh = fh.cartesian(4, (0, 1)).with_region("left", lambda x: x < 0.5)
    with pytest.raises(fh.InputError, match=message):
        cell_values(mesh, "heat", value)


def test_bad_groups(mesh):
    with pytest.raises(fh.InputError, match="already has a region 'left'"):
        mesh.with_region("left", lambda *_: True)
    with pytest.raises(fh.InputError, match="would be empty"):
        mesh.with_boundary("far", lambda x, *_: x > 2)
    with pytest.raises(fh.InputError, match="true or false"):
        mesh.with_region("level", lambda x, *_: x - 0.5)
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'wall'"):
        mesh.boundaries["wal"]


def test_importing_meshes_is_light():
    heavy = "{'numba', 'meshio', 'matplotlib', 'vtk', 'scipy.spatial'}"
    code = f"import sys, fvhyst.fields; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
