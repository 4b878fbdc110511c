"""Where a flow crosses the outline: what enters there, and to which boundary its heat counts."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fvhyst._checks import Floats, point, summed
from fvhyst.conditions import Dirichlet, sample
from fvhyst.errors import Notice
from fvhyst.mesh.normals import BoundaryFaces, boundary_faces
from fvhyst.parabolic.convex.system import System

_TRICKLE = 1e-3  # the share of the inflow that may lack a temperature without a notice


class Doors:
    """Some rows of a rim. `names` are further boundaries whose heat flow is to be shown.

    Attributes
    ----------
    rim
        Those rows, with control volumes in the system's order.
    flows
        The names of the entries of `heat_flows`.
    """

    def __init__(
        self, system: System, rows: BoundaryFaces, boundary: Mapping[Any, Any], names: Iterable[Any]
    ) -> None:
        self._comm, self._told = system.comm, False
        self.rim = rows._replace(cells=system.place[rows.cells])
        names = dict.fromkeys([*boundary, *names])
        members = {name: rows.among(boundary_faces(system.mesh, name)) >= 0 for name in names}
        self._members = {name: own for name, own in members.items() if self._comm.any(own.any())}
        self.flows = (*(f"heat_flow[{name}]" for name in self._members), None)
        self._known = self.rim.cells >= system.unknowns  # a fixed node has the value already
        self._values = []
        for name, (condition, *_) in boundary.items():
            if isinstance(condition, Dirichlet):
                own = members[name] & (rows.distances > 0)
                self._values.append((f"The value on boundary {name!r}", condition.value, own))
                self._known |= own

    def entering(self, time: float, temperature: Floats, flows: Floats) -> Floats:
        """The temperature of what comes in at each door, given the flows out."""
        values = temperature[self.rim.cells]
        with self._comm.collective_errors():
            for label, value, own in self._values:
                if own.any():
                    values[own] = sample(label, value, time, self.rim.centers[own])
        if not self._told:
            self._doubt(np.maximum(-flows, 0.0))
        return values

    def _doubt(self, inflows: Floats) -> None:
        unknown = inflows * ~self._known
        lacking, total = self._comm.sum(unknown.sum(), inflows.sum())
        self._told = lacking > _TRICKLE * total
        if not self._told:
            return
        with self._comm.collective_errors():
            if unknown.any():
                warnings.warn(
                    f"The flow enters at {point(self.rim.centers[unknown.argmax()])}, where no "
                    "fh.Dirichlet gives its temperature. It is taken to be as warm as what it "
                    "meets there.",
                    Notice,
                    stacklevel=2,
                )

    def heat_flows(self, heats: Floats) -> list[float]:
        """From the heat that each door brings in. Boundaries may overlap; the last squares that."""
        shown = [float(heats[own].sum()) for own in self._members.values()]
        return [*shown, float(heats.sum()) - sum(shown)]

    def shared(self, outflows: Floats, weights: Floats) -> Floats:
        """What control volumes let out, dealt among their doors by some weights."""
        cells = self.rim.cells
        return outflows[cells] * weights / summed(cells, weights, len(outflows))[cells]


def span(entering: Floats, flows: Floats) -> tuple[float, float]:
    """The range of the values at the doors through which something enters."""
    values = entering[flows < 0]
    return values.min(initial=np.inf), values.max(initial=-np.inf)
