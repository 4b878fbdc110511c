"""The kernel that takes a block of steps, and records what their histories need."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel, portable, portable_class
from fvhyst.parabolic.compiled.sampling import PackedForcings, PackedTimetable, Sampler, Sequences
from fvhyst.parabolic.compiled.sensors import ChainProbes, ChainThermostats, PackedProbes
from fvhyst.parabolic.compiled.stages import (
    ChainLaws,
    ChainSolver,
    ChainState,
    ChainTerms,
    InnerFaces,
    OuterFaces,
    Tables,
    face_terms,
)
from fvhyst.parabolic.convex import descent, enthalpy, kernels
from fvhyst.parabolic.convex.descent import Residual, Work
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.events.base import NEAR
from fvhyst.parabolic.integrators import schemes
from fvhyst.parabolic.integrators.arrays import Arena
from fvhyst.parabolic.integrators.controller import Fields, StepSizeController
from fvhyst.parabolic.integrators.policies import ErrorControlled, LandingOnJumps, PlainIntegrator
from fvhyst.parabolic.integrators.predictor import Predictor, Trend, copy_trend
from fvhyst.parabolic.integrators.substeps import substep
from fvhyst.parabolic.state import ControllerState, EventSearch, Step

TIME, SOLVES, RESIDUAL, EVENT_IS_DUE = range(4)  # the columns of `Record.numbers`
_LONGEST = 1.01  # times the length that the control asks for, no adaptive step is longer


class Chain(NamedTuple):
    """All of a problem that stays through its run, and room to work in."""

    work: Work
    shell: Equation
    inner: InnerFaces
    outer: OuterFaces
    nonlinear: bool
    remembers: bool
    latent_heats: Floats
    terms: Floats  # room for two `ChainState.terms`
    forcings: PackedForcings
    probes: PackedProbes
    relays: Ints
    events: Floats  # (2, relays): the precision of each, and whether it lasts
    zones: Ints
    vectors: Floats
    tables: Floats  # the room of the `Arena`


class Accurate(NamedTuple):
    """What second-order and adaptive steps need besides."""

    settings: tuple[float, int, Floats, Fields, bool]  # the fields of the `StepSizeController`
    breakpoints: Sequences
    jumps: Sequences
    adaptive: bool
    horizon: float
    limit: float  # no adaptive step but the first may come as far as this
    control: ControllerState  # at the start; its arrays are kept up to date
    search: EventSearch  # at the start
    # After the last whole step: the numbers of those two, and the predictor's trend.
    numbers: Floats
    last_trend: Trend


class Record(NamedTuple):
    """A row for each step. `done` holds how many are whole, also when the kernel raises."""

    done: Ints
    numbers: Floats
    integrals: Floats
    totals: Floats  # (steps, zones, TOTALS)
    surfaces: Floats  # of the walls' faces
    readings: Floats


@portable_class
@dataclass
class OneProcess:
    """Stands in for the `Communicator`."""

    size: int

    def sum(self, *values: float) -> tuple[float, ...]:
        return values

    def max(self, *values: float) -> tuple[float, ...]:
        return values

    def sum_rows(self, kernel: Callable[..., Any], rows: int, arguments: tuple[Any, ...]) -> Any:
        return kernel(0, rows, *arguments)


@portable_class
@dataclass
class ChainSpace:
    """Stands in for the `Discretization`."""

    comm: OneProcess
    laws: ChainLaws
    unknowns: int
    pattern: tuple[Ints, Ints]
    remembers: bool
    latent_heats: Floats


@portable_class
@dataclass
class ChainModel:
    """Stands in for the `Model`."""

    space: ChainSpace

    def restarted(
        self, start: ChainState, stage: ChainState, heat: Floats, weight: float
    ) -> ChainState:
        return ChainState(stage.time, stage.temperature, heat, stage.phase, stage.terms, math.inf)


@portable_class
@dataclass
class ChainWorkspace:
    """Stands in for the `Workspace`. A failure ends the kernel."""

    picard: ChainSolver
    predictor: Predictor
    arrays: Arena
    rate_count: int

    def heartbeat(self, time: float) -> None:
        pass

    def attempt(self, policy: Any, state: ChainState, time: float) -> Step:
        return policy.attempt(state, time)


@kernel
def take_steps(
    chain: Chain,
    tables: Tables,
    accurate: Accurate | None,
    state: Any,
    trend: Trend,
    follows: bool,
    ends: Floats,
    record: Record,
) -> None:
    """Step to each of the `ends`, or adaptively towards them. It stops when an event is due.

    The arrays of `state` are kept up to date. The `trend` leads to that state if it `follows`.
    Without `accurate`, only fixed Euler steps are compiled.
    """
    # The stand-ins live on the stack of this function, so it has to make them all.
    arrays, laws = Arena(chain.vectors, chain.tables), ChainLaws(tables)
    comm: Any = OneProcess(1)
    sampler, shell = Sampler(chain.forcings), chain.shell
    terms = ChainTerms(laws, chain.inner, chain.outer, chain.terms[0], chain.terms[1])
    no_residual = Residual(0.0, 0.0, 0.0, 0.0, 0.0)
    solver = ChainSolver(chain.work, shell, terms, chain.nonlinear, sampler, arrays, no_residual)
    predictor = Predictor(trend, comm, arrays, state.temperature, follows)
    workspace: Any = ChainWorkspace(solver, predictor, arrays, record.integrals.shape[1])
    probes = ChainProbes(chain.probes, chain.inner.table, laws, arrays)
    events: Any = ChainThermostats(chain.relays, chain.events[0], chain.events[1], probes, sampler)
    pattern, size = (shell.indptr, shell.indices), len(state.heat)
    space = ChainSpace(comm, laws, size, pattern, chain.remembers, chain.latent_heats)
    model: Any = ChainModel(space)
    if accurate is not None:
        tolerance, order, volumes, initial, sampled = accurate.settings
        breakpoints: Any = PackedTimetable(accurate.breakpoints)
        jumps: Any = PackedTimetable(accurate.jumps)
        controller = StepSizeController(
            tolerance, order, volumes, initial, breakpoints, sampled, comm, arrays
        )
        integrator = PlainIntegrator(model, workspace, order, controller, jumps, events)
        stepper = AccurateStepper(integrator, accurate, accurate.control, accurate.search)

    for k in range(len(ends)):
        arrays.start_again()
        solver.solves = 0
        if accurate is None:
            step = schemes.euler(model, workspace, state, ends[k], None)
        elif k and stepper.may_reach_limit(state.time):
            return
        else:
            step = stepper.step(state, ends[k])
        _write_row(record, k, step, solver, events, chain.zones)
        state = _kept_in(state, step.state)
        if accurate is None:
            predictor.keep(state)
        else:
            stepper.keep(state)
        record.done[0] = k + 1
        if record.numbers[k, EVENT_IS_DUE]:
            return


@portable_class
@dataclass
class AccurateStepper:
    """Takes the steps of `Integrator.step`, and keeps what outlasts the `Arena`."""

    integrator: PlainIntegrator
    accurate: Accurate
    control: ControllerState
    search: EventSearch

    def may_reach_limit(self, time: float) -> bool:
        """Whether the next step could end at the limit, or beyond."""
        furthest = time + _LONGEST * self.control.next_dt
        return self.accurate.adaptive and furthest >= self.accurate.limit

    def step(self, start: Any, until: float) -> Step:
        """The next step."""
        integrator, workspace = self.integrator, self.integrator.workspace
        if not self.accurate.adaptive:
            return substep(workspace, start, LandingOnJumps(until, integrator, until - start.time))
        policy = ErrorControlled(
            until, integrator, self.accurate.horizon, self.control, self.search
        )
        step = substep(workspace, start, policy)
        self.control, self.search = policy.control, policy.search
        return step

    def keep(self, state: Any) -> None:
        """Note that the last step stands, and that its end has been copied to `state`."""
        predictor, accurate = self.integrator.workspace.predictor, self.accurate
        predictor.kept(state)
        copy_trend(accurate.last_trend, predictor.trend)
        rate, second_derivative = accurate.control.rate, accurate.control.second_derivative
        kernels.copy(rate, self.control.rate)
        kernels.copy(second_derivative, self.control.second_derivative)
        next_dt, last_dt, _, _, inflow, derivative, warmed, heated, melted = self.control
        self.control = ControllerState(
            next_dt, last_dt, rate, second_derivative, inflow, derivative, warmed, heated, melted
        )
        numbers = next_dt, last_dt, inflow, derivative, warmed, heated, melted
        for k, number in enumerate((*numbers, self.search.last_drop, float(self.search.misses))):
            accurate.numbers[k] = number


@portable
def _write_row(
    record: Record, k: int, step: Any, solver: ChainSolver, events: ChainThermostats, zones: Ints
) -> None:
    state, numbers, totals = step.state, record.numbers[k], record.totals[k]
    numbers[TIME], numbers[SOLVES], numbers[EVENT_IS_DUE] = state.time, solver.solves, False
    numbers[RESIDUAL] = descent.relative(solver.work, solver.last_residual)
    for margin in events.margins(state):
        numbers[EVENT_IS_DUE] += margin <= NEAR
    kernels.copy(record.integrals[k], step.integrals)
    kernels.copy(record.readings[k], events.probes.read(state))
    law, terms = solver.terms.laws.law(state.phase.table), face_terms(state.terms)
    enthalpy.add_totals(len(state.heat), law, state.temperature, state.heat, zones, totals)
    for f in range(record.surfaces.shape[1]):
        inside = state.temperature[solver.terms.outer.cells[f]]
        record.surfaces[k, f] = terms.share[f] * inside + terms.offset[f]


@portable
def _kept_in(room: ChainState, state: Any) -> ChainState:
    """The state, copied into the arrays of another."""
    kernels.copy(room.temperature, state.temperature)
    kernels.copy(room.heat, state.heat)
    kernels.copy_table(room.phase.table, state.phase.table)
    kernels.copy(room.terms, state.terms)
    return ChainState(state.time, room.temperature, room.heat, room.phase, room.terms, math.inf)
