"""Writing files so that they are whole or absent, and reading them without pickle."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from fvhyst.errors import Error, FileError, InputError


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
