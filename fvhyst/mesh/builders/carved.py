"""A tensor grid from which regions were taken away."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst.errors import InputError
from fvhyst.mesh import contacts, storage
from fvhyst.mesh.builders.grid import Grid, doubled
from fvhyst.mesh.contacts import Contact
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
    around,
    frozen,
    zones_of,
)


@dataclass(frozen=True, eq=False)
class Carved(ReadOnly):
    """Some cells of a grid, in its order.

    Attributes
    ----------
    grid
        It holds the regions, which have only cells that are kept, and the contacts.
    kept
        A mask with the shape of the grid.
    boundaries
        The faces of each boundary, as ``side * grid.size + cell`` in the grid's own numbers.
    """

    grid: Grid
    kept: Bools
    boundaries: Mapping[Name, Ints]

    @classmethod
    def whole(cls, grid: Grid) -> Self:
        """All cells of a grid, with its groups."""
        boundaries = {
            name: np.concatenate(
                [side * grid.size + grid._side(side, mask)[0] for side, mask in masks.items()]
            )
            for name, masks in grid.boundaries.items()
        }
        return cls(replace(grid, boundaries={}), np.ones(grid.shape, bool), boundaries)

    def without(self, region: Name, boundary: Name) -> Self:
        kept = self.kept & ~self.regions[region]
        regions = {key: left for key, mask in self.regions.items() if (left := mask & kept).any()}
        grid = replace(self.grid, regions=regions, contacts=contacts.among(self.contacts, regions))
        rest = type(self)(grid, kept, {})
        groups = {key: old[kept.ravel()[old % grid.size]] for key, old in self.boundaries.items()}
        groups[boundary] = np.setdiff1d(rest._outline, self._outline)
        return replace(rest, boundaries={key: faces for key, faces in groups.items() if len(faces)})

    def with_contact(self, contact: Contact) -> Self:
        return replace(self, grid=self.grid.with_contact(contact))

    def touches(self, contact: Contact) -> bool:
        return self.grid.touches(contact)

    def with_region(self, name: Name, choose: Choice) -> Self:
        mask = np.zeros_like(self.kept)
        mask[self.kept] = choose(self.centers)
        return replace(self, grid=replace(self.grid, regions={**self.regions, name: mask}))

    def with_boundary(self, name: Name, choose: Choice) -> Self:
        faces = self._outline[choose(self._boundary(self._outline).centers)]
        return replace(self, boundaries={**self.boundaries, name: faces})

    def refined(self) -> Self:
        boundaries = {name: self._subfaces(faces) for name, faces in self.boundaries.items()}
        return type(self)(self.grid.refined(), doubled(self.kept), boundaries)

    def _subfaces(self, faces: Ints) -> Ints:
        """The faces of the refined grid that make up these."""
        sides, places = np.divmod(faces, self.grid.size)
        axes, ends = np.divmod(sides, 2)
        offsets = np.indices((2,) * self.dim).reshape(self.dim, -1)  # of a cell's children
        rows, children = np.nonzero(offsets[axes] == ends[:, None])
        index = 2 * np.array(np.unravel_index(places[rows], self.kept.shape)) + offsets[:, children]
        shape = [2 * n for n in self.kept.shape]
        return np.sort(np.ravel_multi_index((sides[rows], *index), (2 * self.dim, *shape)))

    @property
    def dim(self) -> int:
        return self.grid.dim

    @property
    def size(self) -> int:
        return len(self._cells)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return self.grid.periodic

    @property
    def symmetry(self) -> Symmetry:
        return self.grid.symmetry

    @property
    def regions(self) -> Mapping[Name, Bools]:
        return self.grid.regions

    @property
    def contacts(self) -> tuple[Contact, ...]:
        return self.grid.contacts

    @cached_property
    def box(self) -> Floats:
        used = zip(self.grid.edges, np.nonzero(self.kept), strict=True)
        tight = [edges[[index.min(), index.max() + 1]] for edges, index in used]
        return frozen(np.where(np.c_[list(self.periodic)], self.grid.box, tight))

    @cached_property
    def _cells(self) -> Ints:
        return np.flatnonzero(self.kept)

    @cached_property
    def numbers(self) -> Ints:
        """The control volume at each place of the grid, or -1."""
        return frozen(np.where(self.kept, np.cumsum(self.kept).reshape(self.kept.shape) - 1, -1))

    @cached_property
    def _outline(self) -> Ints:
        exposed = []
        for side in range(2 * self.dim):
            axis, end = divmod(side, 2)
            beyond = np.roll(self.kept, 1 - 2 * end, axis)
            if not self.periodic[axis]:
                np.moveaxis(beyond, axis, 0)[-end] = False
            exposed.append(self.kept & ~beyond)
        return np.flatnonzero(exposed)

    @cached_property
    def centers(self) -> Floats:
        return frozen(self.grid.centers[self._cells])

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(np.arange(self.size), self.grid.pieces.volumes[self._cells])

    @cached_property
    def faces(self) -> Faces:
        faces = replace(self.grid).faces  # of a copy, so that they are not kept twice
        cells = self.numbers.ravel()[faces.cells]
        inner = (cells >= 0).all(axis=1)
        return faces.chosen(inner, cells[inner], cells[inner])

    def region_pieces(self, name: Name) -> Ints:
        return np.flatnonzero(self.regions[name][self.kept])

    def boundary(self, name: Name) -> Boundary:
        return self._boundary(self.boundaries[name])

    def _boundary(self, faces: Ints) -> Boundary:
        sides, places = np.divmod(faces, self.grid.size)
        cells = self.numbers.ravel()[places]
        centers, (areas, distances) = self.centers[cells], np.empty((2, len(faces)))
        for axis, edges in enumerate(self.grid.edges):
            own = sides // 2 == axis
            index = list(np.unravel_index(places[own], self.kept.shape))
            distances[own] = np.diff(edges)[index[axis]] / 2
            index[axis] = index[axis] + sides[own] % 2
            centers[own, axis] = edges[index[axis]]
            areas[own] = self.grid._measures(axis, slice(None))[*index]
        return Boundary(cells, cells, areas, distances, centers)

    def quadrature(self, wanted: Bools) -> Iterator[Samples]:
        mask = np.zeros(self.grid.size, bool)
        mask[self._cells] = wanted
        for places, positions, weights in self.grid.quadrature(mask):
            yield self.numbers.ravel()[places], positions, weights

    def find(self, points: Floats) -> Ints:
        """As `locate`, but -1 where a region was."""
        return self.numbers.ravel()[self.grid.locate(points)]

    def locate(self, points: Floats) -> Ints:
        cells = self.find(points)
        lost = np.flatnonzero(cells < 0)  # it may lie on the outline
        near = self.find(around(points[lost], self.grid.box, self.periodic))
        cells[lost] = near.reshape(-1, 2**self.dim).max(axis=1)
        if (cells < 0).any():
            raise InputError(
                f"The point {point(points[cells.argmin()])} is outside the mesh: it lies in a "
                "region that was taken away."
            )
        return cells

    def stencils(self, points: Floats) -> csr_array:
        """The grid's interpolation. A row sums to less than one where it lacks a cell."""
        return self.grid.interpolation(points)[:, self._cells]

    def interpolation(self, points: Floats) -> csr_array:
        self.locate(points)
        weights = self.stencils(points)
        weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
        return weights

    def drawing(self) -> Drawing:
        whole = self.grid.drawing()
        ((kind, corners),) = whole.blocks
        used, corners = np.unique(corners[self._cells], return_inverse=True)
        blocks = ((kind, frozen(corners.reshape(self.size, -1))),)
        zones = zones_of(self.size, {name: self.region_pieces(name) for name in self.regions})
        return Drawing(whole.points[used], blocks, "cell", np.arange(self.size), *zones)

    def describe(self) -> str:
        return f"{self.grid.describe()}, of which {self.size} are left"

    def identity(self) -> tuple[Floats, list[Ints]]:
        coordinates, integers = self.grid.identity()
        return coordinates, [*integers, self._cells]

    def to_arrays(self) -> Arrays:
        arrays = storage.pack_header(kind="carved", version=1, boundaries=list(self.boundaries))
        arrays |= storage.pack_groups("boundaries", self.boundaries)
        arrays |= {f"grid_{key}": array for key, array in self.grid.to_arrays().items()}
        return arrays | {"kept": storage.pack_mask(self.kept)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        storage.version_of(arrays, 1)
        grid = Grid.from_arrays({key[5:]: arrays[key] for key in arrays if key[:5] == "grid_"})
        kept = storage.unpack_mask(arrays["kept"], grid.shape)
        return cls(grid, kept, storage.unpack_groups("boundaries", arrays))
