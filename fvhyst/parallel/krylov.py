"""The distributed linear solver: PETSc's conjugate gradients with algebraic multigrid.

It solves `S (A + D) S y = S b` with `x = S y`, where S is diagonal and caps each diagonal entry.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.errors import InputError
from fvhyst.linear.base import diagonal_slots, rows_of
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parallel.aggregates import Aggregates, Rows
from fvhyst.parallel.petsc import Fetch, default_options, petsc

_STIFF = 4.0  # rows are scaled so that no diagonal entry exceeds that of A by more than this factor
_MARGIN = 0.3  # CG watches the 2-norm of the residual, which falls faster than its absolute sum
_REFRESH = 8  # what new coarse matrices cost, in cycles
_SHIFT = 1e-8  # of the diagonal; it makes an insulated mesh's matrix definite for the set-up
_FINEST, _COARSEST = 1e-13, 0.5  # the range of the relative tolerances that CG is asked for
_LEAST_GAIN = 0.3  # the logarithm of the reduction that a cycle with fresh matrices brings at least

# The Newton iteration judges the answer, and asks again if it is poor.
_KRYLOV = {"ksp_type": "cg", "ksp_max_it": "50"}
# Gauss-Seidel needs no bounds on eigenvalues, so it can follow the matrix at no cost.
_MULTIGRID = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "sor",
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_pc_gamg_reuse_interpolation": "true",
    "mg_coarse_pc_gamg_aggressive_coarsening": "0",
    "mg_coarse_mg_levels_ksp_type": "richardson",
    "mg_coarse_mg_levels_ksp_max_it": "1",
    "mg_coarse_mg_levels_pc_type": "sor",
}
_DIRECT = {"pc_type": "redundant"}


class Krylov:
    """A `LinearSolver` for the first n rows of `matrix`, on all ranks together.

    The system is scaled from both sides, which turns a huge or infinite diagonal into a row with
    weak or no couplings. Interpolation is computed once, from the conduction alone. The finest
    level always has the true matrix; the coarse ones follow when that saves cycles.
    """

    def __init__(
        self,
        mpi: MPI.Intracomm,
        matrix: sparse.csr_array,
        n: int,
        comm: Communicator,
        border: Ints,
        direct: bool,
    ) -> None:
        self._mpi, self._comm, self._border, self._direct = mpi, comm, border, direct
        self._local, self._slots = sparse.csr_array(matrix), diagonal_slots(matrix)[:n]
        self._base = matrix.data[self._slots]
        numbers = np.full(matrix.shape[0], -1.0)  # of the unknowns, over all ranks
        numbers[:n] = np.arange(n) + mpi.scan(n) - n
        comm.exchange_halo(numbers)
        self._numbers = numbers.astype(petsc().IntType)
        self._objects: list[Any] = []
        indptr, columns, data = self._rows()
        kept = columns >= 0
        indptr = np.r_[0, kept.cumsum(dtype=petsc().IntType)][indptr]
        self._conduction = self._matrix(n, n, (indptr, columns[kept], data[kept]))
        self._levels: list[tuple[Aggregates, Any]] = []
        self._ksp: Any = None
        self._best, self._wasted = 0.0, np.inf

    def _keep(self, thing: Any) -> Any:
        self._objects.append(thing)
        return thing

    def _rows(self) -> Rows:
        """A given temperature has the column -1, which PETSc skips when it sets values."""
        indptr = self._local.indptr[: len(self._slots) + 1]
        own = slice(indptr[-1])
        return indptr, self._numbers[self._local.indices[own]], self._local.data[own]

    def _matrix(self, height: int, width: int, rows: Rows) -> Any:
        sizes = (height, None), (width, None)
        return self._keep(petsc().Mat().createAIJ(sizes, csr=_typed(rows), comm=self._mpi))

    def update(self, data: Floats) -> None:
        self._local.data, self._base = data, data[self._slots]
        self._conduction.setValuesCSR(*_typed(self._rows()))
        self._conduction.assemble()

    def _build(self) -> None:
        options = petsc().Options()
        diagonal = np.where(self._base > 0, self._base * (1 + _SHIFT), 1.0)
        self._ksp = ksp = self._keep(petsc().KSP().create(self._mpi))
        if not (self._direct or options.hasName("pc_type")):
            self._add_levels(diagonal)
        self._system = self._keep(_definite(self._conduction.copy()))
        self._x, self._b, self._work = (self._keep(self._system.createVecRight()) for _ in range(3))
        self._set_diagonal(diagonal)
        ksp.setOperators(self._system)
        with default_options(_KRYLOV | (_MULTIGRID if self._levels else _DIRECT)):
            ksp.setFromOptions()
            if ksp.getType() == "cg" and not options.hasName("ksp_norm_type"):
                ksp.setNormType(ksp.NormType.UNPRECONDITIONED)
            ksp.setUp()
            if self._levels:
                ksp.getPC().getMGCoarseSolve().setUp()
        self._own_test = not (options.hasName("ksp_rtol") or options.hasName("ksp_atol"))

    def _add_levels(self, diagonal: Floats) -> None:
        """Two coarser levels, or fewer if the system is tiny. GAMG takes over from the last."""
        comm, n, interpolations = self._comm, len(diagonal), []
        rows = self._scaled(np.ones(n), diagonal)
        level = Aggregates(self._mpi, self._local, n, self._border, comm.exchange_halo)
        while level.total:
            n, coarse = level.count, level.coarsen(rows)
            interpolations.append(self._matrix(level.size, n, level.interpolation()))
            matrix = _definite(self._matrix(n, n, level.numbered(coarse)))
            # SciPy drops an entry that cancels, and it may come back.
            matrix.setOption(matrix.Option.NEW_NONZERO_LOCATION_ERR, False)
            matrix.setOption(matrix.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            self._levels.append((level, matrix))
            if len(self._levels) == 2:
                break
            halo, border = Fetch(self._mpi, n, level.halo), rows_of(coarse)[coarse.indices >= n]
            level, rows = Aggregates(self._mpi, coarse, n, border, halo.fill), coarse.__getitem__
            halo.close()
        if self._levels:
            pc = self._ksp.getPC()
            pc.setType("mg")
            pc.setMGLevels(len(self._levels) + 1)
            for k, (_, matrix) in enumerate(reversed(self._levels)):
                pc.setMGInterpolation(k + 1, interpolations.pop())
                pc.getMGSmoother(k).setOperators(matrix)

    def _scaled(self, scale: Floats, diagonal: Floats) -> Callable[[slice], sparse.csr_array]:
        """The system's rows, as SciPy holds them."""
        scale = np.pad(scale, (0, len(self._numbers) - len(scale)))
        self._comm.exchange_halo(scale)

        def some_rows(own: slice) -> sparse.csr_array:
            block = self._local[own].copy()
            rows = own.start + rows_of(block)
            block.data *= scale[rows] * scale[block.indices]
            block.data[rows == block.indices] = diagonal[own]
            return block

        return some_rows

    def _refresh(self, scale: Floats, diagonal: Floats) -> None:
        rows = self._scaled(scale, diagonal)
        for level, matrix in self._levels:
            coarse = level.coarsen(rows)
            matrix.zeroEntries()
            matrix.setValuesCSR(*_typed(level.numbered(coarse)))
            matrix.assemble()
            rows = coarse.__getitem__

    def _set_diagonal(self, values: Floats) -> None:
        self._work.array[:] = values
        self._system.setDiagonal(self._work)

    def solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        try:
            if self._ksp is None:
                self._build()
            return self._solve(diagonal, rhs, accuracy)
        except petsc().Error as error:
            raise InputError(f"PETSc failed; check its options. It says: {error}") from None

    def _solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        ksp, system, full = self._ksp, self._system, self._base + diagonal
        capped = np.where(self._base > 0, np.minimum(full, _STIFF * self._base), 1.0)
        scale = np.sqrt(capped / full)
        self._b.array[:] = scale * rhs
        size = self._b.norm(petsc().NormType.NORM_1)
        if size == 0:
            return np.zeros_like(rhs)
        self._conduction.copy(system, system.Structure.SAME)
        self._work.array[:] = scale
        system.diagonalScale(self._work, self._work)
        self._set_diagonal(capped)

        refresh = self._wasted > _REFRESH
        if refresh:
            self._refresh(scale, capped)
        if self._own_test:
            ksp.setTolerances(
                rtol=min(max(_MARGIN * accuracy / size, _FINEST), _COARSEST), atol=0.0
            )
        ksp.solve(self._b, self._x)
        self._judge(refresh)

        return scale * self._polish(scale < 1, capped)

    def _polish(self, stiff: Bools, diagonal: Floats) -> Floats:
        """The scaled solution, after two corrections that cost a product each."""
        self._system.mult(self._x, self._work)
        x, residual = self._x.array_r.copy(), self._b.array_r - self._work.array_r
        # A uniform shift makes the residuals sum to zero, so that the step loses no heat to them.
        self._x.array[:] = ~stiff
        self._system.mult(self._x, self._work)
        A_ones = self._work.array_r
        defect, stiffness = self._comm.sum(residual.sum(where=~stiff), A_ones.sum(where=~stiff))
        shift = defect / stiffness if stiffness > 0 else 0.0
        # The scaling has hidden the residual of the stiff rows. A Jacobi step there removes it.
        return x + np.where(stiff, (residual - shift * A_ones) / diagonal, shift)

    def _judge(self, refreshed: bool) -> None:
        """Count the cycles that fresh coarse matrices would have saved."""
        cycles, left = self._ksp.getIterationNumber(), self._ksp.getResidualNorm()
        gain = np.log(self._b.norm() / left) if 0 < left < np.inf else 0.0
        if refreshed:
            self._best, self._wasted = gain / max(cycles, 1), 0.0
        else:
            self._wasted = max(self._wasted + cycles - gain / max(self._best, _LEAST_GAIN), 0.0)

    def close(self) -> None:
        for thing in self._objects:
            thing.destroy()


def _typed(rows: Rows) -> Rows:
    return np.asarray(rows[0], petsc().IntType), np.asarray(rows[1], petsc().IntType), rows[2]


def _definite(matrix: Any) -> Any:
    matrix.setOption(matrix.Option.SPD, True)
    matrix.setOption(matrix.Option.SYMMETRY_ETERNAL, True)
    return matrix
