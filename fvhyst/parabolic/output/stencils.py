"""The weights with which probes read a state, and the kernels that apply them."""

from typing import NamedTuple

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel

_NO_PULL = 1e-6  # walls that draw a point by less than this share need no correction for a corner


class CellWeights(NamedTuple):
    """The entries of a sparse matrix from control volumes to points."""

    points: Ints
    cells: Ints
    weights: Floats


class FaceStencil(NamedTuple):
    """Pairs of a point and a cell that holds it, and the weights of that cell's faces.

    The entries of interior faces come first, and then those of walls.
    """

    points: Ints
    cells: Ints  # of each pair
    pairs: Ints
    weights: Floats  # of each entry
    room: Floats  # (4, pairs), for `read_at_faces`


@kernel
def interpolate(stencil: CellWeights, values: Floats, out: Floats) -> None:
    """The weighted sum of the values at each point."""
    for k in range(len(out)):
        out[k] = 0.0
    for entry in range(len(stencil.points)):
        out[stencil.points[entry]] += stencil.weights[entry] * values[stencil.cells[entry]]


@kernel
def read_at_faces(
    stencil: FaceStencil, T: Floats, at_faces: Floats, walls: Floats, k: Floats, sums: Floats
) -> None:
    """Set `sums` (2, points) to those of `k (T + sum w (T_f - T))` and of k, over a point's cells.

    `at_faces` has the T_f of the interior entries, and `walls` (2, entries) the share and the
    offset of the others. In a corner the walls' pulls multiply, so they cannot pass the ambient.
    """
    points, cells, pairs, weights, room = stencil
    by_faces, by_walls, pulls, remaining = room[0], room[1], room[2], room[3]
    for pair in range(len(cells)):
        by_faces[pair], by_walls[pair], pulls[pair], remaining[pair] = 0.0, 0.0, 0.0, 1.0
        sums[0, points[pair]] = sums[1, points[pair]] = 0.0
    for entry in range(len(pairs)):
        pair, weight, on_wall = pairs[entry], weights[entry], entry - len(at_faces)
        inside = T[cells[pair]]
        if on_wall < 0:
            by_faces[pair] += weight * (at_faces[entry] - inside)
        else:
            share, offset = walls[0, on_wall], walls[1, on_wall]
            pull = max(weight, 0.0) * (1 - share)
            by_walls[pair] += weight * ((share - 1) * inside + offset)
            pulls[pair] += pull
            remaining[pair] *= 1 - pull
    for pair in range(len(cells)):
        factor = (1 - remaining[pair]) / pulls[pair] if pulls[pair] > _NO_PULL else 1.0
        value = T[cells[pair]] + by_faces[pair] + factor * by_walls[pair]
        sums[0, points[pair]] += k[pair] * value
        sums[1, points[pair]] += k[pair]
