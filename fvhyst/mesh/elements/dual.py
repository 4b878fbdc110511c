"""The geometry whose control volumes surround the nodes of a mesh of elements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh import storage
from fvhyst.mesh.contacts import Contact, among
from fvhyst.mesh.elements import cutting, outline, search, subdivision, weights
from fvhyst.mesh.elements.repair import repair
from fvhyst.mesh.elements.simplices import (
    Simplices,
    components,
    dot,
    find_rows,
    set_keys,
    side_nodes,
    side_shares,
    sums,
    twins,
)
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
    shortest,
)

_ELEMENTS = {1: ("line", "lines"), 2: ("triangle", "triangles"), 3: ("tetra", "tetrahedra")}
_ARRAYS = ("points", "elements", "zones", "links", "seams")
_LATER_ARRAYS = ("diagonals", "held")  # earlier releases stored meshes without them
_VERSION = 3  # 2 has no contacts; 1 also has no number, no choice of repair and no diagonals
_GROUPS = ("regions", "sides", "nodes", "curves")  # and without the last of these


@dataclass(frozen=True, eq=False)
class Dual(ReadOnly):
    """A control volume around each node; the nodes that a periodic seam joins share one.

    Attributes
    ----------
    mesh
        The elements, after repair.
    given
        The elements before repair. New groups are chosen among these, since a flip may have cut
        across the very line that a region is to follow.
    notes
        What reading changed or noticed, for the report.
    repair
        That of `read_mesh`. None becomes True once no layer had to be kept, so that a further
        region never costs the maximum principle unannounced.
    contacts
        Along these, a node has a control volume on each side.
    """

    mesh: Simplices
    given: Simplices = field(repr=False)
    periodic: tuple[bool, ...]
    symmetry: Symmetry
    notes: tuple[str, ...]
    flips: int = 0
    added_nodes: int = 0
    repair: bool | None = True
    contacts: tuple[Contact, ...] = ()

    def repaired(self, given: Simplices, twin: Ints | None = None) -> Self:
        """This geometry with the elements `given`, repaired if they are triangles."""
        if self.dim != 2 or self.repair is False:
            return replace(self, mesh=given, given=given)
        twin = twins(given.elements) if twin is None else twin
        mesh, flips = repair(given, twin, keep_layers=self.repair is None)
        added, choice = len(mesh.points) - len(given.points), None if len(mesh.held) else True
        return replace(self, mesh=mesh, given=given, flips=flips, added_nodes=added, repair=choice)

    def with_region(self, name: Name, choose: Choice) -> Self:
        return self.repaired(self.given.with_region(name, choose))

    def with_boundary(self, name: Name, choose: Choice) -> Self:
        given = outline.with_boundary(self.given, name, choose)
        if self.mesh is self.given:
            return replace(self, mesh=given, given=given)
        return self.repaired(given)

    def touches(self, contact: Contact) -> bool:
        sides = cutting.inner_sides(self.mesh)
        return bool(contact.covers(lambda name: cutting.in_region(self.mesh, sides, name)).any())

    def with_contact(self, contact: Contact) -> Self:
        return replace(self, contacts=(*self.contacts, contact))

    def without(self, region: Name, boundary: Name) -> Self:
        rest = cutting.without(self.given, region, boundary)
        spans = np.abs(np.subtract(*rest.points[rest.links.T])) > 1e-6 * np.ptp(self.box, axis=1)
        periodic = tuple((spans.any(axis=0) & self.periodic).tolist())
        contacts = among(self.contacts, rest.regions)
        return replace(self, periodic=periodic, contacts=contacts).repaired(rest)

    def refined(self) -> Self:
        """The repaired elements are divided, so that no sliver returns which repair removed."""
        layers_unknown = self.repair is None and not len(self.mesh.held)  # as in an old file
        coarse = self.repaired(self.mesh) if layers_unknown else self
        return coarse.repaired(subdivision.subdivided(coarse.mesh))

    @cached_property
    def _cut(self) -> cutting.Cut | None:
        return cutting.cut(self.mesh, self.contacts, self.symmetry) if self.contacts else None

    @property
    def _opened(self) -> Simplices:
        """The elements, with a node for each side of a contact."""
        return self._cut.mesh if self._cut else self.mesh

    @property
    def dim(self) -> int:
        return len(self.periodic)

    @property
    def box(self) -> Floats:
        return np.array([(column.min(), column.max()) for column in self.mesh.points.T])

    @property
    def regions(self) -> Mapping[Name, Ints]:
        return self.mesh.regions

    @property
    def boundaries(self) -> Mapping[Name, Ints]:
        return self.mesh.sides

    @cached_property
    def _cells(self) -> Ints:
        """The control volume of each node."""
        return frozen(components(len(self._opened.points), self._opened.links))

    @cached_property
    def size(self) -> int:
        return int(self._cells.max()) + 1

    @cached_property
    def centers(self) -> Floats:
        if not len(self._opened.links):
            return self._opened.points
        return frozen(self._opened.points[np.unique(self._cells, return_index=True)[1]])

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Ints]:
        """The piece at each corner of each element; each piece's control volume, and its zone."""
        cells, count = self._cells[self._opened.elements], len(self.mesh.zone_names)
        if count == 1:
            return cells, np.arange(self.size), np.zeros(self.size, np.int32)
        keys = cells.astype(np.int64) * count + self.mesh.zones[:, None]
        distinct, pieces = np.unique(keys, return_inverse=True)
        return frozen(pieces.reshape(cells.shape)), *np.divmod(distinct, count)

    @cached_property
    def _measures(self) -> tuple[Pieces, Faces, bool]:
        corners, cells, _ = self._layout
        edges = weights.edges_of(self._opened, corners, self.symmetry)
        apart = edges.pieces[:, 0] != edges.pieces[:, 1]  # an edge may span a whole period
        pairs, halves = edges.pieces[apart], edges.lengths[apart] / 2
        pieces = Pieces(cells, edges.volumes)
        faces = Faces(pieces.cells[pairs], pairs, edges.areas[apart], np.c_[halves, halves])
        if cut := self._cut:
            pairs = corners.ravel()[cut.corners]
            faces = faces.extended(Faces(cells[pairs], pairs, *cut[2:]))
        return pieces, faces, edges.voronoi

    def faces_for(self, shapes: Floats, kinds: Ints) -> Faces:
        """The faces if piece p has the tensor ``shapes[kinds[p]]``, of determinant one.

        Edges that have a weight only with the tensor come after those of `faces`.
        """
        mesh, faces, (corners, cells, zones) = self._opened, self.faces, self._layout
        within = np.flatnonzero(np.equal(*zones[faces.pieces.T]))  # not those across a contact
        areas, further = faces.areas.copy(), []
        for kind in np.unique(kinds):
            if (shapes[kind] == np.eye(self.dim)).all():
                continue
            own = kinds[corners[:, 0]] == kind
            part = replace(mesh, elements=mesh.elements[own], zones=mesh.zones[own])
            pairs, tau = weights.tensor_weights(part, corners[own], self.symmetry, shapes[kind])
            rows = within[kinds[faces.pieces[within, 0]] == kind]
            found = find_rows(pairs, faces.pieces[rows])
            known, new = found >= 0, (found < 0) & (pairs[:, 0] != pairs[:, 1])
            areas[rows] = np.bincount(found[known], tau[known], len(rows))
            areas[rows] *= faces.distances[rows].sum(axis=1)
            offsets = shortest(np.subtract(*self.centers[cells[pairs[new].T]]), self)
            lengths = np.sqrt(dot(offsets, offsets))
            halves = np.c_[lengths, lengths] / 2
            further.append(Faces(cells[pairs[new]], pairs[new], tau[new] * lengths, halves))
        return replace(faces, areas=areas).extended(*further)

    @property
    def pieces(self) -> Pieces:
        return self._measures[0]

    @property
    def faces(self) -> Faces:
        return self._measures[1]

    @property
    def _voronoi(self) -> bool:
        """Whether the control volumes are the Voronoi cells of triangles."""
        return self.dim == 2 and self._measures[2]

    def region_pieces(self, name: Name) -> Ints:
        return np.flatnonzero(np.isin(self._layout[2], self.regions[name]))

    def boundary(self, name: Name) -> Boundary:
        mesh, sides = self._opened, self.mesh.sides[name]
        nodes = side_nodes(mesh.elements, sides)
        # An inner face has two sides, which share its area.
        keys = set_keys(side_nodes(self.mesh.elements, sides))
        _, face, copies = np.unique(keys, return_inverse=True, return_counts=True)
        areas = side_shares(mesh.points[nodes], self.symmetry) / copies[face, None]
        loose = np.setdiff1d(mesh.nodes[name], nodes)
        pieces, cells, _ = self._layout
        on_loose = np.searchsorted(cells, self._cells[loose]) if loose.size else loose
        nodes = np.r_[nodes.ravel(), loose]
        pieces = np.r_[side_nodes(pieces, sides).ravel(), on_loose]
        _, first, row = np.unique(
            nodes.astype(np.int64) * len(cells) + pieces, return_index=True, return_inverse=True
        )
        return Boundary(
            cells[pieces[first]],
            pieces[first],
            sums(row, np.r_[areas.ravel(), np.zeros(len(loose))]),
            np.zeros(len(first)),
            mesh.points[nodes[first]],
        )

    def quadrature(self, wanted: Bools) -> Iterator[Samples]:
        pieces = self._layout[0]
        mesh = self._opened
        return weights.quadrature(mesh, pieces, self.symmetry, wanted, voronoi=self._voronoi)

    def _find(self, points: Floats) -> tuple[Floats, Ints, Floats]:
        """The points, wrapped, with the nodes of their elements and their coordinates there."""
        points = into_box(points, self.box, self.periodic)
        elements, coordinates = search.find(self.mesh.points, self.mesh.elements, points)
        return points, self._opened.elements[elements], coordinates

    def locate(self, points: Floats) -> Ints:
        points, corners, coordinates = self._find(points)
        nodes = corners[np.arange(len(points)), coordinates.argmax(axis=1)]
        return self._cells[self._walk(points, nodes) if self._voronoi and len(points) else nodes]

    def _walk(self, points: Floats, nodes: Ints) -> Ints:
        """The node nearest to each point, reached along edges so that no slit is crossed.

        A Voronoi cell can reach into an obtuse triangle of which its node is no corner.
        """
        start, end = side_nodes(self._opened.elements).T
        own = np.arange(len(self._opened.points))
        pairs = np.r_[start, end, own], np.r_[end, start, own]
        neighbours = csr_array((np.ones(len(pairs[0]), bool), pairs))
        while True:
            around = neighbours[nodes].tocoo()
            offsets = self._opened.points[around.col] - points[around.row]
            order = np.lexsort((around.col, dot(offsets, offsets), around.row))
            nearest = around.col[order[np.diff(around.row[order], prepend=-1) > 0]]
            if (nearest == nodes).all():
                return nodes
            nodes = nearest

    def interpolation(self, points: Floats) -> csr_array:
        _, corners, coordinates = self._find(points)
        index = np.repeat(np.arange(len(points)), self.dim + 1), self._cells[corners].ravel()
        return csr_array((coordinates.ravel(), index), shape=(len(points), self.size))

    def drawing(self) -> Drawing:
        mesh = self._opened
        blocks = ((_ELEMENTS[self.dim][0], mesh.elements),)
        return Drawing(mesh.points, blocks, "point", self._cells, mesh.zones, mesh.zone_names)

    def describe(self) -> str:
        count, kind = len(self.mesh.elements), _ELEMENTS[self.dim][1]
        return f"mesh of {self.size} control volumes around the nodes of {count} {kind}"

    def identity(self) -> tuple[Floats, list[Ints]]:
        mesh = self.mesh
        return mesh.points, [mesh.elements, mesh.zones, mesh.links, *mesh.regions.values()]

    def to_arrays(self) -> Arrays:
        arrays = storage.pack_header(
            kind="dual",
            version=_VERSION,
            periodic=self.periodic,
            symmetry=self.symmetry,
            notes=self.notes,
            repair=(self.flips, self.added_nodes),
            choice=self.repair,
            contacts=self.contacts,
            zone_names=self.mesh.zone_names,
            **{kind: list(getattr(self.mesh, kind)) for kind in _GROUPS},
        )
        for kind in _GROUPS:
            arrays |= storage.pack_groups(kind, getattr(self.mesh, kind))
        return arrays | {key: getattr(self.mesh, key) for key in (*_ARRAYS, *_LATER_ARRAYS)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        header = storage.unpack_header(arrays)
        storage.version_of(arrays, _VERSION)
        keys = [*_ARRAYS, *(key for key in _LATER_ARRAYS if key in arrays)]
        parts: dict[str, Any] = {key: np.array(arrays[key]) for key in keys}
        parts |= {kind: storage.unpack_groups(kind, arrays) for kind in _GROUPS if kind in header}
        mesh = Simplices(zone_names=tuple(header["zone_names"]), **parts)
        periodic, notes = tuple(header["periodic"]), tuple(header["notes"])
        (flips, added), choice = header["repair"], header.get("choice", True)
        contacts = tuple(Contact(*row) for row in header.get("contacts", ()))
        return cls(mesh, mesh, periodic, header["symmetry"], notes, flips, added, choice, contacts)
