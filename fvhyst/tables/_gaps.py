"""Values that a logger did not record: finding them, and filling them."""

import numpy as np

from fvhyst._checks import Bools, Floats
from fvhyst.errors import InputError
from fvhyst.tables._times import is_sorted
from fvhyst.tables._units import is_about, temperature_scale

CHOICES = ("refuse", "fill", "keep")

_LOW = (-99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999)
_DOUBTFUL = (-99.99, -99.9, -99, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_ABSOLUTE_ZERO = {"Celsius": -273.15, "kelvin": -273.15, "Fahrenheit": -459.67}  # K may be a rise


def check_choice(gaps: str, choices: tuple[str, ...] = CHOICES) -> None:
    if not isinstance(gaps, str) or gaps not in choices:
        raise InputError(f"gaps must be one of {', '.join(map(repr, choices))}, not {gaps!r}.")


def coded(values: Floats, name: str, unit: str) -> Bools:
    """Where a column holds one of the usual codes, and its other values are too far to be kin."""
    found = values < _ABSOLUTE_ZERO.get(temperature_scale(unit) or "", -np.inf)
    codes = (*_LOW, *_DOUBTFUL, *([999] if is_about("temperature", name, unit) else []))
    suspect = found | np.isin(values, codes)
    if not suspect.any():
        return found
    others = np.unique(values[~suspect & ~np.isnan(values)])
    if not others.size:
        return found | np.isin(values, _LOW)
    span = others[-1] - others[0]
    for code in np.unique(values[suspect]):
        apart = max(others[0] - code, code - others[-1])
        if code in _LOW:
            usual = min(span / 2, 10 * span / others.size)
            # Inside the range of a heat flow, a code still stands out from the rows beside it.
            if apart > usual or (code < -5000 and _spikes(values, code)):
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


def filled(values: Floats, axis: Floats | None) -> Floats:
    """Straight lines across the gaps, along `axis` or else the rows. The ends hold their values."""
    if axis is None or not is_sorted(axis):
        axis = np.arange(values.size, dtype=float)
    axis, known = (axis if axis[0] <= axis[-1] else -axis), ~np.isnan(values)
    return np.where(known, values, np.interp(axis, axis[known], values[known]))
