"""A run as objects of pandas and xarray, which are imported only here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst._dates import as_origin
from fvhyst._memory import require_memory
from fvhyst.errors import import_extra, unknown_name
from fvhyst.mesh.builders.grid import Grid

if TYPE_CHECKING:
    from fvhyst.run.history import History
    from fvhyst.run.result import Result


def to_pandas(history: History, origin: Any) -> Any:
    pandas = import_extra("pandas", "pandas")
    columns = {name: values for name, values in history.items() if name != "time"}
    return pandas.DataFrame(columns, _time_index(history["time"], origin), copy=True)


def to_xarray(result: Result, fields: tuple[str, ...], origin: Any) -> Any:
    xarray = import_extra("xarray", "xarray")
    mesh, final = result.mesh, result.final
    for name in fields:
        if name not in final.fields:
            raise unknown_name("field", name, final.fields)
    shapes = {name: final[name].shape for name in fields or final.fields}
    require_memory(
        8 * len(result) * sum(np.prod(shape, dtype=float) for shape in shapes.values()),
        f"A Dataset of {len(result)} states",
        'Name fewer fields, as in result.to_xarray("temperature").',
    )
    arrays = {name: np.full((len(result), *shape), np.nan) for name, shape in shapes.items()}
    for k, state in enumerate(result):
        for name in arrays.keys() & set(state.fields):  # a continued run may have added some
            arrays[name][k] = state[name]

    axes = tuple("xyz"[: mesh.dim])
    coordinates: dict[str, Any]
    if isinstance(mesh._geometry, Grid):
        space, shape = axes, mesh._geometry.shape
        coordinates = dict(zip(axes, map(np.array, mesh._geometry._middles), strict=True))
    else:
        space, shape = ("cell",), (mesh.size,)
        coordinates = {axis: ("cell", mesh.centers[:, k].copy()) for k, axis in enumerate(axes)}
        coordinates["cell"] = np.arange(mesh.size)
    times = _time_index(result.times, origin)
    zoned = getattr(times, "tz", None) is not None
    coordinates["time"] = times.tz_convert(None) if zoned else times  # NetCDF has no time zones
    coordinates["volume"] = space, mesh.volumes.reshape(shape).copy()
    variables = {}
    for name, values in arrays.items():
        dimensions = ("time", *space)
        if values.ndim == 3:
            dimensions, coordinates["component"] = (*dimensions, "component"), list(axes)
        variables[name] = dimensions, values.reshape(len(result), *shape, *values.shape[2:])
    return xarray.Dataset(variables, coordinates)


def _time_index(times: Floats, origin: Any) -> Any:
    """The times as they are, or as dates from `origin` on."""
    pandas = import_extra("pandas", "pandas")
    if origin is None:
        return pandas.Index(times, name="time", copy=True)
    # Whole microseconds, so that a sum of steps does not miss the full hour by rounding.
    since = pandas.TimedeltaIndex(np.rint(1e6 * times).astype("m8[us]"), name="time")
    return pandas.Timestamp(as_origin(origin)) + since
