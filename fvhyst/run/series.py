"""A result on disk: `NAME.pvd`, and its frames and records in the folder `NAME_frames`.

Every file's name starts with the run's random identifier. So runs never mix, and the files of an
earlier run can be told from anything else in the folder. A frame is complete before the `.pvd`
names it, and the `.pvd` is replaced atomically, so the series is valid at every moment. A frame
that several ranks wrote is a `.pvtu` with one part for each.
"""

import os
import re
import tempfile
import time
import zlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from fvhyst._checks import as_path
from fvhyst.errors import FileError, InputError
from fvhyst.mesh import Mesh
from fvhyst.run import archive, files, vtu
from fvhyst.run.checkpoint import read_checkpoint
from fvhyst.run.history import History, Log
from fvhyst.run.result import Result
from fvhyst.run.state import State

_OWN = r"-(?:(\d+)(?:-\d+)?\.(?:p?vtu|npz)|run\.npz|end\.npz|history(?:-[0-9a-f]+)?\.bin)"


class Index(NamedTuple):
    """What a `.pvd` file says: the run, its folder, each frame's time and number, and its type."""

    run: str
    folder: Path
    frames: list[tuple[float, int]]
    suffixes: dict[int, str]

    def file(self, name: str) -> Path:
        return self.folder / f"{self.run}-{name}"

    def table(self, names: Sequence[str], version: int = archive.VERSION) -> Path:
        """The history's file. It is named for its columns, so none is read as another's."""
        columns = zlib.crc32(ascii(list(names)).encode())
        return self.file("history.bin" if version == 1 else f"history-{columns:08x}.bin")

    def own_files(self) -> list[tuple[Path, int | None]]:
        """The run's files that exist, each with its frame's number if it has one."""
        names = os.listdir(self.folder) if self.folder.is_dir() else []
        found = filter(None, (re.fullmatch(self.run + _OWN, name) for name in names))
        return [(self.folder / m[0], None if m[1] is None else int(m[1])) for m in found]


def read_index(path: Path) -> Index:
    try:
        collection = ElementTree.parse(path).find("Collection")
        if collection is None or "fvhyst" not in collection.attrib:
            raise ValueError("another program wrote it")
        archive.check_version(path, int(collection.attrib["fvhyst"]))
        run, folder = collection.attrib["run"], collection.attrib["folder"]
        if not re.fullmatch("[0-9a-f]+", run) or Path(folder).name != folder or folder == "..":
            raise ValueError("it names files outside its folder")
        frames = [(float(e.attrib["timestep"]), int(e.attrib["number"])) for e in collection]
        suffixes = {
            number: ".pvtu" if e.attrib["file"].endswith(".pvtu") else ".vtu"
            for (_, number), e in zip(frames, collection, strict=True)
        }
        if not frames:
            raise ValueError("it lists no frame")
    except FileError:
        raise
    except FileNotFoundError:
        raise FileError(f"The result {path} does not exist.") from None
    except (OSError, KeyError, ValueError, ElementTree.ParseError) as error:
        raise FileError(f"{path} is damaged, or is no fvhyst series: {error}.") from None
    return Index(run, path.absolute().parent / folder, frames, suffixes)


class Frames:
    """The states of a series, read when asked for."""

    def __init__(self, index: Index, mesh: Mesh) -> None:
        self._index, self._mesh = index, mesh

    def __getitem__(self, position: int) -> State:
        number = self._index.frames[position][1]
        stem = f"{number:05d}"
        path = self._index.file(stem + self._index.suffixes[number])
        if not path.exists():
            raise FileError(f"The frame {path} is gone: removed, or replaced by a later run.")
        header, groups = archive.read(self._index.file(stem + ".npz"), "frame")
        fields: dict[str, np.ndarray] = {}
        memory = dict(groups["memory"])

        def place(path: Path, location: str, cells: np.ndarray) -> None:
            drawn = vtu.read(path, location, len(header["fields"]), self._mesh.dim)
            for name, values in zip(header["fields"], drawn, strict=True):
                _fill(fields, name, self._mesh.size, cells, values)

        try:
            if path.suffix == ".vtu":
                place(path, self._mesh.drawing.location, self._mesh.drawing.cells)
            for rank in range(header.get("parts", 0)):
                part = archive.read(self._index.file(f"{stem}-{rank}.npz"), "part of a frame")[1]
                numbers, drawn = part["numbers"], self._index.file(f"{stem}-{rank}.vtu")
                place(drawn, header["location"], numbers["drawn"])
                for name, (over, size) in header["spread"].items():
                    _fill(memory, name, size, numbers[over], part["memory"][name])
        except (OSError, LookupError, TypeError, ValueError, ElementTree.ParseError) as error:
            raise FileError(f"The frame {path} is damaged: {str(error).rstrip('.')}.") from None
        return archive.rebuild(self._mesh, header, fields, memory)


def _fill(arrays: dict[str, Any], name: str, size: int, index: Any, values: np.ndarray) -> None:
    if name not in arrays:
        arrays[name] = np.empty((size, *values.shape[1:]), values.dtype)
    arrays[name][index] = values


class Series:
    """Writes a series. `earlier` is the one of fvhyst's own that is at the path now, if any."""

    suffix = ".vtu"

    def __init__(self, path: Any) -> None:
        path = as_path("output", path)
        if path.suffix.lower() != ".pvd":
            raise InputError(
                f'output must end in .pvd, as "out/run.pvd" does, not be {str(path)!r}.'
            )
        self.path = path.absolute()
        self.earlier: Index | None = None
        with files.writing(path):
            if path.exists() and (path.is_dir() or path.stat().st_size):
                try:
                    self.earlier = read_index(path)
                except FileError as error:
                    raise FileError(f"{error} It is left alone: choose another output.") from None
            # Fail here, before the run's first checkpoint replaces an earlier one.
            self.path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path.parent).close()

    def claim(self) -> AbstractContextManager[None]:
        """The block within which no other run may write here."""
        return files.claim(self.path)

    def begin(self, run: str, state: State, log: Log) -> None:
        """Start with `state`. If the earlier series is of this run, keep its frames before it."""
        self._mesh = state.mesh
        obsolete = self._open(run, state, log)
        if not self.index.frames:
            self.add(state, log)
        self._remove(obsolete)

    def _open(self, run: str, state: State, log: Log) -> list[Path]:
        """Write the run's records, and list the frames kept. Returns the files now obsolete."""
        earlier, mesh = self.earlier, state.mesh
        self.index = Index(run, self.path.with_name(self.path.stem + "_frames"), [], {})
        self._published, self._listed = -np.inf, 0
        self._table = self.index.table(log.names)
        obsolete = earlier.own_files() if earlier else []
        if earlier and earlier.folder != self.index.folder:
            earlier, obsolete = None, []  # a renamed copy, whose original still needs the frames
        kept: list[tuple[float, int]] = []
        if earlier and earlier.run == run:
            kept = [frame for frame in earlier.frames if frame[0] <= state.time]
            self.index.suffixes.update(earlier.suffixes)
            numbers, records = {n for _, n in kept}, (self.index.file("run.npz"), self._table)
            obsolete = [f for f in obsolete if f[1] not in numbers and f[0] not in records]
        self._number = 1 + max([-1, *(n for _, n in self.index.own_files() if n is not None)])
        self.index.frames.extend(kept)
        if kept:
            self._publish()
        with files.atomic(self._table) as file:
            file.write(np.array(log.values, "<f8").data)
        self._rows = len(log.values)
        header = {"history": log.names}
        archive.write(self.index.file("run.npz"), "run", header, {"mesh": mesh.to_arrays()})
        return [path for path, _ in obsolete]

    def _remove(self, paths: list[Path]) -> None:
        with files.writing(self.path):
            for path in paths:
                files.patiently(partial(path.unlink, missing_ok=True))

    @cached_property
    def _writer(self) -> vtu.Writer:
        return vtu.Writer(self._mesh.drawing, len(self._mesh.regions) > 0)

    def add(self, state: State, log: Log) -> None:
        """Write a frame, and the history up to it."""
        self._write(f"{self._number:05d}", state)
        self._append(log)
        self.index.frames.append((state.time, self._number))
        self.index.suffixes[self._number] = self.suffix
        self._number += 1
        self._announce()

    def _write(self, stem: str, state: State) -> None:
        with files.atomic(self.index.file(stem + ".vtu")) as file:
            self._writer.write(file, state.time, state.fields)
        header = archive.describe(state) | {"fields": list(state.fields)}
        archive.write(self.index.file(stem + ".npz"), "frame", header, {"memory": state.memory})

    def _announce(self) -> None:
        # Rewriting a long index for every frame would take quadratic time.
        if len(self.index.frames) <= 200 or time.monotonic() > self._published + 1:
            self._publish()

    def flush(self) -> None:
        """List every frame in the `.pvd` now."""
        if self._listed < len(self.index.frames):
            self._publish()

    def _append(self, log: Log) -> None:
        with files.writing(self._table), open(self._table, "r+b") as file:
            file.seek(8 * self._rows)
            file.write(np.array(log.values[self._rows :], "<f8").data)
        self._rows = len(log.values)

    def _publish(self) -> None:
        index = self.index
        lines = [
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">',
            f'<Collection fvhyst="{archive.VERSION}" run="{index.run}" '
            f"folder={vtu.quoted(index.folder.name)}>",
        ]
        for at, number in index.frames:
            frame = f"{index.run}-{number:05d}{index.suffixes[number]}"
            name = vtu.quoted(f"{index.folder.name}/{frame}")
            lines.append(f'<DataSet timestep="{at!r}" part="0" file={name} number="{number}"/>')
        with files.atomic(self.path) as file:
            file.write("\n".join([*lines, "</Collection>\n</VTKFile>\n"]).encode())
        self._published, self._listed = time.monotonic(), len(index.frames)

    def close(self, stopped: str | None, attachments: Mapping[str, np.ndarray]) -> Frames:
        """Record how the run ended."""
        self._publish()
        groups = {"attachments": attachments}
        archive.write(self.index.file("end.npz"), "ending", {"stopped": stopped}, groups)
        return Frames(self.index, self._mesh)


def load(path: str | os.PathLike[str]) -> Result:
    """The result that `output=path` wrote, or a checkpoint as a result of one state.

    Frames are read when they are used. The series of a run that was killed, or is still going,
    opens too; `result.stopped` then says so.
    """
    path = as_path("path", path)
    if path.suffix.lower() != ".pvd":
        return read_checkpoint(path)
    index = read_index(path)
    header, groups = archive.read(index.file("run.npz"), "run")
    mesh, times = Mesh.from_arrays(groups["mesh"]), [at for at, _ in index.frames]
    try:
        values = np.fromfile(index.table(header["history"], header["version"]), "<f8")
    except OSError as error:
        raise FileError(f"The history of {path} cannot be read: {error}.") from None
    width = len(header["history"])
    table = values[: len(values) // width * width].reshape(-1, width)
    history = History(header["history"], table[table[:, 0] <= times[-1]])
    stopped, attachments = "the run has not finished", None
    if index.file("end.npz").exists():
        header, groups = archive.read(index.file("end.npz"), "ending")
        stopped, attachments = header["stopped"], groups["attachments"]
    frames = Frames(index, mesh)
    return Result(mesh, times, frames, history, attachments=attachments, stopped=stopped, path=path)
