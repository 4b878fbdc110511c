"""Which solids are loose, and how fast each one moves."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, summed
from fvhyst._numerics import divide_or_zero, dot
from fvhyst.errors import Notice
from fvhyst.flows import Buoyancy
from fvhyst.of_temperature import positive_at
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.flow.pools import Pools
from fvhyst.parabolic.flow.sinking.contacts import NONE, Contacts, Supply
from fvhyst.parabolic.flow.sinking.film import Film, Melt
from fvhyst.parabolic.flow.sinking.sticking import WallTemperatures
from fvhyst.parabolic.flow.solids import SOLID_BELOW, connected_solids
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall

_TRACE = 1e-6  # a smaller solid share joins nothing
_MOLTEN = 0.99  # the liquid fraction at the solid's surface, from which the film's melt starts
# A wall at the melting point holds nothing, up to this share of the latent heat over the capacity.
_AT_MELTING = 1e-8
_STEEP = 0.15  # a wall with a smaller cosine bears under 1 % of what a level one would
_CFL = 0.25  # the wall also melts the cells beside it, so longer steps melt up to 3 % too much
_COOLING = 0.5  # the share of its superheat that a meshed wall may lose to the film in one step
_THIN = 0.05  # a film is thin up to this share of its length
_SMALL = 0.05  # of the domain: the film of a smaller solid needs no notice


class Motions(NamedTuple):
    """The solids of one state."""

    solid_of: Ints  # the number of each control volume's moving solid, or `NONE`
    speeds: Floats  # by control volume
    heating: Ints  # for each element of the contacts, the solid that it melts, or `NONE`
    speed: float  # of the largest solid that moves
    thickness: float  # the mean of its film, by area; zero where it has none
    dt_max: float


class SolidMotion:
    """Finds the `Motions`. It remembers only whether it has given its notice.

    Attributes
    ----------
    surface_temperature
        That of the liquid that forms on the solid.
    """

    def __init__(
        self, domain: FluidDomain, pools: Pools, buoyancy: Buoyancy, walls: Sequence[Wall]
    ) -> None:
        self._domain, self._pools, self._walls = domain, pools, walls
        space, (pool,) = domain.faces.space, pools.all
        self._material, self._viscosity = pool.material, buoyancy.viscosity
        assert buoyancy.solid_density is not None
        self._density, self._solid_density = pool.material.density, buoyancy.solid_density
        self._gravity = math.hypot(*buoyancy.gravity)
        sign = math.copysign(1, self._solid_density - self._density)
        self.contacts = Contacts(domain, walls, sign * np.array(buoyancy.gravity) / self._gravity)
        curve = pool.material.melting_curve
        assert curve is not None
        ends = np.interp([SOLID_BELOW, _MOLTEN], curve.fractions, curve.temperatures)
        half_molten, self.surface_temperature = ends.tolist()
        self._melt_enthalpy = float(pool.material.liquid_enthalpy(self.surface_temperature))

        of_solid = pools.enthalpy(np.full(space.size, half_molten), False)
        solid, capacity = of_solid[:, pool.cells.argmax()]
        self._sticking = half_molten - _AT_MELTING * (self._melt_enthalpy - solid) / capacity
        self._holds = WallTemperatures(domain, walls)
        unit, cells = self.contacts.unit_fluxes, domain.faces.cells
        leaving = summed(np.where(unit > 0, cells[0], cells[1]), np.abs(unit), space.size)
        leaving += summed(self.contacts.cells, self.contacts.projected, space.size)
        self._crossings = divide_or_zero(leaving * ~self.contacts.blocked, domain.volumes)
        self._told = False

    def at_rest(self) -> Motions:
        """Those before any step has shown what the walls do."""
        size, elements = self._domain.faces.size, len(self.contacts.cells)
        return Motions(
            np.full(size, NONE), np.zeros(size), np.full(elements, NONE), 0.0, 0.0, math.inf
        )

    def cells_crossed(self, speeds: Floats) -> float:
        """The largest share of a control volume that these speeds sweep in unit time."""
        return float((speeds * self._crossings).max())

    def of(self, state: StepState) -> Motions:
        """Those of a state that a step has led to."""
        contacts, volumes, motions = self.contacts, self._domain.volumes, self.at_rest()
        shares = (1 - self._pools.fractions(state)) * (volumes > 0)
        solids, is_solid = connected_solids(self._domain, shares > _TRACE), shares > SOLID_BELOW
        is_frozen_on = solids.sums(is_solid & self._holds.below(self._sticking, state)) > 0
        loose = np.flatnonzero(((solids.sums(is_solid) > 0) & ~is_frozen_on)[:-1])
        if not loose.size:
            return motions

        above, gaps = contacts.beneath(np.where(is_solid, solids.of_cell, NONE))
        supply, sizes = contacts.supply(state), solids.sums(volumes * shares)
        in_solid = np.minimum(state.temperature, self.surface_temperature)
        held = solids.sums(volumes * shares * self._pools.enthalpy(in_solid, False)[0])
        heats_to_melt = self._melt_enthalpy - divide_or_zero(held, sizes)
        demands, superheats = np.zeros((2, len(above)))
        for solid in sorted(loose, key=sizes.__getitem__):  # the largest one sets the histories
            melt = self._melt(float(heats_to_melt[solid]), float(state.temperature.max()))
            speed, thickness, heated, own_superheats = self._settle(
                above == solid, gaps, supply, melt, sizes[solid]
            )
            superheats[heated] = own_superheats
            if speed:
                own = solids.of_cell == solid
                motions.solid_of[own] = motions.heating[heated] = solid
                motions.speeds[own] = speed
                demands[heated] = speed * melt.heat * contacts.projected[heated]
                motions = motions._replace(speed=speed, thickness=thickness)
        rate = max(
            self.cells_crossed(motions.speeds) / _CFL,
            self._cooling_rate(state, demands, superheats),
        )
        return motions._replace(dt_max=1 / rate if rate else math.inf)

    def _settle(
        self, beneath: Bools, gaps: Floats, supply: Supply, melt: Melt, volume: float
    ) -> tuple[float, float, Ints, Floats]:
        """A solid's speed and film thickness; the elements that melt it, and their superheats."""
        contacts, speed = self.contacts, self._free_fall(volume, melt)
        elements = np.flatnonzero(beneath & (contacts.cosines > _STEEP))
        if elements.size:
            film = Film(contacts, elements, gaps[elements], supply, melt)
            weight = abs(self._solid_density - self._density) * self._gravity * volume
            if speed := film.speed(weight, speed):
                thickness = film.thickness(speed)
                # Elsewhere the gap on the mesh is wider than the film that melting would make.
                touches = (film.superheats > 0) & (thickness > gaps[elements])
                if touches.any():
                    heated, areas = elements[touches], contacts.projected[elements[touches]]
                    if touches.sum() > touches.size / 2:
                        self._judge(thickness.min(), heated, volume)
                    mean = dot(thickness[touches], areas) / areas.sum()
                    return speed, mean, heated, film.superheats[touches]
        is_wedged = (beneath & (gaps == 0)).any()  # between walls that give it no heat
        return 0.0 if is_wedged else speed, 0.0, elements[:0], np.empty(0)

    def _melt(self, heat: float, hottest: float) -> Melt:
        """The liquid's properties are those halfway between the solid and the hottest place."""
        mean = np.array([max((self.surface_temperature + hottest) / 2, self.surface_temperature)])
        return Melt(
            temperature=self.surface_temperature,
            conductivity=float(self._material.conductivity_at(1.0, mean[0])),
            viscosity=float(positive_at("The viscosity", self._viscosity, mean)[0]),
            heat=heat,
            expansion=self._solid_density / self._density,
        )

    def _free_fall(self, volume: float, melt: Melt) -> float:
        """About the speed far from any wall: Stokes's or Newton's, whichever is lower."""
        size = volume ** (1 / 2 if self._domain.radii is None else 1 / 3)
        force = abs(self._solid_density - self._density) * self._gravity
        return min(force * size**2 / (18 * melt.viscosity), math.sqrt(force * size / self._density))

    def _cooling_rate(self, state: StepState, demands: Floats, superheats: Floats) -> float:
        """The inverse of the longest step in which no meshed wall gets too cold for its film."""
        space, sources = self._domain.faces.space, self.contacts.sources
        drawn = np.flatnonzero((demands > 0) & (sources != NONE) & (sources < space.unknowns))
        if not drawn.size:
            return 0.0
        conductance = (
            summed(sources[drawn], demands[drawn] / superheats[drawn], space.size) / _COOLING
        )
        for wall in self._walls:
            np.subtract.at(conductance, wall.cells, wall.last_exchange(state).conductance)
        return float((conductance / space.laws.capacities(state.phase, state.temperature)).max())

    def _judge(self, thinnest: float, elements: Ints, volume: float) -> None:
        length = (self.contacts.widths / self.contacts.cosines)[elements].sum()
        length *= 2 if self.contacts.sealed[:, elements].any() else 1
        matters = volume > _SMALL * self._domain.volumes.sum()
        if thinnest > _THIN * length and matters and not self._told:
            self._told = True
            warnings.warn(
                f"The film under the solid is not thin: it is {thinnest:.2g} thick and "
                f"{length:.2g} long. Lubrication theory does not hold for it, so the solid's speed "
                "may be far off.",
                Notice,
                stacklevel=2,
            )
