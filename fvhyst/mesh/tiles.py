"""Tiles: one shape into which the pieces and the boundary faces of every mesh can be divided.

A tile of dimension m is a multilinear image of the unit cube: a segment, a quadrilateral or a
hexahedron. Some of its corners may coincide, as those of a triangle do. Halving a tile gives two
tiles, so one adaptive quadrature serves every mesh.
"""

import functools
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.parts import Symmetry, revolved

# Keeps a mean defined on a face without area: a point, or a part of the axis of symmetry.
_LEAST_DENSITY = 1e-100


def cube_corners(dim: int) -> Ints:
    """The corners (2^dim, dim) of the unit cube, in the order that tiles have them."""
    return np.array(list(itertools.product((0, 1), repeat=dim)), int).reshape(2**dim, dim)


def joined(records: Iterable[Iterable[Any]]) -> list[Any]:
    """Records of arrays as one such record, concatenated along the arrays' last axis."""
    return [np.concatenate(column, axis=-1) for column in zip(*records, strict=True)]


def kronecker(factors: list[Any]) -> Floats:
    """The Kronecker product, which makes a rule on the cube of one for each axis."""
    return np.asarray(functools.reduce(np.kron, factors))


class Tiles(NamedTuple):
    """Tiles, each of which is a part of one piece or one face: its owner."""

    owners: Ints  # (k,)
    corners: Floats  # (coordinates, 2^m, k)

    @property
    def dim(self) -> int:
        """m, which on a boundary is one less than the mesh has."""
        return int(self.corners.shape[1]).bit_length() - 1

    def chosen(self, rows: Bools | Ints | slice) -> "Tiles":
        return Tiles(self.owners[rows], self.corners[..., rows])

    def extended(self, other: "Tiles") -> "Tiles":
        return Tiles(*joined([self, other]))

    def halved(self, axis: int, rows: Bools) -> "Tiles":
        """Some tiles halved along an axis. The upper halves come after all the others."""
        cube = cube_corners(self.dim)
        low, high = np.flatnonzero(cube[:, axis] == 0), np.flatnonzero(cube[:, axis])
        lower, upper = self.corners[..., rows], self.corners[..., rows]
        lower[:, high] = upper[:, low] = (lower[:, low] + lower[:, high]) / 2
        corners = np.concatenate([self.corners, upper], axis=-1)
        corners[..., np.flatnonzero(rows)] = lower
        return Tiles(np.concatenate([self.owners, self.owners[rows]]), corners)

    def balls(self) -> tuple[Floats, Floats]:
        """The centre (k, coordinates) and the radius of a ball around each tile."""
        centers = self.corners.mean(axis=1, keepdims=True)
        radii = np.sqrt(((self.corners - centers) ** 2).sum(axis=0).max(axis=0))
        return centers[:, 0].T, radii


class Rule:
    """A product rule on the unit cube, from the nodes and weights of a rule on (0, 1)."""

    def __init__(self, nodes: Floats, weights: Floats, dim: int) -> None:
        values = np.column_stack([1 - nodes, nodes])
        slopes = np.tile([-1.0, 1.0], (len(nodes), 1))
        self._weights = kronecker([weights] * dim)[:, None]
        self._shapes = kronecker([values] * dim)
        self._slopes = [
            kronecker([slopes if other == axis else values for other in range(dim)])
            for axis in range(dim)
        ]

    def positions(self, corners: Floats) -> Floats:
        """The points (coordinates, q, k) of the rule on tiles with these corners."""
        return self._shapes @ corners

    def tangents(self, corners: Floats) -> list[Floats]:
        """The derivatives of `positions` along each axis of the cube."""
        return [slopes @ corners for slopes in self._slopes]

    def weights(self, corners: Floats, radii: Floats, symmetry: Symmetry) -> Floats:
        """The length, area or volume (q, k) that each point stands for, given its coordinate x."""
        density = _spanned(self.tangents(corners)) * revolved(symmetry, radii)
        return self._weights * np.maximum(density, _LEAST_DENSITY)


def _spanned(vectors: list[Floats]) -> Floats:
    """The length, area or volume that one, two or three vectors (coordinates, ...) span."""
    if len(vectors) == 1:
        return np.sqrt((vectors[0] ** 2).sum(axis=0))
    u, v, *third = vectors
    if len(u) == 2:
        return np.abs(u[0] * v[1] - u[1] * v[0])
    normal = [u[i] * v[j] - u[j] * v[i] for i, j in ((1, 2), (2, 0), (0, 1))]
    if third:
        return np.abs(normal[0] * third[0][0] + normal[1] * third[0][1] + normal[2] * third[0][2])
    return np.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
