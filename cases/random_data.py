"""Random temperatures even out at once, and hysteresis keeps the random phases that they leave.

Figure 15 of Belin et al. (2024). The thresholds and the seed are ours.
"""

import _belin
import numpy as np

import fvhyst as fh


def main(t_end=0.1, cells=100, paper=False, mesh=None):
    grid, random = _belin.square(cells, paper, mesh), np.random.default_rng(0)
    temperature, phase = random.uniform(-10, 10, grid.size), random.random(grid.size)
    problem = fh.PhaseChange(
        grid, _belin.UNIT, temperature, _belin.UNIT.project(temperature, phase)
    )
    result, found = _belin.experiment("random_data", problem, t_end, 0.0002, paper)
    spread = {name: result.final[name].std() for name in ("temperature", "phase")}
    print("Standard deviations at the end:", ", ".join(f"{k} {s:.4f}" for k, s in spread.items()))
    return found | spread


if __name__ == "__main__":
    _belin.command(main, __doc__, meshes=True)
