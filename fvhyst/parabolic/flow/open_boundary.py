"""Where a flow crosses the outline: what enters there, and to which boundary its heat counts."""

import warnings
from collections.abc import Iterable

import numpy as np

from fvhyst._checks import Floats, point, summed
from fvhyst._numerics import area_weights
from fvhyst.errors import Notice
from fvhyst.mesh.normals import BoundaryFaces, boundary_faces
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.forcing import Forcings
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import StepState

_TRICKLE = 1e-3  # the share of the inflow that may lack a temperature without a notice


class OpenBoundary:
    """The faces of inflow and outflow. Their heat counts to the boundaries of these `names`.

    Attributes
    ----------
    faces
        The given ones, with control volumes in the system's order.
    heat_flow_names
        The histories of the entries of `heat_flows`.
    """

    def __init__(
        self, space: Discretization, faces: BoundaryFaces, names: Iterable[Name], forcings: Forcings
    ) -> None:
        self._comm, self._noticed = space.comm, False
        self.faces = faces._replace(cells=space.system.place[faces.cells])
        self._weights = area_weights(self.faces.cells, faces.areas)
        members = {
            name: faces.among(boundary_faces(space.mesh, name)) >= 0
            for name in dict.fromkeys(names)
        }
        self._members = {name: own for name, own in members.items() if self._comm.any(own.any())}
        self.heat_flow_names = (*(f"heat_flow[{name}]" for name in self._members), None)
        self._has_temperature = self.faces.cells >= space.unknowns  # as a fixed node has
        self._given = []
        for name, forcing in forcings.dirichlet.items():
            # A fixed node holds its value already, but only as it was at the start of the step.
            own = members[name] & ((faces.distances > 0) | forcing.varies)
            self._has_temperature |= own
            if own.any():
                self._given.append((forcing, own))

    def entering(self, state: StepState, time: float, outflows: Floats) -> Floats:
        """The temperature outside each face: its Dirichlet value, or else that of its cell."""
        values = state.temperature[self.faces.cells]
        with self._comm.collective_errors():
            for forcing, own in self._given:
                values[own] = forcing.at(time, state.extra, self.faces.centers[own])
        if not self._noticed:
            self._notice_unknown(np.maximum(-outflows, 0.0))
        return values

    def _notice_unknown(self, inflows: Floats) -> None:
        unknown = inflows * ~self._has_temperature
        lacking, total = self._comm.sum(unknown.sum(), inflows.sum())
        self._noticed = lacking > _TRICKLE * total
        if not self._noticed:
            return
        with self._comm.collective_errors():
            if unknown.any():
                warnings.warn(
                    f"The flow enters at {point(self.faces.centers[unknown.argmax()])}, where no "
                    "fh.Dirichlet gives its temperature. It is taken to be as warm as what it "
                    "meets there.",
                    Notice,
                    stacklevel=2,
                )

    def heat_flows(self, by_face: Floats) -> list[float]:
        """The heat that enters, by boundary. They may overlap; a last entry makes the sum right."""
        named = [float(by_face[own].sum()) for own in self._members.values()]
        return [*named, float(by_face.sum()) - sum(named)]

    def distribute(self, by_cell: Floats) -> Floats:
        """Amounts in control volumes, dealt among their open faces by area."""
        cells, weights = self.faces.cells, self._weights
        return by_cell[cells] * weights / summed(cells, weights, len(by_cell))[cells]


def entering_range(entering: Floats, outflows: Floats) -> tuple[float, float]:
    """The range of the values at the faces through which something enters."""
    values = entering[outflows < 0]
    return values.min(initial=np.inf), values.max(initial=-np.inf)
