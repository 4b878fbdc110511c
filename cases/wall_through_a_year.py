"""A wall with a phase-change layer through a year of daily cycles, with and without hysteresis.

The layer has the ranges and properties of ClimSel C24 as slPCMlib (AIT) fits them. The wall is made
up, and so is the weather, unless an EPW or TMY3 file is given. SI units, Celsius.
"""

import argparse
import dataclasses
import math

import numpy as np

import fvhyst as fh
from fvhyst import plotting

DAY, STEPS = 86400.0, 48
OUTSIDE, ABSORBED, SUNLIT = 20, 0.6, 0.5  # W/(m2 K); of the sunlight; of that on level ground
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


def sol_air(path):
    """The air temperature that would heat the wall as the file's air and sun do together."""
    weather = fh.read_weather(path)
    air, sun = weather["temperature"], weather.get("global_horizontal", lambda t: 0)
    return lambda t: air(t) + ABSORBED * SUNLIT * sun(t) / OUTSIDE


def wall(layer=SALT, ambient=outdoors):
    mesh = fh.cartesian(60, (0, 0.12))
    mesh = mesh.with_region("layer", lambda x: x < 0.02).with_region("brick", lambda x: x > 0.02)
    boundary = {"xmin": fh.Robin(OUTSIDE, ambient), "xmax": fh.Robin(8, 22)}
    return fh.PhaseChange(mesh, {"layer": layer, "brick": BRICK}, 15, boundary=boundary)


def main(days=365, weather=None):
    ambient = sol_air(weather) if weather else outdoors
    layers = {"hysteresis": SALT, "melting curve alone": dataclasses.replace(SALT, freezing=None)}
    liquid, means = {}, {}
    for name, layer in layers.items():
        history = wall(layer, ambient).solve(days * DAY, dt=DAY / STEPS).history
        liquid[name] = history["liquid_fraction"][1:].reshape(days, STEPS)
        means[name] = liquid[name].mean()
        print(f"{name}: on average {means[name]:.1%} of the layer is liquid")

    figure, (year, day) = plotting.figure(1, 2)
    daily = {name: values.mean(axis=1) for name, values in liquid.items()}
    plotting.curves(
        range(days), daily, xlabel="time (days)", ylabel="daily mean liquid fraction", ax=year
    )
    hours = 24 * np.arange(1, STEPS + 1) / STEPS
    hourly = {name: values[days // 2] for name, values in liquid.items()}
    plotting.curves(
        hours, hourly, xlabel=f"hour of day {days // 2}", ylabel="liquid fraction", ax=day
    )
    print("Wrote", plotting.save(figure, "out/wall_through_a_year.png"))
    return means


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weather", nargs="?", help="an EPW or TMY3 file")
    main(weather=parser.parse_args().weather)
