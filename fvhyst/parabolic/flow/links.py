"""The faces through which something flows, and the operators on them."""

from typing import Any

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, summed
from fvhyst.linear.base import arrays
from fvhyst.linear.cycle import multiply
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.readings.flux import joint_normals


def on_both_sides(coupled: Coupled, values: Any) -> Floats:
    """From values over the mesh's pieces, those on both sides (2, m) of the conduction's joints."""
    values = np.asarray(values, float)
    every = np.r_[values[coupled.laws.order], coupled.system.comm.halo_pieces(values)]
    return every[coupled.conduction.joints.pieces]


def within(coupled: Coupled, inside: Any) -> Bools:
    """Which of those joints have some of the mesh's pieces on both sides."""
    return np.logical_and(*on_both_sides(coupled, inside))


class Operator:
    """A sparse matrix as a function. A step calls dozens, whose cost SciPy's checks double."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.matrix.eliminate_zeros()
        self._arrays, self._zeros = arrays(self.matrix), np.zeros(matrix.shape[0])

    def __call__(self, values: Floats) -> Floats:
        out = np.empty(len(self._zeros))
        multiply(0, len(out), self._arrays, values, self._zeros, out)
        return out


class Links:
    """Some of the conduction's joints. A flow counts from the first control volume to the second.

    Values are over the control volumes in the system's order, and then over the halo. Vectors have
    a row for each axis.

    Attributes
    ----------
    rows
        The numbers of these joints.
    lengths, weights
        The distances between the centres, and `|area| / length`. Elements may have
        negative areas, which make a matrix indefinite once its faces are scaled unevenly.
    drop, outflow
        The first side's value less the second's; and what leaves each own control volume, net.
    """

    def __init__(self, coupled: Coupled, chosen: Bools) -> None:
        joints, normals = coupled.conduction.joints, joint_normals(coupled)
        self.system = system = coupled.system
        self.size, self.total = system.mesh.size, system.mesh.size + system.comm.halo
        self.rows = rows = np.flatnonzero(chosen & normals.any(axis=1))
        self.cells = np.ascontiguousarray(joints.cells[:, rows])
        self.distances = np.ascontiguousarray(joints.distances[:, rows])
        self.areas, self.normals = joints.areas[rows], normals[rows]
        self.lengths = self.distances.sum(axis=0)
        self.weights = np.abs(self.areas) / self.lengths
        self.drop = Operator(self._by_side(np.array([[1.0], [-1.0]])))
        self.outflow = Operator(self.drop.matrix.T.tocsr()[: self.size])

    def _by_side(self, factors: Floats) -> sparse.csr_array:
        rows = np.broadcast_to(np.arange(len(self.rows)), self.cells.shape)
        entries = np.broadcast_to(factors, rows.shape).ravel(), (rows.ravel(), self.cells.ravel())
        return sparse.csr_array(entries, shape=(len(self.rows), self.total))

    def around(self, values: Any) -> Floats:
        """Each own control volume's sum of its faces' values, or of its sides' (2, m)."""
        values = np.broadcast_to(values, self.cells.shape)
        return summed(self.cells.ravel(), values.ravel(), self.total)[: self.size]

    def means(self) -> Operator:
        """From values to their means along the way from centre to centre."""
        return Operator(self._by_side(self.distances / self.lengths))

    def fit(self, more: Any = 0.0) -> Operator:
        """From normal components to the flattened vectors that fit them best.

        `more` are the moments (total, dim, dim) of further faces, on which the component is zero.
        """
        dim, weights = self.normals.shape[1], self.weights * self.lengths * self.distances
        moments = np.zeros((self.total, dim, dim)) + more
        outer = self.normals[:, :, None] * self.normals[:, None]
        for cells, side in zip(self.cells, weights, strict=True):
            np.add.at(moments, cells, side[:, None, None] * outer)
        moments[self.size :] = 0.0
        inverse = np.linalg.pinv(moments, 1e-8, hermitian=True)
        levers = np.einsum("smij,mj,sm->ism", inverse[self.cells], self.normals, weights)
        return Operator(sparse.vstack([self._by_side(axis).T for axis in levers]))
