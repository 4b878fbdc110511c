"""From the bytes of a saved table to rows of cells, and from cells to numbers."""

import codecs
import csv
import math
import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from fvhyst.errors import FileError, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '", "\ufeff\u200b\x1a")
_TYPOGRAPHY |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)? ?%?"
    )
    for mark, group in (".,", ",.")
}
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # #N/A and #REF! are a spreadsheet's errors
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


class Line(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def decode(path: Path, encoding: str | None) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read the table {path}: {error.strerror}.") from error
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save the sheet as CSV.")
    marked = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not marked and raw.count(0) > len(raw) / 4:
        marked = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    # A wrong guess of code page can garble a name, but not a digit.
    candidates = [encoding] if encoding else marked or ["utf-8", "cp1252"]
    for candidate in candidates:
        try:
            text = raw.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"There is no encoding {encoding!r}.") from None
        if "\0" not in text:
            return text.translate(_TYPOGRAPHY)
    raise InputError(
        f"{path} is not text in {' or '.join(candidates)}. Save it as CSV in UTF-8, or pass "
        "encoding."
    )


def split(path: Path, text: str, delimiter: str | None) -> tuple[list[Line], str]:
    """The rows that are neither empty nor comments, and the delimiter that made them."""
    lines = re.split(r"\r\n|\r|\n", text)
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")):
        delimiter, lines[0] = delimiter or declared[1], ""
    kept = [(n, line) for n, line in enumerate(lines, 1) if line.strip()]
    if not kept:
        raise InputError(f"{path} is empty.")
    numbered = [(n, line) for n, line in kept if not _COMMENT.match(line)]

    def rows(chosen: list[tuple[int, str]], mark: str) -> list[Line]:
        try:
            found = [Line(n, _cells(line, mark)) for n, line in chosen]
        except csv.Error as error:
            raise InputError(f"{path} is not a table: {error}.") from None
        return [line for line in found if line.cells]

    def score(mark: str) -> tuple[int, int, int]:
        filled = [[c for c in line.cells if c] for line in rows(numbered[-200:], mark)]
        numeric = [[is_value(c) for c in cells] for cells in filled if len(cells) > 1]
        return sum(map(all, numeric)), sum(map(any, numeric)), sum(is_value(c[0]) for c in filled)

    delimiter = delimiter or max("\t;,| ", key=score)
    return rows(numbered, delimiter), delimiter


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"(-\d\d) (\d\d:)", r"\1T\2", line.replace("\t", " ").strip())
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip() for cell in next(reader, [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's number under this decimal mark, leaving aside a percent sign."""
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^\deE+{decimal}-]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def to_time(cell: str) -> float | datetime | None:
    """The seconds of h:mm or h:mm:ss, or the moment of an ISO 8601 date."""
    if clock := _CLOCK.fullmatch(cell):
        return 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
    try:
        return datetime.fromisoformat(cell) if _DATE.fullmatch(cell) else None
    except ValueError:
        return None


def is_value(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values()) or to_time(cell) is not None
