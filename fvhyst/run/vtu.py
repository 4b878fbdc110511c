"""One frame as a VTK unstructured grid: well-formed XML, with base64 arrays appended to it."""

from __future__ import annotations

import base64
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

if TYPE_CHECKING:
    from fvhyst.mesh import Drawing

ZONE = "zone: "  # before a zone's label, in the name of the field data that holds its number

_CELL_TYPES = {"line": 3, "triangle": 5, "polygon": 7, "quad": 9, "tetra": 10, "hexahedron": 12}
_NUMBER_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
_APPENDED = b'<AppendedData encoding="base64">\n_'
_END = b"\n</AppendedData>\n</VTKFile>\n"


def spatial(values: np.ndarray) -> np.ndarray:
    """Vectors with the three components that VTK takes for one. Numbers stay as they are."""
    return values if values.ndim == 1 else np.pad(values, [(0, 0), (0, 3 - values.shape[1])])


def elements(drawing: Drawing) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points (q, 3), connectivity, the end of each element in it, and types, as VTK has them."""
    points = spatial(drawing.points)
    connectivity = np.concatenate([corners.ravel() for _, corners in drawing.blocks])
    counts, sizes = zip(*(corners.shape for _, corners in drawing.blocks), strict=True)
    ends = np.cumsum(np.repeat(sizes, counts), dtype="i4" if connectivity.size < 2**31 else "i8")
    types = [_CELL_TYPES[kind.rstrip("0123456789")] for kind, _ in drawing.blocks]
    return points, connectivity, ends, np.repeat(np.array(types, np.uint8), counts)


def quoted(text: str) -> str:
    """Text as an XML attribute in ASCII. What XML cannot hold becomes a backslash escape."""
    text = re.sub(
        "[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", lambda c: ascii(c[0])[1:-1], text
    )
    names = {"<": "&lt;", ">": "&gt;", "&": "&amp;", '"': "&quot;"}
    return '"' + re.sub('[<>&"]|[^ -~]', lambda c: names.get(c[0], f"&#{ord(c[0])};"), text) + '"'


def _type(dtype: np.dtype[Any]) -> str:
    return f"{_NUMBER_TYPES[dtype.kind]}{8 * dtype.itemsize}"


class _Block:
    """Encoded arrays that follow one another in the appended data."""

    def __init__(self, offset: int = 0) -> None:
        self.end = offset
        self.chunks: list[bytes] = []

    def add(self, name: str, values: Any) -> str:
        """Append an array, and return the XML element that points to it."""
        values = np.asarray(values)
        dtype = np.dtype("u1") if values.dtype == bool else values.dtype.newbyteorder("<")
        data = np.ascontiguousarray(values, dtype).data
        shape = f'NumberOfComponents="{values.shape[1]}" ' if values.ndim == 2 else ""
        element = (
            f'<DataArray type="{_type(dtype)}" '
            f'Name={quoted(name)} {shape}NumberOfTuples="{len(values)}" format="appended" '
            f'offset="{self.end}" crc32="{zlib.crc32(data)}"/>\n'
        )
        self.chunks.append(base64.b64encode(data.nbytes.to_bytes(8, "little") + data))
        self.end += len(self.chunks[-1])
        return element


class Writer:
    """Writes frames of one drawing, whose geometry it encodes once."""

    def __init__(self, drawing: Drawing, zones: bool) -> None:
        self._location, self._cells = drawing.location, drawing.cells
        self._fixed = block = _Block()
        points, connectivity, ends, types = elements(drawing)
        self._sizes = f'NumberOfPoints="{len(points)}" NumberOfCells="{len(types)}"'
        self._geometry = (
            f"<Points>\n{block.add('Points', points)}</Points>\n<Cells>\n"
            f"{block.add('connectivity', connectivity)}{block.add('offsets', ends)}"
            f"{block.add('types', types)}</Cells>\n"
        )
        self._zones = self._zone_names = ""
        if zones:
            self._zones = block.add("zone", drawing.zones)
            self._zone_names = "".join(
                block.add(ZONE + name, np.array([zone], np.int32))
                for zone, name in enumerate(drawing.zone_names)
            )

    def write(self, file: BinaryIO, time: float, fields: Mapping[str, np.ndarray]) -> None:
        """Write a frame, whose fields are arrays over the control volumes."""
        block = _Block(self._fixed.end)
        arrays = "".join(block.add(name, spatial(v[self._cells])) for name, v in fields.items())
        data = self._data("", fields, arrays, self._zones)
        head = (
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            f"<FieldData>\n{block.add('TimeValue', [time])}{self._zone_names}</FieldData>\n"
            f"<Piece {self._sizes}>\n{self._geometry}{data}</Piece>\n</UnstructuredGrid>\n"
        )
        file.writelines([head.encode(), _APPENDED, *self._fixed.chunks, *block.chunks, _END])

    def write_parts(
        self, file: BinaryIO, fields: Mapping[str, np.ndarray], sources: list[str]
    ) -> None:
        """Write the `.pvtu` that joins frames like this writer's, in the files `sources`."""
        arrays = "".join(
            f'<PDataArray type="{_type(values.dtype)}" Name={quoted(name)} '
            f'NumberOfComponents="{1 if values.ndim == 1 else 3}"/>\n'
            for name, values in fields.items()
        )
        zones = '<PDataArray type="Int32" Name="zone"/>\n' if self._zones else ""
        pieces = "".join(f"<Piece Source={quoted(source)}/>\n" for source in sources)
        text = (
            '<?xml version="1.0"?>\n<VTKFile type="PUnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<PUnstructuredGrid GhostLevel="0">\n'
            '<PPoints>\n<PDataArray type="Float64" Name="Points" NumberOfComponents="3"/>\n'
            f"</PPoints>\n{self._data('P', fields, arrays, zones)}{pieces}"
            "</PUnstructuredGrid>\n</VTKFile>\n"
        )
        file.write(text.encode())

    def _data(self, prefix: str, fields: Mapping[str, Any], arrays: str, zones: str) -> str:
        active = ""
        for role, ndim in (("Scalars", 1), ("Vectors", 2)):
            if names := [name for name, values in fields.items() if values.ndim == ndim]:
                active += f" {role}={quoted(names[0])}"
        cell, point = prefix + "CellData", prefix + "PointData"
        if self._location == "cell":
            return f"<{cell}{active}>\n{arrays}{zones}</{cell}>\n"
        return f"<{point}{active}>\n{arrays}</{point}>\n<{cell}>\n{zones}</{cell}>\n"


def read(path: Path, location: str, count: int, dim: int) -> list[np.ndarray]:
    """The first `count` fields of a frame, as drawn, without reading its geometry.

    Vectors get `dim` components. Raises ValueError or `ElementTree.ParseError` on damage.
    """
    with open(path, "rb") as file:
        head = b""
        while _APPENDED not in head:
            if not (more := file.read(max(4096, len(head)))):
                raise ValueError("it holds no arrays")
            head += more
        head = head[: head.index(_APPENDED)]
        data = ElementTree.fromstring(head + b"</VTKFile>").findall(f".//{location.title()}Data/*")
        arrays = []
        for element in data[:count]:
            dtype = np.dtype(element.attrib["type"].lower()).newbyteorder("<")
            width = int(element.get("NumberOfComponents", 1))
            size = 8 + dtype.itemsize * width * int(element.attrib["NumberOfTuples"])
            file.seek(len(head) + len(_APPENDED) + int(element.attrib["offset"]))
            values = memoryview(base64.b64decode(file.read(4 * -(-size // 3))))[8:]
            if zlib.crc32(values) != int(element.attrib["crc32"]):
                raise ValueError(f"the checksum of {element.get('Name')!r} is wrong")
            array = np.frombuffer(values, dtype)
            arrays.append(array if width == 1 else array.reshape(-1, width)[:, :dim])
        return arrays
