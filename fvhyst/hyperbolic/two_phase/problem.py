"""The problem that users state: its data, their checks, and the choice of a method."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import number, positive
from fvhyst._memory import require_memory
from fvhyst.errors import InputError, MeshError, Notice, unknown_name
from fvhyst.fields import Field
from fvhyst.hyperbolic.two_phase.events import OPEN, PERIODIC, WALL
from fvhyst.hyperbolic.two_phase.godunov import Godunov
from fvhyst.hyperbolic.two_phase.initial import initial_cells
from fvhyst.hyperbolic.two_phase.theory import (
    ExistenceCondition,
    Weights,
    choose_weights,
    interface_strength,
)
from fvhyst.hyperbolic.two_phase.tracking import (
    COARSE_ETA,
    FrontTracking,
    Settings,
    default_eta,
    within_caps,
)
from fvhyst.mesh import Mesh
from fvhyst.run import Result, State, load
from fvhyst.run.loop import RunOptions, Stepper, run

_METHODS = ("auto", "front_tracking", "godunov")
_SPEEDS = ("conservative", "paper")
_ENDS = {"open": OPEN, "wall": WALL}
_RECORDED_COLLISIONS = 2_000_000  # the cap with `record_fronts`, which then keeps about 0.2 GB
_AUTO_COLLISIONS = 2e7  # if more are foreseen, method="auto" takes Godunov's scheme
_LEAST_FAN_PAIRS = 500  # pairs of fronts that collisions are taken to add, whatever the data


class TwoPhaseFlow:
    """Isothermal flow of a liquid and its vapour, in the Lagrangian mass coordinate x:

        v_t - u_x = 0,   u_t + p_x = 0,   phase_t = 0,   p = a(phase)^2 / v.

    The states have the fields "v", "u", "phase" and "pressure".

    Parameters
    ----------
    mesh
        A 1D grid, which may be uneven or periodic.
    a
        A positive function of the phase: the speed of sound in space. A number serves all phases.
    v, u, phase
        The initial specific volume (positive), velocity, and mass fraction of vapour (0 to 1).
        Each is a number, an array over the cells, a function of x or a mapping by region. Where
        the phase varies inside a cell, functions for both v and phase keep a uniform pressure.
    boundary
        "open" or "wall" for "xmin" and "xmax". Waves leave through an open end, which is the
        default, and reflect from a wall, where u = 0.
    """

    def __init__(
        self,
        mesh: Mesh,
        a: Callable[[Any], Any] | float,
        v: Field,
        u: Field,
        phase: Field,
        boundary: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, as from fh.cartesian, not {mesh!r:.60}.")
        _ = mesh.edges  # refuses what is no 1D grid
        if mesh.symmetry is not None:
            raise MeshError(f"TwoPhaseFlow is planar, but the mesh is {mesh.symmetry}.")
        require_memory(200 * mesh.size, f"A problem of {mesh.size:,} cells")
        self.mesh = mesh
        ends = _ends(mesh, {} if boundary is None else boundary)
        self._cells = initial_cells(mesh, a, v, u, phase, ends)

    def __repr__(self) -> str:
        return (
            f"<TwoPhaseFlow: {self.mesh.size} cells, interfaces: {self._cells.interfaces().sum()}>"
        )

    @property
    def condition(self) -> ExistenceCondition:
        """Condition (2.3) of Amadori, Baiti, Corli and Dal Santo for the data, with its margin."""
        cells = self._cells
        v, u, a = cells.padded()
        u = np.r_[(u[0] + u[1]) / 2, cells.u, (u[-2] + u[-1]) / 2]  # the values at the two ends
        log_pressure = 2 * np.log(a[1:]) - np.log(v[1:])  # a periodic seam counts once
        variation = abs(np.diff(log_pressure)).sum() + abs(np.diff(u)).sum() / a.min()
        return ExistenceCondition(
            float(variation),
            interface_strength(*self._strongest_interface()),
            applies=cells.ends == (OPEN, OPEN) and int(cells.interfaces().sum()) <= 1,
        )

    @property
    def weights(self) -> Weights:
        """The parameters m, xi, K and K_np with which the history computes L, Q and F."""
        return choose_weights(*self._strongest_interface(), self.condition.variation)

    def solve(
        self,
        t_end: float,
        dt: float | None = None,
        save_at: ArrayLike | Literal["steps"] | None = None,
        output: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        *,
        method: Literal["auto", "front_tracking", "godunov"] = "auto",
        eta: float | None = None,
        rho: float | None = None,
        rarefaction_speed: Literal["conservative", "paper"] | None = None,
        record_fronts: bool = False,
        collisions_per_step: int | None = None,
        max_fronts: int | None = None,
        max_collisions: int | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Run until `t_end`. Data beyond `condition` run too, with a `Notice`.

        Parameters
        ----------
        t_end, save_at, output, progress, **options
            As for every problem.
        dt
            Godunov's scheme takes this step, which must meet the CFL condition. In front tracking
            it only sets the times of the history, and the solution does not depend on it.
        method
            "auto" tracks fronts if a keyword below is given or `start` has fronts.
            Otherwise it does so unless a cap is likely: with more than two interfaces and walls in
            all, an interface on a periodic mesh, about 2 * 10^7 collisions ahead, or a default
            `eta` above 0.01.
        eta
            Rarefactions become fans of fronts weaker than this; the error is O(eta). By default
            0.001, or what keeps the initial fans to 4000 fronts, with a `Notice` above 0.01.
            If that would reach a cap and a 1000th of all waves' strength does not, it is that.
        rho
            Waves weaker than this pass an interface without reflection. By default 0.1 eta times
            the smaller of eta and the mean strength of the initial waves. 0 reflects every wave.
        rarefaction_speed
            "conservative" moves a rarefaction front at [p] / [u], which conserves momentum.
            "paper" moves it at the speed of sound on its right, as Amadori et al. do. By default
            the choice of `start`, and otherwise "conservative".
        record_fronts
            Keep the path of every front in `result.attachments`, for `result.plot_xt`.
        collisions_per_step
            End a step after this many collisions; 1 shows each to the history and to callbacks.
        max_fronts, max_collisions
            The run stops there, keeps what it has, and says so in `result.stopped`. By default
            10^6 fronts and 5 * 10^7 collisions, or 2 * 10^6 collisions with `record_fronts`.
        """
        if not isinstance(method, str) or method not in _METHODS:
            raise unknown_name("method", method, _METHODS)
        if not isinstance(rarefaction_speed, str | None) or rarefaction_speed not in (
            None,
            *_SPEEDS,
        ):
            raise unknown_name("rarefaction_speed", rarefaction_speed, _SPEEDS)
        t_end = number("t_end", t_end)
        tracking = {
            "eta": None if eta is None else positive("eta", eta),
            "rho": None if rho is None else positive("rho", rho, zero=True),
            "rarefaction_speed": rarefaction_speed,
            "record_fronts": True if record_fronts else None,
            "collisions_per_step": _count("collisions_per_step", collisions_per_step),
            "max_fronts": _count("max_fronts", max_fronts),
            "max_collisions": _count("max_collisions", max_collisions),
        }
        given: dict[str, Any] = {key: value for key, value in tracking.items() if value is not None}
        if method == "godunov" and given:
            raise InputError(
                f'method="godunov" has no use for {" or ".join(given)}. Leave that out, or choose '
                'method="front_tracking".'
            )
        stepper: Stepper
        if method == "auto" and not given and self._likely_to_reach_a_cap(t_end):
            method = "front_tracking" if _has_fronts(options.get("start")) else "godunov"
        if method == "godunov":
            stepper = Godunov(self.mesh, self._cells, options.get("stop") is None)
        else:
            if record_fronts:
                given.setdefault("max_collisions", _RECORDED_COLLISIONS)
            data, settings = (self.mesh, self._cells, self.weights), Settings(**given)
            # With a stop rule t_end is only a bound, so a trial could run on to the large cap.
            if options.get("start") is None and (record_fronts or options.get("stop") is None):
                settings = within_caps(*data, settings, t_end)
            stepper = FrontTracking(*data, settings, t_end)
        condition = self.condition
        if not condition.holds:
            warnings.warn(
                "The data are beyond condition (2.3) of Amadori et al.: their total variation, "
                f"TV(log p) + TV(u) / min(a), is {condition.variation:.4g}, and the bound "
                f"K(|delta2|) is {condition.bound:.4g}. "
                "The run goes on, but a solution for all times is not guaranteed.",
                Notice,
                stacklevel=2,
            )
        return run(stepper, t_end, dt, save_at, output, progress, **options)

    def _strongest_interface(self) -> tuple[float, float]:
        a = self._cells.padded()[2]
        face = abs(np.diff(np.log(a))).argmax()
        return float(a[face]), float(a[face + 1])

    def _likely_to_reach_a_cap(self, t_end: float) -> bool:
        cells = self._cells
        periodic, interfaces = cells.ends[0] == PERIODIC, cells.interfaces().sum()
        mirrors = interfaces + cells.ends.count(WALL)
        # A wave splits in two at an interface. If both halves come back, the fronts multiply.
        if mirrors > 2 or (periodic and interfaces):
            return True
        strengths = cells.wave_strengths()
        eta = default_eta(strengths)
        if eta > COARSE_ETA:
            return True
        # n pairs of fronts cross n^2 times, and again on each trip where they cannot leave. Fans
        # add to them: those of the data, and those that collisions make.
        fans = max(strengths.clip(0).sum() / (2 * eta), _LEAST_FAN_PAIRS)
        pairs = np.count_nonzero(strengths.any(axis=1)) + fans
        trips = 2 * t_end * np.max(cells.a / cells.v) / np.ptp(cells.edges)
        crossings = max(trips, 1) if periodic or mirrors == 2 else 1
        return bool(pairs**2 * crossings > _AUTO_COLLISIONS)


def _has_fronts(start: State | Result | str | os.PathLike[str] | None) -> bool:
    if start is not None and not isinstance(start, State):
        start = (start if isinstance(start, Result) else load(start)).final
    return start is not None and "front_x" in start.memory


def _ends(mesh: Mesh, boundary: Mapping[str, str]) -> tuple[int, int]:
    if not isinstance(boundary, Mapping):
        raise InputError(
            f'boundary must be a mapping such as {{"xmin": "wall"}}, not {boundary!r}.'
        )
    if mesh.periodic[0]:
        if boundary:
            raise InputError("A periodic mesh has no ends; leave boundary out.")
        return PERIODIC, PERIODIC
    for name, kind in boundary.items():
        if name not in ("xmin", "xmax"):
            raise unknown_name("end", name, ("xmin", "xmax"))
        if not isinstance(kind, str) or kind not in _ENDS:
            raise InputError(f'The end {name!r} must be "open" or "wall", not {kind!r}.')
    return _ENDS[boundary.get("xmin", "open")], _ENDS[boundary.get("xmax", "open")]


def _count(name: str, value: float | None) -> int | None:
    if value is not None and not positive(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return None if value is None else int(value)
