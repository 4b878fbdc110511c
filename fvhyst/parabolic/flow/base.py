"""What the time scheme asks of every kind of flow."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, summed
from fvhyst._kernels import kernel
from fvhyst.flows import Buoyancy, Motion, regions_of
from fvhyst.parabolic.convex.graph import LIQUID, SLOPE, SOLID, VALUE, Law, polynomial
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling
from fvhyst.parabolic.couplings.coupled import Coupled


class Current(NamedTuple):
    """A flow at one time. It never changes, so a step that fails has nothing to undo."""

    longest: float  # the longest step that is stable
    rates: Floats  # how fast what is carried changed in the last step; the temperature comes first
    own: Any = None  # what a subclass needs besides


class Hasty(Exception):
    """A step is too long for the flow that has come up in it. The argument is a better length."""


class Flow(Coupling):
    """Heat that is carried: an explicit load, worked out before each step's convex solves.

    A step calls `carry`, and then `advance`.
    """

    inflow = (math.inf, -math.inf)  # the range of the temperatures that enter in this step

    def __init__(self, coupled: Coupled) -> None:
        self.coupled, self.system, self.laws = coupled, coupled.system, coupled.laws
        self.comm, self.mesh = self.system.comm, self.system.mesh
        self.load = np.zeros(self.mesh.size)
        self._heat_flows: list[float] = []

    def start(self, time: float, temperature: Floats, memory: Mapping[str, Floats]) -> Current:
        """The flow of a first state, or of a stored one with this memory."""
        raise NotImplementedError

    def carry(self, current: Current, time: float, dt: float, temperature: Floats) -> None:
        """Set the load of the step from `time`, and carry any phase memory."""
        raise NotImplementedError

    def advance(
        self, current: Current, time: float, dt: float, before: Floats, temperature: Floats
    ) -> Current:
        """The flow at `time`, the end of the step that has led from `before` to `temperature`."""
        raise NotImplementedError

    def velocity(self, current: Current) -> Floats:
        """(dim, n), in the system's order."""
        raise NotImplementedError

    def stored(self, current: Current) -> dict[str, Floats]:
        """What `start` needs as memory."""
        return {"flow_rates": self.in_mesh_order(current.rates)}

    def in_mesh_order(self, rows: Floats) -> Floats:
        """Rows over the system's control volumes as columns (n, k) over the mesh's."""
        return np.ascontiguousarray(rows[:, self.system.place].T)

    def recalled(self, memory: Mapping[str, Floats], name: str, count: int) -> Floats:
        """The inverse for an entry of a state's memory, with halo; zeros if there is none."""
        rows = np.zeros((count, self.mesh.size + self.comm.halo))
        if name in memory and memory[name].shape == (self.mesh.size, count):
            rows[:, : self.mesh.size] = memory[name][self.system.order].T
        for row in rows:
            self.comm.exchange_halo(row)
        return rows

    def update(self, time: float) -> bool:
        return True

    def add_to(self, system: System) -> None:
        system.load += self.load

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        return self._heat_flows

    def unless_fixed(self, contents: Floats) -> Floats:
        """Contents for `Transport.bounded`, of what carries the temperature."""
        n = self.system.unknowns
        return (
            contents
            if n == len(contents)
            else np.r_[contents[:n], np.full(len(contents) - n, np.inf)]
        )

    def pieces_in(self, flow: Motion | Buoyancy) -> Bools:
        """Which of the mesh's pieces lie in its region, or all."""
        inside = np.full(len(self.mesh.pieces.cells), flow.region is None)
        for name in regions_of(flow):
            inside[self.mesh.regions[name].pieces] = True
        return inside

    def by_cell(self, pieces: Ints, values: Any = 1.0) -> Floats:
        """The integrals over control volumes of values in some of the mesh's pieces."""
        cells, volumes = self.system.place[self.mesh.pieces.cells[pieces]], self.mesh.pieces.volumes
        return summed(cells, volumes[pieces] * values, self.mesh.size)

    def branch(self, substance: int, liquid: bool, temperature: Floats) -> Floats:
        """The enthalpy per volume of a pure phase, and its slope, as the solver has them."""
        found = np.empty((2, len(temperature)))
        _branch(self.laws.law, substance, LIQUID if liquid else SOLID, temperature, found)
        return found


@kernel
def _branch(law: Law, substance: int, column: int, t: Floats, found: Floats) -> None:
    first, end = law.starts[substance, column], law.starts[substance, column + 1]
    if end == first + 1:
        value, slope = law.polynomials[first, VALUE], law.polynomials[first, SLOPE]
        for i in range(len(t)):
            found[0, i], found[1, i] = value + slope * t[i], slope
        return
    for i in range(len(t)):
        found[0, i], found[1, i] = polynomial(law.polynomials, first, end, t[i])
