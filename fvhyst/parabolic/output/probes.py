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

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh import Mesh
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.normals import wall_normals
from fvhyst.mesh.partition import origin
from fvhyst.mesh.parts import around, shortest
from fvhyst.parabolic.output import stencils
from fvhyst.parabolic.output.stencils import CellWeights, FaceStencil
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.space.face_conductivity import face_temperatures
from fvhyst.parabolic.space.least_squares import add_moments, invert_moments
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import DirichletWall, Wall
from fvhyst.run.shapes import on_grid

_WHOLE_STENCIL = 1 - 1e-9  # weights that sum to less have lost a cell to a hole of the grid
_ON_FACE = 1 - 1e-7  # of the way from the centre to a face


class Probes:
    """Reads the temperature at some points (k, dim).

    Attributes
    ----------
    at_kink, from_faces
        Which points cannot interpolate between centres, and what reads those.
    """

    def __init__(self, space: Discretization, walls: Sequence[Wall], points: Floats) -> None:
        self._comm, self.points = space.comm, points
        weights = _interpolation(space.mesh, points)[:, space.system.order].tocoo()
        weights.eliminate_zeros()
        rows, cells = weights.row.astype(np.int32), weights.col.astype(np.int32)
        self.centres = CellWeights(rows, cells, weights.data)
        self.at_kink = self._find_kinks(space, walls, points)
        self.from_faces = None
        if self.at_kink.any():
            self.from_faces = FaceInterpolation(space, walls, points[self.at_kink])

    def _find_kinks(self, space: Discretization, walls: Sequence[Wall], points: Floats) -> Bools:
        """Which points lie next to a wall, a contact, a hole or another material."""
        whole, geometry = space.whole, space.whole._geometry
        uniform = not walls and len(space.laws.materials) == 1 and not whole._contacts
        cell_centred = on_grid(whole) or whole.drawing.location == "cell"
        if (uniform and not isinstance(geometry, Carved)) or not cell_centred:
            return np.zeros(len(points), bool)
        broken = FaceInterpolation(space, walls, points).at_wall
        at_contact = space.faces.cells[:, space.faces.contacts > 0]
        rows, cells, _ = self.centres
        broken[rows[np.isin(cells, at_contact)]] = True
        if isinstance(geometry, Carved):
            broken |= geometry.stencils(points).sum(axis=1) < _WHOLE_STENCIL
        lowest, highest = np.full(len(points), np.inf), np.full(len(points), -np.inf)
        np.minimum.at(lowest, rows, space.laws.kinds[cells])
        np.maximum.at(highest, rows, space.laws.kinds[cells])
        mixed = np.less(self._comm.min(*lowest), self._comm.max(*highest))
        return mixed | np.array(self._comm.max(*broken), bool)

    def interpolate(self, values: Floats) -> Floats:
        """Values of the own control volumes at each point, with no regard to kinks."""
        shares = np.empty(len(self.points))
        stencils.interpolate(self.centres, values, shares)
        return self._comm.sum_array(shares)

    def read(self, state: StepState) -> list[float]:
        """The value at each point, the same on all ranks."""
        values = self.interpolate(state.temperature)
        if self.from_faces is not None:
            values[self.at_kink] = self.from_faces.read(state)
        return values.tolist()

    @property
    def between_centres(self) -> bool:
        """Whether all points interpolate between centres."""
        return self.from_faces is None


class _FaceWeights(NamedTuple):
    """The faces of one group that count for some pairs of a point and a cell."""

    pairs: Ints
    rows: Ints  # of the group's table of faces
    weights: Floats
    on_face: Bools


class FaceInterpolation:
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
        first_side, second_side, *self.on_walls = (
            _FaceWeights(pairs[some], rows[some], weights[some], towards[some] > _ON_FACE)
            for some in ((group == number) & (weights != 0) for number in range(len(groups)))
        )
        self.on_sides = first_side, second_side
        self.at_wall = np.zeros(len(points), bool)
        for on_wall in self.on_walls:
            self.at_wall[self._probes[on_wall.pairs]] = True
        entries = [*self.on_sides, *self.on_walls]
        self.stencil = FaceStencil(
            points=self._probes.astype(np.int32),
            cells=self._cells,
            pairs=np.concatenate([own.pairs for own in entries]).astype(np.int32),
            weights=np.concatenate([own.weights for own in entries]),
            room=np.empty((4, len(self._cells))),
        )

    def read(self, state: StepState) -> Floats:
        """The value at each point."""
        space, T = self._space, state.temperature
        at_faces, walls = [np.empty(0)], [np.empty((2, 0))]
        for side, (_, rows, _, _) in enumerate(self.on_sides):
            if rows.size:
                at_faces.append(face_temperatures(space, state.phase, T, side, rows))
        for wall, (_, rows, _, _) in zip(self._walls, self.on_walls, strict=True):
            if rows.size:
                exchange = wall.last_exchange(state)
                walls.append(np.array([exchange.share[rows], exchange.offset[rows]]))
        k = space.conductivity.at(state.phase, self._cells, T[self._cells])
        sums = np.zeros((4, len(self._points)))
        outer = np.concatenate(at_faces), np.concatenate(walls, axis=1)
        stencils.read_at_faces(self.stencil, T, *outer, k, sums)
        sums[2:] = self._given(state)
        total, weight, given, count = space.comm.sum_array(sums)
        return np.where(count > 0, given / np.maximum(count, 1), total / weight)

    def _given(self, state: StepState) -> Floats:
        """For each point, the sum and the number of the Dirichlet values on which it lies."""
        found = np.zeros((2, len(self._points)))
        for wall, on_wall in zip(self._walls, self.on_walls, strict=True):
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
