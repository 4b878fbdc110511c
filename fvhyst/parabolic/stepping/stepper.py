"""One run of a `PhaseChange` problem, as the time loop takes its steps."""

import warnings
from collections.abc import Mapping

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst.errors import ConvergenceError, Notice
from fvhyst.parabolic.convex import settle
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.couplings.iteration import Stalled
from fvhyst.parabolic.readings.flux import heat_flux
from fvhyst.parabolic.setup import Settings, Setup
from fvhyst.parabolic.stepping.adaptive import StepControl
from fvhyst.parabolic.stepping.ledger import Ledger
from fvhyst.parabolic.stepping.schemes import Point, Scheme, Trial
from fvhyst.parabolic.team import Team
from fvhyst.run import State

_RATES = ("temperature_rate", "temperature_bend")


class EnthalpyStepper:
    """Holds temperature and heat in the order of the `System`, and the phases in `Laws`."""

    kind = "PhaseChange"
    memory_over = (
        ("piece_phase", "pieces"),
        ("meltable", "pieces"),
        *((name, "cells") for name in _RATES),
    )

    def __init__(
        self, setup: Setup, settings: Settings, team: Team, newton: type[Newton] = Newton
    ) -> None:
        self.mesh = mesh = setup.mesh
        self._settings, self._team = settings, team
        self._coupled = coupled = Coupled(setup, settings, team, newton)
        self._system, self._laws = coupled.system, coupled.laws
        self._n = self._system.unknowns
        self._volumes = mesh.volumes[self._system.order]
        self._split = team.max(len(setup.kinds) > mesh.size)[0]  # some cell has several pieces
        melts = np.array([material.melting_curve is not None for material in setup.materials])
        self._meltable = melts[setup.kinds].astype(np.uint8) if melts.any() != melts.all() else None
        self._ledger = Ledger(coupled, list(setup.boundary), settings.probes)
        self._control: StepControl | None = None
        self._asked = settings.order
        self._start(0.0, setup.start.temperature, setup.start.phase)
        self._initial = (self._now.temperature[: self._n], self._now.heat[: self._n])
        self._ledger.open(*self._now[1:])

    @property
    def time(self) -> float:
        return self._now.time

    def _start(self, time: float, temperature: Floats, phase: Floats) -> None:
        temperature = np.pad(temperature[self._system.order], (0, self._team.halo))
        self._team.exchange(temperature)
        heat = np.empty(self.mesh.size)
        self._laws.cover(temperature)
        self._laws.remember(phase)
        settle.follow(0, self.mesh.size, self._laws.law, temperature, heat)
        self._coupled.begin(temperature)
        self._now, self._residual = Point(time, temperature, heat), 0.0
        self._walls = [wall.terms for wall in self._coupled.walls]
        order = self._asked or (1 if self._settings.fixed else 2)
        self._scheme = Scheme(self._coupled, self._now, order)
        self._flux: Floats | None = None

    def restore(self, state: State) -> None:
        memory, order = state.memory, self._system.order
        phase = memory.get("piece_phase", state["phase"][self.mesh.pieces.cells])
        with self._team.together():
            fields = finite("temperature", state["temperature"]), finite("phase", phase)
        # A state without the entry is of a run that knew first order only.
        asked, used, _ = memory.get("scheme", ("step_control" in memory, 1, 0))
        self._asked = self._settings.order or int(asked)
        self._start(state.time, *fields)
        if "enthalpy" in state.fields:
            self._take_heat(state["enthalpy"][order] * self._volumes)
        self._flux = state.fields.get("heat_flux")
        self._coupled.restore(memory)
        self._ledger.open(*self._now[1:], memory.get("ledger"))
        if "step_control" in memory and used == self._scheme.order:
            rates = (memory[name][order[: self._n]] for name in _RATES[: self._scheme.order])
            self._step_control().resume(memory["step_control"], *rates)

    def _take_heat(self, stored: Floats) -> None:
        """The stored heat is the conserved one, unless it belongs to other materials."""
        gain = self._now.heat - stored
        sums = np.abs(gain).sum(), np.abs(stored).sum(), gain.sum()
        mismatch, size, total = self._team.sum(*sums)
        if mismatch <= 1e-9 * size:
            self._now = self._now._replace(heat=stored)
        elif mismatch > 1e-6 * size:
            with self._team.together():
                warnings.warn(
                    "start holds a state of other materials. The run takes its temperature, and "
                    "its phase as far as the new materials allow it, which changes the heat by "
                    f"{total:.6g}. Latent heat that they cannot hold is not carried over.",
                    Notice,
                    stacklevel=6,
                )

    def advance(self, until: float, fixed: bool) -> None:
        self._coupled.iteration.solves, start = 0, self._now
        try:
            if fixed:
                self._control = None
                end, brought = self._fixed(until)
            else:
                end, brought, *_ = self._adaptive(until)
        except ConvergenceError as error:
            step = f"from t = {start.time:g}" + (f" to {until:g}" if fixed else "")
            raise ConvergenceError(f"The step {step} failed. {error}") from None
        self._coupled.conduction.recall()
        self._ledger.book(end.time - start.time, brought, end.temperature, end.heat)
        self._now, self._residual, self._flux = end, self._coupled.newton.residual, None
        self._walls = [wall.terms for wall in self._coupled.walls]

    def _fixed(self, until: float) -> tuple[Point, Floats]:
        scheme, point = self._scheme, self._now
        if scheme.order == 1:
            return scheme.reach(point, until)[:2]
        slack = 1e-9 * (until - point.time)
        inside = point.time + slack, until - slack
        jumps = {t for schedule in self._coupled.schedules for t in schedule.jumps(*inside)}
        brought = np.zeros(len(self._coupled.flows))
        with scheme.undoing():
            for time in (*sorted(jumps), until):
                if time > point.time + slack or time == until:
                    point, more, *_ = scheme.reach(point, float(time))
                    brought += more
        return point, brought

    def _adaptive(self, until: float) -> Trial:
        control, scheme, start, n = self._step_control(), self._scheme, self._now, self._n
        capacities = None if scheme.order == 1 else np.empty(n)
        with scheme.undoing() as memory:
            while True:
                end = control.propose(start.time, until)
                self._laws.pieces[:] = memory
                try:
                    trial = scheme.attempt(start, end)
                except Stalled as stall:
                    if not control.shorten(end - start.time):
                        raise stall.final(start.time) from None
                    continue
                before, after = ((p.temperature[:n], p.heat[:n]) for p in (start, trial.end))
                if capacities is not None:
                    settle.capacities(self._laws.law, trial.end.temperature, capacities)
                if control.accept(end - start.time, before, after, capacities):
                    break
            if trial.overshot:
                self._laws.pieces[:] = memory
                return scheme.refined(start, end)
        scheme.keep(trial.end)
        return trial

    def _step_control(self) -> StepControl:
        if self._control is None:
            limits = (self._settings.step_tolerance, self._settings.t_end, self._coupled.schedules)
            volumes = self._volumes[: self._n]
            self._control = StepControl(*limits, volumes, self._initial, self._team)
        return self._control

    def record(self) -> Mapping[str, float]:
        work = {"iterations": self._coupled.iteration.solves, "residual": self._residual}
        return {**work, **self._ledger.row()}

    def state(self) -> State:
        place, pieces, (time, temperature, heat) = self._system.place, self.mesh.pieces, self._now
        phase = self._laws.piece_phase()
        scheme = [self._asked or 0, self._scheme.order, self._coupled.conduction.nonlinear]
        memory = {"ledger": self._ledger.numbers(), "scheme": np.array(scheme, float)}
        memory |= self._coupled.memory()
        if self._meltable is not None:
            memory["meltable"] = self._meltable
        if self._split:
            memory["piece_phase"] = phase
            phase = np.bincount(pieces.cells, pieces.volumes * phase) / self.mesh.volumes
        if self._control is not None:
            memory["step_control"] = self._control.numbers()
            rates = (self._control.rate, self._control.bend)[: self._scheme.order]
            for name, rate in zip(_RATES, rates, strict=False):
                memory[name] = np.pad(rate, (0, self.mesh.size - self._n))[place]
        fields = {
            "temperature": temperature[place],
            "phase": phase,
            "enthalpy": (heat / self._volumes)[place],
        }
        if "heat_flux" in self._settings.extra_fields:
            fields["heat_flux"] = (
                self._flux
                if self._flux is not None
                else heat_flux(self._coupled, temperature, self._walls)
            )
        return State(self.mesh, time, fields, memory, self.kind)
