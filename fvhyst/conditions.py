"""Boundary conditions, and values that depend on time or on time and position."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.errors import InputError, Notice
from fvhyst.of_temperature import OfTemperature
from fvhyst.tables.schedule import as_schedule

__all__ = [
    "Channel",
    "Dirichlet",
    "Input",
    "Neumann",
    "OfTemperature",
    "Radiation",
    "Robin",
    "SpaceTime",
    "Thermostat",
]

_TEMPERATURE = ("temperature", "temp")


def _take_series(condition: Any, *names: str) -> None:
    """Put a `Schedule` in the place of a pandas Series, in these fields of a frozen dataclass."""
    for name in names:
        object.__setattr__(condition, name, as_schedule(getattr(condition, name)))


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


@dataclass(frozen=True)
class Input:
    """A number that a `Simulation` sets by name. It stands wherever a function of time may.

    Parameters
    ----------
    name
        The keyword of `Simulation.advance`. An input may be used in several places.
    value
        The value at the start, and throughout `solve`.
    """

    name: str
    value: float

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name in ("", "duration"):
            raise InputError(
                f'The name of an Input must be text other than "duration", not {self.name!r}.'
            )
        object.__setattr__(self, "value", number(f"The input {self.name!r}", self.value))

    def __call__(self, time: float) -> float:
        """Outside a simulation it is constant."""
        return self.value


@dataclass(frozen=True, eq=False)
class Thermostat:
    """A boundary value or source that a relay on the temperature at one point switches.

    It starts on if that temperature is at most `on_below`, and otherwise off. Adaptive steps land
    on its switches; with a fixed `dt` it switches between steps. Used in several places, it is
    still one relay. Its history `thermostat[name]` is 1 for a step in which it is on.

    Parameters
    ----------
    at
        The sensor's position.
    on_below, off_above
        The temperatures at which it switches. For cooling, give the cooler's value as `off`.
    on, off
        The two values. These and the temperatures may be functions of time.
    """

    at: Any
    on_below: Any
    off_above: Any
    on: Any
    off: Any = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", tuple(finite("at", self.at).ravel().tolist()))
        _take_series(self, "on_below", "off_above", "on", "off")
        for name in ("on_below", "off_above", "on", "off"):
            if isinstance(getattr(self, name), Thermostat):
                raise InputError(f"The thermostat's {name} cannot be another thermostat.")
            _check_in_time(f"The thermostat's {name}", getattr(self, name))
        if not (varies(self.on_below) or varies(self.off_above)):
            require_band(self.on_below, self.off_above)


Value: TypeAlias = float | Callable[[float], float] | SpaceTime | Thermostat


@dataclass(frozen=True)
class Dirichlet:
    """The value on the boundary is given: a number, a function of time or a `SpaceTime`."""

    value: Value

    def __post_init__(self) -> None:
        _take_series(self, "value")
        check_value("The Dirichlet value", self.value)


@dataclass(frozen=True)
class Neumann:
    """The flux into the domain, per unit area, is given: `k dT/dn = inflow`, n outward."""

    inflow: Value

    def __post_init__(self) -> None:
        _take_series(self, "inflow")
        check_value("The Neumann inflow", self.inflow, by_temperature=True)


@dataclass(frozen=True)
class Robin:
    """Exchange with the surroundings: `k dT/dn = coefficient (ambient - T)`, n outward."""

    coefficient: Value
    ambient: Value

    def __post_init__(self) -> None:
        _take_series(self, "coefficient", "ambient")
        check_value("The Robin coefficient", self.coefficient, by_temperature=True)
        check_value("The Robin ambient value", self.ambient)
        if not varies(self.coefficient):
            positive("The Robin coefficient", self.coefficient, zero=True)


@dataclass(frozen=True)
class Radiation:
    """A grey surface that faces large surroundings: `k dT/dn = emissivity sigma (ambient^4 - T^4)`.

    The problem must be in SI units, with its temperatures in `unit`: "K" or "C".
    """

    emissivity: Value
    ambient: Value
    unit: Literal["K", "C"]

    def __post_init__(self) -> None:
        if self.unit not in ("K", "C"):
            raise InputError(f'The unit of Radiation must be "K" or "C", not {self.unit!r}.')
        _take_series(self, "emissivity", "ambient")
        check_value("The emissivity", self.emissivity)
        check_value("The ambient of Radiation", self.ambient)
        if not varies(self.emissivity):
            self._grey("The emissivity", self.emissivity)
        if not varies(self.ambient):
            self._kelvin("The ambient of Radiation", self.ambient)

    def _grey(self, name: str, values: Any) -> Any:
        if bad := np.extract((values < 0) | (values > 1), values).tolist():
            raise InputError(f"{name} must lie between 0 and 1, but it is {bad[0]:g}.")
        return values

    def _kelvin(self, name: str, values: Any) -> Any:
        kelvin = values + (273.15 if self.unit == "C" else 0.0)
        if np.any(kelvin < 0):
            raise InputError(
                f"{name} is {np.min(values):g} {self.unit}, which is below absolute zero. Check "
                "the unit of Radiation."
            )
        return kelvin


@dataclass(frozen=True)
class Channel:
    """A fluid that flows along a boundary, and warms or cools on its way. It stores no heat.

    It adds the history `outlet_temperature[boundary]`.

    Parameters
    ----------
    inlet
        The temperature at which it enters.
    capacity_rate
        Mass flow times heat capacity; per unit depth in 2D without a symmetry. At zero nothing is
        exchanged, and below zero the fluid enters at the other end.
    coefficient
        The film coefficient between fluid and wall.
    along
        A function of position, such as ``lambda x, y: y``, that grows downstream.
    """

    inlet: Value
    capacity_rate: Value
    coefficient: Value
    along: Callable[..., Any]

    def __post_init__(self) -> None:
        _take_series(self, "inlet", "capacity_rate", "coefficient")
        for name in ("inlet", "capacity_rate"):
            _check_in_time(f"The channel's {name}", getattr(self, name))
        check_value("The channel's coefficient", self.coefficient)
        if not varies(self.coefficient):
            positive("The channel's coefficient", self.coefficient, zero=True)
        if not callable(self.along):
            raise InputError(
                "along must be a function of position that grows downstream, such as "
                f"lambda x, y: y, not {self.along!r:.60}."
            )


Condition: TypeAlias = Dirichlet | Neumann | Robin | Radiation | Channel


def conditions_in(name: Any, given: Any) -> tuple[Condition, ...]:
    """What a boundary's entry lists, if those conditions can act together."""
    found = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not found or not all(isinstance(condition, Condition) for condition in found):
        raise InputError(
            f"The condition on boundary {name!r} must be fh.Dirichlet(...), fh.Neumann(...), "
            f"fh.Robin(...), fh.Radiation(...), fh.Channel(...) or a list of them, not {given!r}."
        )
    if len(found) > 1 and any(isinstance(condition, Dirichlet) for condition in found):
        raise InputError(
            f"Boundary {name!r} has a Dirichlet value, so its other conditions would do nothing. "
            "Give one or the others."
        )
    if sum(isinstance(condition, Channel) for condition in found) > 1:
        raise InputError(f"Boundary {name!r} has several channels. Give each its own boundary.")
    return found


def varies(value: object) -> bool:
    """Whether a value has to be evaluated again at each time."""
    return callable(value) or isinstance(value, SpaceTime | Thermostat)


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
    if isinstance(value, Thermostat):
        raise InputError(f"{name} is a Thermostat, which only a run of PhaseChange can switch.")
    if not isinstance(value, SpaceTime):
        found = value(time) if callable(value) else value
        if isinstance(found, float | int) and math.isfinite(found):  # spares writing the label
            return float(found)
        return number(f"{name} at t = {time:g}", found)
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


def require_not_negative(name: str, values: float | Floats, time: float) -> None:
    """Refuse a film coefficient below zero."""
    if values < 0 if isinstance(values, float) else np.any(values < 0):
        raise InputError(
            f"{name} must not be negative, but it is {np.min(values):g} at t = {time:g}."
        )


def require_band(on_below: float, off_above: float) -> None:
    """Refuse a thermostat's two temperatures if they leave no band between them."""
    if on_below >= off_above:
        raise InputError(
            f"The thermostat's on_below, {on_below:g}, must be below its off_above, "
            f"{off_above:g}, or it would switch without end."
        )


def _wrong_arguments(name: str, dim: int) -> InputError:
    wanted = ", ".join("txyz"[: dim + 1])
    return InputError(f"{name} must be SpaceTime(lambda {wanted}: ...) on a {dim}D mesh.")


def _check_in_time(name: str, value: Value) -> None:
    if isinstance(value, SpaceTime):
        raise InputError(f"{name} cannot depend on position. Give a number or a function of time.")
    check_value(name, value)


def check_value(name: str, value: Value, by_temperature: bool = False) -> None:
    """Refuse what cannot be a boundary value."""
    if isinstance(value, OfTemperature) and not by_temperature:
        raise InputError(
            f"{name} cannot depend on the temperature. fh.OfTemperature serves as a Neumann "
            "inflow, a Robin coefficient, a source, a conductivity or a heat capacity."
        )
    if isinstance(value, SpaceTime | OfTemperature | Thermostat):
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
