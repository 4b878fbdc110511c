"""Two hot liquid disks grow and merge.

Figure 13 of Belin et al. (2024). The thresholds and the overheat are ours; the paper gives none.
"""

import _belin
import numpy as np
from scipy.sparse.csgraph import connected_components

import fvhyst as fh


def pools(state):
    """The number of separate bodies of liquid."""
    liquid = state["phase"] > 0.5
    return connected_components(fh.assembly.stiffness(state.mesh)[liquid][:, liquid])[0]


def main(t_end=1.0, cells=200, paper=False, mesh=None):
    grid = _belin.square(cells, paper, mesh)
    x, y = grid.centers.T
    inside = np.hypot(np.abs(x) - 0.5, y) < 0.4
    problem = _belin.liquid_in(grid, inside, _belin.MELTING + _belin.OVERHEAT)
    result, found = _belin.experiment("merging_disks", problem, t_end, 0.004, paper)
    before, after = pools(result[0]), pools(result.final)
    print(f"Bodies of liquid: {before} at the start, {after} at the end.")
    return found | {"pools": (before, after)}


if __name__ == "__main__":
    _belin.command(main, __doc__, meshes=True)
