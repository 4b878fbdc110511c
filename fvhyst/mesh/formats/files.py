"""From a path to the mesh that the file holds, whatever its format."""

import codecs
import re
from dataclasses import replace
from pathlib import Path

from fvhyst.errors import Error, FileError, MeshError, MissingExtraError
from fvhyst.mesh.formats import (
    abaqus,
    exodus,
    med,
    msh,
    nastran,
    others,
    precision,
    unv,
    vtk_legacy,
    vtk_xml,
)
from fvhyst.mesh.formats.source import Log, Source, from_meshio, unsupported

_GEOMETRY_SUFFIXES = (".geo", ".geo_unrolled", ".step", ".stp", ".iges", ".igs", ".brep")
_GEO_STATEMENT = re.compile(rb"(?m)^\s*(SetFactory|Point|Rectangle|Disk|Box|Plane Surface)\s*\(")
_EXODUS_SUFFIXES = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_NASTRAN_SUFFIXES = (".bdf", ".nas", ".fem", ".bulk", ".blk")
_NASTRAN_CARD = re.compile(rb"(?mi)^(BEGIN BULK|CEND|SOL +\d|GRID[*, \t]+\d)")
_UNV_START = re.compile(rb"\s*-1[ \t]*[\r\n]\s*\d+[ \t]*[\r\n]")
_VTK_XML_SUFFIXES = (".vtu", ".vti", ".vtr", ".vts")

_AS_NASTRAN = "Export the mesh from that program as a Nastran file (.nas)."
# What each is called, its suffixes, how it starts, and the way out.
_UNSUPPORTED = [
    ("A COMSOL file", (".mphtxt", ".mphbin", ".mph"), rb"# Created by COMSOL", _AS_NASTRAN),
    ("An ANSYS archive", (".cdb",), rb"/COM,\s*ANSYS", _AS_NASTRAN),
    ("An LS-DYNA file", (".k", ".key", ".dyn"), rb"\*KEYWORD", _AS_NASTRAN),
    ("A Gambit neutral file", (".neu",), rb"\s*CONTROL INFO", _AS_NASTRAN),
    ("A Fluent case", (".cas", ".cas.gz", ".cas.h5", ".msh.h5"), None, others.THROUGH_PARAVIEW),
    ("An OpenFOAM case", (".foam",), None, others.THROUGH_PARAVIEW),
    ("An MFEM mesh", (), rb"MFEM ", "Save it as VTU, with MFEM's Mesh::PrintVTU."),
    ("A compressed file", (".zip", ".bz2", ".xz", ".msh.gz", ".inp.gz"), None, "Unpack it first."),
]


class _MissingFileError(FileError, FileNotFoundError):
    """Also what `except FileNotFoundError` catches."""


def read(path: Path, tags: str | None, log: Log) -> Source:
    """The contents of a mesh file. A format is known by its first lines, or else by its suffix."""
    source = _parsed(path, tags, log)
    if (
        source.rounding is None
    ):  # a parser that moves the nodes has judged them as they were written
        return replace(source, rounding=precision.rounding(source.points))
    return source


def _parsed(path: Path, tags: str | None, log: Log) -> Source:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise _MissingFileError(f"The mesh file {path} does not exist (in {Path.cwd()}).") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise FileError(f"The mesh file {path} cannot be read: {reason}.") from None
    data = _as_utf8(raw)
    if not data or data.isspace():
        raise MeshError("The file is empty.")
    kind = _format(path, data[:4096])
    if (
        tags is not None
        and kind not in ("vtk", "vtk xml", "med", "meshio")
        and tags != "nastran:ref"
    ):
        raise MeshError("tags= names a cell array, but this format has groups of its own.")
    if b"\n" not in data and b"\0" not in data and b"\r" in data:  # the line ends of old Macs
        data = data.replace(b"\r", b"\n")
    if kind == "gmsh":
        return msh.parse(data, log)
    try:
        match kind:
            case "abaqus":
                return abaqus.parse(_text(data), log)
            case "nastran":
                return nastran.parse(_text(data), log)
            case "unv":
                return unv.parse(_text(data), log)
            case "exodus":
                return exodus.parse(data, log)
            case "vtk":
                return vtk_legacy.parse(data, tags, log)
            case "vtk xml":
                return vtk_xml.parse(data, tags, log)
            case "med":
                return from_meshio(med.read(data, fields=tags is not None), tags, log)
        return from_meshio(others.read(path, data, changed=data is not raw, log=log), tags, log)
    except Error:
        raise
    except ImportError as error:
        raise MissingExtraError(
            f"Reading {path} needs the package {error.name}, which does not import ({error}). "
            "Install it with pip."
        ) from error
    except Exception as error:  # a parser meets a damaged file with whatever exception comes
        raise MeshError(
            f"The file cannot be read as {path.suffix.lower() or 'a mesh'}; it may be truncated, "
            f"damaged or of another format ({type(error).__name__}: {error})."
        ) from error


def _format(path: Path, head: bytes) -> str:
    """Which parser is to read a file that starts with `head`. What none can read is refused."""
    suffix = path.suffix.lower()
    if b"$MeshFormat" in head or re.match(rb"\s*\$" if suffix == ".msh" else rb"\s*\$NOD\s", head):
        return "gmsh"
    if suffix in _GEOMETRY_SUFFIXES or _GEO_STATEMENT.search(head):
        raise MeshError(
            "This is a geometry (a .geo script or a CAD model), not a mesh. Mesh it first, as in: "
            f'gmsh -2 "{path.name}" -o mesh.msh (-3 for a solid).'
        )
    if head.startswith(b"version https://git-lfs"):
        raise MeshError("This is a Git LFS pointer, not the mesh itself. Run: git lfs pull")
    for name, suffixes, start, remedy in _UNSUPPORTED:
        if path.name.lower().endswith(suffixes) or (start and re.match(start, head)):
            raise unsupported(name, remedy)
    if suffix in (".unv", ".uff") or _UNV_START.match(head):
        return "unv"
    if suffix == ".msh" and not re.match(rb"\s*\(", head):  # Fluent has this suffix too
        raise MeshError(f"This is no Gmsh mesh: it starts with {head[:20]!r}, not $MeshFormat.")
    if suffix in _EXODUS_SUFFIXES or head.startswith(exodus.CLASSIC):
        return "exodus"
    if suffix in _NASTRAN_SUFFIXES or (suffix == ".dat" and _is_nastran(head)):
        return "nastran"
    if suffix in _VTK_XML_SUFFIXES or b"<VTKFile" in head:
        return "vtk xml"
    return {".inp": "abaqus", ".vtk": "vtk", ".med": "med", ".rmed": "med"}.get(suffix, "meshio")


def _is_nastran(head: bytes) -> bool:
    """Tecplot has the suffix .dat too, but no comment that starts with a dollar."""
    return head.lstrip().startswith(b"$") or bool(_NASTRAN_CARD.search(head))


def _as_utf8(data: bytes) -> bytes:
    """`data` without a byte-order mark, and recoded if the mark says UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data[len(codecs.BOM_UTF8) :] if data.startswith(codecs.BOM_UTF8) else data


def _text(data: bytes) -> str:
    """The text of a file in UTF-8 or Windows-1252, with plain line ends."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
