"""The interface of a linear solver, and what its implementations share."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.errors import ConvergenceError

# An infinite d holds x at zero. A diagonal this many times the largest entry does the same to
# rounding, and leaves the pattern, the ordering and the hierarchy as they are.
_HOLD = 1e40


class LinearSolver(Protocol):
    """Solves with a symmetric semi-definite matrix, in sorted CSR with every diagonal entry."""

    def update(self, data: Floats) -> None:
        """Take new entries of the matrix, on the same pattern."""

    def solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        """x with `(A + diag(diagonal)) x = rhs`; where `diagonal` is infinite, rhs and x are 0.

        An iterative solver may stop when the residual's absolute sum is below `accuracy`.
        The result may be a buffer that the next call overwrites.
        """


class Csr(NamedTuple):
    """A sparse matrix as kernels take it."""

    indptr: Ints
    indices: Ints
    data: Floats


def arrays(matrix: sparse.csr_array) -> Csr:
    """The matrix for a kernel. Unsigned indices spare numba the check for negative ones."""
    indptr, indices = (
        a.astype(np.int32, copy=False).view(np.uint32) for a in (matrix.indptr, matrix.indices)
    )
    return Csr(indptr, indices, matrix.data)


def singular() -> ConvergenceError:
    """The error for a pivot that is not positive."""
    return ConvergenceError("A linear system is singular to rounding. Take a shorter step.")


def rows_of(matrix: sparse.csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def diagonal_slots(matrix: sparse.csr_array) -> Ints:
    """Where each diagonal entry is stored."""
    return np.flatnonzero(matrix.indices == rows_of(matrix)).astype(matrix.indptr.dtype)


def bandwidth(matrix: sparse.csr_array, rows: int | None = None) -> int:
    """The largest distance of an entry from the diagonal, for a sorted symmetric pattern.

    With `rows`, that of so many first rows and columns.
    """
    first = matrix.indices[matrix.indptr[:-1][:rows]]
    return int((np.arange(len(first)) - first).max(initial=0))


def holding_value(data: Floats) -> float:
    """The finite diagonal that stands in for an infinite one."""
    return _HOLD * (float(data.max(initial=0.0)) or 1.0)


@kernel
def product(first: Floats, second: Floats) -> float:
    """The dot product, for kernels."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
