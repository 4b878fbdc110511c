"""Radiation between a grey wall and its surroundings."""

from typing import Any

import numpy as np
from scipy.constants import Stefan_Boltzmann

from fvhyst._checks import Floats
from fvhyst.conditions import sample
from fvhyst.parabolic.couplings.films import Film


class Radiating(Film):
    """The film of a `Radiation`."""

    nonlinear = True

    def update(self, time: float) -> None:
        given, where = self._condition, f"on boundary {self._name!r}"
        grey, ambient = f"The emissivity {where}", f"The ambient of Radiation {where}"
        emissivity = given._grey(grey, sample(grey, given.emissivity, time, self._centers))
        self._factor = Stefan_Boltzmann * emissivity
        self._ambient = given._kelvin(ambient, sample(ambient, given.ambient, time, self._centers))

    def at(self, surface: Floats) -> tuple[Any, Any]:
        label = f"The temperature on boundary {self._name!r}"
        wall, ambient = self._condition._kelvin(label, surface), self._ambient
        secant = self._factor * (wall**2 + ambient**2) * (wall + ambient)
        # The tangent of a cold wall is so flat that it would lead far beyond the ambient.
        coefficient = np.where(2 * wall < ambient, secant, 4 * self._factor * wall**3)
        return coefficient, secant * (ambient - wall) + coefficient * surface
