"""A value given at a list of times."""

import math
import os
import re
import warnings
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, number, positive
from fvhyst._dates import as_origin, elapsed, is_pandas, since_1970
from fvhyst.errors import InputError, Notice
from fvhyst.tables._lookup import ROUNDING, mark_time, number_after, value_at
from fvhyst.tables._units import temperature_scale
from fvhyst.tables.reading import two_columns
from fvhyst.tables.table import Table, in_si

_LOCAL_TIME = (
    " Sort the dates; or, if summer time ends there, give them their time zone, with "
    'series.tz_localize("Europe/Berlin", ambiguous="infer").'
)


class _Marks:
    """Distinct times that may repeat with a period, searched at a cost that ignores their count."""

    def __init__(self, times: Floats, period: float | None) -> None:
        self.times, self.period = array("d", times.tobytes()), period

    def between(self, start: float, end: float) -> Floats:
        if not (isinstance(start, float) and isinstance(end, float) and math.isfinite(end - start)):
            start, end = number("start", start), number("end", end)
        times, period = self.times, self.period
        if period is None or not times:
            return np.array(times[bisect_right(times, start) : bisect_right(times, end)])
        first, last = (number_after(times, period, float(time)) for time in (start, end))
        if last - first < 16:
            return np.array(sorted({mark_time(times, period, k) for k in range(first, last)}))
        cycles, within = np.divmod(np.arange(first, last), len(times))
        return np.unique(cycles * period + np.frombuffer(times)[within])


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """A function of time through given points. Adaptive steps land on its times.

    Before the first time and after the last it holds the nearest value, unless it repeats.
    At a jump it still has the earlier value, which is the one that acts during the implicit step
    that ends there.

    Parameters
    ----------
    times, values
        The points, in order of time. A repeated time is a jump. Durations and dates become
        seconds. A pandas Series, or a table of two columns, stands for both arguments.
    stepwise
        Hold each value until the next time, instead of interpolating linearly.
    period
        Repeat with this period. The last point leads to the first one of the next cycle.
    origin
        The date of t = 0. If the times are dates, it is the earliest of them by default.
    """

    times: Any
    values: Any = None
    _: KW_ONLY
    stepwise: bool = False
    period: float | None = None
    origin: Any = None
    # The standard library's arrays give plain floats, which makes one look-up several times faster.
    _knots: "tuple[array[float], array[float]]" = field(init=False)
    _corners: _Marks = field(init=False)
    _jumps: _Marks = field(init=False)
    _first_date: float | None = field(init=False)  # as in a table's `Context`

    def __post_init__(self) -> None:
        if self.values is None:
            times, values, origin, first_date = _points_of(self.times, self.origin)
        else:
            (times, origin), values = elapsed("times", self.times, self.origin), self.values
            first_date = None if origin is None else since_1970(origin)
        times, values = np.array(finite("times", times)), np.array(finite("values", values))
        if times.ndim != 1 or times.shape != values.shape or not times.size:
            raise InputError(
                "A schedule needs one value for each time, and at least one, but times has the "
                f"shape {times.shape} and values {values.shape}."
            )
        if times[0] > times[-1] and np.all(np.diff(times) <= 0):
            times, values = times[::-1], values[::-1]
        back = np.flatnonzero(np.diff(times) < 0)
        if back.size:
            raise InputError(
                f"The times of a schedule must be in order, but {times[back[0] + 1]:g} follows "
                f"{times[back[0]]:g} at index {back[0] + 1}."
                + ("" if origin is None else _LOCAL_TIME)
            )
        times.flags.writeable = values.flags.writeable = False
        end, last, period = times[-1], values[-1], self.period
        if period is not None:
            period = positive("period", period)
            if times[-1] - times[0] > period * (1 + ROUNDING):
                raise InputError(
                    f"period is {period:g}, but the schedule's times span {np.ptp(times):g}; they "
                    "must fit into one period."
                )
            end, last = max(times[0] + period, end), values[0]
        knots = np.append(times, end), np.append(values, last)
        corners, jumps = _corners_and_jumps(times, values, self.stepwise, period)
        for name, value in {
            "times": times,
            "values": values,
            "period": period,
            "_first_date": first_date if self.origin is None else None,
            "origin": origin,
            "_knots": tuple(array("d", part.tobytes()) for part in knots),
            "_corners": _Marks(corners, period),
            "_jumps": _Marks(jumps, period),
        }.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_csv(
        cls,
        source: str | os.PathLike[str] | Table,
        *,
        stepwise: bool = False,
        period: float | None = None,
        **options: Any,
    ) -> "Schedule":
        """A schedule from a file of times and values, or from two columns of `read_table`.

        Times become seconds if the header gives their unit, and `period` is then in seconds too.
        The values are taken as they are. `options`, such as `columns` and `gaps`, go to
        `read_table`.
        """
        return cls(two_columns(source, "time", **options), stepwise=stepwise, period=period)

    def __call__(self, time: Any) -> Any:
        """The value at a time, or at each of an array of times. With an `origin`, dates will do."""
        if isinstance(time, (float, int)) and math.isfinite(time):
            # Without NumPy, since a solver asks in every step.
            return value_at(*self._knots, self.period or 0.0, self.stepwise, float(time))
        if self.origin is not None:
            time = elapsed("time", time, self.origin)[0]
        time = finite("time", time)
        times, values = (np.frombuffer(part) for part in self._knots)
        slack = ROUNDING * np.abs(time)  # a sum of steps may overshoot a jump by rounding
        if self.period is not None:
            cycle = np.ceil((time - slack - times[0]) / self.period) - 1
            time = time - np.where(time == times[0], 0, cycle) * self.period
        after = np.searchsorted(times, time - slack)
        before, after = np.maximum(after - 1, 0), np.minimum(after, times.size - 1)
        result = values[before]
        if not self.stepwise:
            width = times[after] - times[before]
            share = np.clip((time - times[before]) / np.where(width > 0, width, np.inf), 0, 1)
            result = np.where(share == 1, values[after], result + share * (values[after] - result))
        return result if np.ndim(result) else float(result)

    def breakpoints(self, start: float, end: float) -> Floats:
        """The schedule's times in (start, end], in order, through all cycles."""
        return self._corners.between(start, end)

    def jumps(self, start: float, end: float) -> Floats:
        """Those of the `breakpoints` in (start, end] at which the value is discontinuous."""
        return self._jumps.between(start, end)

    def __repr__(self) -> str:
        kind = "stepwise" if self.stepwise else "linear"
        repeats = "" if self.period is None else f", period {self.period:g}"
        span = f"from t = {self.times[0]:g} to {self.times[-1]:g}"
        return f"<Schedule: {self.times.size} points {span}, {kind}{repeats}>"


def as_schedule(value: Any) -> Any:
    """The schedule of a pandas Series or DataFrame. Any other value is returned as it is."""
    return Schedule(value) if is_pandas(value, "Series", "DataFrame") else value


def doubt_first_dates(schedules: Sequence[Schedule]) -> None:
    """Give notice if the schedules of one problem count from different first dates."""
    dated = [(s._first_date, s.period) for s in schedules if s._first_date is not None]
    for (one, one_period), (other, other_period) in combinations(dated, 2):
        # A shift by whole periods changes nothing.
        periods = [period for period in (one_period, other_period) if period]
        if one != other and all(math.remainder(one - other, period) for period in periods):
            early, late = (np.datetime64(round(date), "s") for date in sorted((one, other)))
            warnings.warn(
                f"One schedule has t = 0 at its first date, {early}, and another at {late}. To "
                "put them on one clock, give each the same origin=.",
                Notice,
                stacklevel=2,
            )
            return


def _points_of(source: Any, origin: Any) -> tuple[Floats, Floats, Any, float | None]:
    """The seconds, values, origin and `first_date` of a table, a Series or a DataFrame."""
    if not (isinstance(source, Table) or is_pandas(source, "Series", "DataFrame")):
        raise InputError(
            "A schedule takes times and values, a pandas Series or a table of two columns, not "
            f"only {source!r:.60}. For a file, use fh.Schedule.from_csv(path), and for a "
            "DataArray its to_series()."
        )
    table = two_columns(source, "time")
    times, own = in_si(table, 0, "time"), table._context.origin
    _check_file(table, times)
    if origin is None:
        return times, table[1], own, table._context.first_date
    if own is not None:
        times = times + elapsed("The first date", own, origin)[0]
    elif table._context.dated:
        raise InputError("origin must go to the read_table that made this table.")
    return times, table[1], as_origin(origin), None


def _corners_and_jumps(
    times: Floats, values: Floats, stepwise: bool, period: float | None
) -> tuple[Floats, Floats]:
    """The distinct times of one cycle, and those with different limits from left and right."""
    count = times.size
    if period is not None:  # a point that closes the cycle is the first of the next
        count = int(np.searchsorted(times - times[0], period * (1 - ROUNDING)))
    first = np.flatnonzero(np.r_[True, np.diff(times[:count]) > 0])
    right = values[np.r_[first[1:], count] - 1]
    left = np.roll(right, 1) if stepwise else values[first]
    if period is None:
        left[0] = values[0]
    elif not stepwise and count < times.size:
        left[0] = values[count]
    return times[first], times[first[np.abs(right - left) > ROUNDING * np.abs(values).max()]]


def _check_file(table: Table, times: Floats) -> None:
    """Speak up where the columns of a file may not mean what they are taken for."""
    name, path = table.names[0], table.path
    if re.match("(?i)date|.*datum", name) and not table.units[0]:
        raise InputError(
            f"The column {name!r} of {path} holds plain numbers, which may be a spreadsheet's "
            "count of days. Write dates as 2024-01-31 12:00, or add a unit such as [d] to the "
            "header."
        )
    if 0 in table._context.dated and np.any((times[2:] == times[1:-1]) & (times[2:] == times[:-2])):
        raise InputError(
            f"The column {name or 0!r} of {path} has the same date in three rows or more. If the "
            'time of day has a column of its own, name it "time" and put it beside the date.'
        )
    if not table.units[0] and times.min() > max(2e4, 10 * np.ptp(times)):
        warnings.warn(
            f"The times in {path} start at {times.min():.12g} and have no unit, so they are taken "
            "as seconds of the run. If they are a spreadsheet's days or Unix time, subtract the "
            'start and convert them; if not, use fh.read_table(..., units=["s", None]).',
            Notice,
            stacklevel=6,
        )
    unit = table.units[1]
    if temperature_scale(unit) == "Fahrenheit" or re.match(r"[kMmµμ][WJ]|(?i:btu)|Wh", unit):
        warnings.warn(
            f"The values in {path} are in {unit}, and are not converted. If the rest of the "
            "problem is in other units, make a new Schedule of this one's times and values.",
            Notice,
            stacklevel=6,
        )
