"""Error against linear solves, at both orders and for the release."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
import engineering
from release import checkout

PROBLEMS = {  # how to make each, its duration, and its probes
    "ice": (lambda: engineering.ice(1000), 36000, {}),
    "storage cell": (engineering.storage_cell, 14400, {}),
    "daily wall": (engineering.daily_wall, 2 * engineering.DAY, {"p": 0.01}),
    "NAFEMS T3": (engineering.nafems_t3, 32, {"p": 0.08}),
}


def histories(name, steps, **keywords):
    """The solves of a run, and its histories at the start and at twelve even times."""
    make, t_end, probes = PROBLEMS[name]
    times = t_end * np.arange(13) / 12
    history = make().solve(t_end, steps and t_end / steps, times, probes=probes, **keywords).history
    keys = ["stored_energy", "liquid_fraction", *(f"temperature[{probe}]" for probe in probes)]
    values = [np.interp(times, history["time"], history[key]).tolist() for key in keys]
    return history["iterations"].sum(), values


def of_release(folder, name, steps):
    code = f"import accuracy, json; print(json.dumps(accuracy.histories({name!r}, {steps})))"
    variables = {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(__file__).parent)])}
    command = [sys.executable, "-c", code]
    return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | variables))


def main():
    exact = {name: np.array(histories(name, 1536, order=2)[1]) for name in PROBLEMS}
    print("| steps |", " | ".join(PROBLEMS), "|\n|" + " --- |" * (len(PROBLEMS) + 1))

    def row(label, run):
        cells = []
        for name, expected in exact.items():
            solves, found = run(name)
            errors = np.abs(found - expected).max(axis=1) / (np.ptp(expected, axis=1) + 1e-300)
            cells.append(f"{errors.max():.1e} ({solves:.0f})")
        print(f"| {label} |", " | ".join(cells), "|", flush=True)

    for order, counts in ((2, (None, 24, 72)), (1, (None, 24, 96, 384))):
        for steps in counts:
            label = f"order {order}, {steps or 'adaptive'}"
            row(label, lambda name, s=steps, o=order: histories(name, s, order=o))
    with tempfile.TemporaryDirectory() as folder:
        checkout(folder)
        for steps in (None, 1536):
            row(f"0.1.0, {steps or 'adaptive'}", lambda name, s=steps: of_release(folder, name, s))


if __name__ == "__main__":
    main()
