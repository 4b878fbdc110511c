"""Dirichlet conditions on boundaries that pass through the centres of control volumes.

Such a control volume is no unknown. The heat flow through the boundary is its reaction: what it
must draw to balance its own equation, `(heat - old_heat) / dt - (load - K T)`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fvhyst._checks import Floats, Ints, summed
from fvhyst._numerics import area_weights
from fvhyst.conditions import Dirichlet
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.forcing import Forcings
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.base import Linearization, Stage, Term


@dataclass(eq=False)
class Reactions(Linearization):
    """How the reactions of the fixed control volumes count to the boundaries, face by face."""

    cells: Ints
    shares: Floats  # of each face in its control volume
    boundaries: Ints  # the number of each face's
    count: int

    def heat_flows(self, temperature: Floats, reaction: Floats) -> Sequence[float]:
        return summed(self.boundaries, self.shares * reaction[self.cells], self.count).tolist()


class FixedNodes(Term):
    """All such boundaries in one term, since they may share nodes."""

    constant = True  # the values enter through `impose`

    def __init__(
        self, space: Discretization, conditions: Mapping[Name, Dirichlet], forcings: Forcings
    ) -> None:
        faces = [space.mesh.boundaries[name] for name in conditions]
        cells = space.system.place[np.concatenate([part.cells for part in faces])]
        self._sizes = [len(part.cells) for part in faces]
        weights = area_weights(cells, np.concatenate([part.areas for part in faces]))
        shares = weights / np.bincount(cells, weights)[cells]
        boundaries = np.repeat(np.arange(len(faces)), self._sizes)
        self._faces = Reactions(cells, shares, boundaries, len(faces))
        self._mean_weights = np.concatenate([space.surface_weights(part.areas) for part in faces])
        self._keys = [f"surface_temperature[{name}]" for name in conditions]
        self.heat_flow_names = tuple(f"heat_flow[{name}]" for name in conditions)
        self.forcings = tuple(
            forcings.add_dirichlet(name, condition.value, part.centers)
            for (name, condition), part in zip(conditions.items(), faces, strict=True)
        )

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> Reactions:
        return self._faces

    def impose(self, stage: Stage, temperature: Floats) -> None:
        """A node on several boundaries gets their mean by area, which is exact if they agree."""
        by_boundary = zip(self._sizes, self.forcings, strict=True)
        values = np.concatenate([np.full(size, stage.values[value]) for size, value in by_boundary])
        cells = self._faces.cells
        temperature[cells] = values
        np.add.at(temperature, cells, self._faces.shares * (values - temperature[cells]))

    def histories(self, state: StepState, means: Sequence[float]) -> Mapping[str, float]:
        faces = self._faces
        weighted = self._mean_weights * state.temperature[faces.cells]
        values = summed(faces.boundaries, weighted, faces.count)
        return dict(zip(self._keys, values.tolist(), strict=True))
