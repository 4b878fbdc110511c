"""Tables of numbers as people and spreadsheets save them."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError, unknown_name
from fvhyst.tables._text import Line, decode, is_value, split, to_number, to_time
from fvhyst.tables._units import is_about, is_unit, name_and_unit


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Columns of numbers, in the file's order and units.

    ``table["name"]`` and ``table[0]`` are columns, and ``x, y = table`` unpacks them.

    Attributes
    ----------
    names, units
        From the header, one for each column; empty strings where it gives none.
    columns
        An array with one row for each column of the table.
    path
        The file that was read.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    columns: Floats
    path: Path

    def __getitem__(self, column: str | int) -> Floats:
        return self.columns[_position(column, self.names, self.path)]

    def __iter__(self) -> Iterator[Floats]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __repr__(self) -> str:
        return f"<Table: {self.columns.shape[1]} rows of {_listed(self)}, from {self.path.name}>"


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a CSV file, finding its encoding, delimiter, decimal mark, header and units.

    Percentages become fractions. Clock times (h:mm or h:mm:ss) become seconds, and ISO 8601 dates
    seconds since the first row. No other number is converted.

    Parameters
    ----------
    path
        The file.
    columns
        The columns to read, by name (without the unit) or position. By default, all that
        hold numbers.
    decimal, delimiter, encoding
        Needed only where an error says that the file is ambiguous.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {path!r:.60}.")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    file = Path(path)
    lines, delimiter = split(file, decode(file, encoding), delimiter)
    above, rows = _find_data(file, lines)
    names, units = _header(file, above, rows, delimiter)
    if columns is None:
        chosen = [j for j in range(len(names)) if any(row.cell(j) for row in rows)]
        numeric = [j for j in chosen if any(re.match(r"[+.,-]*\d", row.cell(j)) for row in rows)]
        chosen = numeric if len(numeric) > 1 else chosen  # without a column of remarks
    elif isinstance(columns, str | int) or not len(columns):
        raise InputError(f"columns must be a list of names or positions, not {columns!r}.")
    else:
        chosen = [_position(column, names, file) for column in columns]
        rows = [row for row in rows if any(row.cell(j) for j in chosen)]
        if not rows:
            raise InputError(f"The columns {list(columns)} of {file} are empty.")
    decimal = decimal or _decimal_mark(file, rows, chosen, delimiter)
    read = [_column(file, rows, j, names[j], units[j], decimal) for j in chosen]
    values = np.array([numbers for numbers, _ in read])
    values.flags.writeable = False
    return Table(tuple(names[j] for j in chosen), tuple(unit for _, unit in read), values, file)


def two_columns(source: Any, first: str) -> Table:
    """A table or a file as two columns, with `first`, "time" or "temperature", in front."""
    table = source if isinstance(source, Table) else read_table(source)
    if len(table) != 2:
        raise InputError(
            f"{table.path} has the columns {_listed(table)}, but two are needed. Choose them by "
            "name or position, with fh.read_table(path, columns=[...])."
        )
    if [is_about(first, *label) for label in zip(table.names, table.units, strict=True)] == [
        False,
        True,
    ]:
        return Table(table.names[::-1], table.units[::-1], table.columns[::-1], table.path)
    return table


def _listed(table: Table) -> str:
    return ", ".join(repr(name or j) for j, name in enumerate(table.names))


def _position(column: str | int, names: Sequence[str], path: Path) -> int:
    if not isinstance(column, str):
        if column not in range(-len(names), len(names)):
            raise unknown_name(f"column of {path} at position", column, range(len(names)))
        return int(column) % len(names)
    for wanted in (column, name_and_unit(column)[0]):
        found = [j for j, name in enumerate(names) if name.casefold() == wanted.casefold()]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{path} has {len(found)} columns named {column!r}; choose one by position, "
                f"from {found}."
            )
    raise unknown_name("column", column, [name or j for j, name in enumerate(names)])


def _find_data(path: Path, lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines above the data, and the data: the last run of lines that hold a number."""
    numeric = [any(map(is_value, line.cells)) for line in lines]
    if not any(numeric):
        last = f"; its last line reads {' '.join(lines[-1].cells)!r:.60}" if lines else ""
        raise InputError(f"{path} holds no row of plain numbers{last}.")
    end = len(lines)
    while not numeric[end - 1] and "".join(lines[end - 1].cells)[0].isalpha():
        end -= 1  # a note below the table
    start = end
    while start and numeric[start - 1]:
        start -= 1
    # Whatever looks like data above that run must not be dropped in silence.
    for i, line in enumerate(lines[:start]):
        filled = [cell for cell in line.cells if cell]
        if start == end or (len(filled) > 1 and all(map(is_value, filled))):
            text = lines[numeric.index(False, max(i, numeric.index(True)))]
            raise InputError(
                f"Line {text.number} of {path}, {' '.join(text.cells)!r:.60}, is text among the "
                "numbers. Remove it, or start it with #; a second table needs its own file."
            )
    return lines[:start], lines[start:end]


def _header(
    path: Path, above: list[Line], rows: list[Line], delimiter: str
) -> tuple[list[str], list[str]]:
    """The name and the unit of each column."""
    widest = max(rows, key=lambda row: len(row.cells))
    width = len(widest.cells)
    labels, below = (above[-1].cells if above else []), Line(0, [])
    if len(above) > 1 and len(above[-2].cells) > 1 and all(is_unit(c) for c in labels if c):
        labels, below = above[-2].cells, above[-1]
    if delimiter == " ":  # "T [K]" was cut in two
        labels = re.findall(r"\S+(?: [\[(].*?[\])])?", " ".join(labels))
    if delimiter == "," and 1 < len(labels) < width:
        raise InputError(
            f"Line {widest.number} of {path} has {width} values, but the header has {len(labels)} "
            "names. If commas serve both as delimiter and as decimal mark, the file is ambiguous: "
            "save it with semicolons or with decimal points."
        )
    if len(labels) == 1 < width or (delimiter == " " and len(labels) != width):
        labels = []  # a title
    pairs = [name_and_unit(label) for label in labels] + [("", "")] * (width - len(labels))
    units = [below.cell(j).strip("[]() ").strip("-") or unit for j, (_, unit) in enumerate(pairs)]
    return [name for name, _ in pairs], units


def _decimal_mark(path: Path, rows: list[Line], chosen: list[int], delimiter: str) -> str:
    needs: dict[str, str] = {}
    unsure = None
    for row in rows:
        for cell in map(row.cell, chosen):
            if "." not in cell and "," not in cell:
                continue
            point, comma = to_number(cell, "."), to_number(cell, ",")
            where = f"{cell!r} on line {row.number}"
            if (point is None) != (comma is None):
                needs.setdefault("." if comma is None else ",", where)
            elif point != comma and (delimiter in ";\t|" or "," in cell):
                unsure = unsure or f"{where} may be {point:g} or {comma:g}"
    if len(needs) == 2:
        raise InputError(
            f"{path} mixes decimal points ({needs['.']}) and decimal commas ({needs[',']}). "
            "Use one of them throughout."
        )
    if unsure and not needs:
        raise InputError(
            f"{path} is ambiguous: {unsure}. Say which mark is the decimal one, with "
            'fh.read_table(path, decimal=".") or decimal=",".'
        )
    return next(iter(needs), ".")


def _column(
    path: Path, rows: list[Line], j: int, name: str, unit: str, decimal: str
) -> tuple[list[float], str]:
    cells = [row.cell(j) for row in rows]
    first = to_time(cells[0])
    values: list[Any] = [
        to_number(cell, decimal) if first is None else to_time(cell) for cell in cells
    ]
    for row, cell, value in zip(rows, cells, values, strict=True):
        if value is not None and _kind(value) == _kind(values[0]):
            continue
        where = f"Line {row.number} of {path}, column {name or j!r}"
        if not cell:
            raise InputError(
                f"{where}, is empty. Fill it in, or read columns of different lengths separately, "
                "with fh.read_table(path, columns=[...])."
            )
        wanted = "a finite number" if first is None else f"a time like {cells[0]!r}"
        raise InputError(
            f"{where}: {cell!r:.60} is not {wanted}. Correct it (dates are written 2024-01-31 "
            "12:00), or leave the column out with fh.read_table(path, columns=[...])."
        )
    if isinstance(first, datetime):
        return [(value - first).total_seconds() for value in values], "s"
    if first is not None:
        if re.match("m+(in)?:s", unit):
            raise InputError(f"{path} gives times as {unit}; write them as h:mm:ss or in seconds.")
        return values, "s"
    if unit in ("%", "percent"):
        return [value / 100 for value in values], ""
    return [v / 100 if c.endswith("%") else v for v, c in zip(values, cells, strict=True)], unit


def _kind(value: float | datetime) -> tuple[type, bool]:
    return type(value), getattr(value, "tzinfo", None) is None
