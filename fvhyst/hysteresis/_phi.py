"""The thresholds and branches of a cubic-shaped law, temperature = phi(enthalpy)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, number, positive
from fvhyst._functions import Function, domain, evaluate, solve_outwards
from fvhyst.errors import InputError
from fvhyst.hysteresis._branches import BranchFunctions

_SAMPLES = 2**17 + 1
_SHAPE = "phi is not cubic-shaped: it must rise, then fall, then rise without bound, but"


def from_phi(phi: Function, bounds: Any) -> dict[str, Any]:
    """The keywords of a `Material` whose branches are the inverses of phi's rising parts."""
    if not callable(phi):
        raise InputError(f"phi must be a function of the enthalpy, not {phi!r:.60}.")
    return _keywords(phi, *_turning_points(phi, bounds))


def cubic() -> dict[str, Any]:
    """The keywords for phi(u) = u^3 - u."""
    turn = 1 / np.sqrt(3)
    return _keywords(_cubic, -turn, turn)


def wavy(gap: float, melting: float, freezing: float) -> dict[str, Any]:
    """The keywords for two copies of the wavy branch, `gap` apart."""
    gap = positive("latent_heat", gap)
    melting, freezing = number("melting", melting), number("freezing", freezing)
    peak, trough = _wavy_inverse(0, np.array([melting, freezing])) + np.array([0, gap])
    phi = _WavyPhi(gap, peak, trough) if freezing < melting and peak < trough else None
    functions = BranchFunctions(partial(_wavy_inverse, 0), partial(_wavy_inverse, gap), phi)
    return {"heat_capacity": functions, "melting": melting, "freezing": freezing}


def _cubic(u: Any) -> Any:
    return u * (u * u - 1)


def _wavy(u: Any) -> Any:
    return (np.sin(5 * u) + 5 * u - 1) / 2


def _wavy_inverse(shift: float, temperature: Floats) -> Floats:
    # x + sin x = y is Kepler's equation at eccentricity 1: with x = m + e and m the nearest odd
    # multiple of pi, e - sin e = y - m. Newton's method converges fast from the cube root.
    y = 2 * temperature + 1
    nearest = 2 * np.pi * np.floor(y / (2 * np.pi)) + np.pi
    rest = y - nearest
    e = np.cbrt(6 * rest)
    e *= 1 + e**2 / 60 + e**4 / 1400
    for _ in range(4):
        slope = np.where(np.abs(e) > 0.02, 1 - np.cos(e), np.inf)  # below, the series is exact
        e = e - (e - np.sin(e) - rest) / slope
    return (nearest + e) / 5 + shift


@dataclass(frozen=True)
class _WavyPhi:
    """The two wavy branches, joined by a straight line across the unstable range."""

    gap: float
    peak: float
    trough: float

    def __call__(self, u: Any) -> Any:
        ends = [_wavy(self.peak), _wavy(self.trough - self.gap)]
        between = np.interp(u, [self.peak, self.trough], ends)
        return np.where(
            u <= self.peak, _wavy(u), np.where(u < self.trough, between, _wavy(u - self.gap))
        )


@dataclass(frozen=True)
class _Inverse:
    """The inverse of phi on one side of a turning point, level beyond the threshold."""

    phi: Function
    turn: float
    threshold: float
    step: float

    def __call__(self, temperature: Floats) -> Floats:
        result = np.full(temperature.shape, self.turn)
        inside = (temperature - self.threshold) * self.step > 0
        result[inside] = solve_outwards("phi", self.phi, temperature[inside], self.turn, self.step)
        return result


def _keywords(phi: Function, peak: float, trough: float) -> dict[str, Any]:
    melting, freezing = evaluate("phi", phi, np.array([peak, trough]), "enthalpy").tolist()
    solid = _Inverse(phi, peak, melting, peak - trough)
    liquid = _Inverse(phi, trough, freezing, trough - peak)
    functions = BranchFunctions(solid, liquid, phi)
    return {"heat_capacity": functions, "melting": melting, "freezing": freezing}


def _turning_points(phi: Function, bounds: Any) -> tuple[float, float]:
    if bounds is None:
        u = np.sinh(np.linspace(-21, 21, _SAMPLES))
    else:
        ends = finite("bounds", bounds)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"bounds must be a pair (low, high) of enthalpies, not {bounds!r}.")
        u = np.linspace(ends[0], ends[1], _SAMPLES)
    u, v = domain("phi", phi, u, "enthalpy")
    change = np.diff(v)
    moving = np.flatnonzero(np.abs(change) > 1e-14 * np.abs(v[1:]))
    searched = f"(searched from u = {u[0]:.6g} to {u[-1]:.6g}; `bounds` sets that range)"
    rising = change[moving] > 0
    turns = np.flatnonzero(np.diff(rising))
    if turns.size != 2 or not rising[0]:
        places = u[moving[turns] + 1]
        nearest = np.sort(places[np.argsort(np.abs(places))[:6]])
        if turns.size:
            found = f"{'rises' if rising[0] else 'falls'} first and turns at u = " + ", ".join(
                f"{place:.4g}" for place in nearest
            )
            found += " and more" if turns.size > nearest.size else ""
        else:
            found = "never falls" if rising.all() else "never rises"
        raise InputError(f"{_SHAPE} it {found} {searched}.")
    edges = np.r_[-1, moving, change.size]
    for i in np.flatnonzero(np.diff(edges) > 32):
        if not turns[0] < i <= turns[1] + 1:
            raise InputError(
                f"{_SHAPE} it is level from u = {u[edges[i] + 1]:.6g} to {u[edges[i + 1]]:.6g} "
                f"{searched}."
            )
    peak, trough = (
        _summit(phi, sign, u[moving[turn]], u[moving[turn + 1] + 1])
        for sign, turn in zip((1, -1), turns, strict=True)
    )
    return peak, trough


def _summit(phi: Function, sign: int, low: float, high: float) -> float:
    """Where sign * phi is largest. Zooming needs no derivative, so a corner is found too."""
    for _ in range(16):
        u = np.linspace(low, high, 33)
        v = sign * evaluate("phi", phi, u, "enthalpy")
        best = int(v.argmax())
        low, high = u[max(best - 1, 0)], u[min(best + 1, 32)]
    return float(u[best])
