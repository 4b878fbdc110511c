"""A shock in the vapour hits a liquid slab, which rings and gathers speed step by step.

With two interfaces this is beyond the theorem of Amadori et al. Once the ringing has died out, the
slab moves with the vapour behind the shock.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

STRENGTH = -0.1


def main(cells=800, eta=0.002):
    mesh = fh.cartesian(cells, (-2, 2))
    x = mesh.centers[:, 0]
    slab, behind = abs(x) < 0.25, x < -0.5
    # All rests at the pressure 1 ahead of the shock. The liquid has a = 1, the vapour a = 3.
    pushed = -6 * np.sinh(STRENGTH)
    v = np.where(slab, 1, 9) * np.exp(2 * STRENGTH * behind)
    problem = fh.TwoPhaseFlow(mesh, lambda phase: 1 + 2 * phase, v, pushed * behind, 1 - slab)
    times = np.linspace(0, 5, 201)
    tracked = problem.solve(5, save_at=times, eta=eta)
    godunov = problem.solve(5, save_at=times, method="godunov")

    speeds = {
        name: np.array([state["u"][slab].mean() for state in result])
        for name, result in (("front tracking", tracked), ("Godunov", godunov))
    }
    figure, (diagram, speed) = plotting.figure(1, 2)
    tracked.plot_xt("pressure", diagram)
    lines = speeds | {"vapour behind the shock": pushed}
    plotting.curves(times, lines, xlabel="time", ylabel="mean velocity of the slab", ax=speed)

    numbers = {name: values[-1] for name, values in speeds.items()} | {"vapour": pushed}
    for name, value in numbers.items():
        print(f"velocity at the end, {name}: {value:.5f}")
    print("Wrote", plotting.save(figure, "out/liquid_slab.png"))
    return numbers


if __name__ == "__main__":
    main()
