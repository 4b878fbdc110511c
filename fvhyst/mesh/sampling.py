"""Calling a user's function of position, whether or not it was written for arrays."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, point
from fvhyst.errors import Error, InputError


def sample(name: str, function: Callable[..., Any], coordinates: Floats) -> Floats:
    """The finite values (k,) of ``function(x, y, z)`` at `coordinates` (dim, k)."""
    _check_arguments(name, function, len(coordinates))
    # np.where evaluates both of its branches; a NaN that reaches the result is reported below.
    with np.errstate(all="ignore"):
        values = _on_arrays(function, coordinates)
        if values is None:
            values = _point_by_point(name, function, coordinates)
    result = finite(name, values, coordinates.T)
    if result.shape not in ((), coordinates.shape[1:]):
        raise InputError(
            f"The function for {name} must return one value for each position, but for "
            f"{coordinates.shape[1]} positions it returned an array of shape {result.shape}."
        )
    return np.broadcast_to(result, coordinates.shape[1:])


def _check_arguments(name: str, function: Callable[..., Any], dim: int) -> None:
    try:
        # A ufunc would take a surplus coordinate for its output array.
        if isinstance(function, np.ufunc) and function.nin != dim:
            raise TypeError
        with contextlib.suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(function).bind(*range(dim))
    except TypeError:
        raise InputError(
            f"On a {dim}D mesh, {name} must be a function f({', '.join('xyz'[:dim])})."
        ) from None


def _on_arrays(function: Callable[..., Any], coordinates: Floats) -> Any:
    """The result of one call on whole arrays, or None if the function needs single numbers."""
    try:
        values = function(*coordinates.copy())
        # One number is either a constant or a reduction such as norm([x, y]), which is wrong for
        # arrays. Only a constant can do without its arguments.
        if np.ndim(values) == 0 and function(*[None] * len(coordinates)) != values:
            return None
    except Error:
        raise
    except Exception:  # if it is a real fault, it comes back point by point
        return None
    return values


def _point_by_point(name: str, function: Callable[..., Any], coordinates: Floats) -> list[Any]:
    values = []
    for position in coordinates.T.tolist():
        try:
            value = function(*position)
        except Exception as error:
            raise InputError(
                f"The function for {name} failed at {point(position)}: "
                f"{type(error).__name__}: {error}"
            ) from error
        if value is None:
            raise InputError(f"The function for {name} returned None at {point(position)}.")
        values.append(value)
    return values
