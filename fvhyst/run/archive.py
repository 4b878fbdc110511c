"""Versioned `.npz` files of a JSON header and groups of named arrays. Nothing is pickled."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fvhyst.errors import FileError
from fvhyst.mesh import Mesh
from fvhyst.run import files
from fvhyst.run.state import Lineage, State

VERSION = 2

Groups: TypeAlias = Mapping[str, Mapping[str, np.ndarray]]


def write(
    path: Path, what: str, header: Mapping[str, Any], groups: Groups, *, sync: bool = False
) -> None:
    """Write atomically. The header holds the arrays' names, so any text is safe in them."""
    names = {group: list(arrays) for group, arrays in groups.items()}
    text = json.dumps({"format": what, "version": VERSION, "arrays": names, **header})
    members: dict[str, Any] = {"fvhyst": np.frombuffer(text.encode(), np.uint8)}
    for group, arrays in groups.items():
        members |= {f"{group}_{k}": values for k, values in enumerate(arrays.values())}
    with files.atomic(path) as file:
        np.savez(file, **members)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def read(path: Path, what: str) -> tuple[dict[str, Any], Groups]:
    """The header and the groups of a file that `write` made."""
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise ValueError("it is no NumPy archive")
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            header = json.loads(archive["fvhyst"].tobytes())
            if header["format"] != what:
                raise ValueError(f"it is a {header['format']}")
            check_version(path, header["version"])
            return header, {
                group: {name: archive[f"{group}_{k}"] for k, name in enumerate(names)}
                for group, names in header["arrays"].items()
            }
    except FileError:
        raise
    except FileNotFoundError:
        raise FileError(f"The {what} {path} does not exist.") from None
    except (
        OSError,
        EOFError,
        KeyError,
        RuntimeError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise FileError(f"{path} is damaged, or is no fvhyst {what}: {error}.") from None


def check_version(path: Path, version: int) -> None:
    """Refuse a format from the future."""
    if version > VERSION:
        raise FileError(
            f"{path} has format version {version}, but this fvhyst reads up to {VERSION}. "
            "Upgrade fvhyst."
        )


def describe(state: State) -> dict[str, Any]:
    """A state's entries in a header."""
    return {"time": state.time, "kind": state.kind, "lineage": state._lineage}


def rebuild(mesh: Mesh, header: Mapping[str, Any], fields: Any, memory: Any) -> State:
    """The state that `describe` described."""
    lineage = Lineage(*header["lineage"]) if header["lineage"] else None
    return State(mesh, header["time"], fields, memory, header["kind"], _lineage=lineage)
