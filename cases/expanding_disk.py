"""A hot liquid disk melts the solid around it, on a Gmsh mesh.

Figure 12 of Belin et al. (2024). The thresholds and the overheat are ours; the paper gives none.
"""

from pathlib import Path

import fvhyst as fh
from fvhyst import plotting

MESH = Path(__file__).resolve().parents[1] / "meshes" / "square_with_disk.msh"


def main(t_end=1.0):
    wax = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
    problem = fh.PhaseChange(fh.read_mesh(MESH), wax, temperature={"disk": 10.5, "outside": -0.5})
    result = problem.solve(t_end, dt=0.004, output="out/expanding_disk.pvd")
    times = result.times[[0, 1, len(result) // 10 + 1, -1]]
    plotting.panels(result, ["temperature", "phase"], times, "out/expanding_disk.png")
    liquid = 4 * result.history["liquid_fraction"]
    print(f"The liquid area grew from {liquid[0]:.3f} to {liquid[-1]:.3f}.")
    print("Wrote out/expanding_disk.pvd, for ParaView or pyvista, and out/expanding_disk.png")
    return {"liquid": liquid[-1]}


if __name__ == "__main__":
    main()
