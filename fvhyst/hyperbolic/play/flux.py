"""What the solvers need to know of a flux, found from its values over the range of the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numba
import numpy as np

from fvhyst._checks import Floats, number
from fvhyst.errors import InputError
from fvhyst.hyperbolic.play.slopes import KINK, ArrayFunction, Differences, find_kinks

Function: TypeAlias = Callable[[Any], Any]

_EPS = float(np.finfo(float).eps)
_SAMPLES = 2049
_DIFFERENCE_STEPS = 8192  # across the range, for the differences that give f'
_BISECTIONS = 53  # the bits of a float
# Irregular, so that a broken line through evenly spaced points does not pass for a parabola.
_SCATTERED = np.sort(np.r_[0.0, 1.0, np.arange(1, 512) * (math.sqrt(5) - 1) / 2 % 1])


@dataclass(frozen=True)
class Flux:
    """A flux f that is convex (`sign` 1, also when linear) or concave (-1) on [low, high].

    `sonic` is where sign * f is least on that range. `curvature` is f'' / 2 if f is a polynomial
    of degree two at most, and otherwise None. `slope_error` is what rounding adds to differences.
    """

    value: ArrayFunction
    slope: ArrayFunction
    low: float
    high: float
    sign: int
    sonic: float
    curvature: float | None
    slope_error: float

    @cached_property
    def speed(self) -> float:
        """The largest |f'| on the range."""
        ends = self.low, self.high
        return max(abs(self.slope_towards(*ends)), abs(self.slope_towards(*ends[::-1])))

    @cached_property
    def kinks(self) -> Floats:
        """Where on the range f' jumps, in ascending order."""
        if self.curvature is not None or self.low == self.high:
            return np.empty(0)
        return find_kinks(self.slope, self.low, self.high, self.slope_error)

    @property
    def resolution(self) -> float:
        """A state that is closer than this to a kink is on it."""
        return 1e-10 * (self.high - self.low) + 16 * _EPS * max(abs(self.low), abs(self.high))

    def slope_towards(self, u: float, other: float) -> float:
        """f'(u). At a kink, it is the slope on the side of `other`."""
        beside = u + np.clip((other - u) / 2, -self.resolution, self.resolution)
        own, inner, *ends = self.slope(np.array([u, beside, self.low, self.high])).tolist()
        return inner if abs(inner - own) > KINK * max(map(abs, [inner, *ends])) else own

    def godunov(self, left: Floats, right: Floats) -> Floats:
        """Godunov's flux (3.3) at the face between two states.

        For a convex f it is max(f(max(left, sonic)), f(min(right, sonic))).
        """
        if self.sign < 0:
            left, right = right, left
        rising = self.value(np.maximum(left, self.sonic))
        falling = self.value(np.minimum(right, self.sonic))
        return np.maximum(rising, falling) if self.sign > 0 else np.minimum(rising, falling)

    def compiled(self) -> "Flux":
        """The same flux, with a function of scalars made into a ufunc if numba can do that.

        numba freezes globals and closures, so the result serves one run and is never cached.
        """
        if not isinstance(self.value, _Pointwise):
            return self
        u = np.linspace(self.low, self.high, _SAMPLES)
        f = self.value(u)
        try:
            ufunc = numba.vectorize(["float64(float64)"], nopython=True)(self.value.function)
            value = _Vectorized(ufunc)
            same = np.abs(value(u) - f).max() <= _noise(u, f)
        except Exception:  # numba refuses in many ways, and Python gives the same values
            return self
        return replace(self, value=value) if same else self


def at(function: ArrayFunction, u: float) -> float:
    """The value of an array function at one point."""
    return float(function(np.array([u]))[0])


def analyse(
    function: Function,
    low: float,
    high: float,
    derivative: Function | None = None,
    sonic: float | None = None,
) -> Flux:
    """Check a user's flux on [low, high], and find what was not given."""
    u = np.linspace(low, high, _SAMPLES)
    value = _on_arrays("flux", function, u)
    f = value(u)
    noise = _noise(u, f)
    sign = _convexity(u, f, noise)
    resolved = _resolved_range(value, low, high)

    curvature, slope_error = None, 0.0
    slope: ArrayFunction
    if parabola := _parabola(value, *resolved, low, high):
        value, slope, curvature, least = (
            parabola,
            parabola.slope,
            parabola.curvature,
            parabola.sonic,
        )
        sign = -1 if curvature < 0 else 1
    else:
        _require_finite_slope(value, low, high, noise)
        slope = _differences(value, *resolved)
        slope_error = slope.noise / slope.step
    if derivative is not None:
        slope = _checked_derivative(derivative, slope, u, noise / (resolved[1] - resolved[0]))
    if curvature is None:
        least = _sonic_point(value, slope, sign, low, high, noise)
    if sonic is not None:
        given = min(max(number("sonic", sonic), low), high)
        if sign * (at(value, given) - at(value, least)) > noise + 1e-12 * np.ptp(f):
            raise InputError(
                f"sonic is {sonic:g}, but between u = {low:g} and {high:g} the flux is "
                f"{'least' if sign > 0 else 'greatest'} at u = {least:.9g}. "
                "Correct sonic, or leave it out to have it found."
            )
        least = given
    return Flux(value, slope, low, high, sign, least, curvature, slope_error)


@dataclass(frozen=True)
class _Parabola:
    """A polynomial of degree two at most, by its value and its slope at the point `sonic`."""

    sonic: float
    level: float
    tilt: float
    curvature: float

    def __call__(self, u: Floats) -> Floats:
        return self.level + (u - self.sonic) * (self.tilt + self.curvature * (u - self.sonic))

    def slope(self, u: Floats) -> Floats:
        return self.tilt + 2 * self.curvature * (u - self.sonic)


@dataclass(frozen=True)
class _Vectorized:
    """A user's function, called once for a whole array."""

    function: Function

    def __call__(self, u: Floats) -> Floats:
        u = u.view()
        u.flags.writeable = False  # a function that works in place must not change the solution
        with np.errstate(all="ignore"):  # np.where evaluates the branch that it drops
            return np.asarray(self.function(u))


@dataclass(frozen=True)
class _Pointwise:
    """A user's function, called once for each distinct value."""

    name: str
    function: Function

    def __call__(self, u: Floats) -> Floats:
        distinct, places = np.unique(u, return_inverse=True)
        values = []
        with np.errstate(all="ignore"):
            for x in distinct.tolist():
                try:
                    values.append(float(self.function(x)))
                except (ArithmeticError, TypeError, ValueError) as error:
                    raise InputError(
                        f"{self.name} gives no real number at u = {x:g} ({error}). It must be a "
                        "function of u alone, defined over the whole range of the data."
                    ) from error
        return np.array(values)[places].reshape(u.shape)


def _on_arrays(name: str, function: Function, u: Floats) -> ArrayFunction:
    """`function` for flat arrays, whether or not it was written for them; finite at `u`."""
    if not callable(function):
        raise InputError(
            f"{name} must be a function of u, such as lambda u: u**2 / 2, not {function!r:.60}."
        )
    whole, pointwise = _Vectorized(function), _Pointwise(name, function)
    result: ArrayFunction = pointwise
    try:
        f = whole(u)
        if f.shape == u.shape and f.dtype == float:
            result = whole
            # A scalar function may accept an array and mean something else by it (np.max, say).
            single = pointwise(u[::256])
            if np.abs(single - f[::256]).max() > 1e-9 * np.abs(single).max():
                result = pointwise
    except Exception:  # a real fault shows again below, with the value that causes it
        pass
    bad = ~np.isfinite(result(u))
    if bad.any():
        raise InputError(
            f"{name} is not finite at u = {u[bad][0]:g}. It must be defined over the whole range "
            f"of the data, from {u[0]:g} to {u[-1]:g}."
        )
    return result


def _noise(u: Floats, f: Floats, runs: Floats | None = None) -> float:
    """A bound on what rounding adds to a second difference of the samples.

    The rows of `runs` are further evenly spaced samples, to be searched for rounding instead.
    """
    steepness = np.ptp(f) / np.ptp(u) if u[-1] > u[0] else 0.0
    rounding = _EPS * (np.abs(f).max() + steepness * np.abs(u).max()) + 1e-300
    # Cancellation inside the function, as in exp(u) - 1 - u, shows only in high differences.
    sixth = np.abs(np.diff(f if runs is None else runs, 6))
    seen = min(np.quantile(sixth, 0.9 if runs is None else 0.7), max(1e-6 * np.ptp(f), 16 * _EPS))
    return float(16 * rounding + 4 * seen)


def _differences(value: ArrayFunction, low: float, high: float) -> Differences:
    """The slope of f on [low, high], with a step that is longer if f is rounded coarsely."""
    step = (high - low) / _DIFFERENCE_STEPS
    u = np.minimum(
        low + step * ((_DIFFERENCE_STEPS - 6) * _SCATTERED[:, None] + np.arange(7)), high
    )
    # Most of such short runs miss the kinks of a table, which would pass for rounding.
    runs = value(u.ravel()).reshape(u.shape)
    noise = _noise(u[:, 0], runs[:, 0], runs)
    longer = (high - low) * math.sqrt(noise / max(float(np.ptp(runs)), 1e5 * noise))
    return Differences(value, low, high, max(step, longer), noise)


def _convexity(u: Floats, f: Floats, noise: float) -> int:
    """1 or -1. Wide differences show a curvature too weak for the narrow ones."""
    sign = 1
    for stride in (1, 8, 64, (len(u) - 1) // 2):
        bend = np.diff(f[::stride], 2)
        curved = np.abs(bend) > noise
        places, convex = u[::stride][1:-1][curved], bend[curved] > 0
        turns = np.flatnonzero(convex[1:] != convex[:-1])
        if turns.size:
            k = turns[0]
            change = "convex to concave" if convex[k] else "concave to convex"
            digits = 3 - math.floor(math.log10(u[-1] - u[0]))
            place = round(float(places[k] + places[k + 1]) / 2, digits) + 0.0
            raise InputError(
                f"The flux is neither convex nor concave over the data, where u goes from "
                f"{u[0]:g} to {u[-1]:g}: it turns from {change} near u = {place:g}. "
                "Keep the initial and boundary values of u on one side of that point."
            )
        if convex.size:
            sign = 1 if convex[0] else -1
    return sign


def _resolved_range(value: ArrayFunction, low: float, high: float) -> tuple[float, float]:
    """[low, high], widened where f is defined until differences of f rise above rounding."""
    scale = max(abs(low), abs(high))
    narrow = 1e-3 * (scale if scale > 1e-100 else 1.0)  # squares of less would underflow
    pad = max(high - low, narrow)
    while True:
        f = value(np.linspace(low, high, 5))
        if high - low > narrow and (np.ptp(f) > 1e-3 * np.abs(f).max() or pad > 1 + scale):
            return low, high
        wider = (
            low - pad if _defined(value, low - pad, low) else low,
            high + pad if _defined(value, high, high + pad) else high,
        )
        if wider == (low, high):
            if low == high:
                raise InputError(f"flux must be defined near u = {low:g}, not only at it.")
            return wider
        (low, high), pad = wider, 8 * pad


def _defined(value: ArrayFunction, low: float, high: float) -> bool:
    try:
        return bool(np.isfinite(value(np.linspace(low, high, 5))).all())
    except Exception:  # beyond the data the function owes us nothing
        return False


def _parabola(
    value: ArrayFunction, start: float, end: float, low: float, high: float
) -> _Parabola | None:
    """The parabola, if f is quadratic to rounding from `start` to `end`."""
    # Three points with few binary digits give the coefficients of u**2 / 2 without error.
    step = 2.0 ** math.floor(math.log2((end - start) / 3))
    middle = round((start + end) / step) * step / 2
    before, centre, after = value(middle + step * np.array([-1.0, 0.0, 1.0])).tolist()
    tilt, curvature = (after - before) / (2 * step), (after - 2 * centre + before) / (2 * step**2)
    u = np.minimum(start + (end - start) * _SCATTERED, end)
    f = value(u)
    tolerance = 64 * _EPS * np.abs(f).max()
    if abs(curvature) * step**2 <= tolerance / 16:
        curvature = 0.0
    if not np.abs(centre + (u - middle) * (tilt + curvature * (u - middle)) - f).max() <= tolerance:
        return None
    vertex = middle - tilt / (2 * curvature) if curvature else -math.copysign(math.inf, tilt)
    sonic = min(max(vertex, low), high)
    level, tilt = at(value, sonic), 2 * curvature * (sonic - vertex) if curvature else tilt
    return _Parabola(sonic, level, tilt, curvature)


def _require_finite_slope(value: ArrayFunction, low: float, high: float, noise: float) -> None:
    """Refuse an end like that of sqrt(u) at 0, or a jump there: no step meets the CFL condition.

    Such a slope grows at every scale on the way to the end. At a kink near the end it grows once.
    """
    for end, other in ((low, high), (high, low)):
        steps = (other - end) * 2.0 ** np.array([-14, -20, -26, -32])
        if end + steps[-1] == end:
            continue
        near, far = value(end + steps), value(end + 2 * steps)
        chords, errors = np.abs((far - near) / steps), noise / np.abs(steps)
        last, neighbour = value(np.array([end, np.nextafter(end, other)]))
        jumps = abs(neighbour - last) > abs(near[-1] - last) / 2 + noise
        if jumps or ((chords - errors)[1:] > 1.02 * chords[:-1]).all():
            raise InputError(
                f"The slope of the flux grows without bound at u = {end:g}, so waves have no "
                "largest speed. Keep the data away from that value."
            )


def _checked_derivative(
    derivative: Function, estimate: ArrayFunction, u: Floats, noise: float
) -> ArrayFunction:
    slope = _on_arrays("derivative", derivative, u)
    u = u[::32]
    given, found = slope(u), estimate(u)
    error = np.abs(given - found)
    # A few points may differ: at a kink either slope will do.
    if np.quantile(error, 0.9) > 1e-4 * np.abs(found).max() + 1e5 * noise + 1e-9 * (u[0] == u[-1]):
        k = error.argmax()
        raise InputError(
            f"derivative gives {given[k]:g} at u = {u[k]:g}, where the flux has the slope "
            f"{found[k]:g}. Correct derivative, or leave it out to have it found."
        )
    return slope


def _sonic_point(
    value: ArrayFunction, slope: ArrayFunction, sign: int, low: float, high: float, noise: float
) -> float:
    """Where sign * f is least: by its slope, which is sharper, unless a kink misleads that."""
    root = float(invert(lambda u: sign * slope(u), np.zeros(1), low, high)[0])
    for _ in range(11):
        u = np.linspace(low, high, 65)
        k = int((sign * value(u)).argmin())
        low, high = u[max(k - 1, 0)], u[min(k + 1, 64)]
    return float(u[k]) if sign * (at(value, root) - at(value, u[k])) > noise else root


def invert(function: ArrayFunction, targets: Floats, start: float, end: float) -> Floats:
    """Where a function that rises from `start` to `end` meets each target, or the nearer end."""
    first, last = function(np.array([start, end]))
    result = np.where(targets <= first, start, end)
    inside = (first < targets) & (targets < last)
    if inside.any():
        wanted = targets[inside]
        u, step = np.full(wanted.shape, (start + end) / 2), (end - start) / 4
        for _ in range(_BISECTIONS):
            u -= step * np.sign(function(u) - wanted)
            step /= 2
        result[inside] = np.clip(u, min(start, end), max(start, end))
    return result
