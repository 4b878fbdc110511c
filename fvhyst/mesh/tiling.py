"""The pieces of a region, or the faces of a boundary, divided into tiles."""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.builders.tessellation import Tessellation
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.elements import weights
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.elements.simplices import cotangents, noise, side_nodes
from fvhyst.mesh.partition import origin, region_mask
from fvhyst.mesh.parts import Boundary, Name
from fvhyst.mesh.tiles import Tiles, cube_corners


class Tiling(NamedTuple):
    """The tiles of some pieces or faces, sorted by their owners, which count from zero.

    On a rank's part, the owners include a halo of the whole mesh `whole`. A function that is
    narrow, and lies across the edge of the part, is then found as it is in a serial run.
    """

    tiles: Tiles
    own: Bools  # for each owner, whether it belongs to the part
    whole: Mesh


def piece_tiling(mesh: Mesh, region: Name | None = None) -> Tiling:
    """The tiles of a region's pieces, or of all pieces."""
    whole, own, near = _with_halo(mesh)
    geometry = whole._geometry
    if isinstance(geometry, Dual):
        own, near = own[whole.pieces.cells], near[whole.pieces.cells]
    wanted = near if region is None else near & region_mask(whole, region)
    pieces = np.flatnonzero(wanted)
    if isinstance(geometry, Grid | Carved):
        tiles = Tiles(pieces, _box_corners(*_cell_boxes(geometry, pieces)))
    elif isinstance(geometry, Tessellation):
        points, cones = geometry._simplices
        cones = cones[wanted[cones[:, 0]]]
        tiles = Tiles(cones[:, 0], _collapsed(points[cones]))
    else:
        assert isinstance(geometry, Dual)
        tiles = _sectors(geometry, wanted) if geometry._voronoi else _corner_parts(geometry, wanted)
    return Tiling(_sorted(tiles, pieces), own[pieces], whole)


def face_tiling(mesh: Mesh, name: Name) -> Tiling:
    """The tiles of a boundary's faces, on a mesh of two or three dimensions."""
    whole, own, near = _with_halo(mesh)
    geometry, faces = whole._geometry, whole.boundaries[name]
    if isinstance(geometry, Grid | Carved):
        tiles = _grid_faces(geometry, faces)
    elif isinstance(geometry, Tessellation):
        tiles = _cone_bases(geometry, name)
    else:
        assert isinstance(geometry, Dual)
        tiles = _side_parts(geometry, name, faces)
    wanted = near[faces.cells]
    rows = np.flatnonzero(wanted)
    return Tiling(_sorted(tiles.chosen(wanted[tiles.owners]), rows), own[faces.cells[rows]], whole)


def _sorted(tiles: Tiles, owners: Ints) -> Tiles:
    """The tiles by owner, with the ascending `owners` numbered from zero."""
    tiles = tiles.chosen(np.argsort(tiles.owners, kind="stable"))
    return Tiles(np.searchsorted(owners, tiles.owners), tiles.corners)


def _with_halo(mesh: Mesh) -> tuple[Mesh, Bools, Bools]:
    """The whole mesh, which of its control volumes `mesh` has, and those with all they touch."""
    whole, cells = origin(mesh)
    own = np.zeros(whole.size, bool)
    own[cells] = True
    near = own.copy()
    if own.all():
        return whole, own, near
    for axis in range(whole.dim):  # a neighbour across a corner is `dim` faces away
        if isinstance(grid := whole._geometry, Grid):  # whose faces a rank does not build
            mask = near.reshape(grid.shape)
            near = (mask | np.roll(mask, 1, axis) | np.roll(mask, -1, axis)).ravel()
        else:
            pairs = whole.faces.cells
            near[pairs[near[pairs].any(axis=1)]] = True
    return whole, own, near


def _cell_boxes(geometry: Grid | Carved, cells: Ints) -> tuple[Floats, Floats]:
    """The lowest and the highest corner (dim, k) of some cells."""
    if isinstance(geometry, Carved):
        return _cell_boxes(geometry.grid, geometry._cells[cells])
    axes = list(zip(geometry.edges, np.unravel_index(cells, geometry.shape), strict=True))
    low = np.array([edges[index] for edges, index in axes])
    return low, np.array([edges[index + 1] for edges, index in axes])


def _box_corners(low: Floats, high: Floats) -> Floats:
    return np.where(cube_corners(len(low)).T[:, :, None], high[:, None], low[:, None])


def _grid_faces(geometry: Grid | Carved, faces: Boundary) -> Tiles:
    """A face has those corners of its cell that share a coordinate with its centre."""
    corners = _box_corners(*_cell_boxes(geometry, faces.cells)).T
    on_face = (corners == faces.centers[:, None]).any(axis=2)
    shape = len(faces.cells), 2 ** (geometry.dim - 1), geometry.dim
    return Tiles(np.arange(len(faces.cells)), corners[on_face].reshape(shape).T)


def _collapsed(simplices: Floats) -> Floats:
    """Simplices (k, m + 1, dim) as the corners of tiles (Duffy's transformation)."""
    leading_ones = cube_corners(simplices.shape[1] - 1).cumprod(axis=1).sum(axis=1)
    return simplices[:, leading_ones].T


def _cone_bases(geometry: Tessellation, name: Name) -> Tiles:
    faces, starts = geometry.boundaries[name], geometry._starts
    row_of_face = np.full(len(starts), -1)
    row_of_face[faces] = np.arange(len(faces))
    rows = np.repeat(row_of_face, np.diff(starts, append=len(geometry.cones)))
    bases = geometry.vertices[geometry.cones[rows >= 0, 1:]]
    return Tiles(rows[rows >= 0], _collapsed(bases))


def _sectors(geometry: Dual, wanted: Bools) -> Tiles:
    """Voronoi cells of triangles, as the triangles between each node and its faces."""
    pairs, start, end, left, right = weights._bisectors(geometry._opened, geometry._layout[0])
    middle, normal = (start + end) / 2, (end - start)[:, ::-1] / 2 * [-1, 1]
    face = middle + left[:, None] * normal, middle - right[:, None] * normal
    sectors = np.concatenate([np.stack([node, *face], axis=1) for node in (start, end)])
    owners = pairs.T.ravel()
    kept = wanted[owners] & np.tile(left + right > noise(left, right), 2)
    return Tiles(owners[kept], _collapsed(sectors[kept]))


def _barycentric_parts(points: Floats, simplices: Ints, rows: Ints, corners: Ints) -> Floats:
    """The tiles in which these corners of these simplices have the largest hat function.

    A tile's own corners are the centroids of the simplex's corner with each set of the others.
    """
    count = simplices.shape[1]
    nodes = simplices[rows[:, None], (corners[:, None] + np.arange(count)) % count]
    members = np.column_stack([np.ones(2 ** (count - 1)), cube_corners(count - 1)])
    return (members / members.sum(axis=1, keepdims=True)) @ points[nodes].T


def _corner_parts(geometry: Dual, wanted: Bools) -> Tiles:
    """The part of each element that belongs to each of its corners.

    The parts of a triangle meet at its circumcentre, or at the middle of the side that faces an
    obtuse angle. That gives the mixed volumes of `weights.py`.
    """
    mesh, pieces = geometry._opened, geometry._layout[0]
    rows, corners = np.nonzero(wanted[pieces])
    parts = _barycentric_parts(mesh.points, mesh.elements, rows, corners)
    if geometry.dim == 2:
        triangles = mesh.elements[rows]
        cot = cotangents(mesh.points, triangles)
        circumcenter = cot * (cot.sum(axis=1, keepdims=True) - cot) / 2
        meeting = np.where((cot < 0).any(axis=1, keepdims=True), (cot >= 0) / 2, circumcenter)
        parts[:, -1] = np.einsum("kc,kcx->xk", meeting, mesh.points[triangles])
    return Tiles(pieces[rows, corners], parts)


def _side_parts(geometry: Dual, name: Name, faces: Boundary) -> Tiles:
    """The part of each side that belongs to each of its nodes. A node on no side is a point."""
    mesh, sides = geometry._opened, geometry.mesh.sides[name]
    nodes = side_nodes(mesh.elements, sides)
    rows, corners = np.indices(nodes.shape).reshape(2, -1)
    parts = _barycentric_parts(mesh.points, nodes, rows, corners)
    # A face is known by its piece and the position of its node.
    pieces = np.r_[faces.pieces, side_nodes(geometry._layout[0], sides).ravel()]
    keys = np.column_stack([pieces, np.r_[faces.centers, mesh.points[nodes.ravel()]]])
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    owners = first[numbers.ravel()[len(faces.pieces) :]]
    loose = np.setdiff1d(np.arange(len(faces.pieces)), owners)
    points = np.repeat(faces.centers[loose].T[:, None], parts.shape[1], axis=1)
    return Tiles(owners, parts).extended(Tiles(loose, points))
