"""Liquid fraction against temperature, as a polyline."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError, Notice

TOLERANCE = 1e-5
"""The largest error in the liquid fraction when a function becomes a polyline."""

COLDEST = -273.15
"""No temperature is lower, in Celsius or in kelvin."""

# Datasheets cross by up to 0.12. Beyond the first bound a pair that is mostly in the wrong order
# counts as swapped; beyond the second no pair is taken for a measurement.
_SWAPPED, _CROSSED = 0.15, 0.25


@dataclass(frozen=True, eq=False)
class Curve:
    """A melting or freezing curve, as a `Material` holds it.

    Attributes
    ----------
    temperatures, fractions
        The knots of a polyline. Neither falls, and the fractions run from exactly 0 to exactly 1.
        A repeated temperature is a jump.
    residual
        The fraction that is still liquid at -273.15, as in a soil. Below that, where no run goes,
        the polyline falls on to 0.
    """

    temperatures: Floats
    fractions: Floats
    residual: float = 0.0

    def __post_init__(self) -> None:
        t, f = np.array(self.temperatures, float), np.array(self.fractions, float)
        keep = np.r_[True, (np.diff(t) > 0) | (np.diff(f) > 0)]
        t, f = t[keep], f[keep]
        inside = np.r_[False, (t[:-2] == t[2:]) | (f[:-2] == f[2:]), False]
        t, f = t[~inside], f[~inside]
        used = slice(np.flatnonzero(f == 0)[-1], np.flatnonzero(f == 1)[0] + 1)
        for name, values in (("temperatures", t[used]), ("fractions", f[used])):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __call__(self, temperature: Any, side: Literal["left", "right"] = "left") -> Floats:
        """The liquid fraction. At a jump, `side` picks the limit from below or from above."""
        t, f = self.temperatures, self.fractions
        after = np.searchsorted(t, temperature, side)
        i = np.clip(after, 1, t.size - 1)
        width = t[i] - t[i - 1]
        share = (np.clip(temperature, t[i - 1], t[i]) - t[i - 1]) / np.where(width > 0, width, 1)
        between = np.minimum(f[i - 1] + share * (f[i] - f[i - 1]), f[i])
        return np.where((after == t.size) | (share == 1), f[i], between)

    def __repr__(self) -> str:
        low, high = self.temperatures[[0, -1]]
        if self.residual:
            size = self.temperatures.size
            return f"<curve of {size} knots up to {high:.6g}, with {self.residual:.3g} unfrozen>"
        if self.temperatures.size > 2:
            return f"<curve of {self.temperatures.size} knots from {low:.6g} to {high:.6g}>"
        return f"{low:.12g}" if low == high else f"({low:.12g}, {high:.12g})"


def with_residual(temperatures: Floats, fractions: Floats) -> Curve:
    """The curve that keeps its first fraction at every lower temperature that can occur."""
    cold, left = min(temperatures[0], COLDEST), float(fractions[0])
    # A long ramp, since out there the latent heat may be negative, and enthalpy must still rise.
    return Curve(np.r_[4 * cold, cold, temperatures], np.r_[0, left, fractions], left)


def onset(curve: Curve) -> float:
    """The lowest temperature of the curve, leaving out a long and nearly level tail."""
    t, f = curve.temperatures, curve.fractions
    steep = t[np.argmax(np.diff(f) * (t[-1] - t[0]) >= np.diff(t) * (1 - 1e-9))]
    if curve.residual:
        left = t[np.flatnonzero(f <= curve.residual)[-1]]
        return float(max(steep, left))
    return float(steep if t[-1] - steep < 0.1 * (t[-1] - t[0]) else t[0])


def midpoint(curve: Curve) -> float:
    """The temperature at which the fraction is 1/2, or halfway from its residual to 1."""
    t, f, half = curve.temperatures, curve.fractions, (1 + curve.residual) / 2
    if np.any(f == half):
        return float(t[f == half].mean())
    i = np.searchsorted(f, half)
    return float(t[i - 1] + (half - f[i - 1]) / (f[i] - f[i - 1]) * (t[i] - t[i - 1]))


def regularise(curve: Curve, eps: float) -> Curve:
    """The curve of the relay that sees ``temperature - eps (2 phase - 1)``."""
    return replace(curve, temperatures=curve.temperatures + eps * (2 * curve.fractions - 1))


def mean_curve(shares: Any, curves: Sequence[Curve]) -> Curve:
    """The mean of curves, with shares that sum to 1."""
    knots = np.unique(np.concatenate([curve.temperatures for curve in curves]))
    total = sum(
        share * np.column_stack([curve(knots), curve(knots, "right")]).ravel()
        for share, curve in zip(shares, curves, strict=True)
    )
    fractions = np.maximum.accumulate(total)
    residual = float(np.dot(shares, [curve.residual for curve in curves]))
    return Curve(np.repeat(knots, 2), fractions / fractions[-1], residual)


def on_common_knots(first: Curve, second: Curve) -> tuple[Floats, Floats, Floats]:
    """Each knot of either curve twice, with both curves' limits from the left and the right."""
    knots = np.union1d(first.temperatures, second.temperatures)
    a, b = (np.column_stack([c(knots), c(knots, "right")]).ravel() for c in (first, second))
    return np.repeat(knots, 2), a, b


def reconcile(melting: Curve, freezing: Curve, *, measured: bool) -> tuple[Curve, Curve]:
    """Curves with melting <= freezing. Where measured ones cross, both follow their mean."""
    t, melted, frozen = on_common_knots(melting, freezing)
    excess = melted - frozen
    size, where = excess.max(), t[excess.argmax()]
    if size <= 0:
        return melting, freezing
    if not measured and np.any(freezing.temperatures > melting.temperatures):
        raise InputError(
            f"freezing={freezing} lies above melting={melting}. A material cannot start or finish "
            "freezing at a higher temperature than it melts at; are the two swapped?"
        )
    mostly = np.diff(t) @ (excess[1:] + excess[:-1]) > 0
    found = (
        f"at temperature {where:.6g} the liquid fraction on melting exceeds the one on freezing "
        f"by {size:.3g}"
    )
    if mostly and size > _SWAPPED:
        raise InputError(
            f"The melting and freezing curves look swapped: freezing lies above melting, and "
            f"{found}. Give the heating curve as melting and the cooling curve as freezing."
        )
    if size > _CROSSED:
        raise InputError(
            f"The melting and freezing curves cross too far to be reconciled: {found}, and the "
            f"limit is {_CROSSED}. Check the data there, and that the curves are not swapped."
        )
    if size > 2 * TOLERANCE:
        warnings.warn(
            f"The melting and freezing curves cross: {found}. Where they cross, both now follow "
            "their mean." + (" Check that they are not swapped." if mostly else ""),
            Notice,
            stacklevel=4,
        )
    i = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    share = excess[i] / (excess[i] - excess[i + 1])
    t, melted, frozen = (
        np.maximum.accumulate(np.insert(v, i + 1, v[i] + share * (v[i + 1] - v[i])))
        for v in (t, melted, frozen)
    )
    mean = (melted + frozen) / 2
    left = (melting.residual + freezing.residual) / 2
    return (
        Curve(t, np.minimum(melted, mean), min(melting.residual, left)),
        Curve(t, np.maximum(frozen, mean), max(freezing.residual, left)),
    )
