"""The directions of faces, which only a flow or a flux vector needs."""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.elements.outline import Outline, outer_sides
from fvhyst.mesh.elements.simplices import side_nodes, side_shares
from fvhyst.mesh.partition import origin
from fvhyst.mesh.parts import Boundary, Geometry, Name, shortest


class BoundaryFaces(NamedTuple):
    """A `Boundary` with directions. On elements it has a row for each corner of each side."""

    cells: Ints
    pieces: Ints
    areas: Floats
    distances: Floats
    centers: Floats
    normals: Floats  # outward, of length one; zero for a loose node
    middles: Floats  # of the sides

    def subset(self, rows: Bools) -> "BoundaryFaces":
        """Some of the rows."""
        return BoundaryFaces._make(column[rows] for column in self)

    def extended(self, *others: "BoundaryFaces") -> "BoundaryFaces":
        """These rows, and then the others."""
        return BoundaryFaces._make(map(np.concatenate, zip(self, *others, strict=True)))

    def among(self, other: "BoundaryFaces") -> Ints:
        """For each row, the same one in another table, or -1."""
        keys = np.vstack([np.c_[faces.cells, faces.middles] for faces in (other, self)])
        numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        rows = np.full(len(keys), -1)
        rows[numbers[: len(other.cells)]] = np.arange(len(other.cells))
        return rows[numbers[len(other.cells) :]]


def face_normals(whole: Mesh, offsets: Floats, areas: Floats, spans: Floats) -> Floats:
    """Unit vectors along the `offsets` (m, dim) between the centres on both sides of some faces.

    They are zero for a face that has no area, and between the two sides of a node.
    """
    offsets = shortest(offsets, whole._geometry)
    lengths = np.linalg.norm(offsets, axis=1)
    if not isinstance(whole._geometry, Grid | Carved):
        lengths[(lengths < 1e-3 * spans) | (spans == 0) | (areas == 0)] = np.inf
    return offsets / lengths[:, None]


def wrapped(whole: Mesh, points: Floats) -> Floats:
    """Points (k, dim), brought back across the periodic sides."""
    low, high = whole._geometry.box.T
    return np.where(whole.periodic, low + (points - low) % (high - low), points)


def boundary_faces(mesh: Mesh, name: Name | None = None) -> BoundaryFaces:
    """A boundary, or by default the outline, of a mesh or of one rank's part of it."""
    whole, own = origin(mesh)
    geometry = whole._geometry
    if isinstance(geometry, Dual):
        found = _of_elements(geometry, name)
    else:
        if name is None:
            geometry = geometry.with_boundary(name := "", lambda at: np.ones(len(at), bool))
        found = _of_cells(geometry, name, mesh.dim)
    if whole is not mesh:
        found = found.subset(np.isin(found.cells, own))
        pieces = own
        if isinstance(geometry, Dual):
            pieces = np.flatnonzero(np.isin(whole.pieces.cells, own))
        found = found._replace(
            cells=np.searchsorted(own, found.cells), pieces=np.searchsorted(pieces, found.pieces)
        )
    if isinstance(geometry, Dual):
        return found
    return found._replace(normals=wall_normals(mesh, found))


def wall_normals(mesh: Mesh, faces: Boundary | BoundaryFaces) -> Floats:
    """The outward unit vectors of outer faces of a cell-centred mesh."""
    offsets = faces.centers - mesh.centers[faces.cells]
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def _of_cells(geometry: Geometry, name: Name, dim: int) -> BoundaryFaces:
    if not len(geometry.boundaries[name]):
        return no_boundary_faces(dim)
    faces = geometry.boundary(name)
    return BoundaryFaces._make([*vars(faces).values(), faces.centers, faces.centers])


def no_boundary_faces(dim: int) -> BoundaryFaces:
    """One without rows."""
    none, points = np.empty(0, np.int32), np.empty((0, dim))
    return BoundaryFaces(none, none, np.empty(0), np.empty(0), points, points, points)


def _of_elements(geometry: Dual, name: Name | None) -> BoundaryFaces:
    mesh, dim, (corners, cells, _) = geometry._opened, geometry.dim, geometry._layout
    sides = outer_sides(geometry.mesh) if name is None else geometry.mesh.sides[name]
    nodes = side_nodes(mesh.elements, sides)
    points, pieces = mesh.points[nodes], side_nodes(corners, sides).ravel()
    normals = Outline(mesh.points, mesh.elements, sides, mesh.diagonals).normals
    loose = sides[:0] if name is None else np.setdiff1d(mesh.nodes[name], nodes)
    pieces = np.r_[pieces, np.searchsorted(cells, geometry._cells[loose])]
    at = mesh.points[loose]
    return BoundaryFaces(
        cells[pieces],
        pieces,
        np.r_[side_shares(points, geometry.symmetry).ravel(), np.zeros(len(loose))],
        np.zeros(len(pieces)),
        np.r_[points.reshape(-1, dim), at],
        np.r_[normals.repeat(dim, axis=0), 0 * at],
        np.r_[points.mean(axis=1).repeat(dim, axis=0), at],
    )
