"""The exports of instruments, and the options that say what a guess has missed."""

import numpy as np
import pytest

import fvhyst as fh

K = np.arange(1, 10)
VALUES = (20.5 + K).tolist()


def lines(form):
    return "".join(form.format(k=k, v=v) + "\n" for k, v in zip(K, VALUES, strict=True))


STAR = "  Index     t    Tr   Value\n          [s]  [°C]    [mW]\n" + lines(
    "{k:7}{k:6}  25.0{v:8.2f}"
)
RESULTS = "\nResults:\n" + 3 * "  Integral\t-9.5 mJ\n  \t-1.25 Jg^-1\n  Left Limit\t21.5 °C\n"
LABVIEW = (
    "LabVIEW Measurement\n***End_of_Header***\n\nSamples\t9\t9\t9\t9\nX0\t0.0\t0.0\t0.0\t0.0\n"
    "Date\t2020/01/15\t2020/01/15\t2020/01/15\t2020/01/15\n***End_of_Header***\n"
    "X_Value\tDev1/Ai0\tSpare\tSpare 1\tValue\tComment\n"
)
EXPORTS = {
    "Mettler, signed": STAR + "wax_2, 05.01.2020 10:30:00\n",
    "Mettler, with results": STAR + RESULTS,
    "notes with numbers": "t,Value\n" + lines("{k},{v}") + "Summary\nMean,25.5\nPeak,29.5,at 9\n",
    "LabVIEW without times": LABVIEW + lines("\t0.5\t1.5\t2.5\t{v}"),
    "LabVIEW with unused channels": LABVIEW + lines("{k}.0\t0.5\t\t\t{v}"),
    "PVGIS": "month,year\n1,2005\n2,2011\ntime(UTC),Value,RH\n" + lines("20050101:0{k}00,{v},80"),
    "a setting of two numbers": "Range\n0.5,1.5\nt,Value,x\n" + lines("{k},{v},1"),
    "HOBO": '"Plot Title: pit"\n#,Date Time,Value (°C),End\n' + lines("{k},05/21/22 0{k}:00,{v}"),
    "a channel with a label": "t,Value <top> (C)\n" + lines("{k},{v}"),
    "a remark with commas": "t,Value,note\n" + lines("{k},{v},ok").replace("3.5,ok", "3.5,so, so"),
    "an event on its own line": "t,Value,note\n" + lines("{k},{v}").replace("5,2", ",,door\n5,2"),
    "null bytes": "t,Value,note\n" + lines("{k},{v},ok").replace("3.5,o", "3.5,\0") + 9 * "\0",
    "line breaks in cells": '"t\n[h]","Value\n[C]",note\n' + lines('{k},{v},"door\nopen, 2 min"'),
    "stray quotes": "t,Value,note\n"
    + lines("{k},{v},").replace("2.5,", '2.5,"a').replace("5.5,", '5.5,b"'),
    "an odd column beside it": "t,x,Value\n" + lines("{k},{k}O,{v}").replace("3O", "-9999"),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_the_column_is_read(save, form):
    name = "Value <top>" if "label" in form else "Value"
    assert fh.read_table(save(EXPORTS[form]), [name])[0].tolist() == VALUES


@pytest.mark.parametrize(
    "ending", ["10,\n", "1O,30.5\n", "Total,30.5\n", "end\n10,30.5\n", "next\n1,a,2\n2,a,3\n"]
)
def test_what_may_be_a_row_is_not_taken_for_a_note(save, ending):
    with pytest.raises(fh.InputError):
        fh.read_table(save("t,Value\n" + lines("{k},{v}") + ending))


def test_a_last_row_of_errors_is_no_note(save):
    with pytest.raises(fh.InputError, match="Line 11 .*'ERR'"):
        fh.read_table(save("t,a,b\n" + lines("{k},{v},1") + "ERR,ERR,1"))


@pytest.mark.parametrize(
    ("row", "step"),
    [
        ("5/21/2022 09:30:0{k}:250,{v}", 1),
        ("5/21/2022 09:30:00:{k}00,{v}", 0.1),
        ("05/21/22 0{k}:00:00  PM,{v}", 3600),
        ("05/21/22 0{k}:00:00  PM {v}", 3600),
    ],
)
def test_stamps_of_loggers(save, row, step):
    assert fh.Schedule.from_csv(save(lines(row))).times == pytest.approx(step * (K - 1))


@pytest.mark.parametrize(
    "header",
    [
        '"TOA5","site","CR1000"\n"t","Air_Min","Air"\n"s","Deg C","Deg C"\n"","Min","Smp"\n',
        "t,Air_Min,Air\n",
    ],
)
def test_a_minimum_is_no_minute(save, header):
    table = fh.read_table(save(header + lines("{k},-3.5,{v}")))
    assert (table.names, table["Air"].tolist()) == (("t", "Air_Min", "Air"), VALUES)
    assert table.units[1] == table.units[2]


@pytest.mark.parametrize(
    ("header", "row", "time_format", "step"),
    [
        ("time,air", "2022-14{k} 0930,{v}", "%Y-%j %H%M", 86400),
        ("time,air", "21|05|22 0{k}h30,{v}", "%d|%m|%y %Hh%M", 3600),
        ("time,air", " 01/01  0{k}:00:00,{v}", "%m/%d %H:%M:%S", 3600),
        ("time,air", "0{k}/02/2021,{v}", "%d/%m/%Y", 86400),
        ("time,air", "0{k}022021,{v}", "%d%m%Y", 86400),
        ("time;air", "2022-05-21 12.00+0{k}00;{v}", "%Y-%m-%d %H.%M%z", -3600),
        ("year,day,hhmm,air", "2022,141,0{k}30,{v}", "%Y,%j,%H%M", 3600),
        ("date,time,air", "2022_05_21,0{k}:30,{v}", "%Y_%m_%d", 3600),
        ("date,time,air", "2022-05-21,0{k}h30,{v}", "%Hh%M", 3600),
        ("date time air", "2022_05_21 0{k}h30 {v}", "%Y_%m_%d %Hh%M", 3600),
    ],
)
def test_a_time_format(save, header, row, time_format, step):
    schedule = fh.Schedule.from_csv(save(f"{header}\n{lines(row)}"), time_format=time_format)
    assert schedule.times.tolist() == (abs(step) * (K - 1)).tolist()
    assert schedule.values.tolist() == VALUES[:: np.sign(step)]


TWO = "Heating\nT [C],h [J/g]\n1,2\n2,3\n3,4\nCooling\nT [K],h [J/kg]\n9,8\n8,7\n7,6\n"


@pytest.mark.parametrize(
    ("options", "first", "unit"),
    [
        ({"rows": (None, 5)}, [1, 2, 3], "C"),
        ({"rows": (4, 5)}, [2, 3], "C"),
        ({"rows": (8, None)}, [9, 8, 7], "K"),
        ({"rows": (9, 9)}, [8], "K"),
        ({"skip_rows": 5}, [9, 8, 7], "K"),
        ({"skip_rows": 5, "rows": (9, 99)}, [8, 7], "K"),
        ({"skip_rows": 7}, [9, 8, 7], ""),
        ({"skip_rows": [4, 6, 7]}, [1, 3, 9, 8, 7], "C"),
    ],
)
def test_rows_are_chosen_by_their_lines(save, options, first, unit):
    table = fh.read_table(save(TWO), **options)
    assert (table[0].tolist(), table.units[0]) == (first, unit)


def test_lines_keep_their_numbers_in_a_long_file(save):
    rows = "".join(f"{k},1\n" for k in range(2, 20_010))
    path = save("t [h],air\n" + rows.replace("20000,1", "20000,"))
    for options in ({"skip_rows": 15_000}, {"rows": (15_000, None)}, {"skip_rows": [7]}):
        with pytest.raises(fh.InputError, match="Line 20000 "):
            fh.read_table(path, **options)
    assert fh.Schedule.from_csv(path, rows=(15_000, 15_001)).times.tolist() == [54e6, 54e6 + 3600]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": 5}, r"rows must be the line numbers \(first, last\)"),
        ({"rows": (5, 3)}, "rows must be"),
        ({"rows": (99, None)}, "no row of plain numbers from line 99 on"),
        ({"skip_rows": [0]}, "count from 1"),
        ({"skip_rows": 99}, "no row of plain numbers"),
        ({"skip_rows": 5, "time_format": "dd.mm"}, "time_format must be"),
        ({"skip_rows": 5, "time_format": "%Y-%q"}, "fits no column"),
        ({"skip_rows": 5, "time_format": "%H"}, "fits several columns"),
        ({"time_format": "%H", "date_order": "DMY"}, "leave out date_order"),
    ],
)
def test_bad_options(save, options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.read_table(save(TWO), **options)
