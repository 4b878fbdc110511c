"""What lies outside a wall, as a flux `inflow - coefficient T_s` at the surface temperature T_s.

A flux q(T_s) that is not linear is replaced by its tangent where it falls, and by its value where
it rises. The coefficient is thus never negative, and the step stays convex.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import portable
from fvhyst.conditions import OfTemperature
from fvhyst.errors import InputError
from fvhyst.parabolic.forcing import Forcing, Given, Values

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


@portable
def linear_flux(h: Any, ambient: Any, inflow: Any) -> tuple[Any, Any]:
    """The coefficient and the inflow of `q = h (ambient - T_s) + inflow`; arrays or numbers."""
    return h, h * ambient + inflow


class LinearFilm(Film):
    """Convection or a given inflow, as in `linear_flux`."""

    def __init__(self, h: Given = 0.0, ambient: Given = 0.0, inflow: Given = 0.0) -> None:
        self.given = h, ambient, inflow
        self.forcings = tuple(value for value in self.given if isinstance(value, Forcing))

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        return FilmFlux(*linear_flux(*values_of(self.given, values)))


def values_of(given: tuple[Given, ...], values: Mapping[Forcing, Values]) -> list[Values]:
    """The present value of each."""
    return [values[own] if isinstance(own, Forcing) else own for own in given]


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
