"""Plain arrays that hold a geometry: a header in JSON, and an array for each group."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fvhyst._checks import Bools, Ints
from fvhyst.mesh.parts import Arrays, Name


def pack_header(**header: Any) -> Arrays:
    return {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def unpack_header(arrays: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    return dict(json.loads(np.asarray(arrays["header"], np.uint8).tobytes()))


def version_of(arrays: Mapping[str, NDArray[Any]], newest: int) -> int:
    """The version of a geometry's format. A header of the first one has no number."""
    if (version := int(unpack_header(arrays).get("version", 1))) > newest:
        raise ValueError(f"they have version {version}, which needs a newer fvhyst")
    return version


def pack_mask(mask: Bools) -> Ints:
    return np.packbits(mask)


def unpack_mask(bits: NDArray[np.uint8], shape: tuple[int, ...]) -> Bools:
    return np.unpackbits(bits)[: math.prod(shape)].view(bool).reshape(shape)


def pack_groups(kind: str, groups: Mapping[Name, NDArray[Any]]) -> Arrays:
    """Keys hold a group's position, since its name may be any text; the header lists the names."""
    return {f"{kind}_{i}": members for i, members in enumerate(groups.values())}


def unpack_groups(kind: str, arrays: Mapping[str, NDArray[Any]]) -> dict[Name, NDArray[Any]]:
    names = unpack_header(arrays)[kind]
    return {name: np.array(arrays[f"{kind}_{i}"]) for i, name in enumerate(names)}
