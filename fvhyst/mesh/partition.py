"""A mesh cut into one part for each rank: blocks of a grid, or a graph partition of any other."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.errors import InputError, Notice
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.contacts import resistances
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.parts import Boundary, Drawing, Faces, Name, Pieces, Samples, zones_of


@dataclass(frozen=True, eq=False, repr=False)
class Submesh(Mesh):
    """Some control volumes of the mesh `whole`, whose numbers there are `cells`."""

    whole: Mesh
    cells: Ints


def origin(mesh: Mesh) -> tuple[Mesh, Any]:
    """The mesh that a user's arrays and regions refer to, and the index of `mesh` into it."""
    return (mesh.whole, mesh.cells) if isinstance(mesh, Submesh) else (mesh, slice(None))


def region_mask(mesh: Mesh, name: Name) -> Bools:
    """Which pieces are in a region. A grid builds nothing for this."""
    if isinstance(mesh._geometry, Grid) and name in mesh.regions:
        return mesh._geometry.regions[name].ravel()
    mask = np.zeros(len(mesh.pieces.cells), bool)
    mask[mesh.regions[name].pieces] = True
    return mask


class HaloFaces(NamedTuple):
    """The faces from a part to its halo. An address is a row of a rank and an index there."""

    cells: Ints  # (f, 2): the part's control volume, and the number of the other one in `halo`
    pieces: Ints  # (f,): the part's piece
    far_pieces: Ints  # (f, 2): the address of the other piece
    areas: Floats
    distances: Floats  # (f, 2): the part's side first
    resistances: Floats
    halo: Ints  # (h, 2): addresses of control volumes


@dataclass(frozen=True, eq=False)
class Part:
    """One rank's `mesh`, with the ascending numbers of its `cells` and `pieces` in the whole."""

    mesh: Mesh
    cells: Ints
    pieces: Ints
    halo_faces: HaloFaces


class Blocks:
    """A grid cut by recursive bisection. A part costs its own size, never that of the grid."""

    def __init__(self, mesh: Mesh, ranks: int) -> None:
        assert isinstance(mesh._geometry, Grid)
        self.mesh, self._grid, self.piece_count = mesh, mesh._geometry, mesh.size
        self._boxes = np.array(_bisect(np.array([(0, n) for n in self._grid.shape]), ranks))

    def _block(self, rank: int) -> Grid:
        grid, box = self._grid, self._boxes[rank]
        window = [slice(*ends) for ends in box]

        def side_mask(side: int, mask: Bools) -> Bools:
            axis, end = divmod(side, 2)
            touches = box[axis, end] == end * grid.shape[axis]
            return mask[*window[:axis], :, *window[axis + 1 :]] & touches

        return Grid(
            tuple(e[low : high + 1] for e, (low, high) in zip(grid.edges, box, strict=True)),
            tuple((np.array(grid.periodic) & (box[:, 1] - box[:, 0] == grid.shape)).tolist()),
            grid.symmetry,
            {name: mask[*window] for name, mask in grid.regions.items()},
            {
                name: {side: side_mask(side, mask) for side, mask in masks.items()}
                for name, masks in grid.boundaries.items()
            },
            grid.contacts,
        )

    def _addresses(self, index: Ints) -> Ints:
        """The addresses of the cells with the indices (k, dim)."""
        addresses = np.empty((len(index), 2), np.int32)
        for rank, (low, high) in enumerate(self._boxes.transpose(0, 2, 1)):
            own = ((low <= index) & (index < high)).all(axis=1)
            addresses[own, 0] = rank
            addresses[own, 1] = np.ravel_multi_index(tuple((index[own] - low).T), high - low)
        return addresses

    def part(self, rank: int) -> Part:
        grid, block, box = self._grid, self._block(rank), self._boxes[rank]
        rows: list[Any] = [(np.empty(0, int), np.empty((0, grid.dim), int), [], np.empty((0, 2)))]
        for side in block._sides:
            axis, end = divmod(side, 2)
            beyond = box[axis, end] + end - 1
            if grid.periodic[axis] or 0 <= beyond < grid.shape[axis]:
                beyond %= grid.shape[axis]
                own, areas, near, _ = block._side(side, np.ones(block._side_shape(side), bool))
                index = np.column_stack(np.unravel_index(own, block.shape)) + box[:, 0]
                index[:, axis] = beyond
                far = np.full(len(own), np.diff(grid.edges[axis])[beyond] / 2)
                rows.append((own, index, areas, np.column_stack([near, far])))
        own, index, areas, distances = map(np.concatenate, zip(*rows, strict=True))
        addresses = self._addresses(index)
        contacts = np.zeros(len(own)) + resistances(
            grid.contacts,
            lambda name: np.c_[block.regions[name].flat[own], grid.regions[name][*index.T]],
        )
        halo_faces = _halo_faces(own, own, addresses, addresses, areas, distances, contacts)
        strides = (math.prod(grid.shape[axis + 1 :]) for axis in range(grid.dim))
        steps = [np.arange(*ends) * stride for ends, stride in zip(box, strides, strict=True)]
        cells = reduce(np.add.outer, steps).ravel()
        mesh = self.mesh if len(self._boxes) == 1 else Submesh(block, self.mesh, cells)
        return Part(mesh, cells, cells, halo_faces)

    def drawing(self, rank: int, cells: Ints) -> tuple[Drawing, Ints]:
        """A part's elements, which show `cells`, and the address of each value that they show."""
        block, masks = self._block(rank), self._grid.regions
        drawing = block.drawing()
        # Zones are numbered as in the whole grid, from one sample of each set of regions.
        whole = _memberships(masks, self._grid.shape[0])
        zones, names = zones_of(len(whole), dict(zip(masks, whole.T, strict=True)))
        numbers = np.empty(len(drawing.zone_names), np.int32)
        for zone, cell in zip(*np.unique(drawing.zones, return_index=True), strict=True):
            member = [mask.flat[cell] for mask in block.regions.values()]
            numbers[zone] = zones[(whole == member).all(axis=1)][0]
        addresses = np.column_stack([np.full(block.size, rank), drawing.cells])
        drawing = replace(drawing, cells=cells, zones=numbers[drawing.zones], zone_names=names)
        return drawing, addresses


def _memberships(masks: Mapping[Name, Bools], layers: int) -> Bools:
    """The distinct sets of regions, as rows of flags, found a few layers of cells at a time."""
    if not masks:
        return np.zeros((1, 0), bool)
    rows, step = [], max(1, 2**20 * layers // next(iter(masks.values())).size)
    for start in range(0, layers, step):
        chunk = {name: mask[start : start + step].ravel() for name, mask in masks.items()}
        zones = zones_of(len(next(iter(chunk.values()))), chunk)[0]
        samples = np.unique(zones, return_index=True)[1]
        rows.append(np.column_stack([mask[samples] for mask in chunk.values()]))
    return np.unique(np.concatenate(rows), axis=0)


def _bisect(box: Ints, ranks: int) -> list[Ints]:
    """Boxes (dim, 2) of cell indices: one for each rank, none empty, of nearly equal size."""
    if ranks == 1:
        return [box]
    lengths = box[:, 1] - box[:, 0]
    axis = int(lengths.argmax())
    length, layer = int(lengths[axis]), int(lengths.prod() // lengths[axis])
    cut = min(max(round(length * (ranks // 2) / ranks), 1), length - 1)
    count = min(max(ranks // 2, ranks - (length - cut) * layer), cut * layer)
    first, second = box.copy(), box.copy()
    first[axis, 1] = second[axis, 0] = box[axis, 0] + cut
    return _bisect(first, count) + _bisect(second, ranks - count)


class Subgraphs:
    """Any mesh, cut so that control volume i belongs to the rank `owners[i]`."""

    def __init__(self, mesh: Mesh, owners: Ints) -> None:
        self.mesh, self.piece_count = mesh, len(mesh.pieces.cells)
        self._cells, self._pieces = _addresses(owners), _addresses(owners[mesh.pieces.cells])

    def part(self, rank: int) -> Part:
        faces = self.mesh.faces
        inside = self._cells[faces.cells, 0] == rank
        rows = np.flatnonzero((inside[:, 0] != inside[:, 1]) & (faces.areas != 0))
        near = rows, inside[rows].argmax(axis=1)
        far = rows, 1 - near[1]
        halo_faces = _halo_faces(
            self._cells[faces.cells[near], 1],
            self._pieces[faces.pieces[near], 1],
            self._cells[faces.cells[far]],
            self._pieces[faces.pieces[far]],
            faces.areas[rows],
            np.column_stack([faces.distances[near], faces.distances[far]]),
            faces.resistances[rows],
        )
        cells, pieces = (np.flatnonzero(a[:, 0] == rank) for a in (self._cells, self._pieces))
        if len(cells) == self.mesh.size:
            return Part(self.mesh, cells, pieces, halo_faces)
        geometry: Any = _Subset(self.mesh, cells, pieces)
        return Part(Submesh(geometry, origin(self.mesh)[0], cells), cells, pieces, halo_faces)

    def drawing(self, rank: int, cells: Ints) -> tuple[Drawing, Ints]:
        """A part's elements, and the address of each value that they show.

        An element with values at its points goes with the first of them.
        """
        whole = self.mesh.drawing
        shown = whole.cells
        if whole.location == "point":
            shown = shown[np.concatenate([corners[:, 0] for _, corners in whole.blocks])]
        own = self._cells[shown, 0] == rank
        masks = np.split(own, np.cumsum([len(corners) for _, corners in whole.blocks])[:-1])
        blocks = [(kind, c[mask]) for (kind, c), mask in zip(whole.blocks, masks, strict=True)]
        points = np.unique(np.concatenate([corners.ravel() for _, corners in blocks]))
        drawing = replace(
            whole,
            points=whole.points[points],
            blocks=tuple((kind, np.searchsorted(points, corners)) for kind, corners in blocks),
            cells=whole.cells[points if whole.location == "point" else own],
            zones=whole.zones[own],
        )
        return drawing, self._cells[drawing.cells]


def _addresses(owners: Ints) -> Ints:
    order = np.argsort(owners, kind="stable")
    index = np.empty(len(owners), np.int32)
    index[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
    return np.column_stack([owners, index])


def _halo_faces(
    cells: Ints, pieces: Ints, far_cells: Ints, far_pieces: Ints, *measures: Floats
) -> HaloFaces:
    areas, distances, contacts = measures
    halo, which = np.unique(far_cells, axis=0, return_inverse=True)
    pairs = np.column_stack([cells, which.ravel()])
    return HaloFaces(pairs, pieces, far_pieces, areas, distances, contacts, halo)


def check_ranks(mesh: Mesh, ranks: int) -> None:
    """Refuse to cut a mesh into more parts than it has control volumes."""
    if ranks > mesh.size:
        raise InputError(
            f"The mesh has {mesh.size} control volumes, too few for {ranks} ranks. Use fewer ranks."
        )


def owners(mesh: Mesh, ranks: int) -> Ints:
    """A rank for each control volume, from METIS. Every rank gets at least one."""
    size, (first, second) = mesh.size, mesh.faces.cells.T
    if ranks == 1:
        return np.zeros(size, np.int32)
    graph = sparse.csr_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    graph = sparse.csr_array(graph + graph.T)
    if size >= 8 * ranks:  # METIS leaves parts empty, and complains, when they would be tiny
        try:
            import pymetis
        except ImportError:
            warnings.warn(
                "pymetis does not import, so the mesh is cut into bands, whose halos are larger. "
                'Install it with pip install ".[mpi]" in the fvhyst folder.',
                Notice,
                stacklevel=2,
            )
        else:
            adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
            parts = np.array(pymetis.part_graph(ranks, adjacency)[1], np.int32)
            if np.bincount(parts, minlength=ranks).all():
                return parts
    parts = np.empty(size, np.int32)
    parts[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size) * ranks // size
    return parts


class _Subset:
    """As much of a `Geometry` as a solver reads, for some control volumes of a mesh."""

    def __init__(self, whole: Mesh, cells: Ints, pieces: Ints) -> None:
        self._whole, self._cells, self._pieces = whole, cells, pieces
        self.dim, self.size, self.centers = whole.dim, len(cells), whole.centers[cells]
        self.periodic, self.symmetry = whole.periodic, whole.symmetry
        self.regions, self.boundaries = whole.regions, whole.boundaries
        self._own = np.zeros(len(whole.pieces.cells), bool)
        self._own[pieces] = True
        self.pieces = Pieces(self._cell(whole.pieces.cells[pieces]), whole.pieces.volumes[pieces])

    def _cell(self, numbers: Ints) -> Ints:
        return np.searchsorted(self._cells, numbers)

    def _piece(self, numbers: Ints) -> Ints:
        return np.searchsorted(self._pieces, numbers)

    @cached_property
    def faces(self) -> Faces:
        faces = self._whole.faces
        own = self._own[faces.pieces].all(axis=1)
        ends = self._cell(faces.cells[own]), self._piece(faces.pieces[own])
        return faces.chosen(own, *ends)

    def region_pieces(self, name: Name) -> Ints:
        return np.flatnonzero(region_mask(self._whole, name)[self._pieces])

    def boundary(self, name: Name) -> Boundary:
        faces = self._whole.boundaries[name]
        own = self._own[faces.pieces]
        behind = self._cell(faces.cells[own]), self._piece(faces.pieces[own])
        return Boundary(*behind, faces.areas[own], faces.distances[own], faces.centers[own])

    def quadrature(self, wanted: Bools) -> Iterator[Samples]:
        mask = np.zeros_like(self._own)
        mask[self._pieces] = wanted
        for pieces, positions, weights in self._whole._geometry.quadrature(mask):
            yield self._piece(pieces), positions, weights

    def describe(self) -> str:
        return f"part of a {self._whole._geometry.describe()}"
