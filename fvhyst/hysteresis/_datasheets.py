"""From the forms in which datasheets give a material to the keywords of `Material`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.errors import InputError, Notice, unknown_name
from fvhyst.hysteresis._forms import (
    as_curve,
    ascending,
    columns,
    from_fractions,
    load_pair,
    simplify,
)
from fvhyst.hysteresis.curves import TOLERANCE, Curve, midpoint

_ENDS = 0.05  # this share of the range, at either end, gives the heat capacities
_MISMATCH = 0.01


@dataclass(frozen=True)
class _Enthalpy:
    """Enthalpy per mass at rising temperatures, and the heat capacities that its ends suggest."""

    temperatures: Floats
    values: Floats
    capacities: tuple[float, float] | None = None

    def end_slopes(self) -> tuple[float, float]:
        t, h = self.temperatures, self.values
        cold, hot = (max(2, int(end.sum())) for end in _ends(t))
        if t[0] == t[cold - 1] or t[-hot] == t[-1]:
            return 0.0, 0.0
        return (h[cold - 1] - h[0]) / (t[cold - 1] - t[0]), (h[-1] - h[-hot]) / (t[-1] - t[-hot])


def _ends(t: Floats) -> tuple[Any, Any]:
    reach = _ENDS * (t[-1] - t[0])
    return t <= t[0] + reach, t >= t[-1] - reach


def _integrate_heat_capacity(name: str, t: Floats, c: Floats) -> _Enthalpy:
    if np.all(c <= 0):  # instruments report the heat given off on cooling as negative
        c = -c
    capacities = tuple(float(c[end].mean()) for end in _ends(t))
    # The enthalpy is a parabola between two points: add enough for a polyline to follow it.
    total = np.abs(c[1:] + c[:-1]) @ np.diff(t) / 2 or 1.0
    parts = np.ceil(np.sqrt(np.abs(np.diff(c)) * np.diff(t) / (TOLERANCE * total))).clip(1)
    index = np.arange(t.size)
    finer = np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], index)
    t, c = np.interp(finer, index, t), np.interp(finer, index, c)
    return _Enthalpy(t, cumulative_trapezoid(c, t, initial=0), (capacities[0], capacities[1]))


def _sum_bins(name: str, t: Floats, parts: Floats) -> _Enthalpy:
    steps = np.diff(t)
    uneven = np.flatnonzero(np.abs(steps - steps.min()) > 1e-6 * steps.max())
    if uneven.size:
        raise InputError(
            f"The partial enthalpies of {name} must be at evenly spaced temperatures, but "
            f"{t[uneven[0] + 1]:g} follows {t[uneven[0]]:g}. Fill in the missing rows."
        )
    parts = -parts if np.all(parts <= 0) else parts
    return _Enthalpy(np.r_[t - steps[0] / 2, t[-1] + steps[0] / 2], np.r_[0, parts.cumsum()])


_READERS: dict[str, Callable[[str, Floats, Floats], _Enthalpy]] = {
    "enthalpy": lambda name, t, h: _Enthalpy(t, h),
    "heat capacity": _integrate_heat_capacity,
    "partial enthalpy": _sum_bins,
}


def from_tables(quantity: str, heating: Any, cooling: Any, heat_capacity: Any) -> dict[str, Any]:
    """Split measured heat into a sensible part, a latent heat and liquid fractions."""

    def read(name: str, table: Any) -> _Enthalpy:
        t, values = ascending(name, *columns(name, table, quantity))
        if t.size < 3 or t[0] == t[-1]:
            raise InputError(
                f"{name} needs at least three rows, from the solid through to the liquid."
            )
        return _READERS[quantity](name, t, values)

    heating, cooling = load_pair(heating, cooling)
    measured = read("heating", heating)
    if heat_capacity is None:
        solid, liquid = measured.capacities or measured.end_slopes()
        if min(solid, liquid) <= 0:
            raise InputError(
                f"The ends of heating give the heat capacities {solid:.6g} and {liquid:.6g}, which "
                "must be positive. Extend the table into both phases, or give heat_capacity."
            )
    else:
        given = finite("heat_capacity", heat_capacity)
        if given.shape not in ((), (2,)):
            raise InputError("heat_capacity must be a number or a (solid, liquid) pair.")
        solid, liquid = (positive("heat_capacity", c) for c in np.broadcast_to(given, 2))
    melting, gap = _transition("heating", measured, solid, liquid)
    latent, freezing = gap(midpoint(melting)), None
    if cooling is not None:
        freezing, gap = _transition("cooling", read("cooling", cooling), solid, liquid)
        released = gap(midpoint(melting))
        if abs(released - latent) > _MISMATCH * latent:
            warnings.warn(
                f"The latent heat is {latent:.6g} on heating but {released:.6g} on cooling "
                f"({released / latent - 1:+.1%}). A closed cycle must store nothing, so the "
                "cooling curve is scaled to the value on heating.",
                Notice,
                stacklevel=3,
            )
    return {
        "heat_capacity": (solid, liquid),
        "latent_heat": latent,
        "melting": melting,
        "freezing": freezing,
    }


def _transition(
    name: str, measured: _Enthalpy, solid: float, liquid: float
) -> tuple[Curve, Callable[[Any], Any]]:
    """The liquid fraction, and the distance between the lines through the table's two ends."""
    t, h = measured.temperatures, measured.values - measured.values[0]

    def gap(temperature: Any) -> Any:
        return h[-1] + liquid * (temperature - t[-1]) - solid * (temperature - t[0])

    melted, latent = h - solid * (t - t[0]), gap(t)
    noise = 1e-11 * np.abs(h).max()
    # Far from the transition the lines may meet; points on them are pure all the same.
    is_solid, is_liquid = np.abs(melted) <= noise, np.abs(melted - latent) <= noise
    mixed = ~(is_solid | is_liquid)
    if np.any(latent[mixed] <= noise) or latent.max() <= noise:
        raise InputError(
            f"With the heat capacities {solid:.6g} and {liquid:.6g}, {name} leaves no latent heat "
            f"(its enthalpy rises by {h[-1]:.6g} from {t[0]:g} to {t[-1]:g}). Check that the table "
            "covers the whole transition, and that it and heat_capacity are in the same units."
        )
    fractions = np.where(mixed, melted / np.where(mixed, latent, 1), is_liquid)
    curve = from_fractions(name, t, fractions)
    return Curve(*simplify(curve.temperatures, curve.fractions, TOLERANCE, TOLERANCE)), gap


_ENERGYPLUS_FIELDS = (
    "latent_heat_during_the_entire_phase_change_process",
    "liquid_state_thermal_conductivity",
    "liquid_state_density",
    "liquid_state_specific_heat",
    "high_temperature_difference_of_melting_curve",
    "peak_melting_temperature",
    "low_temperature_difference_of_melting_curve",
    "solid_state_thermal_conductivity",
    "solid_state_density",
    "solid_state_specific_heat",
    "high_temperature_difference_of_freezing_curve",
    "peak_freezing_temperature",
    "low_temperature_difference_of_freezing_curve",
)


def from_energyplus(
    ordered: tuple[Any, ...], named: dict[str, Any], density: Any
) -> dict[str, Any]:
    """The keywords for the fields of a MaterialProperty:PhaseChangeHysteresis object."""
    fields = dict(zip(_ENERGYPLUS_FIELDS, ordered, strict=False)) | named
    for name in named:
        if name not in _ENERGYPLUS_FIELDS:
            raise unknown_name("EnergyPlus field", name, _ENERGYPLUS_FIELDS)
    missing = [name for name in _ENERGYPLUS_FIELDS if name not in fields]
    if missing or len(ordered) + len(named) != len(_ENERGYPLUS_FIELDS):
        raise InputError(
            f"PhaseChangeHysteresis has 13 numeric fields, but {len(ordered) + len(named)} are "
            f"given{'; missing: ' + ', '.join(missing) if missing else ''}."
        )
    fields = {k: (number if "peak" in k else positive)(k, v) for k, v in fields.items()}

    def pair(quantity: str) -> tuple[float, float]:
        return fields[f"solid_state_{quantity}"], fields[f"liquid_state_{quantity}"]

    def curve(process: str) -> Curve:
        peak = fields[f"peak_{process}_temperature"]
        low, high = (
            fields[f"{s}_temperature_difference_of_{process}_curve"] for s in ("low", "high")
        )

        def fraction(t: Floats) -> Floats:
            tail = np.exp(-2 * np.abs(t - peak) / np.where(t < peak, low, high)) / 2
            return np.where(t < peak, tail, 1 - tail)

        return as_curve(process, fraction)

    if density is None:
        density, liquid = pair("density")
        if density != liquid:
            warnings.warn(
                f"A fixed mesh takes one density, so the solid's, {density:g}, is used and not the "
                f"liquid's, {liquid:g}. Pass density to choose.",
                Notice,
                stacklevel=3,
            )
    return {
        "heat_capacity": pair("specific_heat"),
        "conductivity": pair("thermal_conductivity"),
        "density": density,
        "latent_heat": fields[_ENERGYPLUS_FIELDS[0]],
        "melting": curve("melting"),
        "freezing": curve("freezing"),
    }
