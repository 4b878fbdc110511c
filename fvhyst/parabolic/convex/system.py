"""The matrix K and the load of a step, to which the terms of the heat equation add.

(K T)_i = sum over the faces of i of tau (T_i - T_j) + boundary_diagonal_i T_i.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.linear.base import diagonal_slots, rows_of
from fvhyst.mesh import Mesh
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex.kernels import Equation

_GRID_BANDWIDTH = 1.5  # over n^(1 - 1/dim); a numbering with a wider band is not that of a grid


class Slots(NamedTuple):
    """Where K stores its entries."""

    diagonal: Ints
    forward: Ints  # of each face that has an area, in the row of its first control volume
    back: Ints  # and in that of the second


class System:
    """K and the load in `d heat / dt = load - K T`.

    Control volumes are numbered anew: first the unknowns, with neighbours close together, then
    those whose temperature is fixed. `order` lists the mesh's numbers in that sequence, and `place`
    is its inverse. The halo comes last, and only its columns count.

    Parameters
    ----------
    fixed
        Which of the mesh's control volumes have a given temperature.
    """

    def __init__(self, mesh: Mesh, fixed: Bools, comm: Communicator) -> None:
        self.mesh, self.comm = mesh, comm
        self.unknowns = mesh.size - int(fixed.sum())
        self._open = mesh.faces.areas != 0
        self.order = _numbering(mesh, self._open, fixed)
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(mesh.size)
        comm.connect(self.place)
        self._build_pattern()
        self.boundary_diagonal, self.load, self.inner_diagonal = np.zeros((3, mesh.size))
        self._changed = True

    def _build_pattern(self) -> None:
        size, halo_cells = self.mesh.size, self.comm.halo_faces.cells
        n = size + self.comm.halo
        first, second = self.place[self.mesh.faces.cells[self._open]].T
        first = np.concatenate([first, self.place[halo_cells[:, 0]]])
        second = np.concatenate([second, size + halo_cells[:, 1]])
        pattern = _graph(first, second, n) + sparse.eye_array(n, format="csr", dtype=bool)
        pattern = sparse.csr_array(pattern).sorted_indices()
        indices, indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
        self.matrix = sparse.csr_array((np.zeros(pattern.nnz), indices, indptr), shape=(n, n))
        self.rows = (indptr.view(np.uint32), indices.view(np.uint32), self.matrix.data)
        keys = rows_of(self.matrix) * np.int64(n) + self.matrix.indices
        self._open = np.pad(self._open, (0, len(halo_cells)), constant_values=True)
        forward, back = (
            np.searchsorted(keys, a * np.int64(n) + b).astype(np.int32)
            for a, b in ((first, second), (second, first))
        )
        self.slots = Slots(diagonal_slots(self.matrix)[:size], forward, back)

    def set_transmissibilities(self, tau: Floats) -> None:
        """Set the transmissibilities of the mesh's faces, and then of those to the halo."""
        fill(self.rows[0], self.matrix.data, self.slots, tau[self._open], self.inner_diagonal)
        self._changed = True

    def laplacian(self, rows: Ints, weights: Floats) -> tuple[sparse.csr_array, Floats]:
        """Another matrix on K's pattern, with weights on some faces alone; and its diagonal."""
        tau, matrix, diagonal = (
            np.zeros(len(self._open)),
            self.matrix.copy(),
            0 * self.inner_diagonal,
        )
        tau[rows] = weights
        fill(self.rows[0], matrix.data, self.slots, tau[self._open], diagonal)
        return matrix, diagonal

    def clear(self) -> None:
        """Drop the terms of `add_exchange` and of `load`, so that they can be added anew."""
        self._last_boundary_diagonal, self.boundary_diagonal = (
            self.boundary_diagonal,
            np.zeros(self.mesh.size),
        )
        self.load[:] = 0.0

    def add_exchange(self, cells: Ints, conductance: Floats, inflow: Floats) -> None:
        """Add a heat flow of `inflow - conductance T` into each of the cells, which may repeat."""
        np.add.at(self.boundary_diagonal, cells, conductance)
        np.add.at(self.load, cells, inflow)

    def close(self) -> bool:
        """Finish K after the terms are added. Returns whether it has changed."""
        changed = self._changed or bool(
            (self.boundary_diagonal != self._last_boundary_diagonal).any()
        )
        if changed:
            self.matrix.data[self.slots.diagonal] = self.inner_diagonal + self.boundary_diagonal
        self._changed = False
        return changed

    def equation(self, old_heat: Floats, dt: float) -> Equation:
        """The equation of a step from the heat `old_heat`, as the kernels take it."""
        return Equation(*self.rows, self.boundary_diagonal, self.load, old_heat, dt)


@kernel
def fill(indptr: Ints, data: Floats, slots: Slots, tau: Floats, inner_diagonal: Floats) -> None:
    """K of these transmissibilities alone, and its diagonal `inner_diagonal`."""
    diagonal, forward, back = slots
    for s in range(len(data)):
        data[s] = 0.0
    for r in range(len(tau)):
        data[forward[r]] -= tau[r]
        data[back[r]] -= tau[r]
    for i in range(len(diagonal)):
        total = 0.0
        for s in range(indptr[i], indptr[i + 1]):
            total -= data[s]
        data[diagonal[i]] = inner_diagonal[i] = total


def _graph(first: Ints, second: Ints, size: int) -> sparse.csr_array:
    one_way = sparse.csr_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return sparse.csr_array(one_way + one_way.T)


def _numbering(mesh: Mesh, conducting: Bools, fixed: Bools) -> Ints:
    """The unknowns first. They keep their order if it is that of a grid, else get a banded one."""
    first, second = mesh.faces.cells[conducting].T
    order = np.arange(mesh.size, dtype=np.int32)
    if np.abs(first - second).max(initial=0) > _GRID_BANDWIDTH * mesh.size ** (1 - 1 / mesh.dim):
        order = reverse_cuthill_mckee(_graph(first, second, mesh.size), symmetric_mode=True)
    return np.concatenate([order[~fixed[order]], order[fixed[order]]])
