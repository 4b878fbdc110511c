"""One row of the history: a step to a given time, or one whose length the error decides.

Each method is a function of a `StepState`. From the outside in, a fixed step is divided

1. at events, and at second order at the jumps of schedules (`LandingOnEvents`);
2. as the stability of any flow needs (`CourantLimited`);
3. where a second-order step overshoots or stalls (`Prescribed`);
4. where an Euler step stalls (`Cutback`).
"""

import math
from collections.abc import Sequence

from fvhyst._checks import Floats
from fvhyst.errors import ConvergenceError
from fvhyst.parabolic.events.base import Event, first_crossing
from fvhyst.parabolic.integrators import schemes
from fvhyst.parabolic.integrators.controller import Fields, StepSizeController
from fvhyst.parabolic.integrators.picard import explain
from fvhyst.parabolic.integrators.schemes import Workspace
from fvhyst.parabolic.integrators.substeps import (
    CourantLimited,
    Cutback,
    Method,
    Policy,
    Prescribed,
    substep,
)
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import Stalled, Step, StepFailure, StepState
from fvhyst.run.limits import require_steps

_ROUNDING = 1e-9  # of a step: a jump of a schedule this near to one of its ends is at that end


class Integrator:
    """Steps of one order. Errors are measured against the change since the state `initial`.

    In every method, `horizon` is about the length of the run.
    """

    def __init__(
        self,
        model: Model,
        workspace: Workspace,
        order: int,
        step_tolerance: float,
        initial: Fields,
    ) -> None:
        self.model, self.workspace, self.order = model, workspace, order
        self.schedules = model.forcings.schedules
        self.dividing_events = [event for event in model.events if event.divides]
        volumes = model.space.volumes[: model.space.unknowns]
        self.controller = StepSizeController(
            step_tolerance,
            self.schedules,
            volumes,
            initial,
            model.comm,
            bool(model.forcings.of_functions),
        )

    def step(self, start: StepState, until: float, fixed: bool, horizon: float) -> Step:
        """A step to `until` if it is `fixed`, or else an adaptive one that ends no later.

        `apply_events` must follow, once its end has been recorded.
        """
        self.workspace.picard.solves = 0
        try:
            if not fixed:
                return substep(self.workspace, start, ErrorControlled(self, start, until, horizon))
            if start.controller is not None:
                start = start._replace(controller=None)
            if self.order == 1 and not self.dividing_events:
                return self.advance_to(start, until)
            return substep(self.workspace, start, LandingOnEvents(self, start, until, horizon))
        except ConvergenceError as error:
            step = f"from t = {start.time:g}" + (f" to {until:g}" if fixed else "")
            raise ConvergenceError(f"The step {step} failed. {error}") from None

    def require_substeps(self, start: StepState, end: float, fixed: bool) -> None:
        """Refuse a way on which a flow or a schedule would divide the steps absurdly often."""
        way = end - start.time
        for schedule in self.schedules:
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

    def advance_to(self, start: StepState, end: float) -> Step:
        """Get to `end` whatever the distance, in one step if that works."""
        method = self.euler_with_cutback if self.order == 1 else self.sdirk_checked
        return self.within_cfl_limit(method, start, end)

    def within_cfl_limit(self, method: Method, start: StepState, end: float) -> Step:
        """Get to `end` by a method, in as many steps as any flow needs."""
        if self.model.flow is None:
            return method(start, end)
        return substep(
            self.workspace, start, CourantLimited(self.model, self.workspace, method, end)
        )

    def single_step(self, start: StepState, end: float) -> Step:
        """One step of this order, which may fail or overshoot."""
        scheme = schemes.euler if self.order == 1 else schemes.sdirk
        return scheme(self.model, self.workspace, start, end)

    def euler_with_cutback(self, start: StepState, end: float) -> Step:
        """An Euler step; or several, if the Picard iteration stalls."""
        try:
            return self._euler(start, end)
        except Stalled:
            return substep(self.workspace, start, Cutback(self.model, self._euler, start.time, end))

    def _euler(self, start: StepState, end: float) -> Step:
        step = schemes.euler(self.model, self.workspace, start, end)
        self.workspace.predictor.keep(step.state)
        return step

    def sdirk_checked(self, start: StepState, end: float, refine: bool = True) -> Step:
        """A second-order step. If it overshoots it is refined, or else replaced by Euler steps."""
        euler = self.euler_with_cutback
        try:
            step = schemes.sdirk(self.model, self.workspace, start, end)
        except Stalled:
            return substep(
                self.workspace,
                start,
                Prescribed([euler] * 4, start.time, (1 / 4, 1 / 2, 3 / 4), end),
            )
        if not step.overshot:
            self.workspace.predictor.keep(step.state)
            return step
        if refine:
            return self.refined(start, end)
        return substep(self.workspace, start, Prescribed([euler] * 2, start.time, (1 / 2,), end))

    def refined(self, start: StepState, end: float) -> Step:
        """In place of a step that overshoots: a short Euler step, then longer ones."""

        def sdirk(state: StepState, time: float) -> Step:
            return self.sdirk_checked(state, time, refine=False)

        methods = [self.euler_with_cutback, sdirk, sdirk, sdirk]
        return substep(
            self.workspace, start, Prescribed(methods, start.time, (1 / 8, 1 / 4, 1 / 2), end)
        )


class LandingOnEvents(Policy):
    """The substeps of a fixed step: up to each event that divides it, and to jumps of schedules."""

    def __init__(
        self, integrator: Integrator, start: StepState, end: float, horizon: float
    ) -> None:
        super().__init__(integrator.advance_to, end)
        self._integrator, self._horizon, self._search = integrator, horizon, start.search
        self._slack = slack = _ROUNDING * (end - start.time)
        schedules = integrator.schedules if integrator.order == 2 else []
        found = (schedule.jumps(start.time + slack, end - slack).tolist() for schedule in schedules)
        self._jumps = sorted({time for times in found for time in times}, reverse=True)
        self._crossing: float | None = None

    def propose(self, state: StepState) -> float:
        while self._jumps and state.time >= self._jumps[-1] - self._slack:
            self._jumps.pop()
        if self._crossing is not None:
            return self._crossing
        return self._jumps[-1] if self._jumps else self.end

    def review(self, state: StepState, step: Step) -> Step | None:
        if not (events := self._integrator.dividing_events):
            return step
        self._crossing, self._search = first_crossing(
            events, state, step.state, self._search, self._horizon
        )
        if self._crossing is not None:
            return None
        new = step.state._replace(search=self._search)
        if new.time < self.end:
            new = self._integrator.apply_events(new, events)
        self._search = new.search
        return step._replace(state=new)


class ErrorControlled(Policy):
    """One adaptive step: taken again until it is solved, passes no event and is accurate enough."""

    def __init__(
        self, integrator: Integrator, start: StepState, end: float, horizon: float
    ) -> None:
        super().__init__(integrator.single_step, end)
        self._integrator, self._controller, self._horizon = (
            integrator,
            integrator.controller,
            horizon,
        )
        self._start, self._search = start, start.search
        self._control = start.controller or self._controller.first(horizon)

    def finished(self, state: StepState) -> bool:
        return state is not self._start

    def propose(self, state: StepState) -> float:
        return self._controller.propose(
            self._control, state.time, self.end, self._horizon, state.dt_max
        )

    def recover(self, state: StepState, time: float, failure: StepFailure) -> None:
        control = self._controller.after_failure(self._control, time - state.time, self._horizon)
        if control is None:
            raise explain(self._integrator.model, failure, state) from None
        self._control = control

    def review(self, state: StepState, step: Step) -> Step | None:
        integrator, model, new = self._integrator, self._integrator.model, step.state
        crossing, self._search = first_crossing(
            model.events, state, new, self._search, self._horizon
        )
        if crossing is not None:
            self.end = crossing
            return None

        n, dt, capacities, weight = model.space.unknowns, new.time - state.time, None, 1.0
        if integrator.order == 2:
            capacities = model.space.laws.capacities(new.phase, new.temperature)[:n]
            if model.flow is not None:
                weight += model.flow.error_weight * dt / state.dt_max

        def at_sensors(errors: Floats) -> float:
            return max(
                (relay.share_of_band(new, errors) for relay in model.switchings), default=0.0
            )

        before, after = unknown_fields(model.space, state), unknown_fields(model.space, new)
        accepted, self._control = self._controller.judge(
            self._control, dt, before, after, self._horizon, capacities, at_sensors, weight
        )
        if not accepted:
            return None
        if step.overshot:
            step = integrator.within_cfl_limit(integrator.refined, state, new.time)
        else:
            integrator.workspace.predictor.keep(new)
        return step._replace(
            state=step.state._replace(controller=self._control, search=self._search)
        )


def unknown_fields(space: Discretization, state: StepState) -> Fields:
    """What the step control watches of a state."""
    n, latent_heats = space.unknowns, space.latent_heats
    latent = float((latent_heats * state.phase.fractions[: len(latent_heats)]).sum())
    return Fields(state.temperature[:n], state.heat[:n], latent)
