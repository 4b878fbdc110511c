"""What the advection in a melt needs to know of its thermal walls, at the end of a step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall

_LEAST_SLACK = 0.02  # of the way from a temperature to the lowest or the highest


class AtWalls(NamedTuple):
    """Its arrays are by control volume."""

    conductance: Floats
    halfway: Floats  # (2, n): half the way to the coldest and to the hottest surface, or zero
    coldest: float  # of what lies beyond the walls
    hottest: float

    def range_with(self, temperature: Floats) -> tuple[float, float]:
        """That of some temperatures and of what lies beyond the walls."""
        return temperature.min(initial=self.coldest), temperature.max(initial=self.hottest)

    def slack(self, temperature: Floats, edge: Ints) -> Floats:
        """How far down and up the limiter's range is widened, in the control volumes at the `edge`.

        Without that they would be extrema, where the scheme is of first order. That can set a
        stable layering in motion. No range goes beyond the temperatures that there are.
        """
        low, high = self.range_with(temperature)
        down, up = slack = self.halfway.copy()
        down[edge] = np.minimum(down[edge], _LEAST_SLACK * (low - temperature[edge]))
        up[edge] = np.maximum(up[edge], _LEAST_SLACK * (high - temperature[edge]))
        return slack


def at_walls(walls: Sequence[Wall], state: StepState) -> AtWalls:
    """Gather it from the terms with which the step to a state was solved."""
    temperature, coldest, hottest = state.temperature, math.inf, -math.inf
    conductance, halfway = np.zeros(len(temperature)), np.zeros((2, len(temperature)))
    for wall in walls:
        exchange = wall.last_exchange(state)
        np.add.at(conductance, wall.cells, exchange.conductance)
        surface = exchange.surface(temperature)
        half = (surface - temperature[wall.cells]) / 2
        np.minimum.at(halfway[0], wall.cells, half)
        np.maximum.at(halfway[1], wall.cells, half)
        conducts = exchange.conductance > 0
        beyond = np.divide(exchange.inflow, exchange.conductance, out=surface, where=conducts)
        beyond = beyond[conducts | (exchange.inflow != 0)]
        coldest, hottest = beyond.min(initial=coldest), beyond.max(initial=hottest)
    return AtWalls(conductance, halfway, coldest, hottest)
