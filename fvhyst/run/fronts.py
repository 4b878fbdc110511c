"""Where a field crosses a level: points in 1D, polylines in 2D."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fvhyst._checks import Floats, Ints, number
from fvhyst.errors import InputError
from fvhyst.run.shapes import grid_edges, line_cells

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh

_PURE = 1e-9  # a phase this near to 0 or 1 is all solid or all liquid


def front(mesh: Mesh, values: Floats, level: float, sharp: bool) -> Floats | list[Floats]:
    """See `State.front`. `sharp` says that the values are volume fractions."""
    level = number("level", level)
    if sharp and not 0 < level < 1:
        raise InputError(
            f"The level of a phase front must lie between 0 and 1, not at {level:g}. "
            "For the ends of a mushy zone use 1e-6 and 1 - 1e-6."
        )
    if mesh.dim == 3:
        raise InputError("front works in 1D and 2D. In 3D use state.to_pyvista().contour(...).")
    if mesh.dim == 1:
        return _crossings(mesh, values, level, sharp)
    return _contours(*_triangles(mesh, values, level), level)


def _crossings(mesh: Mesh, values: Floats, level: float, sharp: bool) -> Floats:
    edges, cells = line_cells(mesh)
    low, high = edges[0], edges[-1]
    x = (edges[:-1] + edges[1:]) / 2 if grid_edges(mesh) else np.sort(mesh.drawing.points[:, 0])
    f, left, right = values[cells], edges[:-1], edges[1:]
    if mesh.periodic[0]:
        if not grid_edges(mesh):  # the first and the last node share one control volume
            left = np.r_[left[-1] - (high - low), left[1:-1]]
            x, f, right = x[:-1], f[:-1], right[:-1]
        before, after, next_x = np.roll(f, 1), np.roll(f, -1), np.r_[x[1:], x[0] + high - low]
    else:
        before, after, next_x = np.r_[np.nan, f[:-1]], np.r_[f[1:], np.nan], np.r_[x[1:], np.nan]
    crosses = ((f >= level) != (after >= level)) & ~np.isnan(after)
    if not mesh.periodic[0] and sharp:
        # A front in the cell at a wall has come from the wall, or is about to reach it.
        before[0], after[-1] = 1 - after[0], 1 - before[-1]
    found = []
    if sharp:
        split = (abs(before - after) >= 1 - _PURE) & (f > _PURE) & (f < 1 - _PURE)
        share = np.where(before > after, f, 1 - f)[split]
        power = {"cylindrical": 2, "spherical": 3}.get(mesh.symmetry or "", 1)
        found.append(
            ((1 - share) * left[split] ** power + share * right[split] ** power) ** (1 / power)
        )
        crosses &= ~split & ~np.roll(split, -1)
        on_face = crosses & (abs(f - after) >= 1 - 2 * _PURE)
        found.append(right[on_face])
        crosses &= ~on_face
    i = np.flatnonzero(crosses)
    found.append(x[i] + (level - f[i]) / (after[i] - f[i]) * (next_x[i] - x[i]))
    positions = np.concatenate(found)
    return np.sort(low + (positions - low) % (high - low) if mesh.periodic[0] else positions)


def _triangles(mesh: Mesh, values: Floats, level: float) -> tuple[Floats, Ints, Floats]:
    """Points, triangles and values at the points, which cover the level set."""
    if edges := grid_edges(mesh):
        table = values.reshape(len(edges[0]) - 1, -1)
        # The centres, and a rim on the outline.
        axes = [np.r_[e[0], (e[:-1] + e[1:]) / 2, e[-1]] for e in edges]
        for axis, e in enumerate(edges):
            rim = [table.take([0], axis), table.take([-1], axis)]
            if mesh.periodic[axis]:
                first, last = np.diff(e)[[0, -1]]
                rim = [(last * rim[0] + first * rim[1]) / (first + last)] * 2
            table = np.concatenate([rim[0], table, rim[1]], axis)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        above = (table >= level).astype(np.int8)
        count = above[:-1, :-1] + above[1:, :-1] + above[1:, 1:] + above[:-1, 1:]
        row, n = np.nonzero(count % 4), table.shape[1]
        quads = (row[0] * n + row[1])[:, None] + [0, n, n + 1, 1]
        nodal = table.ravel()
        return _fans(points, nodal, [quads], points[quads].mean(axis=1), nodal[quads].mean(axis=1))
    drawing = mesh.drawing
    blocks, shown = [corners for _, corners in drawing.blocks], values[drawing.cells]
    if drawing.location == "point":
        return drawing.points, blocks[0], shown
    # Polygons: each corner takes the mean of the cells around it.
    corners = np.concatenate([block.ravel() for block in blocks])
    sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    total = np.bincount(corners, np.repeat(shown, sizes), len(drawing.points))
    nodal = total / np.maximum(np.bincount(corners, minlength=len(total)), 1)
    middles = np.concatenate([drawing.points[block].mean(axis=1) for block in blocks])
    return _fans(drawing.points, nodal, blocks, middles, shown)


def _fans(
    points: Floats, values: Floats, blocks: list[Ints], middles: Floats, inner: Floats
) -> tuple[Floats, Ints, Floats]:
    """Split polygons into triangles around their middles, which favours no diagonal."""
    triangles, first = [], len(points)
    for block in blocks:
        hubs = np.broadcast_to(first + np.arange(len(block))[:, None], block.shape)
        triangles.append(np.stack([block, np.roll(block, -1, 1), hubs], -1).reshape(-1, 3))
        first += len(block)
    return np.vstack([points, middles]), np.concatenate(triangles), np.r_[values, inner]


def _contours(points: Floats, triangles: Ints, values: Floats, level: float) -> list[Floats]:
    """Marching triangles. Each cut triangle leads from one of its sides to another."""
    above = values >= level
    cut = triangles[above[triangles].sum(axis=1) % 3 > 0].astype(np.int64)
    u, v = (points[cut[:, 1:]] - points[cut[:, :1]]).transpose(1, 2, 0)
    cut = np.where((u[0] * v[1] < u[1] * v[0])[:, None], cut[:, ::-1], cut)
    following = np.roll(cut, -1, axis=1)
    falls, rises = above[cut] & ~above[following], ~above[cut] & above[following]
    # A side is named by its upper and its lower node, the same from both its triangles.
    named = np.r_[(cut * len(points) + following)[falls], (following * len(points) + cut)[rises]]
    sides, ends = np.unique(named, return_inverse=True)
    upper, lower = np.divmod(sides, len(points))
    share = (values[upper] - level) / (values[upper] - values[lower])
    positions = points[upper] + share[:, None] * (points[lower] - points[upper])
    sources, targets = ends.reshape(2, -1).tolist()
    successor = dict(zip(sources, targets, strict=True))
    lines = []
    for first in [*sorted(set(sources) - set(targets)), *sources]:  # open lines, then closed ones
        chain = [first]
        while chain[-1] in successor:
            chain.append(successor.pop(chain[-1]))
        if len(chain) > 1:
            line = positions[chain]
            lines.append(line[np.r_[True, np.diff(line, axis=0).any(axis=1)]])
    lines = [line for line in lines if len(line) > 1]
    return sorted(lines, key=lambda line: -np.hypot(*np.diff(line, axis=0).T).sum())
