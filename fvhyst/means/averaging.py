"""The means at one time: the survey's where it has no doubt, and else the adaptive quadrature's."""

import warnings
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from fvhyst._checks import Bools, Floats, point
from fvhyst.conditions import SpaceTime, sample
from fvhyst.errors import Notice
from fvhyst.means.adaptive import Integrand, Leaves, integrate
from fvhyst.means.survey import INSET, survey_of
from fvhyst.mesh import Mesh
from fvhyst.mesh.elements.simplices import dot  # unlike BLAS, it starts no threads
from fvhyst.mesh.normals import wrapped
from fvhyst.mesh.parts import Name, frozen
from fvhyst.mesh.tiles import Rule
from fvhyst.mesh.tiling import Tiling, face_tiling, piece_tiling

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# An owner is smooth if its doubt is below this share of its own mean plus the mean of all.
_SHARE_OF_MEAN = 2e-3
# So is one on a hill that spans many owners: its doubt is below this share of the range of all
# means, and would change the total power by less than the second share.
_SHARE_OF_RANGE, _SHARE_OF_POWER = 2e-2, 1e-3
# An owner lies within a beam if its mean differs from that of all by this share of their range.
_COVERED_SHARE = 0.25
# Boundaries, 1D meshes and meshes of up to this many halved cells get a survey twice as dense.
_SMALL_MESH = 1024
# A rough owner's neighbours are sought among owners of up to this many times its radius.
_SIZE_RATIO = 4
# The quadrature has failed if the errors of tiles that are still too coarse have this share.
_FAILED_SHARE = 0.02
# The widest gap between the points of a survey, as a share of the side of a tile.
_GAP = 0.7
# A peak is unseen from where it has fallen to this share of its height.
_UNSEEN = 1e-4
# A function that the survey finds flat is searched for a peak, at about so many further points.
_SEARCHED, _MOST_NODES = 2**18, 64  # and at no more than the second number along a side of a tile
_FAR_TAIL = 1e-100  # less than this is what is left of a wide beam somewhere else
_TOO_NARROW = "has a peak so narrow that it may be missed"


def piece_means(label: str, value: object, mesh: Mesh, region: Name | None) -> "Means | None":
    """The means of a `SpaceTime` over the pieces of a region or of the mesh; None for any other."""
    if not isinstance(value, SpaceTime):
        return None
    tiling = piece_tiling(mesh, region)
    is_small = mesh.dim == 1 or tiling.whole.size * 2**mesh.dim <= _SMALL_MESH
    return Means(label, value, tiling, halvings=int(is_small)) if tiling.own.any() else None


def face_means(label: str, value: object, mesh: Mesh, name: Name) -> "Means | None":
    """The means of a `SpaceTime` over a boundary's faces; None for any other, and on points."""
    if not isinstance(value, SpaceTime) or mesh.dim == 1:
        return None
    tiling = face_tiling(mesh, name)
    return Means(label, value, tiling, halvings=1) if tiling.own.any() else None


class Means:
    """A function of time that returns the mean of a `SpaceTime` over each piece or face."""

    def __init__(self, label: str, value: SpaceTime, tiling: Tiling, halvings: int) -> None:
        self._label, self._value, self._halvings = label, value, halvings
        self._tiles, self._own, self._whole = tiling
        self._survey = survey_of(self._tiles, self._whole.symmetry, halvings)
        self._positions = frozen(self._wrapped(self._survey.positions))
        self._shares = self._survey.measures / self._survey.measures.sum()
        self._noticed, self._flat_calls = False, 0

    def __call__(self, time: float) -> float | Floats:
        values = sample(self._label, self._value, time, self._positions.T)
        if np.ndim(values) == 0:
            return values
        if not self._noticed and np.ptp(values) == 0:
            self._search_flat(time, float(np.max(values)))
        means, doubts = self._survey.means_and_doubts(np.asarray(values))
        rough = self._rough(means, doubts)
        if rough.any():
            rough = self._with_neighbours(rough)
            # A top hat may cover all points of an owner, and reach beyond it unseen.
            covered = np.abs(means - dot(self._shares, means)) > _COVERED_SHARE * np.ptp(means)
            rough |= self._with_neighbours(rough & covered)
            means[rough] = self._adaptive_means(time, rough, np.asarray(values))
        return means[self._own]

    def _rough(self, means: Floats, doubts: Floats) -> Bools:
        """The owners whose means from the survey cannot be trusted."""
        sizes = np.abs(means)
        typical = dot(self._shares, sizes)
        rough = doubts > _SHARE_OF_MEAN * (sizes + typical)
        if not rough.any():
            return rough
        # A denser survey responds less to a spike at one of its points.
        steep = doubts > _SHARE_OF_RANGE / 4**self._halvings * np.ptp(means)
        return rough & (steep | (doubts * self._shares > _SHARE_OF_POWER * typical))

    def _adaptive_means(self, time: float, rough: Bools, surveyed: Floats) -> Floats:
        owners, function = np.flatnonzero(rough), partial(self._values, time)
        tiles = self._tiles.chosen(rough[self._tiles.owners])
        tiles = tiles._replace(owners=np.searchsorted(owners, tiles.owners))
        known_peaks = self._survey.peaks(surveyed, owners)
        leaves = integrate(function, tiles, known_peaks, self._whole.symmetry)
        if not self._noticed:
            self._notice_unresolved(time, function, leaves, known_peaks)
        integrals = np.bincount(leaves.tiles.owners, leaves.integrals)
        return integrals / np.bincount(leaves.tiles.owners, leaves.measures)

    def _wrapped(self, positions: Floats) -> Floats:
        """A Voronoi cell may reach across a periodic side, where the function is not defined."""
        if not any(self._whole.periodic):
            return positions
        return np.ascontiguousarray(wrapped(self._whole, positions.T).T)

    def _values(self, time: float, positions: Floats) -> Floats:
        values = sample(self._label, self._value, time, self._wrapped(positions).T)
        return np.broadcast_to(values, positions.shape[1:])

    @cached_property
    def _boxes(self) -> tuple[Floats, Floats]:
        """The lowest and the highest coordinates (owners, dim) of each owner."""
        owners, corners = self._tiles
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        low = np.minimum.reduceat(corners.min(axis=1).T, starts)
        return low, np.maximum.reduceat(corners.max(axis=1).T, starts)

    @cached_property
    def _radii(self) -> Floats:
        low, high = self._boxes
        return np.linalg.norm(high - low, axis=1) / 2

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        return self._boxes[0].min(axis=0), self._boxes[1].max(axis=0)

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(np.mean(self._boxes, axis=0))

    def _with_neighbours(self, rough: Bools) -> Bools:
        """The rough owners and those beside them, into which a beam may reach unseen."""
        if rough.all() or not rough.any():
            return rough
        low, high = self._boxes
        rows = np.flatnonzero(rough)
        radii = self._radii[rows]
        reach = (1 + INSET) * (radii + np.minimum(_SIZE_RATIO * radii, self._radii.max()))
        found = self._tree.query_ball_point(self._tree.data[rows], reach)
        near, counts = np.concatenate(found), list(map(len, found))
        rows, radii = np.repeat(rows, counts), np.repeat(radii, counts)
        gaps = np.maximum(low[near] - high[rows], low[rows] - high[near]).max(axis=1)
        touches = gaps <= INSET * radii
        widened = rough.copy()
        widened[near[touches]] = True
        return widened

    def _notice_unresolved(
        self, time: float, function: Integrand, leaves: Leaves, known_peaks: Floats
    ) -> None:
        fault = _TOO_NARROW
        errors = leaves.errors.max(axis=0) * leaves.too_coarse()
        if errors.sum() > _FAILED_SHARE * np.abs(leaves.integrals).sum():
            tile, fault = int(errors.argmax()), "varies too sharply to be integrated"
        elif (overlooking := leaves.overlooking(known_peaks)).any():
            tile = int(overlooking.argmax())
        else:
            levels = leaves.levels.min(axis=0)
            heights = np.abs(leaves.integrals) / leaves.measures
            tile = int(np.where(levels == levels.max(), heights, -1).argmax())
            if not (levels[tile] and self._is_narrow(function, leaves, tile)):
                return
        self._notice(fault, time, leaves.tiles.corners[..., tile].mean(axis=1))

    def _search_flat(self, time: float, level: float) -> None:
        """Look for a top hat between the survey's points: at the calls 1, 2, 4, 8 and so on."""
        self._flat_calls += 1
        if self._flat_calls.bit_count() > 1:
            return
        tiles, shift = self._tiles, np.random.default_rng(self._flat_calls).uniform(0.1, 0.9)
        count = min(int((_SEARCHED / len(tiles.owners)) ** (1 / tiles.dim)) + 1, _MOST_NODES)
        rule = Rule((np.arange(count) + shift) / count, np.ones(count), tiles.dim)
        positions = rule.positions(tiles.corners).reshape(len(tiles.corners), -1)
        heights = np.abs(self._values(time, positions) - level)
        if heights.max() > _UNSEEN * abs(level) + _FAR_TAIL:
            self._notice(_TOO_NARROW, time, positions[:, heights.argmax()])

    def _notice(self, fault: str, time: float, position: Floats) -> None:
        self._noticed, place = True, point(position)
        warnings.warn(
            f"{self._label[0].upper()}{self._label[1:]} {fault}: the mesh cannot resolve it near "
            f"{place} at t = {time:g}, so its power may be wrong. Refine the mesh there, or spread "
            "the same power more widely.",
            Notice,
            stacklevel=2,
        )

    def _is_narrow(self, function: Integrand, leaves: Leaves, tile: int) -> bool:
        """Whether a peak in this tile would fit between the points of the survey.

        It would if, along every axis, the values one and two gaps away on both sides lie on a
        straight line, which is then the background.
        """
        middle = Rule(np.array([0.5]), np.ones(1), leaves.tiles.dim)
        corners = leaves.tiles.corners[..., [tile]]
        sides = np.concatenate(middle.tangents(corners), axis=1)  # (coordinates, m, 1)
        gaps = _GAP * sides * 2.0 ** (leaves.levels[:, [tile]] - self._halvings)
        probes = middle.positions(corners) + gaps * np.arange(-2, 3)
        probes = np.clip(probes.reshape(len(probes), -1).T, *self._bounds).T
        try:
            with np.errstate(all="ignore"):
                far_left, left, peak, right, far_right = function(probes).reshape(-1, 5).T
        except ValueError:  # a probe lies outside the mesh, where the function need not be defined
            return False
        even = far_left - left - right + far_right
        odd = far_right - far_left - 2 * (right - left)
        height = np.abs(peak - (left + right) / 2)
        return bool((np.abs(even) + np.abs(odd) < _UNSEEN * height).all())
