"""The serial Newton iteration, with extra sweeps where ranks meet."""

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst.linear import Choice
from fvhyst.parabolic.convex import kernels
from fvhyst.parabolic.convex.descent import Task
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parallel.communicator import MPICommunicator

_ROUNDS, _LAYERS = 2, 3  # pairs of sweeps, and the layers of cells that they cover


class ParallelNewton(Newton):
    """Each rank sweeps its band against an old halo, which leaves a residual between the ranks.

    Left there, it nearly doubles the iterations of a fine 3D mesh.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        unknowns: int,
        choice: Choice,
        tolerance: float,
        comm: MPICommunicator,
    ) -> None:
        super().__init__(matrix, unknowns, choice, tolerance, comm)
        self._mpi_comm, self._unknowns = comm, unknowns
        self._interface_rows: tuple[Ints, Ints] | None = (
            None  # the rows to sweep, and those they reach
        )

    def set_matrix(self, matrix: sparse.csr_array) -> None:
        if self._interface_rows is None:
            near = reached = self._mpi_comm.border(self._unknowns)
            for _ in range(_LAYERS):
                near, columns = reached, np.unique(matrix[reached].indices)
                reached = columns[columns < self._unknowns].astype(np.uint32)
            self._interface_rows = near, reached
        super().set_matrix(matrix)

    def relax_further(self, task: Task, T: Floats) -> float:
        assert self._interface_rows is not None
        (near, reached), (equation, law, _) = self._interface_rows, task
        for _ in range(_ROUNDS):
            kernels.relax(near, equation, law, T, 2, 1.0)
            self._mpi_comm.exchange_halo(T)
        return kernels.relinearize(reached, equation, law, T, self.work.rhs, self.work.diagonal)
