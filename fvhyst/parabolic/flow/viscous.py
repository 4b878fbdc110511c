"""The implicit part of the momentum equation, for all components of the velocity:

    diagonal_i u_i + sum over the faces of i of c_f (u_i - u_j) + friction_i u_i = load_i.

A slip wall at a distance d has the friction `nu (A / d) n n^T`, as the mirror image of its cell
would. On a node it holds the normal component at zero. If all such walls are normal to an axis, the
components are independent. Otherwise they precondition conjugate gradients for the coupled system.

Beyond the CFL limit, the change of u is also advected implicitly, by the upwind scheme.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from fvhyst._checks import Floats
from fvhyst.errors import ConvergenceError
from fvhyst.linear import Choice
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.flow.poisson import PoissonSolver
from fvhyst.parabolic.flow.upwind import UpwindSolver
from fvhyst.parabolic.space.least_squares import add_moments
from fvhyst.parabolic.state import CFLViolation

_TOLERANCE = 1e-9
_CHANGE_TOLERANCE = 1e-7  # of the change of u in a step
_ALIGNED = 1e-9  # an entry of `n n^T` this near to 0 or 1 is that


class ViscousSolver:
    """Keeps its factorisations until it is `set` again."""

    def __init__(self, domain: FluidDomain, choice: Choice) -> None:
        self._domain, faces, walls = domain, domain.faces, domain.slip_walls
        dim, normals = faces.normals.shape[1], domain.slip_normals
        self._wall_cells, owners = np.unique(walls.cells, return_inverse=True)
        self._friction = np.zeros((len(self._wall_cells), dim, dim))  # per viscosity
        add_moments(self._friction, owners, walls.normals, walls.areas / walls.distances)
        directions = np.r_[walls.normals**2, normals.diagonal(axis1=1, axis2=2)]
        self._oblique = bool((np.minimum(directions, 1 - directions) > _ALIGNED).any())

        # Components share one system, unless a slip wall or the hoop stress tells them apart.
        own = directions.any(axis=0) | (np.arange(dim) == 0) & (domain.radii is not None)
        shared = PoissonSolver(faces, choice, _TOLERANCE)
        self._systems = [PoissonSolver(faces, choice, _TOLERANCE) if a else shared for a in own]
        self._upwind = UpwindSolver(faces.cells)
        self._coefficients = self._factorised = np.empty(0)

    def set(self, coefficients: Floats, viscosity: Floats, diagonal: Floats) -> None:
        """Take the faces' c, the cells' nu, and a diagonal that is infinite where nothing moves."""
        domain, nodes = self._domain, self._domain.slip_nodes
        self._viscosity, self._diagonals = viscosity, np.tile(diagonal, (len(self._systems), 1))
        if domain.radii is not None:
            radii = np.where(domain.on_axis, 1.0, domain.radii)
            hoop = viscosity * domain.volumes / radii**2
            self._diagonals[0] = np.where(domain.on_axis, np.inf, diagonal + hoop)
        # What each component has on its own.
        self._apart, shares = self._diagonals.copy(), domain.slip_normals.diagonal(0, 1, 2).T
        cells = self._wall_cells
        self._apart[:, cells] += viscosity[cells] * self._friction.diagonal(0, 1, 2).T
        if self._oblique:  # the preconditioner has a friction in place of the constraint
            self._apart[:, nodes] += (
                shares * domain.faces.sum_over_faces(np.abs(coefficients))[nodes]
            )
        self._apart[:, nodes] = np.where(shares > 1 - _ALIGNED, np.inf, self._apart[:, nodes])
        self._coefficients, self._systems_are_set = coefficients, False

    def _set_systems(self) -> None:
        for axis, system in enumerate(self._systems):
            if system not in self._systems[:axis]:
                if self._coefficients is not self._factorised:
                    system.set_coefficients(self._coefficients)
                system.set_diagonal(self._apart[axis])
        self._factorised, self._systems_are_set = self._coefficients, True

    def solve_advected(
        self, velocity: Floats, loads: Floats, fluxes: Floats, scale: Floats
    ) -> None:
        """`solve`, where the `fluxes` also advect the change of u, times a `scale` in each cell."""
        residuals = self._allowed(loads) - self._multiply(velocity.ravel())
        faces, on_faces = self._domain.faces, (np.maximum(self._coefficients, 0), fluxes)
        for u, load, residual, diagonal in zip(
            velocity, loads, residuals.reshape(loads.shape), self._apart, strict=True
        ):
            in_cells, active = (diagonal, scale), diagonal < np.inf
            change = self._upwind.solve(active, in_cells, on_faces, residual, _CHANGE_TOLERANCE)
            if change is None:
                raise CFLViolation(0.0)
            u += change
            if self._oblique:
                upwind = change[np.where(fluxes > 0, *faces.cells)]
                load -= scale * faces.divergence(fluxes * upwind)
        if self._oblique:
            self.solve(self._domain.along_walls(velocity), loads)

    def solve(self, velocity: Floats, loads: Floats) -> None:
        """Turn a guess (dim, n), which is zero where nothing moves, into the solution."""
        if not self._systems_are_set:
            self._set_systems()
        if not self._oblique:
            self._solve_apart(velocity, loads)
            return
        shape = velocity.size, velocity.size
        matrix = LinearOperator(shape, self._multiply, dtype=float)
        inverse = LinearOperator(shape, self._precondition, dtype=float)
        found, failed = cg(
            matrix, self._allowed(loads), velocity.ravel(), rtol=_TOLERANCE, M=inverse
        )
        if failed:
            raise ConvergenceError("The flow along an oblique slip wall does not converge.")
        velocity[:] = found.reshape(velocity.shape)

    def _solve_apart(self, velocity: Floats, loads: Floats) -> None:
        for system, component, load in zip(self._systems, velocity, loads, strict=True):
            system.solve(component, load)

    def _allowed(self, vectors: Floats) -> Floats:
        """Their part in the directions in which the liquid may move, flattened."""
        return self._domain.along_walls(vectors * (self._diagonals < np.inf)).ravel()

    def _multiply(self, flat: Floats) -> Floats:
        faces, cells, velocity = (
            self._domain.faces,
            self._wall_cells,
            flat.reshape(-1, len(self._viscosity)),
        )
        forces = np.where(self._diagonals < np.inf, self._diagonals, 0.0) * velocity
        for force, component in zip(forces, velocity, strict=True):
            force += faces.divergence(self._coefficients * faces.difference(component))
        on_walls = np.einsum("nij,jn->in", self._friction, velocity[:, cells])
        forces[:, cells] += self._viscosity[cells] * on_walls
        return self._allowed(forces)

    def _precondition(self, flat: Floats) -> Floats:
        velocity = np.zeros_like(self._diagonals)
        self._solve_apart(velocity, flat.reshape(velocity.shape))
        return self._allowed(velocity)
