"""The form of a file: its delimiter, its header, and where its rows start and end."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path

from fvhyst.errors import InputError
from fvhyst.tables._body import Body
from fvhyst.tables._formats import possible_delimiters
from fvhyst.tables._header import find_rows, is_row, read_header
from fvhyst.tables._options import Options
from fvhyst.tables._sheets import is_workbook, sheet_text
from fvhyst.tables._text import (
    SHAPE,
    Line,
    decode,
    find_delimiter,
    form_of,
    is_gap,
    is_value,
    join_cells,
    load,
    split,
    tidy,
)

_SAMPLE = 200  # the rows that show a table's form
_MOST_TEXT = 10_000  # lines above or below the rows
_LONGEST_LINE = 10_000  # characters, on average


def survey(path: Path, options: Options) -> Body:
    """The form of a table, from its first and last lines."""
    text, delimiter, formulas = _text_of(path, options)
    if not tidy(text[:_MOST_TEXT]).strip() and not text.strip("\ufeff\x1a \t\n"):
        raise InputError(f"{path} is empty.")
    first, last = options.rows or (None, None)
    if last is not None:
        text = text[: _line_start(text, last)]
    top, skipped = 0, set()
    if isinstance(options.skip_rows, list | tuple | range):
        skipped = set(options.skip_rows)
        text = "\n".join(s * (n not in skipped) for n, s in enumerate(text.split("\n"), 1))
    elif options.skip_rows:
        top = int(options.skip_rows)
        text = text[_line_start(text, top) :]
    options = replace(options, delimiter=delimiter)
    body = (_found if first is None else _given)(path, text, top + 1, options)
    if formulas:
        lines = range(body.rows[0].number, top + 2 + text.count("\n", 0, body.end - 1))
        body.formulas = [(n, j) for n, j in formulas if n in lines and n not in skipped]
    body.check_width(max(body.rows, key=lambda row: len(row.cells)))
    return body


def _text_of(path: Path, options: Options) -> tuple[str, str | None, list[tuple[int, int]]]:
    """A file's text, its delimiter if that is known by now, and its formulas without values."""
    raw = load(path)
    if is_workbook(raw):
        text, formulas = sheet_text(path, raw, options.sheet)
        return text, "\t", formulas
    if options.sheet is not None:
        raise InputError(f"sheet is given, but {path} is a text file and no workbook.")
    text = join_cells(decode(path, raw, options.encoding))
    if declared := re.match(r' *"?sep=(.)"? *(?=\n)', text):
        return text[declared.end() :], options.delimiter or declared[1], []
    return text, options.delimiter, []


def _found(path: Path, text: str, number: int, options: Options) -> Body:
    """The body of a text whose first line has this number, and whose first row must be found."""
    count = 2 * _SAMPLE
    while True:
        cut = _head(path, text, count)
        delimiter, end = _delimiter_and_end(path, text, cut, options)
        head = split(path, text[: min(cut, end)], number, delimiter)
        rows, doubt = find_rows(path, head)
        if cut >= end or len(rows) >= _SAMPLE or count > _MOST_TEXT:
            break
        count *= 2
    if not rows:
        raise _no_rows(path, text[:cut])
    above = [line for line in head if line.number < rows[0].number]
    start, header = _line_start(text, rows[0].number - number), read_header(above, rows, delimiter)
    return Body(path, text, start, end, rows, delimiter, header, _texts(above), doubt)


def _given(path: Path, text: str, number: int, options: Options) -> Body:
    """The body of a text whose first line has this number, and whose first row `rows` gives."""
    first = max(options.rows[0], number)
    start = _line_start(text, first - number)
    before, text = text[:start], text[start:]
    cut = _head(path, text, 2 * _SAMPLE)
    delimiter, end = _delimiter_and_end(path, text, cut, options)
    rows = [row for row in split(path, text[: min(cut, end)], first, delimiter) if not row.comment]
    if not any(map(is_row, rows)):
        raise _no_rows(path, text[:cut], f" from line {first} on")
    # Rows that are left out may stand between the header and the first row that is wanted.
    lines, of_rows = before.split("\n"), dict[str, bool]()
    leading = min((form_of(row)[0] for row in rows if form_of(row)), default=(0, False))[0]
    while lines:
        if (shape := lines[-1].translate(SHAPE)) not in of_rows:
            cells = [line.cell(leading) for line in split(path, lines[-1], 1, delimiter)]
            of_rows[shape] = not cells or is_value(cells[0])
        if not of_rows[shape]:
            break
        lines.pop()
    above = split(path, "\n".join(lines[-_MOST_TEXT:]), number, delimiter)
    start, header = _line_start(text, rows[0].number - first), read_header(above, rows, delimiter)
    body = Body(path, text, start, end, rows, delimiter, header, _texts(above))
    body.text, body.start, body.end = before + text, len(before) + start, len(before) + end
    return body


def _delimiter_and_end(path: Path, text: str, cut: int, options: Options) -> tuple[str, int]:
    """The delimiter, as the text up to `cut` shows it, and where the rows end."""
    delimiter = options.delimiter or find_delimiter(
        path, text[:cut], possible_delimiters(path, options.time_format, text[:cut])
    )
    if options.rows and options.rows[1]:  # the text has been cut there
        return delimiter, len(text)
    return delimiter, _end_of_rows(path, text, cut, delimiter)


def _texts(lines: list[Line]) -> tuple[str, ...]:
    return tuple(line.text.strip() for line in lines)


def _no_rows(path: Path, text: str, where: str = "") -> InputError:
    last = [line for line in text.split("\n") if line.strip()][-1:]
    return InputError(f"{path} holds no row of plain numbers{where}; it has {''.join(last)!r:.60}.")


def _head(path: Path, text: str, count: int) -> int:
    """Where the first `count` lines end."""
    cut = _line_start(text, count)
    if cut > _LONGEST_LINE * count:
        raise InputError(f"{path} is not a table: its lines are too long.")
    return cut


def _line_start(text: str, count: int) -> int:
    """Where the text goes on after `count` lines."""
    at = 0
    for _ in range(count):
        at = text.find("\n", at) + 1
        if not at:
            return len(text)
    return at


def _upwards(path: Path, text: str, end: int, delimiter: str) -> Iterator[tuple[int, int, Line]]:
    """The lines of `text[:end]` that are not empty, the last first, with their starts and ends."""
    while end >= 0:
        start = text.rfind("\n", 0, end) + 1
        for line in split(path, text[start:end], 1, delimiter):
            yield start, end, line
        end = start - 1


def _end_of_rows(path: Path, text: str, cut: int, delimiter: str) -> int:
    """Where the notes below a table begin. The text up to `cut` shows what its rows look like."""
    end = 0
    for _, end, line in islice(_upwards(path, text, len(text), delimiter), _MOST_TEXT):  # noqa: B007
        if is_row(line) or not (line.comment or _starts_with_word(line)):
            break
    else:
        return end and text.rfind("\n", 0, end) + 1
    lines = [line for line in split(path, text[:cut], 1, delimiter) if not line.comment]
    forms = Counter(form_of(line) for line in lines if not _starts_with_word(line))
    usual = max(forms, key=lambda form: forms[form] * len(form), default=())
    if len(usual) < 2 or forms[usual] < 2:
        return end
    # Notes may hold numbers too, as an instrument's results do. They start with a word, and no
    # line from there on may be like a row, or like the line above it as in a second table.
    notes = []
    for start, _, line in islice(_upwards(path, text, end, delimiter), _MOST_TEXT):
        if not line.comment:
            if _is_like(line, usual):
                break
            notes.append((start, line))
    numeric = [() if _starts_with_word(line) else form_of(line) for _, line in notes]
    if any(len(form) > 1 and form == following for form, following in pairwise(numeric)):
        return end
    for start, line in reversed(notes):
        as_wide = len(line.cells) == usual[-1][0] + 1
        mistyped_row = as_wide and set() < set(form_of(line)) < set(usual)
        if _starts_with_word(line) and not mistyped_row:
            return start
    return end


def _starts_with_word(line: Line) -> bool:
    return bool(re.match(r"[^\d+.,-]|--", "".join(line.cells))) and not is_value(line.cells[0])


def _is_like(line: Line, usual: tuple[tuple[int, bool], ...]) -> bool:
    """Whether a line may be one of the rows, which have the form `usual`."""
    shared = set(form_of(line)) & set(usual)
    no_word = all(is_value(cell) or is_gap(cell) for cell in (line.cell(j) for j, _ in usual))
    return 2 * len(shared) > len(usual) or (is_row(line) and (no_word or not form_of(line)))
