"""Cell-centred tensor grids, which store only their edges and build the rest on first use."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh import storage
from fvhyst.mesh.contacts import Contact, resistances
from fvhyst.mesh.parts import (
    CHUNK,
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
    revolved_length,
    zones_of,
)
from fvhyst.mesh.storage import pack_mask, unpack_mask

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
_VERSION = 2  # version 1 has no number and no contacts

# Even, so that a jump through the centre of a cell splits the cell evenly.
_GAUSS_POINTS = {1: 8, 2: 4, 3: 4}

# In the order of VTK.
_CORNERS: dict[int, tuple[str, list[tuple[int, ...]]]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", [(0, 0), (1, 0), (1, 1), (0, 1)]),
    3: ("hexahedron", [(*xy, z) for z in (0, 1) for xy in [(0, 0), (1, 0), (1, 1), (0, 1)]]),
}


@dataclass(frozen=True, eq=False)
class Grid(ReadOnly):
    """A tensor grid, with its cells in C order.

    Everything that it stores can be sliced along an axis, so a slab of a grid is a grid made of
    slices, and costs only its own size.

    Attributes
    ----------
    edges
        The ascending cell edges of each axis.
    regions
        For each region, a mask with the shape of the grid.
    boundaries
        For each boundary, masks by side (an index into `SIDES`). A mask has the shape of the grid,
        but length 1 across its side.
    """

    edges: tuple[Floats, ...]
    periodic: tuple[bool, ...]
    symmetry: Symmetry
    regions: Mapping[Name, Bools]
    boundaries: Mapping[Name, Mapping[int, Bools]]
    contacts: tuple[Contact, ...] = ()

    @classmethod
    def whole(cls, edges: Sequence[Floats], periodic: tuple[bool, ...], symmetry: Symmetry) -> Self:
        """The grid with no region, and a boundary for each side that is not periodic."""
        bare = cls(tuple(map(frozen, edges)), periodic, symmetry, {}, {})
        sides: dict[Name, Mapping[int, Bools]] = {
            SIDES[side]: {side: np.broadcast_to(True, bare._side_shape(side))}
            for side in bare._sides
        }
        return replace(bare, boundaries=sides)

    @property
    def dim(self) -> int:
        return len(self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def box(self) -> Floats:
        return np.array([edges[[0, -1]] for edges in self.edges])

    @property
    def _sides(self) -> list[int]:
        return [side for side in range(2 * self.dim) if not self.periodic[side // 2]]

    def _side_shape(self, side: int) -> tuple[int, ...]:
        return tuple(1 if axis == side // 2 else n for axis, n in enumerate(self.shape))

    @cached_property
    def _middles(self) -> list[Floats]:
        return [(edges[:-1] + edges[1:]) / 2 for edges in self.edges]

    def _measures(self, axis: int | None = None, at: Any = None) -> Floats:
        """The cells' volumes, or the areas of the faces on the edges `at` of an axis."""
        factors = []
        for other, edges in enumerate(self.edges):
            symmetry = self.symmetry if other == 0 else None
            if other == axis:
                factors.append(revolved(symmetry, edges[at]))
            else:
                factors.append(revolved_length(symmetry, edges[:-1], edges[1:]))
        return reduce(np.multiply.outer, factors)

    @cached_property
    def centers(self) -> Floats:
        return frozen(_lattice(self._middles))

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(np.arange(self.size), self._measures().ravel())

    def _neighbours(self, axis: int) -> Ints:
        """The layers (k, 2) before and after each inner edge of an axis."""
        n = self.shape[axis]
        before = np.arange(n if self.periodic[axis] and n > 1 else n - 1)
        return np.stack([before, (before + 1) % n], axis=1)

    def _across(self, values: NDArray[Any]) -> NDArray[Any]:
        """From values with the shape of the grid, those on both sides (m, 2) of each face."""
        return np.concatenate(
            [
                np.stack([values.take(side, axis).ravel() for side in self._neighbours(axis).T], 1)
                for axis in range(self.dim)
            ]
        )

    def _in_region(self, name: Name) -> Bools:
        return self._across(self.regions[name])

    @cached_property
    def faces(self) -> Faces:
        areas, distances = [], []
        for axis in range(self.dim):
            pairs = self._neighbours(axis)
            area = self._measures(axis, pairs[:, 0] + 1)
            areas.append(area.ravel())
            halves = np.diff(self.edges[axis])[pairs] / 2
            halves = np.expand_dims(halves, [a for a in range(self.dim) if a != axis])
            distances.append(np.broadcast_to(halves, (*area.shape, 2)).reshape(-1, 2))
        cells = frozen(self._across(self.pieces.cells.reshape(self.shape)))
        contacts = resistances(self.contacts, self._in_region)
        return Faces(cells, cells, np.concatenate(areas), np.concatenate(distances), contacts)

    def touches(self, contact: Contact) -> bool:
        return bool(contact.covers(self._in_region).any())

    def with_contact(self, contact: Contact) -> Self:
        return replace(self, contacts=(*self.contacts, contact))

    def refined(self) -> Self:
        edges = [
            np.insert(old, np.arange(1, len(old)), middles)
            for old, middles in zip(self.edges, self._middles, strict=True)
        ]
        return replace(
            self,
            edges=tuple(edges),
            regions={name: doubled(mask) for name, mask in self.regions.items()},
            boundaries={
                name: {side: doubled(mask, but=side // 2) for side, mask in masks.items()}
                for name, masks in self.boundaries.items()
            },
        )

    def region_pieces(self, name: Name) -> Ints:
        return np.flatnonzero(self.regions[name])

    def boundary(self, name: Name) -> Boundary:
        rows = [self._side(side, mask) for side, mask in self.boundaries[name].items()]
        cells, areas, distances, centers = map(np.concatenate, zip(*rows, strict=True))
        return Boundary(cells, cells, areas, distances, centers)

    def _side(self, side: int, mask: Bools) -> tuple[Ints, Floats, Floats, Floats]:
        axis, end = side // 2, -(side % 2)
        index = list(np.nonzero(mask))
        index[axis] = index[axis] + end % self.shape[axis]
        distances = np.full(len(index[0]), np.diff(self.edges[axis])[end] / 2)
        return (
            np.ravel_multi_index(index, self.shape),
            self._measures(axis, [end])[mask],
            distances,
            self._side_centers(side)[mask.ravel()],
        )

    def _side_centers(self, side: int) -> Floats:
        axes = list(self._middles)
        axes[side // 2] = self.edges[side // 2][[-(side % 2)]]
        return _lattice(axes)

    def with_region(self, name: Name, choose: Choice) -> Self:
        # Called now rather than kept: a function may change, as one defined in a loop does.
        rows = max(1, CHUNK * self.shape[0] // self.size)
        first, *others = self._middles
        slabs = [
            choose(_lattice([first[i : i + rows], *others])) for i in range(0, len(first), rows)
        ]
        mask = np.concatenate(slabs).reshape(self.shape)
        return replace(self, regions={**self.regions, name: mask})

    def with_boundary(self, name: Name, choose: Choice) -> Self:
        masks = {
            side: choose(self._side_centers(side)).reshape(self._side_shape(side))
            for side in self._sides
        }
        return replace(self, boundaries={**self.boundaries, name: masks})

    def quadrature(self, wanted: Bools) -> Iterator[Samples]:
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS[self.dim])
        offsets = _lattice([nodes / 2] * self.dim).T[:, :, None]
        weights = _lattice([weights] * self.dim).prod(axis=1)[:, None]
        widths = [np.diff(edges) for edges in self.edges]
        chosen = np.flatnonzero(wanted)
        step = CHUNK // len(weights)
        for start in range(0, len(chosen), step):
            cells = chosen[start : start + step]
            positions = np.empty((self.dim, len(weights), len(cells)))
            for axis, index in enumerate(np.unravel_index(cells, self.shape)):
                np.multiply(offsets[axis], widths[axis][index], out=positions[axis])
                positions[axis] += self._middles[axis][index]
            yield cells, positions, weights * revolved(self.symmetry, positions[0])

    def locate(self, points: Floats) -> Ints:
        inside = into_box(points, self.box, self.periodic).T
        index = [
            np.searchsorted(edges[1:-1], x, side="right")
            for edges, x in zip(self.edges, inside, strict=True)
        ]
        return np.ravel_multi_index(index, self.shape)

    def interpolation(self, points: Floats) -> csr_array:
        stencils = []
        for axis, x in enumerate(into_box(points, self.box, self.periodic).T):
            middles, n = self._middles[axis], self.shape[axis]
            period = np.ptp(self.edges[axis])
            knots = np.r_[middles[-1] - period, middles, middles[0] + period]
            below = np.searchsorted(middles, x)
            share = (x - knots[below]) / (knots[below + 1] - knots[below])
            cells = np.r_[n - 1, :n, 0] if self.periodic[axis] else np.r_[0, :n, n - 1]
            stencils.append([(cells[below], 1 - share), (cells[below + 1], share)])
        columns, weights = [], []
        for corner in itertools.product(*stencils):
            index, shares = zip(*corner, strict=True)
            columns.append(np.ravel_multi_index(index, self.shape))
            weights.append(np.prod(shares, axis=0))
        rows = np.tile(np.arange(len(points)), len(columns))
        entries = np.concatenate(weights), (rows, np.concatenate(columns))
        return csr_array(entries, shape=(len(points), self.size))

    def drawing(self) -> Drawing:
        points = _lattice(self.edges)
        index = frozen(np.arange(len(points))).reshape([n + 1 for n in self.shape])
        kind, corners = _CORNERS[self.dim]
        columns = [
            index[tuple(slice(c, c + n) for c, n in zip(corner, self.shape, strict=True))].ravel()
            for corner in corners
        ]
        blocks = ((kind, frozen(np.stack(columns, axis=1))),)
        zones = zones_of(self.size, {name: mask.ravel() for name, mask in self.regions.items()})
        return Drawing(points, blocks, "cell", np.arange(self.size), *zones)

    def describe(self) -> str:
        return f"grid of {' x '.join(map(str, self.shape))} cells"

    def identity(self) -> tuple[Floats, list[Ints]]:
        return np.concatenate(self.edges), [
            np.array(self.shape),
            *map(pack_mask, self.regions.values()),
        ]

    def to_arrays(self) -> Arrays:
        arrays = storage.pack_header(
            kind="grid",
            version=_VERSION,
            contacts=self.contacts,
            periodic=self.periodic,
            symmetry=self.symmetry,
            regions=list(self.regions),
            boundaries=[(name, list(masks)) for name, masks in self.boundaries.items()],
        )
        arrays |= {f"edges_{axis}": edges for axis, edges in enumerate(self.edges)}
        arrays |= storage.pack_groups("regions", {k: pack_mask(m) for k, m in self.regions.items()})
        for i, masks in enumerate(self.boundaries.values()):
            arrays |= {f"boundaries_{i}_{side}": pack_mask(mask) for side, mask in masks.items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        storage.version_of(arrays, _VERSION)
        header = storage.unpack_header(arrays)
        periodic = tuple(header["periodic"])
        edges = [np.array(arrays[f"edges_{axis}"]) for axis in range(len(periodic))]
        grid = cls.whole(edges, periodic, header["symmetry"])
        regions = storage.unpack_groups("regions", arrays)
        return replace(
            grid,
            contacts=tuple(Contact(*row) for row in header.get("contacts", ())),
            regions={name: unpack_mask(bits, grid.shape) for name, bits in regions.items()},
            boundaries={
                name: {
                    s: unpack_mask(arrays[f"boundaries_{i}_{s}"], grid._side_shape(s))
                    for s in sides
                }
                for i, (name, sides) in enumerate(header["boundaries"])
            },
        )


def doubled(mask: Bools, but: int | None = None) -> Bools:
    """A mask of cells on the refined grid: each entry twice along every axis, or all but one."""
    for axis in range(mask.ndim):
        if axis != but:
            mask = np.repeat(mask, 2, axis)
    return mask


def _lattice(axes: Sequence[Floats]) -> Floats:
    """Every combination of the axes' values, (n, dim), in C order."""
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))
