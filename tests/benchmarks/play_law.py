"""Cell updates per second of the play law, against PyClaw's first-order Burgers solver.

Both take the same steps from the same data. fvhyst is timed through `solve` at its default
settings, from a new problem with a new flux to the result with its history. PyClaw has one thread,
and is timed in `evolve_to_time` alone, with its Fortran kernel, a fixed step and no output.

PyClaw allocates its work arrays in every step. Whether glibc hands them back to the system, and
so pays for page faults, depends on what the process has freed before. Each measurement therefore
has a process of its own, and the last rows repeat the comparison with memory kept.

It needs `pip install clawpack`, which needs gfortran.
"""

import importlib.util
import os
import subprocess
import sys
import tempfile

import numpy as np
from report import Row, best_of, main

DATA = {
    "bump": lambda x: 5 * np.exp(-2 * x**2),
    "sine": lambda x: 5 * np.sin(np.pi * x),
}
REPEATS = 7  # for both; the shortest counts
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**30), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
ONE_CORE = {"NUMBA_NUM_THREADS": "1"}


def initial(data, cells):
    u = DATA[data](-5 + 10 * (np.arange(cells) + 0.5) / cells)
    return u, 10 / cells / (2 * np.abs(u).max())


def time_fvhyst(data, cells, steps, make_flux=lambda: lambda u: u**2 / 2):
    import fvhyst as fh

    u, dt = initial(data, cells)

    def work():
        problem = fh.PlayConservationLaw(fh.cartesian(cells, (-5, 5)), make_flux(), 1, u, u)
        assert len(problem.solve(steps * dt).history["time"]) == steps + 1

    work()
    return best_of(work, REPEATS)


def time_general(data, cells, steps):
    return time_fvhyst(data, cells, steps, lambda: lambda u: u * u * np.abs(u) / 15)


def time_power(data, cells, steps):
    """Unlike the cubic, this needs dozens of pieces in its interpolant. Its top speed is 5 too."""
    return time_fvhyst(data, cells, steps, lambda: lambda u: np.abs(u) ** 2.5 / 2.5 / 5**0.5)


def time_pyclaw(data, cells, steps):
    from clawpack import pyclaw, riemann

    u, dt = initial(data, cells)
    domain = pyclaw.Domain(pyclaw.Dimension(-5, 5, cells, name="x"))
    times = []
    for _ in range(REPEATS):
        state = pyclaw.State(domain, 1)
        state.q[0], state.problem_data["efix"] = u, True
        solution = pyclaw.Solution(state, domain)
        solver = pyclaw.ClawSolver1D(riemann.burgers_1D)
        solver.order, solver.dt_variable = 1, False
        solver.dt = solver.dt_initial = dt
        solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.extrap
        solver.setup(solution)
        times.append(best_of(lambda a=solver, b=solution: a.evolve_to_time(b, steps * dt), 1))
        assert solver.status["numsteps"] == steps
    return min(times)


def rate(timer, data, cells, steps, environment):
    """Cell updates per second, measured in a new process."""
    code = f"import play_law; print(play_law.{timer.__name__}({data!r}, {cells}, {steps}))"
    path = os.pathsep.join([os.path.dirname(os.path.abspath(__file__)), *sys.path])
    with tempfile.TemporaryDirectory() as folder:  # PyClaw writes a log where it runs
        printed = subprocess.check_output(
            [sys.executable, "-c", code],
            cwd=folder,
            env=os.environ | environment | {"PYTHONPATH": path},
        )
    return cells * steps / float(printed.split()[-1])


def run(quick: bool = False) -> list[Row]:
    if importlib.util.find_spec("clawpack") is None:
        print("play_law is left out: it needs clawpack, which needs gfortran.", file=sys.stderr)
        return []
    cells, steps = (2_000, 50) if quick else (100_000, 1_000)
    rows, peers = [], {}
    for label, timer, data, environment, target in (
        ("u^2/2, a bump", time_fvhyst, "bump", {}, 6),
        ("the same on one core", time_fvhyst, "bump", ONE_CORE, None),
        ("u^2/2, a sine across the sonic point", time_fvhyst, "sine", {}, None),
        ("a flux that is no parabola, a bump", time_general, "bump", {}, 3),
        ("the same on one core", time_general, "bump", ONE_CORE, None),
        ("u^2.5, a bump", time_power, "bump", {}, None),
    ):
        ours = rate(timer, data, cells, steps, KEEP_MEMORY | environment)
        if data not in peers:
            peers[data] = rate(time_pyclaw, data, cells, steps, KEEP_MEMORY)
        theirs = peers[data]
        detail = f"{ours / 1e6:.0f} against {theirs / 1e6:.0f} million cell updates a second"
        work = f"play law against PyClaw's Burgers, {cells:,} cells: {label}"
        rows.append(Row(work, ours / theirs, detail, at_least=target))
    return rows


if __name__ == "__main__":
    main(run)
