"""The cycle that repeats, as a fixed point of the map over one period.

What a period leaves unbalanced is a drift of the heat. Its slow part would take many periods to
die out, but one steady solve says where it leads. Anderson's method then combines the last few
of these predictions. The phase memory is carried on from period to period.
"""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import ConvergenceError, InputError
from fvhyst.parabolic.integrators.anderson import Anderson
from fvhyst.parabolic.integrators.integrator import Integrator, unknown_fields
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import StepState
from fvhyst.run.clock import Clock
from fvhyst.tables import Schedule

_MOST_PERIODS = 200
_DEPTH = 8  # of Anderson's method
_ADAPTED = 4  # periods after which the steps stay as they are, since new ones would add noise
_LEAST_RANGE = 1e-6  # of the temperatures, as the scale of a cycle that hardly swings
_WHOLE = 1e-9  # a number of periods this near to a whole one is that
_BALANCED = 1e-3  # of the heat that swings: the net gain that an insulated body may have
_ANCHOR = 1e-6  # of the heat capacity per period; it makes the steady solve definite
_QUICK = 0.7  # modes that decay faster than this in a period are left to themselves


class Cycle(NamedTuple):
    """Where the cycle starts, and how it was found."""

    start: StepState
    plan: Sequence[float]  # the ends of the steps to take again, in place of adaptive ones
    periods: int


class Period(NamedTuple):
    """One period, and how far each unknown has ranged in it."""

    end: StepState
    times: list[float]
    temperature_swing: Floats
    heat_swing: Floats
    temperature_range: float  # of all unknowns


def planned_end(plan: Sequence[float], time: float, until: float) -> float:
    """The end of the next step of a plan, which goes no further than `until`."""
    return min(until, plan[bisect.bisect(plan, time)])


def find_cycle(
    integrator: Integrator, start: StepState, period: float, dt: float | None, tolerance: float
) -> Cycle:
    """Simulate periods until the state repeats."""
    model = integrator.model
    comm, space, n = model.comm, model.space, model.space.unknowns
    _check_periods(model, period)
    anderson, last_error = Anderson(comm, _DEPTH), np.inf
    plan: list[float] = []
    for count in range(1, _MOST_PERIODS + 1):
        done = _one_period(integrator, start, period, dt, plan)
        if dt is None and count == _ADAPTED and not model.switchings:
            plan = done.times
        end = done.end._replace(time=0.0)
        capacities = space.laws.capacities(end.phase, end.temperature)[:n]
        drift = (end.heat - start.heat)[:n]
        if not comm.any(space.system.boundary_diagonal.any() or n < space.size):
            net, swung, capacity = comm.sum(drift.sum(), done.heat_swing.sum(), capacities.sum())
            _require_balance(net, swung, period)
            drift -= capacities * net / capacity  # what the steps make of a mean of zero
        shift = _slow_part(integrator, drift / period, capacities / period)
        remaining = divide_or_zero(drift, capacities) + shift
        error, largest = comm.max(np.abs(remaining).max(initial=0), np.abs(end.temperature).max())
        scale = done.temperature_range + _LEAST_RANGE * largest
        if error <= tolerance * scale and (dt or plan or model.switchings):
            return Cycle(end, plan, count)
        if error > 2 * last_error:
            anderson = Anderson(comm, _DEPTH)
        last_error = error
        heat = anderson.next(_shifted_heat(model, end, shift, done), remaining)
        start = integrator.apply_events(_with_heat(model, end, heat))
    raise ConvergenceError(
        f"After {_MOST_PERIODS} periods the state is still about {error:.3g} degrees from a cycle. "
        "There may be none of this period, as with a thermostat that keeps its own rhythm."
    )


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


def _require_balance(net: float, swung: float, period: float) -> None:
    if abs(net) > _BALANCED * swung:
        raise InputError(
            f"There is no cycle: on average, heat {'builds up' if net > 0 else 'drains'} at a rate "
            f"of {abs(net) / period:.6g}. A boundary must respond to the temperature, as "
            "fh.Dirichlet and fh.Robin do, or else inflows and sources must add up to zero."
        )


def _one_period(
    integrator: Integrator, state: StepState, period: float, dt: float | None, plan: Sequence[float]
) -> Period:
    clock, n, times = Clock(0.0, period, dt, None, False, None), integrator.model.space.unknowns, []
    low = high = np.array(unknown_fields(state, n))
    while clock.running:
        until = planned_end(plan, state.time, clock.until()) if plan else clock.until()
        step = integrator.step(state, until, bool(dt or plan), period)
        state = integrator.apply_events(step.state)
        clock.reach(state.time)
        times.append(state.time)
        low, high = (
            np.minimum(low, unknown_fields(state, n)),
            np.maximum(high, unknown_fields(state, n)),
        )
    coldest, hottest = integrator.model.comm.extremes(np.r_[low[0], high[0]])
    temperature_swing, heat_swing = high - low
    return Period(state, times, temperature_swing, heat_swing, max(hottest - coldest, 0.0))


def _slow_part(integrator: Integrator, drift: Floats, capacities: Floats) -> Floats:
    """The change of temperature that is still to come. Both arguments are per period.

    A mode that decays by exp(-z) in a period has 1 / (exp(z) - 1) of its drift ahead. The first
    solve gives 1 / z, and the second keeps that from being too much for the quick modes.
    """
    solve = integrator.workspace.newton.solve_linear
    steady = solve(_ANCHOR * capacities, drift)
    return solve(capacities / _QUICK, capacities / _QUICK * steady)


def _shifted_heat(model: Model, state: StepState, shift: Floats, period: Period) -> Floats:
    """The heat after a change of the temperature.

    Within a control volume's swing it counts by the mean heat capacity of the swing, since a
    plateau that is only passed through must not turn a small change into its whole latent heat.
    """
    shifted = state.temperature.copy()
    shifted[: len(shift)] += shift
    heat, _ = model.space.laws.heat_from_temperature(state.phase, shifted)
    within = np.flatnonzero(np.abs(shift) < period.temperature_swing)
    gain = (shift * period.heat_swing)[within] / period.temperature_swing[within]
    heat[within] = state.heat[within] + gain
    return heat


def _with_heat(model: Model, state: StepState, heat: Floats) -> StepState:
    """The state in which the unknowns have this heat, and the temperature and phase that follow."""
    n = model.space.unknowns
    heat = np.r_[heat[:n], state.heat[n:]]
    temperature, phase = model.space.laws.temperature_from_heat(
        state.phase.table, np.arange(n), state.temperature, heat
    )
    return state._replace(temperature=temperature, heat=heat, phase=phase)
