"""The values that a flow carries through faces in one explicit step.

A face takes the value of the control volume upstream, plus a *lead* towards the face and towards
the middle of the step. In space that is the third-order upwind formula on an even grid. The lead is
limited so that the face's value, and what stays behind in the control volume, lie within the range
of the values. Every new value is then a mean of such, so none leaves the range of the data.

The change until the middle of the step is the caller's guess. With that of the last step, the
Courant number may be 0.5. With the present `change` by the flow in it, as in Hancock's method, 1.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.mesh.normals import BoundaryFaces
from fvhyst.parabolic.flow.links import Links, Operator

_EMPTY = 0.97  # the share of its content that leaves a control volume no room for a lead


class Ways(NamedTuple):
    """The links, and then the doors through the outline, which lead out of their first cell."""

    cells: Ints  # (2, m + b); a door has its own control volume twice
    links: int  # m


class Transport:
    """Carries values over some links and doors. The doors' cells are in the system's order."""

    def __init__(self, links: Links, doors: BoundaryFaces) -> None:
        self.links, self.doors, self._comm = links, doors, links.system.comm
        cells = np.hstack([links.cells, [doors.cells] * 2]).astype(np.uint32)
        self._ways = Ways(cells, len(links.rows))
        steps = sparse.diags_array(-1 / links.lengths) @ links.drop.matrix
        self.fit = links.fit()
        self._slopes = Operator(self.fit.matrix @ steps)
        # The weights in each side's lead: of its slope, and of the difference across the face.
        reach = np.array([[1], [-1]]) * links.distances
        arms = np.hstack([2 / 3 * reach, [doors.distances] * 2])
        self._arms = arms[:, :, None] * np.vstack([links.normals, doors.normals])
        self._shares = np.pad(reach / (3 * links.lengths), [(0, 0), (0, len(doors.cells))])

    def outflow(self, flows: Floats) -> Floats:
        """What leaves each own control volume, net, through links and doors."""
        count, net = len(self.links.rows), np.zeros(self.links.size)
        np.add.at(net, self.doors.cells, flows[count:])
        return net + self.links.outflow(flows[:count])

    def leaving(self, flows: Floats) -> Floats:
        """What leaves each own control volume, without what enters."""
        total = np.zeros(self.links.total)
        _leaving(self._ways, flows, total)
        return total[: self.links.size]

    def longest(self, flows: Floats, contents: Floats, courant: float = 0.5) -> float:
        """The step in which no control volume passes on more than this share of its content."""
        (fastest,) = self._comm.max((self.leaving(flows) / (contents + 1e-300)).max(initial=0.0))
        return courant / fastest if fastest > 1e-300 else np.inf

    def leads(self, flows: Floats, values: Floats) -> Floats:
        """The faces' values at the start of the step, without a limit."""
        slopes, faces = self._slopes(values).reshape(-1, len(values)), np.empty(len(flows))
        for axis in slopes:
            self._comm.exchange_halo(axis)
        _lead(self._ways, self._arms, self._shares, flows, values, slopes, faces)
        return faces

    def change(self, flows: Floats, values: Floats, faces: Floats, shift: Floats) -> Floats:
        """The rate at which the links change value times content, if their `faces` are shifted."""
        gain = np.zeros(len(values))
        _gain(self._ways, flows, values, faces, shift, gain)
        return gain

    def bounded(
        self, amounts: Floats, contents: Floats, values: Floats, shift: Floats, entering: Floats
    ) -> Floats:
        """The faces' values, if such amounts pass them in the step.

        `contents` is how much the own control volumes hold: infinite where the value is given, so
        that it does not matter what stays behind. `entering` is by door.
        """
        return self.limited(self.leads(amounts, values), amounts, contents, values, shift, entering)

    def limited(
        self,
        faces: Floats,
        amounts: Floats,
        contents: Floats,
        values: Floats,
        shift: Floats,
        entering: Floats,
        margins: Any = 0.0,
    ) -> Floats:
        """The same from the `leads`. `margins` (2, n) widen each control volume's range."""
        bounds = np.zeros((3, len(values)))
        bounds[:2] = values + margins
        found = _surroundings(self._ways, amounts, contents, values, entering, *bounds)
        for row in bounds:
            self._comm.exchange_halo(row)
        ceiling, depth = self._comm.max(*found)
        _limit(self._ways, amounts, values, shift, entering, bounds, -depth, ceiling, faces)
        return faces


@kernel
def _leaving(ways: Ways, flows: Floats, total: Floats) -> None:
    for r in range(len(flows)):
        total[ways.cells[0, r]] += max(flows[r], 0.0)
        total[ways.cells[1, r]] -= min(flows[r], 0.0) if r < ways.links else 0.0


@kernel
def _lead(
    ways: Ways,
    arms: Floats,
    shares: Floats,
    flows: Floats,
    values: Floats,
    slopes: Floats,
    faces: Floats,
) -> None:
    cells = ways.cells
    for r in range(len(flows)):
        faces[r] = 0.0
        if flows[r]:
            side = np.uint8(flows[r] < 0.0)
            i = cells[side, r]
            lead = shares[side, r] * (values[cells[1, r]] - values[cells[0, r]])
            for axis in range(len(slopes)):
                lead += slopes[axis, i] * arms[side, r, axis]
            faces[r] = values[i] + lead


@kernel
def _gain(
    ways: Ways, flows: Floats, values: Floats, faces: Floats, shift: Floats, gain: Floats
) -> None:
    for r in range(ways.links):
        if flows[r]:
            i, j = ways.cells[0, r], ways.cells[1, r]
            value = faces[r] + shift[j if flows[r] < 0.0 else i]
            gain[i] -= flows[r] * (value - values[i])
            gain[j] += flows[r] * (value - values[j])


@kernel
def _surroundings(
    ways: Ways,
    amounts: Floats,
    contents: Floats,
    values: Floats,
    entering: Floats,
    low: Floats,
    high: Floats,
    room: Floats,
) -> tuple[float, float]:
    """The range of the values around each control volume, and what stays over what leaves.

    Returns the highest and minus the lowest value around those from which anything leaves.
    """
    for r in range(len(amounts)):
        i, j = ways.cells[0, r], ways.cells[1, r]
        if r < ways.links:
            low[i], high[i] = min(low[i], values[j]), max(high[i], values[j])
            low[j], high[j] = min(low[j], values[i]), max(high[j], values[i])
        elif amounts[r] < 0.0:
            value = entering[r - ways.links]
            low[i], high[i] = min(low[i], value), max(high[i], value)
    _leaving(ways, amounts, room)
    ceiling, depth = -np.inf, -np.inf
    for i in range(len(contents)):
        if room[i]:
            ceiling, depth = max(ceiling, high[i]), max(depth, -low[i])
            ratio = min(max(_EMPTY * contents[i] / room[i] - 1.0, 0.0), 1e3)
            room[i] = np.inf if contents[i] == np.inf else ratio
    return ceiling, depth


@kernel
def _limit(
    ways: Ways,
    amounts: Floats,
    values: Floats,
    shift: Floats,
    entering: Floats,
    bounds: Floats,
    floor: float,
    ceiling: float,
    faces: Floats,
) -> None:
    low, high, room = bounds[0], bounds[1], bounds[2]
    for r in range(len(amounts)):
        side = np.uint8(amounts[r] < 0.0)
        if r >= ways.links and side:
            faces[r] = entering[r - ways.links]
        elif amounts[r]:
            i, j = ways.cells[side, r], ways.cells[1 - side, r]
            value, least, most = values[i], -np.inf, np.inf
            if room[i] < np.inf:
                # What stays keeps to the range nearby as far as second order allows that.
                near = max(room[i], 1.0)
                least = value - min(near * (high[i] - value), room[i] * (ceiling - value))
                most = value + min(near * (value - low[i]), room[i] * (value - floor))
            if r < ways.links:
                least, most = max(least, low[j]), min(most, high[j])
            faces[r] = min(max(faces[r] + shift[i], least), most)
