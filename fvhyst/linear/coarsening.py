"""Kernels that bring a multigrid hierarchy up to date where its matrix has changed.

`stale` flags the rows to compute again.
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
    parents: Ints  # the coarse points, as numbered on the finer level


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
    for i in range(start, stop):
        d = min(diagonal[i], hold)
        level.matrix.data[level.slots[i]] = base[i] + d
        level.inverse[i] = 1.0 / (base[i] + d)
        if d > 1.4 * known[i] or 1.4 * d < known[i]:
            known[i] = d
            stale[i] = True


@kernel
def spread(matrix: Csr, rows: Bools, columns: Bools) -> None:
    """Flag the columns that the flagged rows have entries in."""
    indptr, indices, _ = matrix
    for i in range(len(rows)):
        if rows[i]:
            for s in range(indptr[i], indptr[i + 1]):
                columns[indices[s]] = True


@kernel
def interpolate(
    start: int, stop: int, stale: Bools, matrix: Csr, slots: Ints, transfer: Transfer
) -> None:
    """Classical (Ruge-Stueben) weights on the given pattern.

    A neighbour that is not interpolated from is taken as the mean of those that are, damped by
    how much its own diagonal outweighs its row. A held neighbour thus counts as zero.
    """
    indptr, indices, data = matrix
    (first, coarse, weights), parents = transfer.prolong, transfer.parents
    for i in range(start, stop):
        a, b = np.int64(first[i]), np.int64(first[i + 1])
        if not stale[i] or a == b or parents[coarse[a]] == i:
            continue
        weights[a:b] = 0.0
        pivot = data[slots[i]]
        for s in range(indptr[i], indptr[i + 1]):
            k = indices[s]
            if k == i:
                continue
            place = _find(coarse, a, b, parents, k)
            if place >= 0:
                weights[place] -= data[s]
                continue
            shared, total = 0.0, 0.0
            for t in range(indptr[k], indptr[k + 1]):
                if indices[t] != k:
                    total -= data[t]
                    if data[t] < 0.0 and _find(coarse, a, b, parents, indices[t]) >= 0:
                        shared += data[t]
            coupling = data[s] * min(max(total / data[slots[k]], 0.0), 1.0)
            if shared == 0.0 or coupling >= 0.0:
                pivot += coupling
                continue
            for t in range(indptr[k], indptr[k + 1]):
                place = _find(coarse, a, b, parents, indices[t])
                if place >= 0 and data[t] < 0.0:
                    weights[place] -= coupling * data[t] / shared
        pivot = max(pivot, 0.01 * data[slots[i]])
        for place in range(a, b):
            weights[place] /= pivot


@inlined
def _find(coarse: Ints, a: int, b: int, parents: Ints, point: int) -> int:
    for place in range(a, b):
        if parents[coarse[place]] == point:
            return place
    return -1


@kernel
def galerkin(
    start: int,
    stop: int,
    stale: Bools,
    matrix: Csr,
    transfer: Transfer,
    level: Operator,
    scratch: Floats,
) -> None:
    """Rows of the restriction, and of the matrix of the coarse `level`.

    `scratch` has one zero for each coarse point, and is left so.
    """
    indptr, indices, data = matrix
    prolong, restrict, sources, _ = transfer
    coarse, slots, inverse = level
    for row in range(start, stop):
        if not stale[row]:
            continue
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
