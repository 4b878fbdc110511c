"""Kernels that bring a multigrid hierarchy up to date where its matrix has changed.

`rows` lists the rows to compute again, and `start:stop` is a part of that list.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._kernels import inlined, kernel
from fvhyst.linear.base import Csr


class Operator(NamedTuple):
    """A level's matrix, with where its diagonal entries are stored and their reciprocals."""

    matrix: Csr
    slots: Ints
    inverse: Floats


class Transfer(NamedTuple):
    """The way between a level and the next coarser one."""

    prolong: Csr
    restrict: Csr  # the transpose
    sources: Ints  # for each entry of `restrict`, the one of `prolong` that it copies
    children: Ints  # for each point, its number on the coarser level, or -1
    passes: Ints  # for each point, the pass that computes its row of `prolong`


@kernel
def set_diagonal(
    start: int,
    stop: int,
    level: Operator,
    base: Floats,
    diagonal: Floats,
    hold: float,
    known: Floats,
    stale: Bools,
) -> None:
    """Put `base + diagonal` into the matrix; flag rows far from the diagonal that is `known`."""
    for i in range(np.uint64(start), np.uint64(stop)):
        d = min(diagonal[i], hold)
        level.matrix.data[level.slots[i]] = base[i] + d
        level.inverse[i] = 1.0 / (base[i] + d)
        if d > 1.4 * known[i] or 1.4 * d < known[i]:
            known[i] = d
            stale[i] = True


@kernel
def spread(matrix: Csr, rows: Ints, columns: Bools) -> None:
    """Flag the columns that the rows have entries in."""
    indptr, indices, _ = matrix
    for i in rows:
        for s in range(indptr[i], indptr[i + 1]):
            columns[indices[s]] = True


@kernel
def interpolate(
    start: int, stop: int, rows: Ints, matrix: Csr, slots: Ints, transfer: Transfer
) -> None:
    """Classical (Ruge-Stueben) weights on the given pattern, for rows of one pass.

    A neighbour of an earlier pass is replaced by its own weights. Any other that is not
    interpolated from is taken as the mean of those that are, damped by how much its own diagonal
    outweighs its row. A held neighbour thus counts as zero.
    """
    indptr, indices, data = matrix
    (first, coarse, weights), _, _, children, passes = transfer
    for row in range(start, stop):
        i = rows[row]
        a, b = np.int64(first[i]), np.int64(first[i + 1])
        for place in range(a, b):
            weights[place] = 0.0
        pivot = data[slots[i]]
        for s in range(indptr[i], indptr[i + 1]):
            k = indices[s]
            if k == i:
                continue
            if 0 < passes[k] < passes[i] or _find(coarse, a, b, children[k]) >= 0:
                for p in range(first[k], first[k + 1]):
                    place = _find(coarse, a, b, np.int32(coarse[p]))
                    if place >= 0:
                        weights[place] -= data[s] * weights[p]
                    else:
                        pivot += data[s] * weights[p]
                continue
            shared, total = 0.0, 0.0
            for t in range(indptr[k], indptr[k + 1]):
                if t != slots[k]:
                    total -= data[t]
                    if _find(coarse, a, b, children[indices[t]]) >= 0:
                        shared += min(data[t], 0.0)
            coupling = data[s] * min(max(total / data[slots[k]], 0.0), 1.0)
            if shared == 0.0 or coupling >= 0.0:
                pivot += coupling
                continue
            for t in range(indptr[k], indptr[k + 1]):
                place = _find(coarse, a, b, children[indices[t]])
                if place >= 0:
                    weights[place] -= coupling * min(data[t], 0.0) / shared
        pivot = max(pivot, 0.01 * data[slots[i]])
        for place in range(a, b):
            weights[place] /= pivot


@inlined
def _find(coarse: Ints, a: int, b: int, child: int) -> int:
    if child >= 0:
        for place in range(a, b):
            if coarse[np.uint64(place)] == child:
                return place
    return -1


@kernel
def galerkin(
    start: int,
    stop: int,
    rows: Ints,
    matrix: Csr,
    transfer: Transfer,
    level: Operator,
    scratch: Floats,
) -> None:
    """Rows of the restriction, and of the matrix of the coarse `level`.

    `scratch` has one zero for each coarse point, and is left so.
    """
    indptr, indices, data = matrix
    prolong, restrict, sources, _, _ = transfer
    coarse, slots, inverse = level
    for k in range(start, stop):
        row = rows[k]
        for r in range(restrict.indptr[row], restrict.indptr[row + 1]):
            i = restrict.indices[r]
            restrict.data[r] = prolong.data[sources[r]]
            for s in range(indptr[i], indptr[i + 1]):
                j, product = indices[s], restrict.data[r] * data[s]
                for p in range(prolong.indptr[j], prolong.indptr[j + 1]):
                    scratch[prolong.indices[p]] += product * prolong.data[p]
        for s in range(coarse.indptr[row], coarse.indptr[row + 1]):
            coarse.data[s] = scratch[coarse.indices[s]]
            scratch[coarse.indices[s]] = 0.0
        inverse[row] = 1.0 / coarse.data[slots[row]]
