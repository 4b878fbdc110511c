"""One implicit stage, `heat(T) = old_heat + dt (b(T) - K(T) T)`, by Picard iteration.

Each iteration freezes K and b at the last temperature T_k, and the convex solve gives T*. Where
that converges slowly, as it does when a front separates very different conductivities, the next
temperature is Newton's instead: `T_k + s` with

    s = (T* - T_k) + J^-1 N s.

J is the Jacobian of the convex solve, and N what K leaves out of the heat flows' derivative. N is
not symmetric, so s is itself found by iteration, with Anderson's acceleration.

Every convex solve meets the full tolerance. So the iterates, and with them the answer, are the same
with any linear solver and on any number of ranks.

What rises with the temperature has no part in N. The iteration then finds the stable solution, or
diverges if there is none, where Newton's method would find an unstable one.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._functions import Overflow
from fvhyst._kernels import portable
from fvhyst.errors import ConvergenceError, Error, InputError
from fvhyst.parabolic.convex import enthalpy, kernels
from fvhyst.parabolic.convex.descent import Residual, Task
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.integrators.anderson import Anderson
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import Stalled, StepFailure, StepState
from fvhyst.parabolic.terms.base import Linearization, Stage, Term

QUICK = 0.15  # an iteration that leaves this share of the residual needs no Newton correction
_PATIENCE = 5  # iterations that may pass without halving the residual
_DIVERGENCE = 10  # with a rising term, a residual this many times the best means a runaway
_MOST_SOLVES, _GAIN = 30, 1e-2  # of one Newton correction
_LOOSEST = 1e-3  # no `rtol_factor` takes the tolerance beyond this
_NOISE = 4  # times its rounding, a convex solve's residual is noise

Terms = dict[Term, Linearization]


@portable
def residual_floor(tolerance: float, convex: Residual, dt: float) -> float:
    """The heat flow that a convex solve with this result leaves open."""
    return (tolerance * convex.moved + _NOISE * convex.rounding) / dt


@portable
def excess_residual(
    error: float, size: float, rtol_factor: float, tolerance: float, floor: float
) -> float:
    """The error of a `PicardResidual`, or zero if it is at most `rtol size + floor`."""
    rtol = min(rtol_factor * tolerance, max(tolerance, _LOOSEST))
    return 0.0 if error <= rtol * size + floor < np.inf else error


class Solution(NamedTuple):
    """That of one stage."""

    state: StepState
    rates: Floats  # the model's heat flows, and then its auxiliary rates


class PicardSolver:
    """Solves stages. It keeps K, and counts its linear `solves`."""

    def __init__(self, model: Model, newton: Newton) -> None:
        self._model, self._space, self._comm = model, model.space, model.comm
        self._newton, self._tolerance = newton, newton.work.tolerance
        self._nonlinear = [term for term in model.terms if term.nonlinear]
        self._varying = [term for term in model.terms if not (term.nonlinear or term.constant)]
        self._constant: Terms | None = None  # has every term as a key, in the model's order
        self._assembled: list[Linearization] = []
        self.solves = 0

    def solve(
        self,
        start: StepState,
        time: float,
        dt: float,
        guess: Floats,
        explicit: Linearization | None = None,
        conducting: PhaseMemory | None = None,
    ) -> Solution:
        """The stage of length dt from `start` to `time`, with any `explicit` load added.

        `guess` is overwritten. Conductivities have the memory of `start`, or else `conducting`.
        """
        with self._comm.collective_errors():
            values = self._model.sample(time, start.extra)
            stage = Stage(start, time, dt, values, conducting or start.phase)
            terms = self._linear_terms(stage, guess)
        for term in self._model.terms:
            term.impose(stage, guess)
        if not self._nonlinear:
            equation = self._solve_convex(stage, terms, explicit, guess)
        else:
            with np.errstate(over="ignore", invalid="ignore"):  # a runaway is noticed as such
                terms, equation = self._iterate(stage, terms, explicit, guess)
        return self._finish(stage, terms, equation, guess)

    def _linear_terms(self, stage: Stage, T: Floats) -> Terms:
        if self._constant is None:
            self._constant = {
                term: term.linearize(stage, T, None) if term.constant else Linearization()
                for term in self._model.terms
            }
        terms = self._constant.copy()
        for term in self._varying:
            terms[term] = term.linearize(stage, T, None)
        return terms

    def _iterate(
        self, stage: Stage, terms: Terms, explicit: Linearization | None, T: Floats
    ) -> tuple[Terms, Equation]:
        """Turn the guess T into the solution. Returns what it solves."""
        wanted = self._first_linearization(stage, terms, T)
        rising = self._comm.any(any(wanted[term].rising for term in self._nonlinear))
        best, last, idle, slow = np.inf, np.inf, 0, False
        try:
            while idle < _PATIENCE:
                used, before = wanted, T.copy()
                try:
                    equation = self._solve_convex(stage, used, explicit, T)
                except ConvergenceError:
                    if rising:
                        break
                    raise
                wanted = self._relinearize(stage, used, T)
                error = self._excess(stage, used, wanted, T)
                if not error:
                    return used, equation
                if not error < (_DIVERGENCE * best if rising else np.inf):
                    break
                best, idle = (error, 0) if error < best / 2 else (best, idle + 1)
                slow, last = slow or error > QUICK * last, error
                if slow and self._correct(stage, used, before, T):
                    wanted = self._relinearize(stage, wanted, T)
            raise Stalled("What depends on the temperature does not come to agree with it.")
        except Stalled as stall:
            stall.rising = rising
            raise

    def _first_linearization(self, stage: Stage, terms: Terms, T: Floats) -> Terms:
        try:
            self._comm.exchange_halo(T)
            return terms | self._linearize(stage, {}, T)
        except (InputError, Stalled):  # the guess may lie where a user's function has no value
            unknowns = self._space.unknowns
            T[:unknowns] = stage.start.temperature[:unknowns]
            self._comm.exchange_halo(T)
            return terms | self._linearize(stage, {}, T)

    def _relinearize(self, stage: Stage, previous: Terms, T: Floats) -> Terms:
        """At an iterate, which may have gone further than the solution does."""
        try:
            return previous | self._linearize(stage, previous, T)
        except InputError as error:
            raise Stalled from error

    def _linearize(self, stage: Stage, previous: Terms, T: Floats) -> Terms:
        """The nonlinear terms at T."""
        conductivity, found = self._space.conductivity, {}
        if conductivity.tabulated:
            outer = [
                term.outer_temperatures(stage, previous.get(term)) for term in self._model.terms
            ]
            conductivity.extend_tables(np.concatenate([T, *(x for x in outer if x is not None)]))
        for term in self._nonlinear:
            with self._comm.collective_errors():
                found[term] = term.linearize(stage, T, previous.get(term))
        return found

    def _excess(self, stage: Stage, used: Terms, wanted: Terms, T: Floats) -> float:
        """The sum of the terms' residuals that are larger than the tolerance allows."""
        residuals = [used[term].residual(wanted[term], T) for term in self._nonlinear]
        sums = self._comm.sum(*chain(*residuals))
        floor = residual_floor(self._tolerance, self._newton.last_residual, stage.dt)
        return sum(
            excess_residual(error, size, term.rtol_factor, self._tolerance, floor)
            for term, error, size in zip(self._nonlinear, sums[::2], sums[1::2], strict=True)
        )

    def _solve_convex(
        self, stage: Stage, terms: Terms, explicit: Linearization | None, T: Floats
    ) -> Equation:
        """Turn T into the solution for these frozen terms."""
        self.assemble([*terms.values()] if explicit is None else [*terms.values(), explicit])
        laws, start = self._space.laws, stage.start
        equation = self._space.system.equation(start.heat, stage.dt)
        while True:
            self._newton.solve(Task(equation, laws.law(start.phase.table), start.temperature), T)
            self.solves += self._newton.iterations
            if not laws.extend_tables(T):
                return equation

    def assemble(self, linearizations: list[Linearization]) -> None:
        """Make K and the load of these, and of the last transmissibilities."""
        if linearizations == self._assembled:  # they compare by identity
            return
        system, self._assembled = self._space.system, []
        system.clear()
        for linearization in linearizations:
            linearization.add_to(system)
        if self._comm.any(system.close()):
            self._newton.set_matrix(system.matrix)
        self._assembled = linearizations

    def _correct(self, stage: Stage, used: Terms, before: Floats, T: Floats) -> bool:
        """Move T, to which the terms at `before` have led, to Newton's iterate, if that differs."""
        n, comm = self._space.unknowns, self._comm
        found = (term.jacobian_action(stage, used[term], before) for term in self._nonlinear)
        actions = [action for action in found if action]
        if not actions:
            return False
        picard_step, anderson = T - before, Anderson(comm, _MOST_SOLVES)
        step, first_size = picard_step, 0.0
        for _ in range(_MOST_SOLVES):
            image = picard_step.copy()
            load = sum((action(step)[:n] for action in actions), np.zeros(n))
            image[:n] += self._newton.solve_jacobian(load)
            comm.exchange_halo(image)
            self.solves += 1
            residual = (image - step)[:n]
            (size,) = comm.sum(np.abs(residual).sum())
            step, first_size = anderson.next(image, residual), first_size or size
            if size <= _GAIN * first_size:
                break
        for term in self._nonlinear:
            term.limit_correction(stage, before, step)
        T[:n] = np.where(self._newton.held, T[:n], before[:n] + step[:n])
        comm.exchange_halo(T)
        return True

    def _finish(self, stage: Stage, terms: Terms, equation: Equation, T: Floats) -> Solution:
        """The state and the rates that belong to the solution T."""
        n, size, laws, start = self._space.unknowns, self._space.size, self._space.laws, stage.start
        law = laws.law(start.phase.table.copy())
        temperature, heat, reaction = np.empty_like(T), np.empty(size), np.empty(size)
        self._newton.finish(Task(equation, law, start.temperature), T, temperature, heat)
        if n < size:
            enthalpy.heat_from_temperature(n, size, law, temperature, heat)
            kernels.supplied_heats(n, size, equation, temperature, reaction)
            reaction[n:] = (heat[n:] - reaction[n:]) / stage.dt

        rates: list[float] = []
        for linearization in self._assembled:
            rates += linearization.heat_flows(temperature, reaction)
        extra = start.extra
        for term, linearization in terms.items():
            rates += linearization.auxiliary_rates(temperature)
            if own := term.advance_extra(stage, linearization, temperature):
                extra = {**extra, **own}
        state = start._replace(
            time=stage.time,
            temperature=temperature,
            heat=heat,
            phase=laws.memory(law.pieces),
            extra=extra,
            terms=terms,
        )
        return Solution(state, np.array(rates))


def explain(model: Model, failure: StepFailure, state: StepState) -> Error:
    """What to raise when even the shortest step from this state fails."""
    cause = failure.__cause__
    rising = isinstance(failure, Stalled) and failure.rising
    if rising and (cause is None or isinstance(cause, Overflow)):
        (hottest,) = model.comm.max(state.temperature.max())
        return ConvergenceError(
            f"There is a thermal runaway at t = {state.time:.6g}, where the temperature has "
            f"reached {hottest:.6g}: heat that rises with it comes faster than it can leave."
        )
    if isinstance(cause, InputError):
        return cause
    return ConvergenceError(f"It gets no further than t = {state.time:.9g}. {failure}")
