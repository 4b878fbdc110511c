"""Small meshes that tests make for themselves."""

import contextlib
import itertools
import warnings

import meshio
import numpy as np
import pytest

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
