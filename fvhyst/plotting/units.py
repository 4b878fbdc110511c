"""The units that pictures show, and the words on their axes and legends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from fvhyst.errors import InputError, unknown_name

if TYPE_CHECKING:
    from fvhyst.run import History


class Unit(NamedTuple):
    """A unit's symbol, and its size in SI units."""

    symbol: str = ""
    size: float = 1.0


def _units(**sizes: float) -> dict[str, Unit]:
    return {symbol: Unit(symbol, size) for symbol, size in sizes.items()}


_CHOICES: Mapping[str, Mapping[str, Unit]] = {
    "temperature": {"C": Unit("°C"), "K": Unit("K")},
    "length": _units(m=1, cm=1e-2, mm=1e-3, km=1e3) | {"um": Unit("µm", 1e-6)},
    "time": _units(s=1, ms=1e-3, min=60, h=3600, days=86400, years=365 * 86400),
    "energy": _units(J=1, kJ=1e3, MJ=1e6, GJ=1e9, Wh=3600, kWh=3.6e6),
}
_FIXED = {"enthalpy": Unit("MJ/m³", 1e6), "heat_flux": Unit("W/m²"), "velocity": Unit("m/s")}
_MEASURED_AS = {
    "surface_temperature": "temperature",
    "outlet_temperature": "temperature",
    "dt": "time",
    "stored_energy": "energy",
    "heat_in": "energy",
    "energy_balance": "energy",
}
_PER = ("", "/m", "/m²")  # by the number of directions in which the body has no end
_WORDS = {"dt": "time step", "heat_in": "heat let in"}
_PREPOSITIONS = {"liquid_fraction": "in", "stored_energy": "in", "heat_flow": "through"}

_stated: dict[str, Unit] = {}


def set_units(
    temperature: str | None, *, length: str = "m", time: str = "s", energy: str = "J"
) -> None:
    """Declare that your problems are in SI units, and choose the units of all later pictures.

    Axes, titles and colour bars then carry their units. Lengths, times and energies are converted
    for display, and enthalpy is shown in MJ/m³. Limits such as `vmin`, and whatever you add to the
    axes, are in the units shown. No result changes.

    Parameters
    ----------
    temperature : "C", "K" or None
        The scale that your temperatures are on; they are not converted. None goes back to
        pictures without units, for problems that are not in SI units.
    length : "um", "mm", "cm", "m" or "km"
    time : "ms", "s", "min", "h", "days" or "years"
        A year has 365 days.
    energy : "J", "kJ", "MJ", "GJ", "Wh" or "kWh"
    """
    stated = {}
    if temperature is not None:
        given = {"temperature": temperature, "length": length, "time": time, "energy": energy}
        for quantity, symbol in given.items():
            if not isinstance(symbol, str) or symbol not in _CHOICES[quantity]:
                raise unknown_name(f"unit of {quantity}", symbol, _CHOICES[quantity])
            stated[quantity] = _CHOICES[quantity][symbol]
        stated |= _FIXED | {"heat_flow": Unit("W")}
    _stated.clear()
    _stated.update(stated)


def by_quantity(symbols: list[str]) -> dict[str, str]:
    """The arguments of `set_units` for some units in any order, as the command line has them."""
    quantities = {symbol: quantity for quantity, known in _CHOICES.items() for symbol in known}
    for symbol in symbols:
        if symbol not in quantities:
            raise unknown_name("unit", symbol, quantities)
    chosen = {quantities[symbol]: symbol for symbol in symbols}
    if "temperature" not in chosen or len(chosen) < len(symbols):
        raise InputError("--units takes C or K, and one unit at most for each other quantity.")
    return chosen


def unit(key: str, history: History | None = None) -> Unit:
    """The unit of "length", of a field, or of a history. It has no symbol where none is known."""
    name = key.partition("[")[0]
    quantity = _MEASURED_AS.get(name, name)
    found = _stated.get(quantity, Unit())
    if not found.symbol or quantity not in ("energy", "heat_flow"):
        return found
    if history is None or history._endless is None:
        return Unit()
    return Unit(found.symbol + _PER[history._endless], found.size)


def converted(key: str, values: Any, history: History | None = None) -> Any:
    """Values of a quantity, in the unit that is shown."""
    size = unit(key, history).size
    return values if size == 1 else values / size


def labelled(text: str, key: str, history: History | None = None) -> str:
    """A text with the unit of a quantity: "x (mm)"."""
    symbol = unit(key, history).symbol
    return f"{text} ({symbol})" if symbol else text


def quantity(key: str) -> str:
    """What a field or a history measures, in words: "heat flow" for "heat_flow[pipe]"."""
    name = key.partition("[")[0]
    return _WORDS.get(name, name.replace("_", " "))


def words(key: str) -> str:
    """A history's name in words, with its place: "heat flow through pipe"."""
    name, bracket, place = key.partition("[")
    if not bracket:
        return quantity(key)
    return f"{quantity(key)} {_PREPOSITIONS.get(name, 'at')} {place.removesuffix(']')}"


def moment(time: float) -> str:
    """The title of a snapshot: "t = 30 min"."""
    return f"t = {converted('time', time):g} {unit('time').symbol}".rstrip()
