"""The couplings of one problem, joined to the convex solve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import Channel, Dirichlet
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex import enthalpy, kernels
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling, schedules_among
from fvhyst.parabolic.couplings.channel import ChannelWall
from fvhyst.parabolic.couplings.conduction import Conduction
from fvhyst.parabolic.couplings.fixed_nodes import FixedNodes
from fvhyst.parabolic.couplings.iteration import Iteration
from fvhyst.parabolic.couplings.sources import source_for
from fvhyst.parabolic.couplings.walls import HeldWall, OpenWall, Wall
from fvhyst.parabolic.setup import Settings, Setup


class Coupled:
    """Solves `heat(T) = old + dt (load - K T)` with all of a problem's couplings.

    Attributes
    ----------
    flows
        The name of each heat flow that `finish` returns. Those of one name add up.
    rates
        The number of those flows and of the tallies that follow them.
    """

    def __init__(
        self,
        setup: Setup,
        settings: Settings,
        comm: Communicator,
        newton: type[Newton],
        others: Sequence[Coupling],
    ) -> None:
        mesh, self._comm = setup.conductor, comm
        # A rank's share of a boundary may be empty, and so cannot tell where the centres lie.
        fixing = {
            name: condition
            for name, (condition, *_) in setup.boundary.items()
            if isinstance(condition, Dirichlet)
            and not comm.any(mesh.boundaries[name].distances.sum())
        }
        fixed = np.zeros(mesh.size, bool)
        for name in fixing:
            fixed[mesh.boundaries[name].cells] = True
        self.system = system = System(mesh, fixed, comm)
        self.laws = Laws(setup.materials, setup.kinds, system)
        self.newton = newton(
            system.unknowns, mesh.size + comm.halo, settings.linear_solver, settings.tolerance, comm
        )
        self.conduction = conduction = Conduction(system, self.laws)
        self.walls = [
            _wall(system, name, conditions, conduction)
            for name, conditions in setup.boundary.items()
            if name not in fixing
        ]
        self.couplings: list[Coupling] = []
        self.flows: list[str | None] = []
        self.schedules = [*schedules_among(*(m.nucleation for m in setup.materials))]
        self.rates = 0
        self.join(
            conduction,
            *self.walls,
            *([FixedNodes(system, fixing)] if fixing else []),
            *(source_for(system, term) for term in setup.sources),
            *others,
        )
        self.iteration = Iteration(
            system, self.laws, self.newton, self.couplings, settings.tolerance
        )
        self._sources = np.array([len(setup.sources)], float)

    def join(self, *couplings: Coupling) -> None:
        """Add couplings before the first step. A `nonlinear` one cannot come after `__init__`."""
        for coupling in couplings:
            self.couplings.append(coupling)
            self.flows += coupling.flows
            self.schedules += coupling.schedules
            self.rates += len(coupling.flows) + coupling.tallies

    def begin(self, temperature: Floats) -> None:
        """Prepare to read values off a state that no step has led to."""
        self.conduction.recall()
        self.conduction.cover(temperature)

    def solve(self, time: float, dt: float, old: Floats, before: Floats, guess: Floats) -> None:
        """Turn `guess` into the temperature at `time`. `before` is the one of the last step."""
        self.conduction.recall()
        with self._comm.collective_errors():
            changed = sum(coupling.update(time) for coupling in self.couplings)
        for coupling in self.couplings:
            coupling.impose(guess)
        self.iteration.solve(old, dt, before, guess, self._comm.any(changed))

    def finish(self, solution: Floats) -> tuple[Floats, Floats, list[float]]:
        """Temperature, heat and rates of the last solve, whose phases become the memory."""
        n, size, law = self.system.unknowns, self.system.mesh.size, self.laws.law
        temperature, heat, shortfall = np.empty_like(solution), np.empty(size), np.empty(size)
        self.newton.finish(solution, temperature, heat)
        if n < size:
            equation = self.iteration.equation
            enthalpy.heat_from_temperature(n, size, law, temperature, heat)
            kernels.supplied_heats(n, size, equation, temperature, shortfall)
            shortfall[n:] = (heat[n:] - shortfall[n:]) / equation.dt
        flows = [flow for c in self.couplings for flow in c.heat_flows(temperature, shortfall)]
        return temperature, heat, flows + [x for c in self.couplings for x in c.tally(temperature)]

    def histories(self, temperature: Floats, means: Sequence[float]) -> dict[str, float]:
        """This rank's shares of those of all couplings, given a step's mean tallies."""
        found: dict[str, float] = {}
        for coupling in self.couplings:
            found |= coupling.histories(temperature, means[: coupling.tallies])
            means = means[coupling.tallies :]
        return found

    def memory(self) -> dict[str, Floats]:
        """That of all couplings, and for the diagnostics the number of sources."""
        entries = {k: v for coupling in self.couplings for k, v in coupling.memory().items()}
        return {"sources": self._sources, **entries}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Hand a state's memory to all couplings."""
        for coupling in self.couplings:
            coupling.restore(memory)


def _wall(system: System, name: Any, conditions: Sequence[Any], conduction: Conduction) -> Wall:
    if isinstance(conditions[0], Dirichlet):
        return HeldWall(system, name, conditions[0], conduction)
    flows = any(isinstance(condition, Channel) for condition in conditions)
    return (ChannelWall if flows else OpenWall)(system, name, conditions, conduction)
