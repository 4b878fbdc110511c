"""A wall with a phase-change layer through a year of daily cycles, with and without hysteresis.

The layer has the ranges and properties of ClimSel C24 as slPCMlib (AIT) fits them. The wall and
the weather are made up. SI units, Celsius.
"""

import dataclasses
import math

import fvhyst as fh
from fvhyst import plotting

DAY = 86400.0
BRICK = fh.Material(heat_capacity=900, conductivity=0.6, density=1400)
SALT = fh.Material(
    heat_capacity=(4000, 3000),
    conductivity=(0.74, 0.93),
    density=1400,
    latent_heat=80700,
    melting=(19, 30),
    freezing=(16, 26),
)


def outdoors(t):
    return 20 - 10 * math.cos(2 * math.pi * t / (365 * DAY)) - 14 * math.cos(2 * math.pi * t / DAY)


def main(days=365):
    mesh = fh.cartesian(60, (0, 0.12))
    mesh = mesh.with_region("layer", lambda x: x < 0.02).with_region("brick", lambda x: x > 0.02)
    boundary = {"xmin": fh.Robin(20, outdoors), "xmax": fh.Robin(8, 22)}
    layers = {"hysteresis": SALT, "melting curve alone": dataclasses.replace(SALT, freezing=None)}
    figure, axes = plotting.figure(2, 1, sharex=True, sharey=True)
    means = {}
    for ax, (name, layer) in zip(axes.flat, layers.items(), strict=True):
        problem = fh.PhaseChange(mesh, {"layer": layer, "brick": BRICK}, 15, boundary=boundary)
        history = problem.solve(days * DAY, dt=1800).history
        liquid = history["liquid_fraction"]
        labels = {"xlabel": "day", "ylabel": "liquid fraction"}
        plotting.curves(history["time"] / DAY, {name: liquid}, ax=ax, linewidth=0.5, **labels)
        means[name] = liquid.mean()
        print(f"{name}: on average {means[name]:.1%} of the layer is liquid")
    print("Wrote", plotting.save(figure, "out/wall_through_a_year.png"))
    return means


if __name__ == "__main__":
    main()
