"""Meshes made from a few numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import Floats, finite, point, positive
from fvhyst.errors import InputError
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.builders.tessellation import Tessellation
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.elements.contact import coincident
from fvhyst.mesh.parts import Symmetry, check_symmetry, extent, periodic_axes

# A grid stores only its edges until it is used, and under MPI no rank builds all of it.
_MOST_ALONG_AN_AXIS, _MOST_IN_A_GRID, _MOST_VORONOI_CELLS = 10**8, 10**11, 2 * 10**7


def cartesian(
    shape: int | Sequence[int],
    bounds: ArrayLike,
    periodic: bool | Sequence[bool] = False,
    *,
    symmetry: Symmetry = None,
) -> Mesh:
    """A grid of equal cells in 1D, 2D or 3D.

    Cells are numbered with the last axis fastest, so ``field.reshape(shape)`` is indexed by x, y
    and z. The boundaries are ``xmin xmax ymin ymax zmin zmax``; a periodic axis has none.

    Parameters
    ----------
    shape
        The number of cells along each axis, as in ``1000`` or ``(200, 100)``.
    bounds
        The two ends of each axis, as in ``(0, 1)`` or ``[(-1, 1), (0, 1)]``.
    periodic
        One flag, or one for each axis.
    symmetry
        "cylindrical" (per unit length) or "spherical" in 1D, "axisymmetric" in 2D. Then x is the
        radius, and volumes and areas are those of the revolved body.
    """
    counts = _counts(shape)
    _check_grid(counts)
    box = _box(bounds, len(counts))
    edges = [np.linspace(low, high, n + 1) for n, (low, high) in zip(counts, box, strict=True)]
    return tensor_grid(edges, periodic, symmetry=symmetry)


def tensor_grid(
    edges: ArrayLike | Sequence[ArrayLike],
    periodic: bool | Sequence[bool] = False,
    *,
    symmetry: Symmetry = None,
) -> Mesh:
    """A graded grid in 1D, 2D or 3D, from the edges of its cells.

    Parameters
    ----------
    edges
        One ascending array in 1D, or a list with one for each axis.
    periodic, symmetry
        As in `cartesian`, whose numbering and boundaries this grid has too.
    """
    given: Any = edges
    nested = np.iterable(edges) and np.iterable(next(iter(given), None))
    axes = list(given) if nested else [given]
    if len(axes) > 3:
        raise InputError(f"A grid has 1, 2 or 3 axes, but edges holds {len(axes)} arrays.")
    axes = [_edges(letter, values) for letter, values in zip("xyz", axes, strict=False)]
    _check_grid([len(axis) - 1 for axis in axes])
    flags = periodic_axes(periodic, len(axes))
    check_symmetry(symmetry, flags, axes[0][0], axes[0][-1])
    return Mesh(Grid.whole(axes, flags, symmetry))


def voronoi(
    points: ArrayLike,
    bounds: ArrayLike,
    periodic: bool | Sequence[bool] = False,
    *,
    symmetry: Symmetry = None,
) -> Mesh:
    """The Voronoi cells of points in a box, in 2D or 3D. Cell i has its centre at point i.

    Parameters
    ----------
    points : (n, dim)
        Distinct points inside the box. They may lie on a periodic side, but not on a wall.
    bounds, periodic, symmetry
        As in `cartesian`, whose boundaries this mesh has too.
    """
    centers = finite("points", points).copy()
    if centers.ndim != 2 or centers.shape[1] not in (2, 3) or not len(centers):
        raise InputError(
            f"points must have shape (n, 2) or (n, 3), not {centers.shape}. "
            "For cells on a line, use fh.tensor_grid."
        )
    _check_count(len(centers), _MOST_VORONOI_CELLS, "in a Voronoi mesh")
    box = _box(bounds, centers.shape[1])
    flags = periodic_axes(periodic, len(box))
    check_symmetry(symmetry, flags, *box[0])
    depth = np.minimum(centers - box[:, 0], box[:, 1] - centers)
    lost = np.flatnonzero(np.where(flags, depth < 0, depth <= 0).any(axis=1))
    if lost.size:
        raise InputError(
            f"Point {lost[0]}, at {point(centers[lost[0]])}, is not strictly inside {extent(box)}. "
            "Move it inward, or widen the bounds."
        )
    wrapped = np.where(np.array(flags) & (centers == box[:, 1]), box[:, 0], centers)
    same = coincident(wrapped, np.arange(len(centers)), 1e-10 * np.ptp(box, axis=1).max())
    if same.size:
        raise InputError(
            f"The points {same[0, 0]} and {same[0, 1]} coincide, at {point(centers[same[0, 0]])}. "
            "Remove one of them."
        )
    return Mesh(Tessellation.of(centers, box, flags, symmetry))


def hexagonal(shape: Sequence[int], width: float = 1.0) -> Mesh:
    """A mesh of regular hexagons that is periodic in x and y.

    Every cell is a translate of every other, so the mesh is periodic in the sense of Definition 4.1
    of Belin et al. (2024). With h = width / columns between neighbours, the domain is
    ``[0, width] x [0, rows * h * sqrt(3) / 2]``. Cells are numbered as in `cartesian`.

    Parameters
    ----------
    shape
        ``(columns, rows)``. Every other row is shifted by half a cell, so `rows` must be even.
    width
        The period along x.
    """
    counts = _counts(shape)
    if len(counts) != 2 or counts[1] % 2:
        raise InputError(f"shape must be (columns, rows) with an even number of rows, not {shape}.")
    _check_count(math.prod(counts), _MOST_VORONOI_CELLS, "in a mesh of hexagons")
    width = positive("width", width)
    step = width / counts[0] * np.array([1, math.sqrt(3) / 2])
    column, row = np.indices(counts).reshape(2, -1)
    centers = np.c_[column + 0.25 + row % 2 / 2, row + 0.5] * step
    return voronoi(centers, [(0, width), (0, counts[1] * step[1])], periodic=True)


def _edges(letter: str, values: ArrayLike) -> Floats:
    edges = finite(f"The array of edges along {letter}", values).copy()
    if edges.ndim != 1 or len(edges) < 2:
        raise InputError(
            f"The edges along {letter} must be a list of at least two numbers, "
            f"but they have shape {edges.shape}."
        )
    wrong = np.flatnonzero(np.diff(edges) <= 0)
    if wrong.size:
        i = wrong[0]
        raise InputError(
            f"The edges along {letter} must increase, but edge {i} is {edges[i]:g} "
            f"and edge {i + 1} is {edges[i + 1]:g}."
        )
    return edges


def _counts(shape: Any) -> list[int]:
    counts = np.atleast_1d(finite("shape", shape))
    if counts.ndim > 1 or not 1 <= len(counts) <= 3 or (counts < 1).any() or (counts % 1).any():
        raise InputError(
            "shape must be a positive whole number of cells for each of 1, 2 or 3 axes, "
            f"as in 1000 or (200, 100), not {shape!r}."
        )
    return [int(n) for n in counts]


def _check_grid(counts: list[int]) -> None:
    _check_count(max(counts), _MOST_ALONG_AN_AXIS, "along one axis")
    _check_count(math.prod(counts), _MOST_IN_A_GRID, "in a grid")


def _check_count(count: int, limit: int, where: str) -> None:
    if count > limit:
        raise InputError(
            f"This asks for more cells than memory can hold: {count:,} {where}, where the limit "
            f"is {limit:,}. Use fewer cells, and grade them toward where they are needed."
        )


def _box(bounds: ArrayLike, dim: int) -> Floats:
    box = np.atleast_2d(finite("bounds", bounds)).copy()
    if box.shape != (dim, 2):
        example = [(0, 1)] * dim if dim > 1 else (0, 1)
        raise InputError(
            f"In {dim}D, bounds must hold the two ends of each axis, as in {example}, "
            f"not {bounds!r}."
        )
    for letter, (low, high) in zip("xyz", box, strict=False):
        if low >= high:
            raise InputError(
                f"The bounds of {letter} must increase, but they are {low:g}, {high:g}."
            )
    return box
