"""The couplings of one problem, joined to the convex solve."""

from collections.abc import Mapping

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats
from fvhyst.parabolic.convex import settle
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling
from fvhyst.parabolic.couplings.boundaries import FixedNodes, Wall
from fvhyst.parabolic.couplings.conduction import Conduction
from fvhyst.parabolic.couplings.sources import Source
from fvhyst.parabolic.setup import Settings, Setup
from fvhyst.parabolic.team import Team


class Coupled:
    """Solves `heat(T) = old + dt (load - K T)` with all of a problem's couplings.

    Attributes
    ----------
    flows
        The name of each heat flow that `finish` returns.
    iterations
        The linear solves so far.
    """

    def __init__(self, setup: Setup, settings: Settings, team: Team, newton: type[Newton]) -> None:
        mesh, self._team = setup.mesh, team
        fixing = {k: c for k, c in setup.boundary.items() if assembly.fixes_values(mesh, k, c)}
        fixed = np.zeros(mesh.size, bool)
        for name in fixing:
            fixed[mesh.boundaries[name].cells] = True
        self.system = system = System(mesh, fixed, team)
        self.laws = Laws(setup.materials, setup.kinds, system)
        self.newton = newton(
            system.unknowns, mesh.size + team.halo, settings.linear_solver, settings.tolerance, team
        )
        conduction = Conduction(setup.materials, setup.kinds, self.laws)
        walls = {name: c for name, c in setup.boundary.items() if name not in fixing}
        self._couplings: list[Coupling] = [
            conduction,
            *(Wall(system, name, condition, conduction) for name, condition in walls.items()),
            *([FixedNodes(system, fixing)] if fixing else []),
            *(Source(system, term) for term in setup.sources),
        ]
        self.flows = [name for coupling in self._couplings for name in coupling.flows]
        self.schedules = [s for coupling in self._couplings for s in coupling.schedules]
        self.iterations = 0

    def solve(self, time: float, dt: float, old: Floats, before: Floats, guess: Floats) -> None:
        """Turn `guess` into the temperature at `time`. `before` is the one of the last step."""
        system, team = self.system, self._team
        with team.together():
            changed = sum(coupling.update(time) for coupling in self._couplings)
        if team.max(changed)[0]:
            system.clear()
            for coupling in self._couplings:
                coupling.add_to(system)
            if team.max(system.close())[0]:
                self.newton.take(system.matrix)
        for coupling in self._couplings:
            coupling.impose(guess)
        self.equation = system.equation(old, dt)
        while True:
            self.newton.solve(self.equation, self.laws.law, before, guess)
            self.iterations += self.newton.iterations
            if not self.laws.cover(guess):
                return

    def finish(self, solution: Floats) -> tuple[Floats, Floats, list[float]]:
        """Temperature, heat and heat flows of the last solve, whose phases become the memory."""
        n, size, law = self.system.unknowns, self.system.mesh.size, self.laws.law
        temperature, heat, shortfall = np.empty_like(solution), np.empty(size), np.empty(size)
        self.newton.finish(law, solution, temperature, heat)
        if n < size:
            settle.follow(n, size, law, temperature, heat)
            settle.supplies(n, size, self.equation, temperature, shortfall)
            shortfall[n:] = (heat[n:] - shortfall[n:]) / self.equation.dt
        flows = [flow for c in self._couplings for flow in c.heat_flows(temperature, shortfall)]
        return temperature, heat, flows

    def histories(self, temperature: Floats) -> dict[str, float]:
        """Those of all couplings."""
        return {k: v for c in self._couplings for k, v in c.histories(temperature).items()}

    def memory(self) -> dict[str, Floats]:
        """That of all couplings, and for the diagnostics the number of sources."""
        sources = {
            "sources": np.array([sum(isinstance(c, Source) for c in self._couplings)], float)
        }
        return sources | {k: v for c in self._couplings for k, v in c.memory().items()}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Hand a state's memory to all couplings."""
        for coupling in self._couplings:
            coupling.restore(memory)
