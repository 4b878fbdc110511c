"""Dates, durations, Series and DataFrames, wherever a time, a schedule or a table is taken."""

import dataclasses
import datetime as dt

import numpy as np
import pytest

import fvhyst as fh
from fvhyst.fitting.records import Records

pd = pytest.importorskip("pandas")

HOURS = np.arange(3) * np.timedelta64(1, "h")
DATES = pd.date_range("2024-01-01", periods=3, freq="h")
AIR = pd.Series([20.0, 60, 30], DATES)
TIMES = {
    "hours": HOURS,
    "nanoseconds": HOURS.astype("m8[ns]"),
    "datetime64": np.datetime64("2024-01-01T00:00") + HOURS,
    "timedelta": [dt.timedelta(hours=k) for k in range(3)],
    "datetime": [dt.datetime(2024, 1, 1, k) for k in range(3)],
    "seconds beside a duration": [0, 3600, np.timedelta64(2, "h")],
    "Timestamp": list(DATES),
    "DatetimeIndex": DATES,
    "TimedeltaIndex": pd.to_timedelta([0, 1, 2], "h"),
    "PeriodIndex": DATES.to_period("h"),
    "a column": pd.Series(DATES),
    "into summer time": pd.date_range("2024-03-31 01:00", periods=3, freq="h", tz="Europe/Berlin"),
    "out of it": list(pd.date_range("2024-10-27 00:00Z", periods=3, freq="h").tz_convert("CET")),
}


def slab(**keywords):
    material = keywords.pop("material", fh.Material(heat_capacity=1e4, conductivity=1))
    return fh.PhaseChange(fh.cartesian(3, (0, 1)), material, 20.0, **keywords)


@pytest.mark.parametrize("form", TIMES)
def test_dates_and_durations_become_seconds(form):
    assert fh.Schedule(TIMES[form], [20, 60, 30]).times.tolist() == [0, 3600, 7200]
    records = Records({"heat": (TIMES[form], [20, 60, 30])}, None)
    assert records.series["heat"][0].tolist() == [0, 3600, 7200]
    if form != "seconds beside a duration":
        series = pd.Series([20, 60, 30], TIMES[form])
        assert fh.Schedule(series)(1800) == fh.Schedule(series[::-1])(1800) == 40


def test_a_schedule_is_asked_with_durations_and_dates():
    air = fh.Schedule(AIR, period=pd.Timedelta("3h"))
    assert (air.origin, air.period) == (DATES[0], 10800)
    assert air(np.timedelta64(30, "m")) == air(pd.Timestamp("2024-01-01 03:30")) == 40
    assert air(DATES).tolist() == air(HOURS).tolist() == [20, 60, 30]
    assert air.breakpoints(dt.timedelta(0), HOURS[1]).tolist() == [3600]
    assert dataclasses.replace(air, period=None)(DATES[1]) == 60


def test_an_origin_puts_series_on_one_clock():
    assert fh.Schedule(AIR[1:], origin=fh.Schedule(AIR).origin).times.tolist() == [3600, 7200]
    berlin = AIR.tz_localize("Europe/Berlin")
    assert fh.Schedule(berlin, origin="2023-12-31 22:00Z").times[0] == 3600
    assert fh.Schedule(berlin, origin="2024-01-01 00:00+01:00").times[0] == 0
    assert fh.Schedule(DATES, AIR.to_numpy(), origin=dt.date(2023, 12, 31)).times[0] == 86400


@pytest.mark.parametrize("duration", [pd.Timedelta, lambda text: pd.Timedelta(text).to_numpy()])
def test_runs_take_durations(duration):
    mesh = fh.cartesian(4, (0, 1e6))
    times = {"t_end": duration("2h"), "dt": duration("30min"), "save_at": [duration("1h")]}
    for problem in (slab(), fh.PlayConservationLaw(mesh, lambda u: u, 0.1, 1.0, 1.0)):
        result = problem.solve(**times)
        assert result.times.tolist() == [0, 3600, 7200]
        assert set(result.history["dt"][1:]) == {1800}
    assert (
        fh.PlayConservationLaw(mesh, lambda u: u, 0.1, 1.0, 1.0).solve(duration("2h")).times[-1]
        == 7200
    )
    air = fh.Schedule(AIR)
    assert slab().solve(7200, 3600, DATES - air.origin).times.tolist() == [0, 3600, 7200]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: slab().solve(DATES[2]), "t_end is given as a date.* schedule.origin"),
        (lambda: slab().solve(7200, save_at=DATES.to_numpy()), "save_at is given as a date"),
        (lambda: slab().solve(np.timedelta64(1, "M")), "no fixed length"),
        (lambda: fh.Schedule([0, 1], [0, 1])(DATES[0]), "given as a date"),
        (lambda: fh.Schedule([DATES[0], pd.NaT], [0, 1]), "NaN at index 1"),
        (lambda: fh.Schedule(pd.Series([0, 1], [DATES[0], pd.NaT])), "lacks a time"),
        (lambda: fh.Schedule(AIR, origin="2024-01-01 00:00Z"), "has no time zone"),
        (lambda: fh.Schedule(AIR.tz_localize("UTC"), origin="2024-01-01"), "has a time zone"),
        (lambda: fh.Schedule([DATES[0], DATES[1].tz_localize("UTC")], [0, 1]), "dates without"),
        (lambda: fh.Schedule(AIR, origin="May"), "origin must be a date"),
        (lambda: fh.Schedule(AIR.set_axis(DATES.astype(str))), "pd.to_datetime"),
        (lambda: fh.Schedule(AIR.astype(str) + " C"), "pd.to_numeric"),
        (lambda: fh.Schedule(AIR[:0]), "is empty"),
        (lambda: fh.Schedule([0, 1]), "times and values, a pandas Series"),
        (lambda: fh.Schedule(pd.DataFrame({"a": AIR, "b": AIR})), "two are needed"),
        (lambda: fh.Schedule(pd.concat({"a": AIR})), "several levels"),
        (lambda: fh.read_table(AIR, decimal=","), "decimal is for files"),
        (lambda: fh.OfTemperature(AIR), "has dates"),
        (lambda: fh.Material(heat_capacity=1, conductivity=pd.Series([1, 2], [9, 30])), "wrap"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(fh.InputError, match=message):
        call()


def test_a_series_stands_for_a_schedule_in_every_value():
    def histories(air, small):
        wax = fh.Material(
            heat_capacity=1e4, conductivity=1, latent_heat=1e4, melting=90, nucleation=air
        )
        boundary = {
            "xmin": [fh.Robin(air, air), fh.Neumann(air), fh.Radiation(small, air, "C")],
            "xmax": fh.Dirichlet(fh.Thermostat(0.5, air, 99, on=air, off=small)),
        }
        return slab(material=wax, boundary=boundary, source=air).solve(7200, 1800).history

    assert histories(AIR, AIR / 100) == histories(
        fh.Schedule([0, 3600, 7200], [20, 60, 30]), fh.Schedule([0, 3600, 7200], [0.2, 0.6, 0.3])
    )
    channel = fh.Channel(AIR, AIR, AIR, along=lambda x: x)
    head = fh.Seepage(1, {"xmin": AIR}, 1).heads["xmin"]
    assert [f(1800) for f in (channel.inlet, channel.capacity_rate, head)] == [40, 40, 40]


def test_a_source_with_a_value_for_each_cell_stays_a_field():
    def final(source):
        return slab(source=source).solve(10, 10).final["temperature"].tolist()

    assert final(pd.Series([1.0, 2, 3])) == final([1, 2, 3])
    series = pd.Series([1.0, 2, 3], [0, 10, 30])
    with pytest.warns(fh.Notice, match="taken as a field"):
        assert final(series) == final(series.to_numpy())
    assert final(fh.Schedule(series)) == final(2.0)


def test_an_index_that_only_numbers_the_rows_gets_a_notice():
    frame = pd.DataFrame({"time [h]": [0, 1], "air": [20, 60], "state": ["on", "off"]})
    with pytest.warns(fh.Notice, match="only numbers the rows"):
        fh.Schedule(frame["air"])
    assert fh.Schedule(frame["air"].rename_axis("time"))(1) == 60
    assert fh.Schedule(frame.set_index("time [h]")["air"])(1800) == fh.Schedule(frame)(1800) == 40


@pytest.mark.parametrize("gap", [np.nan, pd.NA, -9999, 9.9e37])
def test_gaps_in_a_series(gap):
    series = pd.Series([20, gap, 30], DATES, "Float64")
    with pytest.raises(
        fh.InputError, match=r'Row 2024-01-01 01:00.*read_table\(series, gaps="fill"'
    ):
        fh.Robin(1, series)
    assert fh.Schedule(fh.read_table(series, gaps="fill"))(DATES[1]) == 25
    assert Records({"heat": series}, None).series["heat"][0].tolist() == [0, 7200]
    assert series.iloc[0] == 20


def test_frames_and_series_as_curves():
    frame = pd.DataFrame({"h [kJ/kg]": [20, 40, 244, 260], "T [°C]": [10, 20, 22, 30]})
    for given in (frame, frame.set_index("T [°C]"), frame.set_index("T [°C]")["h [kJ/kg]"]):
        assert fh.Material.from_enthalpy(given, conductivity=1).latent_heat == pytest.approx(2e5)
    melted = pd.Series([0, 40, 100], [20, 22, 23], name="melted [%]")
    assert fh.Material(heat_capacity=1, conductivity=1, melting=melted).melting_curve(21) == 0.2
    assert fh.OfTemperature(pd.Series([1, 2], [10, 30]))(20) == 1.5


def test_columns_of_a_frame():
    frame = pd.DataFrame({"a": AIR, "b": 2 * AIR, "note": "ok"})
    assert fh.read_table(frame).names == ("index", "a", "b")
    assert fh.Schedule.from_csv(frame, columns=["b"])(1800) == 80
    assert fh.Schedule(fh.read_table(frame.reset_index(), ["b", "index"]))(1800) == 80


def test_gaps_are_filled_along_an_index_that_is_not_chosen():
    frame = pd.DataFrame({"a": [0, np.nan, 3], "b": 1}, pd.to_timedelta([0, 1, 3], "h"))
    assert fh.read_table(frame, ["a", "b"], gaps="fill")["a"].tolist() == [0, 1, 3]


def test_durations_need_no_unit_from_their_label():
    for dtype in (None, object):
        frame = pd.DataFrame({"q": [1, 2, 3], "t [h]": pd.Series(TIMES["timedelta"], dtype=dtype)})
        assert fh.Schedule(frame).times.tolist() == [0, 3600, 7200]


def test_the_records_of_a_fit_share_one_clock():
    late = AIR[1:].tz_localize("UTC").tz_convert("Asia/Tokyo")
    series = Records({"a": late, "b": AIR.tz_localize("UTC").iloc[[2, 0, 1]]}, None).series
    assert [series[key][0].tolist() for key in "ab"] == [[3600, 7200], [0, 3600, 7200]]
    series = Records(pd.DataFrame({"a": AIR[1:], "b": AIR}), None).series
    assert [series[key][0].tolist() for key in "ab"] == [[3600, 7200], [0, 3600, 7200]]


def two_sides(left, right):
    boundary = {"xmin": fh.Dirichlet(left), "xmax": fh.Dirichlet(right)}
    material = fh.Material(heat_capacity=1, conductivity=1)
    return fh.PhaseChange(fh.cartesian(3, (0, 1)), material, 0, boundary=boundary).solve(1, 1)


@pytest.mark.parametrize("form", ["series", "arrays", "file"])
def test_schedules_with_different_first_dates_get_a_notice(form, tmp_path):
    later = AIR.shift(1, freq="D").rename("air").rename_axis("date")
    later.to_csv(tmp_path / "air.csv")

    def schedule(origin=None, **options):
        if form == "file":
            return fh.Schedule.from_csv(tmp_path / "air.csv", origin=origin, **options)
        points = (later,) if form == "series" else (later.index, later.to_numpy())
        return fh.Schedule(*points, origin=origin, **options)

    with pytest.warns(fh.Notice, match="2024-01-01T00:00:00, and another at 2024-01-02T00:00:00"):
        two_sides(AIR, schedule())
    two_sides(AIR, schedule("2024-01-01"))
    two_sides(AIR, schedule(period=86400))
    two_sides(later, schedule())
