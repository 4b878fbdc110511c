"""VTK's legacy files, in ASCII and binary, up to version 5.1.

meshio 5.3.5 fails on any array of strings, and on images, rectilinear and structured grids of
version 5.1, which VTK 9 writes by default. On voxels and pixels of version 4.2 it exits.
"""

import re
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from fvhyst._checks import Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats import vtk_cells
from fvhyst.mesh.formats.source import Log, Source, unsupported
from fvhyst.mesh.formats.vtk_cells import AS_VTU, Piece

_HEADER = re.compile(rb"(?i)\s*# vtk DataFile[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_KINDS = ("UNSTRUCTURED_GRID", "STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID")
_SETTINGS = ("DIMENSIONS", "EXTENT", "ORIGIN", "SPACING", "ASPECT_RATIO", "DIRECTION")
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= dict.fromkeys(["GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"], 1)
_TYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1"}
for _name, _size in {"char": 1, "short": 2, "int": 4, "long": 8}.items():
    _TYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _TYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}


def parse(data: bytes, tags: str | None, log: Log) -> Source:
    """The mesh in the bytes of a .vtk file."""
    if not (header := _HEADER.match(data)):
        raise MeshError("This is no VTK file, or it is truncated: its header is not complete.")
    if (kind := header[2].decode().upper()) not in _KINDS:
        raise unsupported(f"A VTK file of type {kind}", AS_VTU)
    file = _File(data, header.end(), binary=header[1].upper() == b"BINARY")
    found: dict[str, Any] = {"FIELD": {}, "CELL_DATA": {}, "POINT_DATA": {}}
    arrays, count = found["FIELD"], 0
    while words := file.line():
        key = words[0].upper()
        if key in _SETTINGS:
            found[key] = np.array(words[1:], float)
        elif key in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            found[key] = file.array(int(words[1]) * (3 if key == "POINTS" else 1), words[2])
        elif key == "CELLS":
            found[key] = _cells(file, int(words[1]), int(words[2]))
        elif key == "CELL_TYPES":
            found[key] = file.array(int(words[1]), "int")
        elif key in ("CELL_DATA", "POINT_DATA"):
            arrays, count = found[key], int(words[1])
        else:
            arrays |= _attributes(file, words, count)
    try:
        piece = _piece(kind, found)
    except KeyError as error:
        raise MeshError(f"The file is truncated, or has no section {error.args[0]}.") from None
    cell_data = found["CELL_DATA"].items()
    piece.cell_data = {name: values.reshape(len(piece.types), -1) for name, values in cell_data}
    piece.point_data = found["POINT_DATA"]
    return vtk_cells.source([piece], found["FIELD"], tags, log)


def _piece(kind: str, found: dict[str, Any]) -> Piece:
    if kind == "UNSTRUCTURED_GRID":
        connectivity, offsets = found["CELLS"]
        return Piece(found["POINTS"].reshape(-1, 3), connectivity, offsets, found["CELL_TYPES"])
    extent = found["EXTENT"] if "EXTENT" in found else np.outer(found["DIMENSIONS"] - 1, [0, 1])
    extent = extent.astype(np.int64)
    if kind == "STRUCTURED_POINTS":
        spacing = found["ASPECT_RATIO" if "ASPECT_RATIO" in found else "SPACING"]
        points = vtk_cells.image(
            extent, found["ORIGIN"], spacing, found.get("DIRECTION", np.eye(3))
        )
    elif kind == "RECTILINEAR_GRID":
        points = vtk_cells.lattice([found[f"{axis}_COORDINATES"] for axis in "XYZ"])
    else:
        points = found["POINTS"].reshape(-1, 3)
    return vtk_cells.structured(points, extent)


def _cells(file: "_File", count: int, size: int) -> tuple[Ints, Ints]:
    """The connectivity and the offsets. Before version 5, each cell opens with its size."""
    if file.data.startswith(b"OFFSETS", file.at):
        offsets = file.array(count, file.line()[1])
        return file.array(size, file.line()[1]), offsets
    values = file.array(size, "int")
    heads, at, window = [np.empty(0, int)], 0, 1
    while at < size:  # a run of cells of one size at a time, looked for in growing windows
        step = max(int(values[at]), 0) + 1
        ahead = np.arange(at, min(size, at + window * step), step)
        heads.append(ahead[: np.argmin(np.append(values[ahead] == values[at], False))])
        at, window = int(heads[-1][-1]) + step, 8 * len(heads[-1])
    starts = np.concatenate(heads)
    return np.delete(values, starts), np.append(starts, at) - np.arange(len(starts) + 1)


def _attributes(file: "_File", words: list[str], count: int) -> dict[str, NDArray[Any]]:
    """The arrays under the heading `words`, for `count` points or cells."""
    key, colours = words[0].upper(), "unsigned_char" if file.binary else "float"
    if key == "FIELD":
        arrays = {}
        for _ in range(int(words[2])):
            if (heading := file.line()) != ["NULL_ARRAY"]:
                name, width, rows, kind = heading
                arrays[unquote(name)] = file.array(int(width) * int(rows), kind)
        return {name: values for name, values in arrays.items() if values.size}
    if key == "SCALARS":
        file.line()  # the name of its lookup table
        values = file.array(count * int((words[3:] or ["1"])[0]), words[2])
    elif key in _WIDTHS:
        values = file.array(count * _WIDTHS[key], words[2])
    elif key == "TEXTURE_COORDINATES":
        values = file.array(count * int(words[2]), words[3])
    elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        values = file.array(int(words[2]) * (4 if key == "LOOKUP_TABLE" else count), colours)[:0]
    else:
        raise MeshError(f"The file is truncated or damaged at {' '.join(words)[:30]!r}.")
    return {unquote(words[1]): values} if values.size else {}


class _File:
    """The lines and the arrays of a file, handed out in order."""

    def __init__(self, data: bytes, at: int, *, binary: bool) -> None:
        self.data, self.at, self.binary = data, at, binary
        if not binary:
            filled = np.frombuffer(data + b"\n", np.uint8) > 32
            self.word_ends = np.flatnonzero(filled[:-1] & ~filled[1:]) + 1

    def line(self) -> list[str]:
        """The words of the next line that has any, or none at the end."""
        match = _LINE.match(self.data, self.at)
        assert match
        self.at, words = match.end(), match[1].decode(errors="replace").split()
        if words == ["METADATA"]:  # it ends with an empty line
            end = re.compile(rb"\n\r?\n|\Z").search(self.data, self.at - 1)
            self.at = end.end() if end else len(self.data)
            return self.line()
        return words

    def array(self, count: int, kind: str) -> NDArray[Any]:
        """The next `count` values. Text and bits are passed over, and give an empty array."""
        kind = kind.lower()
        if kind.endswith("string"):
            for _ in range(count):
                self._take(self._string_size())
            return np.empty(0)
        if kind == "bit":
            return self.array((count + 7) // 8 if self.binary else count, "char")[:0]
        dtype = np.dtype(_TYPES[kind])
        if self.binary:
            content = self._take(count * dtype.itemsize)
            return np.frombuffer(content, dtype.newbyteorder(">")).astype(dtype)
        if count <= 0:
            return np.empty(0, dtype)
        last = int(np.searchsorted(self.word_ends, self.at, side="right")) + count - 1
        end = int(self.word_ends[last]) if last < len(self.word_ends) else len(self.data) + 1
        return np.fromstring(self._take(end - self.at), dtype, sep=" ").reshape(count)

    def _string_size(self) -> int:
        """A line, or in a binary file a length whose first two bits say how long it is itself."""
        if not self.binary:
            return self.data.index(b"\n", self.at) + 1 - self.at
        size = 8 >> (self.data[self.at] >> 6)
        return int.from_bytes(self._take(size)) % 2 ** (8 * size - 2)

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.at:
            raise MeshError("The file is truncated: it ends in the middle of an array.")
        self.at += size
        return self.data[self.at - size : self.at]
