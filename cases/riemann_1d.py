"""Liquid against solid in 1D: two fronts that move, and one that hysteresis holds still.

Figures 9 to 11 of Belin et al. (2024). The thresholds and the overheat are ours.
"""

import fvhyst as fh
from fvhyst import plotting

STATES = {  # (temperature, phase) left and right of x = 0.5
    "into pure solid": ((1, 1), (0.5, 0)),
    "into half-melted solid": ((1, 1), (0.5, 0.5)),
    "standing front": ((-0.5, 1), (0.5, 0)),
}


def main():
    mesh = fh.cartesian(1000, (0, 1))
    mesh = mesh.with_region("left", lambda x: x < 0.5).with_region("right", lambda x: x > 0.5)
    wax = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
    figure, axes = plotting.figure(2, len(STATES))
    liquid = {}
    for (top, bottom), (name, (left, right)) in zip(axes.T, STATES.items(), strict=True):
        temperature, phase = ({"left": a, "right": b} for a, b in zip(left, right, strict=True))
        result = fh.PhaseChange(mesh, wax, temperature, phase).solve(
            0.2, 0.002, [0.004, 0.02, 0.08]
        )
        result.plot("temperature", top).set_title(name)
        result.plot("phase", bottom)
        liquid[name] = result.history["liquid_fraction"][-1]
        print(f"{name}: liquid fraction {liquid[name]:.6f} at t = 0.2")
    print("Wrote", plotting.save(figure, "out/riemann_1d.png"))
    return liquid


if __name__ == "__main__":
    main()
