"""A first guess for each step, extrapolated from the steps before."""

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel, over_rows
from fvhyst.parabolic.team import Team

_HIGHEST_ORDER = 3


class Predictor:
    """Newton's divided differences of the temperature, used as far as their terms shrink."""

    def __init__(self, unknowns: int, team: Team) -> None:
        self._team = team
        self._table = np.zeros((_HIGHEST_ORDER + 1, unknowns))
        self._times: list[float] = []
        self._sizes: tuple[float, ...] = ()

    def add(self, time: float, temperature: Floats) -> None:
        """Take the temperature at the end of a step."""
        spans = np.array([time - earlier for earlier in self._times[:_HIGHEST_ORDER]])
        self._times = [time, *self._times[:_HIGHEST_ORDER]]

        def extend(start: int, stop: int) -> Floats:
            sizes = np.zeros(len(spans))
            _extend(start, stop, self._table, temperature, spans, sizes)
            return sizes

        parts = over_rows(self._team.threads, extend, self._table.shape[1])
        self._sizes = self._team.sum(*sum(parts[1:], parts[0]).tolist())

    def guess(self, time: float, temperature: Floats) -> None:
        """Add to the latest temperature its expected change until `time`."""
        weights: list[float] = []
        weight, last = 1.0, np.inf
        for earlier, size in zip(self._times, self._sizes, strict=False):
            weight *= time - earlier
            if not weight * size <= 0.9 * last:
                del weights[-1:]  # this term is the error of the last, which is thus useless too
                break
            last = weight * size
            weights.append(weight)
        if weights:
            rows = self._table.shape[1]
            over_rows(self._team.threads, _sum, rows, self._table, np.array(weights), temperature)


@kernel
def _extend(
    start: int, stop: int, table: Floats, new: Floats, spans: Floats, sizes: Floats
) -> None:
    for i in range(start, stop):
        value = new[i]
        for k in range(len(spans)):
            table[k, i], value = value, (value - table[k, i]) / spans[k]
            sizes[k] += abs(value)
        table[len(spans), i] = value


@kernel
def _sum(start: int, stop: int, table: Floats, weights: Floats, out: Floats) -> None:
    for k in range(len(weights)):
        for i in range(start, stop):
            out[i] += weights[k] * table[k + 1, i]
