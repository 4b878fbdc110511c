"""What the solver asks of every kind of physics."""

from collections.abc import Mapping

from fvhyst._checks import Floats
from fvhyst.parabolic.convex.system import System
from fvhyst.tables import Schedule


class Coupling:
    """One term of the heat equation. A subclass overrides what concerns it.

    Arrays over control volumes are in the order of the `System`. Under MPI each rank has the same
    couplings, on its own part of the mesh.

    Attributes
    ----------
    flows
        One name for each entry of `heat_flows`: that of its history, or None for none.
    schedules
        Those on whose times adaptive steps land.
    """

    flows: tuple[str | None, ...] = ()
    schedules: tuple[Schedule, ...] = ()

    def update(self, time: float) -> bool:
        """Evaluate the user's values at `time`. Returns whether the terms may have changed."""
        return False

    def add_to(self, system: System) -> None:
        """Add the terms to K and the load."""

    def impose(self, temperature: Floats) -> None:
        """Set the temperatures that this coupling fixes."""

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        """The heat per time that the terms bring into this rank's part, for the balance.

        `shortfall` is what each fixed control volume draws to keep its temperature.
        """
        return []

    def histories(self, temperature: Floats) -> Mapping[str, float]:
        """Further histories at the end of a step, the same on all ranks."""
        return {}

    def memory(self) -> Mapping[str, Floats]:
        """What a state must hold for a run to go on from it, the same on all ranks."""
        return {}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Go on from a state's memory, which need not have this coupling's entries."""


def schedules_among(*values: object) -> tuple[Schedule, ...]:
    """The values that are schedules."""
    return tuple(value for value in values if isinstance(value, Schedule))
