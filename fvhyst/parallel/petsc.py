"""PETSc's share of the work: values from other ranks, and conjugate gradients with multigrid."""

import contextlib
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst.errors import InputError, import_extra
from fvhyst.linear.base import diagonal_slots
from fvhyst.parallel.meeting import Meeting

_MOST_CYCLES = 50  # the Newton iteration judges the answer, and asks again if it is poor
_STIFF = 4.0  # rows are scaled so that no diagonal entry exceeds that of A by more than this factor
_REFRESH = 6  # what new coarse matrices cost, in cycles

_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": "true",
    "pc_gamg_threshold": "0.01",
    # Gauss-Seidel needs no bounds on eigenvalues, so it can follow the matrix at no cost.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "sor",
}
_DIRECT = {"pc_type": "redundant"}


def start(meeting: Meeting) -> None:
    """Start PETSc with the command line's options, unless the program has done so."""
    with meeting.together():
        petsc4py = import_extra("petsc4py", "mpi")
    # Starting is collective over PETSc's world, so that may hold only ranks that start now.
    fresh = meeting.comm.allreduce("petsc4py.PETSc" not in sys.modules, MPI.LAND)
    whole = fresh and meeting.size == MPI.COMM_WORLD.size
    with meeting.together():
        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.init(sys.argv, comm=MPI.COMM_WORLD if whole else MPI.COMM_SELF)
        if _petsc().ScalarType != np.float64:
            raise InputError("fvhyst needs a PETSc built for real numbers in double precision.")


def _petsc() -> Any:
    return import_extra("petsc4py.PETSc", "mpi")


class Fetch:
    """From each rank's `size` values to those at some addresses: rows of a rank and an index."""

    def __init__(self, comm: MPI.Intracomm, size: int, addresses: Ints) -> None:
        self._forest, self._count = _petsc().SF().create(comm), len(addresses)
        self._forest.setGraph(size, None, addresses.astype(_petsc().IntType).ravel())
        self._forest.setUp()

    def __call__(self, values: Any) -> Floats:
        buffers = np.ascontiguousarray(values, float), np.empty(self._count)
        self._forest.bcastBegin(MPI.DOUBLE, *buffers, MPI.REPLACE)
        self._forest.bcastEnd(MPI.DOUBLE, *buffers, MPI.REPLACE)
        return buffers[1]

    def close(self) -> None:
        self._forest.destroy()


class Krylov:
    """A `LinearSolver` for the first n rows of `matrix` on all ranks together.

    `columns` numbers its columns over all ranks, with -1 for those that are given. The system is
    scaled from both sides, which turns a huge or infinite diagonal into a row with weak or no
    couplings. Aggregates and interpolation are computed once, from the conduction alone. The
    finest level always has the true matrix; the coarse ones follow when that saves cycles.
    """

    def __init__(
        self, comm: MPI.Intracomm, matrix: sparse.csr_array, n: int, columns: Floats, direct: bool
    ) -> None:
        petsc = _petsc()
        self._comm, self._slots = comm, diagonal_slots(matrix)[:n]
        numbers = columns.astype(petsc.IntType)[matrix.indices[: matrix.indptr[n]]]
        self._pattern = matrix.indptr[: n + 1].astype(petsc.IntType), numbers
        known = np.r_[0, np.cumsum(numbers >= 0, dtype=petsc.IntType)].astype(petsc.IntType)
        rows = known[self._pattern[0]], numbers[numbers >= 0]
        self._conduction = petsc.Mat().createAIJ(((n, None), (n, None)), csr=rows, comm=comm)
        self.update(matrix.data)
        self._system = self._conduction.copy()
        self._system.setOption(petsc.Mat.Option.SPD, True)
        self._system.setOption(petsc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._x, self._b = self._system.createVecs()
        self._work = self._x.duplicate()
        self._ksp = petsc.KSP().create(comm)
        self._defaults = {"ksp_type": "cg", "ksp_max_it": str(_MOST_CYCLES)}
        self._defaults |= _DIRECT if direct else _MULTIGRID
        self._built = False
        self._best, self._wasted = 0.0, np.inf

    def update(self, data: Floats) -> None:
        # PETSc skips the entries with a negative column.
        self._conduction.setValuesCSR(*self._pattern, data[: len(self._pattern[1])])
        self._conduction.assemble()
        self._base = data[self._slots]

    def _build(self) -> None:
        ksp, options = self._ksp, _petsc().Options()
        self._set_diagonal(np.where(self._base > 0, self._base * (1 + 1e-8), 1.0))
        ksp.setOperators(self._system)
        with _options(self._defaults):
            ksp.setFromOptions()
            if ksp.getType() == "cg" and not options.hasName("ksp_norm_type"):
                ksp.setNormType(ksp.NormType.UNPRECONDITIONED)
            ksp.setUp()
        self._lagged = ksp.getType() != "preonly" and ksp.getPC().getType() == "gamg"
        self._own_test = not (options.hasName("ksp_rtol") or options.hasName("ksp_atol"))
        self._built = True

    def _set_diagonal(self, values: Floats) -> None:
        self._work.array[:] = values
        self._system.setDiagonal(self._work)

    def solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        try:
            if not self._built:
                self._build()
            return self._solve(diagonal, rhs, accuracy)
        except _petsc().Error as error:
            raise InputError(f"PETSc failed; check its options. It says: {error}") from None

    def _solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        ksp, system, full = self._ksp, self._system, self._base + diagonal
        capped = np.where(self._base > 0, np.minimum(full, _STIFF * self._base), 1.0)
        scale = np.sqrt(capped / full)
        self._conduction.copy(system, system.Structure.SAME)
        self._work.array[:] = scale
        system.diagonalScale(self._work, self._work)
        self._set_diagonal(capped)
        self._b.array[:] = scale * rhs

        size = self._b.norm(_petsc().NormType.NORM_1)
        if size == 0:
            return np.zeros_like(rhs)
        if self._own_test:
            ksp.setTolerances(rtol=min(max(accuracy / size, 1e-13), 0.5), atol=0.0)
        refresh = not self._lagged or self._wasted > _REFRESH
        ksp.getPC().setReusePreconditioner(not refresh)
        ksp.solve(self._b, self._x)
        self._judge(refresh)

        # The scaling has hidden the residual of the stiff rows. A Jacobi step there removes it.
        system.mult(self._x, self._work)
        x = self._x.array_r
        return scale * np.where(scale < 1, x + (self._b.array_r - self._work.array_r) / capped, x)

    def _judge(self, refreshed: bool) -> None:
        """Count the cycles that fresh coarse matrices would have saved."""
        cycles, left = self._ksp.getIterationNumber(), self._ksp.getResidualNorm()
        if self._lagged and cycles:
            gain = np.log(self._b.norm() / max(left, 1e-300))
            if refreshed:
                self._best, self._wasted = gain / cycles, 0.0
            else:
                self._wasted = max(self._wasted + cycles - gain / max(self._best, 0.3), 0.0)

    def close(self) -> None:
        for thing in (self._ksp, self._system, self._conduction, self._x, self._b, self._work):
            thing.destroy()


@contextlib.contextmanager
def _options(defaults: Mapping[str, str]) -> Iterator[None]:
    """Add those options that the user has not set, and take them away again for other solvers."""
    options = _petsc().Options()
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)
