"""The choice of the step size from an estimate of the local error."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from fvhyst._checks import Floats
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.rungs import rung
from fvhyst.tables import Schedule

_FEWEST_STEPS = 50  # so that a boundary value which starts flat is not stepped over
_SHORTEST = 1e-12  # of the run; a step this short is taken whatever its estimate
_ERROR = 0.14  # 3.5 times the method's constant for y' = a y, since boundary values are stiff

Pair: TypeAlias = tuple[Floats, Floats]
"""Temperature and heat."""


class StepControl:
    """Chooses steps by how the mean rates of change differ from step to step.

    The local error of an Euler step is `dt / 2` times the change of the rate. That of a
    second-order step is proportional to `dt^2` times the change of the rate's own rate, the bend.

    Two errors are watched: the integral of |temperature|, and the total heat. The heat of single
    cells is not, because it jumps whenever a front passes. Each error is relative to the largest
    departure from the initial state that any step has shown, rejected ones included.

    At second order the temperature counts by its sensible heat, and the less, the more the latent
    heat dominates. It wobbles as a front passes from cell to cell, and resolving that would take
    many steps for no gain.
    """

    def __init__(
        self,
        tolerance: float,
        t_end: float,
        schedules: Sequence[Schedule],
        volumes: Floats,
        initial: tuple[Floats, Floats],
        comm: Communicator,
    ) -> None:
        self._tolerance, self._t_end, self._schedules = tolerance, t_end, schedules
        self._volumes, self._initial, self._comm = volumes, initial, comm
        self.rate, self.bend = np.zeros((2, len(volumes)))
        self._size = t_end / _FEWEST_STEPS
        self._inflow = self._inflow_bend = self._last = 0.0
        self._scales = [0.0, 0.0]

    def propose(self, time: float, until: float, longest: float = math.inf) -> float:
        """The next step's end. It lands on `until` and on breakpoints, and leaves no sliver."""
        size = min(self._size, self._t_end / _FEWEST_STEPS, longest)
        slack = _SHORTEST * self._t_end
        for schedule in self._schedules:
            ahead = schedule.breakpoints(time + slack, min(time + 2 * size, until - slack))
            until = float(ahead[0]) if ahead.size else until
        if until - time <= size * (1 + 1e-9):
            return until
        return time + min(size, (until - time) / 2)

    def extend(self, t_end: float) -> None:
        """Take the run to be this long from now on."""
        self._t_end = t_end

    def shorten(self, dt: float) -> bool:
        """After a step that could not be solved. Returns whether a shorter one is possible."""
        self._size = dt / 4
        return dt > 2 * _SHORTEST * self._t_end

    def accept(
        self, dt: float, before: Pair, after: Pair, capacities: Floats | None = None
    ) -> bool:
        """Judge a step and choose the next size. Second order needs the heat `capacities`."""
        rate, span = (after[0] - before[0]) / dt, (dt + self._last) / 2
        weights = self._volumes if capacities is None else capacities
        if capacities is None:
            change = dt / 2 * _integral(weights, rate - self.rate)
        else:
            bend = (rate - self.rate) / span
            change = _ERROR * dt**2 * _integral(weights, bend - self.bend)
        inflow, change, *sums = self._comm.sum(
            float((after[1] - before[1]).sum()) / dt,
            change,
            _integral(weights, after[0] - self._initial[0]),
            float(np.abs(after[1] - self._initial[1]).sum()),
            _integral(weights, after[0]),
            float(np.abs(after[1]).sum()),
        )
        # The second pair is a floor, below which the estimate would see the solver's noise.
        self._scales = [max(self._scales[k], sums[k], 1e-7 * sums[k + 2]) for k in range(2)]
        inflow_bend = (inflow - self._inflow) / span
        changes, scales = (change, dt / 2 * abs(inflow - self._inflow)), self._scales
        if capacities is not None:
            changes = change, _ERROR * dt**2 * abs(inflow_bend - self._inflow_bend)
            scales = [math.cbrt(scales[0] * scales[1] ** 2), scales[1]]
        errors = [c / s for c, s in zip(changes, scales, strict=True) if s > 0]
        excess = max([*errors, 1e-30]) / self._tolerance
        shortest = _SHORTEST * self._t_end
        accepted = excess <= 2 or dt <= 2 * shortest
        power = -1 / 3 if accepted and capacities is not None else -1 / 2
        wanted = min(dt * max(excess**power, 0.1), 2 * max(self._size, dt), self._t_end)
        self._size = rung(max(wanted, shortest))
        if accepted:
            self.rate, self._inflow, self._inflow_bend, self._last = rate, inflow, inflow_bend, dt
            if capacities is not None:
                self.bend = bend
        return accepted

    def numbers(self) -> Floats:
        """What a resumed run needs, beside `rate` and `bend`, to take the same steps."""
        return np.array([self._size, self._inflow, *self._scales, self._inflow_bend, self._last])

    def resume(self, numbers: Floats, rate: Floats, bend: Floats | None = None) -> None:
        """Go on from an earlier run's `numbers()`, `rate` and, at second order, `bend`."""
        self._size, self._inflow, *self._scales = numbers[:4].tolist()
        self.rate = rate
        if bend is not None:
            self.bend, (self._inflow_bend, self._last) = bend, numbers[4:].tolist()


def _integral(weights: Floats, values: Floats) -> float:
    return float((weights * np.abs(values)).sum())
