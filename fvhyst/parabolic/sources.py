"""Heat sources, from every form in which a user gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import SpaceTime, required_arguments, sample
from fvhyst.fields import piece_values
from fvhyst.mesh import Mesh
from fvhyst.tables import Schedule


class Source:
    """Heat per volume and time. In a mapping by region the entries add, and the rest gets none."""

    def __init__(self, mesh: Mesh, source: Any) -> None:
        self._mesh = mesh
        self._steady = np.zeros(mesh.size)
        self._unsteady: list[tuple[str, Any, Any]] = []
        if isinstance(source, Mapping):
            for name, value in source.items():
                self._add(f"source in region {name!r}", value, mesh.regions[name].pieces)
        elif source is not None:
            self._add("source", source, slice(None))
        self.varies = bool(self._unsteady)

    def _add(self, name: str, value: Any, pieces: Any) -> None:
        if _depends_on_time(value):
            self._unsteady.append((name, value, pieces))
        else:
            self._steady += self._integral(piece_values(self._mesh, name, value)[pieces], pieces)

    def _integral(self, density: float | Floats, pieces: Any) -> Floats:
        cells, volumes = self._mesh.pieces.cells[pieces], self._mesh.pieces.volumes[pieces]
        return np.asarray(np.bincount(cells, density * volumes, self._mesh.size), float)

    def power(self, time: float) -> Floats:
        """The heat per time that each control volume gets."""
        power = self._steady
        for name, value, pieces in self._unsteady:
            centers = self._mesh.centers[self._mesh.pieces.cells[pieces]]
            power = power + self._integral(sample(name, value, time, centers), pieces)
        return power


def _depends_on_time(value: Any) -> bool:
    """A plain function is one of position, as initial fields are, unless it says otherwise."""
    if isinstance(value, SpaceTime | Schedule):
        return True
    return callable(value) and required_arguments(value) in (["t"], ["time"])
