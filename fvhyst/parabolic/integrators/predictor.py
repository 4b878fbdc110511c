"""A first guess for each stage, extrapolated from the steps before by Newton's polynomial:

    T(t) = T[t_0] + T[t_0, t_1] (t - t_0) + T[t_0, t_1, t_2] (t - t_0) (t - t_1) + ...

The series is cut where its terms cease to shrink.
"""

import copy
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel, over_rows, portable
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.state import StepState

_HIGHEST_ORDER = 3
_SHRINKS = 0.9  # a term is used if it is at most this share of the one before
_SMALL_DEFECT = 0.2  # of a stage's change; a larger miss says nothing of the next stage's


class Trend(NamedTuple):
    """The divided differences of the temperature."""

    table: Floats  # a row for each order
    times: Floats  # of the last steps, the latest first; NaN for those that are still to come
    sizes: Floats  # the absolute sum of each row but the first


class Predictor:
    """Follows the states that it is told to `keep`. Asked about any other, it starts afresh.

    So a step that is dropped needs no word to it.

    Attributes
    ----------
    defect
        By how much the last first stage of a second-order step missed its guess, over dt^2. That
        stage is of first order, and the next will miss the solution in much the same way.
    """

    def __init__(self, unknowns: int, comm: Communicator) -> None:
        self._comm, self._n = comm, unknowns
        self._trend = Trend(np.empty((0, 0)), np.empty(0), np.empty(0))
        self.forget()

    def forget(self) -> None:
        """Start afresh with the next guess, since the steps so far say nothing of the next."""
        self._latest: Floats | None = None
        self.defect: Floats | float = 0.0

    def trend_at(self, state: StepState) -> Trend:
        """The trend that leads to this state."""
        if state.temperature is not self._latest or state.time != self._trend.times[0]:
            self.forget()
            rows = _HIGHEST_ORDER + 1
            self._trend = Trend(
                np.zeros((rows, self._n)), np.full(rows, np.nan), np.zeros(rows - 1)
            )
            self.keep(state)
        return self._trend

    def keep(self, state: StepState) -> None:
        """Note that the run goes on from the end of the step that was last guessed at."""

        def differences(start: int, stop: int) -> Floats:
            sizes = np.empty(_HIGHEST_ORDER)
            extend(start, stop, self._trend, state.temperature, sizes)
            return sizes

        self._latest = None
        push(self._trend.times, state.time)
        parts = over_rows(self._comm.threads, differences, self._n)
        self._trend.sizes[:] = self._comm.sum_array(sum(parts[1:], parts[0]))
        self.kept(state)

    def kept(self, state: StepState) -> None:
        """Note that the trend now leads to this state."""
        self._latest = state.temperature

    def copy(self) -> "Predictor":
        """One that later steps of this one do not change."""
        twin = copy.copy(self)
        twin._trend = Trend._make(array.copy() for array in self._trend)
        return twin

    def guess(self, start: StepState, time: float) -> Floats:
        """The expected temperature at a time."""
        trend, expected = self.trend_at(start), start.temperature.copy()
        over_rows(self._comm.threads, extrapolate, self._n, trend, float(time), expected)
        return expected

    def note_defect(self, missed: Floats, change: Floats, dt: float) -> None:
        """A first stage of this length has brought a `change`, and `missed` the guess."""
        sizes = self._comm.sum(np.abs(missed[: self._n]).sum(), np.abs(change[: self._n]).sum())
        self.defect = missed / dt**2 if sizes[0] < _SMALL_DEFECT * sizes[1] else 0.0


@portable
def push(times: Floats, time: float) -> None:
    """Put a time before the others."""
    for k in range(_HIGHEST_ORDER, 0, -1):
        times[k] = times[k - 1]
    times[0] = time


@kernel
def extend(start: int, stop: int, trend: Trend, new: Floats, sizes: Floats) -> None:
    """Enter the temperature at the latest time, and find these rows' `sizes`."""
    table, times, order = trend.table, trend.times, 0
    for k in range(_HIGHEST_ORDER):
        sizes[k] = 0.0
        order += times[k + 1] < np.inf
    for i in range(start, stop):
        value = new[i]
        for k in range(order):
            table[k, i], value = value, (value - table[k, i]) / (times[0] - times[k + 1])
            sizes[k] += abs(value)
        table[order, i] = value


@kernel
def extrapolate(start: int, stop: int, trend: Trend, time: float, out: Floats) -> None:
    """Add the expected change from the latest time to this one."""
    table, times, sizes = trend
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
