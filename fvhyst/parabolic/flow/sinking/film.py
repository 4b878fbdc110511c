"""The film that carries a solid, by lubrication theory (Bejan 1994, on contact melting).

At the speed V the solid melts with the heat flux `q = V cos(angle) dH`, where dH is the heat per
volume that melts it. Conduction across the film then sets its thickness,

    delta = k (T_wall - T_melt) / q,

unless the gap on the mesh is wider, as it is while the solid falls. The melt flows out along the
wall by Reynolds's equation, `dp/ds = -12 mu Q / (l delta^3)`, where l is the film's breadth. With c
the projected area from the film's left end, its flow is `Q = (rho_s / rho_l) V (c - c_0)`. The
pressure is zero at both ends, which sets c_0, and so the film bears the force

    (rho_s / rho_l) V integral of 12 mu (c - c_0)^2 / (l delta^3) ds.

V is the speed at which that equals the weight less the buoyancy.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fvhyst._checks import Floats, Ints, summed
from fvhyst._numerics import divide_or_zero
from fvhyst.parabolic.flow.sinking.contacts import Contacts, Supply

_SLOWEST = 1e-12  # of the speed of free fall: a solid that is slower rests
_THINNEST = 1e-9  # of the spacing; on a wall that gives no heat the film has vanished
_TOLERANCE = 1e-12  # of the speed


class Melt(NamedTuple):
    """The properties of a film's liquid."""

    temperature: float  # at the surface of the solid
    conductivity: float
    viscosity: float  # the dynamic one
    heat: float  # dH
    expansion: float  # rho_s / rho_l


class Film:
    """That under one solid, on some `elements` of the contacts, with these `gaps` on the mesh."""

    def __init__(
        self, contacts: Contacts, elements: Ints, gaps: Floats, supply: Supply, melt: Melt
    ) -> None:
        self._gaps, self._melt, spacings = gaps, melt, contacts.spacings[elements]
        self._cosines, self._thinnest = contacts.cosines[elements], _THINNEST * spacings
        coefficient, inflow = supply.coefficient[elements], supply.inflow[elements]
        is_given = coefficient == np.inf
        coefficient = np.where(is_given, 1.0, coefficient)
        self._resistances = divide_or_zero(~is_given, coefficient)
        # By how much the wall would be above the melting point if it gave no heat.
        surplus = inflow - coefficient * melt.temperature
        self.superheats = np.where(is_given, surplus, surplus * self._resistances)

        # A patch is a run of neighbours, at whose ends the pressure is zero.
        breaks = (np.diff(elements) != 1) | (np.diff(contacts.chains[elements]) != 0)
        starts = np.flatnonzero(np.r_[True, breaks])
        ends = np.r_[starts[1:], len(elements)] - 1
        self._patches = np.cumsum(np.r_[False, breaks])
        self._areas = areas = contacts.projected[elements]
        right = np.cumsum(areas)
        right -= (right - areas)[starts][self._patches]
        self._middles, self._whole = right - areas / 2, right[ends]
        self._sealed = contacts.sealed[0, elements[starts]], contacts.sealed[1, elements[ends]]
        self._length_over_breadth = contacts.widths[elements] ** 2 / (areas * self._cosines)

    def thickness(self, speed: float) -> Floats:
        """delta at each element."""
        flux = speed * self._cosines * self._melt.heat
        by_heat = self._melt.conductivity * (self.superheats / flux - self._resistances)
        return np.maximum(np.maximum(by_heat, self._gaps), self._thinnest)

    def force(self, speed: float) -> float:
        """What it bears at this speed."""
        patches, count, (left, right) = self._patches, len(self._whole), self._sealed
        resistances = (
            12 * self._melt.viscosity * self._length_over_breadth / self.thickness(speed) ** 3
        )
        total = summed(patches, resistances, count)
        parting = divide_or_zero(summed(patches, resistances * self._middles, count), total)
        parting = np.where(left, 0.0, np.where(right, self._whole, parting))
        squares = (self._middles - parting[patches]) ** 2 + self._areas**2 / 12
        return self._melt.expansion * speed * float(resistances @ squares)

    def speed(self, weight: float, fastest: float) -> float:
        """V, which is at most that of free fall."""
        has_no_way_out = np.logical_and(*self._sealed).any()
        if has_no_way_out or self.force(_SLOWEST * fastest) >= weight:
            return 0.0
        if self.force(fastest) <= weight:
            return fastest

        def excess(logarithm: float) -> float:
            return math.log(self.force(fastest * math.exp(logarithm)) / weight)

        return fastest * math.exp(brentq(excess, math.log(_SLOWEST), 0.0, xtol=_TOLERANCE))
