"""Kernels of the V-cycle and of conjugate gradients, each on the rows `start:stop`.

The smoother is Gauss-Seidel inside a block of rows and Jacobi between blocks, forward on the way
down and backward on the way up. So the cycle is symmetric, and threads do not race.

Memory bounds their speed. So they read the lower triangle alone, and use each entry twice: for its
row, and for its column in place of the upper triangle. `couple` adds the entries between blocks.
The value of the row before stays in a register, and unsigned indices spare a check of the sign.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import compiled, fused
from fvhyst.linear.base import Csr

_ONE = np.uint64(1)


class Triangle(NamedTuple):
    """A symmetric matrix, without the entries that join two blocks."""

    diagonal: Floats
    links: Floats  # the entries just left of the diagonal
    indptr: Ints
    indices: Ints
    data: Floats  # the entries further left, in CSR


class Cut(NamedTuple):
    """The entries of the lower triangle that join two blocks."""

    rows: Ints
    columns: Ints
    data: Floats


@fused
def forward(start: int, stop: int, matrix: Triangle, b: Floats, x: Floats, r: Floats) -> None:
    """One forward sweep from x = 0, and the residual r that it leaves."""
    diagonal, links, indptr, indices, data = matrix
    first, latest = np.uint64(start), 0.0
    for i in range(first, np.uint64(stop)):
        total, inverse, link = b[i], 1.0 / diagonal[i], links[i]
        entries = range(np.uint64(indptr[i]), np.uint64(indptr[i + _ONE]))
        for s in entries:
            total -= data[s] * x[indices[s]]
        x[i] = latest = total * inverse - link * inverse * latest
        if i > first:
            r[i - _ONE] = -link * latest
        for s in entries:
            r[indices[s]] -= data[s] * latest
    r[stop - 1] = 0.0


@fused
def backward(start: int, stop: int, matrix: Triangle, b: Floats, old: Floats, x: Floats) -> float:
    """One backward sweep from `old` into x, which holds what to add to b. Returns b.x."""
    diagonal, links, indptr, indices, data = matrix
    first, i = np.uint64(start), np.uint64(stop)
    product, latest, link = 0.0, 0.0, 0.0
    while i > first:
        i -= _ONE
        total, inverse = b[i] + x[i], 1.0 / diagonal[i]
        entries = range(np.uint64(indptr[i]), np.uint64(indptr[i + _ONE]))
        if i > first:
            total -= links[i] * old[i - _ONE]
        for s in entries:
            total -= data[s] * old[indices[s]]
        x[i] = latest = total * inverse - link * inverse * latest
        link = links[i]
        for s in entries:
            x[indices[s]] -= data[s] * latest
        product += b[i] * latest
    return product


@fused
def multiply(start: int, stop: int, matrix: Csr, x: Floats, base: Floats, y: Floats) -> None:
    """y = base + matrix x. It leaves `base` zero."""
    indptr, indices, data = matrix
    for i in range(np.uint64(start), np.uint64(stop)):
        total, base[i] = base[i], 0.0
        for s in range(np.uint64(indptr[i]), np.uint64(indptr[i + _ONE])):
            total += data[s] * x[indices[s]]
        y[i] = total


@fused
def conjugate(
    start: int, stop: int, matrix: Triangle, z: Floats, beta: float, p: Floats, q: Floats
) -> float:
    """p = z + beta p and q = A p. Returns p.q."""
    diagonal, links, indptr, indices, data = matrix
    first, product, latest, own = np.uint64(start), 0.0, 0.0, 0.0
    for i in range(first, np.uint64(stop)):
        direction, left = z[i] + beta * p[i], links[i] * latest
        if i > first:
            q[i - _ONE] = own + links[i] * direction
        for s in range(np.uint64(indptr[i]), np.uint64(indptr[i + _ONE])):
            left += data[s] * p[indices[s]]
            q[indices[s]] += data[s] * direction
        own = diagonal[i] * direction + left
        p[i] = latest = direction
        product += direction * (own + left)
    q[stop - 1] = own
    return product


@fused
def couple(cut: Cut, x: Floats, sign: float, y: Floats) -> float:
    """y += sign C x, where C has the entries between blocks. Returns x.C x."""
    product = 0.0
    for k in range(len(cut.rows)):
        i, j, entry = cut.rows[k], cut.columns[k], cut.data[k]
        y[i] += sign * entry * x[j]
        y[j] += sign * entry * x[i]
        product += 2.0 * entry * x[i] * x[j]
    return product


@compiled(fastmath={"contract", "reassoc"})
def descend(
    start: int, stop: int, alpha: float, p: Floats, q: Floats, x: Floats, r: Floats
) -> float:
    """x += alpha p and r -= alpha q. Returns the absolute sum of r."""
    size = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        x[i] += alpha * p[i]
        r[i] -= alpha * q[i]
        size += abs(r[i])
    return size
