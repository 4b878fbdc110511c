"""The steady state, as the end of the way from the start."""

import numpy as np

from fvhyst.errors import InputError
from fvhyst.mesh.partition import origin
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.stepping import drives
from fvhyst.parabolic.stepping.schemes import Point
from fvhyst.parabolic.stepping.settling import WINDOW, Settling
from fvhyst.parabolic.stepping.stepper import EnthalpyStepper

_SETTLED = 1e-7  # the share of all heat that has moved, in a step as long as the time before it
_LONGEST = 1e12  # steps, in diffusion times
_MOST_SWITCHES = 20
_PATIENCE = 128  # looks at a flow that goes to and fro
_FLICKER = 1e-5  # the share of the heat in play that may move between two of them in a steady state


def reach_steady(stepper: EnthalpyStepper, setup: Setup) -> None:
    """Step until nothing changes any more, and call that time zero.

    Where the way matters, as with hysteresis, steps are adaptive. Otherwise they are huge.
    """
    comm, first = stepper.coupled.system.comm, stepper.now.heat
    last_change, scale = drives.last_change(setup, comm), _diffusion_time(stepper)
    if stepper.flow is not None:
        _march(stepper, last_change, scale)
        return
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
        change, moved, size, stored = comm.sum(*sums)
        long = now.time >= 1.2 * before.time and before.time >= max(scale, last_change)
        if long and change <= _SETTLED * moved + 1e-11 * size + _rounding(stepper, before):
            stepper.rest()
            return
        _require_rest(stepper)
        at_longest += now.time - before.time >= 0.1 * _LONGEST * scale
    raise _unbalanced(stored / (now.time - before.time))


def _march(stepper: EnthalpyStepper, last_change: float, scale: float) -> None:
    """With a flow, no step is huge. Whenever their number has doubled, see whether it leads on."""
    assert stepper.flow is not None
    comm, stepper.scheme.order = stepper.coupled.system.comm, 1

    def go_on() -> None:
        time, _, _, current = stepper.now
        stepper.advance(time + min(WINDOW * current.longest, max(1e-4 * scale, time / 5)), True)
        _require_rest(stepper)

    while stepper.time < last_change:
        go_on()
    watch, looks = Settling(stepper.coupled, stepper.flow, stepper.now), 32
    rate, gain, liquid = np.inf, np.inf, np.inf
    while True:
        mark, path, last = stepper.now, 0.0, (rate, gain, liquid)
        for _ in range(looks):
            go_on()
            if watch.settled(stepper.now):
                stepper.rest()
                return
            path += watch.change
            if stepper.time > _LONGEST * scale:
                break
        moved, span = stepper.now.heat - mark.heat, stepper.time - mark.time
        net, stored = comm.sum(np.abs(moved).sum(), moved.sum())
        rate, gain, liquid = path / span, stored / span, stepper.record()["liquid_fraction"]
        if path > 10 * net and rate > 0.8 * last[0] and looks >= _PATIENCE:
            if path <= _FLICKER * looks * watch.scale:
                stepper.rest()
                return
            raise InputError("There is no steady state: the flow keeps changing. Use solve().")
        endless = abs(gain - last[1]) <= 1e-6 * abs(gain) and liquid == last[2]
        if (endless and abs(stored) > net / 2) or stepper.time > _LONGEST * scale:
            raise _unbalanced(gain)
        looks *= 2


def _require_rest(stepper: EnthalpyStepper) -> None:
    if sum(relay.switches for relay in stepper.relays) > _MOST_SWITCHES:
        raise InputError(
            "There is no steady state: the thermostat keeps switching. Use solve() instead."
        )


def _unbalanced(rate: float) -> InputError:
    return InputError(
        f"There is no steady state: heat goes on {'building up' if rate > 0 else 'draining'} at a "
        f"rate of {abs(rate):.6g}. Each connected part needs a boundary that responds to its "
        "temperature, such as fh.Dirichlet or fh.Robin, or else inflows and sources that add up to "
        "zero."
    )


def _rounding(stepper: EnthalpyStepper, before: Point) -> float:
    """The heat that rounding in the fluxes moves in a long step, once the temperature rests."""
    system, now = stepper.coupled.system, stepper.now
    size = np.abs(now.temperature)
    drift, scale = system.comm.max(np.abs(now.temperature - before.temperature).max(), size.max())
    (terms,) = system.comm.sum(np.abs(system.matrix.diagonal()) @ size)
    return 1e-16 * terms * (now.time - before.time) if drift <= 1e-9 * scale else 0.0


def _diffusion_time(stepper: EnthalpyStepper) -> float:
    """Roughly how long heat takes to cross the mesh."""
    coupled, temperature = stepper.coupled, stepper.now.temperature
    mesh, comm, laws = coupled.system.mesh, coupled.system.comm, coupled.laws
    capacities = np.empty(mesh.size)
    enthalpy.capacities(laws.law, temperature, capacities)
    inside = np.repeat(temperature[: mesh.size], np.diff(laws.first))
    k = coupled.conduction.mean(np.arange(len(inside), dtype=np.int32), inside, inside)
    capacity, conduction = comm.sum(capacities.sum(), float(mesh.pieces.volumes[laws.order] @ k))
    length = np.ptp(origin(mesh)[0]._geometry.box, axis=1).max()
    return float(capacity / conduction * length**2) or 1.0
