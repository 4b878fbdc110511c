"""Finding the simplex that holds a point."""

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.mesh.parts import outside

_SLACK = 1e-9  # in barycentric coordinates, so that a point on the outline is inside


def barycentric(corners: Floats, positions: Floats) -> Floats:
    """The coordinates (..., dim + 1) of `positions` in the simplices (..., dim + 1, dim)."""
    spans = np.swapaxes(corners[..., 1:, :] - corners[..., :1, :], -1, -2)
    rest = np.linalg.solve(spans, (positions - corners[..., 0, :])[..., None])[..., 0]
    return np.concatenate([1 - rest.sum(axis=-1, keepdims=True), rest], axis=-1)


def nearby(corners: Floats, positions: Floats, count: int) -> Ints:
    """For each position, the `count` simplices (or all, if fewer) with the nearest centroids."""
    from scipy.spatial import KDTree

    tree = KDTree(corners.mean(axis=1), balanced_tree=False)
    return tree.query(positions, list(range(1, min(count, len(corners)) + 1)))[1]


def find(points: Floats, elements: Ints, positions: Floats) -> tuple[Ints, Floats]:
    """The element that holds each position, and the barycentric coordinates in it."""
    corners = points[elements]
    near = nearby(corners, positions, 8 * points.shape[1])
    depths = np.stack([barycentric(corners[c], positions).min(axis=1) for c in near.T], axis=1)
    found = near[np.arange(len(near)), depths.argmax(axis=1)]
    missed = np.flatnonzero(depths.max(axis=1) < -_SLACK)
    if missed.size:  # among long or strongly graded elements, the nearest centroids can mislead
        low, high = corners.min(axis=1), corners.max(axis=1)
        low, high = low - _SLACK * (high - low), high + _SLACK * (high - low)
        for i in missed:
            boxed = np.flatnonzero(((low <= positions[i]) & (positions[i] <= high)).all(axis=1))
            depth = barycentric(corners[boxed], positions[i]).min(axis=1)
            if depth.max(initial=-1) < -_SLACK:
                raise outside(positions[i], np.c_[points.min(axis=0), points.max(axis=0)])
            found[i] = boxed[depth.argmax()]
    weights = barycentric(corners[found], positions).clip(min=0)
    return found, weights / weights.sum(axis=1, keepdims=True)
