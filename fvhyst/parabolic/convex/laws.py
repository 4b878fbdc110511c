"""The materials of all pieces, packed into the arrays that the kernels read."""

from collections.abc import Sequence

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.hysteresis import Material
from fvhyst.parabolic.convex import reach
from fvhyst.parabolic.convex.graph import OLD, VOLUME, Law, remember
from fvhyst.parabolic.convex.interior import stages
from fvhyst.parabolic.convex.system import System


class Laws:
    """The graphs of all control volumes, with the phase memory of their pieces.

    `order` lists the mesh's pieces in the sequence of the system's control volumes, and
    `place` is its inverse.
    """

    def __init__(self, materials: Sequence[Material], kinds: Ints, system: System) -> None:
        self.materials = materials
        mesh = system.mesh
        cells = system.place[mesh.pieces.cells]
        self.order = np.argsort(cells, kind="stable").astype(np.int32)
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(len(cells))
        self.first = np.searchsorted(cells[self.order], np.arange(mesh.size + 1)).astype(np.uint32)
        self.kinds = kinds[self.order].astype(np.uint32)
        self.pieces = np.zeros((len(kinds), 4))
        self.pieces[:, VOLUME] = mesh.pieces.volumes[self.order]
        self.melts = np.array([m.melting_curve is not None for m in materials])[self.kinds]
        self.curved = not all(material.linear for material in materials)
        self._reach = reach.Reach(self._pack, system.team)
        if not self.curved:
            self._pack(0.0, 0.0)

    @property
    def phase(self) -> Floats:
        """The phase of each piece, in this order."""
        return self.pieces[:, OLD]

    def piece_phase(self) -> Floats:
        """The phase of each of the mesh's pieces at the start of the step."""
        return self.pieces[self.place, OLD]

    def remember(self, phase: Floats) -> None:
        """Set the phase of each of the mesh's pieces."""
        _remember_all(self.law, phase[self.order])

    def cover(self, temperature: Floats) -> bool:
        """Make curved branches hold at these temperatures. Returns whether they had to grow."""
        return self.curved and self._reach.cover(temperature)

    def _pack(self, low: float, high: float) -> None:
        knots: list[Floats] = [np.empty((0, 2))]
        rows: list[Floats] = []
        index = []
        for material in self.materials:
            marks = [sum(map(len, knots))]
            for curve in (material.melting_curve, material.freezing_curve):
                if curve is not None:
                    knots.append(np.column_stack([curve.temperatures, curve.fractions]))
                marks.append(sum(map(len, knots)))
            marks.append(sum(map(len, rows)))
            for branch in material.branches(low, high):
                rows.append(reach.line(branch, 0.0) if material.linear else reach.rows(branch))
                marks.append(sum(map(len, rows)))
            index.append(marks)
        tables = np.array(index, np.int64), np.concatenate(knots), np.concatenate(rows)
        corners = [[stages(m.melting_curve), stages(m.freezing_curve)] for m in self.materials]
        self.law = Law(self.first, self.kinds, self.pieces, *tables, np.array(corners))


@kernel
def _remember_all(law: Law, phase: Floats) -> None:
    for p in range(len(phase)):
        remember(law, p, phase[p])
