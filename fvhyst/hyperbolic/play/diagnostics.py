"""The quantities that Goatin and Moretti prove to be conserved, bounded or of one sign."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad

from fvhyst._checks import Floats, number
from fvhyst.errors import InputError
from fvhyst.hyperbolic.play.ends import Ends
from fvhyst.hyperbolic.play.flux import Flux, Function, analyse, at
from fvhyst.hyperbolic.play.problem import PlayConservationLaw
from fvhyst.hyperbolic.play.riemann_problem import Pair, riemann, traces
from fvhyst.hyperbolic.play.stepper import cfl_limit, exceeds
from fvhyst.hyperbolic.play.strip import excess, pair
from fvhyst.run import State


def mass(state: State) -> float:
    """The integral of u + w. It changes only by the flux through the ends."""
    return float(state.mesh.volumes @ (state["u"] + state["w"]))


def total_variation(state: State, field: str = "u") -> float:
    """The sum of a field's jumps between cells, around the ring if the mesh is periodic.

    Without inflow, the Godunov scheme raises it for neither "u" nor "w" (Lemma 3.5).
    """
    values = state[field]
    last = values[0] if state.mesh.periodic[0] else values[-1]
    return float(np.abs(np.diff(values, append=last)).sum())


def entropy_residual(
    problem: PlayConservationLaw, before: State, after: State, constant: Pair
) -> Floats:
    """The left side of the discrete entropy inequality (3.44) in each cell, for one step.

    It is the change in `|u - k| + |w - l|`, plus dt / dx times the difference between the cell's
    faces of `g(max(u, k)) - g(min(u, k))`, with Godunov's flux g. The Godunov scheme keeps it at or
    below zero (Proposition 3.9). In a cell where either state is outside the strip (1.7), the
    residual is at least that distance.

    Parameters
    ----------
    before, after
        States one step apart, as `solve(..., save_at="steps")` saves them.
    constant
        The pair (k, l): any state in the strip.
    """
    k, level = pair("constant", constant, problem.width)
    u, flux = _step(problem, before, after)
    _require_one_step(problem, flux, before, after)
    # Beyond the range of u the residual no longer depends on k, and f need not be defined there.
    k = min(max(k, min(flux.low, after["u"].min())), max(flux.high, after["u"].max()))
    above, below = (np.clip(bound(u, k), flux.low, flux.high) for bound in (np.maximum, np.minimum))
    through = flux.godunov(above[:-1], above[1:]) - flux.godunov(below[:-1], below[1:])
    old, new = (np.abs(s["u"] - k) + np.abs(s["w"] - level) for s in (before, after))
    residual = new - old + (after.time - before.time) / problem.mesh.volumes * np.diff(through)
    outside = _outside(problem, before, after)
    return np.where(outside > 0, np.maximum(residual, outside), residual)


def hysteresis_residual(problem: PlayConservationLaw, before: State, after: State) -> float:
    """What the weak hysteresis inequality (3.66) keeps at or below zero between two states.

    It is the change in the integral of `(u^2 + w^2) / 2`, plus width times the integral of the
    change in w taken absolutely, plus what leaves through the ends with the flux
    `G(u) = u f(u) - integral of f`. Proposition 3.11 proves the sign for the Godunov scheme.
    If either state leaves the strip (1.7), the residual is at least the integral of that distance.

    The states may be many steps apart if the mesh is periodic, or if u stays constant at the ends.
    """
    u, flux = _step(problem, before, after)
    old, new = (s["u"] ** 2 + s["w"] ** 2 for s in (before, after))
    density = (new - old) / 2 + problem.width * np.abs(after["w"] - before["w"])
    leaving = 0.0
    if not problem.mesh.periodic[0]:
        ends = np.abs(np.r_[u[:2] - after["u"][0], u[-2:] - after["u"][-1]])
        if ends.max() > 1e-9 * np.abs(u).max():
            _require_one_step(problem, flux, before, after)
        first, last = traces(flux, u[0], u[1])[1], traces(flux, u[-2], u[-1])[0]
        rise = at(flux.value, last) - at(flux.value, first)
        # G(last) - G(first), in a form from which a constant in f has cancelled.
        level = at(flux.value, first)
        kinks = flux.kinks[(flux.kinks - first) * (flux.kinks - last) < 0]
        cuts = sorted([first, *kinks, last], reverse=bool(last < first))
        parts = (
            quad(lambda x: at(flux.value, x) - level, *c, full_output=1) for c in pairwise(cuts)
        )
        leaving = last * rise - sum(part[0] for part in parts)
    residual = float(problem.mesh.volumes @ density + (after.time - before.time) * leaving)
    outside = float(problem.mesh.volumes @ _outside(problem, before, after))
    return max(residual, outside) if outside else residual


def continuity_residual(
    problem: PlayConservationLaw, before: State, after: State, field: str = "u"
) -> float:
    """The left side less the right of (3.42) for the field "u", or of (3.43) for "w".

    It is the integral of the change in the field, taken absolutely, less
    `2 L TV (t - s + dt)`. Here s and t are the times of the two states, which may be any steps
    apart. L is the largest |f'| and TV the field's variation, both in the problem's initial data,
    and dt is the CFL limit. Without inflow, the Godunov scheme keeps it at or below zero
    (Lemma 3.8).
    """
    _require_states(problem, before, after)
    if problem.boundary:
        raise InputError(
            "(3.42) and (3.43) bound the change by the variation of the initial data, to which "
            "inflow adds. Use them on a problem with outflow or periodic ends."
        )
    mesh, u = problem.mesh, problem.u
    variation = total_variation(State(mesh, 0, {"u": u, "w": problem.w}), field)
    speed = analyse(problem.flux, u.min(), u.max(), problem.derivative, problem.sonic).speed
    reach = 2 * speed * (after.time - before.time) + mesh.volumes.min()  # 2 L dt is the least dx
    return float(mesh.volumes @ np.abs(after[field] - before[field]) - variation * reach)


def admissible(
    flux: Function, width: float, left: Pair, right: Pair, speed: float | None = None
) -> bool:
    """Whether a single jump between two states (u, w) is an entropy solution (Proposition 4.1).

    It is when the Riemann problem of those states has no other wave. A given `speed` must also be
    the jump's own, `[f] / ([u] + [w])`. States and speeds count as equal within 1e-9, relatively.
    """
    solution = riemann(flux, width, left, right)
    size = max(map(abs, solution.left + solution.right))
    speeds = [
        s
        for wave in solution.waves
        if np.abs(np.subtract(wave.left, wave.right)).max() > 1e-9 * size
        for s in wave.speeds
    ]
    if speed is not None:
        speeds.append(number("speed", speed))
    return not speeds or max(speeds) - min(speeds) <= 1e-9 * solution._flux.speed


def _outside(problem: PlayConservationLaw, before: State, after: State) -> Floats:
    return np.maximum(*(excess(state["u"], state["w"], problem.width) for state in (before, after)))


def _require_states(problem: PlayConservationLaw, before: State, after: State) -> None:
    for name, state in (("before", before), ("after", after)):
        if not isinstance(state, State) or state.mesh.fingerprint != problem.mesh.fingerprint:
            raise InputError(f"{name} must be a state on the problem's mesh, not {state!r:.80}.")
    if after.time <= before.time:
        raise InputError(
            f"after must be later than before, but their times are {after.time:g} and "
            f"{before.time:g}."
        )


def _step(problem: PlayConservationLaw, before: State, after: State) -> tuple[Floats, Flux]:
    """u with its ghost cells at the start of a step, and the flux over their range."""
    _require_states(problem, before, after)
    u, ends = np.pad(before["u"], 1), Ends(problem.mesh, problem.boundary)
    ends.fill(u, ends.inflow(before.time + (after.time - before.time) / 2))
    # Rounding may have taken u just outside the range of the run, where f need not be defined.
    u = np.clip(u, *after.memory.get("range", (-np.inf, np.inf)))
    return u, analyse(problem.flux, u.min(), u.max(), problem.derivative, problem.sonic)


def _require_one_step(
    problem: PlayConservationLaw, flux: Flux, before: State, after: State
) -> None:
    limit = cfl_limit(flux, problem.mesh)
    # Right beside a kink, the slope that sets the limit is known to fewer digits.
    if exceeds(after.time - before.time, 1.001 * limit, after.time):
        raise InputError(
            f"The states at t = {before.time:g} and {after.time:g} are more than one step apart, "
            f'since the CFL limit is {limit:g}. Solve with save_at="steps", and pass neighbours.'
        )
