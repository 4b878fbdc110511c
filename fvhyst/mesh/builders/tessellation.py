"""The Voronoi cells of points in a box, in 2D and 3D.

The points are mirrored in each wall and repeated across each periodic side. The cells that Qhull
then finds for the original points end exactly at the walls.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.errors import MeshError
from fvhyst.mesh import storage
from fvhyst.mesh.builders.grid import SIDES
from fvhyst.mesh.elements import search
from fvhyst.mesh.elements.simplices import dot, signed_measures, sums
from fvhyst.mesh.elements.weights import chunks, on_simplices
from fvhyst.mesh.parts import (
    Arrays,
    Boundary,
    Choice,
    Drawing,
    Faces,
    Name,
    Pieces,
    ReadOnly,
    Samples,
    Symmetry,
    frozen,
    into_box,
    revolved,
    zones_of,
)

_ARRAYS = ("box", "centers", "vertices", "cones", "across", "gaps")


@dataclass(frozen=True, eq=False)
class Tessellation(ReadOnly):
    """Voronoi cells, each made of *cones*: simplices from its centre to a part of one face.

    Attributes
    ----------
    cones : (k, dim + 1)
        The cell, then the `vertices` of the base. The cones of one face are consecutive.
    across : (k,)
        The cell beyond the base, or ``-1 - side`` for a wall.
    gaps : (k,)
        The distance from the centre to the base.
    regions, boundaries
        The cells of each region, and the faces on the walls that make up each boundary.
    """

    box: Floats
    periodic: tuple[bool, ...]
    symmetry: Symmetry
    centers: Floats
    vertices: Floats
    cones: Ints
    across: Ints
    gaps: Floats
    regions: Mapping[Name, Ints]
    boundaries: Mapping[Name, Ints]

    @classmethod
    def of(
        cls, centers: Floats, box: Floats, periodic: tuple[bool, ...], symmetry: Symmetry
    ) -> Self:
        parts = _cones(centers, box, periodic)
        plain = cls(box, periodic, symmetry, centers, *parts, {}, {})
        if abs(plain._volumes.sum() / np.ptp(box, axis=1).prod() - 1) > 1e-9 or not np.all(
            np.bincount(plain.cones[:, 0], minlength=len(centers))
        ):
            raise MeshError(
                "The Voronoi cells of these points cannot be computed accurately. Some points are "
                "too close to each other or to a wall, for the size of the box."
            )
        sides = [side for side in range(2 * plain.dim) if not periodic[side // 2]]
        across = plain.across[plain._starts]
        walls: dict[Name, Ints] = {SIDES[s]: np.flatnonzero(across == -1 - s) for s in sides}
        return replace(plain, boundaries=walls)

    @property
    def dim(self) -> int:
        return len(self.box)

    @property
    def size(self) -> int:
        return len(self.centers)

    @property
    def _simplices(self) -> tuple[Floats, Ints]:
        """The cones as points and elements."""
        offsets = [0] + [self.size] * self.dim
        return np.concatenate([self.centers, self.vertices]), self.cones + offsets

    @cached_property
    def _volumes(self) -> Floats:
        return np.abs(signed_measures(*self._simplices))

    @cached_property
    def _starts(self) -> Ints:
        """The first cone of each face of each cell."""
        changes = [np.diff(a, prepend=-9) != 0 for a in (self.cones[:, 0], self.across, self.gaps)]
        return np.flatnonzero(np.any(changes, axis=0))

    @cached_property
    def _areas(self) -> Floats:
        radii = self.vertices[self.cones[:, 1:], 0].mean(axis=1)
        areas = self.dim * self._volumes / self.gaps * revolved(self.symmetry, radii)
        return np.add.reduceat(areas, self._starts)

    @cached_property
    def pieces(self) -> Pieces:
        points, elements = self._simplices
        volumes = self._volumes * revolved(self.symmetry, points[elements, 0].mean(axis=1))
        return Pieces(np.arange(self.size), sums(self.cones[:, 0], volumes))

    @cached_property
    def faces(self) -> Faces:
        pairs = np.c_[self.cones[self._starts, 0], self.across[self._starts]]
        once = pairs[:, 0] < pairs[:, 1]
        gaps = self.gaps[self._starts[once]]
        return Faces(pairs[once], pairs[once], self._areas[once], np.c_[gaps, gaps])

    def region_pieces(self, name: Name) -> Ints:
        return self.regions[name]

    def boundary(self, name: Name) -> Boundary:
        return self._on_walls(self.boundaries[name])

    def _on_walls(self, faces: Ints) -> Boundary:
        cones = self._starts[faces]
        cells, sides = self.cones[cones, 0], -1 - self.across[cones]
        feet = self.centers[cells]
        feet[np.arange(len(cells)), sides // 2] = self.box.ravel()[sides]
        return Boundary(cells, cells, self._areas[faces], self.gaps[cones], feet)

    def with_region(self, name: Name, choose: Choice) -> Self:
        return replace(self, regions={**self.regions, name: np.flatnonzero(choose(self.centers))})

    def with_boundary(self, name: Name, choose: Choice) -> Self:
        faces = np.flatnonzero(self.across[self._starts] < 0)
        chosen = faces[choose(self._on_walls(faces).centers)] if faces.size else faces
        return replace(self, boundaries={**self.boundaries, name: chosen})

    def quadrature(self, wanted: Bools) -> Iterator[Samples]:
        points, elements = self._simplices
        for rows in chunks(wanted[self.cones[:, 0]], self.dim + 1):
            positions, weights = on_simplices(points[elements[rows]], self.symmetry)
            # A cell may reach across a periodic side, where the function is not defined.
            for axis in np.flatnonzero(self.periodic):
                low, high = self.box[axis]
                positions[axis] = low + (positions[axis] - low) % (high - low)
            yield self.cones[rows, 0], positions, weights * self._volumes[rows]

    def _surroundings(self) -> tuple[Floats, Ints]:
        """The centres, with all images that matter within the box, and the cell of each."""
        spokes = self.vertices[self.cones[:, 1:]] - self.centers[self.cones[:, :1]]
        margin = 2 * float(np.sqrt(dot(spokes, spokes).max()))
        return _images(self.centers, self.box, self.periodic, margin)[:2]

    def locate(self, points: Floats) -> Ints:
        from scipy.spatial import KDTree

        images, cells = self._surroundings()
        return cells[KDTree(images).query(into_box(points, self.box, self.periodic))[1]]

    def interpolation(self, points: Floats) -> csr_array:
        from scipy.spatial import Delaunay

        images, cells = self._surroundings()
        points = into_box(points, self.box, self.periodic)
        # Joggled, so that a lattice gives no cospherical points; the flat simplices then go.
        elements = Delaunay(images - self.box.mean(axis=1), qhull_options="QJ").simplices
        widths = np.ptp(images[elements], axis=1).prod(axis=1)
        elements = elements[np.abs(signed_measures(images, elements)) > 1e-9 * widths]
        found, weights = search.find(images, elements, points)
        index = np.repeat(np.arange(len(points)), self.dim + 1), cells[elements[found]].ravel()
        return csr_array((weights.ravel(), index), shape=(len(points), self.size))

    def drawing(self) -> Drawing:
        zones, names = zones_of(self.size, self.regions)
        points, elements = self._simplices
        backward = signed_measures(points, elements) < 0
        elements[backward, -2:] = elements[backward, -2:][:, ::-1]
        cells = self.cones[:, 0]
        if self.dim == 3:
            return Drawing(
                points, (("tetra", frozen(elements)),), "cell", cells, zones[cells], names
            )
        spokes = points[elements[:, 1]] - self.centers[cells]
        counts = np.bincount(cells)
        order = np.lexsort((np.arctan2(spokes[:, 1], spokes[:, 0]), cells, counts[cells]))
        corners, sizes = elements[order, 1] - self.size, counts[cells[order]]
        blocks = tuple(
            ("polygon", frozen(corners[sizes == n].reshape(-1, n))) for n in np.unique(counts)
        )
        shown = np.argsort(counts, kind="stable")
        return Drawing(self.vertices, blocks, "cell", shown, zones[shown], names)

    def describe(self) -> str:
        return f"mesh of {self.size} Voronoi cells"

    def identity(self) -> tuple[Floats, list[Ints]]:
        return np.concatenate([self.box.T, self.centers]), list(self.regions.values())

    def to_arrays(self) -> Arrays:
        arrays = storage.pack_header(
            kind="voronoi",
            periodic=self.periodic,
            symmetry=self.symmetry,
            regions=list(self.regions),
            boundaries=list(self.boundaries),
        )
        arrays |= storage.pack_groups("regions", self.regions)
        arrays |= storage.pack_groups("boundaries", self.boundaries)
        return arrays | {key: getattr(self, key) for key in _ARRAYS}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        header = storage.unpack_header(arrays)
        parts: dict[str, Any] = {key: np.array(arrays[key]) for key in _ARRAYS}
        parts |= {kind: storage.unpack_groups(kind, arrays) for kind in ("regions", "boundaries")}
        return cls(periodic=tuple(header["periodic"]), symmetry=header["symmetry"], **parts)


def _images(
    centers: Floats, box: Floats, periodic: tuple[bool, ...], margin: float
) -> tuple[Floats, Ints, Ints]:
    """The centres and then their images within `margin` of the box.

    Also returns the cell of each, and the side that it was last mirrored in, or -1.
    """
    points, cells, walls = centers, np.arange(len(centers)), np.full(len(centers), -1)
    for axis, (low, high) in enumerate(box):
        copies = [(points, cells, walls)]
        for end, shift in enumerate([low - high, high - low]):
            x = points[:, axis]
            x = x + shift if periodic[axis] else 2 * box[axis, end] - x
            near = (x >= low - margin) & (x <= high + margin)
            moved = points[near]
            moved[:, axis] = x[near]
            wall = walls[near] if periodic[axis] else np.full(len(moved), 2 * axis + end)
            copies.append((moved, cells[near], wall))
        points, cells, walls = map(np.concatenate, zip(*copies, strict=True))
    return points, cells, walls


def _cones(
    centers: Floats, box: Floats, periodic: tuple[bool, ...]
) -> tuple[Floats, Ints, Ints, Floats]:
    """The vertices, cones, neighbours and gaps of `Tessellation`."""
    from scipy.spatial import Voronoi

    count, dim = centers.shape
    size, middle = np.ptp(box, axis=1), box.mean(axis=1)
    margin = 6 * (size.prod() / count) ** (1 / dim)
    # Points far outside keep every cell bounded, whatever the margin.
    far = 4 * np.linalg.norm(size) * np.array(list(itertools.product([-1, 1], repeat=dim)))
    while True:
        images, cells, walls = _images(centers, box, periodic, margin)
        diagram = Voronoi(np.concatenate([images - middle, far]))
        vertices = diagram.vertices + middle
        pairs = np.concatenate([diagram.ridge_points, diagram.ridge_points[:, ::-1]])
        inside = np.flatnonzero(pairs[:, 0] < count)
        ridges = np.fromiter(diagram.ridge_vertices, object)[inside % len(diagram.ridge_points)]
        own, other = pairs[inside].T
        face: Ints = np.repeat(np.arange(len(own)), np.fromiter(map(len, ridges), int))
        corners = np.fromiter(itertools.chain.from_iterable(ridges), int)
        spokes = vertices[corners] - centers[own[face]]
        reach = 2 * np.sqrt(dot(spokes, spokes).max())  # no point farther away can cut a cell
        if reach <= margin or margin >= size.max():
            break
        margin = min(1.01 * reach, 4 * margin)

    normals = images[other] - centers[own]
    if dim == 2:
        face, bases = face[::2], corners.reshape(-1, 2)
    else:
        face, bases = _fans(vertices, corners, face, normals)
    gaps = np.sqrt(dot(normals, normals))[face] / 2
    cones = np.c_[own[face], bases]
    points = np.concatenate([centers, vertices])
    volumes = np.abs(signed_measures(points, cones + np.array([0] + [count] * dim)))
    across = np.where(walls < 0, cells, -1 - walls)[other[face]]
    # On a lattice, diagonal neighbours share a face that is empty but for rounding.
    real = volumes > 1e-12 * np.bincount(own[face], volumes)[own[face]]
    used, bases = np.unique(bases[real], return_inverse=True)
    vertices = vertices[used]
    for axis in np.flatnonzero(~np.array(periodic)):
        vertices[:, axis] = vertices[:, axis].clip(*box[axis])
    return vertices, np.c_[own[face][real], bases.reshape(-1, dim)], across[real], gaps[real]


def _fans(vertices: Floats, corners: Ints, face: Ints, normals: Floats) -> tuple[Ints, Ints]:
    """Triangles that cover convex faces, whose `corners` come in no order, and the face of each."""
    counts = np.bincount(face)
    starts = np.cumsum(counts) - counts
    spokes = (
        vertices[corners] - (np.add.reduceat(vertices[corners], starts) / counts[:, None])[face]
    )
    first = spokes[starts]
    second = np.cross(normals / np.sqrt(dot(normals, normals))[:, None], first)
    angles = np.arctan2(dot(spokes, second[face]), dot(spokes, first[face]))
    corners = corners[np.lexsort((angles, face))]
    later = np.flatnonzero(np.arange(len(face)) - starts[face] >= 2)
    return face[later], corners[np.c_[starts[face[later]], later - 1, later]]
