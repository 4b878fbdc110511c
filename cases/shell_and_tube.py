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

    history, (figure, (*fields, lines)) = result.history, plotting.figure(1, 3)
    for state, ax in zip(result[1:], fields, strict=False):
        state.plot("phase", ax).set(xlabel="r, m", ylabel="z, m", aspect="auto")
        ax.set_title(f"after {state.time / 3600:g} h")
    times, outlet = history["time"][1:], history["outlet_temperature[xmin]"][1:]
    curves = {"inlet": inlet(times), "outlet": outlet}
    plotting.curves(times / 3600, curves, xlabel="time, h", ylabel="water, °C", ax=lines)
    stored, given = history["stored_energy"], 3 * history["dt"][1:] * (inlet(times) - outlet)
    print(
        f"It stored {stored.max() / 1e6:.3f} MJ; the water gave {given.cumsum().max() / 1e6:.3f}."
    )
    print("Wrote", plotting.save(figure, "out/shell_and_tube.png"))
    return {"stored": stored[1:], "given": given.cumsum(), "outlet": outlet}


if __name__ == "__main__":
    main()
