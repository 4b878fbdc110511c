"""`PhaseChange.solve(comm=...)`: the serial stepper and time loop, on each rank's part."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fvhyst.conditions import conditions_in
from fvhyst.errors import InputError
from fvhyst.mesh import Mesh, partition
from fvhyst.parabolic.setup import Settings, Setup, conductor_of
from fvhyst.parabolic.stepper import EnthalpyStepper
from fvhyst.parallel import petsc
from fvhyst.parallel.barrier import Barrier
from fvhyst.parallel.communicator import MPICommunicator
from fvhyst.parallel.newton import ParallelNewton
from fvhyst.parallel.states import ParallelStepper
from fvhyst.run import Result, State
from fvhyst.run.loop import LoopArguments, run
from fvhyst.run.recorder import starting_point
from fvhyst.run.shapes import grid_edges


def solve(
    mpi: Any,
    mesh: Mesh,
    problem: Setup | partial[Setup],
    check: Callable[[Mesh], Settings],
    loop: LoopArguments,
) -> Result:
    """Run the time loop. A `problem` not yet evaluated takes a part's mesh."""
    barrier = Barrier.for_run(mpi)
    petsc.start(barrier)
    barrier.wait_at_exit()
    with barrier.collective_errors():
        settings = check(mesh)
        if callable(settings.linear_solver):
            raise InputError(
                "With comm, linear_solver cannot be a function, since no rank has the whole "
                "matrix. Choose another solver through PETSc's options, such as -pc_type."
            )
        partition.check_ranks(mesh, barrier.size)
        if np.iterable(loop.save_at) and not isinstance(loop.save_at, str):
            loop = loop._replace(save_at=list(loop.save_at))
        shared = _shared(mesh, settings, loop)
        if isinstance(problem, Setup):
            conductor = problem.conductor
        else:
            conductor = conductor_of(mesh, problem.keywords["material"])
        shared["anisotropy"] = conductor is not mesh
    _agree(barrier, shared)
    # Any rank may give the stopping rule.
    asked = [phase for phase in barrier.mpi.allgather(settings.final_phase) if phase is not None]
    settings = dataclasses.replace(settings, final_phase=asked[0] if asked else None)
    cut = _partition(conductor, barrier)
    with barrier.collective_errors():
        comm = MPICommunicator(barrier, cut)
        setup = problem.on(comm.part) if isinstance(problem, Setup) else problem(comm.part.mesh)
    setup.tell(comm)
    _agree(barrier, {"boundary": _kinds(setup), "flow": type(setup.flow).__name__})
    try:
        with barrier.collective_errors():
            inner = EnthalpyStepper(setup, settings, comm, ParallelNewton)
            stepper = ParallelStepper(inner, mesh, comm.part, cut.piece_count, comm, barrier)
            options = loop.options.copy()
            if options.get("start") is not None:
                options["start"] = _spread_start(stepper, barrier, options["start"])
            if barrier.rank:
                loop = loop._replace(progress=False)
            return run(stepper, *loop.positional, **options)
    finally:
        comm.close()


def _shared(mesh: Mesh, settings: Settings, loop: LoopArguments) -> dict[str, Any]:
    """What must be the same on all ranks, or they would take different ways."""
    values = {"save_at": loop.save_at, "output": loop.output} | vars(settings)
    values["the method"] = values.pop("start")
    values |= {name: loop.options.get(name) for name in ("checkpoint", "checkpoint_every", "start")}
    del values["final_phase"]
    values["probes"] = [(name, at.tolist()) for name, at in settings.probes.items()]
    return {"mesh": mesh.fingerprint} | {name: _plain(value) for name, value in values.items()}


def _kinds(setup: Setup) -> list[tuple[Any, list[str]]]:
    return [
        (name, [type(condition).__name__ for condition in conditions_in(name, given)])
        for name, given in setup.boundary.items()
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, State | Result):
        return repr(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _agree(barrier: Barrier, values: Mapping[str, Any]) -> None:
    texts = {name: repr(value) for name, value in values.items()}
    first = barrier.first(texts)
    with barrier.collective_errors():
        for name, text in texts.items():
            if text != first[name]:
                raise InputError(
                    f"{name} must be the same on all ranks, but rank 0 has {first[name]:.200} "
                    f"and rank {barrier.rank} has {text:.200}."
                )


def _partition(mesh: Mesh, barrier: Barrier) -> partition.Blocks | partition.Subgraphs:
    if grid_edges(mesh):
        return partition.Blocks(mesh, barrier.size)
    with barrier.collective_errors():
        owners: Any = None if barrier.rank else partition.owners(mesh, barrier.size)
    return partition.Subgraphs(mesh, barrier.first(owners))


def _spread_start(stepper: ParallelStepper, barrier: Barrier, start: Any) -> State | Result:
    """Rank 0 alone reads and checks `start`, and hands each rank its part."""
    state = start.final if isinstance(start, Result) else start
    if all(barrier.mpi.allgather(stepper.holds(state))):
        return start
    history = start.history if isinstance(start, Result) else None
    if isinstance(state, State):  # it may be spread in another way, and then all must read it
        state = dataclasses.replace(state, fields=dict(state.fields), memory=dict(state.memory))
    whole = None
    with barrier.collective_errors():
        if barrier.rank == 0:
            whole, stored = starting_point(stepper, state)
            history = history or stored
    state, history = stepper.deal(whole), barrier.first(history)
    return state if history is None else Result(stepper.mesh, [state.time], [state], history)
