"""Joining the opposite sides of a mesh of elements."""

from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints, point
from fvhyst.errors import MeshError
from fvhyst.mesh.elements.simplices import find_rows, side_nodes
from fvhyst.mesh.parts import periodic_axes


def join(
    points: Floats, elements: Ints, outline: Ints, declared: list[Ints], periodic: Any
) -> tuple[Ints, Ints, tuple[bool, ...]]:
    """The pairs of nodes and of sides that are to be the same, and which axes are periodic.

    `declared` holds the pairs of nodes of each link that the file has between faces. With
    ``periodic=True`` those are used. Otherwise, opposite sides of the bounding box are matched.
    """
    dim = points.shape[1]
    flags = periodic_axes(periodic, dim)
    faces = side_nodes(elements, outline)
    size = np.ptp(points, axis=0)
    if declared and all(flags) and not np.iterable(periodic):
        maps = declared
        shifts = [points[pairs[:, 0]] - points[pairs[:, 1]] for pairs in maps]
        straight = [s[0] for s in shifts if (np.ptp(s, axis=0) <= 1e-6 * size).all()]
        moved = np.abs(np.reshape(straight, (-1, dim))) > 1e-6 * size
        flags = tuple(map(bool, moved.any(axis=0)))
    else:
        maps = [_opposite(points, np.unique(faces), axis) for axis in range(dim) if flags[axis]]
    seams: list[Ints] = [np.empty((0, 2), np.int64)]
    for pairs in maps:
        image = np.full(len(points), -1)
        image[pairs[:, 0]] = pairs[:, 1]
        mapped = np.flatnonzero((image[faces] >= 0).all(axis=1))
        partner = find_rows(image[faces[mapped]], faces)
        mapped, partner = mapped[partner >= 0], partner[partner >= 0]
        if not mapped.size:
            raise MeshError(
                f"The periodic sides do not match: the faces near {point(points[pairs[0, 0]])} "
                "have no partners on the outline."
            )
        if dim == 2 and (image[faces[mapped, 0]] != faces[partner, 1]).any():
            raise MeshError(
                f"The periodic link near {point(points[pairs[0, 0]])} is a reflection. Only "
                "translations and rotations are supported; a plane of symmetry is just insulated."
            )
        seams.append(outline[np.c_[mapped, partner]])
    joined = np.unique(np.sort(np.concatenate(seams), axis=1), axis=0)
    return np.concatenate([seams[0], *maps]), joined, flags


def _opposite(points: Floats, nodes: Ints, axis: int) -> Ints:
    """The pairs of `nodes` that face each other across the bounding box along an axis."""
    from scipy.spatial import KDTree

    size = np.ptp(points, axis=0)
    scaled = (points - points.min(axis=0)) / size
    low, high = nodes[scaled[nodes, axis] < 1e-7], nodes[scaled[nodes, axis] > 1 - 1e-7]
    scaled[:, axis] = 0
    for these, those in [(low, high), (high, low)]:
        gaps, nearest = KDTree(scaled[those]).query(scaled[these])
        if gaps.max() > 1e-6:
            raise MeshError(
                f"The mesh is not periodic in {'xyz'[axis]}: the node at "
                f"{point(points[these[gaps.argmax()]])} has no partner on the opposite side. "
                "Mesh both sides alike; in Gmsh, use Periodic Curve or Periodic Surface."
            )
    return np.c_[high, low[nearest]]
