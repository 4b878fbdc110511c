"""This version against the last release, each in its own processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from report import Row, best_of, main

sys.path.append(str(Path(__file__).parents[1]))
from release import ROOT, checkout

ROUNDS = 3


def disk(quick):
    from phase_change import DT, grid, problem

    def work():
        return problem(grid(60 if quick else 300), "disk").solve(25 * DT, DT, progress=False)

    return work


def line(quick):
    from phase_change import UNIT

    import fvhyst as fh

    mesh = fh.cartesian(1000, (0, 1))
    left = 1.0 * (mesh.centers[:, 0] < 0.5)
    return lambda: fh.PhaseChange(mesh, UNIT, 0.5 + 0.5 * left, left).solve(0.2, 0.002)


def measure(name, quick):
    """Print the seconds of a piece of work, and its answer."""
    start = time.perf_counter()
    work = disk(True) if name == "first" else globals()[name](quick)
    answer = work().history["liquid_fraction"][-1]
    seconds = time.perf_counter() - start if name == "first" else best_of(work)
    print(json.dumps([seconds, answer]))


def in_process(root, cache, name, quick):
    code = f"import against_release as a; a.measure({name!r}, {quick})"
    path = os.pathsep.join([str(root), str(Path(__file__).parent)])
    with tempfile.TemporaryDirectory() as empty:
        variables = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": empty if name == "first" else cache}
        command = [sys.executable, "-c", code]
        return json.loads(subprocess.check_output(command, cwd=empty, env=os.environ | variables))


WORK = {
    "disk": "disk, 300 x 300, 25 steps",
    "line": "1D, 1000 cells, 100 steps",
    "first": "a first run, with compilation",
}


def run(quick=False):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        roots = checkout(folder), ROOT
        for name, work in WORK.items():
            rounds = [[in_process(r, cache, name, quick) for r in roots] for _ in range(ROUNDS)]
            (old, expected), (new, answer) = map(min, zip(*rounds, strict=True))
            assert abs(answer - expected) < 1e-6, f"{work}: {answer} against {expected}"
            yield Row(f"{work}: release / now", old / new, f"{old:.3g} s and {new:.3g} s")


if __name__ == "__main__":
    main(run)
