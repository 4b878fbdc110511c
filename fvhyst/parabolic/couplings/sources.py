"""Heat sources."""

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import sample
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling, schedules_among
from fvhyst.parabolic.setup import Production


class Source(Coupling):
    """Heat per volume and time, in some pieces."""

    flows = (None,)

    def __init__(self, system: System, production: Production) -> None:
        mesh, (self._name, self._value, pieces) = system.mesh, production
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

    def add_to(self, system: System) -> None:
        np.add.at(system.load, self._cells, self._power)

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        return [self._total]
