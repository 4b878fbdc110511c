"""Implicit enthalpy steps of a `PhaseChange` problem, as the time loop takes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints, finite
from fvhyst.conditions import Condition
from fvhyst.errors import ConvergenceError
from fvhyst.hysteresis import Material
from fvhyst.linear import Choice
from fvhyst.mesh import Mesh
from fvhyst.mesh.partition import origin
from fvhyst.parabolic import settle
from fvhyst.parabolic.adaptive import StepControl
from fvhyst.parabolic.conduction import Conduction
from fvhyst.parabolic.laws import Laws
from fvhyst.parabolic.ledger import Ledger
from fvhyst.parabolic.newton import Newton
from fvhyst.parabolic.predictor import Predictor
from fvhyst.parabolic.sources import Source
from fvhyst.parabolic.team import Team
from fvhyst.run import State
from fvhyst.tables import Schedule


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem as checked arrays. `kinds` index `materials`; they and `phase` are by piece."""

    mesh: Mesh
    materials: tuple[Material, ...]
    kinds: Ints
    temperature: Floats
    phase: Floats
    boundary: Mapping[Any, Condition]
    source: Source
    schedules: tuple[Schedule, ...]


@dataclass(frozen=True)
class Settings:
    """The keywords of `solve` that concern the steps."""

    t_end: float
    linear_solver: Choice
    tolerance: float
    step_tolerance: float
    probes: Mapping[str, Any]


class EnthalpyStepper:
    """Holds temperature and heat in the order of `Conduction`, and the phases in `Laws`."""

    kind = "PhaseChange"
    memory_over = (("piece_phase", "pieces"), ("temperature_rate", "cells"))

    def __init__(
        self, setup: Setup, settings: Settings, team: Team, newton: type[Newton] = Newton
    ) -> None:
        self.mesh = mesh = setup.mesh
        self._setup, self._settings, self._team = setup, settings, team
        self._conduction = conduction = Conduction(mesh, setup.boundary, setup.source, team)
        self._n = conduction.unknowns
        cells = conduction.place[mesh.pieces.cells]
        self._pieces = order = np.argsort(cells, kind="stable").astype(np.int32)
        self._laws = Laws(
            setup.materials, setup.kinds[order], cells[order], mesh.pieces.volumes[order]
        )
        self._volumes = mesh.volumes[conduction.order]
        self._split = team.max(len(order) > mesh.size)[0]  # some control volume has several pieces
        names, weights = list(settings.probes), sparse.csr_array((0, mesh.size))
        if names:
            weights = _interpolation(mesh, list(settings.probes.values()))[:, conduction.order]
        self._ledger = Ledger(mesh, self._laws, order, list(setup.boundary), names, weights, team)
        size = mesh.size + team.halo
        self._newton = newton(self._n, size, settings.linear_solver, settings.tolerance, team)
        self._control: StepControl | None = None
        self._start(0.0, setup.temperature, setup.phase)
        self._initial = (self._temperature[: self._n], self._heat[: self._n])
        self._ledger.open(self._temperature, self._heat)

    def _start(self, time: float, temperature: Floats, phase: Floats) -> None:
        self.time = time
        self._temperature = np.pad(temperature[self._conduction.order], (0, self._team.halo))
        self._team.exchange(self._temperature)
        self._heat = np.empty(self.mesh.size)
        self._cover(self._temperature)
        self._laws.remember(phase[self._pieces])
        settle.follow(0, self.mesh.size, self._laws.law, self._temperature, self._heat)
        self._predictor = Predictor(self._n, self._team)
        self._predictor.add(time, self._temperature)
        self._conductivity: Floats | None = None
        self._iterations, self._residual = 0, 0.0

    def restore(self, state: State) -> None:
        phase = state.memory.get("piece_phase", state["phase"][self.mesh.pieces.cells])
        with self._team.together():
            fields = finite("temperature", state["temperature"]), finite("phase", phase)
        self._start(state.time, *fields)
        if "enthalpy" in state.fields:
            # The stored heat is the conserved one, unless it belongs to other materials.
            heat = state["enthalpy"][self._conduction.order] * self._volumes
            sums = np.abs(heat - self._heat).sum(), np.abs(heat).sum()
            mismatch, size = self._team.sum(*sums)
            if mismatch <= 1e-9 * size:
                self._heat = heat
        self._ledger.open(self._temperature, self._heat, state.memory.get("ledger"))
        if "step_control" in state.memory:
            rate = state.memory["temperature_rate"][self._conduction.order[: self._n]]
            self._step_control().resume(state.memory["step_control"], rate)

    def advance(self, until: float, fixed: bool) -> None:
        self._iterations = 0
        self._update_conductivity()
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
                settle.supplies(0, n, self._equation, guess, heat)
                if control.accept(end - self.time, before, (guess[:n], heat)):
                    break
        self._commit(end, guess)

    def _step_control(self) -> StepControl:
        if self._control is None:
            limits = (self._settings.step_tolerance, self._settings.t_end, self._setup.schedules)
            volumes = self._volumes[: self._n]
            self._control = StepControl(*limits, volumes, self._initial, self._team)
        return self._control

    def _update_conductivity(self) -> None:
        """From the phase at the start of the step, which keeps the step convex."""
        materials = self._setup.materials
        if self._conductivity is None or any(m.variable_conductivity for m in materials):
            phase = self._piece_phase()
            new = np.empty(len(phase))
            for k, material in enumerate(materials):
                own = self._setup.kinds == k
                new[own] = material.conductivity_at(phase[own])
            if self._conductivity is None or self._team.max((new != self._conductivity).any())[0]:
                self._conductivity = new

    def _solve(self, end: float) -> Floats:
        """The temperature of a step to `end`. The state stays as it is."""
        conduction = self._conduction
        assert self._conductivity is not None
        if conduction.update(end, self._conductivity):
            self._newton.take(conduction.matrix)
        self._equation = conduction.equation(self._heat, end - self.time)
        guess = self._temperature.copy()
        self._predictor.guess(end, guess)
        conduction.impose(guess)
        try:
            while True:
                self._newton.solve(self._equation, self._laws.law, self._temperature, guess)
                self._iterations += self._newton.iterations
                if not self._cover(guess):
                    return guess
        except ConvergenceError as error:
            step = f"The step from t = {self.time:g} to {end:g} failed."
            raise ConvergenceError(f"{step} {error}") from None

    def _cover(self, temperature: Floats) -> bool:
        if not self._laws.curved:
            return False
        high, low = self._team.max(temperature.max(), -temperature.min())
        with self._team.together():
            return self._laws.cover(-low, high)

    def _commit(self, end: float, solution: Floats) -> None:
        n, size, law, dt = self._n, self.mesh.size, self._laws.law, end - self.time
        temperature, heat, shortfall = np.empty_like(solution), np.empty(size), np.empty(size)
        self._newton.finish(law, solution, temperature, heat)
        if n < size:
            settle.follow(n, size, law, temperature, heat)
            settle.supplies(n, size, self._equation, temperature, shortfall)
            shortfall[n:] = (heat[n:] - shortfall[n:]) / dt
        flows = self._conduction.heat_flows(temperature, shortfall)
        self._ledger.book(dt, flows, self._conduction.production, temperature, heat)
        self._predictor.add(end, temperature)
        self.time, self._temperature, self._heat = end, temperature, heat
        self._residual = self._newton.residual

    def _piece_phase(self) -> Floats:
        phase = np.empty(len(self._pieces))
        phase[self._pieces] = self._laws.phase
        return phase

    def record(self) -> Mapping[str, float]:
        return {"iterations": self._iterations, "residual": self._residual, **self._ledger.row()}

    def state(self) -> State:
        place, pieces = self._conduction.place, self.mesh.pieces
        phase = self._piece_phase()
        memory = {"ledger": self._ledger.numbers()}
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


def _interpolation(mesh: Mesh, points: list[Floats]) -> sparse.csr_array:
    """The weights that this process's control volumes have in the values at the points."""
    whole, cells = origin(mesh)
    if whole is mesh:
        return mesh.interpolation(points)
    weights = whole.interpolation(points).tocoo()
    own = np.isin(weights.col, cells)
    places = weights.row[own], np.searchsorted(cells, weights.col[own])
    return sparse.csr_array((weights.data[own], places), shape=(len(points), mesh.size))
