"""What happens between steps once a temperature is reached, and how steps land on it."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.stepping.schemes import Point

NEAR = 1e-4  # a margin this small counts as reached
_MOST_MISSES = 10


class Event(Protocol):
    """Its methods are called on all ranks together.

    Attributes
    ----------
    precision
        The share of the run that a step may be long and still pass it.
    divides
        Whether fixed steps are divided at it too.
    """

    name: str
    precision: float
    divides: bool

    def margin(self, time: float, temperature: Floats) -> float:
        """How far away it is, on a scale of about one. It is due at zero."""

    def act(self, point: Point, due: bool) -> bool:
        """After each step. Returns whether it has changed the problem or, in place, the state."""


class Completion:
    """The moment at which all that can melt has one phase, for a run that stops there."""

    name, precision, divides = "the stop", 2e-5, False

    def __init__(self, coupled: Coupled, phase: float) -> None:
        self._laws, self._comm, self._phase, self._done = (
            coupled.laws,
            coupled.system.comm,
            phase,
            False,
        )

    def margin(self, time: float, temperature: Floats) -> float:
        left = np.abs(self._laws.phase - self._phase)[self._laws.melts].max(initial=0)
        return 1.0 if self._comm.max(left)[0] > 1e-12 or self._done else -1.0

    def act(self, point: Point, due: bool) -> bool:
        self._done |= due
        return False


class Events:
    """Those of a run that lasts for about `duration`."""

    def __init__(self, events: Sequence[Event], duration: float) -> None:
        self.duration = duration
        self.all, self._misses, self._aimed = events, 0, np.inf
        self._margins = [1.0] * len(events)  # at the start of the step
        self.dividing = any(event.divides for event in events)

    def act(self, point: Point, within: bool = False) -> bool:
        """Let all happen that are due, after a step or `within` one. Returns whether any has."""
        events = [event for event in self.all if event.divides or not within]
        changed = sum(event.act(point, event.margin(*point[:2]) <= NEAR) for event in events)
        self._margins = [max(event.margin(*point[:2]), 0.0) for event in self.all]
        self._aimed = np.inf if changed else self._aimed
        return bool(changed)

    def earlier(self, start: float, end: Point, fixed: bool) -> float | None:
        """If a step has passed an event, the time at which it should end instead."""
        dt, shares, missed = end.time - start, [], None
        for event, before in zip(self.all, self._margins, strict=True):
            if (event.divides or not fixed) and (after := event.margin(*end[:2])) < -NEAR:
                missed = event
                if dt > event.precision * self.duration:
                    # A margin that has not shrunk since the last aim jumps, and defeats the secant.
                    stuck = 0.7 * self._aimed < before - after < 1.4 * self._aimed
                    shares.append(0.5 if stuck else before / (before - after))
                    self._aimed = before - after
        if shares:
            return start + dt * min(max(min(shares), 0.01), 0.99)
        self._misses = self._misses + 1 if missed else 0
        if missed and self._misses > _MOST_MISSES:
            raise InputError(
                f"At t = {start:g}, {missed.name} switches back and forth without end, since its "
                "own switching makes its sensor jump. Move the sensor, or widen the band."
            )
        return None
