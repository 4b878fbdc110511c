"""The outer faces of a mesh of simplices, and which of them a function or a set of nodes means."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.elements.simplices import Simplices, components, dot, find_rows, side_nodes, twins
from fvhyst.mesh.parts import Choice, Name

SMOOTH = 0.4
"""Two faces belong to one wall if the cosine of the turn between them exceeds this."""
_FLAT = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Outline:
    """The outer `sides` of positive simplices. `diagonals` is that of `Simplices`."""

    points: Floats
    elements: Ints
    sides: Ints
    diagonals: Ints

    @cached_property
    def faces(self) -> Ints:
        return side_nodes(self.elements, self.sides)

    @cached_property
    def normals(self) -> Floats:
        """Outward, and of length one."""
        corners, dim = self.points[self.faces], self.points.shape[1]
        spans = corners[:, 1:] - corners[:, :1]
        if dim == 2:
            normals = spans[:, 0, ::-1] * [1, -1]
        else:
            normals = np.cross(spans[:, 0], spans[:, 1]) if dim == 3 else np.ones((len(spans), 1))
            normals[self.sides % 2 == 1] *= -1
        return normals / np.sqrt(dot(normals, normals))[:, None]

    @cached_property
    def joints(self) -> tuple[Ints, Ints, Floats]:
        """Neighbouring faces (m, 2), both ways round; their common nodes; their turn's cosine."""
        dim = self.points.shape[1]
        if dim == 1:
            return np.empty((0, 2), int), np.empty((0, 0), int), np.empty(0)
        twin = twins(self.faces)
        joined = np.flatnonzero(twin >= 0)
        pairs = np.c_[joined, twin[joined]] // dim
        return pairs, side_nodes(self.faces, joined), dot(*self.normals[pairs.T])

    @cached_property
    def _wholes(self) -> Ints:
        """A number for each face, which the parts of a quadrilateral share."""
        if not len(self.diagonals):
            return np.arange(len(self.sides))
        pairs, edges, _ = self.joints
        return components(len(self.sides), pairs[find_rows(edges, self.diagonals) >= 0])

    @cached_property
    def _corners(self) -> Bools:
        """Which nodes of `faces` are corners in the file, unlike the centre of a quadrilateral."""
        if not len(self.diagonals):
            return np.ones(self.faces.shape, bool)
        edges = self.joints[1]
        inner = find_rows(edges, self.diagonals) >= 0
        return ~np.isin(self.faces, np.setdiff1d(edges[inner], edges[~inner]))

    @cached_property
    def _at_nodes(self) -> tuple[csr_array, csr_array]:
        """For each node, the faces and the diagonals that have it."""
        return _incidence(self.faces, len(self.points)), _incidence(
            self.diagonals, len(self.points)
        )

    def within(self, nodes: Ints) -> Ints:
        """The sides that a set of nodes stands for. Only the faces around it are looked at."""
        faces, diagonals = (np.unique(table[nodes].indices) for table in self._at_nodes)
        if not len(faces):
            return self.sides[:0]
        around = replace(self, sides=self.sides[faces], diagonals=self.diagonals[diagonals])
        return around._within(nodes)

    def _within(self, nodes: Ints) -> Ints:
        chosen = self._all_corners(np.isin(self.faces, nodes))
        pairs, _, cosines = self.joints
        # Nodes may well mean the whole of a wall, but hardly a corner of one and nothing more.
        partial = np.zeros(len(chosen), bool)
        partial[pairs[(cosines > SMOOTH) & ~chosen[pairs[:, 1]], 0]] = True
        walls = self._walls(chosen)
        return self.sides[chosen & ~self._incidental(chosen, walls, _any(walls, partial))]

    def where(self, choose: Choice) -> Ints:
        """The sides at whose centre, or at all of whose corners, a function holds."""
        if not len(self.sides):
            return self.sides
        corners, wholes = self.points[self.faces], self._wholes
        centers = corners.mean(axis=1)
        middles = np.transpose([np.bincount(wholes, x) / np.bincount(wholes) for x in centers.T])
        central = choose(middles[wholes])
        at_corners = choose(np.concatenate(corners)).reshape(self.faces.shape) | ~self._corners
        chosen = central | self._all_corners(at_corners)
        walls = self._walls(chosen)
        return self.sides[chosen & ~self._incidental(chosen, walls, ~_any(walls, central))]

    def _all_corners(self, marked: Bools) -> Bools:
        return ~_any(self._wholes, ~marked.all(axis=1))

    def _walls(self, chosen: Bools) -> Ints:
        """A number for each face, which the chosen ones share as far as they join smoothly."""
        pairs, _, cosines = self.joints
        return components(len(chosen), pairs[(cosines > SMOOTH) & chosen[pairs].all(axis=1)])

    def _incidental(self, chosen: Bools, walls: Ints, doubtful: Bools) -> Bools:
        """The flat, doubtful walls that are chosen only since their corners lie on other walls.

        A triangle in a corner of a box's lid has all its nodes on the sides of the box.
        """
        pairs, _, cosines = self.joints
        bent = np.zeros(len(chosen), bool)
        bent[pairs[(cosines < _FLAT) & (walls[pairs[:, 0]] == walls[pairs[:, 1]]), 0]] = True
        doubtful = chosen & doubtful & ~_any(walls, bent)
        # A wall with a node of its own is meant.
        distinct, local = np.unique(self.faces, return_inverse=True)
        local = local.reshape(self.faces.shape)
        nodes, owners = local[chosen], walls[chosen, None]
        lowest, highest = np.full((2, len(distinct)), [[len(walls)], [-1]])
        np.minimum.at(lowest, nodes, owners)
        np.maximum.at(highest, nodes, owners)
        doubtful &= ~_any(walls, chosen & (lowest == highest)[local].any(axis=1))
        covered = np.isin(self.faces, self.faces[chosen & ~doubtful]).all(axis=1)
        return doubtful & ~_any(walls, ~covered)


def _incidence(rows: Ints, nodes: int) -> csr_array:
    index = rows.ravel(), np.repeat(np.arange(len(rows)), rows.shape[1])
    return csr_array((np.ones(rows.size, bool), index), shape=(nodes, len(rows)))


def _any(labels: Ints, marked: Any) -> Bools:
    """For each item, whether any with its label is marked."""
    return (np.bincount(labels, marked) > 0)[labels]


def outer_sides(mesh: Simplices) -> Ints:
    """Those that have no twin and lie on no periodic seam."""
    return np.setdiff1d(np.flatnonzero(twins(mesh.elements) < 0), mesh.seams)


def with_boundary(mesh: Simplices, name: Name, choose: Choice) -> Simplices:
    """`mesh` with one more boundary, among its outer faces."""
    sides = Outline(mesh.points, mesh.elements, outer_sides(mesh), mesh.diagonals).where(choose)
    return replace(mesh, sides={**mesh.sides, name: sides}, nodes={**mesh.nodes, name: sides[:0]})
