"""The time loop."""

import os
import warnings
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

from fvhyst.errors import Notice, unknown_name
from fvhyst.run.clock import Clock
from fvhyst.run.history import Log
from fvhyst.run.result import Result
from fvhyst.run.state import State
from fvhyst.run.stepper import Halt, Step, Stepper, stopping_rule

__all__ = ["Halt", "RunOptions", "Stepper", "run"]


class RunOptions(TypedDict, total=False):
    """The keywords that every problem's `solve` passes on to the time loop."""

    start: State | str | os.PathLike[str] | None
    checkpoint: str | os.PathLike[str] | None
    checkpoint_every: int | None
    callback: Callable[[Step], object] | None
    stop: str | Callable[[Step], object] | None


def run(
    stepper: Stepper,
    t_end: float,
    dt: float | None = None,
    save_at: Any = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Step to `t_end`."""
    for name in options:
        if name not in RunOptions.__annotations__:
            raise unknown_name("keyword", name, RunOptions.__annotations__)
    start = options.get("start")
    if isinstance(start, State):
        stepper.restore(start)
    clock = Clock(stepper.time, t_end, dt, save_at, start is not None, None)
    log = Log(stepper.time, stepper.record())
    callback, stop = options.get("callback"), options.get("stop")
    rule, reason = stopping_rule(stop, log.keys) if stop is not None else (None, "")
    states, stopped = [stepper.state()], None
    while clock.running and not stopped:
        before = stepper.time
        try:
            stepper.advance(clock.until(), dt is not None)
        except Halt as halt:
            stopped = str(halt)
            warnings.warn(stopped, Notice, stacklevel=3)
            if stepper.time == before:
                break
        record = stepper.record()
        log.add(stepper.time, stepper.time - before, record)
        if clock.reach(stepper.time):
            states.append(stepper.state())
        step = Step(stepper.time, stepper.time - before, record, lambda _: stepper.state())
        if callback:
            callback(step)
        if rule and rule(step):
            stopped = reason
    if states[-1].time < stepper.time:
        states.append(stepper.state())
    attachments = getattr(stepper, "attachments", dict)()
    times = [state.time for state in states]
    return Result(
        stepper.mesh, times, states, log.history(), attachments=attachments, stopped=stopped
    )
