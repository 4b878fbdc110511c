"""The linear part of a step: conduction, boundary conditions and sources, in the solver's order."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fvhyst import assembly
from fvhyst._checks import Bools, Floats, Ints
from fvhyst.conditions import Condition, varies
from fvhyst.linear.base import diagonal_slots, rows_of
from fvhyst.mesh import Mesh
from fvhyst.parabolic.kernels import Equation
from fvhyst.parabolic.sources import Source
from fvhyst.parabolic.team import Team


class Conduction:
    """The matrix K and the load in `d heat / dt = load - K T`.

    Control volumes are numbered anew: first the unknowns, with neighbours close together, then
    those whose temperature a Dirichlet condition fixes. `order` lists the mesh's numbers in that
    sequence, and `place` is its inverse. The team's halo comes last, and only its columns count.
    """

    def __init__(
        self, mesh: Mesh, boundary: Mapping[Any, Condition], source: Source, team: Team
    ) -> None:
        self._mesh, self._boundary, self._source, self._team = mesh, boundary, source, team
        self._fixing = [assembly.fixes_values(mesh, *item) for item in boundary.items()]
        groups = [mesh.boundaries[name] for name in boundary]
        fixed = np.zeros(mesh.size, bool)
        for group, fixes in zip(groups, self._fixing, strict=True):
            fixed[group.cells] |= fixes
        self.unknowns = mesh.size - int(fixed.sum())
        self._open = mesh.faces.areas != 0
        self.order = _numbering(mesh, self._open, fixed)
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(mesh.size)
        team.connect(self.place, self.unknowns)
        self._build_pattern()
        self.leak, self.load = np.zeros((2, mesh.size))

        # All faces that carry a condition, one boundary after the other.
        sizes = [len(group.cells) for group in groups]
        self._spans = [slice(end - n, end) for n, end in zip(sizes, np.cumsum(sizes), strict=True)]
        self._group = np.repeat(np.arange(len(groups)), sizes)
        self._cells = self.place[np.concatenate([np.empty(0, int), *(g.cells for g in groups)])]
        self._touched, self._which = np.unique(self._cells, return_inverse=True)
        self._conductance, self._inflow, self._value = np.zeros((3, len(self._cells)))
        self._fixes = np.flatnonzero(np.repeat(self._fixing, sizes))
        areas = np.concatenate([np.empty(0), *(g.areas for g in groups)])[self._fixes]
        self._share = _shares(self._cells[self._fixes], areas)
        self._varying = [any(map(varies, vars(c).values())) for c in boundary.values()]
        self._conductivity: Floats | None = None
        self._produced: Floats | None = None
        self.production = 0.0

    def _build_pattern(self) -> None:
        size, links = self._mesh.size, self._team.links
        n = size + self._team.halo
        first, second = self.place[self._mesh.faces.cells[self._open]].T
        first = np.concatenate([first, self.place[links[:, 0]]])
        second = np.concatenate([second, size + links[:, 1]])
        pattern = _graph(first, second, n) + sparse.eye_array(n, format="csr", dtype=bool)
        pattern = sparse.csr_array(pattern).sorted_indices()
        index = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
        self.matrix = sparse.csr_array((np.zeros(pattern.nnz), *index), shape=(n, n))
        self._rows = (index[1].view(np.uint32), index[0].view(np.uint32), self.matrix.data)
        self._diagonal = diagonal_slots(self.matrix)
        keys = rows_of(self.matrix) * np.int64(n) + self.matrix.indices
        self._slots = [
            np.searchsorted(keys, a * np.int64(n) + b).astype(np.int32)
            for a, b in ((first, second), (second, first))
        ]

    def equation(self, heat: Floats, dt: float) -> Equation:
        """The equation of a step from `heat`, as the kernels take it."""
        return (*self._rows, self.leak, self.load, heat, dt)

    def update(self, time: float, conductivity: Floats) -> bool:
        """Evaluate everything at `time`, for the pieces' conductivity. Returns whether K changed.

        The same array as last time means the same conductivity.
        """
        changed = conductivity is not self._conductivity
        if changed:
            self._conduct(conductivity)
        with self._team.together():
            changed = self._evaluate(time, conductivity, changed)
        return bool(self._team.max(changed)[0])

    def _evaluate(self, time: float, conductivity: Floats, changed: bool) -> bool:
        produce = self._produced is None or self._source.varies
        if produce:
            self._produced = self._source.power(time)[self.order]
            self.load[:] = self._produced
            self.production = float(self._produced.sum())
        assert self._produced is not None
        if not (changed or produce or any(self._varying)):
            return False
        for k, (name, condition) in enumerate(self._boundary.items()):
            if changed or self._varying[k]:
                span = self._spans[k]
                terms = assembly.exchange(self._mesh, name, condition, conductivity, time)
                self._conductance[span], self._inflow[span] = terms[:2]
                if terms[2] is not None:
                    self._value[span] = terms[2]
        touched = self._touched
        self.load[touched] = self._produced[touched] + np.bincount(self._which, self._inflow)
        leak = np.bincount(self._which, self._conductance)
        if changed or (leak != self.leak[touched]).any():
            self.leak[touched] = leak
            self.matrix.data[self._diagonal[touched]] = self._inner + leak
            changed = True
        self._conductivity = conductivity
        return changed

    def _conduct(self, conductivity: Floats) -> None:
        tau = assembly.transmissibilities(self._mesh, conductivity)[self._open]
        tau = np.concatenate([tau, self._team.transmissibilities(conductivity)])
        data = self.matrix.data
        data[:] = -np.bincount(self._slots[0], tau, len(data))
        data -= np.bincount(self._slots[1], tau, len(data))
        data[self._diagonal] = -np.add.reduceat(data, self.matrix.indptr[:-1])
        self._inner = data[self._diagonal[self._touched]]

    def impose(self, temperature: Floats) -> None:
        """Set the fixed temperatures: the mean where boundaries meet, exact if they agree."""
        if self._fixes.size:
            cells, values = self._cells[self._fixes], self._value[self._fixes]
            temperature[cells] = values
            np.add.at(temperature, cells, self._share * (values - temperature[cells]))

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> Floats:
        """The flow in through each boundary. Fixed control volumes draw their `shortfall`."""
        flows = self._inflow - self._conductance * temperature[self._cells]
        if self._fixes.size:
            flows[self._fixes] = self._share * shortfall[self._cells[self._fixes]]
        return np.asarray(np.bincount(self._group, flows, len(self._spans)), float)


def _shares(cells: Ints, areas: Floats) -> Floats:
    """Each face's share of its control volume's faces: by area, or equal where all have none."""
    weights = np.where(np.bincount(cells, areas)[cells] > 0, areas, 1.0)
    return weights / np.bincount(cells, weights)[cells]


def _graph(first: Ints, second: Ints, size: int) -> sparse.csr_array:
    one_way = sparse.csr_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return sparse.csr_array(one_way + one_way.T)


def _numbering(mesh: Mesh, conducting: Bools, given: Bools) -> Ints:
    """The unknowns first. They keep their order if it is that of a grid, else get a banded one."""
    first, second = mesh.faces.cells[conducting].T
    order = np.arange(mesh.size, dtype=np.int32)
    if np.abs(first - second).max(initial=0) > 1.5 * mesh.size ** (1 - 1 / mesh.dim):
        order = reverse_cuthill_mckee(_graph(first, second, mesh.size), symmetric_mode=True)
    return np.concatenate([order[~given[order]], order[given[order]]])
