"""The cycle that repeats, as a fixed point of the map over one period.

What a period leaves unbalanced is a drift of the heat. Its slow part may take many periods to die
out, but one steady solve with the period's mean K says where it leads. The *shortcut* jumps there,
and Anderson's method combines the last few of these jumps.

Plain periods are the fallback: where the shortcut makes no progress, the search returns to the last
state that a plain run would have had. With phase memory there are many cycles, and a jump may lead
to another than the plain run's. So the shortcut is then taken only if plain periods are hopeless.

Second-order steps may wobble about the cycle for ever, since one is refined in some periods and not
in others. Once that is seen, a step that is refined in one period is refined in all later ones.
"""

import bisect
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import ConvergenceError, InputError, Notice
from fvhyst.parabolic.integrators.anderson import Anderson
from fvhyst.parabolic.integrators.insulation import InsulatedBodies
from fvhyst.parabolic.integrators.integrator import Integrator
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.base import Exchange
from fvhyst.run.clock import Clock
from fvhyst.tables import Schedule

_MOST_PERIODS = 5000
_DEPTH = 8  # of Anderson's method
_PATIENCE = 15  # periods in which the shortcut must halve its error; more if plain ones need more
_FIRST_FALLBACK = 20  # plain periods after it has failed; their number doubles each time
_SLOW = 20  # periods: with memory, the decay time of the slowest mode that is waited for
_WINDOW = 100  # plain periods in which the state must draw nearer to a cycle, or drift one way
_NEARER = 0.8  # it draws nearer if the errors fall to this share from one half to the other
_ONE_WAY = 0.2  # the state drifts one way if it ends up this share of its path from where it was
# Adaptive steps stay as they are from this period on, since new ones would add noise. A long plain
# search adapts them again whenever its length has grown by the second number.
_ADAPTED, _READAPTED = 4, 4
_LEAST_RANGE = 1e-6  # of the temperatures, as the scale of a cycle that hardly swings
_WHOLE = 1e-9  # a number of periods this near to a whole one is that
_BALANCED = 1e-3  # of the heat that swings: the net gain that an insulated body may have
_ANCHOR = 1e-6  # of the heat capacity per period; it makes the steady solve definite
_QUICK = 0.7  # modes that decay faster than this in a period are left to themselves
_CREEP = 1e-3  # of the phase in a period; a quicker drift ends soon enough to be waited for
_UNDECIDED = 1e-3  # the share of the liquid fraction that may depend on the way without a notice


class Cycle(NamedTuple):
    """Where the cycle starts, and how it was found."""

    start: StepState
    plan: Sequence[float]  # the ends of the steps to take again, in place of adaptive ones
    periods: int


class Period(NamedTuple):
    """One period. Arrays are over the unknowns, but for the last."""

    start: StepState
    end: StepState  # at the time zero of the next period
    times: list[float]
    coldest: Floats
    hottest: Floats
    heat_swing: Floats
    mean_boundary_diagonal: Floats


class Distance(NamedTuple):
    """How far the end of a period is from the cycle, in degrees."""

    shift: Floats  # the slow part of the change that is still to come
    remaining: Floats  # that, and the last period's drift
    error: float  # the largest of `remaining`
    scale: float  # the range of the temperatures
    decay_time: float  # in periods, of the slow part


def planned_end(plan: Sequence[float], time: float, until: float) -> float:
    """The end of the next step of a plan, which goes no further than `until`."""
    return min(until, plan[bisect.bisect(plan, time)])


def find_cycle(
    integrator: Integrator, start: StepState, period: float, dt: float | None, tolerance: float
) -> Cycle:
    """Simulate periods until the state repeats."""
    _check_periods(integrator.model, period)
    search = _Search(integrator, period, dt, tolerance)
    last, distance = search.one_period(start)
    has_memory, plain_periods = integrator.model.has_memory, _FIRST_FALLBACK
    while not (search.arrived(last, distance) or search.settled):
        if not has_memory or distance.decay_time > _SLOW:
            if (found := search.take_shortcut(last, distance)) is not None:
                if has_memory:
                    _doubt_phases(integrator.model, found)
                return Cycle(found.end, search.plan, search.count)
            plain_periods *= 2
        last, distance = search.go_plainly(last, plain_periods)
    return Cycle(last.end, search.plan, search.count)


class _Search:
    """Simulates periods, and counts them."""

    def __init__(
        self, integrator: Integrator, period: float, dt: float | None, tolerance: float
    ) -> None:
        self._integrator, self._model, self._comm = (
            integrator,
            integrator.model,
            integrator.model.comm,
        )
        self._period, self._dt, self._tolerance = period, dt, tolerance
        self._bodies = InsulatedBodies(self._model.space)
        self.plan: list[float] = []
        self.settled = False
        self.count, self._adapt_at = 0, _ADAPTED
        self._errors: list[float] = []  # of the plain periods in this window
        self._path, self._window_start = 0.0, np.empty(0)

    def arrived(self, period: Period, distance: Distance) -> bool:
        """Whether this period is the cycle, with steps that can be taken again."""
        repeatable = bool(self._dt or self.plan or self._model.switchings)
        same_relays = all(
            relay.is_on(period.start) == relay.is_on(period.end) for relay in self._model.switchings
        )
        return repeatable and same_relays and distance.error <= self._tolerance * distance.scale

    def go_plainly(self, last: Period, periods: int) -> tuple[Period, Distance]:
        """Go on as a plain run does, until the cycle or for so many periods."""
        for _ in range(periods):
            if self.plan and self.count >= self._adapt_at * _READAPTED:
                self.plan, self._adapt_at = [], self.count + 1
            last, distance = self.one_period(last.end)
            if self.arrived(last, distance):
                break
            self._judge_progress(last, distance)
            if self.settled:
                break
        return last, distance

    def take_shortcut(self, last: Period, distance: Distance) -> Period | None:
        """Jump from period to period. Returns the cycle, or None if that does not lead there."""
        anderson, best, idle = Anderson(self._comm, _DEPTH), distance.error, 0
        patience = min(max(distance.decay_time, _PATIENCE), _WINDOW)
        while idle < patience:
            heat = anderson.next(
                _shifted_heat(self._model, last, distance.shift), distance.remaining
            )
            before = distance.error
            try:
                start = self._integrator.apply_events(_with_heat(self._model, last.end, heat))
                last, distance = self.one_period(start)
            except (ConvergenceError, InputError):  # it has jumped to where no plain run may get
                return None
            if self.arrived(last, distance):
                return last
            if distance.error > 2 * before:
                anderson = Anderson(self._comm, _DEPTH)
            best, idle = (distance.error, 0) if distance.error < best / 2 else (best, idle + 1)
        return None

    def _judge_progress(self, period: Period, distance: Distance) -> None:
        """Refuse a plain run that goes to and fro, and end one in which only phases creep on."""
        if not self._errors:
            self._path, self._window_start = 0.0, period.start.heat
        self._errors.append(distance.error)
        self._path += float(np.abs(period.end.heat - period.start.heat).sum())
        hopeless = self.count >= _MOST_PERIODS
        if len(self._errors) == _WINDOW:
            moved = np.abs(period.end.heat - self._window_start).sum()
            path, displacement = self._comm.sum(self._path, moved)
            early, late = max(self._errors[: _WINDOW // 2]), max(self._errors[_WINDOW // 2 :])
            hopeless |= late > _NEARER * early and displacement <= _ONE_WAY * path
            self._errors = []
            if late > early / 2 and not hopeless:
                self._accept_creep(period, distance)
        integrator = self._integrator
        may_wobble = integrator.order == 2 and not self._model.events and integrator.pinned is None
        if hopeless and may_wobble:
            integrator.pinned = set()
        elif hopeless:
            raise ConvergenceError(
                f"After {self.count} periods the state is still about {distance.error:.3g} degrees "
                "from a cycle. There may be none of this period, as with a thermostat that keeps "
                "its own rhythm."
            )

    def _accept_creep(self, period: Period, distance: Distance) -> None:
        """Small loops of a scaled curve ratchet for thousands of periods, at one temperature."""
        start, end = period.start, period.end
        warming, melting = self._comm.max(
            np.abs(end.temperature - start.temperature).max(),
            np.abs(end.phase.fractions - start.phase.fractions).max(),
        )
        repeats = bool(self._dt or self.plan) and warming <= self._tolerance * distance.scale
        if repeats and melting <= _CREEP:
            self.settled = True
            with self._comm.collective_errors():
                warnings.warn(
                    f"After {self.count} periods the temperatures repeat, but the phase still "
                    f"creeps by up to {melting:.1e} in each period. The result is that period; a "
                    "far longer run would end with other phases.",
                    Notice,
                    stacklevel=9,
                )

    def one_period(self, start: StepState) -> tuple[Period, Distance]:
        """Take its steps."""
        integrator, space = self._integrator, self._model.space
        clock, state, times = Clock(0.0, self._period, self._dt, None, False, None), start, []
        n = space.unknowns
        low = high = np.array([state.temperature[:n], state.heat[:n]])
        mean_diagonal, self.count = np.zeros(space.size), self.count + 1
        while clock.running:
            integrator.workspace.heartbeat((self.count - 1) * self._period + state.time)
            until = (
                planned_end(self.plan, state.time, clock.until()) if self.plan else clock.until()
            )
            step = integrator.step(state, until, bool(self._dt or self.plan), self._period)
            mean_diagonal += (
                (step.state.time - state.time) / self._period * space.system.boundary_diagonal
            )
            state = integrator.apply_events(step.state)
            clock.reach(state.time)
            times.append(state.time)
            now = state.temperature[:n], state.heat[:n]
            low, high = np.minimum(low, now), np.maximum(high, now)
        if not (self._dt or self.plan or self._model.switchings) and self.count >= self._adapt_at:
            self.plan = times
        (coldest, least_heat), (hottest, most_heat) = low, high
        end = state._replace(time=0.0)
        period = Period(start, end, times, coldest, hottest, most_heat - least_heat, mean_diagonal)
        return period, self._distance(period)

    def _distance(self, period: Period) -> Distance:
        """A mode that decays by exp(-z) in a period has 1 / (exp(z) - 1) of its drift ahead.

        The first solve gives 1 / z, and the second keeps that from being too much for quick modes.
        """
        space, workspace, end = self._model.space, self._integrator.workspace, period.end
        capacities = space.laws.capacities(end.phase, end.temperature)[: space.unknowns]
        drift = self._balanced((end.heat - period.start.heat)[: space.unknowns], capacities, period)

        diagonal = period.mean_boundary_diagonal
        workspace.picard.assemble([Exchange(np.arange(space.size), diagonal, np.zeros(space.size))])
        solve, per_period = workspace.newton.solve_linear, capacities / self._period
        steady = solve(_ANCHOR * per_period, drift / self._period)
        shift = solve(per_period / _QUICK, per_period / _QUICK * steady)

        change = divide_or_zero(drift, capacities)
        error, largest = self._comm.max(
            np.abs(change + shift).max(initial=0), np.abs(end.temperature).max()
        )
        low, high = self._comm.extremes(np.r_[period.coldest, period.hottest])
        ahead, drifted = self._comm.sum(float(capacities @ np.abs(steady)), np.abs(drift).sum())
        scale = max(high - low, 0.0) + _LEAST_RANGE * largest
        decay_time = float(divide_or_zero(ahead, drifted))
        if self._model.has_memory and not self._bodies.which(diagonal).size:
            # An early drift holds little of the slowest mode, and a uniform one holds most.
            uniform = solve(_ANCHOR * per_period, per_period)
            (decay_time,) = self._comm.max(uniform.max(initial=0))
        return Distance(shift, change + shift, error, scale, decay_time)

    def _balanced(self, drift: Floats, capacities: Floats, period: Period) -> Floats:
        """The drift, less what the steps make of an insulated body's mean inflow of zero."""
        bodies = self._bodies
        insulated = bodies.which(period.mean_boundary_diagonal)
        if not insulated.size:
            return drift
        net, swung, capacity = map(bodies.sums, (drift, period.heat_swing, capacities))
        for body in insulated[np.abs(net[insulated]) > _BALANCED * swung[insulated]]:
            if self._model.switchings:  # a thermostat regulates the heat in place of a boundary
                return drift
            raise InputError(
                f"There is no cycle: on average, heat {'builds up' if net[body] > 0 else 'drains'} "
                f"at a rate of {abs(net[body]) / self._period:.6g}. A boundary must respond to the "
                "temperature, as fh.Dirichlet and fh.Robin do, or else inflows and sources must "
                "add up to zero."
            )
        warming = np.zeros(len(net))
        warming[insulated] = divide_or_zero(net, capacity)[insulated]
        return drift - capacities * bodies.by_unknown(warming)


def _check_periods(model: Model, period: float) -> None:
    for forcing in model.forcings.all:
        value = forcing.value
        if isinstance(value, Schedule) and value.period and np.ptp(value.values):
            cycles = period / value.period
            if abs(cycles - round(cycles)) > _WHOLE * cycles:
                raise InputError(
                    f"{forcing.label} repeats every {value.period:g}, so period must be a multiple "
                    f"of that, not {period:g}."
                )


def _shifted_heat(model: Model, period: Period, shift: Floats) -> Floats:
    """The heat at the end of a period, after a change of the temperature.

    Within a control volume's swing it counts by the mean heat capacity of the swing, since a
    plateau that is only passed through must not turn a small change into its whole latent heat.
    """
    state, swing = period.end, period.hottest - period.coldest
    shifted = state.temperature.copy()
    shifted[: len(shift)] += shift
    heat, _ = model.space.laws.heat_from_temperature(state.phase, shifted)
    within = np.flatnonzero(np.abs(shift) < swing)
    heat[within] = state.heat[within] + (shift * period.heat_swing)[within] / swing[within]
    return heat


def _with_heat(model: Model, state: StepState, heat: Floats) -> StepState:
    """The state in which the unknowns have this heat, and the temperature and phase that follow."""
    n = model.space.unknowns
    heat = np.r_[heat[:n], state.heat[n:]]
    temperature, phase = model.space.laws.temperature_from_heat(
        state.phase.table, np.arange(n), state.temperature, heat
    )
    return state._replace(temperature=temperature, heat=heat, phase=phase)


def _doubt_phases(model: Model, cycle: Period) -> None:
    """Give notice if the cycle would leave some phases as they are, whatever they were.

    A solid and a liquid start are both taken through the swing of each control volume.
    """
    space, laws, end = model.space, model.space.laws, cycle.end
    fractions = []
    for phase in (0.0, 1.0):
        memory = laws.first_memory(end.temperature, np.full(len(laws.order), phase))
        for extreme in (cycle.hottest, cycle.coldest):
            temperature = np.r_[extreme, end.temperature[space.unknowns :]]
            _, memory = laws.heat_from_temperature(memory, temperature)
        fractions.append(memory.fractions)
    volumes = laws.volumes * laws.melts
    undecided, meltable = model.comm.sum(
        volumes @ np.abs(fractions[1] - fractions[0]), volumes.sum()
    )
    if undecided > _UNDECIDED * meltable:
        with model.comm.collective_errors():
            warnings.warn(
                f"In this cycle, up to {undecided / meltable:.2g} of the liquid fraction "
                "depends on the way, since some material never leaves its hysteresis loop. "
                "A plain run would be very long, so periodic() took a shortcut. That run may "
                "end with other phases there. Use solve() if they matter.",
                Notice,
                stacklevel=7,
            )
