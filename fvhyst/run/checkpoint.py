"""A checkpoint: the mesh, one state with its memory, and the history up to it, in one file."""

import time
import zipfile
from pathlib import Path
from typing import Any

from fvhyst.errors import FileError, InputError
from fvhyst.mesh import Mesh
from fvhyst.run import archive, files
from fvhyst.run.history import History, Log
from fvhyst.run.result import Result
from fvhyst.run.state import State

_SECONDS = 60.0  # between checkpoints, unless a number of steps is given


class Checkpoints:
    """Keeps the file at `path` up to date."""

    def __init__(self, path: Any, every: Any) -> None:
        self.path = files.as_path("checkpoint", path)
        if every is not None and not (hasattr(every, "__index__") and every >= 1):
            raise InputError(f"checkpoint_every is a number of steps, 1 or more, not {every!r}.")
        with files.writing(self.path):
            if self.path.exists() and self.path.stat().st_size and not _is_ours(self.path):
                raise FileError(
                    f"{self.path} exists and is no whole fvhyst checkpoint, so it is left alone. "
                    "Choose another path, or remove it."
                )
        self._every, self._steps, self._last = every, 0, time.monotonic()

    def due(self) -> bool:
        """Count a step, and say whether to write after it."""
        self._steps += 1
        if self._every is None:
            return time.monotonic() - self._last >= _SECONDS
        return self._steps % self._every == 0

    def write(self, state: State, log: Log) -> None:
        header = archive.describe(state) | {"history": log.names}
        groups = {"mesh": state.mesh.to_arrays(), "fields": state.fields, "memory": state.memory}
        groups["history"] = {"table": log.history()._table}
        archive.write(self.path, "checkpoint", header, groups, sync=True)
        self._last = time.monotonic()


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as file:
            return "fvhyst.npy" in file.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_checkpoint(path: Path) -> Result:
    """A checkpoint as a result of one state."""
    header, groups = archive.read(path, "checkpoint")
    mesh = Mesh.from_arrays(groups["mesh"])
    state = archive.rebuild(mesh, header, groups["fields"], groups["memory"])
    history = History(header["history"], groups["history"]["table"])
    return Result(mesh, [state.time], [state], history)
