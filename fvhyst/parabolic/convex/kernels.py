"""Kernels of the Newton iteration. Those with `start, stop` work on that block of rows.

The residual of control volume i is

    r_i = old_heat_i + dt (load_i - (K T)_i) - heat_i(T_i),

and Newton's step dT solves `(K + diag(heat') / dt) dT = r / dt`. A control volume that is balanced
on a plateau belongs to the active set: its `heat'` is infinite, which holds its temperature.

Every kernel passes i as `uint32`: a second type would compile the inlined functions a second time.
"""

from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import inlined, kernel
from fvhyst.parabolic.convex.graph import (
    ULP,
    Law,
    Sides,
    heat_at,
    is_linear,
    line_at,
    sensible_size,
    solve_cell,
    within_rounding,
)

# Bounds on the rounding of a row, in units in the last place: of each flux, and of the heat, which
# is a sum over pieces and branches.
_FLUX_ULPS, _HEAT_ULPS = 2.0, 32.0
_NOISE = 4.0  # a residual within so many times its rounding asks for no correction
# The least dheat/dT over dt K_ii. It keeps the Jacobian definite when a step is so long that it is
# a steady state.
LEAST_CAPACITY = 1e-14


class Equation(NamedTuple):
    """`heat(T) = old_heat + dt (load - K T)`.

    K has a row for each unknown. Further columns are temperatures that are given.
    """

    indptr: Ints
    indices: Ints
    data: Floats  # K, in CSR
    boundary_diagonal: Floats  # the part of K's diagonal that comes from walls and sinks
    load: Floats
    old_heat: Floats
    dt: float


@inlined
def supplied_heat(equation: Equation, i: int, T: Floats) -> tuple[float, float, float]:
    """`old_heat_i + dt (load - K T)_i`; then dt K_ii, and a bound on the rounding of the first."""
    indptr, indices, data, boundary_diagonal, load, old_heat, dt = equation
    inflow = load[i] - boundary_diagonal[i] * T[i]
    diagonal, size = 0.0, abs(load[i])
    for s in range(indptr[i], indptr[i + 1]):
        j = indices[s]
        inflow -= data[s] * (T[j] - T[i])  # as differences, so that the fluxes cancel in a sum
        size += abs(data[s] * T[j])
        diagonal = data[s] if j == i else diagonal
    rounding = ULP * (_FLUX_ULPS * dt * size + _HEAT_ULPS * abs(old_heat[i]))
    return old_heat[i] + dt * inflow, dt * diagonal, rounding


@kernel
def supplied_heats(start: int, stop: int, equation: Equation, T: Floats, heat: Floats) -> None:
    """`heat = old_heat + dt (load - K T)`."""
    for i in range(start, stop):
        heat[i], _, _ = supplied_heat(equation, i, T)


@inlined
def _linearize(
    equation: Equation, law: Law, i: int, T: Floats, rhs: Floats, diagonal: Floats
) -> tuple[float, float, float, float]:
    """Set row i of the Newton system. Returns |r_i|, the heat, the rounding and |dr_i / dT_i|."""
    if is_linear(law, i, T[i]):
        return _row(equation, line_at(law, law.first[i], T[i]), 0.0, i, T, rhs, diagonal)
    cancelled = max(sensible_size(law, i, T[i]) - abs(equation.old_heat[i]), 0.0)
    return _row(equation, heat_at(law, i, T[i]), cancelled, i, T, rhs, diagonal)


@inlined
def _row(
    equation: Equation,
    sides: Sides,
    cancelled: float,
    i: int,
    T: Floats,
    rhs: Floats,
    diagonal: Floats,
) -> tuple[float, float, float, float]:
    supplied, dt_diagonal, rounding = supplied_heat(equation, i, T)
    rounding += ULP * _HEAT_ULPS * cancelled
    low, high, left, right = sides.low, sides.high, sides.left, sides.right
    bottom, top = within_rounding(sides, T[i])
    heat = min(max(supplied, bottom), top)
    residual, rate = supplied - heat, 1.0 / equation.dt
    # On a kink: the side that the residual points to, or the steep one for a cell at rest.
    slope = right if residual > 0.0 else left if residual < 0.0 else max(left, right)
    rhs[i] = residual * rate
    held = residual == 0.0 and high > low
    diagonal[i] = np.inf if held else max(slope, LEAST_CAPACITY * dt_diagonal) * rate
    # A slope too steep for the temperature to resolve must not excuse a residual.
    resolved = top - high <= rounding and low - bottom <= rounding
    return abs(residual), heat, rounding, dt_diagonal + (min(left, right) if resolved else 0.0)


@kernel
def linearize(
    start: int,
    stop: int,
    equation: Equation,
    law: Law,
    T: Floats,
    before: Floats,
    rhs: Floats,
    diagonal: Floats,
) -> tuple[float, float, float, float, float]:
    """The Newton system at T, and the measures of `descent.Residual`."""
    total, moved, all_rounding, worst, change = 0.0, 0.0, 0.0, 0.0, 0.0
    for row in range(start, stop):
        i: Any = np.uint32(row)
        residual, heat, rounding, stiffness = _linearize(equation, law, i, T, rhs, diagonal)
        total += residual
        moved += abs(heat - equation.old_heat[i])
        all_rounding += rounding
        if residual - _NOISE * rounding > worst * stiffness:
            worst = (residual - _NOISE * rounding) / stiffness
        change = max(change, abs(T[i] - before[i]))
    return total, moved, all_rounding, worst, change


@kernel
def relinearize(
    cells: Ints, equation: Equation, law: Law, T: Floats, rhs: Floats, diagonal: Floats
) -> float:
    """Renew some rows of the Newton system. Returns the change of the sum of |r|."""
    growth = 0.0
    for i in cells:
        growth -= abs(rhs[i]) * equation.dt
        residual, _, _, _ = _linearize(equation, law, i, T, rhs, diagonal)
        growth += residual
    return growth


@kernel
def relax(cells: Ints, equation: Equation, law: Law, T: Floats, sweeps: int, omega: float) -> None:
    """Symmetric nonlinear SOR sweeps, the last two with omega = 1. Each lowers the energy."""
    for sweep in range(sweeps):
        for k in range(len(cells)):
            i = cells[len(cells) - 1 - k if sweep % 2 else k]
            supplied, dt_diagonal, _ = supplied_heat(equation, i, T)
            T[i] = solve_cell(
                law, i, T[i], supplied, dt_diagonal, omega if sweep < sweeps - 2 else 1.0
            )


@kernel
def find_band(
    equation: Equation,
    rhs: Floats,
    threshold: float,
    width: int,
    depth: Ints,
    band: Ints,
    fringe: Ints,
) -> tuple[int, int]:
    """List the rows within `width` of a residual above the threshold, and those one further.

    Returns the lengths of `band` and of `fringe`, which includes the band. `depth` is left zero.
    """
    indptr, indices = equation.indptr, equation.indices
    n, found, done = len(rhs), 0, 0
    for i in range(n):
        if abs(rhs[i]) > threshold:
            depth[i], fringe[found] = 1, i
            found += 1
    while done < found and depth[fringe[done]] <= width + 1:
        i = fringe[done]
        done += 1
        for s in range(indptr[i], indptr[i + 1]):
            j = indices[s]
            if j < n and depth[j] == 0:
                depth[j], fringe[found] = depth[i] + 1, j
                found += 1
    inner = outer = 0
    for i in range(n if found else 0):  # in order, for the sweeps and the cache
        if depth[i]:
            fringe[outer] = i
            outer += 1
            if depth[i] <= width + 1:
                band[inner] = i
                inner += 1
            depth[i] = 0
    return inner, outer


@kernel
def newton_update(
    start: int,
    stop: int,
    equation: Equation,
    law: Law,
    T: Floats,
    wanted: Floats,
    rhs: Floats,
    step: Floats,
    new: Floats,
) -> None:
    """The Newton step and its end point, from the solution `wanted` of the linear system.

    A temperature does not leave a jump against its residual. One that passes a kink ends where its
    own equation holds if its neighbours move as planned, so a slight overshoot stays on a plateau.
    """
    for row in range(start, stop):
        i: Any = np.uint32(row)
        step[i], new[i] = wanted[i], T[i] + wanted[i]
        if is_linear(law, i, T[i]) & is_linear(law, i, new[i]):
            continue
        low, high, left, right, below, above, _ = heat_at(law, i, T[i])
        if high > low and wanted[i] * rhs[i] <= 0.0:
            step[i], new[i] = 0.0, T[i]
        elif not below < new[i] < above or (left != right and wanted[i] * rhs[i] < 0.0):
            _, dt_diagonal, _ = supplied_heat(equation, i, T)
            heat = low if wanted[i] < 0.0 else high
            slope = right if rhs[i] > 0.0 else left
            new[i] = solve_cell(
                law, i, T[i], heat + (slope + dt_diagonal) * wanted[i], dt_diagonal, 1.0
            )


# What NumPy does on whole arrays would allocate, which a kernel cannot. The first array is the
# shortest.


@kernel
def copy(out: Floats, values: Floats) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@kernel
def copy_table(out: Floats, table: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = table[i, j]


@kernel
def combine(out: Floats, first: Floats, weight: float, second: Floats) -> None:
    for i in range(len(out)):
        out[i] = first[i] + weight * second[i]


@kernel
def number(out: Ints) -> None:
    for i in range(len(out)):
        out[i] = i
