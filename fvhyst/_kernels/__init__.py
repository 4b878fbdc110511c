"""How the solver's kernels are compiled, and how they run on several cores.

A kernel works on the rows `start:stop` and releases the GIL, so plain threads can share it. That
compiles faster than numba's `parallel=True`, never spins on a busy machine and survives a fork.
"""

import gc
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial, update_wrapper
from itertools import pairwise
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import overload

from fvhyst._kernels.objects import register_class
from fvhyst._kernels.pipeline import InnerCompiler
from fvhyst._kernels.storage import attach_cache, note_kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type)

# Without its runtime (_nrt) a kernel cannot allocate, and passing arrays needs no atomic counts.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_OPTIONS["no_cfunc_wrapper"] = True
# What only kernels call needs no wrapper for Python, which is slow to compile. Unless it is told
# otherwise, numba inlines a function everywhere if its first caller is inlined.
_INNER: Any = _OPTIONS | {
    "no_cpython_wrapper": True,
    "pipeline_class": InnerCompiler,
    "forceinline": False,
}


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator of kernels, with further options of `numba.njit`; `_nrt=True` lets them allocate.

    Every kernel goes through here, since numba's own cache misses a change to another file.
    """
    options = _OPTIONS | options

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher: Any = numba.njit(**options)(function)
        attach_cache(dispatcher, function, options)
        return dispatcher

    return decorate


class _WhileCompiling(event.Listener):
    """Sets up Python for the time in which one of our kernels compiles.

    The garbage collector pauses: most of what numba makes stays alive, and collections took a tenth
    of a first run. And numba may recurse further, since it takes 35 frames for each nested call.
    """

    _FRAMES = 2000

    def __init__(self) -> None:
        self._compiling: object = None
        self._was_collecting = False

    def on_start(self, happening: Any) -> None:
        module = str(happening.data["dispatcher"].py_func.__module__)
        if self._compiling is None and module.startswith("fvhyst."):
            self._compiling, self._was_collecting = happening.data, gc.isenabled()
            gc.disable()
            sys.setrecursionlimit(sys.getrecursionlimit() + self._FRAMES)

    def on_end(self, happening: Any) -> None:
        if happening.data is self._compiling:
            self._compiling = None
            sys.setrecursionlimit(sys.getrecursionlimit() - self._FRAMES)
            if self._was_collecting:
                gc.enable()


event.register("numba:compile", _WhileCompiling())

inner = compiled(**_INNER)
inlined = compiled(**_INNER | {"forceinline": True})
# Fused multiply-adds shorten a sweep's chain of dependent operations. They are for linear algebra
# only: the nonlinear kernels rely on equal fluxes rounding equally.
fused = compiled(fastmath={"contract"})


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A decorator of kernels that Python and other kernels call.

    The two are compiled apart, so a kernel that calls this one does not wait for its wrapper.
    """
    entry = update_wrapper(partial(compiled()(function)), function)
    _call_from_kernels(entry, function)
    return entry


def portable(function: _Function) -> _Function:
    """A decorator of plain Python functions that kernels may call too.

    numba drops a branch for an argument that is not None if it is, so that may hold any Python.
    """
    note_kernel(function)
    _call_from_kernels(function, function)
    return function


def portable_class(cls: _Class) -> _Class:
    """The same for a dataclass and its methods; `objects` has the rules."""
    return register_class(cls, _INNER)


def _call_from_kernels(called: Callable[..., Any], source: Callable[..., Any]) -> None:
    overload(called, jit_options=_INNER, strict=False)(lambda *arguments, **keywords: source)


_ROWS_PER_THREAD = 25_000  # below this, waking a thread costs more than it saves
_MOST_THREADS = 8  # the kernels are bound by memory bandwidth


def thread_count() -> int:
    """The cores to use: numba's count, which the variable NUMBA_NUM_THREADS sets."""
    return min(numba.config.NUMBA_NUM_THREADS, _MOST_THREADS)  # type: ignore[attr-defined]


def over_rows(threads: int, work: Callable[..., Any], rows: int, *arguments: Any) -> list[Any]:
    """Call `work(start, stop, *arguments)` on blocks of rows, and list what the blocks return."""
    if threads < 2 or rows < 2 * _ROWS_PER_THREAD:
        return [work(0, rows, *arguments)]
    return over_blocks(block_cuts(threads, rows), work, *arguments)


def block_cuts(threads: int, rows: int) -> list[int]:
    """Where the blocks of `over_rows` start, and where the last stops."""
    blocks = max(min(threads, rows // _ROWS_PER_THREAD), 1)
    return [rows * k // blocks for k in range(blocks + 1)]


def over_blocks(cuts: Sequence[int], work: Callable[..., Any], *arguments: Any) -> list[Any]:
    """`over_rows` with given blocks."""
    pool = _pool(os.getpid())
    others = [pool.submit(work, *ends, *arguments) for ends in pairwise(cuts[1:])]
    try:
        first = work(cuts[0], cuts[1], *arguments)
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, thread_name_prefix="fvhyst")
