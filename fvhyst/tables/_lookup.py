"""The arithmetic of a `Schedule` at one time, on plain sequences of floats.

The solver's kernels compile these functions too. A `period` of zero stands for none.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

ROUNDING = 1e-13  # of the time: a sum of steps may overshoot a jump by so much


def value_at(
    times: Sequence[float], values: Sequence[float], period: float, stepwise: bool, time: float
) -> float:
    """The value at a time. If it repeats, the last point is the first of the next cycle."""
    slack = ROUNDING * abs(time)
    if period and time != times[0]:
        time -= (math.ceil((time - slack - times[0]) / period) - 1) * period
    after = bisect_left(times, time - slack)
    if after == 0:
        return values[0]
    if stepwise or after == len(times):
        return values[after - 1]
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    if share >= 1:
        return values[after]
    return values[after - 1] + share * (values[after] - values[after - 1])


def mark_time(marks: Sequence[float], period: float, number: int) -> float:
    """The time of a mark, counted through all cycles."""
    return number // len(marks) * period + marks[number % len(marks)]


def number_after(marks: Sequence[float], period: float, time: float) -> int:
    """The number of the first mark after a time, counted through all cycles."""
    cycle = math.floor((time - marks[0]) / period)
    number = cycle * len(marks) + bisect_right(marks, time - cycle * period)
    if time + period == time:  # cycles can no longer be told apart
        return number
    while mark_time(marks, period, number - 1) > time:  # the subtraction above was rounded
        number -= 1
    while mark_time(marks, period, number) <= time:
        number += 1
    return number


def mark_after(marks: Sequence[float], period: float, time: float) -> float:
    """The first mark after a time; infinite if there is none."""
    if period and len(marks) and time + period > time:
        return mark_time(marks, period, number_after(marks, period, time))
    number = bisect_right(marks, time)
    return marks[number] if number < len(marks) else math.inf
