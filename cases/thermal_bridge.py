"""A concrete balcony that pierces a wall's insulation, with and without a thermal break.

psi is the heat that the junction loses beyond that of the plain wall. SI units, Celsius.
"""

import fvhyst as fh
from fvhyst import plotting

CONDUCTIVITY = {"brick": 0.7, "insulation": 0.035, "slab": 2.3}
U = 1 / (0.13 + 0.2 / 0.7 + 0.16 / 0.035 + 0.04)  # of the plain wall, which is 2.2 m high here
LABELS = {
    "outdoors, -10 °C": (-0.39, 0.35),
    "room, 20 °C": (0.4, 0.35),
    "insulation": (-0.12, -0.45),
    "brick": (0.1, -0.55),
    "balcony": (-0.42, 0.03),
    "joint": (-0.08, 0.03),
    "floor": (0.45, 0.03),
}
TAG = {"facecolor": "white", "linewidth": 0, "pad": 1.5}


def slab(y):
    return abs(y) < 0.1


def junction(joint, cells):
    """`joint` is the conductivity of the slab where it passes through the insulation."""
    mesh = fh.cartesian((120 * cells, 110 * cells), [(-1.2, 1.2), (-1.1, 1.1)])
    mesh = mesh.with_region("slab", lambda x, y: slab(y))
    mesh = mesh.with_region("joint", lambda x, y: slab(y) & (x > -0.16) & (x < 0))
    mesh = mesh.with_region("brick", lambda x, y: ~slab(y) & (x > 0) & (x < 0.2))
    mesh = mesh.with_region("insulation", lambda x, y: ~slab(y) & (x > -0.16) & (x < 0))
    mesh = mesh.with_region("outdoors", lambda x, y: ~slab(y) & (x < -0.16)).without("outdoors")
    mesh = mesh.with_region("rooms", lambda x, y: ~slab(y) & (x > 0.2)).without("rooms")
    values = CONDUCTIVITY | {"joint": joint}
    materials = {name: fh.Material(heat_capacity=1e6, conductivity=k) for name, k in values.items()}
    air = {"rooms": fh.Robin(1 / 0.13, 20), "outdoors": fh.Robin(1 / 0.04, -10)}
    return fh.PhaseChange(mesh, materials, 0, boundary=air | {"xmin": air["outdoors"]})


def main(cells=2):
    plotting.set_units(temperature="C")
    (figure, panels), found = plotting.figure(1, 2, figsize=(10.5, 4.6)), {}
    for name, joint, ax in zip(("unbroken", "with a break"), (2.3, 0.1), panels, strict=True):
        problem = junction(joint, cells)
        result = problem.steady(probes={"corner": (0.2, -0.1)}, extra_fields=["heat_flux"])
        psi = result.history["heat_flow[rooms]"][-1] / 30 - 2.2 * U
        corner = result.history["temperature[corner]"][-1]
        found[name] = psi, corner
        result.final.plot("temperature", ax, streamlines="heat_flux", vmin=-10, vmax=20)
        numbers = f"psi = {psi:.2f} W/(m K), corner at {corner:.1f} °C"
        ax.set(xlim=(-0.6, 0.6), ylim=(-0.6, 0.6))
        for text, place in LABELS.items():
            ax.text(*place, text, ha="center", fontsize="small", bbox=TAG)
        ax.set_title(f"{name}\n{numbers}", fontsize="medium")
        print(f"The slab, {name}: {numbers}")
    print("Wrote", plotting.save(figure, "out/thermal_bridge.png"))
    return found


if __name__ == "__main__":
    main()
