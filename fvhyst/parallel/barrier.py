"""A barrier that passes errors on, so that a failure on some ranks cannot hang the rest.

Each wait is one `Iallreduce`, the same whatever its purpose. So ranks that come for different
things still get through and can say so, and a rank that brings an error raises it on all.
"""

import atexit
import contextlib
import os
import sys
import time
import traceback
import zlib
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from fvhyst._checks import positive
from fvhyst.errors import Error, InputError
from fvhyst.parallel.launch import abort, abort_on_uncaught_errors

T = TypeVar("T")

_KEY = MPI.Comm.Create_keyval()
_EXIT, _SOLVE, _BLOCK = "the end of the program", "solve(comm=...)", "the next part of the run"
# A waiting rank sleeps for a share of the time that it has waited, so it delays a run but little.
_POLLS, _LONGEST_SLEEP = 20, 0.05
_WARN_AFTER = 0.05  # the share of the timeout after which it says what it waits for
_RULE = (
    'Every rank must call solve(comm=...) and read state["name"], in the same order. '
    'Read a field first, and test "if rank == 0" afterwards.'
)


class Barrier:
    """The barrier of one communicator's ranks, over all their runs."""

    def __init__(self, mpi: MPI.Intracomm) -> None:
        self.rank, self.size = mpi.rank, mpi.size
        self._patience = _patience()
        self.mpi, request = mpi.Idup()
        self._complete(request, _SOLVE)
        # Sums and PETSc get another, since a failing rank may come here while others are there.
        self.work = self.mpi.Dup()
        self._shared: BaseException | None = None
        self._unseen: BaseException | None = None
        self.fetched: tuple[object, dict[str, np.ndarray]] = (None, {})
        abort_on_uncaught_errors()

    @classmethod
    def for_run(cls, mpi: MPI.Intracomm) -> "Barrier":
        """The communicator's barrier, once all its ranks have come to start a run."""
        barrier: Any = mpi.Get_attr(_KEY)
        if barrier is None:
            mpi.Set_attr(_KEY, barrier := cls(mpi))
        barrier.wait(_SOLVE)
        barrier._shared = None
        return barrier

    def wait_at_exit(self) -> None:
        """Wait here when the program ends, before any earlier exit handler waits for all ranks."""
        atexit.unregister(self._leave)
        atexit.register(self._leave)

    def wait(self, purpose: str) -> None:
        """Wait for all ranks. Raises if one has failed, or has come for something else."""
        try:
            self._reduce(purpose, None)
        except BaseException as error:
            self._unseen = error  # a callback that catches it must still end the run
            raise

    @contextlib.contextmanager
    def collective_errors(self) -> Iterator[None]:
        """A block at whose end all ranks wait, and raise the error of the first that has one."""
        self._unseen = None
        try:
            yield
        except BaseException as error:
            if error is self._shared:
                raise
            if self._unseen is None:
                self._reduce(_BLOCK, error)
        finally:
            unseen, self._unseen = self._unseen, None
        if unseen is not None:
            raise unseen
        self._reduce(_BLOCK, None)

    def first(self, value: T) -> T:
        """Rank 0's value."""
        return self.mpi.bcast(value)

    def _reduce(self, purpose: str, error: BaseException | None) -> None:
        token = zlib.crc32(ascii(purpose).encode())
        votes = np.array([0 if error is None else self.size - self.rank, token, -token], np.int64)
        self._complete(self.mpi.Iallreduce(MPI.IN_PLACE, votes, MPI.MAX), purpose, error)
        if votes[0]:
            rank = self.size - int(votes[0])
            theirs = self.mpi.bcast(_portable(error) if rank == self.rank else None, rank)
            same = type(error) is type(theirs) and str(error) == str(theirs)
            if error is None or not (same or rank == self.rank):
                theirs.add_note(f"This error was raised on rank {rank}.")
                error = theirs
            self._shared = error
            raise error
        if votes[1] != -votes[2]:
            purposes = self.mpi.allgather(purpose)
            other = next(k for k, theirs in enumerate(purposes) if theirs != purposes[0])
            self._shared = InputError(
                f"Rank 0 has come to {purposes[0]}, but rank {other} to {purposes[other]}. {_RULE}"
            )
            raise self._shared

    def _complete(
        self, request: MPI.Request, purpose: str, error: BaseException | None = None
    ) -> None:
        """The others may be in an MPI call of the user's, from which only an abort frees them."""
        if purpose == _BLOCK and error is None:
            request.Wait()
            return
        start, told = time.monotonic(), purpose == _EXIT
        while not request.Test():
            waited = time.monotonic() - start
            time.sleep(min(waited / _POLLS, _LONGEST_SLEEP))
            if not told and waited > _WARN_AFTER * self._patience:
                told = True
                if error is not None:
                    traceback.print_exception(error)
                    self._say(f"has this error, and no answer from the others in {waited:.0f} s.")
                    abort()
                self._say(f"has waited {waited:.0f} s for the others at {purpose}. {_RULE}")
            if purpose != _EXIT and waited > self._patience:
                self._say("gives up and ends the job. FVHYST_MPI_TIMEOUT sets the seconds to wait.")
                abort()

    def _say(self, text: str) -> None:
        print(f"fvhyst: rank {self.rank} {text}", file=sys.stderr, flush=True)

    def _leave(self) -> None:
        """Tell each rank that still comes to the barrier that this one has ended."""
        while not MPI.Is_finalized():
            with contextlib.suppress(Exception):
                return self._reduce(_EXIT, None)


def _patience() -> float:
    text = os.environ.get("FVHYST_MPI_TIMEOUT", "600")
    try:
        return positive("FVHYST_MPI_TIMEOUT", float(text))
    except ValueError:
        raise InputError(f"FVHYST_MPI_TIMEOUT must be seconds above 0, not {text!r}.") from None


def _portable(error: Any) -> BaseException:
    """The error if it can travel to another rank, and otherwise its message."""
    with contextlib.suppress(Exception):
        if str(MPI.pickle.loads(MPI.pickle.dumps(error))) == str(error):
            return error
    return Error(f"{type(error).__name__}: {error}")
