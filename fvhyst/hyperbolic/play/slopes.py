"""The slope of a flux from its values, also beside a kink, and where its kinks are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from fvhyst._checks import Floats

ArrayFunction: TypeAlias = Callable[[Floats], Floats]

KINK = 1e-6
"""The least jump of the slope, relative to the largest slope, that counts as a kink."""

_STENCIL = np.arange(-3.0, 4.0)
# From values on the stencil to the coefficients of the derivative of the quartic that fits them.
_DIFFERENTIATE = polynomial.polyder(np.linalg.pinv(np.vander(_STENCIL, 5, True)))


@dataclass(frozen=True)
class Differences:
    """f' to fourth order, from values inside [low, high] only, which have the rounding `noise`.

    A stencil that spans a kink has large fourth differences. It is then moved to either side, and
    shortened, for as long as that can lower the error.
    """

    value: ArrayFunction
    low: float
    high: float
    step: float
    noise: float

    def __call__(self, u: Floats) -> Floats:
        step = self.step
        shortest = 16 * np.spacing(max(abs(self.low), abs(self.high)))
        slope, error = self._estimate(u, step, 0)
        while step > shortest and (poor := np.flatnonzero(error > 2 * self.noise / step)).size:
            for shift in (0, -3, 3):
                other, other_error = self._estimate(u[poor], step, shift)
                better = other_error < error[poor]
                slope[poor[better]], error[poor[better]] = other[better], other_error[better]
            step /= 8
        return slope

    def _estimate(self, u: Floats, step: float, shift: int) -> tuple[Floats, Floats]:
        """The slope from a stencil whose centre is `shift` steps from u, and its error."""
        centre = np.clip(u + shift * step, self.low + 3 * step, self.high - 3 * step)
        points = np.clip(centre + step * _STENCIL[:, None], self.low, self.high)
        f = self.value(points.ravel()).reshape(points.shape)
        f = f - f[3]
        slope = polynomial.polyval((u - centre) / step, _DIFFERENTIATE @ f, False) / step
        return slope, (np.abs(np.diff(f, 4, axis=0)).max(axis=0) + self.noise) / step


def find_kinks(slope: ArrayFunction, low: float, high: float, error: float) -> Floats:
    """Where the slope jumps, in ascending order: at most once in each of 1024 equal parts.

    A part is halved for as long as one half keeps most of the change, which a smooth slope shares.
    A change that the `error` of the slope could explain is none.
    """
    u = np.linspace(low, high, 1025)
    slopes = slope(u)
    least = KINK * np.abs(slopes).max() + 4 * error
    ends, values = np.array([u[:-1], u[1:]]), np.array([slopes[:-1], slopes[1:]])
    keep = np.abs(values[1] - values[0]) > least
    for _ in range(44):
        ends, values = ends[:, keep], values[:, keep]
        if not keep.any():
            break
        middle = ends.mean(axis=0)
        centre = slope(middle)
        changes = np.abs(values - centre)
        # At the kink itself, to rounding, the slope may be any between those of its two sides.
        narrow = ends[1] - ends[0] < 1e-7 * (high - low)
        keep = narrow | (changes.max(axis=0) > np.maximum(0.6 * changes.sum(axis=0), least))
        moved = changes.argmin(axis=0), np.arange(middle.size)
        ends[moved], values[moved] = middle, centre
    return ends.mean(axis=0)
