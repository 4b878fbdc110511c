"""The enthalpy of the pure solid and of the pure liquid against temperature."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PPoly

from fvhyst._checks import Floats
from fvhyst._functions import Function, bisect, evaluate, sample, solve_outwards
from fvhyst.errors import InputError
from fvhyst.hysteresis._capacities import CapacityBranches
from fvhyst.hysteresis._fitting import fit
from fvhyst.hysteresis.curves import Curve


@dataclass(frozen=True)
class LinearBranches:
    """Constant heat capacities. The liquid lies `latent` above the solid at `reference`."""

    solid_capacity: float
    liquid_capacity: float
    latent: float
    reference: float

    def solid(self, temperature: Floats) -> Floats:
        return self.solid_capacity * temperature

    def liquid(self, temperature: Floats) -> Floats:
        return self.solid(temperature) + self.gap(temperature)

    def gap(self, temperature: Any) -> Any:
        return self.latent + self._excess * (temperature - self.reference)

    @property
    def _excess(self) -> float:
        return self.liquid_capacity - self.solid_capacity

    def polynomials(self, low: float, high: float) -> tuple[PPoly, PPoly]:
        # The same two lines whatever the range, with no rounding from a shifted origin.
        return (
            PPoly([[self.solid_capacity], [0.0]], [0.0, 1.0]),
            PPoly([[self.liquid_capacity], [self.gap(0.0)]], [0.0, 1.0]),
        )

    def temperature(self, enthalpy: Floats, phase: Floats) -> Floats:
        """The temperature at which a mixture of fixed phase has this enthalpy."""
        return (enthalpy - phase * self.gap(0.0)) / (self.solid_capacity + phase * self._excess)

    def share(self, enthalpy: Floats, t: Floats, f: Floats, dt: Floats, df: Floats) -> Floats:
        """How far along the segment from (t, f) to (t + dt, f + df) this enthalpy lies."""
        rest = enthalpy - (self.solid(t) + f * self.gap(t))
        slope = (self.solid_capacity + f * self._excess) * dt + self.gap(t) * df
        root = slope + np.sqrt(np.maximum(slope**2 + 4 * self._excess * dt * df * rest, 0))
        return 2 * rest / np.where(root > 0, root, np.inf)

    def check(self, name: str, curve: Curve) -> None:
        """Refuse a curve along which enthalpy does not rise with temperature."""
        t, f = curve.temperatures, curve.fractions
        dt, df = np.diff(t), np.diff(f)
        for end in (slice(None, -1), slice(1, None)):  # the slope is linear on each segment
            slope = (self.solid_capacity + f[end] * self._excess) * dt + self.gap(t[end]) * df
            bad = t[end][(slope < 0) | ((slope == 0) & (dt > 0))]
            if bad.size:
                raise InputError(
                    f"Enthalpy would fall as the temperature rises along the {name} curve at "
                    f"{bad[0]:.6g}: the solid and liquid heat capacities differ so much that the "
                    f"latent heat, given at {self.reference:.6g}, is negative there. Raise "
                    "latent_heat, or bring the heat capacities or the curves closer together."
                )


@dataclass(frozen=True, repr=False)
class BranchFunctions:
    """Branches as a user gives them. They take the place of a material's heat capacity."""

    solid: Function
    liquid: Function
    phi: Function | None = None

    def __repr__(self) -> str:
        return "<branches>"


class GeneralBranches:
    """Two increasing functions, and a phase that changes only within the range of `knots`.

    `knots` holds the two ends of the transition with eps and, between them, those without.

    The solid is never called above that range, nor the liquid below it, since they have no weight
    there. Each goes on parallel to the other if the two are parallel, and level otherwise.
    """

    def __init__(self, functions: BranchFunctions, knots: Floats) -> None:
        low, high = float(knots[0]), float(knots[-1])
        self._functions, self._knots, self._low, self._high = functions, knots, low, high
        self._fits: dict[tuple[float, float], tuple[PPoly, PPoly]] = {}
        # The inverses of a phi end at the thresholds, whatever eps.
        self._reach = (low, high) if functions.phi is None else (knots[1], knots[2])
        t = np.linspace(self._reach[0], self._reach[1], 1025)
        solid, liquid = self._solid(t), self._liquid(t)
        self._span = max(high - low, 1e-3 * abs(high)) or 1.0
        self._size = float(np.abs([solid, liquid]).max()) or 1.0
        self._check_rising(low - self._span / 64, high + self._span / 64)
        gap = liquid - solid
        if gap.min() <= 0:
            crossing = np.flatnonzero(np.diff(gap > 0))
            i = crossing[0] + (gap[crossing[0]] > 0) if crossing.size else 0
            raise InputError(
                f"The branches cross or are swapped: at temperature {t[i]:.6g} the liquid's "
                f"enthalpy, {liquid[i]:.6g}, is not above the solid's, {solid[i]:.6g}. It must be, "
                f"from {low:.6g} to {high:.6g}, where the phase can change."
            )
        # The ends are left out: at a point of infinite slope, rounding is magnified.
        self._offset = float(np.median(gap)) if np.ptp(gap[1:-1]) <= 1e-13 * self._size else None

    def _solid(self, temperature: Floats) -> Floats:
        return evaluate("The solid branch", self._functions.solid, temperature)

    def _liquid(self, temperature: Floats) -> Floats:
        return evaluate("The liquid branch", self._functions.liquid, temperature)

    def _check_rising(self, low: float, high: float) -> None:
        for name, function, ends in (
            ("solid", self._functions.solid, (low, self._high)),
            ("liquid", self._functions.liquid, (self._low, high)),
        ):
            t = np.linspace(*ends, 1025)
            rise = np.diff(sample(f"The {name} branch", function, t))
            # With eps, a branch may be level past its threshold: the other one carries the rise.
            past = t[1:] > self._knots[2] if name == "solid" else t[:-1] < self._knots[1]
            bad = np.flatnonzero(np.where(past, rise < 0, rise <= 0))
            if bad.size:
                i = bad[np.abs(t[bad] - (self._low + self._high) / 2).argmin()]
                raise InputError(
                    f"The {name} branch {'falls' if rise[i] < 0 else 'is level'} near temperature "
                    f"{t[i]:.6g}; enthalpy must increase with temperature."
                )

    def solid(self, temperature: Floats) -> Floats:
        values = np.array(self._solid(np.asarray(np.minimum(temperature, self._reach[1]))))
        beyond = temperature > self._reach[1]
        if self._offset is not None and beyond.any():
            values[beyond] = self._liquid(temperature[beyond]) - self._offset
        return values

    def liquid(self, temperature: Floats) -> Floats:
        values = np.array(self._liquid(np.asarray(np.maximum(temperature, self._reach[0]))))
        beyond = temperature < self._reach[0]
        if self._offset is not None and beyond.any():
            values[beyond] = self._solid(temperature[beyond]) + self._offset
        return values

    def gap(self, temperature: Floats) -> Floats:
        return self.liquid(temperature) - self.solid(temperature)

    def polynomials(self, low: float, high: float) -> tuple[PPoly, PPoly]:
        # The margin makes the outer pieces, which the solver continues, ordinary ones.
        margin = self._span / 64
        low, high = min(low, self._low - margin), max(high, self._high + margin)
        if (low, high) not in self._fits:
            self._check_rising(low, high)
            breaks = np.unique([low, *self._knots, high])
            scales = max(abs(self._low), abs(self._high)) or 1.0, self._size
            solid = fit("solid", self.solid, breaks, *scales)
            if self._offset is None:
                liquid = fit("liquid", self.liquid, breaks, *scales)
            else:
                liquid = PPoly(solid.c.copy(), solid.x)
                liquid.c[-1] += self._offset
            if len(self._fits) >= 16:
                del self._fits[next(iter(self._fits))]
            self._fits[low, high] = solid, liquid
        return self._fits[low, high]

    def _mixture(self, temperature: Floats, phase: Floats) -> Floats:
        solid, liquid = self.polynomials(self._low, self._high)
        return (1 - phase) * solid(temperature) + phase * liquid(temperature)

    def temperature(self, enthalpy: Floats, phase: Floats) -> Floats:
        """The temperature at which a mixture of fixed phase has this enthalpy."""
        result = np.empty_like(enthalpy)
        cold = enthalpy < self.solid(np.array([self._low]))
        hot = enthalpy > self.liquid(np.array([self._high]))
        for name, function, part, start, step in (
            ("The solid branch", self._functions.solid, cold, self._low, -self._span),
            ("The liquid branch", self._functions.liquid, hot, self._high, self._span),
        ):
            if self._functions.phi is not None:
                result[part] = evaluate("phi", self._functions.phi, enthalpy[part], "enthalpy")
            elif part.any():
                result[part] = solve_outwards(name, function, enthalpy[part], start, step)
        mixed = ~(cold | hot)
        target, held = enthalpy[mixed], phase[mixed]
        ends = np.full_like(target, self._low), np.full_like(target, self._high)
        result[mixed] = bisect(lambda t: self._mixture(t, held) >= target, *ends)[1]
        return result

    def share(self, enthalpy: Floats, t: Floats, f: Floats, dt: Floats, df: Floats) -> Floats:
        """How far along the segment from (t, f) to (t + dt, f + df) this enthalpy lies."""
        ends = np.zeros_like(t), np.ones_like(t)
        return bisect(lambda s: self._mixture(t + s * dt, f + s * df) >= enthalpy, *ends)[1]


Branches: TypeAlias = LinearBranches | GeneralBranches | CapacityBranches


def point_on(
    curve: Curve, branches: Branches, enthalpy: Floats, side: Any
) -> tuple[Floats, Floats]:
    """The point of the curve that has this enthalpy, or the nearer end of the curve."""
    t, f = curve.temperatures, curve.fractions
    levels = np.maximum.accumulate(branches.solid(t) + f * branches.gap(t))
    after = np.searchsorted(levels, enthalpy, side)
    temperature, phase = np.where(after == 0, t[0], t[-1]), np.where(after == 0, 0.0, 1.0)
    inside = (after > 0) & (after < t.size)
    i, target = after[inside] - 1, enthalpy[inside]
    dt, df = np.diff(t)[i], np.diff(f)[i]
    share = np.clip(branches.share(target, t[i], f[i], dt, df), 0, 1)
    share = np.where(target == levels[i], 0, np.where(target == levels[i + 1], 1, share))
    temperature[inside], phase[inside] = t[i] + share * dt, np.minimum(f[i] + share * df, 1)
    return temperature, phase
