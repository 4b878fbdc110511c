"""The Godunov scheme (3.12) of Goatin and Moretti, written as what waves bring into each cell.

The faces where u crosses the sonic point cut the mesh into runs. Inside a run every cell takes
waves from the same side, so its loop has one face per cell and no branch, and works on vector
registers. The crossings are few, and get a pass of their own.

Nothing is compiled for a particular flux. A parabola is evaluated inside the loop from its
coefficients, and any other flux beforehand on whole arrays. Fields have a ghost cell at each end.
"""

import math
from typing import TypeAlias

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import compiled
from fvhyst.hyperbolic.play.flux import Flux, at

_kernel = compiled(_nrt=True, fastmath={"contract"})
_TINY = 1e-300  # turns the 0 / 0 of equal states into 0

Shape: TypeAlias = tuple[float, float, float, float, float, float]
"""Of the flux: sonic point, value there, sign of f'', range of u, and where waves change sides."""
Parabola: TypeAlias = tuple[float, Shape, float, float]
"""The width of the strip, the shape, and the coefficients of u and u^2 in the flux."""


class Godunov:
    """The first-order step for one flux and one mesh."""

    def __init__(self, flux: Flux, width: float, dx: Floats) -> None:
        self._flux, self._width, self._inverse_dx = flux, width, 1 / dx
        # When all waves run one way, no state counts as lying beyond the sonic point.
        divide = {flux.high: math.inf, flux.low: -math.inf}.get(flux.sonic, flux.sonic)
        level = at(flux.value, flux.sonic)
        self._shape = (float(flux.sonic), level, float(flux.sign), flux.low, flux.high, divide)
        self.parabola: Parabola | None = None
        if flux.curvature is None:
            self._points = np.full((2, dx.size + 2), flux.sonic)
        else:
            linear = at(flux.slope, flux.sonic) - 2 * flux.curvature * flux.sonic
            self.parabola = (width, self._shape, linear, flux.curvature)

    def __call__(self, u: Floats, w: Floats, dt: float, new_u: Floats, new_w: Floats) -> Floats:
        """Fill the inner cells of `new_u` and `new_w`; return the flux at the two ends."""
        flux, width, shape = self._flux, self._width, self._shape
        update = (dt, self._inverse_dx, new_u, new_w)
        if self.parabola:
            return step_parabola(u, w, self.parabola, *update)
        faces, runs = _runs(u, shape)
        _find_points(runs, u, w, width, flux.low, flux.high, *self._points)
        f_u, f_edge = flux.value(self._points.ravel()).reshape(2, -1)
        _sweep_tabulated(runs, u, w, width, f_u, f_edge, *update)
        points = _face_points(faces, u, w, width, shape)
        f = flux.value(points.ravel()).reshape(-1, 4)
        return _cross(faces, u, w, points, f, shape, *update)


@_kernel
def step_parabola(
    u: Floats,
    w: Floats,
    parabola: Parabola,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> Floats:
    """The call of `Godunov`, for a parabola."""
    width, shape, linear, quadratic = parabola
    sonic, level = shape[:2]
    update = (dt, inverse_dx, new_u, new_w)
    faces, runs = _runs(u, shape)
    _sweep_parabola(runs, u, w, width, linear, quadratic, *update)
    points = _face_points(faces, u, w, width, shape)
    f = level + (points - sonic) * (linear + quadratic * (points + sonic))
    return _cross(faces, u, w, points, f, shape, *update)


@_kernel
def _memory(jump: float, beyond: float, total: float, past_edge: float) -> float:
    """The rate at which the waves from one face bring w into a cell: (3.18), (3.19), mirrored.

    They change u by `jump`, of which `beyond` lies past the edge of the strip, and bring in
    `total` of u + w. Past the edge f changes by `past_edge`, and w gets half of that, unless the
    wave is a fast shock with the speed (2.8). The true one of the two always brings less.
    """
    follow, fast = 0.5 * past_edge, beyond * total / (jump + beyond + _TINY)
    return max(min(follow, fast), min(max(follow, fast), 0.0))


@_kernel
def _clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@_kernel
def _crossings(u: Floats, sonic: float) -> Ints:
    """Each i for which u[i] and u[i + 1] lie on different sides of the sonic point."""
    faces = np.empty(u.size, np.int64)
    count = 0
    for start in range(0, u.size - 1 if math.isfinite(sonic) else 0, 512):
        block = u[start : start + 513]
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
def _runs(u: Floats, shape: Shape) -> tuple[Ints, Ints]:
    """The crossings, and the runs between them as rows (start, stop, direction of the waves)."""
    sign, divide = shape[2], shape[5]
    faces, rightward = _crossings(u, divide), (u[0] > divide) == (sign > 0)
    runs = np.empty((faces.size + 1, 3), np.int64)
    for k in range(faces.size + 1):
        runs[k, 0] = faces[k - 1] + 1 if k else 1
        runs[k, 1] = faces[k] + 1 if k < faces.size else u.size - 1
        runs[k, 2] = 1 if (k % 2 == 0) == rightward else -1
    return faces, runs


@_kernel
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
    for k in range(len(runs)):
        a, b, way = runs[k, 0], runs[k, 1], runs[k, 2]
        source, own, memory, inverse = u[a - way : b - way], u[a:b], w[a:b], inverse_dx[a - 1 :]
        next_u, next_w = new_u[a:b], new_w[a:b]
        c1, c2 = way * linear, way * quadratic
        for i in range(own.size):
            s, x, y = source[i], own[i], memory[i]
            edge = _clip(s, y - width, y + width)
            # f(s) - f(x) = (s - x) (c1 + c2 (s + x)), which does not cancel.
            slope = c1 + c2 * s
            total = (s - x) * (slope + c2 * x)
            # `_memory`, with the common factor taken out: the slower of two speeds counts.
            follow, fast = 0.5 * (slope + c2 * edge), total / ((s - x) + (s - edge) + _TINY)
            speed, ratio = max(min(follow, fast), 0.0), dt * inverse[i]
            # The division is what the loop waits for, so `speed` comes in last.
            part = ratio * (s - edge)
            next_u[i], next_w[i] = (x + ratio * total) - part * speed, y + part * speed


@_kernel
def _find_points(
    runs: Ints,
    u: Floats,
    w: Floats,
    width: float,
    low: float,
    high: float,
    states: Floats,
    edges: Floats,
) -> None:
    """Where the sweep needs f. Rounding must not take it outside the range where f is known."""
    states[0], states[-1] = _clip(u[0], low, high), _clip(u[-1], low, high)
    for k in range(len(runs)):
        a, b, way = runs[k, 0], runs[k, 1], runs[k, 2]
        source, own, memory = u[a - way : b - way], u[a:b], w[a:b]
        state, edge = states[a:b], edges[a:b]
        for i in range(own.size):
            point = _clip(source[i], memory[i] - width, memory[i] + width)
            state[i], edge[i] = _clip(own[i], low, high), _clip(point, low, high)


@_kernel
def _sweep_tabulated(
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
    for k in range(len(runs)):
        a, b, way = runs[k, 0], runs[k, 1], runs[k, 2]
        source, own, memory, inverse = u[a - way : b - way], u[a:b], w[a:b], inverse_dx[a - 1 :]
        f_source, f_own, f_turn = f_u[a - way : b - way], f_u[a:b], f_edge[a:b]
        next_u, next_w = new_u[a:b], new_w[a:b]
        for i in range(own.size):
            s, x, y = source[i], own[i], memory[i]
            total = f_source[i] - f_own[i]
            dw = _memory(s - x, s - _clip(s, y - width, y + width), total, f_source[i] - f_turn[i])
            ratio = way * dt * inverse[i]
            next_u[i], next_w[i] = x + ratio * (total - dw), y + ratio * dw


@_kernel
def _face_points(faces: Ints, u: Floats, w: Floats, width: float, shape: Shape) -> Floats:
    """For each crossing its two states and the edge that each meets; last, the states at the ends.

    In a shock a state is taken to the other one; in a rarefaction both go to the sonic point.
    """
    sonic, _, sign, low, high, _ = shape
    points = np.empty((faces.size + 1, 4))
    for k, i in enumerate(faces):
        shock = sign * (u[i] - u[i + 1]) > 0
        for side in range(2):
            source, y = u[i + 1 - side] if shock else sonic, w[i + side]
            points[k, side] = _clip(u[i + side], low, high)
            points[k, 2 + side] = _clip(_clip(source, y - width, y + width), low, high)
    for j, i in enumerate((0, 1, -2, -1)):
        points[-1, j] = _clip(u[i], low, high)
    return points


@_kernel
def _cross(
    faces: Ints,
    u: Floats,
    w: Floats,
    points: Floats,
    f: Floats,
    shape: Shape,
    dt: float,
    inverse_dx: Floats,
    new_u: Floats,
    new_w: Floats,
) -> Floats:
    """Add the waves from the crossings, and return the flux (3.3) at the two ends."""
    sonic, f_sonic, sign = shape[:3]
    # Rarefactions come first, since they replace what the sweep wrote; shocks add to that.
    for shock in (False, True):
        for k, face in enumerate(faces):
            if (sign * (u[face] - u[face + 1]) > 0) != shock:
                continue
            for side in range(2):
                i = face + side
                source = points[k, 1 - side] if shock else sonic
                f_source = f[k, 1 - side] if shock else f_sonic
                total = f_source - f[k, side]
                if not 0 < i <= inverse_dx.size or (shock and sign * total <= 0):
                    continue
                past_edge = f_source - f[k, 2 + side]
                dw = _memory(source - u[i], source - points[k, 2 + side], total, past_edge)
                ratio = (2 * side - 1) * dt * inverse_dx[i - 1]
                new_u[i] = (new_u[i] if shock else u[i]) + ratio * (total - dw)
                new_w[i] = (new_w[i] if shock else w[i]) + ratio * dw
    ends = np.empty(2)
    for k in range(2):
        left = f[-1, 2 * k] if sign * (points[-1, 2 * k] - sonic) > 0 else f_sonic
        right = f[-1, 2 * k + 1] if sign * (points[-1, 2 * k + 1] - sonic) < 0 else f_sonic
        ends[k] = sign * max(sign * left, sign * right)
    return ends
