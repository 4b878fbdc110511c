"""Cutting quadrilaterals, hexahedra, prisms and pyramids into simplices."""

import itertools

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.elements.simplices import cross, dot

# The faces of each solid in Gmsh's numbering of its corners, all turning the same way.
FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        *[(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4)],
        *[(1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    ],
}


def split(shape: str, nodes: Ints, points: Floats) -> Ints:
    """The simplices (e, k, corners) of each element. Those of a sound element all turn one way."""
    if shape == "quad":
        flat = points.shape[1] == 2
        first = _plane_corner(points[nodes]) if flat else lowest_corner(nodes, points)
        return _halves(nodes, first)
    if shape not in FACES:
        return nodes[:, None, :]
    # Each face is cut through its lowest corner, so two neighbours cut it alike, and the solid is
    # the cone from its own lowest corner (Dompierre, Labbé, Vallet and Camarero, 1999).
    faces = [nodes[:, face] for face in FACES[shape]]
    parts = [_halves(f, lowest_corner(f, points)) if f.shape[1] == 4 else f[:, None] for f in faces]
    triangles = np.concatenate(parts, axis=1)
    if shape == "pyramid":
        apex, triangles = nodes[:, 4], triangles[:, :2]
    else:
        apex = nodes[np.arange(len(nodes)), lowest_corner(nodes, points)]
        # The faces that meet at the apex are cut through it, and so drop out whole.
        count = {"wedge": 3, "hexahedron": 6}[shape]
        order = np.argsort((triangles == apex[:, None, None]).any(axis=2), axis=1, kind="stable")
        triangles = np.take_along_axis(triangles, order[:, :count, None], axis=1)
    return np.concatenate([np.repeat(apex[:, None, None], triangles.shape[1], 1), triangles], 2)


def collapsed(simplices: Ints) -> Bools:
    """Which of the simplices (..., corners) have a node twice."""
    result = np.zeros(simplices.shape[:-1], bool)
    for i, j in itertools.combinations(range(simplices.shape[-1]), 2):
        result |= simplices[..., i] == simplices[..., j]
    return result


def diagonals(shape: str, nodes: Ints, points: Floats, among: Bools) -> Ints:
    """The edges (k, 2) along which `split` cuts the quadrilateral faces with all nodes `among`."""
    faces = [nodes[:, face] for face in FACES.get(shape, []) if len(face) == 4]
    quads = np.concatenate([np.empty((0, 4), int), *(f[among[f].all(axis=1)] for f in faces)])
    quads = quads[~collapsed(quads)]
    return _halves(quads, lowest_corner(quads, points))[:, 0, ::2] if len(quads) else quads[:, :2]


def lowest_corner(nodes: Ints, points: Floats) -> Ints:
    """The column of the corner that comes first along a direction that no grid follows.

    Going by position makes the cut independent of the numbering, and cuts a grid of boxes into
    tetrahedra with no obtuse angle.
    """
    heights = (points[:, 0] + points[:, 1] * np.sqrt(2) + points[:, 2] * np.pi)[nodes]
    lowest = heights == heights.min(axis=1, keepdims=True)
    return np.where(lowest, nodes, len(points)).argmin(axis=1)


def _plane_corner(corners: Floats) -> Ints:
    """0 or 1: the corner at which the diagonal starts that lies inside and is Delaunay."""
    ahead = np.roll(corners, -1, axis=1) - corners
    behind = -np.roll(ahead, 1, axis=1)
    sines = cross(ahead, behind)
    angles = np.arctan2(sines * np.sign(sines.sum(axis=1, keepdims=True)), dot(ahead, behind))
    angles %= 2 * np.pi
    return (angles[:, 1] + angles[:, 3] > np.pi + 1e-11).astype(int)


def _halves(quads: Ints, first: Ints) -> Ints:
    turned = np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]
