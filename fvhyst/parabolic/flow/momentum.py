"""The incompressible Navier-Stokes equations of a liquid, by an incremental projection method:

    du/dt + u.grad(u) = -grad(p) + div(nu (grad(u) + grad(u)^T)) - drag u + b,    div(u) = 0.

p is the pressure per density, and b the buoyancy. A step predicts u with explicit advection and
implicit viscosity, and then projects it (Chorin 1968; Guermond, Minev and Shen 2006).

Velocity and pressure live at the control volumes. b and grad(p) are evaluated on the same faces,
and only their difference reaches the velocity, so the scheme is well balanced: a stable layering
stays at rest. The way back from faces to cells is the adjoint of the way there, so that no mesh
creates energy. The face fluxes have the correction of Rhie and Chow (1983), which keeps the
pressure from oscillating. Where the permeability varies, both ways are weighted by the resistance,
so that the large pressure gradient in a tight cell does not act on its free neighbour.

A cell with the liquid fraction f has the open fraction `a = clip((f - 0.8) / 0.2, 0, 1)`. Its drag
is `(nu / h^2) (1 - a) / a`, in place of the usual Carman-Kozeny term. A closed cell is a no-slip
wall, which recedes from its face (f = 0) to its centre (f >= 0.5), where the melting point holds.
The threshold 0.8 is a parameter of the model, which a permeability can replace; see `medium`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, summed
from fvhyst._kernels import kernel
from fvhyst._numerics import divide_or_zero
from fvhyst.linear import Choice
from fvhyst.mesh.normals import no_boundary_faces
from fvhyst.parabolic.flow.advection import Advection
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.flow.face_set import Operator
from fvhyst.parabolic.flow.medium import Medium
from fvhyst.parabolic.flow.poisson import PoissonSolver
from fvhyst.parabolic.flow.viscous import ViscousSolver
from fvhyst.parabolic.space.least_squares import add_moments

OPEN, RECEDED = range(2)  # the rows of `Liquid.shape`

COHERENT = 0.8  # the liquid fraction up to which the solid blocks a control volume
_ALL_LIQUID = 1e-9  # a liquid fraction this near to 1 opens it wholly
_LEAST_RESHAPING = 0.1  # a smaller change of the shape is saved up, since it costs factorisations
_LEAST_INERTIA = 0.5  # the share of a cell's mass that the walls leave to it at least
# The weight of the new velocity in implicit advection. With 1/2 it would be of second order, but
# stable only up to a CFL number of 3.
_IMPLICITNESS = 0.6
_SAME_DT = 1e-9  # steps that differ by this share have the same factorisations
# chi in `p += phi - chi nu div(u*)`. It lets the pressure follow where viscosity, not inertia,
# resists. The rotational form of the method has 1, with which it oscillates on tetrahedra.
_ROTATIONAL_WEIGHT = 0.3
# Between two nodes on a wall the liquid moves too. This share of the neighbours' velocity makes up
# for what the trapezoidal rule misses of a shear flow.
_SHEAR_SHARES = 6


class Liquid(NamedTuple):
    """The state of the liquid."""

    shape: Floats  # (2, n): the open fraction, and the share by which a closed cell's wall recedes
    velocity: Floats  # (dim, n), in the open part of each control volume
    acceleration: Floats  # over the last step, less that by advection
    static_pressure: Floats  # that which balances as much of the buoyancy as a pressure can
    dynamic_pressure: Floats  # and the rest
    fluxes: Floats

    @property
    def open(self) -> Floats:
        """The open fraction a."""
        return self.shape[OPEN]


class PseudoStep(NamedTuple):
    """The step of the momentum, within one of the heat."""

    tau: float  # its length
    limit: float  # the longest that would be stable
    explicit: bool  # whether it advects the momentum explicitly
    smoothing: float  # the time in Rhie and Chow's correction: that of a short step


class Coefficients(NamedTuple):
    """What depends on the shape, the medium and dt alone."""

    shape: Floats
    medium: Medium
    dt: float
    open_faces: Floats  # a_f, the smaller open fraction of both sides
    resistance: Floats | float  # r = 1 + h^2 / K, with a typical spacing h
    face_weights: Floats  # a_f / r_f
    moves: Bools
    inv_open: Floats  # 1 / a where the liquid moves, and else 0
    cell_weights: Floats  # r times that
    inertia: Floats  # the share of each cell's mass that is not left to a wall
    inv_ap: Floats  # 1 / (1 / dt + drag): for how long a force acts
    mobility: Floats  # the pressure equation's coefficients, a_f (|A| / length) inv_ap
    damping: Floats  # the rate at which drag and viscosity damp the shortest wave, on the faces


class Momentum:
    """Takes the steps. It keeps its factorisations while the shape and dt stay the same."""

    def __init__(self, domain: FluidDomain, choice: Choice) -> None:
        self._domain = domain
        faces, walls, slip_walls = domain.faces, domain.walls, domain.slip_walls
        dim, closed = faces.normals.shape[1], walls.extended(slip_walls)
        self.advection = Advection(faces, no_boundary_faces(dim))
        wall_moments = np.zeros((faces.total, dim, dim))
        add_moments(wall_moments, closed.cells, closed.normals, closed.areas * closed.distances)
        self._reconstruction = faces.reconstruction(wall_moments)
        self._to_faces, self._to_cells = _interpolation_and_adjoint(domain)

        self._friction = summed(walls.cells, walls.areas / walls.distances, faces.size)  # per nu
        self._wall_volumes = summed(walls.cells, walls.areas * walls.distances, faces.size)
        to_walls = summed(closed.cells, closed.areas / closed.distances, faces.size)
        conductance = faces.sum_over_faces(faces.weights) + to_walls / 2
        self._over_h2 = divide_or_zero(conductance, 2 * dim * domain.volumes)
        self._typical_h2 = float(divide_or_zero(1, np.median(self._over_h2[domain.volumes > 0])))
        self._interpolation = faces.interpolation()

        self._pressure, self._viscous = PoissonSolver(faces, choice), ViscousSolver(domain, choice)
        self._viscosity, self._face_viscosity = np.empty((2, 0))
        self._last: Coefficients | None = None

    def reshaped(self, liquid: Liquid, fractions: Floats) -> Liquid:
        """The liquid after melting or freezing to these liquid fractions. Its shape may lag."""
        faces, shape, was_open = self._domain.faces, np.empty_like(liquid.shape), liquid.open > 0
        if _reshape(fractions, liquid.shape, shape) < _LEAST_RESHAPING:
            return liquid
        # What has just opened takes the mean pressure of its open neighbours.
        pressure, opens = liquid.dynamic_pressure * was_open, (shape[OPEN] > 0) & ~was_open
        if opens.any():
            rows = np.flatnonzero(np.logical_or(*opens[faces.cells]))
            cells, neighbours = faces.cells[:, rows].ravel(), faces.cells[::-1, rows].ravel()
            weights = np.tile(faces.weights[rows], 2) * was_open[neighbours]
            weighted = summed(cells, weights * pressure[neighbours], faces.size)
            pressure[opens] = divide_or_zero(weighted, summed(cells, weights, faces.size))[opens]
        pressure *= shape[OPEN] > 0
        return liquid._replace(shape=shape, dynamic_pressure=pressure)

    def _coefficients(self, shape: Floats, medium: Medium, dt: float) -> Coefficients:
        """They are also set in the solvers."""
        last = self._last
        if (
            last
            and shape is last.shape
            and medium is last.medium
            and abs(dt - last.dt) <= _SAME_DT * dt
        ):
            return last
        self._last = None  # should a solver fail, it holds neither the old nor the new ones
        faces, volumes, viscosity = self._domain.faces, self._domain.volumes, medium.viscosity
        if viscosity is not self._viscosity:
            resistances = (faces.distances / viscosity[faces.cells]).sum(axis=0)
            self._viscosity, self._face_viscosity = viscosity, faces.areas / resistances
        opened, nu_over_h2 = shape[OPEN], viscosity * self._over_h2
        open_faces, moves = np.minimum(*opened[faces.cells]), (opened > 0) & ~self._domain.on_wall
        drag = divide_or_zero(nu_over_h2 * (1 - opened), opened)

        # A closed neighbour is a wall that stands `solid * far` nearer than its centre.
        near, far = faces.distances, faces.distances[::-1]
        solid = 1 - shape[RECEDED][faces.cells[::-1]]
        friction = np.maximum(self._face_viscosity, 0) * solid * far / (faces.lengths - solid * far)
        # A wall at a face takes the forces on half the way to it, as a parabolic profile says.
        to_walls = self._wall_volumes + faces.sum_over_faces(
            np.maximum(faces.areas, 0) * near * solid
        )
        inertia = np.maximum(1 - divide_or_zero(to_walls, 2 * volumes), _LEAST_INERTIA)
        diagonal = volumes * (inertia * (1 / dt + medium.drag) + drag)
        diagonal += viscosity * self._friction + faces.sum_over_faces(friction)
        diagonal[~moves] = np.inf
        self._viscous.set(self._face_viscosity, viscosity, diagonal)

        face_drag = np.maximum(*drag[faces.cells])
        resistance: Floats | float = 1.0
        face_weights, inv_open = open_faces, divide_or_zero(moves, opened)
        if medium.drag.any():
            face_drag, drag = face_drag + self._interpolation(medium.drag), drag + medium.drag
            resistance = 1 + self._typical_h2 * medium.drag / viscosity
            face_weights = open_faces / self._interpolation(resistance)
        mobility = open_faces * faces.weights / (1 / dt + face_drag)
        self._pressure.set_coefficients(mobility)
        self._pressure.set_diagonal(np.zeros(faces.size))
        self._last = Coefficients(
            shape=shape,
            medium=medium,
            dt=dt,
            open_faces=open_faces,
            resistance=resistance,
            face_weights=face_weights,
            moves=moves,
            inv_open=inv_open,
            cell_weights=resistance * inv_open,
            inertia=inertia,
            inv_ap=1 / (1 / dt + drag),
            mobility=mobility,
            damping=face_drag + 4 * np.maximum(*nu_over_h2[faces.cells]),
        )
        return self._last

    def balance(
        self, liquid: Liquid, medium: Medium, buoyancy: Floats, dt: float
    ) -> tuple[Floats, Floats]:
        """The static pressure for a buoyancy normal to the faces, and the net `b - grad(p)`."""
        faces, known = self._domain.faces, self._coefficients(liquid.shape, medium, dt)
        pressure = liquid.static_pressure.copy()
        fluxes = known.mobility * faces.lengths * buoyancy
        self._pressure.project(pressure, fluxes, faces.divergence(fluxes))
        net_buoyancy = buoyancy + faces.difference(pressure) / faces.lengths
        return pressure, net_buoyancy * (known.open_faces > 0)

    def step(
        self, liquid: Liquid, medium: Medium, balanced: tuple[Floats, Floats], step: PseudoStep
    ) -> Liquid:
        """The liquid after a step, with the results of `balance`."""
        (static, net_buoyancy), dt = balanced, step.tau
        domain, faces = self._domain, self._domain.faces
        known = self._coefficients(liquid.shape, medium, dt)
        force = net_buoyancy + faces.difference(liquid.dynamic_pressure) / faces.lengths
        velocity, advective = self._predict(known, liquid, force, step.explicit)
        fluxes = self._rhie_chow_flux(known, liquid, velocity, force, step.smoothing)

        divergence, increment = faces.divergence(fluxes), np.zeros(faces.size)
        self._pressure.project(increment, fluxes, divergence)
        drops = faces.difference(increment)
        velocity += known.inv_ap * _vectors(known, self._to_cells, drops / faces.lengths)
        domain.along_walls(velocity)
        increment -= divide_or_zero(
            _ROTATIONAL_WEIGHT * medium.viscosity * divergence, domain.volumes
        )
        return Liquid(
            shape=liquid.shape,
            velocity=velocity,
            acceleration=(velocity - liquid.velocity) * known.moves / dt - advective,
            static_pressure=static,
            dynamic_pressure=liquid.dynamic_pressure + increment,
            fluxes=fluxes + known.mobility * drops,
        )

    def _predict(
        self, known: Coefficients, liquid: Liquid, force: Floats, explicit: bool
    ) -> tuple[Floats, Floats]:
        """u* from `(u* - u) / dt = advection(t + dt/2) + nu Laplace(u*) - drag u* + force`.

        Also returns the acceleration by advection at t.
        """
        volumes, advection, fluxes = self._domain.volumes, self.advection, liquid.fluxes
        cell_force, velocity = _vectors(known, self._to_cells, force), liquid.velocity * known.moves
        per_volume, no_change = divide_or_zero(known.inv_open, volumes), np.zeros(len(volumes))
        if known.medium.viscosity_varies:
            # grad(u)^T grad(nu), which is what the transposed stress leaves where div(u) = 0.
            of_viscosity = advection.gradient(known.medium.viscosity)
            for u, slope in zip(velocity, of_viscosity, strict=True):
                cell_force += advection.gradient(u) * slope
        (advective, loads), dt = np.empty((2, *velocity.shape)), known.dt
        for axis, u in enumerate(velocity):
            at_faces = advection.reconstruct(fluxes, u)
            advective[axis] = per_volume * advection.rate(fluxes, u, at_faces, no_change)
            carried = advective[axis]
            if explicit:
                half_step = dt / 2 * (advective[axis] + liquid.acceleration[axis])
                carried = per_volume * advection.rate(fluxes, u, at_faces, half_step)
            loads[axis] = known.inertia * volumes * (u / dt + cell_force[axis] + carried)
        if explicit:
            self._viscous.solve(velocity, loads)
        else:
            scale = _IMPLICITNESS * known.inertia * known.inv_open
            self._viscous.solve_advected(velocity, loads, fluxes, scale)
        return velocity, advective

    def _rhie_chow_flux(
        self, known: Coefficients, old: Liquid, velocity: Floats, force: Floats, time: float
    ) -> Floats:
        """`F = a_f A (I u) + correction`, with `correction = a_f |A| (force - I R force) / rate`.

        I interpolates from cells to faces, and R reconstructs vectors in cells by least squares.
        The rate is `1 / time + damping`, so a steady flow does not depend on the length of a long
        step. A step shorter than `time` only relaxes the old correction towards this one.
        """
        areas = self._domain.faces.areas

        def interpolated(vectors: Floats) -> Floats:
            return known.face_weights * areas * self._to_faces((known.resistance * vectors).ravel())

        in_cells = self._domain.along_slip_walls(_vectors(known, self._reconstruction, force))
        rough = known.open_faces * np.abs(areas) * (force - self._to_faces(in_cells.ravel()))
        if known.dt < (1 - _SAME_DT) * time:
            old_correction = (old.fluxes - interpolated(old.velocity)) * (known.open_faces > 0)
            rough += old_correction * (1 / known.dt - 1 / time)
        return interpolated(velocity) + rough / (1 / min(known.dt, time) + known.damping)


def _vectors(known: Coefficients, operator: Operator, components: Floats) -> Floats:
    """Vectors (dim, n) in the open part of the cells, from normal components on the open faces."""
    vectors = operator(known.face_weights * components).reshape(-1, len(known.inv_open))
    return vectors * known.cell_weights


@kernel
def _reshape(fractions: Floats, last: Floats, shape: Floats) -> float:
    """The `shape` for some liquid fractions. Returns how far the `last` one lags behind it."""
    lag, waiting = 0.0, 0.0
    for i in range(len(fractions)):
        opened = min((fractions[i] - COHERENT) / (1 - COHERENT - _ALL_LIQUID), 1.0)
        shape[OPEN, i] = opened * (opened > _LEAST_RESHAPING / 2)
        shape[RECEDED, i] = min(2 * fractions[i], 1.0)
        lag = max(lag, abs(shape[OPEN, i] - last[OPEN, i]))
        lag = max(lag, abs(shape[RECEDED, i] - last[RECEDED, i]) / 2)
        waiting += (1.0 - last[OPEN, i]) * (opened == 1.0)  # these would wait for ever
    return max(lag, waiting / 2)


def _interpolation_and_adjoint(domain: FluidDomain) -> tuple[Operator, Operator]:
    """I, from flattened vectors to normal components on faces, and `V^-1 I^T (A length)`."""
    faces, on_wall, diagonal = domain.faces, domain.on_wall, sparse.diags_array
    difference, mean = faces.difference.matrix, faces.interpolation().matrix
    # From the inner neighbours of a node on a wall to a share of their mean.
    inward = -diagonal(1.0 * on_wall) @ difference.T @ diagonal(faces.weights) @ difference
    inward = inward @ diagonal(1.0 * ~on_wall)
    inward = diagonal(divide_or_zero(1, _SHEAR_SHARES * inward.sum(axis=1))) @ inward
    mean = mean + diagonal(1.0 * on_wall[faces.cells].all(axis=0)) @ mean @ inward

    to_faces = sparse.hstack([diagonal(axis) @ mean for axis in faces.normals.T])
    masses = np.tile(domain.volumes + domain.volumes @ inward, faces.normals.shape[1])
    to_cells = (
        diagonal(divide_or_zero(1, masses)) @ to_faces.T @ diagonal(faces.areas * faces.lengths)
    )
    return Operator(to_faces), Operator(to_cells)
