"""From the forms in which datasheets give a material to the keywords of `Material`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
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
_SLOWEST_DECAY = 0.9  # of the heat capacity's excess, from one row to the next beyond a table
_MISMATCH = 0.01
_MOST_ROUNDING = 0.2  # of the latent heat
_WATER = 4500.0  # J/(kg K); hardly any solid or liquid has more


@dataclass(frozen=True)
class _Enthalpy:
    """Enthalpy per mass at rising temperatures, and the heat capacities that its ends suggest.

    `rounding` is what the table's last printed digit is worth as a heat capacity, at its ends.
    `straight` is how far from each end it is known to be straight.
    """

    temperatures: Floats
    values: Floats
    capacities: tuple[float, float]
    rounding: float
    straight: tuple[float, float] = (0.0, 0.0)

    def slopes_at(self, end: int) -> tuple[float, float, float]:
        """The width of the outermost stretch at an end, its slope, and that of the next one."""
        t, h = self.temperatures, self.values
        width = max(_ENDS / 2 * np.ptp(t), abs(t[end] - t[-2 if end else 1]))
        width = max(width, min(self.straight[end], np.ptp(t) / 2))
        marks = t[end] + (-width if end else width) * np.arange(3)
        outer, inner = np.diff(np.interp(marks, t, h)) / np.diff(marks)
        return width, outer, inner


def _last_digit(values: Floats) -> float:
    """The power of ten to which all values are rounded, up to whole kJ; 0 if there is none."""
    for step in 10.0 ** np.arange(3, -4, -1):
        if np.abs(values).max() > 5 * step and np.allclose(
            values / step, np.round(values / step), 0
        ):
            return float(step)
    return 0.0


def _end_slope(t: Floats, h: Floats, count: int, digit: float) -> tuple[float, float]:
    """The slope of the first `count` points, and the width that it was taken over.

    Rounded values need more of them: as many as a straight line passes within the rounding.
    """
    width = abs(t[count - 1] - t[0])
    if not width:
        return 0.0, np.inf
    slope = (h[count - 1] - h[0]) / (t[count - 1] - t[0])
    for more in np.unique(np.geomspace(count, t.size, 100).astype(int)) if digit else ():
        line = Polynomial.fit(t[:more], h[:more], 1)
        miss = np.abs(line(t[:more]) - h[:more]).max()
        if miss > 0.7 * digit:
            break
        width = abs(t[more - 1] - t[0])
        slope = line.deriv()(t[0]) if miss > 1e-6 * digit else slope
    return float(slope), width


def _take_enthalpy(name: str, t: Floats, h: Floats) -> _Enthalpy:
    digit, (cold, hot) = _last_digit(h), (max(2, int(end.sum())) for end in _ends(t))
    (solid, liquid), widths = zip(
        _end_slope(t, h, cold, digit), _end_slope(t[::-1], h[::-1], hot, digit), strict=True
    )
    return _Enthalpy(t, h, (solid, liquid), digit / min(widths), widths if digit else (0, 0))


def _ends(t: Floats) -> tuple[Any, Any]:
    reach = _ENDS * (t[-1] - t[0])
    return t <= t[0] + reach, t >= t[-1] - reach


def _integrate_heat_capacity(name: str, t: Floats, c: Floats) -> _Enthalpy:
    if np.all(c <= 0):  # instruments report the heat given off on cooling as negative
        c = -c
    (solid, liquid), digit = (float(c[end].mean()) for end in _ends(t)), _last_digit(c)
    # The enthalpy is a parabola between two points: add enough for a polyline to follow it.
    total = np.abs(c[1:] + c[:-1]) @ np.diff(t) / 2 or 1.0
    parts = np.ceil(np.sqrt(np.abs(np.diff(c)) * np.diff(t) / (TOLERANCE * total))).clip(1)
    index = np.arange(t.size)
    finer = np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], index)
    t, c = np.interp(finer, index, t), np.interp(finer, index, c)
    return _Enthalpy(t, cumulative_trapezoid(c, t, initial=0), (solid, liquid), digit)


def _sum_bins(name: str, t: Floats, parts: Floats) -> _Enthalpy:
    steps = np.diff(t)
    uneven = np.flatnonzero(np.abs(steps - steps.min()) > 1e-6 * steps.max())
    if uneven.size:
        raise InputError(
            f"The partial enthalpies of {name} must be at evenly spaced temperatures, but "
            f"{t[uneven[0] + 1]:g} follows {t[uneven[0]]:g}. Fill in the missing rows."
        )
    parts = -parts if np.all(parts <= 0) else parts
    edges = np.r_[t - steps[0] / 2, t[-1] + steps[0] / 2]
    cold, hot = (max(1, int(end.sum()) - 1) for end in _ends(edges))
    capacities = parts[:cold].mean() / steps[0], parts[-hot:].mean() / steps[0]
    return _Enthalpy(edges, np.r_[0, parts.cumsum()], capacities, _last_digit(parts) / steps[0])


_READERS: dict[str, Callable[[str, Floats, Floats], _Enthalpy]] = {
    "enthalpy": _take_enthalpy,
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
        solid, liquid = map(float, measured.capacities)
        if min(solid, liquid) <= 0:
            raise InputError(
                f"The ends of heating give the heat capacities {solid:.6g} and {liquid:.6g}, which "
                "must be positive. Extend the table into both phases, or give heat_capacity."
            )
    else:
        solid, liquid = capacity_pair(heat_capacity)
    melting, gap = _transition("heating", measured, solid, liquid)
    latent, freezing = gap(midpoint(melting)), None
    given = None if heat_capacity is None else (solid, liquid)
    _check_ends(measured, given, latent, midpoint(melting))
    if cooling is not None:
        freezing, gap = _transition("cooling", read("cooling", cooling), solid, liquid)
        compare_latent_heats(latent, gap(midpoint(melting)), _MISMATCH)
    return {
        "heat_capacity": (solid, liquid),
        "latent_heat": latent,
        "melting": melting,
        "freezing": freezing,
    }


def capacity_pair(heat_capacity: Any) -> tuple[float, float]:
    given = finite("heat_capacity", heat_capacity)
    if given.shape not in ((), (2,)):
        raise InputError("heat_capacity must be a number or a (solid, liquid) pair.")
    solid, liquid = (positive("heat_capacity", c) for c in np.broadcast_to(given, 2))
    return solid, liquid


def compare_latent_heats(absorbed: float, released: float, tolerance: float) -> None:
    if abs(released - absorbed) > tolerance * absorbed:
        warnings.warn(
            f"The latent heat is {absorbed:.6g} on heating but {released:.6g} on cooling "
            f"({released / absorbed - 1:+.1%}). A closed cycle must store nothing, so the "
            "cooling curve is scaled to the value on heating.",
            Notice,
            stacklevel=4,
        )


def _check_ends(
    measured: _Enthalpy, given: tuple[float, float] | None, latent: float, middle: float
) -> None:
    """Warn of an end of the table that lies within the transition."""
    t = measured.temperatures
    for end, verb in ((0, "starts"), (-1, "ends")):
        width, outer, inner = measured.slopes_at(end)
        if given is not None:
            # What lies beyond the table, if the excess goes on falling as it does.
            excess = outer - given[end] - measured.rounding
            before = inner - given[end]
            if excess <= 0:
                ratio = 0.0
            else:
                ratio = min(excess / before, _SLOWEST_DECAY) if before > 0 else _SLOWEST_DECAY
            melting = excess * width * ratio / (1 - ratio) > _MISMATCH * latent
            melting &= outer > 1.5 * given[end]
            remedy = "What melts beyond the table is missing from it. Extend the table."
        else:
            own, other = measured.capacities[end], measured.capacities[-1 - end]
            # A long straight end is a pure phase, unless it is just one row of an even table.
            straight = max(measured.straight[end], abs(t[end] - t[-2 if end else 1]))
            share = _ENDS * (2.5 if own < 1.45 * other else 4)
            pure = straight > max(1.5 * np.diff(t).min(), share * np.ptp(t))
            fall = inner - outer - (measured.rounding if own <= other else 0)
            unsettled = fall > 0.03 * own and fall * abs(t[end] - middle) > _MISMATCH / 2 * latent
            # One heat capacity at both ends is no coincidence.
            confirmed = abs(own - other) <= 0.01 * other and own < _WATER
            melting = (unsettled and not pure and not confirmed) or own > 3 * other
            remedy = (
                f"Its slope there, {own:.4g}, is taken for a heat capacity. Extend the table, or "
                "give heat_capacity."
            )
        if melting:
            warnings.warn(
                f"The table heating {verb} at {t[end]:g}, where the material seems to be melting, "
                f"so the latent heat of {latent:.6g} may be too low. {remedy}",
                Notice,
                stacklevel=4,
            )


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
    # Each row may be off by half a digit, and so may the heat capacity that is taken from it.
    rounding = min(measured.rounding * np.ptp(t) / latent.max(), _MOST_ROUNDING)
    curve = from_fractions(name, t, fractions, rounding)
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
