"""Newton's method for one increasing scalar equation g(x) = 0, safeguarded by bisection.

Since g increases, the direction of Newton's step `-g(x) / g'(x)` tells on which side of the root
x lies. Each iterate therefore becomes one end of a bracket, and a step that leaves the bracket is
replaced by its midpoint. That converges even where g jumps.
"""

from collections.abc import Callable

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import inlined, kernel

MOST_ITERATIONS = 200  # far more than the 60 or so in which bisection alone reaches rounding


class NoRoot(Exception):
    """The iteration has not converged."""


@inlined
def next_iterate(x: float, newton: float, low: float, high: float) -> tuple[float, float, float]:
    """The next iterate and the narrowed bracket, if Newton's step from x leads to `newton`."""
    if newton > x:
        low = x
    else:
        high = x
    return newton if low < newton < high else 0.5 * (low + high), low, high


def solve_bracketed(
    newton_step: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    low: float = -np.inf,
    high: float = np.inf,
) -> Floats:
    """Solve many independent equations at once.

    `newton_step(x)` returns Newton's next iterates, and the error that each may have.
    """
    x = start.copy()
    lows, highs = np.full(len(x), low), np.full(len(x), high)
    for _ in range(MOST_ITERATIONS):
        newton, tolerances = newton_step(x)
        if not _move(x, newton, tolerances, lows, highs):
            return x
    raise NoRoot


@kernel
def _move(x: Floats, newton: Floats, tolerances: Floats, lows: Floats, highs: Floats) -> int:
    """Move x to the next iterates. Returns how many equations have not converged."""
    unconverged = 0
    for r in range(len(x)):
        if not abs(newton[r] - x[r]) > tolerances[r]:
            x[r] = newton[r]
        else:
            following, lows[r], highs[r] = next_iterate(x[r], newton[r], lows[r], highs[r])
            if highs[r] - lows[r] > tolerances[r]:
                x[r] = following
                unconverged += 1
    return unconverged
