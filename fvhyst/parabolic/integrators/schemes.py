"""Single steps of `dy/dt = F(t, y)`, where y is the heat and the terms' own states.

Implicit Euler is `y_1 = y_0 + dt F(t_1, y_1)`. The second-order step is the L-stable two-stage
SDIRK method of Alexander (1977), with `gamma = 1 - 1/sqrt(2)`:

    Y = y_0 + gamma dt F(t_0 + gamma dt, Y),
    y_1 = y_0 + ((1 - gamma) / gamma) (Y - y_0) + gamma dt F(t_1, y_1).

So each stage is an Euler step. Any flow is split off, as `flow.base` describes.
"""

import math
from collections.abc import Callable

import numpy as np

from fvhyst._checks import Floats
from fvhyst._numerics import divide_or_zero
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.flow.base import Advected
from fvhyst.parabolic.integrators.overshoot import Stages, overshoots
from fvhyst.parabolic.integrators.picard import PicardSolver
from fvhyst.parabolic.integrators.predictor import Predictor
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.setup import Settings
from fvhyst.parabolic.state import CFLViolation, Step, StepState

GAMMA = 1 - math.sqrt(0.5)
_EXTRAPOLATION = (1 - GAMMA) / GAMMA
_OVERRUN = 2.0  # by this factor a step may exceed the limit of the flow that it ends with
# A temperature may leave its range by this share of the range, or of itself.
_STRAY, _ROUNDING = 1e-11, 1e-15


class Workspace:
    """What a run changes in place: factorisations, buffers and the predictor.

    They change the cost of a step, and its answer only within the tolerance.
    """

    def __init__(self, model: Model, settings: Settings, newton: type[Newton] = Newton) -> None:
        space, comm = model.space, model.comm
        size = space.size + comm.halo
        self.newton = newton(space.unknowns, size, settings.linear_solver, settings.tolerance, comm)
        self.picard = PicardSolver(model, self.newton)
        self.predictor = Predictor(space.unknowns, comm)
        # Hears the time that long work has reached. It may move a bar, or raise to end the work.
        self.heartbeat: Callable[[float], None] = lambda time: None


def euler(model: Model, workspace: Workspace, start: StepState, end: float) -> Step:
    """One implicit Euler step."""
    return _split(1, model, workspace, start, end)


def sdirk(model: Model, workspace: Workspace, start: StepState, end: float) -> Step:
    """One second-order step."""
    return _split(2, model, workspace, start, end)


def _split(
    order: int,
    model: Model,
    workspace: Workspace,
    start: StepState,
    end: float,
) -> Step:
    """Advect, take the implicit stages, and let the flow follow."""
    implicit = _euler if order == 1 else _sdirk
    if model.flow is None:
        return implicit(model, workspace, start, end, None)
    dt = end - start.time
    advected = model.flow.advect(start, dt, order)
    step = implicit(model, workspace, start, end, advected)
    flow = model.flow.update(start, advected, step.state)
    if dt > _OVERRUN * flow.dt_max:
        raise CFLViolation(flow.dt_max)
    return step._replace(state=step.state._replace(flow=flow))


def _moved(model: Model, state: StepState, advected: Advected | None, share: float) -> StepState:
    """The state with its phases advected over this share of the step."""
    if model.flow is None or advected is None:
        return state
    return state._replace(phase=model.flow.advect_phase(state, advected, share))


def _euler(
    model: Model, workspace: Workspace, start: StepState, end: float, advected: Advected | None
) -> Step:
    dt, guess = end - start.time, workspace.predictor.guess(start, end)
    state, rates = workspace.picard.solve(
        _moved(model, start, advected, 1), end, dt, guess, advected
    )
    return Step(state, dt * rates)


def _sdirk(
    model: Model, workspace: Workspace, start: StepState, end: float, advected: Advected | None
) -> Step:
    predictor, dt = workspace.predictor, GAMMA * (end - start.time)
    expected = predictor.guess(start, start.time + dt)
    guess = expected + predictor.defect * dt**2
    to_end = predictor.guess(start, end) - guess
    moved = _moved(model, start, advected, GAMMA)
    stage, first_rates = workspace.picard.solve(moved, start.time + dt, dt, guess, advected)
    predictor.note_defect(stage.temperature - expected, stage.temperature - start.temperature, dt)

    def extrapolated(first: Floats, second: Floats) -> Floats:
        return first + _EXTRAPOLATION * (second - first)

    old = _moved(model, stage, advected, 1 - GAMMA)._replace(
        heat=extrapolated(start.heat, stage.heat),
        extra={name: extrapolated(start.extra[name], own) for name, own in stage.extra.items()},
    )
    conducting = _leading_memory(model, moved, stage, old)
    guess = stage.temperature + to_end
    state, rates = workspace.picard.solve(old, end, dt, guess, advected, conducting)

    stages = Stages(
        start=start.temperature,
        stage=stage.temperature,
        end=state.temperature,
        stage_phases=old.phase.table,
        end_phases=state.phase.table,
        change=state.heat - start.heat,
        gain=state.heat - old.heat,
    )
    overshot = overshoots(model.space, stages)
    if advected is not None and _leaves_range(model, state, stages, advected, dt):
        return _euler(model, workspace, start, end, advected)._replace(overshot=overshot)
    return Step(state, _EXTRAPOLATION * (dt * first_rates) + dt * rates, overshot)


def _leading_memory(
    model: Model, start: StepState, stage: StepState, old: StepState
) -> PhaseMemory:
    """The phase memory for the conductivities of the second stage, which starts from `old`.

    Between the curves of a hysteresis, the first stage conducts with the liquid fractions of t_0.
    With the weights 1 - gamma and gamma, the step is of second order only if the second stage has
    those of `t_0 + c dt` with `gamma c = 1 / 2`, that is `c = 2 - gamma`. They are extrapolated.
    """
    laws = model.space.laws
    if not model.space.conductivity.remembers:
        return old.phase
    change = stage.phase.fractions - start.phase.fractions
    parts = np.flatnonzero(change)
    cells, lead = laws.cells[laws.owners[parts]], 2 * _EXTRAPOLATION  # from gamma to c, over gamma
    fractions = np.clip(old.phase.fractions[parts] + lead * change[parts], 0, 1)
    warming = (stage.temperature - start.temperature)[cells]
    table = old.phase.table.copy()
    laws.remember(table, parts, fractions, stage.temperature[cells] + lead * warming)
    return laws.memory(table)


def _leaves_range(
    model: Model, state: StepState, stages: Stages, advected: Advected, dt: float
) -> bool:
    """Whether the flow has taken a temperature past all so far, while conduction draws it back.

    A flow cannot be the cause of more than it changes any temperature in the step. Such an excess
    is left to `overshoots`, as it is without a flow.
    """
    space, comm, n = model.space, model.comm, model.space.unknowns
    (low,) = comm.min(min(advected.entering[0], stages.start.min()))
    (high,) = comm.max(max(advected.entering[1], stages.start.max()))
    new, conducted = stages.end[:n], (stages.gain - dt * advected.load)[:n]
    too_hot, too_cold = (new - high)[conducted <= 0], (low - new)[conducted >= 0]
    (excess,) = comm.max(max(too_hot.max(initial=0), too_cold.max(initial=0)))
    if excess <= _STRAY * (high - low) + _ROUNDING * max(abs(high), abs(low)):
        return False
    capacities = space.laws.capacities(state.phase, state.temperature)
    (by_flow,) = comm.max(np.abs(divide_or_zero(dt / GAMMA * advected.load, capacities)).max())
    return excess <= by_flow
