"""Explicit advection by a MUSCL scheme (van Leer 1979), with a bound-preserving limiter.

A face takes the value of the control volume i upstream, reconstructed towards the face and towards
the middle of the step:

    v_f = v_i + (2/3) d_i n.grad(v)_i + (d_i / 3) (v_j - v_i) / (d_i + d_j) + (dt / 2) dv_i/dt.

In space that is the third-order upwind formula on an even grid. The limiter keeps v_f, and what
stays behind in i, within the range of the values around. Every new value is then a mean of such
values, so none leaves the range of the data.

The caller supplies dv/dt. With that of the last step, the CFL number may be 0.5. With the present
advective rate in it, as in the MUSCL-Hancock method, it may be 1.

The limiter is tighter in a longer step. So that a steady state does not depend on dt,
`face_values` has it act as in the longest step.

Fluxes are over the interior faces, and then over the open boundary faces, outwards.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst._numerics import divide_or_zero
from fvhyst.mesh.normals import BoundaryFaces
from fvhyst.parabolic.flow.face_set import FaceSet, Operator

CFL = 0.5
_EMPTIED = 0.97  # a control volume that passes on this share of its capacity is of first order
_MOST_ROOM = 1e3  # keeps the limiter's bounds finite where next to nothing leaves


class AdvectedStep(NamedTuple):
    """What the face values depend on, of a step."""

    dt: float
    dt_max: float
    order: int

    def as_in_longest(self, capacity: Floats) -> Floats:
        """The capacities that give this step the CFL numbers of one of `dt_max`."""
        return capacity * (self.dt / self.dt_max) if self.dt < self.dt_max < np.inf else capacity


class Advection:
    """Over some interior faces, and some `boundary` faces whose cells are in the system's order."""

    def __init__(self, faces: FaceSet, boundary: BoundaryFaces) -> None:
        self.faces, self.boundary, self._comm = faces, boundary, faces.space.comm
        self.interior_count = len(faces.rows)
        # A boundary face has its own control volume on both sides.
        self._cells = np.hstack([faces.cells, [boundary.cells] * 2]).astype(np.uint32)
        normal_derivative = sparse.diags_array(-1 / faces.lengths) @ faces.difference.matrix
        self.reconstruction = faces.reconstruction()
        self._gradient = Operator(self.reconstruction.matrix @ normal_derivative)

        # For either side as the upstream one: the weights of its gradient and of v_1 - v_0.
        to_face = np.array([[1], [-1]]) * faces.distances
        along_normal = np.hstack([2 / 3 * to_face, [boundary.distances] * 2])
        normals = np.vstack([faces.normals, boundary.normals])
        self._gradient_weights = along_normal[:, :, None] * normals
        padding = [(0, 0), (0, len(boundary.cells))]
        self._difference_weights = np.pad(to_face / (3 * faces.lengths), padding)

    @cached_property
    def _reached(self) -> Ints:
        return np.unique(self._cells)

    def divergence(self, fluxes: Floats) -> Floats:
        """The net outflow of each own control volume."""
        net = np.zeros(self.faces.size)
        np.add.at(net, self.boundary.cells, fluxes[self.interior_count :])
        return net + self.faces.divergence(fluxes[: self.interior_count])

    def outflow(self, fluxes: Floats) -> Floats:
        """What leaves each own control volume, without what enters."""
        total = np.zeros(self.faces.total)
        _add_outflow(self._cells, self.interior_count, fluxes, total)
        return total[: self.faces.size]

    def cfl_limit(self, fluxes: Floats, capacity: Floats, cfl: float = CFL) -> float:
        """`dt_max = cfl min(capacity / outflow)`, over all ranks."""
        (fastest,) = self._comm.max(divide_or_zero(self.outflow(fluxes), capacity).max(initial=0.0))
        return cfl / float(fastest) if fastest else np.inf

    def gradient(self, values: Floats) -> Floats:
        """(dim, n), by least squares."""
        gradient = self._gradient(values).reshape(-1, len(values))
        for axis in gradient:
            self._comm.exchange_halo(axis)
        return gradient

    def reconstruct(self, fluxes: Floats, values: Floats) -> Floats:
        """The unlimited face values at the start of the step."""
        gradient, at_faces = self.gradient(values), np.empty(len(fluxes))
        weights = self._gradient_weights, self._difference_weights
        _reconstruct(self._cells, *weights, fluxes, values, gradient, at_faces)
        return at_faces

    def rate(self, fluxes: Floats, values: Floats, at_faces: Floats, half_step: Floats) -> Floats:
        """`capacity dv/dt = -sum_f F_f (v_f + half_step upstream - v)`, over the interior faces."""
        gain = np.zeros(len(values))
        _add_rate(self._cells, self.interior_count, fluxes, values, at_faces, half_step, gain)
        return gain

    def face_values(
        self,
        step: AdvectedStep,
        swept: Floats,
        capacity: Floats,
        values: Floats,
        half_step: Floats,
        entering: Floats,
        filling: Floats | float = 0.0,
    ) -> Floats:
        """`reconstruct`, and then `limit`.

        A limiter that knows only the start of the step cuts off `half_step` at every extremum,
        which is an error of first order. So at second order the values at the middle of the step
        are reconstructed and limited. The start then sets only the range of all values. That range
        includes those of half a step ago, or the highest and the lowest would still be cut off.
        `filling` is the change of the capacity until the middle of the step.
        """
        if step.order == 1:
            unlimited = self.reconstruct(swept, values)
            as_in_longest = step.as_in_longest(capacity)
            return self.limit(unlimited, swept, as_in_longest, values, half_step, entering)
        middle, at_rest = values + half_step, np.zeros(len(values))
        unlimited = self.reconstruct(swept, middle)
        as_in_longest = step.as_in_longest(np.maximum(capacity + filling, 0.0))
        at_faces = self.limit(unlimited, swept, as_in_longest, middle, at_rest, entering)
        reached = self._reached
        inflowing = entering[swept[self.interior_count :] < 0]
        whole_range = self._comm.extremes(
            np.r_[values[reached], (values - half_step)[reached], inflowing]
        )
        slack = np.array(whole_range)[:, None] - values
        return self.limit(at_faces, swept, capacity, values, at_rest, entering, slack)

    def limit(
        self,
        at_faces: Floats,
        swept: Floats,
        capacity: Floats,
        values: Floats,
        half_step: Floats,
        entering: Floats,
        slack: Floats | float = 0.0,
    ) -> Floats:
        """Turn unlimited face values into the limited ones at the middle of the step, in place.

        Parameters
        ----------
        swept
            The volume that passes each face in the step.
        capacity
            The volume that each own control volume holds; infinite where its value is given.
        half_step
            The change of each value until the middle of the step.
        entering
            The value outside each boundary face.
        slack
            (2, n): how far each control volume's range is widened down and up.
        """
        cells, interior = self._cells, self.interior_count
        bounds = np.zeros((3, len(values)))
        bounds[:2] = values + slack
        low, high = _local_bounds(cells, interior, swept, capacity, values, entering, *bounds)
        for row in bounds:
            self._comm.exchange_halo(row)
        (floor,), (ceiling,) = self._comm.min(low), self._comm.max(high)
        _limit(
            cells, interior, swept, values, half_step, entering, bounds, floor, ceiling, at_faces
        )
        return at_faces


@kernel
def _add_outflow(cells: Ints, interior: int, fluxes: Floats, total: Floats) -> None:
    for r in range(len(fluxes)):
        total[cells[0, r]] += max(fluxes[r], 0.0)
        total[cells[1, r]] -= min(fluxes[r], 0.0) if r < interior else 0.0


@kernel
def _reconstruct(
    cells: Ints,
    gradient_weights: Floats,
    difference_weights: Floats,
    fluxes: Floats,
    values: Floats,
    gradient: Floats,
    at_faces: Floats,
) -> None:
    for r in range(len(fluxes)):
        at_faces[r] = 0.0
        if fluxes[r]:
            upstream = np.uint8(fluxes[r] < 0.0)
            i = cells[upstream, r]
            change = difference_weights[upstream, r] * (values[cells[1, r]] - values[cells[0, r]])
            for axis in range(len(gradient)):
                change += gradient[axis, i] * gradient_weights[upstream, r, axis]
            at_faces[r] = values[i] + change


@kernel
def _add_rate(
    cells: Ints,
    interior: int,
    fluxes: Floats,
    values: Floats,
    at_faces: Floats,
    half_step: Floats,
    gain: Floats,
) -> None:
    for r in range(interior):
        if fluxes[r]:
            i, j = cells[0, r], cells[1, r]
            value = at_faces[r] + half_step[j if fluxes[r] < 0.0 else i]
            gain[i] -= fluxes[r] * (value - values[i])
            gain[j] += fluxes[r] * (value - values[j])


@kernel
def _local_bounds(
    cells: Ints,
    interior: int,
    swept: Floats,
    capacity: Floats,
    values: Floats,
    entering: Floats,
    low: Floats,
    high: Floats,
    room: Floats,
) -> tuple[float, float]:
    """Widen `low` and `high` to the neighbours' values, and set `room = what stays / what leaves`.

    Returns the lowest and the highest value around the control volumes from which anything leaves.
    """
    for r in range(len(swept)):
        i, j = cells[0, r], cells[1, r]
        if r < interior:
            low[i], high[i] = min(low[i], values[j]), max(high[i], values[j])
            low[j], high[j] = min(low[j], values[i]), max(high[j], values[i])
        elif swept[r] < 0.0:
            value = entering[r - interior]
            low[i], high[i] = min(low[i], value), max(high[i], value)
    _add_outflow(cells, interior, swept, room)
    floor, ceiling = np.inf, -np.inf
    for i in range(len(capacity)):
        if room[i]:
            floor, ceiling = min(floor, low[i]), max(ceiling, high[i])
            ratio = min(max(_EMPTIED * capacity[i] / room[i] - 1.0, 0.0), _MOST_ROOM)
            room[i] = np.inf if capacity[i] == np.inf else ratio
    return floor, ceiling


@kernel
def _limit(
    cells: Ints,
    interior: int,
    swept: Floats,
    values: Floats,
    half_step: Floats,
    entering: Floats,
    bounds: Floats,
    floor: float,
    ceiling: float,
    at_faces: Floats,
) -> None:
    """If `v_f = v + e` leaves, then `v - e / room` stays behind. Both must lie within bounds."""
    low, high, room = bounds[0], bounds[1], bounds[2]
    for r in range(len(swept)):
        upstream = np.uint8(swept[r] < 0.0)
        if r >= interior and upstream:
            at_faces[r] = entering[r - interior]
        elif swept[r]:
            i, j = cells[upstream, r], cells[1 - upstream, r]
            value, least, most = values[i], -np.inf, np.inf
            if room[i] < np.inf:
                # What stays keeps to the local range as far as second order allows, and always to
                # the global one.
                local = max(room[i], 1.0)
                least = value - min(local * (high[i] - value), room[i] * (ceiling - value))
                most = value + min(local * (value - low[i]), room[i] * (value - floor))
            if r < interior:
                least, most = max(least, low[j]), min(most, high[j])
            at_faces[r] = min(max(at_faces[r] + half_step[i], least), most)
