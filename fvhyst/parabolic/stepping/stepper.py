"""Implicit enthalpy steps of a `PhaseChange` problem, as the time loop takes them."""

from collections.abc import Mapping

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst.errors import ConvergenceError
from fvhyst.parabolic.convex import settle
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.setup import Settings, Setup
from fvhyst.parabolic.stepping.adaptive import StepControl
from fvhyst.parabolic.stepping.ledger import Ledger
from fvhyst.parabolic.stepping.predictor import Predictor
from fvhyst.parabolic.team import Team
from fvhyst.run import State


class EnthalpyStepper:
    """Holds temperature and heat in the order of the `System`, and the phases in `Laws`."""

    kind = "PhaseChange"
    memory_over = (("piece_phase", "pieces"), ("temperature_rate", "cells"))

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
        self._ledger = Ledger(coupled, list(setup.boundary), settings.probes)
        self._control: StepControl | None = None
        self._start(0.0, setup.temperature, setup.phase)
        self._initial = (self._temperature[: self._n], self._heat[: self._n])
        self._ledger.open(self._temperature, self._heat)

    def _start(self, time: float, temperature: Floats, phase: Floats) -> None:
        self.time = time
        self._temperature = np.pad(temperature[self._system.order], (0, self._team.halo))
        self._team.exchange(self._temperature)
        self._heat = np.empty(self.mesh.size)
        self._laws.cover(self._temperature)
        self._laws.remember(phase)
        settle.follow(0, self.mesh.size, self._laws.law, self._temperature, self._heat)
        self._predictor = Predictor(self._n, self._team)
        self._predictor.add(time, self._temperature)
        self._coupled.iterations, self._residual = 0, 0.0

    def restore(self, state: State) -> None:
        phase = state.memory.get("piece_phase", state["phase"][self.mesh.pieces.cells])
        with self._team.together():
            fields = finite("temperature", state["temperature"]), finite("phase", phase)
        self._start(state.time, *fields)
        if "enthalpy" in state.fields:
            # The stored heat is the conserved one, unless it belongs to other materials.
            heat = state["enthalpy"][self._system.order] * self._volumes
            sums = np.abs(heat - self._heat).sum(), np.abs(heat).sum()
            mismatch, size = self._team.sum(*sums)
            if mismatch <= 1e-9 * size:
                self._heat = heat
        self._coupled.restore(state.memory)
        self._ledger.open(self._temperature, self._heat, state.memory.get("ledger"))
        if "step_control" in state.memory:
            rate = state.memory["temperature_rate"][self._system.order[: self._n]]
            self._step_control().resume(state.memory["step_control"], rate)

    def advance(self, until: float, fixed: bool) -> None:
        self._coupled.iterations = 0
        n, end = self._n, until
        if fixed:
            self._control = None
            guess = self._solve(end)
        else:
            control, heat = self._step_control(), np.empty(n)
            before = (self._temperature[:n], self._heat[:n])
            while True:
                end = control.propose(self.time, until)
                guess = self._solve(end)
                settle.supplies(0, n, self._coupled.equation, guess, heat)
                if control.accept(end - self.time, before, (guess[:n], heat)):
                    break
        self._commit(end, guess)

    def _step_control(self) -> StepControl:
        if self._control is None:
            limits = (self._settings.step_tolerance, self._settings.t_end, self._coupled.schedules)
            volumes = self._volumes[: self._n]
            self._control = StepControl(*limits, volumes, self._initial, self._team)
        return self._control

    def _solve(self, end: float) -> Floats:
        """The temperature of a step to `end`. The state stays as it is."""
        guess = self._temperature.copy()
        self._predictor.guess(end, guess)
        try:
            self._coupled.solve(end, end - self.time, self._heat, self._temperature, guess)
        except ConvergenceError as error:
            step = f"The step from t = {self.time:g} to {end:g} failed."
            raise ConvergenceError(f"{step} {error}") from None
        return guess

    def _commit(self, end: float, solution: Floats) -> None:
        temperature, heat, flows = self._coupled.finish(solution)
        self._ledger.book(end - self.time, flows, temperature, heat)
        self._predictor.add(end, temperature)
        self.time, self._temperature, self._heat = end, temperature, heat
        self._residual = self._coupled.newton.residual

    def record(self) -> Mapping[str, float]:
        work = {"iterations": self._coupled.iterations, "residual": self._residual}
        return {**work, **self._ledger.row()}

    def state(self) -> State:
        place, pieces = self._system.place, self.mesh.pieces
        phase = self._laws.piece_phase()
        memory = {"ledger": self._ledger.numbers(), **self._coupled.memory()}
        if self._split:
            memory["piece_phase"] = phase
            phase = np.bincount(pieces.cells, pieces.volumes * phase) / self.mesh.volumes
        if self._control is not None:
            memory["step_control"] = self._control.numbers()
            rate = np.pad(self._control.rate, (0, self.mesh.size - self._n))
            memory["temperature_rate"] = rate[place]
        fields = {
            "temperature": self._temperature[place],
            "phase": phase,
            "enthalpy": (self._heat / self._volumes)[place],
        }
        return State(self.mesh, self.time, fields, memory, self.kind)
