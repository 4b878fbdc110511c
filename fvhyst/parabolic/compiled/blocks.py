"""Hands blocks of steps to the kernel, and turns what it leaves into states and histories."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels.worth import Shortcut, Tally
from fvhyst.assembly import FaceTerms
from fvhyst.parabolic.compiled import packing
from fvhyst.parabolic.compiled.sampling import Sequences, ValueTable
from fvhyst.parabolic.compiled.sensors import IS_ON
from fvhyst.parabolic.compiled.stages import ChainState
from fvhyst.parabolic.compiled.stepping import (
    EVENT_IS_DUE,
    RESIDUAL,
    SOLVES,
    TIME,
    Accurate,
    Chain,
    Record,
    take_steps,
)
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.integrators.integrator import Integrator
from fvhyst.parabolic.integrators.predictor import Trend
from fvhyst.parabolic.ledger import Block, Ledger
from fvhyst.parabolic.state import ControllerState, EventSearch, Step, StepFailure, StepState
from fvhyst.parabolic.terms.base import Linearization, PlainFaces, Term

# A block is short enough that Ctrl-C and the progress bar do not wait for it.
_MOST_STEPS, _MOST_VALUES = 512, 100_000
_LONGEST_PAUSE = 64  # attempts that are skipped, after the kernel has given up again and again

# Python takes about so many times as long for a stage that needs Picard iterations, and for an
# adaptive step beside its stages, as for a linear stage.
_NONLINEAR_WORK, _CONTROL_WORK = 3.0, 1.0
EULER = Shortcut(take_steps, "euler", cost=45_000)
ACCURATE = Shortcut(take_steps, "accurate", cost=90_000)


class Taken(NamedTuple):
    """Some steps that the kernel has taken."""

    last: Step  # its events are still to be applied
    event_is_due: bool
    times: Floats
    solves: Floats
    residuals: Floats


class Blocks:
    """The compiled steps of one integrator. What it remembers decides only when it takes them."""

    def __init__(self, integrator: Integrator, ledger: Ledger, terms: Sequence[PlainFaces]) -> None:
        self._integrator, self._model, self._ledger = integrator, integrator.model, ledger
        self._terms, self._values = terms, ValueTable()
        self.longest = max(min(_MOST_STEPS, _MOST_VALUES // self._model.space.size), 1)
        self._chain: Chain | None = None
        self._tallies = Tally(EULER), Tally(ACCURATE)
        self._pause, self._patience = 0, 0

    def _is_accurate(self, fixed: bool) -> bool:
        return self._integrator.order == 2 or not fixed

    def _work_of_step(self, fixed: bool) -> float:
        nonlinear = any(term.nonlinear for term in self._model.terms)
        stage = _NONLINEAR_WORK if nonlinear else 1.0
        return self._integrator.order * stage + (0.0 if fixed else _CONTROL_WORK)

    def pay(self, fixed: bool, steps_to_come: float = 0.0) -> bool:
        """Whether to take compiled steps now, in a run that has at least so many ahead."""
        tally = self._tallies[self._is_accurate(fixed)]
        if not tally.pays(steps_to_come and steps_to_come * self._work_of_step(fixed)):
            return False
        self._pause -= 1
        return self._pause < 0

    def count_python_step(self, fixed: bool) -> None:
        """Note a step that the kernel could have taken."""
        self._tallies[self._is_accurate(fixed)].add(self._work_of_step(fixed))

    def take(
        self, start: StepState, ends: Floats, fixed: bool, horizon: float, limit: float = math.inf
    ) -> Taken | None:
        """Take the first of the steps to `ends`, as far as the kernel gets; None if that is none.

        Adaptive steps end no later than those. None but the first reaches the `limit`.
        """
        if not fixed and start.controller is None and self._integrator.looks_ahead:
            return None
        chain, predictor = self._prepare(start), self._integrator.workspace.predictor
        phase = start.phase._replace(table=start.phase.table.copy())
        temperature, heat = start.temperature.copy(), start.heat.copy()
        state = ChainState(start.time, temperature, heat, phase, self._terms_of(start), math.inf)
        tables, follows = packing.tables_of(self._model, phase.table), predictor.leads_to(start)
        accurate = None
        if self._is_accurate(fixed):
            accurate = self._accurate_for(start, fixed, horizon, limit)
        record, failed = self._record, False
        record.done[0], record.totals[: len(ends)] = 0, 0.0
        try:
            take_steps(chain, tables, accurate, state, predictor.trend, follows, ends, record)
        except StepFailure:
            failed = True
            if accurate is not None:  # the substeps of the failed step have moved it on
                predictor.trend = accurate.last_trend
        count = int(record.done[0])
        self._patience = 0 if count else min(2 * self._patience + 1, _LONGEST_PAUSE)
        self._pause = max(self._patience, failed)
        taken = self._taken(start, state, None if fixed else accurate, count) if count else None
        if taken is not None:
            predictor.kept(taken.last.state)
        elif not follows:
            predictor.forget()
        self._values.raise_any_interruption()
        return taken

    def histories(self, start: StepState, taken: Taken) -> Block:
        """What the ledger needs of the block that was taken last."""
        record, count = self._record, len(taken.times)
        others: dict[str, Floats] = {}
        for wall, faces in zip(self._model.walls, self._spans, strict=False):
            others |= wall.mean_surfaces(record.surfaces[:count, faces])
        for relay in self._model.switchings:
            others[relay.name] = np.full(count, float(relay.is_on(start)))
        return Block(
            dt=np.diff(taken.times, prepend=start.time),
            totals=record.totals[:count],
            integrals=record.integrals[:count].T,
            readings=record.readings[:count, len(self._model.switchings) :].T,
            others=others,
        )

    def _prepare(self, start: StepState) -> Chain:
        """The packed problem, with the relays and the inputs of this state."""
        model = self._model
        if self._chain is None:
            newton, table = self._integrator.workspace.newton, start.phase.table
            chain = packing.pack(model, self._terms, newton, self._ledger, self._values, table)
            starts, rows = chain.outer.starts.tolist(), self.longest
            self._chain, self._spans = chain, list(map(slice, starts, starts[1:]))
            timetables = self._integrator.controller.breakpoints, self._integrator.jumps
            self._timetables = [Sequences.of(own.marks, own.periods) for own in timetables]
            self._record = Record(
                done=np.zeros(1, int),
                numbers=np.empty((rows, EVENT_IS_DUE + 1)),
                integrals=np.empty((rows, model.rate_count)),
                totals=np.empty((rows, chain.zones.max() + 1, enthalpy.TOTALS)),
                surfaces=np.empty((rows, starts[len(model.walls)])),
                readings=np.empty((rows, chain.probes.size)),
            )
        self._values.prepare(start.time, start.extra)
        for number, relay in enumerate(model.switchings):
            self._chain.relays[number, IS_ON] = relay.is_on(start)
        return self._chain

    def _terms_of(self, state: StepState) -> Floats:
        """The `terms` of a `ChainState`. Those of its start matter only to sensors on a wall."""
        assert self._chain is not None
        terms = np.zeros((len(FaceTerms._fields), len(self._chain.outer.cells)))
        if self._model.switchings:
            for wall, faces in zip(self._model.walls, self._spans, strict=False):
                own = wall.last_exchange(state)
                terms[:, faces] = own.conductance, own.inflow, own.share, own.offset
        return terms.ravel()

    def _accurate_for(
        self, start: StepState, fixed: bool, horizon: float, limit: float
    ) -> Accurate:
        integrator, own = self._integrator, self._integrator.controller
        control = start.controller or own.first(horizon)
        return Accurate(
            (own.tolerance, own.order, own.volumes, own.initial, own.sampled),
            breakpoints=self._timetables[0],
            jumps=self._timetables[1],
            adaptive=not fixed,
            horizon=float(horizon),
            limit=float(limit),
            control=control._replace(
                rate=control.rate.copy(), second_derivative=control.second_derivative.copy()
            ),
            search=start.search,
            numbers=np.empty(len(control) - 2 + len(start.search)),
            last_trend=Trend._make(map(np.copy, integrator.workspace.predictor.trend)),
        )

    def _taken(
        self, start: StepState, end: ChainState, adaptive: Accurate | None, count: int
    ) -> Taken:
        numbers, by_row = self._record.numbers[:count].T.copy(), end.terms.reshape(4, -1)
        time, control, search = float(numbers[TIME, -1]), None, start.search
        if adaptive is not None:
            next_dt, last_dt, *others, last_drop, misses = adaptive.numbers.tolist()
            rates = adaptive.control.rate, adaptive.control.second_derivative
            control = ControllerState(next_dt, last_dt, *rates, *others)
            search = EventSearch(last_drop, int(misses))
        walls = zip(self._model.walls, self._spans, strict=False)  # the sources come after them
        terms: dict[Term, Linearization] = {
            wall: wall.exchange(FaceTerms(*by_row[:, faces]), time, start.extra)
            for wall, faces in walls
        }
        fields = end.temperature, end.heat, end.phase
        state = StepState(time, *fields, start.extra, terms, None, control, search)
        last = Step(state, self._record.integrals[count - 1].copy())
        due = bool(numbers[EVENT_IS_DUE, -1])
        return Taken(last, due, numbers[TIME], numbers[SOLVES], numbers[RESIDUAL])
