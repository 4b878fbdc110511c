"""The exact solution of the Riemann problem: section 2 of Goatin and Moretti."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.hyperbolic.play.flux import Flux, Function, analyse, invert
from fvhyst.hyperbolic.play.strip import ROUNDING, pair
from fvhyst.mesh import Mesh
from fvhyst.run import State

Pair: TypeAlias = tuple[float, float]
Kind: TypeAlias = Literal["rarefaction", "shock", "fast shock", "contact", "stationary"]


@dataclass(frozen=True)
class Wave:
    """One wave of a Riemann solution.

    Attributes
    ----------
    kind
        "rarefaction"; "shock"; "fast shock", which takes a state from inside the strip straight
        along its edge; "contact", a jump over which the flux is linear; or "stationary", a jump
        at rest.
    speeds
        x / t at its left and right ends. They are equal for a jump.
    left, right
        The states (u, w) on either side.
    """

    kind: Kind
    speeds: Pair
    left: Pair
    right: Pair


@dataclass(frozen=True)
class RiemannSolution:
    """What `riemann` returns: the two states (u, w), and the `waves` from left to right."""

    left: Pair
    right: Pair
    waves: tuple[Wave, ...]
    _flux: Flux = field(repr=False, compare=False)

    def sample(self, speed: ArrayLike) -> dict[str, Floats]:
        """The fields "u" and "w" where x / t equals `speed`, a number or an array.

        A jump belongs to the state on its right.
        """
        s = finite("speed", speed)
        u, w = np.full(s.shape, self.left[0]), np.full(s.shape, self.left[1])
        for wave in self.waves:
            past = s >= wave.speeds[1]
            u[past], w[past] = wave.right
            inside = (s > wave.speeds[0]) & ~past
            if inside.any():
                u[inside] = self._fan(wave, s[inside])
                w[inside] = _memory_in(wave, u[inside])
        return {"u": u[()], "w": w[()]}

    def state(self, mesh: Mesh, time: float, origin: float = 0.0) -> State:
        """The exact cell means at `time` on a 1D grid, for a jump that starts at x = `origin`."""
        time = positive("time", time, zero=True)
        x = mesh.edges - number("origin", origin)
        dx = np.diff(x)
        means = np.zeros((2, mesh.size))
        start, constant = -np.inf, self.left
        for wave in self.waves:
            first, last = wave.speeds[0] * time, wave.speeds[1] * time
            means += np.outer(constant, np.diff(np.clip(x, start, first)) / dx)
            if last > first:
                covered = np.clip(x, first, last)
                u = self._fan(wave, covered / time)
                # In a fan x = c f'(u) t, so the integral of u over x is x u - c f(u) t.
                integral = np.diff(covered * u - _share(wave) * time * self._flux.value(u))
                lengths = np.diff(covered)
                mean = integral / np.where(lengths > 0, lengths, 1.0)
                mean = np.clip(mean, np.minimum(u[:-1], u[1:]), np.maximum(u[:-1], u[1:]))
                means += np.array([mean, _memory_in(wave, mean)]) * (lengths / dx)
            start, constant = last, wave.right
        means += np.outer(constant, np.diff(np.maximum(x, start)) / dx)
        return State(mesh, time, {"u": means[0], "w": means[1]})

    def _fan(self, wave: Wave, speeds: Floats) -> Floats:
        return invert(self._flux.slope, speeds / _share(wave), wave.left[0], wave.right[0])


def _share(wave: Wave) -> float:
    """A fan in which w follows u runs at half the speed."""
    return 1.0 if wave.left[1] == wave.right[1] else 0.5


def _memory_in(wave: Wave, u: Floats) -> Floats:
    return wave.left[1] + (_share(wave) < 1) * (u - wave.left[0])


def riemann(
    flux: Function,
    width: float,
    left: Pair,
    right: Pair,
    *,
    derivative: Function | None = None,
    sonic: float | None = None,
) -> RiemannSolution:
    """The entropy solution of `u_t + w_t + f(u)_x = 0`, `w = play(u)`, for a single jump.

    At each x other than 0, u changes monotonically in time. It does so with the flux f while w
    rests, and with f / 2 once it has reached the edge of the strip and w follows. If the second of
    two such shocks would overtake the first, they are one fast shock, with the speed
    `[f] / ([u] + [w])`. A fan is cut at each kink of f, and its straight parts are contacts.

    Parameters
    ----------
    flux, width, derivative, sonic
        As for `PlayConservationLaw`.
    left, right
        The states (u, w) for x < 0 and x > 0, each with `|u - w| <= width`.
    """
    width = positive("width", width, zero=True)
    left, right = pair("left", left, width), pair("right", right, width)
    f = analyse(flux, min(left[0], right[0]), max(left[0], right[0]), derivative, sonic)
    inner_left, inner_right = traces(f, left[0], right[0])
    leftward = _outgoing(f, width, left, inner_left, -1)
    rightward = _outgoing(f, width, right, inner_right, 1)[::-1]
    before = leftward[-1].right if leftward else left
    after = rightward[0].left if rightward else right
    jump = max(abs(before[0] - after[0]), abs(before[1] - after[1]))
    moving = leftward + rightward
    at_rest = jump > (_tolerance(left, right) if moving else 0)
    middle = [Wave("stationary", (0.0, 0.0), before, after)] if at_rest else []
    return RiemannSolution(left, right, (*leftward, *middle, *rightward), f)


def traces(flux: Flux, left: float, right: float) -> Pair:
    """u just left and just right of x = 0. It does not depend on w."""
    if flux.speed == 0:
        return left, right
    if flux.sign * (right - left) >= 0:
        sonic = min(max(flux.sonic, min(left, right)), max(left, right))
        return sonic, sonic
    speed = _chord(flux, left, right)
    if abs(speed) <= 1e-14 * flux.speed:
        return left, right
    return (left, left) if speed > 0 else (right, right)


def _outgoing(flux: Flux, width: float, outer: Pair, target: float, side: int) -> list[Wave]:
    """The waves on one side (-1 or 1) that take u from `outer` to `target`, outermost first."""
    u, w = outer
    if target == u:
        return []
    edge = min(max(target, w - width), w + width)
    tolerance = _tolerance(outer, (target, 0.0))
    if abs(edge - target) <= tolerance:
        path = [outer, (target, w)]
    else:
        inner = (target, target - float(np.copysign(width, target - edge)))
        path = [outer, inner] if abs(edge - u) <= tolerance else [outer, (edge, w), inner]

    fan = flux.curvature != 0 and side * flux.sign * (u - target) > 0
    if fan:
        path = [outer, *(state for leg in pairwise(path) for state in _at_kinks(flux, *leg))]
    waves = [_wave(flux, leg, side, fan) for leg in pairwise(path)]
    if not fan and len(waves) == 2 and side * (waves[1].speeds[0] - waves[0].speeds[0]) >= 0:
        left, right = path[::2][::-side]
        du, dw = left[0] - right[0], left[1] - right[1]
        speed = _chord(flux, left[0], right[0]) * du / (du + dw)
        return [Wave("fast shock", (speed, speed), left, right)]
    while waves and waves[-1].kind == "contact" and abs(waves[-1].speeds[0]) <= 1e-12 * flux.speed:
        waves.pop()  # where the flux is level, the jump is part of the stationary one
    return waves


def _at_kinks(flux: Flux, start: Pair, end: Pair) -> list[Pair]:
    """The states at the kinks on the way from `start` to `end`, and `end` itself."""
    low, high = sorted((start[0], end[0]))
    kinks = flux.kinks[(flux.kinks > low + flux.resolution) & (flux.kinks < high - flux.resolution)]
    ordered = sorted(kinks.tolist(), reverse=start[0] > end[0])
    return [*((u, start[1] + (start[1] != end[1]) * (u - start[0])) for u in ordered), end]


def _wave(flux: Flux, leg: tuple[Pair, Pair], side: int, fan: bool) -> Wave:
    """The wave from an outer state to an inner one, inside the strip or along one of its edges."""
    left, right = leg[::-side]
    share = 1.0 if left[1] == right[1] else 0.5
    slopes = flux.slope_towards(left[0], right[0]), flux.slope_towards(right[0], left[0])
    linear = flux.curvature == 0 or (
        abs(slopes[1] - slopes[0]) <= 1e-9 * flux.speed and flux.kinks.size > 0
    )
    if fan and not linear:
        # Rounding must not put a characteristic on the wrong side of x = 0.
        first, last = (share * s if side * s > 1e-13 * flux.speed else 0.0 for s in slopes)
        return Wave("rarefaction", (first, max(first, last)), left, right)
    speed = share * _chord(flux, left[0], right[0])
    return Wave("contact" if linear else "shock", (speed, speed), left, right)


def _chord(flux: Flux, a: float, b: float) -> float:
    """The slope of f between two states. Its bounds hold it when they differ only by rounding."""
    ends = np.array([a, b])
    f = flux.value(ends)
    chord = float((f[1] - f[0]) / (b - a))
    if abs(f[1] - f[0]) > 1e-3 * np.abs(f).max() and abs(b - a) > 1e-3 * np.abs(ends).max():
        return chord
    slopes = flux.slope(ends)
    return float(np.clip(chord, slopes.min(), slopes.max()))


def _tolerance(first: Pair, second: Pair) -> float:
    return ROUNDING * max(map(abs, first + second))
