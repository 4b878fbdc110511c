"""What lies outside a wall, as a flux `inflow - coefficient T_s` at the surface temperature T_s.

A flux q(T_s) that is not linear is replaced by its tangent where it falls, and by its value where
it rises. The coefficient is thus never negative, and the step stays convex.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.assembly import HOLDING_COEFFICIENT
from fvhyst.conditions import OfTemperature
from fvhyst.errors import InputError
from fvhyst.parabolic.forcing import Forcing, Values

_DIFFERENCE = 1e-7  # of the temperatures: about the square root of the rounding


class FilmFlux(NamedTuple):
    """The flux `inflow - coefficient T_s` into a wall, per area."""

    coefficient: Values
    inflow: Values
    rising: bool = False

    def plus(self, other: "FilmFlux") -> "FilmFlux":
        """The sum of two fluxes at one surface temperature."""
        rising = self.rising or other.rising
        return FilmFlux(self.coefficient + other.coefficient, self.inflow + other.inflow, rising)


class Film:
    """One condition on some faces."""

    nonlinear = False
    forcings: tuple[Forcing, ...] = ()

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        """The linear flux that is right at this surface temperature."""
        raise NotImplementedError


class GivenTemperature(Film):
    """A Dirichlet value on faces that other conditions share, as the limit of a large coefficient.

    T_s is eliminated before any system is solved, so this is exact and costs no accuracy.
    """

    def __init__(self, value: Forcing) -> None:
        self._value, self.forcings = value, (value,)

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        return FilmFlux(HOLDING_COEFFICIENT, HOLDING_COEFFICIENT * values[self._value])


class GivenInflow(Film):
    """`q = inflow`."""

    def __init__(self, inflow: Forcing) -> None:
        self._inflow, self.forcings = inflow, (inflow,)

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        return FilmFlux(0.0, values[self._inflow])


class Convection(Film):
    """`q = h (ambient - T_s)`."""

    def __init__(self, h: Forcing, ambient: Forcing) -> None:
        self._h, self._ambient, self.forcings = h, ambient, (h, ambient)

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        return FilmFlux(values[self._h], values[self._h] * values[self._ambient])


class InflowOfTemperature(Film):
    """`q = inflow(T_s)`."""

    nonlinear = True

    def __init__(self, label: str, inflow: OfTemperature) -> None:
        self._label, self._inflow = label, inflow

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        return _linearized(lambda T: self._inflow(T, self._label), surface)


class ConvectionOfTemperature(Film):
    """`q = h(T_s) (ambient - T_s)`."""

    nonlinear = True

    def __init__(self, label: str, h: OfTemperature, ambient: Forcing) -> None:
        self._label = label
        self._h, self._ambient, self.forcings = h, ambient, (ambient,)

    def _coefficient(self, surface: Floats) -> Floats:
        h = self._h(surface, self._label)
        if np.any(h < 0):
            raise InputError(
                f"{self._label} must not be negative, but it is {h.min():g} at temperature "
                f"{surface[h.argmin()]:g}."
            )
        return h

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        return _linearized(lambda T: self._coefficient(T) * (values[self._ambient] - T), surface)


def _linearized(flux: Callable[[Floats], Floats], surface: Floats) -> FilmFlux:
    value, slope = tangent(flux, surface)
    coefficient = np.maximum(-slope, 0.0)
    return FilmFlux(coefficient, value + coefficient * surface, bool((slope > 0).any()))


def tangent(function: Callable[[Floats], Floats], temperature: Floats) -> tuple[Floats, Floats]:
    """Values and slopes. The difference goes up, or down where the function ends just above."""
    values = function(temperature)
    step = _DIFFERENCE * (np.abs(temperature).max(initial=0) or 1.0)
    try:
        return values, (function(temperature + step) - values) / step
    except InputError:
        return values, (values - function(temperature - step)) / step
