"""Steps with a flow, which are divided as its stability needs.

Each part carries heat with the flow of its start, solves for the temperature, and then lets the
flow follow. The carried heat is a constant load, so a steady state does not depend on the step.
"""

import math
from collections.abc import Callable

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import ConvergenceError
from fvhyst.parabolic.couplings.base import Stalled
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.flow.base import Flow, Hasty
from fvhyst.parabolic.stepping.schemes import GAMMA, Point, Scheme, Trial
from fvhyst.parabolic.stepping.settling import WINDOW, Settling

_LEAP = 2.0  # by how much a step may exceed the limit of the flow that it ends with
_STRAY = 1e-11  # the share of its range by which a temperature may leave that range


class FlowScheme(Scheme):
    """`constant` is a time from which on no boundary value or source changes."""

    def __init__(
        self, coupled: Coupled, start: Point, order: int, flow: Flow, constant: float
    ) -> None:
        super().__init__(coupled, start, order)
        self._flow, self._constant = flow, constant

    def longest(self, start: Point) -> float:
        return start.flow.longest

    def euler(self, start: Point, end: float) -> Trial:
        return self._carrying(super().euler, start, end)

    def sdirk(self, start: Point, end: float) -> Trial:
        return self._carrying(self._in_range, start, end)

    def _carrying(self, step: Callable[[Point, float], Trial], start: Point, end: float) -> Trial:
        dt = end - start.time
        with self.undoing():
            self._flow.carry(start.flow, start.time, dt, start.temperature)
            trial = step(start, end)
            flow = self._flow.advance(start.flow, end, dt, start.temperature, trial.end.temperature)
            if dt > _LEAP * flow.longest:
                raise Hasty(flow.longest)
        return trial._replace(end=trial.end._replace(flow=flow))

    def _in_range(self, start: Point, end: float) -> Trial:
        """A second-order step, or Euler's if that passes all temperatures so far and turns back."""
        coupled, n = self.coupled, self.coupled.system.unknowns
        memory, comm = coupled.laws.pieces.copy(), coupled.system.comm
        trial = super().sdirk(start, end)
        (low, high), before = self._flow.inflow, start.temperature
        high, depth = comm.max(max(high, before.max()), -min(low, before.min()))
        slack = _STRAY * (high + depth) + 1e-15 * max(abs(high), abs(depth))
        equation, new = coupled.iteration.equation, trial.end.temperature[:n]
        carried = GAMMA * (end - start.time) * self._flow.load
        conducted = (trial.end.heat - equation.old_heat - carried)[:n]
        strays = (new > high + slack) & (conducted <= 0) | (new < -depth - slack) & (conducted >= 0)
        if not comm.any(strays.any()):
            return trial
        coupled.laws.pieces[:] = memory
        return super().euler(start, end)._replace(overshot=trial.overshot)

    def attempt(self, start: Point, end: float) -> Trial:
        try:
            return super().attempt(start, end)
        except Hasty:
            raise Stalled("The flow is too fast for it.") from None

    def refined(self, start: Point, end: float) -> Trial:
        return self._divided(self._damped, start, end, (end - start.time) / 2)

    def reach(self, start: Point, end: float) -> Trial:
        return self._divided(super().reach, start, end, math.inf)

    def _divided(
        self, step: Callable[[Point, float], Trial], point: Point, end: float, size: float
    ) -> Trial:
        """Equal parts of at most `size`, as far as the flow allows."""
        brought, count, watch = np.zeros(self.coupled.rates), 0, None
        with self.undoing():
            while point.time < end:
                parts = math.ceil((end - point.time) / min(size, point.flow.longest) - 1e-9)
                time = end if parts <= 1 else point.time + (end - point.time) / parts
                if time - point.time < 16 * math.ulp(time) and parts > 1:
                    raise ConvergenceError("The flow needs steps that are lost in rounding.")
                try:
                    with self.undoing():
                        part = step(point, time)
                except Hasty as hasty:
                    size = min(
                        max(hasty.args[0], (time - point.time) / 16), (time - point.time) / 2
                    )
                    self.restart(point)
                    continue
                dt, point, count = time - point.time, part.end, count + 1
                brought, size = brought + part.brought, 2 * size
                if count % WINDOW == 0 and parts > 4 * WINDOW and point.time >= self._constant:
                    if watch is None:
                        watch = Settling(self.coupled, self._flow, point)
                    elif watch.settled(point):
                        brought += self._balanced(part.brought) * ((end - point.time) / dt)
                        point = point._replace(time=end)
                        self.restart(point)
        return Trial(point, brought)

    def _balanced(self, brought: Floats) -> Floats:
        """The heats of a step in a state that has settled, less the trace that it still stored."""
        heats = brought[: len(self.coupled.flows)]
        net, gross = self.coupled.system.comm.sum(heats.sum(), np.abs(heats).sum())
        return np.r_[heats - np.abs(heats) * (net / gross if gross else 0), brought[len(heats) :]]
