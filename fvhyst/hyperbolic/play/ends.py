"""The two ends of the domain: outflow, periodic or inflow."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst.conditions import Dirichlet, SpaceTime, sample, varies
from fvhyst.errors import InputError, Notice, unknown_name
from fvhyst.mesh import Mesh

_PLACES = {"xmin": 0, "xmax": -1}
# The shares of a run at which a function is read: evenly, and at first in steps of 1 % of the time.
_SHARES = np.r_[np.linspace(0, 1, 10_001), np.geomspace(1e-9, 1e-2, 1621)]
_SAMPLES = 200_001  # of the second look at a run in which nothing moves


class Ends:
    """Gives the ghost cells of u their values. w needs no boundary condition."""

    def __init__(self, mesh: Mesh, boundary: Mapping[str, Dirichlet] | None) -> None:
        boundary = {} if boundary is None else boundary
        if not isinstance(boundary, Mapping):
            raise InputError(
                'boundary must be a mapping such as {"xmin": fh.Dirichlet(1.0)}, not '
                f"{boundary!r:.60}. Leave it out for outflow; for periodic ends, make the mesh "
                "with periodic=True."
            )
        self.periodic = mesh.periodic[0]
        for name, condition in boundary.items():
            if name not in _PLACES:
                raise unknown_name("boundary", name, _PLACES)
            if self.periodic:
                raise InputError(
                    f"The mesh is periodic, so it has no boundary {name!r}. Leave boundary out, "
                    "or make the mesh with periodic=False."
                )
            if not isinstance(condition, Dirichlet):
                raise InputError(
                    f"The boundary {name!r} has {condition!r:.60}, but the play law takes only "
                    "fh.Dirichlet(value of u), for inflow. An end that is not named is outflow."
                )
        self._values = {name: condition.value for name, condition in boundary.items()}
        self._functions = [
            name for name, v in self._values.items() if varies(v) and not hasattr(v, "breakpoints")
        ]
        self._positions = {name: mesh.edges[_PLACES[name]].reshape(1, 1) for name in boundary}

    def inflow(self, time: float) -> dict[int, float]:
        """The given values of u at a time, by the index of their ghost cell."""
        return {_PLACES[name]: self._value(name, time) for name in self._values}

    def fill(self, u: Floats, inflow: Mapping[int, float]) -> None:
        """Set the first and last entries of `u`."""
        u[0], u[-1] = (u[-2], u[1]) if self.periodic else (u[1], u[-2])
        for place, value in inflow.items():
            u[place] = value

    def breakpoints(self, start: float, end: float) -> Floats:
        """The times in (start, end] at which a schedule has a corner or a jump."""
        schedules = [v for v in self._values.values() if hasattr(v, "breakpoints")]
        return np.unique(np.concatenate([[], *(s.breakpoints(start, end) for s in schedules)]))

    def preview(self, start: float, end: float) -> list[float]:
        """The extreme inflow values of a run, so that the step suits them before they arrive."""
        corners = np.r_[start, self.breakpoints(start, end), end]
        times = np.r_[corners, (corners[1:] + corners[:-1]) / 2].tolist()
        values = [value for t in times for value in self.inflow(t).values()]
        if end > start:
            values += self._search(start + (end - start) * _SHARES)
        return values

    def unforeseen(self, time: float) -> list[float]:
        """The values at a time of those functions of which a preview can miss a part."""
        return [self._value(name, time) for name in self._functions]

    def second_look(self, start: float, end: float, low: float, high: float) -> list[float]:
        """A finer preview, for a run that would otherwise pass in one step as nothing moves."""
        values = self._search(np.linspace(start, end, _SAMPLES))
        if values and low <= min(values) and max(values) <= high:
            warnings.warn(
                f"Nothing moves from t = {start:g} to {end:g}: the inflow on "
                f"{' and '.join(map(repr, self._functions))} makes no wave at any of {_SAMPLES} "
                f"times. If it has a pulse shorter than {(end - start) / (_SAMPLES - 1):.3g}, give "
                "it as an fh.Schedule, on whose times the steps land.",
                Notice,
                stacklevel=2,
            )
        return values

    def _search(self, times: Floats) -> list[float]:
        """The least and the greatest value of each function at these times."""
        extremes = []
        for name in self._functions:
            value: Any = self._values[name]
            x = tuple(self._positions[name]) if isinstance(value, SpaceTime) else ()
            function = value.function if x else value
            try:  # the checks of `_value` cost many times what the function does
                found = finite(name, [function(t, *x) for t in times.tolist()])
            except Exception:  # a real fault comes back here, with its time
                found = np.array([self._value(name, t) for t in times.tolist()])
            extremes += [float(found.min()), float(found.max())]
        return extremes

    def _value(self, name: str, time: float) -> float:
        label = f"The Dirichlet value on {name!r}"
        return np.asarray(sample(label, self._values[name], time, self._positions[name])).item()
