"""Wax melts around a hot, level pipe: by conduction alone, and with convection in the melt.

The properties are made up, near those of a paraffin. SI units, Celsius.
"""

from pathlib import Path

import fvhyst as fh
from fvhyst import plotting

MESH = Path(__file__).resolve().parents[1] / "meshes" / "pipe_in_shell.msh"
WAX = fh.Material(
    heat_capacity=2100,
    conductivity=0.2,
    density=800,
    latent_heat=220e3,
    melting=(27, 29),
    freezing=(26, 28),
)
FLOWS = {
    "conduction alone": None,
    "with convection": fh.Buoyancy(viscosity=4e-3, expansion=8e-4, gravity=(0, -9.81)),
}


def main(minutes=20):
    mesh, pipe, results = fh.read_mesh(MESH), {"pipe": fh.Dirichlet(40)}, {}
    plotting.set_units(temperature="C", length="mm", time="min")
    figure, (*fields, curves) = plotting.figure(1, 3, figsize=(12, 3.6))
    for ax, (name, flow) in zip(fields, FLOWS.items(), strict=True):
        problem = fh.PhaseChange(mesh, WAX, temperature=22, boundary=pipe, flow=flow)
        results[name] = result = problem.solve(60 * minutes, dt=5)
        result.final.plot("phase", ax, colorbar=bool(flow)).set_title(f"{name}, {minutes} min")
        print(f"{name}: {result.history['liquid_fraction'][-1]:.0%} has melted")
    for name in ("with convection", "conduction alone"):
        results[name].history.plot("liquid_fraction", ax=curves, label=name)
    print("Wrote", plotting.save(figure, "out/wax_around_a_pipe.png"))
    return results


if __name__ == "__main__":
    main()
