"""An implicit stage of a chain, whose terms are conduction and `PlainFaces`.

`ChainSolver` stands in for the `PicardSolver`, and `ChainTerms` for the `Term` objects that it
would ask one after the other.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, Ints
from fvhyst._kernels import portable, portable_class
from fvhyst.assembly import FaceTerms
from fvhyst.parabolic.compiled.sampling import Sampler
from fvhyst.parabolic.convex import descent, kernels
from fvhyst.parabolic.convex.descent import Residual, Task, Work
from fvhyst.parabolic.convex.graph import Law
from fvhyst.parabolic.convex.kernels import Equation
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.convex.system import Slots, fill
from fvhyst.parabolic.integrators import picard
from fvhyst.parabolic.integrators.arrays import Arena
from fvhyst.parabolic.space import kirchhoff
from fvhyst.parabolic.space.discretization import FaceTable
from fvhyst.parabolic.space.kirchhoff import Memory, Paths
from fvhyst.parabolic.state import NeedsPython
from fvhyst.parabolic.terms import conduction
from fvhyst.parabolic.terms.base import exchange_residual
from fvhyst.parabolic.terms.films import linear_flux
from fvhyst.parabolic.terms.surface import (
    EMISSIVITY,
    ZERO,
    HalfCells,
    surface_temperature,
    with_radiation,
)

dirichlet_terms, robin_terms = portable(assembly.dirichlet_terms), portable(assembly.robin_terms)


class ChainState(NamedTuple):
    """Stands in for a `StepState`."""

    time: float
    temperature: Floats
    heat: Floats
    phase: PhaseMemory
    terms: Floats  # the four arrays of the outer faces' `FaceTerms`, one after the other
    dt_max: float


class OuterFaces(NamedTuple):
    """The b faces of all walls and sources. Their conditions are places in the array of values."""

    starts: Ints  # the first face of each term, and one past the last
    rtol_factors: Floats  # of each term
    cells: Ints
    areas: Floats
    halves: HalfCells
    held: Ints  # zero for a face without a Dirichlet value
    linear: Ints  # (b, films, 3)
    radiant: Ints  # (b, surroundings, 3)
    radiation: Floats  # room for one face's values of those


class InnerFaces(NamedTuple):
    """What a conductivity that varies needs to renew K."""

    table: FaceTable
    slots: Slots
    inner_diagonal: Floats
    k: Floats  # (2, m), of both sides
    tau: Floats  # (2, m): those in use, and those wanted


class Tables(NamedTuple):
    """The materials. Their tables hold between the temperatures `low` and `high`."""

    law: Law
    paths: Paths
    memory: Memory
    varies: bool  # whether any conductivity does
    low: float
    high: float


@portable
def face_terms(terms: Floats) -> FaceTerms:
    """Views of the `terms` of a `ChainState`."""
    b = len(terms) // 4
    return FaceTerms(terms[:b], terms[b : 2 * b], terms[2 * b : 3 * b], terms[3 * b :])


@portable_class
@dataclass
class ChainLaws:
    """Stands in for the `Laws`."""

    tables: Tables

    def law(self, table: Floats) -> Law:
        first, materials, _, starts, knots, polynomials, stages = self.tables.law
        return Law(first, materials, table, starts, knots, polynomials, stages)

    def memory(self, table: Floats) -> PhaseMemory:
        return PhaseMemory(table, len(table))

    def conducting(self, table: Floats) -> Memory:
        """The conductivities' view of the table of a `PhaseMemory`."""
        return Memory(self.tables.memory.parts, self.tables.memory.materials, table)

    def require_tables(self, temperature: float) -> None:
        """Only Python can extend them."""
        if not self.tables.low <= temperature <= self.tables.high:
            raise NeedsPython


@portable_class
@dataclass
class ChainTerms:
    """The terms in use, and those wanted at the last iterate."""

    laws: ChainLaws
    inner: InnerFaces
    outer: OuterFaces
    used: Floats
    wanted: Floats

    def linearize(self, values: Floats, memory: Memory, T: Floats) -> None:
        """Find the wanted terms."""
        tables, (faces, _, _, k, tau) = self.laws.tables, self.inner
        for temperature in T:
            self.laws.require_tables(temperature)
        if tables.varies:
            kirchhoff.across(tables.paths, memory, faces.cells, faces.pieces, T, k)
            conduction.transmissibilities(faces, k, tau[1])
        conductance, inflow, share, offset = face_terms(self.wanted)
        for f, cell in enumerate(self.outer.cells):
            terms = self._linearize_face(f, values, memory, T[cell])
            conductance[f], inflow[f], share[f], offset[f] = terms

    def _linearize_face(self, f: int, values: Floats, memory: Memory, inside: float) -> FaceTerms:
        outer, paths, varies = self.outer, self.laws.tables.paths, self.laws.tables.varies
        halves, radiation, area = outer.halves, outer.radiation, outer.areas[f]
        distance, k = halves.distances[f], halves.constants[f]
        if outer.held[f]:
            surface = values[outer.held[f]]
            if varies:
                self.laws.require_tables(surface)
                k = kirchhoff.mean(paths, memory, halves.pieces[f], inside, surface)
            return dirichlet_terms(area, distance, k, surface)

        coefficient, inflow, places = 0.0, 0.0, outer.linear
        for j in range(places.shape[1]):
            h, ambient = values[places[f, j, 0]], values[places[f, j, 1]]
            own_coefficient, own_inflow = linear_flux(h, ambient, values[places[f, j, 2]])
            coefficient, inflow = coefficient + own_coefficient, inflow + own_inflow
        surface, linear, lowest = inside, (coefficient, inflow), -np.inf
        for j in range(len(radiation)):
            for column in range(3):
                radiation[j, column] = values[outer.radiant[f, j, column]]
            if outer.radiant[f, j, EMISSIVITY]:
                lowest = max(lowest, -radiation[j, ZERO])
        if not distance:
            k = 1.0  # any value serves
        elif varies or lowest > -np.inf:
            k, surface = surface_temperature(paths, memory, halves, f, inside, linear, radiation)
            self.laws.require_tables(surface)
        if min(inside, surface) < lowest:
            raise NeedsPython
        coefficient, inflow = with_radiation(linear, radiation, surface)
        return robin_terms(area, distance, k, coefficient, inflow)

    def use_wanted(self, equation: Equation) -> None:
        """Make K and the load of the wanted terms."""
        _, slots, inner_diagonal, _, tau = self.inner
        if self.laws.tables.varies:
            kernels.copy(tau[0], tau[1])
            fill(equation.indptr, equation.data, slots, tau[0], inner_diagonal)
        kernels.copy(self.used, self.wanted)
        used, diagonal, load = face_terms(self.used), equation.boundary_diagonal, equation.load
        for i in range(len(diagonal)):
            diagonal[i] = load[i] = 0.0
        for f, i in enumerate(self.outer.cells):
            diagonal[i] += used.conductance[f]
            load[i] += used.inflow[f]
        for i in range(len(diagonal)):
            equation.data[slots.diagonal[i]] = inner_diagonal[i] + diagonal[i]

    def excess(self, T: Floats, tolerance: float, floor: float) -> float:
        """The sum of the terms' residuals that are larger than the tolerance allows."""
        total, (faces, _, _, _, tau), outer = 0.0, self.inner, self.outer
        if self.laws.tables.varies:
            error, size = conduction.flux_residual(faces, len(faces.areas), T, tau[0], tau[1])
            factor = conduction.CONDUCTION_RTOL_FACTOR
            total += picard.excess_residual(error, size, factor, tolerance, floor)
        used, new = face_terms(self.used), face_terms(self.wanted)
        for term, factor in enumerate(outer.rtol_factors):
            own = slice(outer.starts[term], outer.starts[term + 1])
            in_use, wanted = used.conductance[own], new.conductance[own]
            error, size = exchange_residual(
                outer.cells[own], in_use, used.inflow[own], wanted, new.inflow[own], T
            )
            total += picard.excess_residual(error, size, factor, tolerance, floor)
        return total

    def heat_flows(self, T: Floats, out: Floats) -> None:
        """That of each term in use."""
        used, outer = face_terms(self.used), self.outer
        for term in range(len(out)):
            out[term] = 0.0
            for f in range(outer.starts[term], outer.starts[term + 1]):
                out[term] += used.inflow[f] - used.conductance[f] * T[outer.cells[f]]


@portable_class
@dataclass
class ChainSolver:
    """Solves stages, and counts its linear `solves`. `shell` lends the arrays of K and the load."""

    work: Work
    shell: Equation
    terms: ChainTerms
    nonlinear: bool
    sampler: Sampler
    arrays: Arena
    last_residual: Residual
    solves: int = 0

    def solve(
        self,
        start: ChainState,
        time: float,
        dt: float,
        guess: Floats,
        explicit: None,
        conducting: PhaseMemory,
    ) -> tuple[ChainState, Floats]:
        terms, arrays, laws = self.terms, self.arrays, self.terms.laws
        indptr, indices, data, diagonal, load, _, _ = self.shell
        equation = Equation(indptr, indices, data, diagonal, load, start.heat, dt)
        table = arrays.copy_table(start.phase.table)
        task = Task(equation, laws.law(table), start.temperature)
        values, memory = self.sampler.at(time), laws.conducting(conducting.table)
        terms.linearize(values, memory, guess)
        iteration: Any = ChainIteration(self, task, values, memory, False)
        picard.iterate(iteration, guess)

        temperature, heat = arrays.empty(len(guess)), arrays.empty(len(guess))
        descent.finish(None, self.work, task, guess, self.last_residual, temperature, heat)
        rates = arrays.empty(len(terms.outer.rtol_factors))
        terms.heat_flows(temperature, rates)
        used = arrays.copy(terms.used)
        return ChainState(time, temperature, heat, laws.memory(table), used, np.inf), rates


@portable_class
@dataclass
class ChainIteration:
    """Stands in for a `picard.Iteration`."""

    solver: ChainSolver
    task: Task
    values: Floats
    memory: Memory
    rising: bool

    def solve_frozen(self, T: Floats) -> None:
        solver = self.solver
        solver.terms.use_wanted(self.task.equation)
        converged, solves, solver.last_residual = descent.attempt(None, solver.work, self.task, T)
        solver.solves += solves
        if not converged:
            raise NeedsPython
        for temperature in T:
            solver.terms.laws.require_tables(temperature)

    def relinearize(self, T: Floats) -> float:
        solver, tolerance = self.solver, self.solver.work.tolerance
        if not solver.nonlinear:
            return 0.0
        solver.terms.linearize(self.values, self.memory, T)
        floor = picard.residual_floor(tolerance, solver.last_residual, self.task.equation.dt)
        return solver.terms.excess(T, tolerance, floor)

    def correct(self, T: Floats) -> None:
        raise NeedsPython
