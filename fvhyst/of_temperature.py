"""Values that depend on the temperature."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst._functions import evaluate
from fvhyst.errors import InputError
from fvhyst.tables._units import temperature_scale, to_si
from fvhyst.tables.reading import Table, is_table, two_columns


@dataclass(frozen=True, eq=False, repr=False)
class OfTemperature:
    """A property, inflow, film coefficient or source that depends on the local temperature.

    Parameters
    ----------
    law
        A function of temperature, or a table: (temperatures, values), rows of both, a file, a
        pandas Series, or two columns of a DataFrame or of `read_table`. A table is linear between
        its points, jumps at a repeated temperature, and keeps its first and last value beyond its
        ends.
    """

    law: Callable[[Any], Any] | Any
    _knots: Floats = field(init=False)
    _values: Floats = field(init=False)

    def __post_init__(self) -> None:
        knots, values = (np.empty(0),) * 2 if callable(self.law) else _table(self.law)
        object.__setattr__(self, "_knots", knots)
        object.__setattr__(self, "_values", values)

    def __call__(self, temperature: Any, name: str = "The function of OfTemperature") -> Floats:
        """The value at each temperature. An error calls it `name`."""
        if self._knots.size:
            return np.interp(temperature, self._knots, self._values)
        return evaluate(name, self.law, np.asarray(temperature, float))[()]

    def __repr__(self) -> str:
        if self._knots.size:
            first, last = self._knots[[0, -1]]
            return f"OfTemperature(<{self._knots.size} points from {first:g} to {last:g}>)"
        return f"OfTemperature({getattr(self.law, '__name__', self.law)})"


def knots_of(*values: Any) -> list[float]:
    """The temperatures of the tables among these values, or among the entries of a pair."""
    entries = [entry for v in values for entry in (v if isinstance(v, tuple) else [v])]
    return [t for entry in entries if isinstance(entry, OfTemperature) for t in entry._knots]


def positive_at(name: str, value: float | OfTemperature, temperature: Floats) -> Floats:
    """A property at each temperature, where it must be positive."""
    if not isinstance(value, OfTemperature):
        return np.full(temperature.shape, value)
    values = np.asarray(value(temperature, name))
    if np.any(values <= 0):
        raise InputError(
            f"{name} must be positive, but it is {values.min():g} at temperature "
            f"{temperature.flat[values.argmin()]:g}."
        )
    return values


def _table(given: Any) -> tuple[Floats, Floats]:
    if is_table(given):
        given = _in_si(two_columns(given, "temperature"))
    wanted = "OfTemperature takes a function, (temperatures, values) or rows of both"
    if isinstance(given, tuple | list) and len({np.size(part) for part in given}) > 1:
        raise InputError(f"{wanted}, but these differ in length.")
    table = np.array(finite("The table of OfTemperature", given))
    if table.ndim != 2 or min(table.shape) != 2:
        raise InputError(f"{wanted}, two or more, not {given!r:.60}.")
    knots, values = table if len(table) == 2 else table.T
    if knots[0] > knots[-1]:
        knots, values = knots[::-1], values[::-1]
    back = np.flatnonzero(np.diff(knots) < 0)
    if back.size:
        raise InputError(
            f"The temperatures of OfTemperature are out of order between {knots[back[0]]:g} and "
            f"{knots[back[0] + 1]:g}."
        )
    return knots, values


def _in_si(table: Table) -> tuple[Floats, Floats]:
    if temperature_scale(table.units[0]) == "Fahrenheit":
        raise InputError(f"{table.path} is in Fahrenheit. Give temperatures in Celsius or kelvin.")
    unit = table.units[1]
    plain = re.sub(r"[\s()*·⋅.^°/⁻¹²³\d-]|deg", "", unit)
    if watts := re.fullmatch(r"(m|k|M|)W(m|cm|mm)[KC]?", plain):
        power = 3 if re.search("[3³]", unit) else 2 if re.search("[2²]", unit) else 1
        prefix = {"m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}[watts[1]]
        return table[0], table[1] * prefix / {"m": 1.0, "cm": 1e-2, "mm": 1e-3}[watts[2]] ** power
    return table[0], table[1] * to_si("heat capacity", unit, table.path)
