"""A tube in a shell of wax, charged from below for six hours and discharged from above.

The water cools on its way up, so the wax melts from the inlet on. SI units, Celsius.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

WAX = fh.Material(
    heat_capacity=2000,
    conductivity=0.2,
    density=880,
    latent_heat=215e3,
    melting=(34, 36),
    freezing=(32, 34),
)
STEEL = fh.Material(heat_capacity=500, conductivity=15, density=7900)


def main(cells=(24, 60), charge=6 * 3600):
    radii = np.r_[0.008, np.linspace(0.009, 0.03, cells[0])]
    mesh = fh.tensor_grid([radii, np.linspace(0, 3, cells[1] + 1)], symmetry="axisymmetric")
    mesh = mesh.with_region("tube", lambda r, z: r < 0.009)
    mesh = mesh.with_region("wax", lambda r, z: r > 0.009)
    inlet = fh.Schedule([0, charge], [65, 10], stepwise=True)
    flow = fh.Schedule([0, charge], [3, -3], stepwise=True)  # W/K, which is 2.6 litres an hour
    water = fh.Channel(inlet, flow, coefficient=160, along=lambda r, z: z)
    problem = fh.PhaseChange(mesh, {"wax": WAX, "tube": STEEL}, 20, boundary={"xmin": water})
    result = problem.solve(2 * charge, charge / 72, [charge / 2, 1.25 * charge], order=2)

    plotting.set_units(temperature="C", time="h")
    history, (figure, (charging, discharging, lines)) = result.history, plotting.figure(1, 3)
    panels = {"charging": charging, "discharging": discharging}
    for state, (name, ax) in zip(result[1:], panels.items(), strict=False):
        state.plot("phase", ax).set_title(f"{name}, after {state.time / 3600:g} h")
        tail, head = (1, 2) if flow(state.time) > 0 else (2, 1)
        ax.annotate("", (0.0065, head), (0.0065, tail), arrowprops={"facecolor": "black"})
        ax.text(0.0035, 1.5, "water in the tube", rotation=90, ha="center", va="center")
        ax.set_xlim(0, 0.03)
    times, outlet = history["time"][1:], history["outlet_temperature[xmin]"][1:]
    lines.stairs([65, 10], np.array([0, 1, 2]) * charge / 3600, baseline=None, label="inlet")
    history.plot("outlet_temperature[xmin]", ax=lines, label="outlet", color="C1")
    lines.set_ylabel("water temperature (°C)")
    stored, given = history["stored_energy"], 3 * history["dt"][1:] * (inlet(times) - outlet)
    print(
        f"It stored {stored.max() / 1e6:.3f} MJ; the water gave {given.cumsum().max() / 1e6:.3f}."
    )
    print("Wrote", plotting.save(figure, "out/shell_and_tube.png"))
    return {"stored": stored[1:], "given": given.cumsum(), "outlet": outlet}


if __name__ == "__main__":
    main()
