"""The symmetric systems of a flow: those of a head, a pressure and a viscous velocity."""

from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import compact
from fvhyst.errors import ConvergenceError
from fvhyst.linear import Choice, LinearSolver
from fvhyst.linear.base import arrays
from fvhyst.parabolic.convex.graph import ULP
from fvhyst.parabolic.flow.links import Links

_MOST_ROUNDS = 30
# A closed pool leaves a constant open. So much more on the diagonal settles it; the next round
# makes up for the error.
_ANCHOR = 1e-12
# These systems change seldom and are solved to rounding, which suits a factorisation up to so many
# control volumes, by dimension.
_DIRECT = {1: np.inf, 2: 300_000, 3: 15_000}


class Potential:
    """Solves `outflow(weights drop(x)) + diagonal x = load` over some links, on all ranks."""

    def __init__(self, links: Links, choice: Choice, tolerance: float = 1e-13) -> None:
        self._links, self._comm, self._tolerance = links, links.system.comm, tolerance
        if choice == "auto" and self._comm.size == 1:
            choice = "direct" if links.size <= _DIRECT[links.system.mesh.dim] else "multigrid"
        self._choice = choice
        self._solver: LinearSolver | None = None

    def conduct(self, weights: Floats) -> None:
        """Set the weights, and then call `leak`."""
        system, size = self._links.system, self._links.size
        matrix, self._inner = system.laplacian(self._links.rows, weights)
        self._matrix = arrays(matrix)
        if self._solver is None:
            self._solver, self._entries = self._comm.linear_solver(self._choice, matrix, size)
        else:
            self._solver.update(matrix.data[self._entries])

    def leak(self, diagonal: Any) -> None:
        """Set the diagonal. Where it is infinite, or nothing conducts, x stays as it is given."""
        self._leak = np.where(self._inner + diagonal > 0, diagonal, np.inf)
        self._diagonal = self._leak + _ANCHOR * self._inner

    def correct(self, x: Floats, flows: Floats, excess: Floats) -> None:
        """Find the x whose flows cancel the net outflow `excess` of some others."""
        self.solve(x, -excess, float(np.abs(flows).sum()))

    def solve(self, x: Floats, load: Floats, scale: float = 0.0) -> None:
        """Turn a guess into the solution, halo included. The load is a difference of `scale`."""
        assert self._solver is not None
        own, residual = x[: len(load)], np.empty(len(load))
        for done in range(_MOST_ROUNDS):
            self._comm.exchange_halo(x)
            left, driven, noise = _measure(*self._matrix, self._leak, x, load, residual)
            left, driven, noise = self._comm.sum(left, driven + scale, noise)
            goal = self._tolerance * driven + 4 * ULP * noise
            if left <= goal * (1 + done):
                return
            if not np.isfinite(left):
                break
            own += self._solver.solve(self._diagonal, residual, max(goal / 2, 1e-10 * left))
        raise ConvergenceError(
            'A linear system of the flow does not converge. Try linear_solver="direct".'
        )


@compact
def _measure(
    indptr: Ints, indices: Ints, data: Floats, leak: Floats, x: Floats, load: Floats, out: Floats
) -> tuple[float, float, float]:
    """The residual; and the absolute sums of it, of the load and of the diagonal's terms."""
    left, driven, terms = 0.0, 0.0, 0.0
    for i in range(len(out)):
        out[i] = 0.0
        if leak[i] < np.inf:
            residual, own = load[i] - leak[i] * x[i], leak[i]
            for s in range(indptr[i], indptr[i + 1]):
                residual -= data[s] * (x[indices[s]] - x[i])
                own += max(data[s], 0.0)
            out[i] = residual
            left, driven, terms = (
                left + abs(residual),
                driven + abs(load[i]),
                terms + own * abs(x[i]),
            )
    return left, driven, terms
