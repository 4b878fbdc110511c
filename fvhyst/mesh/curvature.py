"""Walls that look curved, and what a mesh misses of them however often it is refined.

Two flat facets of width w that meet at a small angle theta, along a hinge of length l, stand for an
arc of radius w / theta. The volume between facets and arc is l w^2 theta / 12 for each hinge, and
the arc's area exceeds theirs by that volume times half its curvature. On a grid a curved or sloping
wall is a staircase instead.
"""

import itertools
import math

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.elements.outline import Outline
from fvhyst.mesh.elements.simplices import (
    Simplices,
    components,
    face_measures,
    signed_measures,
    sums,
    twins,
)
from fvhyst.mesh.parts import Symmetry, revolved

_FLAT = 1e-3  # radians; a smaller turn is the rounding of a file's coordinates
_CORNER = math.radians(55)  # a larger turn is meant; a circle of seven sides turns less
_FEWEST_FACETS = 4  # a wall of fewer is taken for a chamfer or a roof
_FEWEST_STEPS = 4  # the same for the steps of a staircase
_REMEDY = "To include that, pass a list of meshes that were each made from the true geometry."


def curved_walls(mesh: Mesh) -> list[str]:
    """A note on the error of the geometry, or none if all walls and interfaces look flat."""
    geometry = mesh._geometry
    if isinstance(geometry, Dual) and mesh.dim > 1:
        volume, area = polygon_errors(geometry.mesh, mesh.symmetry)
        if volume:
            return [
                "Some walls look curved, and refining keeps their polygons. The errors leave out "
                f"that a region's volume may be off by {100 * volume:.2g} %, and the area of a "
                f"curved wall by about {100 * area:.2g} %. {_REMEDY}"
            ]
    elif isinstance(geometry, Grid | Carved):
        outlines = [geometry.kept] if isinstance(geometry, Carved) else []
        if any(map(_is_staircase, [*outlines, *geometry.regions.values()])):
            return [
                "Some walls look like staircases, and refining keeps their steps. If they stand "
                "for curved or sloping walls, the errors leave out that those lie up to half a "
                f"cell away, and that the steps have up to {100 * (math.sqrt(mesh.dim) - 1):.0f} % "
                f"more area. {_REMEDY}"
            ]
    return []


def polygon_errors(mesh: Simplices, symmetry: Symmetry) -> tuple[float, float]:
    """The largest relative errors in the volume of a zone, and in the area of a curved wall."""
    width, twin = mesh.elements.shape[1], twins(mesh.elements)
    twin[mesh.seams] = mesh.seams[:, ::-1]
    zones = np.repeat(mesh.zones, width)
    borders = np.flatnonzero((twin < 0) | (zones != zones[twin]))
    radii = mesh.points[mesh.elements, 0].mean(axis=1)
    measures = signed_measures(mesh.points, mesh.elements) * revolved(symmetry, radii)
    volume_error = area_error = 0.0
    for zone, volume in enumerate(np.bincount(mesh.zones, measures)):
        sides = borders[zones[borders] == zone]
        gaps, shares = _gaps(Outline(mesh.points, mesh.elements, sides, mesh.diagonals), symmetry)
        volume_error = max(volume_error, gaps.sum() / volume)
        area_error = max(area_error, shares.max(initial=0))
    return volume_error, area_error


def _gaps(outline: Outline, symmetry: Symmetry) -> tuple[Floats, Floats]:
    """For each curved wall, the volume between it and its facets, and the share of area missed."""
    pairs, common, cosines = outline.joints
    turns = np.arccos(cosines.clip(-1, 1))
    # A facet is a flat set of faces, so that refining a polygon does not change the answer.
    facet = components(len(outline.sides), pairs[turns <= _FLAT])
    bent = (turns > _FLAT) & (turns < _CORNER) & (facet[pairs[:, 0]] != facet[pairs[:, 1]])
    if not bent.any():
        return np.zeros(0), np.zeros(0)
    areas = sums(facet, face_measures(outline.points[outline.faces]))
    pairs, ends, turns = facet[pairs[bent]], outline.points[common[bent]], turns[bent]
    lengths = face_measures(ends) / 2  # each joint is listed both ways round
    wall_of_facet = components(len(areas), pairs)
    wall = wall_of_facet[pairs[:, 0]]

    gaps = lengths * _widths(pairs, 2 * lengths, areas, ends.shape[2]) ** 2 * turns / 12
    curvatures = np.bincount(pairs[:, 0], lengths * turns, len(areas)) / areas
    missed = gaps * curvatures[pairs].max(axis=1) / 2
    curved = np.flatnonzero(np.bincount(wall_of_facet) >= _FEWEST_FACETS)
    revolved_gaps = gaps * revolved(symmetry, ends[:, 0, 0])
    return (
        sums(wall, revolved_gaps)[curved],
        sums(wall, missed)[curved] / sums(wall_of_facet, areas)[curved],
    )


def _widths(pairs: Ints, lengths: Floats, areas: Floats, dim: int) -> Floats:
    """At each joint, the width of the narrower facet; the other may be a long flat wall."""
    _, hinge = np.unique(
        pairs[:, 0].astype(np.int64) * len(areas) + pairs[:, 1], return_inverse=True
    )
    hinge_lengths = np.bincount(hinge, lengths)[hinge]
    neighbours = np.rint(np.bincount(pairs[:, 0], lengths / hinge_lengths, len(areas)))
    # A strip between two hinges has the area l w, and a triangle between three has half of that.
    spans = areas * np.where((dim == 3) & (neighbours == 3), 2, 1)
    return spans[pairs].min(axis=1) / hinge_lengths


def _is_staircase(mask: Bools) -> bool:
    """Whether in some plane the border of these cells often turns one way and at once back."""
    for axes in itertools.combinations(range(mask.ndim), 2):
        cells = np.moveaxis(mask, axes, (0, 1)).astype(np.int8)
        around = cells[:-1, :-1] + cells[1:, :-1] + cells[:-1, 1:] + cells[1:, 1:]
        turns = (around == 1).astype(np.int8) - (around == 3)  # at each node: convex or concave
        along, across = turns[:-1] * turns[1:] < 0, turns[:, :-1] * turns[:, 1:] < 0
        if np.max(along.sum(axis=(0, 1)) + across.sum(axis=(0, 1))) >= _FEWEST_STEPS:
            return True
    return False
