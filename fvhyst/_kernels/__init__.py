"""How the solver's kernels are compiled, and how they run on several cores.

A kernel works on the rows `start:stop` and releases the GIL, so plain threads can share it. That
compiles faster than numba's `parallel=True`, never spins on a busy machine and survives a fork.
"""

import gc
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from fvhyst._kernels.storage import attach_cache, note_kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without its runtime (_nrt) a kernel cannot allocate, and passing arrays needs no atomic counts.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_OPTIONS["no_cfunc_wrapper"] = True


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


class _PausedCollector(event.Listener):
    """Pauses Python's garbage collector while one of our kernels compiles.

    Most of what numba makes stays alive, so collections find little. They took a tenth of a first
    run.
    """

    def __init__(self) -> None:
        self._paused_for: object = None

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if gc.isenabled() and str(dispatcher.py_func.__module__).startswith("fvhyst."):
            self._paused_for = happening.data
            gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _PausedCollector())

kernel = compiled()
# Only kernels call these, so they need no wrapper for Python, which is slow to compile.
inner = compiled(no_cpython_wrapper=True)
inlined = compiled(no_cpython_wrapper=True, forceinline=True)
# Fused multiply-adds shorten a sweep's chain of dependent operations. They are for linear algebra
# only: the nonlinear kernels rely on equal fluxes rounding equally.
fused = compiled(fastmath={"contract"})


def portable(function: _Function) -> _Function:
    """A decorator of plain Python functions that kernels may call too.

    numba drops a branch on whether an argument is None, so such a branch may hold any Python.
    """
    note_kernel(function)
    return register_jitable(**_OPTIONS)(function)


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
