"""Kernels of the map between temperature and heat, `heat(T)` of `graph`, and of its inverse.

The two maps also write the new liquid fractions into the law's pieces.
"""

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import inlined, kernel
from fvhyst.parabolic.convex.graph import (
    OLD,
    ULP,
    VOLUME,
    Law,
    branches_at,
    heat_at,
    phase_at,
    renew,
    solve_cell,
    within_rounding,
)

MELTED, HEAT, _LOST = range(3)  # the columns of `add_totals`
TOTALS = 3  # their number

_TRACE = 1e-9  # the largest share of a plateau's heat that may be taken for noise
_NO_PLATEAU = 64.0 * ULP  # a jump of this share of the heat is rounding
_INVERSIONS = 8  # on a curved branch, each call of `solve_cell` gains three digits


@inlined
def set_phase(
    law: Law, i: int, T: float, heat: float, before: float, low: float, high: float, rounding: float
) -> None:
    """Set `f = f_low + (f_high - f_low) (heat - low) / (high - low)` in control volume i.

    `low` and `high` are the limits of its heat at T, and `before` is its heat before the step.
    """
    for p in range(law.first[i], law.first[i + 1]):
        allowed, old = phase_at(law, p, T), law.pieces[p, OLD]
        least, most = within_rounding(allowed, T)
        least, most = max(least, 0.0), min(most, 1.0)
        # Noise must not leave a trace of a phase, which would hold the cell on its plateau.
        # That includes the noise of earlier steps, which the conserved heat carries along.
        over = max(before - low, 0.0) if old <= least else 0.0
        under = max(high - before, 0.0) if old >= most else 0.0
        trace = _TRACE * (high - low)
        if most == least or high - low <= _NO_PLATEAU * abs(high):
            phase = min(max(old, allowed.low), allowed.high)
        elif heat - low <= min(rounding + over, trace):
            phase = least
        elif high - heat <= min(rounding + under, trace):
            phase = most
        else:
            phase = least + (most - least) * (heat - low) / (high - low)
        renew(law, p, phase, T)


@kernel
def heat_from_temperature(start: int, stop: int, law: Law, T: Floats, heat: Floats) -> None:
    """Phase and heat of control volumes whose temperature is given."""
    for i in range(start, stop):
        heat[i] = 0.0
        for p in range(law.first[i], law.first[i + 1]):
            allowed = phase_at(law, p, T[i])
            phase = min(max(law.pieces[p, OLD], allowed.low), allowed.high)
            renew(law, p, phase, T[i])
            heat[i] += _piece_heat(law, p, T[i])


@kernel
def temperature_from_heat(cells: Ints, law: Law, T: Floats, heat: Floats) -> None:
    """Temperature and phase of control volumes whose heat is given."""
    for i in cells:
        for _ in range(_INVERSIONS):
            T[i] = solve_cell(law, i, T[i], heat[i], 0.0, 1.0)
        low, high = within_rounding(heat_at(law, i, T[i]), T[i])
        set_phase(law, i, T[i], heat[i], heat[i], low, high, 0.0)


@inlined
def _piece_heat(law: Law, p: int, T: float) -> float:
    phase = law.pieces[p, OLD]
    solid, _, liquid, _, _ = branches_at(law, p, T, phase, phase)
    return law.pieces[p, VOLUME] * (solid + phase * (liquid - solid))


@kernel
def capacities(law: Law, T: Floats, out: Floats) -> None:
    """The sensible heat capacities `sum V ((1 - f) H_solid' + f H_liquid')`, at the present f."""
    for i in range(len(out)):
        out[i] = 0.0
        for p in range(law.first[i], law.first[i + 1]):
            phase = law.pieces[p, OLD]
            _, solid, _, liquid, _ = branches_at(law, p, T[i], phase, phase)
            out[i] += law.pieces[p, VOLUME] * (solid + phase * (liquid - solid))


@kernel
def latent_heat(latent_heats: Floats, pieces: Floats) -> float:
    """The latent heat that the first pieces hold, given what each would hold as a liquid."""
    total = 0.0
    for p in range(len(latent_heats)):
        total += latent_heats[p] * pieces[p, OLD]
    return total


@kernel
def add_totals(count: int, law: Law, T: Floats, heat: Floats, zones: Ints, totals: Floats) -> None:
    """Add each zone's liquid volume and heat to its row of `totals`."""
    for i in range(count):
        rest, end = heat[i], law.first[i + 1]
        for p in range(law.first[i], end):
            share = rest if p + 1 == end else _piece_heat(law, p, T[i])
            rest -= share
            z = zones[p]
            totals[z, MELTED] += law.pieces[p, VOLUME] * law.pieces[p, OLD]
            # Kahan's summation: the balance is a small difference of this large sum.
            term = share - totals[z, _LOST]
            total = totals[z, HEAT] + term
            totals[z, HEAT], totals[z, _LOST] = total, (total - totals[z, HEAT]) - term
