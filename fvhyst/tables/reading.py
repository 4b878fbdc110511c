"""Tables of numbers as people, spreadsheets and instruments save them."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from fvhyst._checks import Floats, as_path
from fvhyst._dates import is_pandas
from fvhyst.errors import InputError, Notice
from fvhyst.tables import _stamps
from fvhyst.tables._body import Body
from fvhyst.tables._formats import find_format
from fvhyst.tables._frames import read_frame
from fvhyst.tables._gaps import Gaps
from fvhyst.tables._options import Options
from fvhyst.tables._survey import survey
from fvhyst.tables._text import holds_number
from fvhyst.tables._units import is_about
from fvhyst.tables.table import Context, Table, listed, position, table_of


def read_table(
    path: str | os.PathLike[str] | Any,
    columns: Sequence[str | int] | None = None,
    *,
    gaps: str = "refuse",
    missing: Sequence[float] | None = None,
    origin: str | date | None = None,
    sheet: str | int | None = None,
    units: Sequence[str | None] | None = None,
    skip_rows: int | Sequence[int] | None = None,
    rows: tuple[int | None, int | None] | None = None,
    time_format: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a text file, a sheet of an xlsx workbook or a pandas DataFrame, with its units.

    Percentages become fractions. Clock times become seconds, and dates seconds since the earliest.
    No other number is converted.

    Parameters
    ----------
    path
        The file, of at most 250 MB; a workbook may unpack to 100 MB. The index of a DataFrame or
        a Series is its first column, unless it only numbers the rows.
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
    skip_rows
        The number of lines to ignore at the top of the file, or a list of the lines to ignore.
        Lines count from 1, as in an editor and in the errors.
    rows
        The lines (first, last) on which the rows of numbers start and end. None leaves that end to
        be found. The header is the text that stands above them.
    time_format
        The format of the dates or times, in the codes of `datetime.strptime`: "%Y-%j %H%M".
    date_order, decimal, delimiter, encoding
        Needed only where an error says that the file is ambiguous. `date_order` is "DMY", "MDY"
        or "YMD".
    """
    options = Options(
        columns=columns,
        gaps=gaps,
        missing=missing,
        origin=origin,
        units=units,
        sheet=sheet,
        skip_rows=skip_rows,
        rows=rows,
        time_format=time_format,
        date_order=date_order,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
    )
    return _read(path, options)


def is_table(value: Any) -> bool:
    """Whether a value is a `Table`, or something that `read_table` takes."""
    return isinstance(value, str | os.PathLike | Table) or is_pandas(value, "Series", "DataFrame")


def _read(source: Any, options: Options, first: str | None = None) -> Table:
    """`first` is what the table is a function of, "time" or "temperature", if that is known."""
    if is_pandas(source, "Series", "DataFrame"):
        return read_frame(source, options, first)
    return read_body(survey(as_path("path", source), options), options, first)


def read_body(body: Body, options: Options, first: str | None = None) -> Table:
    """The table of a file whose form is known."""
    header = body.header
    if body.doubt:
        warnings.warn(body.doubt, Notice, stacklevel=4)
    if options.time_format is not None:
        body.format = find_format(
            body.path, options.time_format, body.rows, header.names, body.delimiter
        )
    chosen = _choose(body, options.columns)
    for j, unit in zip(chosen, options.units_of([header.units[j] for j in chosen]), strict=True):
        header.units[j] = unit

    stamp = _stamps.find_stamp(body)
    parts = stamp.columns if stamp else ()
    if stamp and not (parts[0] in chosen if stamp.dated else set(parts[:3]) <= set(chosen)):
        stamp, parts = None, ()
    body.kinds = {j: body.kind(j) for j in (*chosen, *parts)}
    body.complete = options.columns is None
    body.decimal = options.decimal or body.find_decimal()
    read = body.read()
    if not read[chosen[0]].size:
        raise InputError(f"The columns {options.columns or chosen} of {body.path} are empty.")

    dated, seconds, zero = _count_time(
        body, read, stamp, chosen, options.date_order, options.origin
    )
    times = [j for j in chosen if body.kinds[j] or j in dated]
    if plain := [j for j in dict.fromkeys(chosen) if j not in times and j not in parts]:
        labels = header.names, header.units
        gaps = Gaps(options.gaps, options.missing, *labels, body.place, "path", first)
        gaps.treat(read, plain, seconds if seconds is not None or not times else read[times[0]])
    together = parts if seconds is not None else dated
    context = Context(
        body.preamble,
        tuple(header.loose) if options.units is None else (),
        tuple(k for k, j in enumerate(chosen) if j in together),
        seconds,
        _stamps.as_date(options.origin),
        zero if options.origin is None else None,
    )
    names = [header.names[j] for j in chosen]
    units = ["s" if j in times else header.units[j] for j in chosen]
    return table_of(names, units, [read[j] for j in chosen], body.path, context)


def _with_one_time(table: Table) -> Table:
    """A table with the columns that tell the time together made into one."""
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
    """Whatever `is_table`, as two columns with `first`, "time" or "temperature", in front."""
    if isinstance(source, Table) and options:
        raise InputError(f"{', '.join(options)} must go to the read_table that made this table.")
    table = source if isinstance(source, Table) else _read(source, Options(**options), first)
    table = _with_one_time(table)
    if len(table) != 2:
        argument = "dataframe" if isinstance(table.path, str) else "path"
        raise InputError(
            f"The columns of {table.path} are {listed(table)}, but two are needed. Choose them by "
            f"name or position, with fh.read_table({argument}, columns=[...])."
        )
    if table.path == "the Series":  # whose index comes first, whatever it is called
        return table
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


def _choose(body: Body, columns: Sequence[str | int] | None) -> list[int]:
    names, units, rows = body.header.names, body.header.units, body.rows
    if columns is None:
        filled = [j for j in range(len(names)) if any(row.cell(j) for row in rows)]
        timed = body.format.columns if body.format else range(0)
        filled = [j for j in filled if j not in timed[1:]]
        numeric = [j for j in filled if j in timed or any(holds_number(r.cell(j)) for r in rows)]
        return numeric if len(numeric) > 1 else filled  # without a column of remarks
    return [position(column, names, units, body.path) for column in columns]


def _count_time(
    body: Body,
    read: dict[int, Floats],
    stamp: _stamps.Stamp | None,
    chosen: list[int],
    order: str | None,
    origin: object,
) -> tuple[list[int], Floats | None, float | None]:
    """Turn the clocks and dates in `read` into seconds.

    Returns the columns of dates, the time that several chosen columns make together, and the date
    of t = 0 in seconds since 1970.
    """
    dated, zeros = [], []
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
        zeros.append(float(seconds.min()) if origin is None else _stamps.to_origin(origin, zoned))
        return (seconds - zeros[-1]).round(6)

    together = None
    if stamp:
        first, moments = stamp.columns[0], _stamps.moments(body, stamp, read)
        if stamp.dated and stamp.columns[1] not in chosen:  # a date is not read without its hour
            read[first] = moments
        else:
            together = counted(moments, first)
    for j in dated:
        read[j] = counted(read[j], j)
    return dated, together, zeros[0] if zeros else None
