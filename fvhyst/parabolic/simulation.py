"""A run that its caller moves on, as part of a larger system.

It drives the stepper of `solve` with the same clock. Since a stepper's position never changes, to
go back is to take up an earlier one.
"""

import dataclasses
import secrets
import weakref
from array import array
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import number, positive
from fvhyst.errors import InputError, unknown_name
from fvhyst.parabolic.stepper import Bookmark, EnthalpyStepper
from fvhyst.run import History, Result, State, Step
from fvhyst.run.clock import Clock
from fvhyst.run.history import Log
from fvhyst.run.interrupts import catching_interrupt
from fvhyst.run.limits import require_steps
from fvhyst.run.recorder import resume
from fvhyst.run.state import Lineage


class _Rows(NamedTuple):
    """The history, as the rows of each advance after those before. Branches share their past."""

    before: "_Rows | None"
    values: bytes


class _Progress(NamedTuple):
    """All that a simulation knows beside its stepper."""

    first: State
    lineage: Lineage
    rows: _Rows
    entries: Mapping[str, float]  # with means over the last advance


class Simulation:
    """A run of a `PhaseChange` without an end. `PhaseChange.simulation` makes one.

    `simulation[key]` is the present entry of a history. Heat flows and outlet temperatures are
    means over the last `advance`, so that a partner which takes them conserves energy.
    """

    def __init__(
        self,
        stepper: EnthalpyStepper,
        dt: float | None,
        history: bool,
        start: Any,
        callback: Callable[[Step], object] | None,
    ) -> None:
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function of a step, not {callback!r}.")
        self._stepper, self._dt, self._keeps_history, self._callback = (
            stepper,
            dt,
            history,
            callback,
        )
        self._run = secrets.token_hex(4)
        self._known: weakref.WeakKeyDictionary[State, tuple[Bookmark, _Progress]]
        self._known = weakref.WeakKeyDictionary()
        self._begin(start)

    def _begin(self, start: Any) -> None:
        """Go to a state that this simulation has not handed out; with None, stay at the start."""
        after, earlier = resume(self._stepper, start)
        origin = after.origin if after and after.dt == self._dt else self.time
        lineage, record = Lineage(self._run, origin, self._dt), self._stepper.record()
        log = Log(self.time, record)
        if earlier is not None and self._keeps_history and set(earlier) == set(log.names):
            log.follow(earlier)
        self._longest_checked = 0.0  # the longest advance that is known not to take absurdly long
        entries = {"time": self.time, "dt": 0.0, **record}
        first = dataclasses.replace(self._stepper.state(), _lineage=lineage)
        self._progress = _Progress(first, lineage, _Rows(None, log.values.tobytes()), entries)

    @property
    def time(self) -> float:
        """The time that has been reached."""
        return self._stepper.time

    @property
    def inputs(self) -> Mapping[str, float]:
        """The present value of each `Input`, by its name."""
        return MappingProxyType(self._stepper.inputs)

    def __getitem__(self, key: str) -> float:
        if key not in self._progress.entries:
            raise unknown_name("history", key, self._progress.entries)
        return self._progress.entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._progress.entries)

    def keys(self) -> list[str]:
        """The names of the histories."""
        return list(self)

    def advance(self, /, duration: float, **inputs: float) -> None:
        """Go on by this time, with new values for some inputs. The others keep theirs.

        Fixed steps end at the multiples of `dt`, and at the end of the advance. After any error,
        and after Ctrl-C, the simulation stands where it stood before the call.
        """
        duration = positive("duration", duration, zero=True)
        values = {name: number(f"The input {name!r}", value) for name, value in inputs.items()}
        stepper, position, progress = self._stepper, self._stepper.position, self._progress
        try:
            with catching_interrupt(defer=True) as interrupts:

                def heartbeat(time: float) -> None:
                    if interrupts:
                        raise KeyboardInterrupt

                stepper.watch(heartbeat)
                stepper.set_inputs(values)
                if duration:
                    self._take_steps(duration, heartbeat)
            heartbeat(self.time)
        except BaseException:
            stepper.position, self._progress = position, progress
            raise

    def _take_steps(self, duration: float, heartbeat: Callable[[float], None]) -> None:
        stepper, progress, start = self._stepper, self._progress, self._stepper.position
        clock = Clock(self.time, self.time + duration, self._dt, None, True, progress.lineage)
        if not clock.running:
            raise InputError(
                f"A duration of {duration:g} is lost in the rounding of t = {self.time:g}."
            )
        # Only a flow can make a duration that has passed these checks too long later on.
        if duration > self._longest_checked or stepper.model.flow is not None:
            require_steps(clock.planned()[0], f"dt = {self._dt}")
            stepper.require_substeps(clock.end)
            self._longest_checked = duration
        stepper.horizon = clock.end - progress.first.time
        rows, solves, steps = array("d"), 0.0, 0
        integrals, time = np.empty(0), start.state.time
        while clock.running:
            heartbeat(before := time)
            stepper.advance(clock.until(), self._dt is not None)
            clock.reach(time := stepper.time)
            record, last = stepper.record(), stepper.position.last_step
            assert last is not None
            integrals = integrals + last.integrals if steps else last.integrals
            solves, steps = solves + record["iterations"], steps + 1
            if self._keeps_history:
                rows.extend([time, time - before, *record.values()])
            if self._callback:
                self._callback(Step(time, time - before, record, self._state_at))

        duration = time - start.state.time
        if steps > 1:
            record = {
                **record,
                **stepper.mean_flows(integrals, duration),
                "iterations": solves,
            }
        entries = {"time": time, "dt": duration, **record}
        if self._keeps_history:
            kept = _Rows(progress.rows, rows.tobytes())
        else:
            kept = _Rows(None, array("d", entries.values()).tobytes())
        self._progress = _Progress(progress.first, progress.lineage, kept, entries)

    def _state_at(self, time: float) -> State:
        if time != self.time:
            raise InputError("step.state must be read in the callback, before the next step.")
        return dataclasses.replace(self._stepper.state(), _lineage=self._progress.lineage)

    @property
    def state(self) -> State:
        """The present fields and memory. It stays valid, and `restore` leads back to it."""
        state = self._state_at(self.time)
        self._known[state] = self._stepper.bookmark(), self._progress
        return state

    def restore(self, state: State) -> None:
        """Go back to an earlier `state`, with the inputs and the history of that time.

        Whatever `solve` takes as `start` will do too, such as a state of another simulation. The
        history then begins there.
        """
        if state is None:
            raise InputError("restore needs a state, as simulation.state gives one.")
        if isinstance(state, State) and state in self._known:
            bookmark, self._progress = self._known[state]
            self._stepper.return_to(bookmark)
            return
        bookmark = self._stepper.bookmark()
        try:
            self._begin(state)
        except BaseException:
            self._stepper.return_to(bookmark)
            raise

    def result(self) -> Result:
        """The run so far: its first and its present state, and the history of every step.

        With `history=False` the history has one row, that of the last advance.
        """
        chunks: list[bytes] = []
        rows: _Rows | None = self._progress.rows
        while rows is not None:
            chunks.append(rows.values)
            rows = rows.before
        history = History(self.keys(), np.frombuffer(b"".join(reversed(chunks))))
        first = self._progress.first
        states = [first, self.state] if self.time > first.time else [self.state]
        return Result(first.mesh, [state.time for state in states], states, history)

    def __repr__(self) -> str:
        inputs = ", ".join(f"{name} = {value:g}" for name, value in self.inputs.items())
        return f"<Simulation at t = {self.time:g}{': ' if inputs else ''}{inputs}>"
