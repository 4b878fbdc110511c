"""Direct solvers that keep their ordering and, while the matrix is unchanged, their factors."""

import importlib.util
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from fvhyst._checks import Floats, finite
from fvhyst.errors import ConvergenceError, InputError
from fvhyst.linear.base import LinearSolver, bandwidth, diagonal_slots, holding_value, rows_of

_WIDEST_BAND = 100  # beyond it, a fill-reducing ordering beats LAPACK's band


def direct(matrix: sparse.csr_array) -> LinearSolver:
    """LAPACK for a narrow band, else CHOLMOD if the extra "cholesky" is there, else SuperLU."""
    if bandwidth(matrix) <= _WIDEST_BAND:
        return Banded(matrix)
    return Cholmod(matrix) if importlib.util.find_spec("cvxopt") else SuperLU(matrix)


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


def _singular() -> ConvergenceError:
    return ConvergenceError("A linear system is singular to rounding. Take a shorter step.")


class Banded(_Factorised):
    """LAPACK's Cholesky factorisation of a band, or of three diagonals in 1D."""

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
        if self._shape[1] == 2:
            *self._factors, failed = lapack.dpttrf(band[:, 0], band[:-1, 1])
        else:
            *self._factors, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise _singular()

    def _substitute(self, rhs: Floats) -> Floats:
        if self._shape[1] == 2:
            return lapack.dpttrs(*self._factors, rhs)[0]
        return lapack.dpbtrs(*self._factors, rhs, lower=1)[0]


class SuperLU(_Factorised):
    """SciPy's SuperLU in symmetric mode, with the minimum-degree ordering found once."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        super().__init__(matrix)
        pattern = (matrix.indices, matrix.indptr)
        # SciPy gives the ordering only with a factorisation; this one has the same pattern.
        dominant = np.full(matrix.nnz, -1.0)
        dominant[self._slots] = np.diff(matrix.indptr)
        model = sparse.csc_array((dominant, *pattern), shape=matrix.shape)
        self._order = np.argsort(self._lu(model, "MMD_AT_PLUS_A").perm_c)
        model.data = np.arange(1.0, matrix.nnz + 1)
        self._ordered = sparse.csc_array(model[self._order][:, self._order]).sorted_indices()
        self._sources = self._ordered.data.astype(np.intp) - 1

    @staticmethod
    def _lu(matrix: sparse.csc_array, ordering: str) -> Any:
        try:
            return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise _singular() from error

    def _factorise(self, data: Floats) -> None:
        self._ordered.data = data[self._sources]
        self._factors = None  # free the old factors before the new ones are made
        self._factors = self._lu(self._ordered, "NATURAL")

    def _substitute(self, rhs: Floats) -> Floats:
        assert self._factors is not None
        x = np.empty_like(rhs)
        x[self._order] = self._factors.solve(rhs[self._order])
        return x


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
            raise _singular() from error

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
