"""A cylindrical battery cell through an hour of hard driving, in a sleeve of wax and bare.

Its wound layers conduct far better along the axis than across. The values are typical ones, in SI.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

RADIUS, HEIGHT = 0.0105, 0.07
CELL = fh.Material(heat_capacity=1000, conductivity=fh.Anisotropic((0.9, 25)), density=2700)
MELTS = {"latent_heat": 215e3, "melting": (34, 36), "freezing": (32, 34)}
WAX = fh.Material(heat_capacity=2000, conductivity=0.2, density=880, **MELTS)
AMPERES = np.tile([6, 18, 3, 12, 20, 0], 5)  # two minutes each, through 15 milliohms
WATTS = 0.015 * AMPERES**2
HEAT = fh.Schedule(120 * np.arange(30), WATTS / (np.pi * RADIUS**2 * HEIGHT), stepwise=True)


def main(cells=(58, 70), dt=10):
    mesh = fh.cartesian(cells, [(0, 0.0145), (0, HEIGHT)], symmetry="axisymmetric")
    mesh = mesh.with_region("cell", lambda r, z: r < RADIUS)
    mesh = mesh.with_region("wax", lambda r, z: r > RADIUS).with_contact("cell", "wax", 1e-3)
    air, plate, runs = fh.Robin(10, 25), fh.Robin(150, 25), {}
    for name, shape, materials, side in [
        ("in wax", mesh, {"cell": CELL, "wax": WAX}, "xmax"),
        ("bare", mesh.without("wax"), CELL, "wax"),
    ]:
        cooling = {side: air, "ymin": plate}
        problem = fh.PhaseChange(shape, materials, 25, None, cooling, {"cell": HEAT})
        runs[name] = problem.solve(3600, dt, [2040], order=2, probes={"core": (0, HEIGHT)})

    plotting.set_units(temperature="C", length="mm", time="min")
    shape = {"figsize": (10, 4.6), "width_ratios": (1, 1, 3.5), "gridspec_kw": {"wspace": 0.1}}
    figure, (temperature, phase, lines) = plotting.figure(1, 3, **shape)
    runs["in wax"][1].plot("temperature", temperature)
    runs["in wax"][1].plot("phase", phase)
    phase.text(5.2, 35, "battery cell", rotation=90, ha="center", va="center", color="white")
    for name, run in runs.items():
        run.history.plot("temperature[core]", ax=lines, label=name)
    lines.set_title("the top of the cell's core")
    cores = {name: run.history["temperature[core]"] for name, run in runs.items()}
    print(*(f"The core reaches {core.max():.1f} °C {name}." for name, core in cores.items()))
    print("Wrote", plotting.save(figure, "out/battery_in_wax.png"))
    return runs


if __name__ == "__main__":
    main()
