"""One run of the play law: its step size, its ends and its history."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import Dirichlet
from fvhyst.errors import InputError
from fvhyst.hyperbolic.play import batches
from fvhyst.hyperbolic.play.ends import Ends
from fvhyst.hyperbolic.play.flux import Flux, Function, analyse, at
from fvhyst.hyperbolic.play.godunov import Godunov
from fvhyst.hyperbolic.play.interpolant import interpolate
from fvhyst.hyperbolic.play.muscl import Muscl
from fvhyst.hyperbolic.play.strip import ROUNDING, require_cells_inside
from fvhyst.hyperbolic.play.sums import sums
from fvhyst.mesh import Mesh
from fvhyst.run import State

_SLACK = 1e-7  # a step that equals the limit must pass, whatever the rounding in dx and f'
_BATCH_SHARE = 0.25  # of the steps since a state was last read: the most that a batch may waste
_WORTH_COMPILING = 1e6  # cell updates, beyond which numba is quicker than calls of Python
_WORTH_INTERPOLATING = (
    10_000  # cells; below, a step is mostly Python's and the flux is kept as given
)


def cfl_limit(flux: Flux, mesh: Mesh) -> float:
    """The CFL condition (3.1): `min dx / (2 max |f'|)`."""
    return float(mesh.volumes.min()) / (2 * flux.speed) if flux.speed else math.inf


def exceeds(dt: float, limit: float, time: float) -> bool:
    """Whether a step that ends at `time` is above the limit by more than rounding."""
    return dt > limit * (1 + _SLACK) + 16 * math.ulp(time)


class Setup(NamedTuple):
    """The checked arguments of a `PlayConservationLaw`."""

    mesh: Mesh
    flux: Function
    width: float
    u: Floats
    w: Floats
    boundary: Mapping[str, Dirichlet] | None
    derivative: Function | None
    sonic: float | None


class PlayStepper:
    """The `Stepper` of `PlayConservationLaw`.

    On a large mesh it may compute a batch of steps at once, and then report them one by one. Until
    the last is reported, `_fields` are those before the batch, and `_spare` those after it.
    """

    kind = "PlayConservationLaw"

    def __init__(self, problem: Setup, t_end: float, dt: float | None, order: int | None) -> None:
        self.mesh = problem.mesh
        self._problem, self._t_end, self._dt, self._given_order = problem, t_end, dt, order
        self._ends = Ends(self.mesh, problem.boundary)
        self._dx = self.mesh.volumes.copy()  # writable, so that kernels see one type of array
        self._fields, self._spare = np.zeros((2, 2, self.mesh.size + 2))
        self._batch: list[list[float]] = []
        self._reported = 0  # of the batch's steps
        self._steps_unread = 0  # steps since the fields were last asked for

    def begin(self, resuming: bool) -> None:
        """Start from the problem's own data, and refuse at once a fixed step that is too long."""
        state = State(self.mesh, 0.0, {"u": self._problem.u, "w": self._problem.w})
        self._load(state, 0.0 if resuming else self._t_end)
        if self._dt is not None and not resuming:
            self._require_stable(self._dt, 0.0)

    def restore(self, state: State) -> None:
        self._load(state, self._t_end)

    def _load(self, state: State, t_end: float) -> None:
        u, w = state["u"], state["w"]
        require_cells_inside(self.mesh, u, w, self._problem.width)
        self.time = state.time
        self._order = self._given_order or int(state.memory.get("order", 1))
        self._fields[0, 1:-1], self._fields[1, 1:-1] = u, w
        self._mass_in, self._dissipation = map(float, state.memory.get("totals", (0.0, 0.0)))
        # The range of the run that is resumed gives the same steps as that run would have taken.
        low, high = state.memory.get("range", (u.min(), u.max()))
        margin = ROUNDING * max(abs(low), abs(high))
        beyond = [x for x in (u.min(), u.max()) if not low - margin <= x <= high + margin]
        end = max(t_end, self.time)
        self._breakpoints = self._ends.breakpoints(self.time, end)[::-1].tolist()
        self._prepare_for([low, high, *beyond, *self._ends.preview(self.time, end)])
        if end > self.time and self.limit == math.inf:
            known = self._flux.low, self._flux.high
            self._prepare_for([*known, *self._ends.second_look(self.time, end, *known)])
        self._sums = self._summed(self._fields)

    def advance(self, until: float, fixed: bool) -> None:
        while True:
            end = until if fixed else self._next_time(until)
            dt = end - self.time
            inflow = self._ends.inflow(self.time + dt / 2)
            # A step of our own choice must not end inside a pulse that the preview has missed.
            values = [*inflow.values(), *([] if fixed else self._ends.unforeseen(end))]
            if all(self._flux.low <= value <= self._flux.high for value in values):
                break
            self._prepare_for([self._flux.low, self._flux.high, *values])
        self._require_stable(dt, end)

        # Whole steps of a batch have one length, whatever the rounding of the times.
        whole = self._dt or self.limit
        if self._batched and abs(dt - whole) <= min(4 * math.ulp(end), 1e-9 * dt):
            dt, last = whole, self._t_end if fixed else until
            # Steps ahead of a state that is asked for are lost, so batches grow slowly.
            steps = int(
                min(_BATCH_SHARE * self._steps_unread, batches.MOST_STEPS, (last - self.time) / dt)
            )
            if steps >= batches.LEAST_STEPS and not self._batch:
                self._batch = self._take_steps(steps).tolist()
        else:
            self._finish_batch()
        *self._sums, entering = self._next_of_batch() if self._batch else self._step(dt, inflow)
        self.time = end
        self._steps_unread += 1
        self._mass_in += dt * entering
        self._dissipation += self._problem.width * self._sums[-1]

    def record(self) -> dict[str, float]:
        mass, square_u, square_w, variation_u, variation_w, _ = self._sums
        return {
            "mass": mass,
            "mass_in": self._mass_in,
            "total_variation[u]": variation_u,
            "total_variation[w]": variation_w,
            "square_integral[u]": square_u,
            "square_integral[w]": square_w,
            "dissipation": self._dissipation,
        }

    def state(self) -> State:
        self._finish_batch()
        self._steps_unread = 0
        fields = {"u": self._fields[0, 1:-1].copy(), "w": self._fields[1, 1:-1].copy()}
        memory = {
            "range": np.array([self._flux.low, self._flux.high]),
            "totals": np.array([self._mass_in, self._dissipation]),
            "order": np.array(self._order),
        }
        return State(self.mesh, self.time, fields, memory, self.kind)

    def _step(self, dt: float, inflow: Mapping[int, float]) -> list[float]:
        """Take one step. Returns its sums, and the flux that enters less that which leaves."""
        old, new = self._fields, self._spare
        u = old[0]
        self._ends.fill(u, inflow)
        entering, leaving = self._scheme(u, old[1], dt, new[0], new[1]).tolist()
        totals = self._summed(new)
        if not math.isfinite(totals[0]):
            i = int(np.isfinite(new[0] + new[1])[1:-1].argmin())
            raise InputError(
                f"flux is not finite near u = {u[i + 1]:g}, which the solution reaches at "
                f"x = {self.mesh.centers[i, 0]:g}, t = {self.time:g}. It must be defined over "
                "the whole range of the data."
            )
        self._fields, self._spare = new, old
        return [*totals, entering - leaving]

    def _summed(self, fields: Floats) -> list[float]:
        u, w = fields[0], fields[1]
        before = -2 if self._ends.periodic else 1
        u[0], w[0] = u[before], w[before]
        return list(sums(u, w, self._fields[1], self._dx))

    def _take_steps(self, steps: int) -> Floats:
        assert self._batched
        dt, periodic = self._dt or self.limit, bool(self._ends.periodic)
        return batches.take_steps(
            self._batched, self._dx, periodic, dt, steps, self._fields, self._spare
        )

    def _next_of_batch(self) -> list[float]:
        row = self._batch[self._reported]
        self._reported += 1
        if self._reported == len(self._batch):
            self._finish_batch()
        return row

    def _finish_batch(self) -> None:
        """Bring the fields to the present time, and drop what is left of the batch."""
        if self._batch:
            if self._reported < len(self._batch):
                self._take_steps(self._reported)
            self._fields, self._spare = self._spare, self._fields
            self._batch, self._reported = [], 0

    def _prepare_for(self, values: list[float]) -> None:
        """Prepare the scheme for any u between the least and the greatest of `values`."""
        problem = self._problem
        low, high = float(min(values)), float(max(values))
        flux = analyse(problem.flux, low, high, problem.derivative, problem.sonic)
        self.limit = cfl_limit(flux, self.mesh)
        interpolant = None
        if self._order == 1 and flux.curvature is None and self.mesh.size >= _WORTH_INTERPOLATING:
            interpolant = interpolate(flux)
        long_run = self.mesh.size * (self._t_end - self.time) > _WORTH_COMPILING * self.limit
        self._flux = flux = flux.compiled() if long_run and interpolant is None else flux
        self._batched = None
        self._scheme: Godunov | Muscl
        if self._order == 1:
            self._scheme = Godunov(flux, problem.width, self._dx, interpolant)
            if batches.pay_off(self.mesh.size) and not problem.boundary:
                self._batched = self._scheme.compiled
        else:
            self._scheme = Muscl(flux, problem.width, self._dx, self._ends.periodic)

    def _next_time(self, until: float) -> float:
        """The end of the longest step that is stable and passes no breakpoint."""
        while self._breakpoints and self._breakpoints[-1] <= self.time + 4 * math.ulp(self.time):
            self._breakpoints.pop()
        if self._breakpoints and self._breakpoints[-1] < until - 4 * math.ulp(until):
            until = self._breakpoints[-1]
        return self.time + self.limit if exceeds(until - self.time, self.limit, until) else until

    def _require_stable(self, dt: float, end: float) -> None:
        if exceeds(dt, self.limit, end):
            flux, i = self._flux, int(self._dx.argmin())
            fastest = max(flux.low, flux.high, key=lambda u: abs(at(flux.slope, u)))
            uniform = np.ptp(self._dx) < 1e-6 * self._dx[i]
            cell = "every cell" if uniform else f"the cell at x = {self.mesh.centers[i, 0]:g}"
            raise InputError(
                f"The step dt = {dt:.9g} is above the CFL limit dx / (2 max |f'|) = "
                f"{self.limit:.9g}: {cell} has dx = {self._dx[i]:g}, and |f'| reaches "
                f"{flux.speed:g} at u = {fastest:g}. Give a smaller dt, or leave it out to have "
                "it chosen."
            )
