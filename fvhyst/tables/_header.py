"""Where the rows of a table start, and what the lines above them say of its columns."""

import re
from pathlib import Path
from typing import NamedTuple

from fvhyst.errors import InputError
from fvhyst.tables._text import Line, cells_of, form_of, is_gap, is_value
from fvhyst.tables._units import (
    bare,
    factor,
    is_about,
    is_quantity,
    is_unit,
    mentioned,
    name_and_unit,
    names_and_units,
)

_DECLARED = re.compile(r"\s*(?:sig|col|column) ?(\d+)[\s:=,;]+(\S.*?)\s*", re.I)
_WORD = re.compile(r'"[^"]*"|(?:[\[(][^\[\]]{0,40}?[\])]+|\S)+')


class Header(NamedTuple):
    """A name and a unit for each column, and the units that belong to none for certain."""

    names: list[str]
    units: list[str]
    loose: list[str]
    labelled: int  # the number of columns that the row of names covers


def is_row(line: Line) -> bool:
    """Whether a line holds a value, or nothing but mistyped ones such as "(2.5)" or "2.5-"."""
    mistyped = all(re.fullmatch(r"[-+(<>~]*\d[\d.,]*[-+)*]?|", cell) for cell in line.cells)
    return not line.comment and (mistyped or any(map(is_value, line.cells)))


def text_among_numbers(path: Path, line: Line) -> InputError:
    return InputError(
        f"Line {line.number} of {path}, {' '.join(line.cells)!r:.60}, is text among the numbers. "
        f"Ignore it with fh.read_table(path, skip_rows=[{line.number}]). If it parts two tables, "
        f"read the first with rows=(None, {line.number - 1}), or the next with "
        f"skip_rows={line.number - 1}."
    )


def find_rows(path: Path, head: list[Line]) -> tuple[list[Line], str | None]:
    """The rows among a file's first lines: the last run of lines that hold a number.

    Also returns the text of a notice, if another table seems to stand above them.
    """
    lines = [line for line in head if not line.comment]
    numeric = [is_row(line) for line in lines]
    if not any(numeric):
        return [], None
    end = len(lines) - numeric[::-1].index(True)
    start = end
    while start and (
        numeric[start - 1]
        or all(map(is_gap, lines[start - 1].cells))
        or _is_remark(lines[:start], lines[end - 1])
    ):
        start -= 1
    while not numeric[start] and all(is_unit(cell) for cell in lines[start].cells if cell):
        start += 1  # dashes, as a rule or for no unit
    # A first row with units in its cells is no header, if there is one above it already.
    if start > 1 and len(lines[start - 2].cells) == len(lines[start - 1].cells) > 1:
        start -= all(re.match(r"-?\d[\d.,]* ?(°|[CKs]$|k?J|%)", c) for c in lines[start - 1].cells)
    last = lines[end - 1]
    columns = [j for j, cell in enumerate(last.cells) if is_value(cell)] or [0]
    start += _worded(lines[start:end], lines[start - 1] if start else None, columns[0])
    return lines[start:], _check_above(path, lines[:start], lines[start:end], columns)


def _is_remark(lines: list[Line], row: Line) -> bool:
    """Whether the last line follows a row, and has text only beside the columns of numbers."""
    beside = (line for line in reversed(lines) if any(line.cell(j) for j, _ in form_of(row)))
    above = next(beside, None)
    return above is not None and above is not lines[-1] and form_of(above) == form_of(row)


def _check_above(path: Path, above: list[Line], rows: list[Line], columns: list[int]) -> str | None:
    """Whatever looks like data above the rows must not be dropped in silence."""
    texts = [line for line in above if not is_row(line)]
    if not texts:
        return None
    unlabelled = not any(any(row.cells[: columns[0]]) for row in rows)
    headed = any(len(line.cells) >= len(rows[-1].cells) for line in texts[-3:])
    dated = any(timed for _, timed in form_of(rows[-1]))
    others = []
    for line in (line for line in above if line.number < texts[-1].number):
        filled = [cell for cell in line.cells if cell]
        setting = unlabelled and any(line.cells[: columns[0]])  # LabVIEW's "Samples 12 12"
        alike = len(columns) > 1 and all(is_value(line.cell(j)) for j in columns) and not setting
        numeric = len(filled) > 1 and all(map(is_value, filled))
        if alike or (numeric and (not headed or len(columns) == 1)):
            raise text_among_numbers(path, next(t for t in texts if t.number > line.number))
        if numeric and not (dated and not any(timed for _, timed in form_of(line))):
            others.append(line.number)
    if len(others) < 2:
        return None
    return (
        f"{path} has another table on the lines {others[0]} to {others[-1]}, which is not read. "
        f"Choose that with fh.read_table(path, rows=({others[0]}, {others[-1]})), or the one that "
        f"is read with rows=({rows[0].number}, None)."
    )


def _worded(run: list[Line], above: Line | None, column: int) -> int:
    """How many lines at the start of a run of numbers still belong to the header.

    They have a word where the rows have their first number: "date,0.1,0.2" or "Rate,0.5".
    """
    count = 0
    for cell in (line.cell(column) for line in run[:-1]):
        if is_value(cell) or is_gap(cell) or not re.match(r"[^\d+.<>~-](?![-+.]?\d)", cell):
            break
        count += 1
    named = above is not None and len(above.cells) > 1 and len(above.cells) >= len(run[-1].cells)
    if not count:  # pandas leaves the corner above its index empty
        corner = run[1:] and not run[0].cell(column) and all(r.cell(column) for r in run[1:])
        return int(bool(corner) and not named)
    word = run[count - 1].cell(column)
    # Below a complete header, a word is more likely a slip in a row.
    return count if not named or is_unit(word) or is_about("time", *name_and_unit(word)) else 0


def read_header(above: list[Line], rows: list[Line], delimiter: str) -> Header:
    """The names and units in the lines above the rows, comments included."""
    widest = max(rows, key=lambda row: len(row.cells))
    width = len(widest.cells)
    above = [line for line in above if re.search(r"[^-=_*+|,;:\s]", line.text)]
    above = [_with_number_sign(line, width, delimiter) for line in above]
    declared = {int(m[1]): m[2] for line in above if (m := _DECLARED.fullmatch(line.text))}
    labels: list[str] = []
    below: list[str] = []
    used: list[Line] = []
    campbell = len(above) >= 3 and above[0].cell(0) == "TOA5"
    if sorted(declared) == list(range(1, width + 1)):  # TA Instruments: "Sig1  Time (min)"
        labels = [declared[j + 1] for j in range(width)]
    elif campbell:
        labels, below, used = above[1].cells, above[2].cells, above
    else:
        labels, below, used = _names_and_units(above, widest, delimiter)
    padded = labels + [""] * (width - len(labels))
    names, units = (padded, [""] * len(padded)) if campbell else names_and_units(padded)
    for j, cell in enumerate(below[: len(units)]):
        if bare(cell) and (is_unit(cell) or not units[j]):
            units[j] = bare(cell)
    # One heat column's unit may be meant for its neighbour too; one time column's is not.
    loose = [unit for unit in units if factor("time", unit) is None]
    for line in above:
        if line not in used or delimiter == " ":
            loose += mentioned(line.text)
    return Header(names, units, loose, len(labels))


def _with_number_sign(line: Line, width: int, delimiter: str) -> Line:
    """A header whose first column is called "#", as in HOBOware's files, is no comment."""
    named = line.comment and line.text.startswith(f" {delimiter}") and delimiter != " "
    enough = len(line.cells) == width if delimiter == "\t" else len(line.cells) >= width
    if named and enough and not is_row(line._replace(comment=False)):
        return Line(line.number, ["#", *line.cells[1:]], f"#{line.text[1:]}")
    return line


def _names_and_units(
    above: list[Line], row: Line, delimiter: str
) -> tuple[list[str], list[str], list[Line]]:
    """The row of names, the row of units, and the lines that they came from."""
    width = len(row.cells)
    # Comments after a header are remarks, unless they hold its units.
    plain = [i for i, line in enumerate(above) if not line.comment]
    last = plain[-1] if plain and len(above[plain[-1]].cells) >= min(width, 2) else -1
    candidates = [(line, _labels(line, row, delimiter)) for line in above[-20:]]
    candidates = [
        (line, cells)
        for line, cells in candidates
        if not line.comment
        or (
            (len(cells) == width or all(is_unit(cell) for cell in cells if cell))
            and (last < 0 or line.number < above[last].number or _marked(cells))
            and not re.search(r"[:=]\s", line.text)
        )
    ]
    if not candidates:
        return [], [], []
    (line, labels), upper = candidates[-1], candidates[-2:-1]
    if upper and upper[0][0].comment and not line.comment and not _names_quantity(upper[0][1]):
        upper = []
    if upper and _is_unit_row(labels, upper[0][1]):
        return upper[0][1], labels, [upper[0][0], line]
    if line.comment:  # of several comments, the one with units is the header
        line, labels = next(
            (pair for pair in reversed(candidates) if pair[0].comment and _marked(pair[1])),
            (line, labels),
        )
    if len(labels) == 1 < width:
        return [], [], []  # a title
    return labels, [], [line] if labels else []


def _marked(cells: list[str]) -> bool:
    return any(cell and (is_unit(cell) or name_and_unit(cell)[1]) for cell in cells)


def _names_quantity(cells: list[str]) -> bool:
    return any(is_quantity(name_and_unit(cell)[0]) for cell in cells)


def _is_unit_row(cells: list[str], upper: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(upper) < 2 or not filled or _names_quantity(filled):
        return False
    if all(map(is_unit, filled)):
        return True
    if len(cells) > len(upper) or any(name_and_unit(c)[1] and not is_unit(c) for c in filled):
        return False
    signs = any(is_unit(cell) and re.search(r"[\[(/°%]", cell) for cell in filled)
    return signs or _names_quantity(upper)


def _labels(line: Line, row: Line, delimiter: str) -> list[str]:
    """The cells of a header's line, which need not have the delimiter of the rows."""
    width = len(row.cells)
    if is_row(line) and len(line.cells) < width and not _marked(line.cells):
        return []  # a setting, such as "Rate,0.5"
    if delimiter != " " and (len(line.cells) > 1 or not line.comment):
        return line.cells
    for mark in "\t;,":
        if len(cells := cells_of(line.text, mark)) == width:
            return cells
    if len(cells := re.split(r"\s{2,}|\t", line.text.strip())) == width:
        return [cell.strip('"') for cell in cells]
    spans = [m.span() for m in _WORD.finditer(line.text.expandtabs())]
    words = [line.text.expandtabs()[a:b].strip('"') for a, b in spans]
    if all(map(is_unit, words)) and len(words) == width:
        return words
    if not all(map(is_unit, words)):
        text = " ".join(word.replace(" ", "\0") for word in words)
        text = re.sub(r" (in|/) ", "\0\\1\0", re.sub(r" (?=[\[(])", "\0", text))
        if re.search(r"\dT\d", row.text):  # the rows' dates and times were joined
            text = re.sub(r"(?i)\b(date|datum) (?=time|zeit|uhrzeit|hour)", "\\1\0", text)
        for cells in (text.split(" "), re.split(r"(?<=[\])]) ", text)):
            if len(cells) == width:
                return [cell.replace("\0", " ") for cell in cells]
    return _aligned(words, spans, row) if delimiter == " " else line.cells


def _aligned(words: list[str], spans: list[tuple[int, int]], row: Line) -> list[str]:
    """Each word goes to the column that it stands over, if the columns are aligned at all."""
    columns = [m.span() for m in re.finditer(r"\S+", row.text.expandtabs())]
    if len(columns) != len(row.cells) or "  " not in row.text.strip().expandtabs():
        return []
    groups: list[list[str]] = [[] for _ in columns]
    j, previous = 0, -2
    for word, (a, b) in zip(words, spans, strict=True):
        distances = [max(left - b, a - right) for left, right in columns]
        if a - previous > 1 or min(distances) < 0:
            j = distances.index(min(distances))
        groups[j].append(word)
        previous = b
    if all(groups) or all(map(is_unit, words)):
        return [" ".join(group) for group in groups]
    return []
