"""Checkpoints that release 0.2 wrote go on to the numbers that it reached itself.

For each problem, tests/data/format-2 has that release's checkpoints after 4 and after 8 steps of
0.02. With the release on the path, `python tests/run/test_release_files.py` writes them.
"""

from dataclasses import replace
from pathlib import Path

import pytest

import fvhyst as fh

DATA = Path(__file__).parents[1] / "data" / "format-2"
WAX = fh.Material(
    heat_capacity=(1, 1.4), conductivity=1, latent_heat=2, melting=(0.2, 0.5), freezing=(-0.1, 0.3)
)
HEATER = fh.Neumann(fh.Thermostat(0.1, 0.1, 0.6, on=9, off=-9))
MIXTURE = fh.Material.mixture(
    [(0.6, replace(WAX, cycles="scale")), (0.4, replace(WAX, melting=0.6))]
)
SEEPAGE = fh.Seepage(lambda f: 1 + 3 * f, {"xmin": 1, "xmax": 0}, 2)
KEYWORDS = {
    "relay": (WAX, 0, {"xmin": HEATER}, None),
    "mixture": (MIXTURE, 0, {"xmin": HEATER}, None),
    "supercooled": (replace(WAX, nucleation=-0.4), 0.6, {"xmin": fh.Robin(1.5, -2)}, None),
    "groundwater": (WAX, 0, {"xmin": fh.Dirichlet(1.5)}, SEEPAGE),
    "melt": (WAX, 0.4, {"xmin": fh.Dirichlet(1.5)}, fh.Buoyancy(1, 900, (0, -1))),
}


def problem(name):
    material, temperature, boundary, flow = KEYWORDS[name]
    mesh = fh.cartesian((6, 6), [(0, 1)] * 2) if flow else fh.cartesian(12, (0, 1))
    return fh.PhaseChange(mesh, material, temperature, boundary=boundary, flow=flow)


@pytest.mark.parametrize("name", KEYWORDS)
def test_a_checkpoint_of_0_2_goes_on_as_it_did_there(name):
    expected = fh.load(DATA / f"{name}-8.npz")
    found = problem(name).solve(0.16, 0.02, start=DATA / f"{name}-4.npz")
    for field in expected.final:
        assert found.final[field] == pytest.approx(expected.final[field], abs=1e-10)
    for key in expected.history.keys() - {"iterations", "residual"}:
        assert found.history[key] == pytest.approx(expected.history[key], abs=1e-10), key


if __name__ == "__main__":
    assert fh.__version__ == "0.2.0"
    for name in KEYWORDS:
        half = DATA / f"{name}-4.npz"
        problem(name).solve(0.08, 0.02, checkpoint=half)
        problem(name).solve(0.16, 0.02, start=half, checkpoint=DATA / f"{name}-8.npz")
