"""The units that a header may name, and their values in SI."""

import re
import unicodedata
from collections.abc import Sequence

from fvhyst.errors import InputError


def _spellings(*groups: tuple[str, float]) -> dict[str, float]:
    return {spelling: value for spellings, value in groups for spelling in spellings.split()}


_SECONDS = _spellings(
    ("μs us", 1e-6),
    ("ms msec millisecond milliseconds", 1e-3),
    ("s sec secs second seconds sekunden", 1.0),
    ("min mins minute minutes minuten", 60.0),
    ("h hr hrs hour hours std stunde stunden", 3600.0),
    ("d day days tage", 86400.0),
    ("week weeks", 604800.0),
)
_JOULES = _spellings(
    ("j/kg mj/g", 1.0),
    ("kj/kg j/g mj/mg", 1e3),
    ("mj/kg kj/g", 1e6),
    ("wh/kg", 3600.0),
    ("kwh/kg", 3.6e6),
    ("cal/g kcal/kg", 4184.0),
)
_WATTS = _spellings(("w", 1.0), ("mw mj/s", 1e-3), ("μw uw", 1e-6), ("mcal/s mcal/sec", 4.184e-3))
_FACTORS = {
    "time": _SECONDS,
    "enthalpy": _JOULES | {"btu/lb": 2326.0},
    "heat capacity": {f"{unit}{per}": v for unit, v in _JOULES.items() for per in "kc"},
    "heat flow": _WATTS,
    "heat flow per mass": _spellings(("w/kg mw/g", 1.0), ("w/g mw/mg", 1e3)),
    "mass": _spellings(("kg", 1.0), ("g", 1e-3), ("mg", 1e-6), ("μg ug", 1e-9)),
}
_FACTORS["partial enthalpy"] = _FACTORS["enthalpy"] | _FACTORS["heat capacity"]
_EXAMPLES = {
    "time": "s, min, h or d",
    "heat capacity": "J/(kg K), kJ/(kg K) or J/(g K)",
    "heat flow": "mW, W, mW/mg or W/g",
}
_SCALES = {"c": "Celsius", "celsius": "Celsius", "k": "kelvin", "kelvin": "kelvin"}
_SCALES |= {"f": "Fahrenheit", "fahrenheit": "Fahrenheit"}
_UNEVEN = {"month", "months", "year", "years", "yr"}  # units of time, but of no fixed length
_KNOWN = {*_SECONDS, *_UNEVEN, *_SCALES, *_FACTORS["partial enthalpy"], "%", "percent"}
_KNOWN |= {*_FACTORS["heat flow per mass"], "mw", "μw", "kw"}
# A program's column name has no room for a slash: h_kJ_kg.
_RUN_TOGETHER = {unit.replace("/", ""): unit for unit in _KNOWN if "/" in unit}

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\{([^{}]*)\}|<([^<>]*)>|\(((?:[^()]|\([^()]*\))*)\)")
_CUT = re.compile(r"\s+in\s+|\s*[/,_]\s*|\s+|(?=°)|(?<=[a-z])(?=[A-Z][a-z]{2})|(?<=ime|eit)[-.:]\b")
_DEPTH = re.compile(r"[+-]?\d[\d.,]* ?(?:[mc]?m|in|ft)")
_TIME = r"time|date|timestamp|datetime|date.time|zeit|datum|uhrzeit|elapsed(?: time)?"
_QUANTITY = re.compile(rf"t|{_TIME}|temp\.?|temperature?|enthalpy|heat.?flow|cp", re.I)
_LONGEST = 200  # characters of a label; anything longer is prose


def _plain(unit: str) -> str:
    """One spelling for J/(kg K), J/kg/K, J kg-1 K-1 and J_per_kg_K: j/kgk."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("\u2212", "-")
    unit = re.sub(r"degrees?|deg|[°\ufffd\s()*·⋅._^]", "", re.sub("[_ ]per[_ ]", "/", unit))
    unit = re.sub(r"([km]?g|[kc])-1", r"/\1", unit).replace("-", "")
    top, slash, bottom = unit.partition("/")
    return top + slash + bottom.replace("/", "")


def _spelt(unit: str) -> str:
    return _RUN_TOGETHER.get(_plain(unit), _plain(unit))


def bare(cell: str) -> str:
    """The unit in a cell of a row of units, without what surrounds it: [h], /h or "in h"."""
    cell = re.sub(r"^(?:/|in )\s*", "", cell)
    if bracketed := _BRACKETS.fullmatch(cell):
        cell = cell[1:-1].strip()
    return "" if not cell.strip("-") or (not bracketed and cell == "1") else cell


def is_unit(cell: str) -> bool:
    """Whether a cell may be a unit, by its spelling or by its form."""
    form = r"[\[(].*[\])]|-+|/.*|°.*|[^\s/\d]{1,4}/[^\[]{1,14}|1/[a-zA-Z]+"
    if _spelt(bare(cell)) in _KNOWN:
        return True
    return bool(re.fullmatch(form, cell)) and not is_quantity(name_and_unit(cell)[0])


def is_quantity(name: str) -> bool:
    """Whether a word is the name of something measured, and so no unit and no title."""
    return bool(_QUANTITY.fullmatch(name))


def name_and_unit(label: str) -> tuple[str, str]:
    """Split "T [K]", "T (K)", "T / K", "T in K" or "T_K". Words after the unit join the name."""
    if len(label) > _LONGEST:
        return label, ""
    if len(label) > 1 and _spelt(label) in _KNOWN and not re.match(r"\w* ?\(", label):
        return label, label
    if (counted := re.match(r"(?i)(\w+) of (the )?(day|year)$", label)) and factor(
        "time", counted[1]
    ):
        return label, counted[1]

    def without(start: int, end: int) -> str:
        return f"{label[:start].rstrip(' /,_')} {label[end:].lstrip(' ,_')}".strip()

    groups = [(m, m[0][1:-1].strip()) for m in _BRACKETS.finditer(label)][::-1]
    groups = [(m, inner) for m, inner in groups if not _DEPTH.fullmatch(inner)]
    square = [(m, inner) for m, inner in groups if m[0][0] != "("]
    known = [group for group in square + groups if _spelt(group[1]) in _KNOWN]
    for m, inner in known + square if square else ():  # "101 <top> (C)" is in C
        return without(*m.span()), inner
    # A unit may hold brackets, J/(g K), or be followed by some: "Temp, °C (S/N 12)".
    cuts = [m.span() for m in _CUT.finditer(label) if m.start()]
    cuts = [cut for cut in cuts if not any(m.start() < cut[0] < m.end() for m, _ in groups)]
    for _, start in cuts:
        unit = label[start:]
        if _spelt(unit) in _KNOWN and unit != "f" and not _BRACKETS.fullmatch(unit):
            return label[: next(a for a, b in cuts if b == start)], unit
    for m, inner in groups:
        if _spelt(inner) in _KNOWN:
            return without(*m.span()), inner
    for before, start in [(0, 0), *cuts]:
        for end, _ in reversed(cuts):
            unit, timed = label[start:end], is_about("time", label[:before], "")
            distinct = re.search(r"[/°%]|^(hours|minutes|seconds|days)$", unit, re.I) or timed
            if distinct and _spelt(unit) in _KNOWN:
                return without(before, end) if before else label, unit
    return _unknown_unit(label, groups) or (label, "")


def names_and_units(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names and units of a table's columns. Beside "Air" or "Air_Max", "Air_Min" is a name."""
    pairs = [name_and_unit(label) for label in labels]
    stems = [re.sub(r"[\W_]*(max|avg|mean)$", "", name, flags=re.I) for name, _ in pairs]
    for j, (name, unit) in enumerate(pairs):
        suffix = unit.lower() == "min" and labels[j].endswith(unit)
        if suffix and stems.count(name) > 1 and not is_about("time", name, ""):
            pairs[j] = labels[j], ""
    return [name for name, _ in pairs], [unit for _, unit in pairs]


def _unknown_unit(label: str, groups: list[tuple[re.Match[str], str]]) -> tuple[str, str] | None:
    """What stands where a unit would, so that it is refused later and not overlooked."""
    if ratio := re.fullmatch(
        r"([^(]+?)(?:\s+in\s+|\s*[/,_]\s*|\s+)([^\s/()_]{1,4}/(?:\S+|\(.*\)))", label
    ):
        return ratio[1], ratio[2]
    for m, inner in groups:
        argument = re.fullmatch(r"[Ttxyz]|\d+", inner) and label[m.start() - 1] != " "
        if m.start() and not argument and (m.end() == len(label) or "/" in inner):
            return f"{label[: m.start()].rstrip(' /')} {label[m.end() :].strip()}".strip(), inner
    after = re.fullmatch(r"(.+?)(?:\s+in\s+|\s*/\s*)(\S+)", label)
    if after and is_quantity(after[1]) and not is_quantity(after[2]):
        return after[1], after[2]
    return None


def mentioned(text: str) -> list[str]:
    """The known units that a title or a comment names, as in "time in h" or "enthalpy [J/g]"."""
    text = text[: 10 * _LONGEST]
    found = [m[0][1:-1] for m in _BRACKETS.finditer(text)]
    found += re.findall(r"(?:\bin |(?<!\w)/|\b(?:t|(?i:time))(?:[/_:=] ?| ))([^\s,;]+)", text)
    words = re.findall(r"[^\s,;]+", text)
    listed = all(map(is_unit, words)) or re.match(r"\W*units?\b", text, re.I)
    for before, word in zip(["", *words], words, strict=False):
        measure = re.search(r"\d$", before)  # "180 kJ/kg" is a value, and no column's unit
        if not measure and (listed or "/" in word or word.lower() in ("hours", "minutes", "days")):
            found.append(word)
    return [unit for unit in found if _spelt(unit) in _KNOWN]


def factor(quantity: str, unit: str) -> float | None:
    """The value in SI of a unit of this quantity, or None if it is no such unit."""
    return _FACTORS[quantity].get(_spelt(unit))


def to_si(quantity: str, unit: str, source: object) -> float:
    """The factor from a header's unit to SI; 1 if the header names none."""
    found = factor(quantity, unit) if _plain(unit) else 1.0
    if found is None:
        raise InputError(
            f"The unit {unit!r} in {source} is not a known unit of {quantity}. Use "
            f"{_EXAMPLES.get(quantity, 'J/kg, kJ/kg, J/g or Wh/kg')}, in the header or with "
            "fh.read_table(path, units=[...]), or convert the columns yourself and pass them."
        )
    return found


def temperature_scale(unit: str) -> str | None:
    """Celsius, kelvin or Fahrenheit; the unit itself if it is another; None if there is none."""
    other = _spelt(unit) in _KNOWN or re.fullmatch(r"(°|deg).*|m[KV]|[RV]|Rankine|.+/.+", unit)
    return _SCALES.get(_plain(unit), unit if other and _plain(unit) else None)


def is_about(quantity: str, name: str, unit: str) -> bool:
    """Whether a column's name or unit marks it as "time" or as "temperature"."""
    if quantity == "time":
        return (
            bool(re.match(_TIME, name, re.I))
            or (name, unit) == ("t", "")
            or _plain(unit) in _SECONDS
        )
    return name.lower().startswith("temp") or _plain(unit) in _SCALES
