"""What a run starts from, and what it keeps: saved states, the history and checkpoints."""

import dataclasses
import secrets
from contextlib import ExitStack
from typing import Any, cast

from fvhyst._memory import require_memory
from fvhyst.errors import InputError
from fvhyst.run.history import History, Log
from fvhyst.run.ranks import Ranks
from fvhyst.run.result import Result
from fvhyst.run.series import load
from fvhyst.run.state import Arrays, Lineage, State
from fvhyst.run.stepper import Stepper

# A further boundary condition or probe makes another problem, with a history of its own. Any other
# new history comes from a later release.
_CHOSEN = ("heat_flow[", "temperature[")


def resume(stepper: Stepper, start: Any) -> tuple[Lineage | None, History | None]:
    """Put the stepper at a state, or at the end of a result or of the file that holds one."""
    if start is None:
        return None, None
    state, history = starting_point(stepper, start)
    stepper.restore(state)
    return state._lineage, history


def starting_point(stepper: Stepper, start: Any) -> tuple[State, History | None]:
    """The state that `start` stands for, if it suits the stepper, and any history before it."""
    history, source = None, "start"
    if not isinstance(start, State | Result):
        source, start = str(start), load(start)
    if isinstance(start, Result):
        start, history = start.final, start.history
    if start.kind not in ("", stepper.kind):
        raise InputError(f"{source} holds a state of a {start.kind}, not of a {stepper.kind}.")
    if start.mesh is not stepper.mesh and start.mesh.fingerprint != stepper.mesh.fingerprint:
        raise InputError(
            f"{source} belongs to another mesh: {start.mesh!r}, where the problem has "
            f"{stepper.mesh!r}. Use the mesh of that run, which is the `mesh` of its result."
        )
    return start, history


class Recorder:
    """Keeps saved states in memory or, with an output path, on disk."""

    def __init__(
        self, stepper: Stepper, ranks: Ranks, output: Any, checkpoint: Any, every: Any
    ) -> None:
        if checkpoint is None and every is not None:
            raise InputError("checkpoint_every needs checkpoint, the path of the file to write.")
        self._stepper, self._ranks = stepper, ranks
        self.series = None if output is None else ranks.series(output)
        self.checkpoints = None if checkpoint is None else ranks.checkpoints(checkpoint, every)
        if (
            self.series
            and self.checkpoints
            and self.checkpoints.path.absolute() == self.series.path
        ):
            raise InputError("checkpoint and output are the same path; give each its own.")
        self.log = Log(stepper.time, stepper.record())
        self._states: list[State] = []

    def claim(self, stack: ExitStack) -> None:
        """Keep other runs from these files until the stack closes."""
        with self._ranks.collective_errors():
            for writer in (self.series, self.checkpoints):
                if writer:
                    stack.enter_context(writer.claim())

    def require_room(self, steps: float, saves: float) -> None:
        """Refuse a run whose history and saved states cannot fit in memory."""
        history = 2 * 8 * len(self.log.names) * steps  # the result has a copy
        require_memory(history, f"The history of {steps:.3g} steps", "Take longer steps.")
        if saves and not self.series:
            state = self._stepper.state()
            size = sum(cast(Arrays, arrays).nbytes for arrays in (state.fields, state.memory))
            remedy = "Save fewer, or give an output path, so that they go to disk."
            require_memory(history + saves * size, f"Keeping {saves:.3g} states", remedy)

    def begin(
        self, after: Lineage | None, history: History | None, origin: float, dt: float | None
    ) -> None:
        """Save the first state. A run that starts from the series at its output continues that."""
        run, series = self._ranks.first(secrets.token_hex(4)), self.series
        in_place = bool(after and self.checkpoints and self.checkpoints.earlier == after.run)
        if series and series.earlier and after and series.earlier.run == after.run:
            with self._ranks.collective_errors():
                run, history, in_place = after.run, history or load(series.path).history, True
            if lost := [name for name in history if name not in self.log.names]:
                raise InputError(
                    f"This run would continue {series.path}, but does not record its histories "
                    f"{lost}. Keep their probes and boundaries, or choose another output."
                )
        if history is not None and set(history) <= set(self.log.names):
            added = set(self.log.names) - set(history)
            if in_place or not any(name.startswith(_CHOSEN) for name in added):
                self.log.follow(history)
        self._lineage = Lineage(run, origin, dt)
        state = self.state()
        if self.checkpoints:
            self.checkpoints.write(state, self.log)
        if series:
            series.begin(run, state, self.log)
        else:
            self._states.append(state)

    @property
    def times(self) -> list[float]:
        """The saved times so far."""
        if self.series:
            return [time for time, _ in self.series.index.frames]
        return [state.time for state in self._states]

    def state(self) -> State:
        """The stepper's state, marked as this run's."""
        return dataclasses.replace(self._stepper.state(), _lineage=self._lineage)

    def keep(self, save: bool) -> None:
        """After a step: save its state if asked to, and a checkpoint if one is due."""
        if save:
            self._save(self.state())
        if self.checkpoints and self.checkpoints.due():
            self._checkpoint(self.state())

    def _checkpoint(self, state: State) -> None:
        # A run that resumes from the checkpoint keeps only the frames that the .pvd lists.
        if self.series:
            self.series.flush()
        if self.checkpoints:
            self.checkpoints.write(state, self.log)

    def _save(self, state: State) -> None:
        if self.series:
            self.series.add(state, self.log)
        else:
            self._states.append(state)

    def finish(self, stopped: str | None) -> Result:
        """Save the last state, and close the files."""
        final, series = self.state(), self.series
        if self.times[-1] < final.time:
            self._save(final)
        self._checkpoint(final)
        attachments: dict[str, Any] = getattr(self._stepper, "attachments", dict)()
        return Result(
            self._stepper.mesh,
            self.times,
            series.close(stopped, attachments) if series else self._states,
            self.log.history(),
            attachments=attachments,
            stopped=stopped,
            path=series.path if series else None,
            final=final if series else None,
        )
