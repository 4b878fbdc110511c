"""A result on disk: a `.pvd` file, and a folder of files that are named after their run.

No file in the folder is ever rewritten with another run's data. Replacing the `.pvd` is the one
step that changes what a reader sees, so the result is whole at every moment.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fvhyst.errors import FileError, InputError
from fvhyst.mesh import Mesh
from fvhyst.run import checkpoint, files, vtu
from fvhyst.run.frames import Frames, FrameWriter
from fvhyst.run.history import History, Log
from fvhyst.run.result import Result
from fvhyst.run.state import Lineage, State

_UNFINISHED = "the run has not finished: it is still going, or it was killed"
_RUN = "[0-9a-f]{8}"
_OWN = re.compile(
    rf"(?P<draft>\.)?(?P<stem>(?P<run>{_RUN})-(\d+|mesh|history|attachments))"
    rf"\.(vtu|npz|bin)(?(draft)\.{_RUN}\.part)"
)
_ALWAYS_LISTED = 500  # rewriting a longer list for every frame would take quadratic time


def pvd_path(name: str, value: Any) -> Path:
    """The absolute path of a `.pvd` file, whose suffix may be left out."""
    path = files.as_path(name, value)
    if path.is_dir() and not Path(f"{path}.pvd").is_file():
        raise FileError(f"{name} is the folder {path}. Name a file, such as {path / 'run.pvd'}.")
    if path.suffix.lower() != ".pvd":
        if path.suffix[1:2].isalpha():
            raise InputError(f"{name} must be a .pvd file, not {path}.")
        path = Path(f"{path}.pvd")
    return Path(os.path.realpath(path))


@dataclass(frozen=True)
class Index:
    """What a `.pvd` file says."""

    folder: Path
    lineage: Lineage
    stopped: str | None
    attachments: bool
    times: list[float]
    names: list[str]

    @classmethod
    def read(cls, path: Path) -> Index:
        with files.reading(path, "result"):
            text = path.read_bytes()
            if not (comment := re.search(rb"<!-- (\{.*\}) -->", text)):
                raise ValueError("it has no header")
            header = files.unstamped(path, "result", comment[1])
            entries = ElementTree.fromstring(text).findall("Collection/DataSet")
            frames = [Path(entry.attrib["file"]) for entry in entries]
            lineage = checkpoint.lineage_from(header["lineage"])
            if not frames or not re.fullmatch(_RUN, lineage.runs[-1][0]):
                raise ValueError("it lists no run")
            return cls(
                path.parent / frames[0].parent.name,
                lineage,
                header["stopped"],
                header["attachments"],
                [float(entry.attrib["timestep"]) for entry in entries],
                [frame.name for frame in frames],
            )

    def file(self, name: str) -> Path:
        return self.folder / f"{self.lineage.runs[-1][0]}-{name}"

    def read_history(self) -> History:
        path = self.file("history.bin")
        with files.reading(path, "history"), open(path, "rb") as file:
            names = files.unstamped(path, "history", file.readline())["names"]
            data = file.read()
            rows = len(data) // (8 * len(names))  # a kill may have cut the last one short
            history = History(names, np.frombuffer(data, "<f8", rows * len(names)))
            if not rows or history["time"][-1] < self.times[-1]:
                raise ValueError("it ends before the last frame")
            return history

    def read_attachments(self) -> Mapping[str, np.ndarray]:
        if not self.attachments:
            return {}
        return files.read_archive(self.file("attachments.npz"), "attachments")[1]["attachment"]


def load(path: str | os.PathLike[str]) -> Result:
    """The result that `solve(output=path)` wrote, or has written so far.

    States are read when they are asked for. The `.pvd` file and the folder beside it may be moved
    together. If the run was killed or is still going, `result.stopped` says so.

    Raises
    ------
    FileError
        If a file is missing or damaged, or comes from a newer fvhyst.
    """
    path = pvd_path("The path of a result", path)
    index = Index.read(path)
    arrays = files.read_archive(index.file("mesh.npz"), "mesh")[1]
    with files.reading(index.file("mesh.npz"), "mesh"):
        mesh = Mesh.from_arrays(arrays["mesh"])
    return Result(
        mesh,
        index.times,
        Frames(mesh, index.folder, index.names),
        index.read_history(),
        attachments=index.read_attachments(),
        stopped=index.stopped,
        path=path,
    )


class Series:
    """Writes one run to an output path. Making it only checks the path."""

    def __init__(self, output: Any) -> None:
        self.path = path = pvd_path("output", output)
        self.folder = path.with_name(f"{path.stem}_frames")
        files.check_writable(path)
        self.earlier: Index | None = None
        if path.exists():
            with files.writing(path):
                if not files.begins_with(path, '"fvhyst result"'):
                    raise files.foreign(path, "result")
            self.earlier = Index.read(path)
        files.check_writable(self.folder / "frame")
        self.times: list[float] = []
        self.names: list[str] = []
        self._entries: list[str] = []
        self._listed, self._listed_at, self._logged = 0, 0.0, 0

    def begin(self, state: State, log: Log, kept: int) -> None:
        """Take the earlier result's place, and go on after its first `kept` frames."""
        assert state._lineage is not None
        self._lineage, self._log = state._lineage, log
        self._writer = FrameWriter(state.mesh)
        if self.earlier is not None and kept:
            self.folder = self.earlier.folder
            for time, name in zip(self.earlier.times[:kept], self.earlier.names, strict=False):
                self._list(time, name)
        try:
            arrays = {"mesh": state.mesh.to_arrays()}
            files.write_archive(self._file("mesh.npz"), "mesh", {}, arrays)
            with files.atomic(self._file("history.bin")) as file:
                self._head = file.write(files.stamped("history", {"names": log.names}).encode())
                self._head += file.write(b"\n")
            if not kept:
                self.add(state)
            self.flush()
        except FileError:
            _remove(self.folder, {self._lineage.runs[-1][0]}, set())
            raise
        if self.earlier is not None:
            runs = {name for name, _ in self.earlier.lineage.runs}
            _remove(self.earlier.folder, runs, {Path(name).stem for name in self.names})

    def _file(self, name: str) -> Path:
        return self.folder / f"{self._lineage.runs[-1][0]}-{name}"

    def _list(self, time: float, name: str) -> None:
        file = vtu.quoted(f"{self.folder.name}/{name}")
        self._entries.append(f'<DataSet timestep="{time!r}" part="0" file={file}/>\n')
        self.times.append(time)
        self.names.append(name)

    def add(self, state: State) -> None:
        self._list(state.time, self._writer.write(self._file(f"{len(self.times):06}"), state))
        if len(self.times) <= _ALWAYS_LISTED or monotonic() > self._listed_at + 1:
            self.flush()

    def flush(self) -> None:
        """Bring the history and the list of frames up to date."""
        self._write_history()
        if self._listed < len(self.times):
            self._write_index(_UNFINISHED, attachments=False)

    def close(self, stopped: str | None, attachments: Mapping[str, np.ndarray]) -> None:
        self._write_history()
        if attachments:
            groups = {"attachment": attachments}
            files.write_archive(self._file("attachments.npz"), "attachments", {}, groups)
        self._write_index(stopped, bool(attachments))

    def _write_history(self) -> None:
        path, values = self._file("history.bin"), self._log.values
        done = min(self._logged, len(values))
        with files.writing(path), open(path, "r+b") as file:
            file.seek(self._head + 8 * done)
            file.write(np.asarray(values[done:], "<f8").data)
            file.truncate()
        self._logged = len(values)

    def _write_index(self, stopped: str | None, attachments: bool) -> None:
        header = {"lineage": self._lineage, "stopped": stopped, "attachments": attachments}
        comment = files.stamped("result", header).replace("--", r"-\u002d")  # XML forbids "--"
        with files.atomic(self.path) as file:
            file.write(
                f'<?xml version="1.0"?>\n<!-- {comment} -->\n'
                '<VTKFile type="Collection" version="1.0">\n'
                f"<Collection>\n{''.join(self._entries)}</Collection>\n</VTKFile>\n".encode()
            )
        self._listed, self._listed_at = len(self.times), monotonic()


def _remove(folder: Path, runs: set[str], kept: set[str]) -> None:
    """Remove the files of these runs, but for the frames that are kept. Leftovers do no harm."""
    for path in list(folder.iterdir()) if folder.is_dir() else ():
        match = _OWN.fullmatch(path.name)
        if match and match["run"] in runs and match["stem"] not in kept:
            with contextlib.suppress(OSError):
                if match["draft"] or files.begins_with(path, "fvhyst"):
                    path.unlink()
