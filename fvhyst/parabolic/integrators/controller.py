"""The choice of the step size from an estimate of the local error.

The estimate comes from how the mean rates of change y' differ from step to step:

    order 1:  e = (dt / 2) |y'_n - y'_(n-1)|,
    order 2:  e = 0.14 dt^2 |y''_n - y''_(n-1)|,  with y''_n = (y'_n - y'_(n-1)) / their distance.

Two errors are watched: e_T in the integral of |temperature|, and e_Q in the total heat. The heat of
single cells is not, because it jumps whenever a front passes. Each is relative to a scale s: the
largest departure from the initial state that any step has shown, rejected ones and the look ahead
of `Integrator.first_control` included.

At second order the temperature counts by its sensible heat, with the scale `(s_T s_Q^2)^(1/3)`, and
so the less, the more the latent heat dominates. It wobbles as a front passes from cell to cell, and
resolving that would take many steps for no gain.

Where something melts, but takes only a small share of the heat, an error that is small beside the
heat is large beside the liquid fraction. At second order s_Q is then cut towards the latent heat.

The estimate is for a smooth solution, so three more things count at second order. A step far
shorter than the last has met a sudden change, which is not spread over the whole distance. A step
that overshoots is partly replaced by Euler steps. And one may miss heat, as `reversal` describes.

A thermostat needs more. Its sensor's temperature sets the time of each switch, and those
errors add up, so a further error is watched: that at the sensor, relative to the thermostat's band.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel, portable_class
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.integrators.arrays import Arrays
from fvhyst.parabolic.integrators.timetable import Timetable
from fvhyst.parabolic.state import ControllerState
from fvhyst.parabolic.step_sizes import quantize_dt

FEWEST_STEPS = 50  # so that a boundary value which starts flat is not stepped over
_SHORTEST = 1e-12  # of the run; a step this short is taken whatever its estimate
_ERROR = 0.14  # 3.5 times the method's constant for y' = a y, since boundary values are stiff
_SENSOR_WEIGHT = 0.3  # with it, runs with thermostats are about as accurate as those without
# With the latent heat's scale s_L, s_Q is cut by `_LATENT_FACTOR (s_L / s_Q)^(3/2)`, but not below
# this share of itself. Both are fitted to the problems of tests/ordinary.py.
_LATENT_FACTOR, _MOST_TIGHTENING = 2.0, 0.02
_MISSED_WEIGHT = 3.0  # under curve scaling, the errors of successive reversals add up
_EULER_SHARE = 1 / 16  # of `dt^2 y''`: the error of the Euler steps in a step that is refined
_SUDDEN = 2.0  # steps: the longest distance over which a change of y' counts as spread out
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


class Unseen(NamedTuple):
    """The causes of a second-order step's error that its ends do not show."""

    missed_heat: float = 0.0
    overshot: bool = False


class Estimate(NamedTuple):
    """The error of a step."""

    relative: float  # the larger of the two `e / s`
    errors: Floats  # e of each temperature
    state: ControllerState  # if the step is accepted; its `next_dt` is still to be chosen


@portable_class
@dataclass
class StepSizeController:
    """Its methods take and return a `ControllerState`. `horizon` is the length of the run."""

    tolerance: float
    order: int
    volumes: Floats
    initial: Fields
    breakpoints: Timetable
    sampled: bool  # whether some value is a plain function, which steps see at their ends only
    comm: Communicator
    arrays: Arrays

    def first(self, horizon: float) -> ControllerState:
        """The state before any step."""
        zeros = np.zeros(len(self.volumes))
        return ControllerState(horizon / FEWEST_STEPS, 0.0, zeros, zeros, 0.0, 0.0, 0.0, 0.0)

    def propose(
        self,
        state: ControllerState,
        time: float,
        until: float,
        horizon: float,
        dt_max: float,
    ) -> float:
        """The next step's end. It lands on `until` and on breakpoints, and leaves no sliver."""
        dt, slack = min(state.next_dt, horizon / FEWEST_STEPS, dt_max), _SHORTEST * horizon
        ahead = self.breakpoints.after(time + slack)
        if ahead <= min(time + 2 * dt, until - slack):
            until = ahead
        lands = until - time <= dt * (1 + _ROUNDING)
        dt = until - time if lands else min(dt, (until - time) / 2)
        # Equal steps that are multiples of a function's period would see nothing of it, and then
        # nothing would shorten them. So a length that the error has not chosen is never repeated.
        repeated = abs(dt - state.last_dt) <= _SAME_LENGTH * dt and dt < state.next_dt
        if self.sampled and (repeated or not state.last_dt) and dt > 2 * slack:
            return time + _GOLDEN * dt
        return until if lands else time + dt

    def after_failure(
        self, state: ControllerState, dt: float, horizon: float
    ) -> ControllerState | None:
        """The state after a step that could not be solved; None if no shorter one is possible."""
        return state._replace(next_dt=dt / _AFTER_FAILURE) if dt > 2 * _SHORTEST * horizon else None

    def estimate(
        self,
        last: ControllerState,
        dt: float,
        before: Fields,
        after: Fields,
        weights: Floats,
        unseen: Unseen,
    ) -> Estimate:
        """That of a step. The `weights` are the volumes, or at second order the heat capacities."""
        size, distance = len(weights), (dt + last.last_dt) / 2
        factor = dt / 2 if self.order == 1 else _ERROR * dt * max(dt, distance / _SUDDEN)
        rate, errors = self.arrays.empty(size), self.arrays.empty(size)
        second_derivative = self.arrays.copy(last.second_derivative)
        for_order = dt, distance, factor, self.order
        _differentiate(last, before, after, for_order, rate, second_derivative, errors)
        gained, temperature_error, warmed, heated, temperature_size, heat_size = self.comm.sum(
            *_integrals(self.initial, before, after, weights, errors)
        )
        melted, missed = self.comm.sum(after.latent - self.initial.latent, unseen.missed_heat)
        inflow = gained / dt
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
        if self.order == 1:
            heat_error = factor * abs(inflow - last.inflow)
        else:
            heat_error = factor * abs(new.inflow_derivative - last.inflow_derivative)
            of_euler = _EULER_SHARE * dt * abs(inflow - last.inflow) if unseen.overshot else 0.0
            heat_error = max(heat_error, _MISSED_WEIGHT * missed, of_euler)
            if new.latent_scale > _TRACE * heat_scale:
                cut = _LATENT_FACTOR * (new.latent_scale / heat_scale) ** 1.5
                heat_scale *= min(max(cut, _MOST_TIGHTENING), 1.0)
            temperature_scale = (temperature_scale * heat_scale * heat_scale) ** (1 / 3)
        of_temperature = temperature_error / temperature_scale if temperature_scale > 0 else 0.0
        of_heat = heat_error / heat_scale if heat_scale > 0 else 0.0
        return Estimate(max(of_temperature, of_heat), errors, new)

    def judge(
        self,
        last: ControllerState,
        estimate: Estimate,
        at_sensors: float,
        weight: float,
        horizon: float,
    ) -> tuple[bool, ControllerState]:
        """Whether a step is accepted, and the state after it.

        `at_sensors` is the largest error at a sensor, over its band. All counts `weight` times.
        """
        new, shortest = estimate.state, _SHORTEST * horizon
        ratio = weight * max(estimate.relative, _SENSOR_WEIGHT * at_sensors) / self.tolerance
        accepted = ratio <= _ACCEPTED or new.last_dt <= 2 * shortest
        exponent = -1 / 3 if accepted and self.order == 2 else -1 / 2
        factor = max(ratio**exponent, _MOST_SHRINKING) if ratio else math.inf
        wanted = min(new.last_dt * factor, _MOST_GROWTH * max(last.next_dt, new.last_dt), horizon)
        kept = new if accepted else last
        return accepted, ControllerState(
            next_dt=quantize_dt(max(wanted, shortest)),
            last_dt=kept.last_dt,
            rate=kept.rate,
            second_derivative=kept.second_derivative,
            inflow=kept.inflow,
            inflow_derivative=kept.inflow_derivative,
            temperature_scale=new.temperature_scale,
            heat_scale=new.heat_scale,
            latent_scale=new.latent_scale,
        )


@kernel
def _differentiate(
    last: ControllerState,
    before: Fields,
    after: Fields,
    for_order: tuple[float, float, float, int],
    rate: Floats,
    second_derivative: Floats,
    errors: Floats,
) -> None:
    """Set y' of each temperature, at second order y'' too, and the error e."""
    dt, distance, factor, order = for_order
    for i in range(len(rate)):
        rate[i] = (after.temperature[i] - before.temperature[i]) / dt
        difference = rate[i] - last.rate[i]
        if order == 2:
            second_derivative[i] = difference / distance
            difference = second_derivative[i] - last.second_derivative[i]
        errors[i] = factor * abs(difference)


@kernel
def _integrals(
    initial: Fields, before: Fields, after: Fields, weights: Floats, errors: Floats
) -> tuple[float, float, float, float, float, float]:
    """The heat gained, and e_T; the departures of temperature and heat; and their own sizes."""
    gained, error, warmed, heated, temperature_size, heat_size = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i, weight in enumerate(weights):
        temperature, heat = after.temperature[i], after.heat[i]
        gained += heat - before.heat[i]
        error += weight * errors[i]
        warmed += weight * abs(temperature - initial.temperature[i])
        heated += abs(heat - initial.heat[i])
        temperature_size += weight * abs(temperature)
        heat_size += abs(heat)
    return gained, error, warmed, heated, temperature_size, heat_size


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
        rate=np.array(rate),
        second_derivative=np.array(0 * rate if second_derivative is None else second_derivative),
        inflow=inflow,
        inflow_derivative=inflow_derivative,
        temperature_scale=temperature_scale,
        heat_scale=heat_scale,
    )
