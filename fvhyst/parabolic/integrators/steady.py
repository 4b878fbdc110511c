"""The steady state, as the end of the way from the start.

Huge Euler steps find it where it is unique. It is not with phase memory or a thermostat, in a body
that ends up insulated, where something rests exactly on a plateau, or where heat rises with the
temperature. There the way matters, and adaptive steps follow it.

With a flow no step is huge, and the run marches until the `SteadyStateMonitor` is content.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError, Notice
from fvhyst.parabolic.forcing import Forcing, Values
from fvhyst.parabolic.integrators.controller import FEWEST_STEPS
from fvhyst.parabolic.integrators.insulation import InsulatedBodies
from fvhyst.parabolic.integrators.integrator import Integrator
from fvhyst.parabolic.integrators.monitor import WINDOW, SteadyStateMonitor
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import Step, StepState
from fvhyst.tables import Schedule

_LONGEST = 1e12  # the longest step, in diffusion times
_GROWTH = 100  # of huge steps, from one to the next
_LONG = _LONGEST / 10
_MOST_LONG_STEPS = 12  # before heat counts as unbalanced
_RESOLVED = 1e-9  # of the time: a shorter diffusion time would let steps be lost in rounding
_LOOK_EVERY = 1.2  # the factor by which the time grows between two looks
_MOST_SWITCHES = 20

# A flow's looks are a window of steps apart, or this share of the diffusion time or of the time.
_FIRST_LOOK, _LATER_LOOKS = 1e-4, 0.2
_FIRST_WINDOW, _PATIENCE = 32, 128  # looks before a flow is judged, and before it may oscillate
_PATH_OVER_DISPLACEMENT, _LEAST_DECAY = 10, 0.8
_FLICKER = 1e-5  # the share of the heat in play that may move between two looks in a steady state
_SAME_RATE = 1e-6

# A plain function is taken to be at rest if it has one value at these times.
_LATE = 1e13 * np.array([1.0, 1.2345678, 3.1415927, 77.777777])
_SAME_VALUE, _EARLIEST = 1e-9, 1e-12


class SteadyState(NamedTuple):
    """The last step on the way, whose flows are those of the steady state."""

    step: Step
    dt: float
    order: int


class _Way:
    """The steps from the start, which are adaptive if it is `careful`.

    Attributes
    ----------
    at_rest
        The time after which no value changes.
    scale
        The diffusion time.
    met_rising
        Whether any step has had a term that rises with the temperature.
    """

    def __init__(
        self, integrator: Integrator, start: StepState, careful: bool, at_rest: float
    ) -> None:
        self.integrator, self.model, self.careful = integrator, integrator.model, careful
        self.state, self.at_rest, self.scale = start, at_rest, _diffusion_time(self.model, start)
        self.met_rising, self._switches = False, 0
        integrator.require_substeps(start, at_rest, fixed=not careful)

    def go(self, until: float, fixed: bool) -> None:
        """Take one step. It refuses a thermostat that never rests."""
        time, integrator = self.state.time, self.integrator
        integrator.workspace.heartbeat(time)
        horizon = max(self.scale, FEWEST_STEPS * time)
        if time < self.at_rest and self.model.forcings.of_functions:
            horizon = min(horizon, self.at_rest)  # as in `solve`, which does not step over a pulse
        step = integrator.step(self.state, until, fixed, horizon)
        self.state = integrator.apply_events(step.state)
        self.last = SteadyState(
            step._replace(state=self.state), self.state.time - time, integrator.order
        )
        self.met_rising |= any(term.rising for term in self.state.terms.values())
        if time >= self.at_rest:
            for relay in self.model.switchings:
                self._switches += relay.is_on(self.state) != relay.is_on(step.state)
        if self._switches > _MOST_SWITCHES:
            raise InputError(
                "There is no steady state: the thermostat keeps switching. Use solve() instead."
            )

    def follow(self) -> SteadyState:
        """Go to its end."""
        return _leap(self) if self.model.flow is None else _march(self)

    def has_mattered(self) -> bool:
        """Whether another way could have led to another steady state than this one has."""
        space, held = self.model.space, self.integrator.workspace.newton.held
        if space.comm.any(self.met_rising or held.any()):
            return True
        varies = bool(self.model.forcings.of_time)
        return varies and InsulatedBodies(space).which(space.system.boundary_diagonal).size > 0


def steady_state(
    model: Model,
    integrator_of_order: Callable[[int], Integrator],
    start: StepState,
    constant_after: float | None,
) -> SteadyState:
    """Step until nothing changes any more."""
    with model.comm.collective_errors():
        times = [
            _at_rest_from(forcing, start, constant_after) for forcing in model.forcings.of_time
        ]
    (at_rest,) = model.comm.max(max(times, default=0.0))
    matters = model.has_memory
    if not matters:
        quick = _Way(integrator_of_order(1), start, False, at_rest)
        found = quick.follow()
        matters = quick.has_mattered()
    if matters:
        if constant_after is None and (functions := model.forcings.of_functions):
            with model.comm.collective_errors():
                _notice_guess(functions[0], at_rest)
        found = _Way(integrator_of_order(2), start, True, at_rest).follow()

    # Huge steps leave rounding in the heat, which the temperature does not have.
    state = found.step.state
    heat, phase = model.space.laws.heat_from_temperature(state.phase, state.temperature)
    state = state._replace(time=0.0, heat=heat, phase=phase, controller=None)
    return found._replace(step=found.step._replace(state=state))


def _notice_guess(forcing: Forcing, at_rest: float) -> None:
    warnings.warn(
        f"{forcing.label} is a function of time, and this steady state depends on the way to it. "
        f"steady() cannot know when a function comes to rest. From a few samples it has guessed "
        f"t = {at_rest:.3g}, and would miss a later pulse. Give that time as constant_after=, or "
        "use an fh.Schedule.",
        Notice,
        stacklevel=8,
    )


def _leap(way: _Way) -> SteadyState:
    """Without a flow, steps grow without bound: adaptively, or else a hundredfold."""
    scale, at_rest = way.scale, way.at_rest
    monitor, looked, dt, long_steps = SteadyStateMonitor(way.model, way.state), 0.0, scale, 0
    while long_steps < _MOST_LONG_STEPS:
        before = way.state
        if way.careful and before.time < max(_LONGEST * scale, at_rest):
            way.go(np.inf, fixed=False)
        else:
            way.go(max(before.time + dt, at_rest), fixed=True)
            dt = min(_GROWTH * max(dt, before.time), _LONGEST * max(scale, _RESOLVED * at_rest))
        if way.state.time >= max(scale, at_rest, _LOOK_EVERY * looked):
            # The first look spans the time in which the values changed.
            if monitor.is_steady(way.state) and looked:
                return way.last
            looked = way.state.time
        long_steps += before.time >= at_rest and way.last.dt >= _LONG * scale
    (stored,) = way.model.comm.sum((way.state.heat - before.heat).sum())
    raise _unbalanced(stored / way.last.dt)


class _Window(NamedTuple):
    """What a flow has done over some looks."""

    looks: int
    duration: float
    path: float  # the sum over the looks of the heat that has moved
    displacement: float  # the heat that has moved from its start to its end
    stored: float
    fractions: Floats  # the liquid fractions at its end

    def oscillates(self, before: "_Window") -> bool:
        """Heat moves to and fro, and no more slowly than in the window before."""
        returns = self.path > _PATH_OVER_DISPLACEMENT * self.displacement
        persists = self.path / self.duration > _LEAST_DECAY * before.path / before.duration
        return returns and persists and self.looks >= _PATIENCE

    def stores_steadily(self, before: "_Window") -> bool:
        """Heat builds up or drains, at the rate of the window before."""
        rate, earlier = self.stored / self.duration, before.stored / before.duration
        return (
            abs(rate - earlier) <= _SAME_RATE * abs(rate)
            and abs(self.stored) > self.displacement / 2
        )


def _march(way: _Way) -> SteadyState:
    """With a flow. Whenever the number of looks has doubled, see whether they lead anywhere."""
    model, scale = way.model, way.scale

    def go_on() -> None:
        assert model.flow is not None
        time, longest = way.state.time, model.flow.settling_step(way.state)
        window = WINDOW * min(way.state.dt_max, longest)
        end = time + min(window, max(_FIRST_LOOK * scale, _LATER_LOOKS * time))
        while (left := end - way.state.time) > 0:
            way.go(end if left < 2 * longest else way.state.time + longest, fixed=not way.careful)

    while way.state.time < way.at_rest:
        go_on()
    monitor, looks, before = SteadyStateMonitor(model, way.state), _FIRST_WINDOW, None
    while True:
        first, path = way.state, 0.0
        for _ in range(looks):
            go_on()
            if monitor.is_steady(way.state):
                return way.last
            path += monitor.change
            if way.state.time > _LONGEST * scale:
                break
        last = way.state
        displacement, stored = model.comm.sum(
            np.abs(last.heat - first.heat).sum(), (last.heat - first.heat).sum()
        )
        window = _Window(
            looks, last.time - first.time, path, displacement, stored, last.phase.fractions
        )
        endless = last.time > _LONGEST * scale
        if before is not None:
            if window.oscillates(before):
                if path <= _FLICKER * looks * monitor.scale:
                    return way.last
                raise InputError("There is no steady state: the flow keeps changing. Use solve().")
            melting = model.comm.any((window.fractions != before.fractions).any())
            endless |= window.stores_steadily(before) and not melting
        if endless:
            raise _unbalanced(stored / window.duration)
        looks, before = 2 * looks, window


def _unbalanced(rate: float) -> InputError:
    return InputError(
        f"There is no steady state: heat goes on {'building up' if rate > 0 else 'draining'} at a "
        f"rate of {abs(rate):.6g}. Each connected part needs a boundary that responds to its "
        "temperature, such as fh.Dirichlet or fh.Robin, or else inflows and sources that add up to "
        "zero."
    )


def _diffusion_time(model: Model, state: StepState) -> float:
    """`L^2 (mean heat capacity) / (mean conductivity)`, where L is the mesh's longest side."""
    space, laws = model.space, model.space.laws
    pieces = np.arange(len(laws.order), dtype=np.int32)
    k = space.conductivity.at(state.phase, pieces, state.temperature[laws.cells])
    capacity, conduction = model.comm.sum(
        laws.capacities(state.phase, state.temperature).sum(),
        float(space.mesh.pieces.volumes[laws.order] @ k),
    )
    length = np.ptp(space.whole._geometry.box, axis=1).max()
    return float(capacity / conduction * length**2) or 1.0


def _at_rest_from(forcing: Forcing, start: StepState, constant_after: float | None) -> float:
    """A time from which on a value stays as it is. It is an error if there is none."""
    value, label = forcing.value, forcing.label
    if isinstance(value, Schedule) and value.period is None:
        return max(float(value.times[-1]), 0.0)
    try:
        with np.errstate(all="ignore"):
            late = [forcing.at(time, start.extra) for time in _LATE]
    except OverflowError:
        late = [0.0, 1.0]

    def is_final(values: Values) -> bool:
        return np.allclose(
            values, late[0], _SAME_VALUE, _SAME_VALUE * np.abs(late[0]).max(initial=0)
        )

    if not all(map(is_final, late)) or (isinstance(value, Schedule) and np.ptp(value.values)):
        raise InputError(
            f"There is no steady state: {label[0].lower()}{label[1:]} keeps changing with time. "
            "Give a constant, or use periodic() for a cycle."
        )
    if constant_after is not None:
        if not is_final(forcing.at(np.nextafter(constant_after, np.inf), start.extra)):
            raise InputError(f"{label} still changes after constant_after = {constant_after:g}.")
        return constant_after
    time = _LATE[0]
    while time > _EARLIEST and is_final(forcing.at(time / 2, start.extra)):
        time /= 2
    return time if time > _EARLIEST else 0.0
