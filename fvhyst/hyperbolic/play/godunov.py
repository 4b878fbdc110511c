"""The Godunov scheme (3.12) of Goatin and Moretti, in wave-propagation form.

The faces where u crosses the sonic point, the transonic faces, cut the mesh into runs. Inside a run
all waves travel one way, so each cell is updated from its upwind neighbour, in a loop that has no
branch and works on vector registers. Transonic faces are few, and get a pass of their own.

With the upwind state s, and e = clip(s, w - width, w + width) where s meets the edge of the strip,

    u + w  gains  dt / dx (f(s) - f(u)),        w  gains  dt / dx `_w_fluctuation`,

with the opposite signs for waves that travel to the left.

Nothing is compiled for a particular flux. A parabola is evaluated from its coefficients. Any other
flux is interpolated on a large mesh, and called on whole arrays otherwise. Fields have a ghost cell
at each end.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import compiled
from fvhyst.hyperbolic.play.flux import Flux, at
from fvhyst.hyperbolic.play.interpolant import Interpolant, evaluate

_kernel = compiled(_nrt=True, fastmath={"contract"})
# Kernels that allocate nothing need no atomic counts of references when arrays are passed.
_leaf = compiled(fastmath={"contract"})
_TINY = 1e-300  # turns the 0 / 0 of equal states into 0
_SEARCH_BLOCK = 512  # cells that are searched for a transonic face at once
_CHUNK = 512  # cells whose fluxes are interpolated at once, so that they stay in the fastest cache


class Law(NamedTuple):
    """The numbers that the kernels need of the conservation law.

    Attributes
    ----------
    width
        The half-width of the strip.
    sonic, f_sonic, sign, low, high
        The sonic point and the flux there, the sign of f'', and the range of u.
    divide
        The value of u at which waves change direction; infinite if all travel one way.
    linear, quadratic
        For a parabola, the coefficients of u and u^2.
    """

    width: float
    sonic: float
    f_sonic: float
    sign: float
    low: float
    high: float
    divide: float
    linear: float = 0.0
    quadratic: float = 0.0


Packed: TypeAlias = tuple[float, ...]
"""A `Law` as a plain tuple, which passes from Python into a kernel a microsecond faster."""


class Godunov:
    """The first-order step for one flux and one mesh.

    `compiled` holds the arguments of `step_compiled` that describe the flux, or None if the flux
    has to be called from Python.
    """

    def __init__(
        self, flux: Flux, width: float, dx: Floats, interpolant: Interpolant | None = None
    ) -> None:
        self._flux, self._inverse_dx = flux, 1 / dx
        divide = {flux.high: math.inf, flux.low: -math.inf}.get(flux.sonic, flux.sonic)
        numbers = [width, flux.sonic, at(flux.value, flux.sonic), flux.sign, flux.low, flux.high]
        numbers.append(divide)
        if flux.curvature is not None:
            numbers += [
                at(flux.slope, flux.sonic) - 2 * flux.curvature * flux.sonic,
                flux.curvature,
            ]
        self._width, self._law = width, tuple(Law(*map(float, numbers)))
        self.compiled: tuple[Packed, Interpolant | None] | None = None
        if flux.curvature is not None or interpolant is not None:
            self.compiled = self._law, interpolant
        else:
            self._points = np.full((2, dx.size + 2), flux.sonic)

    def __call__(self, u: Floats, w: Floats, dt: float, new_u: Floats, new_w: Floats) -> Floats:
        """Fill the inner cells of `new_u` and `new_w`; return the flux at the two ends."""
        flux, law = self._flux, self._law
        update = (dt, self._inverse_dx, new_u, new_w)
        if self.compiled:
            return step_compiled(u, w, *self.compiled, *update)
        faces, runs = _runs(u, law)
        _flux_points(runs, u, w, law, *self._points)
        f_u, f_edge = flux.value(self._points.ravel()).reshape(2, -1)
        _sweep_given(runs, u, w, self._width, f_u, f_edge, *update)
        points = _transonic_points(faces, u, w, law)
        f = flux.value(points.ravel()).reshape(-1, 4)
        return _add_transonic_waves(faces, u, w, points, f, law, *update)


@_kernel
def step_compiled(
    u: Floats,
    w: Floats,
    packed: Packed,
    interpolant: Interpolant | None,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> Floats:
    """The call of `Godunov` for an interpolated flux or, without one, for a parabola."""
    law, update = Law(*packed), (dt, inverse_dx, new_u, new_w)
    faces, runs = _runs(u, packed)
    points = _transonic_points(faces, u, w, packed)
    if interpolant is None:
        _sweep_parabola(runs, u, w, law.width, law.linear, law.quadratic, *update)
        f = law.f_sonic + (points - law.sonic) * (law.linear + law.quadratic * (points + law.sonic))
    else:
        _sweep_interpolated(runs, u, w, law, interpolant, np.empty((3, _CHUNK + 8)), *update)
        f = np.empty_like(points)
        evaluate(interpolant, points.reshape(-1), f.reshape(-1))
    return _add_transonic_waves(faces, u, w, points, f, packed, *update)


@_leaf
def _w_fluctuation(jump: float, beyond: float, total: float, past_edge: float) -> float:
    """The rate at which the waves from one face bring w into a cell: (3.18), (3.19), mirrored.

    With jump = s - u, beyond = s - e, total = f(s) - f(u) and past_edge = f(s) - f(e), it is

        minmod(past_edge / 2,  beyond * total / (jump + beyond)).

    The first is a wave along the edge of the strip, where w follows u. The second is a fast shock
    with the speed (2.8). The true one of the two always brings less.
    """
    follow, fast = 0.5 * past_edge, beyond * total / (jump + beyond + _TINY)
    return max(min(follow, fast), min(max(follow, fast), 0.0))


@_leaf
def _clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@_kernel
def _transonic_faces(u: Floats, sonic: float) -> Ints:
    """Each i for which u[i] and u[i + 1] lie on different sides of the sonic point."""
    faces = np.empty(u.size, np.int64)
    count = 0
    for start in range(0, u.size - 1 if math.isfinite(sonic) else 0, _SEARCH_BLOCK):
        block = u[start : start + _SEARCH_BLOCK + 1]
        above = 0
        for i in range(block.size):  # this loop vectorises, and rules out nearly every block
            above += block[i] > sonic
        if 0 < above < block.size:
            for i in range(block.size - 1):
                if (block[i] > sonic) != (block[i + 1] > sonic):
                    faces[count] = start + i
                    count += 1
    return faces[:count]


@_kernel
def _runs(u: Floats, packed: Packed) -> tuple[Ints, Ints]:
    """The transonic faces, and the runs between them as rows (start, stop, direction of waves)."""
    law = Law(*packed)
    faces = _transonic_faces(u, law.divide)
    rightward = (u[0] > law.divide) == (law.sign > 0)
    runs = np.empty((faces.size + 1, 3), np.int64)
    for k in range(faces.size + 1):
        runs[k, 0] = faces[k - 1] + 1 if k else 1
        runs[k, 1] = faces[k] + 1 if k < faces.size else u.size - 1
        runs[k, 2] = 1 if (k % 2 == 0) == rightward else -1
    return faces, runs


@_leaf
def _sweep_parabola(
    runs: Ints,
    u: Floats,
    w: Floats,
    width: float,
    linear: float,
    quadratic: float,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> None:
    """Update each run from upwind, for f(u) = linear u + quadratic u^2."""
    for k in range(len(runs)):
        a, b, way = runs[k, 0], runs[k, 1], runs[k, 2]
        upwind, own, own_w, inverse = u[a - way : b - way], u[a:b], w[a:b], inverse_dx[a - 1 :]
        next_u, next_w = new_u[a:b], new_w[a:b]
        c1, c2 = way * linear, way * quadratic
        for i in range(own.size):
            s, x, y = upwind[i], own[i], own_w[i]
            edge = _clip(s, y - width, y + width)
            # f(s) - f(x) = (s - x) (c1 + c2 (s + x)), which does not cancel.
            slope = c1 + c2 * s
            total = (s - x) * (slope + c2 * x)
            # `_w_fluctuation` with the factor s - e taken out: the slower of two speeds counts.
            follow, fast = 0.5 * (slope + c2 * edge), total / ((s - x) + (s - edge) + _TINY)
            speed, ratio = max(min(follow, fast), 0.0), dt * inverse[i]
            # The division is what the loop waits for, so `speed` comes in last.
            part = ratio * (s - edge)
            next_u[i], next_w[i] = (x + ratio * total) - part * speed, y + part * speed


@_leaf
def _flux_points(
    runs: Ints, u: Floats, w: Floats, packed: Packed, states: Floats, edges: Floats
) -> None:
    """Where the sweep needs f: at u and at e. Rounding must not take either out of the range."""
    law = Law(*packed)
    width, low, high = law.width, law.low, law.high
    for i in range(u.size):
        states[i] = _clip(u[i], low, high)
    for k in range(len(runs)):
        a, b, way = runs[k, 0], runs[k, 1], runs[k, 2]
        upwind, own_w, edge = u[a - way : b - way], w[a:b], edges[a:b]
        for i in range(edge.size):
            edge[i] = _clip(_clip(upwind[i], own_w[i] - width, own_w[i] + width), low, high)


@_leaf
def _update_run(
    a: int,
    b: int,
    way: int,
    u: Floats,
    w: Floats,
    width: float,
    f_u: Floats,
    f_edge: Floats,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> None:
    """Update the cells a:b from upwind. `f_u` starts at cell a - 1, and `f_edge` at cell a."""
    upwind, own, own_w, inverse = u[a - way : b - way], u[a:b], w[a:b], inverse_dx[a - 1 :]
    f_upwind, f_own = f_u[1 - way :], f_u[1:]
    next_u, next_w = new_u[a:b], new_w[a:b]
    for i in range(own.size):
        s, x, y = upwind[i], own[i], own_w[i]
        total, beyond = f_upwind[i] - f_own[i], s - _clip(s, y - width, y + width)
        dw = _w_fluctuation(s - x, beyond, total, f_upwind[i] - f_edge[i])
        ratio = way * dt * inverse[i]
        next_u[i], next_w[i] = x + ratio * (total - dw), y + ratio * dw


@_leaf
def _sweep_given(
    runs: Ints,
    u: Floats,
    w: Floats,
    width: float,
    f_u: Floats,
    f_edge: Floats,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> None:
    """Update each run from upwind, with the flux at all `_flux_points`."""
    for k in range(len(runs)):
        a, b, way = runs[k, 0], runs[k, 1], runs[k, 2]
        _update_run(a, b, way, u, w, width, f_u[a - 1 :], f_edge[a:], dt, inverse_dx, new_u, new_w)


@_leaf
def _sweep_interpolated(
    runs: Ints,
    u: Floats,
    w: Floats,
    law: Law,
    interpolant: Interpolant,
    scratch: Floats,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> None:
    """Update each run from upwind, a chunk at a time."""
    width, edges, f_u, f_edge = law.width, scratch[0], scratch[1], scratch[2]
    for k in range(len(runs)):
        way = runs[k, 2]
        for a in range(runs[k, 0], runs[k, 1], _CHUNK):
            b = min(a + _CHUNK, runs[k, 1])
            upwind, own_w, beyond = u[a - way : b - way], w[a:b], 0
            for i in range(upwind.size):
                edges[i] = _clip(upwind[i], own_w[i] - width, own_w[i] + width)
                beyond += edges[i] != upwind[i]
            evaluate(interpolant, u[a - 1 : b + 1], f_u)
            if beyond:
                evaluate(interpolant, edges[: b - a], f_edge)
            at_edges = f_edge if beyond else f_u[1 - way :]  # inside the strip, e = s
            _update_run(a, b, way, u, w, width, f_u, at_edges, dt, inverse_dx, new_u, new_w)


@_kernel
def _transonic_points(faces: Ints, u: Floats, w: Floats, packed: Packed) -> Floats:
    """For each transonic face its two states and the edge that each meets; last, the end states.

    In a shock a state is taken to the other one; in a rarefaction both go to the sonic point.
    """
    law = Law(*packed)
    width, low, high = law.width, law.low, law.high
    points = np.empty((faces.size + 1, 4))
    for k, i in enumerate(faces):
        shock = law.sign * (u[i] - u[i + 1]) > 0
        for side in range(2):
            upwind, y = u[i + 1 - side] if shock else law.sonic, w[i + side]
            points[k, side] = _clip(u[i + side], low, high)
            points[k, 2 + side] = _clip(_clip(upwind, y - width, y + width), low, high)
    for j, i in enumerate((0, 1, -2, -1)):
        points[-1, j] = _clip(u[i], low, high)
    return points


@_kernel
def _add_transonic_waves(
    faces: Ints,
    u: Floats,
    w: Floats,
    points: Floats,
    f: Floats,
    packed: Packed,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> Floats:
    """Add the waves from the transonic faces, and return the Godunov flux (3.3) at the two ends."""
    law = Law(*packed)
    sonic, f_sonic, sign = law.sonic, law.f_sonic, law.sign
    # Rarefactions come first, since they replace what the sweep wrote; shocks add to that.
    for shock in (False, True):
        for k, face in enumerate(faces):
            if (sign * (u[face] - u[face + 1]) > 0) != shock:
                continue
            for side in range(2):
                i = face + side
                upwind = points[k, 1 - side] if shock else sonic
                f_upwind = f[k, 1 - side] if shock else f_sonic
                total = f_upwind - f[k, side]
                if not 0 < i <= inverse_dx.size or (shock and sign * total <= 0):
                    continue
                past_edge = f_upwind - f[k, 2 + side]
                dw = _w_fluctuation(upwind - u[i], upwind - points[k, 2 + side], total, past_edge)
                ratio = (2 * side - 1) * dt * inverse_dx[i - 1]
                new_u[i] = (new_u[i] if shock else u[i]) + ratio * (total - dw)
                new_w[i] = (new_w[i] if shock else w[i]) + ratio * dw
    ends = np.empty(2)
    for k in range(2):
        left = f[-1, 2 * k] if sign * (points[-1, 2 * k] - sonic) > 0 else f_sonic
        right = f[-1, 2 * k + 1] if sign * (points[-1, 2 * k + 1] - sonic) < 0 else f_sonic
        ends[k] = sign * max(sign * left, sign * right)
    return ends
