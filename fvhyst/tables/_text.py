"""From the bytes of a saved table to rows of cells, and from cells to numbers."""

import codecs
import csv
import functools
import math
import re
from pathlib import Path
from typing import NamedTuple

from fvhyst.errors import FileError, InputError
from fvhyst.tables._times import kind_of

MOST_BYTES = 250_000_000
DELIMITERS = "\t;,| "

SHAPE = str.maketrans("23456789", "11111111")  # lines that differ only in digits become equal

_BINARY = {b"CDF\x01": "NetCDF", b"CDF\x02": "NetCDF", b"CDF\x05": "NetCDF", b"GRIB": "GRIB"}
_BINARY[b"\x89HDF"] = "NetCDF or HDF5"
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
# #N/A and #REF! are a spreadsheet's errors.
COMMENT = re.compile(r"^[ \t]*#(?!N/A|NV\b|[A-Z/0]+[!?])#*", re.M)
# From the quote that opens a cell with a line break to the end of its row.
_BROKEN_ROW = re.compile(
    r'"(?<![^,;\t\n]")[^"\n]*\n[^"]{0,1000}"(?![^,;\t\n])(?:[^"\n]|"[^"]{0,1000}")*'
)
_NUMBER_CELL = re.compile(r"\n[-+\d.: /T]+[,;\t\n]|[,;\t][-+\d.]+\n")
_GAP = re.compile(r"|[+-]?nan|#?n/?a|#nv|null|none|missing|-+|\?|#[A-Z/0]+[!?]", re.I)


class Line(NamedTuple):
    """A line of a file, counted from 1, and its cells without the empty ones at the end."""

    number: int
    cells: list[str]
    text: str = ""
    comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def load(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            _refuse_arrays(path, file.peek(4)[:4])
            check_size(path, path.stat().st_size, MOST_BYTES)
            raw = file.read() if path.is_file() else file.read(MOST_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise FileError(f"Cannot read the table {path}: {error.strerror}.") from error
    check_size(path, len(raw), MOST_BYTES)
    return raw


def _refuse_arrays(path: Path, start: bytes) -> None:
    if start in _BINARY:
        raise InputError(
            f"{path} is a {_BINARY[start]} file. Open it with xarray, take one variable at one "
            "place, and pass that as a pandas Series: "
            'fh.Schedule(xr.open_dataset(path)["t2m"].sel(latitude=45, longitude=8).to_series()).'
        )


def check_size(path: Path, size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"{path} holds {size / 1e6:.0f} MB, which is over the limit of {most / 1e6:.0f} MB for "
            "a table of its kind. Split it or thin it out, or load it yourself and pass arrays."
        )


def decode(path: Path, raw: bytes, encoding: str | None) -> str:
    """The file's text, with one kind of line end."""
    marked = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    raw = raw.removeprefix(codecs.BOM_UTF8)
    start = raw[:4096]
    if not marked and start.count(0) > len(start) / 4:
        marked = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    # A wrong guess of code page can garble a name, but not a digit.
    candidates = [encoding] if encoding else marked or ["utf-8", "cp1252"]
    for candidate in candidates:
        try:
            text = raw.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"There is no encoding {encoding!r}.") from None
        text = text.rstrip("\0")  # a logger that loses power pads its file
        if "\0" not in text or text.count("\0") < len(text) / 50:  # more show that it is binary
            text = text.replace("\0", "\ufffd")
            return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    raise InputError(
        f"{path} is not text in {' or '.join(candidates)}. Save it as CSV in UTF-8, or pass "
        "encoding."
    )


def join_cells(text: str) -> str:
    """Text in which no quoted cell has a line break. Each row keeps the number of its line."""

    def joined(row: re.Match[str]) -> str:
        if _NUMBER_CELL.search(row[0]):  # rows, which a stray quote must not swallow
            return row[0]
        return row[0].replace("\n", " ") + "\n" * row[0].count("\n")

    return _BROKEN_ROW.sub(joined, text) if '"' in text else text


def tidy(text: str, delimiter: str | None = None) -> str:
    """Text without a word processor's signs, and with no delimiter inside a date."""
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_TYPOGRAPHY)
    if delimiter == " " and ":" in text:
        text = re.sub(r" (?=\d\d?:)(?<=-\d\d )", "T", text)
        text = re.sub(r"(?<=:\d\d)( {1,2})([AaPp][Mm])\b", r"\2\1", text)
    return text


def split(path: Path, text: str, first: int, delimiter: str) -> list[Line]:
    """The lines of `text` that are not empty. The first has the number `first`."""
    lines = []
    for number, line in enumerate(tidy(text, delimiter).split("\n"), first):
        comment = COMMENT.match(line)
        if comment:  # blanked, so that the names stay above their columns
            line = " " * comment.end() + line[comment.end() :]
        try:
            cells = cells_of(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{path} is not a table: {error}, on line {number}.") from None
        if cells:
            lines.append(Line(number, cells, line, bool(comment)))
    return lines


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip() for cell in next(reader, [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_delimiter(path: Path, sample: str, marks: str = DELIMITERS) -> str:
    """That of `marks` which makes the most rows of numbers of the sample's last lines."""
    sample = "\n".join([line for line in sample.split("\n") if line.strip()][-100:])

    def score(mark: str) -> tuple[int, ...]:
        lines = [line for line in split(path, sample, 1, mark) if not line.comment]
        filled = [[c for c in line.cells[:20] if c] for line in lines]
        filled = [cells for cells in filled if not all(map(is_gap, cells))]
        numeric = [[is_value(c) for c in cells if not is_gap(c)] for cells in filled if cells[1:]]
        whole, several = sum(map(all, numeric)), sum(sum(row) > 1 for row in numeric)
        if several:  # a title such as "Run 5" must not tip the balance to spaces
            return whole, several, 0, 0
        return whole, 0, sum(map(any, numeric)), sum(is_value(c[0]) for c in filled)

    best = max(marks, key=score)
    return "\t" if best == " " and _has_tabs(path, sample) else best


def _has_tabs(path: Path, sample: str) -> bool:
    """Whether tabs part the values in most rows. Taken for spaces, they would hide empty cells."""
    rows = [line for line in split(path, sample, 1, " ") if len(form_of(line)) > 1]
    rows = [row for row in rows if not row.comment]

    def parted(row: Line) -> bool:
        cells = cells_of(row.text, "\t")
        words = [cell.split() for cell in cells if not is_value(cell)]
        return len(cells) > 1 and all(sum(map(is_value, cell)) < 2 for cell in words)

    return 2 * sum(map(parted, rows)) > len(rows)


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's number under this decimal mark, leaving aside a percent sign."""
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^\deE+{decimal}-]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_value(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell) or kind_of(cell))


def holds_number(cell: str) -> bool:
    """Whether a cell is meant as a value, though it may be mistyped."""
    return bool(re.match(r"[+.,-]*\d", cell)) or is_value(cell)


def form_of(line: Line) -> tuple[tuple[int, bool], ...]:
    """The columns in which a line has values, each with whether that is a time."""
    return _form(tuple(cell.translate(SHAPE) for cell in line.cells))


@functools.lru_cache(1000)
def _form(cells: tuple[str, ...]) -> tuple[tuple[int, bool], ...]:
    return tuple((j, bool(kind_of(cell))) for j, cell in enumerate(cells) if is_value(cell))


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return bool(_GAP.fullmatch(cell))
