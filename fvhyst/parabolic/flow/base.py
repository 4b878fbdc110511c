"""A flow as a split operator: `d heat / dt = -div(u H) + the implicit terms`.

A step from t to t + dt has three parts (Lie splitting):

1. `advect` turns the flow at t into a load.
2. The implicit stages solve for the temperature, with that load held constant. Before each,
   `advect_phase` moves any phase memory as far as the stage goes.
3. `update` finds the flow at t + dt.

The load enters the implicit equation, not the state before it. So where nothing changes, conduction
and advection balance exactly, whatever dt.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.flows import Buoyancy, Motion, regions_of
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import FlowState, StepState
from fvhyst.parabolic.terms.base import Linearization

NOTHING_ENTERS = (math.inf, -math.inf)
_TRACE = 1e-11  # rounding in the fluxes must not leave this much of the other phase


class PhaseShift(NamedTuple):
    """What advection alone does to some parts over a whole step."""

    parts: Ints
    cells: Ints
    fractions: Floats
    temperatures: Floats  # the changes of both; curve scaling remembers the temperature too


@dataclass(eq=False)
class Advected(Linearization):
    """What a flow does in one step."""

    load: Floats  # the net heat flow into each control volume
    boundary_flows: Sequence[float]  # one for each of `Flow.heat_flow_names`
    entering: tuple[float, float]  # the range of the temperatures that come in
    # Of each row of `FlowState.rates`, the part that the next step's advection works out itself.
    own_rates: Floats | float = 0.0
    phase_shifts: Sequence[PhaseShift] = ()

    def add_to(self, system: System) -> None:
        system.load += self.load

    def heat_flows(self, temperature: Floats, reaction: Floats) -> Sequence[float]:
        return self.boundary_flows


class Flow:
    """One kind of flow. Its methods leave their arguments as they are."""

    heat_flow_names: tuple[str | None, ...] = ()
    # Explicit advection adds an error that the step control does not see. So at second order, the
    # estimate counts `1 + error_weight dt / dt_max` times. The number is fitted to the problems of
    # tests/ordinary.py.
    error_weight = 30.0
    # Whether a step is taken again if it was far longer than the `dt_max` that it ends with.
    limits_past_steps = True

    def __init__(self, space: Discretization) -> None:
        self.space, self.comm, self.mesh = space, space.comm, space.mesh

    def start(self, state: StepState, memory: Mapping[str, Floats]) -> FlowState:
        """The flow of a first state, or of a stored one with this memory."""
        raise NotImplementedError

    def advect(self, state: StepState, dt: float, order: int) -> Advected:
        """The explicit part of a step from this state. It may raise `CFLViolation`."""
        raise NotImplementedError

    def advect_phase(self, state: StepState, advected: Advected, share: float) -> PhaseMemory:
        """The memory of a state, after this share of the step's advection.

        It must keep pace with the latent heat that the load brings. A phase that came ahead of its
        heat would move the temperature, and hysteresis would keep the trace of that.
        """
        if not advected.phase_shifts:
            return state.phase
        laws, table = self.space.laws, state.phase.table.copy()
        for parts, cells, fractions, temperatures in advected.phase_shifts:
            new = state.phase.fractions[parts] + share * fractions
            new = np.where(np.abs(new - 0.5) > 0.5 - _TRACE, new > 0.5, new)
            laws.remember_mixed(table, parts, new, state.temperature[cells] + share * temperatures)
        return laws.memory(table)

    def with_walls(self, advected: Advected, after: StepState) -> StepState:
        """The end of a step, with any effect of its advection on the walls' temperatures."""
        return after

    def update(self, before: StepState, advected: Advected, after: StepState) -> FlowState:
        """The flow at the end of a step. It may raise `CFLViolation`."""
        raise NotImplementedError

    def settling_step(self, state: StepState) -> float:
        """The length beyond which steps would bring it to a steady state less quickly."""
        return math.inf

    def velocity(self, state: StepState) -> Floats:
        """(dim, n), in the system's order."""
        raise NotImplementedError

    def histories(self, state: StepState) -> Mapping[str, float]:
        """Any of its own, the same on all ranks."""
        return {}

    def stored(self, state: StepState) -> dict[str, Floats]:
        """What `start` needs as memory."""
        assert state.flow is not None
        return {"flow_rates": self.in_mesh_order(state.flow.rates)}

    def in_mesh_order(self, rows: Floats) -> Floats:
        """Rows over the system's control volumes as columns (n, k) over the mesh's."""
        return np.ascontiguousarray(rows[:, self.space.system.place].T)

    def recalled(self, memory: Mapping[str, Floats], name: str, count: int) -> Floats:
        """The inverse of `in_mesh_order` for an entry of a memory, with halo; zeros without one."""
        rows = np.zeros((count, self.mesh.size + self.comm.halo))
        if name in memory and memory[name].shape == (self.mesh.size, count):
            rows[:, : self.mesh.size] = memory[name][self.space.system.order].T
        for row in rows:
            self.comm.exchange_halo(row)
        return rows

    def infinite_where_fixed(self, capacity: Floats) -> Floats:
        """Capacities for the limiter: a fixed temperature does not depend on what stays behind."""
        unknowns = self.space.unknowns
        if unknowns == len(capacity):
            return capacity
        return np.r_[capacity[:unknowns], np.full(len(capacity) - unknowns, np.inf)]

    def pieces_in(self, flow: Motion | Buoyancy) -> Bools:
        """Which of the mesh's pieces lie in a flow's region; all if it has none."""
        inside = np.full(len(self.mesh.pieces.cells), flow.region is None)
        for name in regions_of(flow):
            inside[self.mesh.regions[name].pieces] = True
        return inside
