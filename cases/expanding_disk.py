"""A hot liquid disk melts the solid around it, on a Gmsh mesh.

Figure 12 of Belin et al. (2024). The thresholds and the overheat are ours; the paper gives none.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import fvhyst as fh

MESH = Path(__file__).resolve().parents[1] / "meshes" / "square_with_disk.msh"
DT = 0.004


def main(t_end=1.0, paper=False, mesh=None):
    if paper or mesh:
        mesh = fh.read_mesh(mesh) if mesh else fh.cartesian((1000, 1000), [(-1, 1), (-1, 1)])
        inside = (mesh.centers**2).sum(axis=1) < 0.25
        if mesh.dim != 2 or inside.all() or not inside.any():
            raise fh.MeshError("The experiment is laid out on the square [-1, 1]^2.")
        temperature = np.where(inside, 10.5, -0.5)
    else:
        mesh, temperature = fh.read_mesh(MESH), {"disk": 10.5, "outside": -0.5}
    unit = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
    problem = fh.PhaseChange(mesh, unit, temperature)

    # The picture shows the start and 1/100, 1/10 and all of the run, at the ends of whole steps.
    drawn = np.unique(np.minimum(DT * np.ceil(t_end / DT * np.array([0, 0.01, 0.1, 1])), t_end))
    frames = [] if paper else np.arange(0, t_end, DT * max(round(t_end / DT) // 50, 1))
    result = problem.solve(t_end, DT, save_at=[*drawn, *frames], output="out/expanding_disk.pvd")
    if result.stopped:
        sys.exit("The run is unfinished. out/expanding_disk.pvd holds what was done.")

    fields = ["temperature", "phase"]
    fh.plotting.panels(result, fields, drawn, "out/expanding_disk.png", shared=False)
    liquid = mesh.volumes.sum() * result.history["liquid_fraction"]
    solves = result.history["iterations"]
    print(f"The liquid area went from {liquid[0]:.4f} to {liquid[-1]:.4f}.")
    print(f"{len(solves) - 1} steps on {mesh.size} cells took", end=" ")
    print(f"{solves.sum():.0f} Newton iterations, and {solves.max():.0f} at most.")
    print("Wrote out/expanding_disk.pvd, for ParaView or pyvista, and out/expanding_disk.png")
    return {"liquid": liquid[-1], "iterations": solves.sum(), "most": solves.max()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    flags = parser.add_mutually_exclusive_group()
    flags.add_argument("--paper", action="store_true", help="the paper's 1000 x 1000 cells")
    flags.add_argument("--mesh", metavar="FILE", help="a mesh of the square [-1, 1]^2")
    try:
        main(**vars(parser.parse_args()))
    except fh.Error as error:
        sys.exit(f"{parser.prog}: {error}")
