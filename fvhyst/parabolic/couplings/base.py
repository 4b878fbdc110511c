"""What the solver asks of every kind of physics."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.conditions import SpaceTime, Value, sample, varies
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex.system import System
from fvhyst.tables import Schedule

Response: TypeAlias = Callable[[Floats], Floats]
"""From a change of the temperatures to one of the heat flows into the control volumes."""


class Stalled(Exception):
    """The couplings and the temperature do not come to agree. A shorter step may help."""


class Misfit(NamedTuple):
    """How far the terms in the system are from those that a temperature asks for, on this rank."""

    error: float  # the absolute sum of the heat flows' differences
    size: float  # the flow that the tolerance refers to


class Outlook(NamedTuple):
    """A coupling's terms at some coming times, as b faces with a flux `inflow - coefficient T`.

    An infinite coefficient holds the surface at the temperature `inflow`.
    """

    cells: Ints
    pieces: Ints
    areas: Floats
    distances: Floats
    conductivities: Floats  # behind the faces, where they are constant
    coefficients: Floats  # (times, b)
    inflows: Floats  # likewise

    @classmethod
    def into(cls, cells: Ints, volumes: Floats, densities: Floats) -> "Outlook":
        """That of heat which goes straight into control volumes."""
        nothing = np.zeros((len(densities), len(cells)))
        return cls(cells, cells, volumes, nothing[0], nothing[0] + 1, nothing, nothing + densities)


class Coupling:
    """One term of the heat equation. A subclass overrides what concerns it.

    Arrays over control volumes are in the order of the `System`. Under MPI each rank has the same
    couplings, on its own part of the mesh.

    Attributes
    ----------
    nonlinear
        Whether the terms depend on the temperature, so that `follow` has to be called.
    lenience
        The factor on the tolerance for its `Misfit`.
    flows
        One name for each entry of `heat_flows`: that of its history, or None for none.
    tallies
        The length of `tally`.
    rising
        Whether it brings more heat as it gets warmer, so that a long step may have no solution.
    schedules
        Those on whose times adaptive steps land.
    """

    nonlinear = False
    rising = False
    lenience = 1.0
    tallies = 0
    flows: tuple[str | None, ...] = ()
    schedules: tuple[Schedule, ...] = ()

    def update(self, time: float) -> bool:
        """Evaluate the user's values at `time`. Returns whether the terms may have changed."""
        return False

    def outlook(self, times: Floats) -> Outlook | None:
        """The terms at these times, if they can be said so. Then a chain takes steps in blocks."""
        return None

    def follow(self, temperature: Floats) -> Misfit:
        """Work out the terms at this temperature. They count from the next `add_to` on."""
        return Misfit(0.0, 0.0)

    def cover(self, temperature: Floats) -> None:
        """Before `follow`, whatever all ranks have to do together."""

    def response(self, temperature: Floats) -> Response | None:
        """What the terms, taken at this temperature, leave out of the heat flows' derivative."""
        return None

    def restrain(self, temperature: Floats, change: Floats) -> None:
        """Shorten a `change` that is based on `response`, where that ceases to hold."""

    def add_to(self, system: System) -> None:
        """Add the terms to K and the load."""

    def impose(self, temperature: Floats) -> None:
        """Set the temperatures that this coupling fixes."""

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        """The heat per time that the terms bring into this rank's part, for the balance.

        `shortfall` is what each fixed control volume draws to keep its temperature.
        """
        return []

    def tally(self, temperature: Floats) -> list[float]:
        """This rank's share of further rates, which are averaged over a step as heat flows are."""
        return []

    def histories(self, temperature: Floats, means: Sequence[float]) -> Mapping[str, float]:
        """This rank's share of further histories, from a step's end and its mean `tally`."""
        return {}

    def memory(self) -> Mapping[str, Floats]:
        """What a state must hold for a run to go on from it, the same on all ranks."""
        return {}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Go on from a state's memory, which need not have this coupling's entries."""


def schedules_among(*values: object) -> tuple[Schedule, ...]:
    """The values that are schedules."""
    return tuple(value for value in values if isinstance(value, Schedule))


def sample_all(name: str, value: Value, times: Floats, positions: Floats) -> Floats:
    """`sample` with a row for each time, and one column or one for each position."""
    if isinstance(value, Schedule):
        return value(times)[:, None]
    if not varies(value):
        return np.full((len(times), 1), value, float)
    found = [sample(name, value, time, positions) for time in times.tolist()]
    if isinstance(value, SpaceTime):
        return np.array([np.broadcast_to(row, len(positions)) for row in found])
    return np.array(found)[:, None]


def surface_weights(areas: Floats, comm: Communicator) -> Floats:
    """Those of a boundary's faces in a mean over it: by area, or equal if it has none."""
    area, count = comm.sum(areas.sum(), len(areas))
    return areas / area if area else np.full(len(areas), 1 / max(count, 1))


def misfit_of(used: Any, wanted: Any, temperature: Floats) -> Misfit:
    """That between two pairs of conductance and inflow, at the temperatures behind them."""
    return Misfit(*_misfit(*used, *wanted, temperature))


@kernel
def _misfit(
    conductance: Floats, inflow: Floats, new_conductance: Floats, new_inflow: Floats, t: Floats
) -> tuple[float, float]:
    error, size = 0.0, 0.0
    for r in range(len(t)):
        flow = new_inflow[r] - new_conductance[r] * t[r]
        error += abs(inflow[r] - conductance[r] * t[r] - flow)
        size += abs(flow)
    return error, size
