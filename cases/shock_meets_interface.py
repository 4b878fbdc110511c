"""A shock in the liquid meets the vapour: a weaker shock goes on, and a rarefaction comes back.

The x-t diagram shows every front. The profile at the end is compared with Godunov's scheme, and
the pressure at the interface with the Riemann problem that the shock poses when it arrives.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting
from fvhyst.hyperbolic import two_phase

STRENGTH = -0.35


def main(cells=400, eta=0.01):
    mesh = fh.cartesian(cells, (-1, 1))
    # Both phases rest at the pressure 1. The liquid has a = 1, the vapour a = 2.
    behind = (np.exp(2 * STRENGTH), -2 * np.sinh(STRENGTH), 1)
    problem = fh.TwoPhaseFlow(
        mesh,
        a=lambda phase: 1 + phase,
        v=lambda x: np.select([x < -0.5, x < 0], [behind[0], 1], 4),
        u=lambda x: np.where(x < -0.5, behind[1], 0),
        phase=lambda x: np.where(x < 0, 0, 1),
    )
    tracked = problem.solve(0.85, eta=eta, record_fronts=True)
    godunov = problem.solve(0.85, method="godunov")

    figure, (diagram, profile) = plotting.figure(1, 2)
    tracked.plot_xt(ax=diagram)
    tracked.final.plot("pressure", profile, label="front tracking")
    godunov.final.plot("pressure", profile, label="Godunov", linestyle="--")

    numbers = {
        "exact": two_phase.riemann(behind, (4, 0, 2)).pressure,
        "front tracking": tracked.final["pressure"][cells // 2],
        "Godunov": godunov.final["pressure"][cells // 2],
    }
    for name, pressure in numbers.items():
        print(f"pressure at the interface, {name}: {pressure:.6f}")
    print("Wrote", plotting.save(figure, "out/shock_meets_interface.png"))
    return numbers


if __name__ == "__main__":
    main()
