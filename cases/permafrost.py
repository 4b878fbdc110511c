"""Eighty metres of ground under a yearly cycle, which would take centuries to settle.

The soil and the climate are made up. SI units, Celsius.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

DAY, YEAR = 86400.0, 365 * 86400.0
SOIL = fh.Material(
    heat_capacity=(2e6, 2.6e6), conductivity=(2.2, 1.4), latent_heat=1e8, melting=(-0.5, 0)
)


def air(t):
    return 0.5 - 15 * np.cos(2 * np.pi * t / YEAR)


def main(cells=120, steps=73):
    mesh = fh.tensor_grid([80 * np.linspace(0, 1, cells + 1) ** 2.5])
    boundary = {"xmin": fh.Robin(10, air), "xmax": fh.Neumann(0.06)}  # W/m2 from the depths
    result = fh.PhaseChange(mesh, SOIL, 0.5, boundary=boundary).periodic(
        YEAR, YEAR / steps, "steps"
    )

    depth, ground = mesh.centers[:, 0], np.array([state["temperature"] for state in result[1:]])
    frozen = depth[ground.max(axis=0) < 0]
    print(f"It stays below 0 C from {frozen[0]:.1f} m down to {frozen[-1]:.0f} m.")
    print(f"Finding the cycle took {result.attachments['periods'][0]:.0f} simulated years.")
    figure, (trumpet, thaw) = plotting.figure(1, 2)
    for name, over_time in (("lowest", np.min), ("mean", np.mean), ("highest", np.max)):
        trumpet.plot(over_time(ground, axis=0), depth, label=f"{name} of the year")
    trumpet.axvline(0, color="grey", linewidth=0.8)
    trumpet.set(xlabel="temperature (°C)", ylabel="depth (m)", yscale="log", ylim=(80, 0.05))
    trumpet.legend(loc="lower right", bbox_to_anchor=(1, 0.15), fontsize="small")
    liquid = np.array([state["phase"] for state in result]).T
    image = thaw.pcolormesh(result.times / DAY, depth, liquid, cmap="fvhyst_phase")
    thaw.set(xlabel="time (days)", ylabel="depth (m)", ylim=(3, 0))
    figure.colorbar(image, label="liquid fraction")
    print("Wrote", plotting.save(figure, "out/permafrost.png"))
    return {"top": frozen[0], "base": frozen[-1], "mean": ground.mean(axis=0), "depth": depth}


if __name__ == "__main__":
    main()
