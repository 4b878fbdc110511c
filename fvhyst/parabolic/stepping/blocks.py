"""Many implicit Euler steps of a short chain in one kernel, with the numbers of single steps.

A block stops before any step that needs more than its kernel has. That step is taken singly.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.parabolic.convex import descent, enthalpy, kernels
from fvhyst.parabolic.convex.descent import Task, Work
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.couplings import foreseen
from fvhyst.parabolic.couplings.base import Outlook
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.couplings.foreseen import Plan, Varying
from fvhyst.parabolic.couplings.walls import Terms
from fvhyst.parabolic.stepping import predictor
from fvhyst.parabolic.stepping.ledger import Block, Ledger
from fvhyst.parabolic.stepping.predictor import Trend
from fvhyst.parabolic.stepping.schemes import Point

# A block is short enough that Ctrl-C and the progress bar do not wait for it.
_FEWEST_STEPS, _MOST_STEPS, _MOST_VALUES = 4, 512, 100_000
_TOP = np.int64(0)


class Record(NamedTuple):
    """The steps of a block. The first three arrays begin with the state before them."""

    times: Floats
    temperatures: Floats
    heats: Floats
    terms: Floats  # (steps, 4, b)
    totals: Floats  # (steps, zones, 3)
    solves: Floats
    residuals: Floats


class Blocks:
    """Takes the blocks of one run."""

    def __init__(self, coupled: Coupled, ledger: Ledger) -> None:
        self._coupled, self._ledger, system = coupled, ledger, coupled.system
        self._longest = max(min(_MOST_STEPS, _MOST_VALUES // system.mesh.size), _FEWEST_STEPS)
        self._length, self._pause, self._patience = self._longest, 0.0, 1
        if not (system.mesh.faces.areas.all() and (not ledger.probes or ledger.probes.plain)):
            self._pause = np.inf

    def take(
        self, start: Point, trend: Trend, ends: Callable[[int], Floats]
    ) -> tuple[Point, list[Terms], dict[str, Floats]] | None:
        """The end of a block, its walls' last terms and its history; None if it took no step."""
        self._pause -= 1
        if self._pause > 0 or len(times := ends(self._length)) < _FEWEST_STEPS:
            return None
        plan = self._plan(times)
        done, record = (0, None) if plan is None else self._run(plan, start, trend, times)
        # Where blocks end early, they are tried ever more rarely.
        self._length = min(max(4 * done, _FEWEST_STEPS), self._longest)
        self._patience = 1 if done >= _FEWEST_STEPS else min(2 * self._patience, _MOST_STEPS)
        self._pause = self._patience
        if plan is None or record is None or not done:
            return None
        return self._book(plan, record, done)

    def _plan(self, times: Floats) -> Plan | None:
        coupled, outlooks = self._coupled, []
        with contextlib.suppress(Exception):  # a single step raises it again, at the right time
            outlooks = [coupling.outlook(times) for coupling in coupled.couplings]
        parts = [outlook for outlook in outlooks if outlook is not None]
        if len(parts) < len(coupled.couplings):
            return None
        faces = Outlook(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
        if np.isnan(faces.coefficients).any():
            return None
        laws, averages = coupled.laws, coupled.conduction.averages
        reaches = [laws.reach] * laws.curved + ([averages.reach] if averages.grows else [])
        return Plan(
            faces,
            np.cumsum([len(part.cells) for part in parts]),
            coupled.system.slots,
            coupled.system.inner_diagonal.copy(),
            float(max((reach.low for reach in reaches), default=-np.inf)),
            float(min((reach.high for reach in reaches), default=np.inf)),
        )

    def _run(self, plan: Plan, start: Point, trend: Trend, times: Floats) -> tuple[int, Record]:
        coupled, conduction, zones = self._coupled, self._coupled.conduction, self._ledger.zones
        steps, size, faces = len(times), len(start.heat), len(plan.faces.cells)
        record = Record(
            np.r_[start.time, times],
            np.empty((steps + 1, size)),
            np.empty((steps + 1, size)),
            np.zeros((steps, len(Terms._fields), faces)),
            np.zeros((steps, zones.max() + 1, 3)),
            np.empty(steps),
            np.empty(steps),
        )
        record.temperatures[0], record.heats[0] = start.temperature, start.heat
        varying = None
        if conduction.nonlinear:
            averages, joints = conduction.averages, conduction.joints
            sides, tau = np.zeros((2, *joints.distances.shape))
            pending = np.empty_like(record.terms[0])
            varying = Varying(averages.paths, averages.memory, joints, sides, tau, pending)
        # The system stays as the last single step left it, which is how its linear solver knows it.
        indptr, indices, data, *_ = coupled.system.equation(start.heat, 0.0)
        boundary_diagonal, load, t = np.empty((3, size))
        task = Task(
            Equation(indptr, indices, data.copy(), boundary_diagonal, load, t, 0.0),
            coupled.laws.law,
            t,
        )
        return _steps(coupled.newton.work, task, plan, varying, trend, zones, record, t), record

    def _book(
        self, plan: Plan, record: Record, done: int
    ) -> tuple[Point, list[Terms], dict[str, Floats]]:
        times, temperatures = record.times[: done + 1], record.temperatures[1 : done + 1]
        terms, behind = (
            Terms(*record.terms[:done].swapaxes(0, 1)),
            temperatures[:, plan.faces.cells],
        )
        flows = terms.inflow - terms.conductance * behind
        surfaces = terms.share * behind + terms.offset
        spans = list(map(slice, plan.ends[:-1], plan.ends[1:]))  # conduction, the first, has none
        walls = list(zip(self._coupled.walls, spans, strict=False))
        block = Block(
            np.diff(times),
            temperatures,
            record.totals[:done],
            np.array([flows[:, span].sum(axis=1) for span in spans]).reshape(-1, done),
            {wall.key: surfaces[:, span] @ wall.weights for wall, span in walls},
        )
        work = {"iterations": record.solves[:done], "residual": record.residuals[:done]}
        return (
            Point(float(times[-1]), temperatures[-1].copy(), record.heats[done].copy()),
            [Terms(*record.terms[done - 1, :, span]) for _, span in walls],
            {"time": times[1:], "dt": block.dt, **work, **self._ledger.book_all(block)},
        )


@kernel
def _steps(
    work: Work,
    shell: Task,
    plan: Plan,
    varying: Varying | None,
    trend: Trend,
    zones: Ints,
    record: Record,
    t: Floats,
) -> int:
    """Fill the record, and return the number of steps that it holds. `shell` lends its arrays."""
    (indptr, indices, data, boundary_diagonal, load, _, _), law, _ = shell
    times, temperatures, heats, n = record.times, record.temperatures, record.heats, len(t)
    for k in range(len(times) - 1):
        equation = Equation(
            indptr, indices, data, boundary_diagonal, load, heats[k], times[k + 1] - times[k]
        )
        task, new = Task(equation, law, temperatures[k]), temperatures[k + 1]
        kernels.copy(t, task.before)
        predictor.extrapolate(_TOP, n, trend, times[k + 1], t)
        done, solves, now = foreseen.solve(work, task, plan, varying, k, t, record.terms[k])
        if not done:
            return k
        descent.finish(None, work, task, t, now, new, heats[k + 1])
        predictor.push(trend.times, times[k + 1])
        predictor.extend(_TOP, n, trend, new, trend.sizes)
        enthalpy.add_totals(n, law, new, heats[k + 1], zones, record.totals[k])
        record.solves[k], record.residuals[k] = solves, descent.relative(work, now)
    return len(times) - 1
