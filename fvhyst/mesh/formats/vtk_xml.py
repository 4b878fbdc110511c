"""VTK's XML files of unstructured grids, images, and rectilinear and structured grids.

meshio 5.3.5 silently keeps only the last piece of a .vtu file, exits the process on an array of
strings, and does not read .vti, .vtr or .vts at all.
"""

import base64
import itertools
import re
import zlib
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from fvhyst.errors import MeshError
from fvhyst.mesh.formats import vtk_cells
from fvhyst.mesh.formats.source import Log, Source, unsupported
from fvhyst.mesh.formats.vtk_cells import AS_VTU, Piece

_KINDS = ("UnstructuredGrid", "ImageData", "RectilinearGrid", "StructuredGrid")
_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")


def parse(data: bytes, tags: str | None, log: Log) -> Source:
    """The mesh in the bytes of a .vtu, .vti, .vtr or .vts file."""
    file = _File(data)
    kind = file.root.attrib["type"]
    if kind not in _KINDS:
        raise unsupported(f"A VTK file of type {kind}", AS_VTU)
    grid = _child(file.root, kind)
    pieces = [_piece(file, grid, piece) for piece in grid.findall("Piece")]
    fields = {a.attrib["Name"]: file.array(a) for a in _numeric(grid, "FieldData")}
    return vtk_cells.source([piece for piece in pieces if piece], fields, tags, log)


def _piece(file: "_File", grid: Element, element: Element) -> Piece | None:
    extent = _numbers(element, "Extent", "0 0 0 0 0 0").astype(np.int64)
    if element.get("NumberOfCells", "").strip() == "0" or (extent[1::2] < extent[::2]).any():
        return None
    if grid.tag == "ImageData":
        origin, spacing = _numbers(grid, "Origin", "0 0 0"), _numbers(grid, "Spacing", "1 1 1")
        direction = _numbers(grid, "Direction", "1 0 0 0 1 0 0 0 1")
        points = vtk_cells.image(extent, origin, spacing, direction)
    elif grid.tag == "RectilinearGrid":
        points = vtk_cells.lattice([file.array(a) for a in _numeric(element, "Coordinates")])
    else:
        array = _child(element, "Points/DataArray")
        points = file.array(array).reshape(-1, int(array.get("NumberOfComponents") or 3))
    if grid.tag == "UnstructuredGrid":
        connectivity, ends, types = (
            file.array(_child(element, f"Cells/DataArray[@Name='{name}']")).astype(np.int64)
            for name in ("connectivity", "offsets", "types")
        )
        counts = [int(element.attrib[name]) for name in ("NumberOfPoints", "NumberOfCells")]
        if counts != [len(points), len(types)]:
            raise MeshError("A piece does not have as many points or cells as it claims.")
        piece = Piece(points, connectivity, np.r_[0, ends], types)
    else:
        piece = vtk_cells.structured(points, extent)
    for array in _numeric(element, "CellData"):
        piece.cell_data[array.attrib["Name"]] = file.array(array).reshape(len(piece.types), -1)
    for array in element.findall("PointData/DataArray[@Name='vtkGhostType']"):
        piece.point_data[array.attrib["Name"]] = file.array(array)
    return piece


def _child(parent: Element, path: str) -> Element:
    if (child := parent.find(path)) is None:
        raise MeshError(f"The file's <{parent.tag}> has no {path}.")
    return child


def _numeric(parent: Element, section: str) -> list[Element]:
    return [a for a in parent.findall(f"{section}/*") if _NUMERIC.fullmatch(a.get("type", ""))]


def _numbers(element: Element, name: str, default: str) -> NDArray[np.float64]:
    return np.array(element.get(name, default).split(), float)


class _File:
    """The XML tree, and the arrays that it holds or points to."""

    def __init__(self, data: bytes) -> None:
        self.appended = b""
        if start := re.search(rb"<AppendedData[^>]*>\s*_", data):  # raw bytes are not XML
            end = data.rfind(b"</AppendedData>")
            if end < start.end():
                raise MeshError("The file is truncated: it ends inside its appended data.")
            self.appended, data = data[start.end() : end], data[: start.end()] + data[end:]
        self.root = ElementTree.fromstring(data)
        self.raw = self.root.find("AppendedData[@encoding='raw']") is not None
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        offsets = sorted({int(a.attrib["offset"]) for a in self.root.findall(".//*[@offset]")})
        self.ends = dict(itertools.pairwise([*offsets, len(self.appended)]))

    def array(self, element: Element) -> NDArray[Any]:
        """The values of a <DataArray>, in one row."""
        dtype, form = self._dtype(element.attrib["type"]), element.get("format", "ascii")
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).strip()
        if form == "ascii":
            return np.fromstring(text, dtype.newbyteorder("="), sep=" ")
        content = text.encode()
        if form == "appended":
            offset = int(element.attrib["offset"])
            content = self.appended[offset : self.ends[offset]]
        if form != "appended" or not self.raw:  # the header may be encoded apart from the rest
            content = b"".join(base64.b64decode(part + b"==") for part in content.split(b"="))
        return np.frombuffer(self._unpacked(content), dtype).astype(dtype.newbyteorder("="))

    def _dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(name.lower()).newbyteorder(">" if self.order == ">" else "<")

    def _unpacked(self, content: bytes) -> bytes:
        """An array opens with its size, or with the sizes of its compressed blocks."""
        word, compressor = self._dtype(self.root.get("header_type", "UInt32")), self._compressor()
        count = int(np.frombuffer(content, word, 1)[0])
        if compressor is None:
            return content[word.itemsize :][:count]
        sizes = np.frombuffer(content, word, 3 + count)[3:].tolist()
        bounds = itertools.accumulate(sizes, initial=word.itemsize * (3 + count))
        return b"".join(compressor.decompress(content[a:b]) for a, b in itertools.pairwise(bounds))

    def _compressor(self) -> Any:
        name = self.root.get("compressor")
        if name == "vtkLZMADataCompressor":
            import lzma  # not every Python has it

            return lzma
        if name and name != "vtkZLibDataCompressor":
            raise unsupported(f"A file packed with {name}", "Save it again with ZLib compression.")
        return zlib if name else None
