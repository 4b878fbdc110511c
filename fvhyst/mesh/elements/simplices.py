"""Lines, triangles or tetrahedra with their groups, and the array tools that work on them.

A *side* is one face of one element. Side ``e * (dim + 1) + j`` is the face of element e opposite
its corner j, so an inner face has two sides and an outer face has one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fvhyst._checks import Floats, Ints
from fvhyst.mesh.parts import Choice, Name, ReadOnly, Symmetry, revolved, zones_of


@dataclass(frozen=True, eq=False)
class Simplices(ReadOnly):
    """A conforming mesh of positively oriented simplices, with no unused node.

    Attributes
    ----------
    points, elements
        Coordinates (q, dim), and the corners (e, dim + 1) of each element.
    zones, zone_names
        The zone of each element, and a label for each zone.
    regions
        The zones that make up each region.
    sides, nodes
        The sides that make up each boundary, and its further nodes, which carry no area.
    links, seams
        The pairs of nodes (k, 2), and of sides (s, 2), that are the same on a periodic mesh.
    diagonals
        The pairs of nodes (d, 2) between which a solid's outer quadrilaterals were cut in two.
    curves
        For each boundary that a file gives by points, or by curves in 3D, the edges (k, 2) of
        those curves. Node sets have no entry, since they do not say what joins their nodes.
    held
        The triangles of wall layers that repair has kept. Their children are kept too, although
        the rows of new nodes may not be straight enough for them to be recognised as layers.
    """

    points: Floats
    elements: Ints
    zones: Ints
    zone_names: tuple[str, ...]
    regions: Mapping[Name, Ints]
    sides: Mapping[Name, Ints]
    nodes: Mapping[Name, Ints]
    links: Ints
    seams: Ints
    diagonals: Ints = field(default_factory=lambda: np.empty((0, 2), int))
    curves: Mapping[Name, Ints] = field(default_factory=dict)
    held: Ints = field(default_factory=lambda: np.empty(0, int))

    def with_region(self, name: Name, choose: Choice) -> Self:
        members = {key: np.isin(self.zones, zones) for key, zones in self.regions.items()}
        members[name] = choose(self.points[self.elements].mean(axis=1))
        zones, zone_names = zones_of(len(self.elements), members)
        regions = {key: np.unique(zones[inside]) for key, inside in members.items()}
        return replace(self, zones=zones, zone_names=zone_names, regions=regions)


def side_nodes(elements: Ints, sides: Ints | None = None) -> Ints:
    """The nodes (k, dim) of some sides, or of all. On triangles they run anticlockwise."""
    width = elements.shape[1]
    others = (np.arange(width)[:, None] + np.arange(1, width)) % width
    if sides is None:
        return elements.take(others.ravel(), axis=1).reshape(-1, width - 1)
    return elements[sides[:, None] // width, others[sides % width]]


def set_keys(rows: Ints) -> Ints:
    """An integer for each row, equal for the rows that hold the same nodes in any order."""
    if rows.shape[1] == 2:  # much quicker than sorting along the short axis
        columns = [np.minimum(*rows.T), np.maximum(*rows.T)]
    else:
        columns = list(np.sort(rows, axis=1).T)
    base = int(rows.max(initial=0)) + 1
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def twins(elements: Ints) -> Ints:
    """For each side, the other side of its face; -1 on the outline, -2 if there are several."""
    keys = set_keys(side_nodes(elements))
    order = np.argsort(keys)
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    result = np.full(len(keys), -1)
    first, second = order[same], order[same + 1]
    result[first], result[second] = second, first
    crowded = same[:-1][np.diff(same) == 1]
    result[order[crowded[:, None] + np.arange(3)]] = -2
    return result


def find_rows(rows: Ints, among: Ints) -> Ints:
    """For each of `rows`, the index of a row of `among` with the same nodes, or -1."""
    if not len(among):
        return np.full(len(rows), -1)
    wanted, keys = np.split(set_keys(np.concatenate([rows, among])), [len(rows)])
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def components(count: int, pairs: Ints) -> Ints:
    """The number of the connected part that holds each of `count` items, which `pairs` join."""
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def signed_measures(points: Floats, elements: Ints) -> Floats:
    """Each element's length, area or volume, negative where its corners run the other way."""
    origin = points.take(elements[:, 0], axis=0)
    u, *others = (points.take(corner, axis=0) - origin for corner in elements.T[1:])
    if not others:
        return u[:, 0]
    if len(others) == 1:
        return cross(u, others[0]) / 2
    return dot(u, np.cross(*others)) / 6


def face_measures(corners: Floats) -> Floats:
    """The sizes of faces with `corners` (k, dim, dim): one, a length or an area."""
    spans = corners[:, 1:] - corners[:, :1]
    gram = np.linalg.det(spans @ spans.transpose(0, 2, 1))
    return np.sqrt(np.abs(gram)) / math.factorial(spans.shape[1])


def side_shares(corners: Floats, symmetry: Symmetry) -> Floats:
    """The area (k, dim) that each corner has of faces with `corners` (k, dim, dim)."""
    radii = (corners[..., 0] + corners[..., 0].mean(axis=1, keepdims=True)) / 2
    return (face_measures(corners) / corners.shape[1])[:, None] * revolved(symmetry, radii)


def sums(index: Ints, values: Floats) -> Floats:
    """The sum of the values that have each index."""
    return np.asarray(np.bincount(index, values), np.float64)


def dot(u: Floats, v: Floats) -> Floats:
    return np.einsum("...i,...i->...", u, v)


def cross(u: Floats, v: Floats) -> Floats:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def cotangents(points: Floats, triangles: Ints) -> Floats:
    """The cotangent of the angle at each corner of anticlockwise triangles, (e, 3)."""
    result = np.empty(triangles.shape)
    step = 2**14  # small enough for the temporaries to stay in the cache
    for start in range(0, len(triangles), step):
        corners = triangles[start : start + step].T
        (x0, x1, x2), (y0, y1, y2) = points[:, 0][corners], points[:, 1][corners]
        ax, ay, bx, by, cx, cy = x2 - x1, y2 - y1, x0 - x2, y0 - y2, x1 - x0, y1 - y0
        dots = np.stack([bx * cx + by * cy, cx * ax + cy * ay, ax * bx + ay * by])
        result[start : start + step] = (dots / (ay * bx - ax * by)).T
    return result


def noise(first: Floats, second: Floats) -> Floats:
    """How far from zero a sum of two cotangents may be and still stand for zero.

    The constant covers the error in a mesher's coordinates, and the rest the rounding of a sliver.
    """
    return 1e-9 + 2e-15 * (first**2 + second**2)
