"""Whether a run with a flow has come to its steady state, which huge steps cannot reach."""

import math

import numpy as np

from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.flow.base import Flow
from fvhyst.parabolic.stepping.schemes import Point

WINDOW = 40  # steps between two looks
_AHEAD = 1e-6  # the share of the heat in play that may be still to move


class Settling:
    """Looks at a run from time to time, from a first point on.

    Attributes
    ----------
    change
        The heat that moved between the last two looks.
    scale
        The heat in play: what has moved since the first, and what the range of temperatures holds.
    """

    def __init__(self, coupled: Coupled, flow: Flow, first: Point) -> None:
        self._coupled, self._flow, self._first, self._last = coupled, flow, first, first
        self._rate, self._speed, self._calm = math.inf, math.inf, 0
        self.change = self.scale = 0.0

    def settled(self, now: Point) -> bool:
        """Take a look. A flow that grows from next to nothing has not settled."""
        comm, capacities = self._coupled.system.comm, np.empty(len(now.heat))
        enthalpy.capacities(self._coupled.laws.law, now.temperature, capacities)
        speeds = np.abs(self._flow.velocity(now.flow)[:, : len(now.heat)])
        high, depth, speed = comm.max(now.temperature.max(), -now.temperature.min(), speeds.max())
        self.change, moved, size, capacity = comm.sum(
            np.abs(now.heat - self._last.heat).sum(),
            np.abs(now.heat - self._first.heat).sum(),
            np.abs(now.heat).sum(),
            capacities.sum(),
        )
        self.scale, span = moved + capacity * (high + depth), now.time - self._last.time
        rate = self.change / span
        decay = span / math.log(self._rate / rate) if 0 < rate < self._rate else math.inf
        ahead = rate * max(decay, now.time - self._first.time) if rate else 0.0
        calm = ahead <= _AHEAD * self.scale or self.change <= 1e-12 * size + 1e-10 * self.scale
        self._calm = self._calm + 1 if calm and speed <= (1 + 1e-4) * self._speed else 0
        self._last, self._rate, self._speed = now, rate, speed
        return self._calm >= 2
