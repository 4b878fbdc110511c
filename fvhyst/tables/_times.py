"""Dates and clock times as loggers write them, read a whole column at a time."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fvhyst._checks import Floats

DAY = 86400.0
ORDERS = ("DMY", "MDY", "YMD")

_NAMES = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTHS = {name: k for k, names in enumerate(_NAMES.split(), 1) for name in names.split("|")}
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SECOND = r"(?P<second>\d\d)(?:(?:[.,]|:(?=\d{3}(?!\d)))(?P<part>\d{1,9}))?"  # Keysight: 01:250
_CLOCK = rf"(?P<hour>\d{{1,9}})(?::(?P<minute>\d\d)(?::{_SECOND})?|(?= *[ap]))"
_CLOCK += r" *(?:(?P<half>[ap])\.?m\.?)?"
_BASIC = rf"(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:{_SECOND})?)?"
_ZONE = r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<east>\d\d)(?::?(?P<more>\d\d))?)?"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<middle>\d\d?)(?P=mark){_YEAR}",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}{_YEAR}",
    rf"{_MONTH}[-/. ]{{1,2}}(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]{{1,2}}{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<day>\d\d?)",
    r"(?P<year>(?=\d{8}[t :_])\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_FORMS = [re.compile(_CLOCK)] + [
    re.compile(_WEEKDAY + date + clock)
    for clock in (rf"(?:(?:[t_]|,? +){_CLOCK}{_ZONE})?", rf"[t :_]{_BASIC}{_ZONE}")
    for date in _DATES
]
_SHAPE = bytes.maketrans(b"123456789", b"000000000")


def _match(cell: str) -> re.Match[str] | None:
    cell = cell.lower()
    return next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)


def kind_of(cell: str) -> str | None:
    """Whether a cell has the form of a "clock", a "date" or a "zoned date"."""
    found = _match(cell) if 2 < len(cell) < 60 else None
    if found is None:
        return None
    if "year" not in found.groupdict():
        return "clock"
    return "zoned date" if found["zone"] else "date"


def to_seconds(cells: NDArray[np.bytes_], kind: str) -> Floats:
    """Seconds since midnight or 1970, in one row for each of `ORDERS`; NaN where there are none.

    Cells that differ only in their digits have their fields in the same places, so one match of a
    pattern serves them all.
    """
    seconds = np.full((len(ORDERS), cells.size), np.nan)
    for shape, rows, digits in _by_shape(cells):
        found = _match(shape.strip())
        if found and kind_of(shape.strip()) == kind:
            seconds[:, rows] = _evaluate(found, digits[len(shape) - len(shape.lstrip()) :])
    return seconds


def _by_shape(cells: NDArray[np.bytes_]) -> Iterator[tuple[str, Any, NDArray[np.uint8]]]:
    """Each shape, its rows, and their digits with one row for each character. Cells are Latin-1."""
    raw = cells.tobytes()
    shapes = np.frombuffer(raw.translate(_SHAPE), cells.dtype)
    digits = np.frombuffer(raw, np.uint8).reshape(cells.size, -1) - np.uint8(ord("0"))
    if shapes.tobytes() == shapes[:1].tobytes() * cells.size:
        yield shapes[0].decode("latin-1"), slice(None), digits.T
        return
    for shape in set(shapes.tolist()):
        rows = np.flatnonzero(shapes == shape)
        yield shape.decode("latin-1"), rows, digits[rows].T


def _evaluate(found: re.Match[str], digits: NDArray[np.uint8]) -> Any:
    given = {name: text for name, text in found.groupdict().items() if text}

    def field(name: str) -> Any:
        value = np.int32(0)
        for place in range(*found.span(name)) if name in given else ():
            value = 10 * value + digits[place]
        return value

    hour, minute, second = field("hour"), field("minute"), field("second")
    valid = (minute < 60) & (second < 60)
    if "half" in given:
        valid = valid & (hour <= 12)
        hour = hour % 12 + 12 * (given["half"] == "p")
    clock = 3600.0 * hour + (60 * minute + second)
    if "part" in given:
        clock = clock + field("part") / 10 ** len(given["part"])
    if "year" not in given:
        return np.where(valid, clock, np.nan)
    clock = np.where(valid & (clock <= DAY), clock, np.nan)
    clock = clock - int(given.get("sign", "+") + "1") * (3600 * field("east") + 60 * field("more"))
    year, short = field("year"), len(given["year"]) == 2

    def full(year: Any) -> Any:
        return year + np.where(year < 69, 2000, 1900) if short else year

    if "first" not in given:
        month = _MONTHS[given["name"]] if "name" in given else field("month")
        return midnight(full(year), month, field("day")) + clock
    first, middle = field("first"), field("middle")
    return clock + np.array(
        [
            midnight(full(year), middle, first),
            midnight(full(year), first, middle),
            midnight(full(first), middle, year) if short else np.full(year.shape, np.nan),
        ]
    )


def midnight(year: Any, month: Any, day: Any) -> Floats:
    """Seconds from 1970 to the start of each day; NaN if the calendar has no such day."""
    months = 12 * (year.astype(np.int64) - 1970) + np.clip(month, 1, 12) - 1
    starts = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]").astype(float)
    months -= months.min()
    days = starts[months] + (day - 1)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (days < starts[months + 1])
    return np.where(valid, DAY * days, np.nan)


def from_compact(stamps: Floats, digits: int) -> Floats:
    """Seconds since 1970 of numbers like YYYYMMDDHH, with 8 to 14 digits; NaN for any other."""
    scaled = np.nan_to_num(stamps).clip(0, 1e14) * 10 ** (14 - digits)
    valid = (scaled >= 1.8e13) & (scaled < 2.2e13) & (stamps == np.floor(stamps))
    rest = np.where(valid, scaled, 2e13).astype(np.int64)
    month, day, hour, minute, second = (rest // 100**k % 100 for k in range(4, -1, -1))
    clock = 3600 * hour + 60 * minute + second
    valid &= (minute < 60) & (second < 60) & (clock <= DAY)
    return np.where(valid, midnight(rest // 10**10, month, day) + clock, np.nan)


def possible_orders(seconds: Floats, example: str) -> list[int]:
    """The rows of `to_seconds` that the column leaves open."""
    left = [k for k in range(len(ORDERS)) if not np.isnan(seconds[k]).any()]
    # 25/02/21 is no day of 2025, unless reading it as one of 2021 puts a year between two rows.
    if any(np.abs(np.diff(seconds[k])).max(initial=0) < 360 * DAY for k in left if k < 2):
        left = [k for k in left if k < 2]
    if re.match(r"\d\d?\.\d", example) and 0 in left:  # no country writes month.day.year
        left = [k for k in left if k != 1]
    return [k for k in left if is_sorted(seconds[k])] or left


def is_sorted(values: Floats) -> bool:
    """Whether the values never fall, or never rise."""
    return bool(np.all(values[1:] >= values[:-1]) or np.all(values[1:] <= values[:-1]))
