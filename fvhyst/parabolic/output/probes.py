"""Temperatures at points.

Between centres of one material a probe interpolates. Next to a wall or an interface of a
cell-centred mesh, the temperature has a kink or a jump, or goes on to a value that no centre has.
There a probe takes `T + sum_f w_f (T_f - T)`, from the centre of its cell and the face temperatures
T_f that the fluxes imply.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, Ints, summed
from fvhyst.mesh import Mesh
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.normals import wall_normals
from fvhyst.mesh.partition import origin
from fvhyst.mesh.parts import around, shortest
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.space.face_conductivity import face_temperatures
from fvhyst.parabolic.space.least_squares import add_moments, invert_moments
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import DirichletWall, Wall
from fvhyst.run.shapes import on_grid

_WHOLE_STENCIL = 1 - 1e-9  # weights that sum to less have lost a cell to a hole of the grid
_ON_FACE = 1 - 1e-7  # of the way from the centre to a face
_NO_PULL = 1e-6  # walls that draw a point by less than this share need no correction for a corner


class Probes:
    """Reads the temperature at some points (k, dim)."""

    def __init__(self, space: Discretization, walls: Sequence[Wall], points: Floats) -> None:
        self._comm, self._count = space.comm, len(points)
        weights = _interpolation(space.mesh, points)[:, space.system.order].tocoo()
        weights.eliminate_zeros()
        self._rows, self._cells, self._weights = weights.row, weights.col, weights.data
        self._at_kink = self._find_kinks(space, walls, points)
        self._from_faces = None
        if self._at_kink.any():
            self._from_faces = _FaceInterpolation(space, walls, points[self._at_kink])

    def _find_kinks(self, space: Discretization, walls: Sequence[Wall], points: Floats) -> Bools:
        """Which points lie next to a wall, a contact, a hole or another material."""
        whole, geometry = space.whole, space.whole._geometry
        uniform = not walls and len(space.laws.materials) == 1 and not whole._contacts
        cell_centred = on_grid(whole) or whole.drawing.location == "cell"
        if (uniform and not isinstance(geometry, Carved)) or not cell_centred:
            return np.zeros(len(points), bool)
        broken = _FaceInterpolation(space, walls, points).at_wall
        at_contact = space.faces.cells[:, space.faces.contacts > 0]
        broken[self._rows[np.isin(self._cells, at_contact)]] = True
        if isinstance(geometry, Carved):
            broken |= geometry.stencils(points).sum(axis=1) < _WHOLE_STENCIL
        lowest, highest = np.full(len(points), np.inf), np.full(len(points), -np.inf)
        np.minimum.at(lowest, self._rows, space.laws.kinds[self._cells])
        np.maximum.at(highest, self._rows, space.laws.kinds[self._cells])
        mixed = np.less(self._comm.min(*lowest), self._comm.max(*highest))
        return mixed | np.array(self._comm.max(*broken), bool)

    def interpolate(self, values: Floats) -> Floats:
        """Values of the own control volumes at each point, with no regard to kinks."""
        shares = summed(self._rows, self._weights * values[self._cells], self._count)
        return self._comm.sum_array(shares)

    def read(self, state: StepState) -> list[float]:
        """The value at each point, the same on all ranks."""
        values = self.interpolate(state.temperature)
        if self._from_faces is not None:
            values[self._at_kink] = self._from_faces.read(state)
        return values.tolist()

    @property
    def between_centres(self) -> bool:
        """Whether all points interpolate between centres."""
        return self._from_faces is None

    def read_all(self, temperatures: Floats) -> list[Floats]:
        """For probes `between_centres` in one process, their values in rows of temperatures."""
        values = np.zeros((self._count, len(temperatures)))
        np.add.at(values, self._rows, self._weights[:, None] * temperatures.T[self._cells])
        return list(values)


class _FaceWeights(NamedTuple):
    """The faces of one group that count for some pairs of a point and a cell."""

    pairs: Ints
    rows: Ints  # of the group's table of faces
    weights: Floats
    on_face: Bools


class _FaceInterpolation:
    """For each pair of a point and an own cell that holds it, the weights of the cell's faces.

    A point on a face or a corner lies in several cells. They count by their conductivity, since
    the best conductor sets the temperature there.
    """

    def __init__(self, space: Discretization, walls: Sequence[Wall], points: Floats) -> None:
        self._space, self._walls, self._points = space, walls, points
        mesh, faces, normals = space.mesh, space.faces, space.normals()
        self._probes, cells = _holders(mesh, points)
        self._cells = space.system.place[cells].astype(np.int32)
        offsets = shortest(points[self._probes] - mesh.centers[cells], space.whole._geometry)

        # The groups are both sides of the interior faces, and each wall.
        groups = [(faces.cells[0], normals, faces.distances[0])]
        groups += [(faces.cells[1], -normals, faces.distances[1])]
        groups += [(w.cells, wall_normals(mesh, w.faces), w.faces.distances) for w in walls]
        found = []
        for number, (owners, outward, distances) in enumerate(groups):
            near = np.flatnonzero(np.isin(owners, self._cells))
            pairs, rows = np.nonzero(self._cells[:, None] == owners[near])
            rows = near[rows]
            found.append((np.full(len(rows), number), pairs, rows, outward[rows], distances[rows]))
        group, pairs, rows, outward, distances = map(np.concatenate, zip(*found, strict=True))
        if space.shapes is not None:  # they have shortened the distances
            shapes = space.shapes[space.laws.kinds[self._cells[pairs]]]
            distances = distances * np.einsum("ri,rij,rj->r", outward, shapes, outward)

        towards = (offsets[pairs] * outward).sum(axis=1) / distances  # 1 on the face
        weights = np.maximum(towards, 0.0)
        if not on_grid(space.whole):
            weights = _voronoi_weights(pairs, offsets, outward, distances, towards)
        first_side, second_side, *self._on_walls = (
            _FaceWeights(pairs[some], rows[some], weights[some], towards[some] > _ON_FACE)
            for some in ((group == number) & (weights != 0) for number in range(len(groups)))
        )
        self._on_sides = first_side, second_side
        self.at_wall = np.zeros(len(points), bool)
        for on_wall in self._on_walls:
            self.at_wall[self._probes[on_wall.pairs]] = True

    def read(self, state: StepState) -> Floats:
        space, count = self._space, len(self._points)
        inside = state.temperature[self._cells]
        values = inside.copy()
        for side, (pairs, rows, weights, _) in enumerate(self._on_sides):
            if rows.size:
                at_face = face_temperatures(space, state.phase, state.temperature, side, rows)
                values += summed(pairs, weights * (at_face - inside[pairs]), len(inside))
        values += self._pull_of_walls(state, inside)
        k = space.conductivity.at(state.phase, self._cells, inside)
        sums = [summed(self._probes, k * values, count), summed(self._probes, k, count)]
        total, weight, given, walls = space.comm.sum_array(np.array([*sums, *self._given(state)]))
        return np.where(walls > 0, given / np.maximum(walls, 1), total / weight)

    def _pull_of_walls(self, state: StepState, inside: Floats) -> Floats:
        """`sum w (T_s - T)`. In a corner the pulls multiply, so they cannot pass the ambient."""
        shift, summed_pull = np.zeros((2, len(inside)))
        remaining = np.ones(len(inside))
        for wall, (pairs, rows, weights, _) in zip(self._walls, self._on_walls, strict=True):
            if not rows.size:
                continue
            exchange = wall.last_exchange(state)
            share, offset = exchange.share[rows], exchange.offset[rows]
            pull = np.maximum(weights, 0) * (1 - share)
            np.add.at(shift, pairs, weights * ((share - 1) * inside[pairs] + offset))
            np.add.at(summed_pull, pairs, pull)
            np.multiply.at(remaining, pairs, 1 - pull)
        factor = np.ones(len(inside))
        return shift * np.divide(
            1 - remaining, summed_pull, out=factor, where=summed_pull > _NO_PULL
        )

    def _given(self, state: StepState) -> Floats:
        """For each point, the sum and the number of the Dirichlet values on which it lies."""
        found = np.zeros((2, len(self._points)))
        for wall, on_wall in zip(self._walls, self._on_walls, strict=True):
            if isinstance(wall, DirichletWall) and on_wall.on_face.any() and wall in state.terms:
                probes = self._probes[on_wall.pairs[on_wall.on_face]]
                last = wall.last_exchange(state)
                values = wall.value.at(last.time, last.extra, self._points[probes])
                np.add.at(found[0], probes, values)
                np.add.at(found[1], probes, 1.0)
        return found


def _holders(mesh: Mesh, points: Floats) -> tuple[Ints, Ints]:
    """Pairs of a point's number and a cell of this part that holds it, but for rounding."""
    whole, own = origin(mesh)
    geometry = whole._geometry
    find = geometry.find if isinstance(geometry, Carved) else geometry.locate
    cells = find(around(points, geometry.box, whole.periodic))
    pairs = np.column_stack([np.arange(len(cells)) // 2**mesh.dim, cells])
    probes, cells = np.unique(pairs[cells >= 0], axis=0).T
    if whole is mesh:
        return probes, cells
    here = np.isin(cells, own)
    return probes[here], np.searchsorted(own, cells[here])


def _voronoi_weights(
    pairs: Ints, offsets: Floats, normals: Floats, distances: Floats, towards: Floats
) -> Floats:
    """Weights on a Voronoi cell: the plane that fits all faces, bent to meet the nearest."""
    moments = np.zeros((len(offsets), normals.shape[1], normals.shape[1]))
    add_moments(moments, pairs, normals)
    order = np.lexsort((-towards, pairs))
    nearest = order[np.diff(pairs[order], prepend=-1) > 0]
    share, rest = np.maximum(towards[nearest], 0.0), offsets.copy()
    rest[pairs[nearest]] -= (share * distances[nearest])[:, None] * normals[nearest]
    along = np.einsum("eij,ej->ei", invert_moments(moments), rest)
    weights = (along[pairs] * normals).sum(axis=1) / distances
    weights[nearest] += share
    return weights


def _interpolation(mesh: Mesh, points: Floats) -> sparse.csr_array:
    """The weights that this process's control volumes have in the values at the points."""
    whole, cells = origin(mesh)
    if whole is mesh:
        return mesh.interpolation(points)
    weights = whole.interpolation(points).tocoo()
    own = np.isin(weights.col, cells)
    places = weights.row[own], np.searchsorted(cells, weights.col[own])
    return sparse.csr_array((weights.data[own], places), shape=(len(points), mesh.size))
