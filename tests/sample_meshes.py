"""Small meshes that tests make for themselves."""

import contextlib
import itertools
import warnings

import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

import fvhyst as fh


def lattice(n, dim=2, jitter=0.0, seed=0):
    """The nodes and the quadrilaterals or hexahedra of a unit box; its outline stays in place."""
    n = np.broadcast_to(n, dim)
    index = np.indices(n + 1).reshape(dim, -1).T
    moves = np.random.default_rng(seed).uniform(-jitter, jitter, index.shape)
    points = (index + moves * (index % n > 0)) / n
    number = np.arange(len(points)).reshape(n + 1)
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = [(*xy, *z) for z in itertools.product((0, 1), repeat=dim - 2) for xy in ring]
    cells = [number[tuple(map(slice, corner, corner + n))].ravel() for corner in corners]
    return points, np.stack(cells, axis=1)


def triangles(n, jitter=0.0, seed=0):
    """The same square, with each quadrilateral cut along a diagonal chosen at random."""
    points, quads = lattice(n, 2, jitter, seed)
    turn = np.random.default_rng(seed).random(len(quads)) < 0.5
    quads[turn] = np.roll(quads[turn], 1, axis=1)
    return points, quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def tetrahedra(n, jitter=0.0):
    points, cubes = lattice(n, 3, jitter)
    ring = [1, 2, 3, 7, 4, 5, 1]
    return points, cubes[:, [[0, a, b, 6] for a, b in itertools.pairwise(ring)]].reshape(-1, 4)


def build(kind, points, cells, **options):
    return fh.Mesh.from_meshio(meshio.Mesh(points, [(kind, np.array(cells))]), **options)


def measures(mesh):
    """The volumes of the regions and the areas of the boundaries, to compare with."""
    report = mesh.report()
    return pytest.approx(report.regions), pytest.approx(report.boundaries)


def assert_same_body(fine, coarse):
    new, old = fine.report(), coarse.report()
    assert (fine.symmetry, fine.periodic, new.parts) == (
        coarse.symmetry,
        coarse.periodic,
        old.parts,
    )
    assert new.volume == pytest.approx(old.volume, rel=1e-11)
    assert new.regions == pytest.approx(old.regions, rel=1e-11)
    assert new.boundaries == pytest.approx(old.boundaries, rel=1e-11)
    contacts = [mesh.faces.areas @ mesh.faces.resistances for mesh in (fine, coarse)]
    assert contacts[0] == pytest.approx(contacts[1], rel=1e-11)


def exodus(path, points, blocks, side_sets=None, node_sets=None, *, hdf5=False):
    """Write an Exodus file. Each group has a name or a number as its key, and all counts from 1.

    A block is (element type, nodes), and a side set is (elements, sides).
    """
    arrays = {f"coord{x}": 1.0 * row for x, row in zip("xyz", np.transpose(points), strict=False)}
    for prefix, groups in {"eb": blocks, "ss": side_sets, "ns": node_sets}.items():
        if groups:
            numbers = [key if isinstance(key, int) else 100 + k for k, key in enumerate(groups)]
            names = np.array([key if isinstance(key, str) else "" for key in groups], "S33")
            arrays[f"{prefix}_prop1"], arrays[f"{prefix}_status"] = numbers, [1] * len(groups)
            arrays[f"{prefix}_names"] = names.view("S1").reshape(-1, 33)
    for k, (_, nodes) in enumerate(blocks.values(), 1):
        arrays[f"connect{k}"] = nodes
    for k, (elements, sides) in enumerate((side_sets or {}).values(), 1):
        arrays[f"elem_ss{k}"], arrays[f"side_ss{k}"] = elements, sides
    for k, nodes in enumerate((node_sets or {}).values(), 1):
        arrays[f"node_ns{k}"] = nodes
    types = {f"connect{k}": kind for k, (kind, _) in enumerate(blocks.values(), 1)}
    if hdf5:
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.update(arrays)
            for name, kind in types.items():
                file[name].attrs["elem_type"] = np.bytes_(kind)
        return path
    with netcdf_file(path, "w") as file:
        for name, values in zip(arrays, map(np.asarray, arrays.values()), strict=True):
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            code = {"f": "d", "i": "i", "S": "c"}[values.dtype.kind]
            file.createVariable(name, code, axes)[:] = values
        for name, kind in types.items():
            file.variables[name].elem_type = kind
    return path


@contextlib.contextmanager
def negative_weights_allowed():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*negative weight", fh.Notice)
        yield


def import_or_skip(name):
    try:
        return pytest.importorskip(name)
    except OSError as error:
        pytest.skip(f"{name} needs system libraries: {error}")
