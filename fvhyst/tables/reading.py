"""Tables of numbers as people, spreadsheets and instruments save them."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from fvhyst._checks import Floats, as_path, finite
from fvhyst.errors import InputError
from fvhyst.tables import _gaps, _stamps
from fvhyst.tables._body import Body, holds_number
from fvhyst.tables._header import find_rows, is_row, read_header
from fvhyst.tables._sheets import is_workbook, sheet_text
from fvhyst.tables._text import decode, find_delimiter, load, split, tidy
from fvhyst.tables._times import ORDERS, is_sorted, kind_of
from fvhyst.tables._units import is_about
from fvhyst.tables.table import Context, Table, listed, position

_SAMPLE = 200  # the rows that show a table's form
_MOST_TEXT = 10_000  # lines above or below the rows


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    gaps: str = "refuse",
    missing: Sequence[float] | None = None,
    origin: str | date | None = None,
    sheet: str | int | None = None,
    units: Sequence[str | None] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a text file or a sheet of an xlsx workbook, finding its form, header and units.

    Percentages become fractions. Clock times become seconds, and dates seconds since the earliest.
    No other number is converted.

    Parameters
    ----------
    path
        The file, of at most 250 MB; a workbook may unpack to 100 MB.
    columns
        The columns to read, by name (without the unit) or position. By default, all that
        hold numbers.
    gaps
        What to do at an empty cell, NaN or a code such as -9999: "refuse" the file, "fill" the gap
        with a straight line, or "keep" it as NaN.
    missing
        The numbers that stand for a gap, in place of the usual codes. With ``[]`` none does.
    origin
        The moment from which dates count, such as "2024-01-01".
    sheet
        A workbook's sheet, by name or position. By default, the first that holds numbers.
    units
        One for each column that is read, in place of the header's. None keeps the header's.
    date_order, decimal, delimiter, encoding
        Needed only where an error says that the file is ambiguous. `date_order` is "DMY", "MDY"
        or "YMD".
    """
    _gaps.check_choice(gaps)
    codes = None if missing is None else finite("missing", missing)
    if date_order not in (None, *ORDERS):
        raise InputError(f'date_order must be "DMY", "MDY" or "YMD", not {date_order!r}.')
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    file = as_path("path", path)
    body, preamble = _survey(file, *_text_of(file, sheet, delimiter, encoding))
    chosen = _choose(body, columns)
    header = body.header
    if units is not None:
        _override_units(header.units, chosen, units)

    stamp = _stamps.find_stamp(body)
    parts = stamp.columns if stamp else ()
    if stamp and not (parts[0] in chosen if stamp.dated else set(parts[:3]) <= set(chosen)):
        stamp, parts = None, ()
    body.kinds = {j: kind_of(body.example(j)) for j in (*chosen, *parts)}
    body.complete = columns is None
    body.decimal = decimal or body.find_decimal()
    read = body.read()
    if not read[chosen[0]].size:
        raise InputError(f"The columns {list(columns or chosen)} of {file} are empty.")

    dated, seconds = _count_time(body, read, stamp, chosen, date_order, origin)
    times = [j for j in chosen if body.kinds[j] or j in dated]
    plain = [j for j in dict.fromkeys(chosen) if j not in times and j not in parts]
    axis = seconds if seconds is not None else read[times[0]] if times else None
    _treat_gaps(body, read, plain, axis, gaps, codes)
    shown = ["s" if j in times else header.units[j] for j in chosen]
    values = np.array([read[j] for j in chosen])
    for k, unit in enumerate(shown):
        if unit in ("%", "percent"):
            values[k], shown[k] = values[k] / 100, ""
    values.flags.writeable = False
    together = parts if seconds is not None else dated
    context = Context(
        preamble,
        tuple(header.loose) if units is None else (),
        tuple(k for k, j in enumerate(chosen) if j in together),
        seconds,
    )
    return Table(tuple(header.names[j] for j in chosen), tuple(shown), values, file, context)


def with_one_time(source: Any, **options: Any) -> Table:
    """A table or a file, with the columns that tell the time together made into one."""
    if isinstance(source, Table) and options:
        raise InputError(f"{', '.join(options)} must go to the read_table that made this table.")
    table = source if isinstance(source, Table) else read_table(source, **options)
    context = table._context
    if context.seconds is None:
        return table
    rest = [k for k in range(len(table)) if k not in context.dated]
    return Table(
        ("date", *(table.names[k] for k in rest)),
        ("s", *(table.units[k] for k in rest)),
        np.vstack([context.seconds, table.columns[rest]]),
        table.path,
        context._replace(dated=(0,), seconds=None),
    )


def two_columns(source: Any, first: str, **options: Any) -> Table:
    """A table or a file as two columns, with `first`, "time" or "temperature", in front."""
    table = with_one_time(source, **options)
    if len(table) != 2:
        raise InputError(
            f"{table.path} has the columns {listed(table)}, but two are needed. Choose them by "
            "name or position, with fh.read_table(path, columns=[...])."
        )
    about = [is_about(first, *label) for label in zip(table.names, table.units, strict=True)]
    if about == [False, True] or (first == "time" and table._context.dated == (1,)):
        context = table._context._replace(dated=tuple(1 - k for k in table._context.dated))
        return replace(
            table,
            names=table.names[::-1],
            units=table.units[::-1],
            columns=table.columns[::-1],
            _context=context,
        )
    return table


def _text_of(
    path: Path, sheet: str | int | None, delimiter: str | None, encoding: str | None
) -> tuple[str, str | None]:
    """The text of a file, and its delimiter if that is known by now."""
    raw = load(path)
    if is_workbook(raw):
        return sheet_text(path, raw, sheet), "\t"
    if sheet is not None:
        raise InputError(f"sheet is given, but {path} is a text file and no workbook.")
    text = decode(path, raw, encoding)
    if declared := re.match(r' *"?sep=(.)"? *(?=\n)', text):
        return text[declared.end() :], delimiter or declared[1]
    return text, delimiter


def _survey(path: Path, text: str, given: str | None) -> tuple[Body, tuple[str, ...]]:
    """The form of a table, from its first and last lines, and the lines above its rows."""
    if not tidy(text[:_MOST_TEXT]).strip() and not text.strip("\ufeff\x1a \t\n"):
        raise InputError(f"{path} is empty.")
    count = 2 * _SAMPLE
    while True:
        cut = _line_start(text, count)
        if cut > 10_000 * count:
            raise InputError(f"{path} is not a table: its lines are too long.")
        delimiter = given or find_delimiter(path, text[:cut])
        end = _end_of_rows(path, text, delimiter)
        head = split(path, text[: min(cut, end)], 1, delimiter)
        rows = find_rows(path, head)
        if cut >= end or len(rows) >= _SAMPLE or count > _MOST_TEXT:
            break
        count *= 2
    if not rows:
        last = [line for line in text[:cut].split("\n") if line.strip()][-1:]
        raise InputError(f"{path} holds no row of plain numbers; it has {''.join(last)!r:.60}.")
    above = [line for line in head if line.number < rows[0].number]
    header = read_header(above, rows, delimiter)
    body = Body(path, text, _line_start(text, rows[0].number - 1), end, rows, delimiter, header)
    body.check_width(max(rows, key=lambda row: len(row.cells)))
    return body, tuple(line.text.strip() for line in above)


def _line_start(text: str, count: int) -> int:
    """Where the text goes on after `count` lines."""
    at = 0
    for _ in range(count):
        at = text.find("\n", at) + 1
        if not at:
            return len(text)
    return at


def _end_of_rows(path: Path, text: str, delimiter: str) -> int:
    """Where the notes below a table begin."""
    end = len(text)
    for _ in range(_MOST_TEXT):
        start = text.rfind("\n", 0, end) + 1
        for line in split(path, text[start:end], 1, delimiter):
            if is_row(line) or not (line.comment or re.match(r"[^\d+.,-]|--", "".join(line.cells))):
                return end
        if not start:
            return 0
        end = start - 1
    return end


def _choose(body: Body, columns: Sequence[str | int] | None) -> list[int]:
    names, units, rows = body.header.names, body.header.units, body.rows
    if columns is None:
        filled = [j for j in range(len(names)) if any(row.cell(j) for row in rows)]
        numeric = [j for j in filled if any(holds_number(row.cell(j)) for row in rows)]
        return numeric if len(numeric) > 1 else filled  # without a column of remarks
    if isinstance(columns, str | int) or not len(columns):
        raise InputError(f"columns must be a list of names or positions, not {columns!r}.")
    return [position(column, names, units, body.path) for column in columns]


def _override_units(own: list[str], chosen: list[int], units: Sequence[str | None]) -> None:
    if not (
        isinstance(units, list | tuple)
        and len(units) == len(chosen)
        and all(isinstance(unit, str | None) for unit in units)
    ):
        raise InputError(
            f"units must list a unit or None for each of the {len(chosen)} columns that are read, "
            f"but it is {units!r}."
        )
    for j, unit in zip(chosen, units, strict=True):
        own[j] = own[j] if unit is None else unit


def _count_time(
    body: Body,
    read: dict[int, Floats],
    stamp: _stamps.Stamp | None,
    chosen: list[int],
    order: str | None,
    origin: object,
) -> tuple[list[int], Floats | None]:
    """Turn the clocks and dates in `read` into seconds.

    Returns the columns of dates, and the time that several chosen columns make together.
    """
    dated = []
    for j, kind in body.kinds.items():
        if kind == "clock":
            alone = not stamp and sum(map(bool, body.kinds.values())) == 1
            read[j] = _stamps.clock(body, j, read[j], alone=alone)
        elif kind or _stamps.compact_digits(body, j):
            read[j] = _stamps.dates(body, j, read[j], order, exact=origin is not None)
            dated.append(j)
    if origin is not None and not (dated or stamp):
        raise InputError(f"origin is given, but no column that is read from {body.path} has dates.")

    def counted(seconds: Floats, j: int) -> Floats:
        zoned = body.kinds[j] == "zoned date"
        zero = seconds.min() if origin is None else _stamps.to_origin(origin, zoned)
        return (seconds - zero).round(6)

    together = None
    if stamp:
        first, moments = stamp.columns[0], _stamps.moments(body, stamp, read)
        if stamp.dated and stamp.columns[1] not in chosen:  # a date is not read without its hour
            read[first] = moments
        else:
            together = counted(moments, first)
    for j in dated:
        read[j] = counted(read[j], j)
    return dated, together


def _treat_gaps(
    body: Body,
    read: dict[int, Floats],
    columns: list[int],
    axis: Floats | None,
    gaps: str,
    codes: Floats | None,
) -> None:
    """Refuse, fill or mark the gaps in these columns of `read`."""
    names, units = body.header.names, body.header.units
    for j in columns:
        values = read[j]
        leads = axis is None and j == columns[0] and len(columns) > 1
        timed = leads and is_about("time", names[j], units[j])
        if codes is not None:
            values[np.isin(values, codes)] = np.nan
        elif not (leads and is_sorted(values) and values.min() > -999):
            values[_gaps.coded(values, names[j], units[j])] = np.nan
        absent = np.isnan(values)
        if not absent.any():
            axis = values if leads else axis
        elif gaps == "refuse" or (gaps == "fill" and (timed or absent.all())):
            where, cell = body.place(int(absent.argmax()), j)
            remedy = (
                'Fill gaps with fh.read_table(path, gaps="fill"), or keep them as NaN with '
                'gaps="keep"'
                if gaps == "refuse"
                else "A time, or a whole column, cannot be filled in; remove it"
            )
            if not cell:
                other = "Columns of different lengths are read separately, with columns=[...]."
            else:
                other = "If it is a true value, pass missing=[]." * holds_number(cell)
            what = f"holds {cell!r}, which stands for a missing value" if cell else "is empty"
            raise InputError(f"{where}, {what}. {remedy}. {other}".strip())
        elif gaps == "fill":
            read[j] = _gaps.filled(values, axis)
