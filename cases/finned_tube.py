"""The cross-section of a level shell and tube with six fins, as a symmetric half.

The melt slips along the plane of symmetry. The properties are made up, near those of a paraffin and
of aluminium. SI units, Celsius.
"""

from pathlib import Path

import fvhyst as fh
from fvhyst import plotting

MESH = Path(__file__).resolve().parents[1] / "meshes" / "finned_half.msh"
MATERIALS = {
    "wax": fh.Material(
        heat_capacity=2100,
        conductivity=0.2,
        density=800,
        latent_heat=220e3,
        melting=(27, 29),
        freezing=(26, 28),
    ),
    "fins": fh.Material(heat_capacity=900, conductivity=200, density=2700),
}


def unit(flow):
    pipe = {"pipe": fh.Dirichlet(45)}
    return fh.PhaseChange(fh.read_mesh(MESH), MATERIALS, temperature=22, boundary=pipe, flow=flow)


def main(minutes=10):
    melt = fh.Buoyancy(viscosity=4e-3, expansion=8e-4, gravity=(0, -9.81), slip="symmetry")
    flows = {"conduction alone": None, "with convection": melt}
    plotting.set_units(temperature="C", length="mm", time="min")
    figure, (*fields, curves) = plotting.figure(1, 3, figsize=(9, 3.6))
    results = {name: unit(flow).solve(60 * minutes, dt=5) for name, flow in flows.items()}
    for ax, (name, result) in zip(fields, results.items(), strict=True):
        result.final.plot("phase", ax, colorbar=ax is fields[-1])
        ax.set_title(f"{name}, {minutes} min")
        print(f"{name}: {result.history['liquid_fraction'][-1]:.0%} has melted")
    for name, result in reversed(results.items()):
        result.history.plot("liquid_fraction", ax=curves, label=name)
    print("Wrote", plotting.save(figure, "out/finned_tube.png"))
    return results


if __name__ == "__main__":
    main()
