"""The time loop."""

import contextlib
import os
import signal
import warnings
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

from fvhyst._checks import Floats
from fvhyst.errors import Error, FileError, InputError, Notice, unknown_name
from fvhyst.run.clock import Ahead, Clock
from fvhyst.run.interrupts import catching_interrupt
from fvhyst.run.limits import require_steps
from fvhyst.run.progress import time_bar
from fvhyst.run.ranks import Ranks
from fvhyst.run.recorder import Recorder, resume
from fvhyst.run.result import Result
from fvhyst.run.state import State
from fvhyst.run.stepper import RULE_MET, Halt, Step, Stepper, stopping_rule

__all__ = ["Halt", "RunOptions", "Stepper", "run"]

_INTERRUPTED = "interrupted at t = {:g}"


class RunOptions(TypedDict, total=False):
    """The keywords that every problem's `solve` passes on to the time loop."""

    start: State | Result | str | os.PathLike[str] | None
    checkpoint: str | os.PathLike[str] | None
    checkpoint_every: int | None
    callback: Callable[[Step], object] | None
    stop: str | Callable[[Step], object] | None
    on_interrupt: Literal["return", "raise"]


class LoopArguments(NamedTuple):
    """The arguments of `run` after the stepper, as the user gave them."""

    t_end: float
    dt: float | None
    save_at: Any
    output: str | os.PathLike[str] | None
    progress: bool | None
    options: RunOptions

    @property
    def positional(self) -> tuple[float, float | None, Any, Any, bool | None]:
        """All but the `options`."""
        return self.t_end, self.dt, self.save_at, self.output, self.progress


def run(
    stepper: Stepper,
    t_end: float,
    dt: float | None = None,
    save_at: Any = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Step to `t_end`. However the run ends, its files hold the last whole step."""
    ranks: Ranks = getattr(stepper, "ranks", Ranks())
    callback, stop, start = options.get("callback"), options.get("stop"), options.get("start")
    on_interrupt = options.get("on_interrupt", "return")
    with ranks.collective_errors():
        for name in options:
            if name not in RunOptions.__annotations__:
                raise unknown_name("keyword", name, RunOptions.__annotations__)
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function of a step, not {callback!r}.")
        if on_interrupt not in ("return", "raise"):
            raise unknown_name("on_interrupt", on_interrupt, ("return", "raise"))
        keys = tuple(stepper.record())
        rule, reason = stopping_rule(stop, keys) if stop is not None else (None, RULE_MET)
    after, history = resume(stepper, start)
    clock = Clock(stepper.time, t_end, dt, save_at, start is not None, after)
    checkpoints = options.get("checkpoint"), options.get("checkpoint_every")
    recorder = Recorder(stepper, ranks, output, *checkpoints)
    # With a stopping rule, t_end may be a bound that the run never comes near.
    if not ranks.any(stop is not None):
        steps, saves = clock.planned()
        require_steps(steps, f"dt = {dt}")
        if require_substeps := getattr(stepper, "require_substeps", None):
            require_substeps(clock.end)
        with ranks.collective_errors():
            recorder.require_room(steps, saves)

    def state_at(time: float) -> State:
        if time != stepper.time:
            raise InputError("step.state must be read in the callback, before the next step.")
        return recorder.state()

    def show(time: float) -> None:
        bar.update(max(min(time - first, bar.total) - bar.n, 0))

    def heartbeat(time: float) -> None:
        """Within a step that is divided. Ctrl-C drops the step, so as not to wait for its end."""
        show(time)
        if ranks.any(len(interrupts)):
            raise KeyboardInterrupt

    def note(before: float) -> Step:
        record = stepper.record()
        recorder.log.add(stepper.time, stepper.time - before, record)
        recorder.keep(clock.reach(stepper.time))
        show(stepper.time)
        return Step(stepper.time, stepper.time - before, record, state_at)

    def leap() -> None:
        """Steps that nobody watches and nothing saves, as far as the stepper takes them at once."""
        due = recorder.checkpoints

        def ends(most: int) -> Floats:
            return clock.unsaved(due.quiet(most) if due else most)

        rows = advance_all(Ahead(dt is not None, ends, clock.next_save, planned, clock.end))
        if rows:
            recorder.log.extend(rows)
            clock.skip(len(rows["time"]))
            if due:
                due.skip(len(rows["time"]))

    advance_all: Any = getattr(stepper, "advance_all", None)
    leaps, planned = advance_all and not (callback or rule), clock.planned()[0]
    stopped, early, first = None, False, stepper.time
    with contextlib.ExitStack() as stack:
        recorder.claim(stack)
        recorder.begin(after, history, clock.origin, clock.dt)
        if output is not None and save_at is None:
            clock.spread_frames(recorder.times[0], stepper.time)
        bar = stack.enter_context(time_bar(clock.end - first, progress))
        interrupts = stack.enter_context(catching_interrupt(defer=True))
        if watch := getattr(stepper, "watch", None):
            watch(heartbeat)
        try:
            while clock.running and not stopped:
                if leaps:
                    leap()
                before = stepper.time
                stepper.advance(clock.until(), dt is not None)
                step = note(before)
                with ranks.collective_errors():
                    if callback:
                        callback(step)
                    met = bool(rule and rule(step))
                ended, interrupted = ranks.max(met, len(interrupts))
                if interrupted:
                    raise KeyboardInterrupt
                if ended:
                    stopped = ranks.first(reason)
        except (Halt, KeyboardInterrupt) as halt:
            if isinstance(halt, KeyboardInterrupt):
                interrupts.append(signal.SIGINT)
            if stepper.time > recorder.log.time:
                note(recorder.log.time)
            stopped, early = str(halt) or _INTERRUPTED.format(stepper.time), True
        except Exception as error:
            if not isinstance(error, FileError):
                with contextlib.suppress(Error):
                    recorder.finish(f"failed: {error}")
            raise
        result = recorder.finish(stopped)
    # This also finds a Ctrl-C that came while the files were being closed.
    interrupted, raising = ranks.max(len(interrupts), on_interrupt == "raise")
    if interrupted and raising:
        raise KeyboardInterrupt
    if interrupted and not early:
        result.stopped = _INTERRUPTED.format(stepper.time)
    if interrupted or early:
        warnings.warn(f"The run ended early: {result.stopped}", Notice, stacklevel=3)
    return result
