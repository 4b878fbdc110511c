"""Radiation from large surroundings to a grey wall: `q = e sigma (T_a^4 - T_s^4)`, in kelvin."""

from collections.abc import Mapping

import numpy as np
from scipy.constants import Stefan_Boltzmann

from fvhyst._checks import Floats
from fvhyst.conditions import Radiation
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.forcing import Forcing, Forcings, Values
from fvhyst.parabolic.terms.films import Film, FilmFlux


class Radiating(Film):
    """The coefficient is the tangent `4 e sigma T_s^3`, or for a cold wall the secant to T_a.

    Below half the ambient temperature, the tangent is so flat that it would lead far beyond that.
    """

    nonlinear = True

    def __init__(
        self, name: Name, condition: Radiation, centers: Floats, forcings: Forcings
    ) -> None:
        self._kelvin, self._label = condition._kelvin, f"The temperature on boundary {name!r}"
        self._emissivity = forcings.add(
            f"The emissivity on boundary {name!r}",
            condition.emissivity,
            centers,
            check=lambda label, values, time: condition._grey(label, values),
        )
        self._ambient = forcings.add(
            f"The ambient of Radiation on boundary {name!r}",
            condition.ambient,
            centers,
            check=lambda label, values, time: condition._kelvin(label, values),
        )
        self.forcings = (self._emissivity, self._ambient)
        self._zero = condition._kelvin(self._label, 0.0)

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        factor = Stefan_Boltzmann * values[self._emissivity]
        wall = self._kelvin(self._label, surface)
        ambient = values[self._ambient] + self._zero
        secant = factor * (wall**2 + ambient**2) * (wall + ambient)
        coefficient = np.where(2 * wall < ambient, secant, 4 * factor * wall**3)
        return FilmFlux(coefficient, secant * (ambient - wall) + coefficient * surface)
