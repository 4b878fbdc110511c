"""Data whose phase varies inside a cell."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh

pytestmark = pytest.mark.filterwarnings("error")
ODD = fh.cartesian(11, (-1, 1))


def sound(phase):
    return 1 + 9 * phase


def phase(x):
    return np.where(x < 0, 0, 1)


def volume(x):
    return sound(phase(x)) ** 2 / 3


@pytest.mark.parametrize("method", ["front_tracking", "godunov"])
@settings(max_examples=15)
@given(st.floats(-0.9, 0.9), st.sampled_from([1e-9, 0.02, 1]))
def test_a_fluid_at_rest_stays_at_rest(method, place, thickness):
    def profile(x):
        return (1 + np.tanh((x - place) / thickness)) / 2

    problem = fh.TwoPhaseFlow(ODD, sound, lambda x: sound(profile(x)) ** 2 / 3, 0, profile)
    final = problem.solve(0.3, method=method).final
    np.testing.assert_allclose(final["u"], 0, atol=1e-12)
    np.testing.assert_allclose(final["pressure"], 3, rtol=1e-12)


def test_functions_of_scalars_and_by_region():
    mesh = ODD.with_region("near", lambda x: x < 0.5).with_region("far", lambda x: x > 0.5)
    v, phases = {"near": volume, "far": 100 / 3}, {"near": lambda x: 1 if x > 0 else 0, "far": 1}
    start = fh.TwoPhaseFlow(mesh, lambda s: math.fsum([1, 9 * s]), v, 0, phases).solve(0.1)[0]
    np.testing.assert_allclose(start["pressure"], 3, rtol=1e-14)
    assert start["phase"][5] == pytest.approx(0.5)


def test_a_cut_cell_has_the_pressure_at_which_its_halves_fill_its_volume():
    def v(x):
        return np.where(x < 0, 1, 99)

    start = fh.TwoPhaseFlow(ODD, sound, v, 0, phase).solve(0.1)[0]
    assert start["pressure"][5] == pytest.approx((1 + 100) / (1 + 99))
    assert list(start["v"][[4, 6]]) == [1, 99]


@pytest.mark.parametrize("as_array", ["v", "phase"])
def test_a_cut_cell_is_announced_if_only_one_field_shows_the_cut(as_array):
    def problem(mesh):
        data = {"v": volume, "phase": phase}
        return fh.TwoPhaseFlow(
            mesh, sound, u=0, **data | {as_array: data[as_array](mesh.centers[:, 0])}
        )

    with pytest.warns(
        fh.Notice, match="inside cell 5, .* centre is 3, .* both v and phase"
    ) as seen:
        problem(ODD)
    assert seen[0].filename == __file__
    assert not problem(fh.cartesian(10, (-1, 1))).solve(1).final["u"].any()


def test_smooth_data_pass_without_a_notice():
    mesh = fh.cartesian(100, (-1, 1))
    x = mesh.centers[:, 0]
    for v, phases in (
        (lambda x: volume(x) * (1 + np.exp(-20 * x**2)), phase(x)),
        (2, lambda x: (1 + np.tanh(5 * x)) / 2),
    ):
        assert fh.TwoPhaseFlow(mesh, sound, v, 0, phases).condition.variation > 0
