"""The steady state, as the end of the way from the start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvhyst.conditions import OfTemperature, SpaceTime, Thermostat, conditions_in, sample
from fvhyst.errors import InputError
from fvhyst.mesh.partition import origin
from fvhyst.parabolic.convex import settle
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.stepping.schemes import Point
from fvhyst.parabolic.stepping.stepper import EnthalpyStepper
from fvhyst.tables import Schedule

_SETTLED = 1e-7  # the share of all heat that has moved, in a step as long as the time before it
_LONGEST = 1e12  # steps, in diffusion times
_LATE = 1e13 * np.array([1.0, 1.2345678, 3.1415927, 77.777777])
_MOST_SWITCHES = 20


def reach_steady(stepper: EnthalpyStepper, setup: Setup) -> None:
    """Step until nothing changes any more, and call that time zero.

    Where the way matters, as with hysteresis, steps are adaptive. Otherwise they are huge.
    """
    team, first = stepper.coupled.system.team, stepper.now.heat
    with team.together():
        last_change = max((_last_change(*entry) for entry in drives(setup)), default=0.0)
    (last_change,) = team.max(last_change)
    scale = _diffusion_time(stepper)
    parts = (part.material for material in setup.materials for part in material._parts)
    careful = stepper.events.all or any(material._has_hysteresis for material in parts)
    stepper.scheme.order = 2 if careful else 1
    dt, at_longest = scale, 0
    while at_longest < 12:
        before = stepper.now
        if careful and before.time < _LONGEST * scale:
            stepper.extend(max(scale, 50 * before.time))
            stepper.advance(np.inf, False)
        else:
            stepper.advance(max(before.time + dt, last_change), True)
            dt = min(100 * max(dt, before.time), _LONGEST * max(scale, 1e-9 * last_change))
        now = stepper.now
        gain = now.heat - before.heat
        sums = (
            np.abs(gain).sum(),
            np.abs(now.heat - first).sum(),
            np.abs(now.heat).sum(),
            gain.sum(),
        )
        change, moved, size, stored = team.sum(*sums)
        long = now.time >= 1.2 * before.time and before.time >= max(scale, last_change)
        if long and change <= _SETTLED * moved + 1e-11 * size + _rounding(stepper, before):
            stepper.rest()
            return
        if sum(relay.switches for relay in stepper.relays) > _MOST_SWITCHES:
            raise InputError(
                "There is no steady state: the thermostat keeps switching. Use solve() instead."
            )
        at_longest += now.time - before.time >= 0.1 * _LONGEST * scale
    raise InputError(
        f"There is no steady state: heat goes on {'building up' if stored > 0 else 'draining'} at "
        f"a rate of {abs(stored) / (now.time - before.time):.6g}. Each connected part needs a "
        "boundary that responds to its temperature, such as fh.Dirichlet or fh.Robin, or else "
        "inflows and sources that add up to zero."
    )


def _rounding(stepper: EnthalpyStepper, before: Point) -> float:
    """The heat that rounding in the fluxes moves in a long step, once the temperature rests."""
    system, now = stepper.coupled.system, stepper.now
    size = np.abs(now.temperature)
    drift, scale = system.team.max(np.abs(now.temperature - before.temperature).max(), size.max())
    (terms,) = system.team.sum(np.abs(system.matrix.diagonal()) @ size)
    return 1e-16 * terms * (now.time - before.time) if drift <= 1e-9 * scale else 0.0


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


def _diffusion_time(stepper: EnthalpyStepper) -> float:
    """Roughly how long heat takes to cross the mesh."""
    coupled, temperature = stepper.coupled, stepper.now.temperature
    mesh, team, laws = coupled.system.mesh, coupled.system.team, coupled.laws
    capacities = np.empty(mesh.size)
    settle.capacities(laws.law, temperature, capacities)
    inside = np.repeat(temperature[: mesh.size], np.diff(laws.first))
    k = coupled.conduction.mean(np.arange(len(inside), dtype=np.int32), inside, inside)
    capacity, conduction = team.sum(capacities.sum(), float(mesh.pieces.volumes[laws.order] @ k))
    length = np.ptp(origin(mesh)[0]._geometry.box, axis=1).max()
    return float(capacity / conduction * length**2) or 1.0
