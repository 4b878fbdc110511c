"""The derivative of the misfit by one parameter, from differences.

Adaptive steps make a history jump a little as a parameter changes, so the usual difference over
1e-8 sees nothing or nonsense. Nor does a parameter's size tell a good step: 1 % of a threshold is
3 K in kelvin, and nothing at 0 C. So each step is chosen by its effect on the histories.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.fitting.model import Model
from fvhyst.fitting.records import rms

EFFECT = 0.01  # the change that a step should make, relative to the spread of the readings
_STRAIGHT = 0.15  # a bend up to this leaves a central difference right to a few per cent
_AGREE = 0.1  # the same for the relative difference between the slopes over two steps
_RUNG = 2.5  # the ratio of those steps
_TRIES = 8


class Slope(NamedTuple):
    """A column of the Jacobian, and how it was found."""

    values: Floats
    step: float
    side: int = 0  # 1 or -1 if only that side of the point could be used
    effect: float = 0.0  # infinite if neither could
    bend: float = math.inf  # second difference over first: from curvature, a kink or noise
    second: Floats | None = None


def first_steps(model: Model) -> Floats:
    """Where the search for each step begins."""
    return np.minimum(0.01 * np.where(model.start, np.abs(model.start), 1), _longest(model))


def forward(model: Model, point: Floats, misfit: Floats, index: int, step: float) -> Slope:
    """A slope of first order, from one run. It is zero if neither side is possible."""
    for signed in (step, -step):
        change = _change(model, point, misfit, index, signed)
        if change is not None:
            return Slope(change / signed, step)
    return Slope(np.zeros_like(misfit), step)


def central(model: Model, point: Floats, misfit: Floats, index: int, step: float) -> Slope:
    """A slope of second order, from two runs: one on each side, or else both on one."""
    up, down = (_change(model, point, misfit, index, signed) for signed in (step, -step))
    if up is not None and down is not None:
        side, first, second = 0, (up - down) / 2, up + down
    else:
        side, near = (1, up) if down is None else (-1, down)
        far = None if near is None else _change(model, point, misfit, index, 2 * side * step)
        if near is None or far is None:
            return Slope(np.zeros_like(misfit), step, effect=math.inf)
        first, second = side * (2 * near - far / 2), far - 2 * near
    effect, curve = (rms(part / model.records.spread) for part in (first, second))
    if effect < 1e-10:  # rounding
        return Slope(np.zeros_like(misfit), step, side)
    return Slope(first / step, step, side, effect, curve / (2 * effect), second)


def tuned(model: Model, point: Floats, misfit: Floats, index: int, step: float) -> Slope:
    """A central slope over a step that is long against noise and short against curvature."""
    over = partial(central, model, point, misfit, index)
    longest = _longest(model)[index]
    tried = _towards_effect(over, step, longest)
    straight = [slope for slope in tried if slope.bend <= _STRAIGHT]
    if straight:
        return min(straight, key=lambda slope: abs(math.log(slope.effect / EFFECT)))
    near = EFFECT / 3 <= tried[-1].effect <= 2 * EFFECT
    centre = tried[-1] if near else min(tried, key=lambda slope: slope.bend)
    if centre.bend == math.inf:
        return tried[0]
    best, difference = _steadiest(over, centre, longest, model.records.spread)
    # Flat here and wild farther off, as for a threshold that the run never reaches.
    return tried[0] if difference > 0.5 and not tried[0].effect else best


def _towards_effect(over: Callable[[float], Slope], step: float, longest: float) -> list[Slope]:
    """Lengthen or shorten the step until it has `EFFECT`, or the model stops being straight."""
    tried, shortest = [over(step)], 0.0
    while len(tried) < _TRIES:
        last = tried[-1]
        if last.effect > 2 * EFFECT:
            longest, wanted = last.step / 2, last.step * max(EFFECT / last.effect, 0.1)
        elif last.effect < EFFECT / 3:
            shortest, wanted = last.step * 2, last.step * EFFECT / max(last.effect, EFFECT / 10)
        else:
            break
        if shortest > longest or min(slope.bend for slope in tried) <= _STRAIGHT < last.bend:
            break
        tried.append(over(min(max(wanted, shortest), longest)))
    return tried


def _steadiest(
    over: Callable[[float], Slope], centre: Slope, longest: float, spread: Floats
) -> tuple[Slope, float]:
    """The slope near `centre` that differs least from that of a shorter step, and by how much.

    A bend does not tell which way to go: noise calls for longer steps, curvature for shorter
    ones, and a kink for neither.
    """

    def difference(short: Slope, long: Slope) -> float:
        size = rms(long.values / spread)
        return rms((short.values - long.values) / spread) / size if size else math.inf

    ladder = [over(centre.step / _RUNG), centre]
    while True:
        differences = [difference(*pair) for pair in pairwise(ladder)]
        best = int(np.argmin(differences))
        done = differences[best] <= _AGREE or len(ladder) > 5
        if not done and best == len(differences) - 1 and ladder[-1].step * _RUNG <= longest:
            ladder.append(over(ladder[-1].step * _RUNG))
        elif not done and best == 0:
            ladder.insert(0, over(ladder[0].step / _RUNG))
        else:
            return ladder[best + 1], differences[best]


def _longest(model: Model) -> Floats:
    """Two such steps fit between the bounds, on one side of any point."""
    return (model.high - model.low) / 4


def _change(model: Model, point: Floats, misfit: Floats, index: int, step: float) -> Floats | None:
    moved = point.copy()
    moved[index] += step
    if not model.low[index] <= moved[index] <= model.high[index]:
        return None
    found = model.attempt(moved)
    return None if found is None else found - misfit
