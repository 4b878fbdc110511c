import runpy
from pathlib import Path

import numpy as np

CASE = Path(__file__).parents[2] / "cases" / "play_riemann_problems.py"


def test_errors_and_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = np.transpose(list(runpy.run_path(str(CASE))["main"]().values()))
    expected = [0.01540, 0.01291, 0.01161, 0.00416, 0.00445, 0.00066]
    np.testing.assert_allclose(first, expected, rtol=0.05)
    assert (second[:3] < first[:3] / 2).all()
    assert {p.name for p in Path("out").iterdir()} == {"play_rarefactions.png", "play_shocks.png"}
