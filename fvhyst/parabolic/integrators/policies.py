"""One row of the history: a step to a given time, or one whose length the error decides.

Each method is a function of a `StepState`. From the outside in, a fixed step is divided

1. at events, and at second order at the jumps of schedules (`LandingOnJumps`);
2. as the stability of any flow needs (`CourantLimited`);
3. where a second-order step overshoots (`Refining`) or stalls (`EulerSteps`);
4. where an Euler step stalls (`Cutback`).

This module has the part that kernels run too. `Integrator` adds flows, events that divide a step,
and the recovery from failures.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from fvhyst._checks import Floats
from fvhyst._kernels import portable, portable_class
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.events.base import Watched, first_crossing
from fvhyst.parabolic.integrators import schemes
from fvhyst.parabolic.integrators.controller import Fields, StepSizeController, Unseen
from fvhyst.parabolic.integrators.picard import explain
from fvhyst.parabolic.integrators.substeps import Policy, substep
from fvhyst.parabolic.integrators.timetable import Timetable
from fvhyst.parabolic.integrators.workspace import Workspace
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import ControllerState, EventSearch, Step, StepFailure, StepState

_ROUNDING = 1e-9  # of a step: a jump of a schedule this near to one of its ends is at that end


@portable_class
@dataclass
class PlainIntegrator:
    """Steps of one order without a flow, which raise when they fail."""

    model: Model
    workspace: Workspace
    order: int
    controller: StepSizeController
    jumps: Timetable  # on which fixed steps land
    events: Watched

    def try_euler(self, start: StepState, end: float) -> Step:
        """One Euler step, which may yet be dropped."""
        return schemes.euler(self.model, self.workspace, start, end, None)

    def try_sdirk(self, start: StepState, end: float) -> Step:
        """One second-order step, which may yet be dropped."""
        return schemes.sdirk(self.model, self.workspace, start, end, None)

    def euler(self, start: StepState, end: float) -> Step:
        """An Euler step from which the run goes on."""
        step = self.try_euler(start, end)
        self.workspace.predictor.keep(step.state)
        return step

    def sdirk(self, start: StepState, end: float) -> Step:
        """A second-order step from which the run goes on, unless it has overshot."""
        step = self.try_sdirk(start, end)
        if not step.overshot:
            self.workspace.predictor.keep(step.state)
        return step

    def refined(self, start: StepState, end: float) -> Step:
        """In place of a step that overshoots."""
        policy = Refining(end, self, start.time, (1 / 8, 1 / 4, 1 / 2))
        return substep(self.workspace, start, policy)

    def advance_to(self, start: StepState, end: float) -> Step:
        """Get to `end` whatever the distance, in one step if that works."""
        if self.order == 1:
            return self.euler(start, end)
        step = self.sdirk(start, end)
        return self.refined(start, end) if step.overshot else step

    def weights(self, state: StepState) -> Floats:
        """Those of the temperatures in the error: volumes, or at second order heat capacities."""
        if self.order == 1:
            return self.controller.volumes
        space = self.model.space
        capacities = self.workspace.arrays.empty(space.unknowns)
        enthalpy.capacities(space.laws.law(state.phase.table), state.temperature, capacities)
        return capacities

    def error_weight(self, start: StepState, dt: float) -> float:
        """How many times the estimate of a step's error counts."""
        return 1.0


@dataclass
class Prescribed(Policy):
    """Substeps that end at given shares of the way from `start`, and then at `end`."""

    integrator: PlainIntegrator
    start: float
    shares: tuple[float, ...]

    def propose(self, state: StepState) -> float:
        for share in self.shares:
            time = self.start + share * (self.end - self.start)
            if time > state.time:
                return time
        return self.end


@portable_class
@dataclass
class EulerSteps(Prescribed):
    """All of them are Euler steps."""

    def attempt(self, state: StepState, time: float) -> Step:
        return self.integrator.euler(state, time)


@portable_class
@dataclass
class Refining(Prescribed):
    """An Euler step, then second-order ones. Two Euler steps replace one that overshoots."""

    def attempt(self, state: StepState, time: float) -> Step:
        integrator = self.integrator
        if state.time == self.start:
            return integrator.euler(state, time)
        step = integrator.sdirk(state, time)
        if not step.overshot:
            return step
        halves = EulerSteps(time, integrator, state.time, (1 / 2,))
        return substep(integrator.workspace, state, halves)


@portable_class
@dataclass
class LandingOnJumps(Policy):
    """The substeps of a fixed step of some `length`, up to each jump of a schedule."""

    integrator: PlainIntegrator
    length: float

    def propose(self, state: StepState) -> float:
        slack = _ROUNDING * self.length
        jump = self.integrator.jumps.after(state.time + slack)
        return jump if jump <= self.end - slack else self.end

    def attempt(self, state: StepState, time: float) -> Step:
        return self.integrator.advance_to(state, time)


@portable_class
@dataclass
class ErrorControlled(Policy):
    """One adaptive step: taken again until it is solved, passes no event and is accurate enough.

    Afterwards `control` and `search` belong to its end. `horizon` is about the length of the run.
    """

    integrator: PlainIntegrator
    horizon: float
    control: ControllerState
    search: EventSearch
    accepted: bool = False

    def finished(self, state: StepState) -> bool:
        return self.accepted

    def propose(self, state: StepState) -> float:
        controller = self.integrator.controller
        return controller.propose(self.control, state.time, self.end, self.horizon, state.dt_max)

    def attempt(self, state: StepState, time: float) -> Step:
        if self.integrator.order == 1:
            return self.integrator.try_euler(state, time)
        return self.integrator.try_sdirk(state, time)

    def recover(self, state: StepState, time: float, failure: StepFailure) -> None:
        integrator = self.integrator
        control = integrator.controller.after_failure(self.control, time - state.time, self.horizon)
        if control is None:
            raise explain(integrator.model, failure, state) from None
        self.control = control

    def review(self, state: StepState, step: Step) -> Step | None:
        integrator, new = self.integrator, step.state
        crossing, self.search = first_crossing(
            integrator.events, state, new, self.search, self.horizon
        )
        if crossing < math.inf:
            self.end = crossing
            return None
        if not self._is_accurate(state, step):
            return None
        self.accepted = True
        if step.overshot:
            return integrator.refined(state, new.time)
        integrator.workspace.predictor.keep(new)
        return step

    def _is_accurate(self, start: StepState, step: Step) -> bool:
        integrator, new = self.integrator, step.state
        dt, weights = new.time - start.time, integrator.weights(new)
        space, controller = integrator.model.space, integrator.controller
        before, after = unknown_fields(space, start), unknown_fields(space, new)
        unseen = Unseen(step.missed_heat, step.overshot)
        estimate = controller.estimate(self.control, dt, before, after, weights, unseen)
        at_sensors = integrator.events.share_of_band(new, estimate.errors)
        weight = integrator.error_weight(start, dt)
        accepted, self.control = controller.judge(
            self.control, estimate, at_sensors, weight, self.horizon
        )
        return accepted


@portable
def unknown_fields(space: Discretization, state: StepState) -> Fields:
    """What the step control watches of a state."""
    latent = enthalpy.latent_heat(space.latent_heats, state.phase.table)
    return Fields(state.temperature[: space.unknowns], state.heat[: space.unknowns], latent)
