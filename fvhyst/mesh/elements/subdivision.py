"""Regular ("red") refinement: each simplex is divided into 2^dim at the midpoints of its edges.

Element e has the children ``e * 2^dim + k``. Child k <= dim is the element shrunk by half toward
its corner k. The others fill what is left: one triangle, or an octahedron of four tetrahedra.
Children are numbered so that their side j lies on the parent's side j wherever they touch it.
"""

from dataclasses import replace

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.mesh.elements.cutting import pulled_apart, seam_corners
from fvhyst.mesh.elements.simplices import Simplices, dot, find_rows, side_nodes, twins
from fvhyst.mesh.parts import Name

# The edges of a triangle, opposite its corners 0, 1 and 2.
_TRIANGLE_EDGES = np.array([(1, 2), (2, 0), (0, 1)])
# A diagonal of the octahedron joins the midpoints of two opposite edges of the tetrahedron. For
# each of the three, this is the corner at the other end of the edge from corner 0, 1, 2 and 3.
_PARTNERS = np.array([(1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)])


class _Midpoints:
    """The new nodes, one on each edge. They are numbered after the old nodes."""

    def __init__(self, mesh: Simplices) -> None:
        self._old_count = len(mesh.points)
        count, width = mesh.elements.shape
        first, second = np.triu_indices(width, 1)
        keys = self._key(mesh.elements[:, first], mesh.elements[:, second])
        self._keys, edge = np.unique(keys, return_inverse=True)
        self.edges: Ints = np.stack(np.divmod(self._keys, self._old_count), axis=1)
        # Entry (e, i, j) is the node halfway between the corners i and j of element e.
        self.table: Ints = np.empty((count, width, width), np.int64)
        self.table[:, first, second] = self._old_count + edge.reshape(count, -1)
        self.table[:, second, first] = self.table[:, first, second]
        self.table[:, range(width), range(width)] = mesh.elements

    def _key(self, start: Ints, end: Ints) -> Ints:
        return np.minimum(start, end).astype(np.int64) * self._old_count + np.maximum(start, end)

    def of(self, edges: Ints) -> Ints:
        """The midpoints of some edges (..., 2) of the elements."""
        keys = self._key(edges[..., 0], edges[..., 1])
        return self._old_count + np.searchsorted(self._keys, keys)

    def halves(self, pairs: Ints) -> Ints:
        """Both halves of those pairs of nodes (k, 2) that are edges of the elements."""
        edges = pairs[np.isin(self._key(*pairs.T), self._keys)]
        return np.c_[edges.T.ravel(), np.tile(self.of(edges), 2)]


def subdivided(mesh: Simplices) -> Simplices:
    """The children of all elements, with the same groups and periodic seams."""
    dim, midpoints = mesh.points.shape[1], _Midpoints(mesh)
    start, end = mesh.points[midpoints.edges.T]
    children = np.concatenate([midpoints.table, _inner_children(mesh, midpoints.table)], axis=1)
    links, seams = _periodic_pairs(mesh, midpoints)
    fine = replace(
        mesh,
        points=np.concatenate([mesh.points, (start + end) / 2]),
        elements=children.reshape(-1, dim + 1),
        zones=np.repeat(mesh.zones, 2**dim),
        sides={name: np.sort(_subsides(old, dim), axis=None) for name, old in mesh.sides.items()},
        nodes={name: _loose_nodes(mesh, name, midpoints) for name in mesh.nodes},
        links=links,
        seams=seams,
        curves={name: midpoints.halves(edges) for name, edges in mesh.curves.items()},
        held=(2**dim * mesh.held[:, None] + np.arange(2**dim)).ravel(),
    )
    if dim < 3:
        return fine
    outer_faces = side_nodes(mesh.elements, np.flatnonzero(twins(mesh.elements) < 0))
    fine = replace(fine, diagonals=_diagonals(mesh, outer_faces, midpoints))
    # Where the body touches itself along an edge, a shared midpoint would let heat across.
    pinched = side_nodes(outer_faces, np.flatnonzero(twins(outer_faces) == -2))
    return pulled_apart(fine, midpoints.of(pinched)) if len(pinched) else fine


def _inner_children(mesh: Simplices, table: Ints) -> Ints:
    """The nodes (e, k, dim + 1) of the children that have no corner of their parent.

    In a tetrahedron, inner child j stands on the middle triangle of side j. Its apex is that end
    of the octahedron's diagonal which does not lie on side j.
    """
    count, width = mesh.elements.shape
    if width == 2:
        return table[:, :0]
    if width == 3:
        return table[:, None, *_TRIANGLE_EDGES.T]
    children = np.empty((count, 4, 4), np.int64)
    for j, i in zip(*np.nonzero(~np.eye(4, dtype=bool)), strict=True):
        children[:, j, i] = table[:, *np.delete(np.arange(4), [i, j])]
    partners = _PARTNERS[_best_diagonals(mesh.points[mesh.elements])]
    children[:, range(4), range(4)] = np.take_along_axis(table, partners[..., None], axis=2)[..., 0]
    return children


def _best_diagonals(corners: Floats) -> Ints:
    """Which diagonal d_k cuts each octahedron: that for which |d_i x d_j| of the others is largest.

    This minimises the sum of the squared areas of the children's faces, and with it the trace of
    the stiffness matrix. An inner child can always repeat its parent's cut, so that sum cannot grow
    from one refinement to the next, and the shapes do not degenerate. Unlike the shortest diagonal,
    it has no tie on a grid of bricks, whose tetrahedra stay free of obtuse angles.
    """
    a, b, c, d = corners.transpose(1, 0, 2)
    diagonals = [(a - c) + (b - d), (a - b) + (c - d), (a - b) + (d - c)]
    products = [np.cross(diagonals[k - 1], diagonals[k - 2]) for k in range(3)]
    return np.argmax([dot(product, product) for product in products], axis=0)


def _subsides(sides: Ints, dim: int, corners: Ints | None = None) -> Ints:
    """The sides (k, 2^(dim - 1)) of the children that make up each side.

    First come those at its `corners` (k, dim), which are numbered within the element, and last the
    middle one of a triangle.
    """
    elements, opposite = np.divmod(sides.astype(np.int64)[:, None], dim + 1)
    children = (opposite + np.arange(1, dim + 1)) % (dim + 1) if corners is None else corners
    if dim == 3:
        children = np.c_[children, 4 + opposite]
    return (elements * 2**dim + children) * (dim + 1) + opposite


def _periodic_pairs(mesh: Simplices, midpoints: _Midpoints) -> tuple[Ints, Ints]:
    """The `links` and `seams` of the refined mesh."""
    if not len(mesh.seams):
        return mesh.links, mesh.seams
    dim, corners = mesh.points.shape[1], seam_corners(mesh)
    edge_ends = np.transpose(np.triu_indices(dim, 1))
    nodes, sides = [], []
    for k in range(2):
        face_nodes = mesh.elements.ravel()[corners[..., k]]
        nodes.append(midpoints.of(face_nodes[:, edge_ends]).ravel())
        sides.append(_subsides(mesh.seams[:, k], dim, corners[..., k] % (dim + 1)).ravel())
    new_links = np.unique(np.stack(nodes, axis=1), axis=0)
    return np.concatenate([mesh.links, new_links]), np.stack(sides, axis=1)


def _loose_nodes(mesh: Simplices, name: Name, midpoints: _Midpoints) -> Ints:
    """The nodes of a boundary that carry no area, with the midpoints that lie between them.

    A node set gains the midpoint of every edge between its nodes, since a Dirichlet value holds all
    along such an edge. Where both ends lie on the boundary's sides, the sides alone decide.
    """
    nodes = mesh.nodes[name]
    if not len(nodes):
        return nodes
    if name in mesh.curves:
        return np.union1d(nodes, midpoints.halves(mesh.curves[name]))
    loose = np.setdiff1d(nodes, side_nodes(mesh.elements, mesh.sides[name]))
    members = np.union1d(nodes, side_nodes(mesh.elements, mesh.sides[name]))
    within = np.isin(midpoints.edges, members).all(axis=1)
    edges = midpoints.edges[within]
    return np.union1d(loose, midpoints.of(edges[np.isin(edges, loose).any(axis=1)]))


def _diagonals(mesh: Simplices, outer_faces: Ints, midpoints: _Midpoints) -> Ints:
    """A quadrilateral becomes four: two along its diagonal, and two cut parallel to that."""
    edges = outer_faces[:, _TRIANGLE_EDGES]
    cut = (find_rows(edges.reshape(-1, 2), mesh.diagonals) >= 0).reshape(-1, 3)
    parallels = midpoints.of(edges)[:, _TRIANGLE_EDGES][cut]
    return np.concatenate([midpoints.halves(mesh.diagonals), parallels])
