"""Curves that never reach 0, and soils, against their formulas."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import fvhyst as fh

FROST = np.geomspace(1e-5, 270, 400)
MEASURED = [-20, -5, -1, -0.1, 0], [0.10, 0.13, 0.25, 0.7, 1]
GROUND = {"heat_capacity": (2e6, 2.8e6), "conductivity": (2, 1.2), "latent_heat": 1.3e8}


@pytest.mark.parametrize("zero", [0, 273.15])
@pytest.mark.parametrize(("a", "b"), [(0.18, -0.19), (0.003, -0.9), (0.6, -0.1), (0.1, -3)])
def test_an_endless_tail_is_followed_at_every_temperature(a, b, zero):
    def unfrozen(t):
        return np.minimum(1, a * np.maximum(zero - t, 1e-30) ** b)

    t = zero - FROST
    ground = fh.Material(heat_capacity=2e6, conductivity=1, latent_heat=1e8, melting=unfrozen)
    assert ground.project(t, 1) == pytest.approx(unfrozen(t), abs=1e-5)
    back, _ = ground.invert(2e6 * t + 1e8 * unfrozen(t), 0)
    assert back == pytest.approx(t, abs=1e-3)


def test_a_wide_curve_in_other_units_is_not_taken_for_a_tail():
    wide = fh.Material(**GROUND | {"heat_capacity": 1}, melting=lambda t: expit(t / 3e4 + 1))
    assert wide.melting_curve.residual == 0
    assert wide.project(-6e4, 1) == pytest.approx(expit(-1), abs=1e-5)


@pytest.mark.parametrize("liquid", [2.8e6, fh.OfTemperature(([-1, 1], [2.8e6, 2.8e6]))])
def test_water_that_never_freezes_keeps_its_heat_capacity_and_its_latent_heat(liquid):
    ground = fh.Material(**GROUND | {"heat_capacity": (2e6, liquid)}, melting=MEASURED)
    assert ground.project([-273, -20, -1], 0) == pytest.approx([0.1, 0.1, 0.25])
    assert np.diff(ground.enthalpy([-200, -100], 0.1)) == pytest.approx(100 * 2.08e6)
    halfway = -0.4  # from 0.1 to 1
    assert np.diff(ground.enthalpy(halfway, [0.1, 1])) == pytest.approx(0.9 * 1.3e8)
    assert "0.1 unfrozen" in repr(replace(ground, eps=0.01))


def test_a_table_that_stops_in_the_middle_of_freezing_is_doubted():
    with pytest.warns(fh.Notice, match="0.3 and still falling at 20"):
        fh.Material(**GROUND, melting=([20, 21, 22], [0.3, 0.6, 1]))


def test_two_points_that_could_be_rows_or_a_residual_are_doubted():
    with pytest.warns(fh.Notice, match="range from -1 to 0.2"):
        fh.Material(**GROUND, melting=([-1, 0], [0.2, 1]))


def test_a_property_must_hold_along_the_tail():
    water = fh.OfTemperature(lambda t: 0.56 + 0.002 * t)
    with pytest.raises(fh.Error, match="give it as a table"):
        fh.Material(**GROUND | {"conductivity": (2, water)}, melting=MEASURED)


@pytest.mark.parametrize(
    ("curve", "liquid"),
    [
        ({"power_law": (0.07, -0.3)}, 0.04 + 0.07 * FROST**-0.3),
        ({"gaussian": 0.5}, 0.04 + 0.26 * np.exp(-4 * FROST**2)),
        ({"van_genuchten": (2, 1.5)}, 0.04 + 0.36 / np.cbrt(1 + (2 * 124.645 * FROST) ** 1.5)),
    ],
)
@pytest.mark.parametrize("zero", [0, 273.15])
def test_a_soil_is_its_solids_water_ice_and_air(curve, liquid, zero):
    soil = fh.Material.soil(
        water=0.3, porosity=0.4, residual=0.04, solids_conductivity=3, freezing_point=zero, **curve
    )
    soil, liquid = pickle.loads(pickle.dumps(soil)), np.minimum(liquid, 0.3)
    ice = 0.3 - liquid
    assert 0.3 * soil.project(zero - FROST, 1) == pytest.approx(liquid, abs=4e-6)
    lost = soil.enthalpy(zero, 1) - soil.enthalpy(zero - FROST, liquid / 0.3)
    assert lost == pytest.approx(334e6 * ice + FROST * (1.2e6 + 2.1e6 * ice + 4.2e6 * liquid))
    conductivity = 3**0.6 * 0.024**0.1 * 2.2**ice * 0.56**liquid
    assert soil.conductivity_at(liquid / 0.3) == pytest.approx(conductivity)


def test_a_column_of_soil_gives_up_the_heat_of_the_water_that_freezes():
    soil = fh.Material.soil(water=0.4, power_law=(0.05, -0.25))
    problem = fh.PhaseChange(
        fh.cartesian(20, (0, 0.1)), soil, temperature=2, boundary={"xmin": fh.Dirichlet(-16)}
    )
    history = problem.solve(1e7, dt=1e6).history
    heat = 2 * 2.88e6 + 334e6 * 0.375 + 16 * (1.2e6 + 2.1e6 * 0.375 + 4.2e6 * 0.025)
    assert history["stored_energy"][-1] == pytest.approx(-0.1 * heat, rel=2e-5)
    assert history["liquid_fraction"][-1] == pytest.approx(0.025 / 0.4, abs=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "one freezing curve"),
        ({"gaussian": 1, "power_law": (1, -1)}, "one freezing curve"),
        ({"gaussian": 1, "water": 30}, "shares of its volume"),
        ({"gaussian": 1, "porosity": 0.2}, "shares of its volume"),
        ({"gaussian": 1, "residual": 0.3}, "shares of its volume"),
        ({"gaussian": 1, "density": 1800}, "per volume"),
        ({"gaussian": -1}, "positive"),
        ({"power_law": (0.1, 0.3)}, "b < 0"),
        ({"power_law": 0.1}, "b < 0"),
        ({"van_genuchten": (1, 0.5)}, "n > 1"),
    ],
)
def test_bad_soils_are_refused(given, message):
    with pytest.raises(fh.Error, match=message):
        fh.Material.soil(**{"water": 0.3} | given)
