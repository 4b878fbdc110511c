"""The materials of all pieces, packed into the arrays that the kernels read, and their memory.

A control volume has a *piece* in each of its materials, and a piece of a mixture has a *part* for
each of its substances. To the kernels of the convex solve, each part is a piece.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, summed
from fvhyst._kernels import kernel
from fvhyst._numerics import divide_or_zero
from fvhyst.hysteresis import Material
from fvhyst.parabolic.convex import enthalpy, tables
from fvhyst.parabolic.convex.graph import (
    DOWN,
    FALL,
    FREEZING,
    LIQUID,
    MELTING,
    OLD,
    RISE,
    SCALES,
    SLOPE,
    SOLID,
    UP,
    VALUE,
    VOLUME,
    Law,
    inverse,
    polynomial,
    remember,
)
from fvhyst.parabolic.convex.interior import stages
from fvhyst.parabolic.convex.system import System


class PhaseMemory(NamedTuple):
    """The liquid fraction of every part, and the temperatures at which it would change.

    Kernels that change phases work on a copy of `table`, which `Laws.memory` then wraps.
    """

    table: Floats  # `Law.pieces`. Where conduction needs them, the parts of the halo follow
    own: int  # the number of this rank's parts

    @property
    def fractions(self) -> Floats:
        """The liquid fraction of each own part."""
        return self.table[: self.own, OLD]

    def supercooled(self, parts: Ints) -> Bools:
        """Which of these parts are liquid, and freeze at no temperature until they nucleate."""
        return (self.table[parts, OLD] == 1) & np.isinf(self.table[parts, FALL])


def set_freezing_point(table: Floats, parts: Ints | Bools, temperature: float | None) -> None:
    """Let liquid parts begin to freeze at a temperature; with None they are supercooled."""
    table[parts, FALL] = -np.inf if temperature is None else temperature


class Laws:
    """The graphs `heat(T)` of all control volumes. The phase memory is an argument.

    Attributes
    ----------
    order, place
        The mesh's pieces in the sequence of the system's control volumes, and the inverse.
    first, cells
        The first piece of each control volume, and the control volume of each piece.
    kinds, all_kinds
        Each piece's number among `materials`; and the same with the pieces of the halo after them.
    substances, offsets
        The parts of all materials, and where each material's start.
    parts, first_parts, owners
        The first part of each piece and of each control volume, and the piece of each part.
    melts
        Whether each part can melt.
    """

    def __init__(self, materials: Sequence[Material], kinds: Ints, system: System) -> None:
        self.materials, mesh, self._comm = materials, system.mesh, system.comm
        self._mesh = mesh
        cells = system.place[mesh.pieces.cells]
        self.order = np.argsort(cells, kind="stable").astype(np.int32)
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(len(cells))
        self.first = np.searchsorted(cells[self.order], np.arange(mesh.size + 1)).astype(np.uint32)
        self.kinds = kinds[self.order].astype(np.uint32)
        self._halo_kinds = self._comm.halo_pieces(kinds.astype(float)).astype(np.uint32)
        self.all_kinds = np.r_[self.kinds, self._halo_kinds] if self._comm.halo else self.kinds

        self.substances = [part for material in materials for part in material._parts]
        self.offsets = np.cumsum([0, *(len(material._parts) for material in materials)])
        self.width = int(np.diff(self.offsets).max())
        self.parts, self.owners, self._substance = self.expand(self.kinds)
        self.first_parts = self.parts[self.first]
        self._plain = plain = [part.material for part in self.substances]
        self.melts = np.array([m.melting_curve is not None for m in plain])[self._substance]
        self._shares_memory = self._comm.size > 1 and any(m.variable_conductivity for m in plain)

        self.curved = not all(material.linear for material in plain)
        self.table_range = tables.TableRange(self._tabulate, self._comm)
        if not self.curved:
            self._tabulate(0.0, 0.0)

    @property
    def cells(self) -> Ints:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @property
    def volumes(self) -> Floats:
        """The volume of each part."""
        shares = np.array([part.share for part in self.substances])[self._substance]
        return self._mesh.pieces.volumes[self.order[self.owners]] * shares

    def latent_heats(self) -> Floats:
        """`V (H_liquid - H_solid)` of each part, in the middle of its transition."""
        per_volume = np.zeros(len(self._plain))
        for k, material in enumerate(self._plain):
            if material.melting_curve is not None:
                middle = np.mean(material._transition)
                per_volume[k] = material.liquid_enthalpy(middle) - material.solid_enthalpy(middle)
        return self.volumes * per_volume[self._substance]

    def expand(self, kinds: Ints) -> tuple[Ints, Ints, Ints]:
        """For pieces of these materials: `parts`, `owners`, and each part's substance."""
        counts = np.diff(self.offsets)[kinds]
        parts = np.r_[0, np.cumsum(counts)].astype(np.uint32)
        owners = np.repeat(np.arange(len(kinds), dtype=np.int32), counts)
        substance = self.offsets[kinds][owners] + np.arange(len(owners)) - parts[owners]
        return parts, owners, substance.astype(np.uint32)

    def law(self, table: Floats) -> Law:
        """The kernels' view of the materials, with the table of a `PhaseMemory`."""
        return Law(self.first_parts, self._substance, table, *self._tables)

    def memory(self, table: Floats) -> PhaseMemory:
        """The memory in a table that kernels have just written. All ranks must call this."""
        own = len(self.owners)
        if self._shares_memory:
            by_piece = self.by_piece(table[:own])
            columns = by_piece.reshape(len(by_piece), -1).T
            halo = np.column_stack([self._comm.halo_pieces(column) for column in columns])
            used = np.arange(self.width) < np.diff(self.offsets)[self._halo_kinds, None]
            table = np.vstack([table[:own], halo.reshape(-1, *by_piece.shape[1:])[used]])
        return PhaseMemory(table, own)

    def remember_mixed(
        self, table: Floats, parts: Ints, fractions: Floats, temperatures: Floats
    ) -> None:
        """Write into a copy of a memory's table that a flow has mixed some parts to these values.

        Mixing may leave a state outside its loop, where curve scaling would steepen a curve without
        bound. So the temperature is remembered as no further outside than the part was before.
        """
        _remember_mixed(self.law(table), parts, fractions, temperatures)

    def first_memory(
        self, temperature: Floats, phase: Floats, parts: Floats | None = None
    ) -> PhaseMemory:
        """The memory of given phases of the mesh's pieces, or of a table `by_piece` of `parts`.

        A liquid that can supercool is taken to do so.
        """
        if parts is None or parts.shape != (len(phase), self.width):
            parts = self._split(temperature, phase)
        scales = any(material.cycles == "scale" for material in self._plain)
        table = np.zeros((len(self.owners), (DOWN if scales else RISE) + 1))
        table[:, VOLUME] = self.volumes
        _remember_all(self.law(table), temperature, parts[self._slots()] * self.melts)
        supercools = np.array([m.nucleation is not None for m in self._plain])[self._substance]
        set_freezing_point(table, supercools & (table[:, OLD] == 1), None)
        return self.memory(table)

    def with_crystals(self, memory: PhaseMemory, nucleated: Floats) -> PhaseMemory:
        """The memory in which the mesh's pieces that are marked `nucleated` are not supercooled."""
        table = memory.table.copy()
        for kind, material in enumerate(self.materials):
            if material.nucleation is not None and material.freezing_curve is not None:
                parts = self.parts[:-1][(self.kinds == kind) & (nucleated[self.order] > 0)]
                freezing_point = material.freezing_curve.temperatures[-1]
                set_freezing_point(table, parts[memory.supercooled(parts)], freezing_point)
        return self.memory(table)

    def nucleated(self, memory: PhaseMemory) -> Bools:
        """Which of the mesh's pieces are not supercooled."""
        return ~memory.supercooled(self.parts[:-1])[self.place]

    def _split(self, temperature: Floats, phase: Floats) -> Floats:
        """The phases of the parts, `by_piece`, that stand for those of the mesh's pieces."""
        parts, kinds = np.zeros((len(phase), self.width)), self.kinds[self.place]
        parts[:, 0] = phase
        for kind, material in enumerate(self.materials):
            if (count := len(material._parts)) > 1:
                own = kinds == kind
                inside = temperature[self.cells[self.place[own]]]
                parts[own, :count] = material._split(inside, phase[own])
        return parts

    def piece_phase(self, memory: PhaseMemory) -> Floats:
        """For each of the mesh's pieces, the liquid share of what can melt."""
        if self.width == 1:
            return memory.fractions[self.place]
        volumes = memory.table[: memory.own, VOLUME] * self.melts
        liquid = summed(self.owners, volumes * memory.fractions, len(self.order))
        return divide_or_zero(liquid, summed(self.owners, volumes, len(self.order)))[self.place]

    def by_piece(self, values: Floats) -> Floats:
        """Values of the parts as a row for each of the mesh's pieces, filled up with zeros."""
        table = np.zeros((len(self.order), self.width, *values.shape[1:]))
        table[self._slots()] = values
        return table

    def _slots(self) -> tuple[Ints, Ints]:
        return self.order[self.owners], np.arange(len(self.owners)) - self.parts[self.owners]

    def heat_from_temperature(
        self, memory: PhaseMemory, temperature: Floats
    ) -> tuple[Floats, PhaseMemory]:
        """The heat and the memory of control volumes that are brought to a temperature."""
        self.extend_tables(temperature)
        table, heat = memory.table.copy(), np.empty(self._mesh.size)
        enthalpy.heat_from_temperature(0, len(heat), self.law(table), temperature, heat)
        return heat, self.memory(table)

    def temperature_from_heat(
        self, table: Floats, cells: Ints, guess: Floats, heat: Floats
    ) -> tuple[Floats, PhaseMemory]:
        """The temperature and the memory if some `cells` are brought to a heat.

        The other control volumes keep the `guess`, and their rows of the memory's `table`.
        """
        temperature = guess.copy()
        while True:
            new = table.copy()
            enthalpy.temperature_from_heat(cells, self.law(new), temperature, heat)
            if not self.extend_tables(temperature):
                break
        self._comm.exchange_halo(temperature)
        return temperature, self.memory(new)

    def capacities(self, memory: PhaseMemory, temperature: Floats) -> Floats:
        """The sensible heat capacity of each own control volume."""
        capacities = np.empty(self._mesh.size)
        enthalpy.capacities(self.law(memory.table), temperature, capacities)
        return capacities

    def branch(self, substance: int, liquid: bool, temperature: Floats) -> Floats:
        """The enthalpy per volume of a pure phase, and its derivative (2, n)."""
        starts, _, polynomials, _ = self._tables
        column, found = LIQUID if liquid else SOLID, np.empty((2, len(temperature)))
        _branch(polynomials, *starts[substance, column : column + 2], temperature, found)
        return found

    def extend_tables(self, temperature: Floats) -> bool:
        """Make curved branches hold at these temperatures. Returns whether they had to grow."""
        return self.curved and self.table_range.extend_tables(temperature)

    def _tabulate(self, low: float, high: float) -> None:
        """Make the last four arrays of a `Law`, valid between two temperatures."""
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
        corners = [[stages(m.melting_curve), stages(m.freezing_curve)] for m in self._plain]
        self._tables = (
            np.array(starts, np.int64),
            np.concatenate(knots),
            np.concatenate(rows),
            np.array(corners),
        )


@kernel
def _remember_all(law: Law, T: Floats, phase: Floats) -> None:
    for i in range(len(law.first) - 1):
        for p in range(law.first[i], law.first[i + 1]):
            remember(law, np.int64(p), phase[p], T[i])


@kernel
def _remember_mixed(law: Law, parts: Ints, phases: Floats, temperatures: Floats) -> None:
    for r, p in enumerate(parts):
        phase, T, starts = phases[r], temperatures[r], law.starts[law.materials[p]]
        if starts[SCALES] and 0.0 < phase < 1.0:
            melted = 1.0 - (1.0 - phase) / max(law.pieces[p, UP], 1.0)
            frozen = phase / max(law.pieces[p, DOWN], 1.0)
            melting, freezing, end = starts[MELTING], starts[FREEZING], starts[FREEZING + 1]
            hottest, _ = inverse(law.knots, melting, freezing, melted, np.bool_(True))
            coldest, _ = inverse(law.knots, freezing, end, frozen, np.bool_(False))
            T = min(max(T, coldest), hottest)
        remember(law, p, phase, T)


@kernel
def _branch(polynomials: Floats, first: int, end: int, T: Floats, found: Floats) -> None:
    if end == first + 1:
        value, slope = polynomials[first, VALUE], polynomials[first, SLOPE]
        for i in range(len(T)):
            found[0, i], found[1, i] = value + slope * T[i], slope
        return
    for i in range(len(T)):
        found[0, i], found[1, i] = polynomial(polynomials, first, end, T[i])
