"""One run of a `PhaseChange` problem, as the time loop takes its steps."""

import bisect
import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst.errors import ConvergenceError, Notice
from fvhyst.mesh.partition import origin
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.readings.flux import heat_flux
from fvhyst.parabolic.setup import Settings, Setup, probes_on
from fvhyst.parabolic.stepping.adaptive import StepControl
from fvhyst.parabolic.stepping.blocks import Blocks
from fvhyst.parabolic.stepping.drives import constant_from
from fvhyst.parabolic.stepping.events import Completion, Event, Events
from fvhyst.parabolic.stepping.flowing import FlowScheme
from fvhyst.parabolic.stepping.ledger import Ledger
from fvhyst.parabolic.stepping.nucleation import Nucleation
from fvhyst.parabolic.stepping.schemes import Point, Scheme
from fvhyst.parabolic.stepping.steps import adaptive_step, fixed_step
from fvhyst.parabolic.stepping.thermostats import with_relays
from fvhyst.run import State

_RATES = ("temperature_rate", "temperature_bend")


class EnthalpyStepper:
    """Holds temperature and heat in the order of the `System`, and the phases in `Laws`."""

    kind = "PhaseChange"
    memory_over = (
        ("piece_phase", "pieces"),
        ("part_phases", "pieces"),
        ("meltable", "pieces"),
        ("flow_rates", "cells"),
        *((name, "cells") for name in _RATES),
    )

    def __init__(
        self, setup: Setup, settings: Settings, comm: Communicator, newton: type[Newton] = Newton
    ) -> None:
        self.mesh = mesh = setup.mesh
        self._settings, self._comm = settings, comm
        setup, relays = with_relays(setup)
        self.coupled = coupled = Coupled(setup, settings, comm, newton, relays)
        for relay in relays:
            probes_on(origin(mesh)[0], {relay.name: relay.thermostat.at})
            relay.connect(coupled)
        events: list[Event] = [*relays]
        events += [
            Nucleation(coupled, k)
            for k, m in enumerate(setup.materials)
            if m.nucleation is not None
        ]
        if settings.final_phase is not None:
            events.append(Completion(coupled, settings.final_phase))
        self.flow, self._constant = None, math.inf
        if setup.flow is not None:
            from fvhyst.parabolic.flow.build import join_flow  # other runs need not load it

            self.flow = join_flow(coupled, setup, settings.linear_solver)
            self._constant = math.inf if events else constant_from(setup, comm)
        self.relays, self.events = relays, Events(events, settings.t_end)
        self.plan: list[float] = []  # ends of steps to take again, in place of adaptive ones
        self.periods = 0
        self._system, self._laws = coupled.system, coupled.laws
        self._n = self._system.unknowns
        self._volumes = mesh.volumes[self._system.order]
        self._split = comm.any(len(setup.kinds) > mesh.size)  # some cell has several pieces
        melts = np.array([material.melting_curve is not None for material in setup.materials])
        self._meltable = melts[setup.kinds].astype(np.uint8) if melts.any() != melts.all() else None
        self._ledger = Ledger(coupled, list(setup.boundary), settings.probes)
        self._control: StepControl | None = None
        self._blocks: Blocks | None = None
        self._asked = settings.order
        self._start(0.0, setup.start.temperature, setup.start.phase, {})
        self._initial = (self.now.temperature[: self._n], self.now.heat[: self._n])
        self._act()
        self._ledger.open(*self.now[1:3])

    @property
    def time(self) -> float:
        return self.now.time

    def _start(
        self, time: float, temperature: Floats, phase: Floats, memory: Mapping[str, Floats]
    ) -> None:
        temperature = np.pad(temperature[self._system.order], (0, self._comm.halo))
        self._comm.exchange_halo(temperature)
        heat = np.empty(self.mesh.size)
        self._laws.extend_tables(temperature)
        self._laws.remember(temperature, phase, memory.get("part_phases"))
        enthalpy.heat_from_temperature(0, self.mesh.size, self._laws.law, temperature, heat)
        self.coupled.begin(temperature)
        self.now, self._residual = Point(time, temperature, heat), 0.0
        self._walls = [wall.terms for wall in self.coupled.walls]
        order = self._asked or (1 if self._settings.dt else 2)
        if self.flow is None:
            self.scheme = Scheme(self.coupled, self.now, order)
        else:
            self.now = self.now._replace(flow=self.flow.start(time, temperature, memory))
            self.scheme = FlowScheme(self.coupled, self.now, order, self.flow, self._constant)
        self._flux: Floats | None = None

    def restore(self, state: State) -> None:
        memory, order = state.memory, self._system.order
        phase = memory.get("piece_phase", state["phase"][self.mesh.pieces.cells])
        with self._comm.collective_errors():
            fields = finite("temperature", state["temperature"]), finite("phase", phase)
        # A state without the entry is of a run that knew first order only.
        asked, used, _ = memory.get("scheme", ("step_control" in memory, 1, 0))
        self._asked = self._settings.order or int(asked)
        self._start(state.time, *fields, memory)
        if "enthalpy" in state.fields:
            self._take_heat(state["enthalpy"][order] * self._volumes)
        self._flux = state.fields.get("heat_flux")
        self.coupled.restore(memory)
        self._act()
        self._ledger.open(*self.now[1:3], memory.get("ledger"))
        if "step_control" in memory and used == self.scheme.order:
            rates = (memory[name][order[: self._n]] for name in _RATES[: self.scheme.order])
            self._step_control().resume(memory["step_control"], *rates)

    def _take_heat(self, stored: Floats) -> None:
        """The stored heat is the conserved one, unless it belongs to other materials."""
        gain = self.now.heat - stored
        sums = np.abs(gain).sum(), np.abs(stored).sum(), gain.sum()
        mismatch, size, total = self._comm.sum(*sums)
        if mismatch <= 1e-9 * size:
            self.now = self.now._replace(heat=stored)
        elif mismatch > 1e-6 * size:
            with self._comm.collective_errors():
                warnings.warn(
                    "start holds a state of other materials. The run takes its temperature, and "
                    "its phase as far as the new materials allow it, which changes the heat by "
                    f"{total:.6g}. Latent heat that they cannot hold is not carried over.",
                    Notice,
                    stacklevel=6,
                )

    def advance(self, until: float, fixed: bool) -> None:
        self.coupled.iteration.solves, start = 0, self.now
        try:
            if fixed or self.plan:
                self._control = None
                if not fixed:
                    until = min(until, self.plan[bisect.bisect(self.plan, start.time)])
                end, brought, _ = fixed_step(self.scheme, self.events, start, until)
            else:
                control = self._step_control()
                end, brought, _ = adaptive_step(self.scheme, self.events, control, start, until)
        except ConvergenceError as error:
            step = f"from t = {start.time:g}" + (f" to {until:g}" if fixed else "")
            raise ConvergenceError(f"The step {step} failed. {error}") from None
        self.coupled.conduction.recall()
        self._ledger.book(end.time - start.time, brought, end.temperature, end.heat)
        self.now, self._residual, self._flux = end, self.coupled.newton.relative_residual, None
        self._walls = [wall.terms for wall in self.coupled.walls]
        self._act()

    def advance_all(self, ends: Callable[[int], Floats], planned: float) -> Mapping[str, Floats]:
        """Take the first of some fixed steps in one block, if that pays. Returns their history."""
        plain = self.scheme.order == 1 and not (self.events.all or self.flow)
        if not (plain and self.coupled.newton.compiles(planned)):
            return {}
        self._blocks = self._blocks or Blocks(self.coupled, self._ledger)
        taken = self._blocks.take(self.now, self.scheme.predictor.trend, ends)
        if taken is None:
            return {}
        self.now, self._walls, rows = taken
        self._flux, self._residual = None, rows["residual"][-1]
        self.coupled.iteration.solves = rows["iterations"][-1]
        return rows

    def _act(self) -> None:
        if self.events.all and self.events.act(self.now):
            self.scheme.restart(self.now)

    def extend(self, t_end: float) -> None:
        """Let adaptive steps be as long as in a run to this time."""
        self._settings = dataclasses.replace(self._settings, t_end=t_end)
        self._step_control().extend(t_end)
        self.events.duration = t_end

    def rewind(self) -> None:
        """Call the present time zero, and open new books."""
        self.now, self.coupled.iteration.solves = self.now._replace(time=0.0), 0
        self.scheme.restart(self.now)
        self._ledger.open(*self.now[1:3])

    def rest(self) -> None:
        """Call the present time zero, and drop the rounding that huge steps leave in the heat."""
        self.now, self._control = self.now._replace(time=0.0), None
        enthalpy.heat_from_temperature(0, self.mesh.size, self._laws.law, *self.now[1:3])
        self._ledger.square(*self.now[1:3])

    def absorb(self, heat: Floats) -> None:
        """Give the unknown control volumes this heat, and the temperature and phase that follow."""
        _, temperature, old, _ = self.now
        temperature, heat = temperature.copy(), np.r_[heat[: self._n], old[self._n :]]
        memory = self._laws.pieces.copy()
        while True:
            enthalpy.temperature_from_heat(np.arange(self._n), self._laws.law, temperature, heat)
            if not self._laws.extend_tables(temperature):
                break
            self._laws.pieces[:] = memory
        self._comm.exchange_halo(temperature)
        self.now = Point(self.time, temperature, heat)
        self.scheme.restart(self.now)
        self._act()

    def attachments(self) -> dict[str, Floats]:
        return {"periods": np.array([self.periods], float)} if self.periods else {}

    def _step_control(self) -> StepControl:
        if self._control is None:
            limits = (self._settings.step_tolerance, self._settings.t_end, self.coupled.schedules)
            volumes = self._volumes[: self._n]
            self._control = StepControl(*limits, volumes, self._initial, self._comm)
        return self._control

    def record(self) -> Mapping[str, float]:
        work = {"iterations": self.coupled.iteration.solves, "residual": self._residual}
        return {**work, **self._ledger.row()}

    def state(self) -> State:
        place, pieces = self._system.place, self.mesh.pieces
        time, temperature, heat, current = self.now
        phase = self._laws.piece_phase()
        scheme = [self._asked or 0, self.scheme.order, self.coupled.conduction.nonlinear]
        memory = {"ledger": self._ledger.numbers(), "scheme": np.array(scheme, float)}
        memory |= self.coupled.memory()
        if self._meltable is not None:
            memory["meltable"] = self._meltable
        if self._laws.width > 1:
            memory["part_phases"] = self._laws.by_piece(self._laws.phase)
        if self._split:
            memory["piece_phase"] = phase
            phase = np.bincount(pieces.cells, pieces.volumes * phase) / self.mesh.volumes
        if self._control is not None:
            memory["step_control"] = self._control.numbers()
            rates = (self._control.rate, self._control.bend)[: self.scheme.order]
            for name, rate in zip(_RATES, rates, strict=False):
                memory[name] = np.pad(rate, (0, self.mesh.size - self._n))[place]
        fields = {
            "temperature": temperature[place],
            "phase": phase,
            "enthalpy": (heat / self._volumes)[place],
        }
        if self.flow is not None:
            fields["velocity"] = self.flow.in_mesh_order(self.flow.velocity(current))
            memory |= self.flow.stored(current)
        if "heat_flux" in self._settings.extra_fields:
            fields["heat_flux"] = (
                self._flux
                if self._flux is not None
                else heat_flux(self.coupled, temperature, self._walls)
            )
        return State(self.mesh, time, fields, memory, self.kind)
