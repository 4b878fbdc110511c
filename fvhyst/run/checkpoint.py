"""Checkpoints: one state and the history that led to it, in one `.npz` file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fvhyst.errors import InputError
from fvhyst.run import files
from fvhyst.run.history import History
from fvhyst.run.state import Lineage, State

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh


class Checkpoint(NamedTuple):
    """A state to go on from, and what is known of the run before it."""

    state: State
    history: History | None
    attachments: Mapping[str, np.ndarray]


def describe(state: State) -> dict[str, Any]:
    """What a file's header says of a state."""
    return {"time": state.time, "kind": state.kind, "lineage": state._lineage}


def lineage_from(stored: Any) -> Lineage:
    runs, origin, dt = stored
    return Lineage(tuple((str(name), float(start)) for name, start in runs), float(origin), dt)


def state_from(
    mesh: Mesh, header: Mapping[str, Any], fields: Mapping[str, Any], memory: Mapping[str, Any]
) -> State:
    lineage = lineage_from(header["lineage"])
    return State(mesh, header["time"], fields, memory, header["kind"], _lineage=lineage)


def another_mesh(what: str, size: int, mesh: Mesh) -> InputError:
    detail = (
        f"it has {size} control volumes, and this one {mesh.size}"
        if size != mesh.size
        else f"both have {size} control volumes, but their positions or regions differ"
    )
    return InputError(
        f"{what} belongs to another mesh: {detail}. Build the mesh as for the earlier run."
    )


def check_path(path: Path) -> None:
    """Refuse a path that cannot be written, or that holds something other than a checkpoint."""
    if path.suffix.lower() == ".pvd":
        raise InputError(f"checkpoint is {path}, but .pvd is for output. End it in .npz.")
    files.check_writable(path)
    with files.writing(path):
        if path.exists() and not files.begins_with(path, '"fvhyst checkpoint"'):
            raise files.foreign(path, "checkpoint")


def write(path: Path, state: State, history: History, attachments: Mapping[str, Any]) -> None:
    header = describe(state) | {"mesh": state.mesh.fingerprint, "size": state.mesh.size}
    groups = {
        "field": state.fields,
        "memory": state.memory,
        "history": history,
        "attachment": attachments,
    }
    files.write_archive(path, "checkpoint", header, groups, sync=True)


def read(path: Path, mesh: Mesh) -> Checkpoint:
    header, groups = files.read_archive(path, "checkpoint")
    with files.reading(path, "checkpoint"):
        size = header["size"]
        if header["mesh"] == mesh.fingerprint:
            state = state_from(mesh, header, groups["field"], groups["memory"])
            columns = groups["history"]
            history = History(list(columns), np.column_stack(list(columns.values())))
            return Checkpoint(state, history, groups["attachment"])
    raise another_mesh(f"The checkpoint {path}", size, mesh)
