"""The walls onto which a solid can move, as chains of elements in the plane.

An element is a wall's face on a cell-centred mesh, and a wall's node on elements. Its projected
area P is its area times the cosine between its normal and the direction of the motion.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import InputError
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.space.face_conductivity import half_resistances
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.flux_walls import FluxWall
from fvhyst.parabolic.terms.walls import Wall

NONE = -1  # in place of the number of a cell, a face or a solid

_GRAZING = 1e-6  # a smaller cosine is that of a wall along the motion
# Elements form one chain, also on a staircase, if they are nearer than so many times the distance
# from their centres to the furthest neighbour.
_NEIGHBOURS = 2.3
_RAY_GROWTH = 1.04  # the points of a ray are half a spacing apart at first, and then ever further


class Supply(NamedTuple):
    """The wall at each element gives the heat flux `inflow - coefficient T_wall`.

    Where the coefficient is infinite, it has the temperature `inflow`.
    """

    coefficient: Floats
    inflow: Floats


class Contacts:
    """The elements that face one `direction`, chain by chain and within each from left to right.

    Attributes
    ----------
    cells
        The control volume of each element.
    sources
        That which gives its heat: its own node, or the cell of a meshed wall; else `NONE`.
    outer
        For each wall of the problem, its elements and which of its faces they are.
    projected, widths, cosines, spacings
        P; the extent across the motion; the wall's slope; and the distance between centres along
        the motion.
    sealed
        (2, m): whether nothing can flow out to its left and to its right, by symmetry.
    blocked
        The nodes that no solid can enter: it melts as it arrives.
    unit_fluxes
        The volume that passes each face of the domain at a speed of one.
    """

    def __init__(self, domain: FluidDomain, walls: Sequence[Wall], direction: Floats) -> None:
        self._space, faces = (space := domain.faces.space), domain.faces
        self.unit_fluxes = faces.areas * (faces.normals @ direction)
        passing, reaches = np.abs(self.unit_fluxes), np.zeros(space.size)
        spacings = divide_or_zero(
            faces.sum_over_faces(passing * faces.lengths), faces.sum_over_faces(passing)
        )
        np.maximum.at(reaches, faces.cells.ravel(), np.tile(faces.lengths, 2))
        spacings = np.where(spacings > 0, spacings, reaches)
        closed = domain.walls.extended(domain.slip_walls)
        self.blocked = np.arange(space.size) >= space.unknowns
        if len(closed.cells):
            closed = closed.subset(closed.normals @ direction > _GRAZING)
            cells, projected = closed.cells, closed.areas * (closed.normals @ direction)
            points = space.centers[cells] + closed.distances[:, None] * closed.normals
        else:
            projected = -faces.divergence(self.unit_fluxes)
            cells = np.flatnonzero(projected > _GRAZING * faces.sum_over_faces(np.abs(faces.areas)))
            projected, points, self.blocked[cells] = projected[cells], space.centers[cells], True

        across = np.array([1.0, 0.0]) if domain.radii is not None else direction[::-1] * [-1, 1]
        chains = _chains(points, reaches[cells])
        order = np.lexsort((points @ across, chains))
        self.cells, self.chains, self.projected = cells[order], chains[order], projected[order]
        points, self.spacings = points[order], spacings[self.cells]
        self.widths = self.projected
        if domain.radii is not None:
            rings = self.projected / np.maximum(
                2 * np.pi * points[:, 0], np.finfo(float).tiny ** 0.5
            )
            self.widths = np.minimum(rings, np.sqrt(self.projected / np.pi))
        self.cosines = _cosines(points, across, self.chains)
        self.sealed = self._sealed_ends(domain, points, across)
        self._trace_rays(points, direction, reaches)
        self.sources, self._rows = self.cells, np.full(len(self.cells), NONE)
        self.outer: list[tuple[Wall, Ints, Ints]] = []
        if not self.blocked[self.cells].all():
            self._find_sources(walls, points)

    def _sealed_ends(self, domain: FluidDomain, points: Floats, across: Floats) -> Bools:
        sealed = np.zeros((2, self._space.size), bool)
        slip = domain.slip_walls
        sideways = slip.normals @ across
        sealed[0, slip.cells[sideways < -0.5]] = sealed[1, slip.cells[sideways > 0.5]] = True
        sealed[:, domain.slip_nodes[domain.slip_normals @ across @ across > 0.5]] = True
        sealed = sealed[:, self.cells]
        if domain.radii is not None:
            sealed[0] |= points[:, 0] < 0.75 * self.widths
        return sealed

    def _trace_rays(self, points: Floats, direction: Floats, reaches: Floats) -> None:
        """The control volumes that lie above each element, and how far away."""
        centers = self._space.centers
        furthest = np.ptp(centers @ direction) / self.spacings.min(initial=np.inf)
        count = int(np.log1p(2 * furthest * (_RAY_GROWTH - 1)) / np.log(_RAY_GROWTH)) + 2
        steps = np.cumsum(_RAY_GROWTH ** np.arange(count)) / 2 - 0.25
        self._distances = self.spacings[:, None] * steps
        distances, cells = KDTree(centers).query(
            points[:, None] - self._distances[..., None] * direction
        )
        usable = (distances <= reaches[cells]) & ~self.blocked[cells]
        self._rays = np.where(usable, cells, NONE)

    def _find_sources(self, walls: Sequence[Wall], points: Floats) -> None:
        """Which face of a meshed wall, or of a boundary with conditions, each element is."""
        space, table = self._space, self._space.faces
        self.sources, self._sides = np.full((2, len(self.cells)), NONE)
        tree, near = KDTree(points), _GRAZING * self.spacings.min(initial=np.inf)
        middles = space.centers[table.cells[0]] + table.distances[0, :, None] * space.normals()
        distances, elements = tree.query(middles, distance_upper_bound=near)
        rows = np.flatnonzero(distances < np.inf)
        elements = elements[rows]
        self._sides[elements] = table.cells[0, rows] == self.cells[elements]
        self._rows[elements], self.sources[elements] = (
            rows,
            table.cells[self._sides[elements], rows],
        )
        for wall in walls:
            distances, elements = tree.query(wall.faces.centers, distance_upper_bound=near)
            if (rows := np.flatnonzero(distances < np.inf)).size:
                _require_plain(wall)
                self.outer.append((wall, elements[rows], rows))

    def beneath(self, solid_of: Ints) -> tuple[Ints, Floats]:
        """The first solid above each element, or `NONE`; and the gap to it, less one spacing."""
        above = np.append(solid_of, NONE)[self._rays]
        first = np.arange(len(above)), (above != NONE).argmax(axis=1)
        return above[first], np.maximum(self._distances[first] * self.cosines - self.spacings, 0.0)

    def supply(self, state: StepState) -> Supply:
        """What the walls of a state can give. Without a condition, that is nothing."""
        space, (coefficient, inflow) = self._space, np.zeros((2, len(self.cells)))
        meshed = self.sources != NONE
        coefficient[meshed], inflow[meshed] = np.inf, state.temperature[self.sources[meshed]]
        if (behind := np.flatnonzero(self._rows != NONE)).size:
            rows = self._rows[behind]
            halves = half_resistances(space, state.phase, state.temperature, rows)
            resistance = (
                halves[self._sides[behind], np.arange(len(rows))] + space.faces.contacts[rows]
            )
            coefficient[behind], inflow[behind] = 1 / resistance, inflow[behind] / resistance
        for wall, elements, rows in self.outer:
            own = wall.last_exchange(state)
            # The inverse of `assembly.robin_terms`; a Dirichlet boundary has a share of zero.
            passed = own.share[rows] * wall.faces.areas[rows]
            coefficient[elements] = np.where(
                passed > 0, divide_or_zero(own.conductance[rows], passed), np.inf
            )
            inflow[elements] = np.where(
                passed > 0, divide_or_zero(own.inflow[rows], passed), own.offset[rows]
            )
        if ((coefficient == 0) & (inflow > 0)).any():
            raise InputError(
                "With solid_density, a solid cannot melt straight against a Neumann inflow on a "
                "cell-centred mesh. Mesh the wall between them."
            )
        return Supply(coefficient, inflow)


def _require_plain(wall: Wall) -> None:
    if isinstance(wall, FluxWall) and (wall.auxiliary_count or len(wall.heat_flow_names) > 1):
        raise InputError(
            "With solid_density, a solid cannot melt straight against a Channel, or against "
            "boundaries that overlap, on a cell-centred mesh. Mesh the wall between them."
        )


def _chains(points: Floats, reaches: Floats) -> Ints:
    reach = _NEIGHBOURS * reaches
    first, second = KDTree(points).query_pairs(reach.max(initial=0), output_type="ndarray").T
    near = np.linalg.norm(points[first] - points[second], axis=1) < np.minimum(
        reach[first], reach[second]
    )
    links = np.ones(near.sum(), bool), (first[near], second[near])
    graph = sparse.csr_array(links, shape=(len(points),) * 2)
    return connected_components(graph, directed=False)[1]


def _cosines(points: Floats, across: Floats, chains: Ints) -> Floats:
    """From the chord between each element's neighbours; a lone one is level."""
    numbers = np.arange(len(points))
    before = np.maximum(numbers - 1, np.searchsorted(chains, chains))
    after = np.minimum(numbers + 1, np.searchsorted(chains, chains, "right") - 1)
    chords = points[after] - points[before]
    cosines = divide_or_zero(chords @ across, np.linalg.norm(chords, axis=1))
    return np.where(after > before, np.maximum(cosines, _GRAZING), 1.0)
