"""The materials of all pieces, packed into the arrays that the kernels read."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PPoly

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.hysteresis import Material
from fvhyst.parabolic.convex.graph import OLD, VOLUME, Law, remember
from fvhyst.parabolic.convex.interior import stages
from fvhyst.parabolic.convex.system import System


class Laws:
    """The graphs of all control volumes, with the phase memory of their pieces.

    `order` lists the mesh's pieces in the sequence of the system's control volumes.
    """

    def __init__(self, materials: Sequence[Material], kinds: Ints, system: System) -> None:
        self.materials, self._team = materials, system.team
        mesh = system.mesh
        cells = system.place[mesh.pieces.cells]
        self.order = np.argsort(cells, kind="stable").astype(np.int32)
        self.first = np.searchsorted(cells[self.order], np.arange(mesh.size + 1)).astype(np.uint32)
        self.kinds = kinds[self.order].astype(np.uint32)
        self.pieces = np.zeros((len(kinds), 4))
        self.pieces[:, VOLUME] = mesh.pieces.volumes[self.order]
        self.curved = not all(material.linear for material in materials)
        self._range = (np.inf, -np.inf)
        if not self.curved:
            self._pack()

    def piece_phase(self) -> Floats:
        """The phase of each of the mesh's pieces at the start of the step."""
        phase = np.empty(len(self.order))
        phase[self.order] = self.pieces[:, OLD]
        return phase

    def remember(self, phase: Floats) -> None:
        """Set the phase of each of the mesh's pieces."""
        _remember_all(self.law, phase[self.order])

    def cover(self, temperature: Floats) -> bool:
        """Make curved branches hold at these temperatures. Returns whether they had to grow."""
        if not self.curved:
            return False
        high, low = self._team.max(temperature.max(), -temperature.min())
        low = -low
        if self._range[0] <= low and high <= self._range[1]:
            return False
        low, high = min(low, self._range[0]), max(high, self._range[1])
        margin = 0.05 * (high - low) + 1e-9 * max(abs(low), abs(high))
        self._range = (low - margin, high + margin)
        with self._team.together():
            self._pack()
        return True

    def _pack(self) -> None:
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
            for branch in material.branches(*(() if material.linear else self._range)):
                rows.append(_line(branch, 0.0) if material.linear else _polynomials(branch))
                marks.append(sum(map(len, rows)))
            index.append(marks)
        tables = np.array(index, np.int64), np.concatenate(knots), np.concatenate(rows)
        corners = [[stages(m.melting_curve), stages(m.freezing_curve)] for m in self.materials]
        self.law = Law(self.first, self.kinds, self.pieces, *tables, np.array(corners))


def _line(branch: PPoly, origin: float) -> Floats:
    return np.array([[origin, branch(origin), branch(origin, 1), 0, 0, 0, 0, 0, 0]], float)


def _polynomials(branch: PPoly) -> Floats:
    rows = np.zeros((len(branch.x) - 1, 9))
    rows[:, 0] = branch.x[:-1]
    rows[:, 1 : len(branch.c) + 1] = branch.c[::-1].T
    return np.concatenate([_line(branch, branch.x[0]), rows, _line(branch, branch.x[-1])])


@kernel
def _remember_all(law: Law, phase: Floats) -> None:
    for p in range(len(phase)):
        remember(law, p, phase[p])
