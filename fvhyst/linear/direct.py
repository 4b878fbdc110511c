"""Direct solvers that keep their ordering and, while the matrix is unchanged, their factors."""

import importlib.util
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fvhyst._checks import Floats, finite
from fvhyst.errors import InputError
from fvhyst.linear.base import (
    LinearSolver,
    bandwidth,
    diagonal_slots,
    holding_value,
    rows_of,
    singular,
)
from fvhyst.linear.chain import Chain
from fvhyst.linear.cholesky import Cholesky

_NARROW = 40  # a wider band, however short, wakes BLAS's threads, which crawl on a busy machine
_DENSE = 6000  # multiplications for each row, beyond which CHOLMOD's dense blocks pay


def narrow(matrix: sparse.csr_array) -> bool:
    """Whether LAPACK's band is so quick that nothing else is worth compiling."""
    return bandwidth(matrix) <= _NARROW


def direct(matrix: sparse.csr_array) -> LinearSolver:
    """By the band's width: `Chain`, LAPACK, `Cholesky`, or for much fill the extra "cholesky"."""
    if narrow(matrix):
        return Banded(matrix) if bandwidth(matrix) > 1 else Chain(matrix)
    solver = Cholesky(matrix)
    if solver.work > _DENSE * matrix.shape[0] and importlib.util.find_spec("cvxopt"):
        return Cholmod(matrix)
    return solver


class _Factorised(ABC):
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._slots = diagonal_slots(matrix)
        self.update(matrix.data)

    def update(self, data: Floats) -> None:
        self._data = data.copy()
        self._base = data[self._slots]
        self._hold = holding_value(data)
        self._factorised: Floats | None = None

    def solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        full = self._base + np.minimum(diagonal, self._hold)
        if self._factorised is None or (full != self._factorised).any():
            self._data[self._slots] = full
            self._factorise(self._data)
            self._factorised = full
        return self._substitute(rhs)

    @abstractmethod
    def _factorise(self, data: Floats) -> None: ...

    @abstractmethod
    def _substitute(self, rhs: Floats) -> Floats: ...


class Banded(_Factorised):
    """LAPACK's Cholesky factorisation of a band."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        super().__init__(matrix)
        depth = rows_of(matrix) - matrix.indices
        self._lower = np.flatnonzero(depth >= 0)
        self._shape = (matrix.shape[0], bandwidth(matrix) + 1)
        columns = matrix.indices[self._lower].astype(np.intp)
        self._places = columns * self._shape[1] + depth[self._lower]

    def _factorise(self, data: Floats) -> None:
        band = np.zeros(self._shape)
        band.ravel()[self._places] = data[self._lower]
        self._factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise singular()

    def _substitute(self, rhs: Floats) -> Floats:
        return lapack.dpbtrs(self._factor, rhs, lower=1)[0]


class Cholmod(_Factorised):
    """CHOLMOD's supernodal Cholesky, from cvxopt, with the symbolic factorisation made once."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        import cvxopt.cholmod

        super().__init__(matrix)
        self._cvxopt = cvxopt
        rows = rows_of(matrix)
        # The upper triangle by rows is the lower triangle by columns, as CHOLMOD stores it.
        self._upper = np.flatnonzero(matrix.indices >= rows)
        places = (cvxopt.matrix(a[self._upper].astype(np.int64)) for a in (matrix.indices, rows))
        self._matrix = cvxopt.spmatrix(1.0, *places, size=matrix.shape)
        self._factors = cvxopt.cholmod.symbolic(self._matrix)

    def _factorise(self, data: Floats) -> None:
        self._matrix.V = self._cvxopt.matrix(data[self._upper])
        try:
            self._cvxopt.cholmod.numeric(self._matrix, self._factors)
        except ArithmeticError as error:
            raise singular() from error

    def _substitute(self, rhs: Floats) -> Floats:
        x = self._cvxopt.matrix(rhs)
        self._cvxopt.cholmod.solve(self._factors, x)
        return np.array(x).ravel()


class Custom:
    """A user's `solve(A, b)`. It gets the positive definite system of the free unknowns alone."""

    def __init__(self, matrix: sparse.csr_array, function: Callable[..., Any]) -> None:
        self._matrix = matrix.copy()
        self._function = function

    def update(self, data: Floats) -> None:
        self._matrix.data = data.copy()

    def solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        free = np.flatnonzero(np.isfinite(diagonal))
        x = np.zeros_like(rhs)
        if free.size:
            system = self._matrix[free][:, free] + sparse.diags_array(diagonal[free])
            answer = self._function(sparse.csr_array(system), rhs[free])
            if isinstance(answer, tuple) or np.size(answer) != free.size:
                raise InputError(
                    f"linear_solver(A, b) must return x alone, an array of {free.size} values."
                )
            x[free] = finite("The x that linear_solver returned", answer).ravel()
        return x
