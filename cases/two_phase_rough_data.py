"""Random steps on both sides of an interface, and the functional F, which never rises.

The data use nine tenths of the variation that condition (2.3) of Amadori et al. allows. The mesh
is long enough that no wave leaves it, so F falls by collisions alone.
Fronts have the paper's speeds.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting
from fvhyst.hyperbolic import two_phase


def main(steps=16, eta=0.005, seed=1):
    mesh = fh.cartesian(60 * steps, (-6, 6))
    x = mesh.centers[:, 0]
    log_pressure, u = np.random.default_rng(seed).uniform(-1, 1, (2, steps))
    variation = abs(np.diff(log_pressure)).sum() + abs(np.diff(u)).sum()
    scale = 0.9 * two_phase.variation_bound(two_phase.interface_strength(1, 2)) / variation
    step = np.clip((x + 1) * steps // 2, 0, steps - 1).astype(int)
    phase = np.where(x < 0, 0, 1)
    v = (1 + phase) ** 2 * np.exp(-scale * log_pressure[step])
    problem = fh.TwoPhaseFlow(mesh, lambda phase: 1 + phase, v, scale * u[step], phase)
    result = problem.solve(
        4, eta=eta, rarefaction_speed="paper", record_fronts=True, collisions_per_step=1
    )

    parts, history = two_phase.functionals(result.final, problem.weights), result.history
    generations = np.arange(1, parts.F_k.size + 1)
    bound = history["F"][0] * problem.weights.mu ** (generations - 1)
    figure, (diagram, decay, orders) = plotting.figure(1, 3, figsize=(11, 7.5))
    grid = figure.add_gridspec(2, 2, width_ratios=(3, 2))
    for ax, place in ((diagram, grid[:, 0]), (decay, grid[0, 1]), (orders, grid[1, 1])):
        ax.set_subplotspec(place)
    result.plot_xt(ax=diagram)
    diagram.set(xlim=(-2, 1.5), ylim=(0, 2), title="The fronts until t = 2")
    diagram.legend(loc="lower left")
    history.plot("F", "L", "Q", ax=decay)
    decay.set_title("F = L + K Q never rises")
    lines = {"F from this generation on": np.cumsum(parts.F_k[::-1])[::-1], "bound (6.16)": bound}
    plotting.curves(generations, lines, xlabel="generation", ax=orders, log="y", marker="o")
    orders.set(xticks=generations, title="F by generation at the end")

    numbers = {
        "margin of (2.3)": problem.condition.margin,
        "collisions": history["collisions"][-1],
        "F at the start": history["F"][0],
        "F at the end": history["F"][-1],
        "largest rise of F": np.diff(history["F"]).max(),
        "composite wave": history["composite"][-1],
    }
    for name, value in numbers.items():
        print(f"{name}: {value:.5g}")
    print("Wrote", plotting.save(figure, "out/two_phase_rough_data.png"))
    return numbers


if __name__ == "__main__":
    main()
