"""Adaptive quadrature on tiles: Simpson's rule, and halving where second differences are large.

Simpson's rule has points on the sides of a tile, so a jump cannot pass between two tiles unseen.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.means.survey import INSET
from fvhyst.mesh.parts import CHUNK, Symmetry
from fvhyst.mesh.tiles import Rule, Tiles, joined, kronecker

Integrand: TypeAlias = Callable[[Floats], Floats]
"""Takes positions (coordinates, k) and returns the values (k,) there."""

# A tile is halved while its error exceeds this share of the largest integral over one owner.
_TOLERANCE = 1e-3
# It is halved along each axis that has at least this share of its largest error.
_AXIS_SHARE = 0.01
# The share of the first difference that counts as an error. The second difference alone would
# vanish by accident, on the flank of a peak.
_SLOPE_SHARE = 0.03
# A tile is also halved beside one that has been halved this many times more. Otherwise it could
# miss its share of a narrow peak that its neighbour has found.
_LEVEL_GAP = 2
# An owner in which the survey has met a value that the rule has not is halved up to this level.
_SEARCH_LEVEL = 3
# These end the work on a function that is singular, or rough everywhere.
_MOST_ROUNDS, _SPARE_TILES, _MOST_GROWTH = 30, 2**15, 64


class Leaves(NamedTuple):
    """The tiles that have not been halved, with what the rule gives on each."""

    tiles: Tiles
    levels: Ints  # (m, k): how often each tile has been halved along each axis
    measures: Floats
    integrals: Floats
    errors: Floats  # (m, k): an estimate for each axis
    peaks: Floats  # (2, k): the largest value of the function, and of its negative

    def chosen(self, rows: Bools) -> "Leaves":
        arrays: list[Any] = [array[..., rows] for array in self[1:]]
        return Leaves(self.tiles.chosen(rows), *arrays)

    def extended(self, other: "Leaves") -> "Leaves":
        return Leaves(self.tiles.extended(other.tiles), *joined([self[1:], other[1:]]))

    def _tolerance(self) -> float:
        return _TOLERANCE * float(np.bincount(self.tiles.owners, np.abs(self.integrals)).max())

    def too_coarse(self) -> Bools:
        """Which tiles have an error above the tolerance."""
        return self.errors.max(axis=0) > self._tolerance()

    def overlooking(self, known_peaks: Floats) -> Bools:
        """The tiles of owners whose known peaks (2, owners) lie far beyond all their own values."""
        owners, peaks = self.tiles.owners, np.full(known_peaks.shape, -np.inf)
        for of_owners, of_tiles in zip(peaks, self.peaks, strict=True):
            np.maximum.at(of_owners, owners, of_tiles)
        excess = (known_peaks - peaks).max(axis=0) - peaks.sum(axis=0)
        return (excess * np.bincount(owners, self.measures) > self._tolerance())[owners]


def integrate(function: Integrand, tiles: Tiles, known_peaks: Floats, symmetry: Symmetry) -> Leaves:
    """Halve the tiles until none is too coarse, or until a limit on the work is reached.

    The owners count from zero, and `known_peaks` has the peaks that the survey met in each.
    """
    most_tiles = _SPARE_TILES + _MOST_GROWTH * len(tiles.owners)
    leaves = _leaves(function, tiles, np.zeros((tiles.dim, len(tiles.owners)), int), symmetry)
    for _ in range(_MOST_ROUNDS):
        coarse = leaves.too_coarse()
        if coarse.any():
            axes = coarse & (leaves.errors >= _AXIS_SHARE * leaves.errors.max(axis=0))
            axes |= _lagging(leaves, coarse)
        else:
            axes = leaves.overlooking(known_peaks) & (leaves.levels < _SEARCH_LEVEL)
        split = axes.any(axis=0)
        if not split.any() or len(split) > most_tiles:
            break
        halves, levels = _halved(
            leaves.tiles.chosen(split), leaves.levels[:, split], axes[:, split]
        )
        leaves = leaves.chosen(~split).extended(_leaves(function, halves, levels, symmetry))
    return leaves


def _halved(tiles: Tiles, levels: Ints, axes: Bools) -> tuple[Tiles, Ints]:
    """Each tile halved along its `axes` (m, k), and the new levels."""
    parents = np.arange(len(tiles.owners))
    for axis, along in enumerate(axes):
        rows = along[parents]
        tiles, parents = tiles.halved(axis, rows), np.concatenate([parents, parents[rows]])
    return tiles, (levels + axes)[:, parents]


def _lagging(leaves: Leaves, coarse: Bools) -> Bools:
    """The axes (m, k) along which tiles lag behind the finest `coarse` tiles that they touch."""
    from scipy.spatial import KDTree

    levels = leaves.levels.min(axis=0)
    finest = levels[coarse].max()
    behind = leaves.levels <= finest - _LEVEL_GAP
    rows = behind.any(axis=0)
    if rows.any():
        fine_centers, fine_radii = leaves.tiles.chosen(coarse & (levels == finest)).balls()
        centers, radii = leaves.tiles.chosen(rows).balls()
        distances, nearest = KDTree(fine_centers).query(centers)
        behind[:, rows] &= distances <= radii + fine_radii[nearest]
    return behind


@functools.cache
def _simpson(dim: int) -> tuple[Rule, Floats]:
    """Simpson's rule with its ends inset, and its differences (m, lines, q) by axis.

    The differences act on the terms of the rule, so they undo its weights along their axis.
    """
    end = 1 / (6 * (1 - 2 * INSET) ** 2)
    weights = np.array([end, 1 - 2 * end, end])
    stencils = np.array([[1, -2, 1], [-_SLOPE_SHARE, 0, _SLOPE_SHARE]]) / (4 * weights)
    differences = [
        kronecker([stencils if k == axis else np.eye(3) for k in range(dim)]) for axis in range(dim)
    ]
    return Rule(np.array([INSET, 0.5, 1 - INSET]), weights, dim), np.array(differences)


def _leaves(function: Integrand, tiles: Tiles, levels: Ints, symmetry: Symmetry) -> Leaves:
    rule, differences = _simpson(tiles.dim)
    step, found = CHUNK // 3**tiles.dim, []
    for start in range(0, len(tiles.owners), step):
        corners = np.ascontiguousarray(tiles.corners[..., start : start + step])
        positions = rule.positions(corners)
        weights = rule.weights(corners, positions[0], symmetry)
        values = function(positions.reshape(len(positions), -1)).reshape(weights.shape)
        measures, integrals = weights.sum(axis=0), (weights * values).sum(axis=0)
        deviations = weights * (values - integrals / measures)
        errors = np.abs(differences @ deviations).sum(axis=1)
        found.append((measures, integrals, errors, [values.max(axis=0), -values.min(axis=0)]))
    return Leaves(tiles, levels, *joined(found))
