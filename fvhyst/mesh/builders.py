"""Meshes made from a few numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import Floats, finite
from fvhyst.errors import InputError
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.grid import Grid
from fvhyst.mesh.parts import Symmetry, check_symmetry, periodic_axes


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
    nested = np.iterable(given) and len(given) > 0 and np.iterable(next(iter(given)))
    axes = list(given) if nested else [given]
    if len(axes) > 3:
        raise InputError(f"A grid has 1, 2 or 3 axes, but edges holds {len(axes)} arrays.")
    axes = [_edges(letter, values) for letter, values in zip("xyz", axes, strict=False)]
    flags = periodic_axes(periodic, len(axes))
    check_symmetry(symmetry, flags, axes[0][0], axes[0][-1])
    return Mesh(Grid.whole(axes, flags, symmetry))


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
    result = [int(n) for n in counts]
    if max(result) >= 2**31 or math.prod(result) >= 2**40:
        raise InputError(f"shape {shape!r} asks for more cells than memory can hold.")
    return result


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
