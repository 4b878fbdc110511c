"""A bump under the play law, beside the two laws without hysteresis that it lies between.

Figure 15 and Table 2 of Goatin and Moretti: f = u^2 / 2, width 1. The paper prints the datum
exp(-x^2 / 2), which never reaches the edge of the strip; its table belongs to 5 exp(-2 x^2).
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

TIMES = [0, 0.2, 0.4, 0.6]


def bump(x):
    return 5 * np.exp(-2 * x**2)


def main(cells=10_000):
    mesh = fh.cartesian(cells, (-5, 5))

    def solve(flux, width):
        return fh.PlayConservationLaw(mesh, flux, width, bump, bump).solve(TIMES[-1], save_at=TIMES)

    result = solve(lambda u: u**2 / 2, 1)
    # u never reaches the edge of so wide a strip, so w rests and the law is the classical one.
    full, half = solve(lambda u: u**2 / 2, 100), solve(lambda u: u**2 / 4, 100)

    figure, axes = plotting.figure(2, len(TIMES), sharex=True, sharey=True)
    for k, (top, bottom) in enumerate(axes.T):
        result[k].plot("u", top, label="with hysteresis", color="black")
        full[k].plot("u", top, label="without, flux f", color="red", linestyle="--")
        half[k].plot("u", top, label="without, flux f / 2", color="blue", linestyle="-.")
        result[k].plot("w", bottom, color="black")
        top.set(title=f"t = {TIMES[k]:g}", xlim=(-2, 4))
        bottom.set_title("")

    table = {f"{name}^2": np.array([mesh.volumes @ s[name] ** 2 for s in result]) for name in "uw"}
    table["u^2 + w^2"] = table["u^2"] + table["w^2"]
    print(f"{'integral of':12}", *(f"{f't = {t:g}':>9}" for t in TIMES))
    for name, row in table.items():
        print(f"{name:12}", *(f"{value:9.4f}" for value in row))
    fronts = [mesh.edges[np.diff(r.final["u"]).argmin() + 1] for r in (half, result, full)]
    print("the shock ends at x = {:.3f} (f / 2), {:.3f} (hysteresis), {:.3f} (f)".format(*fronts))
    print("Wrote", plotting.save(figure, "out/play_damped_bump.png"))
    return table | {"fronts": fronts}


if __name__ == "__main__":
    main()
