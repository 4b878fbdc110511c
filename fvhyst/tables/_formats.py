"""Times in the format that the user gives with `time_format`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError
from fvhyst.tables._text import DELIMITERS, Line, is_gap, split
from fvhyst.tables._times import ORDERS
from fvhyst.tables._units import is_about


@dataclass(frozen=True)
class TimeFormat:
    """A format of `datetime.strptime`, and the neighbouring columns that it covers together."""

    pattern: str
    columns: range
    delimiter: str

    @property
    def kind(self) -> str:
        """As `kind_of` names it."""
        if not re.search("%[YyGmbBdjUWVcx]", self.pattern):
            return "clock"
        return "zoned date" if "%z" in self.pattern else "date"

    def text(self, row: Line) -> str:
        """The cells that it covers, joined as the format joins them."""
        mark = self.delimiter if self.delimiter in self.pattern else " "
        return mark.join(row.cell(j) for j in self.columns)

    def seconds(self, rows: Sequence[Line]) -> Floats:
        """The times of these rows, laid out as by `to_seconds`; NaN where the format fails."""
        prefix, pattern = "", self.pattern
        if not re.search("%[YyGcx]", pattern):  # a clock then counts from midnight
            prefix, pattern = "1970 ", f"%Y {pattern}"
        seconds = np.full(len(rows), np.nan)
        for i, row in enumerate(rows):
            try:
                moment = datetime.strptime(prefix + self.text(row), pattern)
            except (ValueError, re.error):
                continue
            seconds[i] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return np.tile(seconds, (len(ORDERS), 1))


def _fitting(pattern: str, rows: list[Line], delimiter: str) -> list[TimeFormat]:
    """The columns, or runs of them, that have this format in most of these rows."""
    fitting, count = [], max((len(row.cells) for row in rows), default=0)
    for width in range(1, 2 + pattern.count(" ") + pattern.count(delimiter)):
        for j in range(count - width + 1):
            form = TimeFormat(pattern, range(j, j + width), delimiter)
            filled = [row for row in rows if not is_gap(row.cell(j))]
            if 2 * np.isfinite(form.seconds(filled)[0]).sum() > len(filled):
                fitting.append(form)
    return fitting


def possible_delimiters(path: Path, pattern: str | None, sample: str) -> str:
    """The delimiters that leave a time of this format whole, in one of a sample's last lines."""
    if pattern is None:
        return DELIMITERS
    lines = "\n".join([line for line in sample.split("\n") if line.strip()][-20:])
    found = [
        mark
        for mark in DELIMITERS
        if any(_fitting(pattern, [row], mark) for row in split(path, lines, 1, mark))
    ]
    return "".join(found) or DELIMITERS


def find_format(
    path: Path, pattern: str, rows: list[Line], names: Sequence[str], delimiter: str
) -> TimeFormat:
    """The columns that have this format in most of the first rows."""
    fitting = _fitting(pattern, rows[:20], delimiter)
    if len(fitting) > 1:
        fitting = [f for f in fitting if is_about("time", names[f.columns[0]], "")] or fitting
    if len(fitting) == 1:
        return fitting[0]
    found = "several columns" if fitting else "no column"
    raise InputError(
        f"time_format={pattern!r} fits {found} of {path}, whose first row is {rows[0].cells!r:.100}"
        + (
            '. Call the right one "time" in the header.'
            if fitting
            else ". Write it in the codes of datetime.strptime, for the whole of a cell."
        )
    )
