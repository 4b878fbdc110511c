"""Boundaries through which heat flows, behind half a control volume or at its centre.

The surface temperature T_s makes the flux through the half cell equal that from outside:

    k_mean(T, T_s) (T_s - T) / d = sum over the conditions of q(T_s).

`assembly.robin_terms` eliminates T_s, which leaves a heat flow that is linear in T.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fvhyst._checks import Floats, summed
from fvhyst.assembly import FaceTerms, dirichlet_terms
from fvhyst.conditions import Dirichlet
from fvhyst.mesh.overlap import union_of
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.forcing import Forcings
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.base import (
    Exchange,
    JacobianAction,
    Linearization,
    PlainFaces,
    Stage,
    Term,
)
from fvhyst.parabolic.terms.conduction import CONDUCTION_RTOL_FACTOR


@dataclass(eq=False, kw_only=True)
class WallExchange(Exchange):
    """The linearisation of a wall, whose surface temperature is `share T + offset`."""

    share: Floats
    offset: Floats
    time: float
    extra: Mapping[str, Floats]  # with the time, what the conditions' values were taken from

    def surface(self, temperature: Floats) -> Floats:
        """The temperature of each face."""
        return self.share * temperature[self.cells] + self.offset


class Wall(Term):
    """The faces of one boundary, or of several that overlap."""

    def __init__(self, space: Discretization, names: Sequence[Name]) -> None:
        self._space, (faces, self._rows) = space, union_of(space.mesh, names)
        self.faces, self.cells = faces, space.system.place[faces.cells]
        self.pieces = space.laws.place[faces.pieces]
        self._weights = {
            name: space.surface_weights(faces.areas[rows]) for name, rows in self._rows.items()
        }
        self._has_half_cells = space.comm.any(faces.distances.sum())
        self._k_varies = space.conductivity.varies and self._has_half_cells
        self._k = np.ones(len(self.cells))  # any value serves where the distance is zero
        if not space.conductivity.varies:
            self._k = space.conductivity.constant(self.pieces)
        self.nonlinear, self.rtol_factor = self._k_varies, CONDUCTION_RTOL_FACTOR
        self.heat_flow_names = tuple(f"heat_flow[{name}]" for name in names)
        zeros = np.zeros(len(self.cells))
        self._insulated = self.exchange(FaceTerms(zeros, zeros, zeros + 1, zeros), 0.0, {})

    def exchange(self, terms: FaceTerms, time: float, extra: Mapping[str, Floats]) -> WallExchange:
        """The linearisation that has these terms."""
        conductance, inflow, share, offset = terms
        return WallExchange(
            self.cells, conductance, inflow, share=share, offset=offset, time=time, extra=extra
        )

    def last_exchange(self, state: StepState) -> WallExchange:
        """That of the step which led to a state. Before any step, no condition has acted."""
        exchange = state.terms.get(self, self._insulated)
        assert isinstance(exchange, WallExchange)
        return exchange

    def surface(self, state: StepState) -> Floats:
        """The temperature of each face."""
        return self.last_exchange(state).surface(state.temperature)

    def jacobian_action(
        self, stage: Stage, used: Linearization, temperature: Floats
    ) -> JacobianAction | None:
        """With `Q = A (integral of k from T to T_s) / d` and the films' tangents,

            -dQ/dT = conductance k(T) / (share k(T_s) + (1 - share) k_mean),

        of which K has the conductance.
        """
        assert isinstance(used, WallExchange)
        if not self._k_varies:
            return None
        conductivity, phase = self._space.conductivity, stage.conducting
        inside, surface = temperature[self.cells], used.surface(temperature)
        k_mean = conductivity.mean(phase, self.pieces, inside, surface)
        k_inside = conductivity.at(phase, self.pieces, inside)
        k_surface = conductivity.at(phase, self.pieces, surface)
        k_blend = used.share * k_surface + (1 - used.share) * k_mean
        missing = used.conductance * (1 - k_inside / k_blend)
        return lambda change: summed(self.cells, missing * change[self.cells], len(change))

    def histories(self, state: StepState, means: Sequence[float]) -> Mapping[str, float]:
        return {key: float(mean) for key, mean in self.mean_surfaces(self.surface(state)).items()}

    def mean_surfaces(self, surface: Floats) -> dict[str, Floats]:
        """The history of each boundary's mean, from face temperatures along the last axis."""
        return {
            f"surface_temperature[{name}]": surface[..., rows] @ self._weights[name]
            for name, rows in self._rows.items()
        }


class DirichletWall(Wall):
    """A given temperature at some distance from the centres."""

    def __init__(
        self, space: Discretization, name: Name, condition: Dirichlet, forcings: Forcings
    ) -> None:
        super().__init__(space, [name])
        self.value = forcings.add_dirichlet(name, condition.value, self.faces.centers)
        self.forcings = (self.value,)

    def outer_temperatures(self, stage: Stage, previous: Linearization | None) -> Floats:
        return np.full(len(self.cells), stage.values[self.value])

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> WallExchange:
        surface, k = self.outer_temperatures(stage, previous), self._k
        if self._k_varies:
            inside = temperature[self.cells]
            k = self._space.conductivity.mean(stage.conducting, self.pieces, inside, surface)
        terms = dirichlet_terms(self.faces.areas, self.faces.distances, k, surface)
        return self.exchange(terms, stage.time, stage.start.extra)

    def as_faces(self) -> PlainFaces:
        faces = self.faces
        return PlainFaces(self.cells, self.pieces, faces.areas, faces.distances, held=self.value)
