"""What the solver asks of every term of the heat equation.

An implicit stage solves `heat(T) = old_heat + dt (b(T) - K(T) T)`. Each `Term` contributes to K and
b. It is asked for its `Linearization` at some temperature, and sets nothing on itself in doing so.
A term with a state of its own keeps that in `StepState.extra`.

Arrays over control volumes are in the order of the `System`. Under MPI each rank has the same
terms, on its own part of the mesh.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.forcing import Forcing, Given, Values
from fvhyst.parabolic.state import StepState

JacobianAction: TypeAlias = Callable[[Floats], Floats]
"""From a change of the temperatures to the change of the heat flows into the control volumes."""


class Stage(NamedTuple):
    """One implicit Euler stage of length `dt`, from the heat, phases and `extra` of `start`."""

    start: StepState
    time: float  # at its end
    dt: float
    values: Mapping[Forcing, Values]  # of the terms' forcings, at that time
    conducting: PhaseMemory  # the memory that conductivities have; as a rule that of `start`


class PicardResidual(NamedTuple):
    """How far the terms in use are from those that their solution asks for, on this rank."""

    error: float  # the absolute sum of the differences of the heat flows
    size: float  # the absolute sum of the heat flows, to which the tolerance refers


class Linearization:
    """A term's part of K and b, frozen at one temperature. This base class has none.

    Attributes
    ----------
    rising
        Whether the term brings more heat as it gets warmer, so that a long step may have no
        solution.
    """

    rising = False

    def add_to(self, system: System) -> None:
        """Add to K and the load."""

    def residual(self, wanted: Self, temperature: Floats) -> PicardResidual:
        """Compare this one with that at the temperature to which it has led."""
        return PicardResidual(0.0, 0.0)

    def heat_flows(self, temperature: Floats, reaction: Floats) -> Sequence[float]:
        """The heat per time that it brings into this rank's part, for the energy balance.

        `reaction` is the heat flow that each fixed control volume draws to keep its temperature.
        """
        return ()

    def auxiliary_rates(self, temperature: Floats) -> Sequence[float]:
        """This rank's share of further rates, which are averaged over a step as heat flows are."""
        return ()


@dataclass(eq=False)
class Exchange(Linearization):
    """Heat flows `inflow - conductance T` into some control volumes, which may repeat."""

    cells: Ints
    conductance: Floats  # never negative, so that the step stays convex
    inflow: Floats
    rising: bool = False

    def add_to(self, system: System) -> None:
        system.add_exchange(self.cells, self.conductance, self.inflow)

    def face_flows(self, temperature: Floats) -> Floats:
        """The heat flow of each entry."""
        return self.inflow - self.conductance * temperature[self.cells]

    def residual(self, wanted: Self, temperature: Floats) -> PicardResidual:
        used, new = (self.conductance, self.inflow), (wanted.conductance, wanted.inflow)
        return PicardResidual(*exchange_residual(self.cells, *used, *new, temperature))

    def heat_flows(self, temperature: Floats, reaction: Floats) -> Sequence[float]:
        return [float(self.face_flows(temperature).sum())]


class PlainFaces(NamedTuple):
    """A term as faces with the simplest conditions, which compiled steps can evaluate.

    A source has a face for each piece, at a distance of zero, whose area is the piece's volume.
    """

    cells: Ints
    pieces: Ints
    areas: Floats
    distances: Floats
    held: Forcing | None = None  # the temperature of a Dirichlet boundary
    linear: Sequence[tuple[Given, Given, Given]] = ()  # the arguments of each `linear_flux`
    radiant: Sequence[tuple[Given, Given, Given]] = ()  # and the first three of each `radiant_flux`


class Term:
    """One term of the heat equation. A subclass overrides what concerns it.

    Attributes
    ----------
    nonlinear
        Whether its linearisation depends on the temperature, so that it needs Picard iterations.
    rtol_factor
        The factor on the solver's tolerance for its `PicardResidual`.
    forcings
        The values that it reads from a `Stage`.
    heat_flow_names
        The history of each entry of `Linearization.heat_flows`, or None for one without.
    auxiliary_count
        The length of `Linearization.auxiliary_rates`.
    """

    nonlinear = False
    rtol_factor = 1.0
    forcings: tuple[Forcing, ...] = ()
    heat_flow_names: tuple[str | None, ...] = ()
    auxiliary_count = 0

    @property
    def constant(self) -> bool:
        """Whether one linearisation serves the whole run."""
        varies = any(forcing.varies for forcing in self.forcings)
        return not (self.nonlinear or varies or self.initial_extra())

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> Linearization:
        """Its part of K and b at this temperature. `previous` is that of the iteration before."""
        return Linearization()

    def jacobian_action(
        self, stage: Stage, used: Linearization, temperature: Floats
    ) -> JacobianAction | None:
        """What `used`, taken at this temperature, leaves out of the heat flows' derivative."""
        return None

    def limit_correction(self, stage: Stage, temperature: Floats, change: Floats) -> None:
        """Shorten a `change` that is based on `jacobian_action`, where that ceases to hold."""

    def impose(self, stage: Stage, temperature: Floats) -> None:
        """Set the temperatures that this term fixes."""

    def outer_temperatures(self, stage: Stage, previous: Linearization | None) -> Floats | None:
        """Temperatures, beyond those of the cells, at which it needs the conductivity."""
        return None

    def initial_extra(self) -> Mapping[str, Floats]:
        """Its own state at the start, by names that no other term uses. Checkpoints keep it."""
        return {}

    def advance_extra(
        self, stage: Stage, used: Linearization, temperature: Floats
    ) -> Mapping[str, Floats]:
        """Its own state after the stage: an implicit Euler step from `stage.start.extra`.

        The time scheme combines these as it combines the heat, so they get its order.
        """
        return {}

    def histories(self, state: StepState, means: Sequence[float]) -> Mapping[str, float]:
        """This rank's share of further histories, given a step's mean `auxiliary_rates`."""
        return {}

    def as_faces(self) -> PlainFaces | None:
        """The term in that form, if it has it. Otherwise its runs take no compiled steps."""
        return None


@kernel
def exchange_residual(
    cells: Ints,
    conductance: Floats,
    inflow: Floats,
    new_conductance: Floats,
    new_inflow: Floats,
    T: Floats,
) -> tuple[float, float]:
    """The `PicardResidual` of an `Exchange`."""
    error, size = 0.0, 0.0
    for r in range(len(cells)):
        flow = new_inflow[r] - new_conductance[r] * T[cells[r]]
        error += abs(inflow[r] - conductance[r] * T[cells[r]] - flow)
        size += abs(flow)
    return error, size
