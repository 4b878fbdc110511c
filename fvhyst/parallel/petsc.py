"""Starting PETSc, its options, and its exchange of values between ranks."""

import contextlib
import re
import sys
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from mpi4py import MPI

from fvhyst._checks import Floats, Ints
from fvhyst.errors import InputError, import_extra
from fvhyst.parallel.barrier import Barrier


def start(barrier: Barrier) -> None:
    """Start PETSc with the command line's options, unless the program has done so."""
    with barrier.collective_errors():
        petsc4py = import_extra("petsc4py", "mpi")
    # Starting is collective over PETSc's world, so that may hold only ranks that start now.
    fresh = barrier.mpi.allreduce("petsc4py.PETSc" not in sys.modules, MPI.LAND)
    whole = fresh and barrier.size == MPI.COMM_WORLD.size
    with barrier.collective_errors():
        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.init(_command_line(), comm=MPI.COMM_WORLD if whole else MPI.COMM_SELF)
        if petsc().ScalarType != np.float64:
            raise InputError("fvhyst needs a PETSc built for real numbers in double precision.")


def _command_line() -> list[str]:
    """PETSc's share of the arguments. It would warn that it has not used the program's own."""
    kept, wanted = sys.argv[:1], False
    for before, argument in pairwise(sys.argv):
        if re.match("--?[A-Za-z]", argument):
            wanted = bool(re.match("-(ksp|pc|mg|sub|redundant|mat|log|options)_", argument))
        else:
            wanted = wanted and before.startswith("-")
        kept += [argument] * wanted
    return kept


def petsc() -> Any:
    """The module `petsc4py.PETSc`, which must not be imported before `start`."""
    return import_extra("petsc4py.PETSc", "mpi")


class Fetch:
    """From each rank's `size` values to those at some addresses: rows of a rank and an index."""

    def __init__(self, mpi: MPI.Intracomm, size: int, addresses: Ints) -> None:
        self._forest, self._count = petsc().SF().create(mpi), len(addresses)
        self._forest.setGraph(size, None, addresses.astype(petsc().IntType).ravel())
        self._forest.setUp()

    def __call__(self, values: Any) -> Floats:
        buffers = np.ascontiguousarray(values, float), np.empty(self._count)
        self._forest.bcastBegin(MPI.DOUBLE, *buffers, MPI.REPLACE)
        self._forest.bcastEnd(MPI.DOUBLE, *buffers, MPI.REPLACE)
        return buffers[1]

    def fill(self, values: Floats) -> None:
        """Put the fetched values at the end of `values`, which start with this rank's own."""
        size = len(values) - self._count
        values[size:] = self(values[:size])

    def close(self) -> None:
        self._forest.destroy()


@contextlib.contextmanager
def default_options(defaults: Mapping[str, str]) -> Iterator[None]:
    """Add those options that the user has not set, and take them away again for other solvers."""
    options = petsc().Options()
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)
