"""Single steps of `dy/dt = F(t, y)`, where y is the heat and the terms' own states.

Implicit Euler is `y_1 = y_0 + dt F(t_1, y_1)`. The second-order step is the L-stable two-stage
SDIRK method of Alexander (1977), with `gamma = 1 - 1/sqrt(2)`:

    Y = y_0 + gamma dt F(t_0 + gamma dt, Y),
    y_1 = y_0 + ((1 - gamma) / gamma) (Y - y_0) + gamma dt F(t_1, y_1).

So each stage is an Euler step. Any flow is split off, as `flow.base` describes.
"""

import math

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel, portable
from fvhyst._numerics import divide_or_zero
from fvhyst.parabolic.convex.graph import OLD, Law, remember
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.flow.base import Advected
from fvhyst.parabolic.integrators.overshoot import Stages, overshoots
from fvhyst.parabolic.integrators.reversal import missed_heat
from fvhyst.parabolic.integrators.workspace import Workspace
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.state import CFLViolation, Step, StepState

GAMMA = 1 - math.sqrt(0.5)
_EXTRAPOLATION = (1 - GAMMA) / GAMMA
_LEAD = 2 * _EXTRAPOLATION  # the way from gamma to 2 - gamma, over gamma
_OVERRUN = 2.0  # by this factor a step may exceed the limit of the flow that it ends with
# A temperature may leave its range by this share of the range, or of itself.
_STRAY, _ROUNDING = 1e-11, 1e-15


def with_flow(order: int, model: Model, workspace: Workspace, start: StepState, end: float) -> Step:
    """One step of an order: advect, take the implicit stages, and let any flow follow."""
    implicit = euler if order == 1 else sdirk
    if model.flow is None:
        return implicit(model, workspace, start, end, None)
    dt = end - start.time
    advected = model.flow.advect(start, dt, order)
    step = implicit(model, workspace, start, end, advected)
    after = model.flow.with_walls(advected, step.state)
    flow = model.flow.update(start, advected, after)
    if dt > _OVERRUN * flow.dt_max and model.flow.limits_past_steps:
        raise CFLViolation(flow.dt_max)
    return step._replace(state=after._replace(flow=flow))


@portable
def _moved(model: Model, state: StepState, advected: Advected | None, share: float) -> StepState:
    """The state with its phases advected over this share of the step."""
    if advected is not None:
        assert model.flow is not None
        return state._replace(phase=model.flow.advect_phase(state, advected, share))
    return state


@portable
def euler(
    model: Model, workspace: Workspace, start: StepState, end: float, advected: Advected | None
) -> Step:
    """One implicit Euler step."""
    dt, guess = end - start.time, workspace.predictor.guess(start, end)
    moved = _moved(model, start, advected, 1.0)
    state, rates = workspace.picard.solve(moved, end, dt, guess, advected, moved.phase)
    return Step(state, workspace.arrays.scaled(dt, rates), False, 0.0)


@portable
def sdirk(
    model: Model, workspace: Workspace, start: StepState, end: float, advected: Advected | None
) -> Step:
    """One second-order step."""
    predictor, arrays, picard = workspace.predictor, workspace.arrays, workspace.picard
    dt = GAMMA * (end - start.time)
    expected = predictor.guess(start, start.time + dt)
    guess = predictor.guess_first_stage(expected, dt)
    to_end = arrays.combination(predictor.guess(start, end), -1.0, guess)
    moved = _moved(model, start, advected, GAMMA)
    stage, first_rates = picard.solve(moved, start.time + dt, dt, guess, advected, moved.phase)
    predictor.note_first_stage(start.temperature, expected, stage.temperature, dt)

    gained = arrays.combination(stage.heat, -1.0, start.heat)
    heat = arrays.combination(start.heat, _EXTRAPOLATION, gained)
    old = model.restarted(start, _moved(model, stage, advected, 1 - GAMMA), heat, _EXTRAPOLATION)
    conducting = _leading_memory(model, workspace, moved, stage, old)
    guess = arrays.combination(stage.temperature, 1.0, to_end)
    state, rates = picard.solve(old, end, dt, guess, advected, conducting)

    stages = Stages(
        start=start.temperature,
        stage=stage.temperature,
        end=state.temperature,
        stage_phases=stage.phase.table,
        restart_phases=old.phase.table,
        end_phases=state.phase.table,
        start_heat=start.heat,
        restart_heat=heat,
        end_heat=state.heat,
    )
    overshot = overshoots(model.space, stages)
    if advected is not None and _leaves_range(model, state, stages, advected, dt):
        assert model.flow is not None
        advected_by_euler = model.flow.advect(start, end - start.time, 1)
        return euler(model, workspace, start, end, advected_by_euler)._replace(overshot=overshot)
    integrals = arrays.combination(arrays.scaled(_EXTRAPOLATION * dt, first_rates), dt, rates)
    missed = missed_heat(model.space.laws.law(old.phase.table), stages, GAMMA)
    return Step(state, integrals, overshot, missed)


@portable
def _leading_memory(
    model: Model, workspace: Workspace, start: StepState, stage: StepState, old: StepState
) -> PhaseMemory:
    """The phase memory for the conductivities of the second stage, which starts from `old`.

    Between the curves of a hysteresis, the first stage conducts with the liquid fractions of t_0.
    With the weights 1 - gamma and gamma, the step is of second order only if the second stage has
    those of `t_0 + c dt` with `gamma c = 1 / 2`, that is `c = 2 - gamma`. They are extrapolated.
    """
    if not model.space.remembers:
        return old.phase
    laws, table = model.space.laws, workspace.arrays.copy_table(old.phase.table)
    temperatures = start.temperature, stage.temperature
    _extrapolate_memory(laws.law(table), start.phase.table, stage.phase.table, *temperatures)
    return laws.memory(table)


@kernel
def _extrapolate_memory(
    law: Law, start: Floats, stage: Floats, start_T: Floats, stage_T: Floats
) -> None:
    """Move the law's pieces on by `_LEAD` times the change between two tables of memory."""
    for i in range(len(law.first) - 1):
        for p in range(law.first[i], law.first[i + 1]):
            change = stage[p, OLD] - start[p, OLD]
            if change:
                fraction = min(max(law.pieces[p, OLD] + _LEAD * change, 0.0), 1.0)
                remember(law, np.int64(p), fraction, stage_T[i] + _LEAD * (stage_T[i] - start_T[i]))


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
    new, conducted = (
        stages.end[:n],
        (stages.end_heat - stages.restart_heat - dt * advected.load)[:n],
    )
    too_hot, too_cold = (new - high)[conducted <= 0], (low - new)[conducted >= 0]
    (excess,) = comm.max(max(too_hot.max(initial=0), too_cold.max(initial=0)))
    if excess <= _STRAY * (high - low) + _ROUNDING * max(abs(high), abs(low)):
        return False
    capacities = space.laws.capacities(state.phase, state.temperature)
    (by_flow,) = comm.max(np.abs(divide_or_zero(dt / GAMMA * advected.load, capacities)).max())
    return excess <= by_flow
