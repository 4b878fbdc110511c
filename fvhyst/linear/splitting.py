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
    entries = (np.ones(matrix.nnz, np.float32), matrix.indices, matrix.indptr)
    return sparse.csr_array(entries, shape=matrix.shape)


def split(matrix: sparse.csr_array) -> tuple[Bools, sparse.csr_array, Ints]:
    """The coarse points, the pattern of the prolongation, and the pass that computes each row.

    Pass 1 has the neighbours of coarse points, pass 2 their neighbours, and so on. Coarse points
    and those with no strong coupling have 0.
    """
    from pyamg.strength import classical_strength_of_connection

    strong = ones(classical_strength_of_connection(sparse.csr_matrix(matrix), _STRONG, norm="min"))
    coarse = _ruge_stueben(strong)
    if coarse.mean() > _TOO_MANY:
        # Coarse points count as neighbours if two paths join them. A line has none and stays.
        paths = strong[coarse] @ strong[:, coarse]
        paths.data[paths.data < 2] = 0
        paths.eliminate_zeros()
        kept = _ruge_stueben(paths)
        coarse[coarse] = kept | (paths @ kept == 0)
    prolong = ones(sparse.eye_array(len(coarse), format="csr")[:, coarse])
    done, passes = coarse.copy(), np.zeros(len(coarse), np.uint8)
    for number in range(1, 4):
        reached = ~done & (strong @ done > 0)
        if reached.any():
            prolong += sparse.diags_array(reached, dtype=np.float32) @ strong @ prolong
            passes[reached], done[reached] = number, True
    return coarse, sparse.csr_array(ones(prolong), dtype=float).sorted_indices(), passes


def _ruge_stueben(strong: sparse.csr_array) -> Bools:
    from pyamg.classical.split import RS

    return RS(sparse.csr_matrix(strong)).astype(bool)
