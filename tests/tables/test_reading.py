import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh

CLEAN = "Temperature [°C],Liquid fraction\n-2.5,0\n19.25,0.125\n21,0.5\n24.5,1\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS)

SAVED = {
    "clean": CLEAN.encode(),
    "no header": BODY.encode(),
    "semicolons and decimal commas": EUROPEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t").encode(),
    "spaces": ("  T [°C]   fraction\n" + BODY.replace(",", "    ")).encode(),
    "quoted decimal commas": b'"-2,5","0"\n"19,25","0,125"\n"21","0,5"\n"24,5","1"',
    "byte-order mark": BODY.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "title": f"RT21, batch 7; heated at 0,5 K/min\nRate,0.5\n\n{CLEAN}".encode(),
    "title and no header": f"Melting curve\n{BODY}".encode(),
    "declared separator": f"sep=;\n{EUROPEAN}".encode(),
    "row of units": f"Temperature,Fraction\n°C,-\n{BODY}".encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,\n").encode(),
    "empty columns": "\n".join(f",{line},," for line in CLEAN.splitlines()).encode(),
    "comments and a note": f"# made in May\n{CLEAN}# end\nSource: datasheet, page two".encode(),
    "remarks": "\n".join([f"{HEADER},Remarks", f"{ROWS[0]},solid", *ROWS[1:]]).encode(),
    "descending": "\n".join([HEADER, *ROWS[::-1]]).encode(),
    "columns swapped": "\n".join(",".join(r.split(",")[::-1]) for r in [HEADER, *ROWS]).encode(),
    "typographic minus": CLEAN.replace("-", "\u2212").encode(),
    "full-width digits": CLEAN.translate({c: c + 0xFEE0 for c in b"0123456789"}).encode(),
    "percent in a row of units": b"T,melted\nC,%\n-2.5,0\n19.25,12.5\n21,50\n24.5,100",
    "percent in the header": b"T;melted [%]\n-2,5;0\n19,25;12,5\n21;50\n24,5;100",
    "percent in the cells": b"T,melted\n-2.5,0%\n19.25,12.5%\n21,50%\n24.5,100%",
    "exponents": b"-2,5E+00;0\n1,925E+01;1,25E-01\n21;,5\n24,5;1",
}


def wax(melting, freezing=None):
    return fh.Material(heat_capacity=1, conductivity=1, melting=melting, freezing=freezing)


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_material_of_the_clean_file(save, form):
    curve = wax(save(SAVED[form])).melting_curve
    assert curve.temperatures.tolist() == [-2.5, 19.25, 21, 24.5]
    assert curve.fractions.tolist() == [0, 0.125, 0.5, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no row of plain numbers"),
        ("T,f\n19,5,0,25\n20,0,5", "commas serve both"),
        ("t;q\n0;1.500\n6;2.250", r"'1.500' on line 2 may be 1.5 or 1500"),
        ('t,q\n0,"1,500"\n6,12', "may be 1500 or 1.5"),
        ("T;f\n19,5;0.25\n20;1", "mixes decimal points"),
        ("T,f\n19,0\n20,\n21,1", r"Line 3 .* column 'f', is empty"),
        ("T,f\n1O,0\n20,0.5\n21,1", r"Line 2 .*'1O' is not a finite number"),
        ("T,f\n19,0\n20,NaN\n21,1", r"Line 3 .*'NaN'"),
        ("T,f\n19,0\n20,1e999\n21,1", r"Line 3 .*'1e999'"),
        ("T,f\n19,0\n#N/A,0.5\n21,1", r"Line 3 .*'#N/A'"),
        ("T,f\n19,0\n21,1\nTotal,1", r"Line 4 .*'Total'"),
        ("T,f\n19,0\n21,1\ncooling\n20,1\n18,0", "Line 4 .* text among the numbers"),
        ("t,T\n01/02/2024,3\n02/02/2024,4", 'Line 2 .* date_order="DMY" or date_order="MDY"'),
        ("t,T\n2024-01-01 00:00,3\n2024-01-01 01:00Z,4", "Line 3 .* not a time like"),
        ("t [mm:ss],T\n00:30,3\n01:00,4", "write them as h:mm:ss"),
        ("t,T,note\n0,1,a\n1,2,b\npause\n2,3,c", "Line 4 .* text among the numbers"),
        ("T,f\nlow,0\n20,0.5\n21,1", r"Line 2 .*'low'"),
        ("t a b\n0 1 2\n1   3\n2 4 5", "Line 3 .* lacks a value"),
        ("T,h\n2.5-,5-\n0,0\n21,1", "Line 2 .*'2.5-' is not a finite number"),
        ("T,h\n21,1\n0,0\n(2.5),(5)", r"Line 4 .*'\(2.5\)' is not a finite number"),
        ("T,h\n19 °C,5 kJ/kg\n20,9\n21,11", "Line 2 "),
        (b"PK\x03\x04 zipped", "Save the sheet as CSV"),
        (b"\x81\x8d\x00\x01 binary", "is not text"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(save, content, message):
    with pytest.raises(fh.InputError, match=message):
        fh.read_table(save(content))


def test_a_title_does_not_turn_tabs_into_spaces(save):
    assert fh.read_table(save("Run 5\ntime\theat flux\n0\t1\n2\t3")).names == ("time", "heat flux")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(fh.FileError, match="nowhere.csv"):
        fh.read_table(tmp_path / "nowhere.csv")


def test_the_decimal_mark_settles_an_ambiguous_file(save):
    path = save("t;q\n0;1.500\n6;2.250")
    assert fh.read_table(path, decimal=".")["q"].tolist() == [1.5, 2.25]
    assert fh.read_table(path, decimal=",")["q"].tolist() == [1500, 2250]


@pytest.mark.parametrize("cell", ["1.234.567,5", "1,234,567.5", "1 234 567,5", "1'234'567.5"])
def test_thousands_separators(save, cell):
    assert fh.read_table(save(f"1;{cell}\n2;0"))[1].tolist() == [1234567.5, 0]


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("T [°C]", "T", "°C"),
        ("Temperature (K)", "Temperature", "K"),
        ("T / °C", "T", "°C"),
        ("h in kJ/kg", "h", "kJ/kg"),
        ("cp (J/(g K))", "cp", "J/(g K)"),
        ("time_h", "time", "h"),
        ("f(T)", "f(T)", ""),
        ("fraction f", "fraction f", ""),
        ("Temp./°C", "Temp.", "°C"),
        ("Cp/(J/(g*K))", "Cp", "J/(g*K)"),
        ("h [kJ/kg] heating", "h heating", "kJ/kg"),
        ("h in kJ/kg on cooling", "h on cooling", "kJ/kg"),
        ("h(cal/g)", "h", "cal/g"),
        ("h in J/mol", "h", "J/mol"),
        ("h_kJ_kg", "h", "kJ_kg"),
        ("c {J/kg-K}", "c", "J/kg-K"),
        ("time (h) (local)", "time (local)", "h"),
        ("time/fortnights", "time", "fortnights"),
        ("hours since start", "hours since start", "hours"),
        ("ElapsedMinutes", "Elapsed", "Minutes"),
        ("Temp, °C (LGR S/N: 12)", "Temp (LGR S/N: 12)", "°C"),
        ("Date/Time", "Date/Time", ""),
        ("T (10 cm)", "T (10 cm)", ""),
        ("T [0.5 m] [°C]", "T [0.5 m]", "°C"),
        ("f (-)", "f", "-"),
        ("ProbeD", "ProbeD", ""),
        ("Temp(2)", "Temp(2)", ""),
    ],
)
def test_units_in_the_header(save, label, name, unit):
    table = fh.read_table(save(f"x;{label}\n1;2"))
    assert (table.names[1], table.units[1]) == (name, unit)
    assert table[label].tolist() == table[name].tolist() == [2]


def test_columns_of_different_lengths_are_read_in_pairs(save):
    path = save("T up,heating,T down,cooling\n20,0,21,1\n22,0.4,18,0\n23,1,,\n")
    with pytest.raises(fh.InputError, match="columns="):
        wax(path)
    material = wax(fh.read_table(path, ["T up", "heating"]), fh.read_table(path, [2, 3]))
    assert material.freezing_curve.temperatures.tolist() == [18, 21]
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'heating'"):
        fh.read_table(path, ["T up", "heatnig"])


def test_a_material_asks_which_of_three_columns(save):
    with pytest.raises(fh.InputError, match="'T', 'up', 'down', but two are needed"):
        wax(save("T,up,down\n20,0,0\n21,0.2,0.6\n22,1,1"))


def test_two_temperature_scales_are_refused(save):
    with pytest.raises(fh.InputError, match="kelvin and .* Celsius"):
        wax(save("T [K],f\n294,0\n296,1", "up.csv"), save("T [°C],f\n19,0\n21,1", "down.csv"))


@given(
    st.lists(st.tuples(*2 * [st.floats(-1e12, 1e12)]), min_size=1, max_size=6),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, marks, encoding):
    rows = [*rows, (0.5, 0.25)]
    lines = [marks[0].join(repr(x).replace(".", marks[1]) for x in row) for row in rows]
    path = tmp_path_factory.mktemp("table") / "numbers.csv"
    path.write_bytes("\n".join([f"ä{marks[0]}b", *lines]).encode(encoding))
    np.testing.assert_array_equal(fh.read_table(path).columns.T, rows)
