"""`Coupled.solve` as a kernel, for a chain whose couplings can say their terms in advance.

It has the plain rounds of `Iteration`, and gives up where that would need more.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import portable
from fvhyst.parabolic.convex import kernels, newton
from fvhyst.parabolic.convex.descent import Outcome, Residual, Task, Work
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.convex.system import Slots, fill
from fvhyst.parabolic.couplings import averaging, conduction
from fvhyst.parabolic.couplings.averaging import Memory, Paths
from fvhyst.parabolic.couplings.base import Outlook
from fvhyst.parabolic.couplings.conduction import LENIENCE, Joints
from fvhyst.parabolic.couplings.iteration import QUICK, least_misfit, unexcused
from fvhyst.parabolic.couplings.walls import held_terms, open_terms

_CONDUCTANCE, _INFLOW = 0, 1  # the first rows of `Terms`


class Plan(NamedTuple):
    """The couplings over some steps."""

    faces: Outlook  # those of all couplings
    ends: Ints  # where each coupling's faces start, and where the last ones end
    slots: Slots
    inner: Floats  # K's diagonal without the leak
    low: float
    high: float  # the temperatures between which all tables hold


class Varying(NamedTuple):
    """What a conductivity that changes needs besides."""

    paths: Paths
    memory: Memory
    joints: Joints
    k: Floats  # (2, m), of both sides of the joints
    tau: Floats  # (2, m), the transmissibilities in use and the pending ones
    pending: Floats  # the faces' `Terms`, likewise


@portable
def solve(
    work: Work, task: Task, plan: Plan, varying: Varying | None, step: int, T: Floats, terms: Floats
) -> Outcome:
    """Turn the guess t into the solution of a step, and leave its faces' `Terms` (4, b)."""
    equation, solves, last, error = task.equation, 0, np.inf, 0.0
    if varying is None:
        for f in range(terms.shape[1]):
            _set_terms(plan.faces, step, f, plan.faces.conductivities[f], terms)
    elif np.isnan(_follow(plan, varying, step, T, terms, 0.0, 0.0)):
        return Outcome(False, 0, Residual(0.0, 0.0, 0.0, 0.0, 0.0))
    while True:
        if varying is not None:
            kernels.copy(varying.tau[0], varying.tau[1])
            fill(equation.indptr, equation.data, plan.slots, varying.tau[0], plan.inner)
            for row in range(len(terms)):
                kernels.copy(terms[row], varying.pending[row])
        _assemble(plan, equation, terms)
        found = newton.attempt(work, task, T)
        done, solves, now = found[0] and _within(plan, T), solves + found[1], Residual(*found[2:])
        if varying is not None:
            floor = least_misfit(work.tolerance, now, equation.dt)
            error = _follow(plan, varying, step, T, terms, work.tolerance, floor) if done else 0.0
        if not 0.0 < error < QUICK * last:
            return Outcome(done and error == 0.0, solves, now)
        last = error


@portable
def _within(plan: Plan, T: Floats) -> bool:
    inside = True
    for value in T:
        inside &= plan.low <= value <= plan.high
    return inside


@portable
def _set_terms(faces: Outlook, step: int, f: int, k: float, terms: Floats) -> None:
    coefficient, inflow = faces.coefficients[step, f], faces.inflows[step, f]
    if coefficient == np.inf:
        found = held_terms(faces.areas[f], faces.distances[f], k, inflow)
    else:
        found = open_terms(faces.areas[f], faces.distances[f], k, coefficient, inflow)
    terms[0, f], terms[1, f], terms[2, f], terms[3, f] = found


@portable
def _assemble(plan: Plan, equation: Equation, terms: Floats) -> None:
    boundary_diagonal, load = equation.boundary_diagonal, equation.load
    for i in range(len(boundary_diagonal)):
        boundary_diagonal[i] = load[i] = 0.0
    for f, i in enumerate(plan.faces.cells):
        boundary_diagonal[i] += terms[_CONDUCTANCE, f]
        load[i] += terms[_INFLOW, f]
    for i in range(len(boundary_diagonal)):
        equation.data[plan.slots.diagonal[i]] = plan.inner[i] + boundary_diagonal[i]


@portable
def _follow(
    plan: Plan,
    varying: Varying,
    step: int,
    T: Floats,
    used: Floats,
    tolerance: float,
    floor: float,
) -> float:
    """Work out the pending terms at t. Returns their `unexcused` misfits; NaN beyond the tables."""
    faces, (paths, memory, joints, sides, tau, pending) = plan.faces, varying
    inside = _within(plan, T)
    averaging.across(paths, memory, joints.cells, joints.pieces, T, sides)
    error, size = conduction.follow(joints, len(joints.areas), sides, T, tau[0], tau[1])
    total = unexcused(error, size, LENIENCE, tolerance, floor)
    for c in range(len(plan.ends) - 1):
        error = size = 0.0
        for f in range(plan.ends[c], plan.ends[c + 1]):
            behind, piece, distance = T[faces.cells[f]], faces.pieces[f], faces.distances[f]
            k, coefficient, surface = 1.0, faces.coefficients[step, f], faces.inflows[step, f]
            if coefficient == np.inf:
                k = averaging.mean(paths, memory, piece, behind, surface)
            elif distance:
                pull, push = coefficient * distance, surface * distance
                k, surface = averaging.balance(paths, memory, piece, behind, pull, push)
            inside &= not distance or plan.low <= surface <= plan.high
            _set_terms(faces, step, f, k, pending)
            flow = pending[_INFLOW, f] - pending[_CONDUCTANCE, f] * behind
            error += abs(used[_INFLOW, f] - used[_CONDUCTANCE, f] * behind - flow)
            size += abs(flow)
        total += unexcused(error, size, LENIENCE, tolerance, floor)
    return total if inside else np.nan
