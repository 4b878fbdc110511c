import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import fvhyst as fh
from fvhyst.cli import main

MESH = str(Path(__file__).parents[1] / "meshes" / "finned_cell.msh")


def test_demo_then_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert "out/demo.pvd" in capsys.readouterr().out
    result = fh.load("out/demo.pvd")
    assert result.mesh.volumes @ result.final["phase"] == pytest.approx(3.13, abs=0.05)
    assert main(["plot", "out/demo.pvd", "-f", "phase", "-t", "0.1"]) == 0
    with Image.open("demo.png") as picture:
        assert len(picture.getcolors(2**24)) > 50
    assert main(["plot", "out/demo.pvd", "-f", "phse"]) == 1
    assert "Did you mean 'phase'" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["plot", "out/demo.pvd"]) == 1
    assert 'pip install ".[plot]"' in capsys.readouterr().err


def test_a_film(tmp_path):
    wax = fh.Material(heat_capacity=1, conductivity=1)
    fh.PhaseChange(fh.cartesian(9, (0, 1)), wax, lambda x: x).solve(
        0.3, 0.1, None, tmp_path / "a.pvd"
    )
    assert main(["plot", str(tmp_path / "a.pvd"), "-o", str(tmp_path / "a.gif")]) == 0
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 4


def test_mesh_prints_the_report(capsys):
    assert main(["mesh", MESH]) == 0
    assert capsys.readouterr().out == f"{fh.read_mesh(MESH).report()}\n"


@pytest.mark.parametrize("command", ["mesh", "plot"])
def test_a_mistake_is_one_line(command, capsys):
    assert main([command, "missing.pvd"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("fvhyst: error:")
    assert "missing.pvd" in line


@pytest.mark.parametrize(
    ("flag", "code", "text"), [("--version", 0, fh.__version__), ("x", 2, "usage")]
)
def test_the_module_runs(flag, code, text):
    done = subprocess.run([sys.executable, "-m", "fvhyst", flag], capture_output=True, text=True)
    assert done.returncode == code
    assert text in done.stdout + done.stderr
