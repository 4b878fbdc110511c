"""One row of the history: a step to a given time, or one whose length the error decides."""

import numpy as np

from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.couplings.base import Stalled
from fvhyst.parabolic.stepping.adaptive import StepControl
from fvhyst.parabolic.stepping.events import Events
from fvhyst.parabolic.stepping.schemes import Point, Scheme, Trial


def fixed_step(scheme: Scheme, events: Events, point: Point, until: float) -> Trial:
    """It is divided at the events that ask for that, and at second order at jumps of schedules."""
    if scheme.order == 1 and not events.dividing:
        return scheme.reach(point, until)
    slack = 1e-9 * (until - point.time)
    schedules = scheme.coupled.schedules if scheme.order == 2 else []
    jumps = {t for s in schedules for t in s.jumps(point.time + slack, until - slack).tolist()}
    brought = np.zeros(scheme.coupled.rates)
    with scheme.undoing():
        for time in (*sorted(jumps), until):
            while point.time < (until if time == until else time - slack):
                part = _up_to_event(scheme, events, point, time)
                point, brought = part.end, brought + part.brought
                if events.dividing and point.time < until and events.act(point, within=True):
                    scheme.restart(point)
    return Trial(point, brought)


def _up_to_event(scheme: Scheme, events: Events, start: Point, end: float) -> Trial:
    if not events.dividing:
        return scheme.reach(start, end)
    with scheme.undoing() as memory:
        while True:
            trial = scheme.reach(start, end)
            if not (due := events.earlier(start.time, trial.end, fixed=True)):
                return trial
            scheme.coupled.laws.pieces[:], end = memory, due
            scheme.restart(start)


def adaptive_step(
    scheme: Scheme, events: Events, control: StepControl, start: Point, until: float
) -> Trial:
    """It is taken again until it can be solved, passes no event and is accurate enough."""
    laws, n = scheme.coupled.laws, scheme.coupled.system.unknowns
    capacities = None if scheme.order == 1 else np.empty(n)
    with scheme.undoing() as memory:
        while True:
            end = control.propose(start.time, until, scheme.longest(start))
            laws.pieces[:] = memory
            try:
                trial = scheme.attempt(start, end)
            except Stalled as stall:
                if not control.shorten(end - start.time):
                    raise scheme.coupled.iteration.explain(stall, *start[:2]) from None
                continue
            if due := events.earlier(start.time, trial.end, fixed=False):
                until = due
                continue
            before, after = ((p.temperature[:n], p.heat[:n]) for p in (start, trial.end))
            if capacities is not None:
                enthalpy.capacities(laws.law, trial.end.temperature, capacities)
            if control.accept(end - start.time, before, after, capacities):
                break
        if trial.overshot:
            laws.pieces[:] = memory
            return scheme.refined(start, end)
    scheme.keep(trial.end)
    return trial
