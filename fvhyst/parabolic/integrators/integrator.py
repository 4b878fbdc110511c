"""The steps of `policies` for any problem: with flows and events, and mended where they fail."""

import math
from collections.abc import Sequence
from functools import partial

from fvhyst.errors import ConvergenceError, InputError
from fvhyst.parabolic.events.base import NEAR, Event, Watched, first_crossing
from fvhyst.parabolic.integrators import schemes
from fvhyst.parabolic.integrators.controller import Fields, StepSizeController, Unseen
from fvhyst.parabolic.integrators.policies import (
    ErrorControlled,
    EulerSteps,
    LandingOnJumps,
    PlainIntegrator,
    unknown_fields,
)
from fvhyst.parabolic.integrators.substeps import CourantLimited, Cutback, Method, substep
from fvhyst.parabolic.integrators.timetable import Timetable
from fvhyst.parabolic.integrators.workspace import Workspace
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import ControllerState, Stalled, Step, StepFailure, StepState
from fvhyst.run.limits import require_steps

_SCOUTED = 0.25  # the share of the run over which `first_control` looks ahead
# After a Dirichlet value has switched, the heat goes as sqrt(t), so a small shift of that moment is
# a large error. At second order, the tolerance is then so many times tighter.
_SWITCHED_DIRICHLET = 30.0


class Integrator(PlainIntegrator):
    """Steps of one order. Errors are measured against the change since the state `initial`.

    In every method, `horizon` is about the length of the run.

    Attributes
    ----------
    pinned
        If it is set: the start and the end of each fixed step that has overshot since then. Such a
        step counts as overshooting whenever it is taken again.
    """

    def __init__(
        self,
        model: Model,
        workspace: Workspace,
        order: int,
        step_tolerance: float,
        initial: Fields,
    ) -> None:
        schedules = model.forcings.schedules
        if order == 2 and any(value.relay for value in model.forcings.dirichlet.values()):
            step_tolerance /= _SWITCHED_DIRICHLET
        controller = StepSizeController(
            tolerance=step_tolerance,
            order=order,
            volumes=model.space.volumes[: model.space.unknowns],
            initial=initial,
            breakpoints=Timetable(schedules),
            sampled=bool(model.forcings.of_functions),
            comm=model.comm,
            arrays=workspace.arrays,
        )
        jumps = Timetable(schedules if order == 2 else [], jumps_only=True)
        super().__init__(model, workspace, order, controller, jumps, Watched(model.events))
        self.dividing_events = [event for event in model.events if event.divides]
        self.looks_ahead = not (model.events or model.flow or model.forcings.of_time)
        self.pinned: set[tuple[float, float]] | None = None

    def step(self, start: StepState, until: float, fixed: bool, horizon: float) -> Step:
        """A step to `until` if it is `fixed`, or else an adaptive one that ends no later.

        `apply_events` must follow, once its end has been recorded.
        """
        self.workspace.picard.solves = 0
        try:
            if not fixed:
                return self._adaptive_step(start, until, horizon)
            if start.controller is not None:
                start = start._replace(controller=None)
            if self.dividing_events:
                return substep(self.workspace, start, LandingOnEvents(self, start, until, horizon))
            if self.order == 1:
                return self.advance_to(start, until)
            return substep(self.workspace, start, LandingOnJumps(until, self, until - start.time))
        except ConvergenceError as error:
            step = f"from t = {start.time:g}" + (f" to {until:g}" if fixed else "")
            raise ConvergenceError(f"The step {step} failed. {error}") from None

    def _adaptive_step(self, start: StepState, until: float, horizon: float) -> Step:
        """A step that the error decides; or two, if a jump in the data makes a body nucleate.

        Even the shortest step then ends far past the event, in a state that must not be recorded.
        """
        step = self._controlled_step(start, until, horizon)
        state, events = step.state, self.dividing_events
        passed = state.search.misses and any(event.margin(state) < -NEAR for event in events)
        if not passed or state.time >= until:
            return step
        following = self._controlled_step(self.apply_events(state, events), until, horizon)
        return Step(following.state, step.integrals + following.integrals)

    def _controlled_step(self, start: StepState, until: float, horizon: float) -> Step:
        control = start.controller or self.first_control(start, horizon)
        policy = ErrorControlled(until, self, horizon, control, start.search)
        state, integrals, *_ = substep(self.workspace, start, policy)
        return Step(state._replace(controller=policy.control, search=policy.search), integrals)

    def first_control(self, start: StepState, horizon: float) -> ControllerState:
        """The step control before any step.

        Where nothing changes the problem on the way, one long Euler step shows how far the state
        will move at least. Errors are measured against that from the start, which spares the many
        early steps that would be far more accurate than the later ones.
        """
        model, control = self.model, self.controller.first(horizon)
        if not self.looks_ahead:
            return control
        dt = _SCOUTED * horizon
        try:
            end = self.try_euler(start, start.time + dt).state
        except (StepFailure, ConvergenceError, InputError):  # the run may stop before it gets there
            return control
        if model.comm.any(any(term.rising for term in end.terms.values())):
            return control
        fields = unknown_fields(model.space, start), unknown_fields(model.space, end)
        seen = self.controller.estimate(control, dt, *fields, self.weights(end), Unseen()).state
        return control._replace(
            temperature_scale=seen.temperature_scale,
            heat_scale=seen.heat_scale,
            latent_scale=seen.latent_scale,
        )

    def require_substeps(self, start: StepState, end: float, fixed: bool) -> None:
        """Refuse a way on which a flow or a schedule would divide the steps absurdly often."""
        way = end - start.time
        for schedule in self.model.forcings.schedules:
            if schedule.period and (self.order == 2 or not fixed):
                landings = schedule.jumps if fixed else schedule.breakpoints
                count = len(landings(0.0, schedule.period)) * way / schedule.period
                require_steps(count, f"A schedule with the period {schedule.period:g}")
        if fixed and not self.model.events:  # once a flow is steady, the rest is skipped
            way = min(way, self.model.forcings.constant_from - start.time)
        require_steps(way / start.dt_max, f"The flow's stable step of {start.dt_max:.3g}")

    def apply_events(self, state: StepState, events: Sequence[Event] | None = None) -> StepState:
        """The state after all events that are due have happened; or those of some `events`."""
        for event in self.model.events if events is None else events:
            state, happened = event.apply(state)
            if happened:
                self.workspace.predictor.forget()
                state = state._replace(search=state.search._replace(last_drop=math.inf))
        return state

    def try_euler(self, start: StepState, end: float) -> Step:
        return schemes.with_flow(1, self.model, self.workspace, start, end)

    def try_sdirk(self, start: StepState, end: float) -> Step:
        step = schemes.with_flow(2, self.model, self.workspace, start, end)
        if self.pinned is None:
            return step
        if step.overshot:
            self.pinned.add((start.time, end))
        return step._replace(overshot=(start.time, end) in self.pinned)

    def euler(self, start: StepState, end: float) -> Step:
        """An Euler step; or several, if the Picard iteration stalls."""
        try:
            return super().euler(start, end)
        except Stalled:
            policy = Cutback(self.model, super().euler, start.time, end)
            return substep(self.workspace, start, policy)

    def sdirk(self, start: StepState, end: float) -> Step:
        """A second-order step; or four Euler steps, if the Picard iteration stalls."""
        try:
            return super().sdirk(start, end)
        except Stalled:
            policy = EulerSteps(end, self, start.time, (1 / 4, 1 / 2, 3 / 4))
            return substep(self.workspace, start, policy)

    def refined(self, start: StepState, end: float) -> Step:
        return self._within_cfl_limit(super().refined, start, end)

    def advance_to(self, start: StepState, end: float) -> Step:
        return self._within_cfl_limit(partial(PlainIntegrator.advance_to, self), start, end)

    def _within_cfl_limit(self, method: Method, start: StepState, end: float) -> Step:
        """Get to `end` by a method, in as many steps as any flow needs."""
        if self.model.flow is None:
            return method(start, end)
        policy = CourantLimited(self.model, self.workspace, method, end)
        return substep(self.workspace, start, policy)

    def error_weight(self, start: StepState, dt: float) -> float:
        if self.order == 1 or self.model.flow is None:
            return 1.0
        return 1.0 + self.model.flow.error_weight * dt / start.dt_max


class LandingOnEvents(LandingOnJumps):
    """The substeps of a fixed step, which also end at each event that divides it."""

    integrator: Integrator

    def __init__(
        self, integrator: Integrator, start: StepState, end: float, horizon: float
    ) -> None:
        super().__init__(end, integrator, end - start.time)
        self._events, self._horizon = Watched(integrator.dividing_events), horizon
        self._search, self._crossing = start.search, math.inf

    def propose(self, state: StepState) -> float:
        return self._crossing if self._crossing < math.inf else super().propose(state)

    def review(self, state: StepState, step: Step) -> Step | None:
        self._crossing, self._search = first_crossing(
            self._events, state, step.state, self._search, self._horizon
        )
        if self._crossing < math.inf:
            return None
        new = step.state._replace(search=self._search)
        if new.time < self.end:
            new = self.integrator.apply_events(new, self._events.events)
        self._search = new.search
        return step._replace(state=new)
