"""The rows of a table, once its form is known.

They are read in blocks. NumPy parses a regular block, and one that it refuses is read cell by cell,
which knows more forms and can name a fault.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError
from fvhyst.tables._formats import TimeFormat
from fvhyst.tables._header import Header, is_row, text_among_numbers
from fvhyst.tables._text import (
    COMMENT,
    SHAPE,
    Line,
    form_of,
    holds_number,
    is_gap,
    split,
    tidy,
    to_number,
)
from fvhyst.tables._times import kind_of, to_seconds

_BLOCK = 1 << 17  # characters
_SWAP = bytes.maketrans(b".,", b",.")
_LEAVE_OUT = "leave the column out with fh.read_table(path, columns=[...])"


@dataclass
class Body:
    """The text from `start` to `end`, whose first lines are `rows`."""

    path: Path
    text: str
    start: int
    end: int
    rows: list[Line]
    delimiter: str
    header: Header
    preamble: tuple[str, ...]  # the lines above the rows
    doubt: str | None = None  # about numbers among those lines
    formulas: list[tuple[int, int]] = field(default_factory=list)  # (line, column), without value
    format: TimeFormat | None = None
    kinds: dict[int, str | None] = field(default_factory=dict)  # by column; None is a number
    complete: bool = True  # whether no other column may hold numbers
    decimal: str = "."
    lenient: bool = False  # whether a mistyped number is a gap, and no error

    def is_formatted(self, column: int) -> bool:
        """Whether the user has given the format of the times in a column."""
        return self.format is not None and column == self.format.columns[0]

    def kind(self, column: int) -> str | None:
        """The kind of time in a column, as `kind_of` names it; None for numbers."""
        if self.format and self.is_formatted(column):
            return self.format.kind
        return kind_of(self.example(column))

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Pieces of the text, each with the number of its first line."""
        at, number = self.start, self.rows[0].number
        while at < self.end:
            cut = self.text.find("\n", at + _BLOCK, self.end)
            block = self.text[at : self.end if cut < 0 else cut]
            yield number, block
            at, number = at + len(block) + 1, number + block.count("\n") + 1

    def lines(self, number: int, block: str) -> list[Line]:
        """The rows of a block that have something in the columns that are read."""
        lines = [x for x in split(self.path, block, number, self.delimiter) if not x.comment]
        return [line for line in lines if self.complete or any(map(line.cell, self.kinds))]

    def find_decimal(self) -> str:
        """The decimal mark that the first rows to show one have."""
        columns = [j for j, kind in self.kinds.items() if kind is None]
        seen: dict[str, str] = {}
        later = (self.lines(*b) for b in self.blocks() if self._may_tell(b[1], columns, seen))
        for rows in chain([self.rows], later):
            for row, cell in ((row, row.cell(j)) for row in rows for j in columns):
                if (mark := self._mark_in(cell)) and mark not in seen:
                    seen[mark] = f"{cell!r} on line {row.number}"
                    if mark == "?":
                        seen[mark] += (
                            f" may be {to_number(cell, '.'):g} or {to_number(cell, ','):g}"
                        )
            if "." in seen and "," in seen:
                raise InputError(
                    f"{self.path} mixes decimal points ({seen['.']}) and decimal commas "
                    f"({seen[',']}). Use one of them throughout."
                )
            if "." in seen or "," in seen:
                return "." if "." in seen else ","
        if seen:
            raise InputError(
                f"{self.path} is ambiguous: {seen['?']}. Say which mark is the decimal one, with "
                'fh.read_table(path, decimal=".") or decimal=",".'
            )
        return "."

    def _mark_in(self, cell: str) -> str:
        """The decimal mark that a cell needs; "?" if it means two things, and "" if only one."""
        if "." not in cell and "," not in cell:
            return ""
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        return "?" * (point != comma and (self.delimiter in ";\t|" or "," in cell))

    def _may_tell(self, block: str, columns: list[int], seen: dict[str, str]) -> bool:
        """Whether a block may say something new about the decimal mark, by its cells' shapes."""
        marks = '"' if self.delimiter == "," else ".,"  # among commas, only quotes hold another
        if not (columns and any(mark in block for mark in marks)):
            return False
        lines = tidy(block, self.delimiter).translate(SHAPE).split("\n")
        try:
            cells = self._load([line for line in set(lines) if line.strip()], object, columns)
        except (ValueError, TypeError):
            return True
        return bool({self._mark_in(cell.strip()) for cell in set(cells.flat)} - {"", *seen})

    def _load(self, lines: list[str], dtype: Any, columns: list[int] | None = None) -> np.ndarray:
        mark = None if self.delimiter == " " else self.delimiter
        return np.loadtxt(lines, dtype, None, mark, usecols=columns, quotechar='"', ndmin=1)

    def read(self) -> dict[int, Floats]:
        """Each column: numbers with NaN in the gaps, or times as `to_seconds` gives them."""
        self._check_formulas()
        parts = []
        for number, block in self.blocks():
            found = None if self.format else self._at_once(block)
            parts.append(self._by_cell(self.lines(number, block)) if found is None else found)
        self._counts = [part[next(iter(self.kinds))].shape[-1] for part in parts]
        return {j: np.concatenate([part.pop(j) for part in parts], axis=-1) for j in self.kinds}

    def _check_formulas(self) -> None:
        for number, j in self.formulas:
            if j in self.kinds:
                raise InputError(
                    f"{self._where(Line(number, []), j)}, is empty: its formula was never "
                    "calculated. Open the workbook in a spreadsheet program and save it, or "
                    f"{_LEAVE_OUT}."
                )

    def line(self, index: int) -> Line:
        """The line of a row that was read."""
        for count, (number, block) in zip(self._counts, self.blocks(), strict=True):
            if index < count:
                return self.lines(number, block)[index]
            index -= count
        raise IndexError(index)

    def place(self, index: int, column: int) -> tuple[str, str]:
        """Where a value that was read stands in the file, and its cell."""
        line = self.line(index)
        return self._where(line, column), line.cell(column)

    def _where(self, line: Line, j: int) -> str:
        name = self.header.names[j] if j < len(self.header.names) else ""
        return f"Line {line.number} of {self.path}, column {name or j!r}"

    def _at_once(self, block: str) -> dict[int, Floats] | None:
        """The columns of a block, or None unless it is sure that `_by_cell` would agree."""
        block, mark = tidy(block, self.delimiter).strip("\n"), self.delimiter
        block = block.lstrip() if mark == " " else block
        if not block.strip() or ("#" in block and COMMENT.search(block)) or mark == self.decimal:
            return None
        if self.decimal == ",":
            block = block.encode().translate(_SWAP).decode()
        table = self._parse(block)
        if table is None and mark != " ":  # perhaps only for its empty cells
            block = f"\n{block}\n"
            for pair in (mark + mark, mark + mark, mark + "\n", "\n" + mark):
                block = block.replace(pair, "nan".join(pair))
            table = self._parse(block.strip("\n"))
        if table is None:
            return None
        columns, filled = {}, np.zeros(table.size, bool)
        for j, name in enumerate(table.dtype.names or ()):
            cells = table[name]
            if j not in self.kinds:
                watched = self.complete or j >= len(self.header.names)
                if watched and any(re.match(r"[\d\s+.,-]", c) for c in set(cells.tolist())):
                    return None
                continue
            if (kind := self.kinds[j]) is None:
                columns[j] = cells.copy()
            elif cells.tobytes()[cells.itemsize - 1 :: cells.itemsize].strip(b"\0"):
                return None  # a cell may have been cut short
            else:
                raw = cells.tobytes().translate(_SWAP if self.decimal == "," else None)
                columns[j] = to_seconds(np.frombuffer(raw, cells.dtype), kind)
            if np.isinf(columns[j]).any() or (kind and np.isnan(columns[j]).all(axis=0).any()):
                return None
            filled |= bool(kind) or ~np.isnan(columns[j])
        return columns if filled.all() else None

    def _parse(self, block: str) -> np.ndarray | None:
        lines, spaces = block.split("\n"), self.delimiter == " "
        try:
            first = self._load(lines[:1], object)
            if first.size < max(max(self.kinds) + 1, spaces * len(self.header.names)):
                return None
            types = [
                "U1" if j not in self.kinds else f"S{len(cell) + 8}" if self.kinds[j] else "f8"
                for j, cell in enumerate(first)
            ]
            table = self._load(lines, [(str(j), kind) for j, kind in enumerate(types)])
        except (ValueError, TypeError):
            return None
        # An open quote swallows the lines after it.
        return table if table.size in (len(lines), len(lines) - block.count("\n\n")) else None

    def _by_cell(self, rows: list[Line]) -> dict[int, Floats]:
        self._check_rows(rows)
        columns = {}
        for j, kind in self.kinds.items():
            cells = [row.cell(j) for row in rows]
            if self.format and self.is_formatted(j):
                cells, values = list(map(self.format.text, rows)), self.format.seconds(rows)
                bad = np.flatnonzero(np.isnan(values[0])).tolist()
                wanted = f"a time in the format {self.format.pattern!r}"
            elif kind:
                encoded = [cell[:60].encode("latin-1", "replace") for cell in cells]
                values = to_seconds(np.array(encoded), kind) if rows else np.empty((3, 0))
                bad = np.flatnonzero(np.isnan(values).all(axis=0)).tolist()
                wanted = f"a time like {self.example(j)!r}"
            else:
                values = np.array([to_number(cell, self.decimal) for cell in cells], float)
                if self.header.units[j] not in ("%", "percent"):
                    values[[cell.endswith("%") for cell in cells]] /= 100
                bad = [i for i in np.flatnonzero(np.isnan(values)).tolist() if not is_gap(cells[i])]
                wanted = "a finite number"
                if bad and to_number(cells[bad[0]], ",."[self.decimal == ","]) is not None:
                    wanted = f"a number with the decimal mark {self.decimal!r}"
            if bad and (kind or not self.lenient):
                remedy = f"ignore the line with skip_rows=[{rows[bad[0]].number}]"
                if len(bad) == len(rows):
                    remedy = 'give the format of a time, as time_format="%d.%m.%Y %H:%M" does'
                raise InputError(
                    f"{self._where(rows[bad[0]], j)}: {cells[bad[0]]!r:.60} is not {wanted}. "
                    f"Correct it, {_LEAVE_OUT}, or {remedy}."
                )
            columns[j] = values
        return columns

    def example(self, column: int) -> str:
        """The first cell of a column that is no gap."""
        return next((c for row in self.rows if not is_gap(c := row.cell(column))), "")

    def _check_rows(self, rows: list[Line]) -> None:
        joined = self.format.columns if self.format else ()
        short, needed = None, max(self.kinds) + 1
        full = max(j + 1 for row in self.rows[:20] for j, c in enumerate(row.cells) if c)
        full = max(needed, sum(holds_number(self.example(j)) for j in range(full)))
        for row in rows:
            if not (is_row(row) or all(map(is_gap, row.cells)) or self._has_time(row)):
                raise text_among_numbers(self.path, row)
            self.check_width(row)
            if self.delimiter == " " and len(row.cells) < full:
                short = short or row
            elif short:
                raise InputError(
                    f"Line {short.number} of {self.path} lacks a value, and spaces do not show "
                    f"which. Write NaN in its place, or ignore it with skip_rows=[{short.number}]."
                )
            for j in range(len(row.cells)) if self.complete else ():
                if j not in self.kinds and j not in joined and holds_number(row.cells[j]):
                    raise InputError(
                        f"{self._where(row, j)}, holds a number, but the first rows have none "
                        "there. Choose the columns, with fh.read_table(path, columns=[...])."
                    )

    def _has_time(self, row: Line) -> bool:
        return self.format is not None and not np.isnan(self.format.seconds([row])).any()

    def check_width(self, row: Line) -> None:
        """Refuse a row with more cells than names, unless a last remark holds the commas."""
        width = self.header.labelled
        if self.delimiter == "," and 1 < width < len(row.cells):
            sound = (form_of(other) for other in self.rows if len(other.cells) <= width)
            if not any(map(holds_number, row.cells[width - 1 :])) and form_of(row) in sound:
                return
            raise InputError(
                f"Line {row.number} of {self.path} has {len(row.cells)} values, but the header has "
                f"{self.header.labelled} names. If commas serve both as delimiter and as decimal "
                "mark, the file is ambiguous: save it with semicolons or with decimal points. "
                f"If only this line is at fault, ignore it with skip_rows=[{row.number}]. If the "
                f"header is incomplete, ignore it with skip_rows={self.rows[0].number - 1}."
            )
