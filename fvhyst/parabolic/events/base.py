"""Events, and how a step finds the time of one.

An event has a margin, which is zero where it happens, as in SciPy's `solve_ivp`. A step at whose
end a margin is negative is taken again, up to the root of the secant through both margins.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import portable
from fvhyst.errors import InputError
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import EventSearch, StepState

NEAR = 1e-5  # a margin this small counts as reached
_MOST_MISSES = 10
_SHORTEST, _LONGEST = 0.01, 0.99  # the shares of a step that its next attempt may have
_SAME_DROP = 0.7, 1.4  # the ratios between which a margin falls as far as in the attempt before
_COMPLETE = 1e-12  # a liquid fraction this near to 0 or 1 is that


class Event:
    """Its methods are called on all ranks together.

    Attributes
    ----------
    precision
        The share of the run that a step may be long and still pass it.
    divides
        Whether fixed steps are divided at it too.
    lasts
        Whether its margin stays negative once it has happened.
    """

    name: str
    precision: float
    divides = False
    lasts = False

    def margin(self, state: StepState) -> float:
        """How far away it is, on a scale of about one. It is due at zero."""
        raise NotImplementedError

    def apply(self, state: StepState) -> tuple[StepState, bool]:
        """After each step: the state to go on from, and whether the event has happened."""
        return state, False

    def share_of_band(self, state: StepState, errors: Floats) -> float:
        """What these errors of the unknowns' temperatures do to its margin, if that adds up."""
        return 0.0

    def applies_to_stored(self, memory: Mapping[str, Floats]) -> bool:
        """Whether it can judge a stored state, which lacks the temperatures of the walls."""
        return True

    def initial_extra(self) -> Mapping[str, Floats]:
        """Its own state at the start. Checkpoints keep it."""
        return {}

    def histories(self, state: StepState) -> Mapping[str, float]:
        """Further histories, the same on all ranks."""
        return {}


class Completion(Event):
    """The moment at which all that can melt has one phase, for a run that stops there."""

    name, precision, lasts = "the stop", 2e-5, True

    def __init__(self, space: Discretization, phase: float) -> None:
        self._melts, self._comm, self._phase = space.laws.melts, space.comm, phase

    def margin(self, state: StepState) -> float:
        left = np.abs(state.phase.fractions - self._phase)[self._melts].max(initial=0)
        return 1.0 if self._comm.any(left > _COMPLETE) else -1.0


class Watched:
    """Some events, as the search for their times and the step control see them."""

    def __init__(self, events: Sequence[Event]) -> None:
        self.events = events
        self.precisions = [event.precision for event in events]
        self.lasting = [event.lasts for event in events]

    def margins(self, state: StepState) -> Sequence[float]:
        """That of each."""
        return [event.margin(state) for event in self.events]

    def share_of_band(self, state: StepState, errors: Floats) -> float:
        """The largest of any."""
        return max([event.share_of_band(state, errors) for event in self.events], default=0.0)

    def refuse_chatter(self, number: int, time: float) -> None:
        """Raise the error for an event that even the shortest steps pass again and again."""
        raise InputError(
            f"At t = {time:g}, {self.events[number].name} switches back and forth without end, "
            "since its own switching makes its sensor jump. Move the sensor, or widen the band."
        )


@portable
def first_crossing(
    events: Watched, start: StepState, end: StepState, search: EventSearch, horizon: float
) -> tuple[float, EventSearch]:
    """The time at which a step should end instead, and the new search.

    That time is infinite if the step has passed no event. `horizon` is about the length of the run.
    """
    dt, share, missed, last_drop = end.time - start.time, math.inf, -1, search.last_drop
    margins = events.margins(end)
    for number in range(len(margins)):
        after = margins[number]
        if after >= -NEAR:
            continue
        before = events.margins(start)[number]
        if before < -NEAR and events.lasting[number]:
            continue
        missed, before = number, max(before, 0.0)
        if dt > events.precisions[number] * horizon:
            # A margin that falls as far in a shorter step has a jump, which defeats the secant.
            drop = before - after
            jumps = _SAME_DROP[0] * last_drop < drop < _SAME_DROP[1] * last_drop
            share, last_drop = min(share, 0.5 if jumps else before / drop), drop
    if share < math.inf:
        share = min(max(share, _SHORTEST), _LONGEST)
        return start.time + dt * share, EventSearch(last_drop, search.misses)
    if missed < 0:
        return math.inf, EventSearch(last_drop, 0)
    if search.misses >= _MOST_MISSES:
        events.refuse_chatter(missed, start.time)
    return math.inf, EventSearch(last_drop, search.misses + 1)
