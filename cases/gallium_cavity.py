"""Gallium melts from a hot wall, as in Gau and Viskanta's experiment, with and without convection.

After 17 minutes, published computations have 0.53 to 0.57 of the cavity liquid. SI units, Celsius.
"""

import dataclasses

import fvhyst as fh
from fvhyst import plotting

WIDTH, HEIGHT = 0.0889, 0.0635
PUBLISHED = 0.533, 0.570  # liquid fractions of Brent et al. and of Ye and Arici
GALLIUM = fh.Material(
    heat_capacity=381.5, conductivity=32, density=6095, latent_heat=80160, melting=29.78
)


def cavity(mesh):
    walls = {"xmin": fh.Dirichlet(38), "xmax": fh.Dirichlet(28.3)}
    flow = fh.Buoyancy(viscosity=1.81e-3, expansion=1.2e-4, gravity=(0, -9.81))
    return fh.PhaseChange(mesh, GALLIUM, temperature=28.3, boundary=walls, flow=flow)


def grid(columns=64):
    return fh.cartesian((columns, round(columns * HEIGHT / WIDTH)), [(0, WIDTH), (0, HEIGHT)])


def main(columns=64):
    problem, times = cavity(grid(columns)), [120, 360, 600, 1020]
    result = problem.solve(times[-1], 5, times, "out/gallium_cavity.pvd")
    still = dataclasses.replace(problem, flow=None).solve(times[-1], 5)
    plotting.set_units(temperature="C", length="mm", time="min")
    figure, ((early, late), (warm, curves)) = plotting.figure(2, 2, figsize=(9.6, 6.2))
    for ax, state in ((early, result[2]), (late, result.final)):
        state.plot("phase", ax)
    result.final.plot("temperature", warm, front=True)
    for name, run in (("with convection", result), ("conduction alone", still)):
        run.history.plot("liquid_fraction", ax=curves, label=name)
        print(f"{name}: {run.history['liquid_fraction'][-1]:.3f} of the cavity is liquid")
    curves.plot([17, 17], PUBLISHED, "kx", label="two published computations")
    curves.legend(fontsize="small")
    print("Wrote out/gallium_cavity.pvd,", plotting.save(figure, "out/gallium_cavity.png"))
    return result


if __name__ == "__main__":
    main()
