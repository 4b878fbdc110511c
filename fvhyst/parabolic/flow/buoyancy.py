"""Natural convection in the Boussinesq approximation: where there is liquid, and what it carries.

    d heat / dt = -sum_f F_f H_liquid(T_f) + the implicit terms,
    buoyancy = -g integral of the expansion coefficient from T_mean to T.

`momentum` has the equations of the fluxes F. It all runs in one process.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import InputError, Notice
from fvhyst.flows import Buoyancy
from fvhyst.linear import Choice
from fvhyst.mesh.normals import BoundaryFaces, boundary_faces
from fvhyst.of_temperature import OfTemperature
from fvhyst.parabolic.flow.base import NOTHING_ENTERS, Advected, Flow
from fvhyst.parabolic.flow.face_set import FaceSet, Operator
from fvhyst.parabolic.flow.momentum import ON_AXIS, FluidDomain, Liquid, Momentum
from fvhyst.parabolic.flow.regime import Regime
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import CFLViolation, FlowState, StepState
from fvhyst.parabolic.step_sizes import quantize_dt
from fvhyst.parabolic.terms.walls import Wall

_CFL = 0.9  # MUSCL-Hancock is stable up to 1
_OVERRUN = 1.5  # by this factor a step may exceed the buoyancy's limit at its end
_LEAST_SLACK = 0.02  # of the range of the temperatures; see `_wall_slack`
_PER_VOLUME = 1e5  # no heat capacity per kilogram is as large as this
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class LiquidEnthalpy(NamedTuple):
    """H_liquid per volume in each control volume, at one temperature."""

    temperature: Floats
    value: Floats
    slope: Floats
    capacity: Floats  # the volume of liquid that holds as much heat per degree as the cell does


@dataclass(frozen=True, slots=True)
class MeltState(FlowState):
    """Its rates are those of the temperature, less the part by advection."""

    liquid: Liquid
    enthalpy: LiquidEnthalpy
    wall_slack: Floats  # (2, n)


class Pool(NamedTuple):
    """What flows of one material."""

    kind: int
    cells: Bools
    faces: Floats  # 1 on its faces, and 0 on the others


class BuoyantFlow(Flow):
    """The flow of a `Buoyancy`."""

    error_weight = 0.0  # it is of first order, and its own limits on the step bound its error

    def __init__(
        self,
        space: Discretization,
        setup: Setup,
        buoyancy: Buoyancy,
        walls: Sequence[Wall],
        choice: Choice,
    ) -> None:
        super().__init__(space)
        self._expansion, self._walls = buoyancy.expansion, walls
        melts = np.array([material.melting_curve is not None for material in setup.materials])
        inside = self.pieces_in(buoyancy)
        if buoyancy.region is None and melts.any():
            inside = melts[setup.kinds]
        self._cells, self._faces = space.cells_of(inside), FaceSet(space, inside)
        kinds = np.full(space.size, -1)
        kinds[self._cells] = setup.kinds[inside]
        self._check(setup, inside, kinds)
        self._pools = [
            Pool(int(kind), kinds == kind, 1.0 * (kinds[self._faces.cells[0]] == kind))
            for kind in np.unique(setup.kinds[inside])
        ]
        self._volumes = space.integrate(np.flatnonzero(inside))
        self._to_fraction, self._never_freezes = self._fraction_of_parts(inside)

        density = np.array([material.density for material in setup.materials])[kinds]
        wall_faces, on_wall = self._find_walls(inside)
        domain = FluidDomain(
            faces=self._faces,
            volumes=self._volumes,
            viscosity=buoyancy.viscosity / density,
            walls=wall_faces,
            on_wall=on_wall,
            radii=space.centers[:, 0] if self.mesh.symmetry else None,
        )
        self._momentum, self._regime = (
            Momentum(domain, choice),
            Regime(domain, walls, buoyancy.gravity),
        )
        self._advection, self._interpolation = self._momentum.advection, self._faces.interpolation()
        self._at_edge = np.union1d(wall_faces.cells, np.flatnonzero(on_wall))
        self._upward = -self._faces.normals @ buoyancy.gravity

    def _check(self, setup: Setup, inside: Bools, kinds: Ints) -> None:
        first, second = self._faces.cells
        mixed = np.r_[
            first[kinds[first] != kinds[second]],
            self._cells[kinds[self._cells] != setup.kinds[inside]],
        ]
        if mixed.size:
            raise InputError(
                f"Two materials that would flow touch at {point(self.space.centers[mixed[0]])}, "
                "and Buoyancy cannot mix them. Name the one that flows, as in "
                "fh.Buoyancy(..., region=)."
            )
        for material in (setup.materials[kind] for kind in np.unique(kinds[kinds >= 0])):
            if len({part.material.melting_curve is None for part in material._parts}) > 1:
                raise InputError(
                    "Buoyancy cannot move a mixture with a part that never melts, such as a foam: "
                    "it knows no permeability. Leave it out with region=."
                )
            capacity = material.heat_capacity
            capacity = capacity[-1] if isinstance(capacity, tuple) else capacity
            if material.density == 1 and isinstance(capacity, float) and capacity > _PER_VOLUME:
                warnings.warn(
                    "The material seems to be given per volume, with a density of 1. Buoyancy "
                    "divides the viscosity by that. Give the density, or the kinematic viscosity.",
                    Notice,
                    stacklevel=2,
                )

    def _find_walls(self, inside: Bools) -> tuple[BoundaryFaces, Bools]:
        """The `walls` and `on_wall` of the fluid domain: the outline, and other materials."""
        space, mesh, table = self.space, self.mesh, self.space.faces
        outline = boundary_faces(mesh)
        on_axis = outline.middles[:, 0] <= ON_AXIS * mesh.centers[:, 0].max()
        outline = outline.subset(inside[outline.pieces] & ~(on_axis & bool(mesh.symmetry)))
        outline = outline._replace(cells=space.system.place[outline.cells])

        sides = space.on_both_sides(inside) > 0
        side, rows = np.nonzero(sides & (~sides[::-1] | (table.distances == 0)))
        cells, normals = table.cells[side, rows], space.normals()[rows]
        unused = np.zeros_like(normals)
        interfaces = BoundaryFaces(
            cells=cells,
            pieces=cells,
            areas=table.areas[rows],
            distances=table.distances[side, rows],
            centers=unused,
            normals=normals,
            middles=unused,
        )
        walls = outline.extended(interfaces)
        on_wall = np.zeros(mesh.size, bool)
        on_wall[walls.cells[walls.distances == 0]] = True
        on_wall[space.cells_of(~inside)] = True
        return walls.subset(walls.distances > 0), on_wall

    def _fraction_of_parts(self, inside: Bools) -> tuple[Operator, Floats]:
        """The map from the parts' liquid fractions to the cells', and the share of plain fluid."""
        laws = self.space.laws
        parts = np.flatnonzero(inside[laws.order][laws.owners])
        cells = laws.cells[laws.owners[parts]]
        shares = laws.volumes[parts] / self._volumes[cells]
        matrix = sparse.csr_array((shares, (cells, parts)), (self.mesh.size, len(laws.owners)))
        return Operator(matrix), matrix @ ~laws.melts

    def _liquid_fractions(self, state: StepState) -> Floats:
        return self._to_fraction(np.ascontiguousarray(state.phase.fractions)) + self._never_freezes

    def _density_deficit(self, temperature: Floats, liquid: Liquid) -> Floats:
        """`integral of beta from T_mean to T`: by what share the liquid is lighter there."""
        weights = self._volumes * liquid.open

        def mean(values: Floats) -> float:
            return float(weights @ values / (weights.sum() or 1.0))

        reference = mean(temperature)
        excess = temperature - reference
        if not isinstance(self._expansion, OfTemperature):
            return self._expansion * excess
        wet, deficit = weights > 0, np.zeros(len(excess))
        nodes = reference + np.outer((1 + _GAUSS_NODES) / 2, excess[wet])
        deficit[wet] = excess[wet] * (_GAUSS_WEIGHTS / 2 @ self._expansion(nodes, "expansion"))
        return deficit - mean(deficit)

    def _liquid_enthalpy(self, state: StepState) -> LiquidEnthalpy:
        laws, temperature = self.space.laws, state.temperature
        found = np.zeros((2, self.mesh.size))
        for pool in self._pools:
            for substance in range(laws.offsets[pool.kind], laws.offsets[pool.kind + 1]):
                part = laws.substances[substance]
                melts = part.material.melting_curve is not None
                found += part.share * pool.cells * laws.branch(substance, melts, temperature)
        value, slope = found
        capacity = divide_or_zero(laws.capacities(state.phase, temperature), slope)
        return LiquidEnthalpy(temperature, value, slope, self.infinite_where_fixed(capacity))

    def _wall_slack(self, state: StepState) -> Floats:
        """How far down and up the limiter's range is widened in the control volumes on a wall.

        Without that they would be extrema, where the scheme is of first order. That can set a
        stable layering in motion. No range goes beyond the temperatures that there are.
        """
        temperature = state.temperature
        down, up = slack = np.zeros((2, len(temperature)))
        low, high = temperature.min(), temperature.max()
        for wall in self._walls:
            exchange = wall.last_exchange(state)
            halfway = (exchange.surface(temperature) - temperature[wall.cells]) / 2
            np.minimum.at(down, wall.cells, halfway)
            np.maximum.at(up, wall.cells, halfway)
            conducts = exchange.conductance > 0
            ambient = exchange.inflow[conducts] / exchange.conductance[conducts]
            low, high = ambient.min(initial=low), ambient.max(initial=high)
        edge = self._at_edge
        down[edge] = np.minimum(down[edge], _LEAST_SLACK * (low - temperature[edge]))
        up[edge] = np.maximum(up[edge], _LEAST_SLACK * (high - temperature[edge]))
        return slack

    def _melt_state(
        self, state: StepState, liquid: Liquid, rates: Floats, slack: Floats, dt_buoyancy: float
    ) -> MeltState:
        enthalpy = self._liquid_enthalpy(state)
        capacity = np.minimum(enthalpy.capacity, self._volumes * liquid.open)
        dt_max = min(self._advection.cfl_limit(liquid.fluxes, capacity, _CFL), dt_buoyancy)
        return MeltState(quantize_dt(dt_max), rates, liquid, enthalpy, slack)

    def start(self, state: StepState, memory: Mapping[str, Floats]) -> MeltState:
        dim, fluxes = self.mesh.dim, np.zeros(len(self._faces.rows))
        stored = memory.get("face_flows", np.empty(0))
        if len(stored) == len(self.mesh.faces.areas):
            fluxes = stored[self._faces.rows]
            if np.count_nonzero(fluxes) < np.count_nonzero(stored):
                raise InputError(
                    "start holds a flow through a region in which this problem has none. Give "
                    "Buoyancy the same region, or start from the temperature and phase alone."
                )
        heights = [2, dim, dim, 2, 2]  # as `stored` stacks them
        rows = np.split(self.recalled(memory, "liquid", sum(heights)), np.cumsum(heights[:-1]))
        shape, velocity, acceleration, (static, dynamic), slack = rows
        liquid = Liquid(shape, velocity, acceleration, static, dynamic, fluxes)
        liquid = self._momentum.reshaped(liquid, self._liquid_fractions(state))
        deficit = self._density_deficit(state.temperature, liquid)
        dt_buoyancy = self._regime.buoyancy_dt_limit(deficit, liquid.open)
        rates = self.recalled(memory, "flow_rates", 1)
        return self._melt_state(state, liquid, rates, slack, dt_buoyancy)

    def stored(self, state: StepState) -> dict[str, Floats]:
        melt, fluxes = _melt(state), np.zeros(len(self.mesh.faces.areas))
        liquid = melt.liquid
        fluxes[self._faces.rows] = liquid.fluxes
        pressures = liquid.static_pressure, liquid.dynamic_pressure
        rows = np.vstack(
            [liquid.shape, liquid.velocity, liquid.acceleration, *pressures, melt.wall_slack]
        )
        return super().stored(state) | {"liquid": self.in_mesh_order(rows), "face_flows": fluxes}

    def advect(self, state: StepState, dt: float, order: int) -> Advected:
        """`load = -sum_f F_f H_f(t + dt/2)`, by the MUSCL-Hancock method."""
        melt, advection = _melt(state), self._advection
        enthalpy, slack = melt.enthalpy, melt.wall_slack
        if enthalpy.temperature is not state.temperature:  # it has jumped, as in a nucleation
            enthalpy, slack = self._liquid_enthalpy(state), np.zeros_like(slack)
        values = enthalpy.value - enthalpy.value[self._cells[0]]  # which keeps the rounding small
        load, warming, no_change = np.zeros((3, len(values)))
        for pool in self._pools:
            fluxes = melt.liquid.fluxes * pool.faces
            at_faces = advection.reconstruct(fluxes, values)
            gain = advection.rate(fluxes, values, at_faces, no_change)
            advective_rate = divide_or_zero(gain, enthalpy.capacity)
            at_faces = advection.limit(
                at_faces,
                swept=dt * fluxes,
                capacity=enthalpy.capacity,
                values=values,
                half_step=dt / 2 * (advective_rate + enthalpy.slope * melt.rates[0]),
                entering=np.empty(0),
                slack=enthalpy.slope * slack,
            )
            load -= self._faces.divergence(fluxes * at_faces)
            warming += divide_or_zero(advective_rate, enthalpy.slope)
        return Advected(load, (), NOTHING_ENTERS, own_rates=warming)

    def update(self, before: StepState, advected: Advected, after: StepState) -> MeltState:
        dt = after.time - before.time
        liquid = self._momentum.reshaped(_melt(before).liquid, self._liquid_fractions(after))
        deficit = self._density_deficit(after.temperature, liquid)
        dt_buoyancy = self._regime.buoyancy_dt_limit(deficit, liquid.open)
        if dt > _OVERRUN * dt_buoyancy:
            raise CFLViolation(quantize_dt(dt_buoyancy))
        if liquid.open.any():
            buoyancy = self._upward * self._interpolation(deficit)
            static, net_buoyancy = self._momentum.balance(liquid, buoyancy, dt)
            self._regime.judge(after, deficit, liquid.open, net_buoyancy)
            liquid = self._momentum.step(liquid, static, net_buoyancy, dt)
        else:
            liquid = Liquid._make(map(np.zeros_like, liquid))._replace(shape=liquid.shape)
        rates = (after.temperature - before.temperature)[None] / dt - advected.own_rates
        return self._melt_state(after, liquid, rates, self._wall_slack(after), dt_buoyancy)

    def velocity(self, state: StepState) -> Floats:
        liquid = _melt(state).liquid
        return liquid.velocity * liquid.open


def _melt(state: StepState) -> MeltState:
    assert isinstance(state.flow, MeltState)
    return state.flow
