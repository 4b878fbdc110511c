"""Wet ground freezes around a pipe that draws constant power, beside the line sink's closed form.

The soil's properties are made up. SI units, Celsius.
"""

import math
from pathlib import Path

import fvhyst as fh
from fvhyst import plotting

MESH = Path(__file__).resolve().parents[1] / "meshes" / "annulus.msh"
SOIL = fh.Material(
    heat_capacity=(1.9e6, 2.6e6), conductivity=(2.4, 1.6), latent_heat=1e8, melting=0
)
POWER, INITIAL, RADIUS = -200.0, 4.0, 0.05


def radii(mesh, t_end, steps):
    """The result, and its frozen radius and the exact one at each step."""
    pipe = fh.Neumann(POWER / mesh.boundaries["pipe"].areas.sum())
    result = fh.PhaseChange(mesh, SOIL, INITIAL, boundary={"pipe": pipe}).solve(
        t_end, t_end / steps
    )
    frozen = mesh.volumes.sum() * (1 - result.history["liquid_fraction"]).clip(0)
    (mu,) = fh.exact.line_source(SOIL, power=POWER, initial=INITIAL).mu
    computed = (frozen / math.pi + RADIUS**2) ** 0.5
    return result, computed, 2 * mu * result.history["time"] ** 0.5


def main(days=15, steps=300):
    result, computed, exact = radii(fh.read_mesh(MESH), days * 86400, steps)
    plotting.set_units(temperature="C", time="days")
    figure, axes = plotting.figure(1, 2)
    result.final.plot("temperature", axes[0], front=True)
    lines = {"fvhyst": computed, "closed form of a line sink": exact}
    labels = {"xlabel": "time (days)", "ylabel": "radius of the front (m)"}
    plotting.curves(result.history["time"] / 86400, lines, ax=axes[1], **labels)
    axes[1].lines[-1].set_linestyle("--")
    axes[1].legend()
    print(f"The front is at {computed[-1]:.3f} m; the line sink's is at {exact[-1]:.3f} m.")
    print("Wrote", plotting.save(figure, "out/ground_freezing.png"))
    return {"front": computed[-1], "exact": exact[-1]}


if __name__ == "__main__":
    main()
