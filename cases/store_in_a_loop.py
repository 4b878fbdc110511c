"""A charged store of wax meets a changing load, through a closed water loop with a PI controller.

A pump sends water from a stirred tank through the store's tubes and back. The load draws its heat
from the tank, and the controller sets the pump to hold the tank's temperature:

    C dT/dt = rate (outlet - T) - load,    rate = K (e + integral of e / T_i),    e = set point - T.

One tube is simulated, as a `Simulation`; the rest is plain Python. SI units, Celsius.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

WAX = fh.Material(
    heat_capacity=2000,
    conductivity=0.2,
    density=880,
    latent_heat=215e3,
    melting=(57, 60),
    freezing=(55, 58),
)
STEEL = fh.Material(heat_capacity=500, conductivity=15, density=7900)
TUBES = 40
TANK = 50 * 4180  # J/K, of 50 litres
SET_POINT = 35
GAIN, RESET_TIME = 40, 900  # K in W/K per kelvin, and T_i in seconds
LARGEST_RATE = 400  # W/K, which is 340 litres an hour
HOUR = 3600
LOAD = fh.Schedule(HOUR * np.array([0, 2, 4, 7]), [1500, 2800, 1000, 2000], stepwise=True)  # W


def tube(cells):
    """One tube in its share of the wax, all liquid."""
    radii = np.r_[0.008, np.linspace(0.009, 0.03, cells[0])]
    mesh = fh.tensor_grid([radii, np.linspace(0, 3, cells[1] + 1)], symmetry="axisymmetric")
    mesh = mesh.with_region("tube", lambda r, z: r < 0.009)
    mesh = mesh.with_region("wax", lambda r, z: r > 0.009)
    inlet, rate = fh.Input("inlet", SET_POINT), fh.Input("rate", 0)
    water = fh.Channel(inlet, rate, coefficient=160, along=lambda r, z: z)
    return fh.PhaseChange(mesh, {"wax": WAX, "tube": STEEL}, 65, boundary={"xmin": water})


def run_loop(store, interval, duration):
    """Exchange values once in each interval. Returns what was seen at the end of each."""
    tank, integral, delivered, rows = SET_POINT, 0, 0, []
    for _ in range(round(duration / interval)):
        error = SET_POINT - tank
        wanted = GAIN * (error + integral / RESET_TIME)
        rate = min(max(wanted, 0), LARGEST_RATE)
        if rate == wanted:  # the integral rests while the pump is at a limit
            integral += interval * error

        load = LOAD(store.time + interval / 2)
        store.advance(interval, inlet=tank, rate=rate / TUBES)
        outlet = store["outlet_temperature[xmin]"]
        supplied = rate * (outlet - tank)
        tank += interval * (supplied - load) / TANK
        delivered += interval * load

        lost_by_loop = -TUBES * store["stored_energy"] - TANK * (tank - SET_POINT)
        rows.append((store.time, tank, outlet, rate, load, supplied, delivered, lost_by_loop))
    names = "time", "tank", "outlet", "rate", "load", "supplied", "delivered", "lost_by_loop"
    return dict(zip(names, np.transpose(rows), strict=True))


def main(cells=(16, 20), interval=60):
    store = tube(cells).simulation(dt=interval)
    found = run_loop(store, interval, 10 * HOUR)
    hours, delivered = found["time"] / HOUR, found["delivered"]
    imbalance = np.abs(found["lost_by_loop"] - delivered).max() / delivered[-1]
    print(f"The load drew {delivered[-1] / 3.6e6:.1f} kWh; the loop balances to {imbalance:.0e}.")
    print(f"The pump reached its limit after {hours[found['rate'] == LARGEST_RATE][0]:.1f} h.")

    plotting.set_units(temperature="C", time="h")
    figure, ((heat, water), (pump, wax)) = plotting.figure(2, 2, sharex=True)
    lines = {"load": found["load"] / 1000, "from the store": found["supplied"] / 1000}
    plotting.curves(hours, lines, ylabel="heat flow (kW)", ax=heat)
    lines = {"tank": found["tank"], "outlet of the store": found["outlet"]}
    water.axhline(SET_POINT, color="grey", linestyle=":", label="set point")
    plotting.curves(hours, lines, ylabel="water temperature (°C)", ax=water)
    lines = {"": found["rate"]}
    plotting.curves(hours, lines, xlabel="time (h)", ylabel="pump's capacity rate (W/K)", ax=pump)
    store.result().history.plot("liquid_fraction", ax=wax)
    print("Wrote", plotting.save(figure, "out/store_in_a_loop.png"))
    return found | {"store": store.result()}


if __name__ == "__main__":
    main()
