"""The strip |u - w| <= width, to which the play operator confines every state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, point
from fvhyst.errors import InputError
from fvhyst.mesh import Mesh

ROUNDING = 1e-12
"""States this close to the edge, relative to their size, are on it."""


def excess(u: Floats, w: Floats, width: float) -> Floats:
    """How far each state lies outside the strip; 0 if it does not, or only by rounding."""
    gap = np.abs(u - w) - width
    return np.where(gap > ROUNDING * max(np.abs(u).max(), np.abs(w).max()), gap, 0.0)


def require_cells_inside(mesh: Mesh, u: Floats, w: Floats, width: float) -> None:
    """Raise an error that names the first cell outside the strip, if there is one."""
    _require_inside(u, w, width, lambda i: f"at {point(mesh.centers[i])} (cell {i})")


def _require_inside(u: Floats, w: Floats, width: float, place: Callable[[int], str]) -> None:
    gap = excess(u, w, width)
    outside = np.flatnonzero(gap)
    if outside.size:
        i = int(outside[0])
        others = f", and in {outside.size - 1} more" if outside.size > 1 else ""
        raise InputError(
            f"The data lie outside the strip |u - w| <= width = {width:g} {place(i)}{others}: "
            f"u = {u[i]:g} and w = {w[i]:g} are {gap[i]:.3g} too far apart. Choose w "
            "between u - width and u + width, for example np.clip(w, u - width, u + width)."
        )


def pair(name: str, state: Any, width: float) -> tuple[float, float]:
    """`state` as a pair (u, w) in the strip."""
    values = finite(name, state)
    if values.shape != (2,):
        raise InputError(f"{name} must be a pair (u, w), not {state!r:.60}.")
    _require_inside(values[:1], values[1:], width, lambda _: f"in {name}")
    return float(values[0]), float(values[1])
