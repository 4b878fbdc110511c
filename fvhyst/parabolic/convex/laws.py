"""The materials of all pieces, packed into the arrays that the kernels read."""

from collections.abc import Sequence

import numpy as np

from fvhyst._checks import Floats, Ints, summed
from fvhyst._kernels import kernel
from fvhyst.hysteresis import Material
from fvhyst.parabolic.convex import tables
from fvhyst.parabolic.convex.graph import DOWN, FALL, OLD, RISE, VOLUME, Law, remember
from fvhyst.parabolic.convex.interior import stages
from fvhyst.parabolic.convex.system import System


class Laws:
    """The graphs of all control volumes, with their phase memory.

    A control volume has a piece in each of its materials, and a piece of a mixture has a part for
    each of its substances. To the kernels of the convex solve, each part is a piece.

    Attributes
    ----------
    order, place
        The mesh's pieces in the sequence of the system's control volumes, and the inverse.
    first, kinds
        The first piece of each control volume, and each piece's number among `materials`.
    substances, offsets
        The parts of all materials, and where each material's start.
    parts, owners
        The first part of each piece, and the piece of each part.
    pieces, melts
        For each part: its row of `Law.pieces`, and whether it can melt.
    """

    def __init__(self, materials: Sequence[Material], kinds: Ints, system: System) -> None:
        self.materials, mesh = materials, system.mesh
        cells = system.place[mesh.pieces.cells]
        self.order = np.argsort(cells, kind="stable").astype(np.int32)
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(len(cells))
        self.first = np.searchsorted(cells[self.order], np.arange(mesh.size + 1)).astype(np.uint32)
        self.kinds = kinds[self.order].astype(np.uint32)
        self.substances = [part for material in materials for part in material._parts]
        self.offsets = np.cumsum([0, *(len(material._parts) for material in materials)])
        self.width = int(np.diff(self.offsets).max())
        self.parts, self.owners, self._which = self.expand(self.kinds)
        self._plain = is_linear = [part.material for part in self.substances]
        scales = any(material.cycles == "scale" for material in is_linear)
        self.pieces = np.zeros((len(self.owners), (DOWN if scales else RISE) + 1))
        shares = np.array([part.share for part in self.substances])[self._which]
        self.pieces[:, VOLUME] = mesh.pieces.volumes[self.order[self.owners]] * shares
        self.melts = np.array([m.melting_curve is not None for m in is_linear])[self._which]
        self.curved = not all(material.linear for material in is_linear)
        self.reach = tables.TableRange(self._pack, system.comm)
        if not self.curved:
            self._pack(0.0, 0.0)

    def expand(self, kinds: Ints) -> tuple[Ints, Ints, Ints]:
        """For pieces of these materials: `parts`, `owners`, and each part's substance."""
        counts = np.diff(self.offsets)[kinds]
        parts = np.r_[0, np.cumsum(counts)].astype(np.uint32)
        owners = np.repeat(np.arange(len(kinds), dtype=np.int32), counts)
        which = self.offsets[kinds][owners] + np.arange(len(owners)) - parts[owners]
        return parts, owners, which.astype(np.uint32)

    @property
    def phase(self) -> Floats:
        """The phase of each part."""
        return self.pieces[:, OLD]

    def piece_phase(self) -> Floats:
        """For each of the mesh's pieces, the liquid share of what can melt."""
        if self.width == 1:
            return self.pieces[self.place, OLD]
        volumes = self.pieces[:, VOLUME] * self.melts
        liquid, whole = (
            summed(self.owners, v, len(self.order)) for v in (volumes * self.phase, volumes)
        )
        return (liquid / np.where(whole > 0, whole, 1.0))[self.place]

    def by_piece(self, values: Floats) -> Floats:
        """Values of the parts as a row for each of the mesh's pieces, filled up with zeros."""
        table = np.zeros((len(self.order), self.width, *values.shape[1:]))
        table[self._slots()] = values
        return table

    def _slots(self) -> tuple[Ints, Ints]:
        return self.order[self.owners], np.arange(len(self.owners)) - self.parts[self.owners]

    def remember(self, temperature: Floats, phase: Floats, parts: Floats | None = None) -> None:
        """Set the memory from the phases of the mesh's pieces, or from a table `by_piece`.

        A liquid that can supercool is taken to do so.
        """
        if parts is None or parts.shape != (len(phase), self.width):
            inside = np.repeat(temperature[: len(self.first) - 1], np.diff(self.first))[self.place]
            parts, kinds = np.zeros((len(phase), self.width)), self.kinds[self.place]
            parts[:, 0] = phase
            for k, material in enumerate(self.materials):
                if (count := len(material._parts)) > 1:
                    parts[kinds == k, :count] = material._split(
                        inside[kinds == k], phase[kinds == k]
                    )
        _remember_all(self.law, temperature, parts[self._slots()] * self.melts)
        supercools = np.array([m.nucleation is not None for m in self._plain])[self._which]
        self.pieces[supercools & (self.phase == 1), FALL] = -np.inf

    def extend_tables(self, temperature: Floats) -> bool:
        """Make curved branches hold at these temperatures. Returns whether they had to grow."""
        return self.curved and self.reach.extend_tables(temperature)

    def _pack(self, low: float, high: float) -> None:
        knots: list[Floats] = [np.empty((0, 2))]
        rows: list[Floats] = []
        starts = []
        for material in self._plain:
            marks = [sum(map(len, knots))]
            for curve in (material.melting_curve, material.freezing_curve):
                if curve is not None:
                    knots.append(np.column_stack([curve.temperatures, curve.fractions]))
                marks.append(sum(map(len, knots)))
            marks.append(sum(map(len, rows)))
            for branch in material.branches(low, high):
                rows.append(tables.line(branch, 0.0) if material.linear else tables.rows(branch))
                marks.append(sum(map(len, rows)))
            starts.append([*marks, material.cycles == "scale"])
        arrays = np.array(starts, np.int64), np.concatenate(knots), np.concatenate(rows)
        corners = [[stages(m.melting_curve), stages(m.freezing_curve)] for m in self._plain]
        self.law = Law(self.parts[self.first], self._which, self.pieces, *arrays, np.array(corners))


@kernel
def _remember_all(law: Law, T: Floats, phase: Floats) -> None:
    for i in range(len(law.first) - 1):
        for p in range(law.first[i], law.first[i + 1]):
            remember(law, np.int64(p), phase[p], T[i])
