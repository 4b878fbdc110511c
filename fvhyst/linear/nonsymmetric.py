"""Systems of advection and diffusion, whose matrices are given by the faces of a mesh.

The method is BiCGSTAB, preconditioned by the incomplete LU factorisation that changes the diagonal
alone, D-ILU (Barrett et al., Templates, SIAM 1994, sections 2.3.8 and 3.4.2). That costs nothing
to keep, so the answer does not depend on earlier solves. On the thousand unknowns of a 2D melt,
SciPy's `bicgstab` spends twice as long in Python as in the products.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import fused, inner
from fvhyst.linear.base import product

_MOST_ITERATIONS = 300


class FaceMatrix(NamedTuple):
    """A matrix with two entries for each face. The faces are sorted by `first < second`."""

    diagonal: Floats
    first: Ints
    second: Ints
    upper: Floats  # in the row of the first unknown
    lower: Floats  # and in that of the second


def solve(matrix: FaceMatrix, rhs: Floats, tolerance: float) -> Floats | None:
    """The solution, to a relative residual; None if the iteration does not get there."""
    x, room = np.zeros(len(rhs)), np.zeros((6, len(rhs)))
    return x if _bicgstab(matrix, rhs, tolerance, x, room) else None


@fused
def _bicgstab(matrix: FaceMatrix, rhs: Floats, tolerance: float, x: Floats, room: Floats) -> bool:
    """From x = 0 and a `room` of zeros. Returns whether it has converged."""
    inverse, r, p, v, z, t = room[0], room[1], room[2], room[3], room[4], room[5]
    _factorise(matrix, inverse)
    for i in range(len(x)):
        r[i] = rhs[i]
    goal = tolerance * tolerance * product(rhs, rhs)
    last_rho = alpha = omega = 1.0
    for _ in range(_MOST_ITERATIONS):
        if product(r, r) <= goal:
            return True
        rho = product(rhs, r)
        beta, last_rho = rho / last_rho * alpha / omega, rho
        for i in range(len(x)):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
        _substitute(matrix, inverse, p, z)
        _multiply(matrix, z, v)
        alpha = rho / product(rhs, v)
        if not np.isfinite(alpha):  # it has broken down
            return False
        for i in range(len(x)):
            x[i], r[i] = x[i] + alpha * z[i], r[i] - alpha * v[i]
        if product(r, r) <= goal:
            return True
        _substitute(matrix, inverse, r, z)
        _multiply(matrix, z, t)
        omega = product(t, r) / product(t, t)
        for i in range(len(x)):
            x[i], r[i] = x[i] + omega * z[i], r[i] - omega * t[i]
    return False


@inner
def _multiply(matrix: FaceMatrix, x: Floats, y: Floats) -> None:
    diagonal, first, second, upper, lower = matrix
    for i in range(len(y)):
        y[i] = diagonal[i] * x[i]
    for f in range(len(first)):
        y[first[f]] += upper[f] * x[second[f]]
        y[second[f]] += lower[f] * x[first[f]]


@inner
def _factorise(matrix: FaceMatrix, inverse: Floats) -> None:
    """The inverse of the D with which `(D + L) D^-1 (D + U)` has the matrix's diagonal."""
    diagonal, first, second, upper, lower = matrix
    for i in range(len(inverse)):
        inverse[i] = diagonal[i]
    for f in range(len(first)):
        inverse[second[f]] -= upper[f] * lower[f] / inverse[first[f]]
    for i in range(len(inverse)):
        inverse[i] = 1.0 / inverse[i]


@inner
def _substitute(matrix: FaceMatrix, inverse: Floats, x: Floats, y: Floats) -> None:
    _, first, second, upper, lower = matrix
    for i in range(len(y)):
        y[i] = inverse[i] * x[i]
    for f in range(len(first)):
        y[second[f]] -= inverse[second[f]] * lower[f] * y[first[f]]
    for f in range(len(first) - 1, -1, -1):
        y[first[f]] -= inverse[first[f]] * upper[f] * y[second[f]]
