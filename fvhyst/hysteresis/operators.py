"""The laws of hysteresis as operators on sampled signals, and the maps of one implicit step."""

from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, positive
from fvhyst.errors import InputError
from fvhyst.hysteresis._room import require_room_for_values
from fvhyst.hysteresis._signals import clip_in_turn, scale_in_turn
from fvhyst.hysteresis.material import Material

_UNIT: dict[str, Any] = {"heat_capacity": 1, "conductivity": 1}


def follow(material: Material, signal: Any, initial: Any = 0.0) -> Floats:
    """The phase of any material whose temperature is made to follow a signal.

    The result is exact for a signal that is monotone between its samples. With `nucleation`, the
    liquid drops to the freezing curve at the first sample that is as cold as that.

    Parameters
    ----------
    signal
        The temperatures, with time along the first axis.
    initial
        The phase before the first sample, in [0, 1].
    """
    return material._whole(follow_parts(material, signal, initial))


def follow_parts(material: Material, signal: Any, initial: Any) -> Floats:
    """As `follow`, with the phase of each part along a new last axis."""
    if not isinstance(material, Material):
        raise InputError(f"material must be an fh.Material, not {material!r:.60}.")
    signal, initial = _signal(signal, initial)
    if np.any((initial < 0) | (initial > 1)):
        raise InputError("initial is a phase and must lie in [0, 1].")
    require_room_for_values(signal.size, len(material._parts), copies=2)
    phases = np.empty((*signal.shape, len(material._parts)))
    starts = material._split(signal[:1], initial)
    for i, (_, _, part) in enumerate(material._parts):
        low, high = part._allowed(signal)
        if callable(part.nucleation):
            raise InputError("A signal has no times, so nucleation must be a number here.")
        if part.nucleation is not None:
            intact = 1.0 * (signal > part.nucleation)
            high = np.maximum(high, clip_in_turn(np.floor(low), intact, np.floor(initial)))
        rule = scale_in_turn if part.cycles == "scale" else clip_in_turn
        phases[..., i] = rule(low, high, starts[..., i])
    return phases


def relay(
    signal: Any,
    *,
    melting: Any,
    freezing: Any = None,
    initial: Any = 0.0,
    eps: float = 0.0,
    cycles: str = "hold",
) -> Floats:
    """The delayed relay: ``phase[n] = clip(phase[n-1], melting(v[n]), freezing(v[n]))``.

    The result is exact for a signal that is monotone between its samples. Exactly on a sharp
    threshold the phase is kept.

    Parameters
    ----------
    signal
        The samples v, with time along the first axis.
    melting, freezing, eps, cycles
        As for `Material`. With ``cycles="scale"`` this is curve scaling instead.
    initial
        The phase before the first sample, in [0, 1].
    """
    if melting is None:
        raise InputError("melting must be a temperature, a range or a curve, not None.")
    law = Material(**_UNIT, melting=melting, freezing=freezing, eps=eps, cycles=cycles)
    return follow(law, signal, initial)


def preisach(signal: Any, distribution: Any = None, *, initial: Any = 0.0, **relays: Any) -> Floats:
    """Preisach's operator: the weighted mean of many relays.

    Parameters
    ----------
    signal, initial
        As for `follow`.
    distribution, relays
        The distribution or `reversals`, `between` and `intervals`, as for `Material.preisach`.
    """
    return follow(Material.preisach(distribution, **relays, **_UNIT), signal, initial)


def play(signal: Any, width: float, initial: Any = 0.0) -> Floats:
    """The play: ``w[n] = clip(w[n-1], u[n] - width, u[n] + width)``.

    The result is exact for a signal that is monotone between its samples.

    Parameters
    ----------
    signal
        The samples u, with time along the first axis.
    width
        The half-width of the strip, so that ``|u - w| <= width``.
    initial
        The output w before the first sample.
    """
    width = positive("width", width, zero=True)
    signal, initial = _signal(signal, initial)
    return clip_in_turn(signal - width, signal + width, initial)


def gamma_eps(material: Material, temperature: Any, phase: Any) -> Floats:
    """Gamma_eps(v, lambda) of Belin et al. (2024): the new phase at a new temperature.

    It solves ``z in Gamma_0(v - eps (2 z - 1), lambda)``, their definition (12), with the
    material's eps. Where Gamma_0 is a set, it returns the old phase.
    """
    material._need_clipping("Gamma_eps")
    return material.project(temperature, phase)


def phi_eps(material: Material, enthalpy: Any, phase: Any) -> Floats:
    """Phi_eps(u, lambda) of Belin et al. (2024): the new temperature at a new enthalpy.

    It inverts ``v -> material.enthalpy(v, Gamma_eps(v, lambda))``, their definition (17).
    """
    return material.invert(enthalpy, phase)[0]


def _signal(signal: Any, initial: Any) -> tuple[Floats, Floats]:
    signal, initial = finite("signal", signal), finite("initial", initial)
    if not signal.ndim:
        raise InputError("signal must be an array of samples, not one number.")
    if initial.shape not in ((), signal.shape[1:]):
        raise InputError(
            f"initial must be a number or have the shape of one sample, {signal.shape[1:]}, "
            f"not {initial.shape}."
        )
    return signal, initial
