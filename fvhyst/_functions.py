"""Evaluating and inverting the monotone functions that users supply."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fvhyst._checks import Bools, Floats
from fvhyst.errors import InputError

Function: TypeAlias = Callable[[Any], Any]

_MAGNITUDE = np.int64(2**63 - 1)


class Overflow(InputError):
    """A user's function has returned plus infinity, as a source does in a thermal runaway."""


def sample(name: str, function: Function, points: Floats) -> Floats:
    """`function` at `points`, NaN outside its domain. It need not take arrays."""

    def single(point: float) -> Any:
        try:
            value = function(point)
        except (ValueError, ArithmeticError):
            return math.nan
        return math.nan if isinstance(value, complex) else value

    with np.errstate(all="ignore"):
        try:
            values = function(points.copy())
        except (TypeError, ValueError):
            values = None
        try:
            if values is None or np.shape(values) != points.shape:
                values = [single(point) for point in points.ravel().tolist()]
            if np.iscomplexobj(values):
                raise TypeError("it returned a complex number")
            return np.asarray(values, dtype=float).reshape(points.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must be a function that takes one number and returns one ({error})."
            ) from error


def evaluate(name: str, function: Function, points: Floats, of: str = "temperature") -> Floats:
    """`function` at `points`, where it must be finite."""
    values = sample(name, function, points)
    bad = ~np.isfinite(values)
    if bad.any():
        value = "NaN" if np.isnan(values[bad][0]) else values[bad][0]
        raise (Overflow if value == math.inf else InputError)(
            f"{name} is {value} at {of} {points[bad][0]:.6g}; it must be finite there."
        )
    return values


def domain(name: str, function: Function, points: Floats, of: str) -> tuple[Floats, Floats]:
    """The stretch of `points` on which `function` is finite, and its values there."""
    known = np.flatnonzero(np.isfinite(sample(name, function, points)))
    if known.size > 1:
        points = points[known[0] : known[-1] + 1]
    return points, evaluate(name, function, points, of)


def bisect(reached: Callable[[Floats], Bools], low: Any, high: Any) -> tuple[Floats, Floats]:
    """The neighbouring floats in [low, high] between which `reached` turns true.

    Halving the count of floats instead of the length ends within 64 passes at any scale.
    """
    lower, upper = (_rank(np.array(end, float).view(np.int64)) for end in (low, high))
    while np.any(lower + 1 < upper):
        middle = (lower >> 1) + (upper >> 1) + (lower & upper & 1)
        past = reached(_rank(middle).view(float)) & (middle > lower)
        lower, upper = np.where(past, lower, middle), np.where(past, middle, upper)
    return _rank(lower).view(float), _rank(upper).view(float)


def _rank(bits: Any) -> Any:
    """Map the bits of floats to integers in the same order, and back."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


def solve_outwards(
    name: str, function: Function, targets: Floats, start: float, step: float
) -> Floats:
    """Where the increasing `function` takes `targets`, on the side of `start` that `step` gives."""
    sign = math.copysign(1, step)

    def passed(points: Floats) -> Bools:  # also true beyond the function's domain
        return ~(sign * sample(name, function, points) < sign * targets)

    far = np.full(targets.shape, start + step)
    for _ in range(200):
        short = ~passed(far)
        if not short.any():
            break
        far = np.where(short, start + 2 * (far - start), far)
    near = np.full(targets.shape, sign * start)
    roots = sign * bisect(lambda points: passed(sign * points), near, sign * far)[1]
    missed = short | np.isnan(sample(name, function, roots))
    if missed.any():
        raise InputError(
            f"{name} never reaches the value {targets[missed][0]:.6g}; it must keep rising "
            "without bound in both directions."
        )
    return roots + 0.0
