"""From the forms in which a user gives a field to arrays over control volumes or their pieces."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import Bools, Floats, finite, point
from fvhyst._dates import has_numeric_index, is_pandas
from fvhyst.errors import InputError, Notice
from fvhyst.mesh import Mesh
from fvhyst.mesh.partition import origin, region_mask
from fvhyst.mesh.sampling import sample
from fvhyst.of_temperature import OfTemperature
from fvhyst.tables.schedule import as_schedule

Field: TypeAlias = ArrayLike | Callable[..., Any] | Mapping[Any, Any]
"""A number, an array over the control volumes, a function of position, or those by region."""


def require_mesh(mesh: Any) -> None:
    """Refuse what is no `Mesh`, before any field is put on it."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must be a Mesh, as fh.cartesian or fh.read_mesh give, not {mesh!r:.60}."
        )


def cell_values(mesh: Mesh, name: str, value: Field) -> Floats:
    """A new array (n,) with the mean of `value` over each control volume.

    `name` is what error messages call the field.
    """
    if not (callable(value) or isinstance(value, Mapping)):
        return _array(mesh, name, value)
    values, pieces = piece_values(mesh, name, value), mesh.pieces
    if len(values) == mesh.size:
        return values
    starts = np.flatnonzero(np.diff(pieces.cells, prepend=-1))
    means = np.add.reduceat(values * pieces.volumes, starts) / mesh.volumes
    # Rounding must not move a mean out of the range of its parts, nor off their common value.
    return np.clip(means, np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts))


def piece_values(mesh: Mesh, name: str, value: Field) -> Floats:
    """A new array (p,) with the mean of `value` over each piece of a control volume.

    A mapping must cover the mesh. A region that lies inside another overrides it; regions that
    overlap otherwise must agree.
    """
    if isinstance(value, Mapping):
        return _by_region(mesh, name, value)
    return _on_pieces(mesh, name, value, np.ones(len(mesh.pieces.cells), bool))


def as_source(value: Any, mesh: Mesh) -> Any:
    """A source, with a pandas Series as its `Schedule` unless it has a value for each cell."""
    size = origin(mesh)[0].size
    if not (is_pandas(value, "Series") and len(value) == size and value.index.dtype.kind in "iuf"):
        return as_schedule(value)
    if has_numeric_index(value):
        warnings.warn(
            f"The source is a Series with one value for each of the {size} control volumes, so it "
            "is taken as a field. Give series.to_numpy() for a field, or fh.Schedule(series) for a "
            "function of time.",
            Notice,
            stacklevel=6,
        )
    return value


def vectors_at(name: str, value: Any, points: Floats) -> Floats:
    """One vector, or a function of position that returns one, at some points (k, dim)."""
    dim = points.shape[1]
    if not callable(value):
        vector = finite(name, value).ravel()
        if len(vector) != dim:
            raise InputError(
                f"{name} must have {dim} components on a {dim}D mesh, not {value!r:.60}."
            )
        return np.tile(vector, (len(points), 1))

    def component(axis: int) -> Floats:
        @functools.wraps(value)
        def one(*position: Any) -> Any:
            vector: Any = value(*position)
            if dim == 1 and not isinstance(vector, tuple | list) and np.ndim(vector) < 2:
                return vector
            if not (isinstance(vector, tuple | list) or np.ndim(vector)) or len(vector) != dim:
                raise InputError(f"The function for {name} must return {dim} components.")
            return vector[axis]

        return sample(name, one, points.T) if len(points) else np.empty(0)

    return np.column_stack([component(axis) for axis in range(dim)])


def _on_pieces(mesh: Mesh, name: str, value: Any, wanted: Bools) -> Floats:
    if isinstance(value, OfTemperature):
        raise InputError(f"{name} cannot depend on the temperature. Give a function of position.")
    if callable(value):
        return _means(mesh, name, value, wanted)
    return _array(mesh, name, value)[mesh.pieces.cells[wanted]]


def _array(mesh: Mesh, name: str, value: Any) -> Floats:
    mesh, own = origin(mesh)
    try:
        array = finite(name, value)
    except InputError:
        finite(name, value, mesh.centers)  # again, to say where; a grid has no centres until now
        raise
    if array.shape in ((), (mesh.size,), getattr(mesh._geometry, "shape", None)):
        return np.broadcast_to(array.ravel(), mesh.size)[own].copy()
    found = f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
    raise InputError(
        f"{name} has {found}, but the mesh has {mesh.size} control volumes. Give a number, "
        "one value for each row of mesh.centers, a function of position or a mapping by region."
    )


def _means(mesh: Mesh, name: str, function: Callable[..., Any], wanted: Bools) -> Floats:
    total, weight = np.zeros((2, len(wanted)))
    low, high = np.full(len(wanted), np.inf), np.full(len(wanted), -np.inf)
    for pieces, positions, weights in mesh._geometry.quadrature(wanted):
        values = sample(name, function, positions.reshape(mesh.dim, -1)).reshape(weights.shape)
        np.add.at(total, pieces, np.einsum("qk,qk->k", weights, values))
        np.add.at(weight, pieces, weights.sum(axis=0))
        np.minimum.at(low, pieces, values.min(axis=0))
        np.maximum.at(high, pieces, values.max(axis=0))
    # A mean lies between its samples. Enforcing that keeps a constant exactly on its threshold.
    return np.clip(total[wanted] / weight[wanted], low[wanted], high[wanted])


def _by_region(mesh: Mesh, name: str, by_region: Mapping[Any, Any]) -> Floats:
    cells = mesh.pieces.cells
    values, owner = np.empty(len(cells)), np.full(len(cells), -1)
    # Which region lies inside which is a fact of the whole mesh, also for one rank's part of it.
    masks = {key: region_mask(origin(mesh)[0], key) for key in by_region}
    keys = sorted(by_region, key=lambda key: -np.count_nonzero(masks[key]))
    for i, key in enumerate(keys):
        inside = np.zeros(len(cells), bool)
        pieces = mesh.regions[key].pieces
        inside[pieces] = True
        new = _on_pieces(mesh, f"{name} in region {key!r}", by_region[key], inside)
        earlier = owner[pieces]
        for other in np.unique(earlier[(earlier >= 0) & (values[pieces] != new)]):
            smaller, larger = masks[key], masks[keys[other]]
            if not larger[smaller].all() or smaller[larger].all():
                raise InputError(
                    f"The regions {keys[other]!r} and {key!r} overlap, and {name} has a different "
                    "value in each. Use regions that do not overlap, or a function of position."
                )
        values[pieces], owner[pieces] = new, i
    if (owner < 0).any():
        missing = [key for key, region in mesh.regions.items() if (owner[region.pieces] < 0).any()]
        if missing:
            raise InputError(f"{name} has no value in region {', '.join(map(repr, missing))}.")
        raise InputError(
            f"{name} has no value near {point(mesh.centers[cells[owner.argmin()]])}, which is in "
            "no region. Name that part with mesh.with_region, or give a function of position."
        )
    return values
