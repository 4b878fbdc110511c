"""A mesh as fronts and pictures see it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.builders.grid import Grid

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh


def grid_edges(mesh: Mesh) -> tuple[Floats, ...]:
    """The edges along each axis of a tensor grid; empty for any other mesh."""
    return mesh._geometry.edges if isinstance(mesh._geometry, Grid) else ()


def on_grid(mesh: Mesh) -> bool:
    """Whether the control volumes are cells of a tensor grid, be it all of them or some."""
    return isinstance(mesh._geometry, Grid | Carved)


def lattice(mesh: Mesh) -> tuple[tuple[Floats, ...], Ints]:
    """The edges of a mesh that is `on_grid`, and the control volume at each place, or -1."""
    if isinstance(mesh._geometry, Carved):
        return mesh._geometry.grid.edges, mesh._geometry.numbers
    edges = grid_edges(mesh)
    return edges, np.arange(mesh.size).reshape([len(axis) - 1 for axis in edges])


def covered(mesh: Mesh, points: Floats) -> Bools:
    """Which of some points in the box of a mesh `on_grid` lie in one of its cells."""
    if isinstance(mesh._geometry, Carved):
        return mesh._geometry.find(points) >= 0
    return np.ones(len(points), bool)


def placed(values: Floats, cells: Ints) -> Floats:
    """The values of some control volumes, and NaN for the -1 of a gap."""
    return np.where(cells >= 0, values[cells], np.nan)


def line_cells(mesh: Mesh, left_out: Bools | None = None) -> tuple[Floats, Ints]:
    """The ascending edges (k + 1,) of a 1D mesh's intervals, and the control volume of each.

    A gap between two parts has -1, and so have the elements of the drawing that are `left_out`.
    """
    if on_grid(mesh):
        (edges,), cells = lattice(mesh)
        return edges, cells
    drawing = mesh.drawing
    x, lines = drawing.points[:, 0], drawing.blocks[0][1]
    if left_out is not None:
        lines = lines[~left_out]
    left, right = lines[np.argsort(x[lines[:, 0]])].T
    # Each line has two halves, and then a gap to the next, which is mostly empty.
    starts = np.c_[x[left], (x[left] + x[right]) / 2, x[right]].ravel()
    cells = np.c_[drawing.cells[left], drawing.cells[right], np.full(len(left), -1)].ravel()[:-1]
    nodes = np.c_[left, right, -1 - right].ravel()[:-1]
    real = np.flatnonzero(np.diff(starts) > 0)
    real = real[np.r_[True, np.diff(nodes[real]) != 0]]
    return np.r_[starts[real], starts[-1]], cells[real]
