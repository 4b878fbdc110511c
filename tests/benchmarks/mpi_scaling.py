"""Two MPI ranks against one, and against the serial solver. Needs the extra mpi and two cores."""

import importlib.util
import json
import re
import sys
import time
from pathlib import Path

import numpy as np
from report import Row, main

import fvhyst as fh

DT = 0.004
UNIT = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
# PETSc's own multigrid on all levels, with the smoother that ours has.
GAMG = (
    "-pc_type gamg -pc_gamg_reuse_interpolation true -mg_levels_ksp_type richardson "
    "-mg_levels_ksp_max_it 1 -mg_levels_pc_type sor"
)


def ball(n):
    """The disk of the reference values, in 3D."""

    def inside(x, y, z):
        return x * x + y * y + z * z < 0.25

    mesh = fh.cartesian((n, n, n), [(-1, 1)] * 3)
    return fh.PhaseChange(mesh, UNIT, lambda *x: np.where(inside(*x), 10.5, -0.5), inside)


def measure(n, steps, parallel):
    """Runs on each rank. The time includes the mesh, the fields and the solver's set-up."""
    comm = importlib.import_module("mpi4py.MPI").COMM_WORLD if parallel else None
    ball(12).solve(2 * DT, DT, comm=comm)  # loads the compiled kernels
    start = time.perf_counter()
    history = ball(n).solve(steps * DT, DT, progress=False, comm=comm).history
    seconds = time.perf_counter() - start
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    if comm:
        seconds, peak = np.max(comm.allgather((seconds, peak)), axis=0)
    if not comm or comm.rank == 0:
        liquid, iterations = history["liquid_fraction"][-1], history["iterations"][1:].mean()
        print(json.dumps([seconds, peak, liquid, iterations]))


def launch(ranks, n, steps, parallel=True, **variables):
    sys.path.append(str(Path(__file__).parents[1]))
    from launcher import mpiexec

    done = mpiexec(ranks, __file__, "measure", n, steps, int(parallel), seconds=1800, **variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def run(quick=False):
    if not all(map(importlib.util.find_spec, ("mpi4py", "petsc4py"))):
        print("mpi_scaling is left out: it needs the extra mpi.", file=sys.stderr)
        return
    n, steps, repeats = (30, 3, 1) if quick else (100, 10, 3)
    rounds = [[launch(ranks, n, steps) for ranks in (1, 2)] for _ in range(repeats)]
    one, two = (min(runs) for runs in zip(*rounds, strict=True))
    serial = min(launch(1, n, steps, parallel=False) for _ in range(repeats))
    for other in (one, two):
        assert abs(other[2] - serial[2]) < 1e-7 * serial[2], "the liquid fractions differ"
    work = f"ball, {n} x {n} x {n}, {steps} steps"
    detail = f"{one[0]:.1f} s and {two[0]:.1f} s, with {one[3]:.1f} and {two[3]:.1f} iterations"
    yield Row(f"{work}: 1 rank / 2 ranks", one[0] / two[0], detail, at_least=1.6)
    detail = f"{two[1] / 1e6:.0f} MB and {one[1] / 1e6:.0f} MB, whole processes"
    yield Row("peak memory of a rank: 2 ranks / 1 rank", two[1] / one[1], detail, at_most=0.65)
    gamg = min(launch(2, n, steps, PETSC_OPTIONS=GAMG) for _ in range(repeats))
    detail = f"{gamg[0]:.1f} s and {gamg[1] / 1e6:.0f} MB a rank, with {gamg[3]:.1f} iterations"
    yield Row("2 ranks: GAMG alone / our aggregation", gamg[0] / two[0], detail)
    for name, other in (("1 rank", one), ("2 ranks", two)):
        detail = f"{serial[0]:.1f} s and {other[0]:.1f} s"
        yield Row(f"serial solver on one thread / {name}", serial[0] / other[0], detail)


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        measure(*map(int, sys.argv[2:]))
    else:
        main(run)
