"""The pseudo-parabolic equation, whose limit is the relay model.

    u_t = Laplace(v),    v = phi(u) + nu u_t

This is equation (3) of Belin et al. (2024). An implicit Euler step minimises a function that is
convex as long as nu / dt exceeds the steepest fall of phi. Newton's method with a line search
finds that minimum.
"""

import math
import os
import pickle
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from scipy import sparse

from fvhyst import assembly
from fvhyst._checks import Floats, finite, positive, relative
from fvhyst._functions import Function, evaluate, sample
from fvhyst._memory import require_memory
from fvhyst.errors import ConvergenceError, InputError, Notice
from fvhyst.fields import Field, cell_values, require_mesh
from fvhyst.linear import Choice, check_choice, make_solver
from fvhyst.linear.base import diagonal_slots
from fvhyst.mesh import Mesh
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.integrators import controller
from fvhyst.parabolic.integrators.arrays import Arrays
from fvhyst.parabolic.integrators.controller import Fields, StepSizeController, Unseen
from fvhyst.parabolic.integrators.timetable import Timetable
from fvhyst.run import Result, State
from fvhyst.run.loop import RunOptions, run

# Multiples of phi's steepest fall: the least viscosity / dt that a step may have, and what a step
# with less is given. Above 1 the step is strictly convex.
_LEAST, _GIVEN = 1.2, 1.5
_MOST_ITERATIONS = 200
_MOST_HALVINGS = 60  # of a Newton step in the line search; by then it is lost in rounding
_INTERVALS = 1024  # of the table in which phi's steepest fall is sought
_NARROWEST_TABLE = 1e-5  # relative to u; a narrower one would show only rounding
_DIFFERENCE_STEP = 1e-7  # relative to u, for phi'; near the square root of the rounding error
_PANELS = 32  # of Gauss's rule, for a change of u across its whole range
# Relative residuals of linear solves: for the initial v, which nothing corrects; for a Newton
# correction, which the next one does; and the largest that is not taken for a solver's failure.
_EXACT, _NEWTON_RESIDUAL, _WORST_RESIDUAL = 1e-12, 1e-7, 0.1
_VALUE_ROUNDING, _SUM_ROUNDING = 1e-14, 1e-13  # relative, in one value and in a sum over the mesh
_BYTES = 350  # for each cell and dimension; a little less than a run takes
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True, eq=False, repr=False)
class PseudoParabolic:
    """``u_t = Laplace(v)`` with ``v = phi(u) + nu u_t``, insulated or periodic.

    This is equation (3) of Belin et al. (2024). Its states have the fields `u` and `v`, which tend
    to the relay model's enthalpy and temperature. Its histories are `mass`; `free_energy`, the
    integral of F(u) - F(mean of u) with F' = phi; `iterations`; and `viscosity`, the nu in use.

    Parameters
    ----------
    mesh
        The control volumes.
    phi
        A continuous function of u. It may fall, as ``fh.Material.cubic().phi`` does.
    nu
        The viscosity, above zero.
    u
        The initial field: a number, an array, a mapping by region or a function of position.
    """

    mesh: Mesh
    phi: Function
    nu: float
    u: Field
    _initial: Floats = field(init=False)

    def __post_init__(self) -> None:
        require_mesh(self.mesh)
        cells = self.mesh.size
        require_memory(_BYTES * self.mesh.dim * cells, f"A problem of {cells:,} cells")
        if not callable(self.phi):
            raise InputError(
                "phi must be a function of u, such as fh.Material.cubic().phi, "
                f"not {self.phi!r:.60}."
            )
        object.__setattr__(self, "nu", positive("nu", self.nu))
        object.__setattr__(self, "_initial", cell_values(self.mesh, "u", self.u))
        evaluate("phi", self.phi, self._initial, "u =")

    def solve(
        self,
        t_end: float,
        dt: float | None = None,
        save_at: Any = None,
        output: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        *,
        linear_solver: Choice = "auto",
        tolerance: float = 1e-9,
        step_tolerance: float = 2e-4,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Take implicit Euler steps up to `t_end`. The arguments are those of `PhaseChange.solve`.

        Each step conserves mass and lowers the free energy. Where phi falls with the slope -s, a
        fixed step longer than ``nu / (1.2 s)`` keeps that by a convex splitting, which amounts to
        a viscosity of up to ``1.5 s dt`` in place of nu, and gives a `Notice`. `dt=None` shortens
        the step instead.

        Raises
        ------
        ConvergenceError
            If a step does not converge, or would raise the free energy.
        """
        check_choice(linear_solver)
        stepper = _Stepper(
            self,
            positive("t_end", t_end, zero=True),
            linear_solver,
            relative("tolerance", tolerance),
            relative("step_tolerance", step_tolerance),
        )
        return run(stepper, t_end, dt, save_at, output, progress, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        # A lambda cannot be pickled, but the initial field that it gave can.
        try:
            pickle.dumps(self.u)
        except (pickle.PicklingError, AttributeError, TypeError):
            return type(self), (self.mesh, self.phi, self.nu, self._initial)
        return type(self), (self.mesh, self.phi, self.nu, self.u)

    def __repr__(self) -> str:
        return f"<PseudoParabolic: {self.mesh.size} cells in {self.mesh.dim}D, nu = {self.nu:g}>"


class _NotConvex(Exception):
    """A step met a fall of phi that is too steep for its viscosity."""

    def __init__(self, fall: float) -> None:
        self.fall = fall


class _Stepper:
    """Solves ``M (u - old) + dt A v = 0`` with ``v = phi(u) + viscosity (u - old) / dt``."""

    kind = "PseudoParabolic"

    def __init__(
        self,
        problem: PseudoParabolic,
        t_end: float,
        linear_solver: Choice,
        tolerance: float,
        step_tolerance: float,
    ) -> None:
        self.mesh = mesh = problem.mesh
        self._phi, self._nu, self._tolerance = problem.phi, problem.nu, tolerance
        self._tau, self._divergence = assembly.transmissibilities(mesh), assembly.divergence(mesh)
        # The solvers need every diagonal entry stored, even that of a cell with no neighbour.
        matrix = assembly.stiffness(mesh)
        stored = sparse.csr_array(matrix + sparse.eye_array(mesh.size)).sorted_indices()
        stored.data[diagonal_slots(stored)] = matrix.diagonal()
        self._solver = make_solver(linear_solver, stored)
        initial = Fields(problem._initial, mesh.volumes * problem._initial)
        self._controller = StepSizeController(
            step_tolerance, 1, mesh.volumes, initial, Timetable([]), False, Communicator(), Arrays()
        )
        self._control, self._t_end = self._controller.first(t_end), t_end
        self._noticed = False
        self._start(0.0, problem._initial)

    def _start(self, time: float, u: Floats) -> None:
        self.time, self._u, volumes = time, u, self.mesh.volumes
        self._mass = float(volumes @ u)
        self._energy = self._work(np.full_like(u, self._mass / volumes.sum()), u)
        self._viscosity, self._iterations = self._nu, 0
        # The equation gives (M + nu A) v = M phi(u) at any time.
        phi = evaluate("phi", self._phi, u, "u =")
        self._v = phi - self._solve(volumes / self._nu, self._outflow(phi), _EXACT)

    def restore(self, state: State) -> None:
        self._start(state.time, finite("u", state["u"]).copy())
        if "totals" in state.memory:
            self._v, (self._mass, self._energy) = state["v"].copy(), state.memory["totals"].tolist()
            self._control = controller.from_stored(
                state.memory["step_control"], state.memory["rate"]
            )

    def advance(self, until: float, fixed: bool) -> None:
        old, volumes = self._u, self.mesh.volumes
        viscosity, longest, self._iterations = self._nu, math.inf, 0
        while True:
            end = until if fixed else self._propose(until, longest)
            dt = end - self.time
            try:
                u = self._newton(dt, viscosity / dt)
            except _NotConvex as met:
                if fixed:
                    viscosity = _GIVEN * met.fall * dt
                else:
                    longest = self._nu / (_GIVEN * met.fall)
                continue
            except ConvergenceError as error:
                step = f"The step from t = {self.time:g} to {end:g} failed."
                raise ConvergenceError(f"{step} {error}") from None
            if fixed:
                break
            before, after = Fields(old, volumes * old), Fields(u, volumes * u)
            estimate = self._controller.estimate(
                self._control, dt, before, after, volumes, Unseen()
            )
            accepted, self._control = self._controller.judge(
                self._control, estimate, at_sensors=0.0, weight=1.0, horizon=self._t_end
            )
            if accepted:
                break
        phi, change = evaluate("phi", self._phi, u, "u ="), self._work(old, u)
        uncertain = self._tolerance * np.abs(u - old).max() + _SUM_ROUNDING * np.abs(u).max()
        if change > uncertain * (volumes @ np.abs(phi)):
            raise ConvergenceError(
                f"The step from t = {self.time:g} to {end:g} would raise the free energy by "
                f"{change:.3g}. Check that phi is continuous, or take a shorter step."
            )
        if viscosity != self._nu and not self._noticed:
            self._noticed = True
            warnings.warn(
                f"At t = {self.time:g}, dt = {dt:g} is too long for nu = {self._nu:g} where phi "
                f"falls, so the step has a viscosity of {viscosity:.3g} in its place; the history "
                '"viscosity" shows each step\'s. To keep nu, leave out dt, or take it below '
                f"about {dt * self._nu / viscosity:.2g}.",
                Notice,
                stacklevel=4,
            )
        self._v, self._viscosity = phi + viscosity / dt * (u - old), viscosity
        self.time, self._u, self._energy = end, u, self._energy + change

    def _propose(self, until: float, longest: float) -> float:
        end = self._controller.propose(self._control, self.time, until, self._t_end, np.inf)
        if end - self.time > longest:
            end = self.time + min(longest, (until - self.time) / 2)
        if end <= self.time:
            raise ConvergenceError(
                f"At t = {self.time:g} phi falls so steeply that the step is lost in rounding. "
                "Check that phi is continuous, or raise nu."
            )
        return end

    def _newton(self, dt: float, damping: float) -> Floats:
        """Minimise the free energy plus the step's two quadratic costs, viscous and diffusive."""
        old, volumes = self._u, self.mesh.volumes
        u, driving = old, np.zeros_like(old)  # M (u - old) + dt A driving = 0 throughout
        while self._iterations < _MOST_ITERATIONS:
            phi = evaluate("phi", self._phi, u, "u =")
            slope = _slope(self._phi, u, phi)
            fall = max(_steepest_fall(self._phi, old, u), -slope.min())
            if damping < _LEAST * fall:
                raise _NotConvex(fall)
            self._iterations += 1
            v, slope = phi + damping * (u - old), slope + damping
            residual = volumes * (u - old) / dt + self._outflow(v)
            dv = -self._solve(volumes / (dt * slope), residual, _NEWTON_RESIDUAL)
            # A uniform shift of v restores the mass, whatever the linear solver's accuracy.
            dv += (self._mass - volumes @ (u + dv / slope)) / (volumes @ (1 / slope))
            du = dv / slope
            rounding = _VALUE_ROUNDING * (np.abs(u).max() + np.abs(phi).max() / slope)
            if (np.abs(du) <= self._tolerance * np.abs(u - old).max() + rounding).all():
                return u + du
            towards = v + dv - driving
            diffusive = dt * float(towards @ self._outflow(towards))
            share = self._line_search(u, du, phi + dv, damping, diffusive)
            u, driving = u + share * du, driving + share * towards
        raise ConvergenceError(
            f"Newton's method has not converged in {_MOST_ITERATIONS} iterations. Check that phi "
            "is continuous, or take a shorter step."
        )

    def _line_search(
        self, u: Floats, du: Floats, aim: Floats, damping: float, diffusive: float
    ) -> float:
        """A share of the step that lowers the convex function, judged by its derivative alone."""
        weights = self.mesh.volumes * du

        def derivative(share: float) -> float:
            with np.errstate(all="ignore"):  # beyond phi's domain it is NaN, and the share halves
                excess = sample("phi", self._phi, u + share * du) + damping * share * du - aim
                return float(weights @ excess) - (1 - share) * diffusive

        share, far = 1.0, derivative(1.0)
        for _ in range(_MOST_HALVINGS):
            near = derivative(share / 2)
            if near + far <= 0:
                return share
            share, far = share / 2, near
        raise ConvergenceError("No step lowers its energy. Check that phi is continuous.")

    def _solve(self, diagonal: Floats, rhs: Floats, accuracy: float) -> Floats:
        size = np.abs(rhs).sum()
        x = self._solver.solve(diagonal, rhs, accuracy * size).copy()
        # Newton's method stops on a small correction, so a wrong one must not pass.
        residual = np.abs(diagonal * x + self._outflow(x) - rhs).sum()
        rounding = _SUM_ROUNDING * np.abs(self._tau).sum() * np.abs(x).max()
        if not residual <= _WORST_RESIDUAL * size + rounding:
            raise ConvergenceError(
                f"The linear solver left a residual of {residual:.3g} from {size:.3g}. Try "
                'linear_solver="direct", or a shorter step.'
            )
        return x

    def _outflow(self, v: Floats) -> Floats:
        """A v, from differences, so that a constant added to v leaves no rounding."""
        first, second = self.mesh.faces.cells.T
        return self._divergence @ (self._tau * (v[first] - v[second]))

    def _work(self, old: Floats, new: Floats) -> float:
        """The change of the free energy, by Gauss's rule on more panels the more u changes."""
        change = new - old
        reach = max(np.ptp(old), np.ptp(new), np.abs(change).max())
        panels = math.ceil(_PANELS * np.abs(change).max() / reach) if reach else 0
        total = 0.0
        for panel in range(panels):
            for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
                phi = evaluate("phi", self._phi, old + (panel + node) / panels * change, "u =")
                total += weight / panels * float(self.mesh.volumes @ (phi * change))
        return total

    def record(self) -> Mapping[str, float]:
        return {
            "free_energy": self._energy,
            "mass": float(self.mesh.volumes @ self._u),
            "iterations": self._iterations,
            "viscosity": self._viscosity,
        }

    def state(self) -> State:
        memory = {
            "totals": np.array([self._mass, self._energy]),
            "step_control": controller.stored_numbers(self._control),
            "rate": self._control.rate.copy(),
        }
        fields = {"u": self._u.copy(), "v": self._v.copy()}
        return State(self.mesh, self.time, fields, memory, self.kind)


def _slope(phi: Function, u: Floats, values: Floats) -> Floats:
    """phi' by differences: central ones, but one-sided at the end of phi's domain."""
    step = _DIFFERENCE_STEP * (np.abs(u).max() or 1.0)
    right, left = ((sample("phi", phi, u + h) - values) / h for h in (step, -step))
    right = np.where(np.isfinite(right), right, left)
    return finite("The slope of phi", (right + np.where(np.isfinite(left), left, right)) / 2)


def _steepest_fall(phi: Function, old: Floats, new: Floats) -> float:
    """The largest -phi' that any control volume passes on its way, from a table."""
    low, high = np.minimum(old, new), np.maximum(old, new)
    start, stop = low.min(), high.max()
    if stop - start <= _NARROWEST_TABLE * max(abs(start), abs(stop)):
        return 0.0
    nodes = np.linspace(start, stop, _INTERVALS + 1)
    enter, leave = (
        np.bincount(np.searchsorted(nodes[1:-1], ends), minlength=_INTERVALS)
        for ends in (low, high)
    )
    passed = np.cumsum(enter - leave) + leave > 0
    falls = -np.diff(evaluate("phi", phi, nodes, "u =")) / np.diff(nodes)
    return float(falls[passed].max())
