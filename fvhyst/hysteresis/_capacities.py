"""The enthalpy branches of a material whose heat capacity depends on the temperature."""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from fvhyst._checks import Floats
from fvhyst._functions import bisect, sample, solve_outwards
from fvhyst.errors import InputError
from fvhyst.hysteresis._integrals import antiderivative
from fvhyst.hysteresis.curves import Curve
from fvhyst.of_temperature import OfTemperature, knots_of, positive_at

_ROOM = 293.15  # the zero of enthalpy for a heat capacity that has no value at T = 0


class CapacityBranches:
    """Integrals of the solid's and the liquid's heat capacity, each a number or `OfTemperature`.

    The phase changes between the two `ends`, if any. The solid's is never evaluated above them,
    nor the liquid's below unless it `supercools`. The liquid lies `latent` above the solid at
    `reference`.
    """

    def __init__(
        self,
        capacities: tuple[Any, Any],
        density: float,
        latent: float = 0.0,
        reference: float | None = None,
        ends: tuple[float, float] = (-np.inf, np.inf),
        supercools: bool = False,
    ) -> None:
        self._capacities, self._density, self._latent = capacities, density, latent
        self._ends, self._knots = ends, knots_of(*capacities)
        self._reference = reference
        self._exists = (-np.inf if supercools else ends[0], ends[1])
        self._fitted = (np.inf, -np.inf)

    def _capacity(self, phase: int, temperature: Floats) -> Floats:
        low, high = self._exists
        own = np.maximum(temperature, low) if phase else np.minimum(temperature, high)
        return self._density * positive_at("heat_capacity", self._capacities[phase], own)

    def _from_zero(self, temperature: float) -> float:
        """The solid's enthalpy. A fit need not be positive far from where it was made for."""
        given = self._capacities[0]
        if not isinstance(given, OfTemperature):
            return self._density * given * temperature
        law = given.law if callable(given.law) else given
        for zero in (0.0, _ROOM):
            ends = min(zero, temperature), max(zero, temperature)
            if temperature == zero:
                return 0.0
            if np.isfinite(sample("heat_capacity", law, np.linspace(*ends, 65))).all():
                breaks = np.unique(np.clip([*ends, *self._knots], *ends))
                whole = antiderivative(lambda t: given(t, "heat_capacity"), breaks)
                return self._density * float(whole(temperature) - whole(zero))
        raise InputError(
            f"heat_capacity must be finite between {temperature:g} and either 0 or {_ROOM}, where "
            "enthalpy is counted from. Give it as a table, which has a value everywhere."
        )

    def polynomials(self, low: float, high: float) -> tuple[PPoly, PPoly]:
        if self._reference is not None:
            low, high = min(low, self._ends[0]), max(high, self._ends[1])
        high = max(high, low + 1e-6 * (abs(low) or 1.0))
        if not self._fitted[0] <= low <= high <= self._fitted[1]:
            breaks = np.unique(np.clip([low, high, *self._knots, *self._ends], low, high))
            solid, liquid = (
                antiderivative(lambda t, phase=phase: self._capacity(phase, t), breaks)  # type: ignore[misc]
                for phase in range(2)
            )
            at = low if self._reference is None else self._reference
            level = self._from_zero(at)
            solid.c[-1] += level - solid(at)
            liquid.c[-1] += level + self._latent - liquid(at)
            self._fitted, self._branches = (low, high), (solid, liquid)
        return self._branches

    def _over(self, temperature: Floats) -> tuple[PPoly, PPoly]:
        values = temperature if temperature.size else np.array([self._reference or _ROOM])
        return self.polynomials(float(values.min()), float(values.max()))

    def solid(self, temperature: Floats) -> Floats:
        return self._over(temperature)[0](temperature)

    def liquid(self, temperature: Floats) -> Floats:
        return self._over(temperature)[1](temperature)

    def gap(self, temperature: Floats) -> Floats:
        return self.liquid(temperature) - self.solid(temperature)

    def check(self, curves: tuple[Curve, Curve]) -> None:
        """Refuse heat capacities that use up the latent heat where the phase changes."""
        if any(curve.residual for curve in curves):
            for curve in curves:
                self._check_tail(curve)
            return
        t = np.linspace(*self._ends, 257)
        gap = self.gap(t)
        if gap.min() < -1e-9 * np.abs(self.solid(t)).max():
            raise InputError(
                f"The solid and liquid heat capacities differ so much that the latent heat, given "
                f"at {self._reference:.6g}, is negative at {t[gap.argmin()]:.6g}. Raise "
                "latent_heat, or bring the heat capacities or the curves closer together."
            )

    def _check_tail(self, curve: Curve) -> None:
        """Along an endless tail the latent heat may run out, so long as enthalpy rises."""
        knots = np.arange(curve.temperatures.size)
        steps = np.linspace(0, knots[-1], 16 * knots[-1] + 1)
        t, f = (np.interp(steps, knots, v) for v in (curve.temperatures, curve.fractions))
        heat = self._mixture(t, f)
        if (falls := np.diff(heat) < -1e-9 * np.abs(heat).max()).any():
            raise InputError(
                f"Enthalpy would fall as the temperature rises at {t[1:][falls][-1]:.6g}, where "
                "the latent heat is negative. Raise latent_heat, or bring the solid and liquid "
                "heat capacities closer together."
            )

    def _mixture(self, temperature: Floats, phase: Floats) -> Floats:
        return self.solid(temperature) + phase * self.gap(temperature)

    def temperature(self, enthalpy: Floats, phase: Floats) -> Floats:
        """The temperature at which a mixture of fixed phase has this enthalpy."""
        start = _ROOM if self._reference is None else self._reference
        result = np.empty_like(enthalpy)
        cold = enthalpy < self._mixture(np.array([start]), phase.ravel()).reshape(phase.shape)
        for part, step in ((cold, -1.0), (~cold, 1.0)):

            def mixture(t: Floats, held: Floats = phase[part]) -> Floats:
                return self._mixture(t, held)

            if part.any():
                result[part] = solve_outwards("The enthalpy", mixture, enthalpy[part], start, step)
        return result

    def share(self, enthalpy: Floats, t: Floats, f: Floats, dt: Floats, df: Floats) -> Floats:
        """How far along the segment from (t, f) to (t + dt, f + df) this enthalpy lies."""
        ends = np.zeros_like(t), np.ones_like(t)
        return bisect(lambda s: self._mixture(t + s * dt, f + s * df) >= enthalpy, *ends)[1]
