import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(Path(__file__).parents[2] / f"cases/{name}.py"))["main"]


def test_the_store_takes_what_the_water_gives(case):
    found = case("shell_and_tube")((6, 10))
    assert found["stored"] == pytest.approx(found["given"], abs=1e-9 * found["stored"].max())
    assert 36 < found["outlet"][36] < 60
    assert 15 < found["outlet"][108] < 34


def test_permafrost_rests_on_the_geothermal_gradient(case):
    found = case("permafrost")(50, 24)
    assert 1 < found["top"] < 3 < 20 < found["base"] < 70
    assert np.diff(found["mean"])[-1] / np.diff(found["depth"])[-1] == pytest.approx(
        0.06 / 1.4, 1e-3
    )


def test_the_daily_heat_flows_of_the_roof_add_up_to_its_stored_heat(case):
    pytest.importorskip("xarray")
    found = case("roof_with_pandas")(2)
    daily, fields = found["daily"], found["fields"]
    gained = 86400 * (daily["into the roof"] - daily["into the room"])
    stored = (fields["enthalpy"] * fields["volume"]).sum("x")[::24]
    assert gained.to_numpy() == pytest.approx(np.diff(stored), rel=1e-8)
    assert list(daily.index) == list(found["surface"].index[:-1:24])
    outermost = fields["temperature"].isel(x=0)[1:]
    assert outermost.to_numpy() == pytest.approx(found["surface"].to_numpy()[1:], abs=1.5)
    assert 0.05 < fields["phase"].sel(x=slice(50, 60)).mean("x").max() < 1
