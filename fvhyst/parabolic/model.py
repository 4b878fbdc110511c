"""A problem as the integrators see it: its terms, its events and its flow, on one rank's part.

    d heat / dt = sum of the terms' heat flows + the heat that the flow carries.

A model does not change during a run. Its tables grow, which changes no value that they held.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import Dirichlet, conditions_in
from fvhyst.flows import AnyFlow, Motion, Seepage
from fvhyst.linear import Choice
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.events.base import Completion, Event
from fvhyst.parabolic.events.nucleation import Nucleation
from fvhyst.parabolic.events.thermostats import Switching
from fvhyst.parabolic.flow.base import Flow
from fvhyst.parabolic.forcing import Forcing, Forcings, Values, input_key
from fvhyst.parabolic.setup import Settings, Setup
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.base import Term
from fvhyst.parabolic.terms.conduction import Conduction
from fvhyst.parabolic.terms.fixed_nodes import FixedNodes
from fvhyst.parabolic.terms.flux_walls import walls_for
from fvhyst.parabolic.terms.sources import source_for
from fvhyst.tables.schedule import doubt_first_dates


class Model:
    """`further_terms` make terms beyond those that `setup` asks for.

    Attributes
    ----------
    heat_flow_names
        The history of each of the heat flows with which a step's `integrals` begin.
    rate_count
        The number of those flows and of the auxiliary rates that follow them.
    """

    def __init__(
        self,
        setup: Setup,
        settings: Settings,
        comm: Communicator,
        further_terms: Sequence[Callable[[Discretization, Forcings], Term]] = (),
    ) -> None:
        self.comm, self.boundaries, mesh = comm, list(setup.boundary), setup.conductor
        conditions = {name: conditions_in(name, given) for name, given in setup.boundary.items()}
        # A rank's share of a boundary may be empty, and so cannot tell where the centres lie.
        at_nodes = {
            name: first
            for name, (first, *_) in conditions.items()
            if isinstance(first, Dirichlet) and not comm.any(mesh.boundaries[name].distances.sum())
        }
        fixed = np.zeros(mesh.size, bool)
        for name in at_nodes:
            fixed[mesh.boundaries[name].cells] = True
        self.space = space = Discretization(setup, fixed, comm)
        self.forcings = forcings = Forcings(setup)

        others = {name: listed for name, listed in conditions.items() if name not in at_nodes}
        self.walls = walls = walls_for(space, others, forcings)
        self.terms: list[Term] = [Conduction(space), *walls]
        if at_nodes:
            self.terms.append(FixedNodes(space, at_nodes, forcings))
        self.terms += [source_for(space, entry, forcings) for entry in setup.sources]
        self.terms += [make(space, forcings) for make in further_terms]
        self._sampled = [forcing for term in self.terms for forcing in term.forcings]

        self.switchings = [Switching(space, walls, relay) for relay in forcings.relays.values()]
        self.events: list[Event] = [*self.switchings]
        for kind, material in enumerate(setup.materials):
            if material.nucleation is not None:
                self.events.append(Nucleation(space, walls, kind, forcings))
        if settings.final_phase is not None:
            self.events.append(Completion(space, settings.final_phase))

        self.heat_flow_names = [name for term in self.terms for name in term.heat_flow_names]
        self.flow: Flow | None = None
        if setup.flow is not None:
            self.flow = self._flow_for(setup, setup.flow, settings.linear_solver)
            self.heat_flow_names += self.flow.heat_flow_names
        with comm.collective_errors():
            doubt_first_dates(forcings.schedules)
        self.rate_count = len(self.heat_flow_names) + sum(t.auxiliary_count for t in self.terms)

    def _flow_for(self, setup: Setup, flow: AnyFlow, choice: Choice) -> Flow:
        # Runs without a flow need not load these.
        from fvhyst.parabolic.flow.buoyancy import BuoyantFlow
        from fvhyst.parabolic.flow.motion import PrescribedFlow
        from fvhyst.parabolic.flow.seepage import DarcyFlow

        if isinstance(flow, Motion):
            return PrescribedFlow(self.space, setup, flow, self.forcings, choice)
        if isinstance(flow, Seepage):
            return DarcyFlow(self.space, setup, flow, self.forcings, choice)
        if flow.solid_density is not None:
            from fvhyst.parabolic.flow.sinking.flow import SinkingFlow

            return SinkingFlow(self.space, setup, flow, self.walls, choice)
        return BuoyantFlow(self.space, setup, flow, self.walls, choice)

    @property
    def has_memory(self) -> bool:
        """Whether two states of the same heat may differ in their phases or relays."""
        substances = self.space.laws.substances
        return bool(self.events) or any(part.material._has_hysteresis for part in substances)

    def sample(self, time: float, extra: Mapping[str, Floats]) -> dict[Forcing, Values]:
        """The values of the terms' forcings."""
        return {forcing: forcing.at(time, extra) for forcing in self._sampled}

    def restarted(
        self, start: StepState, stage: StepState, heat: Floats, weight: float
    ) -> StepState:
        """A stage with another heat, and with the own states `start + weight (stage - start)`."""
        extra = {
            name: start.extra[name] + weight * (own - start.extra[name])
            for name, own in stage.extra.items()
        }
        return stage._replace(heat=heat, extra=extra)

    def first_state(
        self, time: float, temperature: Floats, phase: Floats, memory: Mapping[str, Floats]
    ) -> StepState:
        """A state that no step has led to, from arrays in the mesh's order and any memory."""
        space = self.space
        temperature = np.pad(temperature[space.system.order], (0, self.comm.halo))
        self.comm.exchange_halo(temperature)
        space.laws.extend_tables(temperature)
        given = space.laws.first_memory(temperature, phase, memory.get("part_phases"))
        if "nucleated" in memory:
            given = space.laws.with_crystals(given, memory["nucleated"])
        heat, allowed = space.laws.heat_from_temperature(given, temperature)
        space.conductivity.extend_tables(temperature)
        extra = {
            input_key(name): np.array(memory.get(input_key(name), [value]), float)
            for name, value in self.forcings.inputs.items()
        }
        self.forcings.check_inputs(time, extra)
        owners: list[Term | Event] = [*self.terms, *self.events]
        for owner in owners:
            for name, initial in owner.initial_extra().items():
                stored = name in memory and memory[name].shape == initial.shape
                extra[name] = np.array(memory[name], float) if stored else initial
        state = StepState(time, temperature, heat, allowed, extra, terms={})
        return state if self.flow is None else state._replace(flow=self.flow.start(state, memory))

    def histories(self, state: StepState, means: Sequence[float]) -> dict[str, float]:
        """Those of all terms, events and the flow, given a step's mean auxiliary rates."""
        shares: dict[str, float] = {}
        for term in self.terms:
            shares |= term.histories(state, means[: term.auxiliary_count])
            means = means[term.auxiliary_count :]
        found = dict(zip(shares, self.comm.sum(*shares.values()), strict=True))
        for event in self.events:
            found |= event.histories(state)
        return found if self.flow is None else {**found, **self.flow.histories(state)}
