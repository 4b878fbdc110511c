"""Error against linear solves, at both orders."""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
import engineering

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


def main():
    exact = {name: np.array(histories(name, 1536, order=2)[1]) for name in PROBLEMS}
    print("| steps |", " | ".join(PROBLEMS), "|\n|" + " --- |" * (len(PROBLEMS) + 1))

    def row(order, steps):
        cells = []
        for name, expected in exact.items():
            solves, found = histories(name, steps, order=order)
            ranges = np.ptp(expected, axis=1)
            errors = np.abs(found - expected).max(axis=1)[ranges > 0] / ranges[ranges > 0]
            cells.append(f"{errors.max():.1e} ({solves:.0f})")
        print(f"| order {order}, {steps or 'adaptive'} |", " | ".join(cells), "|", flush=True)

    for order, counts in ((2, (None, 24, 72)), (1, (None, 24, 96, 384))):
        for steps in counts:
            row(order, steps)


if __name__ == "__main__":
    main()
