"""A fixed set of points in each piece or face, which gives a first mean and a measure of doubt.

The mean is exact for linear functions. The doubt comes from two null rules: weights that give zero
for every linear function, and so respond to curvature, to a jump and to a spike. Where the mean is
exact for quadratic functions and there are points to spare, they give zero for those too.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._numerics import divide_or_zero
from fvhyst.mesh.elements.simplices import sums
from fvhyst.mesh.parts import CHUNK, Symmetry
from fvhyst.mesh.tiles import Rule, Tiles, joined

INSET = 1e-3
"""How far the outermost points lie within a tile. A jump between cells is thus never sampled."""

_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_DIAGONAL = np.array([1.0, 0.7, 0.4])  # normal to no side of a box, and to none of its diagonals
_NULL_RULE_SEEDS = (1.0, 2.3)  # any two that make cos(seed i^2) irregular in a point's number i
_DEPENDENT = 1e-7  # a monomial with a smaller remainder adds nothing, as z does on a level face


class Survey(NamedTuple):
    """The points, and the matrices that take values at them to a number for each owner."""

    positions: Floats  # (coordinates, points)
    rules: sparse.csr_array  # three rows for each owner: its mean, and the two null rules
    measures: Floats  # each owner's volume or area

    def means_and_doubts(self, values: Floats) -> tuple[Floats, Floats]:
        means, first, second = (self.rules @ values).reshape(-1, 3).T
        return means.copy(), np.maximum(np.abs(first), np.abs(second))

    def peaks(self, values: Floats, owners: Ints) -> Floats:
        """The largest value, and the largest negative of a value, (2, k) in some owners."""
        rows = self.rules[3 * owners]
        own = values[rows.indices]
        return np.maximum.reduceat([own, -own], rows.indptr[:-1], axis=1)


def survey_of(tiles: Tiles, symmetry: Symmetry, halvings: int) -> Survey:
    """The survey of tiles that are sorted by owner, after halving each along every axis."""
    owners_in_chunk = CHUNK * int(tiles.owners[-1] + 1) // tiles.corners[0].size + 1
    firsts = np.arange(0, tiles.owners[-1] + 1 + owners_in_chunk, owners_in_chunk)
    limits = np.searchsorted(tiles.owners, firsts)
    chunks = [tiles.chosen(rows) for rows in map(slice, limits[:-1], limits[1:])]
    positions, rules, measures = zip(
        *(_survey_of_chunk(chunk, symmetry, halvings) for chunk in chunks), strict=True
    )
    return Survey(np.hstack(positions), _block_diagonal(rules), np.concatenate(measures))


def _block_diagonal(blocks: tuple[sparse.csr_array, ...]) -> sparse.csr_array:
    """As `sparse.block_diag`, which would take several times the memory."""
    offsets = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    widened = [
        sparse.csr_array((b.data, b.indices + offset, b.indptr), (b.shape[0], offsets[-1]))
        for b, offset in zip(blocks, offsets, strict=False)
    ]
    return sparse.csr_array(sparse.vstack(widened, format="csr"))


def _survey_of_chunk(tiles: Tiles, symmetry: Symmetry, halvings: int) -> Survey:
    tiles = Tiles(tiles.owners - tiles.owners[0], tiles.corners)
    has_few_tiles = np.bincount(tiles.owners) <= tiles.dim + 1
    for axis in list(range(tiles.dim)) * halvings:
        tiles = tiles.halved(axis, np.ones(len(tiles.owners), bool))
    groups = [*_inner_points(tiles, symmetry, has_few_tiles), _opposite_corners(tiles)]
    owners, positions, weights = joined(groups)
    order = np.argsort(owners, kind="stable")
    owners, positions, weights = owners[order], positions[:, order], weights[order]

    measures = sums(owners, weights)
    null_rules = _null_rules(owners, positions, quadratic=has_few_tiles & (halvings > 0))
    entries = np.concatenate([weights / measures[owners], *null_rules])
    rows = (3 * owners + np.arange(3)[:, None]).ravel().astype(np.int32)
    columns = np.tile(np.arange(len(owners), dtype=np.int32), 3)
    return Survey(positions, sparse.csr_array((entries, (rows, columns))), measures)


class _Points(NamedTuple):
    owners: Ints
    positions: Floats
    weights: Floats


def _inner_points(tiles: Tiles, symmetry: Symmetry, has_few_tiles: Bools) -> list[_Points]:
    """Each tile's centroid. In an owner with few tiles, Gauss points carry the weight instead."""
    gauss = Rule(_GAUSS_NODES, np.full(2, 0.5), tiles.dim)
    positions = gauss.positions(tiles.corners)
    weights = gauss.weights(tiles.corners, positions[0], symmetry)
    measures, few = weights.sum(axis=0), has_few_tiles[tiles.owners]
    centroids = (positions * (weights / measures)).sum(axis=1)
    return [
        _Points(tiles.owners, centroids, measures * ~few),
        _Points(
            np.tile(tiles.owners[few], len(weights)),
            positions[..., few].reshape(len(positions), -1),
            weights[:, few].ravel(),
        ),
    ]


def _opposite_corners(tiles: Tiles) -> _Points:
    """Two points of each owner, without weight, which see a jump that runs close along a side."""
    corners = Rule(np.array([INSET, 1 - INSET]), np.full(2, 0.5), tiles.dim)
    positions = corners.positions(tiles.corners)
    owners = np.tile(tiles.owners, positions.shape[1])
    positions = positions.reshape(len(positions), -1)
    order = np.lexsort((_DIAGONAL[: len(positions)] @ positions, owners))
    ends = np.cumsum(np.bincount(owners))
    extremes = order[np.r_[0, ends[:-1], ends - 1]]
    return _Points(owners[extremes], positions[:, extremes], np.zeros(len(extremes)))


def _null_rules(owners: Ints, positions: Floats, quadratic: Bools) -> list[Floats]:
    """Irregular weights, made orthogonal to 1, x, y and z on each owner (Gram-Schmidt).

    On the owners marked `quadratic` they are orthogonal to the products of those as well. The
    magnitudes of each owner's weights add up to one.
    """

    def total(values: Floats) -> Floats:
        return sums(owners, values)[owners]

    def orthogonal(vector: Floats) -> Floats:
        for unit in basis:
            vector = vector - unit * total(unit * vector)
        return vector

    starts = np.searchsorted(owners, owners)
    offsets = positions - positions[:, starts]
    offsets = divide_or_zero(offsets, np.sqrt(total((offsets**2).sum(axis=0))))
    monomials = list(offsets)
    if quadratic.any():
        pairs = combinations_with_replacement(offsets * quadratic[owners], 2)
        monomials += [first * second for first, second in pairs]
    basis = [1 / np.sqrt(total(np.ones(len(owners))))]
    for monomial in monomials:
        rest = orthogonal(monomial)
        norm = np.sqrt(total(rest**2))
        basis.append(divide_or_zero(rest, norm * (norm > _DEPENDENT)))
    numbers = np.arange(len(owners)) - starts
    rules = [orthogonal(np.cos(seed * numbers**2)) for seed in _NULL_RULE_SEEDS]
    return [divide_or_zero(rule, total(np.abs(rule))) for rule in rules]
