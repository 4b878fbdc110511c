"""A unit in the file is used or refused."""

import pickle

import pytest

import fvhyst as fh

ROWS = [("0", "1.5"), ("1", "5"), ("2", "9")]


def body(delimiter):
    return "\n" + "\n".join(delimiter.join(row) for row in ROWS)


IN_HOURS = {
    "behind #": "# time [h],air [C]" + body(","),
    "behind ##": "#FORMAT: ;ASCII\n#DECIMAL: ;POINT\n\n##Time/h;Temp./°C" + body(";"),
    "behind #, with spaces": "# time [h] air [C]" + body(" "),
    "behind #, with another delimiter": "# time [h], air [C]" + body(" "),
    "behind #, above commas": "# time [h] air [C]" + body(","),
    "between comments": "# by Ann, in May\n# time [h],air\n# checked, twice" + body(","),
    "above a comment": "time [h],air\n# checked, twice" + body(","),
    "above a rule": "time [h]  air\n--------  ---" + body("         "),
    "above a rule in the delimiter": "time [h],air\n---,---" + body(","),
    "units behind #": "time,air\n# h,C" + body(","),
    "both rows behind #": "# time,air\n# h,C" + body(","),
    "aligned words": "time [h]   air temperature [C]" + body("          "),
    "single spaces": "elapsed time [h] air temperature [C]" + body(" "),
    "single spaces, aligned": "time in h air temperature" + body("         "),
    "slashes among spaces": "time / h air / °C" + body(" "),
    "quoted": '"time [h]" "air temperature"' + body(" "),
    "slash row": "Time\tFurnace\n/h\t/°C" + body("\t"),
    "second unit missing": "time,air\nh," + body(","),
    "second unit missing, aligned": "time    air\n[h]" + body("       "),
    "aligned rows": "time    air\n[h]     [°C]" + body("       "),
    "an unknown unit beside it": "time,air\nh,ticks" + body(","),
    "a dimensionless neighbour": "time,share\nh,1" + body(","),
    "a hyphen": "time-h,air" + body(","),
    "angles": "time <h>,air" + body(","),
    "the hour of the day": "hour of day,air" + body(","),
    "only units": "h,°C" + body(","),
    "a word after it": "time [h] elapsed,air" + body(","),
    "a word after it, bare": "time h elapsed,air" + body(","),
    "below settings": "Logger,7\nRate,0.5\ntime [h],air" + body(","),
    "a depth as a name": "time [h],0.25" + body(","),
    "a depth below a title": "Site,Nome\ntime [h],0.25" + body(","),
    "declared": "Nsig\t2\nSig1\tTime (h)\nSig2\tTemperature (°C)\nStartOfData" + body("\t"),
    "TOA5": '"TOA5","a","CR1000","1"\n"Run","Air"\n"hours","Deg C"\n"Smp","Avg"' + body(","),
}


@pytest.mark.parametrize("form", IN_HOURS)
def test_hours_are_found(save, form):
    schedule = fh.Schedule.from_csv(save(IN_HOURS[form]))
    assert (schedule.times.tolist(), schedule.values.tolist()) == ([0, 3600, 7200], [1.5, 5, 9])


@pytest.mark.parametrize(
    "content",
    [
        "# all times in hours\nt,air" + body(","),
        "Units: h, C\n\nsecond run\nt,air" + body(","),
        "the time [h] and the air [C] of the room" + body(" "),
        "time air\n[h]" + body(" "),
        "time h air C" + body(" "),
        "// t/h T/C" + body(" "),
        "time(moons),air" + body(","),
        "time in moons,air" + body(","),
        "time_years,air" + body(","),
        "time,air\nmoons,ticks" + body(","),
    ],
)
def test_a_unit_that_is_unknown_or_has_no_column_is_refused(save, content):
    with pytest.raises(fh.InputError, match=r"units=\["):
        fh.Schedule.from_csv(save(content))
    assert fh.Schedule.from_csv(save(content), units=["h", None]).times[-1] == 7200


@pytest.mark.parametrize(
    "header", ["Logged every 5 min\nt,air", "Site,Berlin\ntime,T", "t,sun [h]", "# one, two"]
)
def test_what_is_no_unit_of_the_times(save, header):
    assert fh.Schedule.from_csv(save(header + body(","))).times[-1] == 2


@pytest.mark.parametrize(
    ("header", "joules"),
    [
        ("T [C],h [kJ/kg] heating", 1e3),
        ("T(C),h(cal/g)", 4184),
        ("T_C,h_kJ_per_kg", 1e3),
        ("°C,kJ/kg", 1e3),
        ("T,h\n,J/g", 1e3),
        ("##Temp./°C,H/(J/g)", 1e3),
        ("Wax of 180 kJ/kg\nT,h", 1),
    ],
)
def test_units_of_enthalpy(save, header, joules):
    path = save(f"{header}\n10,20\n20,40\n22,244\n30,260")
    assert fh.Material.from_enthalpy(path, conductivity=1).latent_heat == pytest.approx(
        200 * joules
    )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("T,h in J/mol,x", "'J/mol' .* not a known unit"),
        ("T,h,cooling [kJ/kg]", "names the unit 'kJ/kg', but gives none for the column 'h'"),
        ("Enthalpy in kJ/kg\nT,h,x", "names the unit 'kJ/kg'"),
        ("T [°R],h,x", "is in °R"),
    ],
)
def test_doubtful_units_of_a_datasheet(save, header, message):
    table = fh.read_table(save(f"{header}\n10,20,0\n20,40,0\n22,244,0\n30,260,0"), [0, 1])
    with pytest.raises(fh.InputError, match=message):
        fh.Material.from_enthalpy(table, conductivity=1)


@pytest.mark.parametrize("unit", ["°F", "kW"])
def test_values_that_are_not_converted_get_a_notice(save, unit):
    with pytest.warns(fh.Notice, match=f"in {unit}, and are not converted"):
        assert fh.Schedule.from_csv(save(f"t,v [{unit}]" + body(",")))(0) == 1.5


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("date,0.1,0.25", ("date", "0.1", "0.25")),
        (",-0.1,-0.25", ("", "-0.1", "-0.25")),
        ("date,10 cm,25 cm", ("date", "10 cm", "25 cm")),
        ("date,T (10 cm),T (25 cm)", ("date", "T (10 cm)", "T (25 cm)")),
    ],
)
def test_depths_as_names(save, header, names):
    path = save(f"{header}\n2021-02-01,1,2\n2021-02-02,3,4")
    table = pickle.loads(pickle.dumps(fh.read_table(path)))
    assert (table.names, table[names[2]].tolist()) == (names, [2, 4])
    assert fh.read_table(path, [1, 2]).columns.tolist() == [[1, 3], [2, 4]]


def test_campbells_names_and_units(save):
    table = fh.read_table(
        save(
            '"TOA5","hill","CR1000","7","os","CPU:a","12","Hourly"\n"TIMESTAMP","RECORD","Soil"\n'
            '"TS","RN","Deg C"\n"","","Avg"\n'
            '"2021-02-01 23:00:00",0,-1\n"2021-02-01 24:00:00",1,"NAN"'
            '\n"2021-02-02 01:00:00",2,-2'
        ),
        ["TIMESTAMP", "Soil"],
        gaps="fill",
    )
    assert table.units == ("s", "Deg C")
    assert table.columns.tolist() == [[0, 3600, 7200], [-1, -1.5, -2]]
