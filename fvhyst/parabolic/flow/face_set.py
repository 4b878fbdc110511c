"""The interior faces through which something flows, and the discrete operators on them."""

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, summed
from fvhyst.linear.base import arrays
from fvhyst.linear.cycle import multiply
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.space.least_squares import add_moments, invert_moments

_CUTOFF = 1e-8  # weights by area vary widely, so a direction is open only below this share


class Operator:
    """A sparse matrix as a function. A step calls dozens, whose cost SciPy's checks double."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.matrix.eliminate_zeros()
        self._arrays, self._zeros = arrays(self.matrix), np.zeros(self.matrix.shape[0])

    def __call__(self, values: Floats) -> Floats:
        out = np.empty(len(self._zeros))
        multiply(0, len(out), self._arrays, values, self._zeros, out)
        return out


class FaceSet:
    """The rows of the `FaceTable` that have pieces marked `inside` on both sides.

    A flux is a volume per time, and counts from the first control volume to the second. Values are
    over the `size` own control volumes and then over the halo, `total` in all. Vectors have a row
    for each axis.

    Attributes
    ----------
    rows
        The numbers of these faces in the table.
    lengths, weights
        The distances between the centres, and `|area| / length`. Elements may have
        negative areas, which make a matrix indefinite once its faces are scaled unevenly.
    difference
        From values in cells to `v_first - v_second` on faces.
    divergence
        From fluxes to the net outflow of each own control volume.
    """

    def __init__(self, space: Discretization, inside: Bools | Floats) -> None:
        self.space, table, normals = space, space.faces, space.normals()
        self.size, self.total = space.size, space.size + space.comm.halo
        self.within = space.on_both_sides(inside).all(axis=0)  # contacts between nodes included
        self.rows = rows = np.flatnonzero(self.within & normals.any(axis=1))
        self.cells = np.ascontiguousarray(table.cells[:, rows])
        self.distances = np.ascontiguousarray(table.distances[:, rows])
        self.areas, self.normals = table.areas[rows], normals[rows]
        self.lengths = self.distances.sum(axis=0)
        self.weights = np.abs(self.areas) / self.lengths
        self.difference = Operator(self._by_side(np.array([[1.0], [-1.0]])))
        self.divergence = Operator(self.difference.matrix.T.tocsr()[: self.size])

    def _by_side(self, factors: Floats) -> sparse.csr_array:
        """The matrix from cells to faces that has these factors (2, m) on both sides."""
        rows = np.broadcast_to(np.arange(len(self.rows)), self.cells.shape)
        entries = np.broadcast_to(factors, rows.shape).ravel(), (rows.ravel(), self.cells.ravel())
        return sparse.csr_array(entries, shape=(len(self.rows), self.total))

    def sum_over_faces(self, values: Floats | Bools) -> Floats:
        """Each own control volume's sum of its faces' values, or of its sides' (2, m)."""
        both = np.broadcast_to(values, self.cells.shape).astype(float, copy=False)
        return summed(self.cells.ravel(), both.ravel(), self.total)[: self.size]

    def interpolation(self) -> Operator:
        """From cells to faces: the mean `(d_0 v_0 + d_1 v_1) / (d_0 + d_1)` between the centres."""
        return Operator(self._by_side(self.distances / self.lengths))

    def reconstruction(self, wall_moments: Floats | float = 0.0) -> Operator:
        """From normal components on faces to the flattened vectors in cells that fit them best.

        The weights are `|A| d`. `wall_moments` (total, dim, dim) are those of further faces, on
        which the component is zero.
        """
        dim, weights = self.normals.shape[1], self.weights * self.lengths * self.distances
        moments = np.zeros((self.total, dim, dim)) + wall_moments
        for cells, side_weights in zip(self.cells, weights, strict=True):
            add_moments(moments, cells, self.normals, side_weights)
        moments[self.size :] = 0.0
        inverse = invert_moments(moments, _CUTOFF)
        factors = np.einsum("smij,mj,sm->ism", inverse[self.cells], self.normals, weights)
        return Operator(sparse.vstack([self._by_side(axis).T for axis in factors]))
