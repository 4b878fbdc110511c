"""Thermostats: relays that switch between steps, when the temperature T at a point says so.

The margin is `(off_above - T) / band` while the relay is on, and `(T - on_below) / band` while off.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import require_band
from fvhyst.parabolic.events.base import NEAR, Event
from fvhyst.parabolic.forcing import Relay
from fvhyst.parabolic.output.probes import Probes
from fvhyst.parabolic.setup import probes_on
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall


class Switching(Event):
    """The switching of one relay."""

    precision = 1e-10

    def __init__(self, space: Discretization, walls: Sequence[Wall], relay: Relay) -> None:
        self.name, self._relay, self._comm = relay.name, relay, space.comm
        (point,) = probes_on(space.whole, {relay.name: relay.at}).values()
        self._sensor = Probes(space, walls, point[None])

    def is_on(self, state: StepState) -> bool:
        """Whether the relay is on."""
        return bool(state.extra[self.name][0])

    def _band(self, state: StepState) -> tuple[float, float]:
        with self._comm.collective_errors():
            low = float(self._relay.on_below.at(state.time, state.extra))
            high = float(self._relay.off_above.at(state.time, state.extra))
            require_band(low, high)
        return low, high

    def share_of_band(self, state: StepState, errors: Floats) -> float:
        """The size of errors of the unknowns' temperatures at the sensor, over the band."""
        low, high = self._band(state)
        padded = np.zeros(len(state.heat))
        padded[: len(errors)] = np.abs(errors)
        return float(self._sensor.interpolate(padded)[0]) / (high - low)

    def margin(self, state: StepState) -> float:
        low, high = self._band(state)
        (reading,) = self._sensor.read(state)
        return (high - reading if self.is_on(state) else reading - low) / (high - low)

    def apply(self, state: StepState) -> tuple[StepState, bool]:
        if self.margin(state) > NEAR:
            return state, False
        switched = np.array([not self.is_on(state)], float)
        return state._replace(extra={**state.extra, self.name: switched}), True

    def applies_to_stored(self, memory: Mapping[str, Floats]) -> bool:
        return self._sensor.between_centres or self.name not in memory

    def initial_extra(self) -> Mapping[str, Floats]:
        return {self.name: np.zeros(1)}

    def histories(self, state: StepState) -> Mapping[str, float]:
        return {self.name: float(self.is_on(state))}
