"""Natural convection: where there is liquid, what lifts it, and the heat that it carries."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst.errors import InputError, Notice
from fvhyst.flows import Buoyancy
from fvhyst.linear import Choice
from fvhyst.mesh.normals import BoundaryFaces, boundary_faces
from fvhyst.of_temperature import OfTemperature
from fvhyst.parabolic.convex import enthalpy as heat_kernels
from fvhyst.parabolic.convex.graph import VOLUME
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.flow.base import Current, Flow, Hasty
from fvhyst.parabolic.flow.links import Links, Operator, on_both_sides, within
from fvhyst.parabolic.flow.momentum import Basin, Liquid, Momentum
from fvhyst.parabolic.flow.regime import Regime
from fvhyst.parabolic.readings.flux import joint_normals
from fvhyst.parabolic.rungs import rung
from fvhyst.parabolic.setup import Setup

_COURANT = 0.9
_LEEWAY = 0.02  # see `_margins`
_GAUSS = np.polynomial.legendre.leggauss(3)


class Melt(NamedTuple):
    """What a `Current` holds besides."""

    liquid: Liquid
    margins: Floats
    temperature: Floats
    enthalpy: Floats  # of the liquid, per volume
    slope: Floats
    contents: Floats  # how much liquid holds as much heat per degree as each control volume


class Convecting(Flow):
    """The flow of a `Buoyancy`, in one process. The liquid carries its own enthalpy.

    Its rates are those of the temperature, less what the flow brought.
    """

    def __init__(self, coupled: Coupled, setup: Setup, buoyancy: Buoyancy, choice: Choice) -> None:
        super().__init__(coupled)
        self._buoyancy = buoyancy
        melts = np.array([material.melting_curve is not None for material in setup.materials])
        inside = self.pieces_in(buoyancy)
        if buoyancy.region is None and melts.any():
            inside = melts[setup.kinds]
        self._pieces = np.flatnonzero(inside)
        self._cells = self.system.place[self.mesh.pieces.cells[inside]]
        kinds = np.full(self.mesh.size, -1)
        kinds[self._cells] = setup.kinds[inside]
        self._links = links = Links(coupled, within(coupled, inside))
        self._check(setup, kinds)
        # The control volumes and the faces of each material that flows.
        self._pools = {
            int(kind): (kinds == kind, 1.0 * (kinds[links.cells[0]] == kind))
            for kind in np.unique(setup.kinds[inside])
        }
        density = np.array([material.density for material in setup.materials])[kinds]
        self._volumes, viscosity = self.by_cell(self._pieces), buoyancy.viscosity / density
        self._liquid, self._fluid = self._share_of_parts(inside)
        radii = self.mesh.centers[self.system.order, 0] if self.mesh.symmetry else None
        basin = Basin(links, self._volumes, viscosity, *self._walls(inside), radii)
        self._momentum, self._between = Momentum(basin, choice), links.means()
        self._edge = np.union1d(basin.walls.cells, np.flatnonzero(basin.stuck))
        self._transport = self._momentum.transport
        self._up = -links.normals @ buoyancy.gravity
        self._regime = Regime(coupled, basin, buoyancy.gravity)

    def _check(self, setup: Setup, kinds: Ints) -> None:
        first, second = self._links.cells
        mixed = np.r_[
            first[kinds[first] != kinds[second]],
            self._cells[kinds[self._cells] != setup.kinds[self._pieces]],
        ]
        if mixed.size:
            raise InputError(
                "Two materials that would flow touch at "
                f"{point(self.mesh.centers[self.system.order[mixed[0]]])}, and Buoyancy cannot mix "
                "them. Name the one that flows, as in fh.Buoyancy(..., region=)."
            )
        for material in (setup.materials[kind] for kind in np.unique(kinds[kinds >= 0])):
            if len({part.material.melting_curve is None for part in material._parts}) > 1:
                raise InputError(
                    "Buoyancy cannot move a mixture with a part that never melts, such as a foam: "
                    "it knows no permeability. Leave it out with region=."
                )
            capacity = material.heat_capacity
            capacity = capacity[-1] if isinstance(capacity, tuple) else capacity
            if material.density == 1 and isinstance(capacity, float) and capacity > 1e5:
                warnings.warn(
                    "The material seems to be given per volume, with a density of 1. Buoyancy "
                    "divides the viscosity by that. Give the density, or the kinematic viscosity.",
                    Notice,
                    stacklevel=2,
                )

    def _walls(self, inside: Bools) -> tuple[BoundaryFaces, Bools]:
        """The two entries of a `Basin`."""
        mesh, place, joints = self.mesh, self.system.place, self.coupled.conduction.joints
        outline = boundary_faces(mesh)
        on_axis = outline.middles[:, 0] <= 1e-9 * mesh.centers[:, 0].max()
        outline = outline.subset(inside[outline.pieces] & ~(on_axis & bool(mesh.symmetry)))
        sides, normals = on_both_sides(self.coupled, inside) > 0, joint_normals(self.coupled)
        side, rows = np.nonzero(sides & (~sides[::-1] | (joints.distances == 0)))
        cells, at = joints.cells[side, rows], normals[rows]
        inner = BoundaryFaces(
            cells, cells, joints.areas[rows], joints.distances[side, rows], at, at, at
        )
        walls = outline._replace(cells=place[outline.cells]).extended(inner)
        stuck = np.zeros(mesh.size, bool)
        stuck[walls.cells[walls.distances == 0]] = True
        stuck[place[mesh.pieces.cells[~inside]]] = True
        return walls.subset(walls.distances > 0), stuck

    def _share_of_parts(self, inside: Bools) -> tuple[Operator, Floats]:
        """What takes the parts' phases to liquid shares, and the share that never freezes."""
        laws = self.laws
        parts = np.flatnonzero(inside[laws.order][laws.owners])
        cells = self.system.place[self.mesh.pieces.cells[laws.order[laws.owners[parts]]]]
        shares = laws.pieces[parts, VOLUME] / self._volumes[cells]
        matrix = sparse.csr_array((shares, (cells, parts)), (self.mesh.size, len(laws.owners)))
        return Operator(matrix), matrix @ ~laws.melts

    def _shares(self) -> Floats:
        return self._liquid(np.ascontiguousarray(self.laws.phase)) + self._fluid

    def _lightness(self, temperature: Floats, weights: Floats) -> Floats:
        """By what share the liquid is lighter than at its mean temperature."""
        mean = weights @ temperature / max(weights.sum(), 1e-300)
        expansion, excess = self._buoyancy.expansion, temperature - mean
        if not isinstance(expansion, OfTemperature):
            return expansion * excess
        wet, lightness = weights > 0, np.zeros(len(excess))
        nodes = mean + np.outer((1 + _GAUSS[0]) / 2, excess[wet])
        lightness[wet] = excess[wet] * (_GAUSS[1] / 2 @ expansion(nodes, "expansion"))
        return lightness - weights @ lightness / max(weights.sum(), 1e-300)

    def _enthalpy(self, temperature: Floats) -> tuple[Floats, Floats, Floats]:
        """The last three entries of a `Melt`."""
        found, capacities = np.zeros((2, self.mesh.size)), np.empty(self.mesh.size)
        for kind, (cells, _) in self._pools.items():
            for number in range(*self.laws.offsets[kind : kind + 2]):
                part = self.laws.substances[number]
                melts = part.material.melting_curve is not None
                found += part.share * cells * self.branch(number, melts, temperature)
        heat_kernels.capacities(self.laws.law, temperature, capacities)
        return found[0], found[1], self.unless_fixed(capacities / np.maximum(found[1], 1e-290))

    def _margins(self, temperature: Floats) -> Floats:
        """How far down and up the surroundings of the control volumes on a wall may be taken.

        Without that they would be extremes, where the transport is of first order. That can set a
        stable layering in motion. No margin goes beyond the temperatures that there are.
        """
        margins, low, high = np.zeros((2, len(temperature))), temperature.min(), temperature.max()
        for wall in self.coupled.walls:
            half = (wall.surface(temperature) - temperature[wall.cells]) / 2
            np.minimum.at(margins[0], wall.cells, half)
            np.maximum.at(margins[1], wall.cells, half)
            conductance, inflow, *_ = wall.terms
            outside = inflow[conductance > 0] / conductance[conductance > 0]
            low, high = outside.min(initial=low), outside.max(initial=high)
        edge, inside = self._edge, temperature[self._edge]
        margins[0, edge] = np.minimum(margins[0, edge], _LEEWAY * (low - inside))
        margins[1, edge] = np.maximum(margins[1, edge], _LEEWAY * (high - inside))
        return margins

    def _current(
        self, liquid: Liquid, temperature: Floats, rates: Floats, margins: Floats, swing: float
    ) -> Current:
        melt = Melt(liquid, margins, temperature.copy(), *self._enthalpy(temperature))
        contents = np.minimum(melt.contents, self._volumes * liquid.open)
        longest = min(self._transport.longest(liquid.flows, contents, _COURANT), swing)
        return Current(rung(longest), rates, melt)

    def start(self, time: float, temperature: Floats, memory: Mapping[str, Floats]) -> Current:
        dim, flows = self.mesh.dim, np.zeros(len(self._links.rows))
        stored = memory.get("face_flows", flows[:0])
        if len(stored) == len(self.mesh.faces.areas):
            flows = stored[self._links.rows]
            if np.count_nonzero(flows) < np.count_nonzero(stored):
                raise InputError(
                    "start holds a flow through a region in which this problem has none. Give "
                    "Buoyancy the same region, or start from the temperature and phase alone."
                )
        rows, cuts = self.recalled(memory, "liquid", 2 * dim + 6), np.cumsum([2, dim, dim, 2])
        shape, velocity, acceleration, pressures, margins = np.split(rows, cuts)
        liquid = Liquid(shape, velocity, acceleration, pressures[0], pressures[1], flows)
        liquid = self._momentum.following(liquid, self._shares())
        lightness = self._lightness(temperature, self._volumes * liquid.open)
        rates = self.recalled(memory, "flow_rates", 1)
        swing = self._regime.swing(lightness, liquid.open)
        return self._current(liquid, temperature, rates, margins, swing)

    def stored(self, current: Current) -> dict[str, Floats]:
        (*rows, passing), flows = current.own.liquid, np.zeros(len(self.mesh.faces.areas))
        flows[self._links.rows] = passing
        table = self.in_mesh_order(np.vstack([*rows, current.own.margins]))
        return super().stored(current) | {"liquid": table, "face_flows": flows}

    def carry(self, current: Current, time: float, dt: float, temperature: Floats) -> None:
        liquid, margins, seen, enthalpy, slope, contents = current.own
        if (seen != temperature).any():  # it has jumped, as when a liquid nucleates
            margins, (enthalpy, slope, contents) = 0 * margins, self._enthalpy(temperature)
        enthalpy = enthalpy - enthalpy[self._cells[0]]  # which keeps the rounding small
        transport, self.load, self._warming = self._transport, 0 * enthalpy, 0 * enthalpy
        for _, faces in self._pools.values():
            flows = liquid.flows * faces
            leads = transport.leads(flows, enthalpy)
            rate = transport.change(flows, enthalpy, leads, 0 * enthalpy) / (contents + 1e-300)
            shift = dt / 2 * (rate + slope * current.rates[0])
            limits = contents, enthalpy, shift, shift[:0], slope * margins
            self.load -= self._links.outflow(flows * transport.limited(leads, dt * flows, *limits))
            self._warming += rate / (slope + 1e-300)

    def advance(
        self, current: Current, time: float, dt: float, before: Floats, temperature: Floats
    ) -> Current:
        liquid = self._momentum.following(current.own.liquid, self._shares())
        lightness = self._lightness(temperature, self._volumes * liquid.open)
        swing = self._regime.swing(lightness, liquid.open)
        if dt > 1.5 * swing:
            raise Hasty(rung(swing))
        if liquid.open.any():
            lift = self._up * self._between(lightness)
            static, drive = self._momentum.imbalance(liquid, lift, dt)
            self._regime.judge(temperature, lightness, liquid.open, drive)
            liquid = self._momentum.step(liquid, static, drive, dt)
        else:
            liquid = Liquid(liquid.shape, *(np.zeros_like(array) for array in liquid[1:]))
        rates = (temperature - before)[None] / dt - self._warming
        return self._current(liquid, temperature, rates, self._margins(temperature), swing)

    def velocity(self, current: Current) -> Floats:
        liquid = current.own.liquid
        return liquid.velocity * liquid.open
