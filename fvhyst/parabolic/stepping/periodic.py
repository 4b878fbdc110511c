"""The cycle that repeats, as a fixed point of the map over one period.

What a period leaves unbalanced is a drift of the heat. Its slow part would take many periods to
die out, but one steady solve says where it leads. Anderson's method then combines the last few
of these predictions. The phase memory is carried on from period to period.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import ConvergenceError, InputError
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.couplings.mixing import Mixing
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.stepping.drives import drives
from fvhyst.parabolic.stepping.stepper import EnthalpyStepper
from fvhyst.run.clock import Clock
from fvhyst.tables import Schedule

_MOST_PERIODS = 200
_DEPTH = 8
_ADAPTED = 4  # periods after which the steps stay as they are, since new ones would add noise


class Swing(NamedTuple):
    """How far each control volume has ranged during a period."""

    temperature: Floats
    heat: Floats
    span: float  # of all temperatures


def reach_cycle(
    stepper: EnthalpyStepper, setup: Setup, period: float, dt: float | None, tolerance: float
) -> None:
    """Bring the stepper to the start of the cycle."""
    system = stepper.coupled.system
    comm, n = system.comm, system.unknowns
    with comm.collective_errors():
        _check_periods(setup, period)
    mixing, last = Mixing(comm, _DEPTH), np.inf
    for count in range(1, _MOST_PERIODS + 1):
        start = stepper.now
        swing, times = _one_period(stepper, period, dt)
        if dt is None and count == _ADAPTED and not stepper.relays:
            stepper.plan = times
        end = stepper.now
        capacities = np.empty(n)
        enthalpy.capacities(stepper.coupled.laws.law, end.temperature, capacities)
        drift = (end.heat - start.heat)[:n]
        if not comm.any(system.boundary_diagonal.any() or n < system.mesh.size):
            net, swung, capacity = comm.sum(drift.sum(), swing.heat.sum(), capacities.sum())
            _require_balance(net, swung, period)
            drift -= capacities * net / capacity  # what the steps make of a mean of zero
        shift = _slow_part(stepper, drift / period, capacities / period)
        change = drift / np.maximum(capacities, 1e-300)
        (error,) = comm.max(np.abs(change + shift).max(initial=0))
        scale = swing.span + 1e-6 * comm.max(np.abs(end.temperature).max())[0]
        stepper.rewind()
        if error <= tolerance * scale and (dt or stepper.plan or stepper.relays):
            stepper.periods = count
            return
        if error > 2 * last:
            mixing = Mixing(comm, _DEPTH)
        last = error
        stepper.absorb(mixing.next(_shifted(stepper, shift, swing), change + shift))
    raise ConvergenceError(
        f"After {_MOST_PERIODS} periods the state is still about {error:.3g} degrees from a cycle. "
        "There may be none of this period, as with a thermostat that keeps its own rhythm."
    )


def _check_periods(setup: Setup, period: float) -> None:
    for name, value, _ in drives(setup):
        if isinstance(value, Schedule) and value.period and np.ptp(value.values):
            cycles = period / value.period
            if abs(cycles - round(cycles)) > 1e-9 * cycles:
                raise InputError(
                    f"{name} repeats every {value.period:g}, so period must be a multiple of that, "
                    f"not {period:g}."
                )


def _require_balance(net: float, swung: float, period: float) -> None:
    if abs(net) > 1e-3 * swung:
        raise InputError(
            f"There is no cycle: on average, heat {'builds up' if net > 0 else 'drains'} at a rate "
            f"of {abs(net) / period:.6g}. A boundary must respond to the temperature, as "
            "fh.Dirichlet and fh.Robin do, or else inflows and sources must add up to zero."
        )


def _one_period(
    stepper: EnthalpyStepper, period: float, dt: float | None
) -> tuple[Swing, list[float]]:
    """Take its steps. Returns the ranges, and the times at which they ended."""
    clock, n = Clock(0.0, period, dt, None, False, None), stepper.coupled.system.unknowns
    low = high = np.array([stepper.now.temperature[:n], stepper.now.heat[:n]])
    times = []
    while clock.running:
        stepper.advance(clock.until(), dt is not None)
        clock.reach(stepper.time)
        times.append(stepper.time)
        now = stepper.now.temperature[:n], stepper.now.heat[:n]
        low, high = np.minimum(low, now), np.maximum(high, now)
    extremes = high[0].max(initial=-np.inf), -low[0].min(initial=np.inf)
    span = max(sum(stepper.coupled.system.comm.max(*extremes)), 0.0)
    return Swing(high[0] - low[0], high[1] - low[1], span), times


def _slow_part(stepper: EnthalpyStepper, drift: Floats, capacities: Floats) -> Floats:
    """The change of temperature that is still to come. Both arguments are per period.

    A mode that decays by exp(-z) in a period has 1 / (exp(z) - 1) of its drift ahead. The first
    solve gives 1 / z, and the second keeps that from being too much for the quick modes.
    """
    solve = stepper.coupled.newton.solve_linear
    steady = solve(1e-6 * capacities, drift)
    return solve(capacities / 0.7, capacities / 0.7 * steady)


def _shifted(stepper: EnthalpyStepper, shift: Floats, swing: Swing) -> Floats:
    """The heat after that change.

    Within a control volume's swing it counts by the mean heat capacity of the swing, since a
    plateau that is only passed through must not turn a small change into its whole latent heat.
    """
    laws, (_, temperature, heat, _), n = stepper.coupled.laws, stepper.now, len(shift)
    moved, beyond, memory = temperature.copy(), heat.copy(), laws.pieces.copy()
    moved[:n] += shift
    laws.extend_tables(moved)
    enthalpy.heat_from_temperature(0, n, laws.law, moved, beyond)
    laws.pieces[:] = memory
    within = np.flatnonzero(np.abs(shift) < swing.temperature)
    beyond[within] = heat[within] + (shift * swing.heat)[within] / swing.temperature[within]
    return beyond
