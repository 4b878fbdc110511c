"""The values of a problem that depend on time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvhyst.conditions import OfTemperature, SpaceTime, Thermostat, conditions_in, sample
from fvhyst.errors import InputError
from fvhyst.flows import Seepage
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.setup import Setup
from fvhyst.tables import Schedule

_LATE = 1e13 * np.array([1.0, 1.2345678, 3.1415927, 77.777777])


def drives(setup: Setup) -> list[tuple[str, Any, Any]]:
    """What may depend on time: its name, its value, and positions at which to evaluate it."""
    mesh = setup.mesh
    found: list[tuple[str, Any, Any]] = []
    for name, given in setup.boundary.items():
        for condition in conditions_in(name, given):
            values: Mapping[str, Any] = vars(condition)
            for word in sorted(values.keys() - {"along", "unit"}):
                label = f"The {word} on boundary {name!r}"
                found.append((label, values[word], mesh.boundaries[name].centers))
    for entry in setup.sources:
        spatial = isinstance(entry.value, SpaceTime)
        found.append(
            (
                f"The {entry.name}",
                entry.value,
                mesh.centers[mesh.pieces.cells[entry.pieces]] if spatial else None,
            )
        )
    if isinstance(setup.flow, Seepage):
        for name, head in setup.flow.heads.items():
            found.append((f"The head on boundary {name!r}", head, mesh.boundaries[name].centers))
    found += [("The nucleation", material.nucleation, None) for material in setup.materials]
    for label, value, _ in list(found):
        if isinstance(value, Thermostat):
            found += [(label, part, None) for part in vars(value).values()]
    return [
        (label, value, positions)
        for label, value, positions in found
        if isinstance(value, SpaceTime)
        or (callable(value) and not isinstance(value, OfTemperature))
    ]


def last_change(setup: Setup, comm: Communicator) -> float:
    """A time from which on all of them stay as they are. It is an error if there is none."""
    with comm.collective_errors():
        latest = max((_last_change(*entry) for entry in drives(setup)), default=0.0)
    return comm.max(latest)[0]


def constant_from(setup: Setup, comm: Communicator) -> float:
    """The same if only schedules that end say so, for no function can be trusted; else infinity."""
    values = [value for _, value, _ in drives(setup)]
    ends = [v.times[-1] if isinstance(v, Schedule) and not v.period else np.inf for v in values]
    return comm.max(max(ends, default=-np.inf))[0]


def _last_change(name: str, value: Any, positions: Any) -> float:
    """A time from which on the value stays as it is."""
    if isinstance(value, Schedule) and value.period is None:
        return max(float(value.times[-1]), 0.0)
    try:
        with np.errstate(all="ignore"):
            late = [sample(name, value, time, positions) for time in _LATE]
    except OverflowError:
        late = [0.0, 1.0]

    def settled(values: Any) -> bool:
        return np.allclose(values, late[0], 1e-9, 1e-9 * np.abs(late[0]).max(initial=0))

    if not all(map(settled, late)) or (isinstance(value, Schedule) and np.ptp(value.values)):
        raise InputError(
            f"There is no steady state: {name[0].lower()}{name[1:]} keeps changing with time. Give "
            "a constant, or use periodic() for a cycle."
        )
    time = _LATE[0]
    while time > 1e-12 and settled(sample(name, value, time / 2, positions)):
        time /= 2
    return time if time > 1e-12 else 0.0
