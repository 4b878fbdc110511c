"""The one test of whether a run has come to its steady state.

Between two looks, heat moves at the rate `r = sum |change| / span`. If r decays as exp(-t / tau),
then `r tau` is still to come. The run is steady once that, with tau at least the time that has been
watched, is a small share of the heat in play.
"""

import math

import numpy as np

from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import StepState

WINDOW = 40  # steps of a flow between two looks

# The share of the heat in play that may be still to come. A flow pays for each digit with many
# short steps, and must be calm twice in a row, since it may pass through a moment of rest.
_AHEAD, _AHEAD_WITH_FLOW = 1e-7, 1e-6
_ROUNDING_OF_HEAT, _SOLVER_NOISE = 1e-11, 1e-10  # of all heat, and of the heat in play
_ROUNDING_OF_FLUXES = 1e-16
_AT_REST = 1e-9  # of the temperatures
_GROWING = 1 + 1e-4  # a flow that speeds up by this factor is not steady, however slow it is


class SteadyStateMonitor:
    """Looks at a run from time to time, from a `first` state on.

    Attributes
    ----------
    change
        The heat that moved between the last two looks.
    scale
        The heat in play: what has moved since the first, and what the range of temperatures holds.
    """

    def __init__(self, model: Model, first: StepState) -> None:
        self._model, self._first, self._last = model, first, first
        self._ahead, self._calm_looks = (_AHEAD, 1) if model.flow is None else (_AHEAD_WITH_FLOW, 2)
        self._rate, self._speed, self._calm = math.inf, math.inf, 0
        self.change = self.scale = 0.0

    def is_steady(self, now: StepState) -> bool:
        """Take a look."""
        comm, flow, laws = self._model.comm, self._model.flow, self._model.space.laws
        low, high = comm.extremes(now.temperature)
        (speed,) = comm.max(np.abs(flow.velocity(now)[:, : len(now.heat)]).max() if flow else 0.0)
        self.change, moved, size, capacity = comm.sum(
            np.abs(now.heat - self._last.heat).sum(),
            np.abs(now.heat - self._first.heat).sum(),
            np.abs(now.heat).sum(),
            laws.capacities(now.phase, now.temperature).sum(),
        )
        self.scale, span = moved + capacity * (high - low), now.time - self._last.time
        rate = self.change / span
        decay_time = span / math.log(self._rate / rate) if 0 < rate < self._rate else math.inf
        ahead = rate * max(decay_time, now.time - self._first.time) if rate else 0.0
        noise = _ROUNDING_OF_HEAT * size + _SOLVER_NOISE * self.scale + self._flux_rounding(now)
        calm = ahead <= self._ahead * self.scale or self.change <= noise
        self._calm = self._calm + 1 if calm and speed <= _GROWING * self._speed else 0
        self._last, self._rate, self._speed = now, rate, speed
        return self._calm >= self._calm_looks

    def _flux_rounding(self, now: StepState) -> float:
        """The heat that rounding in the fluxes has moved since the last look, if T is at rest."""
        comm, sizes = self._model.comm, np.abs(now.temperature)
        drift, largest = comm.max(
            np.abs(now.temperature - self._last.temperature).max(), sizes.max()
        )
        if drift > _AT_REST * largest:
            return 0.0
        (fluxes,) = comm.sum(np.abs(self._model.space.system.matrix.diagonal()) @ sizes)
        return _ROUNDING_OF_FLUXES * fluxes * (now.time - self._last.time)
