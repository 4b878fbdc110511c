"""Darcy flow through ground whose ice may block it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats, summed
from fvhyst._functions import evaluate
from fvhyst.conditions import doubt_argument, sample, varies
from fvhyst.errors import InputError
from fvhyst.fields import piece_values
from fvhyst.flows import Seepage
from fvhyst.linear import Choice
from fvhyst.mesh.normals import BoundaryFaces, boundary_faces
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.couplings.base import schedules_among
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.flow.base import Current, Flow, Hasty
from fvhyst.parabolic.flow.doors import Doors, span
from fvhyst.parabolic.flow.links import Links, on_both_sides, within
from fvhyst.parabolic.flow.potential import Potential
from fvhyst.parabolic.flow.transport import Transport
from fvhyst.parabolic.rungs import rung
from fvhyst.parabolic.setup import Setup

_TIGHTEST = 1e-12  # of the thawed conductivity; with less, rounding would set a pocket's head
_NAME = "The hydraulic conductivity"


class Water(NamedTuple):
    """The solution of Darcy's law."""

    conductivity: Floats  # of the mesh's pieces
    given: Floats  # the head at each door
    heads: Floats  # above the middle of the given ones, which keeps rounding small
    flows: Floats  # through the links and out of the doors


class Seeping(Flow):
    """The flow of a `Seepage`. A step has the conductivity of its start."""

    def __init__(self, coupled: Coupled, setup: Setup, seepage: Seepage, choice: Choice) -> None:
        super().__init__(coupled)
        self._seepage, given = seepage, seepage.conductivity
        with self.comm.collective_errors():
            self._laws = list(
                dict.fromkeys(given.values() if isinstance(given, Mapping) else [given])
            )
            for law in self._laws:
                doubt_argument(_NAME, law, "the phase")
            numbers: Any = 0
            if isinstance(given, Mapping):
                numbers = {name: self._laws.index(law) for name, law in given.items()}
            self._which = piece_values(self.mesh, _NAME, numbers)
            most = [self._law_at(law, np.linspace(0, 1, 11)).max() for law in self._laws]
        self._thawed = np.array(most)[self._which.astype(int)]
        wet = within(coupled, self._thawed)
        self._links = links = Links(coupled, wet)
        if self.comm.any((wet & (coupled.conduction.joints.distances[0] == 0)).any()):
            raise InputError("On elements, water cannot seep across a contact. Use a grid.")
        rims = [boundary_faces(self.mesh, name) for name in seepage.heads]
        rows = BoundaryFaces.extended(*rims)
        owners = np.repeat(np.arange(len(rims)), [len(part.cells) for part in rims])
        # Where boundaries overlap, the last counts.
        kept = (self._thawed[rows.pieces] > 0) & (rows.among(rows) == np.arange(len(owners)))
        if not self.comm.any(kept.any()):
            raise InputError(f"{_NAME} is zero at every boundary in heads, so nothing can seep.")
        self._owners = owners[kept]
        self._doors = Doors(self.system, rows.subset(kept), setup.boundary, seepage.heads)
        self._transport, self._potential = (
            Transport(links, self._doors.rim),
            Potential(links, choice),
        )
        self.flows, self.schedules = self._doors.flows, schedules_among(*seepage.heads.values())
        self._heat_flows = [0.0] * len(self.flows)

    @staticmethod
    def _law_at(law: Any, phase: Floats) -> Floats:
        values = evaluate(_NAME, law, phase) if callable(law) else np.full(len(phase), float(law))
        if np.any(values < 0):
            raise InputError(
                f"{_NAME} must not be negative, but it is {values.min():g} at the phase "
                f"{phase[values.argmin()]:g}."
            )
        return values

    def _conductivity(self) -> Floats:
        """That of each piece. A material that cannot freeze counts as thawed."""
        laws = self.laws
        melts = np.bincount(laws.owners, laws.melts)[laws.place] > 0
        phase, values = np.where(melts, laws.piece_phase(), 1.0), np.empty(len(melts))
        with self.comm.collective_errors():
            for k, law in enumerate(self._laws):
                if (own := self._which == k).any():
                    values[own] = self._law_at(law, phase[own])
        return np.maximum(values, _TIGHTEST * self._thawed)

    def _weights(self, conductivity: Floats) -> Floats:
        links = self._links

        def in_series(values: Floats) -> Floats:
            sides = on_both_sides(self.coupled, values)[:, links.rows]
            return links.areas / (links.distances / sides).sum(axis=0)

        weights = in_series(conductivity)
        if not self.comm.any((weights < 0).any()):
            return weights
        # A negative area must not outweigh its neighbours, so it is as blocked as any of them.
        thawed, least = in_series(self._thawed), np.ones(links.total)
        np.minimum.at(least, links.cells.ravel(), np.tile(weights / thawed, 2))
        self.comm.exchange_halo(least)
        return np.where(weights < 0, thawed * least[links.cells].min(axis=0), weights)

    def _water(self, time: float, conductivity: Floats, last: Water | None) -> Water:
        links, doors, given = self._links, self._doors.rim, np.empty(len(self._owners))
        with self.comm.collective_errors():
            for k, (name, head) in enumerate(self._seepage.heads.items()):
                own, label = self._owners == k, f"The head on boundary {name!r}"
                given[own] = sample(label, head, time, doors.centers[own])
        same = last and (conductivity == last.conductivity).all() and (given == last.given).all()
        if not self.comm.any(not same) and last:
            return last
        high, low = self.comm.max(given.max(initial=-np.inf), (-given).max(initial=-np.inf))
        outside = given - (high - low) / 2
        heads = last.heads.copy() if last and high > -low else np.zeros(links.total)
        # A door at a centre fixes its head, and passes whatever the links bring there.
        fixed, shares = doors.distances == 0, np.maximum(doors.areas, 1e-100)
        means = self._doors.shared(np.ones(links.size), shares) * outside
        heads[doors.cells[fixed]] = summed(doors.cells, means, links.size)[doors.cells[fixed]]
        halves = np.where(fixed, np.inf, doors.distances)
        passing = doors.areas * conductivity[doors.pieces] / halves
        diagonal, load = (summed(doors.cells, v, links.size) for v in (passing, passing * outside))
        diagonal[doors.cells[fixed]] = np.inf
        weights = self._weights(conductivity)
        self._potential.conduct(weights)
        self._potential.leak(diagonal)
        self._potential.solve(heads, load)
        inner = weights * links.drop(heads)
        # Also behind a half cell, that is what the heads say, and it leaves no divergence.
        out = passing * (heads[doors.cells] - outside)
        out += self._doors.shared(-self._transport.outflow(np.r_[inner, out]), shares)
        return Water(conductivity, given, heads, np.r_[inner, out])

    def _contents(self, temperature: Floats) -> Floats:
        """The volumes of water that hold as much heat per degree as the control volumes do."""
        capacities = np.empty(self.mesh.size)
        enthalpy.capacities(self.laws.law, temperature, capacities)
        return self.unless_fixed(capacities / self._seepage.heat_capacity)

    def _current(self, time: float, temperature: Floats, rates: Floats, last: Any) -> Current:
        water = self._water(time, self._conductivity(), last)
        longest = self._transport.longest(water.flows, self._contents(temperature))
        return Current(rung(longest), rates, water)

    def start(self, time: float, temperature: Floats, memory: Mapping[str, Floats]) -> Current:
        return self._current(time, temperature, self.recalled(memory, "flow_rates", 1), None)

    def carry(self, current: Current, time: float, dt: float, temperature: Floats) -> None:
        water, contents, count = current.own, self._contents(temperature), len(self._links.rows)
        if any(map(varies, self._seepage.heads.values())):
            water = self._water(time + dt / 2, water.conductivity, water)
            if dt > 1.5 * (longest := self._transport.longest(water.flows, contents)):
                raise Hasty(rung(longest))
        flows, shift = water.flows, dt / 2 * current.rates[0]
        entering = self._doors.entering(time + dt / 2, temperature, flows[count:])
        faces = self._transport.bounded(dt * flows, contents, temperature, shift, entering)
        heats = self._seepage.heat_capacity * flows * faces
        self.load, self.inflow = -self._transport.outflow(heats), span(entering, flows[count:])
        self._heat_flows = self._doors.heat_flows(-heats[count:])

    def advance(
        self, current: Current, time: float, dt: float, before: Floats, temperature: Floats
    ) -> Current:
        return self._current(time, temperature, (temperature - before)[None] / dt, current.own)

    def velocity(self, current: Current) -> Floats:
        fluxes = current.own.flows[: len(self._links.rows)] / self._links.areas
        return self._transport.fit(fluxes).reshape(self.mesh.dim, -1)
