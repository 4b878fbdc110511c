"""Kernels of the V-cycle and of conjugate gradients, each on the rows `start:stop`.

The smoother is Gauss-Seidel inside a block of rows and Jacobi between blocks, forward on the way
down and backward on the way up. So the cycle is symmetric, and threads do not race.

Rows are short, so their overhead counts. Indices are unsigned, which spares a check of the sign,
and a sweep keeps the value that it has just computed in a register instead of waiting for memory.
"""

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import fused
from fvhyst.linear.base import Csr
from fvhyst.linear.coarsening import Operator

_ONE = np.uint64(1)


@fused
def forward(start: int, stop: int, level: Operator, b: Floats, x: Floats) -> None:
    """One forward sweep from x = 0."""
    (indptr, indices, data), _, inverse = level
    first, latest = np.uint64(start), 0.0
    for i in range(first, np.uint64(stop)):
        total, s = b[i], np.uint64(indptr[i])
        while indices[s] + _ONE < i:
            if indices[s] >= first:
                total -= data[s] * x[indices[s]]
            s += _ONE
        link = data[s] * inverse[i] if indices[s] < i else 0.0
        x[i] = latest = total * inverse[i] - link * latest


@fused
def remainder(start: int, stop: int, level: Operator, x: Floats, r: Floats) -> None:
    """The residual after `forward`: only the entries that the sweep left out contribute."""
    (indptr, indices, data), _, _ = level
    first = np.uint64(start)
    for i in range(first, np.uint64(stop)):
        total, s = 0.0, np.uint64(indptr[i])
        while indices[s] < first:
            total -= data[s] * x[indices[s]]
            s += _ONE
        s = indptr[i + _ONE] - _ONE
        while indices[s] > i:
            total -= data[s] * x[indices[s]]
            s -= _ONE
        r[i] = total


@fused
def backward(start: int, stop: int, level: Operator, b: Floats, old: Floats, x: Floats) -> float:
    """One backward sweep from `old` into x. Returns b.x."""
    (indptr, indices, data), _, inverse = level
    end, product = np.uint64(stop), 0.0
    latest = old[min(stop, len(old) - 1)]
    for k in range(np.uint64(stop - start)):
        i = end - _ONE - k
        total, s = b[i], np.uint64(indptr[i])
        while indices[s] < i:
            total -= data[s] * old[indices[s]]
            s += _ONE
        s = indptr[i + _ONE] - _ONE
        while indices[s] > i + _ONE:
            j = indices[s]
            total -= data[s] * (x[j] if j < end else old[j])
            s -= _ONE
        link = data[s] * inverse[i] if indices[s] > i else 0.0
        x[i] = latest = total * inverse[i] - link * latest
        product += b[i] * latest
    return product


@fused
def multiply(start: int, stop: int, matrix: Csr, x: Floats, base: Floats, y: Floats) -> None:
    """y = base + matrix x."""
    indptr, indices, data = matrix
    for i in range(np.uint64(start), np.uint64(stop)):
        total, s, end = base[i], np.uint64(indptr[i]), indptr[i + _ONE]
        while s < end:  # in pairs, or the compiler unrolls it for rows much longer than these
            total += data[s] * x[indices[s]]
            if s + _ONE == end:
                break
            total += data[s + _ONE] * x[indices[s + _ONE]]
            s += _ONE + _ONE
        y[i] = total


@fused
def conjugate(
    start: int, stop: int, matrix: Csr, z: Floats, beta: float, p: Floats, q: Floats
) -> float:
    """p = z + beta p and q = A p, from A z and the old q. Returns p.q."""
    indptr, indices, data = matrix
    product = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total = beta * q[i]
        for s in range(indptr[i], indptr[i + _ONE]):
            total += data[s] * z[indices[s]]
        direction = z[i] + beta * p[i]
        p[i], q[i] = direction, total
        product += direction * total
    return product


@fused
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
