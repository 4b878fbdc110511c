"""Tables of many blocks, and workbooks."""

import re
import sys
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.tables import _body

COUNT = 12_000
VALUES = np.random.default_rng(0).normal(10, 8, COUNT).round(2)
STAMPS = np.datetime_as_string(np.datetime64("2021-01-01T00:00") + np.arange(COUNT)).tolist()
ROWS = [f"{stamp},{value},ok" for stamp, value in zip(STAMPS, VALUES.tolist(), strict=True)]


@pytest.mark.parametrize("marks", [",.", ";,", "\t.", " ."])
def test_many_rows_come_back_exactly(save, marks):
    rows = [*ROWS[:9000], "# a pause", "", *ROWS[9000:]]
    text = "\r\n".join(["date,air,state", *rows, "End"]).translate(str.maketrans(",.", marks))
    table = fh.read_table(save(text))
    np.testing.assert_array_equal(table.columns, [60 * np.arange(COUNT), VALUES])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("{},1O,ok", "'1O' is not a finite number"),
        ("{},inf,ok", "'inf' is not a finite number"),
        ("{},-9999,ok", "missing value"),
        ("{},,ok", "is empty"),
        ("{},1,5,ok", "has 4 values"),
        ("{},1,5", "holds a number"),
        ("{}:00 and a long remark,1,ok", "not a time like"),
        ("restart", "text among the numbers"),
    ],
)
def test_a_fault_far_down_is_found_with_its_line(save, row, message):
    rows = ["date,air,state", "", *ROWS[:9997], row.format(STAMPS[9997]), *ROWS[9998:]]
    with pytest.raises(fh.InputError, match=f"Line 10000 .*{message}"):
        fh.read_table(save("\n".join(rows)))


def test_the_last_row_can_settle_the_decimal_mark_and_the_order_of_dates(save):
    rows = [f"{1 + k // 1440:02}/02/2021 {k // 60 % 24}:{k % 60:02};1.500" for k in range(9000)]
    table = fh.read_table(save("\n".join([*rows, "13/02/2021 0:00;0,5"])))
    assert table.columns[:, -2:].tolist() == [[60 * 8999, 12 * 86400], [1500, 0.5]]


CELLS = ["1", "-2.5", "3,5", "1.500", '"4"', '"a', " 5 ", "", "nan", "1e999", "7%", "x", "#", "1_0"]


@settings(max_examples=120)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=4), min_size=1, max_size=2),
    st.sampled_from(",;\t "),
    st.sampled_from(".,"),
    st.sampled_from([None, [1], [0, 2]]),
)
def test_numpy_and_the_reader_of_cells_agree(tmp_path_factory, rows, mark, decimal, columns):
    path = tmp_path_factory.mktemp("table") / "odd.csv"
    path.write_text("\n".join(map(mark.join, ["abc", "123", *rows, "456"])))

    def outcome():
        try:
            return str(fh.read_table(path, columns, gaps="keep", decimal=decimal).columns)
        except fh.Error as error:
            return str(error)

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_body.Body, "_at_once", lambda self, block: None)
        assert quick == outcome()


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(251_000_000)
    with pytest.raises(fh.InputError, match="251 MB, which is over the limit of 250 MB"):
        fh.read_table(tmp_path / "huge.csv")


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize(
    "times",
    [
        [datetime(2021, 2, 1), datetime(2021, 2, 1, 1, 30)],
        [time(0), time(1, 30)],
        [timedelta(0), timedelta(minutes=90)],
        [0, 1.5],
        ["0", "1.5"],
    ],
)
def test_a_schedule_from_a_workbook(tmp_path, times):
    rows = [["Roof, in May"], [], [None, "time\n[h]", "air [°C]"]]
    workbook(tmp_path / "a.xlsx", log=[*rows, [None, times[0], 1.125], [None, times[1], 2.375]])
    schedule = fh.Schedule.from_csv(tmp_path / "a.xlsx")
    assert (schedule.times.tolist(), schedule.values.tolist()) == ([0, 5400], [1.125, 2.375])


def test_sheets_and_percentages(tmp_path):
    path = tmp_path / "wax.xlsx"
    book = workbook(path, up=[["T", "f [%]"], [20, 0], [21, 0.4]], down=[[18, 0], [19, 1]])
    book["up"]["B3"].number_format = "0%"
    book.save(path)
    with pytest.warns(fh.Notice, match="'up', 'down', and the first is read"):
        assert fh.read_table(path)["f"].tolist() == [0, 0.4]
    assert fh.read_table(path, sheet="down")[0].tolist() == [18, 19]
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'down'"):
        fh.read_table(path, sheet="dwn")


def with_results(path, result):
    """Store a result in each formula, as a program does that calculates them or pretends to."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(
                name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>%d</v>" % result, part)
            )


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([["t", "T"], [0, 20], [1, 21], ["=A3+1", "=B3+1"]], "Line 4 .* column 't'"),
        ([["t", "T", "K"], [0, 20, "=B2+273"], [1, 21, "=B3+273"]], "Line 2 .* column 'K'"),
    ],
)
def test_formulas_without_values(tmp_path, rows, place):
    workbook(path := tmp_path / "a.xlsx", log=rows)
    for _ in range(2):  # as openpyxl writes them, and with the zeros of XlsxWriter
        with pytest.raises(fh.InputError, match=f"{place}.* never calculated"):
            fh.read_table(path, gaps="fill")
        assert fh.read_table(path, ["t", "T"], rows=(2, 3))["T"].tolist() == [20, 21]
        with_results(path, 0)
    workbook(path, log=rows)
    with_results(path, 22)
    assert fh.read_table(path).columns[-1, -1] == 22


def test_workbooks_that_cannot_be_read(tmp_path, monkeypatch):
    path = tmp_path / "a.xlsx"
    workbook(path, log=[["t", "T"], [0, 1], [1, "=B2+1"]])
    with pytest.raises(fh.InputError, match="Line 3 .* is empty"):  # a formula never calculated
        fh.read_table(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(fh.MissingExtraError, match="xlsx"):
        fh.read_table(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/media/large", bytes(101_000_000))
    with pytest.raises(fh.InputError, match="over the limit of 100 MB"):
        fh.read_table(path)
