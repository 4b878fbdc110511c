"""Relays that cannot fit in memory are refused at once, on every way in."""

import tracemalloc

import numpy as np
import pytest

import fvhyst as fh
from fvhyst import _memory

WAX = {"heat_capacity": 2000, "conductivity": 0.2, "latent_heat": 2e5}
RELAYS = fh.Material.preisach(lambda up, down: 1.0, between=(17, 31), intervals=12, **WAX)
METAL = fh.Material(heat_capacity=500, conductivity=15)
MESH = fh.cartesian(2000, (0, 1)).with_region("a", lambda x: x < 2)
MESH = MESH.with_region("b", lambda x: x < 0.5)
HEATING = np.linspace(15, 33, 10_000)


@pytest.mark.parametrize(
    "way",
    [
        lambda: fh.PhaseChange(MESH, RELAYS, 20),
        lambda: fh.PhaseChange(MESH, {"a": METAL, "b": RELAYS}, 20),
        lambda: fh.PhaseChange(MESH, fh.Material.mixture([(0.9, RELAYS), (0.1, METAL)]), 20),
        lambda: fh.hysteresis.follow(RELAYS, HEATING),
        lambda: RELAYS.enthalpy(HEATING, 0.5),
        lambda: fh.Material.preisach(reversals=[(HEATING, np.clip(HEATING - 22, 0, 1))], **WAX),
    ],
)
def test_too_many_relays(monkeypatch, way):
    monkeypatch.setattr(_memory, "_memory", lambda: 5e6)
    assert fh.PhaseChange(MESH, METAL, 20).mesh is MESH
    with pytest.raises(fh.InputError, match="relays.*memory.*fewer intervals"):
        way()


def test_the_estimate_is_a_little_below_what_a_run_takes(monkeypatch):
    def run():
        fh.PhaseChange(MESH, RELAYS, 20, boundary={"xmin": fh.Dirichlet(40)}).solve(1, 1)

    run()  # so that the compiler does not count
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(_memory, "_memory", lambda: peak)
    run()
    monkeypatch.setattr(_memory, "_memory", lambda: 0.6 * peak)
    with pytest.raises(fh.InputError, match="relays"):
        run()
