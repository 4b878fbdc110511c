"""numba's cache on disk, keyed on every source that a kernel's machine code comes from.

numba looks only at the kernel's own file. But the code also holds the kernels that it calls and
the constants that it reads, so after an upgrade of another file it would give the old numbers.

numba has no public way to change the key, so this module uses private names. Should they move,
kernels are compiled in every program, and a `Notice` says so.
"""

import contextlib
import hashlib
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from fvhyst.errors import Notice

_NO_FOLDER = (
    "No folder can take the compiled kernels, so every program compiles them again. Set the "
    "environment variable NUMBA_CACHE_DIR to a folder that can be written."
)
_UNKNOWN_NUMBA = (
    "This version of numba keeps its cache in a way that fvhyst does not know, so every program "
    "compiles the kernels again. The results are the same. Upgrade fvhyst, or use an older numba."
)

_names_read: dict[str, set[str]] = {}  # for each module that defines kernels, what they look up


def note_kernel(function: Callable[..., Any]) -> None:
    """Count its module among the ingredients of the kernels that import from it."""
    _names_read.setdefault(function.__module__, set()).update(function.__code__.co_names)
    _source(function.__module__)  # as it is imported: the file may change before the first call


def attach_cache(dispatcher: Any, function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Give a kernel that numba has made without a cache one of ours."""
    note_kernel(function)
    replaced = getattr(dispatcher, "_cache", None)
    if all(hasattr(replaced, name) for name in ("load_overload", "save_overload")):
        dispatcher._cache = KernelCache(function, options, replaced)
    elif is_jitted(dispatcher):
        _say_there_is_no_cache(_UNKNOWN_NUMBA)


class KernelCache:
    """Takes the place of a dispatcher's cache, and opens numba's when the kernel is first used."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], empty: Any) -> None:
        self._function, self._empty = function, empty
        self._options = sorted(
            (k, sorted(v) if isinstance(v, set) else v) for k, v in options.items()
        )
        self._stem: Path | None = None  # of its files

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache, the `empty` one answers."""
        return getattr(self._empty, name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = self._stored.load_overload(sig, target_context)
        if found is None:
            _say_why_it_waits()
        return found

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            self._stored.save_overload(sig, cres)
        except OSError:
            _say_there_is_no_cache(_NO_FOLDER)

    def mark(self, name: str) -> bool:
        """Leave a mark beside the kernel's files. Returns whether it was there before."""
        if self._stored is self._empty:
            return False
        path = Path(f"{self._stem}.{name}")
        found = path.exists()
        with contextlib.suppress(OSError):
            path.touch()
        return found

    @cached_property
    def _stored(self) -> Any:
        try:
            return self._keyed_cache()
        except RuntimeError:
            _say_there_is_no_cache(_NO_FOLDER)
        except (ImportError, AttributeError, TypeError):
            _say_there_is_no_cache(_UNKNOWN_NUMBA)
        return self._empty

    def _keyed_cache(self) -> Any:
        caching = importlib.import_module("numba.core.caching")
        stored = caching.FunctionCache(self._function)
        parts = [self._options, *sorted(set(_ingredients(self._function.__module__, set())))]
        key = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
        # The key is in the files' names. numba writes an index before its data, and in between
        # another process would find the old code under the new key.
        name = stored._impl.filename_base
        if not isinstance(stored._cache_file, caching.IndexDataCacheFile):
            raise TypeError  # ours would be ignored, and the key with it
        stored._cache_file = caching.IndexDataCacheFile(stored.cache_path, f"{name}.{key}", key)
        self._stem = Path(stored.cache_path, f"{name}.{key}")
        if not Path(f"{self._stem}.nbi").exists():
            for old in Path(stored.cache_path).glob(f"{name}.*"):
                if key not in old.name:
                    with contextlib.suppress(OSError):
                        old.unlink()
        return stored


def _ingredients(module: str, seen: set[str]) -> Iterator[str]:
    """What the kernels of a module are made of, with those of the modules that it imports."""
    if module in seen or module not in _names_read:
        return
    seen.add(module)
    yield _source(module)
    for name, value in list(vars(sys.modules[module]).items()):
        if is_jitted(value) or isinstance(value, FunctionType | partial) or is_dataclass(value):
            yield from _ingredients(value.__module__, seen)
        elif isinstance(value, ModuleType):
            yield from _ingredients(value.__name__, seen)
        elif isinstance(value, type) and issubclass(value, tuple):
            yield f"{module}.{name} has {getattr(value, '_fields', ())}"
        elif name in _names_read[module] and isinstance(value, int | float | tuple | np.ndarray):
            yield f"{module}.{name} = {value.tolist() if isinstance(value, np.ndarray) else value}"


@cache
def _source(module: str) -> str:
    try:
        source = Path(inspect.getfile(sys.modules[module])).read_bytes()
    except OSError:  # in an archive or a frozen program, where no file changes alone
        source = sys.modules["fvhyst"].__version__.encode()
    return hashlib.sha256(source).hexdigest()


@cache
def _say_why_it_waits() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("fvhyst: compiling kernels for this first run; please wait.", file=sys.stderr)


@cache
def _say_there_is_no_cache(why: str) -> None:
    warnings.warn(why, Notice, stacklevel=1)
