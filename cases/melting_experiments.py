"""Published measurements of melting, beside fvhyst with and without convection. Nothing is fitted.

The properties and the measured liquid fractions are from the public repositories
Saxambh/thermalbench and pyfsi/coconut. SI units, Celsius. It takes about ten minutes, most
of them for the unsteady plumes above the fins.

A material has the liquid's density, which drives the flow. But a front advances into the solid, so
the latent heat and the solid's heat capacity are scaled to keep their values per volume of solid.
"""

import argparse
import dataclasses
from typing import NamedTuple

import numpy as np

import fvhyst as fh
from fvhyst import plotting

GRAVITY, MINUTE = (0, -9.81), 60


class Experiment(NamedTuple):
    title: str
    problem: fh.PhaseChange
    seconds: np.ndarray
    measured: list[float]  # liquid fractions
    uncertainty: float | None


def box(width, height, spacing):
    cells = round(width / spacing), round(height / spacing)
    return fh.cartesian(cells, [(0, width), (0, height)])


def lauric_acid(spacing):
    """Kamkari and Shokouhmand (2014): a tall box with one hot side."""
    density, solid_density = 885, 940
    acid = fh.Material(
        heat_capacity=(2180 * solid_density / density, 2390),
        conductivity=(0.16, 0.14),
        density=density,
        latent_heat=187210 * solid_density / density,
        melting=(43.5, 48.2),
    )
    flow = fh.Buoyancy(viscosity=density * 6.7e-6, expansion=8.2e-4, gravity=GRAVITY)
    wall = {"xmin": fh.Dirichlet(70)}
    mesh = box(0.05, 0.12, spacing)
    problem = fh.PhaseChange(mesh, acid, 25, boundary=wall, flow=flow)
    seconds = MINUTE * np.array([10, 20, 30, 40, 60, 80, 120])
    measured = [0.06, 0.12, 0.18, 0.25, 0.40, 0.55, 0.80]
    return Experiment("lauric acid, one hot wall", problem, seconds, measured, 0.02)


def lauric_acid_with_fins(spacing):
    """The same with three aluminium fins of 25 x 4 mm. A spacing of 1 mm resolves them."""
    _, plain, seconds, _, uncertainty = lauric_acid(spacing)

    def in_fin(x, y):
        return (x < 0.025) & (np.abs(y[:, None] - [0.029, 0.06, 0.091]).min(axis=1) < 0.002)

    mesh = plain.mesh.with_region("fins", in_fin).with_region("acid", lambda x, y: ~in_fin(x, y))
    aluminium = fh.Material(heat_capacity=900, conductivity=130, density=2700)
    materials = {"acid": plain.material, "fins": aluminium}
    problem = dataclasses.replace(plain, mesh=mesh, material=materials)
    measured = [0.17, 0.35, 0.49, 0.61, 0.79, 0.91, 1]
    return Experiment("the same with three fins", problem, seconds, measured, uncertainty)


def two_hot_walls(spacing):
    """Vogel and Thess (2019): a paraffin between two hot walls, as a half with a free surface."""
    paraffin = fh.Material(
        heat_capacity=2078, conductivity=0.1512, density=820.7, latent_heat=242454, melting=28
    )
    flow = fh.Buoyancy(viscosity=3.54e-3, expansion=8.9e-4, gravity=GRAVITY, slip=["xmax", "ymax"])
    wall, mesh = {"xmin": fh.Dirichlet(38)}, box(0.025, 0.1, spacing)
    problem = fh.PhaseChange(mesh, paraffin, 27, boundary=wall, flow=flow)
    seconds = MINUTE * np.array([30, 60, 90, 120])
    measured = [0.25, 0.505, 0.71, 0.85]
    return Experiment("paraffin, two hot walls", problem, seconds, measured, 0.04)


def loose_block(spacing):
    """Hirata et al.: a block of eicosane sinks in a square capsule.

    Temperatures count from the melting point.
    """
    density, solid_density = 775.13, 856
    eicosane = fh.Material(
        heat_capacity=2400,
        conductivity=0.15,
        density=density,
        latent_heat=248000 * solid_density / density,
        melting=0,
    )
    flow = fh.Buoyancy(4.01e-3, expansion=8.61e-4, gravity=GRAVITY, solid_density=solid_density)
    walls = dict.fromkeys(["xmin", "xmax", "ymin", "ymax"], fh.Dirichlet(20))
    problem = fh.PhaseChange(box(0.052, 0.052, spacing), eicosane, 0, 0, walls, flow=flow)
    seconds = np.array([132, 253, 370, 481, 592])
    measured = [0.156, 0.302, 0.462, 0.592, 0.728]
    return Experiment("a loose block, four hot walls", problem, seconds, measured, None)


def main(spacing=0.001):
    plotting.set_units(temperature="C", time="min")
    figure, axes = plotting.figure(2, 2, sharey=True)
    builders, found = (lauric_acid, lauric_acid_with_fins, two_hot_walls, loose_block), {}
    for build, ax in zip(builders, np.ravel(axes), strict=True):
        title, problem, seconds, measured, uncertainty = build(spacing)
        print(f"{title}, measured:", measured)
        for label, flow in (("with convection", problem.flow), ("conduction alone", None)):
            history = dataclasses.replace(problem, flow=flow).solve(seconds[-1], dt=10).history
            history.plot("liquid_fraction", ax=ax, label=label)
            found[title, label] = np.interp(seconds, history["time"], history["liquid_fraction"])
            print(f"{title}, {label}:", found[title, label].round(3))
        ax.errorbar(seconds / MINUTE, measured, uncertainty, fmt="ko", label="measured")
        ax.set(title=title, ylim=(0, 1))
        ax.legend(loc="upper left")
    print("Wrote", plotting.save(figure, "out/melting_experiments.png"))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacing", type=float, default=0.001, help="of the grids, in metres")
    main(parser.parse_args().spacing)
