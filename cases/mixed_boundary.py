"""A straight front moves where the liquid is hot, and hysteresis holds the rest of it still.

Figure 14 of Belin et al. (2024). The thresholds, the two temperatures, k and y0 are ours. The term
k (y - y0)+ is added in the liquid only, since a solid above its melting point is no allowed state.
"""

import _belin
import numpy as np

K, Y0 = 10, 0.25


def main(t_end=1.0, cells=200, paper=False, mesh=None):
    grid = _belin.square(cells, paper, mesh)
    x, y = grid.centers.T
    problem = _belin.liquid_in(grid, x < 0, _belin.MELTING + K * np.maximum(y - Y0, 0))
    result, found = _belin.experiment("mixed_boundary", problem, t_end, 0.004, paper)
    melted = grid.volumes * (result.final["phase"] - result[0]["phase"])
    top, bottom = melted[y > 0.5].sum(), melted[y < -0.5].sum()
    print(f"An area of {top:.4f} melted above y = 0.5, and {bottom:.4f} below y = -0.5.")
    return found | {"top": top, "bottom": bottom}


if __name__ == "__main__":
    _belin.command(main, __doc__, meshes=True)
