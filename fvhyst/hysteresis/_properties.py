"""The forms that a heat capacity or a conductivity may take, and their values."""

from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, positive
from fvhyst._dates import has_numeric_index, is_pandas
from fvhyst._functions import evaluate
from fvhyst.errors import InputError
from fvhyst.mesh.anisotropy import Anisotropic, mean_of
from fvhyst.of_temperature import OfTemperature, positive_at


def by_phase(name: str, value: Any, most: int) -> Any:
    """One checked value, or a tuple of up to `most`."""

    def checked(part: Any) -> float | OfTemperature | Anisotropic:
        if isinstance(part, Anisotropic) and name == "conductivity":
            return part
        if callable(part) and not isinstance(part, OfTemperature):
            raise InputError(
                f"{name} holds a plain function. For one of temperature, wrap it in "
                "fh.OfTemperature(...)."
            )
        return part if isinstance(part, OfTemperature) else positive(name, part)

    if is_pandas(value, "Series") and has_numeric_index(value):
        raise InputError(
            f"{name} is a Series with numbers as its index. If those are temperatures, wrap it in "
            "fh.OfTemperature(...); for a (solid, liquid) pair, give tuple(series)."
        )
    if not isinstance(value, tuple | list) and not np.ndim(value):
        return checked(value)
    if not 2 <= len(value) <= (2 if by_temperature(value) else most):
        triple = " or a (solid, mushy, liquid) triple of numbers" if most == 3 else ""
        raise InputError(
            f"{name} must be a number or a (solid, liquid) pair{triple}, not {value!r:.60}."
        )
    return tuple(map(checked, value))


def pair(value: Any) -> tuple[Any, Any]:
    return (value[0], value[-1]) if isinstance(value, tuple) else (value, value)


def by_temperature(value: Any) -> bool:
    parts = value if isinstance(value, tuple | list) else [value]
    return any(isinstance(part, OfTemperature) for part in parts)


def with_phase(name: str, values: Any, phase: Any) -> tuple[Floats, Floats]:
    values, phase = finite(name, values), finite("phase", phase)
    try:
        values, phase = np.broadcast_arrays(values, phase)
    except ValueError:
        raise InputError(
            f"{name} has the shape {values.shape}, but phase has {phase.shape}; they must match."
        ) from None
    return values, phase


def conductivity_at(conductivity: Any, phase: Any, temperature: Any) -> Floats:
    phase, given = finite("phase", phase), mean_of(conductivity)
    if by_temperature(given):
        if temperature is None:
            raise InputError(
                "This needs a conductivity that depends on the phase at most, or else a "
                "temperature: conductivity_at(phase, temperature)."
            )
        temperature, phase = with_phase("temperature", temperature, phase)
        mixed = np.zeros(phase.shape)
        for part, share in zip(pair(given), (1 - phase, phase), strict=True):
            there = share > 0  # a phase that is absent may have no value here
            mixed[there] += share[there] * positive_at("conductivity", part, temperature[there])
        return mixed[()]
    if callable(given):
        values = evaluate("conductivity", given, phase, "phase")
        if np.any(values <= 0):
            raise InputError(
                f"conductivity must be positive, but it is {values.min():g} at phase "
                f"{phase.flat[values.argmin()]:g}."
            )
        return values
    if np.size(given) == 3:
        return np.where(phase <= 0, given[0], np.where(phase >= 1, given[2], given[1]))
    solid, liquid = np.broadcast_to(given, 2)
    return solid + phase * (liquid - solid)
