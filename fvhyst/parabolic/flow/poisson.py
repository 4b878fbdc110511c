"""The symmetric systems of a flow: Poisson's equation of a head or a pressure, and Helmholtz's of
a viscous velocity,

    sum over the faces of i of c_f (x_i - x_j) + diagonal_i x_i = load_i.

They are solved by iterative refinement, so that any linear solver reaches rounding.
"""

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import fused
from fvhyst.errors import ConvergenceError
from fvhyst.linear import Choice, LinearSolver
from fvhyst.linear.base import arrays
from fvhyst.parabolic.convex.graph import ULP
from fvhyst.parabolic.flow.face_set import FaceSet

_MOST_REFINEMENTS = 30
_ROUNDING = 4 * ULP  # of the diagonal's terms
_MOST_GAIN = 1e-10  # no linear solve is asked to reduce the residual further than this
# A closed pool leaves a constant open. So much more on the diagonal settles it; the next
# refinement makes up for the error.
_ANCHOR = 1e-12
# These systems change seldom and are solved to rounding, which suits a factorisation up to so many
# control volumes, by dimension.
_DIRECT = {1: np.inf, 2: 300_000, 3: 15_000}


class PoissonSolver:
    """Holds one system over some faces, on all ranks. Its user sets it before each solve."""

    def __init__(self, faces: FaceSet, choice: Choice, tolerance: float = 1e-13) -> None:
        self._faces, self._comm, self._tolerance = faces, faces.space.comm, tolerance
        if choice == "auto" and self._comm.size == 1:
            choice = "direct" if faces.size <= _DIRECT[faces.space.mesh.dim] else "multigrid"
        self._choice = choice
        self._solver: LinearSolver | None = None

    def set_coefficients(self, coefficients: Floats) -> None:
        """Set the faces' c. `set_diagonal` must follow."""
        faces = self._faces
        system = faces.space.system
        if self._solver is None:
            # A multigrid chooses its coarse points once. It must not do so while faces are shut.
            whole, _ = system.laplacian(faces.rows, faces.weights)
            self._solver, self._entries = self._comm.linear_solver(self._choice, whole, faces.size)
        matrix, self._inner_diagonal = system.laplacian(faces.rows, coefficients)
        self._matrix = arrays(matrix)
        assert self._solver is not None
        self._solver.update(matrix.data[self._entries])

    def set_diagonal(self, diagonal: Floats) -> None:
        """Where the diagonal is infinite, or nothing conducts, x stays as it is given."""
        self._diagonal = np.where(self._inner_diagonal + diagonal > 0, diagonal, np.inf)
        self._anchored = self._diagonal + _ANCHOR * self._inner_diagonal

    def project(self, x: Floats, fluxes: Floats, divergence: Floats) -> None:
        """Find the x whose fluxes `c (x_i - x_j)` cancel the `divergence` of some others."""
        self.solve(x, -divergence, float(np.abs(fluxes).sum()))

    def solve(self, x: Floats, load: Floats, scale: float = 0.0) -> None:
        """Turn a guess into the solution, halo included. The load is a difference of `scale`."""
        assert self._solver is not None
        own, residual = x[: len(load)], np.empty(len(load))
        for done in range(_MOST_REFINEMENTS):
            self._comm.exchange_halo(x)
            left, size, terms = _residual(*self._matrix, self._diagonal, x, load, residual)
            left, size, terms = self._comm.sum(left, size + scale, terms)
            goal = self._tolerance * size + _ROUNDING * terms
            if left <= goal * (1 + done):
                return
            if not np.isfinite(left):
                break
            own += self._solver.solve(self._anchored, residual, max(goal / 2, _MOST_GAIN * left))
        raise ConvergenceError(
            'A linear system of the flow does not converge. Try linear_solver="direct".'
        )


@fused
def _residual(
    indptr: Ints,
    indices: Ints,
    data: Floats,
    diagonal: Floats,
    x: Floats,
    load: Floats,
    out: Floats,
) -> tuple[float, float, float]:
    """The residual; and the absolute sums of it, of the load and of the diagonal's terms."""
    left, size, terms = 0.0, 0.0, 0.0
    for i in range(len(out)):
        out[i] = 0.0
        if diagonal[i] < np.inf:
            residual, own = load[i] - diagonal[i] * x[i], diagonal[i]
            for s in range(indptr[i], indptr[i + 1]):
                residual -= data[s] * (x[indices[s]] - x[i])
                own += max(data[s], 0.0)
            out[i] = residual
            left += abs(residual)
            size += abs(load[i])
            terms += own * abs(x[i])
    return left, size, terms
