"""The cost of advancing a `Simulation` by single steps, against the same steps in one `solve`."""

import statistics
import time

import numpy as np
from report import Row, main

import fvhyst as fh

WAX = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
DT = 0.002


def cpu_time(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def compare(name, mesh, steps, pairs):
    """Both ways get a new value for every step, read its heat flow, and include their set-up."""
    times = DT * np.arange(steps)
    values = (3 * np.sin(20 * times)).tolist()

    def problem(fluid):
        return fh.PhaseChange(mesh, WAX, 0, boundary={"xmin": fh.Robin(20, fluid)})

    def advancing():
        flows, simulation = [], problem(fh.Input("fluid", values[0])).simulation(DT)
        for value in values:
            simulation.advance(DT, fluid=value)
            flows.append(simulation["heat_flow[xmin]"])
        return flows

    def solving():
        flows = []
        problem(fh.Schedule(times, values, stepwise=True)).solve(
            steps * DT,
            DT,
            progress=False,
            callback=lambda step: flows.append(step["heat_flow[xmin]"]),
        )
        return flows[-steps:]

    np.testing.assert_allclose(advancing(), solving(), atol=1e-5)
    timed = [(cpu_time(advancing), cpu_time(solving)) for _ in range(pairs)]
    ratio = statistics.median(advanced / solved for advanced, solved in timed)
    advanced, solved = 1e6 * np.median(timed, axis=0) / steps
    work = f"{name}, {steps} steps: advancing one by one / one solve with a callback"
    return Row(work, ratio, f"{advanced:.0f} µs and {solved:.0f} µs a step", at_most=1.5)


def run(quick=False):
    pairs = 1 if quick else 15
    yield compare("50 cells", fh.cartesian(50, (0, 1)), 100 if quick else 1000, pairs)
    yield compare("60 x 60", fh.cartesian((60, 60), [(0, 1)] * 2), 10 if quick else 100, pairs)


if __name__ == "__main__":
    main(run)
