"""How long a step of natural convection may be.

A *short* step is within the CFL limit and resolves the buoyancy frequency N. It is accurate in time
for any flow. A melt that only follows its slow front allows *long* steps. In those the heat is
advected implicitly, and the momentum takes one pseudo-time step tau <= dt towards its balance.
Internal waves then stay stable if

    N^2 / ((1 / dt + kappa k^2) (1 / tau + nu k^2 + drag)) <= a constant,

where k = pi / gap is the wavenumber of the slowest mode. Two errors of a step are watched:

    change = sum |F_new - F_old| |dT| / (sum |F| |dT| + kappa sum w |dT|),
    inertia = |sum V u . (u_new - u_old)| / (tau times the power of the buoyancy).

The first is that of advancing heat and flow in turn. Its sums are over the faces, where dT is the
difference across each and w its area over its length. The second is the share of the driving force
that goes into acceleration, of which a pseudo-time step makes up the part `1 - tau / dt`. A flow
that carries no heat has neither error, unless its layering may be unstable: there the slightest
flow can grow, and counts the more, the further it has to go.

The next step is as long as keeps both at their tolerances, and never shorter than a short one. So
an unsteady flow falls back to tau = dt, and then to short steps, by itself.
"""

import math
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst._numerics import dot
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.flow.medium import Medium
from fvhyst.parabolic.flow.momentum import Liquid, PseudoStep
from fvhyst.parabolic.flow.regime import Scales
from fvhyst.parabolic.step_sizes import quantize_dt

# The tolerances are fitted, to keep liquid fractions within 2 % of those of short steps.
_CHANGE, _INERTIA = 0.08, 0.04
_REJECTED_CHANGE, _REJECTED_INERTIA = 2.0, 4.0  # times the tolerances
_SHIFTED = 0.3  # the weight of kinetic energy that only moves, as it does when a cell opens
_CARRIES = 1e-5  # the inertia counts in full once the flow carries this share of the heat
_MOST_COURANT = 4.0  # CFL limits, in a pseudo-time step where viscosity is weak
_STRETCH = 1.25  # by this factor tau may exceed its limit to reach dt
# The constant of the stability condition: for any gradient of the density, and for a stable
# layering, in which waves do have the frequency N.
_WAVES, _WAVES_IN_LAYERS = 4.0, 1.0
_RELAXATIONS = 2.0  # a longer pseudo-time step than so many viscous times slows the pressure down
_GAIN, _MOST_GROWTH, _MOST_SHRINKING = 0.35, 4.0, 0.25  # of the step, from one to the next
# The inertia of a wave passes through zero. Steps that grew at once there would pump that wave.
_CAUTIOUS_GAIN = 0.02
SETTLING = 16  # short steps; far longer ones leave the momentum too short a pseudo-time step
_OVERRUN = 1.5  # by this factor a short step may exceed the buoyancy's limit at its end
_ROUNDING = 1e-6  # of a step
_WORTH_IMPLICIT = 1.5  # CFL limits; an implicit step costs about so many explicit ones
# A layering may be unstable if this share of its gradient is top-heavy, and the Rayleigh number of
# the gap is at least about half that at which a layer starts to move between slip walls.
_TOP_HEAVY, _LOWEST_ONSET = 0.02, 300.0
# The errors of a growing flow add up over the e-foldings to come. From rounding, they are so many.
_E_FOLDINGS = 30.0
_IF_UNSTABLE = 2.0  # and they count so many times as much as elsewhere


class Limits(NamedTuple):
    """The longest short step is the smaller of the two."""

    cfl: float
    buoyancy: float

    def is_explicit(self, dt: float) -> bool:
        """Whether a step of this length advects the heat explicitly."""
        return dt <= (1 + _ROUNDING) * self.cfl

    def allow(self, dt: float) -> bool:
        """Whether a step of this length counts as short."""
        return self.is_explicit(dt) and dt <= _OVERRUN * self.buoyancy


class Errors(NamedTuple):
    """Those of a step, over their tolerances."""

    change: float = 0.0
    inertia: float = 0.0

    def are_too_large(self, dt: float, tau: float) -> bool:
        """Whether a long step is to be taken again."""
        made_up = self.inertia * (1 - tau / dt)
        return not (self.change <= _REJECTED_CHANGE and made_up <= _REJECTED_INERTIA)

    def next_step(self, dt: float, last_wanted: float, tau_limit: float) -> float:
        """The step that they ask for, after one of dt where `last_wanted` was allowed."""
        with_lag = _next_step(dt, last_wanted, max(self.change, self.inertia))
        if self.inertia:
            with_lag = min(with_lag, last_wanted * self.inertia**-_CAUTIOUS_GAIN)
        in_real_time = _next_step(dt, last_wanted, self.change)
        # The limit of tau falls as dt grows.
        return max(with_lag, min(in_real_time, tau_limit, math.sqrt(dt * tau_limit)))


class Pace:
    """That of one domain. `upward` is `-g . n` on its faces."""

    def __init__(
        self, domain: FluidDomain, upward: Floats, gravity: float, diameter: float
    ) -> None:
        self._domain, self._faces, self._upward = domain, domain.faces, upward
        self._gravity, self._lowest_k2 = gravity, (2 * math.pi / diameter) ** 2
        self._filled = domain.volumes > 0

    def _steepest(
        self, deficit: Floats, opened: Floats, drag: Floats, time: float, in_layers: float
    ) -> float:
        """The largest `N^2 time - drag` of any open face, where `N^2 = g |grad(deficit)|`.

        For the stable vertical part of that gradient, the time is `in_layers`.
        """
        faces, times = self._faces, (self._gravity * time, in_layers)
        return _steepest(faces.cells, faces.lengths, self._upward, deficit, opened, drag, times)

    def buoyancy_limit(self, deficit: Floats, opened: Floats, medium: Medium) -> float:
        """The longest step over which temperature and velocity may be advanced in turn.

        It solves `N^2 dt^2 = 1 + damping dt`, with a rate at which every wave is damped at least.
        """
        n_squared = self._steepest(deficit, opened, np.zeros(len(opened)), 1.0, 0.0)
        if not n_squared:
            return math.inf
        damping = float((self._lowest_k2 * medium.viscosity + medium.drag)[self._filled].min())
        return (damping + math.sqrt(damping**2 + 4 * n_squared)) / (2 * n_squared)

    def pseudo_step(
        self,
        dt: float,
        limits: Limits,
        scales: Scales,
        deficit: Floats,
        liquid: Liquid,
        medium: Medium,
    ) -> PseudoStep:
        """That of a step of dt."""
        k2 = (math.pi / scales.gap) ** 2
        response = 1 / (1 / dt + scales.diffusivity * k2)
        times = response / _WAVES, response / _WAVES_IN_LAYERS
        rate = self._steepest(deficit, liquid.open, medium.drag, *times)
        rate -= scales.viscosity * k2
        of_waves = 1 / rate if rate > 0 else math.inf
        # Beyond the CFL limit, viscosity must make up for the explicit advection of momentum.
        speed_squared = float((liquid.velocity**2).sum(axis=0).max())
        explicit = max(scales.viscosity / speed_squared if speed_squared else math.inf, limits.cfl)
        of_advection = max(explicit, _MOST_COURANT * limits.cfl)
        of_pressure = _RELAXATIONS / (scales.viscosity * k2)
        limit = min(of_waves, of_advection, max(of_pressure, min(limits)))
        tau = dt if dt <= _STRETCH * limit or limits.allow(dt) else quantize_dt(limit)
        smoothing = dt if limits.allow(dt) else min(dt, *limits)
        return PseudoStep(tau, limit, tau <= (1 + _ROUNDING) * explicit, smoothing)

    def errors(
        self,
        tau: float,
        liquids: tuple[Liquid, Liquid],
        scales: Scales,
        temperature: Floats,
        deficit: Floats,
        net_buoyancy: Floats,
        missed: Floats,
    ) -> Errors:
        """Those of a step from one liquid to another.

        `missed` is the change of temperature that implicit advection has not foreseen. The heat
        that it would have carried counts too.
        """
        faces, (old, new) = self._faces, liquids
        changed, unforeseen, carried, conducted, top_heavy, layered = _sums(
            faces.cells,
            (faces.weights, self._upward, old.fluxes, new.fluxes),
            (new.open, temperature, deficit, missed),
        )
        if not carried:
            return Errors()
        share = carried / (carried + scales.diffusivity * conducted)
        if top_heavy > _TOP_HEAVY * layered and scales.rayleigh > _LOWEST_ONSET:
            share = _IF_UNSTABLE * min(max(share, -math.log(share) / _E_FOLDINGS), 1.0)
        masses = self._domain.volumes * old.open * new.open
        work = masses * (new.velocity * (new.velocity - old.velocity)).sum(axis=0) / tau
        accelerating = max(abs(work.sum()), _SHIFTED * np.abs(work).sum())
        power = dot(new.fluxes * net_buoyancy, faces.lengths)
        inertia = accelerating / power if accelerating < power else 1.0
        inertia *= min(share / _CARRIES, 1.0)
        return Errors(share * (changed + unforeseen) / carried / _CHANGE, inertia / _INERTIA)


def _next_step(dt: float, last_wanted: float, error: float) -> float:
    factor = max(error**-_GAIN, _MOST_SHRINKING) if error else math.inf
    wanted = dt * min(factor, _MOST_GROWTH)
    # A step that was cut short, and has a small error, says little against a longer one.
    return max(wanted, min(dt * factor**2, last_wanted)) if factor > 1 else wanted


def longest_step(wanted: float, limits: Limits) -> float:
    """The `dt_max` of a state."""
    return (
        wanted
        if wanted > _WORTH_IMPLICIT * limits.cfl
        else min(max(wanted, limits.buoyancy), limits.cfl)
    )


@kernel
def _steepest(
    cells: Ints,
    lengths: Floats,
    upward: Floats,
    values: Floats,
    opened: Floats,
    drag: Floats,
    factors: tuple[float, float],
) -> float:
    largest = 0.0
    for r in range(len(lengths)):
        i, j = cells[0, r], cells[1, r]
        if opened[i] and opened[j]:
            slope = (values[j] - values[i]) / lengths[r]
            rate = max(factors[0] * abs(slope), factors[1] * upward[r] * slope)
            largest = max(largest, rate - max(drag[i], drag[j]))
    return largest


@kernel
def _sums(
    cells: Ints, on_faces: tuple[Floats, ...], in_cells: tuple[Floats, ...]
) -> tuple[float, float, float, float, float, float]:
    """The four sums of the error; and the top-heavy part and the whole of the vertical gradient."""
    (weights, upward, old, new), (opened, T, deficit, missed) = on_faces, in_cells
    changed, unforeseen, carried, conducted, top_heavy, layered = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for r in range(len(weights)):
        i, j = cells[0, r], cells[1, r]
        if opened[i] and opened[j]:
            drop, lighter_above = abs(T[i] - T[j]), upward[r] * (deficit[j] - deficit[i])
            changed += abs(new[r] - old[r]) * drop
            unforeseen += abs(old[r] * (missed[i] - missed[j]))
            carried += max(abs(new[r]), abs(old[r])) * drop
            conducted += weights[r] * drop
            top_heavy += weights[r] * max(-lighter_above, 0.0)
            layered += weights[r] * abs(lighter_above)
    return changed, unforeseen, carried, conducted, top_heavy, layered
