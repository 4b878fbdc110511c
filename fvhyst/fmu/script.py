"""Running a user's script for its `problem`, and learning which files it reads."""

import contextlib
import functools
import importlib
import os
import re
import runpy
import site
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fvhyst.errors import InputError
from fvhyst.parabolic import PhaseChange

_RUN_NAME = "__fmu__"  # not "__main__", so that the script's own run is skipped
_KERNEL_FOLDERS = ("/proc", "/sys")  # whose files describe the machine
_HDF5_IN_XDMF = re.compile(r'Format="HDF"[^>]*>\s*([^<]+?):/')

_one_at_a_time = threading.RLock()  # the working folder and `sys.path` belong to the whole process
_recordings: list[set[Path]] = []


class Loaded(NamedTuple):
    """A script's problem, and the files of the user's own modules that it imported, by name."""

    problem: PhaseChange
    modules: dict[str, Path]


def load(script: Path, folder: Path, own_modules: Iterable[str] = ()) -> Loaded:
    """Run a script as `python script` would in `folder`, but without its `__main__` block.

    The user's own modules are forgotten afterwards, and any that have the names `own_modules` are
    hidden meanwhile, so that two units can each have a module of the same name.
    """
    with _one_at_a_time, contextlib.chdir(folder):
        path, argv, hidden = sys.path[:], sys.argv, _remove_packages(own_modules)
        known = set(sys.modules)
        sys.path.insert(0, str(script.parent))
        sys.argv = [str(script)]
        importlib.invalidate_caches()
        try:
            variables = runpy.run_path(str(script), run_name=_RUN_NAME)
        except (Exception, SystemExit) as error:
            raise InputError(_failure(script, error)) from error
        finally:
            added = [Path(entry).absolute() for entry in sys.path if entry not in path]
            modules = _new_modules(known, [script.parent, *added])
            _remove_packages(modules)
            sys.modules.update(hidden)
            sys.path[:], sys.argv = path, argv
    return Loaded(_problem(script, variables), modules)


def _problem(script: Path, variables: dict[str, Any]) -> PhaseChange:
    if "problem" not in variables:
        raise InputError(
            f"{script.name} sets no variable `problem`. Write `problem = fh.PhaseChange(...)` at "
            'its top level, outside any function and any `if __name__ == "__main__"`.'
        )
    problem = variables["problem"]
    if not isinstance(problem, PhaseChange):
        raise InputError(
            f"The `problem` of {script.name} is of the type {type(problem).__name__}. "
            "Only a PhaseChange can be packed as an FMU."
        )
    return problem


def _failure(script: Path, error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(script)]
    where = f" in line {lines[-1]}" if lines else ""
    return f"{script.name} fails{where} with {type(error).__name__}: {error}"


def _package(module: str) -> str:
    return module.partition(".")[0]


def _new_modules(known: set[str], folders: list[Path]) -> dict[str, Path]:
    """The modules from these folders that belong to no known or installed package."""
    found = {}
    for name, module in list(sys.modules.items()):
        if _package(name) not in known and (file := getattr(module, "__file__", None)):
            path = Path(os.path.abspath(file))
            if any(map(path.is_relative_to, folders)) and not _is_installed(path):
                found[name] = path
    return found


def _remove_packages(modules: Iterable[str]) -> dict[str, Any]:
    """Take the packages of these modules out of `sys.modules`, and return what was taken."""
    packages = set(map(_package, modules))
    return {name: sys.modules.pop(name) for name in list(sys.modules) if _package(name) in packages}


@functools.cache
def _installation() -> list[Path]:
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return [Path(__file__).parents[1], *map(Path, libraries), *map(Path, _KERNEL_FOLDERS)]


def _is_installed(path: Path) -> bool:
    return any(map(path.is_relative_to, _installation()))


@contextlib.contextmanager
def recording_reads() -> Iterator[set[Path]]:
    """After the block, the set holds the user's files that Python opened in it for reading."""
    _install_audit_hook()
    opened: set[Path] = set()
    files: set[Path] = set()
    _recordings.append(opened)
    try:
        yield files
    finally:
        _recordings.pop()
    for path in opened:
        if path.is_file() and not _is_installed(path) and path.parent.name != "__pycache__":
            files.update([path, *_companions(path)])


@functools.cache
def _install_audit_hook() -> None:
    """Install it once, since Python cannot remove a hook."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _recordings:
            path, _, flags = arguments
            if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_CREAT):
                _recordings[-1].add(Path(os.path.abspath(os.fsdecode(path))))

    sys.addaudithook(hook)


def _companions(path: Path) -> list[Path]:
    """The arrays of an XDMF mesh. The HDF5 library opens their files, unseen by Python."""
    if path.suffix.lower() not in (".xdmf", ".xmf"):
        return []
    names = _HDF5_IN_XDMF.findall(path.read_text("utf-8", "replace"))
    return [Path(os.path.abspath(path.parent / name)) for name in names]
