"""The Newton iteration of one implicit step, which converges for every step size.

The step's equation says that the gradient of a strictly convex energy of the temperatures is zero.
One iteration is

1. a linear solve over the whole mesh, with the control volumes on a plateau held, and
2. nonlinear Gauss-Seidel sweeps on a narrow band around the largest residuals: the front.

Its result stands if it, or one of a few more that follow, halves the smallest residual so far. If
none does, a line search along the first Newton direction and a Gauss-Seidel sweep over the whole
mesh lower the energy instead. Either the residual halves without end or the energy falls from some
point on, so the iteration converges. That alone can be slow when many cells change their phase at
once. After two line searches the interior-point method therefore supplies a new starting point.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats
from fvhyst._kernels import over_rows
from fvhyst.errors import ConvergenceError
from fvhyst.linear import Choice, LinearSolver
from fvhyst.parabolic.convex import interior, kernels, settle
from fvhyst.parabolic.convex.graph import Law
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.team import Team

_MOST_ITERATIONS = 500
_DETOURS = 4  # iterations that may pass without halving the residual, while it falls
_PATIENCE = 2  # line searches before the interior-point method takes over
_FORCING = 0.04  # what an iterative linear solve may leave of the residual
_SETTLED = 1e-4  # of the heat moved; with less residual and a right linear model, sweeps do not pay

# The band: cells within _WIDTH of a residual _STANDS_OUT times the mean. The values were tuned on
# the benchmark's disk; they change the cost only, and little.
_STANDS_OUT, _WIDTH, _SWEEPS, _STRETCH = 4.0, 4, 16, 1.6


class Residual(NamedTuple):
    """How far a temperature is from solving the step. The first three are sums of |heat|."""

    total: float
    moved: float  # the change since the start of the step
    rounding: float  # what rounding alone may leave of the total
    worst: float  # the largest temperature correction that a single equation asks for
    change: float  # the largest change of temperature since the start of the step


class Newton:
    """Solves steps for the first `unknowns` of `size` temperatures."""

    def __init__(
        self, unknowns: int, size: int, choice: Choice, tolerance: float, team: Team
    ) -> None:
        self._choice, self._team, self._tolerance = choice, team, tolerance
        self._linear: LinearSolver | None = None
        self._entries: Any = None
        self._n = n = unknowns
        self._rows = partial(over_rows, team.threads)
        self._count = max(team.sum(n)[0], 1)
        self._spare, self._trial, self._step = np.zeros((3, size))
        self._rhs, self._diagonal = np.zeros((2, n))
        self._depth = np.zeros(n, np.uint8)
        self._band, self._rim = np.zeros((2, n), np.uint32)
        self.iterations = 0
        self.residual = 0.0

    def take(self, matrix: sparse.csr_array) -> None:
        """Use K from now on. Its pattern never changes."""
        if self._linear is None:
            self._linear, self._entries = self._team.linear_solver(self._choice, matrix, self._n)
        else:
            self._linear.update(matrix.data[self._entries])

    def solve(self, equation: Equation, law: Law, before: Floats, t: Floats) -> None:
        """Turn the guess t into the solution of the step from the temperature `before`."""
        self._equation, self._before = equation, before
        self.iterations = 0
        n = self._n
        now = self._measure(law, t)
        if self._converged(now) and now.total == 0.0:
            return
        now = self._relax(law, t, now)
        if now.change > 0 and now.total > 0.5 * now.moved + now.rounding:
            # A poor guess, as after a sudden change: go only as far towards it as helps.
            self._step[:n], t[:n] = t[:n] - before[:n], before[:n]
            self._search(law, t)
            now = self._relax(law, t, self._measure(law, t))
        if self._iterate(law, t, now, _PATIENCE):
            return
        assert self._linear is not None
        self.iterations += interior.approach(equation, law, t, n, self._linear, self._team)
        self._sweep(law, t)
        now = self._relax(law, t, self._measure(law, t))
        if not self._iterate(law, t, now, _MOST_ITERATIONS):
            raise ConvergenceError(
                f"It did not converge in {self.iterations} Newton iterations: the residual is "
                f"{self.residual:.1e}, and the tolerance {self._tolerance:g}. Check the "
                "linear_solver if it is your own; otherwise take a shorter step."
            )

    def _iterate(self, law: Law, t: Floats, now: Residual, patience: int) -> bool:
        """Iterate until converged, or give up after `patience` line searches."""
        assert self._linear is not None
        n, trial, equation = self._n, self._trial, self._equation
        best, forcing = now.total, _FORCING
        detours, last = 0, np.inf
        trial[n:] = t[n:]
        while patience and self.iterations < _MOST_ITERATIONS:
            self.iterations += 1
            goal = self._tolerance * now.moved + now.rounding
            accuracy = max(forcing * now.total, min(0.5 * goal, 0.1 * now.total))
            wanted = self._linear.solve(self._diagonal, self._rhs, accuracy / equation.dt)
            # On a detour, t and `_step` stay as they were before it, for the line search.
            start, step = (trial, self._spare) if detours else (t, self._step)
            self._rows(kernels.advance, n, equation, law, start, wanted, self._rhs, step, trial)
            now = self._measure(law, trial)
            if self._converged(now):
                t[:] = trial
                return True
            # Where the linear model was right, the next solve can aim much further.
            linear = now.total <= 1.5 * accuracy
            forcing = forcing * _FORCING if linear else _FORCING
            if not linear or now.total > _SETTLED * now.moved:
                now = self._relax(law, trial, now)
            if now.total <= 0.5 * best:
                t[:] = trial
            elif now.total <= 0.7 * last and detours < _DETOURS:
                detours, last = detours + 1, now.total
                continue
            else:
                patience -= 1
                self._search(law, t)
                self._sweep(law, t)
                now = self._measure(law, t)
                if self._converged(now):
                    return True
                now = self._relax(law, t, now)
            best, detours, last = min(best, now.total), 0, np.inf
        return False

    def _search(self, law: Law, t: Floats) -> None:
        """Move t along `_step` to near the lowest energy, whose gradient is minus the residual."""
        n, trial, step = self._n, self._trial, self._step

        def descent(length: float) -> float:
            np.add(t, length * step, out=trial)
            self._measure(law, trial)
            return self._team.sum(float(np.einsum("i,i", step[:n], self._rhs)))[0]

        t += _lowest(descent) * step
        self._team.exchange(t)

    def _sweep(self, law: Law, t: Floats) -> None:
        kernels.relax(np.arange(self._n, dtype=np.uint32), self._equation, law, t, 2, 1.0)

    def _measure(self, law: Law, t: Floats) -> Residual:
        """The residual at t. The Newton system of t is left in `_rhs` and `_diagonal`."""
        self._team.exchange(t)
        arguments = (self._equation, law, t, self._before, self._rhs, self._diagonal)
        blocks = self._rows(kernels.linearise, self._n, *arguments)
        total, moved, rounding, worst, change = blocks[0]
        if len(blocks) > 1:
            columns = list(zip(*blocks, strict=True))
            total, moved, rounding = map(sum, columns[:3])
            worst, change = map(max, columns[3:])
        now = Residual(*self._team.sum(total, moved, rounding), *self._team.max(worst, change))
        if not math.isfinite(now.total):
            raise ConvergenceError("Its numbers overflow. Check the data and their units.")
        return now

    def _converged(self, now: Residual) -> bool:
        scale = now.moved + now.rounding / self._tolerance
        self.residual = now.total / max(scale, 1e-300)
        self._slack, self.measures = self._tolerance * now.change, now
        return self.residual <= self._tolerance and now.worst <= self._slack

    @property
    def held(self) -> Bools:
        """Which unknowns of the last solution are on a plateau."""
        return np.isinf(self._diagonal)

    def answer(self, load: Any) -> Floats:
        """The change of the last solution that a small further load would bring about."""
        return self.solve_linear(self._diagonal, np.where(self.held, 0.0, load))

    def solve_linear(self, diagonal: Floats, load: Floats) -> Floats:
        """x with `(K + diag(diagonal)) x = load`, over the unknowns."""
        (size,) = self._team.sum(np.abs(load).sum())
        if self._linear is None or not size:
            return np.zeros(self._n)
        return self._linear.solve(diagonal, load, 1e-8 * size).copy()

    def _relax(self, law: Law, t: Floats, now: Residual) -> Residual:
        """Sweep over the band, and bring the Newton system and `now.total` up to date."""
        equation, system = self._equation, (self._rhs, self._diagonal)
        threshold = _STANDS_OUT * now.total / (self._count * equation.dt)
        lists = (self._depth, self._band, self._rim)
        inner, outer = kernels.find_band(equation, self._rhs, threshold, _WIDTH, *lists)
        # A wide band gets fewer sweeps: together about one over the whole mesh.
        sweeps = min(_SWEEPS, max(2, (self._n + 2000) // max(inner, 1)))
        kernels.relax(self._band[:inner], equation, law, t, sweeps, _STRETCH)
        self._team.exchange(t)
        growth = kernels.relinearise(self._rim[:outer], equation, law, t, *system)
        growth += self.sweep_more(equation, law, t, *system)
        return Residual(max(now.total + self._team.sum(growth)[0], 0.0), *now[1:])

    def sweep_more(
        self, equation: Equation, law: Law, t: Floats, rhs: Floats, diagonal: Floats
    ) -> float:
        """For a subclass that sweeps further rows after the band: return their `relinearise`."""
        return 0.0

    def finish(self, law: Law, t: Floats, new: Floats, heat: Floats) -> None:
        """From the solution t, the unknowns' `new` temperature, `heat` and phases; see `settle`."""
        n, free, pull = self._n, self._spare, self._trial
        self._rows(settle.choose, n, t, self._before, self._rhs, self._diagonal, free)
        self._team.exchange(free)
        system = (free, self._diagonal, pull)
        parts = self._rows(settle.response, n, self._equation, self._rhs, *system)
        defect, stiffness = self._team.sum(*map(sum, zip(*parts, strict=True)))
        shift = defect / stiffness if stiffness else 0.0
        held = self.held.nonzero()[0]
        held = held[pull[held] != 0.0]
        least, most = np.empty(len(held)), np.empty(len(held))
        if len(held):
            settle.plateaus(held, law, t, least, most)
        new[n:] = t[n:]
        self._rows(settle.settle, n, self._equation, law, t, *system, shift, self._slack, new, heat)
        # The shift can push a held cell off the end of its plateau, and a tiny cell magnifies that
        # in a long step. It goes back, if that costs no more heat than rounding does.
        if len(held) or self._team.size > 1:
            found = heat[held]
            kept = np.minimum(np.maximum(found, least), most)
            if self._team.sum(np.abs(kept - found).sum())[0] <= 16 * self.measures.rounding:
                heat[held] = kept
        self._team.exchange(new)


def _lowest(descent: Callable[[float], float]) -> float:
    """A point of [0, 1] near the minimum of a convex function that falls at the rate `descent`."""
    low, high = 0.0, 1.0
    at_high = descent(high)
    if at_high >= 0:
        return high
    first = at_low = descent(low)
    for attempt in range(40 if first > 0 else 0):
        if attempt % 2:  # the rate has jumps, at any scale, that defeat the secant alone
            middle = (low * high) ** 0.5 if low else high / 16
        else:
            middle = low + min(max(at_low / (at_low - at_high), 0.05), 0.95) * (high - low)
        value = descent(middle)
        if value >= 0:
            low, at_low = middle, value
        else:
            high, at_high = middle, value
        if -at_high < 0.1 * first and -at_high * (high - low) < 0.5 * at_low * low:
            return high  # just past the minimum, and by convexity below the start
        if at_low < 0.1 * first or high - low < 0.02 * low:
            break
    return low
