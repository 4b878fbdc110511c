"""The memory that the relays of a Preisach material, or the parts of any mixture, take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fvhyst._checks import Ints
from fvhyst._memory import require_memory

if TYPE_CHECKING:
    from fvhyst.hysteresis.material import Material

# A little less than tracemalloc finds for one fixed step: for each part in each piece, and for each
# entry of the tables that have as many columns as the material with the most parts.
_PART_BYTES, _COLUMN_BYTES = 72, 16
_VALUE_BYTES = 8


def require_room_for_parts(materials: Sequence[Material], kinds: Ints, besides: float) -> None:
    """Refuse a problem whose pieces, of `materials[kinds]`, have too many parts for the memory."""
    counts = np.array([len(material._parts) for material in materials])
    if (most := int(counts.max())) > 1:
        parts = float(np.bincount(kinds, minlength=len(counts)) @ (counts - 1))
        require_memory(
            besides + _PART_BYTES * parts + _COLUMN_BYTES * (most - 1) * len(kinds),
            f"A problem of {len(kinds):,} cells, with up to {most} relays or parts in each,",
            "Use fewer cells, or fewer intervals in Material.preisach.",
        )


def require_room_for_values(values: int, parts: int, copies: int) -> None:
    """Refuse to hold `copies` arrays with a phase for each of `parts` at each of `values`."""
    if parts > 1:
        require_memory(
            _VALUE_BYTES * copies * float(values) * parts,
            f"Following {parts} relays or parts through {values:,} temperatures",
            "Use fewer temperatures at a time, or fewer intervals in Material.preisach.",
        )
