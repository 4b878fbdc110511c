"""What the solver needs from the processes that share a mesh; here, a single one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import over_rows, thread_count
from fvhyst.linear import Choice, LinearSolver, make_solver
from fvhyst.mesh.partition import HaloFaces
from fvhyst.run.ranks import Ranks

_NONE = np.empty((0, 2), np.int32)


class Communicator(Ranks):
    """One process that owns every control volume. `MPICommunicator` has the methods for several.

    With several, an array of temperatures ends in a halo: copies of the `halo` neighbours that
    other ranks own. The `halo_faces` join the own control volumes to those. Every method is
    collective: all ranks must call it, in the same order.
    """

    rank, size, halo = 0, 1, 0
    halo_faces = HaloFaces(
        cells=_NONE,
        pieces=_NONE[:, 0],
        far_pieces=_NONE,
        areas=np.empty(0),
        distances=np.empty((0, 2)),
        resistances=np.empty(0),
        halo=_NONE,
    )

    def __init__(self) -> None:
        self.threads = thread_count()

    def connect(self, place: Ints) -> None:
        """Learn where the solver keeps each own control volume."""

    def exchange_halo(self, values: Floats) -> None:
        """Fill the halo at the end of `values` from its owners."""

    def sum_array(self, values: Floats) -> Floats:
        """An array summed over the processes."""
        return values

    def sum_rows(self, kernel: Callable[..., Any], rows: int, arguments: tuple[Any, ...]) -> Any:
        """Run a kernel over some rows, and add up what it returns on all threads and processes."""
        blocks = over_rows(self.threads, kernel, rows, *arguments)
        if blocks[0] is None:
            return None
        return self.sum(*blocks[0] if len(blocks) == 1 else map(sum, zip(*blocks, strict=True)))

    def min(self, *values: float) -> tuple[float, ...]:
        """The smallest of each value over the processes."""
        return tuple(-value for value in self.max(*(-value for value in values)))

    def extremes(self, values: Floats) -> tuple[float, float]:
        """The lowest and the highest entry on any process; (inf, -inf) if there is none."""
        minus_low, high = self.max(-values.min(initial=np.inf), values.max(initial=-np.inf))
        return -minus_low, high

    def concatenate(self, values: Floats) -> Floats:
        """The arrays of all processes, one after the other."""
        return values

    def halo_pieces(self, values: Floats) -> Floats:
        """From values over each rank's pieces, those on the far side of the `halo_faces`."""
        return np.empty(0)

    def linear_solver(
        self, choice: Choice, matrix: sparse.csr_array, unknowns: int
    ) -> tuple[LinearSolver | None, Ints | slice]:
        """A solver for the unknowns of `matrix`, if there are any, and which entries it reads."""
        entries: Ints | slice = slice(None)
        if not unknowns:
            return None, entries
        if unknowns < matrix.shape[0]:
            entries = np.flatnonzero(matrix.indices[: matrix.indptr[unknowns]] < unknowns)
            matrix = matrix[:unknowns, :unknowns]
        return make_solver(choice, matrix, self.threads), entries
