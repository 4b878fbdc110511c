"""A sheet of a workbook as text with tabs, so that one reader serves both."""

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from fvhyst.errors import Error, InputError, Notice, import_extra, unknown_name
from fvhyst.tables._text import check_size

MOST_UNPACKED = 100_000_000

_EXCEL_ZERO = datetime(1899, 12, 31)


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_text(
    path: Path, raw: bytes, sheet: str | int | None
) -> tuple[str, list[tuple[int, int]]]:
    """The stored values of one sheet, with a line for each of its rows.

    Also returns (line, column) of each formula that was never calculated. It is written as 0.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(path, sum(part.file_size for part in archive.infolist()), MOST_UNPACKED)
            stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            calculates = any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets)
        openpyxl = import_extra("openpyxl", "xlsx")
        with warnings.catch_warnings():  # about styles and charts, which do not concern a table
            warnings.filterwarnings("ignore", module="openpyxl")
            pages = _pages(openpyxl, raw, data_only=True)
            sources = _pages(openpyxl, raw, data_only=False) if calculates else pages
            index = sources.index(_choose(path, sources, sheet))
            rows = [list(map(_written, row)) for row in pages[index].iter_rows()]
            formulas = _uncalculated(pages[index], sources[index], stale) if calculates else []
    except (Error, Notice):
        raise
    except Exception as error:  # a damaged file fails in zip, zlib, XML or openpyxl, each its way
        raise InputError(
            f"{path} is an archive, or a workbook that is damaged, locked or not in the format "
            f"xlsx ({error}). Save the sheet as CSV or xlsx."
        ) from error
    for line, column in formulas:
        rows[line - 1][column] = "0"
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue(), formulas


def _pages(openpyxl: Any, raw: bytes, *, data_only: bool) -> list[Any]:
    pages = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only).worksheets
    for page in pages:
        page.reset_dimensions()  # some programs state a wrong size
    return list(pages)


def _uncalculated(values: Any, sources: Any, stale: bool) -> list[tuple[int, int]]:
    """The places of a sheet's formulas that have no result.

    openpyxl stores none. XlsxWriter stores 0 for each, and marks the workbook as `stale`.
    """
    results = {
        (line, column): cell
        for line, rows in enumerate(zip(values.iter_rows(), sources.iter_rows(), strict=True), 1)
        for column, (cell, source) in enumerate(zip(*rows, strict=True))
        if source.data_type == "f"
    }
    if stale and all(cell.value in (0, None) for cell in results.values()):
        return list(results)
    # A formula whose result is the empty string has no value either, but has that type.
    return [at for at, cell in results.items() if cell.value is None and cell.data_type != "str"]


def _choose(path: Path, pages: list[Any], sheet: str | int | None) -> Any:
    titles = [page.title for page in pages]
    if isinstance(sheet, str) and sheet in titles:
        return pages[titles.index(sheet)]
    if isinstance(sheet, int) and -len(pages) <= sheet < len(pages):
        return pages[sheet]
    if sheet is not None:
        raise unknown_name("sheet", sheet, titles)
    tables = [page for page in pages if page.sheet_state == "visible" and _has_numbers(page)]
    if len(tables) > 1:
        warnings.warn(
            f"{path} has numbers in the sheets {', '.join(repr(page.title) for page in tables)}, "
            "and the first is read. Choose one with fh.read_table(path, sheet=...).",
            Notice,
            stacklevel=7,
        )
    return (tables or pages)[0]


def _has_numbers(page: Any) -> bool:
    rows = page.iter_rows(max_row=1000, values_only=True)
    return any(sum(bool(re.match(r"-?\d|=", str(v))) for v in row) > 1 for row in rows)


def _written(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.year <= 1900:  # 24:00 in the format of a clock
        value -= _EXCEL_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int | float):
        if re.search(r"(?<!\\)%", re.sub('".*?"', "", cell.number_format or "")):
            return f"{100 * value:.15e}%"  # as it is shown, which is what a header's [%] means
        return re.sub(r"^-?[1-9]\d*\.\d{3}$", r"\g<0>0", repr(value))  # 1.125 might be thousands
    return "" if value is None else " ".join(str(value).split())
