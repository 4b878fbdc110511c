"""Heat sources."""

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import OfTemperature, sample
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import (
    Coupling,
    Misfit,
    Outlook,
    misfit_of,
    sample_all,
    schedules_among,
)
from fvhyst.parabolic.couplings.films import tangent
from fvhyst.parabolic.setup import Production


class Source(Coupling):
    """Heat per volume and time, in some pieces, that is given in advance."""

    flows = (None,)

    def __init__(self, system: System, production: Production) -> None:
        mesh, (self._name, self._value, pieces, _) = system.mesh, production
        cells = mesh.pieces.cells[pieces]
        self._cells, self._volumes = system.place[cells], mesh.pieces.volumes[pieces]
        self._varies = not isinstance(self._value, np.ndarray)
        if self._varies:
            self._centers = mesh.centers[cells]
        else:
            self._produce(self._value)
        self.schedules = schedules_among(self._value)

    def _produce(self, density: float | Floats) -> None:
        self._power = density * self._volumes
        self._total = float(self._power.sum())

    def update(self, time: float) -> bool:
        if self._varies:
            self._produce(sample(self._name, self._value, time, self._centers))
        return self._varies

    def outlook(self, times: Floats) -> Outlook:
        if not self._varies:
            return Outlook.into(self._cells, self._volumes, np.tile(self._value, (len(times), 1)))
        densities = sample_all(self._name, self._value, times, self._centers)
        return Outlook.into(self._cells, self._volumes, densities)

    def add_to(self, system: System) -> None:
        np.add.at(system.load, self._cells, self._power)

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        return [self._total]


class Reaction(Coupling):
    """Heat per volume and time that depends on the temperature. Where it falls, K has its slope."""

    nonlinear = True
    flows = (None,)

    def __init__(self, system: System, production: Production) -> None:
        mesh, (name, law, pieces, _) = system.mesh, production
        self._law = lambda temperature: law(temperature, name)
        self._cells = system.place[mesh.pieces.cells[pieces]]
        self._volumes = mesh.pieces.volumes[pieces]
        self._conductance, self._inflow = self._pending = np.zeros((2, len(pieces)))

    def follow(self, temperature: Floats) -> Misfit:
        inside = temperature[self._cells]
        density, slope = tangent(self._law, inside)
        self.rising = bool((slope > 0).any())
        power, conductance = self._volumes * density, self._volumes * np.maximum(-slope, 0.0)
        self._pending = np.array([conductance, power + conductance * inside])
        return misfit_of((self._conductance, self._inflow), self._pending, inside)

    def add_to(self, system: System) -> None:
        self._conductance, self._inflow = self._pending
        system.add_exchange(self._cells, self._conductance, self._inflow)

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        return [float((self._inflow - self._conductance * temperature[self._cells]).sum())]


def source_for(system: System, production: Production) -> Coupling:
    """The coupling of one entry of `source`."""
    return (Reaction if isinstance(production.value, OfTemperature) else Source)(system, production)
