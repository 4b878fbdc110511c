"""Front tracking as a stepper: a step is a batch of collisions."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError, Notice
from fvhyst.hyperbolic.two_phase import events, front_list
from fvhyst.hyperbolic.two_phase.cells import KIND, Cells
from fvhyst.hyperbolic.two_phase.theory import Weights
from fvhyst.hyperbolic.two_phase.waves import NEGLIGIBLE
from fvhyst.mesh import Mesh
from fvhyst.run import State
from fvhyst.run.loop import Halt

_COARSEN = 'Raise eta or rho to get fewer fronts, use method="godunov", or raise'
_FAN_FRONTS = 4000  # their collisions take about a second
_FINEST_ETA, COARSE_ETA = 1e-3, 0.01  # the default, and where a raised one gets a notice
_RHO_SHARE = 0.1  # of eta times the typical strength
_COMPOSITE_SHARE = 0.1  # of the data's jumps of velocity: a larger composite wave gets a notice
_LEAST_STEPS, _CHEAP_ROWS = 50, 1e6  # of a history, while fronts times steps stay below the second
_BATCH_COLLISIONS, _COLLISIONS_PER_FRONT = 200_000, 8  # a batch has the larger of the two
_FALLBACK_FRONTS = 1000  # the fallback for eta divides the total strength of the waves into these
_GROWTH_MARGIN = 2  # on the rule that fronts grow as 1 / eta, and collisions as its square


def default_eta(strengths: Floats) -> float:
    """0.001, unless the fans of these waves would then have too many fronts."""
    return max(_FINEST_ETA, float(strengths.clip(0).sum()) / _FAN_FRONTS)


@dataclass(frozen=True)
class Settings:
    """The keywords of `TwoPhaseFlow.solve` that front tracking reads. None asks for the default."""

    eta: float | None = None
    rho: float | None = None
    rarefaction_speed: str | None = None
    record_fronts: bool = False
    collisions_per_step: int | None = None
    max_fronts: int = 1_000_000
    max_collisions: int = 50_000_000


class FrontTracking:
    """Between steps the whole solution is `rows`, the live fronts from left to right."""

    kind = KIND

    def __init__(
        self, mesh: Mesh, cells: Cells, weights: Weights, settings: Settings, t_end: float
    ) -> None:
        self.mesh, self.weights, self.settings, self.t_end = mesh, weights, settings, t_end
        self._begin(cells, 0.0)

    def _begin(self, cells: Cells, time: float) -> None:
        self.cells, self.time, self.start = cells, time, time
        eps = cells.wave_strengths()
        sizes = abs(eps[abs(eps) >= NEGLIGIBLE])
        self.eta = self.settings.eta or default_eta(eps)
        self.coarse = self.settings.eta is None and self.eta > COARSE_ETA
        # The weak waves of smooth data must reflect too, so rho stays far below the typical wave.
        typical = min(self.eta, float(sizes.mean()) if sizes.size else 1.0)
        rho = self.settings.rho
        self.rho = _RHO_SHARE * self.eta * typical if rho is None else rho
        self.paper = self.settings.rarefaction_speed == "paper"
        self.collisions = 0
        self.absorbed = np.zeros(2)
        self.segments: list[Mapping[str, Any]] = []
        # Watched only where the choice of rho is ours.
        self.composite_limit = np.inf
        if self.settings.rho is None:
            self.composite_limit = _COMPOSITE_SHARE * float(sizes.sum() * cells.a.min())
        self.initial_count = front_list.fan_sizes(eps, self.eta).sum() + cells.interfaces().sum()
        self.fits = self.initial_count <= self.settings.max_fronts
        # If the fans do not fit, whole waves stand in for them, to fill the history's first row.
        eta = self.eta if self.fits else np.inf
        self.rows = front_list.initial_rows(cells, time, eta, self.paper)

    def restore(self, state: State) -> None:
        self._begin(self.cells.resumed(state), state.time)
        if "front_x" not in state.memory:
            return
        rows = front_list.from_memory(state)
        layers = [np.unique(r["a"]) for r in (rows, self.rows)]
        if tuple(state.memory["ends"]) != self.cells.ends or not np.array_equal(
            layers[0], layers[1]
        ):
            raise InputError(
                "The fronts of the start belong to a problem with another a or other boundaries. "
                "To go on from its cell averages, give its v and u to a new TwoPhaseFlow."
            )
        self.rows, self.fits, self.coarse = rows, True, False
        self.absorbed = np.array(state.memory["absorbed"])
        self.collisions = int(state.memory["collisions"])
        if self.settings.eta is None:
            self.eta = float(state.memory["eta"])
        if self.settings.rho is None:
            self.rho = float(state.memory["rho"])
            self.composite_limit = float(state.memory["composite_limit"])
        if self.settings.rarefaction_speed is None:
            self.paper = bool(state.memory.get("paper", False))
        # States of release 0.1.0 do not say so, but their fronts have the paper's speeds.
        if self.paper != bool(state.memory.get("paper", True)):
            places = front_list.positions(rows, self.time, self.cells.edges[-1])
            events.relaunch(rows, places, self.time, self.paper)

    def advance(self, until: float, fixed: bool) -> None:
        if not self.fits:
            raise Halt(
                f"The data need {self.initial_count:.3g} fronts at eta = {self.eta:g}, more than "
                f"max_fronts = {self.settings.max_fronts}. {_COARSEN} max_fronts."
            )
        if self.coarse:
            self.coarse = False
            warnings.warn(
                f"The data are so rough that eta was raised to {self.eta:.3g}, to keep their fans "
                f"to {_FAN_FRONTS} fronts. The error is of that order. Give a smaller eta, or use "
                'method="godunov".',
                Notice,
                stacklevel=2,
            )
        if not fixed:
            # A run with few collisions still gets a history and an animation, while that is cheap.
            longest = (self.t_end - self.start) / min(_LEAST_STEPS, _CHEAP_ROWS / self.rows.size)
            if self.time < self.time + longest < until - 0.01 * longest:
                until = self.time + longest
        before = self.time
        while self.time == before or (fixed and self.time < until):
            self._collide(until)
        if front_list.composite_size(self.rows) > self.composite_limit:
            self.composite_limit = np.inf
            warnings.warn(
                f"By t = {self.time:g} the velocity jumps by "
                f"{front_list.composite_size(self.rows):.3g} at the interfaces, where it should be "
                f"continuous: too many waves are weaker than rho = {self.rho:.3g} and pass without "
                'reflection. Lower rho, or use method="godunov".',
                Notice,
                stacklevel=2,
            )

    def finishes(self) -> bool:
        """Run to the end unwatched, and tell whether that stays within the caps."""
        try:
            while self.fits and self.time < self.t_end:
                self._collide(self.t_end)
        except Halt:
            return False
        return bool(self.fits)

    def _collide(self, until: float, least_room: int = 0) -> None:
        """Run one batch of collisions. Setting it up costs O(n), which 8 n collisions repay."""
        settings, count = self.settings, self.rows.size
        most = max(_BATCH_COLLISIONS, _COLLISIONS_PER_FRONT * count)
        allowed = max(settings.max_collisions - self.collisions, 0)
        most_rows = max(count, settings.max_fronts + 1)
        batch = events.collide(
            self.rows,
            self.absorbed,
            (float(self.time), float(until)),
            xmax=float(self.cells.edges[-1]),
            ends=self.cells.ends,
            eta=self.eta,
            rho=self.rho,
            paper=self.paper,
            most=min(most, settings.collisions_per_step or most, allowed),
            room=min(max(count, least_room) * 5 // 4 + 64, most_rows),
            record=settings.record_fronts,
        )
        if batch.ended.size:
            self.segments.append(self._segments(batch.ended, batch.end_times))
        self.rows, self.time, self.absorbed = batch.rows, batch.time, batch.absorbed
        self.collisions += batch.collisions
        if batch.needed > most_rows:
            raise Halt(
                f"The next collision would leave more than max_fronts = {settings.max_fronts} "
                f"fronts. {_COARSEN} max_fronts."
            )
        if batch.needed and not batch.collisions:
            self._collide(until, least_room=batch.needed)
        elif self.time < until and not allowed:
            raise Halt(
                f"The run reached max_collisions = {settings.max_collisions}, with "
                f"{count - 1} fronts alive. {_COARSEN} max_collisions."
            )

    def record(self) -> Mapping[str, float]:
        rows, weights = self.rows, self.weights
        size, potential = front_list.weighted_sizes(rows, weights, self.mesh.periodic[0])
        composite = front_list.composite_size(rows)
        linear, quadratic = float(size.sum() + weights.K_np * composite), float(potential.sum())
        return {
            "wave_strength": float(abs(rows["strength"]).sum(where=rows["family"] != 2)),
            "fronts": int(np.count_nonzero(rows["family"])),
            "collisions": self.collisions,
            "composite": composite,
            "L": linear,
            "Q": quadratic,
            "F": linear + weights.K * quadratic,
        }

    def state(self) -> State:
        fields = self.cells.fields()
        if not self.fits:
            return State(self.mesh, self.time, fields, kind=KIND)
        if self.time > self.start or self.collisions or np.any(self.rows["t"] < self.time):
            fields |= front_list.cell_averages(self.rows, self.time, self.cells.edges)
        memory = {
            **front_list.to_memory(self.rows),
            "absorbed": self.absorbed.copy(),
            "collisions": np.array(self.collisions),
            "ends": np.array(self.cells.ends),
            "eta": np.array(self.eta),
            "rho": np.array(self.rho),
            "paper": np.array(self.paper),
            "composite_limit": np.array(self.composite_limit),
        }
        return State(self.mesh, self.time, fields, memory, KIND)

    def attachments(self) -> Mapping[str, Any]:
        if not (self.settings.record_fronts and self.fits):
            return {}
        live = self.rows[self.rows["family"] != 0]
        parts = [*self.segments, self._segments(live, np.full(live.size, self.time))]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _segments(self, rows: events.Rows, end_times: Floats) -> Mapping[str, Any]:
        """The straight lines that these fronts drew in the (x, t) plane during this run."""
        t = np.column_stack([np.maximum(rows["t"], self.start), end_times])
        x = rows["x"][:, None] + rows["speed"][:, None] * (t - rows["t"][:, None])
        return {
            "front_segments": np.stack([x, t], axis=-1),
            **{f"front_{name}": rows[name].copy() for name in ("family", "strength", "generation")},
        }


def within_caps(
    mesh: Mesh, cells: Cells, weights: Weights, settings: Settings, t_end: float
) -> Settings:
    """`settings`, with a coarser eta if the default would end the run at a cap and that does not.

    The coarser eta is the default of version 0.1, whose programs must still finish. A trial with it
    is cheap, and mostly shows that the finer run is safe; only otherwise is that one tried too.
    """
    strengths = cells.wave_strengths()
    fine, coarse = default_eta(strengths), float(abs(strengths).sum()) / _FALLBACK_FRONTS
    if settings.eta is not None or coarse <= fine:
        return settings

    def trial(eta: float) -> FrontTracking:
        unwatched = replace(settings, eta=eta, record_fronts=False, collisions_per_step=None)
        return FrontTracking(mesh, cells, weights, unwatched, t_end)

    pilot, ratio = trial(coarse), coarse / fine
    if not pilot.finishes():
        return settings
    collisions = _GROWTH_MARGIN * ratio**2 * pilot.collisions
    fronts = _GROWTH_MARGIN * ratio * max(pilot.initial_count, pilot.rows.size)
    safe = collisions <= settings.max_collisions and fronts <= settings.max_fronts
    if safe or trial(fine).finishes():
        return settings
    warnings.warn(
        f"With the default eta = {fine:.3g} the run would stop at max_collisions = "
        f"{settings.max_collisions} or max_fronts = {settings.max_fronts}, so eta was raised to "
        f"{coarse:.3g}. The error is of that order. Give eta to choose it yourself.",
        Notice,
        stacklevel=3,
    )
    return replace(settings, eta=coarse)
