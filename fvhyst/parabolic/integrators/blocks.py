"""Many implicit Euler steps of a short chain in one kernel, with the numbers of single steps.

A block stops before any step that needs more than its kernel has. That step is taken singly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.assembly import FaceTerms
from fvhyst.parabolic.convex import descent, enthalpy, kernels
from fvhyst.parabolic.convex.descent import Task, Work
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.integrators import compiled_picard, predictor
from fvhyst.parabolic.integrators.compiled_picard import Plan, Varying
from fvhyst.parabolic.integrators.predictor import Trend
from fvhyst.parabolic.integrators.schemes import Workspace
from fvhyst.parabolic.ledger import Block, Ledger
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.base import SampledTerms

# A block is short enough that Ctrl-C and the progress bar do not wait for it.
_FEWEST_STEPS, _MOST_STEPS, _MOST_VALUES = 4, 512, 100_000
_GROWTH = 4  # a block is planned this many times as long as the last one came to be
_FIRST_ROW = np.int64(0)


class Record(NamedTuple):
    """The steps of a block. The first three arrays begin with the state before them."""

    times: Floats
    temperatures: Floats
    heats: Floats
    terms: Floats  # (steps, 4, b), as `FaceTerms`
    totals: Floats  # (steps, zones, TOTALS)
    solves: Floats
    residuals: Floats


class Taken(NamedTuple):
    """Where a block has led, and what the history needs of its steps."""

    state: StepState
    block: Block
    times: Floats
    solves: Floats
    residuals: Floats


class Blocks:
    """Takes the blocks of one run. What it remembers decides only how often it tries."""

    def __init__(self, model: Model, workspace: Workspace, ledger: Ledger) -> None:
        self._model, self._workspace, self._zones = model, workspace, ledger.zones
        self._longest = max(min(_MOST_STEPS, _MOST_VALUES // model.space.size), _FEWEST_STEPS)
        self._length, self._pause, self._patience = self._longest, 0.0, 1
        simple_probes = ledger.probes is None or ledger.probes.between_centres
        if not (simple_probes and model.space.mesh.faces.areas.all()):
            self._pause = np.inf

    def take(self, start: StepState, ends: Callable[[int], Floats]) -> Taken | None:
        """Take the first of the steps that end at `ends(most)`; None if it takes none."""
        self._pause -= 1
        if self._pause > 0 or len(times := ends(self._length)) < _FEWEST_STEPS:
            return None
        plan = self._plan(start, times)
        taken = None if plan is None else self._run(plan, start, times)
        done = 0 if taken is None else len(taken.times)
        # Where blocks end early, they are tried ever more rarely.
        self._length = min(max(_GROWTH * done, _FEWEST_STEPS), self._longest)
        self._patience = 1 if done >= _FEWEST_STEPS else min(2 * self._patience, _MOST_STEPS)
        self._pause = self._patience
        return taken

    def _plan(self, start: StepState, times: Floats) -> Plan | None:
        space = self._model.space
        try:
            sampled = [term.sample_ahead(times, start.extra) for term in self._model.terms]
        except Exception:  # a single step raises it again, at the right time
            return None
        parts = [part for part in sampled if part is not None]
        if len(parts) < len(sampled):
            return None
        ranges = [space.laws.table_range] if space.laws.curved else []
        ranges += [space.conductivity.table_range] if space.conductivity.tabulated else []
        return Plan(
            outer=SampledTerms(*(np.concatenate(c, axis=-1) for c in zip(*parts, strict=True))),
            ends=np.cumsum([len(part.cells) for part in parts]),  # conduction, the first, has none
            slots=space.system.slots,
            inner_diagonal=space.system.inner_diagonal.copy(),
            low=float(max((table.low for table in ranges), default=-np.inf)),
            high=float(min((table.high for table in ranges), default=np.inf)),
        )

    def _run(self, plan: Plan, start: StepState, times: Floats) -> Taken | None:
        space, steps, size = self._model.space, len(times), len(start.heat)
        record = Record(
            times=np.r_[start.time, times],
            temperatures=np.empty((steps + 1, size)),
            heats=np.empty((steps + 1, size)),
            terms=np.zeros((steps, len(FaceTerms._fields), len(plan.outer.cells))),
            totals=np.zeros((steps, self._zones.max() + 1, enthalpy.TOTALS)),
            solves=np.empty(steps),
            residuals=np.empty(steps),
        )
        record.temperatures[0], record.heats[0] = start.temperature, start.heat
        table, varying = start.phase.table.copy(), None
        if space.conductivity.varies:
            varying = Varying(
                paths=space.conductivity.paths,
                memory=space.conductivity.memory(table),
                faces=space.faces,
                k=np.zeros(space.faces.distances.shape),
                used_tau=np.zeros(len(space.faces.areas)),
                wanted_tau=np.zeros(len(space.faces.areas)),
                wanted_terms=np.empty_like(record.terms[0]),
            )
        # The system stays as the last single step left it, which is how its linear solver knows it.
        shared = space.system.equation(start.heat, 0.0)
        diagonal, load, T = np.empty((3, size))
        equation = shared._replace(data=shared.data.copy(), boundary_diagonal=diagonal, load=load)
        shell = Task(equation, space.laws.law(table), T)
        trend, work = self._workspace.predictor.trend_at(start), self._workspace.newton.work
        done = _steps(work, shell, plan, varying, trend, self._zones, record, T)
        if not done:
            return None
        taken = self._taken(plan, start._replace(phase=space.laws.memory(table)), record, done)
        self._workspace.predictor.kept(taken.state)
        return taken

    def _taken(self, plan: Plan, state: StepState, record: Record, done: int) -> Taken:
        times, temperatures = record.times[: done + 1], record.temperatures[1 : done + 1]
        terms, inside = (
            FaceTerms(*record.terms[:done].swapaxes(0, 1)),
            temperatures[:, plan.outer.cells],
        )
        flows = terms.inflow - terms.conductance * inside
        surfaces = terms.share * inside + terms.offset
        spans = list(map(slice, plan.ends[:-1], plan.ends[1:]))
        walls = list(zip(self._model.walls, spans, strict=False))  # the sources come after them
        block = Block(
            dt=np.diff(times),
            temperatures=temperatures,
            totals=record.totals[:done],
            heat_flows=np.array([flows[:, span].sum(axis=1) for span in spans]).reshape(-1, done),
            surfaces={
                key: means
                for wall, span in walls
                for key, means in wall.mean_surfaces(surfaces[:, span]).items()
            },
        )
        time, last_terms = float(times[-1]), record.terms[done - 1].copy()
        state = state._replace(
            time=time,
            temperature=temperatures[-1].copy(),
            heat=record.heats[done].copy(),
            terms={
                wall: wall.exchange(FaceTerms(*last_terms[:, span]), time, state.extra)
                for wall, span in walls
            },
            controller=None,
        )
        return Taken(state, block, times[1:], record.solves[:done], record.residuals[:done])


@kernel
def _steps(
    work: Work,
    shell: Task,
    plan: Plan,
    varying: Varying | None,
    trend: Trend,
    zones: Ints,
    record: Record,
    T: Floats,
) -> int:
    """Fill the record, and return the number of steps that it holds. `shell` lends its arrays."""
    (indptr, indices, data, diagonal, load, _, _), law, _ = shell
    times, temperatures, heats, n = record.times, record.temperatures, record.heats, len(T)
    for k in range(len(times) - 1):
        dt = times[k + 1] - times[k]
        equation = Equation(indptr, indices, data, diagonal, load, heats[k], dt)
        task, new = Task(equation, law, temperatures[k]), temperatures[k + 1]
        kernels.copy(T, task.before)
        predictor.extrapolate(_FIRST_ROW, n, trend, times[k + 1], T)
        outcome = compiled_picard.solve(work, task, plan, varying, k, T, record.terms[k])
        if not outcome.converged:
            return k
        descent.finish(None, work, task, T, outcome.residual, new, heats[k + 1])
        predictor.push(trend.times, times[k + 1])
        predictor.extend(_FIRST_ROW, n, trend, new, trend.sizes)
        enthalpy.add_totals(n, law, new, heats[k + 1], zones, record.totals[k])
        record.solves[k] = outcome.iterations
        record.residuals[k] = descent.relative(work, outcome.residual)
    return len(times) - 1
