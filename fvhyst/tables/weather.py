"""Weather files in the formats EPW and TMY3."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, as_path
from fvhyst.errors import InputError, Notice
from fvhyst.tables import _gaps
from fvhyst.tables._options import Options
from fvhyst.tables._survey import survey
from fvhyst.tables._text import decode, load
from fvhyst.tables._times import DAY, midnight
from fvhyst.tables.reading import read_body
from fvhyst.tables.schedule import Schedule
from fvhyst.tables.table import Table


class _Field(NamedTuple):
    epw: int  # its position in a row
    tmy3: str | None  # its name
    lowest: float  # of what weather can be, in EPW's unit; any other value is a gap
    highest: float
    code: float  # EPW's, for a quantity that was not measured
    mean: bool = False  # over the interval that ends at the row's time


_NIGHT_OFFSET = -10  # W/m2; a pyranometer that cools against the night sky reads just below zero
_TMY3_CODE = -9900
_FIELDS = {
    "temperature": _Field(6, "Dry-bulb", -90, 70, 99.9),
    "dew_point": _Field(7, "Dew-point", -95, 70, 99.9),
    "relative_humidity": _Field(8, "RHum", 0, 110, 999),
    "pressure": _Field(9, "Pressure", 31_000, 120_000, 999999),
    "sky_infrared": _Field(12, None, 0, 800, 9999, mean=True),
    "global_horizontal": _Field(13, "GHI", _NIGHT_OFFSET, 2000, 9999, mean=True),
    "direct_normal": _Field(14, "DNI", _NIGHT_OFFSET, 1500, 9999, mean=True),
    "diffuse_horizontal": _Field(15, "DHI", _NIGHT_OFFSET, 1500, 9999, mean=True),
    "wind_speed": _Field(21, "Wspd", 0, 90, 999),
}


class _Records(NamedTuple):
    month: Floats
    day: Floats
    clock: Floats  # seconds from midnight to the end of each record
    step: float
    values: dict[str, Floats]
    declared: tuple[float, float] | None  # the first and last day, as `_day_of_year` counts them


def read_weather(path: str | os.PathLike[str], *, gaps: str = "refuse") -> dict[str, Schedule]:
    """The schedules in an EPW or TMY3 file, in SI units and Celsius.

    Times count from the start of the year, so the first hour ends at 3600. A whole year repeats.

    Parameters
    ----------
    path
        The file.
    gaps
        With "refuse", missing temperatures or rows are an error, and another quantity that has
        gaps is left out with a `Notice`. With "fill", straight lines bridge them. A value
        that no weather has is a gap. A file that is shorter than it declares gets a `Notice`.

    Returns
    -------
    dict
        "temperature", and as far as the file has them "dew_point", "relative_humidity" (a
        fraction), "pressure" and "wind_speed", which are linear between the records; and in W/m2
        "global_horizontal", "direct_normal", "diffuse_horizontal" and "sky_infrared", which hold
        their mean over each record.
    """
    _gaps.check_choice(gaps, ("refuse", "fill"))
    file = as_path("path", path)
    raw, encoding = load(file), None
    try:
        head = decode(file, raw, encoding)[:100_000]
    except InputError:  # only names and comments can be in another code page
        encoding = "latin-1"
        head = raw[:100_000].decode(encoding).replace("\r\n", "\n")
    if re.match(r'\W*LOCATION"?\s*[,;\t]', head, re.I):
        records = _epw(file, head, encoding)
    elif header := re.search(r'^"?Date \(MM/DD/YYYY\).*Dry-bulb.*\n\s*\S', head, re.M | re.I):
        records = _tmy3(file, head, header, encoding)
    else:
        raise InputError(
            f"{file} is neither an EPW file, which starts with LOCATION, nor a TMY3 file. Read "
            "other tables with fh.Schedule.from_csv(path, columns=[...]), or with pandas, and pass "
            "a column as fh.Schedule(series)."
        )
    times, period = _times(file, records, gaps)
    _check_extent(file, records)
    weather = {}
    for name, values in records.values.items():
        field = _FIELDS[name]
        absent = ~((values >= field.lowest) & (values <= field.highest))
        if absent.any() and (gaps == "refuse" or absent.all()):
            _report_gaps(file, records, name, absent)
            continue
        values = np.maximum(values, 0) if field.mean else values
        values = _gaps.filled(np.where(absent, np.nan, values), times) + 0.0
        if name == "relative_humidity":
            values /= 100
        if field.mean:
            every = np.arange(times[0], times[-1] + records.step / 2, records.step)
            means = np.interp(every, times, values)
            weather[name] = Schedule(every - records.step, means, stepwise=True, period=period)
        else:
            weather[name] = Schedule(times, values, period=period)
    return weather


def _report_gaps(path: Path, records: _Records, name: str, absent: Bools) -> None:
    """Refuse gaps in the temperature. Of another quantity, say that it is left out."""
    field, found = _FIELDS[name], records.values[name][absent]
    lack = f"{path} lacks {absent.sum()} values of {name}, first {_when(records, absent)}"
    impossible = found[(found < field.code) & (found > _TMY3_CODE)]
    if impossible.size:
        lack += f" ({impossible[0]:g} is not between {field.lowest:g} and {field.highest:g})"
    remedy = "" if absent.all() else ' Fill them with fh.read_weather(path, gaps="fill").'
    if name == "temperature":
        raise InputError(f"{lack}.{remedy}")
    if remedy or impossible.size:
        warnings.warn(f"{lack}, so it is left out.{remedy}", Notice, stacklevel=3)


def _columns(path: Path, options: Options) -> Table:
    """Columns of the records, with NaN for whatever is no number."""
    options = replace(options, gaps="keep", missing=[])
    try:
        body = survey(path, options)
        body.lenient = True
        return read_body(body, options)
    except InputError as error:  # whose advice names options that read_weather does not have
        fault = re.split(r"\. (?=[A-Z])", str(error))[0].rstrip(".")
        raise InputError(f"{fault}. Correct the file, or fetch it again.") from None


def _epw(path: Path, head: str, encoding: str | None) -> _Records:
    periods = re.search(r'^"?DATA PERIODS\W+\d+\W+([1-9]\d?)\b(.*)\n\s*(.*)', head, re.M | re.I)
    width = len(re.split("[;\t]" if ";" in periods[3] else "[,\t]", periods[3])) if periods else 0
    if periods is None or width <= _FIELDS["temperature"].epw:
        raise InputError(
            f"{path} starts as an EPW file does, but has no line DATA PERIODS with records below "
            "it. It may be cut short; fetch it again."
        )
    fields = {name: field.epw for name, field in _FIELDS.items() if field.epw < width}
    above = head.count("\n", 0, periods.start(3))
    options = Options([1, 2, 3, 4, *fields.values()], skip_rows=above, encoding=encoding)
    month, day, hour, minute, *values = _columns(path, options)
    step = 3600 / int(periods[1])
    if step == 3600:  # an hourly file has 0 or 60 as its minute, and means the end of the hour
        clock = 3600 * hour
    elif np.any((minute[:-1] == 0) & (hour[:-1] == hour[1:])):  # minutes name a record's start
        clock = 3600 * (hour - 1) + 60 * minute + step
    else:
        clock = 3600 * hour - 60 * (-minute % 60)
    days = np.array(re.findall(r"(?<![\d/])(\d\d?) */ *(\d\d?)\b", periods[2]), float)
    declared = tuple(_day_of_year(*days[[0, -1]].T)) if len(days) > 1 else None
    return _Records(month, day, clock, step, dict(zip(fields, values, strict=True)), declared)


def _tmy3(path: Path, head: str, header: re.Match[str], encoding: str | None) -> _Records:
    labels = [label.strip('" ') for label in re.split("[,;\t\n]", header[0])]
    fields = {
        name: j
        for name, field in _FIELDS.items()
        for j, label in enumerate(labels)
        if re.match(rf"{field.tmy3} *(\(|$)", label, re.I)
    }
    above = head.count("\n", 0, header.start())
    options = Options(
        [0, 1, *fields.values()], origin="1970-01-01", skip_rows=above, encoding=encoding
    )
    date, clock, *columns = _columns(path, options)
    values = dict(zip(fields, columns, strict=True))
    for name in values.keys() & {"pressure", "relative_humidity"}:
        values[name] = 100 * values[name]  # from mbar to Pa; from a fraction to EPW's percent
    # Midnight may be written as 00:00 of the next day, which in a typical year is of another year.
    midnights = np.r_[False, (clock[1:] == 0) & (clock[:-1] == DAY - 3600)]
    date, clock = np.where(midnights, np.roll(date, 1), date), np.where(midnights, DAY, clock)
    days = (date // DAY).astype(int).astype("M8[D]")
    months = days.astype("M8[M]")
    month, day = months.astype(int) % 12 + 1.0, (days - months).astype(int) + 1.0
    from_new_year = month[0] == day[0] == 1
    return _Records(month, day, clock, 3600, values, (0, 365) if from_new_year else None)


def _day_of_year(month: Floats, day: Floats) -> Floats:
    """The days since 1 January, in a leap year."""
    month, day = (np.nan_to_num(v).clip(0, 99).astype(int) for v in (month, day))
    return midnight(np.full(month.shape, 1972), month, day) / DAY - 2 * 365


def _check_extent(path: Path, records: _Records) -> None:
    """Say so if the records do not cover the days which the file declares."""
    if records.declared is None or np.isnan(records.declared).any():
        return
    first, last = records.declared
    days = (_day_of_year(records.month, records.day) - first) % 366
    ends = days * DAY + records.clock
    late = not np.any(ends <= records.step)
    # Records that start at 00:00 end one step before midnight.
    early = ends[-1] < ((last - first) % 366 + 1) * DAY - (records.step if ends[0] == 0 else 0)
    if not (late or early):
        return
    rows = np.arange(days.size)
    start, end = (_when(records, rows == row) for row in rows[[0, -1]])
    warnings.warn(
        f"{path} is shorter than it declares: its first record is {start}, and its last {end}. "
        "Outside them, the first and last values hold. If it was cut short, fetch it again.",
        Notice,
        stacklevel=3,
    )


def _times(path: Path, records: _Records, gaps: str) -> tuple[Floats, float | None]:
    """The end of each record, and the period if they fill whole years.

    The years in the file do not count, since a typical year takes each month from another one.
    """
    month, day = (np.nan_to_num(v).clip(0, 99).astype(int) for v in (records.month, records.day))
    year = np.r_[0, np.cumsum(np.diff(month) == -11)]
    leap = np.bincount(year, (month == 2) & (day == 29)) > 0
    lengths = DAY * (365 + leap)
    calendar = np.where(leap[year], 1972, 1970)
    times = midnight(calendar, month, day) - 2 * 365 * DAY * leap[year] + records.clock
    times += (lengths.cumsum() - lengths)[year]
    steps = np.r_[records.step, np.diff(times)]
    wrong = ~((steps > 0) & (records.clock >= 0) & (records.clock <= DAY)) | np.isnan(times)
    if wrong.any():
        raise InputError(
            f"The record of {path} {_when(records, wrong)} has an impossible time, or one that "
            "does not follow the record before it. Correct it, or remove it."
        )
    if gaps == "refuse" and np.any(late := steps > 1.5 * records.step):
        raise InputError(
            f"{path} lacks records before the one {_when(records, late)}. Bridge them with "
            'fh.read_weather(path, gaps="fill").'
        )
    span = times[-1] - times[0] + records.step
    whole = times[0] <= records.step and span == lengths.sum()
    return times, span if whole else None


def _when(records: _Records, marked: np.ndarray) -> str:
    i = marked.argmax()
    return (
        f"at month {records.month[i]:g}, day {records.day[i]:g}, hour {records.clock[i] / 3600:g}"
    )
