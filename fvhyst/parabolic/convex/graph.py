"""The heat of a control volume as a maximal monotone graph of its temperature, for one step.

    heat(T) = sum over its pieces of V ((1 - f) H_solid(T) + f H_liquid(T)),
    f(T) = clip(f_old, melting(T), freezing(T)).

This is the enthalpy of Belin et al. (2024), with the old liquid fraction frozen as memory. Under
curve scaling, both curves are first scaled so that they pass through the piece's last state.

These kernels evaluate the limits from both sides at once. So a sharp threshold is a *plateau*, an
interval of heat at one temperature, and needs no smoothing.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import inlined, inner
from fvhyst.parabolic.convex.bracket import MOST_ITERATIONS, next_iterate

ULP = float(np.finfo(float).eps)

# The columns of a law's tables.
VOLUME, OLD, FALL, RISE, UP, DOWN = range(6)
MELTING, FREEZING, SOLID, LIQUID, SCALES = 0, 1, 3, 4, 6
TEMPERATURE, FRACTION = range(2)
ORIGIN, VALUE, SLOPE = range(3)
COEFFICIENTS = 8  # of a polynomial, whose degree is 7 at most

# `solve_cell` is one relaxation, and need not be exact. These values change the cost alone.
_NEARLY_LINEAR = 0.1  # below this ratio of dheat/dT to dt K_ii, a curved graph counts as a line
_LAST_CORRECTION = 1e-3  # the share of the whole move at which Newton's method stops
_CAREFUL_ITERATIONS = 4  # they stop at each kink; later ones skip some, so long tables stay quick


class Law(NamedTuple):
    """The materials of all pieces, as `laws.Laws` packs them."""

    first: Ints  # the first piece of each control volume, and one past the last
    materials: Ints  # of each piece
    # For each piece: VOLUME, OLD phase, and the temperatures at which the phase starts to FALL and
    # to RISE; these are infinite if no temperature makes it do so.
    # If any material scales its curves, also the factors on the way UP and DOWN.
    pieces: Floats
    # For each material: the rows of the next two tables where MELTING, FREEZING, SOLID and LIQUID
    # start. Each ends where the next column says. The last says whether it SCALES its curves.
    starts: Ints
    knots: Floats  # of the curves: TEMPERATURE, FRACTION
    # Of the branches: ORIGIN, then the coefficients VALUE, SLOPE and so on. The first and the last
    # row of a branch are straight and unbounded; a straight branch has one row.
    polynomials: Floats
    stages: Floats  # for each material and each of its two curves, `interior.stages`


class Sides(NamedTuple):
    """A monotone graph at one temperature."""

    low: float  # the value from below
    high: float  # and from above
    left: float  # the slope from below
    right: float  # and from above
    below: float  # the next kink downwards
    above: float  # and upwards
    straight: bool  # whether it is a line between those kinks


@inner
def _curve(knots: Floats, first: int, end: int, T: float) -> Sides:
    """A polyline of fractions at the temperature T."""

    def slope(k: int) -> float:
        rise = knots[k, FRACTION] - knots[k - 1, FRACTION]
        return rise / (knots[k, TEMPERATURE] - knots[k - 1, TEMPERATURE])

    if T > knots[end - 1, TEMPERATURE]:
        return Sides(1.0, 1.0, 0.0, 0.0, knots[end - 1, TEMPERATURE], np.inf, True)
    if T < knots[first, TEMPERATURE]:
        return Sides(0.0, 0.0, 0.0, 0.0, -np.inf, knots[first, TEMPERATURE], True)
    k, high = first, end - 1
    while k < high:
        middle = (k + high) // 2
        if knots[middle, TEMPERATURE] < T:
            k = middle + 1
        else:
            high = middle
    if knots[k, TEMPERATURE] > T:
        rate, below = slope(k), knots[k - 1, TEMPERATURE]
        value = min(knots[k - 1, FRACTION] + rate * (T - below), knots[k, FRACTION])
        return Sides(value, value, rate, rate, below, knots[k, TEMPERATURE], True)
    j = k + 1
    while j < end and knots[j, TEMPERATURE] == T:
        j += 1
    left, below = (slope(k), knots[k - 1, TEMPERATURE]) if k > first else (0.0, -np.inf)
    right, above = (slope(j), knots[j, TEMPERATURE]) if j < end else (0.0, np.inf)
    return Sides(knots[k, FRACTION], knots[j - 1, FRACTION], left, right, below, above, True)


@inlined
def factor(pieces: Floats, p: int, column: int) -> float:
    """The factor by which piece p scales its curve on the way UP or DOWN."""
    return pieces[p, column] if pieces.shape[1] > column else 1.0


@inlined
def _scaled(curve: Sides, end: float, by: float) -> Sides:
    """`end + by (curve - end)`: a curve, scaled about the fraction at which it ends."""
    if by == 1.0:
        return curve
    low, high = end + by * (curve.low - end), end + by * (curve.high - end)
    return Sides(low, high, by * curve.left, by * curve.right, curve.below, curve.above, True)


@inlined
def phase_at(law: Law, p: int, T: float) -> Sides:
    """The liquid fraction f(T) of piece p."""
    pieces, starts, knots = law.pieces, law.starts, law.knots
    old, fall, rise = pieces[p, OLD], pieces[p, FALL], pieces[p, RISE]
    low, high, left, right, below, above = old, old, 0.0, 0.0, fall, rise
    if T >= rise:
        m = law.materials[p]
        curve = _curve(knots, starts[m, MELTING], starts[m, MELTING + 1], T)
        curve = _scaled(curve, 1.0, factor(pieces, p, UP))
        high, right, above = max(curve.high, old), curve.right, curve.above
        if T > rise:
            low, left, below = max(curve.low, old), curve.left, max(curve.below, rise)
            if below == rise:  # `rise` is rounded; the line back to it must not pass `old`
                left = min(left, (low - old) / (T - rise))
    if T <= fall:
        m = law.materials[p]
        curve = _curve(knots, starts[m, FREEZING], starts[m, FREEZING + 1], T)
        curve = _scaled(curve, 0.0, factor(pieces, p, DOWN))
        low, left, below = min(curve.low, old), curve.left, curve.below
        if T < fall:
            high, right, above = min(curve.high, old), curve.right, min(curve.above, fall)
            if above == fall:
                right = min(right, (old - high) / (fall - T))
    return Sides(low, high, left, right, below, above, True)


@inner
def polynomial(rows: Floats, first: int, end: int, T: float) -> tuple[float, float]:
    """Value and slope of a branch. At a breakpoint the slope is the steeper of the two."""
    k, high = first, end - 1
    while k < high:
        middle = (k + high + 1) // 2
        if rows[middle, ORIGIN] <= T:
            k = middle
        else:
            high = middle - 1
    x = T - rows[k, ORIGIN]
    value, slope = 0.0, 0.0
    for power in range(COEFFICIENTS, 0, -1):
        slope = slope * x + value
        value = value * x + rows[k, power]
    if x == 0.0 and k > first:
        x, before = T - rows[k - 1, ORIGIN], 0.0
        for power in range(COEFFICIENTS, 1, -1):
            before = before * x + (power - 1) * rows[k - 1, power]
        slope = max(slope, before)
    return value, max(slope, 0.0)


@inlined
def branches_at(
    law: Law, p: int, T: float, low: float, high: float
) -> tuple[float, float, float, float, bool]:
    """Solid enthalpy and slope, liquid enthalpy and slope, and whether they are straight.

    A curved branch that phases from `low` to `high` do not need is given as the other one.
    """
    m, starts, rows = law.materials[p], law.starts, law.polynomials
    s, q, end = starts[m, SOLID], starts[m, LIQUID], starts[m, LIQUID + 1]
    if end - s == 2:
        return (
            rows[s, VALUE] + rows[s, SLOPE] * T,
            rows[s, SLOPE],
            rows[q, VALUE] + rows[q, SLOPE] * T,
            rows[q, SLOPE],
            True,
        )
    solid = liquid = polynomial(rows, s, q, T) if low < 1.0 else polynomial(rows, q, end, T)
    if low < 1.0 and high > 0.0:
        liquid = polynomial(rows, q, end, T)
    return solid[0], solid[1], liquid[0], liquid[1], False


@inlined
def _keeps_line(law: Law, p: int, T: float) -> bool:
    """Whether piece p has straight branches, and keeps its phase around T."""
    m = law.materials[p]
    straight = law.starts[m, LIQUID + 1] == law.starts[m, SOLID] + 2
    return (law.pieces[p, FALL] < T) & (T < law.pieces[p, RISE]) & straight


@inlined
def is_linear(law: Law, i: int, T: float) -> bool:
    """Whether the heat of control volume i is a `line_at` near T, as that of most is.

    A kernel that asks first gets a copy of its work without the cases of a kink. Those branch on
    the sign of a residual, which the processor cannot predict.
    """
    return (law.first[i + 1] == law.first[i] + 1) & _keeps_line(law, law.first[i], T)


@inlined
def line_at(law: Law, p: int, T: float) -> Sides:
    """The heat of a piece that has straight branches and keeps its phase."""
    rows, volume, old = law.polynomials, law.pieces[p, VOLUME], law.pieces[p, OLD]
    s = np.uint32(law.starts[law.materials[p], SOLID])
    solid = rows[s, VALUE] + rows[s, SLOPE] * T
    liquid = rows[s + 1, VALUE] + rows[s + 1, SLOPE] * T
    heat = volume * (solid + old * (liquid - solid))
    slope = volume * (rows[s, SLOPE] + old * (rows[s + 1, SLOPE] - rows[s, SLOPE]))
    return Sides(heat, heat, slope, slope, law.pieces[p, FALL], law.pieces[p, RISE], True)


@inlined
def heat_at(law: Law, i: int, T: float) -> Sides:
    """The heat of control volume i."""
    low, high, left, right, below, above, straight = 0.0, 0.0, 0.0, 0.0, -np.inf, np.inf, True
    for p in range(law.first[i], law.first[i + 1]):
        if _keeps_line(law, np.uint32(p), T):
            heat, _, slope, _, fall, rise, _ = line_at(law, np.uint32(p), T)
            low, high, left, right = low + heat, high + heat, left + slope, right + slope
            below, above = max(below, fall), min(above, rise)
            continue
        phase = phase_at(law, p, T)
        solid, ds, liquid, dl, lines = branches_at(
            law, p, T, phase.low - phase.left, phase.high + phase.right
        )
        volume, gap = law.pieces[p, VOLUME], liquid - solid
        low += volume * (solid + phase.low * gap)
        high += volume * (solid + phase.high * gap)
        left += volume * (ds + phase.low * (dl - ds) + phase.left * max(gap, 0.0))
        right += volume * (ds + phase.high * (dl - ds) + phase.right * max(gap, 0.0))
        below, above = max(below, phase.below), min(above, phase.above)
        straight = straight and lines and (ds == dl or phase.left + phase.right == 0.0)
    return Sides(low, high, left, right, below, above, straight)


@inlined
def sensible_size(law: Law, i: int, T: float) -> float:
    """About `|capacity T|` of control volume i. Its heat is less where latent heat cancels that."""
    p = law.first[i]
    slope = law.polynomials[np.uint32(law.starts[law.materials[p], SOLID]), SLOPE]
    return law.pieces[p, VOLUME] * slope * abs(T)


@inlined
def within_rounding(sides: Sides, T: float) -> tuple[float, float]:
    """The least and the greatest value that `Sides` take within a rounding step of T.

    On a steep curve that step is worth much heat, which the temperature cannot resolve.
    """
    step = ULP * abs(T)
    down, up = min(step, T - sides.below), min(step, sides.above - T)
    return sides.low - sides.left * down, sides.high + sides.right * up


@inlined
def solve_cell(
    law: Law, i: int, T: float, supplied: float, dt_diagonal: float, omega: float
) -> float:
    """The x with `heat_i(x) = supplied - dt K_ii (x - T)`: one nonlinear Gauss-Seidel update.

    Newton's method starts from T, stops at kinks and stays inside a bracket. A move that meets no
    kink is lengthened by the over-relaxation factor `omega`, if that meets none either.
    """
    if is_linear(law, i, T):
        line = line_at(law, law.first[i], T)
        new = T + (supplied - line.low) / (line.left + dt_diagonal)
        further = T + omega * (new - T)
        if (line.below < further) & (further < line.above):
            return further
    start, lower, upper = T, -np.inf, np.inf
    for iteration in range(MOST_ITERATIONS):
        low, high, left, right, below, above, straight = heat_at(law, i, T)
        wanted = supplied - dt_diagonal * (T - start)
        if wanted > high:
            new = T + (wanted - high) / (right + dt_diagonal)
        elif wanted < low:
            new = T + (wanted - low) / (left + dt_diagonal)
        else:
            break
        if below < new < above:
            if iteration == 0 and (straight or left + right < _NEARLY_LINEAR * dt_diagonal):
                further = T + omega * (new - T)
                return further if below < further < above else new
            if straight or abs(new - T) <= _LAST_CORRECTION * abs(T - start):
                return new
        elif iteration < _CAREFUL_ITERATIONS or iteration % 2:
            new = min(max(new, below), above)
        if new == T:
            break
        new, lower, upper = next_iterate(T, new, lower, upper)
        if not lower < new < upper:  # no float is left between them
            break
        T = new
    return T


@inner
def remember(law: Law, p: int, phase: float, T: float) -> None:
    """Make `phase` at T the memory of piece p, and find the temperatures between which it holds."""
    pieces, starts, knots = law.pieces, law.starts, law.knots
    m = law.materials[p]
    melting, freezing, end = starts[m, MELTING], starts[m, FREEZING], starts[m, FREEZING + 1]
    fall, rise, melted, frozen = -np.inf, np.inf, phase, phase  # the last two are on the curves
    if starts[m, SCALES] and 0.0 < phase < 1.0:
        least, most = within_rounding(_curve(knots, melting, freezing, T), T)
        melted = min(max(phase, least), most) if least < 1.0 else phase
        least, most = within_rounding(_curve(knots, freezing, end, T), T)
        frozen = min(max(phase, least), most) if most > 0.0 else phase
    if melting < freezing:
        if phase < 1.0:  # with a plain True and False, `inverse` would be compiled twice
            rise, _ = inverse(knots, melting, freezing, melted, np.bool_(True))
        if phase > 0.0:
            fall, _ = inverse(knots, freezing, end, frozen, np.bool_(False))
    pieces[p, OLD], pieces[p, FALL], pieces[p, RISE] = phase, min(fall, rise), rise
    if pieces.shape[1] > DOWN:
        pieces[p, UP] = 1.0 if melted == phase else (1.0 - phase) / (1.0 - melted)
        pieces[p, DOWN] = 1.0 if frozen == phase else phase / frozen


@inlined
def renew(law: Law, p: int, phase: float, T: float) -> None:
    """`remember`, if that changes anything."""
    if phase != law.pieces[p, OLD] or (0.0 < phase < 1.0 and law.starts[law.materials[p], SCALES]):
        remember(law, np.int64(p), phase, T)


@inner
def inverse(
    knots: Floats, first: int, end: int, fraction: float, last: bool | np.bool_
) -> tuple[float, float]:
    """The first or the last temperature at which a curve has a fraction, and its derivative."""
    k, high = first + 1, end - 1
    while k < high:
        middle = (k + high) // 2
        if knots[middle, FRACTION] < fraction or (last and knots[middle, FRACTION] == fraction):
            k = middle + 1
        else:
            high = middle
    cold, warm = knots[k - 1, TEMPERATURE], knots[k, TEMPERATURE]
    height = knots[k, FRACTION] - knots[k - 1, FRACTION]
    share = (fraction - knots[k - 1, FRACTION]) / height
    return warm if share == 1.0 else min(cold + share * (warm - cold), warm), (warm - cold) / height
