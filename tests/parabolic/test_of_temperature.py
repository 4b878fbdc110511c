"""Properties that depend on the temperature."""

import copy
import pickle

import numpy as np
import pytest
from engineering import box, conductor
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh

LINE = fh.cartesian(40, (0, 1))


@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize("law", [lambda T: 200 + T, ([0, 300], [200, 500])])
def test_ttnl303(kind, law):
    material = fh.Material(heat_capacity=8e6, conductivity=fh.OfTemperature(law))
    ends = {
        "xmin": fh.Dirichlet(fh.Schedule([0, 10], [200, 100], stepwise=True)),
        "xmax": fh.Dirichlet(100),
    }
    problem = fh.PhaseChange(box(kind, np.linspace(0, 0.2, 401)), material, 100, boundary=ends)
    probes = {x: x for x in (0.01, 0.02, 0.04, 0.06)}
    history = problem.solve(13, probes=probes).history
    found = [
        history[f"temperature[{x}]"][history["time"] == t][0] for t in (10, 13) for x in probes
    ]
    expected = [175.61, 152.26, 117.86, 103.68, 125.47, 136.00, 122.95, 106.98]
    assert found == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("left", [fh.Dirichlet(3), fh.Neumann(26 / 3), fh.Robin(26 / 3, 4)])
def test_a_steady_bar_whose_conductivity_has_no_value_just_beyond_its_temperatures(left):
    law = fh.OfTemperature(lambda T: np.where(T >= 1, T**2, np.nan))
    boundary = {"xmin": left, "xmax": fh.Dirichlet(1)}
    result = fh.PhaseChange(LINE, conductor(law, 1), 1, boundary=boundary).solve(2e9, 1e9)
    assert result.final["temperature"] == pytest.approx(np.cbrt(27 - 26 * LINE.centers[:, 0]), 1e-4)
    assert result.history["surface_temperature[xmin]"][-1] == pytest.approx(3, 1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_heat_is_the_integral_of_the_capacities_and_the_latent_heat(order):
    solid = fh.OfTemperature(lambda T: np.where(T <= 10, 1 + 0.1 * T, np.nan))
    liquid = fh.OfTemperature(([10, 20, 20, 50], [3, 5, 1, 1]))
    material = fh.Material(
        heat_capacity=(solid, liquid),
        conductivity=(liquid, 2),
        density=2,
        latent_heat=7,
        melting=10,
    )
    heat = 2 * (15 + 7 + 40 + 10)  # from 0 to 10, melting, to 20, and to 30
    assert material.enthalpy(30, 1) == pytest.approx(heat, rel=1e-12)
    assert material.invert(heat, 0) == pytest.approx((30, 1))
    assert material.invert(2 * 18.5, 0) == pytest.approx((10, 0.5))
    result = fh.PhaseChange(LINE, material, 0, source=heat).solve(1, 0.25, order=order)
    assert result.final["temperature"] == pytest.approx(30, rel=1e-9)


@given(st.floats(-50, 50), st.floats(0.05, 5))
def test_a_narrow_peak_of_the_capacity_keeps_its_heat(middle, width):
    def peak(T):
        return 1 + 100 * np.exp(-(((T - middle) / width) ** 2)) / (width * np.sqrt(np.pi))

    material = conductor(1, fh.OfTemperature(peak))
    assert np.diff(material.enthalpy([-100, 100], 0)) == pytest.approx(300, rel=1e-10)


def test_a_capacity_with_a_pole_at_zero_kelvin():
    material = conductor(1, fh.OfTemperature(lambda T: 900 - 1e7 / T**2))
    heat = 900 * 200 + 1e7 * (1 / 500 - 1 / 300)
    result = fh.PhaseChange(LINE, material, 300, source=heat).solve(1, 1)
    assert result.final["temperature"] == pytest.approx(500, rel=1e-10)


def test_a_table_in_a_file_has_its_unit(tmp_path):
    for unit, factor in (("W/(m K)", 1), ("mW/m/K", 1e-3), ("kJ/(kg K)", 1e3), ("W/cm2", 1e4)):
        (tmp_path / "k.csv").write_text(f"T [C],k [{unit}]\n0,2\n10,4\n")
        assert fh.OfTemperature(tmp_path / "k.csv")(5) == pytest.approx(3 * factor)
    (tmp_path / "k.csv").write_text("T [C],k [BTU/h/ft/F]\n0,2\n10,4\n")
    with pytest.raises(fh.InputError, match="BTU"):
        fh.OfTemperature(tmp_path / "k.csv")


@pytest.mark.parametrize(
    "make",
    [
        lambda: fh.Neumann(lambda T: -(T**4)),
        lambda: fh.Robin(lambda temperature: 5.0, 20),
        lambda: fh.Material(heat_capacity=1, conductivity=lambda T: 1 + T, melting=0),
        lambda: fh.PhaseChange(LINE, conductor(1), 0, source=lambda T: T),
    ],
)
def test_a_plain_function_of_temperature_gets_a_notice(make):
    with pytest.warns(fh.Notice, match="OfTemperature"):
        make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: conductor(1, lambda T: T), "OfTemperature"),
        (lambda: fh.OfTemperature(3), "takes a function"),
        (lambda: fh.OfTemperature(([0, 1, 2], [1, 2])), "differ in length"),
        (lambda: fh.OfTemperature(([0, 2, 1, 3], [1, 2, 3, 4])), "out of order"),
        (lambda: fh.Dirichlet(fh.OfTemperature(abs)), "cannot depend"),
        (lambda: fh.PhaseChange(LINE, conductor(1), fh.OfTemperature(abs)), "cannot depend"),
        (
            lambda: heated(conductor(fh.OfTemperature(lambda T: 5 - T), 1)),
            "conductivity must be pos",
        ),
        (lambda: heated(conductor(1, fh.OfTemperature(lambda T: 2 - T))), "capacity must be pos"),
    ],
)
def test_bad_laws(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()


def heated(material):
    return fh.PhaseChange(LINE, material, 0, source=10).solve(1, 0.1)


def test_branches_are_not_probed_where_the_run_never_goes():
    fh.Material.from_branches(
        lambda T: 4 * T**2, lambda T: 4 * T**2 + 3e5, melting=273, freezing=200
    )
    law = fh.Material.from_branches(lambda T: T**4, lambda T: T**4 + 3e4, melting=10.5, freezing=10)
    result = fh.PhaseChange(LINE, law, lambda x: np.where(x < 0.5, 0.5, 30)).solve(100, 20)
    temperature = result.final["temperature"]
    assert 0.5 <= temperature.min() <= temperature.max() <= 30


@pytest.mark.parametrize(
    "material",
    [
        fh.Material.cubic(),
        fh.Material.wavy(),
        conductor(fh.OfTemperature(np.exp), fh.OfTemperature(np.cosh)),
    ],
)
def test_problems_can_be_pickled_and_copied(material):
    boundary = {"xmin": fh.Dirichlet(fh.Schedule([0, 1], [0, 3]))}
    problem = fh.PhaseChange(LINE, material, 0, boundary=boundary, source=1)
    expected = problem.solve(1, 0.5).final["enthalpy"]
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert twin.solve(1, 0.5).final["enthalpy"] == pytest.approx(expected, abs=1e-9)
