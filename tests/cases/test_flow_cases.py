"""The gallium cavity is tested in flow/test_buoyancy.py."""

import dataclasses

import numpy as np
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
@pytest.mark.parametrize(
    ("name", "expected", "within"),
    [
        ("lauric_acid", [0.06, 0.12, 0.18, 0.25, 0.40, 0.55, 0.80], 0.06),
        ("lauric_acid_with_fins", [0.17, 0.35], 0.06),  # the rest takes many minutes
        ("two_hot_walls", [0.27, 0.47, 0.66, 0.80], 0.04),  # Vogel and Thess's own model
        ("loose_block", [0.156, 0.302, 0.462, 0.592, 0.728], 0.08),
    ],
)
def test_a_published_experiment(name, expected, within):
    experiment = case("melting_experiments")[name](0.001)
    times = experiment.seconds[: len(expected)]
    history = experiment.problem.solve(times[-1], 10).history
    found = np.interp(times, history["time"], history["liquid_fraction"])
    assert found == pytest.approx(expected, abs=within)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_conduction_alone_melts_less_in_every_experiment():
    ends = [shares[-1] for shares in case("melting_experiments")["main"](0.004).values()]
    assert np.greater(ends[::2], ends[1::2]).all()


def test_convection_melts_more_around_the_fins():
    still, flowing = case("finned_tube")["main"]().values()
    assert flowing.history["liquid_fraction"][-1] > 1.2 * still.history["liquid_fraction"][-1]
    assert_sound(flowing, 22, 45)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_a_fine_foam_leaves_conduction_alone():
    names = case("wax_in_foam")
    alone, coarse, fine = (r.history["liquid_fraction"][-1] for r in names["main"]().values())
    sharp = dataclasses.replace(names["FILLED_FOAM"], melting=28)
    depth = fh.exact.neumann(sharp, wall=50, initial=22).front(900)
    assert fine == pytest.approx(depth / names["SIDE"], rel=0.06)
    assert coarse > 1.3 * fine > 3 * alone


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_a_solid_that_sinks_melts_about_twice_as_fast():
    with pytest.warns(fh.Notice, match="has come loose"):
        held, free = case("spherical_capsule")["main"]().values()
    ratio = free.history["liquid_fraction"][-1] / held.history["liquid_fraction"][-1]
    assert ratio == pytest.approx(2, rel=0.1)
    assert_sound(free, 0, 20)


def test_without_convection_two_hot_walls_melt_as_in_neumanns_solution():
    problem = case("melting_experiments")["two_hot_walls"](0.001).problem
    history = dataclasses.replace(problem, flow=None).solve(1800, 30).history
    depth = fh.exact.neumann(problem.material, wall=38, initial=27).front(1800)
    assert history["liquid_fraction"][-1] == pytest.approx(depth / 0.025, rel=0.02)
