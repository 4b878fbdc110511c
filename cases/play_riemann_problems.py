"""Six Riemann problems of the play law against their exact solutions.

Table 1 and Figures 13 and 14 of Goatin and Moretti: f = u^2 / 2, width 1. The bottom row of each
picture follows the solution from left to right in the (u, w) plane.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting
from fvhyst.hyperbolic import play

WIDTH = 1
# For each picture: the title, the left and right states (u, w) and the time of each problem.
PICTURES = {
    "rarefactions": [
        ("two fans to the right", (1, 0.5), (3, 3), 0.25),
        ("two fans to the left", (-3, -3), (-1.5, -1), 0.25),
        ("fans across the sonic point", (-2, -1.5), (1, 1.5), 0.4),
    ],
    "shocks": [
        ("two shocks to the right", (1.5, 2), (0.5, 0), 0.5),
        ("two shocks to the left", (-0.5, 0), (-1.5, -2), 0.5),
        ("a fast shock", (1.5, 2), (-1, -1), 0.5),
    ],
}


def flux(u):
    return u**2 / 2


def draw(column, title, state, exact):
    thin = {"color": "black", "linewidth": 0.8}
    for ax, name in zip(column[:2], "uw", strict=True):
        state.plot(name, ax, label="Godunov", linewidth=2.5)
        exact.plot(name, ax, label="exact", **thin)
        ax.set(title="", xticks=[-1, -0.5, 0, 0.5, 1])
    column[0].set_title(f"{title}, t = {state.time:g}")
    u = np.array([exact["u"].min() - 0.3, exact["u"].max() + 0.3])
    edges = {"edges of the strip": u + WIDTH, "": u - WIDTH}
    plotting.curves(u, edges, ax=column[2], color="grey", linestyle=":")
    state.plot_path("u", "w", column[2], label="Godunov", linestyle="none")
    exact.plot_path("u", "w", column[2], label="exact", marker="", **thin)


def main(cells=2000):
    mesh = fh.cartesian(cells, (-1, 1))
    errors = {}
    print(f"{'L1 error in u plus w':30}{'Godunov':>10}{'order 2':>10}")
    for name, problems in PICTURES.items():
        figure, axes = plotting.figure(3, 3)
        for column, (title, left, right, time) in zip(axes.T, problems, strict=True):
            solution = play.riemann(flux, WIDTH, left, right)
            start = solution.state(mesh, 0)
            problem = fh.PlayConservationLaw(mesh, flux, WIDTH, start["u"], start["w"])
            states = [problem.solve(time, order=order).final for order in (1, 2)]
            exact = solution.sample(mesh.centers[:, 0] / time)
            errors[title] = [sum(mesh.volumes @ abs(s[k] - exact[k]) for k in "uw") for s in states]
            print(f"{title:30}{errors[title][0]:10.5f}{errors[title][1]:10.5f}")
            draw(column, title, states[0], fh.State(mesh, time, exact))
        print("Wrote", plotting.save(figure, f"out/play_{name}.png"))
    return errors


if __name__ == "__main__":
    main()
