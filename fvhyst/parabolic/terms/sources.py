"""Heat sources q, per volume and time. A piece of volume V gets the heat flow `V q`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.conditions import OfTemperature, SpaceTime
from fvhyst.means import piece_means
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.forcing import NOWHERE, Forcings
from fvhyst.parabolic.setup import SourceEntry
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.terms.base import Exchange, Linearization, PlainFaces, Stage, Term
from fvhyst.parabolic.terms.films import tangent


@dataclass(eq=False)
class Load(Linearization):
    """Given heat flows into some control volumes, which may repeat, and their sum."""

    cells: Ints
    power: Floats
    total: float

    def add_to(self, system: System) -> None:
        np.add.at(system.load, self.cells, self.power)

    def heat_flows(self, temperature: Floats, reaction: Floats) -> Sequence[float]:
        return [self.total]


class Source(Term):
    """`q(t, x)`, which is given in advance. Each piece gets its mean."""

    heat_flow_names = (None,)

    def __init__(self, space: Discretization, entry: SourceEntry, forcings: Forcings) -> None:
        mesh = space.mesh
        self._cells, self._volumes = space.cells_of(entry.pieces), mesh.pieces.volumes[entry.pieces]
        spatial = isinstance(entry.value, SpaceTime)
        centers = mesh.centers[mesh.pieces.cells[entry.pieces]] if spatial else NOWHERE
        region = entry.region if entry.is_by_region else None
        means = piece_means(entry.name, entry.value, mesh, region)
        self._density = forcings.add(entry.name, entry.value, centers, means=means)
        self.forcings = (self._density,)

    def linearize(self, stage: Stage, temperature: Floats, previous: Linearization | None) -> Load:
        power = stage.values[self._density] * self._volumes
        return Load(self._cells, power, float(power.sum()))

    def as_faces(self) -> PlainFaces:
        geometry = self._cells, self._cells, self._volumes, np.zeros(len(self._cells))
        return PlainFaces(*geometry, linear=[(0.0, 0.0, self._density)])


class SourceOfTemperature(Term):
    """`q(T)`. Where it falls, K gets its slope: `q(T') = q(T) + min(q'(T), 0) (T' - T)`."""

    nonlinear = True
    heat_flow_names = (None,)

    def __init__(self, space: Discretization, entry: SourceEntry, density: OfTemperature) -> None:
        self._label, self._density = entry.name, density
        self._cells = space.cells_of(entry.pieces)
        self._volumes = space.mesh.pieces.volumes[entry.pieces]

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> Exchange:
        inside = temperature[self._cells]
        density, slope = tangent(lambda T: self._density(T, self._label), inside)
        conductance = self._volumes * np.maximum(-slope, 0.0)
        inflow = self._volumes * density + conductance * inside
        return Exchange(self._cells, conductance, inflow, rising=bool((slope > 0).any()))


def source_for(space: Discretization, entry: SourceEntry, forcings: Forcings) -> Term:
    """The term of one entry of `source`."""
    if isinstance(entry.value, OfTemperature):
        return SourceOfTemperature(space, entry, entry.value)
    return Source(space, entry, forcings)
