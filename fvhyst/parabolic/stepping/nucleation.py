"""Supercooling, and the recalescence that ends it.

Crystals spread far faster than heat does. So a connected body of one material supercools only
while all of it is liquid, and once its coldest place nucleates, all of it returns to its freezing
curve at constant heat. A supercooled piece is one that no temperature makes FALL.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fvhyst._checks import Bools, Floats, Ints, summed
from fvhyst.conditions import sample
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.convex.graph import FALL, OLD
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.stepping.events import NEAR
from fvhyst.parabolic.stepping.schemes import Point


class Nucleation:
    """The `Event` of all bodies of one of the problem's materials."""

    name, precision, divides = "nucleation", 1e-9, True

    def __init__(self, coupled: Coupled, kind: int) -> None:
        self._coupled, self._comm, laws = coupled, coupled.system.comm, coupled.laws
        material, joints = laws.materials[kind], coupled.conduction.joints
        assert material.freezing_curve is not None
        self._value = material.nucleation
        self._top = material.freezing_curve.temperatures[-1]
        own = laws.kinds == kind
        cells = np.repeat(np.arange(len(laws.first) - 1), np.diff(laws.first))
        self._of_piece, self._count = _bodies(coupled, own, cells)
        self._pieces = pieces = np.flatnonzero(own)
        self._cells, self._rows = cells[pieces], laws.parts[pieces]
        # Where its surface lies between centres: each side of the joints to other materials.
        inside = np.r_[own, self._comm.halo_pieces(own[laws.place].astype(float)) > 0][
            joints.pieces
        ]
        self._borders = [
            np.flatnonzero(inside[k] & ~inside[1 - k] & (joints.pieces[k] < len(own)))
            for k in (0, 1)
        ]

    def _coldest(self, temperature: Floats) -> Floats:
        """The lowest temperature in each body and on its surface."""
        conduction, coldest = self._coupled.conduction, np.full(self._count + 1, np.inf)
        joints = conduction.joints
        np.minimum.at(coldest, self._of_piece[self._pieces], temperature[self._cells])
        for wall in self._coupled.walls:
            np.minimum.at(coldest, self._of_piece[wall.pieces], wall.surface(temperature))
        conduction.recall()
        for k, rows in enumerate(self._borders):
            near, far = temperature[joints.cells[k, rows]], temperature[joints.cells[1 - k, rows]]
            halves = conduction.resistances(temperature, rows)
            surface = near + (far - near) * halves[k] / (halves.sum(axis=0) + joints.contacts[rows])
            np.minimum.at(coldest, self._of_piece[joints.pieces[k, rows]], surface)
        return -np.array(self._comm.max(*(-coldest[:-1]).tolist()))

    def _anywhere(self, marked: Bools) -> Bools:
        return (
            self._comm.sum_array(
                summed(self._of_piece[self._pieces], marked.astype(float), self._count)
            )
            > 0
        )

    def _margins(self, time: float, temperature: Floats) -> Floats:
        with self._comm.collective_errors():
            given = sample("nucleation", self._value, time, np.empty((0, 0)))
        scale = max(abs(self._top - given), 1e-3 * abs(self._top)) or 1.0
        return (self._coldest(temperature) - min(given, self._top)) / scale

    def _supercooled(self) -> Bools:
        rows = self._coupled.laws.pieces[self._rows]
        return (rows[:, OLD] == 1) & np.isinf(rows[:, FALL])

    def margin(self, time: float, temperature: Floats) -> float:
        waiting = self._anywhere(self._supercooled())
        return self._margins(time, temperature)[waiting].min() if waiting.any() else 1.0

    def act(self, point: Point, due: bool) -> bool:
        laws, system = self._coupled.laws, self._coupled.system
        liquid = ~self._anywhere(laws.phase[self._rows] < 1)
        if liquid.any():
            liquid &= self._margins(*point[:2]) > NEAR
        waits = liquid[self._of_piece[self._pieces]]
        released = self._supercooled() & ~waits
        laws.pieces[self._rows[waits], FALL] = -np.inf
        if not self._comm.any(released.sum()):
            return False
        laws.pieces[self._rows[released], FALL] = self._top
        cells = np.unique(self._cells[released])
        enthalpy.temperature_from_heat(
            cells[cells < system.unknowns], laws.law, point.temperature, point.heat
        )
        self._comm.exchange_halo(point.temperature)
        return True


def _bodies(coupled: Coupled, own: Bools, cells: Ints) -> tuple[Ints, int]:
    """The body of each piece, numbered over all ranks, and their count, which other pieces get."""
    laws, comm, joints = coupled.laws, coupled.system.comm, coupled.conduction.joints
    count, seam = len(own), joints.pieces[1] >= len(own)
    # Pieces join through the control volumes that they share, which come after them in the graph.
    inner = joints.pieces[:, ~seam & (joints.contacts == 0)]
    inner = np.hstack([inner[:, own[inner].all(axis=0)], [np.flatnonzero(own), count + cells[own]]])
    size = count + len(laws.first)
    graph = sparse.csr_array((np.ones(inner.shape[1], bool), tuple(inner)), shape=(size, size))
    labels = connected_components(graph, directed=False)[1][:count]
    labels = np.where(own, labels * comm.size + comm.rank, -1).astype(float)
    # Then the ranks' bodies join across the seams.
    pairs = np.array([labels[joints.pieces[0, seam]], comm.halo_pieces(labels[laws.place])])
    pairs = np.unique(pairs[:, (pairs >= 0).all(axis=0) & (joints.contacts[seam] == 0)], axis=1)
    every = np.unique(comm.concatenate(np.unique(labels[own])))
    ends = tuple(np.searchsorted(every, comm.concatenate(side)) for side in pairs)
    graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=(len(every) + 1,) * 2)
    bodies = connected_components(graph, directed=False)[1]
    return bodies[np.where(own, np.searchsorted(every, labels), -1)], int(bodies[-1])
