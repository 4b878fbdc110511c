"""Natural convection with solids that move, as a split operator.

Only the solid is carried, with any liquid in its pores. The liquid that makes way for it is not
followed: melt at the temperature of the solid's surface takes the place of what leaves. So a volume
v that passes a face takes the heat `v (H_melt - H)` from the control volume beyond. What arrives at
a wall melts at once, and the wall gives the heat for that, beside what it conducts to the mesh as
ever. Together the two melt all that arrives, so the mesh may resolve the film or not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from fvhyst._checks import Floats, Ints, summed
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import InputError
from fvhyst.flows import Buoyancy
from fvhyst.linear import Choice
from fvhyst.parabolic.flow.base import Advected, PhaseShift
from fvhyst.parabolic.flow.buoyancy import BuoyantFlow, MeltAdvected, MeltState
from fvhyst.parabolic.flow.implicit import Conducted
from fvhyst.parabolic.flow.pace import Errors
from fvhyst.parabolic.flow.sinking import transport
from fvhyst.parabolic.flow.sinking.contacts import NONE
from fvhyst.parabolic.flow.sinking.motion import Motions, SolidMotion
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import CFLViolation, StepState
from fvhyst.parabolic.step_sizes import quantize_dt
from fvhyst.parabolic.terms.walls import Wall

# Of a cell: so far may a solid fall behind in a step in which it speeds up, or starts to move.
_LAG, _LAG_FROM_REST = 0.05, 0.005
_LEAST_WEIGHT = 0.2  # of the melt's errors


@dataclass(frozen=True, slots=True)
class SinkingState(MeltState):
    """That of the melt, and of the solids in it."""

    motions: Motions


@dataclass(eq=False)
class SinkingAdvected(MeltAdvected):
    """It has the heat flow that each element of the contacts gives to its film, too."""

    film_heat: Floats | None = None


class SinkingFlow(BuoyantFlow):
    """The flow of a `Buoyancy` with a `solid_density`."""

    holds_solids = False

    def __init__(
        self,
        space: Discretization,
        setup: Setup,
        buoyancy: Buoyancy,
        walls: Sequence[Wall],
        choice: Choice,
    ) -> None:
        super().__init__(space, setup, buoyancy, walls, choice)
        material, laws = self.pools.all[0].material, space.laws
        if len(self.pools.all) > 1 or len(material._parts) > 1 or material.melting_curve is None:
            raise InputError(
                "solid_density needs one plain material that melts: no mixture, and no second "
                "liquid. Name its part of the mesh with region=."
            )
        if material.nucleation is not None:
            raise InputError("A material with nucleation cannot have a solid_density.")
        self._motion = SolidMotion(self.domain, self.pools, buoyancy, walls)
        self._contacts = self._motion.contacts
        self.heat_flow_names = tuple(wall.heat_flow_names[0] for wall, *_ in self._contacts.outer)
        self._parts = np.flatnonzero(self.pools.inside[laws.order][laws.owners])
        self._cells = laws.cells[laws.owners[self._parts]]

    def _with_motions(self, melt: MeltState, motions: Motions) -> SinkingState:
        own = {field.name: getattr(melt, field.name) for field in fields(MeltState)}
        own["dt_max"] = min(melt.dt_max, quantize_dt(motions.dt_max))
        return SinkingState(**own, motions=motions)

    def start(self, state: StepState, memory: Mapping[str, Floats]) -> SinkingState:
        motions = self._motion.at_rest()
        if "solid_motion" in memory and len(memory["film_contacts"]) == len(motions.heating):
            solid_of, speeds = self.recalled(memory, "solids", 2)
            heating, numbers = memory["film_contacts"].astype(int), memory["solid_motion"].tolist()
            motions = Motions(solid_of.astype(int), speeds, heating, *numbers)
        return self._with_motions(super().start(state, memory), motions)

    def stored(self, state: StepState) -> dict[str, Floats]:
        solid_of, speeds, heating, *numbers = _motions(state)
        return super().stored(state) | {
            "solids": self.in_mesh_order(np.array([solid_of, speeds])),
            "film_contacts": heating.astype(float),
            "solid_motion": np.array(numbers),
        }

    def histories(self, state: StepState) -> Mapping[str, float]:
        return {"solid_speed": _motions(state).speed, "film_thickness": _motions(state).thickness}

    def advect(self, state: StepState, dt: float, order: int) -> SinkingAdvected:
        film_heat, shifts = np.zeros(len(self._contacts.cells)), []
        load: Floats | float = 0.0
        if _motions(state).speed:
            load, film_heat, shift = self._move_solids(state, dt)
            shifts = [shift]
        advected = SinkingAdvected(**vars(self.advect_melt(state, dt, load)), film_heat=film_heat)
        advected.phase_shifts = shifts
        advected.boundary_flows = [film_heat[own].sum() for _, own, _ in self._contacts.outer]
        return advected

    def _move_solids(self, state: StepState, dt: float) -> tuple[Floats, Floats, PhaseShift]:
        """The load, the heat flow from each element of the contacts, and the change of phase."""
        contacts, motions, size = self._contacts, _motions(state), self.space.size
        rows, donors, receivers, swept = self._open_faces(motions, dt)
        shares = (1 - self.pools.fractions(state)) * (self._volumes > 0)
        melts_there = np.append(contacts.blocked, True)[receivers]
        # Without a film nothing melts. What arrives then gathers at the wall, until it rests there.
        swept *= ~melts_there | np.isin(motions.solid_of[donors], motions.heating)
        into = np.where(melts_there, size, receivers)
        volumes = np.append(np.where(self._volumes > 0, self._volumes, 1.0), np.inf)
        moved = transport.carried(donors, into, swept, np.append(shares, 0.0), volumes)
        held, faces = shares * self._volumes, (rows, donors)
        heats = self._heat_to_melt(state, faces, moved, held, liquid=False) / dt
        heats += self._heat_to_melt(state, faces, swept - moved, self._volumes - held, True) / dt

        load = summed(donors, heats, size) - summed(into, heats, size + 1)[:size]
        film_heat = self._film_heat(motions, donors, receivers, heats * melts_there, len(rows))
        meshed = contacts.sources != NONE
        sensible = load.copy()
        load -= summed(contacts.sources[meshed], film_heat[meshed], size)

        gained = summed(into, moved, size + 1)[:size] - summed(donors, moved, size)
        latent = self.pools.latent_heat(state.temperature)
        capacities = self.space.laws.capacities(state.phase, state.temperature)
        warming = (dt * sensible + gained * latent) / capacities
        changed = np.flatnonzero(((sensible != 0) | (gained != 0))[self._cells])
        cells = self._cells[changed]
        shift = PhaseShift(
            self._parts[changed], cells, -gained[cells] / volumes[cells], warming[cells]
        )
        return load, film_heat, shift

    def _open_faces(self, motions: Motions, dt: float) -> tuple[Ints, Ints, Ints, Floats]:
        """The domain's faces through which solid may pass; and with the walls' faces after them,
        the control volumes on both sides and the volume that is swept. Beyond a wall there is none.
        """
        contacts, size = self._contacts, self.space.size
        speeds, onward = motions.speeds * ~contacts.blocked, contacts.unit_fluxes > 0
        donors, receivers = np.where(onward, self._faces.cells, self._faces.cells[::-1])
        rows = np.flatnonzero(speeds[donors] * contacts.unit_fluxes)
        donors = np.r_[donors[rows], contacts.cells]
        receivers = np.r_[receivers[rows], np.full(len(contacts.cells), size)]
        areas = np.r_[np.abs(contacts.unit_fluxes[rows]), contacts.projected]
        return rows, donors, receivers, dt * speeds[donors] * areas

    def _heat_to_melt(
        self, state: StepState, faces: tuple[Ints, Ints], moved: Floats, held: Floats, liquid: bool
    ) -> Floats:
        """`moved (H_melt - H)` of one phase on these rows and donors, by the third-order scheme.

        What is warmer than the solid's surface is not in the solid, and counts as melt.
        """
        (rows, donors), advection, size = faces, self._advection, self.space.size
        surface = min(self._motion.surface_temperature, state.temperature.max())
        of_melt = self.pools.enthalpy(np.full(size, surface))[0]
        values = of_melt - self.pools.enthalpy(np.minimum(state.temperature, surface), liquid)[0]
        if not values.any():
            return np.zeros(len(moved))
        swept = np.zeros(len(self._faces.rows))
        swept[rows] = moved[: len(rows)] * np.sign(self._contacts.unit_fluxes[rows])
        room = held - summed(donors[len(rows) :], moved[len(rows) :], size)
        at_faces, nothing = advection.reconstruct(swept, values), np.zeros(size)
        # What passes in a step lies upstream of the face, on average by half the CFL number.
        cfl, upwind = divide_or_zero(summed(donors, moved, size), held)[donors], values[donors]
        inner = slice(len(rows))
        at_faces[rows] += np.minimum(cfl[inner], 1) * (upwind[inner] - at_faces[rows])
        advection.limit(at_faces, swept, np.maximum(room, 0), values, nothing, np.empty(0))
        return moved * np.r_[at_faces[rows], upwind[len(rows) :]]

    def _film_heat(
        self, motions: Motions, donors: Ints, receivers: Ints, heats: Floats, inner: int
    ) -> Floats:
        """Share the heat that melts what arrives at walls among the elements that can give it."""
        contacts, heating = self._contacts, motions.heating
        own = (
            heats[inner:]
            + summed(receivers[:inner], heats[:inner], self.space.size)[contacts.cells]
        )
        own *= heating != NONE
        # A solid may also scrape along a wall that is steep or cold. Its film melts that too.
        count = motions.solid_of.max() + 2
        rest = summed(motions.solid_of[donors] + 1, heats, count) - summed(heating + 1, own, count)
        areas = contacts.projected * (heating != NONE)
        totals = summed(heating + 1, areas, count)
        return own + areas * divide_or_zero(rest, totals)[heating + 1]

    def with_walls(self, advected: Advected, after: StepState) -> StepState:
        """A film cools the surface of a wall that has a film coefficient."""
        assert isinstance(advected, SinkingAdvected)
        assert advected.film_heat is not None
        terms = dict(after.terms)
        for wall, elements, rows in self._contacts.outer:
            own = wall.last_exchange(after)
            offset = own.offset.copy()
            offset[rows] -= divide_or_zero(
                advected.film_heat[elements] * own.share[rows], own.conductance[rows]
            )
            terms[wall] = replace(own, offset=offset)
        return after._replace(terms=terms)

    def weighted(
        self, errors: Errors, before: StepState, after: StepState, conducted: Conducted
    ) -> Errors:
        """They count by the share of the heat that does not pass a film."""
        motions, contacts, dt = _motions(before), self._contacts, after.time - before.time
        latent = self.pools.latent_heat(after.temperature)
        heated = np.flatnonzero(motions.heating != NONE)
        in_films = motions.speed * contacts.projected[heated] @ latent[contacts.cells[heated]]
        whole = max((after.heat - before.heat).sum() / dt, np.maximum(conducted.heat_flow, 0).sum())
        weight = max(1 - float(divide_or_zero(in_films, whole)), _LEAST_WEIGHT)
        return Errors(weight * errors.change, weight * errors.inertia)

    def update(self, before: StepState, advected: Advected, after: StepState) -> SinkingState:
        motions, dt = self._motion.of(after), after.time - before.time
        speed, lag = _motions(before).speed, 0.0
        if motions.thickness:
            lag = dt * self._motion.cells_crossed(motions.speeds) * (1 - speed / motions.speed)
        allowed = _LAG if speed else _LAG_FROM_REST
        if lag > allowed:
            raise CFLViolation(quantize_dt(dt * allowed / lag))
        return self._with_motions(super().update(before, advected, after), motions)


def _motions(state: StepState) -> Motions:
    assert isinstance(state.flow, SinkingState)
    return state.flow.motions
