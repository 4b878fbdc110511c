"""The two ends of the domain: outflow, periodic or inflow."""

from collections.abc import Mapping

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import Dirichlet, sample, varies
from fvhyst.errors import InputError, unknown_name
from fvhyst.mesh import Mesh

_PLACES = {"xmin": 0, "xmax": -1}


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
        """Inflow values from all over a run, so that the step suits them before they arrive."""
        times = np.array([start])
        if any(map(varies, self._values.values())):
            corners = np.r_[start, self.breakpoints(start, end), end]
            times = np.r_[np.linspace(start, end, 257), corners, (corners[1:] + corners[:-1]) / 2]
        return [value for t in times.tolist() for value in self.inflow(t).values()]

    def _value(self, name: str, time: float) -> float:
        label = f"The Dirichlet value on {name!r}"
        return np.asarray(sample(label, self._values[name], time, self._positions[name])).item()
