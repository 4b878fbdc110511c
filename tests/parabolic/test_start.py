"""The start holds the heat that was given, or says what it has changed."""

import numpy as np
import pytest
from diffusion import relay, square, triangles
from engineering import conductor
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh

MESH = triangles(4).with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
MATERIALS = st.sampled_from([relay(), relay(5, 0.3), conductor(1, 7), fh.Material.cubic()])
TEMPERATURES = st.floats(-4, 4) | st.sampled_from([-0.5, 0.5])


@given(MATERIALS, MATERIALS, TEMPERATURES, TEMPERATURES, st.floats(0, 1))
def test_regions_keep_their_heat_at_an_interface(a, b, first, second, phase):
    phases = {"a": a.project(first, phase), "b": b.project(second, phase)}
    problem = fh.PhaseChange(MESH, {"a": a, "b": b}, {"a": first, "b": second}, phases)
    start = problem.solve(0).final
    heat = (a.enthalpy(first, phases["a"]) + b.enthalpy(second, phases["b"])) / 2
    assert MESH.volumes @ start["enthalpy"] == pytest.approx(heat, abs=1e-7)
    assert np.ptp(start["temperature"]) == pytest.approx(abs(first - second))


def test_a_phase_that_is_not_allowed_gets_a_notice_with_its_heat():
    with pytest.warns(fh.Notice, match="adds 1.5 of heat.*takes 0.5 away"):
        fh.PhaseChange(square(10, 1), relay(), lambda x: np.sign(x), 0.25)


def test_a_start_of_another_material_gets_a_notice_with_its_heat():
    liquid = fh.PhaseChange(square(10, 1), relay(), 3).solve(0)
    with pytest.warns(fh.Notice, match="other materials.*heat by -4"):
        fh.PhaseChange(square(10, 1), conductor(1, 1), 0).solve(1, 1, start=liquid)
