"""The state of a run: all that its next step depends on.

A step is a function from one `StepState` to another. No array of a state is written to once the
state exists, so to reject a step is to drop its result, and any earlier state can be gone on from.
What changes in place lives in the `Workspace`, and affects the answer only within the tolerance.

Arrays over control volumes are in the order of the `System`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fvhyst._checks import Floats
from fvhyst.parabolic.convex.laws import PhaseMemory

if TYPE_CHECKING:
    from fvhyst.parabolic.terms.base import Linearization, Term


@dataclass(frozen=True, slots=True)
class FlowState:
    """A flow at one time. Each kind of flow adds its own fields."""

    dt_max: float  # the longest step that is stable
    rates: Floats  # (k, n): d/dt over the last step of what is advected; the temperature is first


class ControllerState(NamedTuple):
    """What adaptive steps remember of the steps before."""

    next_dt: float
    last_dt: float
    rate: Floats  # dT/dt of the unknowns, over the last step
    second_derivative: Floats
    inflow: float  # d/dt of the total heat
    inflow_derivative: float
    temperature_scale: float  # the largest departures from the initial state so far
    heat_scale: float
    latent_scale: float = 0.0


class EventSearch(NamedTuple):
    """What the search for the time of an event remembers of the steps before."""

    last_drop: float = math.inf  # the fall of the margin in the last step that passed an event
    misses: int = 0  # consecutive steps that passed an event although they were the shortest


class StepState(NamedTuple):
    """A run at one time."""

    time: float
    temperature: Floats  # of the own control volumes, and then of the halo
    heat: Floats  # of each own control volume: its volume times its enthalpy
    phase: PhaseMemory
    # The states of terms and events, such as a thermostat's relay, by their names in a checkpoint.
    # They are the same on all ranks.
    extra: Mapping[str, Floats]
    # The terms with which the step to here was solved. They give the temperatures of the walls.
    terms: Mapping[Term, Linearization]
    flow: FlowState | None = None
    controller: ControllerState | None = None
    search: EventSearch = EventSearch()

    @property
    def dt_max(self) -> float:
        """The longest step from here that any flow allows."""
        return math.inf if self.flow is None else self.flow.dt_max


class Step(NamedTuple):
    """Where a step has led."""

    state: StepState
    integrals: Floats  # over the step, of the model's heat flows and then of its auxiliary rates
    overshot: bool = False  # whether a second-order step has gone past where the solution can get
    missed_heat: float = 0.0  # on this rank, at reversals of a hysteresis


class StepFailure(Exception):
    """A step could not be taken, but a shorter one may succeed."""


class Stalled(StepFailure):
    """The Picard iteration does not converge."""

    rising = False  # whether some term brought more heat as the temperature rose


class NeedsPython(StepFailure):
    """A compiled step has met something that only Python can deal with."""


class CFLViolation(StepFailure):
    """A step is too long for the flow that has come up in it."""

    def __init__(self, dt_max: float) -> None:
        super().__init__("The flow is too fast for it.")
        self.dt_max = dt_max

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return CFLViolation, (self.dt_max,)  # an error may travel between ranks
