"""From the columns of a table that tell the time to one column of seconds."""

import re
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst._dates import as_origin
from fvhyst.errors import InputError
from fvhyst.tables._body import Body
from fvhyst.tables._times import (
    DAY,
    ORDERS,
    from_compact,
    is_sorted,
    midnight,
    possible_orders,
    to_seconds,
)
from fvhyst.tables._units import factor, is_about

_HOUR = r"hour|hr|hh|stunde|std"
_CALENDAR = (r"year|yr|yyyy|jahr", r"month|mo|mon|monat", r"day|dy|dd|tag", _HOUR, r"minute|min|mi")


class Stamp(NamedTuple):
    """Columns that tell the time together: a date and its hour, or year, month, day and so on."""

    columns: tuple[int, ...]
    dated: bool


def compact_digits(body: Body, j: int) -> int:
    """The number of digits, if a column holds dates like YYYYMMDDHH, and otherwise 0."""
    if body.is_formatted(j):
        return 0
    name, unit = body.header.names[j], body.header.units[j]
    cells = [row.cell(j) for row in body.rows if re.fullmatch(r"(\d\d){4,7}", row.cell(j))]
    if 2 * len(cells) <= len(body.rows) or (unit and not re.search("(?i)yy|jj|utc|mez", unit)):
        return 0
    stamps, digits = np.array(cells, float), len(cells[0])
    valid = ~np.isnan(from_compact(stamps, digits))
    if re.search("(?i)date|datum|yymm|jjmm", name + unit):
        return digits * bool(valid.any())
    # A serial number or a count of seconds may look like a date, but not for long.
    moves = is_sorted(stamps) and stamps[0] != stamps[-1]
    return digits * bool(valid.mean() > 0.9 and (moves or is_about("time", name, "")))


def find_stamp(body: Body) -> Stamp | None:
    names = body.header.names
    examples = [body.example(j) for j in range(len(names))]
    for j, example in enumerate(examples):
        date = body.kind(j) == "date" and not re.search(r":(?!00)|[1-9]0?:|[PpAa][Mm]", example)
        if body.is_formatted(j):
            date = body.kind(j) == "date" and not re.search("%[HIcX]", body.format.pattern)  # type: ignore[union-attr]
        if not (date or compact_digits(body, j) == 8) or sum(map(bool, examples)) < 3:
            continue
        for k in (k for k in (j + 1, j - 1) if 0 <= k < len(names)):
            repeats = len({row.cell(j) for row in body.rows}) < len(body.rows)
            named = re.fullmatch(rf"(?i)({_HOUR}|time|clock|(uhr)?zeit|hhmm)\b.*", names[k])
            if body.kind(k) == "clock" and (named or repeats or not names[k]):
                return Stamp((j, k), True)
            if named and _hours_unit(body, k):
                return Stamp((j, k), True)
    found: list[int] = []
    for pattern in _CALENDAR:
        matches = [j for j, name in enumerate(names) if re.fullmatch(pattern, name, re.I)]
        if len(matches) != 1:
            break
        found += matches
    return Stamp(tuple(found), False) if len(found) >= 3 else None


def _hours_unit(body: Body, j: int) -> str | None:
    """Whether a column of plain numbers gives the time of day in "h" or as "hhmm"."""
    name, unit = body.header.names[j], body.header.units[j]
    cells = [row.cell(j) for row in body.rows]
    digits = all(re.fullmatch(r"(([01]?\d|2[0-4])?[0-5])?\d", cell) for cell in cells)
    if "hhmm" in (name + unit).lower() or (digits and not unit and max(map(len, cells)) > 2):
        return "hhmm"
    hours = all(re.fullmatch(r"([01]?\d|2[0-4])([.,]\d*)?", cell) for cell in cells)
    return "h" if hours and factor("time", unit or "h") == 3600 else None


def dates(body: Body, j: int, values: Floats, order: str | None, *, exact: bool) -> Floats:
    """Seconds since 1970 in a column of dates. Unless `exact`, only their differences matter."""
    if values.ndim == 1:
        return _valid(body, j, from_compact(values, compact_digits(body, j)), "a date")
    if body.is_formatted(j):
        return values[0]
    label = f"{body.header.names[j]} {body.header.units[j]}".upper()
    hint = re.search(r"\b([DTMYJ])\1*[-/.]([DTM])\2*[-/.]([DTYJ])\3*\b", label)
    stated = "".join(hint.groups()).replace("T", "D").replace("J", "Y") if hint else None
    if order or stated in ORDERS:
        order = order or stated
        return _valid(body, j, values[ORDERS.index(str(order))], f"a date in the order {order}")
    left = possible_orders(values, body.example(j))
    if not left:
        longest = np.isnan(values).argmax(axis=1).argmax()
        return _valid(body, j, values[longest], "a date in the order of those above it")
    for k in left[1:]:
        shift = values[k] - values[left[0]]
        if np.any(shift != (0 if exact else shift[0])):
            where, cell = body.place(int(np.flatnonzero(shift)[0]), j)
            choices = " or ".join(f'date_order="{ORDERS[k]}"' for k in left)
            raise InputError(
                f"{where}: the date {cell!r} is ambiguous, and no other row shows the order of "
                f"day, month and year. Give it, with fh.read_table(path, {choices})."
            )
    return values[left[0]]


def clock(body: Body, j: int, values: Floats, *, alone: bool) -> Floats:
    """The seconds in a column of clock times. One that tells the time `alone` may pass midnight."""
    unit = body.header.units[j]
    minutes = factor("time", unit) in (1, 60) and body.example(j).count(":") == 1
    if (minutes or re.match("(?i)m+(in)?:s", unit)) and not body.is_formatted(j):
        raise InputError(
            f"{body.path} gives times like {body.example(j)} in {unit}; write them as h:mm:ss or "
            'in seconds, or say what they mean, as time_format="%M:%S" does.'
        )
    seconds, steps = values[0], np.diff(values[0])
    if alone and not is_sorted(seconds) and seconds.max() <= DAY:
        if np.all(steps[steps < 0] < -DAY / 2):
            return seconds + DAY * np.r_[0, np.cumsum(steps < 0)]
        if np.all(steps[steps > 0] > DAY / 2):  # the newest row is the first
            return seconds + DAY * np.r_[np.cumsum(steps[::-1] > 0)[::-1], 0]
    return seconds


def moments(body: Body, stamp: Stamp, columns: dict[int, Floats]) -> Floats:
    """Seconds since 1970, from the stamp's columns with their dates and clocks in seconds."""
    parts = [_valid(body, j, columns[j], "part of a date") for j in stamp.columns]
    if not stamp.dated:
        year, month, day = (part.clip(0, 9999).astype(int) for part in parts[:3])
        days = _valid(body, stamp.columns[2], midnight(year, month, day), "a day of its month")
        return days + sum(part * unit for part, unit in zip(parts[3:], (3600, 60), strict=False))
    (day, time), j = parts, stamp.columns[1]
    if body.kinds[j] is None:
        hhmm = _hours_unit(body, j) == "hhmm"
        time = 3600 * (time // 100) + 60 * (time % 100) if hhmm else 3600 * time
    return day + _valid(body, j, np.where(time <= DAY, time, np.nan), "a time of day")


def to_origin(origin: object, zoned: bool) -> float:
    """The seconds since 1970 of the keyword `origin`."""
    text, kind = str(origin), "zoned date" if zoned else "date"
    seconds = to_seconds(np.array([text.encode("latin-1", "replace") or b" "]), kind)
    if np.isnan(seconds).any() or np.ptp(seconds):
        example = "2024-01-31 12:00" + ("+01:00" if zoned else "")
        raise InputError(f"origin must be a date like {example!r} for this file, not {origin!r}.")
    return float(seconds[0, 0])


def as_date(origin: object) -> object:
    """The keyword `origin` as a date, or None if it is none or is not written as in ISO 8601."""
    try:
        return as_origin(origin)
    except InputError:
        return None


def _valid(body: Body, j: int, seconds: Floats, wanted: str) -> Floats:
    if np.isnan(seconds).any():
        row = int(np.isnan(seconds).argmax())
        where, cell = body.place(row, j)
        raise InputError(
            f"{where}: {cell!r} is not {wanted}. Correct it, or ignore the line with "
            f"fh.read_table(path, skip_rows=[{body.line(row).number}])."
        )
    return seconds
