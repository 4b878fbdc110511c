"""The outer iteration, which repeats the convex solve until its terms fit its own solution.

Each round takes the couplings' terms at the last temperature. Where that converges slowly, as it
does when a front separates very different conductivities, the next temperature is Newton's instead.
The part of the derivative that the terms leave out is not symmetric, so that correction is itself
found by iteration, with the convex solve's linear solver.

Every round is solved to the full tolerance. So the rounds, and with them the answer, are the same
with any linear solver and on any number of ranks.

What rises with the temperature gets no correction. Plain rounds then find the stable solution, or
diverge if there is none, where Newton's method would find an unstable one.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import portable
from fvhyst.errors import ConvergenceError, Error, InputError
from fvhyst.parabolic.convex.descent import Residual, Task
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling, Stalled
from fvhyst.parabolic.couplings.mixing import Mixing

QUICK = 0.15  # a round that leaves this share of the misfit needs no correction
_PATIENCE = 5  # rounds that may pass without halving the misfit
_MOST_SOLVES, _GAIN = 30, 1e-2  # of one correction


@portable
def least_misfit(tolerance: float, now: Residual, dt: float) -> float:
    """The heat flow that a convex solve with this result leaves open."""
    return (tolerance * now.moved + 4 * now.rounding) / dt


@portable
def unexcused(error: float, size: float, lenience: float, tolerance: float, floor: float) -> float:
    """The error of a `Misfit`, or zero if the tolerance allows it."""
    allowed = min(lenience * tolerance, max(tolerance, 1e-3)) * size + floor
    return 0.0 if error <= allowed < np.inf else error


class Iteration:
    """Counts its linear `solves`, and keeps the `equation` that it solved last."""

    def __init__(
        self,
        system: System,
        laws: Laws,
        newton: Newton,
        couplings: Sequence[Coupling],
        tolerance: float,
    ) -> None:
        self._system, self._comm, self._laws, self._newton = system, system.comm, laws, newton
        self._couplings, self._tolerance = couplings, tolerance
        self._nonlinear = [coupling for coupling in couplings if coupling.nonlinear]
        self._assembled = False
        self.solves, self.rising = 0, False

    def solve(self, old: Floats, dt: float, before: Floats, t: Floats, changed: bool) -> None:
        """Turn the guess t into the solution. `changed` says that some terms have."""
        self._step = old, dt, before
        if self._nonlinear:
            with np.errstate(over="ignore", invalid="ignore"):  # a runaway is noticed as such
                self._begin(t, before)
                self._iterate(t)
            return
        if changed or not self._assembled:
            self._assemble()
        self._convex(t)

    def explain(self, stall: Stalled, time: float, temperature: Floats) -> Error:
        """What to raise when even the shortest step from this state stalls."""
        cause = stall.__cause__
        if self.rising and (cause is None or " is inf " in str(cause)):
            (hottest,) = self._comm.max(temperature.max())
            return ConvergenceError(
                f"There is a thermal runaway at t = {time:.6g}, where the temperature has reached "
                f"{hottest:.6g}: heat that rises with it comes faster than it can leave."
            )
        if isinstance(cause, InputError):
            return cause
        return ConvergenceError(f"It gets no further than t = {time:.9g}. {stall}")

    def _begin(self, t: Floats, before: Floats) -> None:
        try:
            self._comm.exchange_halo(t)
            self._follow(t)
        except (InputError, Stalled):  # the guess may lie where a user's function has no value
            t[: self._system.unknowns] = before[: self._system.unknowns]
            self._comm.exchange_halo(t)
            self._follow(t)
        self.rising = self._comm.any(any(c.rising for c in self._nonlinear))

    def _iterate(self, t: Floats) -> None:
        best, last, idle, slow = np.inf, np.inf, 0, False
        while idle < _PATIENCE:
            self._assemble()
            start = t.copy()
            try:
                self._convex(t)
            except ConvergenceError:
                if self.rising:
                    break
                raise
            error = self._unexcused(self._try(t))
            if not error:
                return
            if not error < (10 * best if self.rising else np.inf):
                break
            best, idle = (error, 0) if error < 0.5 * best else (best, idle + 1)
            slow, last = slow or error > QUICK * last, error
            if slow and self._correct(start, t):
                self._try(t)
        raise Stalled("What depends on the temperature does not come to agree with it.")

    def _follow(self, t: Floats) -> tuple[float, ...]:
        """Work out the terms at t. Returns the error and the size of each coupling's misfit."""
        for coupling in self._nonlinear:
            coupling.cover(t)
        with self._comm.collective_errors():
            misfits = [coupling.follow(t) for coupling in self._nonlinear]
        return self._comm.sum(*chain(*misfits))

    def _try(self, t: Floats) -> tuple[float, ...]:
        """`_follow`, at an iterate that may have gone further than the solution does."""
        try:
            return self._follow(t)
        except InputError as error:
            raise Stalled from error

    def _unexcused(self, sums: tuple[float, ...]) -> float:
        """The sum of the misfits that are larger than the tolerance allows."""
        floor = least_misfit(self._tolerance, self._newton.last_residual, self.equation.dt)
        return sum(
            unexcused(error, size, coupling.lenience, self._tolerance, floor)
            for coupling, error, size in zip(self._nonlinear, sums[::2], sums[1::2], strict=True)
        )

    def _assemble(self) -> None:
        self._system.clear()
        for coupling in self._couplings:
            coupling.add_to(self._system)
        if self._comm.any(self._system.close()):
            self._newton.set_matrix(self._system.matrix)
        self._assembled = True

    def _convex(self, t: Floats) -> None:
        old, dt, before = self._step
        self.equation = self._system.equation(old, dt)
        while True:
            self._newton.solve(Task(self.equation, self._laws.law, before), t)
            self.solves += self._newton.iterations
            if not self._laws.extend_tables(t):
                return

    def _correct(self, start: Floats, t: Floats) -> bool:
        """Move t, which the terms at `start` have led to, to Newton's iterate, if that differs."""
        n, comm = self._system.unknowns, self._comm
        responses = [r for coupling in self._nonlinear if (r := coupling.response(start))]
        if not responses:
            return False
        plain, mixing = t - start, Mixing(comm, _MOST_SOLVES)
        change, first = plain, 0.0
        for _ in range(_MOST_SOLVES):
            image = plain.copy()
            image[:n] += self._newton.solve_jacobian(
                sum((respond(change)[:n] for respond in responses), np.zeros(n))
            )
            comm.exchange_halo(image)
            self.solves += 1
            misfit = (image - change)[:n]
            (size,) = comm.sum(np.abs(misfit).sum())
            change, first = mixing.next(image, misfit), first or size
            if size <= _GAIN * first:
                break
        for coupling in self._nonlinear:
            coupling.restrain(start, change)
        t[:n] = np.where(self._newton.held, t[:n], start[:n] + change[:n])
        comm.exchange_halo(t)
        return True
