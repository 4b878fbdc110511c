"""Vectors, further histories and the claim on an output, under mpiexec."""

import os

import pytest
from launcher import mpiexec

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.skipif(os.getenv("FVHYST_TEST_MPI") != "1", reason="MPI; set FVHYST_TEST_MPI=1"),
]
SCRIPT = """
import dataclasses, pickle, signal
import numpy as np, pytest, pyvista
from mpi4py import MPI
import fvhyst as fh
from diffusion import disk, square, triangles
from fvhyst.parabolic.stepper import EnthalpyStepper

def state(self, plain=EnthalpyStepper.state):
    found = plain(self)
    fields = {**found.fields, "pair": np.outer(found["temperature"], [1, -2])}
    return dataclasses.replace(found, fields=fields)

EnthalpyStepper.state = state
comm = MPI.COMM_WORLD
for k, mesh in enumerate([square(6), triangles(6)]):
    paths = {"output": f"{k}.pvd", "checkpoint": f"{k}.npz", "comm": comm}
    disk(mesh).solve(0.02, 0.01, **paths)
    result = disk(mesh).solve(0.04, 0.01, start=f"{k}.npz", probes={"p": (0.5, 0.5)}, **paths)
    serial = disk(mesh).solve(0.04, 0.01, "steps")
    for ours, theirs in zip([*result, fh.load(f"{k}.npz").final], [*serial, serial.final]):
        assert ours["pair"].shape == (mesh.size, 2)
        assert np.allclose(ours["pair"], theirs["pair"], atol=1e-6)
    probed = fh.load(f"{k}.pvd").history["temperature[p]"]
    assert np.isnan(probed).tolist() == [True, True, False, False, False]
    frame = pyvista.read(f"{k}.pvd")[0]
    assert np.array_equal(frame["pair"], np.outer(frame["temperature"], [1, -2, 0]))

def intrude(step):
    if comm.rank:
        with pytest.raises(fh.FileError, match="Another run"):
            disk(mesh).solve(1, 1, output=paths["output"])
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
with pytest.raises(KeyboardInterrupt):
    disk(mesh).solve(1, 0.5, callback=intrude, on_interrupt="raise", **paths)
assert fh.load(paths["output"]).stopped == "interrupted at t = 0.5"
assert pickle.loads(pickle.dumps(result.final))["pair"].shape == (mesh.size, 2)
"""


def test_what_two_ranks_store(tmp_path):
    done = mpiexec(2, "-c", SCRIPT, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
