"""This version against the last release, each in its own processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from report import Row, main

sys.path.append(str(Path(__file__).parents[1]))
from release import ROOT, checkout

ROUNDS = 3


def disk(quick, small=120, **options):
    from phase_change import DT, grid, problem

    def work():
        mesh = grid(small if quick else 300)
        return problem(mesh, "disk").solve(25 * DT, DT, progress=False, **options)

    return work


def first(quick):
    return disk(True, 60)


def first_multigrid(quick):
    return disk(True)


def direct(quick):
    sys.modules["cvxopt"] = None  # as in a plain install
    return disk(quick, 60, linear_solver="direct")


def ball(quick):
    from phase_change import DT, problem

    import fvhyst as fh

    def work():
        mesh = fh.cartesian((24 if quick else 100,) * 3, [(-1, 1)] * 3)
        return problem(mesh, "disk").solve(10 * DT, DT, progress=False)

    return work


def cell(quick):
    import fvhyst as fh

    mesh = fh.read_mesh(ROOT / "meshes" / "finned_cell.msh")
    wax = fh.Material(
        heat_capacity=2000,
        conductivity=0.2,
        density=880,
        latent_heat=215e3,
        melting=(29, 39),
        freezing=(28, 37),
    )
    materials = {"wax": wax, "fin": fh.Material(heat_capacity=500, conductivity=15, density=7900)}
    problem = fh.PhaseChange(mesh, materials, temperature=20, boundary={"pipe": fh.Dirichlet(60)})
    return lambda: problem.solve(100 if quick else 3600, 10, progress=False)


def line(quick):
    from phase_change import UNIT

    import fvhyst as fh

    mesh = fh.cartesian(1000, (0, 1))
    left = 1.0 * (mesh.centers[:, 0] < 0.5)
    return lambda: fh.PhaseChange(mesh, UNIT, 0.5 + 0.5 * left, left).solve(0.2, 0.002)


def measure(name, quick):
    """Print the seconds of a piece of work, its answer, and the peak memory."""
    start = time.perf_counter()
    from phase_change import peak_memory

    result = globals()[name](True)()  # compiles or loads the kernels, which a first run counts
    times = [time.perf_counter() - start] if "first" in name else []
    while "first" not in name and len(times) < 3 and sum(times) < 6:
        work, result = globals()[name](quick), None
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    print(json.dumps([min(times), result.history["liquid_fraction"][-1], peak_memory()]))


def in_process(root, cache, name, quick):
    code = f"import against_release as a; a.measure({name!r}, {quick})"
    path = os.pathsep.join([str(root), str(Path(__file__).parent)])
    with tempfile.TemporaryDirectory() as empty:
        variables = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": empty if "first" in name else cache}
        command = [sys.executable, "-c", code]
        return json.loads(subprocess.check_output(command, cwd=empty, env=os.environ | variables))


WORK = {
    "disk": "disk, 300 x 300, 25 steps",
    "direct": 'that disk with `linear_solver="direct"`, plain install',
    "ball": "ball, 100 x 100 x 100, 10 steps",
    "cell": "the README's finned cell, 360 steps",
    "line": "1D, 1000 cells, 100 steps",
    "first": "a first run, with compilation, 60 x 60",
    "first_multigrid": "the same with multigrid, 120 x 120",
}


def run(quick=False):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        roots = checkout(folder), ROOT
        for name, work in WORK.items():
            rounds = [[in_process(r, cache, name, quick) for r in roots] for _ in range(ROUNDS)]
            (old, expected, _), (new, answer, peak) = map(min, zip(*rounds, strict=True))
            assert abs(answer - expected) < 1e-6, f"{work}: {answer} against {expected}"
            yield Row(f"{work}: release / now", old / new, f"{old:.3g} s and {new:.3g} s")
            if name == "ball":
                yield Row("that run: peak memory / 1 GB", peak / 1e9, "whole process")


if __name__ == "__main__":
    main(run)
