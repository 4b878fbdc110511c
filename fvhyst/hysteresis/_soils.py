"""A soil's properties from its water, its solids and its freezing curve. SI units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.errors import InputError
from fvhyst.hysteresis._forms import as_curve
from fvhyst.hysteresis.curves import midpoint

# Near 0 C, and per volume of liquid water: ice keeps the water's mass, and does not heave.
_LATENT = 334e6
_CAPACITY = np.array([2.1e6, 4.2e6])  # of ice and of water
_ICE, _WATER, _AIR = 2.2, 0.56, 0.024  # conductivities
_HEAD = 334e3 / (9.81 * 273.15)  # metres of suction for each kelvin of frost, by Clapeyron


@dataclass(frozen=True)
class _GeometricMean:
    frozen: float
    thawed: float

    def __call__(self, phase: Floats) -> Floats:
        return self.frozen * (self.thawed / self.frozen) ** phase

    def __repr__(self) -> str:
        return f"<geometric from {self.frozen:.3g} frozen to {self.thawed:.3g} thawed>"


def soil(
    water: float,
    porosity: float | None,
    solids: tuple[float, float],
    curves: dict[str, Any],
    residual: float,
    freezing_point: float,
) -> dict[str, Any]:
    """The keywords of `Material`. `solids` is (heat capacity, conductivity)."""
    water, residual = positive("water", water), positive("residual", residual, zero=True)
    porosity = water if porosity is None else number("porosity", porosity)
    if not residual < water <= porosity <= 1:
        raise InputError(
            "A soil needs residual < water <= porosity <= 1, all as shares of its volume, but they "
            f"are {residual:g}, {water:g} and {porosity:g}."
        )
    zero = number("freezing_point", freezing_point)
    unfrozen = _unfrozen(curves, water - residual, porosity - residual)
    curve = as_curve(
        "the soil's freezing curve",
        lambda t: np.where(t < zero, np.minimum((residual + unfrozen(zero - t)) / water, 1), 1),
    )
    capacity = (1 - porosity) * positive("solids_heat_capacity", solids[0]) + water * _CAPACITY
    dry = positive("solids_conductivity", solids[1]) ** (1 - porosity) * _AIR ** (porosity - water)
    return {
        "heat_capacity": tuple(capacity),
        "conductivity": _GeometricMean(dry * _ICE**water, dry * _WATER**water),
        "latent_heat": _latent(water, np.diff(capacity)[0] * (midpoint(curve) - zero)),
        "melting": curve,
    }


def _latent(water: float, change: float) -> float:
    """The latent heat in the middle of the curve, where `Material` takes it."""
    if water * _LATENT + change <= 0:
        raise InputError(
            "Half of this soil's water would still be liquid below -150 C. Check the units of its "
            "curve, and give water that never freezes as residual."
        )
    return water * _LATENT + change


def _unfrozen(curves: dict[str, Any], water: float, pores: float) -> Callable[[Floats], Floats]:
    """The liquid water above the residual, against the degrees of frost."""
    given = {name: value for name, value in curves.items() if value is not None}
    if len(given) != 1:
        raise InputError(
            "A soil takes one freezing curve: power_law=(a, b), van_genuchten=(alpha, n) or "
            "gaussian=width."
        )
    ((name, value),) = given.items()
    if name == "gaussian":
        width = positive(name, value)
        return lambda frost: water * np.exp(-((frost / width) ** 2))
    pair = finite(name, value)
    a, b = pair if pair.shape == (2,) else (0, 0)
    if name == "power_law":
        if a <= 0 or b >= 0:
            raise InputError(
                f"power_law is (a, b) of the unfrozen water a |T|^b, with a > 0 and b < 0, not "
                f"{value!r:.60}."
            )
        return lambda frost: a * frost**b
    if a <= 0 or b <= 1:
        raise InputError(
            f"van_genuchten is (alpha, n), with alpha > 0 in 1/m and n > 1, not {value!r:.60}."
        )
    return lambda frost: pores * (1 + (a * _HEAD * frost) ** b) ** (1 / b - 1)
