"""Advection of heat in a step that is longer than the CFL limit, by deferred correction.

The explicit load L has the limited third-order scheme at the old temperature. To it comes the
first-order upwind transport `-A dT` of the change that the step is predicted to bring:

    (C / dt + K + A) dT = L + the heat that conduction brings at the start.

C is the apparent heat capacity. Only wet control volumes take part, and dT is zero in the others
and on a plateau. The result is still a conservative load, so the convex solve stays as it is. In a
steady state dT vanishes, which leaves the third-order scheme.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats
from fvhyst._kernels import kernel
from fvhyst.parabolic.convex.graph import Law, heat_at
from fvhyst.parabolic.flow.face_set import FaceSet
from fvhyst.parabolic.flow.upwind import UpwindSolver
from fvhyst.parabolic.space.face_conductivity import half_resistances
from fvhyst.parabolic.state import StepState

_TOLERANCE = 1e-9  # an error of dT must not take a uniform melt out of its range of temperatures


class Conducted(NamedTuple):
    """What the implicit terms did at the end of the last step, by control volume."""

    heat_flow: Floats
    conductance: Floats  # to the walls


class ImplicitAdvection:
    """Over some faces, in one process."""

    def __init__(self, faces: FaceSet) -> None:
        self._faces, self._space = faces, faces.space
        self._solver, self._ones = UpwindSolver(faces.space.faces.cells), np.ones(faces.size)
        self._tau: Floats | None = None

    def predict(
        self,
        state: StepState,
        dt: float,
        wet: Bools,
        rates: Floats,
        load: Floats,
        conducted: Conducted,
    ) -> Floats | None:
        """dT; or None if it cannot be solved for. `rates` are the fluxes times dH_liquid/dT."""
        space, capacities = self._space, np.empty(len(wet))
        _apparent_capacities(space.laws.law(state.phase.table), state.temperature, wet, capacities)
        active = capacities < np.inf
        active[space.unknowns :] = False
        tau = self._transmissibilities(state, active)
        on_all_faces = np.zeros(len(tau))
        on_all_faces[self._faces.rows] = rates
        in_cells, rhs = (
            (capacities / dt + conducted.conductance, self._ones),
            load + conducted.heat_flow,
        )
        return self._solver.solve(active, in_cells, (tau, on_all_faces), rhs, _TOLERANCE)

    def load(self, rates: Floats, change: Floats) -> Floats:
        """`-A dT`."""
        first, second = change[self._faces.cells]
        return -self._faces.divergence(rates * np.where(rates > 0, first, second))

    def _transmissibilities(self, state: StepState, active: Bools) -> Floats:
        """At least those of the active cells' faces. Negative ones would spoil the solver."""
        space, table, varies = self._space, self._space.faces, self._space.conductivity.varies
        if self._tau is None or varies:
            rows = np.flatnonzero(active[table.cells[0]] | active[table.cells[1]] | (not varies))
            halves = half_resistances(space, state.phase, state.temperature, rows)
            self._tau, areas = np.zeros(len(table.areas)), np.maximum(table.areas[rows], 0)
            self._tau[rows] = areas / (halves.sum(axis=0) + table.contacts[rows])
        return self._tau


@kernel
def _apparent_capacities(law: Law, T: Floats, wet: Bools, out: Floats) -> None:
    """dheat/dT, latent heat included; infinite on a plateau, and where there is no liquid."""
    for i in range(len(out)):
        out[i] = np.inf
        if wet[i]:
            sides = heat_at(law, np.uint32(i), T[i])
            if sides.low == sides.high:
                out[i] = max(sides.left, sides.right)
