"""A value that is absurd beside its column is never passed in silence, and a true one stays."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.fitting.records import Records

HOURS = np.arange(200)
NOISE = np.random.default_rng(0).normal(0, 1, HOURS.size)
AIR = (12 + 8 * np.sin(HOURS / 3.8) + 0.2 * NOISE).round(1)


def logged(values, name="air [°C]"):
    return f"time [h],{name}\n" + "\n".join(f"{k},{value}" for k, value in enumerate(values))


@settings(max_examples=60)
@given(
    st.sampled_from([9.9e37, -9.9e37, -11111, 32767, 6553.5, 888.88, 327.67, -127, 85])
    | st.floats(100, 1e12).map(round),
    st.sampled_from(["air [°C]", "101 <top> (C)", "cm_50"]),
    st.sampled_from([[0], [199], [7], [7, 8, 9, 120], list(range(20, 190))]),
    st.sampled_from(["refuse", "fill", "keep"]),
)
def test_any_code_is_a_gap_or_gets_a_notice(tmp_path_factory, code, name, rows, gaps):
    values, path = AIR.copy(), tmp_path_factory.mktemp("codes") / "log.csv"
    values[rows] = code
    path.write_text(logged(values, name), "utf-8")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            found = fh.read_table(path, gaps=gaps)[1]
        except fh.InputError as error:
            said.append(error)
            found = np.where(values == code, np.nan, values)
    np.testing.assert_array_equal(np.delete(found, rows), np.delete(AIR, rows))
    assert code not in found or (said and abs(code) < 1000)


def test_several_codes_in_one_column(save):
    values = AIR.copy()
    values[[5, 50, 51, 90]] = 9.9e37, -11111, 6553.5, -9999
    with pytest.warns(fh.Notice, match="Line 52 .*'-11111.0'.* 1 more. It is taken for a gap"):
        found = fh.read_table(save(logged(values, "x")), gaps="keep")[1]
    assert np.flatnonzero(np.isnan(found)).tolist() == [5, 50, 51, 90]


@pytest.mark.parametrize("values", [[20.5, 21, -11111, 22], [20, 20, 20, 32767, 20]])
def test_a_short_or_steady_record_gets_a_notice(save, values):
    with pytest.warns(fh.Notice, match="lies far from the rest"):
        fh.Schedule.from_csv(save(logged(values, "x")))


def test_a_dead_channel(save):
    with pytest.raises(fh.InputError, match="missing value"):
        fh.read_table(save(logged([9.9e37] * 3)))


def test_codes_that_are_given_do_not_hide_another(save):
    path = save(logged([*AIR, 85, -11111, 9]))
    with pytest.warns(fh.Notice, match=r"missing=\[85.0, -11111.0\]"):
        fh.read_table(path, missing=[85], gaps="fill")


TRUE = {
    "a heater": ("W", np.where(HOURS % 50 == 7, 5000, 0)),
    "a measured pulse": ("W", np.where(abs(HOURS - 50) < 3, 500, 0) + 0.1 * NOISE),
    "set points": ("inlet [°C]", np.where(abs(HOURS - 50) < 3, 90, 15)),
    "a furnace": ("T [°C]", [20, 20, 900, 900, 20]),
    "a quench": ("T [°C]", 20 + 880 * np.exp(-HOURS / 1.5)),
    "sunshine": ("W/m2", np.maximum(900 * np.sin(HOURS / 3.82), 0).round()),
    "rain": ("rain", np.maximum(np.exp(NOISE) - 1.5, 0).round(1)),
    "decades": ("k", 10.0 ** np.arange(-12, 6)),
    "a pressure": ("p [Pa]", 101325 + 30 * NOISE),
}


@pytest.mark.parametrize("kind", TRUE)
def test_true_values_pass_without_a_word(save, kind):
    name, values = TRUE[kind]
    np.testing.assert_array_equal(fh.read_table(save(logged(values, name)), gaps="fill")[1], values)


@pytest.mark.parametrize("header", ["T [°C],c [J/kg/K]\n", ""])
def test_a_peak_of_one_row_is_a_latent_heat(save, header):
    rows = [f"{k / 10},{2000 + k % 9 if k != 50 else 1.5e6}" for k in range(100)]
    path = save(header + "\n".join(rows))
    wax = fh.Material.from_heat_capacity(path, heat_capacity=2000, conductivity=1)
    assert wax.latent_heat == pytest.approx(1.5e5, rel=0.01)


def test_a_fit_speaks_of_an_absurd_reading():
    values = np.where(HOURS == 7, -11111, AIR)
    with pytest.warns(fh.Notice, match="is -11111 at t = 7"):
        Records({"temperature[a]": (HOURS, values)}, None)
    values[7] = np.nan
    assert Records({"temperature[a]": (HOURS, values)}, None).values.size == 199
