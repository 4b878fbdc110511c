"""The heat flux `-k grad T` in each control volume, from the fluxes through its faces.

Each piece has the vector that best fits the normal fluxes through its own faces. Those are
continuous across an interface between materials, which the gradient is not.
"""

from collections.abc import Sequence

import numpy as np

from fvhyst._checks import Floats
from fvhyst._numerics import divide_or_zero
from fvhyst.mesh.normals import wall_normals
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.space.face_conductivity import half_resistances
from fvhyst.parabolic.space.least_squares import add_moments, invert_moments
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall
from fvhyst.run.shapes import on_grid


def heat_flux(space: Discretization, walls: Sequence[Wall], state: StepState) -> Floats:
    """The flux (n, dim), in the mesh's order."""
    mesh, faces, normals = space.mesh, space.faces, space.normals()
    first, second = state.temperature[faces.cells]
    resistances = half_resistances(space, state.phase, state.temperature).sum(axis=0)
    normal_fluxes = (first - second) / (resistances + faces.contacts)
    sums = _sum_by_piece(space, normals * normal_fluxes[:, None])
    if on_grid(space.whole):  # two faces on each axis, of which an insulated one adds zero
        for wall in walls:
            inflows = wall.last_exchange(state).face_flows(state.temperature)
            outward = divide_or_zero(-inflows, wall.faces.areas)
            np.add.at(sums, wall.pieces, wall_normals(mesh, wall.faces) * outward[:, None])
        return sums[space.laws.place] / 2
    flux = _fitted(space, normals, sums)
    if space.shapes is not None:
        flux = np.einsum("pij,pj->pi", space.shapes[space.laws.kinds], flux)
    weighted = flux[space.laws.place] * mesh.pieces.volumes[:, None]
    integrals = [np.bincount(mesh.pieces.cells, column) for column in weighted.T]
    return np.column_stack(integrals) / mesh.volumes[:, None]


def _sum_by_piece(space: Discretization, values: Floats) -> Floats:
    """For each own piece, the sum of values over its interior faces."""
    total = np.zeros((len(space.laws.all_kinds), *values.shape[1:]))
    for side in space.faces.pieces:
        np.add.at(total, side, values)
    return total[: len(space.laws.kinds)]


def _fitted(space: Discretization, normals: Floats, sums: Floats) -> Floats:
    """The least-squares vectors. At a corner, the neighbours supply a direction that is open."""
    pieces, (own, dim) = space.faces.pieces, sums.shape
    moments = np.zeros((len(space.laws.all_kinds), dim, dim))
    for side in pieces:
        add_moments(moments, side, normals)
    inverse = invert_moments(moments[:own])
    flux = np.einsum("pij,pj->pi", inverse, sums)

    padded = np.pad(flux, [(0, len(moments) - own), (0, 0)])
    face_counts = _sum_by_piece(space, np.ones((len(normals), 1)))
    neighbour_counts = _sum_by_piece(space, (pieces[1] < own)[:, None].astype(float))
    neighbour_sums = _sum_by_piece(space, padded[pieces].sum(axis=0)) - flux * face_counts
    open_directions = np.eye(dim) - inverse @ moments[:own]
    neighbours = neighbour_sums / np.maximum(neighbour_counts, 1)
    return flux + np.einsum("pij,pj->pi", open_directions, neighbours)
