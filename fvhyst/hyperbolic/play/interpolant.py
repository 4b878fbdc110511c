"""A flux as a piecewise polynomial that equals it to rounding, so that kernels can evaluate it.

Calling a user's function on whole arrays takes more than half of a step on a large mesh, and keeps
the step on one core. Compiling it would cost every run more than most runs take. So the range of
the data is halved until, on each piece, the polynomial through the Chebyshev points agrees with the
flux. A smooth flux needs from one to a few dozen pieces, and each kink about fifty more.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from fvhyst._checks import Floats
from fvhyst._kernels import compiled, inlined
from fvhyst.hyperbolic.play.flux import Flux

_DEGREE = 8  # the coefficients of a piece then just fit into the vector registers
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_CHECKS = chebyshev.chebpts1(3 * _DEGREE)  # none is a node
_ROUNDINGS = 4  # the error allowed, in units of what rounding u and f(u) can do
_MOST_PIECES = 1024
_BLOCK = 64  # neighbouring cells, which mostly lie in one piece


class Interpolant(NamedTuple):
    """f(u) = sum_j coefficients[k, j] (u - centers[k])^j, for breaks[k] <= u < breaks[k + 1].

    The first and the last piece are constant, for the states that rounding takes out of the range.
    """

    breaks: Floats
    centers: Floats
    coefficients: Floats


def interpolate(flux: Flux) -> Interpolant | None:
    """The interpolant on the flux's range, or None if the flux is too noisy or has too many kinks.

    Its error at the checked points is at most 4 eps (max |f| + max |f'| max |u|). A convex flux can
    hide nothing between those points.
    """
    low, high = flux.low, flux.high
    if low == high:
        return None
    f_low, f_sonic, f_high = flux.value(np.array([low, flux.sonic, high]))
    largest = max(abs(f_low), abs(f_sonic), abs(f_high))
    tolerance = _ROUNDINGS * np.finfo(float).eps * (largest + flux.speed * max(-low, high))
    ends = np.array([[low, high]])
    found: list[tuple[float, float, Floats]] = []  # the start, the centre and the coefficients
    while len(ends):
        centers, coefficients, errors = _fitted(flux, ends)
        good = errors <= tolerance
        found += zip(ends[good, 0], centers[good], coefficients[good], strict=True)
        (starts, stops), middles = ends[~good].T, centers[~good]
        indivisible = (middles <= starts) | (middles >= stops)
        if indivisible.any() or len(found) + 2 * len(middles) > _MOST_PIECES:
            return None
        ends = np.c_[np.r_[starts, middles], np.r_[middles, stops]]
    constant = np.eye(_DEGREE + 1)[0]
    found += [
        (-np.inf, low, f_low * constant),
        (np.nextafter(high, np.inf), high, f_high * constant),
    ]
    found.sort(key=lambda piece: piece[0])
    starts, centers, coefficients = map(np.array, zip(*found, strict=True))
    return Interpolant(np.r_[starts, np.inf], centers, coefficients)


def _fitted(flux: Flux, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """For each interval (k, 2): its centre, its polynomial, and the largest error of that."""
    centers, radii = ends.mean(axis=1), np.diff(ends, axis=1) / 2
    points = np.clip(centers[:, None] + radii * np.r_[_NODES, _CHECKS], ends[:, :1], ends[:, 1:])
    values = flux.value(points.ravel()).reshape(points.shape)
    at_nodes, at_checks = np.split(values, [len(_NODES)], axis=1)
    offsets = points[:, len(_NODES) :] - centers[:, None]
    with np.errstate(all="ignore"):  # a NaN counts as too large an error
        level = at_nodes[:, [_DEGREE // 2]]
        scaled = np.linalg.solve(polynomial.polyvander(_NODES, _DEGREE), (at_nodes - level).T).T
        scaled[:, :1] += level
        coefficients = scaled / radii ** np.arange(_DEGREE + 1)
        fitted = polynomial.polyval(offsets.T, coefficients.T, tensor=False).T
        return centers, coefficients, np.abs(fitted - at_checks).max(axis=1)


@compiled(fastmath={"contract"}, no_cpython_wrapper=True, forceinline=True)
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Horner's rule for the even and the odd powers apart, since two short chains overlap."""
    y = x * x
    even = c[0] + y * (c[2] + y * (c[4] + y * (c[6] + y * c[8])))
    return even + x * (c[1] + y * (c[3] + y * (c[5] + y * c[7])))


@inlined
def _in_registers(c: Floats) -> tuple[float, ...]:
    """Unlike an array, a tuple need not be read again after each store."""
    return c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8]


@inlined
def _piece_of(breaks: Floats, u: float, guess: int) -> int:
    """The piece that holds u, by bisection unless the guess is right."""
    if breaks[guess] <= u < breaks[guess + 1]:
        return guess
    first, last = 0, breaks.size - 1
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if breaks[middle] <= u else (first, middle)
    return first


@compiled(fastmath={"contract"})
def evaluate(interpolant: Interpolant, points: Floats, values: Floats) -> None:
    """Fill `values` with the flux at `points`.

    Each block is first taken to lie in the piece of its first point, which vectorises. If it does
    not, it is evaluated again point by point.
    """
    breaks, centers, coefficients = interpolant
    k = 0
    for start in range(0, points.size, _BLOCK):
        u, f = points[start : start + _BLOCK], values[start : start + _BLOCK]
        k = _piece_of(breaks, u[0], k)
        low, high, center = breaks[k], breaks[k + 1], centers[k]
        own = _in_registers(coefficients[k])
        outside = 0
        for i in range(u.size):
            x = u[i]
            f[i] = _polynomial(own, x - center)
            outside += (x < low) | (x >= high)
        if outside:
            for i in range(u.size):
                k = _piece_of(breaks, u[i], k)
                f[i] = _polynomial(_in_registers(coefficients[k]), u[i] - centers[k])
