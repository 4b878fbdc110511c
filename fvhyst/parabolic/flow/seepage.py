"""Darcy flow through ground whose ice may block it:

    u = -K(f) grad(head),    div(u) = 0,    d heat / dt = -c_water div(u T) + the implicit terms.

The fluxes are two-point fluxes. An Euler step has the hydraulic conductivity K of its start. A
second-order step has that of its middle, to which the last step's rate of f is extrapolated.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, summed
from fvhyst._functions import evaluate
from fvhyst._numerics import divide_or_zero
from fvhyst.conditions import doubt_argument
from fvhyst.errors import InputError
from fvhyst.fields import piece_values
from fvhyst.flows import Seepage
from fvhyst.linear import Choice
from fvhyst.mesh.normals import BoundaryFaces, boundary_faces
from fvhyst.parabolic.flow.advection import AdvectedStep, Advection
from fvhyst.parabolic.flow.base import Advected, Flow
from fvhyst.parabolic.flow.face_set import FaceSet
from fvhyst.parabolic.flow.open_boundary import OpenBoundary, entering_range
from fvhyst.parabolic.flow.poisson import PoissonSolver
from fvhyst.parabolic.forcing import Forcings
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import CFLViolation, FlowState, StepState
from fvhyst.parabolic.step_sizes import quantize_dt

_TIGHTEST = 1e-12  # of the thawed conductivity; with less, rounding would set a pocket's head
_OVERRUN = 1.5  # by this factor a step may exceed the CFL limit of the heads at its middle
_PHASES = np.linspace(0, 1, 11)  # at which a law is tried for its largest value
_NAME = "The hydraulic conductivity"


class Water(NamedTuple):
    """A solution of Darcy's law."""

    conductivity: Floats  # of the mesh's pieces
    given: Floats  # the head at each open face
    heads: Floats  # above the middle of the given ones, which keeps rounding small
    fluxes: Floats  # through the interior faces, and out of the open ones


@dataclass(frozen=True, slots=True)
class SeepageState(FlowState):
    """Its rates are those of the temperature."""

    water: Water
    phase_rates: Floats  # of the mesh's pieces


class DarcyFlow(Flow):
    """The flow of a `Seepage`."""

    def __init__(
        self,
        space: Discretization,
        setup: Setup,
        seepage: Seepage,
        forcings: Forcings,
        choice: Choice,
    ) -> None:
        super().__init__(space)
        self._heat_capacity, given = seepage.heat_capacity, seepage.conductivity
        with self.comm.collective_errors():
            self._laws = list(
                dict.fromkeys(given.values() if isinstance(given, Mapping) else [given])
            )
            for law in self._laws:
                doubt_argument(_NAME, law, "the phase")
            self._law_of_piece = np.zeros(len(self.mesh.pieces.cells), int)
            if isinstance(given, Mapping):
                numbers = {name: self._laws.index(law) for name, law in given.items()}
                self._law_of_piece = piece_values(self.mesh, _NAME, numbers).astype(int)
            largest = [_conductivity_at(law, _PHASES).max() for law in self._laws]
        self._thawed = np.array(largest)[self._law_of_piece]
        self._faces = faces = FaceSet(space, self._thawed)
        if self.comm.any((faces.within & (space.faces.distances[0] == 0)).any()):
            raise InputError("On elements, water cannot seep across a contact. Use a grid.")

        by_boundary = [boundary_faces(self.mesh, name) for name in seepage.heads]
        outer = BoundaryFaces.extended(*by_boundary)
        owners = np.repeat(np.arange(len(by_boundary)), [len(part.cells) for part in by_boundary])
        # Where boundaries overlap, the last counts.
        kept = (self._thawed[outer.pieces] > 0) & (outer.among(outer) == np.arange(len(owners)))
        if not self.comm.any(kept.any()):
            raise InputError(f"{_NAME} is zero at every boundary in heads, so nothing can seep.")
        outer, owners = outer.subset(kept), owners[kept]
        self._heads = [
            (
                forcings.add(f"The head on boundary {name!r}", head, outer.centers[owners == k]),
                owners == k,
            )
            for k, (name, head) in enumerate(seepage.heads.items())
        ]
        self._open = OpenBoundary(space, outer, [*setup.boundary, *seepage.heads], forcings)
        self._advection, self._solver = (
            Advection(faces, self._open.faces),
            PoissonSolver(faces, choice),
        )
        self.heat_flow_names = self._open.heat_flow_names

    def _phase(self, state: StepState) -> Floats:
        """That of each piece. A material that cannot freeze counts as thawed."""
        laws = self.space.laws
        melts = np.bincount(laws.owners, laws.melts)[laws.place] > 0
        return np.where(melts, laws.piece_phase(state.phase), 1.0)

    def _conductivity(self, phase: Floats) -> Floats:
        values = np.empty(len(phase))
        with self.comm.collective_errors():
            for k, law in enumerate(self._laws):
                if (own := self._law_of_piece == k).any():
                    values[own] = _conductivity_at(law, phase[own])
        return np.maximum(values, _TIGHTEST * self._thawed)

    def _transmissibilities(self, conductivity: Floats) -> Floats:
        """`A / (d_0 / K_0 + d_1 / K_1)`."""
        faces = self._faces

        def in_series(values: Floats) -> Floats:
            sides = self.space.on_both_sides(values)[:, faces.rows]
            return faces.areas / (faces.distances / sides).sum(axis=0)

        tau = in_series(conductivity)
        if not self.comm.any((tau < 0).any()):
            return tau
        # A negative area must not outweigh its neighbours, so it is as blocked as any of them.
        thawed, least = in_series(self._thawed), np.ones(faces.total)
        np.minimum.at(least, faces.cells.ravel(), np.tile(tau / thawed, 2))
        self.comm.exchange_halo(least)
        return np.where(tau < 0, thawed * least[faces.cells].min(axis=0), tau)

    def _solve_heads(
        self, time: float, extra: Mapping[str, Floats], conductivity: Floats, last: Water | None
    ) -> Water:
        faces, outer = self._faces, self._open.faces
        given = np.empty(len(outer.cells))
        with self.comm.collective_errors():
            for head, own in self._heads:
                given[own] = head.at(time, extra)
        if last is not None:
            changed = (conductivity != last.conductivity).any() or (given != last.given).any()
            if not self.comm.any(changed):
                return last
        low, high = self.comm.extremes(given)
        outside = given - (high + low) / 2
        heads = last.heads.copy() if last is not None and high > low else np.zeros(faces.total)

        # An open face at a centre fixes its head, and passes whatever the interior faces bring.
        fixed = outer.cells[outer.distances == 0]
        weighted = self._open.distribute(np.ones(faces.size)) * outside
        heads[fixed] = summed(outer.cells, weighted, faces.size)[fixed]
        outer_tau = divide_or_zero(outer.areas * conductivity[outer.pieces], outer.distances)
        diagonal = summed(outer.cells, outer_tau, faces.size)
        diagonal[fixed] = np.inf
        tau = self._transmissibilities(conductivity)
        self._solver.set_coefficients(tau)
        self._solver.set_diagonal(diagonal)
        self._solver.solve(heads, summed(outer.cells, outer_tau * outside, faces.size))

        inner = tau * faces.difference(heads)
        outflows = outer_tau * (heads[outer.cells] - outside)
        # Behind a half cell this adds only rounding, and it leaves no divergence.
        outflows += self._open.distribute(-self._advection.divergence(np.r_[inner, outflows]))
        return Water(conductivity, given, heads, np.r_[inner, outflows])

    def _capacity(self, state: StepState) -> Floats:
        """The volumes of water that hold as much heat per degree as the control volumes do."""
        capacities = self.space.laws.capacities(state.phase, state.temperature)
        return self.infinite_where_fixed(capacities / self._heat_capacity)

    def _seepage_state(
        self, state: StepState, rates: Floats, phase_rates: Floats, last: Water | None
    ) -> SeepageState:
        water = self._solve_heads(
            state.time, state.extra, self._conductivity(self._phase(state)), last
        )
        dt_max = self._advection.cfl_limit(water.fluxes, self._capacity(state))
        return SeepageState(quantize_dt(dt_max), rates, water, phase_rates)

    def start(self, state: StepState, memory: Mapping[str, Floats]) -> SeepageState:
        phase_rates = memory.get("phase_rates", np.zeros(len(self._thawed)))
        return self._seepage_state(state, self.recalled(memory, "flow_rates", 1), phase_rates, None)

    def stored(self, state: StepState) -> dict[str, Floats]:
        return super().stored(state) | {"phase_rates": _seepage(state).phase_rates.copy()}

    def advect(self, state: StepState, dt: float, order: int) -> Advected:
        """`load = -c_water sum_f F_f T_f`, with the heads and the face values at t + dt/2."""
        seepage, advection, middle = _seepage(state), self._advection, state.time + dt / 2
        water, capacity = seepage.water, self._capacity(state)
        conductivity = water.conductivity
        if order == 2:
            phase = np.clip(self._phase(state) + dt / 2 * seepage.phase_rates, 0, 1)
            conductivity = self._conductivity(phase)
        if order == 2 or any(head.varies for head, _ in self._heads):
            water = self._solve_heads(middle, state.extra, conductivity, water)
        dt_max = advection.cfl_limit(water.fluxes, capacity)
        if dt > _OVERRUN * dt_max:
            raise CFLViolation(quantize_dt(dt_max))
        outflows = water.fluxes[advection.interior_count :]
        entering = self._open.entering(state, middle, outflows)
        at_faces = advection.face_values(
            AdvectedStep(dt, dt_max, order),
            swept=dt * water.fluxes,
            capacity=capacity,
            values=state.temperature,
            half_step=dt / 2 * seepage.rates[0],
            entering=entering,
        )
        heat_flows = self._heat_capacity * water.fluxes * at_faces
        return Advected(
            load=-advection.divergence(heat_flows),
            boundary_flows=self._open.heat_flows(-heat_flows[advection.interior_count :]),
            entering=entering_range(entering, outflows),
        )

    def update(self, before: StepState, advected: Advected, after: StepState) -> SeepageState:
        dt = after.time - before.time
        rates = (after.temperature - before.temperature)[None] / dt
        phase_rates = (self._phase(after) - self._phase(before)) / dt
        return self._seepage_state(after, rates, phase_rates, _seepage(before).water)

    def velocity(self, state: StepState) -> Floats:
        inner = _seepage(state).water.fluxes[: self._advection.interior_count]
        return self._advection.reconstruction(inner / self._faces.areas).reshape(self.mesh.dim, -1)


def _seepage(state: StepState) -> SeepageState:
    assert isinstance(state.flow, SeepageState)
    return state.flow


def _conductivity_at(law: float | Callable[[Floats], Floats], phase: Floats) -> Floats:
    values = evaluate(_NAME, law, phase) if callable(law) else np.full(len(phase), float(law))
    if np.any(values < 0):
        raise InputError(
            f"{_NAME} must not be negative, but it is {values.min():g} at the phase "
            f"{phase[values.argmin()]:g}."
        )
    return values
