"""Steps of first and second order, and how one is divided when it has to be.

The second-order step is Alexander's two-stage SDIRK method: two convex solves of length
`GAMMA dt`, of which the second starts from the first one's heat, extrapolated.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.parabolic.couplings.base import Stalled
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.stepping.overshoot import Course, overshoots
from fvhyst.parabolic.stepping.predictor import Predictor

GAMMA = 1 - math.sqrt(0.5)
_MOST_PARTS = 5000


class Point(NamedTuple):
    """The state at one time, but for the phases, which the laws hold."""

    time: float
    temperature: Floats
    heat: Floats
    flow: Any = None  # a `Current`, if the problem has a flow


class Trial(NamedTuple):
    """Where a step has led."""

    end: Point
    brought: Floats  # the integral of each of the couplings' rates
    overshot: bool = False


class Scheme:
    """Steps from one `Point` to the next. Each changes the phase memory."""

    def __init__(self, coupled: Coupled, start: Point, order: int) -> None:
        self.coupled, self.order = coupled, order
        self.restart(start)

    def restart(self, start: Point) -> None:
        """Forget the steps so far, which say nothing of those from here on."""
        self.predictor = Predictor(self.coupled.system.unknowns, self.coupled.system.comm)
        self._defect: Floats | float = 0.0  # of the last first stage, over its length squared
        self.keep(start)

    def keep(self, point: Point) -> None:
        """Note that the run goes on from here."""
        self.predictor.add(point.time, point.temperature)

    def longest(self, start: Point) -> float:
        """The longest step from here that `attempt` may be given."""
        return math.inf

    @contextmanager
    def undoing(self) -> Iterator[Floats]:
        """A block that leaves the phases as they were if it fails. Yields those."""
        memory = self.coupled.laws.pieces.copy()
        try:
            yield memory
        except BaseException:
            self.coupled.laws.pieces[:] = memory
            raise

    def _stage(self, start: Point, end: float, dt: float, old: Floats, guess: Floats) -> Trial:
        self.coupled.solve(end, dt, old, start.temperature, guess)
        temperature, heat, flows = self.coupled.finish(guess)
        return Trial(Point(end, temperature, heat), dt * np.array(flows))

    def _expected(self, start: Point, time: float) -> Floats:
        guess = start.temperature.copy()
        self.predictor.guess(time, guess)
        return guess

    def euler(self, start: Point, end: float) -> Trial:
        """One implicit Euler step."""
        return self._stage(start, end, end - start.time, start.heat, self._expected(start, end))

    def sdirk(self, start: Point, end: float) -> Trial:
        """One second-order step."""
        dt = GAMMA * (end - start.time)
        early, late = self._expected(start, start.time + dt), self._expected(start, end)
        # The first stage is of first order, and misses the solution much as the last one did.
        guess = early + self._defect * dt**2
        late -= guess
        with self.undoing():
            first = self._stage(start, start.time + dt, dt, start.heat, guess)
            stage, ratio = first.end, (1 - GAMMA) / GAMMA
            self._note_defect(stage.temperature - early, stage.temperature - start.temperature, dt)
            phase = self.coupled.laws.phase.copy()
            old = start.heat + ratio * (stage.heat - start.heat)
            second = self._stage(stage, end, dt, old, stage.temperature + late)
        temperatures = start.temperature, stage.temperature, second.end.temperature
        overshot = overshoots(
            self.coupled,
            Course(*temperatures, phase, second.end.heat - start.heat, second.end.heat - old),
        )
        return Trial(second.end, ratio * first.brought + second.brought, overshot)

    def _note_defect(self, defect: Floats, change: Floats, dt: float) -> None:
        n, comm = self.coupled.system.unknowns, self.coupled.system.comm
        missed, moved = comm.sum(np.abs(defect[:n]).sum(), np.abs(change[:n]).sum())
        self._defect = defect / dt**2 if missed < 0.2 * moved else 0.0

    def attempt(self, start: Point, end: float) -> Trial:
        """One step of the scheme's order."""
        return (self.euler if self.order == 1 else self.sdirk)(start, end)

    def reach(self, start: Point, end: float) -> Trial:
        """Get to `end` whatever the distance, in one step if that works."""
        if self.order == 1:
            return self._damped(start, end)
        return self._guarded(start, end, True)

    def _guarded(self, start: Point, end: float, refine: bool) -> Trial:
        with self.undoing() as memory:
            try:
                trial = self.sdirk(start, end)
            except Stalled:
                return self._in_parts(start, end, (1 / 4, 1 / 2, 3 / 4), 4)
            if trial.overshot:
                self.coupled.laws.pieces[:] = memory
                return (
                    self.refined(start, end) if refine else self._in_parts(start, end, (1 / 2,), 2)
                )
        self.keep(trial.end)
        return trial

    def refined(self, start: Point, end: float) -> Trial:
        """In place of a step that overshoots: a short Euler step, then longer ones."""
        return self._in_parts(start, end, (1 / 8, 1 / 4, 1 / 2), 1)

    def _in_parts(self, start: Point, end: float, cuts: tuple[float, ...], damped: int) -> Trial:
        """Steps that end at these shares of the way. The first `damped` are of first order."""
        point, brought = start, np.zeros(self.coupled.rates)
        times = [*(start.time + cut * (end - start.time) for cut in cuts), end]
        for k, time in enumerate(times):
            if time > point.time:
                part = (
                    self._damped(point, time) if k < damped else self._guarded(point, time, False)
                )
                point, brought = part.end, brought + part.brought
        return Trial(point, brought)

    def _damped(self, start: Point, end: float) -> Trial:
        """An Euler step; or several, as long as the couplings' iteration lets them be."""
        try:
            trial = self.euler(start, end)
        except Stalled:
            with self.undoing():
                return self._creep(start, end)
        self.keep(trial.end)
        return trial

    def _creep(self, point: Point, end: float) -> Trial:
        brought, size = np.zeros(self.coupled.rates), (end - point.time) / 4
        origin, cause = point.time, Stalled("It needs too many parts; take shorter steps.")
        for _ in range(_MOST_PARTS):
            time = end if point.time + 1.2 * size >= end else point.time + size
            try:
                part = self.euler(point, time)
            except Stalled as stall:
                size, cause = size / 4, stall
                shortest = (1e-9 if stall.__cause__ and point.time > origin else 1e-30) * (
                    end - origin
                )
                if size < shortest + 1e-9 * (point.time - origin) + 16 * math.ulp(point.time):
                    break
                continue
            self.keep(part.end)
            point, brought, size = part.end, brought + part.brought, 2 * size
            if time == end:
                return Trial(point, brought)
        raise self.coupled.iteration.explain(cause, point.time, point.temperature)
