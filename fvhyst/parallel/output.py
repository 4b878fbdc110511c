"""Files under MPI. Each rank writes its part of a frame, and rank 0 writes everything else."""

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from fvhyst.mesh import Drawing
from fvhyst.parallel.barrier import Barrier
from fvhyst.parallel.petsc import Fetch
from fvhyst.parallel.states import spread_of
from fvhyst.run import State, archive, files, vtu
from fvhyst.run.checkpoint import Checkpoints
from fvhyst.run.history import Log
from fvhyst.run.series import Frames, Series


class ParallelSeries(Series):
    """A series of `.pvtu` frames. `fetch` gives the values that this rank's `drawing` shows."""

    suffix = ".pvtu"

    def __init__(self, path: Any, barrier: Barrier, drawing: Drawing, fetch: Fetch) -> None:
        with barrier.collective_errors():
            super().__init__(path)
        self.earlier = barrier.first(self.earlier)
        self._barrier, self._fetch, self._drawn = barrier, fetch, drawing.cells
        self._drawing = dataclasses.replace(drawing, cells=np.arange(len(drawing.cells)))

    def claim(self) -> AbstractContextManager[None]:
        return nullcontext() if self._barrier.rank else super().claim()

    def _lead(self, method: Callable[..., Any], *arguments: Any) -> Any:
        with self._barrier.collective_errors():
            return None if self._barrier.rank else method(*arguments)

    def _open(self, run: str, state: State, log: Log) -> list[Path]:
        self._writer = vtu.Writer(self._drawing, len(state.mesh.regions) > 0)
        obsolete = self._lead(super()._open, run, state, log)
        known: Any = None if self._barrier.rank else (self.index, self._number)
        self.index, self._number = self._barrier.first(known)
        return obsolete or []

    def _write(self, stem: str, state: State) -> None:
        (fields, memory), rank = spread_of(state), self._barrier.rank
        drawn = {k: np.apply_along_axis(self._fetch, 0, v) for k, v in fields.local.items()}
        numbers = {"drawn": self._drawn} | {s.over: s.numbers for s in memory.shares.values()}
        groups = {"numbers": numbers, "memory": {k: memory.local[k] for k in memory.shares}}
        with self._barrier.collective_errors():
            with files.atomic(self.index.file(f"{stem}-{rank}.vtu")) as file:
                self._writer.write(file, state.time, drawn)
            archive.write(self.index.file(f"{stem}-{rank}.npz"), "part of a frame", {}, groups)
        self._lead(self._join, stem, state)

    def _join(self, stem: str, state: State) -> None:
        (fields, memory), parts = spread_of(state), self._barrier.size
        sources = [self.index.file(f"{stem}-{rank}.vtu").name for rank in range(parts)]
        with files.atomic(self.index.file(stem + self.suffix)) as file:
            self._writer.write_parts(file, fields.local, sources)
        header = archive.describe(state) | {
            "fields": list(fields),
            "parts": parts,
            "location": self._drawing.location,
            "spread": {name: (share.over, share.size) for name, share in memory.shares.items()},
        }
        common = {k: values for k, values in memory.local.items() if k not in memory.shares}
        archive.write(self.index.file(stem + ".npz"), "frame", header, {"memory": common})

    def _append(self, log: Log) -> None:
        self._lead(super()._append, log)

    def _announce(self) -> None:
        self._lead(super()._announce)

    def flush(self) -> None:
        self._lead(super().flush)

    def _remove(self, paths: list[Path]) -> None:
        self._lead(super()._remove, paths)

    def close(self, stopped: str | None, attachments: Mapping[str, np.ndarray]) -> Frames:
        self._lead(super().close, stopped, attachments)
        return Frames(self.index, self._mesh)


class ParallelCheckpoints(Checkpoints):
    """The serial file, from a state gathered on rank 0, so that any number of ranks can resume."""

    def __init__(self, path: Any, every: Any, barrier: Barrier) -> None:
        with barrier.collective_errors():
            super().__init__(path, every)
        self.earlier = barrier.first(self.earlier)
        self._barrier = barrier

    def claim(self) -> AbstractContextManager[None]:
        return nullcontext() if self._barrier.rank else super().claim()

    def due(self) -> bool:
        return self._barrier.first(super().due())

    def write(self, state: State, log: Log) -> None:
        with self._barrier.collective_errors():
            fields, memory = (arrays.on_first() for arrays in spread_of(state))
            if self._barrier.rank == 0:
                super().write(dataclasses.replace(state, fields=fields, memory=memory), log)
