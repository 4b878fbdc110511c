"""Material that moves with a given velocity u:

    df/dt + div(u f) = 0,    d heat / dt = -div(u ((1 - f) H_solid + f H_liquid)) + implicit terms.

The liquid fraction f is advected first. That says how much solid and how much liquid passes each
face, and each of the two then carries its own enthalpy. So heat and memory stay together, and the
temperature stays within its range whatever the two heat capacities are.
"""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import InputError, Notice
from fvhyst.fields import vectors_at
from fvhyst.flows import Motion
from fvhyst.linear import Choice
from fvhyst.mesh.normals import boundary_faces, wrapped
from fvhyst.parabolic.flow.advection import AdvectedStep, Advection
from fvhyst.parabolic.flow.base import NOTHING_ENTERS, Advected, Flow, PhaseShift
from fvhyst.parabolic.flow.face_set import FaceSet
from fvhyst.parabolic.flow.open_boundary import OpenBoundary, entering_range
from fvhyst.parabolic.flow.poisson import PoissonSolver
from fvhyst.parabolic.forcing import Forcings
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import FlowState, StepState

_GRAZING = 0.01  # a function's velocity that is this near to a wall's direction runs along it
_STILL = 1e-9  # of the highest speed: less than this crosses no wall
_ROUNDING = 1e-14  # of the fluxes: a smaller divergence needs no projection
# What making the fluxes free of divergence may change: without a notice, on average, and anywhere.
_UNSEEN, _MOST, _WORST = 0.02, 0.1, 0.4


class Substance(NamedTuple):
    """One part of a body's material."""

    number: int  # among `Laws.substances`
    parts: Ints  # its rows of the phase memory, in the order of the body's pieces


class Body(NamedTuple):
    """What moves of one material."""

    substances: list[Substance]
    pieces: Ints  # of the mesh
    volumes: Floats  # by control volume
    advection: Advection
    open: OpenBoundary
    fluxes: Floats  # through the interior faces, and out of the open ones


class Field(NamedTuple):
    """A quantity that is advected."""

    values: Floats
    half_step: Floats  # its change until the middle of the step
    entering: Floats  # outside each open face


class PrescribedFlow(Flow):
    """The flow of a `Motion`. Its rates are those of T and of each substance's liquid fraction."""

    def __init__(
        self,
        space: Discretization,
        setup: Setup,
        motion: Motion,
        forcings: Forcings,
        choice: Choice,
    ) -> None:
        super().__init__(space)
        self._motion, self._choice = motion, choice
        inside, names = self.pieces_in(motion), [*setup.boundary, *space.whole.boundaries]
        self._bodies: list[Body] = []
        for kind in range(len(setup.materials)):
            if body := self._body(kind, inside & (setup.kinds == kind), names, forcings):
                self._bodies.append(body)
                self.heat_flow_names += body.open.heat_flow_names
        limits = (body.advection.cfl_limit(body.fluxes, body.volumes) for body in self._bodies)
        self._dt_max = min(limits, default=np.inf)
        moves = space.integrate(np.flatnonzero(inside)) > 0
        self._velocity = np.zeros((self.mesh.dim, self.mesh.size))
        self._velocity[:, moves] = self._velocity_at(space.centers[moves]).T

    def _velocity_at(self, points: Floats) -> Floats:
        with self.comm.collective_errors():
            return vectors_at("velocity", self._motion.velocity, wrapped(self.space.whole, points))

    def _body(
        self, kind: int, inside: Bools, names: list[str | int], forcings: Forcings
    ) -> Body | None:
        """That of one material, unless it stands still."""
        space, laws, faces = self.space, self.space.laws, FaceSet(self.space, inside)
        middles = space.centers[faces.cells[0]] + faces.normals * faces.distances[0, :, None]
        outline = boundary_faces(self.mesh)
        outline = outline.subset(inside[outline.pieces] & (outline.areas > 0))
        inner, outer = self._velocity_at(middles), self._velocity_at(outline.middles)
        (fastest,) = self.comm.max(np.linalg.norm(np.r_[inner, outer], axis=1).max(initial=0))
        if not fastest:
            return None
        if any(part.material.nucleation is not None for part in laws.materials[kind]._parts):
            raise InputError("A material with nucleation cannot move: crystals would have to too.")

        outward = (outer * outline.normals).sum(axis=1)
        grazing = _GRAZING * np.linalg.norm(outer, axis=1) * callable(self._motion.velocity)
        crossed = np.abs(outward) > grazing + _STILL * fastest
        pieces, opening = (
            np.flatnonzero(inside),
            OpenBoundary(space, outline.subset(crossed), names, forcings),
        )
        first_parts = laws.parts[laws.place[pieces]].astype(np.int64)
        numbers = range(laws.offsets[kind], laws.offsets[kind + 1])
        inner_fluxes = faces.areas * (inner * faces.normals).sum(axis=1)
        body = Body(
            substances=[Substance(number, first_parts + k) for k, number in enumerate(numbers)],
            pieces=pieces,
            volumes=space.integrate(pieces),
            advection=Advection(faces, opening.faces),
            open=opening,
            fluxes=np.r_[inner_fluxes, (outward * outline.areas)[crossed]],
        )
        return body._replace(fluxes=self._projected(body, fastest))

    def _projected(self, body: Body, fastest: float) -> Floats:
        """The nearest fluxes that are free of divergence, if they are near."""
        advection, faces, outer = body.advection, body.advection.faces, body.open.faces
        divergence, areas = (
            advection.divergence(body.fluxes),
            np.abs(np.r_[faces.areas, outer.areas]),
        )

        def around(values: Floats) -> Floats:
            return advection.outflow(values) + advection.outflow(-values)

        if not self.comm.any((np.abs(divergence) > _ROUNDING * fastest * around(areas)).any()):
            return body.fluxes
        change, potential = np.zeros(len(areas)), np.zeros(faces.total)
        solver = PoissonSolver(faces, self._choice)
        solver.set_coefficients(faces.weights)
        solver.set_diagonal(np.where(np.isin(np.arange(faces.size), outer.cells), np.inf, 0.0))
        solver.project(potential, body.fluxes, divergence)
        count = advection.interior_count
        change[:count] = faces.weights * faces.difference(potential)
        change[count:] = body.open.distribute(-advection.divergence(body.fluxes + change))

        local = divide_or_zero(2 * around(np.abs(change)), fastest * around(areas))
        changed, total = self.comm.sum(np.abs(change).sum(), np.abs(body.fluxes).sum())
        (worst,) = self.comm.max(local.max())
        with self.comm.collective_errors():
            if (changed > _MOST * total or worst > _WORST) and local.max() == worst:
                place = point(self.space.centers[local.argmax()])
                raise InputError(
                    f"The velocity does not keep the material's volume, most of all near {place}. "
                    "It must be free of divergence, and lead neither into another material, nor "
                    "across a contact or out of its region. To move one part alone, give region=."
                )
            if changed > _UNSEEN * total:
                warnings.warn(
                    f"The velocity was changed by {changed / total:.0%} to make it free of "
                    "divergence on this mesh. Check it, or refine the mesh.",
                    Notice,
                    stacklevel=2,
                )
        return body.fluxes + change

    def _advected_values(self, state: StepState) -> Floats:
        """The temperature, and the liquid fraction of each substance of each body, as rows."""
        rows = [state.temperature]
        for body in self._bodies:
            for substance in body.substances:
                liquid = self.space.integrate(body.pieces, state.phase.fractions[substance.parts])
                rows.append(np.zeros(len(state.temperature)))
                rows[-1][: len(liquid)] = divide_or_zero(liquid, body.volumes)
                self.comm.exchange_halo(rows[-1])
        return np.array(rows)

    def start(self, state: StepState, memory: Mapping[str, Floats]) -> FlowState:
        count = 1 + sum(len(body.substances) for body in self._bodies)
        return FlowState(self._dt_max, self.recalled(memory, "flow_rates", count))

    def advect(self, state: StepState, dt: float, order: int) -> Advected:
        assert state.flow is not None
        laws, step, shifts = self.space.laws, AdvectedStep(dt, self._dt_max, order), []
        values, half_steps = self._advected_values(state), dt / 2 * state.flow.rates
        fractions = zip(values[1:], half_steps[1:], strict=True)
        load, boundary_flows, (low, high) = np.zeros(self.mesh.size), [], NOTHING_ENTERS
        for body in self._bodies:
            count = body.advection.interior_count
            entering = body.open.entering(state, state.time + dt / 2, body.fluxes[count:])
            laws.extend_tables(np.r_[state.temperature, entering])
            coldest, hottest = entering_range(entering, body.fluxes[count:])
            low, high = min(low, coldest), max(high, hottest)
            temperature = Field(state.temperature, half_steps[0], entering)
            heat_flows = np.zeros(len(body.fluxes))
            for substance in body.substances:
                part = laws.substances[substance.number]
                coming = np.full(len(entering), self._motion.phase)
                fraction = Field(*next(fractions), part.material.project(entering, coming))
                own, shift = self._advect_substance(
                    body, substance, step, temperature, fraction, state
                )
                heat_flows += part.share * own
                shifts += [shift] if shift else []
            load -= body.advection.divergence(heat_flows)
            boundary_flows += body.open.heat_flows(-heat_flows[count:])
        return Advected(load, boundary_flows, (low, high), phase_shifts=shifts)

    def _advect_substance(
        self,
        body: Body,
        substance: Substance,
        step: AdvectedStep,
        temperature: Field,
        fraction: Field,
        state: StepState,
    ) -> tuple[Floats, PhaseShift | None]:
        """A substance's heat flows through the faces, and the shift of its phase if it melts."""
        advection, laws, size = body.advection, self.space.laws, self.mesh.size
        melts = laws.substances[substance.number].material.melting_curve is not None
        swept, liquid_share = step.dt * body.fluxes, np.zeros(len(body.fluxes))
        if melts:
            liquid_share = np.clip(
                advection.face_values(step, swept, body.volumes, *fraction), 0, 1
            )

        heat_flows, gained, heat_capacity = np.zeros(len(swept)), np.zeros(size), np.zeros(size)
        melting = body.volumes * fraction.half_step[:size]
        for liquid in (False, True) if melts else (False,):
            moved = swept * (liquid_share if liquid else 1 - liquid_share)
            held = body.volumes * (fraction.values if liquid else 1 - fraction.values)[:size]
            enthalpy, slope = laws.branch(substance.number, liquid, temperature.values)
            carried = moved * advection.face_values(
                step,
                swept=moved,
                capacity=self.infinite_where_fixed(held),
                values=enthalpy,
                half_step=slope * temperature.half_step,
                entering=laws.branch(substance.number, liquid, temperature.entering)[0],
                filling=melting if liquid else -melting,
            )
            lost = advection.divergence(moved)
            heat_flows += carried / step.dt
            gained += enthalpy[:size] * lost - advection.divergence(carried)
            heat_capacity += slope[:size] * np.maximum(held - lost, 0.0)

        if not melts:
            return heat_flows, None
        cells, lost = self.space.cells_of(body.pieces), advection.divergence(swept * liquid_share)
        new = fraction.values[cells] - lost[cells] / body.volumes[cells]
        gained[self.space.unknowns :] = 0.0
        warming = divide_or_zero(gained, heat_capacity)[cells]
        change = new - state.phase.fractions[substance.parts]
        return heat_flows, PhaseShift(substance.parts, cells, change, warming)

    def update(self, before: StepState, advected: Advected, after: StepState) -> FlowState:
        change = self._advected_values(after) - self._advected_values(before)
        return FlowState(self._dt_max, change / (after.time - before.time))

    def velocity(self, state: StepState) -> Floats:
        return self._velocity
