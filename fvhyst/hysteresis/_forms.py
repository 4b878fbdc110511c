"""From each form in which a user may give a curve to its polyline."""

import numbers
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from fvhyst._checks import Floats, finite, number
from fvhyst._functions import Function, bisect, domain, evaluate
from fvhyst.errors import InputError, Notice
from fvhyst.hysteresis.curves import COLDEST, TOLERANCE, Curve, with_residual
from fvhyst.tables import Table
from fvhyst.tables._units import temperature_scale
from fvhyst.tables.reading import is_table, two_columns
from fvhyst.tables.table import in_si

NOISE = 0.02
"""How far measured fractions may fall back, or miss 0 and 1, and still be mended."""

_ENDLESS = 1e-12  # a function that stays above this fraction has a tail or a residual
_JITTER = 0.005  # of its range, a measured temperature may step back


def is_plain(value: Any) -> bool:
    """Whether `value` is a threshold or a range, and so not a measurement."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    ends = value if isinstance(value, tuple | list) and len(value) == 2 else [value]
    return all(isinstance(end, numbers.Number) for end in ends)


def as_curve(name: str, value: Any) -> Curve:
    """The polyline of a threshold, a range, a table or a function."""
    if isinstance(value, Curve):
        return value
    if callable(value):
        return _from_function(name, value)
    if not is_plain(value):
        return from_fractions(name, *_fraction_table(name, value), residual=True)
    low, high = (number(name, end) for end in np.broadcast_to(value, 2))
    if low > high:
        raise InputError(
            f"The range {name}=({low:g}, {high:g}) runs backwards; give the lower temperature "
            "first, for freezing too."
        )
    return Curve(np.array([low, high]), np.array([0.0, 1.0]))


def load_pair(heating: Any, cooling: Any) -> tuple[Any, Any]:
    """Read whichever of the two is a file, and check that their temperature scales agree."""
    heating, cooling = (
        two_columns(v, "temperature") if is_table(v) else v for v in (heating, cooling)
    )
    check_scales([(v.path, v.units[0]) for v in (heating, cooling) if isinstance(v, Table)])
    return heating, cooling


def check_scales(units: list[tuple[Path | str, str]]) -> None:
    """Refuse files whose temperatures are not all in Celsius or all in kelvin."""
    scales = {scale: path for path, unit in units if (scale := temperature_scale(unit))}
    if len(scales) > 1 or set(scales) - {"Celsius", "kelvin"}:
        found = " and ".join(f"{path} is in {scale}" for scale, path in scales.items())
        raise InputError(
            f"{found}. Temperatures are not converted: give all in Celsius or all in kelvin."
        )


def columns(name: str, value: Any, quantity: str) -> tuple[Floats, Floats]:
    """The temperatures and values of a table, given as two columns or as rows."""
    if isinstance(value, Table):
        if value[0].size < 2:
            raise InputError(f"{value.path} has only one row of numbers; {name} needs a table.")
        values = value[1] if quantity == "liquid fraction" else in_si(value, 1, quantity)
        return finite(name, value[0]), finite(name, values)
    wanted = f"a table is (temperatures, values) or rows of (temperature, {quantity})"
    if isinstance(value, tuple | list) and len(value) == 2:
        first, second = (finite(name, part) for part in value)
        if first.shape != second.shape:
            raise InputError(
                f"{name} has {first.size} temperatures but {second.size} values; {wanted}."
            )
    table = finite(name, value)
    if table.ndim != 2 or min(table.shape) != 2:
        raise InputError(f"{name} has the shape {table.shape}, but {wanted}, two or more.")
    first, second = table if len(table) == 2 else table.T
    return first, second


def ascending(name: str, temperatures: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A table in order of rising temperature. It may come in either order, but not in both."""
    if (temperatures[0], values[0]) > (temperatures[-1], values[-1]):
        temperatures, values = temperatures[::-1], values[::-1]
    behind = np.maximum.accumulate(temperatures) - temperatures
    back = np.flatnonzero(behind > _JITTER * np.ptp(temperatures)) - 1
    if back.size:
        raise InputError(
            f"The temperatures of {name} are out of order between {temperatures[back[0]]:g} and "
            f"{temperatures[back[0] + 1]:g}. They must rise throughout or fall throughout; give "
            "heating and cooling as two tables, or a raw DSC run to Material.from_dsc."
        )
    order = np.argsort(temperatures, kind="stable")
    return temperatures[order], values[order]


def _fraction_table(name: str, value: Any) -> tuple[Floats, Floats]:
    first, second = columns(name, value, "liquid fraction")
    if first.size == 2 and not isinstance(value, Table):
        # Two by two is either two columns or two rows; the fractions, 0 and 1, tell which.
        rows = np.array([first, second]).T
        if np.array_equal(np.sort(rows[1]), [0, 1]):
            if first[0] < first[1] and NOISE < second[0] < 1:
                warnings.warn(
                    f"{name} is read as two rows, so as the range from {first[0]:g} to "
                    f"{second[0]:g}. If {second[0]:g} is a fraction that never freezes, give a "
                    "table of three points; if not, give (low, high).",
                    Notice,
                    stacklevel=5,
                )
            return rows[0], rows[1]
        if not np.array_equal(np.sort(second), [0, 1]):
            raise InputError(
                f"{name} is a table of two by two numbers in which neither the second row nor the "
                "second column holds the fractions 0 and 1, so it is ambiguous. For a linear "
                "range give (low, high)."
            )
    return first, second


def from_fractions(
    name: str,
    temperatures: Floats,
    fractions: Floats,
    rounding: float = 0.0,
    residual: bool = False,
) -> Curve:
    """The polyline through measured points. Noise is mended with a notice.

    `rounding` is how much further the fractions may fall back because their source was rounded.
    With `residual` they may start above 0, and that much never freezes.
    """
    t, f = ascending(name, temperatures, fractions)
    residual = residual and NOISE < f[0] < 1 - 2 * NOISE
    if (abs(f[0]) > NOISE and not residual) or abs(f[-1] - 1) > NOISE:
        hint = "Extend the table over the whole transition, with temperatures first."
        if f[0] > f[-1]:
            hint = "If this is the solid fraction, give 1 minus it."
        elif abs(f[-1] - 100) <= 100 * NOISE:
            hint = "Divide percentages by 100, or put [%] in the file's header."
        raise InputError(
            f"The liquid fraction of {name} must rise from 0 to 1, but it runs from {f[0]:g} at "
            f"temperature {t[0]:g} to {f[-1]:g} at {t[-1]:g}. {hint}"
        )
    drop = np.maximum.accumulate(f) - f
    if drop.max() > NOISE + rounding:
        raise InputError(
            f"The liquid fraction of {name} falls by {drop.max():.3g} on the way to temperature "
            f"{t[drop.argmax()]:g}; it must not fall as the temperature rises."
        )
    mended = np.clip(isotonic_regression(f).x if drop.any() else f, 0, 1)
    start = 0.0 if residual else mended[0]
    mended = (mended - start) / (mended[-1] - start)
    change = np.abs(mended - f)
    if change.max() > TOLERANCE:
        warnings.warn(
            f"The liquid fraction of {name} was changed by up to {change.max():.3g} (at "
            f"temperature {t[change.argmax()]:g}), so that it runs from {mended[0]:.3g} "
            "to 1 and never falls.",
            Notice,
            stacklevel=5,
        )
    if not residual:
        return Curve(t, mended)
    if np.interp(t[0] + 0.1 * np.ptp(t), t, mended) - mended[0] > 0.05 * (1 - mended[0]):
        warnings.warn(
            f"The liquid fraction of {name} is {mended[0]:.3g} and still falling at {t[0]:g}, "
            "where its table ends. That much is taken never to freeze; if it does, extend the "
            "table.",
            Notice,
            stacklevel=5,
        )
    return with_residual(t, mended)


def _from_function(name: str, function: Function) -> Curve:
    def fraction(temperatures: Floats) -> Floats:
        return evaluate(name, function, temperatures)

    def crossings(levels: Floats) -> tuple[Floats, Floats]:
        i = np.clip(np.searchsorted(np.maximum.accumulate(f), levels, "right"), 1, t.size - 1)
        return bisect(lambda middle: fraction(middle) > levels, t[i - 1], t[i])

    t, f = domain(name, function, np.sinh(np.linspace(-14, 14, 4001)), "temperature")
    _check_function(name, t, f)
    tail = TOLERANCE / 2
    if f[0] > 1 - NOISE or f[-1] < 1 - tail:
        raise InputError(
            f"The function {name} must rise from 0 to 1, but it runs from {f[0]:.6g} at "
            f"temperature {t[0]:.6g} to {f[-1]:.6g} at {t[-1]:.6g}."
        )
    below, above = crossings(np.array([0, tail, 1 - tail, np.nextafter(1, 0)]))
    # A function that does reach 0 or 1 nearby keeps its own ends; a long tail is cut.
    margin = 0.1 * (above[2] - below[1])
    low = below[0] if below[1] - below[0] <= margin else below[1]
    high = above[3] if above[3] - above[2] <= margin else above[2]
    left = 0.0
    if f[0] > _ENDLESS:
        half, most = crossings(f[0] + (1 - f[0]) * np.array([0.5, 0.9]))[0]
        cold = max(min(COLDEST, half - 50 * (most - half)), t[0])
        if (value := fraction(np.array([cold]))[0]) > tail:
            low, left = cold, value
            high = above[3] if above[3] - above[2] <= most - half else above[2]
    t = np.r_[np.linspace(low, high, 4097), *crossings(np.arange(1, 4096) / 4096)]
    t = np.unique(np.clip(t, low, high))
    for _ in range(64):
        f, middle = fraction(t), (t[1:] + t[:-1]) / 2
        _check_function(name, t, f)
        coarse = np.abs(fraction(middle) - (f[1:] + f[:-1]) / 2) > TOLERANCE / 16
        coarse &= (t[:-1] < middle) & (middle < t[1:])
        if not coarse.any():
            break
        t = np.union1d(t, middle[coarse])
    f = np.maximum.accumulate(np.clip(fraction(t), 0, 1))
    f[[0, -1]] = f[0] if left else 0, 1
    t, f = simplify(t, f, 0.4 * TOLERANCE, 0.85 * TOLERANCE)
    for i in np.flatnonzero(np.nextafter(t[:-1], np.inf) >= t[1:]):
        t[i : i + 2] = min(t[i : i + 2].tolist(), key=lambda end: len(repr(end))) + 0.0  # a jump
    return with_residual(t, f) if left else Curve(t, f)


def _check_function(name: str, t: Floats, f: Floats) -> None:
    outside = np.flatnonzero(np.abs(f - 0.5) > 0.5 + TOLERANCE / 8)
    if outside.size:
        i = outside[np.abs(f[outside] - 0.5).argmin()]
        raise InputError(
            f"The function {name} is {f[i]:.6g} at temperature {t[i]:.6g}, but a liquid fraction "
            "lies in [0, 1] at every temperature. Clip it, or give a table."
        )
    falls = np.flatnonzero(np.maximum.accumulate(f) - f > TOLERANCE / 8)
    if falls.size:
        raise InputError(
            f"The function {name} falls near temperature {t[falls[0]]:.6g}; the liquid fraction "
            "must not fall as the temperature rises."
        )


def simplify(t: Floats, f: Floats, at_ends: float, inside: float) -> tuple[Floats, Floats]:
    """Douglas and Peucker's thinning of a polyline, with the error measured in the fraction."""
    keep, spans = [0, t.size - 1], [(0, t.size - 1)]
    while spans:
        a, b = spans.pop()
        if t[a] == t[b]:
            continue
        error = np.abs(f[a] + (t[a:b] - t[a]) / (t[b] - t[a]) * (f[b] - f[a]) - f[a:b])
        if error.max() > (at_ends if a == 0 or b == t.size - 1 else inside):
            worst = a + int(error.argmax())
            keep.append(worst)
            spans += [(a, worst), (worst, b)]
    return t[sorted(keep)], f[sorted(keep)]
