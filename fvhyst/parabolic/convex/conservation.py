"""Kernels that turn a converged temperature into a state that conserves heat to rounding.

The residuals r of an iteration that stops at a tolerance do not sum to zero. One more Newton step
in a single direction, a uniform shift of the free temperatures, makes them do so:

    shift = sum(r / dt) / (free . (K + diag(heat') / dt) free),

where `free` is 1 for those temperatures and 0 for the rest. The shift is far below the tolerance,
and it keeps heat, temperature and phase on the law.
"""

from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel
from fvhyst.parabolic.convex.enthalpy import set_phase
from fvhyst.parabolic.convex.graph import (
    SCALES,
    Law,
    heat_at,
    is_linear,
    line_at,
    within_rounding,
)
from fvhyst.parabolic.convex.kernels import Equation, supplied_heat


@kernel
def mark_free(
    start: int, stop: int, T: Floats, before: Floats, rhs: Floats, diagonal: Floats, free: Floats
) -> None:
    """Set `free` to 1 for the temperatures to shift: not those held, nor those left untouched."""
    for i in range(start, stop):
        free[i] = rhs[i] != 0.0 or (diagonal[i] < np.inf and T[i] != before[i])


@kernel
def shift_terms(
    start: int,
    stop: int,
    equation: Equation,
    rhs: Floats,
    free: Floats,
    diagonal: Floats,
    K_free: Floats,
) -> tuple[float, float]:
    """Set `K_free = K free`. Returns the numerator and the denominator of the shift."""
    indptr, indices, data = equation.indptr, equation.indices, equation.data
    defect, stiffness = 0.0, 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total = equation.boundary_diagonal[i] * free[i]
        for s in range(indptr[i], indptr[i + np.uint64(1)]):
            total += data[s] * (free[indices[s]] - free[i])
        K_free[i] = total
        defect += rhs[i]
        if free[i]:
            stiffness += diagonal[i] + total
    return defect, stiffness


@kernel
def conserve(
    start: int,
    stop: int,
    equation: Equation,
    law: Law,
    T: Floats,
    free: Floats,
    diagonal: Floats,
    K_free: Floats,
    shift: float,
    slack: float,
    new: Floats,
    heat: Floats,
    on_plateau: Floats,
) -> tuple[float]:
    """The new temperature and heat, and the new phase as the memory of the pieces.

    `slack` is the error that the tolerance allows in a temperature. `on_plateau` is the heat with
    every held cell kept on its plateau, and may share its memory with `K_free`. The result is how
    far `on_plateau` is from `heat` in all.
    """
    dt, excess = equation.dt, 0.0
    for row in range(start, stop):
        i: Any = np.uint32(row)
        supplied, dt_diagonal, rounding = supplied_heat(equation, i, T)
        linear = is_linear(law, i, T[i])
        sides = line_at(law, law.first[i], T[i]) if linear else heat_at(law, i, T[i])
        low, high, left, right, below, above, _ = sides
        bottom, top = within_rounding(sides, T[i])
        on_graph = min(max(supplied, bottom), top)
        new[i] = T[i]
        if not free[i]:
            heat[i] = on_graph - dt * K_free[i] * shift
            on_plateau[i] = heat[i] if diagonal[i] < np.inf else min(max(heat[i], bottom), top)
            excess += abs(on_plateau[i] - heat[i])
        else:
            heat[i] = on_plateau[i] = on_graph + dt * diagonal[i] * shift
            if low == high and left == right and below < T[i] + shift < above:
                new[i] += shift
                bottom, top = bottom + left * (new[i] - T[i]), top + left * (new[i] - T[i])
        if not linear or law.starts[law.materials[law.first[i]], SCALES]:
            rounding += slack * (min(left, right) + dt_diagonal)
            set_phase(law, i, new[i], heat[i], equation.old_heat[i], bottom, top, rounding)
    return (excess,)
