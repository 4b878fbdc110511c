"""What the other laws of partial cycles cost, against the one that holds its phase."""

from dataclasses import replace

import numpy as np
from report import Row, best_of, main

import fvhyst as fh

PROPERTIES = {"heat_capacity": 1, "conductivity": 1, "latent_heat": 2}


def materials():
    """All three have about the same outer loop."""
    preisach = fh.Material.preisach(lambda a, b: 1 + 0 * a, between=(-1, 1), **PROPERTIES)
    t = np.linspace(-1, 1, 11)
    curves = {
        "melting": (t, preisach.melting_curve(t)),
        "freezing": (t, preisach.freezing_curve(t)),
    }
    hold = fh.Material(**curves, **PROPERTIES)
    return hold, replace(hold, cycles="scale"), preisach


def seconds(material, cells, steps):
    """A square whose wall swings through partial cycles."""
    mesh = fh.cartesian((cells, cells), [(0, 1)] * 2)
    wall = fh.Robin(20, lambda t: 3 * np.sin(20 * t))
    problem = fh.PhaseChange(mesh, material, 0, boundary={"xmin": wall, "ymin": wall})
    problem.solve(0.01, 0.01)
    return best_of(lambda: problem.solve(steps * 0.01, 0.01, progress=False), 2)


def run(quick=False):
    cells, steps = (50, 10) if quick else (150, 60)
    hold, scale, preisach = (seconds(material, cells, steps) for material in materials())
    for name, time, most in (("curve scaling", scale, 1.3), ("55 Preisach relays", preisach, 6)):
        work = f"partial cycles, {cells} x {cells}, {steps} steps: {name} / holding"
        yield Row(work, time / hold, f"{time:.2f} s and {hold:.2f} s", at_most=most)


if __name__ == "__main__":
    main(run)
