import runpy
from pathlib import Path

import pytest

import fvhyst as fh

CASE = Path(__file__).parents[2] / "cases" / "storage_unit_3d.py"


def test_the_unit_stores_what_its_fields_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    numbers = runpy.run_path(str(CASE))["main"](cells=12)
    final = fh.load("out/storage_unit_3d.pvd").final
    mesh, warming = final.mesh, final["temperature"] - 20
    fin, wax = (mesh.regions[name].cells for name in ("fin", "wax"))
    assert mesh.regions["fin"].volume == pytest.approx((2 * 0.06 - 0.005) * 0.005 * 0.04)
    stored = 7900 * 500 * warming[fin].sum()
    stored += 880 * (2000 * warming + 215e3 * final["phase"])[wax].sum()
    assert numbers["stored"] == pytest.approx(stored * 0.005**3, rel=1e-9)
    assert numbers["balance"] < 1e-10 * numbers["stored"]
    assert 0.1 < numbers["liquid"] < 0.9
    assert 20 < numbers["coldest"] < 29
    assert warming.reshape(12, 12, 12) == pytest.approx(warming.reshape(12, 12, 12).swapaxes(0, 1))
