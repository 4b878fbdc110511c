"""The lengths that chosen steps may have."""

import math

_PER_DOUBLING = 4
_ROUNDING = 1e-6  # a length that is on the scale but for rounding keeps its place


def quantize_dt(dt: float) -> float:
    """`dt` rounded down to `2^(k/4)` with a whole k.

    Rounding noise then seldom changes a step, and factorisations last.
    """
    if dt == math.inf:
        return dt
    return 2 ** (math.floor(_PER_DOUBLING * math.log2(dt) + _ROUNDING) / _PER_DOUBLING)
