"""A limited second-order scheme, which is not in the paper.

A MUSCL-Hancock step updates u + w from Godunov fluxes, which conserves it. Each cell then splits
its change by the play operator, which keeps the strip. With the half slope d_i:

1. reconstruct:  uL = u_i - d_i  and  uR = u_i + d_i;
2. predict:      both gain u's part of  dt / (2 dx) (f(uL) - f(uR));
3. update:       u + w gains  dt / dx (F_(i-1/2) - F_(i+1/2)),  with Godunov's flux F(uR, uL).
"""

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel
from fvhyst.hyperbolic.play.flux import Flux


class Muscl:
    """The second-order step for one flux and one mesh."""

    def __init__(self, flux: Flux, width: float, dx: Floats, periodic: bool) -> None:
        self._flux, self._width, self._dx, self._periodic = flux, width, dx, periodic
        padded = np.pad(dx, 1, "wrap" if periodic else "constant")
        self._central_weights = dx / (padded[:-2] + 2 * dx + padded[2:])
        self._faces = np.empty((2, dx.size + 2))

    def __call__(self, u: Floats, w: Floats, dt: float, new_u: Floats, new_w: Floats) -> Floats:
        """Fill the inner cells of `new_u` and `new_w`; return the flux at the two ends."""
        flux, faces = self._flux, self._faces
        left, right = faces
        ends = [w[-2], w[1]] if self._periodic else [w[1], w[-2]]
        for i in (0, -1):  # beyond an inflow end, w is what the play operator would make it
            w[i] = min(max(ends[i], u[i] - self._width), u[i] + self._width)
        _reconstruct(u, w, self._width, self._central_weights, flux.low, flux.high, left, right)
        f_left, f_right = flux.value(faces.ravel()).reshape(2, -1)
        _predict(u, w, self._width, f_left, f_right, dt, self._dx, flux.low, flux.high, left, right)
        if self._periodic:
            right[0], left[-1] = right[-2], left[1]
        fluxes = flux.godunov(right[:-1], left[1:])
        _update(u, w, self._width, fluxes, dt, self._dx, new_u, new_w)
        return fluxes[:: fluxes.size - 1]


@kernel
def _clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@kernel
def _minmod(before: float, u: float, after: float) -> float:
    """minmod(u - before, after - u): the smaller difference, and 0 at an extremum."""
    return _clip(after - u, min(u - before, 0.0), max(u - before, 0.0))


@kernel
def _gain_of_w(u: float, w: float, gain: float, width: float) -> float:
    """The part of a `gain` in u + w that goes to w: half of what would leave the strip.

    With g = u + gain - w, it is (g - clip(g, -width, width)) / 2.
    """
    gap = u + gain - w
    return 0.5 * (gap - _clip(gap, -width, width))


@kernel
def _reconstruct(
    u: Floats,
    w: Floats,
    width: float,
    central_weights: Floats,
    low: float,
    high: float,
    left: Floats,
    right: Floats,
) -> None:
    """The values at each cell's faces, by the monotonized central (MC) limiter.

    d_i = minmod(central_weights_i (u_(i+1) - u_(i-1)), u_i - u_(i-1), u_(i+1) - u_i).

    The slope is cut so that, with some limited slope of w, both face states lie in the strip.
    Without that, a pair of shocks converges to a weak solution with the wrong middle state.
    """
    for i in range(central_weights.size):
        bound, bound_w = _minmod(u[i], u[i + 1], u[i + 2]), _minmod(w[i], w[i + 1], w[i + 2])
        gap = max(width - abs(u[i + 1] - w[i + 1]), 0.0)
        half_slope = _clip(central_weights[i] * (u[i + 2] - u[i]), min(bound, 0.0), max(bound, 0.0))
        half_slope = _clip(half_slope, min(bound_w, 0.0) - gap, max(bound_w, 0.0) + gap)
        left[i + 1] = _clip(u[i + 1] - half_slope, low, high)
        right[i + 1] = _clip(u[i + 1] + half_slope, low, high)
    for i in (0, -1):
        left[i] = right[i] = _clip(u[i], low, high)


@kernel
def _predict(
    u: Floats,
    w: Floats,
    width: float,
    f_left: Floats,
    f_right: Floats,
    dt: float,
    dx: Floats,
    low: float,
    high: float,
    left: Floats,
    right: Floats,
) -> None:
    """Move the face values on by half a step.

    Holding them to the limiter's bounds again is what gives the maximum principle under (3.1).
    """
    for i in range(dx.size):
        own = u[i + 1]
        gain = 0.5 * dt / dx[i] * (f_left[i + 1] - f_right[i + 1])
        change = gain - _gain_of_w(own, w[i + 1], gain, width)
        bound = abs(_minmod(u[i], own, u[i + 2]))
        least, most = _clip(own - bound, low, high), _clip(own + bound, low, high)
        left[i + 1] = _clip(left[i + 1] + change, least, most)
        right[i + 1] = _clip(right[i + 1] + change, least, most)


@kernel
def _update(
    u: Floats,
    w: Floats,
    width: float,
    fluxes: Floats,
    dt: float,
    dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> None:
    """The conservative update of u + w, split between u and w by the play operator."""
    for i in range(dx.size):
        gain = dt / dx[i] * (fluxes[i] - fluxes[i + 1])
        dw = _gain_of_w(u[i + 1], w[i + 1], gain, width)
        new_u[i + 1], new_w[i + 1] = u[i + 1] + (gain - dw), w[i + 1] + dw
