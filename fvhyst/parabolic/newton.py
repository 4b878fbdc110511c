"""The Newton iteration of one implicit step, which converges for every step size.

The step's equation says that the gradient of a strictly convex energy of the temperatures is zero.
One iteration is

1. a linear solve over the whole mesh, with the control volumes on a plateau held, and
2. nonlinear Gauss-Seidel sweeps on a narrow band around the largest residuals: the front.

Its result stands if it halves the smallest residual so far. If not, a line search along the Newton
direction and a Gauss-Seidel sweep over the whole mesh lower the energy instead. Either the residual
halves without end or the energy falls at every iteration from some point on, so the iteration
converges. That alone can be slow when a front has far to go. Then the plateaus are tilted, which
spreads the front over many cells, and are levelled again in stages.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats
from fvhyst._kernels import over_rows
from fvhyst.errors import ConvergenceError
from fvhyst.linear import Choice, LinearSolver
from fvhyst.parabolic import kernels, settle
from fvhyst.parabolic.graph import Law
from fvhyst.parabolic.kernels import Equation
from fvhyst.parabolic.team import Team

_MOST_ITERATIONS = 500
P = dict(
    mode=1.0,
    cap=100.0,
    width=4,
    sweeps=16,
    stretch=1.6,
    seed=10.0,
    eta=0.03,
    budget=1.0,
    patience=3,
    factor=10.0,
    stage=0.1,
    verbose=0,
    rounds=1,
    accept=0.5,
    poor=0.5,
    grow=10.0,
    soft0=1.0,
    sp=4,
    ls=0.02,
)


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
        self._n = n = unknowns
        self._rows = partial(over_rows, team.threads)
        self._count = max(team.sum(n)[0], 1)
        self._free, self._trial, self._step = np.zeros((3, size))
        self._rhs, self._diagonal = np.zeros((2, n))
        self._depth = np.zeros(n, np.uint8)
        self._band, self._rim = np.zeros((2, n), np.uint32)
        self.iterations = 0
        self.residual = 0.0

    def take(self, matrix: sparse.csr_array) -> None:
        """Use K from now on. Its pattern never changes."""
        n = self._n
        if self._linear is not None:
            self._linear.update(matrix.data[self._entries])
        elif n:
            self._entries: Any = slice(None)
            if n < matrix.shape[0]:
                self._entries = np.flatnonzero(matrix.indices[: matrix.indptr[n]] < n)
                matrix = matrix[:n, :n]
            self._linear = self._team.linear_solver(self._choice, matrix)

    def solve(self, equation: Equation, law: Law, before: Floats, t: Floats) -> None:
        """Turn the guess t into the solution of the step that starts at the temperature `before`."""
        self._equation, self._before = equation, before
        self.iterations = 0
        n = self._n
        now = self._measure(law, t)
        if now.total == 0.0 and self._converged(now):
            return
        size = self._relax(law, t, now.total)
        if P["verbose"]:
            print(
                f"  start {now.total / (now.moved + 1e-300):.1e} -> {size / (now.moved + 1e-300):.1e} band {self.nb}"
            )
        if now.change > 0 and size > P["poor"] * now.moved + now.rounding:
            # A poor guess, as after a sudden change: go only as far towards it as helps.
            self._step[:n], t[:n] = t[:n] - before[:n], before[:n]
            self._search(law, t)
            now = self._measure(law, t)
            size = self._relax(law, t, now.total)
        if self._iterate(law, t, now, size, 0.0, P["patience"]):
            return
        self._soften(law, t)
        now = self._measure(law, t)
        if not self._iterate(law, t, now, self._relax(law, t, now.total), 0.0, _MOST_ITERATIONS):
            raise ConvergenceError(
                f"After {self.iterations} Newton iterations its residual is {self.residual:.1e}, "
                f"above the tolerance of {self._tolerance:g}. Check the linear_solver if it is "
                "your own; otherwise take a shorter step."
            )

    def _soften(self, law: Law, t: Floats) -> None:
        """Follow the solutions of laws with ever less tilted plateaus."""
        high, low = self._team.max(
            max(t.max(), self._before.max()), -min(t.min(), self._before.min())
        )
        softness, factor = P["soft0"] * (high + low), P["factor"]
        while (softness := softness / factor) > 1e-9 * (high + low):
            softer, before = (*law[:6], softness), self.iterations
            now = self._measure(softer, t)
            enough, size = P["stage"] * now.total, self._relax(softer, t, now.total)
            if size > enough:
                self._iterate(softer, t, now, size, enough, P["sp"])
            if P["verbose"]:
                print("  soft", softness, self.iterations - before)
            factor = (
                min(factor * P["grow"], P["cap"]) if self.iterations - before <= 1 else P["factor"]
            )

    def _iterate(
        self, law: Law, t: Floats, now: Residual, size: float, enough: float, patience: int
    ) -> bool:
        """Iterate from t, whose residual is `size`. Give up after `patience` line searches."""
        assert self._linear is not None
        n, trial, dt = self._n, self._trial, self._equation[6]
        best, eta = size, P["eta"]
        trial[n:] = t[n:]
        while patience and self.iterations < _MOST_ITERATIONS:
            self.iterations += 1
            goal = self._tolerance * now.moved + now.rounding
            accuracy = max(eta * size, min(0.5 * goal, 0.1 * size))
            c0 = getattr(self._linear, "cycles", 0)
            step = self._linear.solve(self._diagonal, self._rhs, accuracy / dt)
            self._rows(
                kernels.advance,
                n,
                self._equation,
                law,
                t,
                step,
                self._rhs,
                self._step,
                trial,
                P["mode"],
            )
            now = self._measure(law, trial)
            if self._converged(now) or now.total <= enough:
                if P["verbose"]:
                    print(
                        f"   it {self.iterations} cycles {getattr(self._linear, 'cycles', 0) - c0} done {now.total / now.moved:.1e}"
                    )
                t[:] = trial
                return True
            size = self._relax(law, trial, now.total)
            if P["verbose"]:
                print(
                    f"   it {self.iterations} cycles {getattr(self._linear, 'cycles', 0) - c0} {now.total / now.moved:.1e} -> {size / now.moved:.1e} band {self.nb} pinned {np.isinf(self._diagonal).sum()}"
                )
            # Where the linear model was right, the next solve can aim much further.
            eta = eta * P["eta"] if now.total <= 1.5 * accuracy else P["eta"]
            if size <= P["accept"] * best:
                t[:] = trial
            else:
                patience -= 1
                self._search(law, t)
                kernels.relax(np.arange(n, dtype=np.uint32), self._equation, law, t, 2, 1.0)
                now = self._measure(law, t)
                size = self._relax(law, t, now.total)
                if P["verbose"]:
                    print(f"      -> {size / now.moved:.1e}")
            best = min(best, size)
        return False

    def _search(self, law: Law, t: Floats) -> None:
        """Move t along `_step` to near the lowest energy, whose slope is minus the residual."""
        n, trial, step = self._n, self._trial, self._step
        evals = 0

        def descent(length: float) -> float:
            nonlocal evals
            evals += 1
            np.add(t, length * step, out=trial)
            self._measure(law, trial)
            return self._team.sum(float(np.einsum("i,i", step[:n], self._rhs)))[0]

        low, high = 0.0, 1.0
        at_high = descent(1.0)
        first = at_low = descent(0.0) if at_high < 0 else 0.0
        length = 1.0 if at_high >= 0 else 0.0
        for attempt in range(40 if first > 0 else 0):
            if attempt % 2:  # the slope has jumps, at any scale, that defeat the secant alone
                middle = (low * high) ** 0.5 if low else high / 16
            else:
                middle = low + min(max(at_low / (at_low - at_high), 0.05), 0.95) * (high - low)
            value = descent(middle)
            if value >= 0:
                length = low = middle
                at_low = value
            else:
                high, at_high = middle, value
            if -at_high < 0.1 * first and -at_high * (high - low) < 0.5 * at_low * low:
                length = high  # just past the lowest point, and provably below the start
                break
            if at_low < 0.1 * first or high - low < P["ls"] * low:
                break
        if P["verbose"]:
            print(f"      search {length:.2g} evals {evals}")
        t += length * step
        self._team.exchange(t)

    def _measure(self, law: Law, t: Floats) -> Residual:
        """The residual at t. The Newton system of t is left in `_rhs` and `_diagonal`."""
        self._team.exchange(t)
        arguments = (self._equation, law, t, self._before, self._rhs, self._diagonal)
        columns = list(zip(*self._rows(kernels.linearise, self._n, *arguments), strict=True))
        sums = self._team.sum(*map(sum, columns[:3]))
        if not np.isfinite(sums[0]):
            raise ConvergenceError("Its numbers overflow. Check the data and their units.")
        return Residual(*sums, *self._team.max(*map(max, columns[3:])))

    def _converged(self, now: Residual) -> bool:
        scale = now.moved + now.rounding / self._tolerance
        self.residual = now.total / max(scale, 1e-300)
        self._slack = self._tolerance * now.change
        return self.residual <= self._tolerance and now.worst <= self._slack

    def _relax(self, law: Law, t: Floats, total: float) -> float:
        """Sweep over the band, and bring the Newton system and the residual `total` up to date."""
        equation = self._equation
        for _ in range(P["rounds"]):
            threshold = P["seed"] * total / (self._count * equation[6])
            lists = (self._depth, self._band, self._rim)
            inner, outer = kernels.find_band(equation, self._rhs, threshold, P["width"], *lists)
            sweeps = int(min(P["sweeps"], max(2, (P["budget"] * self._n + 2000) / max(inner, 1))))
            self.nb = inner
            kernels.relax(self._band[:inner], equation, law, t, sweeps, P["stretch"])
            self._team.exchange(t)
            system = (self._rhs, self._diagonal)
            growth = kernels.relinearise(self._rim[:outer], equation, law, t, *system)
            total = max(total + self._team.sum(growth)[0], 0.0)
        return total

    def finish(self, law: Law, t: Floats, new: Floats, heat: Floats) -> None:
        """From the solution t, the unknowns' `new` temperature, `heat` and phases; see `settle`."""
        n, free, pull = self._n, self._free, self._trial
        self._rows(settle.choose, n, t, self._before, self._rhs, self._diagonal, free)
        self._team.exchange(free)
        system = (free, self._diagonal, pull)
        parts = self._rows(settle.response, n, self._equation, self._rhs, *system)
        defect, stiffness = self._team.sum(*map(sum, zip(*parts, strict=True)))
        shift = defect / stiffness if defect else 0.0
        new[n:] = t[n:]
        self._rows(settle.settle, n, self._equation, law, t, *system, shift, self._slack, new, heat)
        self._team.exchange(new)
