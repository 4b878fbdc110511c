"""Thermostats: relays that switch between steps, when the temperature T at a point says so.

The margin is `(off_above - T) / band` while the relay is on, and `(T - on_below) / band` while off.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import portable
from fvhyst.conditions import require_band
from fvhyst.parabolic.events.base import NEAR, Event
from fvhyst.parabolic.forcing import Relay
from fvhyst.parabolic.output.probes import Probes
from fvhyst.parabolic.setup import probes_on
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall


@portable
def relay_margin(is_on: bool, reading: float, low: float, high: float) -> float:
    """The margin of a relay whose band reaches from `low` to `high`."""
    return (high - reading if is_on else reading - low) / (high - low)


class Switching(Event):
    """The switching of one relay."""

    precision = 1e-10

    def __init__(self, space: Discretization, walls: Sequence[Wall], relay: Relay) -> None:
        self.name, self.relay, self._comm = relay.name, relay, space.comm
        (point,) = probes_on(space.whole, {relay.name: relay.at}).values()
        self.sensor = Probes(space, walls, point[None])

    def is_on(self, state: StepState) -> bool:
        """Whether the relay is on."""
        return bool(state.extra[self.name][0])

    def _band(self, state: StepState) -> tuple[float, float]:
        with self._comm.collective_errors():
            low = float(self.relay.on_below.at(state.time, state.extra))
            high = float(self.relay.off_above.at(state.time, state.extra))
            require_band(low, high)
        return low, high

    def share_of_band(self, state: StepState, errors: Floats) -> float:
        low, high = self._band(state)
        padded = np.zeros(len(state.heat))
        padded[: len(errors)] = errors
        return float(self.sensor.interpolate(padded)[0]) / (high - low)

    def margin(self, state: StepState) -> float:
        low, high = self._band(state)
        (reading,) = self.sensor.read(state)
        return relay_margin(self.is_on(state), reading, low, high)

    def apply(self, state: StepState) -> tuple[StepState, bool]:
        if self.margin(state) > NEAR:
            return state, False
        switched = np.array([not self.is_on(state)], float)
        return state._replace(extra={**state.extra, self.name: switched}), True

    def applies_to_stored(self, memory: Mapping[str, Floats]) -> bool:
        return self.sensor.between_centres or self.name not in memory

    def initial_extra(self) -> Mapping[str, Floats]:
        return {self.name: np.zeros(1)}

    def histories(self, state: StepState) -> Mapping[str, float]:
        return {self.name: float(self.is_on(state))}
