"""The user's values that may depend on time: boundary values, sources, heads and set points.

Each becomes a `Forcing`, and `Forcings` lists them all. Whoever needs to know on which times steps
should land, or when nothing changes any more, reads that one list.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import Input, SpaceTime, Thermostat, Value, conditions_in, sample, varies
from fvhyst.errors import InputError
from fvhyst.means import Means
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.setup import Setup
from fvhyst.tables import Schedule

Values: TypeAlias = float | Floats
"""One number, or one for each position."""
Given: TypeAlias = "Forcing | float"
"""A forcing, or a constant in its place."""
Check: TypeAlias = Callable[[str, Values, float], object]
"""Takes a label, values and their time, and raises if a condition does not allow them."""

NOWHERE = np.empty((0, 0))


def input_key(name: str) -> str:
    """Where `StepState.extra` holds the value of an `Input`."""
    return f"input[{name}]"


class Relay(NamedTuple):
    """A `Thermostat` in one run. `StepState.extra[name]` holds 1 while it is on, and else 0."""

    name: str
    at: tuple[float, ...]
    on_below: Forcing
    off_above: Forcing
    on: Forcing
    off: Forcing


@dataclass(frozen=True, eq=False)
class Forcing:
    """One value of the problem, ready to be evaluated."""

    label: str  # the subject of a sentence in an error
    value: Value | Floats
    positions: Floats = field(default_factory=lambda: NOWHERE)  # for a `SpaceTime`
    check: Check | None = None
    relay: Relay | None = None  # if the value is a thermostat
    means: Means | None = None  # if a `SpaceTime` is averaged around its positions

    @property
    def varies(self) -> bool:
        """Whether it has to be evaluated again in each stage."""
        return varies(self.value)

    @property
    def depends_on_time(self) -> bool:
        """Whether it is a function of time. What a thermostat switches between is listed apart."""
        if isinstance(self.value, Input):
            return False
        return callable(self.value) or isinstance(self.value, SpaceTime)

    def at(
        self, time: float, extra: Mapping[str, Floats], positions: Floats | None = None
    ) -> Values:
        """The value at a time, given the `extra` of a state; by default at its own positions."""
        if isinstance(self.value, np.ndarray):
            return self.value
        if (relay := self.relay) is not None:
            values = (relay.on if extra[relay.name][0] else relay.off).at(time, extra)
        elif self.means is not None:
            values = self.means(time)
        elif isinstance(self.value, Input):
            values = float(extra[input_key(self.value.name)][0])
        else:
            where = self.positions if positions is None else positions
            values = sample(self.label, self.value, time, where)
        if self.check is not None:
            self.check(self.label, values, time)
        return values


class Forcings:
    """The list of a problem's forcings. Terms, events and flows add theirs as they are built.

    Attributes
    ----------
    relays
        One for each distinct thermostat, named after the first boundary or region that uses it.
    dirichlet
        The forcing of each Dirichlet boundary, by its name.
    inputs
        The first value of each `Input`, by its name.
    """

    def __init__(self, setup: Setup) -> None:
        self.all: list[Forcing] = []
        self.relays: dict[Thermostat, Relay] = {}
        self.inputs: dict[str, float] = {}
        self.dirichlet: dict[Name, Forcing] = {}
        for name, given in setup.boundary.items():
            for condition in conditions_in(name, given):
                for value in vars(condition).values():
                    self._note_thermostat(value, name)
        for source in setup.sources:
            self._note_thermostat(source.value, source.region)

    def _note_thermostat(self, value: object, owner: Name) -> None:
        if not isinstance(value, Thermostat) or value in self.relays:
            return
        taken = sum(relay.name.startswith(f"thermostat[{owner}") for relay in self.relays.values())
        name = f"thermostat[{owner} {taken + 1}]" if taken else f"thermostat[{owner}]"
        self.relays[value] = Relay(
            name,
            value.at,
            on_below=self.add("The thermostat's on_below", value.on_below),
            off_above=self.add("The thermostat's off_above", value.off_above),
            on=self.add(f"The value of {name}", value.on),
            off=self.add(f"The value of {name}", value.off),
        )

    def add(
        self,
        label: str,
        value: Value | Floats,
        positions: Floats = NOWHERE,
        check: Check | None = None,
        means: Means | None = None,
    ) -> Forcing:
        """List one more value."""
        if (
            isinstance(value, Input)
            and self.inputs.setdefault(value.name, value.value) != value.value
        ):
            raise InputError(
                f"Two inputs are named {value.name!r}, with the values {self.inputs[value.name]:g} "
                f"and {value.value:g}. Give them one value, or different names."
            )
        relay = self.relays[value] if isinstance(value, Thermostat) else None
        self.all.append(Forcing(label, value, positions, check, relay, means))
        return self.all[-1]

    def add_dirichlet(self, name: Name, value: Value, positions: Floats) -> Forcing:
        """List the temperature of a boundary."""
        self.dirichlet[name] = self.add(f"The value on boundary {name!r}", value, positions)
        return self.dirichlet[name]

    def check_inputs(self, time: float, extra: Mapping[str, Floats]) -> None:
        """Refuse an input that its condition does not allow, even behind a relay that is off."""
        for forcing in self.all:
            relay = forcing.relay
            for source in (forcing,) if relay is None else (relay.on, relay.off):
                if forcing.check is not None and isinstance(source.value, Input):
                    name = source.value.name
                    label = f"{forcing.label}, the input {name!r},"
                    forcing.check(label, float(extra[input_key(name)][0]), time)

    @property
    def of_time(self) -> list[Forcing]:
        """Those that are functions of time."""
        return [forcing for forcing in self.all if forcing.depends_on_time]

    @property
    def of_functions(self) -> list[Forcing]:
        """Those of time that are no schedules, so that nothing is known of them but samples."""
        return [forcing for forcing in self.of_time if not isinstance(forcing.value, Schedule)]

    @property
    def schedules(self) -> list[Schedule]:
        """The schedules among the values. Adaptive steps land on their times."""
        return [forcing.value for forcing in self.all if isinstance(forcing.value, Schedule)]

    @property
    def constant_from(self) -> float:
        """The time after which all are constant.

        It is infinite if any is a plain function or a periodic schedule.
        """
        values = [forcing.value for forcing in self.of_time]
        ends = [
            v.times[-1] if isinstance(v, Schedule) and not v.period else math.inf for v in values
        ]
        return float(max(ends, default=-math.inf))
