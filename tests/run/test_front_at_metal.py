"""The front is the border between solid and liquid, never that with what cannot melt."""

import numpy as np
import pytest
from sample_meshes import build, lattice

import fvhyst as fh

STEEL = fh.Material(heat_capacity=1, conductivity=50)
WAX = fh.Material(heat_capacity=1, conductivity=1, latent_heat=10, melting=0)
ROD = np.linspace(0, 1, 21)
MESHES = {
    "grid": lambda: fh.cartesian(20, (0, 1)),
    "lines": lambda: build("line", ROD[:, None], np.c_[0:20, 1:21]),
    "square": lambda: fh.cartesian((20, 3), [(0, 1), (0, 1)]),
    "triangles": lambda: build("quad", *lattice((20, 3))),
    "voronoi": lambda: fh.voronoi(MESHES["square"]().centers, [(0, 1), (0, 1)]),
}


def start(kind, metal, liquid):
    """Steel between the two places `metal`, and wax that is liquid left of `liquid`."""
    mesh = MESHES[kind]().with_region("wax", lambda x, *_: x > -1)
    mesh = mesh.with_region("steel", lambda x, *_: (metal[0] < x) & (x < metal[1]))
    materials = {"wax": WAX, "steel": STEEL}
    return fh.PhaseChange(mesh, materials, 0, phase=lambda x, *_: 1.0 * (x < liquid))


def places(state):
    front = state.front()
    return front if state.mesh.dim == 1 else front[..., 0].ravel()


@pytest.mark.filterwarnings("ignore:.*given phase")
@pytest.mark.parametrize("kind", MESHES)
def test_only_wax_meets_wax_in_a_front(kind):
    assert not places(start(kind, (0, 0.2), 2).solve(1, 1).final).size
    # A fin of one cell's thickness has liquid on one side and solid on the other.
    assert not places(start(kind, (0.5, 0.55), 0.53).solve(1, 1).final).size
    found = places(start(kind, (0, 0.2), 0.6).solve(1, 1).final)
    assert found.size
    assert found == pytest.approx(0.6, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*given phase")
@pytest.mark.parametrize("kind", ["grid", "triangles"])
def test_stored_results_know_the_metal(tmp_path, kind):
    files = {"output": tmp_path / "a.pvd", "checkpoint": tmp_path / "a.npz"}
    start(kind, (0, 0.2), 0.6).solve(2, 1, save_at=[1], **files)
    for state in [*fh.load(files["output"]), fh.load(files["checkpoint"]).final]:
        assert places(state).size
        assert places(state) == pytest.approx(0.6, abs=0.01)
