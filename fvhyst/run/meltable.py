"""Which parts of a state can melt, and how much of those is liquid."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fvhyst._checks import Bools, Floats

if TYPE_CHECKING:
    from fvhyst.run.state import State


def liquid_share(state: State) -> Floats:
    """In each control volume, the liquid share of what can melt; NaN where nothing can."""
    if "meltable" not in state.memory:
        return state["phase"]
    pieces = state.mesh.pieces
    volumes = pieces.volumes * state.memory["meltable"]
    meltable = np.bincount(pieces.cells, volumes)
    if "piece_phase" not in state.memory:  # each control volume is of one material
        return np.where(meltable > 0, state["phase"], np.nan)
    liquid = np.bincount(pieces.cells, volumes * state.memory["piece_phase"])
    return liquid / np.where(meltable > 0, meltable, np.nan)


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
