"""A first guess for each step, extrapolated from the steps before."""

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel, over_rows
from fvhyst.parabolic.team import Team

_HIGHEST_ORDER = 4


class Predictor:
    """Newton's backward differences of the temperature, used as far as they keep shrinking."""

    def __init__(self, unknowns: int, team: Team) -> None:
        self._team = team
        self._table = np.zeros((_HIGHEST_ORDER + 1, unknowns))
        self._times: list[float] = []
        self._sizes = np.zeros(_HIGHEST_ORDER + 1)

    def add(self, time: float, temperature: Floats) -> None:
        """Take the temperature at the end of a step."""
        self._times = [time, *self._times[:_HIGHEST_ORDER]]
        # Row k is the divided difference times the k spans back from now, so it is a temperature.
        spans = np.array([time - earlier for earlier in self._times[1:]])
        self._spans = spans
        rows = self._table.shape[1]
        parts = over_rows(self._team.threads, _extend, rows, self._table, temperature, spans)
        self._sizes = self._team.sum(*sum(parts))

    def guess(self, time: float, temperature: Floats) -> None:
        """Add to the latest temperature its expected change until `time`."""
        weights, weight, last = [], 1.0, np.inf
        for order in range(1, len(self._times)):
            weight *= time - self._times[order - 1]
            if weight * self._sizes[order] > Q * last:
                weights.pop()
                break
            last = weight * self._sizes[order]
            weights.append(weight)
        self.order = len(weights)
        if weights:
            rows = self._table.shape[1]
            over_rows(self._team.threads, _sum, rows, self._table, np.array(weights), temperature)


Q = 0.9


def _extend(start, stop, table, new, spans):
    sizes = np.zeros(len(table))
    _extend_kernel(start, stop, table, new, spans, sizes)
    return sizes


@kernel
def _extend_kernel(
    start: int, stop: int, table: Floats, new: Floats, spans: Floats, sizes: Floats
) -> None:
    for i in range(start, stop):
        value = new[i]
        for k in range(len(spans)):
            table[k, i], value = value, (value - table[k, i]) / spans[k]
            sizes[k + 1] += abs(value)
        table[len(spans), i] = value


@kernel
def _sum(start: int, stop: int, table: Floats, weights: Floats, out: Floats) -> None:
    for k in range(len(weights)):
        for i in range(start, stop):
            out[i] += weights[k] * table[k + 1, i]
