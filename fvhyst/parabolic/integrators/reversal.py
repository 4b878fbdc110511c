"""The heat that a second-order step misses where a change of phase reverses.

Hysteresis remembers the extreme that the heat of a control volume has reached, but a step shows it
only the values at its start, its stage and its end. The error stays when the heat has moved on,
and the estimate of the local error does not see it, since the heat itself is smooth.

The two stages give `s = dt d heat / dt` at the shares gamma and 1 of the step. On the parabola with
those slopes, the heat starts with s_0. If s_0 and s_1 differ in sign, its extreme is a change of v:

    s_0 = (s_gamma - gamma s_1) / (1 - gamma),    v = s_0^2 / (2 (s_0 - s_1)).

The *missed heat* is how far v lies beyond the three values.
"""

from fvhyst._kernels import inlined, kernel
from fvhyst.parabolic.convex.graph import FALL, RISE, SCALES, Law
from fvhyst.parabolic.integrators.overshoot import Stages

_REACH = 2.0  # after the stage, a temperature may go on for so many times its way up to there


@kernel
def missed_heat(law: Law, stages: Stages, gamma: float) -> float:
    """Its sum over the own control volumes. The `law` has the phase memory of the stage."""
    total = 0.0
    for i, heat in enumerate(stages.end_heat):
        at_stage = (stages.restart_heat[i] - stages.start_heat[i]) / (1 - gamma)
        at_end = (heat - stages.restart_heat[i]) / gamma
        at_start = (at_stage - gamma * at_end) / (1 - gamma)
        if at_start * at_end >= 0.0:
            continue
        sign = 1.0 if at_start > 0.0 else -1.0
        start, stage = sign * stages.start[i], sign * stages.stage[i]
        if _would_remember(law, i, sign, max(start, stage) + _REACH * abs(stage - start)):
            vertex = sign * at_start * at_start / (2 * (at_start - at_end))
            seen = max(0.0, sign * gamma * at_stage, sign * (heat - stages.start_heat[i]))
            total += max(vertex - seen, 0.0)
    return total


@inlined
def _would_remember(law: Law, i: int, sign: float, extreme: float) -> bool:
    """Whether `sign T = extreme` moves a phase of control volume i that would not simply return."""
    found = False
    for p in range(law.first[i], law.first[i + 1]):
        fall, rise = law.pieces[p, FALL], law.pieces[p, RISE]
        has_memory = fall < rise or law.starts[law.materials[p], SCALES] != 0
        found |= has_memory and extreme >= (rise if sign > 0.0 else -fall)
    return found
