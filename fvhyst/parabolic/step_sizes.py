"""The lengths that chosen steps may have."""

import math

from fvhyst._kernels import portable

_PER_DOUBLING, _LOG_2 = 4, math.log(2)
_ROUNDING = 1e-6  # a length that is on the scale but for rounding keeps its place


@portable
def quantize_dt(dt: float) -> float:
    """`dt` rounded down to `2^(k/4)` with a whole k.

    Rounding noise then seldom changes a step, and factorisations last.
    """
    if dt == math.inf:
        return dt
    return 2.0 ** (math.floor(_PER_DOUBLING * math.log(dt) / _LOG_2 + _ROUNDING) / _PER_DOUBLING)
