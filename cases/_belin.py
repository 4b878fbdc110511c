"""What the experiments of Belin et al. (2024) share: the material, the flags and the 2D run."""

import argparse
import sys

import numpy as np

import fvhyst as fh
from fvhyst import plotting

# The paper has kappa0 = v - 1 and delta = 2. It gives no thresholds or overheat: these are ours.
FREEZING, MELTING, OVERHEAT = -0.5, 0.5, 10
UNIT = fh.Material(
    heat_capacity=1, conductivity=1, latent_heat=2, melting=MELTING, freezing=FREEZING
)


def command(main, description, meshes=False):
    """Call `main` with the flags of the command line."""
    parser = argparse.ArgumentParser(description=description)
    flags = parser.add_mutually_exclusive_group()
    cells = "1000 x 1000 cells, saved only at the figure's times" if meshes else "dx = 0.001"
    flags.add_argument("--paper", action="store_true", help=f"the paper's resolution: {cells}")
    if meshes:
        flags.add_argument("--mesh", metavar="FILE", help="a mesh of the square [-1, 1]^2")
    try:
        main(**vars(parser.parse_args()))
    except fh.Error as error:
        sys.exit(f"{parser.prog}: {error}")


def square(cells, paper, path):
    """The mesh in a file, or else a grid on [-1, 1]^2."""
    if path is None:
        return fh.cartesian((1000 if paper else cells,) * 2, [(-1, 1)] * 2)
    mesh = fh.read_mesh(path)
    if mesh.dim != 2:
        raise fh.MeshError(f"This experiment needs a 2D mesh, but {path} is {mesh.dim}D.")
    return mesh


def liquid_in(mesh, inside, temperature, outside=FREEZING):
    """Liquid in the control volumes that `inside` marks, and solid in the rest."""
    if inside.all() or not inside.any():
        raise fh.MeshError(
            f"On this mesh everything would start {'liquid' if inside.any() else 'solid'}. The "
            "experiment is laid out on the square [-1, 1]^2."
        )
    return fh.PhaseChange(mesh, UNIT, np.where(inside, temperature, outside), 1.0 * inside)


def experiment(name, problem, t_end, dt, paper):
    """Run, write the series, and draw the start and 1/100, 1/10 and all of the run."""
    # Only ends of steps are saved, so that every step has the paper's length: 0.01 becomes 0.012.
    steps = int(np.ceil(t_end / dt - 1e-9))
    drawn = np.unique(np.ceil(steps * np.array([0, 0.01, 0.1, 1]) - 1e-9))
    saved = drawn if paper else np.r_[drawn, np.arange(0, steps, max(steps // 50, 1))]
    drawn, saved = np.minimum(dt * drawn, t_end), np.minimum(dt * saved, t_end)
    result = problem.solve(t_end, dt, saved, f"out/{name}.pvd")
    if result.stopped:
        sys.exit(f"The run is unfinished. out/{name}.pvd holds what was done.")
    plotting.panels(result, ["temperature", "phase"], drawn, f"out/{name}.png", shared=False)
    liquid = result.mesh.volumes.sum() * result.history["liquid_fraction"]
    iterations = result.history["iterations"]
    print(f"The liquid area went from {liquid[0]:.4f} to {liquid[-1]:.4f}.")
    print(
        f"{len(iterations) - 1} steps on {result.mesh.size} cells took {iterations.sum():.0f} "
        f"Newton iterations, and {iterations.max():.0f} at most."
    )
    print(f"Wrote out/{name}.pvd, for ParaView or pyvista, and out/{name}.png")
    found = {"liquid": liquid[-1], "iterations": iterations.sum(), "most": iterations.max()}
    return result, found
