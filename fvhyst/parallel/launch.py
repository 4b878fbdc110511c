"""What a process can know and do about its fellow ranks without importing MPI."""

import sys
import time
from functools import cache
from typing import Any

from fvhyst.errors import InputError, import_extra


def worlds() -> list[Any]:
    """MPI's world, if the program has started MPI and it has several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return [mpi.COMM_WORLD]
    return []


def abort() -> None:
    """End every rank of the job."""
    for world in worlds():
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(1)  # for the other ranks to print their errors too
        world.Abort(1)


@cache
def abort_on_uncaught_errors() -> None:
    """Without this, a rank that fails waits in MPI_Finalize for the others, which wait for it."""
    show = sys.excepthook

    def hook(*error: Any) -> None:
        show(*error)
        abort()

    sys.excepthook = hook


def check_comm(comm: Any) -> None:
    """Refuse a `comm` that is no communicator, or say what to install."""
    mpi = import_extra("mpi4py.MPI", "mpi")
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(
            f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r:.60}."
        )
