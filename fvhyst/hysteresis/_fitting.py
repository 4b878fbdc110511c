"""Increasing piecewise polynomials that match a function to rounding.

The error is measured in the backward sense: a point may be off in enthalpy or in temperature.
That is what lets halving come to an end at a point of infinite slope.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.interpolate import PPoly

from fvhyst._checks import Bools, Floats
from fvhyst.errors import InputError, Notice

_DEGREE = 7
_TOLERANCES = (1e-14, 1e-12, 1e-10, 1e-8)
_MOST_OPEN = 50_000

# Chebyshev points on [0, 1]: the even ones carry the polynomial, and all of them test it.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
_ORDERS = range(_DEGREE + 1)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _POINTS[::2] - 1, _DEGREE)).T
_TO_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - k))
        for k in _ORDERS
    ]
)
_TO_BERNSTEIN = np.array(
    [[math.comb(j, k) / math.comb(_DEGREE, k) for j in _ORDERS] for k in _ORDERS]
)


def fit(
    name: str,
    function: Callable[[Floats], Floats],
    breaks: Floats,
    temperature_scale: float,
    enthalpy_scale: float,
) -> PPoly:
    """Halve the intervals between `breaks` until a rising polynomial fits `function` on each."""
    for tolerance in _TOLERANCES:
        left, right, starts, blocks = breaks[:-1], breaks[1:], [], []
        while 0 < left.size <= _MOST_OPEN:
            t = left[:, None] + (right - left)[:, None] * _POINTS
            t[:, -1] = right
            u = function(t.ravel()).reshape(t.shape)
            slack_t = tolerance * np.maximum(np.abs(t).min(axis=1), temperature_scale)
            slack_u = tolerance * np.maximum(np.abs(u).min(axis=1), enthalpy_scale)
            _check_rising(name, t, u, slack_t / tolerance, slack_u / tolerance)
            powers, good = _pieces(right - left, u, slack_t, slack_u)
            starts.append(left[good])
            blocks.append(powers[good] / (right - left)[good, None] ** np.array(_ORDERS))
            middle = (left + right)[~good] / 2
            left, right = np.r_[left[~good], middle], np.r_[middle, right[~good]]
        if left.size:
            continue
        if tolerance > _TOLERANCES[0]:
            warnings.warn(
                f"The {name} branch is too noisy or too wavy between {breaks[0]:.6g} and "
                f"{breaks[-1]:.6g} to follow to rounding; it is followed to {tolerance:g}.",
                Notice,
                stacklevel=4,
            )
        order = np.argsort(np.concatenate(starts))
        return PPoly(
            np.concatenate(blocks)[order].T[::-1], np.r_[np.concatenate(starts)[order], breaks[-1]]
        )
    raise InputError(
        f"The {name} branch is too noisy or too wavy near temperature {np.median(left):.6g} to be "
        f"followed from {breaks[0]:.6g} to {breaks[-1]:.6g}. Compute it in double precision."
    )


def _pieces(width: Floats, u: Floats, slack_t: Floats, slack_u: Floats) -> tuple[Floats, Bools]:
    """Each interval's coefficients in its own coordinate on [0, 1], and whether they will do."""
    rise = u[:, -1] - u[:, 0]
    bulge = u - u[:, :1] - rise[:, None] * _POINTS
    slopes = np.diff(u) / (width[:, None] * np.diff(_POINTS))
    slack = slack_u + slack_t * np.maximum(slopes.min(axis=1), 0)
    straight = (np.abs(bulge).max(axis=1) <= slack) | (width <= slack_t)
    # Two products, not one: the Chebyshev coefficients decay, which keeps the second one accurate.
    powers = (bulge[:, ::2] @ _TO_CHEBYSHEV) @ _TO_POWERS
    powers[straight] = 0
    powers[:, 0] = 0
    powers[:, 1] = -powers[:, 2:].sum(axis=1)
    error = np.abs(powers @ _POINTS ** np.array(_ORDERS)[:, None] - bulge).max(axis=1)
    powers[:, 1] += np.maximum(rise, 0)
    rising = (np.diff(powers @ _TO_BERNSTEIN) > 0).all(axis=1)
    powers[:, 0] = u[:, 0]
    return powers, straight | (rising & (error <= slack))


def _check_rising(name: str, t: Floats, u: Floats, scale_t: Floats, scale_u: Floats) -> None:
    falls = (np.diff(u) < -1e-7 * scale_u[:, None]) & (np.diff(t) > 1e-12 * scale_t[:, None])
    if falls.any():
        raise InputError(
            f"The {name} branch falls near temperature {t[:, 1:][falls][0]:.6g}; enthalpy must "
            "increase with temperature."
        )
