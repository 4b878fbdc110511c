"""The distance N(t) between two solutions for phi = u^3 - u, against its Gronwall bound.

Figure 16 of Belin et al. (2024): a jump and its translate by 0.1, and two random data. The states
and the seed are ours.
"""

import _belin
import numpy as np

import fvhyst as fh
from fvhyst import plotting
from fvhyst.parabolic import diagnostics


def main(cells=250, t_end=0.2, paper=False):
    mesh, cubic = fh.cartesian(1000 if paper else cells, (0, 1)), fh.Material.cubic()
    x, random = mesh.centers[:, 0], np.random.default_rng(0)
    pairs = {
        "translated jump": [(np.where(x < jump, 1.5, 0), 0) for jump in (0.5, 0.6)],
        "random data": [(random.uniform(-2, 2, x.size), random.random(x.size)) for _ in range(2)],
    }
    figure, axes = plotting.figure(2, 2, sharex=True)
    axes[0, 0].locator_params(axis="x", nbins=4)
    found = {}
    for (top, bottom), (name, data) in zip(axes.T, pairs.items(), strict=True):
        problems = (fh.PhaseChange(mesh, cubic, v, cubic.project(v, phase)) for v, phase in data)
        runs = [problem.solve(t_end, 0.002, "steps") for problem in problems]
        distance, bound = (
            diagnostics.distance(*runs, cubic),
            diagnostics.gronwall_bound(*runs, cubic),
        )
        times = runs[0].times
        lines = {"N": distance, "N - bound": distance - bound}
        plotting.curves(times, lines | {"bound": bound}, ylabel="distance", ax=top).set_title(name)
        changes = {label: np.diff(values) for label, values in lines.items()}
        plotting.curves(times[1:], changes, xlabel="time", ylabel="change in a step", ax=bottom)
        bottom.axhline(0, color="black", linewidth=0.5)
        bottom.set_yscale("symlog", linthresh=1e-8)
        bottom.set(ylim=(-1, 1e-2), yticks=[-1, -1e-3, -1e-6, 0, 1e-6, 1e-3])
        found[name] = {"distance": distance, "bound": bound}
        print(
            f"{name}: N goes from {distance[0]:.4f} to {distance[-1]:.4f}, its bound to "
            f"{bound[-1]:.4f}. N itself rises in {np.sum(np.diff(distance) > 1e-9)} of "
            f"{len(times) - 1} steps, N - bound in {np.sum(np.diff(distance - bound) > 1e-9)}."
        )
    print("Wrote", plotting.save(figure, "out/gronwall_decrease.png"))
    return found


if __name__ == "__main__":
    _belin.command(main, __doc__)
