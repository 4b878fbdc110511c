"""The incompressible Navier-Stokes equations of a liquid, by an incremental projection method:

    du/dt + u.grad(u) = -grad(p) + nu Laplace(u) - drag u + b,    div(u) = 0.

p is the pressure per density, and b the buoyancy. A step predicts u with explicit advection and
implicit viscosity, and then projects it (Chorin 1968; Guermond, Minev and Shen 2006).

Velocity and pressure live at the control volumes. b and grad(p) are evaluated on the same faces,
and only their difference reaches the velocity, so the scheme is well balanced: a stable layering
stays at rest. The way back from faces to cells is the adjoint of the way there, so that no mesh
creates energy. The face fluxes have the correction of Rhie and Chow (1983), which keeps the
pressure from oscillating.

A cell with the liquid fraction f has the open fraction `a = clip((f - 0.8) / 0.2, 0, 1)`. Its drag
is `(nu / h^2) (1 - a) / a`, in place of the usual Carman-Kozeny term. A closed cell is a no-slip
wall, which recedes from its face (f = 0) to its centre (f >= 0.5), where the melting point holds.
The threshold 0.8 is a parameter of the model.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, summed
from fvhyst._kernels import kernel
from fvhyst._numerics import divide_or_zero
from fvhyst.linear import Choice
from fvhyst.mesh.normals import BoundaryFaces, no_boundary_faces
from fvhyst.parabolic.flow.advection import Advection
from fvhyst.parabolic.flow.face_set import FaceSet, Operator
from fvhyst.parabolic.flow.poisson import PoissonSolver
from fvhyst.parabolic.space.least_squares import add_moments

OPEN, RECEDED = range(2)  # the rows of `Liquid.shape`

_COHERENT = 0.8  # the liquid fraction up to which the solid blocks a control volume
_ALL_LIQUID = 1e-9  # a liquid fraction this near to 1 opens it wholly
_LEAST_RESHAPING = 0.1  # a smaller change of the shape is saved up, since it costs factorisations
_LEAST_INERTIA = 0.5  # the share of a cell's mass that the walls leave to it at least
_VISCOUS_TOLERANCE = 1e-9
_SAME_DT = 1e-9  # steps that differ by this share have the same factorisations
ON_AXIS = 1e-9  # of the largest radius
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


class FluidDomain(NamedTuple):
    """The space that the liquid may fill."""

    faces: FaceSet
    volumes: Floats
    viscosity: Floats  # kinematic, by control volume
    walls: BoundaryFaces  # the faces around it that lie at a distance from their centres
    on_wall: Bools  # the control volumes whose centres lie on a wall
    radii: Floats | None  # with an axis


class Coefficients(NamedTuple):
    """What depends on the shape and on dt alone."""

    shape: Floats
    dt: float
    open_faces: Floats  # a_f, the smaller open fraction of both sides
    moves: Bools
    inv_open: Floats  # 1 / a where the liquid moves, and else 0
    inertia: Floats  # the share of each cell's mass that is not left to a wall
    inv_ap: Floats  # 1 / (1 / dt + drag): for how long a force acts
    mobility: Floats  # the pressure equation's coefficients, a_f (|A| / length) inv_ap
    d_face: Floats  # Rhie and Chow's, which counts the viscosity too


class Momentum:
    """Takes the steps. It keeps its factorisations while the shape and dt stay the same."""

    def __init__(self, domain: FluidDomain, choice: Choice) -> None:
        self._domain = domain
        faces, walls, viscosity, radii = domain.faces, domain.walls, domain.viscosity, domain.radii
        dim = faces.normals.shape[1]
        self.advection = Advection(faces, no_boundary_faces(dim))
        wall_moments = np.zeros((faces.total, dim, dim))
        add_moments(wall_moments, walls.cells, walls.normals, walls.areas * walls.distances)
        self._reconstruction = faces.reconstruction(wall_moments)
        self._to_faces, self._to_cells = _interpolation_and_adjoint(domain)

        self._viscous = viscosity[faces.cells[0]] * faces.areas / faces.lengths
        self._friction = viscosity * summed(walls.cells, walls.areas / walls.distances, faces.size)
        self._wall_volumes = summed(walls.cells, walls.areas * walls.distances, faces.size)
        conductance = viscosity * faces.sum_over_faces(faces.weights) + self._friction / 2
        self._nu_over_h2 = divide_or_zero(conductance, 2 * dim * domain.volumes)

        self._pressure = PoissonSolver(faces, choice)
        # With an axis the radial component has the hoop stress, and so a system of its own.
        count = 1 if radii is None else 2
        systems = [PoissonSolver(faces, choice, _VISCOUS_TOLERANCE) for _ in range(count)]
        for system in systems:
            system.set_coefficients(self._viscous)
        self._systems = systems * dim if radii is None else systems
        self._on_axis = (
            np.zeros(faces.size, bool) if radii is None else radii < ON_AXIS * radii.max()
        )
        self._last: Coefficients | None = None

    def reshaped(self, liquid: Liquid, fractions: Floats) -> Liquid:
        """The liquid after melting or freezing to these liquid fractions. Its shape may lag."""
        faces, shape, was_open = self._domain.faces, np.empty_like(liquid.shape), liquid.open > 0
        if _reshape(fractions, liquid.shape, shape) < _LEAST_RESHAPING:
            return liquid
        # What has just opened takes the mean pressure of its open neighbours.
        neighbours = faces.cells[::-1]
        weights = faces.weights * was_open[neighbours]
        weighted = faces.sum_over_faces(weights * liquid.dynamic_pressure[neighbours])
        nearby = divide_or_zero(weighted, faces.sum_over_faces(weights))
        pressure = np.where(was_open, liquid.dynamic_pressure, nearby) * (shape[OPEN] > 0)
        return liquid._replace(shape=shape, dynamic_pressure=pressure)

    def _coefficients(self, shape: Floats, dt: float) -> Coefficients:
        """They are also set in the solvers."""
        last = self._last
        if last is not None and shape is last.shape and abs(dt - last.dt) <= _SAME_DT * dt:
            return last
        self._last = None  # should a solver fail, it holds neither the old nor the new ones
        faces, volumes, viscosity, _, on_wall, radii = self._domain
        opened, wet = shape[OPEN], shape[OPEN] > 0
        open_faces, moves = opened[faces.cells].min(axis=0), wet & ~on_wall
        drag = divide_or_zero(self._nu_over_h2 * (1 - opened), opened)

        # A closed neighbour is a wall that stands `solid * far` nearer than its centre.
        near, far = faces.distances, faces.distances[::-1]
        solid = 1 - shape[RECEDED][faces.cells[::-1]]
        friction = np.maximum(self._viscous, 0) * solid * far / (faces.lengths - solid * far)
        # A wall at a face takes the forces on half the way to it, as a parabolic profile says.
        to_walls = self._wall_volumes + faces.sum_over_faces(
            np.maximum(faces.areas, 0) * near * solid
        )
        inertia = np.maximum(1 - divide_or_zero(to_walls, 2 * volumes), _LEAST_INERTIA)
        diagonal = volumes * (inertia / dt + drag) + self._friction + faces.sum_over_faces(friction)
        diagonal[~moves] = np.inf
        self._systems[-1].set_diagonal(diagonal)
        if radii is not None:
            hoop = viscosity * volumes / np.where(self._on_axis, 1.0, radii) ** 2
            self._systems[0].set_diagonal(np.where(self._on_axis, np.inf, diagonal + hoop))

        face_ap = 1 / dt + drag[faces.cells].max(axis=0)
        mobility = open_faces * faces.weights / face_ap
        # The shortest wave is damped by 4 nu / h^2.
        undamped = face_ap / (face_ap + 4 * self._nu_over_h2[faces.cells].max(axis=0))
        self._pressure.set_coefficients(mobility)
        self._pressure.set_diagonal(np.zeros(faces.size))
        self._last = Coefficients(
            shape=shape,
            dt=dt,
            open_faces=open_faces,
            moves=moves,
            inv_open=divide_or_zero(moves, opened),
            inertia=inertia,
            inv_ap=1 / (1 / dt + drag),
            mobility=mobility,
            d_face=undamped * mobility * faces.lengths,
        )
        return self._last

    def balance(self, liquid: Liquid, buoyancy: Floats, dt: float) -> tuple[Floats, Floats]:
        """The static pressure for a buoyancy normal to the faces, and the net `b - grad(p)`."""
        faces, known = self._domain.faces, self._coefficients(liquid.shape, dt)
        pressure = liquid.static_pressure.copy()
        fluxes = known.mobility * faces.lengths * buoyancy
        self._pressure.project(pressure, fluxes, faces.divergence(fluxes))
        net_buoyancy = buoyancy + faces.difference(pressure) / faces.lengths
        return pressure, net_buoyancy * (known.open_faces > 0)

    def step(self, liquid: Liquid, static: Floats, net_buoyancy: Floats, dt: float) -> Liquid:
        """The liquid after a step, with the two results of `balance`."""
        domain, faces, known = (
            self._domain,
            self._domain.faces,
            self._coefficients(liquid.shape, dt),
        )
        force = net_buoyancy + faces.difference(liquid.dynamic_pressure) / faces.lengths
        velocity, advective = self._predict(known, liquid, force, dt)
        fluxes = self._rhie_chow_flux(known, velocity, force)

        divergence, increment = faces.divergence(fluxes), np.zeros(faces.size)
        self._pressure.project(increment, fluxes, divergence)
        drops = faces.difference(increment)
        velocity += known.inv_ap * _vectors(known, self._to_cells, drops / faces.lengths)
        velocity[0, self._on_axis] = 0.0
        increment -= divide_or_zero(
            _ROTATIONAL_WEIGHT * domain.viscosity * divergence, domain.volumes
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
        self, known: Coefficients, liquid: Liquid, force: Floats, dt: float
    ) -> tuple[Floats, Floats]:
        """u* from `(u* - u) / dt = advection(t + dt/2) + nu Laplace(u*) - drag u* + force`.

        Also returns the acceleration by advection at t.
        """
        volumes, advection, fluxes = self._domain.volumes, self.advection, liquid.fluxes
        cell_force, velocity = _vectors(known, self._to_cells, force), liquid.velocity * known.moves
        per_volume, no_change = divide_or_zero(known.inv_open, volumes), np.zeros(len(volumes))
        advective = np.empty_like(velocity)
        for axis, (u, system) in enumerate(zip(velocity, self._systems, strict=True)):
            at_faces = advection.reconstruct(fluxes, u)
            advective[axis] = per_volume * advection.rate(fluxes, u, at_faces, no_change)
            half_step = dt / 2 * (advective[axis] + liquid.acceleration[axis])
            at_middle = per_volume * advection.rate(fluxes, u, at_faces, half_step)
            system.solve(u, known.inertia * volumes * (u / dt + cell_force[axis] + at_middle))
        return velocity, advective

    def _rhie_chow_flux(self, known: Coefficients, velocity: Floats, force: Floats) -> Floats:
        """`F = a_f A (I u) + d_f (force - I R force)`.

        I interpolates from cells to faces, and R reconstructs vectors in cells by least squares.
        """
        smoothed = self._to_faces(_vectors(known, self._reconstruction, force).ravel())
        open_areas = known.open_faces * self._domain.faces.areas
        return open_areas * self._to_faces(velocity.ravel()) + known.d_face * (force - smoothed)


def _vectors(known: Coefficients, operator: Operator, components: Floats) -> Floats:
    """Vectors (dim, n) in the open part of the cells, from normal components on the open faces."""
    vectors = operator(known.open_faces * components).reshape(-1, len(known.inv_open))
    return vectors * known.inv_open


@kernel
def _reshape(fractions: Floats, last: Floats, shape: Floats) -> float:
    """The `shape` for some liquid fractions. Returns how far the `last` one lags behind it."""
    lag, waiting = 0.0, 0.0
    for i in range(len(fractions)):
        opened = min((fractions[i] - _COHERENT) / (1 - _COHERENT - _ALL_LIQUID), 1.0)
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
