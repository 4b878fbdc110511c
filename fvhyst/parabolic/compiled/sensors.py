"""The probes and the thermostats of a chain. The thermostats' sensors are its first points."""

from dataclasses import dataclass
from typing import NamedTuple

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import portable_class
from fvhyst.parabolic.compiled.sampling import Sampler
from fvhyst.parabolic.compiled.stages import ChainLaws, ChainState, face_terms
from fvhyst.parabolic.events.thermostats import relay_margin
from fvhyst.parabolic.integrators.arrays import Arena
from fvhyst.parabolic.output import stencils
from fvhyst.parabolic.output.stencils import CellWeights, FaceStencil
from fvhyst.parabolic.space.discretization import FaceTable
from fvhyst.parabolic.space.face_conductivity import face_temperature
from fvhyst.parabolic.space.kirchhoff import constant_or_mean
from fvhyst.parabolic.state import NeedsPython

ON_BELOW, OFF_ABOVE, IS_ON = range(3)  # the columns of the relays' table


class PackedProbes(NamedTuple):
    """The weights of `Probes`, and which faces they mean."""

    size: int
    centres: CellWeights
    at_kink: Ints  # the points that `faces` reads
    faces: FaceStencil
    sides: Ints  # (entries, 2): the row and the side of each interior face
    walls: Ints  # the outer face of each other entry
    wall_terms: Floats  # room (2, entries)
    sums: Floats  # room (2, points at kinks)
    constants: Floats  # the conductivity of every piece; NaN if they vary


@portable_class
@dataclass
class ChainProbes:
    """Stands in for the `Probes`."""

    packed: PackedProbes
    faces: FaceTable
    laws: ChainLaws
    arrays: Arena

    def read(self, state: ChainState) -> Floats:
        count, centres, at_kink, stencil, sides, walls, wall_terms, sums, _ = self.packed
        T, readings, faces = state.temperature, self.arrays.empty(count), self.faces
        stencils.interpolate(centres, T, readings)
        at_faces, k = self.arrays.empty(len(sides)), self.arrays.empty(len(stencil.cells))
        for entry in range(len(sides)):
            row, side = sides[entry, 0], sides[entry, 1]
            near, far = T[faces.cells[side, row]], T[faces.cells[1 - side, row]]
            near_half = self._half_resistance(state, row, side)
            far_half = self._half_resistance(state, row, 1 - side)
            at_faces[entry] = face_temperature(near, far, near_half, far_half, faces.contacts[row])
        terms = face_terms(state.terms)
        for entry, face in enumerate(walls):
            wall_terms[0, entry], wall_terms[1, entry] = terms.share[face], terms.offset[face]
        for pair, cell in enumerate(stencil.cells):
            k[pair] = self._conductivity(state, cell, T[cell], T[cell])
        stencils.read_at_faces(stencil, T, at_faces, wall_terms, k, sums)
        for number, point in enumerate(at_kink):
            readings[point] = sums[0, number] / sums[1, number]
        return readings

    def _conductivity(self, state: ChainState, piece: int, a: float, b: float) -> float:
        paths, memory = self.laws.tables.paths, self.laws.conducting(state.phase.table)
        return constant_or_mean(self.packed.constants[piece], paths, memory, piece, a, b)

    def _half_resistance(self, state: ChainState, row: int, side: int) -> float:
        faces, T = self.faces, state.temperature
        first, second = T[faces.cells[0, row]], T[faces.cells[1, row]]
        k = self._conductivity(state, faces.pieces[side, row], first, second)
        return faces.distances[side, row] / k


@portable_class
@dataclass
class ChainThermostats:
    """Stands in for the `Watched` events."""

    relays: Ints  # the places of each one's band in the array of values, and whether it is on
    precisions: Floats
    lasting: Floats
    probes: ChainProbes
    sampler: Sampler

    def _band(self, number: int, time: float) -> tuple[float, float]:
        values = self.sampler.at(time)
        low, high = values[self.relays[number, ON_BELOW]], values[self.relays[number, OFF_ABOVE]]
        if low >= high:
            raise NeedsPython
        return low, high

    def margins(self, state: ChainState) -> Floats:
        margins = self.probes.arrays.empty(len(self.relays))
        readings = self.probes.read(state) if len(margins) else margins
        for number in range(len(margins)):
            low, high = self._band(number, state.time)
            is_on = self.relays[number, IS_ON] != 0
            margins[number] = relay_margin(is_on, readings[number], low, high)
        return margins

    def share_of_band(self, state: ChainState, errors: Floats) -> float:
        largest, at_points = 0.0, self.probes.arrays.empty(self.probes.packed.size)
        stencils.interpolate(self.probes.packed.centres, errors, at_points)
        for number in range(len(self.relays)):
            low, high = self._band(number, state.time)
            largest = max(largest, at_points[number] / (high - low))
        return largest

    def refuse_chatter(self, number: int, time: float) -> None:
        raise NeedsPython
