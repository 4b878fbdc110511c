"""Making a triangle mesh Delaunay without moving its outline or its interfaces.

An edge has the Voronoi weight (cot a + cot b) / 2, with a and b the angles opposite it. A *free*
edge with a negative weight is flipped. An edge of the outline, of an interface or of a named
boundary is *fixed*: it is split until the angle opposite it is not obtuse on either side.

The work goes in rounds. Each treats at once as many edges as do not share a triangle, and the next
looks only at what changed.

Triangles may be *held*. Their edges are neither flipped nor split, so negative weights may remain.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst.errors import MeshError
from fvhyst.mesh.elements import layers
from fvhyst.mesh.elements.simplices import Simplices, cotangents, dot, noise, side_nodes


def node_cap(nodes: int) -> int:
    """The most nodes that repair may add to a mesh of `nodes` nodes."""
    return 10_000 + 4 * nodes


def repair(mesh: Simplices, twins: Ints, *, keep_layers: bool) -> tuple[Simplices, int]:
    """A mesh of the same domain and groups, and the number of flips.

    Unless it has `held` triangles, no weight is negative.
    """
    work = _Triangulation(mesh, twins)
    if keep_layers and len(mesh.held):
        work.held[mesh.held] = True
    elif keep_layers:
        work.held = _endangered(mesh, twins, work)
    if work.held.any():  # they keep their numbers, since they are neither flipped nor split
        mesh = replace(mesh, held=np.flatnonzero(work.held))
    limit = len(mesh.points) + node_cap(len(mesh.points))
    flips = work.flip_all()
    while (segments := work.encroached()).size:
        if len(work.points) + 2 * len(segments) > limit:
            ends = work.points[work.ends(segments[:1])[0]]
            raise MeshError(
                f"Repair would add more than {limit - len(mesh.points)} nodes to this mesh. Near "
                f"{point(ends.mean(axis=0))}, boundaries or interfaces are far closer to each "
                "other than their edges are long. Use smaller elements there."
            )
        flips += work.flip_all(work.split(segments))
    if not flips and len(work.points) == len(mesh.points):
        return mesh, 0
    seams = np.flatnonzero(work.on_seam & (work.mate > np.arange(len(work.mate))))
    repaired = replace(
        mesh,
        points=work.points,
        elements=work.corner.reshape(-1, 3),
        zones=work.zones,
        sides={name: work.side[np.isin(work.origin, old)] for name, old in mesh.sides.items()},
        links=work.links,
        seams=np.stack([work.side[seams], work.side[work.mate[seams]]], axis=1),
    )
    return repaired, flips


def _endangered(mesh: Simplices, twins: Ints, work: "_Triangulation") -> Bools:
    """The triangles of the stacks whose thin layers are not Delaunay with either diagonal."""
    if not work.negative().size or (stack := layers.stacks(mesh, work.cot, twins)).max() < 0:
        return work.held
    trial = _Triangulation(mesh, twins)
    trial.held = stack >= 0
    trial.flip_all(diagonals=True)
    before, after = (state.cot.reshape(-1, 3).max(axis=1) for state in (work, trial))
    harmed = after < before / 2  # a series of flips has made it thicker
    harmed[trial.negative() // 3] = True
    return trial.held & np.isin(stack, stack[harmed & (before > layers.THIN)])


def _next(sides: Ints) -> Ints:
    return sides + np.where(sides % 3 == 2, -2, 1)


def _previous(sides: Ints) -> Ints:
    return sides + np.where(sides % 3 == 0, 2, -1)


class _Triangulation:
    """Triangles under repair, cut open along the fixed edges.

    By side: `corner` is the opposite node, `cot` the cotangent there, `twin` the other side of a
    free edge, and `segment` the number of a fixed side; both are -1 otherwise. By segment: `side`
    is where it is now, `origin` the side of the given mesh that it is a part of, and `mate` the
    segment across an interface or a periodic seam, which must be split with it.
    """

    def __init__(self, mesh: Simplices, twins: Ints) -> None:
        self.points, self.zones, self.links = mesh.points, mesh.zones, mesh.links
        self.corner = mesh.elements.astype(np.int64).ravel()
        self.cot = cotangents(mesh.points, mesh.elements).ravel()
        fixed = twins < 0
        if len(mesh.zone_names) > 1:
            fixed |= np.repeat(mesh.zones, 3) != mesh.zones[twins // 3]
        for sides in mesh.sides.values():
            fixed[sides] = True
        self.twin = np.where(fixed, -1, twins)
        self.origin = np.flatnonzero(fixed)
        self.side = self.origin.copy()
        self.segment = np.full(len(twins), -1)
        self.segment[self.side] = np.arange(len(self.side))
        self.mate = np.where(twins[self.side] < 0, -1, self.segment[twins[self.side]])
        self.mate[self.segment[mesh.seams]] = self.segment[mesh.seams[:, ::-1]]
        self.on_seam = np.isin(self.side, mesh.seams)
        self.held = np.zeros(len(mesh.elements), bool)
        self._claim = np.zeros(len(mesh.elements), np.int64)
        self._moved = np.arange(len(twins))
        self._random = np.random.default_rng(0)

    def ends(self, segments: Ints) -> Ints:
        return side_nodes(self.corner.reshape(-1, 3), self.side[segments])

    def negative(self) -> Ints:
        """The sides that face an obtuse angle, and whose edge has a negative weight."""
        sides = np.flatnonzero(self.cot < 0)
        here, twin = self.cot[sides], self.twin[sides]
        there = np.where(twin < 0, 0, self.cot[twin])
        return sides[here + there < -noise(here, there)]

    def flip_all(self, sides: Ints | None = None, *, diagonals: bool = False) -> int:
        """Flip until every free edge is Delaunay, given that only `sides` may not be.

        A flip lowers the triangles when lifted to a paraboloid, so none is undone (Lawson).
        With `diagonals`, held triangles may trade one long edge for another.
        """
        if sides is None:
            sides = np.flatnonzero(self.twin > np.arange(len(self.twin)))
        count, holding = 0, self.held.any()
        while True:
            sides = sides[self.twin[sides] >= 0]
            here, there = self.cot[sides], self.cot[self.twin[sides]]
            sides = sides[here + there < -noise(here, there) / 2]
            if holding:
                held = self.held[sides // 3] | self.held[self.twin[sides] // 3]
                sides = sides[~held | (diagonals and self._stays_long(sides))]
            if not sides.size:
                return count
            others = self.twin[sides]
            # In a random order a fixed share of the edges win, even along a chain. The order does
            # not affect the weights: the constrained Delaunay triangulation is unique up to ties.
            rank = self._random.permutation(len(sides)) + 1
            first, second = sides // 3, others // 3
            self._claim[first] = self._claim[second] = 0
            np.maximum.at(self._claim, first, rank)
            np.maximum.at(self._claim, second, rank)
            wins = (self._claim[first] == rank) & (self._claim[second] == rank)
            count += int(wins.sum())
            sides = np.concatenate([self._flip(sides[wins], others[wins]), sides[~wins]])

    def _stays_long(self, sides: Ints) -> Bools:
        """Within a layer both diagonals are long, but an edge across two layers is short."""
        others = self.twin[sides]
        old = self.points[self.corner[_next(sides)]] - self.points[self.corner[_previous(sides)]]
        new = self.points[self.corner[sides]] - self.points[self.corner[others]]
        return 2 * dot(new, new) > dot(old, old)

    def _flip(self, here: Ints, there: Ints) -> Ints:
        """Turn the triangles (c, a, b) and (d, b, a) into (c, a, d) and (d, b, c)."""
        both, other = np.concatenate([here, there]), np.concatenate([there, here])
        diagonal, kept = _next(both), _previous(both)
        self.corner[kept] = self.corner[other]
        self._move(_next(other), both)
        self.twin[diagonal], self.segment[diagonal] = _next(other), -1
        self._measure(both // 3)
        return np.concatenate([both, kept])

    def _move(self, old: Ints, new: Ints) -> None:
        """Record that the edges that were the sides `old` are now the sides `new`."""
        twin, segment = self.twin[old], self.segment[old]
        free = twin >= 0
        self._moved[old] = new
        twin[free] = self._moved[twin[free]]
        self._moved[old] = old
        self.twin[new], self.segment[new] = twin, segment
        self.twin[twin[free]] = new[free]
        self.side[segment[~free]] = new[~free]

    def _measure(self, triangles: Ints) -> None:
        corners = self.corner.reshape(-1, 3).take(triangles, axis=0)
        self.cot.reshape(-1, 3)[triangles] = cotangents(self.points, corners)

    def encroached(self) -> Ints:
        """The segments that face an obtuse angle; of two mates, only the worse."""
        cot = self.cot[self.side]
        across = np.where(self.mate < 0, np.inf, cot[self.mate])
        worse = (cot < across) | ((cot == across) & (self.mate > np.arange(len(cot))))
        held = self.held[self.side // 3]
        held |= (self.mate >= 0) & held[self.mate]
        return np.flatnonzero(worse & ~held & (cot < -noise(cot, cot) / 4))

    def _split_fractions(self, segments: Ints) -> Floats:
        """How far along each segment its new node goes.

        In the middle, unless the obtuse corner lies on a fixed edge itself. Then halving would go
        on for ever in a sharp wedge, and long in a thin layer, each new node spoiling an edge
        opposite. So the node is the corner's mirror image across the bisector of the two edges:
        the two are equally far from the wedge's tip, and neither encroaches on the other's edges.
        """
        every = self.ends(np.arange(len(self.side)))
        tangents = self.points[every[:, 1]] - self.points[every[:, 0]]
        lengths = np.sqrt(dot(tangents, tangents))
        tangents /= lengths[:, None]
        entries = np.ones(every.size), (every.ravel(), np.arange(every.size) // 2)
        apex = self.corner[self.side[segments]]
        meeting = csr_array(entries, shape=(len(self.points), len(every)))[apex].tocoo()
        cosines = dot(tangents[segments[meeting.row]], tangents[meeting.col])
        order = np.lexsort((-np.abs(cosines), meeting.row))
        rows, first = np.unique(meeting.row[order], return_index=True)
        best, own = order[first], segments[rows]  # the most nearly parallel edge at each corner
        bisector = tangents[own] + np.copysign(1, cosines[best, None]) * tangents[meeting.col[best]]
        offset = self.points[apex[rows]] - self.points[every[own, 0]]
        image = dot(offset, bisector) / dot(tangents[own], bisector) / lengths[own]
        # In a true wedge the image keeps (height / length)^2 away from the segment's ends.
        height_squared = dot(offset, offset) - dot(offset, tangents[own]) ** 2
        margin = np.maximum(height_squared / lengths[own] ** 2 / 2, 1e-10)
        fractions = np.full(len(segments), 0.5)
        fractions[rows] = np.where((image > margin) & (image < 1 - margin), image, 0.5)
        return fractions

    def split(self, segments: Ints) -> Ints:
        """Put a node on each segment and on its mate, and return the sides that changed."""
        fractions = self._split_fractions(segments)
        nodes = self._add_nodes(segments, fractions)
        paired = np.flatnonzero(self.mate[segments] >= 0)
        mates, mate_nodes = self.mate[segments[paired]], nodes[paired]
        seam = self.on_seam[mates]
        mate_nodes[seam] = self._add_nodes(mates[seam], 1 - fractions[paired][seam])
        self.links = np.concatenate([self.links, np.c_[nodes[paired], mate_nodes][seam]])

        # A segment keeps its number for its first part. Mates run in opposite directions, so the
        # first part of one faces the second part of the other.
        old, nodes = np.concatenate([segments, mates]), np.concatenate([nodes, mate_nodes])
        new = len(self.side) + np.arange(len(old))
        triangles = len(self.zones) + np.arange(len(old))
        self._grow(old)
        for one, other in [(segments[paired], new[len(segments) :]), (mates, new[paired])]:
            self.mate[one], self.mate[other] = other, one
        touched = np.concatenate([self.side[old] // 3, triangles])
        waiting = np.arange(len(old))
        while waiting.size:  # a triangle may have up to three sides to split
            first = np.unique(self.side[old[waiting]] // 3, return_index=True)[1]
            now, waiting = waiting[first], np.delete(waiting, first)
            self._bisect(self.side[old[now]], nodes[now], triangles[now], new[now])
        self._measure(touched)
        return (3 * touched[:, None] + np.arange(3)).ravel()

    def _add_nodes(self, segments: Ints, fractions: Floats) -> Ints:
        start, end = self.points[self.ends(segments).T]
        self.points = np.concatenate([self.points, start + fractions[:, None] * (end - start)])
        return np.arange(len(self.points) - len(segments), len(self.points))

    def _grow(self, segments: Ints) -> None:
        """Make room for one more segment and one more triangle for each of `segments`."""
        blank = np.full(3 * len(segments), -1)
        self.zones = np.append(self.zones, self.zones[self.side[segments] // 3])
        self.held = np.append(self.held, np.zeros(len(segments), bool))
        self.origin = np.append(self.origin, self.origin[segments])
        self.on_seam = np.append(self.on_seam, self.on_seam[segments])
        self.side, self.mate = (np.append(a, blank[::3]) for a in (self.side, self.mate))
        used = len(self.corner)
        self.corner, self.twin, self.segment, self.cot = (
            _extended(a, len(blank)) for a in (self.corner, self.twin, self.segment, self.cot)
        )
        if len(self._moved) < used + len(blank):
            self._moved = np.arange(len(self.corner) * 9 // 8)
            self._claim = np.zeros(len(self._moved) // 3 + 1, np.int64)

    def _bisect(self, sides: Ints, nodes: Ints, triangles: Ints, segments: Ints) -> None:
        """Turn each triangle (c, a, b) into (c, a, m) and the new triangle (c, m, b)."""
        new, inner, last = 3 * triangles, _next(sides), _previous(sides)
        self.corner[new], self.corner[new + 1] = self.corner[sides], nodes
        self.corner[new + 2], self.corner[last] = self.corner[last], nodes
        self._move(inner, new + 1)
        self.twin[inner], self.twin[new + 2], self.twin[new] = new + 2, inner, -1
        self.segment[inner], self.segment[new + 2], self.segment[new] = -1, -1, segments
        self.side[segments] = new


def _extended(array: Any, extra: int) -> Any:
    """`array` with `extra` more entries. It keeps spare room, so that most rounds copy nothing."""
    size, room = len(array) + extra, array.base
    if room is None or room.ndim > 1 or len(room) < size:
        room = np.empty(size * 9 // 8, array.dtype)
        room[: len(array)] = array
    return room[:size]
