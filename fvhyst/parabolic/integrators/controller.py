"""The choice of the step size from an estimate of the local error.

The estimate comes from how the mean rates of change y' differ from step to step:

    order 1:  e = (dt / 2) |y'_n - y'_(n-1)|,
    order 2:  e = 0.14 dt^2 |y''_n - y''_(n-1)|,  with y''_n = (y'_n - y'_(n-1)) / their distance.

Two errors are watched: e_T in the integral of |temperature|, and e_Q in the total heat. The heat of
single cells is not, because it jumps whenever a front passes. Each is relative to a scale s: the
largest departure from the initial state that any step has shown, rejected ones included.

At second order the temperature counts by its sensible heat, with the scale `(s_T s_Q^2)^(1/3)`, and
so the less, the more the latent heat dominates. It wobbles as a front passes from cell to cell, and
resolving that would take many steps for no gain.

Where something melts, but takes only a small share of the heat, an error that is small beside the
heat is large beside the liquid fraction. At second order s_Q is then cut towards the latent heat.

A thermostat needs more. Its sensor's temperature sets the time of each switch, and those
errors add up, so a further error is watched: that at the sensor, relative to the thermostat's band.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.state import ControllerState
from fvhyst.parabolic.step_sizes import quantize_dt
from fvhyst.tables import Schedule

FEWEST_STEPS = 50  # so that a boundary value which starts flat is not stepped over
_SHORTEST = 1e-12  # of the run; a step this short is taken whatever its estimate
_ERROR = 0.14  # 3.5 times the method's constant for y' = a y, since boundary values are stiff
_SENSOR_WEIGHT = 0.3  # with it, runs with thermostats are about as accurate as those without
# s_Q is cut to this multiple of the latent heat's scale, but not below this share of itself.
_LATENT_MULTIPLE, _MOST_TIGHTENING = 2.0, 0.1
_TRACE = 1e-6  # of s_Q: less latent heat than this is none
_NOISE = 1e-7  # of the state itself: below this scale the estimate would see the solver's noise
_ACCEPTED = 2  # times the tolerance
_MOST_GROWTH, _MOST_SHRINKING = 2, 0.1  # from one step to the next
_AFTER_FAILURE = 4  # the factor by which a step shrinks that could not be solved
_ROUNDING, _SAME_LENGTH = 1e-9, 1e-6  # of a step
_GOLDEN = (math.sqrt(5) - 1) / 2  # the share of a step that is furthest from any simple fraction


class Fields(NamedTuple):
    """The unknowns at one time."""

    temperature: Floats
    heat: Floats
    latent: float = 0.0  # the latent heat that they hold


class StepSizeController:
    """Its methods take and return a `ControllerState`. `horizon` is the length of the run.

    `sampled` says that some value is a plain function of time, which steps see at their ends only.
    """

    def __init__(
        self,
        tolerance: float,
        schedules: Sequence[Schedule],
        volumes: Floats,
        initial: Fields,
        comm: Communicator,
        sampled: bool = False,
    ) -> None:
        self._sampled = sampled
        self._tolerance, self._schedules = tolerance, schedules
        self._volumes, self._initial, self._comm = volumes, initial, comm

    def first(self, horizon: float) -> ControllerState:
        """The state before any step."""
        zeros = np.zeros(len(self._volumes))
        return ControllerState(horizon / FEWEST_STEPS, 0.0, zeros, zeros, 0.0, 0.0, 0.0, 0.0)

    def propose(
        self,
        state: ControllerState,
        time: float,
        until: float,
        horizon: float,
        dt_max: float = math.inf,
    ) -> float:
        """The next step's end. It lands on `until` and on breakpoints, and leaves no sliver."""
        dt, slack = min(state.next_dt, horizon / FEWEST_STEPS, dt_max), _SHORTEST * horizon
        for schedule in self._schedules:
            ahead = schedule.breakpoints(time + slack, min(time + 2 * dt, until - slack))
            until = float(ahead[0]) if ahead.size else until
        lands = until - time <= dt * (1 + _ROUNDING)
        dt = until - time if lands else min(dt, (until - time) / 2)
        # Equal steps that are multiples of a function's period would see nothing of it, and then
        # nothing would shorten them. So a length that the error has not chosen is never repeated.
        repeated = abs(dt - state.last_dt) <= _SAME_LENGTH * dt and dt < state.next_dt
        if self._sampled and (repeated or not state.last_dt) and dt > 2 * slack:
            return time + _GOLDEN * dt
        return until if lands else time + dt

    def after_failure(
        self, state: ControllerState, dt: float, horizon: float
    ) -> ControllerState | None:
        """The state after a step that could not be solved; None if no shorter one is possible."""
        return state._replace(next_dt=dt / _AFTER_FAILURE) if dt > 2 * _SHORTEST * horizon else None

    def judge(
        self,
        state: ControllerState,
        dt: float,
        before: Fields,
        after: Fields,
        horizon: float,
        capacities: Floats | None = None,
        at_sensors: Callable[[Floats], float] | None = None,
        weight: float = 1.0,
    ) -> tuple[bool, ControllerState]:
        """Whether a step is accepted, and the state after it. Second order needs `capacities`.

        `at_sensors` takes errors of the temperature to their largest share of a band. The estimate
        counts `weight` times.
        """
        ratio, measured = self._error_ratio(state, dt, before, after, capacities, at_sensors)
        ratio, shortest = weight * ratio, _SHORTEST * horizon
        accepted = ratio <= _ACCEPTED or dt <= 2 * shortest
        exponent = -1 / 3 if accepted and capacities is not None else -1 / 2
        factor = max(ratio**exponent, _MOST_SHRINKING) if ratio else math.inf
        wanted = min(dt * factor, _MOST_GROWTH * max(state.next_dt, dt), horizon)
        if not accepted:
            measured = state._replace(
                temperature_scale=measured.temperature_scale,
                heat_scale=measured.heat_scale,
                latent_scale=measured.latent_scale,
            )
        return accepted, measured._replace(next_dt=quantize_dt(max(wanted, shortest)))

    def _error_ratio(
        self,
        last: ControllerState,
        dt: float,
        before: Fields,
        after: Fields,
        capacities: Floats | None,
        at_sensors: Callable[[Floats], float] | None,
    ) -> tuple[float, ControllerState]:
        """The largest `e / s` over the tolerance, and the state if that is accepted."""
        weights = self._volumes if capacities is None else capacities

        def integral(values: Floats) -> float:
            return float((weights * np.abs(values)).sum())

        rate, distance = (after.temperature - before.temperature) / dt, (dt + last.last_dt) / 2
        if capacities is None:
            second_derivative = last.second_derivative
            factor, difference = dt / 2, rate - last.rate
        else:
            second_derivative = (rate - last.rate) / distance
            factor, difference = _ERROR * dt**2, second_derivative - last.second_derivative
        inflow, temperature_error, warmed, heated, temperature_size, heat_size = self._comm.sum(
            float((after.heat - before.heat).sum()) / dt,
            factor * integral(difference),
            integral(after.temperature - self._initial.temperature),
            float(np.abs(after.heat - self._initial.heat).sum()),
            integral(after.temperature),
            float(np.abs(after.heat).sum()),
        )
        (melted,) = self._comm.sum(after.latent - self._initial.latent)
        new = ControllerState(
            next_dt=last.next_dt,
            last_dt=dt,
            rate=rate,
            second_derivative=second_derivative,
            inflow=inflow,
            inflow_derivative=(inflow - last.inflow) / distance,
            temperature_scale=max(last.temperature_scale, warmed, _NOISE * temperature_size),
            heat_scale=max(last.heat_scale, heated, _NOISE * heat_size),
            latent_scale=max(last.latent_scale, abs(melted)),
        )
        temperature_scale, heat_scale = new.temperature_scale, new.heat_scale
        if capacities is None:
            heat_error = factor * abs(inflow - last.inflow)
        else:
            heat_error = factor * abs(new.inflow_derivative - last.inflow_derivative)
            if new.latent_scale > _TRACE * heat_scale:
                cut = max(_LATENT_MULTIPLE * new.latent_scale, _MOST_TIGHTENING * heat_scale)
                heat_scale = min(heat_scale, cut)
            temperature_scale = math.cbrt(temperature_scale * heat_scale**2)
        pairs = (temperature_error, temperature_scale), (heat_error, heat_scale)
        errors = [error / scale for error, scale in pairs if scale > 0]
        if at_sensors is not None:
            errors.append(_SENSOR_WEIGHT * factor * at_sensors(difference))
        return max(errors, default=0.0) / self._tolerance, new


def stored_numbers(state: ControllerState) -> Floats:
    """The entry "step_control" of a state's memory."""
    scales = state.temperature_scale, state.heat_scale
    return np.array([state.next_dt, state.inflow, *scales, state.inflow_derivative, state.last_dt])


def from_stored(
    numbers: Floats, rate: Floats, second_derivative: Floats | None = None
) -> ControllerState:
    """The inverse of `stored_numbers`. Format 1 has only the four that first order needs."""
    next_dt, inflow, temperature_scale, heat_scale, *rest = numbers.tolist()
    inflow_derivative, last_dt = rest or (0.0, 0.0)
    return ControllerState(
        next_dt=next_dt,
        last_dt=last_dt,
        rate=rate,
        second_derivative=np.zeros_like(rate) if second_derivative is None else second_derivative,
        inflow=inflow,
        inflow_derivative=inflow_derivative,
        temperature_scale=temperature_scale,
        heat_scale=heat_scale,
    )
