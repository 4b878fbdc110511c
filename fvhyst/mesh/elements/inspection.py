"""The faults that a mesh of elements can have, found and put into words."""

import itertools

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst.errors import MeshError
from fvhyst.mesh.elements.simplices import face_measures, set_keys, side_nodes, signed_measures
from fvhyst.mesh.elements.splitting import collapsed

FLATNESS = 1e-12
"""An element is degenerate if its height is less than this share of its width."""


class DegenerateError(MeshError):
    """The simplices of an element are flat, or do not all turn the same way."""


def _examined(points: Floats, simplices: Ints) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    """What is left of the simplices (e, k, corners) without the collapsed ones.

    Returns those simplices, their count in each element and their signed measures; and then the
    elements that have a flat simplex, and those whose simplices turn both ways.
    """
    real = np.ones(simplices.shape[:2], bool)
    if simplices.shape[1] > 1:
        real = ~collapsed(simplices)
        real[~real.any(axis=1)] = True  # nothing is left of it, so it counts as flat
    kept = np.flatnonzero(real)
    flat = simplices.reshape(-1, simplices.shape[2]).take(kept, axis=0)
    owners, counts = kept // simplices.shape[1], real.sum(axis=1)
    measures = signed_measures(points, flat)
    dim = points.shape[1]
    reach = np.abs(points).max()
    # Most elements pass a cheaper test, since no face is larger than the mesh.
    suspect = np.flatnonzero(np.abs(measures) <= FLATNESS * (4 * reach) ** dim)
    corners = points[flat[suspect]]
    faces = [face_measures(np.delete(corners, j, axis=1)) for j in range(dim + 1)]
    width = np.ptp(corners, axis=1).max(axis=1)
    least = (FLATNESS * width + 4e-16 * np.abs(corners).max(axis=(1, 2))) * np.max(faces, axis=0)
    thin = suspect[dim * np.abs(measures[suspect]) <= least + 1e-16 * width**dim]
    twisted = np.flatnonzero(np.bincount(owners[measures > 0], minlength=len(counts)) % counts)
    return flat, counts, measures, owners[thin], twisted


def unsound(points: Floats, simplices: Ints) -> Bools:
    """Which elements `oriented` would refuse."""
    *_, thin, twisted = _examined(points, simplices)
    return np.isin(np.arange(len(simplices)), np.r_[thin, twisted])


def oriented(points: Floats, simplices: Ints, numbers: Ints) -> tuple[Ints, Ints]:
    """The simplices (e, k, corners) of the elements `numbers`, flattened and turned positive.

    Also returns how many each element has: one that repeats a corner, such as a prism written as a
    hexahedron, has fewer than k.
    """
    flat, counts, measures, thin, twisted = _examined(points, simplices)
    dim = points.shape[1]
    for rows, fault in [
        (thin, f"has no {('length', 'area', 'volume')[dim - 1]}"),
        (twisted, "is twisted or folded"),
    ]:
        if rows.size:
            where = points[np.unique(simplices[rows[0]])].mean(axis=0)
            more = f" (and so are {len(set(rows)) - 1} more)" if len(set(rows)) > 1 else ""
            raise DegenerateError(
                f"Element {numbers[rows[0]]}, near {point(where)}, is degenerate{more}: it, or a "
                f"part of it, {fault}. Check its corners, or mesh that part again."
            )
    turn = measures < 0
    flat[turn, -2:] = flat[turn, -2:][:, ::-1]
    return flat, counts


def check_manifold(
    points: Floats, elements: Ints, twin: Ints, numbers: Ints, more: str = ""
) -> None:
    """Refuse a face that more than two elements share."""
    crowded = np.flatnonzero(twin == -2)
    if crowded.size:
        nodes = side_nodes(elements, crowded)
        keys = set_keys(nodes)
        sharing = numbers[crowded[keys == keys[0]] // elements.shape[1]]
        face = ("node", "edge", "face")[nodes.shape[1] - 1]
        raise MeshError(
            f"The {face} at {point(points[nodes[0]].mean(axis=0))} is non-manifold: the elements "
            f"{', '.join(map(str, sharing[:6]))} share it, and at most two may. Remove the "
            f"elements that overlap or branch off.{more}"
        )


def check_unfolded(points: Floats, elements: Ints, twin: Ints, numbers: Ints) -> None:
    """Refuse two positive elements that lie on the same side of their common face."""
    width = elements.shape[1]
    nodes = side_nodes(elements)
    # The way a face turns: the parity of its nodes, and in 1D and 3D that of its place.
    turn = np.tile(np.arange(width) * (width - 1) % 2 == 1, len(elements))
    for i, j in itertools.combinations(range(width - 1), 2):
        turn ^= nodes[:, i] > nodes[:, j]
    folded = np.flatnonzero((turn == turn[twin]) & (twin >= 0))
    if folded.size:
        side = folded[0]
        raise MeshError(
            f"The elements {numbers[side // width]} and {numbers[twin[side] // width]} overlap "
            f"near {point(points[nodes[side]].mean(axis=0))}: one is inverted, so the mesh folds "
            "over. Mesh that part again."
        )
