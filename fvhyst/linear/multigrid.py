"""Conjugate gradients with a classical algebraic multigrid cycle whose hierarchy is built once.

The coarse points and the patterns are chosen once. After that only values change: interpolation
weights and coarse matrices are computed again for the rows near a change of the matrix, such as a
moving front. Since the weights follow the matrix, held unknowns do not slow the cycle.

pyamg has no such update. With its hierarchy rebuilt for each solve, the disk takes 7 times as long.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._kernels import block_cuts, over_rows
from fvhyst.linear import coarsening, cycle
from fvhyst.linear.base import arrays, holding_value, rows_of
from fvhyst.linear.coarsening import Scratch, Symmetric, Transfer
from fvhyst.linear.cycle import Cut, Triangle
from fvhyst.linear.direct import direct
from fvhyst.linear.splitting import ones, split

_COARSEST = 150
_HEAVY = 16  # a row of the hierarchy costs at least so many rows of a sweep
_MOST_CYCLES = 200  # rough conductivities take 50; the Newton iteration asks again if it must


class _Level:
    """A matrix with its work vectors and, above the coarsest, the transfer to the next level."""

    def __init__(self, pattern: sparse.csr_array, threads: int) -> None:
        self.size = pattern.shape[0]
        self.matrix, self.triangle, self._cut = _halve(pattern, block_cuts(threads, self.size))
        self.b, self.x, self.work, self.damping = np.zeros((4, self.size))

    def entries(self) -> Floats:
        """Those of the whole matrix, in CSR."""
        return self.matrix.values[self.matrix.places]

    def couple(self, x: Floats, sign: float, y: Floats) -> float:
        return cycle.couple(self._cut, x, sign, y) if len(self._cut.rows) else 0.0

    def link(self, coarse_points: Bools, prolong: sparse.csr_array, passes: Ints) -> None:
        restrict = arrays(sparse.csr_array(prolong.T))
        parents = np.flatnonzero(coarse_points).astype(np.uint32)
        self.transfer = Transfer(arrays(prolong), restrict, parents, passes)
        self.last_pass = int(passes.max())
        self.zeros = np.zeros(len(parents))


def _halve(pattern: sparse.csr_array, cuts: list[int]) -> tuple[Symmetric, Triangle, Cut]:
    """Room for a symmetric matrix, and its parts inside the blocks of rows and between them."""
    n, (indptr, indices, _) = pattern.shape[0], arrays(pattern)
    rows, columns = rows_of(pattern), pattern.indices
    between = columns < np.repeat(np.array(cuts[:-1], np.int32), np.diff(indptr[cuts]))
    far = (columns < rows - 1) & ~between
    first = np.append(0, np.bincount(rows[far], minlength=n).cumsum()).astype(np.uint32)
    middle = 2 * n + int(first[-1])
    values, places = np.zeros(middle + between.sum()), np.zeros(len(rows), np.uint32)
    places[columns == rows] = np.arange(n)
    links = columns == rows - 1
    places[links] = n + rows[links]
    places[far], places[between] = np.arange(2 * n, middle), np.arange(middle, len(values))
    lower = sparse.csr_array((places, columns, pattern.indptr), shape=pattern.shape)
    np.maximum(places, lower.tocsc().data, out=places)
    return (
        Symmetric(indptr, indices, places, values),
        Triangle(values[:n], values[n : 2 * n], first, indices[far], values[2 * n : middle]),
        Cut(rows[between], columns[between].astype(np.int32), values[middle:]),
    )


class Multigrid:
    """The linear solver `"multigrid"`."""

    def __init__(self, matrix: sparse.csr_array, threads: int) -> None:
        self._rows, n = partial(over_rows, threads), matrix.shape[0]
        self._levels = [level := _Level(matrix, threads)]
        self._known, self._x, self._p = np.zeros((3, n))
        self._stale = np.ones(n, bool)
        self._scratch: list[Scratch] = []
        self._hold = holding_value(matrix.data)
        level.matrix.values[level.matrix.places] = matrix.data
        self._base = level.triangle.diagonal.copy()
        # Coarsen the conduction alone, which suits every step size and every place of the front.
        while level.size > _COARSEST:
            points, prolong, passes = split(matrix)
            if not 0 < points.sum() < 0.9 * level.size:
                break
            level.link(points, prolong, passes)
            matrix = sparse.csr_array(ones(prolong).T) @ ones(matrix) @ ones(prolong)
            matrix.sort_indices()
            self._levels.append(coarse := _Level(matrix, threads))
            self._coarsen(level, coarse, np.ones(level.size, bool))
            matrix.data, level = coarse.entries(), coarse
        self._coarsest = direct(matrix)

    def update(self, data: Floats) -> None:
        fine = self._levels[0]
        fine.triangle.diagonal[:], self._hold = self._base, holding_value(data)
        coarsening.assign(fine.matrix, data, self._stale)
        self._base[:] = fine.triangle.diagonal

    def solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        fine, rows = self._levels[0], self._rows
        n, x, p, q = fine.size, self._x, self._p, fine.work
        parts = (self._base, diagonal, self._hold, self._known, self._stale)
        rows(coarsening.set_diagonal, n, fine.triangle.diagonal, *parts)
        if self._stale.any() or len(self._levels) == 1:
            self._refresh()
        fine.b[:] = rhs
        x[:] = 0.0
        previous = np.inf
        for _ in range(_MOST_CYCLES):
            product = self._cycle()
            inside = rows(cycle.conjugate, n, fine.triangle, fine.x, product / previous, p, q)
            curvature = sum(inside) + fine.couple(p, 1.0, q)
            if not (product > 0 and curvature > 0):
                break
            previous = product
            if sum(rows(cycle.descend, n, product / curvature, p, q, x, fine.b)) <= accuracy:
                break
        return x

    def _refresh(self) -> None:
        stale = self._stale
        for level, coarse in pairwise(self._levels):
            stale = self._coarsen(level, coarse, stale)
        last = self._levels[-1]
        self._coarsest.update(last.entries())
        self._guard = 1e-14 * last.triangle.diagonal  # keeps it definite despite rounding
        self._stale[:] = False

    def _coarsen(self, level: _Level, coarse: _Level, changed: Bools) -> Bools:
        """Follow a change of some rows to the next level, and return the rows changed there."""
        matrix, transfer = level.matrix, level.transfer
        near, stale = np.zeros(level.size, bool), np.zeros(coarse.size, bool)
        rows = changed.nonzero()[0]
        coarsening.damp(rows, matrix, level.damping)
        coarsening.spread(*matrix[:2], rows, near)
        for number in range(1, level.last_pass + 1):
            rows = (near & (transfer.passes == number)).nonzero()[0]
            self._share(coarsening.interpolate, rows, matrix, level.damping, transfer)
            coarsening.spread(*matrix[:2], rows, near)
        coarsening.spread(*transfer.prolong[:2], near.nonzero()[0], stale)
        self._share(coarsening.galerkin, stale.nonzero()[0], matrix, transfer, coarse.matrix)
        return stale

    def _share(self, work: Callable[..., None], rows: Ints, *arguments: Any) -> None:
        """Share a list of rows among the threads, and lend each a `Scratch`."""

        def part(start: int, stop: int) -> None:
            try:
                scratch = self._scratch.pop()
            except IndexError:
                n = len(self._x) + 1
                scratch = Scratch(np.zeros(n), np.zeros(n), np.zeros(n, np.uint32))
            work(rows[start // _HEAVY : stop // _HEAVY], *arguments, scratch)
            self._scratch.append(scratch)

        self._rows(part, _HEAVY * len(rows))

    def _cycle(self) -> float:
        """One V-cycle from the finest level's b to its x. Returns b.x."""
        rows, steps = self._rows, list(pairwise(self._levels))
        for at, coarse in steps:
            rows(cycle.forward, at.size, at.triangle, at.b, at.x, at.work)
            at.couple(at.x, -1.0, at.work)
            rows(cycle.multiply, coarse.size, at.transfer.restrict, at.work, at.zeros, coarse.b)
        last = self._levels[-1]
        last.x[:] = self._coarsest.solve(self._guard, last.b, 0.0)
        products = [float(last.b @ last.x)]
        for at, coarse in reversed(steps):
            rows(cycle.multiply, at.size, at.transfer.prolong, coarse.x, at.x, at.work)
            at.couple(at.work, -1.0, at.x)
            products = rows(cycle.backward, at.size, at.triangle, at.b, at.work, at.x)
        return sum(products)
