import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import fvhyst as fh


def material(**changes):
    unit = {"heat_capacity": 1, "conductivity": 1, "latent_heat": 2, "melting": 0.5}
    return fh.Material(**unit | changes)


def test_the_unit_material_in_closed_form():
    unit = material(freezing=-0.5)
    temperature, phase = unit.invert([-1, 0, 0.75, 1.5, 2, 3], 0.25)
    assert temperature.tolist() == [-1, -0.5, 0.25, 0.5, 0.5, 1]
    assert phase.tolist() == [0, 0.25, 0.25, 0.5, 0.75, 1]
    assert unit.project([-0.6, -0.5, 0, 0.5, 0.6], 0.3).tolist() == [0, 0.3, 0.3, 0.3, 1]
    assert unit.thresholds == (-0.5, 0.5)


def test_the_latent_heat_is_taken_where_half_has_melted():
    wax = material(heat_capacity=(4, 3), density=10, latent_heat=80, melting=(20, 30))
    assert wax.enthalpy([10, 25, 40], [0, 0.5, 1]).tolist() == [400, 1400, 2250]
    solid, liquid = wax.branches()
    assert (solid(10), liquid(40)) == (400, 2250)
    assert wax.thresholds is None


def test_without_melting_there_is_no_phase():
    steel = fh.Material(heat_capacity=500, conductivity=15, density=8)
    assert steel.melting_curve is None
    assert steel.invert(8000, 1) == (2, 0)
    assert steel.project(1e4, 1) == 0


def test_melting_needs_no_latent_heat():
    marker = material(latent_heat=0, freezing=-0.5)
    temperature, phase = marker.invert([-1, -0.5, 0.5, 1], 0.5)
    assert (temperature.tolist(), phase.tolist()) == ([-1, -0.5, 0.5, 1], [0, 0.5, 0.5, 1])


@pytest.mark.parametrize(
    ("conductivity", "expected"),
    [(2, [2, 2, 2]), ((2, 6), [2, 3, 6]), ((2, 5, 6), [2, 5, 6]), (math.exp, np.exp([0, 0.25, 1]))],
)
def test_conductivity(conductivity, expected):
    made = material(conductivity=conductivity)
    np.testing.assert_allclose(made.conductivity_at([0, 0.25, 1]), expected)
    assert made.variable_conductivity == (conductivity != 2)


@pytest.mark.parametrize(
    "table",
    [
        (20, 24),
        np.array([20, 24]),
        ([20, 24], [0, 1]),
        [(20, 0), (24, 1)],
        [(24, 1), (20, 0)],
        ([30, 24, 20, 10], [1, 1, 0, 0]),
        np.array([[10, 0], [20, 0], [24, 1]]),
        lambda t: np.clip((t - 20) / 4, 0, 1),
        lambda t: min(max((t - 20) / 4, 0), 1),
    ],
)
def test_forms_of_one_range(table):
    curve = material(melting=table).melting_curve
    np.testing.assert_allclose(curve.temperatures, [20, 24], rtol=1e-15)
    assert curve.fractions.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("function", "center", "width"),
    [
        (expit, 0, 1),
        (expit, 300, 1e-3),
        (lambda x: (1 + np.tanh(x)) / 2, -40, 5),
        (np.vectorize(lambda x: (1 + math.erf(x)) / 2), 1800, 20),
        (lambda x: np.exp(np.minimum(x, 0)), 0, 2),
        (lambda x: np.sqrt(np.clip(x, 0, 1)), 21, 3),
        (lambda x: 0.3 * expit(20 * x) + 0.7 * expit(x - 9), 21, 1),
    ],
)
def test_a_function_is_followed_to_the_stated_tolerance(function, center, width):
    curve = material(melting=lambda t: function((t - center) / width)).melting_curve
    t = center + width * np.linspace(-30, 30, 200_001)
    assert np.abs(curve(t) - function((t - center) / width)).max() <= 1e-5
    assert curve.temperatures.size < 700


def test_jumps_in_a_function_stay_sharp():
    assert material(melting=lambda t: t >= 21.5, freezing=lambda t: t > 0).thresholds == (0, 21.5)
    curve = material(melting=lambda t: np.clip(t, 0, 0.5) + 0.5 * (t > 2)).melting_curve
    np.testing.assert_allclose(curve.temperatures, [0, 0.5, 2, 2], atol=1e-15)
    assert curve.temperatures[2] == curve.temperatures[3]


def test_curves_that_cross_a_little_meet_at_their_mean():
    melting, freezing = ([0, 1, 2, 3], [0, 0.32, 0.5, 1]), ([0, 1, 2, 2.5], [0, 0.2, 0.9, 1])
    with pytest.warns(fh.Notice, match="temperature 1 .* by 0.12"):
        made = material(melting=melting, freezing=freezing)
    t = np.linspace(-1, 4, 501)
    up, down = np.interp(t, *melting), np.interp(t, *freezing)
    np.testing.assert_allclose(made.melting_curve(t), np.minimum(up, (up + down) / 2), atol=1e-15)
    np.testing.assert_allclose(
        made.freezing_curve(t), np.maximum(down, (up + down) / 2), atol=1e-15
    )


def test_noise_in_a_table_is_mended_with_its_size():
    with pytest.warns(fh.Notice, match="by up to 0.005") as caught:
        curve = material(melting=([0, 1, 2, 3], [0, 0.5, 0.49, 1])).melting_curve
    np.testing.assert_allclose(curve.fractions, [0, 0.495, 0.495, 1])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"heat_capacity": -1}, "heat_capacity must be positive"),
        ({"heat_capacity": (1, 2, 3)}, r"\(solid, liquid\) pair"),
        ({"conductivity": (1, 0)}, "conductivity must be positive"),
        ({"conductivity": lambda phase: 1 - 2 * phase}, "is -1 at phase 1"),
        ({"density": (880, 770)}, "a fixed mesh keeps the mass"),
        ({"latent_heat": -1}, "latent_heat must not be negative"),
        ({"latent_heat": np.nan}, "NaN"),
        ({"eps": -0.1}, "eps must not be negative"),
        ({"melting": None}, "latent_heat is given, but melting is not"),
        ({"melting": None, "latent_heat": 0, "freezing": 0}, "freezing is given"),
        ({"melting": None, "latent_heat": 0, "conductivity": (1, 2)}, "conductivity depends"),
        ({"melting": np.nan}, "melting must be a finite number"),
        ({"melting": (2, 1)}, "runs backwards"),
        ({"melting": (1, 2, 3)}, r"shape \(3,\)"),
        ({"melting": ([1, 2, 3], [0, 1])}, "3 temperatures but 2 values"),
        ({"melting": [(20, 21), (22, 23)]}, "ambiguous"),
        ({"melting": ([1, 3, 2, 4], [0, 0.2, 0.5, 1])}, "out of order between 3 and 2"),
        ({"melting": ([1, 2, 3], [0, 40, 100])}, "percentages"),
        ({"melting": ([1, 2, 3], [1, 0.5, 0])}, "solid fraction"),
        ({"melting": ([1, 2, 3], [0, 0.5, 0.8])}, "to 0.8 at 3"),
        ({"melting": ([1, 2, 3, 4], [0, 0.6, 0.4, 1])}, "falls by 0.2 .* 3"),
        ({"melting": lambda t: t}, r"lies in \[0, 1\]"),
        ({"melting": lambda t: expit(-t)}, "falls near"),
        ({"melting": lambda t: expit(t) / 2}, "to 0.5 at"),
        ({"melting": lambda t: np.where(abs(t) < 1, np.nan, expit(t))}, "NaN at temperature"),
        ({"melting": lambda t, other: t}, "takes one number"),
        ({"freezing": 0.6}, "freezing=0.6 lies above melting=0.5"),
        ({"melting": (0, 10), "freezing": (-1, 10.01)}, "lies above"),
        ({"melting": ([0, 1, 2], [0, 0.5, 1]), "freezing": ([1, 2, 3], [0, 0.6, 1])}, "swapped"),
        ({"melting": ([0, 1, 9], [0, 0.4, 1]), "freezing": ([1, 2, 3], [0, 0.9, 1])}, "too far"),
        ({"heat_capacity": (1, 4), "freezing": -0.5}, "fall .* freezing curve at -0.5"),
        ({"heat_capacity": (9, 1), "melting": (0, 9)}, "fall .* melting curve at 9"),
    ],
)
def test_bad_materials_are_refused_with_the_cause(changes, message):
    with pytest.raises(fh.InputError, match=message):
        material(**changes)


def test_variants_and_copies():
    unit = material(freezing=-0.5)
    smooth = dataclasses.replace(unit, eps=0.25)
    assert smooth.melting_curve.temperatures.tolist() == [0.25, 0.75]
    assert smooth.freezing_curve.temperatures.tolist() == [-0.75, -0.25]
    assert smooth.thresholds == unit.thresholds
    assert repr(pickle.loads(pickle.dumps(smooth))) == repr(smooth)
    assert repr(smooth).endswith("latent_heat=2.0, melting=0.5, freezing=-0.5, eps=0.25)")


@st.composite
def materials(draw):
    steps = st.lists(st.sampled_from([0, 1e-9, 0.1, 0.7]), min_size=3, max_size=3)
    center, shift = draw(st.sampled_from([0, -20, 300])), draw(st.sampled_from([0, 0.05, 1]))
    inner = st.lists(st.floats(0.01, 0.99), min_size=2, max_size=2).map(sorted)
    knots, fractions = center + np.cumsum([0, *draw(steps)]), np.array([0, *draw(inner), 1])
    return center, material(
        heat_capacity=(draw(st.floats(1, 3)), draw(st.floats(1, 3))),
        latent_heat=draw(st.sampled_from([10, 1e4])),
        melting=(knots, fractions),
        freezing=(knots - shift, fractions ** draw(st.sampled_from([1, 0.7]))),
        eps=draw(st.sampled_from([0, 0.2])),
    )


@given(materials(), st.floats(0, 1))
def test_inverting_the_enthalpy_obeys_the_law(drawn, old):
    center, made = drawn
    enthalpy = np.linspace(*made.enthalpy([center - 4, center + 4], [0, 1]), 2001)
    temperature, phase = made.invert(enthalpy, old)
    np.testing.assert_allclose(made.enthalpy(temperature, phase), enthalpy, rtol=1e-13, atol=1e-11)
    assert np.all(made.project(temperature - 1e-11, old) <= phase + 1e-14)
    assert np.all(made.project(temperature + 1e-11, old) >= phase - 1e-14)
    assert np.diff(temperature).min() >= -1e-12
    assert np.diff(phase).min() >= 0
