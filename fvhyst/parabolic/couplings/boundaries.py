"""Boundary conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats
from fvhyst.conditions import Condition, sample, varies
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling, schedules_among
from fvhyst.parabolic.couplings.conduction import Conduction


class Wall(Coupling):
    """A boundary through which heat flows in or out."""

    def __init__(
        self, system: System, name: Any, condition: Condition, conduction: Conduction
    ) -> None:
        self._mesh, self._name, self._condition = system.mesh, name, condition
        self._conduction = conduction
        self._cells = system.place[system.mesh.boundaries[name].cells]
        self._varies = any(map(varies, vars(condition).values()))
        self._used: Floats | None = None
        self.flows = (f"heat_flow[{name}]",)
        self.schedules = schedules_among(*vars(condition).values())

    def update(self, time: float) -> bool:
        k = self._conduction.conductivity
        if k is self._used and not self._varies:
            return False
        terms = assembly.exchange(self._mesh, self._name, self._condition, k, time)
        self._conductance, self._inflow, _ = terms
        self._used = k
        return True

    def add_to(self, system: System) -> None:
        system.exchange(self._cells, self._conductance, self._inflow)

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        return [float((self._inflow - self._conductance * temperature[self._cells]).sum())]


class FixedNodes(Coupling):
    """The Dirichlet boundaries on which control volumes have their centres."""

    def __init__(self, system: System, boundary: Mapping[Any, Any]) -> None:
        self._boundary, self._faces = boundary, [system.mesh.boundaries[name] for name in boundary]
        self._cells = system.place[np.concatenate([faces.cells for faces in self._faces])]
        sizes = [len(faces.cells) for faces in self._faces]
        self._groups = np.repeat(np.arange(len(sizes)), sizes)
        self._values = np.empty(len(self._cells))
        # Each face's share of its control volume's faces: by area, or equal where all have none.
        areas = np.concatenate([faces.areas for faces in self._faces])
        weights = np.where(np.bincount(self._cells, areas)[self._cells] > 0, areas, 1.0)
        self._shares = weights / np.bincount(self._cells, weights)[self._cells]
        self.flows = tuple(f"heat_flow[{name}]" for name in boundary)
        self.schedules = schedules_among(*(condition.value for condition in boundary.values()))

    def update(self, time: float) -> bool:
        for k, (name, condition) in enumerate(self._boundary.items()):
            label, centers = f"The value on boundary {name!r}", self._faces[k].centers
            self._values[self._groups == k] = sample(label, condition.value, time, centers)
        return False

    def impose(self, temperature: Floats) -> None:
        """The mean where boundaries meet, which is exact if they agree."""
        cells = self._cells
        temperature[cells] = self._values
        np.add.at(temperature, cells, self._shares * (self._values - temperature[cells]))

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        flows = self._shares * shortfall[self._cells]
        return np.bincount(self._groups, flows, len(self._faces)).tolist()
