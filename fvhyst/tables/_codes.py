"""Numbers that stand for a gap: the usual codes of loggers, and values that are absurd."""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats
from fvhyst.tables._times import is_sorted
from fvhyst.tables._units import is_about, temperature_scale

_LOW = (-99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999)
_DOUBTFUL = (-99.99, -99.9, -99, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_ABSOLUTE_ZERO = {"Celsius": -273.15, "kelvin": -273.15, "Fahrenheit": -459.67}  # K may be a rise
OVERLOAD = 1e30  # instruments write 9.9e37, and netCDF fills with 9.97e36

LEVELS = 8  # a column with so many distinct values shows how its quantity varies
_FEW = 5, 0.05  # outliers are at most 5 of the distinct values, or this share if that is more
_DOUBT = 5  # times the variation of the other values; a rare event may be that far out
_CERTAIN = 30  # times their size; no measured record jumps that far and back
_TYPED = 100  # the same for a column of few levels, such as a heater's stand-by and full power
_PEAK = 1000  # the same for the peak of a heat capacity: ice melting within 0.1 K reaches 800
_DEGREES = 100  # no measured temperature jumps by so much and back


class Outliers(NamedTuple):
    """The rows whose values are `absurd`, and so gaps, and those that are only `doubtful`."""

    absurd: Bools
    doubtful: Bools


def coded(values: Floats, name: str, unit: str) -> Bools:
    """Where a column is impossible, or holds a usual code that lies apart from its other values."""
    found = values < _ABSOLUTE_ZERO.get(temperature_scale(unit) or "", -np.inf)
    found |= np.abs(values) >= OVERLOAD
    codes = (*_LOW, *_DOUBTFUL, *([999] if is_about("temperature", name, unit) else []))
    suspect = found | np.isin(values, codes)
    if not suspect.any():
        return found
    others = np.unique(values[~suspect & ~np.isnan(values)])
    if not others.size:
        return found | np.isin(values, _LOW)
    span = others[-1] - others[0]
    for code in np.unique(values[suspect & ~found]):
        apart = max(others[0] - code, code - others[-1])
        if code in _LOW:
            usual = min(span / 2, 10 * span / others.size)
            # Inside the range of a heat flow, a code still stands out from the rows beside it.
            if apart > usual or (code < -5000 and _spikes(np.where(found, np.nan, values), code)):
                found |= values == code
        elif apart > (span if code < 0 else 3 * span):
            found |= values == code
    return found


def _spikes(values: Floats, code: float) -> bool:
    kept = (values != code) & ~np.isnan(values)
    rows = np.arange(values.size)
    expected = np.interp(rows[values == code], rows[kept], values[kept])
    steps = np.abs(np.diff(values[kept]))
    return bool(steps.size and np.abs(expected - code).min() > 5 * np.median(steps))


def outliers(values: Floats, *, temperature: bool, peaked: bool = False) -> Outliers:
    """The values that lie far from the rest of their column, whatever their digits.

    The highest and the lowest few distinct values are set aside. Each returns if it is near to the
    rest, by the measure of `_limits`, and those that never return are the outliers.

    Parameters
    ----------
    values
        The column, with NaN in the gaps that are known.
    temperature
        Whether it holds temperatures, which cannot be switched as a power can.
    peaked
        Whether it is a function of temperature, where one row may hold all of a latent heat.
    """
    absurd, doubtful = np.zeros((2, values.size), bool)
    known = values[~np.isnan(values)] if np.isnan(values).any() else values
    levels = np.unique(known)
    if levels.size < 2 or _is_geometric(known):
        return Outliers(absurd, doubtful)
    few = max(_FEW[0], int(_FEW[1] * levels.size))
    if levels.size > 4 * few:
        starts = [(few, levels.size - 1 - few)]
    else:  # the half that is nearest to zero, since most codes are large; or else the middle half
        smaller = np.argsort(np.abs(levels), kind="stable")[: (levels.size + 1) // 2]
        starts = [(smaller.min(), smaller.max()), (levels.size // 4, 3 * levels.size // 4)]
    for start in starts:
        low, high = _widened(known, levels, *start, temperature, peaked)
        rest = levels[low : high + 1]
        # A few levels are the usual ones only if they fill most of the rows.
        usual = rest.size >= LEVELS or np.isin(known, rest).mean() > 0.5
        if usual and 0 < max(low, levels.size - 1 - high) <= few:
            break
    else:
        return Outliers(absurd, doubtful)
    doubt, certain = _limits(known, rest, temperature, peaked)
    below, above = levels[low] - values, values - levels[high]
    doubtful = (below > doubt[0]) | (above > doubt[1])
    absurd = (below > certain[0]) | (above > certain[1])
    # A code repeats its digits. Neighbouring rows that are far out and differ a little are a pulse.
    change = np.abs(np.diff(values))
    varies = doubtful[1:] & doubtful[:-1] & (change > 0) & (change < np.abs(values[1:]) / 2)
    if varies.any():
        pulse = doubtful & np.isin(np.sign(above), np.sign(above[1:][varies]))
        pulse &= np.abs(values) < _DOUBT * np.abs(values[1:][varies]).max()
        absurd &= ~pulse
        doubtful &= temperature | ~pulse
    return Outliers(absurd, doubtful & ~absurd)


def _is_geometric(values: Floats) -> bool:
    """Whether values grow or shrink by a like factor from row to row, as decades do."""
    if values.size < 3 or values.min() <= 0 or not is_sorted(values):
        return False
    steps = np.abs(np.diff(np.log(values)))
    return bool(steps.max() <= 2 * steps.min())


def _widened(
    known: Floats, levels: Floats, low: int, high: int, temperature: bool, peaked: bool
) -> tuple[int, int]:
    """The first and last of the sorted `levels` that small gaps connect with `low` to `high`."""
    gaps = np.diff(levels)
    while (low, high) != (0, levels.size - 1):
        doubt, _ = _limits(known, levels[low : high + 1], temperature, peaked)
        lower = np.flatnonzero(gaps[:low] > doubt[0]).max(initial=-1) + 1
        higher = high + np.flatnonzero(np.r_[gaps[high:] > doubt[1], True])[0]
        if (lower, higher) == (low, high):
            break
        if high - low + 1 < LEVELS:  # one at a time, since the limits narrow as levels are added
            downwards = lower < low and (higher == high or gaps[low - 1] < gaps[high])
            lower, higher = (low - 1, high) if downwards else (low, high + 1)
        low, high = lower, higher
    return low, high


def _limits(known: Floats, rest: Floats, temperature: bool, peaked: bool) -> tuple[Floats, Floats]:
    """How far (below, above) the sorted values `rest` one is doubtful, and how far it is absurd."""
    span, size = rest[-1] - rest[0], np.abs(rest[[0, -1]]).max()
    if rest.size < LEVELS:
        doubt, certain = _TYPED * size or np.inf, np.inf
        if temperature and rest.size > 2:
            doubt = min(doubt, max(_DEGREES, _DOUBT * span))
    else:
        kept = known[(known >= rest[0]) & (known <= rest[-1])]
        variation = min(span, 2 * np.abs(np.diff(kept)).max())
        doubt, certain = max(_DOUBT * variation, size / 2), _CERTAIN * max(span, size)
        if temperature:
            certain = min(certain, max(_DEGREES, 3 * span))
    limits = np.array([[doubt, doubt], [max(doubt, certain)] * 2])
    if peaked and not temperature:
        limits[:, int(rest.sum() > 0)] = _PEAK * size or np.inf, np.inf
    return limits[0], limits[1]
