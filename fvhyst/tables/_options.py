"""The keywords of `read_table`, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from fvhyst._checks import finite
from fvhyst.errors import InputError
from fvhyst.tables import _gaps
from fvhyst.tables._times import ORDERS


@dataclass
class Options:
    """`read_table` documents each of these."""

    columns: Any = None
    gaps: str = "refuse"
    missing: Any = None
    origin: Any = None
    units: Sequence[str | None] | None = None
    sheet: str | int | None = None
    skip_rows: Any = None
    rows: Any = None
    time_format: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        _gaps.check_choice(self.gaps)
        columns, delimiter = self.columns, self.delimiter
        if columns is not None:
            if isinstance(columns, str) or not np.iterable(columns) or not len(columns):  # type: ignore[arg-type]
                raise InputError(f"columns must be a list of names or positions, not {columns!r}.")
            self.columns = list(columns)
        if self.missing is not None:
            self.missing = finite("missing", self.missing)
        if self.date_order not in (None, *ORDERS):
            raise InputError(f'date_order must be "DMY", "MDY" or "YMD", not {self.date_order!r}.')
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
            raise InputError(f"delimiter must be one character, not {delimiter!r}.")
        self._check_lines()
        self._check_time_format()

    def _check_lines(self) -> None:
        skipped, rows = self.skip_rows, self.rows
        listed = isinstance(skipped, list | tuple | range) and all(map(_is_line, skipped))
        if not (skipped is None or listed or _is_line(skipped, lowest=0)):
            raise InputError(
                "skip_rows must be the number of lines to ignore at the top, or a list of line "
                f"numbers that count from 1, not {skipped!r:.60}."
            )
        if rows is None:
            return
        if not (
            isinstance(rows, list | tuple)
            and len(rows) == 2
            and all(line is None or _is_line(line) for line in rows)
            and (None in rows or rows[0] <= rows[1])
        ):
            raise InputError(
                "rows must be the line numbers (first, last) of the rows of numbers, which count "
                f"from 1, not {rows!r:.60}. Either may be None."
            )

    def _check_time_format(self) -> None:
        if self.time_format is None:
            return
        if not isinstance(self.time_format, str) or "%" not in self.time_format:
            raise InputError(
                'time_format must be a format of datetime.strptime, such as "%d.%m.%Y %H:%M", not '
                f"{self.time_format!r}."
            )
        if self.date_order is not None:
            raise InputError("time_format gives the order of a date, so leave out date_order.")

    def units_of(self, own: Sequence[str]) -> list[str]:
        """The units of the columns that are read, which have these in the header."""
        if self.units is None:
            return list(own)
        if not (
            isinstance(self.units, list | tuple)
            and len(self.units) == len(own)
            and all(isinstance(unit, str | None) for unit in self.units)
        ):
            raise InputError(
                f"units must list a unit or None for each of the {len(own)} columns that are read, "
                f"but it is {self.units!r}."
            )
        return [old if new is None else new for old, new in zip(own, self.units, strict=True)]


def _is_line(number: Any, lowest: int = 1) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool) and int(number) >= lowest
