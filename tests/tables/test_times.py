"""Dates and times, and gaps, as loggers write them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh

FORMATS = {
    "%Y-%m-%d %H:%M:%S": "date",
    "%Y/%m/%d %H:%M": "date",
    "%Y-%m-%dT%H:%M:%S.000+02:00": "date",
    "%d/%m/%Y %H:%M": "date",
    "%m/%d/%Y %I:%M:%S %p": "date",
    "%m/%d/%y %I:%M %p": "Date Time",
    "%d.%m.%y %H:%M": "Datum",
    "%y/%m/%d %H:%M": "date",
    "%d-%b-%Y %H:%M": "date",
    "%d %B %Y %H:%M": "date",
    '"%a, %b %d, %Y %I:%M %p"': "date",
    "%Y%m%d%H%M": "stamp",
    "%Y%m%d%H%M%S": "time",
    "%Y%m%d:%H%M": "time",
    "%d/%m/%Y,%H:%M": "date,time",
    "%I:%M:%S %p,%Y-%m-%d": "time,date",
    "%Y%m%d,%H%M": "date,hhmm",
    "%Y,%m,%d,%H,%M": "year,month,day,hour,minute",
}


def dated(form, moments):
    rows = [f"{moment.strftime(form)},{k}" for k, moment in enumerate(moments)]
    return "\n".join([f"{FORMATS[form]},air", *rows])


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("form", FORMATS)
def test_every_form_across_noon_midnight_and_a_leap_day(save, form, newest_first):
    moments = [datetime(2024, 2, 28, 11, 30) + k * timedelta(hours=6.25) for k in range(9)]
    schedule = fh.Schedule.from_csv(save(dated(form, moments[:: -1 if newest_first else 1])))
    assert schedule.times.tolist() == [22500 * k for k in range(9)]
    assert schedule(0) == 8 * newest_first


@settings(max_examples=80)
@given(
    st.sampled_from(list(FORMATS)),
    st.datetimes(datetime(1990, 1, 1), datetime(2040, 1, 1)),
    st.sampled_from([1, 60, 1440, 10_000, 44_640]),
    st.integers(2, 30),
)
def test_dates_are_right_or_called_ambiguous(tmp_path_factory, form, start, minutes, count):
    path = tmp_path_factory.mktemp("dates") / "log.csv"
    path.write_text(dated(form, [start + k * timedelta(minutes=minutes) for k in range(count)]))
    try:
        times = fh.Schedule.from_csv(path).times
    except fh.InputError as error:
        order = "".join(c for c in form.upper().split()[0].split(",")[0] if c in "DMY")
        assert f'date_order="{order}"' in str(error)  # noqa: PT017
        times = fh.Schedule.from_csv(path, date_order=order).times
    assert times.tolist() == [60 * minutes * k for k in range(count)]


@pytest.mark.parametrize(
    "content",
    [
        "station;MESS_DATUM;air\n1;2021022823;1\n1;2021030100;2",
        "station,date,air\n1,2021-02-28 23:00,1\n1,2021-02-28 24:00,2",
        "station,date,hour,air\n1,2021-02-28,23,1\n1,2021-02-28,24,2",
        "station,date,time,air\n1,2021-02-28,2330,1\n1,2021-03-01,30,2",
        "station,date,time,air\n1,02/28/2021,23:00,1\n1,03/01/2021,0:00,2",
        "station date time air\n1 2021-02-28 11:00 PM 1\n1 2021-03-01 12:00 AM 2",
        "station date time air\n1 28/02/2021 11:00 PM 1\n1 01/03/2021 12:00 AM 2",
        "station;Datum;air\n1;31. März 2021 23:00;1\n1;1. Apr. 2021 00:00;2",
        "station,Date (MM/DD/YYYY),air\n1,01/02/2021 23:00,1\n1,01/03/2021 00:00,2",
        "station,date,air\n1,01.02.2021 23:00,1\n1,02.02.2021 00:00,2",
        "station,date,air\n1,2021-03-28 01:30+01:00,1\n1,2021-03-28 03:30+02:00,2",
    ],
)
def test_a_date_is_read_with_its_hour(save, content):
    table = fh.read_table(save(content), [1, "air"])
    assert table.columns.tolist() == [[0, 3600], [1, 2]]


def test_a_date_and_its_hour_stay_two_columns_of_a_table(save):
    table = fh.read_table(save("date,time,air\n2021-02-01,23:00,1\n2021-02-02,00:00:00.5,2"))
    assert table.columns.tolist() == [[0, 86400], [82800, 0.5], [1, 2]]
    assert fh.Schedule.from_csv(table).times.tolist() == [0, 3600.5]


@pytest.mark.parametrize("order", [1, -1])
def test_a_clock_without_a_date_passes_midnight(save, order):
    rows = ["22:00,1", "23:30,2", "00:30,3", "02:00,4"][::order]
    assert (fh.Schedule.from_csv(save("\n".join(rows))).times / 3600).tolist() == [
        22,
        23.5,
        24.5,
        26,
    ]


def test_an_origin_puts_files_on_one_clock(save):
    path = save("date,air\n03/02/2021 06:00,1\n03/02/2021 07:00,2")
    assert fh.read_table(path)[0].tolist() == [0, 3600]
    with pytest.raises(fh.InputError, match="date_order"):
        fh.read_table(path, origin="2021-02-01")
    table = fh.read_table(path, origin=datetime(2021, 2, 1), date_order="DMY")
    assert (table[0] / 3600).tolist() == [54, 55]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("date,T\n13/01/2021,1\n01/14/2021,2", {}, "Line 3 .* in the order of those above"),
        ("date,T\n13/01/2021,1", {"date_order": "MDY"}, "not a date in the order MDY"),
        ("date,T\n2021-02-28,1\n2021-02-29,2", {}, "Line 3 .*'2021-02-29' is not a time"),
        ("date,T\n2021-02-28 24:30,1", {}, "Line 2"),
        ("date,T\n2021022823,1\n2021022825,2", {}, "Line 3 .*'2021022825' is not a date"),
        ("date,T\n01/01/20,1\n01/01/21,2", {}, 'date_order="YMD"'),
        ("date,T\n2021-02-01,1\n2021-02-01,2\n2021-02-01,3", {}, "same date in three rows"),
        ("t [min],T\n1:30,1\n2:00,2", {}, "write them as h:mm:ss"),
        ("date,T\n2021-02-01,1\n,2", {"gaps": "fill"}, "Line 3"),
        ("time,T\n0,1\n,2\n2,3", {"gaps": "fill"}, "cannot be filled"),
        ("t,T\n0,1", {"origin": "2021-01-01"}, "no column .* has dates"),
        ("date,T\n2021-02-01,1", {"origin": "01/02/2021"}, "origin must be a date like"),
        ("t,T\n0,1", {"date_order": "day"}, "date_order must be"),
        ("t,T\n0,1", {"gaps": True}, "gaps must be"),
        ("t,T\n0,1", {"units": ["h"]}, "each of the 2 columns"),
    ],
)
def test_doubtful_times(save, content, options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.Schedule.from_csv(save(content), **options)


@pytest.mark.parametrize("start", [45292, 1612137600])
def test_a_count_from_some_epoch_gets_a_notice(save, start):
    with pytest.warns(fh.Notice, match="spreadsheet's days or Unix time"):
        fh.Schedule.from_csv(save(f"time,T\n{start},1\n{start + 1},2"))


def test_a_serial_number_is_no_date(save):
    assert fh.read_table(save("id,T\n20110512,1\n20110512,2"))[0].tolist() == [20110512] * 2


@pytest.mark.parametrize(
    "gap",
    ["-9999", "-9999.0", "-999", "-99.9", "9999", "999.9", "-327.68", "", "NAN", "#N/A", "--"],
)
def test_gaps_are_refused_filled_or_kept(save, gap):
    path = save(f"time [h],air [°C]\n0,1\n1,{gap}\n4,5\n5,4")
    with pytest.raises(fh.InputError, match="Line 3 .* column 'air'.* gaps=\"fill\""):
        fh.Schedule.from_csv(path)
    assert fh.Schedule.from_csv(path, gaps="fill").values.tolist() == [1, 2, 5, 4]
    np.testing.assert_array_equal(fh.read_table(path, gaps="keep")[1], [1, np.nan, 5, 4])


def test_gaps_are_filled_in_time_with_the_newest_row_first(save):
    path = save("air,date\n,2021-02-06\n5,2021-02-05\n-9999,2021-02-02\n1,2021-02-01")
    assert fh.Schedule.from_csv(path, gaps="fill").values.tolist() == [1, 2, 5, 5]


def test_a_code_among_its_like_is_a_value(save):
    rows = "".join(
        f"{t},{q}\n" for t, q in zip(range(9990, 10000), range(-1003, -993), strict=True)
    )
    assert fh.read_table(save(f"t,q\n0,-1000\n{rows}")).columns[:, [5, -1]].tolist() == [
        [9994, 9999],
        [-999, -994],
    ]


def test_the_codes_can_be_given(save):
    path = save("t,q\n0,1\n1,-9999\n2,85\n3,3")
    assert fh.read_table(path, missing=[])[1].tolist() == [1, -9999, 85, 3]
    assert fh.read_table(path, missing=[85, -9999], gaps="fill")[1] == pytest.approx(
        [1, 5 / 3, 7 / 3, 3]
    )
