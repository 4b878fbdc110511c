"""Weather files in the formats EPW and TMY3."""

import os
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, as_path
from fvhyst.errors import InputError, Notice
from fvhyst.tables import _gaps
from fvhyst.tables._text import decode, load
from fvhyst.tables._times import DAY, midnight
from fvhyst.tables.reading import read_table
from fvhyst.tables.schedule import Schedule


class _Field(NamedTuple):
    epw: int  # its position in a row
    tmy3: str | None  # its name
    lowest: float
    missing: float  # from this value up, in EPW's unit; TMY3's code, -9900, is below `lowest`
    mean: bool = False  # over the interval that ends at the row's time


_FIELDS = {
    "temperature": _Field(6, "Dry-bulb", -99, 99.9),
    "dew_point": _Field(7, "Dew-point", -99, 99.9),
    "relative_humidity": _Field(8, "RHum", 0, 999),
    "pressure": _Field(9, "Pressure", 0, 999999),
    "sky_infrared": _Field(12, None, 0, 9999, mean=True),
    "global_horizontal": _Field(13, "GHI", -99, 9999, mean=True),
    "direct_normal": _Field(14, "DNI", -99, 9999, mean=True),
    "diffuse_horizontal": _Field(15, "DHI", -99, 9999, mean=True),
    "wind_speed": _Field(21, "Wspd", 0, 999),
}


class _Records(NamedTuple):
    month: Floats
    day: Floats
    clock: Floats  # seconds from midnight to the end of each record
    step: float
    values: dict[str, Floats]


def read_weather(path: str | os.PathLike[str], *, gaps: str = "refuse") -> dict[str, Schedule]:
    """The schedules in an EPW or TMY3 file, in SI units and Celsius.

    Times count from the start of the year, so the first hour ends at 3600. A whole year repeats.

    Parameters
    ----------
    path
        The file.
    gaps
        With "refuse", missing temperatures or rows are an error, and another quantity that has
        gaps is left out with a `Notice`. With "fill", straight lines bridge them.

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
    head = decode(file, load(file), None)[:100_000]
    if re.match(r'\W*LOCATION"?\s*[,;\t]', head, re.I):
        records = _epw(file, head)
    elif re.search(r'^"?Date \(MM/DD/YYYY\).*Dry-bulb', head, re.M):
        records = _tmy3(file)
    else:
        raise InputError(
            f"{file} is neither an EPW file, which starts with LOCATION, nor a TMY3 file. Read "
            "other tables with fh.Schedule.from_csv(path, columns=[...])."
        )
    times, period = _times(file, records, gaps)
    weather = {}
    for name, values in records.values.items():
        field = _FIELDS[name]
        absent = ~((values >= field.lowest) & (values < field.missing))
        if absent.any() and (gaps == "refuse" or absent.all()):
            lack = f"{file} lacks {absent.sum()} values of {name}, first {_when(records, absent)}"
            remedy = "" if absent.all() else ' Fill them with fh.read_weather(path, gaps="fill").'
            if name == "temperature":
                raise InputError(f"{lack}.{remedy}")
            if remedy:
                warnings.warn(f"{lack}, so it is left out.{remedy}", Notice, stacklevel=2)
            continue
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


def _epw(path: Path, head: str) -> _Records:
    periods = re.search(r'^"?DATA PERIODS\W+\d+\W+([1-9]\d?)\b.*\n\s*(.*)', head, re.M | re.I)
    width = len(re.split("[;\t]" if ";" in periods[2] else "[,\t]", periods[2])) if periods else 0
    if periods is None or width <= _FIELDS["temperature"].epw:
        raise InputError(
            f"{path} starts as an EPW file does, but has no line DATA PERIODS with records below "
            "it. It may be cut short; fetch it again."
        )
    fields = {name: field.epw for name, field in _FIELDS.items() if field.epw < width}
    month, day, hour, minute, *values = read_table(
        path, [1, 2, 3, 4, *fields.values()], gaps="keep", missing=[]
    )
    step = 3600 / int(periods[1])
    # An hourly file has 0 or 60 as its minute, and means the end of the hour by both.
    clock = 3600 * hour - (0 if step == 3600 else 60 * (-minute % 60))
    return _Records(month, day, clock, step, dict(zip(fields, values, strict=True)))


def _tmy3(path: Path) -> _Records:
    fields = {name: field.tmy3 for name, field in _FIELDS.items() if field.tmy3}
    date, clock, *columns = read_table(
        path, ["Date", "Time", *fields.values()], gaps="keep", missing=[], origin="1970-01-01"
    )
    values = dict(zip(fields, columns, strict=True))
    values["pressure"] = 100 * values["pressure"]  # from mbar
    values["relative_humidity"] = 100 * values["relative_humidity"]  # in percent, as EPW has it
    days = (date // DAY).astype(int).astype("M8[D]")
    months = days.astype("M8[M]")
    return _Records(
        months.astype(int) % 12 + 1.0, (days - months).astype(int) + 1.0, clock, 3600, values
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
    whole = times[0] == records.step and span == lengths.sum()
    return times, span if whole else None


def _when(records: _Records, marked: np.ndarray) -> str:
    i = marked.argmax()
    return (
        f"at month {records.month[i]:g}, day {records.day[i]:g}, hour {records.clock[i] / 3600:g}"
    )
