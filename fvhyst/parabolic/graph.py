"""The heat of a control volume as a monotone graph of its temperature, for one step.

With the old phase frozen as memory, each piece follows `phase = clip(old, melting(T),
freezing(T))`. These kernels evaluate that from both sides at once, so a sharp threshold is an
interval of heat at one temperature and needs no smoothing.
"""

from typing import Any, TypeAlias

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import inlined, kernel

Law: TypeAlias = tuple[Any, Any, Floats, Any, Floats, Floats, Floats]
"""What `laws.Laws` packs for the kernels:

0. the first piece of each control volume, and one past the last
1. each piece's material
2. for each piece: VOLUME, OLD phase, and the temperatures where it starts to FALL and to RISE
3. for each material, rows of the next two: where MELTING, FREEZING, SOLID and LIQUID start. Each
   ends where the next column says.
4. knots of the curves: temperature, fraction
5. polynomials of the branches: origin, then coefficients from the constant up. The first and the
   last row of a branch are straight and unbounded; a straight branch has one row.
6. for each material and each of its two curves, `interior.stages`
"""
VOLUME, OLD, FALL, RISE = range(4)
MELTING, FREEZING, SOLID, LIQUID = 0, 1, 3, 4

Sides: TypeAlias = tuple[float, float, float, float, float, float]
"""Values from below and above, slopes from below and above, and the next kinks on both sides."""

ULP = float(np.finfo(float).eps)


@kernel
def _curve(knots: Floats, first: int, end: int, t: float) -> Sides:
    """A polyline of fractions at the temperature t."""

    def slope(k: int) -> float:
        return (knots[k, 1] - knots[k - 1, 1]) / (knots[k, 0] - knots[k - 1, 0])

    if t > knots[end - 1, 0]:
        return 1.0, 1.0, 0.0, 0.0, knots[end - 1, 0], np.inf
    if t < knots[first, 0]:
        return 0.0, 0.0, 0.0, 0.0, -np.inf, knots[first, 0]
    k, high = first, end - 1
    while k < high:
        middle = (k + high) // 2
        if knots[middle, 0] < t:
            k = middle + 1
        else:
            high = middle
    if knots[k, 0] > t:
        rate = slope(k)
        value = min(knots[k - 1, 1] + rate * (t - knots[k - 1, 0]), knots[k, 1])
        return value, value, rate, rate, knots[k - 1, 0], knots[k, 0]
    j = k + 1
    while j < end and knots[j, 0] == t:
        j += 1
    left, below = (slope(k), knots[k - 1, 0]) if k > first else (0.0, -np.inf)
    right, above = (slope(j), knots[j, 0]) if j < end else (0.0, np.inf)
    return knots[k, 1], knots[j - 1, 1], left, right, below, above


@inlined
def phase_at(law: Law, p: int, t: float) -> Sides:
    """The phase of piece p."""
    _, material, pieces, index, knots, _, _ = law
    old, fall, rise = pieces[p, OLD], pieces[p, FALL], pieces[p, RISE]
    low, high, left, right, below, above = old, old, 0.0, 0.0, fall, rise
    if t >= rise:
        m = material[p]
        c = _curve(knots, index[m, MELTING], index[m, MELTING + 1], t)
        high, right, above = max(c[1], old), c[3], c[5]
        if t > rise:
            low, left, below = max(c[0], old), c[2], max(c[4], rise)
            if below == rise:  # `rise` is rounded; the line back to it must not pass `old`
                left = min(left, (low - old) / (t - rise))
    if t <= fall:
        m = material[p]
        c = _curve(knots, index[m, FREEZING], index[m, FREEZING + 1], t)
        low, left, below = min(c[0], old), c[2], c[4]
        if t < fall:
            high, right, above = min(c[1], old), c[3], min(c[5], fall)
            if above == fall:
                right = min(right, (old - high) / (fall - t))
    return low, high, left, right, below, above


@kernel
def _polynomial(rows: Floats, first: int, end: int, t: float) -> tuple[float, float]:
    """Value and slope of a branch. At a breakpoint the slope is the steeper of the two."""
    k, high = first, end - 1
    while k < high:
        middle = (k + high + 1) // 2
        if rows[middle, 0] <= t:
            k = middle
        else:
            high = middle - 1
    x = t - rows[k, 0]
    value, slope = 0.0, 0.0
    for power in range(8, 0, -1):
        slope = slope * x + value
        value = value * x + rows[k, power]
    if x == 0.0 and k > first:
        x, before = t - rows[k - 1, 0], 0.0
        for power in range(8, 1, -1):
            before = before * x + (power - 1) * rows[k - 1, power]
        slope = max(slope, before)
    return value, max(slope, 0.0)


@inlined
def branches_at(
    law: Law, p: int, t: float, low: float, high: float
) -> tuple[float, float, float, float, bool]:
    """Solid enthalpy and slope, liquid enthalpy and slope, and whether they are straight.

    A curved branch that phases from `low` to `high` do not need is given as the other one.
    """
    m, index, rows = law[1][p], law[3], law[5]
    s, q, end = index[m, SOLID], index[m, LIQUID], index[m, LIQUID + 1]
    if end - s == 2:
        return (
            rows[s, 1] + rows[s, 2] * t,
            rows[s, 2],
            rows[q, 1] + rows[q, 2] * t,
            rows[q, 2],
            True,
        )
    solid = liquid = _polynomial(rows, s, q, t) if low < 1.0 else _polynomial(rows, q, end, t)
    if low < 1.0 and high > 0.0:
        liquid = _polynomial(rows, q, end, t)
    return solid[0], solid[1], liquid[0], liquid[1], False


@inlined
def heat_at(law: Law, i: int, t: float) -> tuple[float, float, float, float, float, float, bool]:
    """The `Sides` of control volume i's heat, and whether it is straight between the kinks."""
    p, index, rows = law[0][i], law[3], law[5]
    fall, rise, s = law[2][p, FALL], law[2][p, RISE], index[law[1][p], SOLID]
    if fall < t < rise and law[0][i + 1] == p + 1 and index[law[1][p], LIQUID + 1] == s + 2:
        # Most control volumes: one piece, straight branches and no change of phase.
        volume, old = law[2][p, VOLUME], law[2][p, OLD]
        solid, liquid = rows[s, 1] + rows[s, 2] * t, rows[s + 1, 1] + rows[s + 1, 2] * t
        heat = volume * (solid + old * (liquid - solid))
        slope = volume * (rows[s, 2] + old * (rows[s + 1, 2] - rows[s, 2]))
        return heat, heat, slope, slope, fall, rise, True
    low, high, left, right, below, above, straight = 0.0, 0.0, 0.0, 0.0, -np.inf, np.inf, True
    for p in range(law[0][i], law[0][i + 1]):
        f = phase_at(law, p, t)
        solid, ds, liquid, dl, lines = branches_at(law, p, t, f[0] - f[2], f[1] + f[3])
        volume, gap = law[2][p, VOLUME], liquid - solid
        low += volume * (solid + f[0] * gap)
        high += volume * (solid + f[1] * gap)
        left += volume * (ds + f[0] * (dl - ds) + f[2] * max(gap, 0.0))
        right += volume * (ds + f[1] * (dl - ds) + f[3] * max(gap, 0.0))
        below, above = max(below, f[4]), min(above, f[5])
        straight = straight and lines and (ds == dl or f[2] + f[3] == 0.0)
    return low, high, left, right, below, above, straight


@inlined
def blurred(sides: Any, t: float) -> tuple[float, float]:
    """The least and the greatest value that `Sides` take within a rounding step of t.

    On a steep curve that step is worth much heat, which the temperature cannot resolve.
    """
    step = ULP * abs(t)
    down, up = min(step, t - sides[4]), min(step, sides[5] - t)
    return sides[0] - sides[2] * down, sides[1] + sides[3] * up


@inlined
def balance(law: Law, i: int, t: float, supply: float, drain: float, stretch: float) -> float:
    """The temperature x at which the heat of control volume i is `supply - drain (x - t)`.

    Newton's method from t, stopping at kinks and kept inside a bracket. A move that meets no kink
    is lengthened by the factor `stretch` (over-relaxation), if that meets none either.
    """
    start, lower, upper = t, -np.inf, np.inf
    for attempt in range(200):
        low, high, left, right, below, above, straight = heat_at(law, i, t)
        wanted = supply - drain * (t - start)
        if wanted > high:
            lower, new = t, t + (wanted - high) / (right + drain)
        elif wanted < low:
            upper, new = t, t + (wanted - low) / (left + drain)
        else:
            break
        if below < new < above:
            if attempt == 0 and (straight or left + right < 0.1 * drain):
                further = t + stretch * (new - t)
                return further if below < further < above else new
            if straight or abs(new - t) <= 1e-3 * abs(t - start):
                return new
        elif attempt < 4 or attempt % 2:  # skipping kinks in between keeps long tables quick
            new = min(max(new, below), above)
        if new == t:
            break
        if not lower < new < upper:
            new = 0.5 * (lower + upper)
            if not lower < new < upper:
                break
        t = new
    return t


@kernel
def remember(law: Law, p: int, phase: float) -> None:
    """Make `phase` the memory of piece p, and find the temperatures between which it holds."""
    _, material, pieces, index, knots, _, _ = law
    m = material[p]
    fall, rise = -np.inf, np.inf
    if index[m, MELTING] < index[m, MELTING + 1]:
        if phase < 1.0:
            rise = inverse(knots, index[m, MELTING], index[m, MELTING + 1], phase, True)[0]
        if phase > 0.0:
            fall = inverse(knots, index[m, FREEZING], index[m, FREEZING + 1], phase, False)[0]
    pieces[p, OLD], pieces[p, FALL], pieces[p, RISE] = phase, min(fall, rise), rise


@kernel
def inverse(
    knots: Floats, first: int, end: int, fraction: float, last: bool
) -> tuple[float, float]:
    """The first or the last temperature at which a curve has a fraction, and its derivative."""
    k, high = first + 1, end - 1
    while k < high:
        middle = (k + high) // 2
        if knots[middle, 1] < fraction or (last and knots[middle, 1] == fraction):
            k = middle + 1
        else:
            high = middle
    width, height = knots[k, 0] - knots[k - 1, 0], knots[k, 1] - knots[k - 1, 1]
    share = (fraction - knots[k - 1, 1]) / height
    point = knots[k, 0] if share == 1.0 else min(knots[k - 1, 0] + share * width, knots[k, 0])
    return point, width / height
