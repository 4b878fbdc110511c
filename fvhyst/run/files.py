"""Writing files so that they are whole or absent, and reading them without pickle."""

import contextlib
import errno
import io
import json
import os
import secrets
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import ParseError

import numpy as np

from fvhyst.errors import Error, FileError, InputError

VERSION = 1
"""The version of the formats of docs/formats.md."""

_HEADER = "fvhyst"  # the first member of each archive
# What NumPy, zipfile and the parsers raise on a damaged file.
_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    RuntimeError,
    ParseError,
    zipfile.BadZipFile,
    zlib.error,
)


def as_path(name: str, value: Any) -> Path:
    """`value` as a path, with `~` expanded."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{name} must be the name of a file, not {value!r:.60}.")
    return Path(os.path.expanduser(value))


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the system into an error that names the file and the remedy."""
    try:
        yield
    except Error:
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            advice = "The disk is full: free some space. The files written so far are whole."
        elif error.errno in (errno.EEXIST, errno.ENOTDIR):
            advice = "A file is in the place of one of its folders: choose another path."
        else:
            advice = "Choose a path that can be written. The files written so far are whole."
        raise FileError(f"Cannot write {path}: {error.strerror or error}. {advice}") from error


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. Missing folders are made."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb") as file:
                yield file
            os.replace(draft, target)
        except BaseException:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise


def check_writable(path: Path) -> None:
    """Fail now if `path` could not be written later. Missing folders are made."""
    with writing(path):
        if path.is_dir():
            raise FileError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise FileError(f"Cannot write {path}: it is read-only. Choose another path.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path.parent):
            pass


def foreign(path: Path, what: str) -> FileError:
    return FileError(
        f"{path} exists and is not a {what} that fvhyst wrote, so it is left alone. "
        "Remove it, or choose another path."
    )


@contextlib.contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one error that names it."""
    try:
        yield
    except FileError:
        raise
    except FileNotFoundError:
        raise FileError(f"The {what} {path} does not exist.") from None
    except OSError as error:
        raise FileError(f"Cannot read the {what} {path}: {error.strerror or error}.") from error
    except _DAMAGE as error:
        raise FileError(
            f"{path} is damaged, or is not a {what} that fvhyst wrote ({error!s:.200}). "
            "Use another copy, or run again."
        ) from error


def stamped(what: str, header: Mapping[str, Any]) -> str:
    """A header as one line of JSON in ASCII, with the format's name and version."""
    return json.dumps({"format": f"fvhyst {what}", "version": VERSION, **header})


def unstamped(path: Path, what: str, text: str | bytes) -> dict[str, Any]:
    """The header that `stamped` made, if this version of fvhyst can read the file."""
    header = json.loads(text)
    if header["format"] != f"fvhyst {what}":
        raise ValueError(f"it holds a {header['format']}")
    if header["version"] > VERSION:
        raise FileError(
            f"{path} has format version {header['version']}, but this fvhyst reads up to version "
            f"{VERSION}. Upgrade to a newer fvhyst."
        )
    return dict(header)


def write_archive(
    path: Path,
    what: str,
    header: Mapping[str, Any],
    groups: Mapping[str, Mapping[str, np.ndarray]],
    sync: bool = False,
) -> None:
    """Write groups of named arrays as an `.npz` file. `sync` waits until it is on the disk."""
    text = stamped(what, {**header, "arrays": {key: list(group) for key, group in groups.items()}})
    members: dict[str, Any] = {_HEADER: np.frombuffer(text.encode(), np.uint8)}
    for key, group in groups.items():
        for i, (name, values) in enumerate(group.items()):
            if values.dtype.hasobject:
                raise InputError(f"{name!r} holds Python objects, which cannot be saved.")
            members[f"{key}_{i}"] = values
    with atomic(path) as file:
        with zipfile.ZipFile(file, "w") as archive:
            for name, values in members.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, values, allow_pickle=False)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def read_archive(path: Path, what: str) -> tuple[dict[str, Any], dict[str, dict[str, np.ndarray]]]:
    """The header and the groups that `write_archive` wrote."""
    with reading(path, what), zipfile.ZipFile(path) as archive:

        def member(name: str) -> np.ndarray:
            # Read whole first, so that the checksum is tested before the array's header is trusted.
            data = io.BytesIO(archive.read(f"{name}.npy"))
            return np.lib.format.read_array(data, allow_pickle=False)

        header = unstamped(path, what, member(_HEADER).tobytes())
        return header, {
            key: {name: member(f"{key}_{i}") for i, name in enumerate(names)}
            for key, names in header["arrays"].items()
        }


def begins_with(path: Path, mark: str) -> bool:
    """Whether the opening bytes of a file hold a text, as those of each format here do."""
    with open(path, "rb") as file:
        return mark.encode() in file.read(400)
