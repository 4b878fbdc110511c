"""The units that a header may name, and their values in SI."""

import re
import unicodedata

from fvhyst.errors import InputError

_SECONDS = {
    spelling: seconds
    for spellings, seconds in (
        ("ms", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
    )
    for spelling in spellings.split()
}
_JOULES = {"j/kg": 1.0, "kj/kg": 1e3, "j/g": 1e3, "wh/kg": 3600.0, "kwh/kg": 3.6e6}
_SCALES = {"c": "Celsius", "celsius": "Celsius", "k": "kelvin", "kelvin": "kelvin"}
_SCALES |= {"f": "Fahrenheit", "fahrenheit": "Fahrenheit"}
_FACTORS = {
    "time": _SECONDS,
    "enthalpy": _JOULES,
    "heat capacity": {f"{unit}{per}": v for unit, v in _JOULES.items() for per in "kc"},
}
_FACTORS["partial enthalpy"] = _JOULES | _FACTORS["heat capacity"]
_KNOWN = {*_SECONDS, *_SCALES, *_FACTORS["partial enthalpy"], "%", "percent"}


def _plain(unit: str) -> str:
    """One spelling for J/(kg K), J/kg/K, J kg-1 K-1 and J_per_kg_K: j/kgk."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("\u2212", "-")
    unit = re.sub(r"degrees?|deg|[°\s()*·⋅._^]", "", unit.replace("_per_", "/"))
    unit = re.sub(r"(k?g|[kc])-1", r"/\1", unit).replace("-", "")
    top, slash, bottom = unit.partition("/")
    return top + slash + bottom.replace("/", "")


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"[\[(].*[\])]|-|\S+/\S.*", cell)) or _plain(cell) in _KNOWN


def name_and_unit(label: str) -> tuple[str, str]:
    """Split "T [K]", "T (K)", "T / K", "T in K" or "T_K"."""
    if bracketed := re.fullmatch(r"(.*?)\s*\[(.*)\]", label):
        return bracketed[1], bracketed[2].strip()
    for cut in re.finditer(r"\s+in\s+|\s*[/,_(]\s*|\s+", label):
        unit = label[cut.end() :].removesuffix(")" if "(" in cut[0] else "")
        if cut.start() and _plain(unit) in _KNOWN and unit != "f" and "(" not in unit[:1]:
            return label[: cut.start()], unit
    if bracketed := re.fullmatch(r"(.+?)\s+\((.*)\)", label):
        return bracketed[1], bracketed[2].strip()
    return label, label if label.lower() in ("%", *_SECONDS) and len(label) > 1 else ""


def to_si(quantity: str, unit: str, source: object) -> float:
    """The factor from a header's unit to SI; 1 if the header names none."""
    if not _plain(unit):
        return 1.0
    if _plain(unit) not in _FACTORS[quantity]:
        examples = {"time": "s, min, h or d", "heat capacity": "J/(kg K), kJ/(kg K) or J/(g K)"}
        raise InputError(
            f"The unit {unit!r} in {source} is not a known unit of {quantity}. Use "
            f"{examples.get(quantity, 'J/kg, kJ/kg, J/g or Wh/kg')}, or convert the columns of "
            "fh.read_table(path) yourself and pass them."
        )
    return _FACTORS[quantity][_plain(unit)]


def temperature_scale(unit: str) -> str | None:
    return _SCALES.get(_plain(unit))


def is_about(quantity: str, name: str, unit: str) -> bool:
    """Whether a column's name or unit marks it as "time" or as "temperature"."""
    units = _SECONDS if quantity == "time" else _SCALES
    return name.lower().startswith(quantity[:4]) or _plain(unit) in units
