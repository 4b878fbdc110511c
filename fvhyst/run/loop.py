"""The time loop."""

import contextlib
import os
import warnings
from collections.abc import Callable
from time import monotonic
from typing import Any, TypedDict, Unpack

from fvhyst.errors import FileError, InputError, Notice, unknown_name
from fvhyst.run.clock import Clock
from fvhyst.run.keeper import Keeper, starting_point
from fvhyst.run.result import Result
from fvhyst.run.state import State
from fvhyst.run.stepper import Halt, Step, Stepper, stopping_rule
from fvhyst.run.watch import Watch

__all__ = ["Halt", "RunOptions", "Stepper", "run"]

_INTERRUPTED = "interrupted by Ctrl-C"
_SHOW_SECONDS, _SECURE_SECONDS = 0.1, 2.0


class RunOptions(TypedDict, total=False):
    """The keywords that every problem's `solve` passes on to the time loop.

    Attributes
    ----------
    start
        A state, a result, or the path of a checkpoint or of a result, to go on from.
    checkpoint
        The path of a checkpoint, written at the start, as the run goes, and at the end.
    checkpoint_every
        The number of steps between checkpoints. By default they come every 30 seconds.
    callback
        Called with a `Step` after each step.
    stop
        "melted", "frozen", or a function of a `Step` that is true when the run is to end.
    """

    start: State | Result | str | os.PathLike[str] | None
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
    """Step to `t_end`. No file changes before every argument has been checked.

    An exception that ends the run carries what was done as its attribute `result`.
    """
    for name in options:
        if name not in RunOptions.__annotations__:
            error = unknown_name("keyword", name, RunOptions.__annotations__)
            raise type(error)(f"{error} For this problem's own keywords, see help on its solve.")
    callback, stop = options.get("callback"), options.get("stop")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of a step, not {callback!r:.60}.")
    start = None if options.get("start") is None else starting_point(options["start"], stepper)
    if start is not None:
        stepper.restore(start.state)
    lineage = start.state._lineage if start else None
    clock = Clock(float(stepper.time), t_end, dt, save_at, start is not None, lineage)
    record = stepper.record()
    rule = None if stop is None else stopping_rule(stop, tuple(record))
    watch = Watch(progress, stepper.time, clock.end)
    keeper = Keeper(stepper, output, options.get("checkpoint"), options.get("checkpoint_every"))

    with watch:
        keeper.begin(start, record, clock.origin, clock.dt)
        if output is not None and save_at is None:
            clock.spread_frames(keeper.times[0], stepper.time)
        try:
            try:
                stopped, notify = _march(stepper, clock, keeper, watch, callback, rule)
            except KeyboardInterrupt:
                stopped, notify = _INTERRUPTED, True
            finally:
                # A second Ctrl-C can strike anywhere in a step, so it leaves the latest copy.
                if watch.interrupts < 2 and stepper.time == keeper.log.time:
                    keeper.state(stepper.time)
                watch.interrupts = 0
            keeper.close(stopped)
        except BaseException as error:
            stopped = f"{type(error).__name__}: {error}"
            with contextlib.suppress(FileError):
                keeper.close(stopped)
            vars(error)["result"] = keeper.result(stopped)
            raise
        watch.show(keeper.latest.time)
    if notify:
        message = (
            f"The run stopped at t = {keeper.latest.time:g}, and keeps what is done: {stopped}"
        )
        warnings.warn(message, Notice, stacklevel=3)
    return keeper.result(stopped)


def _march(
    stepper: Stepper,
    clock: Clock,
    keeper: Keeper,
    watch: Watch,
    callback: Callable[[Step], object] | None,
    rule: tuple[Callable[[Step], object], str] | None,
) -> tuple[str | None, bool]:
    """Take the steps. Returns why they ended early, and whether that deserves a notice."""
    time, steps, halt = stepper.time, 0, None
    shown = secured = monotonic()
    while clock.running:
        if watch.interrupts:
            return _INTERRUPTED, True
        try:
            stepper.advance(clock.until(), clock.dt is not None)
        except Halt as reason:
            halt = str(reason)
            if stepper.time == time:
                return halt, True
        time, dt = stepper.time, stepper.time - time
        record = stepper.record()
        keeper.log.add(time, dt, record)
        steps += 1
        if clock.reach(time):
            keeper.state(time)
            keeper.save()
        now, due = monotonic(), bool(keeper.every) and steps % keeper.every == 0
        if due or now > secured + _SECURE_SECONDS:
            keeper.state(time)
            keeper.secure(due)
            secured = monotonic()
        if now > shown + _SHOW_SECONDS:
            watch.show(time)
            shown = now
        if callback is not None or rule is not None:
            step = Step(time, dt, record, keeper.state)
            if callback is not None:
                callback(step)
            if rule is not None and rule[0](step) and clock.running:
                return rule[1], False
        if halt is not None:
            return halt, True
    return None, False
