"""Eicosane melts in a sphere whose wall is 20 K above the melting point: held, and free to sink.

Temperatures count from the melting point, and the material's density is the liquid's. SI units.
Notices say that the held solid has come loose, and that a finer mesh would serve the convection.
"""

import dataclasses
from pathlib import Path

import fvhyst as fh
from fvhyst import plotting

MESH = Path(__file__).resolve().parents[1] / "meshes" / "capsule.msh"
LIQUID_DENSITY, SOLID_DENSITY = 775, 856
EICOSANE = fh.Material(
    heat_capacity=2400,
    conductivity=0.15,
    density=LIQUID_DENSITY,
    latent_heat=248e3 * SOLID_DENSITY / LIQUID_DENSITY,  # keeps the solid's latent heat per volume
    melting=0,
)
HELD = fh.Buoyancy(viscosity=4e-3, expansion=8.6e-4, gravity=(0, -9.81))
FLOWS = {"held": HELD, "free to sink": dataclasses.replace(HELD, solid_density=SOLID_DENSITY)}


def capsule(flow):
    mesh = fh.read_mesh(MESH, symmetry="axisymmetric")
    return fh.PhaseChange(mesh, EICOSANE, 0, 0, {"shell": fh.Dirichlet(20)}, flow=flow)


def main(minutes=4):
    plotting.set_units(temperature="C", length="mm", time="min")
    figure, (*fields, curves) = plotting.figure(1, 3, figsize=(9, 3.6))
    results = {name: capsule(flow).solve(60 * minutes, dt=5) for name, flow in FLOWS.items()}
    for ax, (name, result) in zip(fields, results.items(), strict=True):
        result.final.plot("phase", ax, colorbar=ax is fields[-1])
        ax.set_title(f"{name}, {minutes} min")
        result.history.plot("liquid_fraction", ax=curves, label=name)
        print(f"{name}: {result.history['liquid_fraction'][-1]:.0%} has melted")
    history = results["free to sink"].history
    speed, film = 1000 * history["solid_speed"][-1], 1000 * history["film_thickness"][-1]
    print(f"The solid sinks by {60 * speed:.1f} mm a minute, on a film of {film:.2f} mm.")
    print("Wrote", plotting.save(figure, "out/spherical_capsule.png"))
    return results


if __name__ == "__main__":
    main()
