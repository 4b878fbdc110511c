"""Contacts, tensors and meshes less a region, on every rank; test_geometry.py runs it."""

import warnings

import numpy as np
import pytest
from engineering import box, conductor
from on_ranks import COMM, compare
from shapes import halves, unit

import fvhyst as fh

warnings.filterwarnings("ignore", "With this anisotropic")
PROBES = {"left": (0.49, 0.3), "right": (0.51, 0.3), "rim": (0.75, 0.5), "wall": (0.01, 0.9)}


def problem(mesh, tensor=None):
    pair = (2, 0.5) if tensor is None else tuple(fh.Anisotropic(f * tensor) for f in (2, 0.5))
    wax = fh.Material(heat_capacity=1, conductivity=pair, latent_heat=1, melting=(0.2, 0.4))
    boundary = {"xmin": fh.Dirichlet(1)}
    boundary |= {"hole": fh.Robin(3, 0)} if "hole" in mesh.boundaries else {}
    return fh.PhaseChange(mesh, {"a": wax, "b": conductor(3, 1)}, 0, boundary=boundary)


def main():
    even = np.linspace(0, 1, 9)
    for mesh, tensor in [
        (box("grid", even, even), np.array([3, 1])),
        (box("elements", even, even), np.array([(3, 1), (1, 1)])),
        (unit("triangles"), np.array([(3, -1), (-1, 1)])),
    ]:
        joined = halves(mesh).with_contact("a", "b", 0.3)
        holed = joined.with_region("hole", lambda x, y: (x > 0.75) & (y > 0.5)).without("hole")
        options = {"probes": PROBES, "extra_fields": ["heat_flux"], "tolerance": 1e-12}
        for each in (problem(joined), problem(holed), problem(holed, tensor)):
            compare(each, 0.2, 0.1, **options)
        first = each.solve(0.1, 0.1, output="run.pvd", checkpoint="half.npz", comm=COMM, **options)
        stored = fh.load("run.pvd").final
        assert stored.mesh.fingerprint == holed.fingerprint
        assert stored["temperature"] == pytest.approx(first.final["temperature"])
        compare(each, 0.2, 0.1, start="half.npz", **options)
        linear = fh.PhaseChange(joined, conductor(1), 0, None, {"xmin": fh.Dirichlet(1)}, source=1)
        ours, serial = (linear.steady(comm=comm).final["temperature"] for comm in (COMM, None))
        assert ours == pytest.approx(serial, rel=1e-7)
    with pytest.raises(fh.InputError, match="off its diagonal"):
        problem(halves(unit("grid 2")), tensor).solve(1, 1, comm=COMM)
    if COMM.rank == 0:
        print("passed")


if __name__ == "__main__":
    main()
