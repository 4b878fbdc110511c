import runpy
from pathlib import Path

import numpy as np

CASE = Path(__file__).parents[2] / "cases" / "play_damped_bump.py"


def test_table_2_and_the_order_of_the_fronts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    numbers = runpy.run_path(str(CASE))["main"]()
    printed = [44.3114, 41.8767, 38.9067, 36.0039]
    np.testing.assert_allclose(numbers["u^2 + w^2"], printed, rtol=0, atol=2e-3)
    slow, hysteresis, quick = numbers["fronts"]
    assert slow < hysteresis < quick
    assert Path("out/play_damped_bump.png").is_file()
