"""What averaging a `SpaceTime` source costs a run, against taking it at the centres."""

from unittest import mock

import numpy as np
from report import Row, best_of, main

import fvhyst as fh

WAX = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0)


def seconds(source, cells, steps):
    """A square that melts from one wall."""
    mesh = fh.cartesian((cells, cells), [(0, 1)] * 2)
    problem = fh.PhaseChange(mesh, WAX, -0.1, source=source, boundary={"xmin": fh.Dirichlet(1)})
    problem.solve(0.001, 0.001)
    return best_of(lambda: problem.solve(steps * 0.001, 0.001, progress=False), 2)


def beam(sigma):
    """A moving Gaussian. It is weak, so that both runs have about the same front."""

    def density(t, x, y):
        return 1e-3 / sigma**2 * np.exp(-((x - 0.4 - t) ** 2 + (y - 0.5) ** 2) / (2 * sigma**2))

    return fh.SpaceTime(density)


def run(quick=False):
    cells, steps = (50, 10) if quick else (150, 40)
    for name, sigma, most in (("wide", 0.1, 1.6), ("narrow", 0.25 / cells, 2.5)):
        time = seconds(beam(sigma), cells, steps)
        with mock.patch("fvhyst.parabolic.terms.sources.piece_means", return_value=None):
            sampled = seconds(beam(sigma), cells, steps)
        work = f"a {name} moving beam, {cells} x {cells}, {steps} steps: means / centres"
        yield Row(work, time / sampled, f"{time:.2f} s and {sampled:.2f} s", at_most=most)


if __name__ == "__main__":
    main(run)
