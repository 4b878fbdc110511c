"""The range of temperatures over which a user's function has been turned into polynomials."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

from fvhyst._checks import Floats
from fvhyst.errors import InputError
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex.graph import COEFFICIENTS, ORIGIN, SLOPE, VALUE

WIDTH = 1 + COEFFICIENTS  # of a row of `Law.polynomials`

_MARGIN = 0.05  # the share of its range by which a table grows further than it has to
_LEAST_MARGIN = 1e-9  # of the temperatures themselves, for a range of no width
_THIN = 1e-6  # the share of the margin that is tried where the function refuses all of it
_HALVINGS = 10  # of the way to the new temperatures, where the function refuses even those
_SLACK = 1e-4  # of the margin: so far beyond a table, its straight continuation will do


class TableRange:
    """Has `build(low, high)` called whenever temperatures leave the range that it last covered.

    A function may be invalid just beyond the temperatures that the solution takes, where a margin
    or an iterate lies. So `build` may refuse a range, and a smaller one is tried.
    """

    def __init__(self, build: Callable[[float, float], None], comm: Communicator) -> None:
        self._build, self._comm = build, comm
        self.low, self.high = np.inf, -np.inf
        self._excused = (np.inf, -np.inf)

    def extend_tables(self, temperature: Floats) -> bool:
        """Grow towards these temperatures. Returns whether that was needed."""
        low, high = self._comm.extremes(temperature)
        low, high = min(low, self.low), max(high, self.high)
        least, most = self._excused
        if (low, high) == (self.low, self.high) or least <= low <= high <= most:
            return False
        wanted = low, high
        margin = _MARGIN * (high - low) + _LEAST_MARGIN * max(abs(low), abs(high))
        below, above = margin * (low < self.low), margin * (high > self.high)
        ranges = [
            (low - down, high + up)
            for down in (below, _THIN * below)
            for up in (above, _THIN * above)
        ]
        ranges.append(wanted)
        beyond = self.low - low + high - self.high
        for _ in range(_HALVINGS if self.low <= self.high else 0):
            low, high = (low + self.low) / 2, (high + self.high) / 2
            if self.low - low + high - self.high > _SLACK * margin:
                ranges.append((low, high))
        with self._comm.collective_errors():
            for ends in dict.fromkeys(ranges):
                try:
                    self._build(*ends)
                except InputError as error:
                    refusal = error
                else:
                    self.low, self.high = ends
                    return True
            if beyond > _SLACK * margin:
                raise refusal
        self._excused = wanted
        return False


def line(polynomial: PPoly, origin: float) -> Floats:
    """The tangent at `origin`, as a row of `Law.polynomials`."""
    row = np.zeros((1, WIDTH))
    row[0, [ORIGIN, VALUE, SLOPE]] = origin, polynomial(origin), polynomial(origin, 1)
    return row


def rows(polynomial: PPoly) -> Floats:
    """Its pieces as rows of `Law.polynomials`, continued by straight lines."""
    inner = np.zeros((len(polynomial.x) - 1, WIDTH))
    inner[:, ORIGIN] = polynomial.x[:-1]
    inner[:, VALUE : VALUE + len(polynomial.c)] = polynomial.c[::-1].T
    first, last = polynomial.x[[0, -1]]
    return np.concatenate([line(polynomial, first), inner, line(polynomial, last)])
