"""As eps tends to zero, the regularised relay's solution tends to the sharp one.

Lemmas 3.1 and 3.3 of Belin et al. (2024), on the melting front of their Figure 9 with a colder
solid. The thresholds and the temperatures are ours.
"""

from dataclasses import replace

import _belin
import numpy as np

import fvhyst as fh
from fvhyst import plotting


def main(cells=250, paper=False):
    mesh = fh.cartesian(1000 if paper else cells, (0, 1))
    temperature = np.where(mesh.centers[:, 0] < 0.5, 3, 0)

    def solve(eps):
        return fh.PhaseChange(mesh, replace(_belin.UNIT, eps=eps), temperature).solve(0.05, 0.002)

    print("L1 distance from the solution with eps = 0; the size is eps.")
    table = fh.convergence(solve, [1e-1, 1e-2, 1e-3, 1e-4, 1e-5], solve(0))
    figure, (left, right) = plotting.figure(1, 2)
    for eps in (0.4, 0.1, 0.02, 0):
        solve(eps).final.plot("phase", left, label=f"eps = {eps:g}")
    left.set_xlim(0.5, 0.9)
    lines = dict(table.errors)
    plotting.curves(table.sizes, lines, xlabel="eps", ylabel="L1 distance", ax=right, log="xy")
    print("Wrote", plotting.save(figure, "out/vanishing_regularisation.png"))
    return lines


if __name__ == "__main__":
    _belin.command(main, __doc__)
