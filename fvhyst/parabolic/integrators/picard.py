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

_QUICK = 0.15  # an iteration that leaves this share of the residual needs no Newton correction
_PATIENCE = 5  # iterations that may pass without halving the residual
_DIVERGENCE = 10  # with a rising term, a residual this many times the best means a runaway
_MOST_SOLVES, _GAIN = 30, 1e-2  # of one Newton correction
_LOOSEST = 1e-3  # no `rtol_factor` takes the tolerance beyond this
_NOISE = 4  # times its rounding, a convex solve's residual is noise
_NO_AGREEMENT = "What depends on the temperature does not come to agree with it."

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


@portable
def iterate(iteration: "Iteration", T: Floats) -> None:
    """Turn the guess T into the solution of a stage."""
    best, last, idle, slow = np.inf, np.inf, 0, False
    while idle < _PATIENCE:
        iteration.solve_frozen(T)
        error = iteration.relinearize(T)
        if not error:
            return
        if not error < (_DIVERGENCE * best if iteration.rising else np.inf):
            break
        best, idle = (error, 0) if error < best / 2 else (best, idle + 1)
        slow, last = slow or error > _QUICK * last, error
        if slow:
            iteration.correct(T)
    raise Stalled(_NO_AGREEMENT)


class Solution(NamedTuple):
    """That of one stage."""

    state: StepState
    rates: Floats  # the model's heat flows, and then its auxiliary rates


class PicardSolver:
    """Solves stages. It keeps K, and counts its linear `solves`."""

    def __init__(self, model: Model, newton: Newton) -> None:
        self.model, self._space, self._comm = model, model.space, model.comm
        self.newton = newton
        self.nonlinear = [term for term in model.terms if term.nonlinear]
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
        explicit: Linearization | None,
        conducting: PhaseMemory,
    ) -> Solution:
        """The stage of length dt from `start` to `time`, with any `explicit` load added.

        `guess` is overwritten. Conductivities have the memory `conducting`.
        """
        with self._comm.collective_errors():
            values = self.model.sample(time, start.extra)
            stage = Stage(start, time, dt, values, conducting)
            terms = self._linear_terms(stage, guess)
        for term in self.model.terms:
            term.impose(stage, guess)
        if not self.nonlinear:
            return self._finish(
                stage, terms, self.solve_convex(stage, terms, explicit, guess), guess
            )
        iteration = Iteration(self, stage, terms, explicit, guess)
        try:
            iterate(iteration, guess)
        except Stalled as stall:
            stall.rising = iteration.rising
            raise
        return self._finish(stage, iteration.used, iteration.equation, guess)

    def _linear_terms(self, stage: Stage, T: Floats) -> Terms:
        if self._constant is None:
            self._constant = {
                term: term.linearize(stage, T, None) if term.constant else Linearization()
                for term in self.model.terms
            }
        terms = self._constant.copy()
        for term in self._varying:
            terms[term] = term.linearize(stage, T, None)
        return terms

    def solve_convex(
        self, stage: Stage, terms: Terms, explicit: Linearization | None, T: Floats
    ) -> Equation:
        """Turn T into the solution for these frozen terms."""
        self.assemble([*terms.values()] if explicit is None else [*terms.values(), explicit])
        laws, start = self._space.laws, stage.start
        equation = self._space.system.equation(start.heat, stage.dt)
        while True:
            self.newton.solve(Task(equation, laws.law(start.phase.table), start.temperature), T)
            self.solves += self.newton.iterations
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
            self.newton.set_matrix(system.matrix)
        self._assembled = linearizations

    def _finish(self, stage: Stage, terms: Terms, equation: Equation, T: Floats) -> Solution:
        """The state and the rates that belong to the solution T."""
        n, size, laws, start = self._space.unknowns, self._space.size, self._space.laws, stage.start
        law = laws.law(start.phase.table.copy())
        temperature, heat, reaction = np.empty_like(T), np.empty(size), np.empty(size)
        self.newton.finish(Task(equation, law, start.temperature), T, temperature, heat)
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


class Iteration:
    """The Picard iteration of one stage, from the guess T. `terms` are the linear ones.

    Attributes
    ----------
    used, equation
        The terms of the last convex solve, and the equation that they make.
    rising
        Whether any term rises with the temperature.
    """

    def __init__(
        self,
        solver: PicardSolver,
        stage: Stage,
        terms: Terms,
        explicit: Linearization | None,
        T: Floats,
    ) -> None:
        self._solver, self._model, self._newton = solver, solver.model, solver.newton
        self._stage, self._explicit, self._nonlinear = stage, explicit, solver.nonlinear
        comm, unknowns = self._model.comm, self._model.space.unknowns
        try:
            comm.exchange_halo(T)
            self._wanted = terms | self._linearize({}, T)
        except (InputError, Stalled):  # the guess may lie where a user's function has no value
            T[:unknowns] = stage.start.temperature[:unknowns]
            comm.exchange_halo(T)
            self._wanted = terms | self._linearize({}, T)
        self.rising = comm.any(any(self._wanted[term].rising for term in self._nonlinear))

    def solve_frozen(self, T: Floats) -> None:
        """Turn T into the solution for the terms that were last wanted."""
        self.used, self._before = self._wanted, T.copy()
        try:
            self.equation = self._solver.solve_convex(self._stage, self.used, self._explicit, T)
        except ConvergenceError:
            if self.rising:
                raise Stalled(_NO_AGREEMENT) from None
            raise

    def relinearize(self, T: Floats) -> float:
        """Find the terms at T. Returns the sum of their residuals that exceed the tolerance."""
        self._renew(T)
        residuals = [self.used[term].residual(self._wanted[term], T) for term in self._nonlinear]
        sums, tolerance = self._model.comm.sum(*chain(*residuals)), self._newton.work.tolerance
        floor = residual_floor(tolerance, self._newton.last_residual, self._stage.dt)
        return sum(
            excess_residual(error, size, term.rtol_factor, tolerance, floor)
            for term, error, size in zip(self._nonlinear, sums[::2], sums[1::2], strict=True)
        )

    def correct(self, T: Floats) -> None:
        """Move T, to which the terms in use have led, to Newton's iterate."""
        n, comm = self._model.space.unknowns, self._model.comm
        stage, used, before = self._stage, self.used, self._before
        found = (term.jacobian_action(stage, used[term], before) for term in self._nonlinear)
        actions = [action for action in found if action]
        if not actions:
            return
        picard_step, anderson = T - before, Anderson(comm, _MOST_SOLVES)
        step, first_size = picard_step, 0.0
        for _ in range(_MOST_SOLVES):
            image = picard_step.copy()
            load = sum((action(step)[:n] for action in actions), np.zeros(n))
            image[:n] += self._newton.solve_jacobian(load)
            comm.exchange_halo(image)
            self._solver.solves += 1
            residual = (image - step)[:n]
            (size,) = comm.sum(np.abs(residual).sum())
            step, first_size = anderson.next(image, residual), first_size or size
            if size <= _GAIN * first_size:
                break
        for term in self._nonlinear:
            term.limit_correction(stage, before, step)
        T[:n] = np.where(self._newton.held, T[:n], before[:n] + step[:n])
        comm.exchange_halo(T)
        self._renew(T)

    def _renew(self, T: Floats) -> None:
        try:
            self._wanted = self._wanted | self._linearize(self._wanted, T)
        except InputError as error:  # an iterate may have gone further than the solution does
            raise Stalled from error

    def _linearize(self, previous: Terms, T: Floats) -> Terms:
        """The nonlinear terms at T."""
        model, stage, found = self._model, self._stage, {}
        if (conductivity := model.space.conductivity).tabulated:
            outer = [term.outer_temperatures(stage, previous.get(term)) for term in model.terms]
            conductivity.extend_tables(np.concatenate([T, *(x for x in outer if x is not None)]))
        for term in self._nonlinear:
            with model.comm.collective_errors():
                found[term] = term.linearize(stage, T, previous.get(term))
        return found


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
