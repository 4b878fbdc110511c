"""The gallium cavity is tested in flow/test_buoyancy.py."""

import dataclasses

import pytest
from engineering import case
from published_flows import assert_sound

import fvhyst as fh

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_convection_melts_the_wax_above_the_pipe_first():
    still, flowing = case("wax_around_a_pipe")["main"](minutes=12).values()
    mesh = still.mesh
    heights = [
        mesh.volumes * r.final["phase"] @ mesh.centers[:, 1] / mesh.volumes.sum()
        for r in (still, flowing)
    ]
    assert abs(heights[0]) < 1e-6
    assert heights[1] > 2e-4
    assert flowing.history["liquid_fraction"][-1] > 1.1 * still.history["liquid_fraction"][-1]
    assert_sound(flowing, 22, 40)


def test_the_frozen_wall_closes_in_slow_water_only():
    slow, fast = case("frozen_wall")["main"]().values()
    assert [slow[0], fast[0]] == pytest.approx([1, 2.5], rel=0.03)
    assert slow[-1] < 1e-4
    assert fast[-1] > 1.5


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_a_block_that_is_held_melts_about_half_as_fast_as_a_loose_one():
    names = case("melting_experiments")
    flowing, still = names["main"](0.002, [names["loose_block"]]).values()
    measured = names["loose_block"](0.002).measured
    assert still[-1] < flowing[-1]
    assert 0.35 < flowing[-1] / measured[-1] < 0.55


def test_without_convection_two_hot_walls_melt_as_in_neumanns_solution():
    problem = case("melting_experiments")["two_hot_walls"](0.001).problem
    history = dataclasses.replace(problem, flow=None).solve(1800, 30).history
    depth = fh.exact.neumann(problem.material, wall=38, initial=27).front(1800)
    assert history["liquid_fraction"][-1] == pytest.approx(depth / 0.025, rel=0.02)
