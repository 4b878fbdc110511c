"""Dirichlet conditions on boundaries that pass through the centres of control volumes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import sample
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling, schedules_among, surface_weights


class FixedNodes(Coupling):
    """All such boundaries together, since they may share nodes."""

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
        self._means = np.concatenate([surface_weights(f.areas, system.comm) for f in self._faces])
        self._keys = [f"surface_temperature[{name}]" for name in boundary]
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

    def histories(self, temperature: Floats, means: Sequence[float]) -> Mapping[str, float]:
        values = np.bincount(self._groups, self._means * temperature[self._cells], len(self._keys))
        return dict(zip(self._keys, values.tolist(), strict=True))
