import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(Path(__file__).parents[2] / f"cases/{name}.py"))["main"]


def test_the_laws_share_a_mean_flow_but_not_its_peak(case):
    found = case("partial_cycles")(5)
    steady = (24 - 22) / (1 / 20 + 0.02 / 0.8 + 0.1 / 0.6 + 1 / 8)
    assert [law["mean"] for law in found.values()] == pytest.approx([steady] * 3, rel=0.02)
    hold, scale, preisach = found.values()
    assert 0.1 < hold["cycled"] < 0.6 * preisach["cycled"] < 0.6 * scale["cycled"] < 0.3
    assert hold["peak"] > preisach["peak"] > scale["peak"]


def test_the_heat_pack_jumps_to_its_melting_point_at_the_click(case):
    history = case("heat_pack")(20)["clicked after 2 h"]
    surface, liquid = history["surface_temperature[xmax]"], history["liquid_fraction"]
    after = np.argmax(liquid < 1)
    assert history["time"][after] == pytest.approx(7200, abs=5)
    lag = 1300 * 3000 * 0.005 * (1 / 10 + 0.005 / (3 * 0.4))  # of a slab of small Biot number
    cold = 20 + 60 * np.exp(-7200 / lag)
    assert surface[after - 1] == pytest.approx(cold, abs=0.1)
    assert surface[after] == pytest.approx(58, abs=0.2)
    assert liquid[after] == pytest.approx(1 - 3000 * (58 - cold) / 250e3, abs=2e-3)
