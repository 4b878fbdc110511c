"""The one loop that divides a step, and the policies that tell it how.

A policy serves one pass through the loop. It proposes the end of the next substep, has that taken,
and hears what came of it. A substep that fails or is rejected is dropped, and leaves no trace.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import portable
from fvhyst.errors import ConvergenceError
from fvhyst.parabolic.integrators.monitor import WINDOW, SteadyStateMonitor
from fvhyst.parabolic.integrators.picard import explain
from fvhyst.parabolic.integrators.workspace import Workspace
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import CFLViolation, Stalled, Step, StepFailure, StepState

Method: TypeAlias = Callable[[StepState, float], Step]
"""Takes a step from a state to a time."""

_LOST_ULPS = 16  # a step of so few units in the last place of its time is lost in rounding
_ROUNDING = 1e-9  # of a step


@dataclass
class Policy:
    """By default it takes the whole way to `end` in one substep."""

    end: float

    def finished(self, state: StepState) -> bool:
        """Whether the loop ends at this state."""
        return state.time >= self.end

    def propose(self, state: StepState) -> float:
        """The end of the next substep."""
        return self.end

    def attempt(self, state: StepState, time: float) -> Step:
        """Take that substep."""
        raise NotImplementedError

    def recover(self, state: StepState, time: float, failure: StepFailure) -> None:
        """Prepare for another attempt after one that has failed, or raise."""
        raise failure

    def review(self, state: StepState, step: Step) -> Step | None:
        """The substep as the loop is to keep it, or None to drop it."""
        return step


@portable
def substep(workspace: Workspace, state: StepState, policy: Policy) -> Step:
    """Take the substeps that a policy asks for, as one step."""
    integrals, first = workspace.arrays.zeros(workspace.rate_count), True
    while not policy.finished(state):
        if not first:
            workspace.heartbeat(state.time)
        first = False
        trial = workspace.attempt(policy, state, policy.propose(state))
        if trial is None:
            continue
        step = policy.review(state, trial)
        if step is not None:
            state = step.state
            integrals = workspace.arrays.combination(integrals, 1.0, step.integrals)
    return Step(state, integrals, False, 0.0)


class OfMethod(Policy):
    """Its substeps are those of any `method`."""

    def __init__(self, method: Method, end: float) -> None:
        self.method, self.end = method, end

    def attempt(self, state: StepState, time: float) -> Step:
        return self.method(state, time)


class Cutback(OfMethod):
    """After a stalled step: substeps that shrink fourfold on failure, and double on success."""

    _MOST_ATTEMPTS = 5000
    _STRETCH = 1.2  # a substep grows by this factor to reach the end, and leave no sliver
    # It gives up at this share of the way. A user's function that has no value there leaves less
    # hope, once some substep has succeeded.
    _SHORTEST, _SHORTEST_AT_A_BAD_VALUE = 1e-30, 1e-9

    def __init__(self, model: Model, method: Method, start: float, end: float) -> None:
        super().__init__(method, end)
        self._model, self._start, self._dt, self._attempts = model, start, (end - start) / 4, 0
        self._failure = Stalled("It needs too many parts; take shorter steps.")

    def propose(self, state: StepState) -> float:
        self._attempts += 1
        if self._attempts > self._MOST_ATTEMPTS:
            raise explain(self._model, self._failure, state)
        return (
            self.end if state.time + self._STRETCH * self._dt >= self.end else state.time + self._dt
        )

    def recover(self, state: StepState, time: float, failure: StepFailure) -> None:
        if not isinstance(failure, Stalled):
            raise failure
        self._dt, self._failure, done = self._dt / 4, failure, state.time - self._start
        share = self._SHORTEST_AT_A_BAD_VALUE if failure.__cause__ and done else self._SHORTEST
        shortest = share * (self.end - self._start) + _ROUNDING * done
        if self._dt < shortest + _LOST_ULPS * math.ulp(state.time):
            raise explain(self._model, failure, state) from None

    def review(self, state: StepState, step: Step) -> Step:
        self._dt *= 2
        return step


class CourantLimited(OfMethod):
    """Equal substeps, as long as the flow allows.

    Once nothing changes any more, the rest of the way is skipped.
    """

    _MOST_SHRINKING = 16  # after one violation
    _WORTH_WATCHING = 4 * WINDOW  # substeps still to come

    def __init__(self, model: Model, workspace: Workspace, method: Method, end: float) -> None:
        super().__init__(method, end)
        self._model, self._predictor, self._dt = model, workspace.predictor, math.inf
        self._taken = self._left = 0
        self._monitor: SteadyStateMonitor | None = None

    def propose(self, state: StepState) -> float:
        way = self.end - state.time
        self._left = math.ceil(way / min(self._dt, state.dt_max) - _ROUNDING)
        if self._left <= 1:
            return self.end
        time = state.time + way / self._left
        if time - state.time < _LOST_ULPS * math.ulp(time):
            raise ConvergenceError("The flow needs steps that are lost in rounding.")
        return time

    def recover(self, state: StepState, time: float, failure: StepFailure) -> None:
        if not isinstance(failure, CFLViolation):
            raise failure
        dt = time - state.time
        self._dt = min(max(failure.dt_max, dt / self._MOST_SHRINKING), dt / 2)
        self._predictor.forget()

    def review(self, state: StepState, step: Step) -> Step:
        self._dt, self._taken, new = 2 * self._dt, self._taken + 1, step.state
        if self._taken % WINDOW or self._left <= self._WORTH_WATCHING or self._model.events:
            return step
        if new.time < self._model.forcings.constant_from:
            return step
        if self._monitor is None:
            self._monitor = SteadyStateMonitor(self._model, new)
        elif self._monitor.is_steady(new):
            skipped = (self.end - new.time) / (new.time - state.time)
            integrals = step.integrals + self._balanced(step.integrals) * skipped
            return Step(new._replace(time=self.end), integrals)
        return step

    def _balanced(self, integrals: Floats) -> Floats:
        """Those of a substep in a steady state, less the trace of heat that it still stored."""
        heats, others = np.split(integrals, [len(self._model.heat_flow_names)])
        net, gross = self._model.comm.sum(heats.sum(), np.abs(heats).sum())
        return np.r_[heats - np.abs(heats) * (net / gross if gross else 0), others]
