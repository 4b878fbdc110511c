"""Wax melts from a hot side: alone, and in a coarse and a fine metal foam.

Wax and foam are one material with one temperature. The properties are made up, near those of a
paraffin in aluminium foams of about 10 and 40 pores an inch. SI units, Celsius. A notice says that
the grid is coarse for the thin boundary layers of the wax alone.
"""

import fvhyst as fh
from fvhyst import plotting

SIDE, POROSITY = 0.05, 0.95
DENSITY, CAPACITY, LATENT_HEAT, MELTING = 800, 2100, 220e3, (27, 29)
METAL_CAPACITY = 2700 * 900  # per volume
WAX = fh.Material(
    heat_capacity=CAPACITY,
    conductivity=0.2,
    density=DENSITY,
    latent_heat=LATENT_HEAT,
    melting=MELTING,
)
# The density stays the wax's, since it drives the flow. The heats are those of the filled foam.
FILLED_FOAM = fh.Material(
    heat_capacity=POROSITY * CAPACITY + (1 - POROSITY) * METAL_CAPACITY / DENSITY,
    conductivity=3.0,
    density=DENSITY,
    latent_heat=POROSITY * LATENT_HEAT,
    melting=MELTING,
)
FILLINGS = {
    "wax alone": (WAX, None),
    "coarse foam": (FILLED_FOAM, 2e-7),  # the permeability, in square metres
    "fine foam": (FILLED_FOAM, 1e-8),
}


def main(minutes=15, cells=50):
    mesh, wall = fh.cartesian((cells, cells), [(0, SIDE)] * 2), {"xmin": fh.Dirichlet(50)}
    plotting.set_units(temperature="C", length="mm", time="min")
    figure, (*fields, curves) = plotting.figure(1, 4, figsize=(14, 3.4))
    results = {}
    for ax, (name, (material, permeability)) in zip(fields, FILLINGS.items(), strict=True):
        flow = fh.Buoyancy(4e-3, 8e-4, (0, -9.81), permeability=permeability)
        problem = fh.PhaseChange(mesh, material, temperature=22, boundary=wall, flow=flow)
        results[name] = result = problem.solve(60 * minutes, dt=5)
        result.final.plot("phase", ax, colorbar=ax is fields[-1])
        ax.set_title(f"{name}, {minutes} min")
        result.history.plot("liquid_fraction", ax=curves, label=name)
        print(f"{name}: {result.history['liquid_fraction'][-1]:.0%} has melted")
    print("Wrote", plotting.save(figure, "out/wax_in_foam.png"))
    return results


if __name__ == "__main__":
    main()
