"""Implicit first-order upwind advection with diffusion, on some `active` control volumes:

    diagonal_i x_i + sum over the faces of i of (c_f + scale_i inflow_f) (x_i - x_j) = rhs_i.

x is zero in all other control volumes.
"""

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.linear import nonsymmetric
from fvhyst.linear.nonsymmetric import FaceMatrix


class UpwindSolver:
    """For the faces between these `cells` (2, m)."""

    def __init__(self, cells: Ints) -> None:
        self._cells, self._order = cells, np.argsort(cells.min(axis=0), kind="stable")
        self._ends, self._entries = np.empty(cells.shape, np.uint32), np.empty(cells.shape)

    def solve(
        self,
        active: Bools,
        in_cells: tuple[Floats, Floats],
        on_faces: tuple[Floats, Floats],
        rhs: Floats,
        tolerance: float,
    ) -> Floats | None:
        """x; or None if that fails. In cells it takes diagonal and scale, on faces c and flux."""
        (diagonal, scale), numbers = in_cells, (np.cumsum(active) - 1).astype(np.uint32)
        diagonal, layout = diagonal.copy(), (self._cells, self._order, active, numbers)
        count = _assemble(*layout, *on_faces, scale, diagonal, self._ends, self._entries)
        matrix = FaceMatrix(diagonal[active], *self._ends[:, :count], *self._entries[:, :count])
        if (found := nonsymmetric.solve(matrix, rhs[active], tolerance)) is None:
            return None
        x = np.zeros(len(active))
        x[active] = found
        return x


@kernel
def _assemble(
    cells: Ints,
    order: Ints,
    active: Bools,
    numbers: Ints,
    coefficients: Floats,
    fluxes: Floats,
    scale: Floats,
    diagonal: Floats,
    ends: Ints,
    entries: Floats,
) -> int:
    """Add to the diagonal, and list the faces between active cells. Returns their count."""
    count = 0
    for r in order:
        i, j, flux = cells[0, r], cells[1, r], fluxes[r]
        if j < i:
            i, j, flux = j, i, -flux
        if i != j and (active[i] or active[j]):
            in_first = coefficients[r] + scale[i] * max(-flux, 0.0)
            in_second = coefficients[r] + scale[j] * max(flux, 0.0)
            diagonal[i] += in_first
            diagonal[j] += in_second
            if active[i] and active[j]:
                ends[0, count], ends[1, count] = numbers[i], numbers[j]
                entries[0, count], entries[1, count] = -in_first, -in_second
                count += 1
    return count
