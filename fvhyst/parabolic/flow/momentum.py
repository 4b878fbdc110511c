"""The velocity of a liquid: one step of the Navier-Stokes equations, by projection.

Velocity and pressure live at the control volumes. Buoyancy and the pressure gradient are taken at
the faces, and only their difference reaches the velocity, so a stable layering stays at rest. The
way back from faces to centres is the transpose of the way there, so that no mesh creates energy.
The face flows have Rhie and Chow's correction, which keeps the pressure from oscillating.

A control volume opens to the flow as its last solid melts. Until then it is a wall, which recedes
from its face to its centre, where the melting point holds. Every drag is a viscous one at the scale
of the mesh, so there is no constant to tune.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, summed
from fvhyst._kernels import kernel
from fvhyst.linear import Choice
from fvhyst.mesh.normals import BoundaryFaces, no_boundary_faces
from fvhyst.parabolic.flow.links import Links, Operator
from fvhyst.parabolic.flow.potential import Potential
from fvhyst.parabolic.flow.transport import Transport

_COHERENT = 0.8  # the liquid share up to which the solid blocks a control volume
_GRAIN = 0.1  # a smaller change of the way in which one blocks the flow is saved up


class Liquid(NamedTuple):
    """Its state. Pressures are per density."""

    shape: Floats  # (2, n): how far each control volume is open, and how far its wall has receded
    velocity: Floats  # (dim, n), in the open part of each control volume
    acceleration: Floats  # over the last step, less what the flow brought
    static: Floats  # the pressure that balances as much of the buoyancy as a pressure can
    dynamic: Floats  # and the rest
    flows: Floats

    @property
    def open(self) -> Floats:
        return self.shape[0]


class Basin(NamedTuple):
    """The space that the liquid may fill."""

    links: Links
    volumes: Floats
    viscosity: Floats  # kinematic, by control volume
    walls: BoundaryFaces  # the faces around it that lie at a distance from their centres
    stuck: Bools  # the control volumes whose centres lie on a wall
    radii: Floats | None  # with an axis


@kernel
def _reshape(shares: Floats, last: Floats, shape: Floats) -> float:
    """The `shape` for some liquid shares. Returns how far the last one lags behind it."""
    lag, waiting = 0.0, 0.0
    for i in range(len(shares)):
        opened = min((shares[i] - _COHERENT) / (1 - _COHERENT - 1e-9), 1.0)
        shape[0, i], shape[1, i] = opened * (opened > _GRAIN / 2), min(2 * shares[i], 1.0)
        lag = max(lag, abs(shape[0, i] - last[0, i]), abs(shape[1, i] - last[1, i]) / 2)
        waiting += (1.0 - last[0, i]) * (opened == 1.0)  # these would wait for ever
    return max(lag, waiting / 2)


class Momentum:
    """Takes the steps, and keeps its factorisations while the shape and the step stay the same."""

    def __init__(self, basin: Basin, choice: Choice) -> None:
        self._basin, (links, volumes, viscosity, walls, _, radii) = basin, basin
        dim = links.normals.shape[1]
        self.transport = Transport(links, no_boundary_faces(dim))
        moments = np.zeros((links.total, dim, dim))
        outer = walls.normals[:, :, None] * walls.normals[:, None]
        np.add.at(moments, walls.cells, (walls.areas * walls.distances)[:, None, None] * outer)
        self._fit = links.fit(moments)
        self._components, self._push = _there_and_back(basin)
        self._viscous = viscosity[links.cells[0]] * links.areas / links.lengths
        self._friction = viscosity * summed(walls.cells, walls.areas / walls.distances, links.size)
        self._layers = summed(walls.cells, walls.areas * walls.distances, links.size)
        # About the viscosity over the square of a control volume's width.
        around = viscosity * links.around(links.weights) + self._friction / 2
        self._shear = around / np.maximum(2 * dim * volumes, 1e-300)
        self._pressure = Potential(links, choice)
        systems = [Potential(links, choice, 1e-9) for _ in range(1 if radii is None else 2)]
        for system in systems:
            system.conduct(self._viscous)
        self._systems = systems * dim if radii is None else systems
        self._on_axis = np.zeros(links.size, bool) if radii is None else radii < 1e-9 * radii.max()
        self._shape, self._dt = np.empty(0), np.nan

    def following(self, liquid: Liquid, shares: Floats) -> Liquid:
        """The liquid after melting or freezing. A new shape costs factorisations, so it may lag."""
        links, shape, was = self._basin.links, np.empty_like(liquid.shape), liquid.open > 0
        if _reshape(shares, liquid.shape, shape) < _GRAIN:
            return liquid
        # What has just opened takes its neighbours' pressure.
        known = links.weights * was[links.cells[::-1]]
        nearby = links.around(known * liquid.dynamic[links.cells[::-1]])
        nearby /= np.maximum(links.around(known), 1e-300)
        dynamic = np.where(was, liquid.dynamic, nearby) * (shape[0] > 0)
        return liquid._replace(shape=shape, dynamic=dynamic)

    def _prepare(self, shape: Floats, dt: float) -> None:
        if shape is self._shape and abs(dt - self._dt) <= 1e-9 * dt:
            return
        self._shape, self._dt, (opened, receded) = shape, dt, shape
        links, volumes, viscosity, _, stuck, radii = self._basin
        wet, (near, far) = opened > 0, (links.distances, links.distances[::-1])
        self._open, self._moves = opened[links.cells].min(axis=0), wet & ~stuck
        self._inverse = self._moves / np.where(wet, opened, 1.0)
        drag = self._shear * (1 - opened) / np.where(wet, opened, np.inf)
        solid = 1 - receded[links.cells[::-1]]
        closer = np.maximum(self._viscous, 0) * solid * far / (links.lengths - solid * far)
        # A wall at a face takes the forces on half the way to it, as a parabolic profile says.
        layers = self._layers + links.around(np.maximum(links.areas, 0) * near * solid)
        self._kept = np.maximum(1 - layers / np.maximum(2 * volumes, 1e-300), 0.5)
        diagonal = volumes * (self._kept / dt + drag) + self._friction + links.around(closer)
        diagonal[~self._moves] = np.inf
        self._systems[-1].leak(diagonal)
        if radii is not None:
            hoop = viscosity * volumes / np.where(self._on_axis, 1.0, radii) ** 2
            self._systems[0].leak(np.where(self._on_axis, np.inf, diagonal + hoop))
        # For how long a force acts: in the projection, and between neighbours.
        self._yield, slowed = 1 / (1 / dt + drag), 1 / dt + drag[links.cells].max(axis=0)
        self._mobility = self._open * links.weights / slowed
        local = slowed / (slowed + 4 * self._shear[links.cells].max(axis=0))
        self._local = local * self._mobility * links.lengths
        self._pressure.conduct(self._mobility)
        self._pressure.leak(np.zeros(links.size))

    def _vectors(self, operator: Operator, components: Floats) -> Floats:
        return operator(self._open * components).reshape(-1, len(self._inverse)) * self._inverse

    def imbalance(self, liquid: Liquid, lift: Floats, dt: float) -> tuple[Floats, Floats]:
        """The static pressure for a buoyancy on the faces, and what it leaves of the buoyancy."""
        links, static = self._basin.links, liquid.static.copy()
        self._prepare(liquid.shape, dt)
        flows = self._mobility * links.lengths * lift
        self._pressure.correct(static, flows, links.outflow(flows))
        return static, (lift + links.drop(static) / links.lengths) * (self._open > 0)

    def step(self, liquid: Liquid, static: Floats, drive: Floats, dt: float) -> Liquid:
        """The liquid after a step, with the two results of `imbalance`."""
        links, volumes, viscosity, *_ = self._basin
        force = drive + links.drop(liquid.dynamic) / links.lengths
        pushed, velocity = self._vectors(self._push, force), liquid.velocity * self._moves
        per_volume, still = self._inverse / (volumes + 1e-300), np.zeros(links.size)
        carried = np.empty_like(velocity)
        for axis, (u, system) in enumerate(zip(velocity, self._systems, strict=True)):
            faces = self.transport.leads(liquid.flows, u)
            carried[axis] = per_volume * self.transport.change(liquid.flows, u, faces, still)
            shift = dt / 2 * (carried[axis] + liquid.acceleration[axis])
            brought = per_volume * self.transport.change(liquid.flows, u, faces, shift)
            system.solve(u, self._kept * volumes * (u / dt + pushed[axis] + brought))
        unseen = force - self._components(self._vectors(self._fit, force).ravel())
        flows = self._open * links.areas * self._components(velocity.ravel()) + self._local * unseen
        excess, change = links.outflow(flows), np.zeros(links.size)
        self._pressure.correct(change, flows, excess)
        drops = links.drop(change)
        velocity += self._yield * self._vectors(self._push, drops / links.lengths)
        velocity[0, self._on_axis] = 0.0
        # This lets the pressure follow where viscosity, not inertia, resists. All of it, as in the
        # rotational form of the method, makes the pressure swing on tetrahedra.
        change -= 0.3 * viscosity * excess / np.maximum(volumes, 1e-300)
        return Liquid(
            liquid.shape,
            velocity,
            (velocity - liquid.velocity) * self._moves / dt - carried,
            static,
            liquid.dynamic + change,
            flows + self._mobility * drops,
        )


def _there_and_back(basin: Basin) -> tuple[Operator, Operator]:
    """From flattened vectors to their normal components on the faces, and the transpose per volume.

    Between two nodes on a wall the liquid moves too. A sixth of the neighbours' velocity makes up
    for what the trapezoidal rule misses of a shear flow.
    """
    links, volumes, _, _, stuck, _ = basin
    drop, means = links.drop.matrix, links.means().matrix
    inward = -sparse.diags_array(1.0 * stuck) @ drop.T @ sparse.diags_array(links.weights) @ drop
    inward = inward @ sparse.diags_array(1.0 * ~stuck)
    inward = sparse.diags_array(1 / np.maximum(6 * inward.sum(axis=1), 1e-300)) @ inward
    means = means + sparse.diags_array(1.0 * stuck[links.cells].all(axis=0)) @ means @ inward
    there = sparse.hstack([sparse.diags_array(axis) @ means for axis in links.normals.T])
    masses = np.tile(np.maximum(volumes + volumes @ inward, 1e-300), links.normals.shape[1])
    back = (
        sparse.diags_array(1 / masses) @ there.T @ sparse.diags_array(links.areas * links.lengths)
    )
    return Operator(there), Operator(back)
