"""This version against the last release, each in its own processes, taking turns."""

import contextlib
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from report import Row, main

sys.path.append(str(Path(__file__).parents[1]))
from release import ROOT, checkout

# A row takes at least so many pairs and seconds, but starts no pair after its limit of seconds.
FEWEST_PAIRS, SECONDS, LIMIT = 3, 20, 120
DAY, TWO_CONDUCTIVITIES = 86400.0, (0.5, 0.35)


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


def cell(quick, dt=10):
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
    return lambda: problem.solve(100 if quick else 3600, dt, progress=False)


def adaptive_cell(quick):
    return cell(quick, None)


def line(quick):
    from phase_change import UNIT

    import fvhyst as fh

    mesh = fh.cartesian(1000, (0, 1))
    left = 1.0 * (mesh.centers[:, 0] < 0.5)
    return lambda: fh.PhaseChange(mesh, UNIT, 0.5 + 0.5 * left, left).solve(0.2, 0.002)


def hourly_wall(quick, conductivity=0.5, sky=False, dt=1800, **options):
    import numpy as np

    import fvhyst as fh

    hours = 3600.0 * np.arange(8761)
    daily = np.cos(2 * np.pi * hours / DAY)
    noise = np.random.default_rng(0).normal(size=len(hours))
    air = 20 - 10 * np.cos(2 * np.pi * hours / hours[-1]) - 8 * daily + noise
    inside = fh.Schedule(hours, 21 - 2 * daily, stepwise=True)
    layer = fh.Material(
        heat_capacity=1.8e6,
        conductivity=conductivity,
        latent_heat=1e8,
        melting=(22, 26),
        freezing=(19, 23),
    )
    outside = [fh.Robin(20, fh.Schedule(hours, air))]
    if sky:
        outside.append(fh.Radiation(0.9, fh.Schedule(hours, air - 10), "C"))
    boundary = {"xmin": outside, "xmax": fh.Robin(8, inside)}
    problem = fh.PhaseChange(fh.cartesian(50, (0, 0.1)), layer, 15, boundary=boundary)
    return lambda: problem.solve((50 if quick else 365) * DAY, dt, progress=False, **options)


def adaptive_wall(quick):
    return hourly_wall(quick, TWO_CONDUCTIVITIES, dt=None)


def second_order_wall(quick):
    return hourly_wall(quick, TWO_CONDUCTIVITIES, order=2)


def sky_wall(quick):
    return hourly_wall(quick, TWO_CONDUCTIVITIES, sky=True, probes={"surface": 0.0})


def first_year(quick):
    return hourly_wall(False, TWO_CONDUCTIVITIES)


def year_wall(quick):
    from engineering import case

    problem = case("wall_through_a_year")["wall"]()
    return lambda: problem.solve((50 if quick else 365) * DAY, 1800, progress=False)


def cavity(quick):
    from engineering import case

    names = case("gallium_cavity")
    problem = names["cavity"](names["grid"](32))
    return lambda: problem.solve(10 if quick else 120, 10, progress=False)


def octadecane(quick, shape=(40, 40), t_end=80):
    from published_flows import okada

    import fvhyst as fh

    problem = okada(fh.cartesian(shape, [(0, 1)] * len(shape)))
    return lambda: problem.solve(t_end / 20 if quick else t_end, 1, progress=False)


def cube(quick):
    return octadecane(quick, (32, 32, 32), 6)


def finned(quick):
    from engineering import case

    import fvhyst as fh

    problem = case("finned_tube")["unit"](fh.Buoyancy(4e-3, 8e-4, (0, -9.81)))
    return lambda: problem.solve(20 if quick else 600, 5, progress=False)


def serve(name, quick):
    """For each line of input, print the seconds of the work, its answer and the peak memory."""
    start = time.perf_counter()
    from phase_change import peak_memory
    from scipy.integrate import trapezoid

    result = globals()[name](True)()  # compiles or loads the kernels, which a first run counts
    if "first" not in name:
        globals()[name](True)()  # a second run compiles what did not pay for one
        print(flush=True)
    for _ in sys.stdin:
        if "first" not in name:
            work, result = globals()[name](quick), None
            start = time.perf_counter()
            result = work()
        seconds, times = time.perf_counter() - start, result.history["time"]
        answer = trapezoid(result.history["liquid_fraction"], times) / times[-1]
        print(json.dumps([seconds, answer, peak_memory()]), flush=True)


@contextlib.contextmanager
def server(root, cache, name, quick):
    """A function that has a process of this version do the work once."""
    command = [sys.executable, "-c", f"import against_release as a; a.serve({name!r}, {quick})"]
    path = os.pathsep.join([str(root), str(Path(__file__).parent)])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with tempfile.TemporaryDirectory() as empty:
        variables = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": empty if "first" in name else cache}
        with subprocess.Popen(command, cwd=empty, env=os.environ | variables, **pipes) as process:

            def once():
                process.stdin.write("\n")
                return json.loads(process.stdout.readline())

            if "first" not in name:
                process.stdout.readline()
            yield once


def pairs(roots, cache, name, quick):
    """What the versions report in turn. The machine's speed changes little within a pair."""
    with contextlib.ExitStack() as stack:

        def fresh(root):
            return stack.enter_context(server(root, cache, name, quick))

        servers, found = None if "first" in name else [fresh(root) for root in roots], []
        start, spent = time.perf_counter(), 0.0
        while spent < LIMIT and (len(found) < FEWEST_PAIRS or spent < (0 if quick else SECONDS)):
            found.append([once() for once in servers or map(fresh, roots)])
            spent = time.perf_counter() - start
        return found


AS_FAST, FIRST_RUN = 1 / 1.1, 1 / 1.2  # a tenth slower is within the machine's noise
WORK = {  # what it is, how many times as fast it has to be, and how near its answer
    "hourly_wall": ("a wall of 50 cells with hourly schedules, 17,520 steps", AS_FAST, 1e-10),
    "year_wall": ("the wall of `cases/wall_through_a_year.py`, 17,520 steps", AS_FAST, 1e-10),
    "line": ("1D, 1000 cells, 100 steps", AS_FAST, 1e-10),
    "cell": ("the README's finned cell, 360 steps", AS_FAST, 1e-10),
    "disk": ("disk, 300 x 300, 25 steps", AS_FAST, 1e-10),
    "direct": ('that disk with `linear_solver="direct"`, plain install', AS_FAST, 1e-10),
    "ball": ("ball, 100 x 100 x 100, 10 steps", AS_FAST, 1e-10),
    "cavity": ("gallium with convection, 32 x 23, two minutes", AS_FAST, 2e-3),
    "adaptive_wall": ("a wall with two conductivities, for a year: adaptive", 5, 1e-3),
    "second_order_wall": ("the same in 17,520 steps of second order", 6, 1e-3),
    "sky_wall": ("the same by Euler, with a sky and a probe on its surface", 6, 1e-6),
    "adaptive_cell": ("the README's finned cell, adaptive", 1.5, 1e-3),
    "octadecane": ("Okada's cavity, 40 x 40", 10, 5e-3),
    "finned": ("`cases/finned_tube.py` without slip, 5356 nodes, ten minutes", 10, 5e-3),
    "cube": ("Okada's cavity as a cube, 32 x 32 x 32, until t = 6", 5, 5e-3),
    "first_year": ("the wall with two conductivities by Euler, with compilation", 1.3, 1e-6),
    "first": ("a first run, with compilation, 60 x 60", FIRST_RUN, 1e-10),
    "first_multigrid": ("the same with multigrid, 120 x 120", FIRST_RUN, 1e-10),
}


def run(quick=False, names=WORK):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        roots = checkout(folder), ROOT
        for name in names:
            (work, target, tolerance), found = WORK[name], pairs(roots, cache, name, quick)
            (_, expected, _), (_, answer, _) = found[-1]
            assert math.isclose(answer, expected, abs_tol=tolerance), (
                f"{work}: {answer}, {expected}"
            )
            old, new = (
                statistics.median(run[0] for run in runs) for runs in zip(*found, strict=True)
            )
            ratio = statistics.median(before[0] / now[0] for before, now in found)
            detail = f"{old:.3g} s and {new:.3g} s; answers {abs(answer - expected):.0e} apart"
            yield Row(f"{work}: release / now", ratio, detail, target)
            if name == "ball":
                with server(ROOT, cache, name, quick) as once:
                    peak = once()[2]
                yield Row(
                    "that run: peak memory / 1 GB", peak / 1e9, "a fresh process", at_most=1.2
                )


if __name__ == "__main__":
    main(run)
