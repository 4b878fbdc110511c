"""Supercooling, and the recalescence that ends it.

Crystals spread far faster than heat does. So a connected body of one material supercools only
while all of it is liquid, and once its coldest place nucleates, all of it returns to its freezing
curve at constant heat. Crystals then cling to any surface that is below the freezing point, so the
body can supercool again only once all of it, with its surface, has been as warm as that.

A body's margin is

    (T_coldest - T_nucleation) / (T_freezing - T_nucleation).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats
from fvhyst.parabolic.convex.laws import set_freezing_point
from fvhyst.parabolic.events.base import NEAR, Event
from fvhyst.parabolic.forcing import Forcings
from fvhyst.parabolic.space.bodies import Bodies
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.space.face_conductivity import face_temperatures
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall

_LEAST_SCALE = 1e-3  # of the freezing point, for the margin of a liquid that hardly supercools


class Scale(NamedTuple):
    """The nucleation temperature at one time, and its distance from the freezing point."""

    nucleation: float
    width: float

    def margins(self, coldest: Floats) -> Floats:
        """Those of bodies with these lowest temperatures."""
        return (coldest - self.nucleation) / self.width


class Nucleation(Event):
    """That of all bodies of one of the problem's materials. A contact separates bodies."""

    name, precision, divides = "nucleation", 1e-9, True

    def __init__(
        self, space: Discretization, walls: Sequence[Wall], kind: int, forcings: Forcings
    ) -> None:
        self._space, self._walls, laws, faces = space, walls, space.laws, space.faces
        material = laws.materials[kind]
        assert material.freezing_curve is not None
        self._nucleation = forcings.add("The nucleation", material.nucleation)
        self._freezing_point = float(material.freezing_curve.temperatures[-1])
        chosen = laws.kinds == kind
        self._bodies = Bodies(space, chosen, faces.contacts == 0)
        self._pieces = np.flatnonzero(chosen)
        self._cells, self._parts = laws.cells[self._pieces], laws.parts[self._pieces]
        # Where its surface lies between centres: each side of the faces to other materials.
        inside = laws.all_kinds[faces.pieces] == kind
        self._interfaces = [
            np.flatnonzero(inside[side] & ~inside[1 - side] & (faces.pieces[side] < len(chosen)))
            for side in (0, 1)
        ]

    def _coldest(self, state: StepState) -> Floats:
        """The lowest temperature in each body and on its surface."""
        space, body_of = self._space, self._bodies.of_piece
        coldest = np.full(self._bodies.count + 1, np.inf)
        np.minimum.at(coldest, body_of[self._pieces], state.temperature[self._cells])
        for wall in self._walls:
            np.minimum.at(coldest, body_of[wall.pieces], wall.surface(state))
        for side, rows in enumerate(self._interfaces):
            surface = face_temperatures(space, state.phase, state.temperature, side, rows)
            np.minimum.at(coldest, body_of[space.faces.pieces[side, rows]], surface)
        return np.array(space.comm.min(*coldest[:-1].tolist()))

    def _scale(self, state: StepState) -> Scale:
        with self._space.comm.collective_errors():
            given = float(self._nucleation.at(state.time, state.extra))
        freezing = self._freezing_point
        width = max(abs(freezing - given), _LEAST_SCALE * abs(freezing)) or 1.0
        return Scale(min(given, freezing), width)

    def _anywhere(self, marked: Bools) -> Bools:
        """Which bodies have a piece that is marked."""
        return self._bodies.containing(self._pieces[marked])

    def margin(self, state: StepState) -> float:
        waiting = self._anywhere(state.phase.supercooled(self._parts))
        if not waiting.any():
            return 1.0
        return float(self._scale(state).margins(self._coldest(state))[waiting].min())

    def apply(self, state: StepState) -> tuple[StepState, bool]:
        space, was_supercooled = self._space, state.phase.supercooled(self._parts)
        may_supercool = ~self._anywhere(state.phase.fractions[self._parts] < 1)
        if may_supercool.any():
            coldest, scale = self._coldest(state), self._scale(state)
            warm = coldest >= self._freezing_point - NEAR * scale.width
            warm &= bool(state.terms)  # before any step, the walls' temperatures are unknown
            may_supercool &= warm | ~self._anywhere(~was_supercooled)
            may_supercool &= scale.margins(coldest) > NEAR
        supercooled = may_supercool[self._bodies.of_piece[self._pieces]]
        if not space.comm.any((supercooled != was_supercooled).any()):
            return state, False

        table, released = state.phase.table.copy(), was_supercooled & ~supercooled
        set_freezing_point(table, self._parts[supercooled], None)
        if not space.comm.any(released.any()):
            return state._replace(phase=space.laws.memory(table)), False
        set_freezing_point(table, self._parts[released], self._freezing_point)
        cells = np.unique(self._cells[released])
        temperature, phase = space.laws.temperature_from_heat(
            table, cells[cells < space.unknowns], state.temperature, state.heat
        )
        return state._replace(temperature=temperature, phase=phase), True
