"""Thermostats: values that change between steps, when the temperature at a point says so."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.conditions import Thermostat, conditions_in, sample
from fvhyst.parabolic.couplings.base import Coupling, schedules_among
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.readings.probes import Probes
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.stepping.schemes import Point


class Relay(Coupling):
    """One run's state of a `Thermostat`: a function of time, and an `Event`."""

    precision, divides, switches = 1e-10, False, 0

    def __init__(self, thermostat: Thermostat, label: str) -> None:
        self.thermostat, self.name, self.on = thermostat, f"thermostat[{label}]", False
        self.schedules = schedules_among(*vars(thermostat).values())

    def connect(self, coupled: Coupled) -> None:
        self._probe = Probes(coupled, np.array([self.thermostat.at]))
        self._comm = coupled.system.comm

    def __call__(self, time: float) -> Any:
        value = self.thermostat.on if self.on else self.thermostat.off
        return sample(f"The value of {self.name}", value, time, np.empty((0, 0)))

    def margin(self, time: float, temperature: Floats) -> float:
        with self._comm.collective_errors():
            low, high = self.thermostat._band(time)
        (reading,) = self._probe.read(temperature)
        return (high - reading if self.on else reading - low) / (high - low)

    def act(self, point: Point, due: bool) -> bool:
        self.on, self.switches = self.on != due, self.switches + due
        return due

    def histories(self, temperature: Floats, means: Sequence[float]) -> Mapping[str, float]:
        return {self.name: self.on / self._comm.size}

    def memory(self) -> Mapping[str, Floats]:
        return {self.name: np.array([self.on], float)}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        self.on = bool(memory.get(self.name, False))


def with_relays(setup: Setup) -> tuple[Setup, list[Relay]]:
    """The problem with a fresh relay in the place of each thermostat, and those relays."""
    relays: dict[Thermostat, Relay] = {}

    def swap(value: Any, label: Any) -> Any:
        if isinstance(value, Thermostat) and value not in relays:
            taken = sum(r.name.startswith(f"thermostat[{label}") for r in relays.values())
            relays[value] = Relay(value, f"{label} {taken + 1}" if taken else label)
        return relays[value] if isinstance(value, Thermostat) else value

    def switched(condition: Any, name: Any) -> Any:
        values = {k: swap(v, name) for k, v in vars(condition).items() if isinstance(v, Thermostat)}
        return dataclasses.replace(condition, **values) if values else condition

    boundary = {
        name: tuple(switched(condition, name) for condition in conditions_in(name, given))
        for name, given in setup.boundary.items()
    }
    sources = tuple(entry._replace(value=swap(entry.value, entry.label)) for entry in setup.sources)
    return dataclasses.replace(setup, boundary=boundary, sources=sources), list(relays.values())
