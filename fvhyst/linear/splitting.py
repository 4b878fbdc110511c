"""The coarse points of a multigrid level, and the points that each fine one interpolates from.

The aggressive coarsening and the interpolation in passes are those of Stueben, "Algebraic
multigrid: an introduction with applications", GMD Report 70 (1999), section 7.
"""

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Ints

_STRONG = 0.2  # of a row's largest coupling; on a coarse 3D grid, the corners have a quarter
_TOO_MANY = 0.4  # a splitting that keeps more of the points, as on a grid, is split again


def ones(matrix: sparse.csr_array) -> sparse.csr_array:
    """The pattern. Products of such lose no entry to a cancellation."""
    entries = (np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr)
    return sparse.csr_array(entries, shape=matrix.shape)


def split(matrix: sparse.csr_array) -> tuple[Bools, sparse.csr_array, Ints]:
    """The coarse points, the pattern of the prolongation, and the pass that computes each row.

    Pass 1 has the neighbours of coarse points, pass 2 their neighbours, and so on. Coarse points
    and those with no strong coupling have 0.
    """
    strong = _strong(matrix)
    coarse = _ruge_stueben(strong)
    if coarse.mean() > _TOO_MANY:
        # Coarse points count as neighbours if two paths join them. A line has none and stays.
        paths = strong[coarse].astype(np.int16) @ strong[:, coarse]
        paths.data[paths.data < 2] = 0
        paths.eliminate_zeros()
        kept = _ruge_stueben(paths)
        coarse[coarse] = kept | ~(ones(paths) @ kept)
    prolong = sparse.eye_array(len(coarse), dtype=bool, format="csr")[:, coarse]
    done, passes = coarse.copy(), np.zeros(len(coarse), np.uint8)
    for number in range(1, 4):
        reached = ~done & (strong @ done)
        if reached.any():
            prolong += sparse.diags_array(reached, dtype=bool, format="csr") @ strong @ prolong
            passes[reached], done[reached] = number, True
    return coarse, prolong.sorted_indices().astype(np.float32), passes


def _strong(matrix: sparse.csr_array) -> sparse.csr_array:
    """The strong couplings. pyamg's function for them takes several times the memory."""
    largest = np.minimum(np.minimum.reduceat(matrix.data, matrix.indptr[:-1]), 0.0)
    chosen = matrix.data < np.repeat(_STRONG * largest, np.diff(matrix.indptr))
    strong = sparse.csr_array((chosen, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    strong.eliminate_zeros()
    return strong


def _ruge_stueben(strong: sparse.csr_array) -> Bools:
    from pyamg.classical.split import RS

    return RS(sparse.csr_matrix(strong)).astype(bool)
