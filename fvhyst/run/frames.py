"""Saved states on disk: the fields in a `.vtu` file, and the rest in an `.npz` file beside it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst.errors import FileError
from fvhyst.run import checkpoint, files, vtu
from fvhyst.run.state import State

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh


class FrameWriter:
    """Writes the states of one mesh."""

    def __init__(self, mesh: Mesh) -> None:
        self._vtu = vtu.Writer(mesh.drawing, zones=bool(mesh.regions))

    def write(self, stem: Path, state: State) -> str:
        """Write files whose names begin with `stem`; return the name that the `.pvd` lists."""
        path = stem.with_suffix(".vtu")
        with files.atomic(path) as file:
            self._vtu.write(file, state.time, state.fields)
        header = checkpoint.describe(state) | {"fields": list(state.fields)}
        files.write_archive(stem.with_suffix(".npz"), "frame", header, {"memory": state.memory})
        return path.name


class Frames(Sequence[State]):
    """States that are read each time they are asked for."""

    def __init__(self, mesh: Mesh, folder: Path, names: Sequence[str]) -> None:
        self._mesh, self._folder, self._names = mesh, folder, names

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        path = self._folder / self._names[index]
        if not path.exists():
            raise FileError(
                f"The frame {path} is gone: a later run to the same output has replaced this "
                "result, or its files were moved or removed. Give each run its own output, or "
                "read what is there now with fh.load."
            )
        header, groups = files.read_archive(path.with_suffix(".npz"), "frame")
        drawing, fields = self._mesh.drawing, {}
        with files.reading(path, "frame"):
            drawn = vtu.read(path, drawing.location, len(header["fields"]))
            for name, values in zip(header["fields"], drawn, strict=True):
                fields[name] = np.empty(self._mesh.size, values.dtype)
                fields[name][drawing.cells] = values
            return checkpoint.state_from(self._mesh, header, fields, groups["memory"])
