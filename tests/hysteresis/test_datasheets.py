import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import betainc, erf

import fvhyst as fh

LATENT = 2e5
FIELDS = {
    "latent_heat_during_the_entire_phase_change_process": 1e4,
    "liquid_state_thermal_conductivity": 1.5,
    "liquid_state_density": 900,
    "liquid_state_specific_heat": 2000,
    "high_temperature_difference_of_melting_curve": 1,
    "peak_melting_temperature": 23,
    "low_temperature_difference_of_melting_curve": 2,
    "solid_state_thermal_conductivity": 1.8,
    "solid_state_density": 900,
    "solid_state_specific_heat": 1800,
    "high_temperature_difference_of_freezing_curve": 0.5,
    "peak_freezing_temperature": 20,
    "low_temperature_difference_of_freezing_curve": 3,
}


def fraction(t, peak):
    return (1 + erf((t - peak) / 1.5)) / 2


def enthalpy(t, peak):
    """A wax with heat capacities of 1800 and 2400, and its latent heat given at 24."""
    return 1800 * t + fraction(t, peak) * (LATENT + 600 * (t - 24))


def assert_is_the_wax(material, t, tolerance):
    np.testing.assert_allclose(material.heat_capacity, (1800, 2400), rtol=1e-4)
    assert material.latent_heat == pytest.approx(LATENT, rel=1e-3)
    np.testing.assert_allclose(material.melting_curve(t), fraction(t, 24), atol=tolerance)
    np.testing.assert_allclose(material.freezing_curve(t), fraction(t, 21), atol=tolerance)


def test_enthalpy_tables_with_their_own_zeros():
    t = np.arange(10, 36, 0.5)
    heating, cooling = (t, enthalpy(t, 24) + 5e4), np.column_stack([t, enthalpy(t, 21)])[::-1]
    wax = fh.Material.from_enthalpy(heating, cooling, conductivity=0.2, density=800)
    assert_is_the_wax(wax, t, 2e-5)
    traced = wax.enthalpy(t, wax.project(t, 0)) / 800
    np.testing.assert_allclose(traced, enthalpy(t, 24), atol=2e-5 * LATENT)


def test_an_enthalpy_table_with_a_jump():
    ice = fh.Material.from_enthalpy([(-10, 0), (0, 21), (0, 355), (10, 397)], conductivity=2)
    assert ice.thresholds == (0, 0)
    assert (*ice.heat_capacity, ice.latent_heat) == pytest.approx((2.1, 4.2, 334))


def test_apparent_heat_capacity():
    t = np.linspace(10, 36, 1301)
    up, down = ((enthalpy(t + 1e-4, p) - enthalpy(t - 1e-4, p)) / 2e-4 for p in (24, 21))
    wax = fh.Material.from_heat_capacity((t, up), (t[::-1], -down[::-1]), conductivity=0.2)
    assert_is_the_wax(wax, t, 1e-4)


def test_a_triangular_peak_integrates_to_parabolas():
    wax = fh.Material.from_heat_capacity(([10, 20, 22, 24, 34], [2, 2, 52, 2, 2]), conductivity=1)
    t = np.linspace(20, 22, 101)
    assert wax.latent_heat == pytest.approx(100)
    np.testing.assert_allclose(wax.melting_curve(t), (t - 20) ** 2 / 8, atol=2e-5)


def test_a_noisy_measurement_is_mended_with_a_notice():
    t = np.linspace(10, 36, 1301)
    signal = np.gradient(enthalpy(t, 24), t) + np.random.default_rng(1).normal(0, 100, t.size)
    with pytest.warns(fh.Notice, match="changed by up to"):
        wax = fh.Material.from_heat_capacity((t, signal), conductivity=0.2)
    assert wax.latent_heat == pytest.approx(LATENT, rel=5e-3)
    np.testing.assert_allclose(wax.melting_curve(t), fraction(t, 24), atol=3e-3)


def test_partial_enthalpies_from_a_file_in_kilojoules(tmp_path):
    t = np.arange(10.0, 37)
    up, down = ((enthalpy(t + 0.5, p) - enthalpy(t - 0.5, p)) / 1000 for p in (24, 21))
    path = tmp_path / "wax.csv"
    header = "T [°C];heating [kJ/kg];cooling [kJ/kg]"
    np.savetxt(path, np.c_[t, up, down], "%.9f", ";", header=header, comments="", encoding="cp1252")
    tables = (fh.read_table(path, ["T", name]) for name in ("heating", "cooling"))
    assert_is_the_wax(fh.Material.from_partial_enthalpies(*tables, conductivity=0.2), t + 0.5, 2e-5)


@pytest.mark.parametrize("unit", ["J/(g·K)", "kJ/kg/K", "kJ kg-1 K-1", "J/g°C", "kJ kg⁻¹ K⁻¹"])
def test_units_of_heat_capacity(tmp_path, unit):
    path = tmp_path / "dsc.csv"
    path.write_text(f"T,c [{unit}]\n10,2\n20,2\n22,52\n24,2\n34,2", encoding="utf-8")
    assert fh.Material.from_heat_capacity(path, conductivity=1).latent_heat == pytest.approx(1e5)


def test_a_heat_flow_is_not_a_heat_capacity(tmp_path):
    (tmp_path / "dsc.csv").write_text("T,signal [mW/mg]\n10,2\n22,52\n34,2")
    with pytest.raises(fh.InputError, match="'mW/mg' .* not a known unit of heat capacity"):
        fh.Material.from_heat_capacity(tmp_path / "dsc.csv", conductivity=1)


def printed(form, shape, capacities, beyond, digit):
    """The material and the notices from a wax's table that ends `beyond` its melting range."""
    t = np.arange(17.0, 31 + beyond)
    h = capacities[0] * t + betainc(*shape, np.clip((t - 20) / 10, 0, 1)) * (
        LATENT + np.diff(capacities) * (t - 26)
    )
    t, values = (t, h) if form == "enthalpy" else (t[1:] - 0.5, np.diff(h))
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        table = t, digit * np.round(values / digit)
        wax = getattr(fh.Material, f"from_{form}")(table, conductivity=1)
    return wax, " ".join(str(notice.message) for notice in notices)


SHEETS = (
    st.sampled_from(["enthalpy", "partial_enthalpies"]),
    st.tuples(st.floats(2, 6), st.floats(3, 6)),
    st.sampled_from([(2000, 2000), (4000, 3000), (1800, 2400), (2450, 2550)]),
)


@settings(max_examples=60)
@given(*SHEETS)
def test_whole_kilojoules_will_do(form, shape, capacities):
    wax, notices = printed(form, shape, capacities, 4, 1e3)
    assert wax.latent_heat == pytest.approx(LATENT, rel=0.05)
    assert "seems to be melting" not in notices


@settings(max_examples=60)
@given(*SHEETS, st.sampled_from([0, -1]))
def test_a_table_cut_short_is_not_far_off_in_silence(form, shape, capacities, beyond):
    try:
        wax, notices = printed(form, shape, capacities, beyond, 1e-6)
    except fh.InputError:
        return
    assert "ends at" in notices or wax.latent_heat == pytest.approx(LATENT, rel=0.02)


@pytest.mark.parametrize("heat_capacity", [None, 2000])
@pytest.mark.parametrize(("order", "message"), [(1, "ends at 58.5"), (-1, "starts at 49.5")])
def test_a_table_that_stops_while_melting(order, message, heat_capacity):
    table = np.arange(50, 59), 1e3 * np.array([2, 2, 8, 16, 26, 36, 40, 30, 14])[::order]
    with pytest.warns(fh.Notice) as notices:
        fh.Material.from_partial_enthalpies(table, heat_capacity=heat_capacity, conductivity=1)
    assert any(message in str(notice.message) for notice in notices)


def test_rounded_rows_may_fall_below_the_heat_capacity():
    t = np.arange(40, 54)
    heating = 1e3 * np.array([3, 3, 3, 3, 3, 3, 10, 26, 60, 30, 2, 2, 2, 3])
    with pytest.warns(fh.Notice, match="changed by up to"):
        wax = fh.Material.from_partial_enthalpies((t, heating), conductivity=1)
    assert wax.latent_heat == pytest.approx(heating.sum() - 14 * 3e3)


def test_a_temperature_that_steps_back_a_little():
    table = [10.002, 10, 20, 22, 24, 34], [2, 2, 2, 102, 2, 2]
    assert fh.Material.from_heat_capacity(table, conductivity=1).latent_heat == pytest.approx(200)


def test_unequal_latent_heats_are_reported():
    heating, cooling = ([0, 5, 6, 9], [0, 5, 106, 109]), ([0, 3, 4, 9], [0, 3, 99, 104])
    with pytest.warns(fh.Notice, match=r"100 on heating but 95 on cooling \(-5.0%\)"):
        wax = fh.Material.from_enthalpy(heating, cooling, conductivity=1)
    assert wax.latent_heat == pytest.approx(100)


@pytest.mark.parametrize(
    ("maker", "table", "options", "message"),
    [
        ("enthalpy", ([0, 1], [0, 5]), {}, "at least three rows"),
        ("enthalpy", ([0, 1, 2, 3], [0, 2, 4, 6]), {}, "no latent heat"),
        ("enthalpy", ([0, 1, 2, 3], [0, 0, 9, 9]), {}, "give heat_capacity"),
        ("enthalpy", ([0, 1, 2, 3], [0, 2, 99, 101]), {"heat_capacity": 2e3}, "same units"),
        ("enthalpy", ([0, 1, 2, 3, 4, 5], [0, 1, 60, 30, 99, 100]), {}, "falls by"),
        ("partial_enthalpies", ([0, 1, 3, 4], [2, 50, 50, 2]), {}, "3 follows 1"),
    ],
)
def test_bad_tables(maker, table, options, message):
    with pytest.raises(fh.InputError, match=message):
        getattr(fh.Material, f"from_{maker}")(table, conductivity=1, **options)


def test_energyplus_fields_by_name_and_in_order():
    t = np.linspace(-10, 50, 6001)

    def expected(peak, low, high):
        return np.where(
            t < peak, np.exp(-2 * (peak - t) / low) / 2, 1 - np.exp(-2 * (t - peak) / high) / 2
        )

    for made in (
        fh.Material.from_energyplus(**FIELDS),
        fh.Material.from_energyplus(*FIELDS.values()),
    ):
        np.testing.assert_allclose(made.melting_curve(t), expected(23, 2, 1), atol=1e-5)
        np.testing.assert_allclose(made.freezing_curve(t), expected(20, 3, 0.5), atol=1e-5)
        assert (made.heat_capacity, made.conductivity) == ((1800, 2000), (1.8, 1.5))
        assert made.enthalpy(23, 1) - made.enthalpy(23, 0) == pytest.approx(900 * 1e4)


def test_energyplus_densities_and_mistakes():
    lighter = FIELDS | {"liquid_state_density": 800}
    with pytest.warns(fh.Notice, match="the solid's, 900"):
        assert fh.Material.from_energyplus(**lighter).density == 900
    assert fh.Material.from_energyplus(**lighter, density=850).density == 850
    with pytest.raises(fh.InputError, match="missing: low_temperature_difference_of_freezing"):
        fh.Material.from_energyplus(*list(FIELDS.values())[:-1])
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'peak_melting_temperature'"):
        fh.Material.from_energyplus(**FIELDS, peak_melting_temp=1)
    with pytest.raises(fh.InputError, match="swapped"):
        fh.Material.from_energyplus(**FIELDS | {"peak_freezing_temperature": 26})
