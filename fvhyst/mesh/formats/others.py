"""The formats that meshio reads for us, with its faults kept outside.

`meshio.read` prints its complaints and then calls sys.exit, so its readers are called directly.
Several of them wait for ever at the end of a truncated file, and some skip parts of a sound one.
"""

import gzip
import io
import re
import tempfile
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fvhyst.errors import MeshError, import_extra
from fvhyst.mesh.formats.source import Log, unsupported

THROUGH_PARAVIEW = "Open it in ParaView, apply Merge Blocks, and save the result as .vtu."

_HDF5_FORMATS = ("h5m", "hmf", "cgns")
# The readers that take an open file. The others are given a path, and never wait at its end.
_BINARY_FORMATS = ("ansys", "mdpa", "ply")
_TEXT_FORMATS = ("avsucd", "netgen", "obj", "off", "permas", "su2", "tecplot")
_MEDIT_COUNT = re.compile(rb"(?m)^[ \t]*(?!MeshVersion|Dimension)([A-Z][A-Za-z]+)\s+(\d+)[ \t]*\n")
_FLUENT_CORNERS = re.compile(rb"\(\s*(?:20|30)?12\s*\((?:\s*\w+\s){4}\s*[1-6]\s*\)\s*\(")
_WKT_NUMBER = rb"[-+]?(?>\d+\.?\d*|\.\d+)"
_WKT_POINT = rb"%s(?:\s+%s){2,3}" % (_WKT_NUMBER, _WKT_NUMBER)
_WKT = rb"\s*TIN\s*\((?:\s*\(\s*\(\s*%s(?:\s*,\s*%s){3}\s*\)\s*\)\s*,?)*+\s*\)" % (
    2 * (_WKT_POINT,)
)

# A pattern that finds each zone of a file, of which meshio would read one.
_ZONES = {
    "su2": rb"(?m)^\s*NELEM\s*=",
    "tecplot": rb"(?mi)^[ \t]*ZONE\b",
    "mdpa": rb"(?m)^[ \t]*Begin Nodes",
    "xdmf": rb"<Grid[\s>]",
}
# A pattern that finds the names of the groups that meshio does not pass on.
_LOST_GROUPS = {
    "mdpa": rb"Begin (?:SubModelPart|Mesh)[ \t]+(\S+)",
    "permas": rb"(?mi)^[ \t]*\$[EN]SET\b(.*)",
    "ansys": rb"\((?:39|45) \(\w+ \S+ ([^\s)]+)",
}

_complaints: ContextVar[list[str] | None] = ContextVar("complaints", default=None)


def read(path: Path, data: bytes, *, changed: bool, log: Log) -> Any:
    """The `meshio.Mesh` in the file at `path`, which holds `data`, or did before it was changed."""
    kind = _format(path)
    if path.suffix.lower() == ".gz":
        data, changed = gzip.decompress(data), True
    elif path.suffix.lower() == ".mesh":
        data, changed = _plain_medit(data), True
    _check(kind, path, data)
    # An XDMF file must stay beside its data, and its XML parser reads the mark itself.
    if changed and kind not in ("xdmf", "dolfin-xml", "tetgen"):
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "mesh" + path.suffix.lower().removesuffix(".gz"))
            copy.write_bytes(data)
            mesh, complaints = _quietly(kind, copy)
    else:
        mesh, complaints = _quietly(kind, path)
    if kind == "su2":
        _name_markers(mesh, data)
        complaints = [text for text in complaints if "tags of string type" not in text]
    if kind == "flac3d":
        _count_within_blocks(mesh)
    if complaints:
        log.warn(f"meshio says: {' '.join(dict.fromkeys(complaints))}")
    if lost := _lost_groups(kind, path, data):
        log.warn(
            f"The groups {lost} are not read from this format. Use one with groups, such as "
            "Gmsh's, or name them again with mesh.with_region and mesh.with_boundary."
        )
    return mesh


def _format(path: Path) -> str:
    from meshio import extension_to_filetypes
    from meshio._helpers import reader_map

    if path.suffix.lower() == ".msh":
        return "ansys"
    for suffix, kinds in extension_to_filetypes.items():
        if path.name.lower().endswith(suffix) and kinds and kinds[0] in reader_map:
            return str(kinds[0])
    raise MeshError(
        f"The file cannot be read as {path.suffix.lower() or 'a mesh'}: that format is "
        "unsupported. Convert it to Gmsh (.msh), Abaqus (.inp), Exodus (.exo), Nastran (.bdf) or "
        "VTK (.vtu); Gmsh and ParaView open many others."
    )


def _check(kind: str, path: Path, data: bytes) -> None:
    """Refuse what meshio would misread, or never finish."""
    if kind in _HDF5_FORMATS or (kind == "xdmf" and b'"HDF"' in data):
        h5py = import_extra("h5py", "hdf5")
    if kind in _ZONES and (zones := len(re.findall(_ZONES[kind], data))) > 1:
        raise unsupported(
            f"A file of {zones} {'grids' if kind == 'xdmf' else 'zones'}",
            f"Write each to a file of its own, or join them. {THROUGH_PARAVIEW}",
        )
    if kind == "ansys" and not _FLUENT_CORNERS.search(data):
        raise unsupported("A Fluent mesh whose cells are given by their faces", THROUGH_PARAVIEW)
    if kind == "cgns":
        if data[4:7] == b"ADF":
            raise unsupported("A CGNS file in the older form, ADF,", THROUGH_PARAVIEW)
        with h5py.File(path, "r") as file:
            if "Base/Zone1" not in file or len(file["Base"]) > 1 or len(file["Base/Zone1"]) > 2:
                raise unsupported("A CGNS file that meshio did not write", THROUGH_PARAVIEW)
    if kind == "wkt" and not re.match(_WKT, data):
        raise MeshError("This is no TIN of plain decimal numbers; the file may be truncated.")
    if kind == "mdpa" and (nodes := re.search(rb"(?s)Begin Nodes[^\n]*(.*?)End Nodes", data)):
        numbers = np.array(nodes[1].split()[::4], float)
        if (numbers != np.arange(len(numbers)) + 1).any():
            raise unsupported("An MDPA file whose nodes are not numbered 1, 2, 3", "Renumber them.")
    if kind == "tetgen":
        for part in path.with_suffix(".node"), path.with_suffix(".ele"):
            if not part.is_file() or not re.search(rb"(?m)^[ \t]*\d", part.read_bytes()):
                raise MeshError(f"TetGen's file {part.name} is missing or has no entries.")


def _lost_groups(kind: str, path: Path, data: bytes) -> list[str]:
    if kind == "tetgen" and path.with_suffix(".face").is_file():
        return [f"in {path.with_suffix('.face').name}"]
    names = re.findall(_LOST_GROUPS[kind], data) if kind in _LOST_GROUPS else []
    if kind == "mdpa":
        blocks = re.findall(rb"(?s)Begin Elements[^\n]*(.*?)End Elements", data)
        used = sorted(set(re.findall(rb"(?m)^[ \t]*\d+[ \t]+(\d+)", b"".join(blocks))))
        names += [b"Properties " + number for number in used if len(used) > 1]
    return [name.decode(errors="replace").strip() for name in names]


def _plain_medit(data: bytes) -> bytes:
    """A Medit file with each count on a line of its own, as meshio needs, and none too large."""

    def checked(match: re.Match[bytes]) -> bytes:
        if int(match[2]) > len(data):
            raise MeshError(
                f"The section {match[1].decode()} claims {int(match[2])} entries, more than the "
                f"file's {len(data)} bytes can hold. It is truncated or its header is wrong."
            )
        return b"%s\n%s\n" % match.groups()

    data = re.sub(rb"(MeshVersionFormatted)\s+", rb"\1 ", re.sub(rb"\r\n?", b"\n", data), count=1)
    return _MEDIT_COUNT.sub(checked, data)


def _name_markers(mesh: Any, data: bytes) -> None:
    """meshio gives an SU2 marker that has a name the next number. Here it gets its name too."""
    tag = 0
    for word in re.findall(r"(?m)^\s*MARKER_TAG\s*=[ \t]*(\S+)", data.decode(errors="replace")):
        tag = int(word) if word.isdigit() else tag + 1
        if not word.isdigit():
            mesh.cell_sets[word] = [np.flatnonzero(t == tag) for t in mesh.cell_data["su2:tag"]]


def _count_within_blocks(mesh: Any) -> None:
    """meshio counts FLAC3D's groups through all blocks, and offers the cells' numbers as tags."""
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    for name, blocks in mesh.cell_sets.items():
        mesh.cell_sets[name] = [rows - start for rows, start in zip(blocks, starts, strict=False)]
    mesh.cell_data.pop("cell_ids", None)


def _quietly(kind: str, path: Path) -> tuple[Any, list[str]]:
    """The mesh, and what meshio would have printed."""
    from meshio import ReadError

    _listen()
    complaints: list[str] = []
    token = _complaints.set(complaints)
    try:
        with np.errstate(over="ignore"):  # the reader of STL first takes any text for a count
            return _call(kind, path), complaints
    except ReadError as error:
        if not re.search(r"(?i)only|unknown|need|support", str(error)):
            raise
        raise MeshError(
            f"Unless the file is truncated, it holds something unsupported: {error} "
            + THROUGH_PARAVIEW
        ) from error
    finally:
        _complaints.reset(token)


def _call(kind: str, path: Path) -> Any:
    from meshio._helpers import reader_map

    if kind in _BINARY_FORMATS:
        with _EndingBytes(io.FileIO(path)) as binary:
            return reader_map[kind](binary)
    if kind in _TEXT_FORMATS:
        with _EndingText(path.open("rb"), "utf-8", "replace") as text:
            if kind == "netgen":  # its reader looks at the name first
                from meshio.netgen._netgen import read_buffer

                return read_buffer(text)
            return reader_map[kind](text)
    return reader_map[kind](str(path))


class _Ending:
    """Makes a file raise an error when it is asked for more, again and again, at its end."""

    _misses = 0

    def _counted(self, result: Any) -> Any:
        self._misses = 0 if result else self._misses + 1
        if self._misses > 100:
            raise MeshError("The file is truncated: it ends in the middle of a section.")
        return result

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]


class _EndingBytes(_Ending, io.BufferedReader):
    pass


class _EndingText(_Ending, io.TextIOWrapper):
    pass


@cache
def _listen() -> None:
    """Have what meshio prints during our calls go to `_complaints`, and the rest where it did.

    Redirecting sys.stderr instead would affect every thread.
    """
    from meshio import _common

    original = _common.Console

    def console(*arguments: Any, **options: Any) -> Any:
        if (complaints := _complaints.get()) is None:
            return original(*arguments, **options)

        def collect(text: str, **_: Any) -> None:
            complaints.append(" ".join(re.sub(r"\[/?(yellow|red|bold)]", "", text).split()))

        return SimpleNamespace(print=collect)

    _common.Console = console
