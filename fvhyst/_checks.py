"""Array types and the checks on numbers that every part of the package shares."""

import math
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fvhyst._dates import without_durations
from fvhyst.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def number(name: str, value: Any) -> float:
    """`value` as a finite float. A duration becomes seconds."""
    if type(value) is float and math.isfinite(value):
        return value
    value = without_durations(name, value)
    try:
        if isinstance(value, str | bytes) or np.ndim(value) or np.iscomplexobj(value):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {_spelt(result)}.")
    return result


def positive(name: str, value: Any, *, zero: bool = False) -> float:
    """`value` as a finite float above zero; `zero=True` lets zero pass."""
    result = number(name, value)
    if result < 0 or (result == 0 and not zero):
        wanted = "must not be negative" if zero else "must be positive"
        raise InputError(f"{name} {wanted}, but it is {result:g}.")
    return result


def relative(name: str, value: Any) -> float:
    """`value` as a relative tolerance: above zero and below one."""
    result = positive(name, value)
    if result >= 1:
        raise InputError(f"{name} is relative and must be below 1, but it is {result:g}.")
    return result


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an integer from `least` to `most`."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(
            f"{name} must be a whole number from {least} to {most}, not {value!r:.60}."
        )
    return int(value)


def finite(name: str, values: Any, positions: Floats | None = None) -> Floats:
    """`values` as an array of finite floats. Durations become seconds.

    `positions` has one row for each value, for the message.
    """
    values = without_durations(name, values)
    try:
        if isinstance(values, str | bytes) or values is None or np.iscomplexobj(values):
            raise TypeError
        result = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, not {values!r:.60}.") from None
    bad = np.flatnonzero(~np.isfinite(result))
    if bad.size:
        where = f" at index {bad[0]}" if result.ndim else ""
        if positions is not None and result.shape == positions.shape[:1]:
            where = f" at {point(positions[bad[0]])}"
        raise InputError(
            f"{name} is {_spelt(result.flat[bad[0]])}{where}; every value must be finite."
        )
    return result


def as_path(name: str, value: Any) -> Path:
    """`value` as a path, with `~` expanded."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{name} must be the name of a file, not {value!r:.60}.")
    return Path(os.path.expanduser(value))


def summed(index: Ints, values: Floats, size: int) -> Floats:
    """For each number below `size`, the sum of the values that have it as their index."""
    return np.asarray(np.bincount(index, values, size), float)


def point(position: Floats) -> str:
    """A position as a message shows it."""
    return ", ".join(f"{a} = {c:.6g}" for a, c in zip("xyz", np.atleast_1d(position), strict=False))


def _spelt(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)
