"""A conductivity that depends on the direction, and faces whose weights absorb that.

A tensor is a number, its `mean`, times a `shape` of determinant one. The shape goes into the areas
and distances of the mesh, and a solver then sees only the number.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints, finite
from fvhyst.errors import InputError, Notice
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.partition import Submesh
from fvhyst.mesh.parts import Boundary, Faces, Name, ReadOnly

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Anisotropic:
    """A conductivity that depends on the direction: the flux is ``-tensor @ grad T``.

    Parameters
    ----------
    tensor
        One value for each axis of the mesh, or a symmetric, positive definite matrix. With a
        symmetry, the first axis is the radius. A grid takes only a diagonal matrix.
    """

    tensor: Any

    def __post_init__(self) -> None:
        given = finite("The tensor of Anisotropic", self.tensor)
        matrix = np.diag(given) if given.ndim == 1 else given
        if matrix.shape not in ((1, 1), (2, 2), (3, 3)):
            raise InputError(
                "Anisotropic takes one value for each of 1, 2 or 3 axes, as in (30, 1), or a "
                f"square matrix of that size, not {self.tensor!r:.60}."
            )
        if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
            raise InputError(f"The tensor of Anisotropic must be symmetric, not {matrix.tolist()}.")
        matrix = (matrix + matrix.T) / 2
        least, *_, most = np.repeat(np.linalg.eigvalsh(matrix), 2)
        if least <= 1e-14 * most:
            raise InputError(
                "Anisotropic needs a positive conductivity in every direction, but that of "
                f"{given.tolist()} ranges from {least:.3g} to {most:.3g}."
            )
        plain = tuple(given.tolist()) if given.ndim == 1 else tuple(map(tuple, matrix.tolist()))
        object.__setattr__(self, "tensor", plain)

    @property
    def _matrix(self) -> Floats:
        return np.diag(self.tensor) if np.ndim(self.tensor) == 1 else np.array(self.tensor)

    @property
    def _mean(self) -> float:
        return float(np.exp(np.log(np.linalg.eigvalsh(self._matrix)).mean()))


def mean_of(conductivity: Any) -> Any:
    """A conductivity, or a tuple of them, with the geometric mean in place of each tensor."""
    if isinstance(conductivity, tuple):
        return tuple(map(mean_of, conductivity))
    return conductivity._mean if isinstance(conductivity, Anisotropic) else conductivity


def shape_of(conductivity: Any) -> Floats | None:
    """The shape of a conductivity, or that which the phases in a tuple share; None without one."""
    parts = conductivity if isinstance(conductivity, tuple) else (conductivity,)
    shapes = [part._matrix / part._mean for part in parts if isinstance(part, Anisotropic)]
    if not shapes:
        return None
    first = shapes[0]
    if len(shapes) < len(parts):
        shapes.append(np.eye(len(first)))
    scale = np.sqrt(np.outer(first.diagonal(), first.diagonal()))
    if any(s.shape != first.shape or (np.abs(s - first) > 1e-9 * scale).any() for s in shapes):
        raise InputError(
            "A change of phase may scale an anisotropic conductivity, but not change its "
            "directions or their ratios. Give one tensor, or multiples of one, as in "
            f"(Anisotropic((4, 1)), Anisotropic((2, 0.5))), not {conductivity!r:.200}."
        )
    return first


def shapes_of(conductivities: Sequence[Any], dim: int) -> Floats | None:
    """The shapes (k, dim, dim) of some conductivities, or None if all conduct alike every way."""
    shapes = np.tile(np.eye(dim), (len(conductivities), 1, 1))
    for k, conductivity in enumerate(conductivities):
        if (shape := shape_of(conductivity)) is None:
            continue
        if len(shape) != dim:
            raise InputError(
                f"The mesh is {dim}D, but the conductivity {conductivity!r:.200} is {len(shape)}D. "
                "Give one value, or one row, for each axis of the mesh."
            )
        if np.abs(shape - np.eye(dim)).max() > _ROUNDING:
            shapes[k] = shape
    return shapes if (shapes != np.eye(dim)).any() else None


def weighted(mesh: Mesh, shapes: Floats | None, kinds: Ints) -> Mesh:
    """The mesh whose faces absorb the shape ``shapes[kinds[p]]`` of each piece p.

    Its first faces are those of `mesh`. A rank's part is returned as it is, since it was cut from
    such a mesh.
    """
    if shapes is None or isinstance(mesh, Submesh):
        return mesh
    geometry = mesh._geometry
    if isinstance(geometry, Dual):
        faces, factors = geometry.faces_for(shapes, kinds), None
        directed = (shapes != np.eye(mesh.dim)).any(axis=(1, 2))[kinds[faces.pieces[:, 0]]]
        if negative := int((directed & (faces.areas < 0)).sum()):
            warnings.warn(
                f"With this anisotropic conductivity, {negative} of {len(faces.areas)} edges have "
                "a negative weight. Solutions converge and conserve heat, but the maximum "
                "principle is not guaranteed. Rectangles or bricks along the tensor's principal "
                "directions keep it.",
                Notice,
                stacklevel=2,
            )
    else:
        factors = _along_axes(mesh, shapes)[kinds]
        faces = mesh.faces
        axes = _axes(*mesh.centers[faces.cells.T])
        faces = replace(faces, distances=faces.distances / factors[faces.pieces, axes[:, None]])
    absorbing: Any = _Weighted(geometry, faces, factors)
    return Submesh(absorbing, mesh, np.arange(mesh.size))


def _along_axes(mesh: Mesh, shapes: Floats) -> Floats:
    """The diagonals of the shapes, if two-point fluxes between cells are consistent for them."""
    remedy = "Use a mesh of elements, from fh.read_mesh or fh.Mesh.from_meshio"
    if not isinstance(mesh._geometry, Grid | Carved):
        raise InputError(
            "Two-point fluxes between Voronoi cells are not consistent for an anisotropic "
            f"conductivity: the result would be wrong however fine the mesh. {remedy}, or a grid."
        )
    diagonals = shapes.diagonal(axis1=1, axis2=2)
    scales = np.sqrt(diagonals[:, :, None] * diagonals[:, None])
    if (np.abs(shapes / scales - np.eye(mesh.dim)) > 1e-9).any():
        raise InputError(
            "Two-point fluxes on a grid are not consistent for a tensor with entries off its "
            f"diagonal: the result would be wrong however fine the grid. {remedy}, or turn the "
            "axes to the tensor's principal directions."
        )
    return diagonals


def _axes(first: Floats, second: Floats) -> Ints:
    return np.abs(second - first).argmax(axis=1)


@dataclass(frozen=True, eq=False)
class _Weighted(ReadOnly):
    """A geometry with other faces. On a grid, `factors` (n, dim) shorten the way to a wall too."""

    plain: Any
    faces: Faces
    factors: Floats | None

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "plain"), name)

    def boundary(self, name: Name) -> Boundary:
        faces: Boundary = self.plain.boundary(name)
        if self.factors is None:
            return faces
        axes = _axes(faces.centers, self.plain.centers[faces.cells])
        return replace(faces, distances=faces.distances / self.factors[faces.pieces, axes])
