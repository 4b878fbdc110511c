"""The laws of partial cycles, in a wall whose phase-change layer never wholly melts or freezes.

All three have the same melting and freezing curves, so a datasheet cannot tell them apart. The
wall, the salt hydrate and the weather are made up. SI units, Celsius.
"""

import dataclasses

import numpy as np

import fvhyst as fh
from fvhyst import plotting

DAY, STEPS = 86400.0, 96
BRICK = fh.Material(heat_capacity=900, conductivity=0.6, density=1400)
SALT = {"heat_capacity": 3000, "conductivity": 0.8, "density": 1400, "latent_heat": 80e3}


def grains(melting, freezing):
    return np.exp(-((melting - 26) ** 2 + (freezing - 21) ** 2) / 8)


def laws():
    relays = fh.Material.preisach(grains, between=(16, 31), **SALT)
    hold = fh.Material(**SALT, melting=relays.melting_curve, freezing=relays.freezing_curve)
    return {"hold": hold, "scale": dataclasses.replace(hold, cycles="scale"), "Preisach": relays}


def main(days=10):
    mesh = fh.cartesian(60, (0, 0.12))
    mesh = mesh.with_region("layer", lambda x: x < 0.02).with_region("brick", lambda x: x > 0.02)
    outdoors = fh.Robin(20, lambda t: 24 - 5 * np.cos(2 * np.pi * t / DAY))
    boundary = {"xmin": outdoors, "xmax": fh.Robin(8, 22)}
    figure, (loops, room) = plotting.figure(1, 2)
    hours, found = 24 * np.arange(STEPS + 1) / STEPS, {}
    for name, layer in laws().items():
        problem = fh.PhaseChange(mesh, {"layer": layer, "brick": BRICK}, 18, boundary=boundary)
        history = problem.solve(days * DAY, dt=DAY / STEPS, order=2, probes={"mid": 0.01}).history
        middle, liquid, surface = (
            history[key][-STEPS - 1 :]
            for key in ("temperature[mid]", "liquid_fraction", "surface_temperature[xmax]")
        )
        gain = 8 * (surface - 22)
        loops.plot(middle, liquid, label=name)
        room.plot(hours, gain, label=name)
        found[name] = {"cycled": np.ptp(liquid), "peak": gain.max(), "mean": gain[1:].mean()}
        print(
            f"{name}: {np.ptp(liquid):.0%} melts daily; the room gains up to {gain.max():.1f} W/m2"
        )
    t = np.linspace(16, 31, 151)
    curves = layer.melting_curve(t), layer.freezing_curve(t)
    loops.fill_between(t, *curves, color="0.92", label="a full cycle")
    loops.set(xlabel="temperature in the layer (°C)", ylabel=f"liquid fraction on day {days}")
    room.set(xlabel="time of day (h)", ylabel="heat into the room (W/m²)", xticks=range(0, 25, 6))
    loops.legend()
    print("Wrote", plotting.save(figure, "out/partial_cycles.png"))
    return found


if __name__ == "__main__":
    main()
