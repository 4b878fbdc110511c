"""Natural convection in the Boussinesq approximation, as a split operator:

    d heat / dt = -sum_f F_f H_liquid(T_f) + the implicit terms,
    buoyancy = -g integral of the expansion coefficient from T_mean to T.

`momentum` has the equations of the fluxes F, and `pace` the lengths of the steps. It all runs in
one process.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._numerics import divide_or_zero, dot
from fvhyst.errors import InputError
from fvhyst.flows import Buoyancy
from fvhyst.linear import Choice
from fvhyst.of_temperature import OfTemperature
from fvhyst.parabolic.flow import pace
from fvhyst.parabolic.flow.at_walls import at_walls
from fvhyst.parabolic.flow.base import NOTHING_ENTERS, Advected, Flow
from fvhyst.parabolic.flow.domain import fluid_domain
from fvhyst.parabolic.flow.implicit import Conducted, ImplicitAdvection
from fvhyst.parabolic.flow.medium import Medium, Resistance
from fvhyst.parabolic.flow.momentum import Liquid, Momentum
from fvhyst.parabolic.flow.pace import Errors, Limits, Pace
from fvhyst.parabolic.flow.pools import Pools
from fvhyst.parabolic.flow.regime import Regime
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import CFLViolation, FlowState, StepState
from fvhyst.parabolic.step_sizes import quantize_dt
from fvhyst.parabolic.terms.walls import Wall

_CFL = 0.9  # MUSCL-Hancock is stable up to 1
# A temperature may leave its range by this share of the range, or of itself.
_STRAY, _ULPS = 1e-10, 1e-15
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class LiquidEnthalpy(NamedTuple):
    """H_liquid per volume in each control volume, at one temperature."""

    temperature: Floats
    value: Floats
    slope: Floats
    capacity: Floats  # the volume of liquid that holds as much heat per degree as the cell does


@dataclass(frozen=True, slots=True)
class MeltState(FlowState):
    """Its rates are those of the temperature, less any part by explicit advection."""

    liquid: Liquid
    enthalpy: LiquidEnthalpy
    wall_slack: Floats  # (2, n)
    conducted: Conducted
    limits: Limits
    wanted_dt: float  # what the error of the last step asks for


@dataclass(eq=False)
class MeltAdvected(Advected):
    """If the step is implicit, it has the change of temperature that it has `predicted`."""

    predicted: Floats | None = None


class BuoyantFlow(Flow):
    """The flow of a `Buoyancy`."""

    error_weight = 0.0  # it is of first order, and its own limits on the step bound its error
    limits_past_steps = False  # it judges each step by its errors
    holds_solids = True  # in place, also when they have come loose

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
        self.domain = domain = fluid_domain(space, inside, buoyancy.slip)
        self.pools = Pools(domain, setup, inside)
        self._resistance = Resistance(domain, buoyancy, inside, self.pools.density)
        if (self.pools.in_matrix & ~self._resistance.porous).any():
            raise InputError(
                "A mixture with a part that never melts, such as a foam, needs its permeability. "
                "Give fh.Buoyancy(..., permeability=), or leave the mixture out with region=."
            )
        self._faces, self._volumes = domain.faces, domain.volumes
        self._momentum, self._implicit = Momentum(domain, choice), ImplicitAdvection(domain.faces)
        self._advection, self._interpolation = self._momentum.advection, self._faces.interpolation()
        mushy_widths = self.pools.mushy_widths() * self._resistance.by_threshold
        self._regime = Regime(domain, walls, buoyancy.gravity, mushy_widths)
        self._upward = -self._faces.normals @ buoyancy.gravity
        self._pace = Pace(domain, self._upward, self._regime.gravity, self._regime.diameter)
        edges = domain.walls.cells, domain.slip_walls.cells, np.flatnonzero(domain.on_wall)
        self._at_edge = np.unique(np.concatenate(edges))
        self._reference_cell = int(self._volumes.argmax())

    def _density_deficit(self, temperature: Floats, liquid: Liquid) -> Floats:
        """`integral of beta from T_mean to T`: by what share the liquid is lighter there."""
        weights = self._volumes * liquid.open

        def mean(values: Floats) -> float:
            return dot(weights, values) / (weights.sum() or 1.0)

        reference = mean(temperature)
        excess = temperature - reference
        if not isinstance(self._expansion, OfTemperature):
            return self._expansion * excess
        wet, deficit = weights > 0, np.zeros(len(excess))
        nodes = reference + np.outer((1 + _GAUSS_NODES) / 2, excess[wet])
        deficit[wet] = excess[wet] * (_GAUSS_WEIGHTS / 2 @ self._expansion(nodes, "expansion"))
        return deficit - mean(deficit)

    def _liquid_enthalpy(self, state: StepState) -> LiquidEnthalpy:
        value, slope = self.pools.enthalpy(state.temperature)
        capacity = divide_or_zero(self.space.laws.capacities(state.phase, state.temperature), slope)
        return LiquidEnthalpy(state.temperature, value, slope, self.infinite_where_fixed(capacity))

    def _reshaped(self, liquid: Liquid, state: StepState) -> tuple[Liquid, Medium, Floats]:
        """The liquid in the shape of a state, what resists it, and its density deficit."""
        fractions, inverse = self._resistance.opened_by(self.pools.fractions(state))
        liquid = self._momentum.reshaped(liquid, fractions)
        medium = self._resistance.medium(state.temperature, liquid.open > 0, inverse)
        return liquid, medium, self._density_deficit(state.temperature, liquid)

    def _limits(self, liquid: Liquid, enthalpy: LiquidEnthalpy, of_buoyancy: float) -> Limits:
        capacity = np.minimum(enthalpy.capacity, self._volumes * liquid.open)
        return Limits(self._advection.cfl_limit(liquid.fluxes, capacity, _CFL), of_buoyancy)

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
        liquid = Liquid(
            shape, self.domain.along_walls(velocity), acceleration, static, dynamic, fluxes
        )
        liquid, medium, deficit = self._reshaped(liquid, state)
        enthalpy, wanted = self._liquid_enthalpy(state), float(memory.get("melt_step", [0.0])[0])
        of_buoyancy = self._pace.buoyancy_limit(deficit, liquid.open, medium)
        limits = self._limits(liquid, enthalpy, of_buoyancy)
        return MeltState(
            dt_max=quantize_dt(pace.longest_step(wanted, limits)),
            rates=self.recalled(memory, "flow_rates", 1),
            liquid=liquid,
            enthalpy=enthalpy,
            wall_slack=slack,
            conducted=Conducted(*self.recalled(memory, "conducted", 2)),
            limits=limits,
            wanted_dt=wanted,
        )

    def stored(self, state: StepState) -> dict[str, Floats]:
        melt, fluxes = melt_of(state), np.zeros(len(self.mesh.faces.areas))
        liquid = melt.liquid
        fluxes[self._faces.rows] = liquid.fluxes
        pressures = liquid.static_pressure, liquid.dynamic_pressure
        rows = np.vstack(
            [liquid.shape, liquid.velocity, liquid.acceleration, *pressures, melt.wall_slack]
        )
        return super().stored(state) | {
            "liquid": self.in_mesh_order(rows),
            "face_flows": fluxes,
            "conducted": self.in_mesh_order(np.array(melt.conducted)),
            "melt_step": np.array([melt.wanted_dt]),
        }

    def advect(self, state: StepState, dt: float, order: int) -> MeltAdvected:
        return self.advect_melt(state, dt, 0.0)

    def advect_melt(self, state: StepState, dt: float, other_load: Floats | float) -> MeltAdvected:
        """`load = -sum_f F_f H_f`: by the MUSCL-Hancock method, or beyond its limit implicitly."""
        melt, advection = melt_of(state), self._advection
        enthalpy, slack = melt.enthalpy, melt.wall_slack
        is_explicit = melt.limits.is_explicit(dt)
        if enthalpy.temperature is not state.temperature:  # it has jumped, as in a nucleation
            enthalpy, slack = self._liquid_enthalpy(state), np.zeros_like(slack)
            if not is_explicit:
                raise CFLViolation(quantize_dt(min(melt.limits)))
        values = enthalpy.value - enthalpy.value[self._reference_cell]  # keeps the rounding small
        load, warming, half_step = np.zeros((3, len(values)))
        load += other_load
        for pool in self.pools.all:
            fluxes = melt.liquid.fluxes * pool.faces
            at_faces = advection.reconstruct(fluxes, values)
            if is_explicit:
                gain = advection.rate(fluxes, values, at_faces, np.zeros(len(values)))
                advective_rate = divide_or_zero(gain, enthalpy.capacity)
                half_step = dt / 2 * (advective_rate + enthalpy.slope * melt.rates[0])
                warming += divide_or_zero(advective_rate, enthalpy.slope)
            at_faces = advection.limit(
                at_faces,
                swept=(dt if is_explicit else melt.limits.cfl / 2) * fluxes,
                capacity=enthalpy.capacity,
                values=values,
                half_step=half_step,
                entering=np.empty(0),
                slack=enthalpy.slope * slack,
            )
            load -= self._faces.divergence(fluxes * at_faces)
        if is_explicit:
            return MeltAdvected(load, (), NOTHING_ENTERS, own_rates=warming)
        rates, wet = melt.liquid.fluxes * self._interpolation(enthalpy.slope), melt.liquid.open > 0
        change = self._implicit.predict(state, dt, wet, rates, load, melt.conducted)
        if change is None:
            raise CFLViolation(quantize_dt(dt / 2))
        load += self._implicit.load(rates, change)
        return MeltAdvected(load, (), NOTHING_ENTERS, predicted=change)

    def update(self, before: StepState, advected: Advected, after: StepState) -> MeltState:
        assert isinstance(advected, MeltAdvected)
        dt = after.time - before.time
        change, walls = after.temperature - before.temperature, at_walls(self._walls, after)
        conducted = Conducted((after.heat - before.heat) / dt - advected.load, walls.conductance)
        missed = np.zeros(len(change))
        if advected.predicted is not None:
            missed = change - advected.predicted
            allowed = walls.range_with(before.temperature)
            if _leaves_range(allowed, after.temperature, conducted.heat_flow):
                raise CFLViolation(quantize_dt(dt / 2))
        enthalpy = self._liquid_enthalpy(after)
        liquid, limits, wanted = self._follow(before, after, enthalpy, conducted, missed)
        return MeltState(
            dt_max=quantize_dt(pace.longest_step(wanted, limits)),
            rates=change[None] / dt - advected.own_rates,
            liquid=liquid,
            enthalpy=enthalpy,
            wall_slack=walls.slack(after.temperature, self._at_edge),
            conducted=conducted,
            limits=limits,
            wanted_dt=wanted,
        )

    def _follow(
        self,
        before: StepState,
        after: StepState,
        enthalpy: LiquidEnthalpy,
        conducted: Conducted,
        missed: Floats,
    ) -> tuple[Liquid, Limits, float]:
        """Let the momentum follow a step. Returns the liquid, its limits and the step it wants."""
        melt, dt = melt_of(before), after.time - before.time
        liquid, medium, deficit = self._reshaped(melt.liquid, after)
        limits = Limits(melt.limits.cfl, self._pace.buoyancy_limit(deficit, liquid.open, medium))
        if liquid.open.any():
            scales = self._regime.scales(after, deficit, liquid, medium, enthalpy.slope)
            step = self._pace.pseudo_step(dt, limits, scales, deficit, liquid, medium)
            tau, tau_limit, is_long = step.tau, step.limit, not limits.allow(dt)
            buoyancy = self._upward * self._interpolation(deficit)
            _, net_buoyancy = balanced = self._momentum.balance(liquid, medium, buoyancy, tau)
            liquid = self._momentum.step(liquid, medium, balanced, step)
            fields = after.temperature, deficit, net_buoyancy, missed
            errors = self._pace.errors(tau, (melt.liquid, liquid), scales, *fields)
            errors = self.weighted(errors, before, after, conducted)
            if is_long and errors.are_too_large(dt, tau):
                shorter = errors.next_step(dt, dt, tau_limit)
                raise CFLViolation(quantize_dt(max(shorter, min(limits))))
            if self._regime.is_due(is_long):
                self._regime.judge(after, scales, liquid.open > 0, net_buoyancy)
                if self.holds_solids:
                    self._regime.judge_solids(self.pools.fractions(after))
        else:
            liquid = Liquid._make(map(np.zeros_like, liquid))._replace(shape=liquid.shape)
            errors, tau_limit = Errors(), math.inf
        wanted = errors.next_step(dt, max(melt.wanted_dt, dt), tau_limit)
        return liquid, self._limits(liquid, enthalpy, limits.buoyancy), wanted

    def weighted(
        self, errors: Errors, before: StepState, after: StepState, conducted: Conducted
    ) -> Errors:
        """The melt's errors in a step, as far as they count for the whole."""
        return errors

    def settling_step(self, state: StepState) -> float:
        return pace.SETTLING * min(melt_of(state).limits)

    def velocity(self, state: StepState) -> Floats:
        liquid = melt_of(state).liquid
        return liquid.velocity * liquid.open


def melt_of(state: StepState) -> MeltState:
    """The flow of a state."""
    assert isinstance(state.flow, MeltState)
    return state.flow


def _leaves_range(allowed: tuple[float, float], new: Floats, conducted: Floats) -> bool:
    """Whether advection has made a new extreme of the temperature, which conduction draws back."""
    (low, high), coldest, hottest = allowed, new.argmin(), new.argmax()
    slack = _STRAY * (high - low) + _ULPS * max(abs(low), abs(high))
    too_hot = new[hottest] > high + slack and conducted[hottest] <= 0
    return bool(too_hot or (new[coldest] < low - slack and conducted[coldest] >= 0))
