"""Whether a second-order step has gone past where the solution can get.

Its second stage extrapolates the first. After a jump that carries a control volume too far, and it
ends the step on its way back. Hysteresis would keep what melted or froze meanwhile.

One sign is an extremum in space that has moved outwards although its fluxes pull it back, which
the maximum principle forbids. Where a gradient hides that, the other sign is that phases have
changed and the fluxes as a whole undo the step, or have all but died out.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.parabolic.convex.graph import OLD
from fvhyst.parabolic.space.discretization import Discretization

_HARMLESS = 3e-4  # of the range of temperatures, where no phase changes
_HIDDEN = 0.02  # of that range: less than this is the wobble of a front that passes a cell
_SPENT = 0.07  # of the step's heat; at a steady rate the last fluxes bring 0.29 of it
_ONE_WAY = 0.5  # a step goes one way if its net heat is this share of all heat that it moves
_NOISE = 1e-10  # of the temperatures
_TRACE = 1e-9  # a smaller change of the liquid fraction is none


class Stages(NamedTuple):
    """A second-order step, by control volume."""

    start: Floats
    stage: Floats
    end: Floats  # the three temperatures
    stage_phases: Floats
    end_phases: Floats  # the tables of two `PhaseMemory`
    change: Floats  # of the heat, over the step
    gain: Floats  # the heat that the fluxes at the end bring in the second stage


def overshoots(space: Discretization, stages: Stages) -> bool:
    """Judge a step."""
    comm, matrix = space.comm, space.system.matrix
    low, high, beyond, changed = _inspect(
        matrix.indptr, matrix.indices, space.laws.first_parts, stages
    )
    (low,), (high, beyond, changed) = comm.min(low), comm.max(high, beyond, changed)
    if beyond > _HARMLESS * (high - low) + _NOISE * max(abs(high), abs(low)):
        return True
    if not changed:
        return False
    gain = stages.gain
    progress, gain_size, net_gain, stored, moved = comm.sum(
        float(gain @ (stages.end - stages.start)[: len(gain)]),
        np.abs(gain).sum(),
        gain.sum(),
        stages.change.sum(),
        np.abs(stages.change).sum(),
    )
    if abs(stored) > _ONE_WAY * moved and net_gain / stored < _SPENT:
        return True
    allowed = _HARMLESS if net_gain * stored < 0 else _HIDDEN
    return progress < -gain_size * (high - low) * allowed


@kernel
def _inspect(
    indptr: Ints, indices: Ints, first: Ints, stages: Stages
) -> tuple[float, float, float, float]:
    """The range of the temperatures, how far an extremum has moved out, and the change of phase."""
    start, stage, end, stage_phases, end_phases, _, gain = stages
    low, high, beyond, changed = np.inf, -np.inf, 0.0, 0.0
    for i in range(len(gain)):
        least, most = min(start[i], stage[i]), max(start[i], stage[i])
        low, high = min(low, least), max(high, most)
        melted = 0.0
        for p in range(first[i], first[i + 1]):
            melted += end_phases[p, OLD] - stage_phases[p, OLD]
        melted = melted if abs(melted) > _TRACE else 0.0
        changed = max(changed, abs(melted))
        fallen, risen = least - end[i], end[i] - most
        coldest = gain[i] >= 0.0 and (fallen > 0.0 or melted < 0.0)
        hottest = gain[i] <= 0.0 and (risen > 0.0 or melted > 0.0)
        if coldest or hottest:
            for s in range(indptr[i], indptr[i + 1]):
                coldest = coldest and end[indices[s]] >= end[i]
                hottest = hottest and end[indices[s]] <= end[i]
            if coldest:
                beyond = max(beyond, np.inf if melted < 0.0 else fallen)
            if hottest:
                beyond = max(beyond, np.inf if melted > 0.0 else risen)
    return low, high, beyond, changed
