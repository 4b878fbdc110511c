"""`PicardSolver` as a kernel, for a chain whose terms can be sampled in advance.

It has the plain Picard iteration, and gives up where that would need a Newton correction. This
second copy pays: a step takes 13 microseconds in place of 112. Only `blocks` uses it, and
`tests/parabolic/test_blocks.py` holds both to the same bits.
"""

from typing import NamedTuple

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, Ints
from fvhyst._kernels import portable
from fvhyst.parabolic.convex import kernels, newton
from fvhyst.parabolic.convex.descent import Outcome, Residual, Task, Work
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.convex.system import Slots, fill
from fvhyst.parabolic.integrators.picard import QUICK, excess_residual, residual_floor
from fvhyst.parabolic.space import kirchhoff
from fvhyst.parabolic.space.discretization import FaceTable
from fvhyst.parabolic.space.kirchhoff import Memory, Paths
from fvhyst.parabolic.terms import conduction
from fvhyst.parabolic.terms.base import SampledTerms
from fvhyst.parabolic.terms.conduction import CONDUCTION_RTOL_FACTOR

_CONDUCTANCE, _INFLOW, _SHARE, _OFFSET = range(4)  # the rows of `FaceTerms`

dirichlet_terms, robin_terms = portable(assembly.dirichlet_terms), portable(assembly.robin_terms)


class Plan(NamedTuple):
    """The terms over some steps."""

    outer: SampledTerms  # the faces of all walls and sources
    ends: Ints  # where the faces of each of these start, and where the last ones end
    slots: Slots
    inner_diagonal: Floats
    low: float
    high: float  # the temperatures between which all tables hold


class Varying(NamedTuple):
    """What a conductivity that varies needs besides."""

    paths: Paths
    memory: Memory
    faces: FaceTable
    k: Floats  # (2, m), of both sides of the faces
    used_tau: Floats
    wanted_tau: Floats
    wanted_terms: Floats  # (4, b)


@portable
def solve(
    work: Work, task: Task, plan: Plan, varying: Varying | None, step: int, T: Floats, terms: Floats
) -> Outcome:
    """Turn the guess T into the solution of a step, and leave its `FaceTerms` in `terms` (4, b)."""
    equation, solves, last, error = task.equation, 0, np.inf, 0.0
    if varying is None:
        for f in range(terms.shape[1]):
            _set_terms(plan.outer, step, f, plan.outer.conductivities[f], terms)
    elif np.isnan(_linearize(plan, varying, step, T, terms, 0.0, 0.0)):
        return Outcome(False, 0, Residual(0.0, 0.0, 0.0, 0.0, 0.0))
    while True:
        if varying is not None:
            kernels.copy(varying.used_tau, varying.wanted_tau)
            fill(equation.indptr, equation.data, plan.slots, varying.used_tau, plan.inner_diagonal)
            for row in range(len(terms)):
                kernels.copy(terms[row], varying.wanted_terms[row])
        _assemble(plan, equation, terms)
        done, iterations, total, moved, rounding, worst, change = newton.attempt(work, task, T)
        residual = Residual(total, moved, rounding, worst, change)
        done, solves = done and _within_tables(plan, T), solves + iterations
        if varying is not None:
            floor = residual_floor(work.tolerance, residual, equation.dt)
            error = (
                _linearize(plan, varying, step, T, terms, work.tolerance, floor) if done else 0.0
            )
        if not 0.0 < error < QUICK * last:
            return Outcome(done and error == 0.0, solves, residual)
        last = error


@portable
def _within_tables(plan: Plan, T: Floats) -> bool:
    inside = True
    for value in T:
        inside &= plan.low <= value <= plan.high
    return inside


@portable
def _set_terms(outer: SampledTerms, step: int, f: int, k: float, terms: Floats) -> None:
    coefficient, inflow = outer.coefficients[step, f], outer.inflows[step, f]
    if coefficient == np.inf:
        found = dirichlet_terms(outer.areas[f], outer.distances[f], k, inflow)
    else:
        found = robin_terms(outer.areas[f], outer.distances[f], k, coefficient, inflow)
    terms[_CONDUCTANCE, f], terms[_INFLOW, f], terms[_SHARE, f], terms[_OFFSET, f] = found


@portable
def _assemble(plan: Plan, equation: Equation, terms: Floats) -> None:
    diagonal, load = equation.boundary_diagonal, equation.load
    for i in range(len(diagonal)):
        diagonal[i] = load[i] = 0.0
    for f, i in enumerate(plan.outer.cells):
        diagonal[i] += terms[_CONDUCTANCE, f]
        load[i] += terms[_INFLOW, f]
    for i in range(len(diagonal)):
        equation.data[plan.slots.diagonal[i]] = plan.inner_diagonal[i] + diagonal[i]


@portable
def _linearize(
    plan: Plan,
    varying: Varying,
    step: int,
    T: Floats,
    used: Floats,
    tolerance: float,
    floor: float,
) -> float:
    """Set the wanted terms at T. Returns their total excess residual; NaN beyond the tables."""
    outer, (paths, memory, faces, k_sides, used_tau, wanted_tau, wanted) = plan.outer, varying
    within = _within_tables(plan, T)
    kirchhoff.across(paths, memory, faces.cells, faces.pieces, T, k_sides)
    conduction.transmissibilities(faces, k_sides, wanted_tau)
    error, size = conduction.flux_residual(faces, len(faces.areas), T, used_tau, wanted_tau)
    total = excess_residual(error, size, CONDUCTION_RTOL_FACTOR, tolerance, floor)
    for term in range(len(plan.ends) - 1):
        error = size = 0.0
        for f in range(plan.ends[term], plan.ends[term + 1]):
            inside, piece, distance = T[outer.cells[f]], outer.pieces[f], outer.distances[f]
            k, coefficient, surface = 1.0, outer.coefficients[step, f], outer.inflows[step, f]
            if coefficient == np.inf:
                k = kirchhoff.mean(paths, memory, piece, inside, surface)
            elif distance:
                h_d, q_d = coefficient * distance, outer.inflows[step, f] * distance
                k, surface = kirchhoff.surface_temperature(paths, memory, piece, inside, h_d, q_d)
            within &= not distance or plan.low <= surface <= plan.high
            _set_terms(outer, step, f, k, wanted)
            flow = wanted[_INFLOW, f] - wanted[_CONDUCTANCE, f] * inside
            error += abs(used[_INFLOW, f] - used[_CONDUCTANCE, f] * inside - flow)
            size += abs(flow)
        total += excess_residual(error, size, CONDUCTION_RTOL_FACTOR, tolerance, floor)
    return total if within else np.nan
