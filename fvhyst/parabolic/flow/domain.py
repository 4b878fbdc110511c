"""The space that a liquid may fill, and the walls around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.errors import InputError
from fvhyst.mesh.normals import BoundaryFaces, boundary_faces
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.flow.face_set import FaceSet
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.space.least_squares import add_moments, invert_moments

_ON_AXIS = 1e-9  # of the largest radius
_SAME_DIRECTION = 1e-3  # normals that differ by less are those of one plane, with rounded points
_MOST_PLANES = 8  # a boundary that faces more directions is curved


class FluidDomain(NamedTuple):
    """Its control volumes are in the order of the system."""

    faces: FaceSet
    volumes: Floats
    walls: BoundaryFaces  # the no-slip faces around it that lie at a distance from their centres
    on_wall: Bools  # the control volumes whose centres lie on a no-slip wall
    slip_walls: BoundaryFaces  # the same two for the walls along which it slips
    slip_nodes: Ints
    slip_normals: Floats  # (slip nodes, dim, dim): the projection onto their walls' normals
    radii: Floats | None  # with an axis
    on_axis: Bools

    def along_slip_walls(self, vectors: Floats) -> Floats:
        """Take from vectors (dim, n), in place, what would cross a slip wall."""
        if len(nodes := self.slip_nodes):
            vectors[:, nodes] -= np.einsum("nij,jn->in", self.slip_normals, vectors[:, nodes])
        return vectors

    def along_walls(self, vectors: Floats) -> Floats:
        """The same, and what would cross the axis."""
        self.along_slip_walls(vectors)
        if self.radii is not None:
            vectors[0, self.on_axis] = 0.0
        return vectors


def fluid_domain(space: Discretization, inside: Bools, slip: Sequence[Name]) -> FluidDomain:
    """That of the mesh's pieces which are marked `inside`."""
    mesh, radii = space.mesh, space.centers[:, 0]
    outline = boundary_faces(mesh)
    normals, slips = _slip_faces(space, outline, slip)
    is_axis = bool(mesh.symmetry) & (outline.middles[:, 0] <= _ON_AXIS * radii.max())
    wetted = inside[outline.pieces] & ~is_axis
    outline = outline._replace(cells=space.system.place[outline.cells], normals=normals)
    walls = outline.subset(wetted & ~slips).extended(_interfaces(space, inside))
    on_wall = np.zeros(mesh.size, bool)
    on_wall[walls.cells[walls.distances == 0]] = True
    on_wall[space.cells_of(~inside)] = True

    slip_walls = outline.subset(wetted & slips)
    at_nodes = slip_walls.subset(slip_walls.distances == 0)
    nodes, owners = np.unique(at_nodes.cells, return_inverse=True)
    moments = np.zeros((len(nodes), mesh.dim, mesh.dim))
    add_moments(moments, owners, at_nodes.normals)
    return FluidDomain(
        faces=FaceSet(space, inside),
        volumes=space.integrate(np.flatnonzero(inside)),
        walls=walls.subset(walls.distances > 0),
        on_wall=on_wall,
        slip_walls=slip_walls.subset(slip_walls.distances > 0),
        slip_nodes=nodes,
        slip_normals=moments @ invert_moments(moments) if len(nodes) else moments,
        radii=radii if mesh.symmetry else None,
        on_axis=bool(mesh.symmetry) & (radii < _ON_AXIS * radii.max()),
    )


def _slip_faces(
    space: Discretization, outline: BoundaryFaces, names: Sequence[Name]
) -> tuple[Floats, Bools]:
    """The outline's normals, of which each plane that slips has just one; and which faces slip."""
    normals, slips = outline.normals.copy(), np.zeros(len(outline.cells), bool)
    for name in names:
        rows = boundary_faces(space.mesh, name).among(outline)
        if (rows < 0).any():
            raise InputError(f"The liquid can slip along the outline only, and {name!r} is off it.")
        slips[rows] = True
        for _ in range(_MOST_PLANES):
            if rows.size:
                plane = np.linalg.norm(normals[rows] - normals[rows[0]], axis=1) < _SAME_DIRECTION
                mean = normals[rows[plane]].mean(axis=0)
                normals[rows[plane]], rows = mean / np.linalg.norm(mean), rows[~plane]
        if rows.size:
            raise InputError(
                f"The liquid can slip along planes only, and the boundary {name!r} is curved. "
                "Leave it out of slip=."
            )
    return normals, slips


def _interfaces(space: Discretization, inside: Bools) -> BoundaryFaces:
    """The faces to other materials, and the contacts between nodes. Their normals lead out."""
    table, sides = space.faces, space.on_both_sides(inside) > 0
    side, rows = np.nonzero(sides & (~sides[::-1] | (table.distances == 0)))
    cells, normals = table.cells[side, rows], space.normals()[rows] * (1 - 2 * side)[:, None]
    unused = np.zeros_like(normals)
    return BoundaryFaces(
        cells=cells,
        pieces=cells,
        areas=table.areas[rows],
        distances=table.distances[side, rows],
        centers=unused,
        normals=normals,
        middles=unused,
    )
