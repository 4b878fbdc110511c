"""A row of freeze pipes closes a wall of ice against groundwater, unless that flows too fast.

The strip reaches from one pipe to the next. The sand's properties are made up. SI units, Celsius.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

DAY, SPACING, RADIUS, LENGTH = 86400.0, 0.8, 0.06, 3.0
SAND = fh.Material(
    heat_capacity=(2.0e6, 2.8e6), conductivity=(3.2, 2.2), latent_heat=1.1e8, melting=(-1, 0)
)
PERMEABLE, WATER = 2e-4, 4.18e6  # m/s; J/(m3 K)
TAG = {"facecolor": "white", "linewidth": 0}


def wall(metres_a_day, cells):
    mesh = fh.cartesian((round(cells * LENGTH / SPACING), cells), [(-1, LENGTH - 1), (0, SPACING)])
    mesh = mesh.with_region("pipe", lambda x, y: np.hypot(x, np.minimum(y, SPACING - y)) < RADIUS)
    flow = fh.Seepage(
        conductivity=lambda phase: PERMEABLE * 10 ** (-8 * (1 - phase)),
        heads={"xmin": LENGTH * metres_a_day / DAY / PERMEABLE, "xmax": 0},
        heat_capacity=WATER,
    )
    boundary = {"xmin": fh.Dirichlet(10), "pipe": fh.Dirichlet(-25)}
    return fh.PhaseChange(mesh.without("pipe"), SAND, 10, boundary=boundary, flow=flow)


def main(speeds=(1, 2.5), days=6, cells=24):
    times = np.linspace(0, days, 8 * days + 1)
    plotting.set_units(temperature="C", time="days")
    figure, axes = plotting.figure(3, 1, figsize=(7.5, 7))
    passing = {}
    for ax, speed in zip(axes, speeds, strict=False):
        result = wall(speed, cells).solve(days * DAY, 3600, save_at=times * DAY)
        inlet = result.mesh.boundaries["xmin"].cells
        flux = np.array([state["velocity"][inlet, 0].mean() * DAY for state in result])
        passing[name := f"{speed:g} m a day"] = flux
        closed = times[flux < 1e-3 * flux[0]]
        print(f"{name}: " + (f"closed after {closed[0]:.1f} days" if closed.size else "still open"))
        result.final.plot("phase", ax, streamlines=not closed.size)
        ax.set_title(f"groundwater at {name}, after {days} days")
        for y in (RADIUS, SPACING - RADIUS):
            ax.annotate("pipe", (0, y), (-0.6, 0.4), arrowprops={"arrowstyle": "->"}, bbox=TAG)
    labels = {"xlabel": "time (days)", "ylabel": "Darcy flux (m a day)"}
    plotting.curves(times, passing, ax=axes[-1], **labels)
    print("Wrote", plotting.save(figure, "out/frozen_wall.png"))
    return passing


if __name__ == "__main__":
    main()
