"""From a path to the mesh that the file holds, whatever its format."""

import codecs
import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

from fvhyst.errors import Error, FileError, MeshError, import_extra
from fvhyst.mesh.formats import abaqus, msh
from fvhyst.mesh.formats.source import Log, Source, from_meshio

_GEOMETRY_SUFFIXES = (".geo", ".geo_unrolled", ".step", ".stp", ".iges", ".igs", ".brep")
_GEO_STATEMENT = re.compile(rb"(?m)^\s*(SetFactory|Point|Rectangle|Disk|Box|Plane Surface)\s*\(")
_HDF5_SUFFIXES = (".med", ".h5m", ".hmf", ".cgns")
_MEDIT_COUNT = re.compile(rb"(?m)^[ \t]*(?!MeshVersion|Dimension)([A-Z][A-Za-z]+)\s+(\d+)[ \t]*\n")


class _MissingFileError(FileError, FileNotFoundError):
    """Also what `except FileNotFoundError` catches."""


def read(path: Path, tags: str | None, log: Log) -> Source:
    """The contents of a mesh file. Gmsh's format is known by its first line, others by suffix."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise _MissingFileError(f"The mesh file {path} does not exist (in {Path.cwd()}).") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise FileError(f"The mesh file {path} cannot be read: {reason}.") from None
    data, suffix = _as_utf8(raw), path.suffix.lower()
    if not data or data.isspace():
        raise MeshError("The file is empty.")
    is_msh = re.match(rb"\s*\$", data) or b"$MeshFormat" in data[:4096]
    if not is_msh and (suffix in _GEOMETRY_SUFFIXES or _GEO_STATEMENT.search(data[:4096])):
        raise MeshError(
            "This is a geometry (a .geo script or a CAD model), not a mesh. Mesh it first, as in: "
            f'gmsh -2 "{path.name}" -o mesh.msh (-3 for a solid).'
        )
    if data.startswith(b"version https://git-lfs"):
        raise MeshError("This is a Git LFS pointer, not the mesh itself. Run: git lfs pull")
    if tags is not None and (is_msh or suffix == ".inp"):
        raise MeshError("tags= names a cell array, but this format has groups of its own.")
    if is_msh:
        return msh.parse(data if b"\n" in data else data.replace(b"\r", b"\n"), log)
    if suffix == ".msh" and not re.match(rb"\s*\(", data):  # Fluent has this suffix too
        raise MeshError(f"This is no Gmsh mesh: it starts with {data[:20]!r}, not $MeshFormat.")
    if suffix in _HDF5_SUFFIXES or (suffix in (".xdmf", ".xmf") and b'"HDF"' in data):
        import_extra("h5py", "hdf5")
    try:
        if suffix == ".inp":
            return abaqus.parse(data.decode(), log)
        if suffix == ".mesh":
            data = _plain_medit(data)
        return from_meshio(_read_with_meshio(path, None if data is raw else data, log), tags, log)
    except Error:
        raise
    except Exception as error:  # a parser meets a damaged file with whatever exception comes
        raise MeshError(
            f"The file cannot be read as {suffix or 'a mesh'}; it may be truncated, damaged or of "
            f"another format ({type(error).__name__}: {error})."
        ) from error


def _as_utf8(data: bytes) -> bytes:
    """`data` without a byte-order mark, and recoded if the mark says UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data[len(codecs.BOM_UTF8) :] if data.startswith(codecs.BOM_UTF8) else data


def _plain_medit(data: bytes) -> bytes:
    """A Medit file with each count on a line of its own, as meshio needs, and none too large."""

    def checked(match: re.Match[bytes]) -> bytes:
        if int(match[2]) > len(data):
            raise MeshError(
                f"The section {match[1].decode()} claims {int(match[2])} entries, more than the "
                f"file's {len(data)} bytes can hold. It is truncated or its header is wrong."
            )
        return b"%s\n%s\n" % match.groups()

    data = re.sub(rb"(MeshVersionFormatted)\s+", rb"\1 ", data.replace(b"\r", b""), count=1)
    return _MEDIT_COUNT.sub(checked, data)


def _read_with_meshio(path: Path, cleaned: bytes | None, log: Log) -> Any:
    """meshio prints its complaints and then calls sys.exit; here they become a warning or error."""
    import meshio

    printed = io.StringIO()
    with contextlib.ExitStack() as stack:
        # An XDMF file must stay beside its data, and its XML parser reads the mark itself.
        if cleaned is not None and path.suffix.lower() not in (".xdmf", ".xmf"):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
            path.write_bytes(cleaned)
        stack.enter_context(contextlib.redirect_stdout(printed))
        stack.enter_context(contextlib.redirect_stderr(printed))
        try:
            mesh = meshio.read(path)
        except SystemExit:
            raise meshio.ReadError(_one_line(printed)) from None
    if complaint := _one_line(printed):
        log.warn(f"meshio says: {complaint}")
    return mesh


def _one_line(printed: io.StringIO) -> str:
    return " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
