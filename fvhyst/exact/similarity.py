"""Solutions that depend on position and time through ``eta = x / (2 sqrt(t))`` alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, erfc, erfcx, exp1

from fvhyst._checks import Floats, finite, number
from fvhyst.errors import InputError
from fvhyst.hysteresis import Material
from fvhyst.mesh.anisotropy import shape_of

_Profile = Callable[[Floats], Any]  # never a closure, which could not be pickled
_ROOT_PI = math.sqrt(math.pi)


@dataclass(frozen=True, eq=False)
class Similarity:
    """A solution whose fronts stand at ``2 mu sqrt(t)``.

    Attributes
    ----------
    mu
        One coefficient for each front, in order of position.
    """

    mu: tuple[float, ...]
    _temperatures: tuple[_Profile, ...] = field(repr=False)
    _phases: tuple[float | _Profile, ...] = field(repr=False)
    _whole_line: bool = field(default=False, repr=False)

    def front(self, time: Any) -> Any:
        """The front's position. Two fronts come along the first axis, the nearer one first."""
        time = finite("time", time)
        if np.any(time < 0):
            raise InputError(f"time must not be negative, but it is {time.min():g}.")
        positions = 2 * np.multiply.outer(self.mu, np.sqrt(time))
        return positions[0] if len(self.mu) == 1 else positions

    def temperature(self, position: Any, time: Any) -> Floats:
        """The temperature at positions (or radii) and positive times, which broadcast."""
        return self._by_zone(self._temperatures, position, time)

    def phase(self, position: Any, time: Any) -> Floats:
        """The liquid fraction at positions (or radii) and positive times, which broadcast."""
        return self._by_zone(self._phases, position, time)

    def _by_zone(self, profiles: tuple[Any, ...], position: Any, time: Any) -> Floats:
        position, time = finite("position", position), finite("time", time)
        if np.any(time <= 0):
            raise InputError(f"time must be positive, but it is {time.min():g}.")
        if not self._whole_line and np.any(position < 0):
            raise InputError(f"position is a distance and cannot be {position.min():g}.")
        eta = np.asarray(position / (2 * np.sqrt(time)))
        zones = np.searchsorted(self.mu, eta)
        return np.piecewise(eta, [zones == i for i in range(len(profiles))], list(profiles))[()]


class _Zone(NamedTuple):
    """A stretch with constant properties. Its fluxes are towards +x, and times sqrt(t)."""

    conductivity: float
    capacity: float

    @property
    def length(self) -> float:
        return math.sqrt(self.conductivity / self.capacity)

    @property
    def effusivity(self) -> float:
        return math.sqrt(self.conductivity * self.capacity)

    def from_wall(self, wall: float, edge: float, mu: float) -> tuple[float, _Profile]:
        """The flux at mu and the profile, between the wall and the temperature `edge` at mu."""
        z = mu / self.length
        flux = self.effusivity * (wall - edge) * math.exp(-z * z) / (_ROOT_PI * erf(z))
        return flux, partial(_between, wall, edge, partial(_erf_share, self.length, z))

    def outwards(self, edge: float, far: float, mu: float, side: int = 1) -> tuple[float, _Profile]:
        """The flux at mu and the profile, from `edge` at mu to `far` at infinity on one side."""
        z = side * mu / self.length
        flux = side * self.effusivity * (edge - far) / (_ROOT_PI * erfcx(z))
        return flux, partial(_between, far, edge, partial(_erfc_share, side * self.length, z))


def neumann(material: Material, *, wall: float, initial: float) -> Similarity:
    """Neumann's solution: the half-line x > 0 melts or freezes from a wall at x = 0.

    Between wall and front the temperature is linear in ``erf(eta / sqrt(alpha))``, beyond it in
    ``erfc(eta / sqrt(alpha))``, each with its phase's diffusivity alpha.

    Parameters
    ----------
    material
        One with sharp thresholds and constant heat capacities.
    wall, initial
        The temperatures. A warmer wall melts a solid, and a colder one freezes a liquid.
    """
    wall, initial = number("wall", wall), number("initial", initial)
    new, threshold, latent = _transition(material, wall > initial, initial)
    if (wall - threshold) * (wall - initial) <= 0:
        raise InputError(
            f"There is no front: from initial={initial:g}, wall={wall:g} does not pass the "
            f"threshold {threshold:g}."
        )
    near, far = _zone(material, new), _zone(material, 1 - new)

    def balance(mu: float) -> float:
        flux = near.from_wall(wall, threshold, mu)[0] - far.outwards(threshold, initial, mu)[0]
        return (2 * new - 1) * flux - latent * mu

    mu = _root(balance, near.length)
    profiles = near.from_wall(wall, threshold, mu)[1], far.outwards(threshold, initial, mu)[1]
    return Similarity((mu,), profiles, (new, 1 - new))


def lunardini(material: Material, *, wall: float, initial: float) -> Similarity:
    """Lunardini's three zones: as `neumann`, but with latent heat spread evenly over a range.

    The mushy zone has the heat capacity ``density (heat_capacity + latent_heat / range)``, and
    the flux is continuous at its two fronts.

    Parameters
    ----------
    material
        One with a linear range, one heat capacity, and one conductivity or a triple.
    wall, initial
        The temperatures, on opposite sides of the range.
    """
    wall, initial = number("wall", wall), number("initial", initial)
    _check_linear(material)
    new = float(wall > initial)
    curve = material.melting_curve if new else material.freezing_curve
    mushy = material.conductivity_at(np.linspace(0, 1, 101)[1:-1])
    if curve is None or curve.temperatures.size != 2 or not np.ptp(curve.temperatures):
        raise InputError("Lunardini's solution needs a range (low, high) to melt and freeze over.")
    if np.ptp(material.heat_capacity) or np.ptp(mushy):
        raise InputError(
            "Lunardini's solution needs constant properties in the mushy zone: one heat_capacity, "
            "and one conductivity or a (solid, mushy, liquid) triple."
        )
    low, high = curve.temperatures
    if min(wall, initial) >= low or max(wall, initial) <= high:
        raise InputError(
            f"wall={wall:g} and initial={initial:g} must lie outside the range from {low:g} to "
            f"{high:g}, on opposite sides."
        )
    inner, outer = (high, low) if new else (low, high)
    near, far = _zone(material, new), _zone(material, 1 - new)
    zone = _Zone(mushy[0], near.capacity + material.density * material.latent_heat / (high - low))

    def fluxes(first: float, width: float) -> tuple[float, float]:
        a, b = first / zone.length, (first + width) / zone.length
        entering = zone.outwards(inner, outer, first)[0] / (1 - _erfc_ratio(b, a))
        return entering, entering * math.exp((a - b) * (a + b))

    def width_at(first: float) -> float:
        return _root(
            lambda w: abs(fluxes(first, w)[1]) - abs(far.outwards(outer, initial, first + w)[0]),
            zone.length,
        )

    a = _root(
        lambda a: abs(near.from_wall(wall, inner, a)[0]) - abs(fluxes(a, width_at(a))[0]),
        zone.length,
    )
    b = a + width_at(a)
    share = partial(_mushy_share, zone.length, a, b)
    profiles = (
        near.from_wall(wall, inner, a)[1],
        partial(_between, inner, outer, share),
        far.outwards(outer, initial, b)[1],
    )
    return Similarity((a, b), profiles, (new, partial(_between, new, 1 - new, share), 1 - new))


def line_source(material: Material, *, power: float, initial: float) -> Similarity:
    """A line melts or freezes the plane around it; positions are radii.

    In each phase the temperature is linear in the exponential integral ``E1(eta^2 / alpha)``.
    It is infinite on the line.

    Parameters
    ----------
    material
        One with sharp thresholds and constant heat capacities.
    power
        Heat per time and length. A source melts a solid; a sink, below zero, freezes a liquid.
    initial
        The temperature at the start and far away.
    """
    power, initial = number("power", power), number("initial", initial)
    if not power:
        raise InputError("power must not be zero: there would be no front.")
    new, threshold, latent = _transition(material, power > 0, initial)
    near, far = _zone(material, new), _zone(material, 1 - new)

    def balance(mu: float) -> float:
        arriving = abs(power) / (4 * math.pi) * math.exp(-((mu / near.length) ** 2))
        leaving = far.conductivity * abs(threshold - initial) / _scaled_exp1((mu / far.length) ** 2)
        return float(arriving - leaving - latent * mu**2)

    mu = _root(balance, near.length)
    scale = power / (4 * math.pi * near.conductivity)
    inside = partial(_near_line, threshold, scale, near.length, mu)
    outside = partial(_between, initial, threshold, partial(_exp1_share, far.length, mu))
    return Similarity((mu,), (inside, outside), (new, 1 - new))


def riemann(material: Material, *, left: Any, right: Any) -> Similarity:
    """The relay's similarity solution on the whole line, from a jump at x = 0.

    The front stands still if the contact temperature lies between the thresholds. Otherwise it
    has the threshold's temperature, and ``latent (phase_left - phase_right) mu / sqrt(t)`` equals
    the jump in heat flux.

    Parameters
    ----------
    material
        One with sharp thresholds and constant heat capacities.
    left, right
        The (temperature, phase) on either side.
    """
    freezing, melting = _thresholds(material)
    (t_left, p_left), (t_right, p_right) = (
        _side(material, "left", left),
        _side(material, "right", right),
    )
    first, second = _zone(material, p_left), _zone(material, p_right)
    weight = first.effusivity / (first.effusivity + second.effusivity)
    contact = t_right + weight * (t_left - t_right)
    edge = contact if p_left == p_right else min(max(contact, freezing), melting)
    mu = 0.0
    if edge != contact:
        latent = _latent(material, edge) * (p_left - p_right)
        direction = math.copysign(1, (contact - edge) * (p_left - p_right))

        def balance(speed: float) -> float:
            mu = direction * speed
            jump = first.outwards(edge, t_left, mu, -1)[0] - second.outwards(edge, t_right, mu)[0]
            return (jump - latent * mu) * math.copysign(1, contact - edge)

        mu = direction * _root(balance, first.length) if balance(0) > 0 else 0.0
    profiles = first.outwards(edge, t_left, mu, -1)[1], second.outwards(edge, t_right, mu)[1]
    return Similarity((mu,), profiles, (p_left, p_right), _whole_line=True)


def _check_linear(material: Material) -> None:
    if not isinstance(material, Material) or not material.linear:
        raise InputError(
            f"A closed form needs an fh.Material with constant heat capacities, not {material!r}."
        )
    # Fronts that start from pure phases never turn inside the loop, so `cycles` does not matter.
    if material.nucleation is not None or material._parts[0].material is not material:
        material._need_clipping("A closed form")


def _thresholds(material: Material) -> tuple[float, float]:
    _check_linear(material)
    if material.thresholds is None or material.eps:
        raise InputError(
            f"This closed form needs sharp thresholds and eps=0, but the material is {material!r}."
        )
    return material.thresholds


def _transition(material: Material, melts: bool, initial: float) -> tuple[float, float, float]:
    """The new phase, the threshold that leads to it, and the latent heat per volume there."""
    threshold = _thresholds(material)[melts]
    if initial > threshold if melts else initial < threshold:
        raise InputError(
            f"There is no front: at initial={initial:g} the material is already "
            f"{'liquid' if melts else 'solid'}, since the threshold is {threshold:g}."
        )
    return float(melts), threshold, _latent(material, threshold)


def _latent(material: Material, temperature: float) -> float:
    return float(material.liquid_enthalpy(temperature) - material.solid_enthalpy(temperature))


def _zone(material: Material, phase: float) -> _Zone:
    if shape_of(material.conductivity) is not None:
        raise InputError("This closed form needs a conductivity that is not anisotropic.")
    solid, liquid = material.density * np.broadcast_to(material.heat_capacity, 2)
    return _Zone(float(material.conductivity_at(phase)), solid + phase * (liquid - solid))


def _side(material: Material, name: str, state: Any) -> tuple[float, float]:
    values = finite(name, state)
    if values.shape != (2,):
        raise InputError(f"{name} must be a pair (temperature, phase), not {state!r}.")
    return float(values[0]), float(material.project(values[0], values[1]))


def _between(start: float, end: float, share: _Profile, eta: Floats) -> Any:
    return start + (end - start) * share(eta)


def _erf_share(length: float, edge: float, eta: Floats) -> Any:
    return erf(eta / length) / erf(edge)


def _erfc_share(length: float, edge: float, eta: Floats) -> Any:
    return _erfc_ratio(eta / length, edge)


def _mushy_share(length: float, first: float, second: float, eta: Floats) -> Any:
    z = first / length
    return (1 - _erfc_ratio(eta / length, z)) / (1 - _erfc_ratio(second / length, z))


def _exp1_share(length: float, mu: float, eta: Floats) -> Any:
    z, edge = (eta / length) ** 2, (mu / length) ** 2
    return np.exp(edge - z) * _scaled_exp1(z) / _scaled_exp1(edge)


def _near_line(threshold: float, scale: float, length: float, mu: float, eta: Floats) -> Any:
    return threshold + scale * (exp1((eta / length) ** 2) - exp1((mu / length) ** 2))


def _erfc_ratio(z: Any, edge: float) -> Any:
    """erfc(z) / erfc(edge) for z >= edge, also where both underflow."""
    if edge < 1:
        return erfc(z) / erfc(edge)
    return np.exp((edge - z) * (edge + z)) * erfcx(z) / erfcx(edge)


def _scaled_exp1(z: Any) -> Any:
    """exp(z) E1(z). Where the factors leave the floats, its continued fraction is exact."""
    small = np.minimum(z, 500)
    return np.where(z < 500, np.exp(small) * exp1(small), 1 / (z + 1 - 1 / (z + 3 - 4 / (z + 5))))


def _root(falling: Callable[[float], float], scale: float) -> float:
    """The positive zero of a function that starts above zero and ends below."""
    low = high = scale
    for _ in range(480):
        if falling(high) >= 0:
            low, high = high, 2 * high
        elif falling(low) < 0:
            low, high = low / 2, low
        else:
            return float(brentq(falling, low, high, xtol=1e-15 * low))
    raise InputError(
        "The front would be infinitely fast or slow. That happens without latent heat when the "
        "initial temperature is on the threshold, or when the heating is far too weak."
    )
