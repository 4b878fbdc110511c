"""The relay and the play as operators on sampled signals, and the maps of one implicit step."""

from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, positive
from fvhyst.errors import InputError
from fvhyst.hysteresis._signals import clip_in_turn
from fvhyst.hysteresis.material import Material


def relay(
    signal: Any, *, melting: Any, freezing: Any = None, initial: Any = 0.0, eps: float = 0.0
) -> Floats:
    """The delayed relay: ``phase[n] = clip(phase[n-1], melting(v[n]), freezing(v[n]))``.

    The result is exact for a signal that is monotone between its samples. Exactly on a sharp
    threshold the phase is kept.

    Parameters
    ----------
    signal
        The samples v, with time along the first axis.
    melting, freezing, eps
        Thresholds, ranges or curves, and their regularisation, as for `Material`.
    initial
        The phase before the first sample, in [0, 1].
    """
    if melting is None:
        raise InputError("melting must be a temperature, a range or a curve, not None.")
    law = Material(heat_capacity=1, conductivity=1, melting=melting, freezing=freezing, eps=eps)
    signal, initial = _signal(signal, initial)
    if np.any((initial < 0) | (initial > 1)):
        raise InputError("initial is a phase and must lie in [0, 1].")
    return clip_in_turn(law.project(signal, 0), law.project(signal, 1), initial)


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
