"""Radiation from large surroundings to a grey wall: `q = e sigma (T_a^4 - T_s^4)`, in kelvin."""

from collections.abc import Mapping
from typing import Any

from scipy.constants import Stefan_Boltzmann

from fvhyst._checks import Floats
from fvhyst._kernels import portable
from fvhyst.conditions import Radiation
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.forcing import Forcing, Forcings, Values
from fvhyst.parabolic.terms.films import Film, FilmFlux, values_of


@portable
def radiant_flux(emissivity: Any, ambient: Any, zero: Any, surface: Any) -> tuple[Any, Any]:
    """The coefficient and the inflow at a surface temperature; arrays or numbers.

    `zero` is the zero of the temperature scale, in kelvin. The coefficient is the tangent
    `4 e sigma T_s^3`. Below half the ambient temperature that is so flat that it would lead far
    beyond the ambient, and the secant to T_a takes its place.
    """
    factor, outside = Stefan_Boltzmann * emissivity, ambient + zero
    wall = (surface + zero) * (surface + zero > 0)  # an iterate may lie below absolute zero
    secant = factor * (wall * wall + outside * outside) * (wall + outside)
    tangent, cold = 4 * factor * wall * wall * wall, 1.0 * (2 * wall < outside)
    coefficient = cold * secant + (1 - cold) * tangent
    return coefficient, secant * (outside - wall) + coefficient * surface


class Radiating(Film):
    """One `Radiation` condition."""

    nonlinear = True

    def __init__(
        self, name: Name, condition: Radiation, centers: Floats, forcings: Forcings
    ) -> None:
        self._kelvin, self._label = condition._kelvin, f"The temperature on boundary {name!r}"
        emissivity = forcings.add(
            f"The emissivity on boundary {name!r}",
            condition.emissivity,
            centers,
            check=lambda label, values, time: condition._grey(label, values),
        )
        ambient = forcings.add(
            f"The ambient of Radiation on boundary {name!r}",
            condition.ambient,
            centers,
            check=lambda label, values, time: condition._kelvin(label, values),
        )
        self.forcings = (emissivity, ambient)
        self.given = emissivity, ambient, condition._kelvin(self._label, 0.0)

    def check(self, temperature: Floats) -> None:
        """Refuse a wall below absolute zero."""
        self._kelvin(self._label, temperature)

    def flux(self, values: Mapping[Forcing, Values], surface: Floats) -> FilmFlux:
        self.check(surface)
        emissivity, ambient, zero = values_of(self.given, values)
        return FilmFlux(*radiant_flux(emissivity, ambient, zero, surface))
