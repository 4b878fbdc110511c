"""One run of a `PhaseChange` problem, as the time loop sees it.

The stepper holds the one thing that a run replaces as it goes: its `Position`. All else is a
function of that, so an error or an interruption leaves the run where its last whole step ended.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import unknown_name
from fvhyst.parabolic import snapshots
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.compiled.blocks import Blocks, Taken
from fvhyst.parabolic.compiled.packing import plain_faces
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.forcing import Forcings, input_key
from fvhyst.parabolic.integrators.integrator import Integrator
from fvhyst.parabolic.integrators.periodic import find_cycle, planned_end
from fvhyst.parabolic.integrators.policies import unknown_fields
from fvhyst.parabolic.integrators.predictor import Predictor
from fvhyst.parabolic.integrators.steady import steady_state
from fvhyst.parabolic.integrators.workspace import Workspace
from fvhyst.parabolic.ledger import Books, Ledger
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.setup import CycleStart, Settings, Setup, SteadyStart
from fvhyst.parabolic.snapshots import Orders, Snapshots
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import Step, StepState
from fvhyst.parabolic.terms.base import Term
from fvhyst.run import State
from fvhyst.run.clock import Ahead
from fvhyst.run.interrupts import catching_interrupt
from fvhyst.run.limits import require_steps
from fvhyst.run.progress import search_bar


class Position(NamedTuple):
    """Where a run stands."""

    state: StepState  # from which the next step starts, after any events
    books: Books  # at the end of the last step, before them
    iterations: float = 0  # the linear solves of the last step
    residual: float = 0.0
    last_step: Step | None = None
    stored_flux: Floats | None = None  # that of a stored state, whose walls' terms are lost


class Bookmark(NamedTuple):
    """A position, and the predictor with which the steps from there repeat."""

    position: Position
    orders: Orders
    predictor: Predictor


class EnthalpyStepper:
    """It starts at the initial state, the steady one or that of the cycle, as `settings` say."""

    kind, memory_over = snapshots.KIND, snapshots.MEMORY_OVER

    def __init__(
        self,
        setup: Setup,
        settings: Settings,
        comm: Communicator,
        newton: type[Newton] = Newton,
        further_terms: Sequence[Callable[[Discretization, Forcings], Term]] = (),
    ) -> None:
        self.mesh, self._settings = setup.mesh, settings
        self.horizon = settings.t_end  # the length of the run, for adaptive steps and events
        self.model = model = Model(setup, settings, comm, further_terms)
        self.workspace = Workspace(model, settings, newton)
        self._ledger, self._snapshots = Ledger(model, settings.probes), Snapshots(model, setup)
        self._plain_faces = plain_faces(model, self.workspace.newton)
        self._plan: Sequence[float] = ()
        self._periods = 0
        self._breakpoints: int | None = None

        state = model.first_state(0.0, setup.start.temperature, setup.start.phase, {})
        for event in model.events:
            state, _ = event.apply(state)
        self._initial = unknown_fields(model.space, state)
        self._choose_order(settings.order)
        self.position = Position(state, self._ledger.open(state))
        if isinstance(settings.start, SteadyStart):
            with self._searching("the steady state", settings.start.progress):
                self._go_to_steady_state(settings.start.constant_after)
        elif isinstance(settings.start, CycleStart):
            with self._searching("the cycle", settings.start.progress):
                self._go_to_cycle(settings.start.tolerance)

    @contextlib.contextmanager
    def _searching(self, goal: str, progress: bool | None) -> Iterator[None]:
        shown = False if self.model.comm.rank else progress
        with catching_interrupt(defer=False), search_bar(goal, shown) as bar:

            def heartbeat(time: float) -> None:
                bar.set_postfix_str(f"t = {time:.3g}", refresh=False)
                bar.update()

            self.watch(heartbeat)
            yield
        self.watch(lambda time: None)

    def watch(self, heartbeat: Callable[[float], None]) -> None:
        self.workspace.heartbeat = heartbeat

    def require_substeps(self, t_end: float) -> None:
        self.integrator.require_substeps(self.position.state, t_end, self._settings.dt is not None)

    def _integrator(self, order: int) -> Integrator:
        tolerance = self._settings.step_tolerance
        return Integrator(self.model, self.workspace, order, tolerance, self._initial)

    def _choose_order(self, asked: int | None) -> None:
        self._orders = Orders(asked, asked or (1 if self._settings.dt else 2))
        self.integrator = self._integrator(self._orders.used)
        self._blocks: Blocks | None = None
        if self._plain_faces is not None:
            self._blocks = Blocks(self.integrator, self._ledger, self._plain_faces)

    def _go_to_steady_state(self, constant_after: float | None) -> None:
        step, dt, order = steady_state(
            self.model, self._integrator, self.position.state, constant_after
        )
        self._orders = self._orders._replace(used=order)
        self._arrive(step.state, self._ledger.accept_steady(self.position.books, step, dt))

    def _go_to_cycle(self, tolerance: float) -> None:
        period, dt = self._settings.t_end, self._settings.dt
        require_steps(period / (dt or period), f"dt = {dt}")
        self.require_substeps(period)
        cycle = find_cycle(self.integrator, self.position.state, period, dt, tolerance)
        self._plan, self._periods = cycle.plan, cycle.periods
        if self.integrator.pinned:  # compiled steps know nothing of them
            self._blocks = None
        self._arrive(cycle.start, self._ledger.open(cycle.start))
        self.position = self.position._replace(iterations=0)

    def _arrive(self, state: StepState, books: Books, step: Step | None = None) -> None:
        residual = self.workspace.newton.relative_residual
        self.position = Position(state, books, self.workspace.picard.solves, residual, step)

    @property
    def time(self) -> float:
        return self.position.state.time

    def advance(self, until: float, fixed: bool) -> None:
        start = self.position.state
        if self._plan and not fixed:
            until, fixed = planned_end(self._plan, start.time, until), True
        blocks, taken = self._blocks, None
        if blocks is not None and blocks.pay(fixed):
            taken = blocks.take(start, np.array([until]), fixed, self.horizon)
        if taken is None:
            step = self.integrator.step(start, until, fixed, self.horizon)
            books = self._ledger.book(self.position.books, step, step.state.time - start.time)
            self._arrive(self.integrator.apply_events(step.state), books, step)
            if blocks is not None:
                blocks.count_python_step(fixed)
        else:
            dt = taken.last.state.time - start.time
            self._arrive_compiled(taken, self._ledger.book(self.position.books, taken.last, dt))

    def advance_all(self, ahead: Ahead) -> Mapping[str, Floats]:
        """Take some steps in one compiled block, if that pays. Returns their history."""
        blocks, start, fixed = self._blocks, self.position.state, ahead.fixed
        if blocks is None or (self._plan and not fixed):
            return {}
        if not blocks.pay(fixed, ahead.steps if fixed else self._steps_to(ahead.end)):
            return {}
        ends = ahead.ends(blocks.longest)
        next_dt = start.controller.next_dt if start.controller else math.inf
        if not len(ends) or (not fixed and start.time + 2 * next_dt >= ahead.limit):
            return {}
        if (taken := blocks.take(start, ends, fixed, self.horizon, ahead.limit)) is None:
            return {}
        block = blocks.histories(start, taken)
        books, columns = self._ledger.book_block(self.position.books, block)
        self._arrive_compiled(taken, books)
        costs = {"iterations": taken.solves, "residual": taken.residuals}
        return {"time": taken.times, "dt": block.dt, **costs, **columns}

    def _steps_to(self, end: float) -> float:
        """How many adaptive steps are to come at least: one for each breakpoint of a schedule."""
        if self._breakpoints is None:
            schedules = self.model.forcings.schedules
            counts = [len(schedule.breakpoints(self.time, end)) for schedule in schedules]
            self._breakpoints = max(counts, default=0)
        return self._breakpoints

    def _arrive_compiled(self, taken: Taken, books: Books) -> None:
        state = taken.last.state
        if taken.event_is_due:
            state = self.integrator.apply_events(state)
        self.position = Position(state, books, taken.solves[-1], taken.residuals[-1], taken.last)

    def record(self) -> Mapping[str, float]:
        position = self.position
        return {
            "iterations": position.iterations,
            "residual": position.residual,
            **position.books.row,
        }

    def attachments(self) -> dict[str, Floats]:
        return {"periods": np.array([self._periods], float)} if self._periods else {}

    def state(self) -> State:
        position, with_flux = self.position, "heat_flux" in self._settings.extra_fields
        if not with_flux or position.stored_flux is None:
            return self._snapshots.public(position.state, position.books, self._orders, with_flux)
        state = self._snapshots.public(position.state, position.books, self._orders, False)
        return dataclasses.replace(
            state, fields={**state.fields, "heat_flux": position.stored_flux}
        )

    @property
    def inputs(self) -> dict[str, float]:
        """The present value of each input."""
        extra = self.position.state.extra
        return {name: float(extra[input_key(name)][0]) for name in self.model.forcings.inputs}

    def set_inputs(self, values: Mapping[str, float]) -> None:
        """Give some inputs new values, which act as the jumps of a schedule would."""
        if not values:
            return
        state, forcings = self.position.state, self.model.forcings
        extra = dict(state.extra)
        for name, value in values.items():
            if name not in forcings.inputs:
                raise unknown_name("input", name, forcings.inputs)
            extra[input_key(name)] = np.array([value])
        forcings.check_inputs(state.time, extra)
        located = (
            self.model.events if self._settings.dt is None else self.integrator.dividing_events
        )
        state = self.integrator.apply_events(state._replace(extra=extra), located)
        self.position = self.position._replace(state=state)

    def mean_flows(self, integrals: Floats, duration: float) -> Mapping[str, float]:
        """The means over the last few steps, from the sum of their integrals."""
        assert self.position.last_step is not None
        return self._ledger.mean_flows(Step(self.position.last_step.state, integrals), duration)

    def bookmark(self) -> Bookmark:
        """The present position, for `return_to`."""
        return Bookmark(self.position, self._orders, self.workspace.predictor.copy())

    def return_to(self, bookmark: Bookmark) -> None:
        """Go on from an earlier position."""
        if bookmark.orders != self._orders:
            self._choose_order(bookmark.orders.asked)
        self.position, self.workspace.predictor = bookmark.position, bookmark.predictor.copy()

    def restore(self, state: State) -> None:
        self._choose_order(self._settings.order or snapshots.stored_orders(state.memory).asked)
        # `solve` steps with the inputs' own values. One that takes no step only stores the state.
        keep_inputs = self._settings.open_ended or self._settings.t_end <= state.time
        stored = self._snapshots.internal(state, self._orders.used, keep_inputs)
        events = [event for event in self.model.events if event.applies_to_stored(state.memory)]
        start = self.integrator.apply_events(stored, events)
        books = self._ledger.open(start, state.memory.get("ledger"))
        self.position = Position(start, books, stored_flux=state.fields.get("heat_flux"))
