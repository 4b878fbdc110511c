"""The two finest coarsenings of the multigrid hierarchy, which each rank does on its own.

Aggregates stay within a rank, so the products of matrices need no messages. With PETSc's GAMG on
all levels instead, five steps of a ball of 64^3 cells on two ranks take 1.5 times as long and an
eighth more memory. tests/benchmarks/mpi_scaling.py makes that comparison.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst.linear.base import rows_of

_STRONG = 0.02  # a coupling counts from this share of the geometric mean of its two diagonals
_SMOOTHING = 2 / 3  # the weight of the Jacobi step that smooths the interpolation
_CHUNK = 10_000  # the fewest rows in one product

Rows: TypeAlias = tuple[Ints, Ints, Floats]
"""A rank's rows of a matrix in CSR, with the columns numbered over all ranks."""


class Aggregates:
    """Smoothed aggregation, with the interpolation P, for the first n rows of `matrix`.

    `exchange_halo` fills the entries of a vector that other ranks own, and `border` lists the
    rows that are coupled to them. Coarse matrices have the same form: this rank's `count`
    aggregates come first, and then those of the others that they touch, at the addresses `halo`.
    """

    def __init__(
        self,
        mpi: MPI.Intracomm,
        matrix: sparse.csr_array,
        n: int,
        border: Ints,
        exchange_halo: Callable[[Floats], None],
    ) -> None:
        strong = _strong(matrix[:n, :n])
        member = _aggregate(strong)
        self.size, self.count = n, member.shape[1]
        starts = np.cumsum([0, *mpi.allgather(self.count)])
        self.total = int(starts[-1])
        # Rows on the border stay unsmoothed, so that one number tells a neighbour all about them.
        sums = strong @ np.ones(n)
        share = np.where(sums > 0, _SMOOTHING, 0.0)
        share[border] = 0.0
        strong.data *= (share / np.where(sums > 0, sums, 1.0))[rows_of(strong)]
        own = sparse.csr_array(strong @ member + sparse.diags_array(1 - share) @ member)

        numbers = np.full(matrix.shape[1], -1.0)
        numbers[rows_of(member)] = starts[mpi.rank] + member.indices
        exchange_halo(numbers)
        known = numbers[n:] >= 0
        others, columns = np.unique(numbers[n:][known].astype(int), return_inverse=True)
        ranks = np.searchsorted(starts, others, side="right") - 1
        self.halo = np.column_stack([ranks, others - starts[ranks]])
        self._numbers = np.r_[starts[mpi.rank] + np.arange(self.count), others]
        data = np.r_[own.data, np.ones(len(columns))]
        indices = np.r_[own.indices, self.count + columns].astype(np.int32)
        indptr = np.r_[own.indptr, own.nnz + known.cumsum()].astype(np.int32)
        shape = (len(numbers), len(self._numbers))
        self._prolong = sparse.csr_array((data, indices, indptr), shape=shape)

    def interpolation(self) -> Rows:
        """This rank's rows of P."""
        return self.numbered(self._prolong[: self.size])

    def coarsen(self, rows: Callable[[slice], sparse.csr_array]) -> sparse.csr_array:
        """This rank's rows of `P^T A P`, from a function that gives some rows of A."""
        total = sparse.csr_array((len(self._numbers),) * 2)
        step = max(_CHUNK, self.size // 8 + 1)  # to bound the memory of the products
        for start in range(0, self.size, step):
            own = slice(start, min(start + step, self.size))
            total += sparse.csr_array(self._prolong[own].T) @ (rows(own) @ self._prolong)
        total.resize((self.count, len(self._numbers)))
        return total

    def numbered(self, matrix: sparse.csr_array) -> Rows:
        """A matrix whose columns are aggregates, as PETSc takes it."""
        return matrix.indptr, self._numbers[matrix.indices], matrix.data


def _strong(matrix: sparse.csr_array) -> sparse.csr_array:
    """The sizes of the strong couplings."""
    roots, rows = np.sqrt(np.abs(matrix.diagonal())), rows_of(matrix)
    np.abs(matrix.data, out=matrix.data)
    weak = matrix.data < _STRONG * roots[rows] * roots[matrix.indices]
    matrix.data[weak | (rows == matrix.indices)] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _aggregate(strong: sparse.csr_array) -> sparse.csr_array:
    """Which aggregate each row is in. One with no strong coupling is left to the smoother."""
    from pyamg.aggregation import standard_aggregation

    if not strong.nnz:
        return sparse.csr_array((strong.shape[0], 0))
    return sparse.csr_array(standard_aggregation(sparse.csr_matrix(strong))[0], dtype=float)
