"""The lines around a 2D domain, its holes and its regions."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from fvhyst._checks import Floats
from fvhyst.run.shapes import lattice, on_grid

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh

_SAME_POINT = 1e-9  # of the domain's size; Voronoi cells repeat a vertex that four of them share
_known: WeakKeyDictionary[Mesh, Floats] = WeakKeyDictionary()  # a film asks in every frame


def outline(mesh: Mesh) -> Floats:
    """The segments (k, 2, 2) that have different regions, or nothing, on their two sides."""
    if mesh not in _known:
        _known[mesh] = _of_grid(mesh) if on_grid(mesh) else _of_elements(mesh)
    return _known[mesh]


def _of_grid(mesh: Mesh) -> Floats:
    (x, y), cells = lattice(mesh)
    zones = mesh.drawing.zones[cells].astype(int) if mesh.regions else 0
    zones = np.pad(np.where(cells >= 0, zones, -1), 1, constant_values=-1)
    i, j = np.nonzero(zones[1:, 1:-1] != zones[:-1, 1:-1])
    upright = np.c_[x[i], y[j], x[i], y[j + 1]]
    i, j = np.nonzero(zones[1:-1, 1:] != zones[1:-1, :-1])
    level = np.c_[x[i], y[j], x[i + 1], y[j]]
    return np.concatenate([upright, level]).reshape(-1, 2, 2)


def _of_elements(mesh: Mesh) -> Floats:
    """The sides that only one element of a zone has."""
    drawing = mesh.drawing
    points = drawing.points
    rounded = np.round(points / (_SAME_POINT * np.ptp(points, axis=0).max()))
    _, first, same = np.unique(rounded @ [1, 1j], return_index=True, return_inverse=True)
    blocks = [first[same][corners].astype(np.int64) for _, corners in drawing.blocks]
    start = np.concatenate([corners.ravel() for corners in blocks])
    end = np.concatenate([np.roll(corners, 1, axis=1).ravel() for corners in blocks])
    counts = np.concatenate([np.full(len(corners), corners.shape[1]) for corners in blocks])
    zones = np.repeat(drawing.zones, counts)

    sides = np.minimum(start, end) * len(points) + np.maximum(start, end)
    keys, uses = np.unique(sides * len(drawing.zone_names) + zones, return_counts=True)
    lone = np.unique(keys[uses == 1] // len(drawing.zone_names))
    return points[np.stack(np.divmod(lone, len(points)), axis=1)]
