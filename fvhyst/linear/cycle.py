"""Kernels of the V-cycle and of conjugate gradients, each on the rows `start:stop`.

The smoother is Gauss-Seidel inside a block of rows and Jacobi between blocks, forward on the way
down and backward on the way up. So the cycle is symmetric, and threads do not race.
"""

from fvhyst._checks import Floats
from fvhyst._kernels import fused
from fvhyst.linear.base import Csr
from fvhyst.linear.coarsening import Operator


@fused
def forward(start: int, stop: int, level: Operator, b: Floats, x: Floats) -> None:
    """One forward sweep from x = 0."""
    (indptr, indices, data), slots, inverse = level
    for i in range(start, stop):
        total = b[i]
        for s in range(indptr[i], slots[i]):
            j = indices[s]
            if j >= start:
                total -= data[s] * x[j]
        x[i] = total * inverse[i]


@fused
def remainder(start: int, stop: int, level: Operator, x: Floats, r: Floats) -> None:
    """The residual after `forward`: only the entries that the sweep left out contribute."""
    (indptr, indices, data), slots, _ = level
    for i in range(start, stop):
        total = 0.0
        s = indptr[i]
        while indices[s] < start:
            total -= data[s] * x[indices[s]]
            s += 1
        for s in range(slots[i] + 1, indptr[i + 1]):
            total -= data[s] * x[indices[s]]
        r[i] = total


@fused
def backward(start: int, stop: int, level: Operator, b: Floats, old: Floats, x: Floats) -> float:
    """One backward sweep from `old` into x. Returns b.x."""
    (indptr, indices, data), slots, inverse = level
    product = 0.0
    for i in range(stop - 1, start - 1, -1):
        total = b[i]
        for s in range(indptr[i], slots[i]):
            total -= data[s] * old[indices[s]]
        for s in range(indptr[i + 1] - 1, slots[i], -1):
            j = indices[s]
            total -= data[s] * (x[j] if j < stop else old[j])
        x[i] = total * inverse[i]
        product += b[i] * x[i]
    return product


@fused
def multiply(start: int, stop: int, matrix: Csr, x: Floats, y: Floats) -> None:
    """y = matrix x."""
    indptr, indices, data = matrix
    for i in range(start, stop):
        total = 0.0
        for s in range(indptr[i], indptr[i + 1]):
            total += data[s] * x[indices[s]]
        y[i] = total


@fused
def correct(start: int, stop: int, prolong: Csr, coarse: Floats, x: Floats, y: Floats) -> None:
    """y = x + prolong coarse."""
    indptr, indices, data = prolong
    for i in range(start, stop):
        total = x[i]
        for s in range(indptr[i], indptr[i + 1]):
            total += data[s] * coarse[indices[s]]
        y[i] = total


@fused
def conjugate(
    start: int, stop: int, matrix: Csr, z: Floats, beta: float, p: Floats, q: Floats
) -> float:
    """p = z + beta p and q = A p, from A z and the old q. Returns p.q."""
    indptr, indices, data = matrix
    product = 0.0
    for i in range(start, stop):
        total = 0.0
        for s in range(indptr[i], indptr[i + 1]):
            total += data[s] * z[indices[s]]
        p[i] = z[i] + beta * p[i]
        q[i] = total + beta * q[i]
        product += p[i] * q[i]
    return product


@fused
def descend(
    start: int, stop: int, alpha: float, p: Floats, q: Floats, x: Floats, r: Floats
) -> float:
    """x += alpha p and r -= alpha q. Returns the absolute sum of r."""
    size = 0.0
    for i in range(start, stop):
        x[i] += alpha * p[i]
        r[i] -= alpha * q[i]
        size += abs(r[i])
    return size
