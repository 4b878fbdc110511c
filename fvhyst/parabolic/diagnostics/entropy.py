"""The entropy inequalities of Proposition 3.9, and the dissipation that g(v) = v gives."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst._functions import Function, evaluate
from fvhyst.errors import InputError
from fvhyst.hysteresis import Curve
from fvhyst.parabolic.diagnostics import _reading
from fvhyst.parabolic.diagnostics._reading import Materials, Part
from fvhyst.run import Result, State

_INTERVALS = 4096
_ACROSS = (np.arange(64) + 0.5) / 64  # places across the hysteresis loop, for a mean


def entropy_residual(result: Result, material: Materials, g: Function) -> Floats:
    """For each step, the largest excess in the entropy inequality (25); it must not be positive.

    The excess is ``S_new - S_old - g(w_new) (beta_new - beta_old)``, where
    ``w = temperature - eps (2 phase - 1)``, beta is the enthalpy at (w, phase), and
    ``S = (1 - phase) G(kappa0(w)) + phase G(kappa1(w))`` with ``G' = g(phi)``. It holds cell by
    cell, so boundaries and sources do not matter.

    A material without a `phi` leaves G open between its branches. There the latent heat counts
    with the mean over the temperatures between the freezing and the melting curve. For straight
    parallel branches, that is the phi which joins them by a straight line.

    Parameters
    ----------
    g
        A function of temperature that does not fall. It may have jumps.
    """
    _reading.check_scheme(result)
    if not callable(g):
        raise InputError(f"g must be a function of temperature, not {g!r:.60}.")
    split = _reading.parts(material, result)
    return np.array(
        [
            max(_Step(part, g, *step, as_in_paper=True).excess.max() for part in split)
            for step in pairwise(result)
        ]
    )


@dataclass(frozen=True, eq=False)
class Dissipation:
    """Where the energy ``integral of temperature d enthalpy`` goes, in each step.

    Attributes
    ----------
    change
        The change of that energy.
    conduction
        ``dt sum tau (v_K - v_L)^2`` over the inner faces, at the step's end.
    hysteresis
        What melting and freezing away from the middle of the loop loses. A full cycle loses the
        loop's area, latent heat times ``melting - freezing``.
    numerical
        What the implicit step loses beyond those. It must not be negative.
    """

    change: Floats
    conduction: Floats
    hysteresis: Floats
    numerical: Floats

    @property
    def supplied(self) -> Floats:
        """The sum of the four: what boundaries and sources brought. It must be zero without."""
        return self.change + self.conduction + self.hysteresis + self.numerical


def dissipation(result: Result, material: Materials) -> Dissipation:
    """The energy balance of each step: (28) and Remark 2.2, for any material."""
    _reading.check_scheme(result)
    split = _reading.parts(material, result)
    change, conduction, hysteresis, numerical = np.zeros((4, len(result) - 1))
    for n, (old, new) in enumerate(pairwise(result)):
        tau = _reading.transmissibilities(split, old)
        gradient = _reading.squared_gradient(new, new["temperature"], tau)
        conduction[n] = (new.time - old.time) * gradient
        for part in split:
            step = _Step(part, lambda v: v, old, new, as_in_paper=False)
            loss = step.hysteresis()
            change[n] += part.volumes @ step.change
            hysteresis[n] += part.volumes @ loss
            numerical[n] -= part.volumes @ (step.excess + loss)
    return Dissipation(change, conduction, hysteresis, numerical)


class _Step:
    """The entropy's change over one step, for each piece of one material.

    Integrals use the midpoint rule on a grid that holds the step's own values. Their sample points
    then lie between the old and the new value, so quadrature cannot turn an inequality round.
    """

    def __init__(self, part: Part, g: Function, old: State, new: State, as_in_paper: bool) -> None:
        self._material = material = part.material
        self._eps = material.eps if as_in_paper else 0.0
        temperature, self._phase = np.array([part.read(old), part.read(new)]).swapaxes(0, 1)
        w = temperature - self._eps * (2 * self._phase - 1)
        self._grid = grid = _grid(part.low, part.high, w, material.thresholds or ())
        points = np.empty(2 * len(grid) - 1)
        points[::2], points[1::2] = grid, (grid[:-1] + grid[1:]) / 2
        weights = _rising(g, points)
        solid, gap = part.solid(grid), part.gap(grid)
        of_solid, of_gap = (_running(weights[1::2] * np.diff(k)) for k in (solid, gap))
        # What a unit of melting at each temperature adds to the excess, but for a constant.
        self._melting = of_gap - weights[::2] * gap
        if material.melting is None:
            offset: Any = 0.0
        elif as_in_paper and material.phi is not None and material.thresholds is not None:
            low, high = np.searchsorted(grid, material.thresholds)
            ends = solid[high], solid[low] + gap[low]
            unstable = ends[0] + (ends[1] - ends[0]) * (np.arange(_INTERVALS) + 0.5) / _INTERVALS
            between = evaluate("g", g, evaluate("phi", material.phi, unstable, "enthalpy")).mean()
            jump = of_solid[low] + of_gap[low] - of_solid[high] - between * (ends[1] - ends[0])
            offset = jump * (self._phase[1] - self._phase[0])
        else:
            offset = self._along(self._in_the_middle)
        at = np.searchsorted(grid, w)
        entropy, beta = of_solid[at] + self._phase * of_gap[at], solid[at] + self._phase * gap[at]
        self.change = entropy[1] - entropy[0] - offset
        self.excess = self.change - weights[::2][at[1]] * (beta[1] - beta[0])

    def hysteresis(self) -> Floats:
        """The part of `-excess` that is left when the steps are short."""
        curves = self._material.melting_curve, self._material.freezing_curve
        if curves[0] is None:
            return np.zeros_like(self.change)
        melting, freezing = (self._along(lambda f, c=c: self._at(self._on(c, f))) for c in curves)
        followed = np.where(self._phase[1] > self._phase[0], melting, freezing)
        return self._along(self._in_the_middle) - followed

    def _along(self, rate: Callable[..., Floats]) -> Floats:
        """The integral of a function of the phase, from the old phase to the new."""
        grid = _grid(0, 1, self._phase, ())
        total = _running(rate((grid[:-1] + grid[1:]) / 2) * np.diff(grid))
        old, new = total[np.searchsorted(grid, self._phase)]
        return new - old

    def _in_the_middle(self, phase: Floats) -> Floats:
        low = self._on(self._material.freezing_curve, phase)
        high = self._on(self._material.melting_curve, phase)
        values = (self._at(low + share * (high - low)) for share in _ACROSS)
        return sum(values, np.zeros_like(phase)) / len(_ACROSS)

    def _on(self, curve: Curve | None, phase: Floats) -> Floats:
        assert curve is not None
        return np.interp(phase, curve.fractions, curve.temperatures) - self._eps * (2 * phase - 1)

    def _at(self, temperature: Floats) -> Floats:
        return np.interp(temperature, self._grid, self._melting)


def _grid(low: float, high: float, values: Floats, knots: Any) -> Floats:
    return np.unique(np.r_[np.linspace(low, high, _INTERVALS + 1), values.ravel(), knots])


def _running(terms: Floats) -> Floats:
    return np.r_[0, np.cumsum(terms)]


def _rising(g: Function, points: Floats) -> Floats:
    values = evaluate("g", g, points)
    falls = np.maximum.accumulate(values) - values > _reading.ROUNDING * np.abs(values).max()
    if falls.any():
        raise InputError(
            f"g falls near temperature {points[falls.argmax()]:.6g}. The entropy inequality is "
            "for functions that do not fall."
        )
    return values
