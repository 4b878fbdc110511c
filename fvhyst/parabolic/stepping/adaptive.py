"""The choice of the step size from an estimate of the local error."""

import math
from collections.abc import Sequence

import numpy as np

from fvhyst._checks import Floats
from fvhyst.parabolic.team import Team
from fvhyst.tables import Schedule

_FEWEST_STEPS = 50  # so that a boundary value which starts flat is not stepped over
_SHORTEST = 1e-12  # of the run; a step this short is taken whatever its estimate
_RUNGS = 4  # sizes are powers of 2^(1/4), so that rounding noise seldom changes a step


class StepControl:
    """Chooses implicit Euler steps, whose local error is `dt / 2` times the change of the rate.

    Two errors are watched: the integral of |temperature|, and the total heat. The heat of single
    cells is not, because it jumps whenever a front passes. Each error is relative to the largest
    departure from the initial state that any step has shown, rejected ones included.
    """

    def __init__(
        self,
        tolerance: float,
        t_end: float,
        schedules: Sequence[Schedule],
        volumes: Floats,
        initial: tuple[Floats, Floats],
        team: Team,
    ) -> None:
        self._tolerance, self._t_end, self._schedules = tolerance, t_end, schedules
        self._volumes, self._initial, self._team = volumes, initial, team
        self.rate = np.zeros(len(volumes))
        self._size = t_end / _FEWEST_STEPS
        self._inflow = 0.0
        self._scales = [0.0, 0.0]

    def propose(self, time: float, until: float) -> float:
        """The next step's end. It lands on `until` and on breakpoints, and leaves no sliver."""
        size = min(self._size, self._t_end / _FEWEST_STEPS)
        slack = _SHORTEST * self._t_end
        for schedule in self._schedules:
            ahead = schedule.breakpoints(time + slack, min(time + 2 * size, until - slack))
            until = float(ahead[0]) if ahead.size else until
        if until - time <= size * (1 + 1e-9):
            return until
        return time + min(size, (until - time) / 2)

    def accept(
        self, dt: float, before: tuple[Floats, Floats], after: tuple[Floats, Floats]
    ) -> bool:
        """Judge a step between two pairs of temperature and heat, and choose the next size."""
        rate = (after[0] - before[0]) / dt
        inflow, change, *sums = self._team.sum(
            float((after[1] - before[1]).sum()) / dt,
            self._integral(rate - self.rate),
            self._integral(after[0] - self._initial[0]),
            float(np.abs(after[1] - self._initial[1]).sum()),
            self._integral(after[0]),
            float(np.abs(after[1]).sum()),
        )
        # The second pair is a floor, below which the estimate would see the solver's noise.
        self._scales = [max(self._scales[k], sums[k], 1e-7 * sums[k + 2]) for k in range(2)]
        changes = (change, abs(inflow - self._inflow))
        errors = [dt / 2 * c / s for c, s in zip(changes, self._scales, strict=True) if s > 0]
        excess = max([*errors, 1e-30]) / self._tolerance
        shortest = _SHORTEST * self._t_end
        accepted = excess <= 2 or dt <= 2 * shortest
        wanted = min(dt * max(excess**-0.5, 0.1), 2 * max(self._size, dt), self._t_end)
        self._size = 2 ** (math.floor(_RUNGS * math.log2(max(wanted, shortest)) + 1e-6) / _RUNGS)
        if accepted:
            self.rate, self._inflow = rate, inflow
        return accepted

    def _integral(self, values: Floats) -> float:
        return float((self._volumes * np.abs(values)).sum())

    def numbers(self) -> Floats:
        """What a resumed run needs, beside `rate`, to take the same steps."""
        return np.array([self._size, self._inflow, *self._scales])

    def resume(self, numbers: Floats, rate: Floats) -> None:
        """Go on from an earlier run's `numbers()` and `rate`."""
        self._size, self._inflow, *self._scales = numbers.tolist()
        self.rate = rate
