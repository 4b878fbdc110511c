"""A light roof with a layer of wax through a hot week: pandas in, and pandas and xarray out.

The roof's surface temperature is a Series with dates, as a logger or a weather service gives it.
The roof and the week are made up. SI units, Celsius. Needs the extras pandas and xarray.
"""

import numpy as np
import pandas as pd

import fvhyst as fh
from fvhyst import plotting

STEP = pd.Timedelta("15min")
ROOM, FILM = 24, 8  # Celsius; W/(m2 K)
WOOD_FIBRE = fh.Material(heat_capacity=2100, conductivity=0.05, density=110)
WAX = fh.Material(
    heat_capacity=2000,
    conductivity=0.2,
    density=800,
    latent_heat=180e3,
    melting=(25, 27),
    freezing=(24.5, 26),
)


def surface_temperature(days):
    """Hourly values in local time, with a heat wave in the middle of the week."""
    dates = pd.date_range("2024-07-08", periods=24 * days + 1, freq="h", tz="Europe/Rome")
    day = np.arange(dates.size) / 24
    sun = np.maximum(-np.cos(2 * np.pi * (day - 1 / 24)), 0)
    return pd.Series(14 + sun * (30 + 25 * np.sin(np.pi * day / days) ** 2), dates)


def main(days=7):
    surface = surface_temperature(days)
    start, end = surface.index[[0, -1]]
    mesh = fh.cartesian(60, (0, 0.06))
    mesh = mesh.with_region("fibre", lambda x: x < 0.05).with_region("wax", lambda x: x > 0.05)
    boundary = {"xmin": fh.Dirichlet(surface), "xmax": fh.Robin(FILM, ROOM)}
    roof = fh.PhaseChange(mesh, {"fibre": WOOD_FIBRE, "wax": WAX}, ROOM, boundary=boundary)
    result = roof.solve(end - start, dt=STEP, save_at=surface.index - start)

    # A row holds the mean flow of the step that ends at its time, so the bins close on the right.
    history = result.history.to_pandas(origin=start).iloc[1:]
    flows = pd.DataFrame(
        {"into the roof": history["heat_flow[xmin]"], "into the room": -history["heat_flow[xmax]"]}
    )
    hourly = flows.resample("h", closed="right").mean()
    daily = hourly.resample("D").mean()
    print("Daily mean heat flows in W/m2", daily.round(2), sep="\n")

    fields = result.to_xarray(origin=start.tz_localize(None))  # on the local clock
    fields = fields.assign_coords(x=1000 * fields["x"])
    figure, (top, middle, bottom) = plotting.figure(3, 1, figsize=(9, 7), sharex=True)
    lines = {name: hourly[name] for name in hourly}
    hours = hourly.index.tz_localize(None)
    plotting.curves(hours, lines, ylabel="heat flow (W/m²)", ax=top, drawstyle="steps-post")
    label = {"label": "temperature (°C)", "aspect": 10}
    fields["temperature"].plot(x="time", ax=middle, cmap="inferno", cbar_kwargs=label)
    label = {"label": "liquid fraction", "aspect": 10}
    wax = fields["phase"].sel(x=slice(50, 60))
    wax.plot(x="time", ax=bottom, cmap="fvhyst_phase", vmax=1, cbar_kwargs=label)
    middle.axhline(50, color="white", linewidth=0.8)
    middle.set(xlabel="", ylabel="depth (mm)", ylim=(60, 0))
    bottom.set(xlabel="", ylabel="depth in the wax (mm)", ylim=(60, 50))
    print("Wrote", plotting.save(figure, "out/roof_with_pandas.png"))
    return {"surface": surface, "daily": daily, "fields": fields, "history": result.history}


if __name__ == "__main__":
    main()
