"""The globally convergent Newton iteration of one implicit step."""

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

_MOST_ITERATIONS = 300
P = dict(
    width=4,
    sweeps=16,
    stretch=1.6,
    seed=10.0,
    mode=-1.0,
    eta=0.03,
    budget=1.0,
    patience=3,
    factor=10.0,
    stage=0.1,
    verbose=0,
    rounds=1,
    accept=0.5,
)


class Residual(NamedTuple):
    total: float
    moved: float
    rounding: float
    worst: float
    change: float


class Newton:
    def __init__(
        self, unknowns: int, size: int, choice: Choice, tolerance: float, team: Team
    ) -> None:
        self._choice, self._team, self._tolerance = choice, team, tolerance
        self._linear: LinearSolver | None = None
        self._n = n = unknowns
        self._rows = partial(over_rows, team.threads)
        (self._count,) = team.sum(n)
        self._padded, self._trial = np.zeros((2, size))
        self._rhs, self._diagonal = self._padded[:n], np.zeros(n)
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
        self._equation, self._before = equation, before
        self.iterations = 0
        if self._iterate(law, t, 0.0, P["patience"]):
            return
        self._soften(law, t)
        if not self._iterate(law, t, 0.0, _MOST_ITERATIONS):
            raise ConvergenceError(f"no convergence {self.residual}")

    def _soften(self, law, t):
        high, low = self._team.max(
            max(t.max(), self._before.max()), -min(t.min(), self._before.min())
        )
        soft = high + low
        for k in range(20):
            soft /= P["factor"]
            softer = (*law[:6], soft)
            before = self.iterations
            self._iterate(softer, t, P["stage"], 4)
            if P["verbose"]:
                print("  soft", soft, self.iterations - before)
            if k and self.iterations == before:
                break

    def _iterate(self, law: Law, t: Floats, reduction: float, patience: int) -> bool:
        n, trial, dt = self._n, self._trial, self._equation[6]
        now = self._measure(law, t)
        if now.total == 0.0:
            self.residual, self._slack = 0.0, 0.0
            return True
        enough = reduction * now.total
        first = now.total
        size = best = self._relax(law, t, now.total)
        if P["verbose"]:
            print(
                f"  start {first / now.moved if now.moved else -1:.1e} -> {size / first:.1e} band {self.nb}"
            )
        if size <= enough:
            return True
        eta, stalls = P["eta"], 0
        trial[n:] = t[n:]
        while self.iterations < _MOST_ITERATIONS:
            self.iterations += 1
            goal = self._tolerance * now.moved + now.rounding
            accuracy = max(eta * size, min(0.5 * goal, 0.1 * size))
            c0 = getattr(self._linear, "cycles", 0)
            step = self._linear.solve(self._diagonal, self._rhs, accuracy / dt)
            self._rows(
                kernels.project, n, law, t, step, self._rhs, trial, P["mode"], self._equation
            )
            now = self._measure(law, trial)
            if self._converged(now) or now.total <= enough:
                if P["verbose"]:
                    print(
                        f"   it {self.iterations} cycles {getattr(self._linear, 'cycles', 0) - c0} done {now.total / now.moved:.1e}"
                    )
                t[:] = trial
                return True
            direction = trial - t
            size = self._relax(law, trial, now.total)
            if P["verbose"]:
                print(
                    f"   it {self.iterations} cycles {getattr(self._linear, 'cycles', 0) - c0} {now.total / now.moved:.1e} -> {size / now.moved:.1e} band {self.nb} pinned {np.isinf(self._diagonal).sum()}"
                )
            eta = eta * P["eta"] if now.total <= 1.5 * accuracy else P["eta"]
            if size <= P["accept"] * best:
                t[:] = trial
            else:
                stalls += 1
                now = self._search(law, t, direction)
                size = self._relax(law, t, now.total)
                if stalls >= patience:
                    return False
            best = min(best, size)
        return False

    def _search(self, law, t, direction):
        n, trial = self._n, self._trial

        def slope(length):
            np.add(t, length * direction, out=trial)
            self._measure(law, trial)
            return self._team.sum(float(np.einsum("i,i", direction[:n], self._rhs)))[0]

        low, high = 0.0, 1.0
        at_high = slope(1.0)
        if at_high >= 0:
            low = 1.0
        else:
            first = at_low = slope(0.0)
            for k in range(12 if first > 0 else 0):
                share = min(max(at_low / (at_low - at_high), 0.1), 0.9)
                middle = low + share * (high - low)
                value = slope(middle)
                if value >= 0:
                    low, at_low = middle, value
                else:
                    high, at_high = middle, value
                if at_low < 0.2 * first or high - low < 0.2 * low:
                    break
        t += low * direction
        self._team.exchange(t)
        kernels.relax(np.arange(n, dtype=np.uint32), self._equation, law, t, 2, 1.0)
        now = self._measure(law, t)
        if P["verbose"]:
            print(f"      search {low:.2g} -> {now.total / now.moved:.1e}")
        return now

    def _measure(self, law: Law, t: Floats) -> Residual:
        self._team.exchange(t)
        arguments = (self._equation, law, t, self._before, self._rhs, self._diagonal)
        columns = list(zip(*self._rows(kernels.linearise, self._n, *arguments), strict=True))
        sums = self._team.sum(*map(sum, columns[:3]))
        return Residual(*sums, *self._team.max(*map(max, columns[3:])))

    def _converged(self, now: Residual) -> bool:
        scale = now.moved + now.rounding / self._tolerance
        self.residual = now.total / scale if now.total else 0.0
        self._slack = self._tolerance * now.change
        return self.residual <= self._tolerance and now.worst <= self._slack

    def _relax(self, law: Law, t: Floats, total: float) -> float:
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
        n, pull = self._n, self._trial
        self._team.exchange(self._padded)
        system = (self._padded, self._diagonal, pull)
        parts = self._rows(settle.response, n, self._equation, *system)
        defect, stiffness = self._team.sum(*map(sum, zip(*parts, strict=True)))
        shift = defect / stiffness if defect else 0.0
        new[n:] = t[n:]
        self._rows(settle.settle, n, self._equation, law, t, *system, shift, self._slack, new, heat)
        self._team.exchange(new)
