"""Boundaries that share faces, on a mesh whose centres lie at a distance from its outline.

Conditions on such faces act at one surface temperature, so they must be treated as one. Where the
centres are nodes, the surface temperature is that of the node, and conditions simply add.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from fvhyst._checks import Ints
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.parts import Boundary, Name


class Union(NamedTuple):
    """The distinct faces of some boundaries, and which rows each boundary has among them."""

    faces: Boundary
    rows: dict[Name, Ints | slice]


def union_of(mesh: Mesh, names: Sequence[Name]) -> Union:
    """The union of these boundaries. Each one's rows are in its own order."""
    parts = [mesh.boundaries[name] for name in names]
    if len(parts) == 1:
        return Union(parts[0], {names[0]: slice(None)})
    columns = {key: np.concatenate([vars(part)[key] for part in parts]) for key in vars(parts[0])}
    keys = np.column_stack([columns["cells"], columns["centers"]])
    _, first, rows = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    by_name = np.split(rows.ravel(), np.cumsum([len(part.cells) for part in parts[:-1]]))
    faces = Boundary(**{key: column[first] for key, column in columns.items()})
    return Union(faces, dict(zip(names, by_name, strict=True)))


def overlapping_groups(
    mesh: Mesh, names: Sequence[Name], on_any_rank: Callable[[bool], bool] = bool
) -> list[list[Name]]:
    """The names in groups, such that no two groups share a face behind half a cell."""
    shared = np.zeros((len(names), len(names)), bool)
    for i, j in combinations(range(len(names)), 2):
        shared[i, j] = on_any_rank(_share_faces(mesh, names[i], names[j]))
    count, groups = connected_components(shared, directed=False)
    return [[names[k] for k in np.flatnonzero(groups == group).tolist()] for group in range(count)]


def _share_faces(mesh: Mesh, first: Name, second: Name) -> bool:
    one, other = mesh.boundaries[first], mesh.boundaries[second]
    if not (one.distances.any() and np.isin(one.cells, other.cells).any()):
        return False
    return len(union_of(mesh, [first, second]).faces.cells) < len(one.cells) + len(other.cells)
