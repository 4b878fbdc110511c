import runpy
from pathlib import Path

import pytest

CASES = Path(__file__).parents[2] / "cases"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_battery_makes_its_joule_heat_and_the_wax_keeps_it_cooler():
    runs = runpy.run_path(str(CASES / "battery_in_wax.py"))["main"]((29, 14), 40)
    made = 5 * 120 * 0.015 * (6**2 + 18**2 + 3**2 + 12**2 + 20**2)
    for run in runs.values():
        history = run.history
        lost = -sum(history[key] @ history["dt"] for key in history if key.startswith("heat_flow["))
        assert history["stored_energy"][-1] + lost == pytest.approx(made, rel=1e-6)
    peaks = [run.history["temperature[core]"].max() for run in runs.values()]
    assert peaks == pytest.approx([46.6, 57.1], abs=0.2)


def test_the_balcony_loses_less_with_a_break():
    case = runpy.run_path(str(CASES / "thermal_bridge.py"))
    found = case["main"](1)
    assert found["unbroken"] == pytest.approx((0.83, 14.7), rel=0.015)
    assert found["with a break"] == pytest.approx((0.07, 18.9), abs=0.05)
    # A slab as poor as the insulation is all but the plain wall.
    plain = case["junction"](0.035, 1).steady().history["heat_flow[rooms]"][-1]
    assert plain == pytest.approx(30 * 2.2 * case["U"], rel=0.01)
