"""Whatever an error or a notice advises leads to the right numbers."""

import re

import numpy as np
import pytest

import fvhyst as fh

STEADY = "".join(f"{k},{20 + k / 10}\n" for k in range(12))
LEVELS = [20 + k / 10 for k in range(12)]
TWO = "t,a\n0,1\n1,2\nsecond run\nt,a\n0,3\n1,4"
UNLIKE = "t,a\n0,1\n1,2\nt,b,c\n0,3,5\n1,4,6"

# A file, the advice as the message must give it, the keywords that follow it, and the last column.
OPTIONS = [
    ("t;q\n0;1.500\n6;2.250", 'decimal="."', {"decimal": "."}, [1.5, 2.25]),
    ("t;q\n0;1.500\n6;2.250", 'decimal=","', {"decimal": ","}, [1500, 2250]),
    (
        "t,温度\n0,1\n1,2".encode("shift_jis") + b"\n#\x81@",
        "encoding",
        {"encoding": "sjis"},
        [1, 2],
    ),
    ("t,q\n0,1\n1,\n2,3", 'gaps="fill"', {"gaps": "fill"}, [1, 2, 3]),
    ("t,q\n0,1\n1,\n2,3", 'gaps="keep"', {"gaps": "keep"}, [1, np.nan, 3]),
    ("t,q,u,r\n0,1,0,2\n1,2,,", "columns=[...]", {"columns": ["u", "r"]}, [2]),
    ("t,q\n0,1\n1,-9999\n2,3", "missing=[]", {"missing": []}, [1, -9999, 3]),
    (f"t,T\n{STEADY}12,85", "missing=[]", {"missing": []}, [*LEVELS, 85]),
    (
        f"t,T\n{STEADY}12,85",
        'missing=[85.0], gaps="fill"',
        {"missing": [85.0], "gaps": "fill"},
        [*LEVELS, 21.1],
    ),
    ("t,q,r\n0,1,5\n1,2,6O", "columns=[...]", {"columns": ["t", "q"]}, [1, 2]),
    ("t,q\n0,1\n1,2O\n2,3", "skip_rows=[3]", {"skip_rows": [3]}, [1, 3]),
    ("t,q\n0,1\npause\n2,3", "skip_rows=[3]", {"skip_rows": [3]}, [1, 3]),
    ("t,q\n0,1\n1,2,5\n2,3", "skip_rows=[3]", {"skip_rows": [3]}, [1, 3]),
    ("t,q\n0,1,5\n1,2,6", "skip_rows=1", {"skip_rows": 1}, [5, 6]),
    ("t a b\n0 1 2\n1   3\n2 4 5", "skip_rows=[3]", {"skip_rows": [3]}, [2, 5]),
    ("date,q\n2021022823,1\n2021022825,2", "skip_rows=[3]", {"skip_rows": [3]}, [1]),
    (TWO, "rows=(None, 3)", {"rows": (None, 3)}, [1, 2]),
    (TWO, "skip_rows=3", {"skip_rows": 3}, [3, 4]),
    (UNLIKE, "rows=(2, 3)", {"rows": (2, 3)}, [1, 2]),
    (UNLIKE, "rows=(5, None)", {"rows": (5, None)}, [5, 6]),
    ("t,q,n\n" + 500 * "0,1,a\n" + "0,1,2", "columns=[...]", {"columns": [1]}, 501 * [1]),
    ("q,t\n1,01/02/24\n2,02/02/24", 'date_order="DMY"', {"date_order": "DMY"}, [0, 86400]),
    ("q,t\n1,01/02/24\n2,02/02/24", 'date_order="MDY"', {"date_order": "MDY"}, [0, 31 * 86400]),
    ("q,t [mm:ss]\n1,00:30\n2,01:00", 'time_format="%M:%S"', {"time_format": "%M:%S"}, [30, 60]),
    ("q,t\n1,2022_141\n2,2022_142", "time_format=", {"time_format": "%Y_%j"}, [0, 86400]),
]


@pytest.mark.parametrize(("content", "advice", "options", "expected"), OPTIONS)
def test_advice_to_give_an_option(save, content, advice, options, expected):
    path = save(content)
    with pytest.raises((fh.InputError, fh.Notice), match=re.escape(advice)):
        fh.read_table(path)
    np.testing.assert_allclose(fh.read_table(path, **options)[-1], expected)


# A file, the advice, the edit that follows it, and the times of the schedule.
EDITS = [
    ("t,q\n0,5,1\n1,5,2", "with semicolons", "t;q\n0,5;1\n1,5;2", [0.5, 1.5]),
    ("t,q\n0,5,1\n1,5,2", "with decimal points", "t,q\n0.5,1\n1.5,2", [0.5, 1.5]),
    ("t;q\n0,5;0.25\n1;1", "one of them throughout", "t;q\n0,5;0,25\n1;1", [0.5, 1]),
    ("t [min],q\n1:30,1\n2:00,2", "as h:mm:ss", "t [min],q\n0:01:30,1\n0:02:00,2", [90, 120]),
    ("in hours\nt,q\n0,1\n1,2", "as [hours]", "in hours\nt [hours],q\n0,1\n1,2", [0, 3600]),
    ("t [moons],q\n0,1\n1,2", "Use s, min, h or d", "t [d],q\n0,1\n1,2", [0, 86400]),
    ("date,q\n0,1\n1,2", "such as [d]", "date [d],q\n0,1\n1,2", [0, 86400]),
    ("date,q\n0,1\n1,2", "2024-01-31 12:00", "date,q\n2024-01-31 12:00,1", [0]),
    (
        "date,q\n" + 3 * "2021-02-01,1\n",
        'name it "time"',
        "date,time,q\n2021-02-01,1,1\n2021-02-01,2,1\n2021-02-01,3,1",
        [0, 3600, 7200],
    ),
]


@pytest.mark.parametrize(("content", "advice", "edited", "times"), EDITS)
def test_advice_to_edit_the_file(save, content, advice, edited, times):
    with pytest.raises(fh.InputError, match=re.escape(advice)):
        fh.Schedule.from_csv(save(content))
    assert fh.Schedule.from_csv(save(edited)).times.tolist() == times


def test_nan_in_the_place_of_a_value_between_spaces(save):
    with pytest.raises(fh.InputError, match="Write NaN in its place"):
        fh.read_table(save("t a b\n0 1 2\n1   3\n2 4 5"), ["t", "b"])
    assert fh.read_table(save("t a b\n0 1 2\n1 NaN 3\n2 4 5"), ["t", "b"])[1].tolist() == [2, 3, 5]


def test_advice_on_columns(save):
    path = save("t,T,T\n0,1,2\n1,3,4")
    with pytest.raises(fh.InputError, match=r"fh.read_table\(path, columns="):
        fh.Schedule.from_csv(path)
    with pytest.raises(fh.InputError, match=r"by position, from \[1, 2\]"):
        fh.read_table(path, ["t", "T"])
    assert fh.Schedule.from_csv(fh.read_table(path, ["t", 2])).values.tolist() == [2, 4]
    with pytest.raises(fh.InputError, match='Call the right one "time"'):
        fh.read_table(save("a,b\n1,2"), time_format="%H")
    assert fh.read_table(save("a,time\n1,2"), time_format="%H")[1].tolist() == [7200]


def test_advice_on_the_clock_of_a_schedule(save):
    path = save("time,T\n45292,1\n45293,2")
    with pytest.raises(fh.Notice, match=re.escape('units=["s", None]')):
        fh.Schedule.from_csv(path)
    assert fh.Schedule.from_csv(fh.read_table(path, units=["s", None])).times[0] == 45292
    with pytest.raises(fh.InputError, match="from_csv"):
        fh.Schedule(path)
    path = save("date,T\n2024-01-02,1\n2024-01-03,2")
    for make in (fh.Schedule, fh.Schedule.from_csv):
        with pytest.raises(fh.InputError, match="origin must go to the read_table"):
            make(fh.read_table(path), origin="2024-01-01")
        schedule = make(fh.read_table(path, origin="2024-01-01"))
        assert (schedule.times[0], schedule(np.datetime64("2024-01-02T12"))) == (86400, 1.5)


def test_advice_on_pandas():
    pd = pytest.importorskip("pandas")
    text = pd.Series(["1", "3"], ["2024-01-01 00:00", "2024-01-01 01:00"])
    with pytest.raises(fh.InputError, match="pd.to_datetime or pd.to_numeric"):
        fh.Schedule(text)
    series = pd.to_numeric(text).set_axis(pd.to_datetime(text.index))
    assert fh.Schedule(series)(1800) == 2
    with pytest.raises(
        fh.InputError, match=re.escape('"2024-01-31 12:00+01:00" and series.tz_loc')
    ):
        fh.Schedule(series, origin="2024-01-01 00:00Z")
    assert fh.Schedule(series.tz_localize("Europe/Berlin"), origin="2024-01-01 00:00Z")(0) == 3
    autumn = pd.date_range("2024-10-27 00:00Z", periods=4, freq="30min").tz_convert("Europe/Berlin")
    local = pd.Series(range(4), autumn.tz_localize(None))
    with pytest.raises(fh.InputError, match='ambiguous="infer"'):
        fh.Schedule(local)
    assert fh.Schedule(local.tz_localize("Europe/Berlin", ambiguous="infer"))(5400) == 3
    frame = pd.DataFrame({"T": [1, 3], "k": [2, 4]}, pd.Index([7, 8], name="sample"))
    with pytest.raises(fh.InputError, match=r"read_table\(dataframe, columns="):
        fh.OfTemperature(frame)
    assert fh.OfTemperature(fh.read_table(frame, columns=["T", "k"]))(2) == 3
    stacked = pd.concat({"roof": series})
    with pytest.raises(fh.InputError, match="reset_index"):
        fh.Schedule(stacked)
    assert fh.Schedule(stacked.reset_index())(1800) == 2
    pair = pd.Series([1, 2], [9, 30])
    with pytest.raises(fh.InputError, match=r"fh.OfTemperature.* tuple\(series\)"):
        fh.Material(heat_capacity=pair, conductivity=1)
    wax = fh.Material(
        heat_capacity=tuple(pair), conductivity=fh.OfTemperature(pair), latent_heat=99, melting=20
    )
    assert (wax.heat_capacity, wax.conductivity(19.5)) == ((1, 2), 1.5)


@pytest.mark.parametrize("read", [fh.read_table, fh.read_weather, fh.Schedule.from_csv])
def test_netcdf_comes_in_through_xarray(tmp_path, read):
    xr = pytest.importorskip("xarray")
    times = np.array(["2024-01-01T00", "2024-01-01T01"], "M8[ns]")
    places = {"time": times, "latitude": [45], "longitude": [8]}
    data = xr.DataArray([[[280.0]], [[282.0]]], places, name="t2m")
    data.to_netcdf(path := tmp_path / "era5.nc", engine="scipy")
    with pytest.raises(fh.InputError, match=r"NetCDF file. Open it with xarray.*\.to_series\(\)"):
        read(path)
    with xr.open_dataset(path) as data:
        assert fh.Schedule(data["t2m"].sel(latitude=45, longitude=8).to_series())(1800) == 281


def test_other_weather_is_a_table(save):
    path = save("time [h],air,wind\n0,1,5\n1,3,5")
    with pytest.raises(fh.InputError, match=re.escape("from_csv(path, columns=[...])")):
        fh.read_weather(path)
    assert fh.Schedule.from_csv(path, columns=["time", "air"])(1800) == 2
