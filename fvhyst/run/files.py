"""Writing files so that they are whole or absent, and by one run at a time."""

import contextlib
import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from fvhyst.errors import Error, FileError

_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # seconds between attempts on a file that is in use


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
            advice = (
                "Choose a path that can be written, and close any program that holds the file "
                "open. The files written so far are whole."
            )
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
            patiently(lambda: os.replace(draft, target))
        except BaseException:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise


def patiently(change: Callable[[], object]) -> None:
    """Replace or remove a file, which Windows refuses for as long as a viewer reads it."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()


@contextlib.contextmanager
def claim(path: Path) -> Iterator[None]:
    """Keep other runs from `path`, by a lock beside it that the system drops if this one dies."""
    target = Path(os.path.realpath(path))
    lock = target.with_name(f".{target.name[:200]}.lock")
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        file = _locked(lock)
    if file is None:
        raise FileError(
            f"Another run is writing {path}. Give each run a path of its own, or end that one."
        )
    try:
        yield
    finally:
        if sys.platform == "win32":  # which removes no open file
            file.close()
        with contextlib.suppress(OSError):
            lock.unlink()
        file.close()


def _locked(path: Path) -> BinaryIO | None:
    """The open file with its lock, or None if another has that."""
    while True:
        file = open(path, "ab")  # noqa: SIM115
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            file.close()
            return None
        except OSError:  # some clusters' file systems have no locks
            return file
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()  # its last holder has just removed it
