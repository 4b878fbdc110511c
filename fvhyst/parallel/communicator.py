"""The solver's `Communicator` on several ranks. PETSc exchanges the halo and solves the systems."""

from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst.linear import Choice, LinearSolver
from fvhyst.mesh.partition import Blocks, Subgraphs
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parallel.barrier import Barrier
from fvhyst.parallel.krylov import Krylov
from fvhyst.parallel.output import ParallelCheckpoints, ParallelSeries
from fvhyst.parallel.petsc import Fetch

T = TypeVar("T")


class MPICommunicator(Communicator):
    """This rank, which owns one `part` of a partition, and its links to the others."""

    def __init__(self, barrier: Barrier, partition: Blocks | Subgraphs) -> None:
        self.barrier, self._partition = barrier, partition
        self.part = partition.part(barrier.rank)
        self.rank, self.threads = barrier.rank, 1
        self.size, self.halo, self.halo_faces = (
            barrier.size,
            len(self.part.halo_faces.halo),
            self.part.halo_faces,
        )
        self._objects: list[Fetch | Krylov] = []

    def collective_errors(self) -> AbstractContextManager[None]:
        return self.barrier.collective_errors()

    def sum(self, *values: float) -> tuple[float, ...]:
        return self._reduce(values, MPI.SUM)

    def max(self, *values: float) -> tuple[float, ...]:
        return self._reduce(values, MPI.MAX)

    def _reduce(self, values: tuple[float, ...], operation: MPI.Op) -> tuple[float, ...]:
        array = np.array(values, float)
        self.barrier.work.Allreduce(MPI.IN_PLACE, array, operation)
        return tuple(array.tolist())

    def sum_array(self, values: Floats) -> Floats:
        self.barrier.work.Allreduce(MPI.IN_PLACE, total := values.copy())
        return total

    def concatenate(self, values: Floats) -> Floats:
        return np.concatenate(self.barrier.work.allgather(values))

    def first(self, value: T) -> T:
        return self.barrier.first(value)

    def _fetch(self, size: int, addresses: Ints) -> Fetch:
        self._objects.append(fetch := Fetch(self.barrier.work, size, addresses))
        return fetch

    def connect(self, place: Ints) -> None:
        faces, size = self.part.halo_faces, len(place)
        self._border = np.unique(place[faces.cells[:, 0]]).astype(np.uint32)
        places = self._fetch(size, faces.halo)(place)
        self._halo = self._fetch(size, np.column_stack([faces.halo[:, 0], places]))
        self._halo_pieces = self._fetch(len(self.part.pieces), faces.far_pieces)

    def border(self, unknowns: int) -> Ints:
        """The unknowns that lie next to the halo."""
        return self._border[self._border < unknowns]

    def exchange_halo(self, values: Floats) -> None:
        self._halo.fill(values)

    def halo_pieces(self, values: Floats) -> Floats:
        return self._halo_pieces(values)

    def linear_solver(
        self, choice: Choice, matrix: sparse.csr_array, unknowns: int
    ) -> tuple[LinearSolver | None, Ints | slice]:
        border = self.border(unknowns)
        solver = Krylov(self.barrier.work, matrix, unknowns, self, border, choice == "direct")
        self._objects.append(solver)
        return solver, slice(None)

    def series(self, path: Any) -> ParallelSeries:
        drawing, addresses = self._partition.drawing(self.barrier.rank, self.part.cells)
        return ParallelSeries(
            path, self.barrier, drawing, self._fetch(self.part.mesh.size, addresses)
        )

    def checkpoints(self, path: Any, every: Any) -> ParallelCheckpoints:
        return ParallelCheckpoints(path, every, self.barrier)

    def close(self) -> None:
        """Free PETSc's objects, which all ranks must do at once."""
        while self._objects:
            self._objects.pop().close()
