"""A hot liquid disk melts the solid around it, on a Gmsh mesh.

Figure 12 of Belin et al. (2024). The thresholds and the overheat are ours; the paper gives none.
"""

import sys
from pathlib import Path

import fvhyst as fh

sys.path.insert(0, str(Path(__file__).parent))
import _belin

MESH = Path(__file__).resolve().parents[1] / "meshes" / "square_with_disk.msh"


def main(t_end=1.0, paper=False, mesh=None):
    hot = _belin.MELTING + _belin.OVERHEAT
    if paper or mesh:
        grid = _belin.square(None, paper, mesh)
        problem = _belin.liquid_in(grid, (grid.centers**2).sum(axis=1) < 0.25, hot)
    else:
        temperature = {"disk": hot, "outside": _belin.FREEZING}
        problem = fh.PhaseChange(fh.read_mesh(MESH), _belin.UNIT, temperature)
    return _belin.experiment("expanding_disk", problem, t_end, 0.004, paper)[1]


if __name__ == "__main__":
    _belin.command(main, __doc__, meshes=True)
