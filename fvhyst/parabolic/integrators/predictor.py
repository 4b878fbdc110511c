"""A first guess for each stage, extrapolated from the steps before by Newton's polynomial:

    T(t) = T[t_0] + T[t_0, t_1] (t - t_0) + T[t_0, t_1, t_2] (t - t_0) (t - t_1) + ...

The series is cut where its terms cease to shrink.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel, portable, portable_class
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex import kernels
from fvhyst.parabolic.integrators.arrays import Arrays
from fvhyst.parabolic.state import StepState

_HIGHEST_ORDER = 3
_SHRINKS = 0.9  # a term is used if it is at most this share of the one before
_SMALL_DEFECT = 0.2  # of a stage's change; a larger miss says nothing of the next stage's


class Trend(NamedTuple):
    """The divided differences of the temperature."""

    table: Floats  # a row for each order
    times: Floats  # of the last steps, the latest first; NaN for those that are still to come
    sizes: Floats  # the absolute sum of each row but the first
    # By how much the last first stage of a second-order step missed its guess, over dt^2. That
    # stage is of first order, and the next will miss the solution in much the same way.
    defect: Floats

    @classmethod
    def of_size(cls, unknowns: int) -> "Trend":
        """Room for one."""
        rows = _HIGHEST_ORDER + 1
        return cls(
            np.zeros((rows, unknowns)), np.zeros(rows), np.zeros(rows - 1), np.zeros(unknowns)
        )


@portable
def copy_trend(out: Trend, trend: Trend) -> None:
    """Copy all of it into the arrays of another."""
    kernels.copy_table(out.table, trend.table)
    kernels.copy(out.times, trend.times)
    kernels.copy(out.sizes, trend.sizes)
    kernels.copy(out.defect, trend.defect)


@portable_class
@dataclass
class Predictor:
    """Follows the states that it is told to `keep`. Asked about any other, it starts afresh.

    So a step that is dropped needs no word to it. If it `follows` any state, that is the one whose
    temperature is the very array `latest`.
    """

    trend: Trend
    comm: Communicator
    arrays: Arrays
    latest: Floats
    follows: bool

    def forget(self) -> None:
        """Start afresh with the next guess, since the steps so far say nothing of the next."""
        self.follows = False

    def leads_to(self, state: StepState) -> bool:
        """Whether the trend ends at this state."""
        is_latest = state.temperature is self.latest and state.time == self.trend.times[0]
        return self.follows and bool(is_latest)

    def _start_at(self, state: StepState) -> None:
        self.trend.times[:] = np.nan
        self.trend.defect[:] = 0.0
        self.keep(state)

    def keep(self, state: StepState) -> None:
        """Note that the run goes on from the end of the step that was last guessed at."""
        trend, self.follows = self.trend, False
        for k in range(_HIGHEST_ORDER, 0, -1):
            trend.times[k] = trend.times[k - 1]
        trend.times[0] = state.time
        sizes = self.comm.sum_rows(extend, len(trend.defect), (trend, state.temperature))
        trend.sizes[0], trend.sizes[1], trend.sizes[2] = sizes
        self.kept(state)

    def kept(self, state: StepState) -> None:
        """Note that the trend now leads to this state."""
        self.latest, self.follows = state.temperature, True

    def copy(self) -> "Predictor":
        """One that later steps of this one do not change."""
        return replace(self, trend=Trend._make(array.copy() for array in self.trend))

    def guess(self, start: StepState, time: float) -> Floats:
        """The expected temperature at a time."""
        if not self.leads_to(start):
            self._start_at(start)
        expected = self.arrays.copy(start.temperature)
        self.comm.sum_rows(extrapolate, len(self.trend.defect), (self.trend, float(time), expected))
        return expected

    def guess_first_stage(self, expected: Floats, dt: float) -> Floats:
        """The guess for a first stage of this length, where the solution is `expected`."""
        guess, defect = self.arrays.copy(expected), self.trend.defect
        kernels.combine(guess[: len(defect)], expected, dt * dt, defect)
        return guess

    def note_first_stage(self, start: Floats, expected: Floats, found: Floats, dt: float) -> None:
        """Learn from the temperature that such a stage has found."""
        defect = self.trend.defect
        missed, change = self.comm.sum(*_distances(len(defect), found, expected, start))
        _set_defect(
            defect, found, expected, 1 / (dt * dt) if missed < _SMALL_DEFECT * change else 0.0
        )


@kernel
def _distances(count: int, values: Floats, first: Floats, second: Floats) -> tuple[float, float]:
    to_first, to_second = 0.0, 0.0
    for i in range(count):
        to_first += abs(values[i] - first[i])
        to_second += abs(values[i] - second[i])
    return to_first, to_second


@kernel
def _set_defect(defect: Floats, found: Floats, expected: Floats, weight: float) -> None:
    for i in range(len(defect)):
        defect[i] = weight * (found[i] - expected[i])


@kernel
def extend(start: int, stop: int, trend: Trend, new: Floats) -> tuple[float, float, float]:
    """Enter the temperature at the latest time. Returns these rows' part of the `sizes`."""
    table, times, order = trend.table, trend.times, 0
    for k in range(_HIGHEST_ORDER):
        order += times[k + 1] < np.inf
    first, second, third = 0.0, 0.0, 0.0
    for i in range(start, stop):
        value = new[i]
        for k in range(order):
            table[k, i], value = value, (value - table[k, i]) / (times[0] - times[k + 1])
            first += abs(value) if k == 0 else 0.0
            second += abs(value) if k == 1 else 0.0
            third += abs(value) if k == 2 else 0.0
        table[order, i] = value
    return first, second, third


@kernel
def extrapolate(start: int, stop: int, trend: Trend, time: float, out: Floats) -> None:
    """Add the expected change from the latest time to this one."""
    table, times, sizes, _ = trend
    weight, last, order = 1.0, np.inf, 0
    while order < _HIGHEST_ORDER and times[order + 1] < np.inf:
        weight *= time - times[order]
        if not weight * sizes[order] <= _SHRINKS * last:
            order -= 1  # this term is the error of the last, which is thus useless too
            break
        last, order = weight * sizes[order], order + 1
    weight = 1.0
    for k in range(order):
        weight *= time - times[k]
        for i in range(start, stop):
            out[i] += weight * table[k + 1, i]
