import runpy
from pathlib import Path

import numpy as np
import pytest

CASES = Path(__file__).parents[2] / "cases"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, **sizes):
        numbers = runpy.run_path(str(CASES / f"{name}.py"))["main"](**sizes)
        assert Path(f"out/{name}.png").is_file()
        return numbers

    return run


def test_shock_meets_interface(run):
    numbers = run("shock_meets_interface", cells=200)
    assert 1 < numbers["exact"] < np.exp(0.7)
    assert numbers["front tracking"] == pytest.approx(numbers["exact"], rel=1e-12)
    assert numbers["Godunov"] == pytest.approx(numbers["exact"], rel=1e-3)


def test_rough_data(run):
    numbers = run("two_phase_rough_data", steps=8, eta=0.005)
    assert numbers["margin of (2.3)"] == pytest.approx(0.148567469)
    assert numbers["collisions"] > 100
    assert numbers["largest rise of F"] < 1e-14
    assert numbers["F at the end"] < 0.95 * numbers["F at the start"]
    assert numbers["composite wave"] < 1e-3


def test_liquid_slab(run):
    numbers = run("liquid_slab", cells=160)
    assert numbers["front tracking"] == pytest.approx(numbers["vapour"], rel=5e-3)
    assert numbers["Godunov"] == pytest.approx(numbers["front tracking"], rel=5e-3)


def test_bounds(run):
    numbers = run("two_phase_bounds", points=50)
    x = numbers["cancelling rarefaction"]
    assert np.sinh(x - 3) - np.sinh(3) + x == pytest.approx(0, abs=1e-12)
    assert numbers["largest reflection"] < numbers["its bound"]
    assert numbers["K(2)"] == pytest.approx(2 / 9 * np.log(2 + np.sqrt(3)))
