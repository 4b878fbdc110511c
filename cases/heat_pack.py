"""A heat pack: molten sodium acetate cools to the room as a liquid, until a click makes it freeze.

The properties are round values for the trihydrate. The pack is 10 mm thick. SI units, Celsius.
"""

import dataclasses

import fvhyst as fh
from fvhyst import plotting

HOUR = 3600.0
CLICK = 2 * HOUR
ACETATE = fh.Material(
    heat_capacity=(2100, 3000),
    conductivity=(0.6, 0.4),
    density=1300,
    latent_heat=250e3,
    melting=58,
    nucleation=fh.Schedule([0, CLICK], [-15, 58], stepwise=True),
)


def main(cells=40):
    mesh = fh.cartesian(cells, (0, 0.005))  # from the middle to one face
    packs = {
        "clicked after 2 h": ACETATE,
        "no supercooling": dataclasses.replace(ACETATE, nucleation=None),
    }
    plotting.set_units(temperature="C", time="h")
    figure, (warmth, liquid) = plotting.figure(1, 2)
    histories = {}
    for name, material in packs.items():
        problem = fh.PhaseChange(mesh, material, 80, boundary={"xmax": fh.Robin(10, 20)})
        histories[name] = history = problem.solve(4.5 * HOUR).history
        hours = history["time"] / HOUR
        history.plot("surface_temperature[xmax]", ax=warmth, label=name)
        history.plot("liquid_fraction", ax=liquid, label=name)
        warm = hours[history["liquid_fraction"] > 0][-1]
        print(f"{name}: solid after {warm:.2f} h")
    print("Wrote", plotting.save(figure, "out/heat_pack.png"))
    return histories


if __name__ == "__main__":
    main()
