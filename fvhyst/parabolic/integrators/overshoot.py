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
from fvhyst._kernels import kernel, portable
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
    restart_phases: Floats  # those of the stage, after any flow has moved them on
    end_phases: Floats  # the tables of three `PhaseMemory`
    start_heat: Floats
    restart_heat: Floats  # from which the second stage starts
    end_heat: Floats


@portable
def overshoots(space: Discretization, stages: Stages) -> bool:
    """Judge a step."""
    comm, first_parts = space.comm, space.laws.law(stages.end_phases).first
    low, high, beyond, changed = _inspect(*space.pattern, first_parts, stages)
    minus_low, high, beyond, changed = comm.max(-low, high, beyond, changed)
    low = -minus_low
    if beyond > _HARMLESS * (high - low) + _NOISE * max(abs(high), abs(low)):
        return True
    if not changed:
        return False
    progress, gain_size, net_gain, stored, moved = comm.sum(*_heat_sums(stages))
    if abs(stored) > _ONE_WAY * moved and net_gain / stored < _SPENT:
        return True
    allowed = _HARMLESS if net_gain * stored < 0 else _HIDDEN
    return progress < -gain_size * (high - low) * allowed


@kernel
def _heat_sums(stages: Stages) -> tuple[float, float, float, float, float]:
    """The sums of `gain (T_end - T_start)`, |gain|, gain, change and |change|.

    The gain is the heat that the fluxes at the end bring in the second stage, and the change is
    that of the heat over the step.
    """
    progress, gain_size, net_gain, stored, moved = 0.0, 0.0, 0.0, 0.0, 0.0
    for i, heat in enumerate(stages.end_heat):
        gain, change = heat - stages.restart_heat[i], heat - stages.start_heat[i]
        progress += gain * (stages.end[i] - stages.start[i])
        gain_size, net_gain = gain_size + abs(gain), net_gain + gain
        stored, moved = stored + change, moved + abs(change)
    return progress, gain_size, net_gain, stored, moved


@kernel
def _inspect(
    indptr: Ints, indices: Ints, first: Ints, stages: Stages
) -> tuple[float, float, float, float]:
    """The range of the temperatures, how far an extremum has moved out, and the change of phase."""
    start, stage, end, stage_phases, restart_phases, end_phases, _, restart_heat, end_heat = stages
    low, high, beyond, changed = np.inf, -np.inf, 0.0, 0.0
    for i in range(len(end_heat)):
        least, most = min(start[i], stage[i]), max(start[i], stage[i])
        low, high = min(low, least), max(high, most)
        net, in_place = 0.0, 0.0
        for p in range(first[i], first[i + 1]):
            net += end_phases[p, OLD] - stage_phases[p, OLD]
            in_place += end_phases[p, OLD] - restart_phases[p, OLD]
        # What a flow merely brings, or brings and has undone on the spot, is no overshoot.
        melted = min(max(net, min(in_place, 0.0)), max(in_place, 0.0))
        melted = melted if abs(melted) > _TRACE else 0.0
        changed = max(changed, abs(melted))
        fallen, risen, gain = least - end[i], end[i] - most, end_heat[i] - restart_heat[i]
        coldest = gain >= 0.0 and (fallen > 0.0 or melted < 0.0)
        hottest = gain <= 0.0 and (risen > 0.0 or melted > 0.0)
        if coldest or hottest:
            for s in range(indptr[i], indptr[i + 1]):
                coldest = coldest and end[indices[s]] >= end[i]
                hottest = hottest and end[indices[s]] <= end[i]
            if coldest:
                beyond = max(beyond, np.inf if melted < 0.0 else fallen)
            if hottest:
                beyond = max(beyond, np.inf if melted > 0.0 else risen)
    return low, high, beyond, changed
