"""Temperatures at points.

Between centres of one material a probe interpolates. Next to a wall or an interface of a
cell-centred mesh, the temperature has a kink or a jump, or goes on to a value that no centre has.
There a probe interpolates between the centre of its cell and the face values that the fluxes imply.
"""

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst.mesh import Mesh
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.normals import wall_normals
from fvhyst.mesh.partition import origin
from fvhyst.mesh.parts import around, shortest
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.couplings.walls import HeldWall
from fvhyst.parabolic.readings.flux import joint_normals
from fvhyst.run.shapes import on_grid


class Probes:
    """Reads the temperature at some points (k, dim)."""

    def __init__(self, coupled: Coupled, points: Floats) -> None:
        system = coupled.system
        self._comm = system.comm
        weights = _interpolation(system.mesh, points)[:, system.order].tocoo()
        weights.eliminate_zeros()
        self._rows, self._cells, self._weights = weights.row, weights.col, weights.data
        self._count, self._local = len(points), None
        whole = origin(system.mesh)[0]
        geometry, plain = whole._geometry, not coupled.walls and len(coupled.laws.materials) == 1
        if (not plain or whole._contacts or isinstance(geometry, Carved)) and _cell_centred(whole):
            broken, joints = _Reconstruction(coupled, points).walled, coupled.conduction.joints
            broken[self._rows[np.isin(self._cells, joints.cells[:, joints.contacts > 0])]] = True
            if isinstance(geometry, Carved):
                broken |= geometry.stencils(points).sum(axis=1) < 1 - 1e-9
            kinds = np.full((2, len(points)), -np.inf)
            for extreme, sign in zip(kinds, (1.0, -1.0), strict=True):
                np.maximum.at(extreme, self._rows, sign * coupled.laws.kinds[self._cells])
            most, least, walled = np.reshape(self._comm.max(*kinds.ravel(), *broken), (3, -1))
            self._special = (most > -least) | (walled > 0)
            if self._special.any():
                self._local = _Reconstruction(coupled, points[self._special])

    def read(self, temperature: Floats) -> list[float]:
        """The value at each point, the same on all ranks."""
        shares = np.bincount(self._rows, self._weights * temperature[self._cells], self._count)
        values = np.array(self._comm.sum(*shares.tolist()))
        if self._local is not None:
            values[self._special] = self._local.read(temperature)
        return values.tolist()

    @property
    def plain(self) -> bool:
        """Whether all points interpolate between centres."""
        return self._local is None

    def read_all(self, temperatures: Floats) -> list[Floats]:
        """For `plain` probes in one process, the values of each in several rows of temperatures."""
        values = np.zeros((self._count, len(temperatures)))
        np.add.at(values, self._rows, self._weights[:, None] * temperatures.T[self._cells])
        return list(values)


class _Reconstruction:
    """For each point and each own cell that holds it, the weights of the cell's faces.

    A point on a face or a corner lies in several cells. They count by their conductivity, since
    the best conductor sets the temperature there.
    """

    def __init__(self, coupled: Coupled, points: Floats) -> None:
        self._coupled, system = coupled, coupled.system
        mesh, joints = system.mesh, coupled.conduction.joints
        self._points, self._count = points, len(points)
        self._probes, cells = _holders(mesh, points)
        self._cells = system.place[cells].astype(np.int32)
        offsets = shortest(points[self._probes] - mesh.centers[cells], origin(mesh)[0]._geometry)
        normals = joint_normals(coupled)
        # Each side of the joints, and each wall: its cells, outward normals and distances.
        groups = [(joints.cells[k], (1 - 2 * k) * normals, joints.distances[k]) for k in range(2)]
        groups += [(w.cells, wall_normals(mesh, w.faces), w.faces.distances) for w in coupled.walls]
        found = []
        for number, (owners, outward, distances) in enumerate(groups):
            near = np.flatnonzero(np.isin(owners, self._cells))
            entries, rows = np.nonzero(self._cells[:, None] == owners[near])
            rows = near[rows]
            found.append((0 * rows + number, entries, rows, outward[rows], distances[rows]))
        group, entries, rows, outward, distances = map(np.concatenate, zip(*found, strict=True))
        if (shapes := coupled.conduction.shapes) is not None:  # they have shortened the distances
            own = shapes[coupled.laws.kinds[self._cells[entries]]]
            distances = distances * np.einsum("ri,rij,rj->r", outward, own, outward)
        reach = (offsets[entries] * outward).sum(axis=1) / distances  # 1 on the face
        weights = np.maximum(reach, 0.0)
        if not on_grid(origin(mesh)[0]):
            weights = _fitted(entries, offsets, outward, distances, reach)
        self._faces = [
            (entries[some], rows[some], weights[some], reach[some] > 1 - 1e-7)
            for some in ((group == k) & (weights != 0) for k in range(len(groups)))
        ]
        at_wall = entries[(group > 1) & (weights != 0)]
        self.walled = np.isin(np.arange(len(points)), self._probes[at_wall])

    def read(self, temperature: Floats) -> Floats:
        conduction, count = self._coupled.conduction, len(self._cells)
        inside = temperature[self._cells]
        values = inside.copy()
        for side, (entries, rows, weights, _) in enumerate(self._faces[:2]):
            if rows.size:
                halves = conduction.resistances(temperature, rows)
                drop = temperature[conduction.joints.cells[1 - side, rows]] - inside[entries]
                total = halves.sum(axis=0) + conduction.joints.contacts[rows]
                values += np.bincount(entries, weights * drop * halves[side] / total, count)
        # In a corner the walls' pulls combine as factors, so that they cannot pass the ambient.
        shift, pull, rest = np.zeros(count), np.zeros(count), np.ones(count)
        held = np.zeros((2, self._count))
        for wall, (entries, rows, weights, on) in zip(
            self._coupled.walls, self._faces[2:], strict=True
        ):
            if not rows.size:
                continue
            share, offset = wall.terms.share[rows], wall.terms.offset[rows]
            np.add.at(shift, entries, weights * ((share - 1) * inside[entries] + offset))
            np.add.at(pull, entries, np.maximum(weights, 0) * (1 - share))
            np.multiply.at(rest, entries, 1 - np.maximum(weights, 0) * (1 - share))
            if isinstance(wall, HeldWall) and on.any() and not share.any():
                probes = self._probes[entries[on]]
                np.add.at(held[0], probes, wall.value_at(self._points[probes]))
                np.add.at(held[1], probes, 1.0)
        values += shift * np.divide(1 - rest, pull, out=np.ones(count), where=pull > 1e-6)
        k = conduction.mean(self._cells, inside, inside)
        sums = [np.bincount(self._probes, column, self._count) for column in (k * values, k)]
        total, weight, given, walls = np.reshape(
            self._coupled.system.comm.sum(*np.concatenate([*sums, *held]).tolist()), (4, -1)
        )
        return np.where(walls > 0, given / np.maximum(walls, 1), total / weight)


def _cell_centred(whole: Mesh) -> bool:
    return on_grid(whole) or whole.drawing.location == "cell"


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


def _fitted(
    entries: Ints, offsets: Floats, normals: Floats, distances: Floats, reach: Floats
) -> Floats:
    """Weights on a Voronoi cell: the plane that fits all faces, bent to meet the nearest."""
    moments = np.zeros((len(offsets), normals.shape[1], normals.shape[1]))
    np.add.at(moments, entries, normals[:, :, None] * normals[:, None])
    order = np.lexsort((-reach, entries))
    nearest = order[np.diff(entries[order], prepend=-1) > 0]
    share, rest = np.maximum(reach[nearest], 0.0), offsets.copy()
    rest[entries[nearest]] -= (share * distances[nearest])[:, None] * normals[nearest]
    along = np.einsum("eij,ej->ei", np.linalg.pinv(moments, 1e-6, hermitian=True), rest)
    weights = (along[entries] * normals).sum(axis=1) / distances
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
