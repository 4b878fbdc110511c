"""Material that moves with a given velocity.

The phase is carried first. That says how much solid and how much liquid passes each face, and each
of the two then carries its own enthalpy. So heat and memory stay together, and the temperature
stays within its range whatever the two heat capacities are.
"""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst._kernels import kernel
from fvhyst.errors import InputError, Notice
from fvhyst.fields import vectors_at
from fvhyst.flows import Motion
from fvhyst.linear import Choice
from fvhyst.mesh.normals import boundary_faces, wrapped
from fvhyst.mesh.partition import origin
from fvhyst.parabolic.convex.graph import Law, remember
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.flow.base import Current, Flow
from fvhyst.parabolic.flow.doors import Doors, span
from fvhyst.parabolic.flow.links import Links, within
from fvhyst.parabolic.flow.potential import Potential
from fvhyst.parabolic.flow.transport import Transport
from fvhyst.parabolic.setup import Setup

_GRAZING = 0.01  # a function's velocity that is this near to a wall's direction runs along it
# What making the flows free of divergence may change: without a notice, on average, and anywhere.
_UNSEEN, _MOST, _WORST = 0.02, 0.1, 0.4


class Body(NamedTuple):
    """What moves of one material."""

    kind: int
    pieces: Ints  # of the mesh
    volumes: Floats  # by control volume
    transport: Transport
    doors: Doors
    flows: Floats  # through the links and out of the doors


class Moving(Flow):
    """The flow of a `Motion`. Its rates are those of the temperature and of each part's phase."""

    def __init__(self, coupled: Coupled, setup: Setup, motion: Motion, choice: Choice) -> None:
        super().__init__(coupled)
        self._motion, self._setup, self._choice = motion, setup, choice
        inside = self.pieces_in(motion)
        bodies = [self._body(k, inside & (setup.kinds == k)) for k in range(len(setup.materials))]
        self._bodies = [body for body in bodies if body]
        self.flows = tuple(name for body in self._bodies for name in body.doors.flows)
        self._heat_flows = [0.0] * len(self.flows)
        limits = (body.transport.longest(body.flows, body.volumes) for body in self._bodies)
        self._longest = min(limits, default=np.inf)
        moves = self.by_cell(np.flatnonzero(inside)) > 0
        self._velocity = np.zeros((self.mesh.dim, self.mesh.size))
        self._velocity[:, moves] = self._at(self.mesh.centers[self.system.order][moves]).T

    def _at(self, points: Floats) -> Floats:
        with self.comm.collective_errors():
            points = wrapped(origin(self.mesh)[0], points)
            return vectors_at("velocity", self._motion.velocity, points)

    def _body(self, kind: int, inside: Bools) -> Body | None:
        links = Links(self.coupled, within(self.coupled, inside))
        starts = self.mesh.centers[self.system.order[links.cells[0]]]
        speeds = self._at(starts + links.normals * links.distances[0, :, None])
        outline = boundary_faces(self.mesh)
        outline = outline.subset(inside[outline.pieces] & (outline.areas > 0))
        outer = self._at(outline.middles)
        (fastest,) = self.comm.max(np.linalg.norm(np.r_[speeds, outer], axis=1).max(initial=0))
        if not fastest:
            return None
        if any(part.material.nucleation is not None for part in self.laws.materials[kind]._parts):
            raise InputError("A material with nucleation cannot move: crystals would have to too.")
        across = (outer * outline.normals).sum(axis=1)
        grazing = _GRAZING * np.linalg.norm(outer, axis=1) * callable(self._motion.velocity)
        crossed = np.abs(across) > grazing + 1e-9 * fastest
        names = origin(self.mesh)[0].boundaries
        doors = Doors(self.system, outline.subset(crossed), self._setup.boundary, names)
        transport = Transport(links, doors.rim)
        inner = links.areas * (speeds * links.normals).sum(axis=1)
        flows = np.r_[inner, (across * outline.areas)[crossed]]
        pieces = np.flatnonzero(inside)
        body = Body(kind, pieces, self.by_cell(pieces), transport, doors, flows)
        return body._replace(flows=self._solenoidal(body, fastest))

    def _solenoidal(self, body: Body, fastest: float) -> Floats:
        """The nearest flows that are free of divergence, if they are near."""
        transport, links, doors = body.transport, body.transport.links, body.doors.rim
        count, excess = len(links.rows), transport.outflow(body.flows)
        areas = np.abs(np.r_[links.areas, doors.areas])
        sizes = transport.leaving(areas) + transport.leaving(-areas)
        if not self.comm.any((np.abs(excess) > 1e-14 * fastest * sizes).any()):
            return body.flows
        change, head = np.zeros(len(areas)), np.zeros(links.total)
        potential = Potential(links, self._choice)
        potential.conduct(links.weights)
        potential.leak(np.where(np.isin(np.arange(links.size), doors.cells), np.inf, 0.0))
        potential.correct(head, body.flows, excess)
        change[:count] = links.weights * links.drop(head)
        change[count:] = body.doors.shared(-transport.outflow(body.flows + change), doors.areas)
        moved = transport.leaving(np.abs(change)) + transport.leaving(-np.abs(change))
        shares = 2 * moved / np.maximum(fastest * sizes, 1e-300)
        changed, total = self.comm.sum(np.abs(change).sum(), np.abs(body.flows).sum())
        (worst,) = self.comm.max(shares.max())
        with self.comm.collective_errors():
            if (changed > _MOST * total or worst > _WORST) and shares.max() == worst:
                place = point(self.mesh.centers[self.system.order[shares.argmax()]])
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
        return body.flows + change

    def _substances(self, body: Body) -> list[tuple[int, Ints]]:
        """For each part of a body's material, its number and its rows of the law's pieces."""
        laws, numbers = self.laws, range(*self.laws.offsets[body.kind : body.kind + 2])
        return [
            (number, laws.parts[laws.place[body.pieces]] + k) for k, number in enumerate(numbers)
        ]

    def _carried(self, temperature: Floats) -> Floats:
        """The temperature, and the phase of each part of each body, over all control volumes."""
        rows = [temperature]
        for body in self._bodies:
            for _, parts in self._substances(body):
                liquid = self.by_cell(body.pieces, self.laws.phase[parts])
                rows.append(np.zeros(len(temperature)))
                np.divide(liquid, body.volumes, out=rows[-1][: len(liquid)], where=body.volumes > 0)
                self.comm.exchange_halo(rows[-1])
        return np.array(rows)

    def start(self, time: float, temperature: Floats, memory: Mapping[str, Floats]) -> Current:
        count = len(self._carried(temperature))
        return Current(self._longest, self.recalled(memory, "flow_rates", count))

    def carry(self, current: Current, time: float, dt: float, temperature: Floats) -> None:
        self._before, shifts = self._carried(temperature), dt / 2 * current.rates
        phases = zip(self._before[1:], shifts[1:], strict=True)
        self.load, self._heat_flows, ranges = 0 * self.load, [], [Flow.inflow]
        for body in self._bodies:
            out = body.flows[len(body.transport.links.rows) :]
            entering = body.doors.entering(time + dt / 2, temperature, out)
            self.laws.extend_tables(np.r_[temperature, entering])
            ranges.append(span(entering, out))
            passed = np.zeros(len(body.flows))
            for substance, parts in self._substances(body):
                heats = self._carry_part(
                    body, substance, parts, dt, (temperature, shifts[0], entering), *next(phases)
                )
                passed += self.laws.substances[substance].share * heats
            self.load -= body.transport.outflow(passed)
            self._heat_flows += body.doors.heat_flows(-passed[len(passed) - len(out) :])
        self.inflow = min(low for low, _ in ranges), max(high for _, high in ranges)

    def _carry_part(
        self,
        body: Body,
        substance: int,
        parts: Ints,
        dt: float,
        temperatures: tuple[Floats, Floats, Floats],
        phase: Floats,
        drift: Floats,
    ) -> Floats:
        """Move one part's memory, and return the heat flows through the faces."""
        transport, size, (temperature, shift, entering) = (
            body.transport,
            self.mesh.size,
            temperatures,
        )
        material, amounts = self.laws.substances[substance].material, dt * body.flows
        melts, passing = material.melting_curve is not None, np.zeros(len(amounts))
        if melts:
            coming = material.project(entering, np.full(len(entering), self._motion.phase))
            passing = np.clip(transport.bounded(amounts, body.volumes, phase, drift, coming), 0, 1)
        heats, warming, capacity = np.zeros(len(amounts)), np.zeros(size), np.full(size, 1e-300)
        for liquid in (False, True)[: 1 + melts]:
            moved = amounts * (passing if liquid else 1 - passing)
            held = body.volumes * (phase if liquid else 1 - phase)[:size]
            enthalpy, slope = self.branch(substance, liquid, temperature)
            coming = self.branch(substance, liquid, entering)[0]
            contents = self.unless_fixed(held)
            carried = moved * transport.bounded(moved, contents, enthalpy, slope * shift, coming)
            lost = transport.outflow(moved)
            heats += carried / dt
            warming += enthalpy[:size] * lost - transport.outflow(carried)
            capacity += slope[:size] * np.maximum(held - lost, 0.0)
        if melts:
            cells = self.system.place[self.mesh.pieces.cells[body.pieces]]
            new = phase[cells] - transport.outflow(amounts * passing)[cells] / body.volumes[cells]
            # Rounding in the flows must not leave a trace of the other phase.
            new = np.where(np.abs(new - 0.5) > 0.5 - 1e-11, new > 0.5, new)
            warming[self.system.unknowns :] = 0.0
            reached = temperature[cells] + warming[cells] / capacity[cells]
            _remember(self.laws.law, parts.astype(np.int64), new, reached)
        return heats

    def advance(
        self, current: Current, time: float, dt: float, before: Floats, temperature: Floats
    ) -> Current:
        return current._replace(rates=(self._carried(temperature) - self._before) / dt)

    def velocity(self, current: Current) -> Floats:
        return self._velocity


@kernel
def _remember(law: Law, parts: Ints, phase: Floats, t: Floats) -> None:
    for r in range(len(parts)):
        remember(law, parts[r], phase[r], t[r])
