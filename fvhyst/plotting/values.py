"""What a picture shows of a state, and where, whichever library draws it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.plotting import units
from fvhyst.run.meltable import liquid_share
from fvhyst.run.shapes import grid_edges
from fvhyst.run.state import State, scalar

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh

INERT = "#8f877c"  # what cannot melt: a warm grey, since shaded white is a cold one


def shown(state: State, field: str) -> Floats:
    """A number for each control volume, in the unit that is shown.

    The phase is the liquid share of what can melt, or NaN.
    """
    values = scalar(state, field)
    return liquid_share(state) if field == "phase" else units.converted(field, values)


def field_label(state: State, field: str) -> str:
    """The name of what `shown` gives, with its unit."""
    if field == "phase" and state.kind == "PhaseChange":
        return "liquid fraction"
    name = field.replace("_", " ")
    magnitude = state[field].ndim == 2 and state.mesh.dim > 1
    return units.labelled(f"|{name}|" if magnitude else name, field)


def drawn(positions: Any) -> Any:
    """Positions in the unit that is shown."""
    return units.converted("length", positions)


def corners_of(mesh: Mesh, chosen: Any = slice(None)) -> Floats:
    """The corners of the drawing's elements, (k, most, dim); one with fewer repeats its last."""
    blocks = [corners for _, corners in mesh.drawing.blocks]
    most = max(corners.shape[1] for corners in blocks)
    padded = [np.pad(corners, [(0, 0), (0, most - corners.shape[1])], "edge") for corners in blocks]
    return mesh.drawing.points[np.concatenate(padded)[chosen]]


def bounds(mesh: Mesh) -> Floats:
    """The box around a mesh, (dim, 2)."""
    return np.array([(c.min(), c.max()) for c in grid_edges(mesh) or mesh.drawing.points.T])
