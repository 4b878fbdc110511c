"""Whether a second-order step has gone past where the solution can get.

Its second stage extrapolates the first. After a jump that carries a control volume too far, and it
ends the step on its way back. Hysteresis would keep what melted or froze meanwhile.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel
from fvhyst.parabolic.convex.graph import OLD, Law
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.couplings.coupled import Coupled

_HARMLESS = 3e-4  # of the range of temperatures, where no phase changes
_HIDDEN = 0.02  # of that range: less than this is the wobble of a front that passes a cell
_SPENT = 0.07  # of the step's heat; at a steady rate the last fluxes bring 0.29 of it


class Course(NamedTuple):
    """A second-order step, by control volume."""

    start: Floats
    stage: Floats
    end: Floats  # the three temperatures
    phase: Floats  # of the pieces, at the stage
    change: Floats  # of the heat, over the step
    gain: Floats  # the heat that the fluxes at the end bring in the second stage


def overshoots(coupled: Coupled, course: Course) -> bool:
    """Judge the step that has just been taken.

    One sign is an extremum in space that has moved outwards although its fluxes pull it back,
    which the maximum principle forbids. Where a gradient hides that, the other sign is that phases
    have changed and the fluxes as a whole undo the step, or have all but died out.
    """
    comm = coupled.system.comm
    high, low, beyond, changed = comm.max(
        *_inspect(coupled.iteration.equation, coupled.laws.law, course)
    )
    if beyond > _HARMLESS * (high + low) + 1e-10 * max(abs(high), abs(low)):
        return True
    if not changed:
        return False
    gain = course.gain
    progress, size, inflow, stored, moved = comm.sum(
        float(gain @ (course.end - course.start)[: len(gain)]),
        np.abs(gain).sum(),
        gain.sum(),
        course.change.sum(),
        np.abs(course.change).sum(),
    )
    if abs(stored) > 0.5 * moved and inflow / stored < _SPENT:
        return True
    return progress < -size * (high + low) * (_HARMLESS if inflow * stored < 0 else _HIDDEN)


@kernel
def _inspect(equation: Equation, law: Law, course: Course) -> tuple[float, float, float, float]:
    """The highest and minus the lowest temperature, the first sign, and the change of phase."""
    start, stage, end, phase, _, gain = course
    high, low, beyond, changed = -np.inf, np.inf, 0.0, 0.0
    for i in range(len(gain)):
        high, low = max(high, start[i], stage[i]), min(low, start[i], stage[i])
        melted = 0.0
        for p in range(law.first[i], law.first[i + 1]):
            melted += law.pieces[p, OLD] - phase[p]
        melted = melted if abs(melted) > 1e-9 else 0.0
        changed = max(changed, abs(melted))
        fallen, risen = min(start[i], stage[i]) - end[i], end[i] - max(start[i], stage[i])
        coldest = gain[i] >= 0.0 and (fallen > 0.0 or melted < 0.0)
        hottest = gain[i] <= 0.0 and (risen > 0.0 or melted > 0.0)
        if coldest or hottest:
            for s in range(equation.indptr[i], equation.indptr[i + 1]):
                coldest = coldest and end[equation.indices[s]] >= end[i]
                hottest = hottest and end[equation.indices[s]] <= end[i]
            if coldest:
                beyond = max(beyond, np.inf if melted < 0.0 else fallen)
            if hottest:
                beyond = max(beyond, np.inf if melted > 0.0 else risen)
    return high, -low, beyond, changed
