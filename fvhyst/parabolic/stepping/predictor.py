"""A first guess for each step, extrapolated from the steps before."""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel, over_rows, portable
from fvhyst.parabolic.communicator import Communicator

_HIGHEST_ORDER = 3


class Trend(NamedTuple):
    """Newton's divided differences of the temperature."""

    table: Floats  # a row for each order
    times: Floats  # of the last steps, the latest first; NaN for those that are still to come
    sizes: Floats  # the absolute sum of each row but the first


class Predictor:
    """Uses the differences of its `trend` as far as their terms shrink."""

    def __init__(self, unknowns: int, comm: Communicator) -> None:
        self._comm, self._n, rows = comm, unknowns, _HIGHEST_ORDER + 1
        self.trend = Trend(np.zeros((rows, unknowns)), np.full(rows, np.nan), np.zeros(rows - 1))

    def add(self, time: float, temperature: Floats) -> None:
        """Take the temperature at the end of a step."""

        def differences(start: int, stop: int) -> Floats:
            sizes = np.empty(_HIGHEST_ORDER)
            extend(start, stop, self.trend, temperature, sizes)
            return sizes

        push(self.trend.times, time)
        parts = over_rows(self._comm.threads, differences, self._n)
        self.trend.sizes[:] = self._comm.sum_array(sum(parts[1:], parts[0]))

    def guess(self, time: float, temperature: Floats) -> None:
        """Add to the latest temperature its expected change until `time`."""
        over_rows(self._comm.threads, extrapolate, self._n, self.trend, float(time), temperature)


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
        if not weight * sizes[order] <= 0.9 * last:
            order -= 1  # this term is the error of the last, which is thus useless too
            break
        last, order = weight * sizes[order], order + 1
    weight = 1.0
    for k in range(order):
        weight *= time - times[k]
        for i in range(start, stop):
            out[i] += weight * table[k + 1, i]
