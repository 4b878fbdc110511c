"""Boundary conditions, and values that depend on time or on time and position."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.errors import InputError, Notice
from fvhyst.of_temperature import OfTemperature

__all__ = ["Dirichlet", "Neumann", "OfTemperature", "Robin", "SpaceTime"]

_TEMPERATURE = ("temperature", "temp")


@dataclass(frozen=True)
class SpaceTime:
    """A boundary value or source that depends on position: `f(t, x)`, `f(t, x, y)`, ...

    The function gets the time and one array for each coordinate. The wrapper keeps it from
    being mistaken for a function of time alone.
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"SpaceTime takes a function f(t, x, ...), not {self.function!r}.")


Value: TypeAlias = float | Callable[[float], float] | SpaceTime


@dataclass(frozen=True)
class Dirichlet:
    """The value on the boundary is given: a number, a function of time or a `SpaceTime`."""

    value: Value

    def __post_init__(self) -> None:
        _check("The Dirichlet value", self.value)


@dataclass(frozen=True)
class Neumann:
    """The flux into the domain, per unit area, is given: `k dT/dn = inflow`, n outward."""

    inflow: Value

    def __post_init__(self) -> None:
        _check("The Neumann inflow", self.inflow, by_temperature=True)


@dataclass(frozen=True)
class Robin:
    """Exchange with the surroundings: `k dT/dn = coefficient (ambient - T)`, n outward."""

    coefficient: Value
    ambient: Value

    def __post_init__(self) -> None:
        _check("The Robin coefficient", self.coefficient, by_temperature=True)
        _check("The Robin ambient value", self.ambient)
        if not varies(self.coefficient):
            positive("The Robin coefficient", self.coefficient, zero=True)


Condition: TypeAlias = Dirichlet | Neumann | Robin


def varies(value: object) -> bool:
    """Whether a value has to be evaluated again at each time."""
    return callable(value) or isinstance(value, SpaceTime)


def required_arguments(function: Callable[..., Any]) -> list[str] | None:
    """The names of the arguments that a function must be given; None if it does not tell."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    if isinstance(function, np.ufunc) or any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return None
    return [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]


def doubt_argument(name: str, function: Any, taken_for: str) -> None:
    """Say so if a plain function looks like one of temperature, which it is not taken for."""
    if callable(function) and not isinstance(function, OfTemperature):
        arguments = required_arguments(function) or [""]
        if len(arguments) == 1 and (arguments[0] == "T" or arguments[0].lower() in _TEMPERATURE):
            warnings.warn(
                f"{name} is a function of {arguments[0]}, but a plain function is taken as one of "
                f"{taken_for}. For temperature, wrap it in fh.OfTemperature(...); otherwise give "
                "its argument another name.",
                Notice,
                stacklevel=4,
            )


def sample(name: str, value: Value, time: float, positions: Floats) -> float | Floats:
    """A value at one time: a number, or one for each row of `positions`."""
    if not isinstance(value, SpaceTime):
        return number(f"{name} at t = {time:g}", value(time) if callable(value) else value)
    dim = positions.shape[1]
    arguments = required_arguments(value.function)
    if arguments is not None and len(arguments) > dim + 1:
        raise _wrong_arguments(name, dim)
    try:
        values = value.function(time, *positions.T)
    except (TypeError, ValueError):
        if arguments is not None and len(arguments) < dim + 1:
            raise _wrong_arguments(name, dim) from None
        # The function may take scalars only.
        values = np.vectorize(value.function, otypes=[float])(time, *positions.T)
    values = finite(f"{name} at t = {time:g}", values, positions)
    if values.shape not in ((), (len(positions),)):
        raise InputError(
            f"{name} returned shape {values.shape} for {len(positions)} positions; "
            "return one value for each."
        )
    return values


def _wrong_arguments(name: str, dim: int) -> InputError:
    wanted = ", ".join("txyz"[: dim + 1])
    return InputError(f"{name} must be SpaceTime(lambda {wanted}: ...) on a {dim}D mesh.")


def _check(name: str, value: Value, by_temperature: bool = False) -> None:
    if isinstance(value, OfTemperature) and not by_temperature:
        raise InputError(
            f"{name} cannot depend on the temperature. fh.OfTemperature serves as a Neumann "
            "inflow, a Robin coefficient, a source, a conductivity or a heat capacity."
        )
    if isinstance(value, SpaceTime | OfTemperature):
        return
    if not callable(value):
        number(name, value)
        return
    doubt_argument(name, value, "time")
    arguments = required_arguments(value)
    # SciPy's interpolants call their argument x, and serve well as functions of time.
    spatial = inspect.isfunction(value) and arguments in (["x"], ["y"], ["z"])
    if spatial or (arguments is not None and len(arguments) > 1):
        raise InputError(
            f"{name} is a function of ({', '.join(arguments or ())}), but a plain function is "
            "taken as one of time, f(t). For position, use fh.SpaceTime(lambda t, x, y: ...)."
        )
