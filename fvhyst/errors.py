"""The errors and the warning that fvhyst raises."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

__all__ = [
    "ConvergenceError",
    "Error",
    "FileError",
    "InputError",
    "MeshError",
    "MissingExtraError",
    "Notice",
    "UnknownNameError",
]


class Error(Exception):
    """Base class of every error that fvhyst raises on purpose."""


class InputError(Error, ValueError):
    """An argument, or a value that a user's function returned, cannot be used."""


class MeshError(InputError):
    """A mesh, or the file that holds it, cannot be used."""


class UnknownNameError(InputError, KeyError):
    """A region, boundary, field or history is asked for by a name that does not exist."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would print the repr of the message


class FileError(Error, OSError):
    """A file is missing or damaged, or cannot be written."""


class ConvergenceError(Error, RuntimeError):
    """A step did not converge. It is never returned as a solution."""


class MissingExtraError(Error, ImportError):
    """A feature needs an optional package that is not installed."""


class Notice(UserWarning):
    """The run goes on, but something was adjusted or is not guaranteed."""


def unknown_name(kind: str, name: object, known: Iterable[object]) -> UnknownNameError:
    """The error for a misspelt name. It lists the real ones and suggests the nearest."""
    known = list(known)
    if not known:
        return UnknownNameError(f"There is no {kind} {name!r}, nor any other.")
    near = difflib.get_close_matches(str(name), [k for k in known if isinstance(k, str)], n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    listed = ", ".join(repr(k) for k in known)
    return UnknownNameError(f"There is no {kind} {name!r}. Choose from {listed}.{hint}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the package {module.partition('.')[0]}, which does not import ({error}). "
            f'Install the extra "{extra}": in the fvhyst folder, run pip install ".[{extra}]".'
        ) from error
