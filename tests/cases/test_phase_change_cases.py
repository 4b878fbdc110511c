import runpy
from pathlib import Path

import numpy as np
import pytest
import pyvista
from closed_forms import ALUMINIUM, LUNARDINI_FRONTS, soil

import fvhyst as fh


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(Path(__file__).parents[2] / "cases" / f"{name}.py"))


def test_the_disk_grows_in_pyvista(case):
    assert case("expanding_disk")["main"](0.1)["liquid"] == pytest.approx(1.99, rel=0.02)
    reader, areas = pyvista.get_reader("out/expanding_disk.pvd"), []
    assert reader.time_values == pytest.approx(0.004 * np.arange(26))
    for time in reader.time_values:
        reader.set_active_time_value(time)
        areas.append(reader.read()[0].integrate_data()["phase"][0])
    assert (np.diff(areas) > 0).all()
    assert areas[-1] == pytest.approx(1.99, rel=0.02)


def test_riemann_problems(case):
    liquid = list(case("riemann_1d")["main"]().values())
    assert liquid == pytest.approx([0.60024729, 0.84112587, 0.5], abs=1e-6)


def test_the_storage_cell_gives_back_heat(case):
    found = case("storage_cell")["main"](600)
    assert 0 < found["left"] < 0.8 * found["stored"]
    assert found["balance"] < 1e-10 * found["stored"]


@pytest.mark.slow
def test_adaptive_steps_beat_twice_as_many_fixed_ones(case):
    """In the largest error of the stored energy over the whole history."""
    problem = case("storage_cell")["cell"](7200)
    exact = problem.solve(14400, step_tolerance=2e-5).history
    adaptive = problem.solve(14400, step_tolerance=1e-3).history
    fixed = problem.solve(14400, 7200 / (len(adaptive["dt"]) - 1)).history
    errors = [
        np.abs(
            h["stored_energy"] - np.interp(h["time"], exact["time"], exact["stored_energy"])
        ).max()
        / exact["stored_energy"].max()
        for h in (adaptive, fixed)
    ]
    print(len(adaptive["dt"]) - 1, "adaptive steps; errors", errors)
    assert errors[0] <= errors[1]


@pytest.mark.slow
def test_a_wall_that_freezes_late_holds_more_liquid(case):
    liquid = case("wall_through_a_year")["main"](60)
    assert 0 < 1.1 * liquid["melting curve alone"] < liquid["hysteresis"] < 1


def test_ground_freezing_follows_the_line_sink(case):
    script = case("ground_freezing")
    found = script["main"]()
    coarse = script["radii"](fh.read_mesh(script["MESH"]), 15 * 86400, 3)[1][-1]
    errors = [abs(front / found["exact"] - 1) for front in (found["front"], coarse)]
    assert errors[0] < min(0.02, errors[1]), errors


def slab(material, wall, initial, length, t_end, cells):
    boundary = {"xmin": fh.Dirichlet(wall)}
    problem = fh.PhaseChange(fh.cartesian(cells, (0, length)), material, initial, None, boundary)
    return problem.solve(t_end, t_end / cells).final


def test_neumanns_front():
    exact = 2 * 0.27296013 * np.sqrt(210 / 3e6 * 6)
    errors = [abs(slab(ALUMINIUM, 580, 740, 0.1, 6, n).front()[0] / exact - 1) for n in (100, 1600)]
    assert errors[1] < min(0.005, errors[0]), errors


@pytest.mark.parametrize("solidus", LUNARDINI_FRONTS)
@pytest.mark.slow
def test_lunardinis_fronts(solidus):
    errors = []
    for cells in (150, 2400):
        state = slab(soil(solidus), -6, 4, 2.5, 86400, cells)
        fronts = [state.front(level, "temperature")[0] for level in (solidus, 0)]
        errors.append(np.abs(np.divide(fronts, LUNARDINI_FRONTS[solidus]) - 1).max())
    assert errors[1] < min(0.01, errors[0]), errors
