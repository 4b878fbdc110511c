"""Dates and durations of Python, NumPy and pandas as seconds. pandas is never imported here."""

import datetime
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fvhyst.errors import InputError

_SECOND = np.timedelta64(1, "s")
_DURATIONS = (np.timedelta64, datetime.timedelta)  # pandas's Timedelta is a timedelta
_DATES = (np.datetime64, datetime.date)  # and its Timestamp is a date


class Dates(NamedTuple):
    """An array of datetime64, which is in UTC if the dates were `zoned`."""

    moments: NDArray[np.datetime64]
    zoned: bool


def is_pandas(value: Any, *classes: str) -> bool:
    """Whether `value` is of one of these classes of pandas, such as "Series"."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, c) for c in classes))


def has_numeric_index(series: Any) -> bool:
    """Whether a Series is indexed by numbers that do more than count its rows."""
    index = series.index
    return index.dtype.kind in "iuf" and not np.array_equal(index, np.arange(len(index)))


def without_durations(name: str, values: Any) -> Any:
    """`values`, a scalar or an array, with each duration in seconds and NaT as NaN.

    A date is refused, since nothing here says when t = 0 is. Anything else is returned as it is.
    """
    array = _as_array(values)
    if array.dtype.kind not in "mMO":
        return values
    if dates_in(name, values) is not None:
        raise InputError(
            f"{name} is given as a date, but a run counts seconds from t = 0. Subtract the date of "
            "t = 0, such as schedule.origin, and give the duration that is left."
        )
    if isinstance(values, list | tuple):  # NumPy would give a plain number its neighbour's unit
        return [without_durations(name, value) for value in values]
    if array.dtype.kind == "m":
        return _seconds(name, array)
    if not any(isinstance(value, _DURATIONS) or _is_missing(value) for value in array.flat):
        return values
    return np.array([_one_duration(name, value) for value in array.flat]).reshape(array.shape)


def _as_array(values: Any) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except (TypeError, ValueError):  # ragged, which the caller's check of the numbers reports
        return np.empty(0)


def _one_duration(name: str, value: Any) -> Any:
    if _is_missing(value):
        return np.nan
    if isinstance(value, np.timedelta64):
        return _seconds(name, np.asarray(value))
    return value / datetime.timedelta(seconds=1) if isinstance(value, _DURATIONS) else value


def _is_missing(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NaT or value is pandas.NA)


def _seconds(name: str, durations: NDArray[Any]) -> Any:
    if np.datetime_data(durations.dtype)[0] in ("Y", "M"):
        raise InputError(f"{name} is in months or years, which have no fixed length. Use days.")
    return durations / _SECOND


def dates_in(name: str, values: Any) -> Dates | None:
    """`values` as dates, or None if they are something else. A period counts by its start."""
    dtype = getattr(values, "dtype", None)
    if is_pandas(dtype, "DatetimeTZDtype"):
        return Dates(np.asarray(values, dtype.base), True)  # type: ignore[union-attr]
    array = _as_array(values)
    if array.dtype.kind == "M":
        return Dates(array.astype(np.promote_types(array.dtype, "M8[s]")), False)
    if array.dtype.kind != "O":
        return None
    given = [value.start_time if is_pandas(value, "Period") else value for value in array.flat]
    known = [value for value in given if not _is_missing(value)]
    if not known or not all(isinstance(value, _DATES) for value in known):
        return None
    zoned = {getattr(value, "tzinfo", None) is not None for value in known}
    if len(zoned) > 1:
        raise InputError(f"{name} has dates with a time zone and dates without. Give all one.")
    return Dates(np.array([_moment(value) for value in given]).reshape(array.shape), zoned.pop())


def _moment(date: Any) -> np.datetime64:
    if _is_missing(date):
        return np.datetime64("NaT", "us")
    if getattr(date, "tzinfo", None) is not None:
        date = date.astimezone(datetime.UTC).replace(tzinfo=None)
    if is_pandas(date, "Timestamp"):
        return date.to_datetime64()  # with its nanoseconds
    return date if isinstance(date, np.datetime64) else np.datetime64(date, "us")


def as_origin(origin: Any) -> Any:
    """The checked keyword `origin`: one date. Text is read as ISO 8601."""
    try:
        date = datetime.datetime.fromisoformat(origin) if isinstance(origin, str) else origin
    except ValueError:
        date = None
    if not isinstance(date, _DATES) or np.isnat(_moment(date)):
        raise InputError(f'origin must be a date like "2024-01-31 12:00", not {origin!r:.60}.')
    return date


def since_1970(date: Any) -> float:
    """The seconds of one date; in UTC if it has a time zone."""
    return float((_moment(date) - np.datetime64(0, "s")) / _SECOND)


def earliest(values: Any, dates: Dates) -> Any:
    """The earliest of `values`, with its type and time zone. `dates` is `dates_in` of them."""
    known = np.flatnonzero(~np.isnat(dates.moments))
    if not known.size:
        raise InputError("Every date is missing (NaT).")
    first = known[dates.moments.flat[known].argmin()]
    if is_pandas(values, "Series", "Index"):
        date = values.array[first]
    else:
        date = np.asarray(values).flat[first]
    return date.start_time if is_pandas(date, "Period") else date


def seconds_since(name: str, dates: Dates, origin: Any) -> NDArray[np.float64]:
    """The seconds that pass from the date `origin` to each of `dates`."""
    origin = as_origin(origin)
    if dates.zoned != (getattr(origin, "tzinfo", None) is not None):
        which = "has a time zone, but the origin {} has none"
        if not dates.zoned:
            which = "has no time zone, but the origin {} has one"
        raise InputError(
            f"{name} {which.format(origin)}. Give both one, as "
            '"2024-01-31 12:00+01:00" and series.tz_localize("Europe/Berlin") do, or neither.'
        )
    return (dates.moments - _moment(origin)) / _SECOND


def elapsed(name: str, times: Any, origin: Any = None) -> tuple[Any, Any]:
    """Numbers, durations or dates as seconds, and the date of t = 0 if that is known.

    Dates count from `origin`, and by default from the earliest of them.
    """
    origin = None if origin is None else as_origin(origin)
    dates = dates_in(name, times)
    if dates is None:
        return without_durations(name, times), origin
    origin = earliest(times, dates) if origin is None else origin
    return seconds_since(name, dates, origin), origin
