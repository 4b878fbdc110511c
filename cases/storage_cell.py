"""A finned storage cell, charged from its pipe for two hours and then discharged.

The wax has the ranges and the latent heat of RT35HC as slPCMlib (AIT) fits them. SI units, Celsius.
"""

from pathlib import Path

import fvhyst as fh
from fvhyst import plotting

MESH = Path(__file__).resolve().parents[1] / "meshes" / "finned_cell.msh"
WAX = fh.Material(
    heat_capacity=2000,
    conductivity=0.2,
    density=880,
    latent_heat=215e3,
    melting=(29, 39),
    freezing=(28, 37),
)
STEEL = fh.Material(heat_capacity=500, conductivity=15, density=7900)


def cell(charge):
    pipe = fh.Dirichlet(fh.Schedule([0, charge], [60, 15], stepwise=True))
    materials = {"wax": WAX, "fin": STEEL}
    return fh.PhaseChange(fh.read_mesh(MESH), materials, temperature=20, boundary={"pipe": pipe})


def main(charge=7200):
    times = [charge * k / 12 for k in range(25)]
    result = cell(charge).solve(
        times[-1], save_at=times, output="out/storage_cell.pvd", extra_fields=["heat_flux"]
    )
    history = result.history
    plotting.set_units(temperature="C", length="mm", time="min", energy="kJ")
    figure, ((melt, flux), (fraction, energy)) = plotting.figure(2, 2, height_ratios=(3, 2))
    result[3].plot("phase", melt)
    result[3].plot("heat_flux", flux, norm="log", vmin=10)
    history.plot("liquid_fraction", ax=fraction)
    history.plot("stored_energy[wax]", ax=energy, label="wax")
    history.plot("stored_energy[fin]", ax=energy, label="steel")
    stored, balance = history["stored_energy"].max(), abs(history["energy_balance"]).max()
    print(f"It stored up to {stored / 1e3:.1f} kJ a metre; the balance closes to {balance:.0e} J.")
    files = plotting.save(figure, "out/storage_cell.png"), history.to_csv("out/storage_cell.csv")
    print("Wrote out/storage_cell.pvd,", *files)
    return {"stored": stored, "left": history["stored_energy"][-1], "balance": balance}


if __name__ == "__main__":
    main()
