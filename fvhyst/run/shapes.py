"""A mesh as fronts and pictures see it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.mesh.builders.grid import Grid

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh


def grid_edges(mesh: Mesh) -> tuple[Floats, ...]:
    """The edges along each axis of a tensor grid; empty for any other mesh."""
    return mesh._geometry.edges if isinstance(mesh._geometry, Grid) else ()


def line_cells(mesh: Mesh) -> tuple[Floats, Ints]:
    """The ascending edges (k + 1,) of a 1D mesh's intervals, and the control volume of each."""
    if edges := grid_edges(mesh):
        return edges[0], np.arange(mesh.size)
    drawing = mesh.drawing
    order = np.argsort(drawing.points[:, 0], kind="stable")
    nodes = drawing.points[order, 0]
    return np.r_[nodes[0], (nodes[:-1] + nodes[1:]) / 2, nodes[-1]], drawing.cells[order]
