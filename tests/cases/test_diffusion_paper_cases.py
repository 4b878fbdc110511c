import runpy
from pathlib import Path

import numpy as np
import pytest

import fvhyst as fh

ROOT = Path(__file__).parents[2]
MESH = ROOT / "meshes" / "square_with_disk.msh"


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "cases" / f"{name}.py"))["main"]


def command(monkeypatch, name, *flags):
    monkeypatch.setattr("sys.argv", [name, *flags])
    runpy.run_path(str(ROOT / "cases" / f"{name}.py"), run_name="__main__")


def test_the_paper_flag_keeps_the_steps_and_saves_four_states(case, monkeypatch, capsys):
    grid, asked = fh.cartesian, []

    def smaller(shape, bounds):
        asked.append(shape)
        return grid((100, 100), bounds)

    monkeypatch.setattr(fh, "cartesian", smaller)
    command(monkeypatch, "expanding_disk", "--paper")
    result = fh.load("out/expanding_disk.pvd")
    assert asked == [(1000, 1000)]
    assert result.times == pytest.approx([0, 0.012, 0.1, 1])
    assert result.history["dt"][1:] == pytest.approx(0.004)
    assert 4 * result.history["liquid_fraction"][-1] == pytest.approx(3.12858063, abs=1e-6)
    assert f"{result.history['iterations'].sum():.0f} Newton" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("path", "message"),
    [("missing.msh", "missing.msh"), (ROOT / "meshes" / "finned_cell.msh", "laid out on")],
)
def test_an_unsuitable_mesh(case, monkeypatch, path, message):
    with pytest.raises(SystemExit, match=message):
        command(monkeypatch, "merging_disks", "--mesh", str(path))


def test_two_disks_merge_on_a_gmsh_mesh(case):
    assert case("merging_disks")(0.02, mesh=MESH)["pools"] == (2, 1)


def test_a_front_moves_at_the_top_and_stands_at_the_bottom(case):
    found = case("mixed_boundary")(0.1, cells=24)
    assert found["top"] > 0.05
    assert found["bottom"] == 0


def test_random_temperatures_even_out_and_phases_do_not(case):
    found = case("random_data")(cells=40)
    assert found["temperature"] < 0.2 < 0.4 < found["phase"]


@pytest.mark.slow
def test_the_distance_falls_against_its_gronwall_bound(case):
    for found in case("gronwall_decrease")().values():
        excess = found["distance"] - found["bound"]
        assert excess[0] == 0
        assert np.diff(excess).max() < 1e-9
        assert excess[-1] < -0.5


def test_the_regularisation_vanishes_at_first_order(case):
    for errors in case("vanishing_regularisation")(100).values():
        assert (np.diff(errors) < 0).all()
        assert errors[-2] / errors[-1] == pytest.approx(10, rel=0.05)


@pytest.mark.slow
def test_the_pseudo_parabolic_limit(case):
    found = case("pseudo_parabolic_limit")()
    for name in ("standing front", "melting front"):
        assert found[name]["u"][2] < found[name]["u"][0] / 15
    assert found["unstable data"]["v"][-1] < 0.01
    assert found["unstable data"]["u"][-1] > 0.1


def test_the_front_converges_at_first_order(case):
    for errors in case("front_convergence")().values():
        assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(1, abs=0.15)
