"""States whose arrays are spread over the ranks, and the stepper that shows them as whole."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Ints
from fvhyst.mesh import Mesh
from fvhyst.mesh.partition import Part
from fvhyst.parabolic.stepper import EnthalpyStepper
from fvhyst.parallel.barrier import Barrier
from fvhyst.run import State
from fvhyst.run.ranks import Ranks
from fvhyst.run.state import Deferred


class Share(NamedTuple):
    """Which of the mesh's `size` "cells" or "pieces" this rank has."""

    over: str
    numbers: Ints
    size: int


class Spread(Deferred):
    """Arrays of which this rank holds its `shares`. Any other array is the same on all ranks.

    Reading one gathers it, so all ranks must read it together. What was read last, of one state,
    is kept; a loop over many states thus never holds more than one of them whole.
    """

    def __init__(
        self,
        kind: str,
        time: float,
        local: Mapping[str, np.ndarray],
        shares: Mapping[str, Share],
        barrier: Barrier,
    ) -> None:
        super().__init__(kind, local)
        self.local, self.barrier = self._arrays, barrier
        self.shares = {name: share for name, share in shares.items() if name in local}
        self._time, self._key = time, object()

    def __getitem__(self, name: str) -> np.ndarray:
        values, barrier = super().__getitem__(name), self.barrier
        if name not in self.shares:
            return values
        if barrier.fetched[0] is not self._key or name not in barrier.fetched[1]:
            barrier.wait(f"the {self._kind} {name!r} at t = {self._time!r}")
            if barrier.fetched[0] is not self._key:
                barrier.fetched = (self._key, {})
            whole = np.empty_like(values, shape=(self.shares[name].size, *values.shape[1:]))
            for rank in range(barrier.size):  # in turn, which needs no second array of full size
                numbers, theirs = barrier.mpi.bcast((self.shares[name].numbers, values), rank)
                whole[numbers] = theirs
            barrier.fetched[1][name] = whole
        return barrier.fetched[1][name]

    def on_first(self) -> dict[str, np.ndarray]:
        """The whole arrays on rank 0, and none elsewhere."""
        mpi, arrays = self.barrier.mpi, dict(self.local)
        for name, share in self.shares.items():
            if mpi.rank:
                mpi.ssend((share.numbers, self.local[name]), 0)
                continue
            arrays[name] = np.empty((share.size, *arrays[name].shape[1:]), arrays[name].dtype)
            arrays[name][share.numbers] = self.local[name]
            for rank in range(1, mpi.size):
                numbers, values = mpi.recv(source=rank)
                arrays[name][numbers] = values
        return {} if mpi.rank else arrays

    def __repr__(self) -> str:
        return f"<{', '.join(self)}, spread over {self.barrier.size} ranks>"


def spread_of(state: State) -> tuple[Spread, Spread]:
    """The fields and the memory of a state that a `ParallelStepper` made."""
    assert isinstance(state.fields, Spread)
    assert isinstance(state.memory, Spread)
    return state.fields, state.memory


class ParallelStepper:
    """The stepper of one rank's part, as a `Stepper` of the whole mesh.

    The inner one's `memory_over` names the entries of its memory that are by cell or by piece.
    """

    def __init__(
        self,
        inner: EnthalpyStepper,
        mesh: Mesh,
        part: Part,
        pieces: int,
        ranks: Ranks,
        barrier: Barrier,
    ) -> None:
        self.mesh, self.kind, self.ranks = mesh, inner.kind, ranks
        self._inner, self._barrier = inner, barrier
        self.watch, self.require_substeps = inner.watch, inner.require_substeps
        self._cells = Share("cells", part.cells, mesh.size)
        shares = {"cells": self._cells, "pieces": Share("pieces", part.pieces, pieces)}
        self._memory = {name: shares[over] for name, over in inner.memory_over}

    @property
    def time(self) -> float:
        return self._inner.time

    def advance(self, until: float, fixed: bool) -> None:
        with self._barrier.collective_errors():
            self._inner.advance(until, fixed)

    def record(self) -> Mapping[str, float]:
        return self._inner.record()

    def attachments(self) -> Mapping[str, np.ndarray]:
        return self._inner.attachments()

    def state(self) -> State:
        return self._spread(self._inner.state())

    def _spread(self, local: State) -> State:
        time, barrier = local.time, self._barrier
        fields = Spread("field", time, local.fields, dict.fromkeys(local, self._cells), barrier)
        memory = Spread("entry of the state's memory", time, local.memory, self._memory, barrier)
        return dataclasses.replace(local, mesh=self.mesh, fields=fields, memory=memory)

    def restore(self, state: State) -> None:
        fields, memory = spread_of(state)
        self._inner.restore(State(self._inner.mesh, state.time, fields.local, memory.local))

    def holds(self, state: Any) -> bool:
        """Whether this is a state that is spread as this stepper's are."""
        if not (isinstance(state, State) and isinstance(state.fields, Spread)):
            return False
        share = next(iter(state.fields.shares.values()))
        same = state.fields.barrier is self._barrier
        return same and np.array_equal(share.numbers, self._cells.numbers)

    def deal(self, whole: State | None) -> State:
        """Spread the state that rank 0 has."""
        mpi, own = self._barrier.mpi, (self._cells, self._memory)
        if whole is None:
            mpi.ssend(own, 0)
            time, fields, memory, lineage = mpi.recv(source=0)
        else:
            for rank in range(1, mpi.size):
                mpi.send(_cut(whole, *mpi.recv(source=rank)), rank)
            time, fields, memory, lineage = _cut(whole, *own)
        local = State(self._inner.mesh, time, fields, memory, self.kind, _lineage=lineage)
        return self._spread(local)


def _cut(state: State, cells: Share, shares: Mapping[str, Share]) -> tuple[Any, ...]:
    fields = {name: values[cells.numbers] for name, values in state.fields.items()}
    memory = {k: v[shares[k].numbers] if k in shares else v for k, v in state.memory.items()}
    return state.time, fields, memory, state._lineage
