"""The forcings' values in a kernel, which holds them all in one array.

Constants are set before the kernel starts, and it evaluates schedules itself. For a user's
functions it calls back into Python.
"""

import bisect
import ctypes
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import portable, portable_class
from fvhyst.conditions import SpaceTime
from fvhyst.errors import InputError
from fvhyst.parabolic.forcing import Forcing, Given
from fvhyst.parabolic.state import NeedsPython
from fvhyst.tables import Schedule
from fvhyst.tables._lookup import mark_after, mark_time, number_after, value_at

_LONGEST_WAIT = 0.2  # seconds in a user's functions, after which Ctrl-C and the bar get their turn

for _function in (value_at, mark_time, number_after, mark_after):
    portable(_function)


@portable
def _count_below(values: Floats, bound: float, or_equal: bool) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] < bound or (or_equal and values[middle] == bound):
            low = middle + 1
        else:
            high = middle
    return low


# numba knows no bisect, and its np.searchsorted is slow to compile.
extending.overload(bisect.bisect_left)(lambda a, x: lambda a, x: _count_below(a, x, False))
extending.overload(bisect.bisect_right)(lambda a, x: lambda a, x: _count_below(a, x, True))


@extending.intrinsic
def _call_back(typing_context: Any, address: Any, time: Any) -> Any:
    """Call the C function `double f(double)` at an address.

    numba takes a ctypes function as an argument too, but then needs far longer for each call.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(types.intp, types.float64), emit


class Sequences(NamedTuple):
    """Several arrays of times, one after the other."""

    starts: Ints  # of each, and the end of the last
    times: Floats
    periods: Floats

    @classmethod
    def of(cls, arrays: Sequence[Any], periods: Sequence[float]) -> "Sequences":
        """From the arrays, and the period of each."""
        starts = np.cumsum([0, *map(len, arrays)])
        return cls(starts, np.concatenate([np.empty(0), *arrays]), np.array(periods, float))


@portable_class
@dataclass
class PackedTimetable:
    """Stands in for a `Timetable`."""

    marks: Sequences

    def after(self, time: float) -> float:
        (starts, times, periods), first = self.marks, math.inf
        for k in range(len(periods)):
            own: Any = times[starts[k] : starts[k + 1]]
            first = min(first, mark_after(own, periods[k], time))
        return first


class PackedForcings(NamedTuple):
    """What a kernel needs to find the values at any time."""

    values: Floats
    knots: Sequences  # of the schedules
    knot_values: Floats
    schedules: Ints  # for each: its place in `values`, and whether it is stepwise
    callback: int  # the address of the function that sets the other values; or zero


@portable_class
@dataclass
class Sampler:
    """Keeps the values up to date."""

    forcings: PackedForcings
    time: float = math.nan

    def at(self, time: float) -> Floats:
        """All values at a time."""
        values, (starts, times, periods), knot_values, schedules, callback = self.forcings
        if time != self.time:
            for k in range(len(periods)):
                own = slice(starts[k], starts[k + 1])
                knots: Any = times[own], knot_values[own]
                stepwise = schedules[k, 1] != 0
                values[schedules[k, 0]] = value_at(knots[0], knots[1], periods[k], stepwise, time)
            if callback and _call_back(callback, time):  # type: ignore[call-arg]
                raise NeedsPython
            self.time = time
        return values


class ValueTable:
    """Gives each forcing and each constant its places in the array of values."""

    def __init__(self) -> None:
        self._places: dict[Given, slice] = {0.0: slice(0, 1)}
        self._size = 1
        self._extra: Mapping[str, Floats] | None = None
        self._deadline, self._interruption = math.inf, list[BaseException]()

    def places(self, given: Given, count: int) -> Ints:
        """Those of its values at `count` positions."""
        spatial = isinstance(given, Forcing) and isinstance(given.value, SpaceTime | np.ndarray)
        if given not in self._places:
            width = count if spatial else 1
            self._places[given] = slice(self._size, self._size + width)
            self._size += width
        return self._places[given].start + spatial * np.arange(count)

    def pack(self) -> PackedForcings:
        """The kernel's view, once all places have been given out."""
        self._values = values = np.zeros(self._size)
        self._steady: list[Forcing] = []
        self._of_python: list[Forcing] = []
        schedules: list[tuple[Schedule, int]] = []
        for given, place in self._places.items():
            if not isinstance(given, Forcing):
                values[place] = given
            elif isinstance(given.value, Schedule) and _passes_its_check(given, given.value):
                schedules.append((given.value, place.start))
            else:
                (self._of_python if _changes_in_time(given) else self._steady).append(given)
        self._callback: Callable[[float], float] | None = None
        if self._of_python:
            self._callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(self._sample)
        periods = [schedule.period or 0.0 for schedule, _ in schedules]
        return PackedForcings(
            values,
            Sequences.of([schedule._knots[0] for schedule, _ in schedules], periods),
            np.concatenate([np.empty(0), *(schedule._knots[1] for schedule, _ in schedules)]),
            np.array([(place, own.stepwise) for own, place in schedules], int).reshape(-1, 2),
            ctypes.cast(self._callback, ctypes.c_void_p).value or 0,  # type: ignore[arg-type]
        )

    def prepare(self, time: float, extra: Mapping[str, Floats]) -> None:
        """Before a kernel starts: take the relays and the inputs of its first state."""
        self._deadline = monotonic() + _LONGEST_WAIT
        if extra is not self._extra:
            for forcing in self._steady:
                self._values[self._places[forcing]] = forcing.at(time, extra)
            self._extra = extra

    def _sample(self, time: float) -> float:
        """Set the values that only Python knows. Returns whether the kernel should stop."""
        assert self._extra is not None
        try:
            for forcing in self._of_python:
                self._values[self._places[forcing]] = forcing.at(time, self._extra)
            return monotonic() > self._deadline
        except Exception:  # Python takes that step again, and raises it then
            return True
        except BaseException as interruption:  # ctypes would print it, and go on
            self._interruption.append(interruption)
            return True

    def raise_any_interruption(self) -> None:
        """After a kernel has ended: pass on a Ctrl-C that came within a user's function."""
        if self._interruption:
            raise self._interruption.pop()


def _changes_in_time(forcing: Forcing) -> bool:
    relay = forcing.relay
    sources = [forcing] if relay is None else [relay.on, relay.off]
    return any(source.depends_on_time for source in sources)


def _passes_its_check(forcing: Forcing, schedule: Schedule) -> bool:
    try:
        if forcing.check is not None:
            forcing.check(forcing.label, schedule.values, 0.0)
    except InputError:
        return False
    return True
