"""The outer iteration, which repeats the convex solve until its terms fit its own solution.

Each round takes the couplings' terms at the last temperature. Where that converges slowly, as it
does when a front separates very different conductivities, the next temperature is Newton's instead.
The part of the derivative that the terms leave out is not symmetric, so that correction is itself
found by iteration, with the convex solve's linear solver.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import ConvergenceError, Error, InputError
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling
from fvhyst.parabolic.couplings.mixing import Mixing

_ROUGH = 1e-3  # the tolerance of a convex solve whose terms are not yet known
_QUICK = 0.15  # a round that leaves this share of the misfit needs no correction
_PATIENCE = 5  # rounds that may pass without halving the misfit
_MOST_SOLVES, _GAIN = 30, 1e-2  # of one correction


class Stalled(Exception):
    """The couplings and the temperature do not come to agree. A shorter step may help."""

    def final(self, time: float) -> Error:
        """What to raise if it does not."""
        if isinstance(self.__cause__, InputError):
            return self.__cause__
        return ConvergenceError(f"It gets no further than t = {time:.9g}. {self}")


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
        self._system, self._team, self._laws, self._newton = system, system.team, laws, newton
        self._couplings, self._tolerance = couplings, tolerance
        self._nonlinear = [coupling for coupling in couplings if coupling.nonlinear]
        self._assembled = False
        self.solves = 0

    def solve(self, old: Floats, dt: float, before: Floats, t: Floats, changed: bool) -> None:
        """Turn the guess t into the solution. `changed` says that some terms have."""
        self._step = old, dt, before
        if self._nonlinear:
            try:
                self._team.exchange(t)
                self._follow(t)
            except InputError:  # the guess may lie where a user's function has no value
                t[: self._system.unknowns] = before[: self._system.unknowns]
                self._team.exchange(t)
                self._follow(t)
            self._iterate(t)
            return
        if changed or not self._assembled:
            self._assemble()
        self._convex(t, self._tolerance)

    def _iterate(self, t: Floats) -> None:
        best, last, idle, slow = np.inf, np.inf, 0, False
        tolerance = max(self._tolerance, _ROUGH)
        while idle < _PATIENCE:
            self._assemble()
            start = t.copy()
            self._convex(t, tolerance)
            excess, share = self._judge(self._try(t))
            if excess <= 1:
                if self._newton.meets(self._tolerance):
                    return
                tolerance, idle = self._tolerance, idle + 1
                continue
            best, idle = (excess, 0) if excess < 0.5 * best else (best, idle + 1)
            slow, last = slow or excess > _QUICK * last, excess
            tolerance = max(self._tolerance, min(_ROUGH, 1e-2 * share))
            if slow:
                self._correct(start, t)
                self._try(t)
        raise Stalled("What depends on the temperature does not come to agree with it.")

    def _follow(self, t: Floats) -> tuple[float, ...]:
        """Work out the terms at t. Returns the error and the size of each coupling's misfit."""
        for coupling in self._nonlinear:
            coupling.cover(t)
        with self._team.together():
            misfits = [coupling.follow(t) for coupling in self._nonlinear]
        return self._team.sum(*chain(*misfits))

    def _try(self, t: Floats) -> tuple[float, ...]:
        """`_follow`, at an iterate that may have gone further than the solution does."""
        try:
            return self._follow(t)
        except InputError as error:
            raise Stalled from error

    def _judge(self, sums: tuple[float, ...]) -> tuple[float, float]:
        """The largest misfit as a multiple of what is allowed, and as a share of its flow."""
        measures, tolerance = self._newton.measures, self._tolerance
        floor = (tolerance * measures.moved + 4 * measures.rounding) / self.equation.dt + 1e-300
        excess = share = 0.0
        for coupling, error, size in zip(self._nonlinear, sums[::2], sums[1::2], strict=True):
            allowed = min(coupling.lenience * tolerance, max(tolerance, 1e-3))
            excess = max(excess, error / (allowed * size + floor))
            share = max(share, error / (size + floor))
        return excess, share

    def _assemble(self) -> None:
        self._system.clear()
        for coupling in self._couplings:
            coupling.add_to(self._system)
        if self._team.max(self._system.close())[0]:
            self._newton.take(self._system.matrix)
        self._assembled = True

    def _convex(self, t: Floats, tolerance: float) -> None:
        old, dt, before = self._step
        self.equation = self._system.equation(old, dt)
        while True:
            self._newton.solve(self.equation, self._laws.law, before, t, tolerance)
            self.solves += self._newton.iterations
            if not self._laws.cover(t):
                return

    def _correct(self, start: Floats, t: Floats) -> None:
        """Move t, which the terms at `start` have led to, to where Newton's method leads."""
        n, team = self._system.unknowns, self._team
        responses = [r for coupling in self._nonlinear if (r := coupling.response(start))]
        if not responses:
            return
        plain, mixing = t - start, Mixing(team, _MOST_SOLVES)
        change, first = plain, 0.0
        for _ in range(_MOST_SOLVES):
            image = plain.copy()
            image[:n] += self._newton.answer(sum(respond(change)[:n] for respond in responses))
            team.exchange(image)
            self.solves += 1
            misfit = (image - change)[:n]
            (size,) = team.sum(np.abs(misfit).sum())
            change, first = mixing.next(image, misfit), first or size
            if size <= _GAIN * first:
                break
        for coupling in self._nonlinear:
            coupling.restrain(start, change)
        t[:n] = np.where(self._newton.held, t[:n], start[:n] + change[:n])
        team.exchange(t)
