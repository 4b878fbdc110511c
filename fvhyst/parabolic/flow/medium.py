"""What resists a melt: its viscosity, the solid that blocks it, and any porous matrix.

By default the solid blocks a control volume up to a liquid fraction of 0.8; `momentum` has that
model. A permeability K adds Darcy's drag `(nu / K) u`. Where K is a function of the liquid
fraction, it takes the place of that threshold.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._functions import sample
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import InputError
from fvhyst.flows import Buoyancy
from fvhyst.of_temperature import OfTemperature, positive_at
from fvhyst.parabolic.flow.domain import FluidDomain

# Below this share of the liquid's permeability, and of a cell's area, the solid blocks it wholly.
_TIGHTEST = 1e-6


class Medium(NamedTuple):
    """By control volume."""

    viscosity: Floats  # kinematic
    drag: Floats  # Darcy's, nu / K
    viscosity_varies: bool = False


class _MushyZone(NamedTuple):
    """The control volumes that have one function of the liquid fraction as their permeability."""

    law: Callable[[Floats], Floats]
    cells: Ints
    shares: Floats  # of their volumes
    tightest: Floats


class Resistance:
    """Finds the `Medium` of a state. `density` is that of the liquid in each control volume.

    Attributes
    ----------
    porous
        Which of the mesh's pieces have a permeability.
    by_threshold
        Which control volumes have none that depends on the liquid fraction.
    """

    def __init__(
        self, domain: FluidDomain, buoyancy: Buoyancy, inside: Bools, density: Floats
    ) -> None:
        space, given = domain.faces.space, buoyancy.permeability
        self._viscosity, self._density = buoyancy.viscosity, density
        laws, numbers = [given], np.full(len(inside), -1 if given is None else 0)
        if isinstance(given, Mapping):
            laws, numbers[:] = list(given.values()), -1
            for number, name in enumerate(given):
                numbers[space.mesh.regions[name].pieces] = number
        self.porous, self.by_threshold = numbers >= 0, np.ones(space.size, bool)
        self._inverse, self._zones = np.zeros(space.size), list[_MushyZone]()
        areas = divide_or_zero(domain.volumes, domain.faces.sum_over_faces(domain.faces.weights))
        for number, law in enumerate(laws):
            own = space.integrate(np.flatnonzero(inside & (numbers == number)))
            shares, cells = divide_or_zero(own, domain.volumes), np.flatnonzero(own)
            if callable(law):
                tightest = _TIGHTEST * np.minimum(_permeability(law, np.ones(1)), areas[cells])
                self._zones.append(_MushyZone(law, cells, shares[cells], tightest))
                self.by_threshold[cells] = False
            elif law is not None:
                self._inverse += shares / law
        self._constant = None
        if not (self._zones or isinstance(self._viscosity, OfTemperature)):
            viscosity = self._viscosity / density
            self._constant = Medium(viscosity, viscosity * self._inverse)

    def opened_by(self, fractions: Floats) -> tuple[Floats, Floats]:
        """The liquid fractions as the threshold is to see them, and 1 / K."""
        if not self._zones:
            return fractions, self._inverse
        seen, inverse = np.where(self.by_threshold, fractions, 1.0), self._inverse.copy()
        for law, cells, shares, tightest in self._zones:
            permeability = _permeability(law, np.clip(fractions[cells], 0, 1))
            is_open = (permeability > tightest) & (fractions[cells] > 0)
            seen[cells[~is_open]] = 0.0
            inverse[cells[is_open]] += shares[is_open] / permeability[is_open]
        return seen, inverse

    def medium(self, temperature: Floats, wet: Bools, inverse: Floats) -> Medium:
        """With the 1 / K of `opened_by`. The viscosity is taken at the liquid's temperatures."""
        if self._constant is not None:
            return self._constant
        viscosity = 1 / self._density
        if wet.any():
            within = np.clip(temperature, temperature[wet].min(), temperature[wet].max())
            viscosity = positive_at("The viscosity", self._viscosity, within) / self._density
        return Medium(viscosity, viscosity * inverse, isinstance(self._viscosity, OfTemperature))


def _permeability(law: Callable[[Floats], Floats], fractions: Floats) -> Floats:
    """Its values. An infinite one is a free liquid, as Carman and Kozeny's law has it at f = 1."""
    values = sample("The permeability", law, fractions)
    if (bad := ~(values >= 0)).any():
        raise InputError(
            f"The permeability must be an area that is not negative, but it is {values[bad][0]:g} "
            f"at the phase {fractions[bad][0]:g}."
        )
    return values
