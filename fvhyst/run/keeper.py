"""What a run starts from, and what it keeps as it goes: history, states and checkpoints."""

from __future__ import annotations

import bisect
import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from fvhyst.errors import InputError, Notice
from fvhyst.run import checkpoint, files, series
from fvhyst.run.checkpoint import Checkpoint
from fvhyst.run.frames import Frames
from fvhyst.run.history import Log, until
from fvhyst.run.result import Result
from fvhyst.run.state import Lineage, State
from fvhyst.run.stepper import Stepper

_CHECKPOINT_SECONDS = 30.0


def starting_point(start: Any, stepper: Stepper) -> Checkpoint:
    """Read `start`, and check that it suits the problem."""
    mesh = stepper.mesh
    if isinstance(start, State):
        point = Checkpoint(start, None, {})
    elif isinstance(start, Result):
        point = _end_of(start)
    elif isinstance(start, str | Path) or hasattr(start, "__fspath__"):
        path = files.as_path("start", start)
        if path.suffix.lower() == ".pvd" or (not path.is_file() and Path(f"{path}.pvd").is_file()):
            point = _end_of(series.load(path))
        else:
            point = checkpoint.read(path, mesh)
    else:
        raise InputError(
            "start must be a state, a result, or the path of a checkpoint or of a result, "
            f"not {start!r:.60}."
        )
    state = point.state
    if state.kind and state.kind != stepper.kind:
        raise InputError(f"start is a state of a {state.kind}, but this is a {stepper.kind}.")
    if state.mesh is not mesh and state.mesh.fingerprint != mesh.fingerprint:
        raise checkpoint.another_mesh("The state in start", state.mesh.size, mesh)
    return point


def _end_of(result: Result) -> Checkpoint:
    return Checkpoint(result.final, until(result.history, result.final.time), result.attachments)


class Keeper:
    """Holds all that outlasts a run. Making it checks the paths; `begin` first writes to them."""

    def __init__(self, stepper: Stepper, output: Any, path: Any, every: Any) -> None:
        if every is not None:
            if isinstance(every, bool) or not isinstance(every, Integral) or int(every) < 1:
                raise InputError(
                    f"checkpoint_every must be a whole number of steps, 1 or more, not {every!r}."
                )
            if path is None:
                raise InputError('checkpoint_every needs a path, such as checkpoint="run.npz".')
        self._stepper = stepper
        self.every: int = every or 0
        self._path = None if path is None else files.as_path("checkpoint", path).absolute()
        if self._path is not None:
            checkpoint.check_path(self._path)
        self._series = None if output is None else series.Series(output)
        self._states: list[State] = []
        self.times: list[float] = [] if self._series is None else self._series.times

    def begin(
        self, start: Checkpoint | None, record: Mapping[str, float], origin: float, dt: float | None
    ) -> None:
        """Save the first state, after whatever of an earlier run leads up to it."""
        time = float(self._stepper.time)
        before = start.state._lineage if start else None
        runs = (*(before.runs if before else ()), (secrets.token_hex(4), time))
        self._lineage = Lineage(runs, origin, dt)
        history, self._earlier = (start.history, start.attachments) if start else (None, {})
        index, kept = self._series.earlier if self._series else None, 0
        if index is not None:
            fork = self._lineage.fork(index.lineage)
            kept = bisect.bisect_right(index.times, fork)
            if kept and history is None:
                history = until(index.read_history(), fork)
                self._earlier = index.read_attachments() if kept == len(index.times) else {}
        if history is not None and (odd := set(history) ^ {"time", "dt", *record}):
            if kept:
                warnings.warn(
                    f"This run and the one that it continues do not both record {sorted(odd)}. "
                    "Those histories are NaN where they were not recorded.",
                    Notice,
                    stacklevel=4,
                )
            else:
                history, self._earlier = None, {}  # another problem, with a history of its own
        self.log = Log(time, record, history)
        self.latest = replace(self._stepper.state(), _lineage=self._lineage)
        # In this order, a series on disk always has a checkpoint from which it can go on.
        self._write_checkpoint(self.attachments())
        if self._series is None:
            self.save()
        else:
            self._series.begin(self.latest, self.log, kept)

    def state(self, time: float) -> State:
        """The state of the step that has just ended at `time`."""
        if time != self._stepper.time:
            raise InputError(
                f"The run has gone on since the step to t = {time:g}. "
                "Take step.state inside the callback."
            )
        if self.latest.time != time:
            self.latest = replace(self._stepper.state(), _lineage=self._lineage)
        return self.latest

    def save(self) -> None:
        """Add the latest state to the result, unless it is there."""
        if self.times and self.times[-1] >= self.latest.time:
            return
        if self._series is None:
            self._states.append(self.latest)
            self.times.append(self.latest.time)
        else:
            self._series.add(self.latest)

    def secure(self, due: bool) -> None:
        """Bring the files up to the latest state, with a checkpoint if one is due."""
        if self._series is not None:
            self._series.flush()
        if due or (not self.every and monotonic() > self._checkpoint_at + _CHECKPOINT_SECONDS):
            self._write_checkpoint(self.attachments() if self._path else {})

    def _write_checkpoint(self, attachments: Mapping[str, np.ndarray]) -> None:
        if self._path is not None:
            checkpoint.write(self._path, self.latest, self.log.history(), attachments)
        self._checkpoint_at = monotonic()

    def attachments(self) -> Mapping[str, np.ndarray]:
        """The stepper's rows after the earlier ones, if the stepper is at the latest state."""
        rows = dict(self._earlier)
        if self._stepper.time == self.latest.time:
            for name, new in getattr(self._stepper, "attachments", dict)().items():
                rows[name] = np.concatenate([rows[name], new]) if name in rows else np.asarray(new)
        return rows

    def close(self, stopped: str | None) -> None:
        """End the files at the latest state."""
        self.log.rewind(self.latest.time)
        self.save()
        attachments = self.attachments()
        if self._series is not None:
            self._series.close(stopped, attachments)
        self._write_checkpoint(attachments)

    def result(self, stopped: str | None) -> Result:
        """The result, which ends at the latest state even if that could not be written."""
        mesh, final = self._stepper.mesh, self.latest
        states: Sequence[State] = self._states
        if self._series is not None:
            states = Frames(mesh, self._series.folder, self._series.names)
        return Result(
            mesh,
            self.times if self.times[-1] == final.time else [*self.times, final.time],
            states,
            self.log.history(),
            attachments=self.attachments(),
            stopped=stopped,
            path=self._series.path if self._series else None,
            final=final,
        )
