"""A melting front converges to the similarity solution as the cells and the steps shrink.

Theorem 1.1 of Belin et al. (2024) proves convergence, with no order. The data are those of their
Figure 9, with our thresholds and overheat, on a line so long that its ends do not matter.
"""

import _belin
import numpy as np

import fvhyst as fh
from fvhyst import plotting

LEFT, RIGHT, T_END = (1, 1), (0.5, 0), 0.2
EXACT = fh.exact.riemann(_belin.UNIT, left=LEFT, right=RIGHT)


def errors(dx):
    mesh = fh.cartesian(round(8 / dx), (-4, 4))
    x = mesh.centers[:, 0]
    temperature, phase = np.where(mesh.centers < 0, LEFT, RIGHT).T
    state = fh.PhaseChange(mesh, _belin.UNIT, temperature, phase).solve(T_END, 2 * dx).final
    return {
        "front": state.front()[0] - EXACT.front(T_END),
        "temperature": mesh.volumes @ np.abs(state["temperature"] - EXACT.temperature(x, T_END)),
    }


def main(paper=False):
    print("Errors of the front, and of the temperature in L1; the size is dx, and dt = 2 dx.")
    table = fh.convergence(errors, [0.032, 0.016, 0.008, 0.004, *([0.002, 0.001] if paper else [])])
    lines = dict(table.errors)
    named = {"position of the front": lines["front"], "temperature, in L1": lines["temperature"]}
    labels = {"xlabel": "cell size dx", "ylabel": "error"}
    ax = plotting.curves(table.sizes, named, log="xy", marker="o", **labels)
    print("Wrote", plotting.save(ax, "out/front_convergence.png"))
    return lines


if __name__ == "__main__":
    _belin.command(main, __doc__)
