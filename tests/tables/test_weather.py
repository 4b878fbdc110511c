import runpy
from contextlib import nullcontext
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import fvhyst as fh

HEAD = (
    "LOCATION,Here,-,XXX,made up,0,50.0,10.0,1.0,100.0\nDESIGN CONDITIONS,0\n"
    "TYPICAL/EXTREME PERIODS,0\nGROUND TEMPERATURES,1,.5,,,,1,2,3,4,5,6,7,8,9,10,11,12\n"
    "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,none\nCOMMENTS 2,\n"
    "DATA PERIODS,1,{},Data,Sunday,{}\n"
)


def epw(air, start=datetime(2001, 1, 1), per_hour=1, declared=None):
    rows = []
    for k, value in enumerate(air):
        t = start + k * timedelta(hours=1 / per_hour)
        stamp = f"{1990 - t.month},{t.month},{t.day},{t.hour + 1},{t.minute + 60 // per_hour}"
        rows.append(f"{stamp},?9?9,{value},1,80,99000,0,0,9999,{k % 24},0,0,0,0,0,0,180,2.5,0")
    declared = declared or f"{start.month:2}/{start.day:2},{t.month}/{t.day}"
    return HEAD.format(per_hour, declared) + "\n".join(rows)


@pytest.mark.parametrize(("year", "days"), [(2001, 365), (2004, 366)])
def test_a_year_of_epw(save, year, days):
    air = np.random.default_rng(0).normal(10, 8, 24 * days).round(1)
    weather = fh.read_weather(save(epw(air, datetime(year, 1, 1))))
    temperature = weather["temperature"]
    np.testing.assert_array_equal(temperature.times, 3600 * np.arange(1, air.size + 1))
    np.testing.assert_array_equal(temperature.values, air)
    assert (temperature(0), temperature(86400 * days + 3600)) == (air[-1], air[0])
    assert weather["global_horizontal"]([1, 3600, 3601, 7200]).tolist() == [0, 0, 1, 1]
    others = [weather[name](0) for name in ("relative_humidity", "pressure", "wind_speed")]
    assert others == [0.8, 99000, 2.5]
    assert "sky_infrared" not in weather


@pytest.mark.filterwarnings("ignore:.*shorter than it declares")
def test_parts_of_hours_and_of_years(save):
    quarters = fh.read_weather(save(epw(range(5), datetime(2001, 2, 1), 4)))["temperature"]
    assert (quarters.times - 31 * 86400).tolist() == [900, 1800, 2700, 3600, 4500]
    winter = fh.read_weather(save(epw([1, 2], datetime(2001, 12, 31, 23))))["temperature"]
    assert (winter.times / 3600).tolist() == [8760, 8761]
    assert winter.period is None


def test_tmy3(save):
    header = (
        '7,"HERE",NC,-5.0,36.1,-79.9,273\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source,'
        "DNI (W/m^2),DHI (W/m^2),Dry-bulb (C),Dew-point (C),RHum (%),Pressure (mbar),Wspd (m/s)\n"
    )
    rows = "02/28/1988,24:00,0,A,0,0,1.5,0,77,993,6\n03/01/1979,01:00,9,A,0,0,2.5,0,77,993,-9900"
    with pytest.warns(fh.Notice, match="1 values of wind_speed, .* left out"):
        weather = fh.read_weather(save(header + rows))
    assert (weather["temperature"].times / 3600).tolist() == [59 * 24, 59 * 24 + 1]
    assert weather["temperature"].values.tolist() == [1.5, 2.5]
    assert (weather["pressure"](0), weather["relative_humidity"](0)) == (99300, 0.77)


def test_gaps_in_the_weather(save):
    lines = epw([1, 2, 3, *21 * [4]]).split("\n")
    for text in (epw([1, 99.9, 3, *21 * [4]]), "\n".join(lines[:9] + lines[10:])):
        with pytest.raises(fh.InputError, match='month 1, day 1, hour .* gaps="fill"'):
            fh.read_weather(save(text))
        weather = fh.read_weather(save(text), gaps="fill")
        assert (weather["temperature"](7200), weather["global_horizontal"](7200)) == (2, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,T\n0,1", "neither an EPW file"),
        (HEAD.format(1, "1/1,12/31"), "cut short"),
        (epw([1, 2]).replace(",1,1,2,", ",1,1,1,"), "does not follow"),
        (epw([1, 2]).replace(",1,1,2,", ",2,30,2,"), "impossible time"),
    ],
)
def test_bad_weather(save, text, message):
    with pytest.raises(fh.InputError, match=message):
        fh.read_weather(save(text))


@pytest.mark.parametrize(
    ("start", "hours", "declared", "short"),
    [
        (datetime(2001, 1, 1), 48, "1/1,12/31", True),
        (datetime(2001, 1, 1), 47, " 1/ 1/2001, 1/ 2/2001", True),
        (datetime(2001, 1, 2), 24, "1/1,1/2", True),
        (datetime(2001, 12, 31), 24, "12/31,1/1", True),
        (datetime(2001, 12, 31), 48, "12/31,1/1", False),
        (datetime(2001, 2, 28), 48, "2/28,3/1", False),
        (datetime(2001, 1, 1), 72, "1/2,1/2", False),
    ],
)
def test_a_file_that_is_shorter_than_it_declares(save, start, hours, declared, short):
    path = save(epw([5] * hours, start, declared=declared))
    with pytest.warns(fh.Notice, match="shorter than it declares") if short else nullcontext():
        assert fh.read_weather(path)["temperature"].times.size == hours


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("temperature", "?9,7,", "?9,-99,"),
        ("temperature", "?9,7,", "?9,99.0,"),
        ("relative_humidity", "?9,7,1,80,", "?9,7,1,255,"),
        ("pressure", "?9,7,1,80,99000", "?9,7,1,80,0"),
        ("global_horizontal", "9999,7,", "9999,-99,"),
    ],
)
def test_what_no_weather_has_is_a_gap(save, name, old, new):
    sound = fh.read_weather(save(epw(range(24))))[name]
    path = save(epw(range(24)).replace(old, new))
    with pytest.raises((fh.InputError, fh.Notice), match=f"{name}.* hour 8 .* is not between"):
        fh.read_weather(path)
    assert fh.read_weather(path, gaps="fill")[name].values == pytest.approx(sound.values)


def test_an_oddity_outside_the_temperatures_refuses_no_file(save):
    text = epw(range(24)).replace("180,2.5,0\n", "180,calm,0\n", 1).encode()
    path = save(text.replace(b"Here", "東京　".encode("sjis")))
    with pytest.warns(fh.Notice, match="1 values of wind_speed"):
        assert fh.read_weather(path)["temperature"](7200) == 1
    assert fh.read_weather(path, gaps="fill")["wind_speed"](0) == 2.5
    with pytest.raises(fh.InputError, match="Line 10 .* among the numbers. Correct the file"):
        fh.read_weather(save(epw(range(24)).replace("\n1989,1,1,2,", "\npause\n1989,1,1,2,")))


def test_a_quantity_in_another_unit_is_not_dropped_in_silence(save):
    with pytest.warns(fh.Notice, match="pressure.*990 is not between"):
        assert "pressure" not in fh.read_weather(save(epw(range(24)).replace("99000", "990")))


def test_the_night_offset_of_a_pyranometer_is_darkness(save):
    path = save(epw(range(24)).replace("9999,0,", "9999,-2,"))
    assert fh.read_weather(path)["global_horizontal"].values[0] == 0


@pytest.mark.parametrize("minutes", [(20, 40, 60), (20, 40, 0), (0, 20, 40)])
def test_each_way_to_count_minutes(save, minutes):
    stamps = [(hour, minute) for hour in range(1, 25) for minute in minutes]
    rows = [f"2001,1,1,{hour},{minute},?,{k / 2}" for k, (hour, minute) in enumerate(stamps)]
    air = fh.read_weather(save(HEAD.format(3, "1/1,1/1") + "\n".join(rows)))["temperature"]
    assert (air.times.tolist(), air(2400)) == (list(range(1200, 86401, 1200)), 0.5)


def test_tmy3_with_midnight_at_the_start_of_a_day(save):
    header = "0,Here,NA,-5,44,-73,41\nDate (MM/DD/YYYY),Time (HH:MM),DNI (W/m^2)),Dry-bulb (C)\n"
    moments = [datetime(2021, 1, 1) + timedelta(hours=k) for k in range(1, 8761)]
    rows = [f"{moment:%m/%d/%Y,%H:%M},5,{moment.hour}" for moment in moments]
    weather = fh.read_weather(save(header + "\n".join(rows)))
    assert (weather["temperature"].period, weather["direct_normal"](0)) == (365 * 86400, 5)
    assert weather["temperature"](3600 * np.arange(22, 26)).tolist() == [22, 23, 0, 1]
    with pytest.warns(fh.Notice, match="shorter than it declares"):
        fh.read_weather(save(header + "\n".join(rows[:100])))


def test_an_epw_file_is_a_table_too(save):
    assert fh.read_table(save(epw([1.5, 2.5])), [3, 6]).columns.tolist() == [[1, 2], [1.5, 2.5]]


@pytest.mark.parametrize(("air", "liquid"), [(0, 0), (45, 1)])
def test_the_wall_follows_a_weather_file(save, tmp_path, monkeypatch, air, liquid):
    monkeypatch.chdir(tmp_path)
    case = runpy.run_path(str(Path(__file__).parents[2] / "cases" / "wall_through_a_year.py"))
    means = case["main"](2, save(epw([air] * 48)))
    assert means["hysteresis"] == pytest.approx(liquid, abs=0.1)


@pytest.mark.parametrize(
    ("name", "mean"), [("pvgis_45n_8e.epw", 13.564100), ("greensboro_tmy3.csv", 14.421849)]
)
def test_real_weather(sample, name, mean):
    air = fh.read_weather(sample(name))["temperature"]
    assert air(3600.0 * np.arange(1, 8761)).mean() == pytest.approx(mean, abs=1e-6)
    assert air.period == 365 * 86400
