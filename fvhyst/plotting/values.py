"""What a picture shows of a state, and where, whichever library draws it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Bools, Floats
from fvhyst.run.shapes import grid_edges
from fvhyst.run.state import State, scalar

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh

INERT = "#8f877c"  # what cannot melt: a warm grey, since shaded white is a cold one


def shown(state: State, field: str) -> Floats:
    """A number for each control volume. The phase is the liquid share of what can melt, or NaN."""
    values = scalar(state, field)
    if field != "phase" or "meltable" not in state.memory:
        return values
    pieces = state.mesh.pieces
    share = np.bincount(pieces.cells, pieces.volumes * state.memory["meltable"])
    return values * state.mesh.volumes / np.where(share > 0, share, np.nan)


def melting_front(state: State) -> Floats:
    """`State.front`, but NaN where the liquid meets something that cannot melt."""
    return State(state.mesh, state.time, {"phase": shown(state, "phase")}).front()


def quantity(state: State, field: str) -> str:
    """The name of what `shown` gives."""
    return f"|{field}|" if state[field].ndim == 2 and state.mesh.dim > 1 else field


def inert_elements(state: State) -> Bools | None:
    """Which elements of the mesh's drawing cannot melt, if the state tells."""
    if "meltable" not in state.memory:
        return None
    inert, drawing = state.memory["meltable"] == 0, state.mesh.drawing
    if drawing.location == "cell":
        return inert[drawing.cells]
    # A piece is a pair of a control volume and a zone, and they are sorted in that way.
    cells = drawing.cells[drawing.blocks[0][1]].astype(np.int64)
    keys = cells * len(drawing.zone_names) + drawing.zones[:, None]
    return inert[np.searchsorted(np.unique(keys), keys[:, 0])]


def outlines(mesh: Mesh, chosen: Any = slice(None)) -> Floats:
    """The corners of the drawing's elements, (k, most, dim); one with fewer repeats its last."""
    blocks = [corners for _, corners in mesh.drawing.blocks]
    most = max(corners.shape[1] for corners in blocks)
    padded = [np.pad(corners, [(0, 0), (0, most - corners.shape[1])], "edge") for corners in blocks]
    return mesh.drawing.points[np.concatenate(padded)[chosen]]


def bounds(mesh: Mesh) -> Floats:
    """The box around a mesh, (dim, 2)."""
    return np.array([(c.min(), c.max()) for c in grid_edges(mesh) or mesh.drawing.points.T])
