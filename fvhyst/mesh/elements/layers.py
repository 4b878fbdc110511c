"""Finding the stacks of thin triangles with which a mesher resolves a wall.

Such a stack is Delaunay only while its skew, in radians, is below thickness over length. Beyond
that, repair would join nodes across the layers, which then resolve no more than their length.
"""

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.elements.simplices import Simplices, components, dot, set_keys, side_nodes

THIN = 10.0
"""From this ratio of length to thickness on, repair spoils a layer."""
_STRETCHED = 3.0  # down to this ratio, a triangle still belongs to the stack
_SKEW, _STRAIGHT_SKEW = 1.2, 6.0  # the tangents of 50 and of 80 degrees


def stacks(mesh: Simplices, cot: Floats, twin: Ints) -> Ints:
    """A number for each triangle's stack, or -1. `cot` and `twin` are given by side.

    A stack is a connected set of stretched triangles, some of them thin and three layers deep.
    Nearly all have a roughly right angle, or a short edge on a straight line through the layers.
    The slivers of an irregular mesh have neither.
    """
    result = np.full(len(cot) // 3, -1)
    rows = np.unique(np.flatnonzero(cot > _STRETCHED) // 3)
    corners = cot.reshape(-1, 3)[rows]
    if not (thin := corners.max(axis=1) > THIN).any():
        return result
    straight = _continued(mesh.points, side_nodes(mesh.elements, 3 * rows + corners.argmax(axis=1)))
    upright = corners.min(axis=1) > -np.where(straight, _STRAIGHT_SKEW, _SKEW)
    index = np.full(len(result) + 1, -1)  # the last entry is for the outline
    index[rows] = np.arange(len(rows))
    beside = index[twin.reshape(-1, 3)[rows] // 3]
    pairs = np.c_[np.repeat(np.arange(len(rows)), 3), beside.ravel()]
    stack = components(len(rows), pairs[pairs[:, 1] >= 0])
    # A triangle's short edge faces its sharp corner, and the two long ones lead across the layers.
    across = (corners < corners.max(axis=1, keepdims=True)).ravel() & (pairs[:, 1] >= 0)
    column = components(len(rows), pairs[across & upright[pairs].all(axis=1)])
    deep = np.bincount(stack, thin & (np.bincount(column)[column] >= 6)) >= 4
    regular = np.bincount(stack, upright) >= 0.9 * np.bincount(stack)
    result[rows] = np.where((deep & regular)[stack], stack, -1)
    return result


def _continued(points: Floats, edges: Ints) -> Bools:
    """Which of `edges` go on in another of them, with a turn of less than 6 degrees."""
    distinct = edges[np.unique(set_keys(edges), return_index=True)[1]]
    spans = points[distinct[:, 1]] - points[distinct[:, 0]]
    spans /= np.sqrt(dot(spans, spans))[:, None]
    turns = np.zeros(points.shape)
    np.add.at(turns, distinct, np.stack([spans, -spans], axis=1))
    return dot(turns[edges], turns[edges]).min(axis=1) < 0.01
