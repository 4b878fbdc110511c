"""A block of wax with steel fins, charged from a heated plate, in 3D. It runs under MPI too:

    python cases/storage_unit_3d.py
    mpiexec -n 4 python cases/storage_unit_3d.py --mpi --cells 96

The wax has the ranges and the latent heat of RT35HC as slPCMlib (AIT) fits them. SI units, Celsius.
"""

import argparse

import fvhyst as fh
from fvhyst import plotting

SIDE = 0.06
WAX = fh.Material(
    heat_capacity=2000,
    conductivity=0.2,
    density=880,
    latent_heat=215e3,
    melting=(29, 39),
    freezing=(28, 37),
)
STEEL = fh.Material(heat_capacity=500, conductivity=15, density=7900)


def in_fin(x, y, z):
    """Two plates that cross, 5 mm thick and 40 mm high. Multiples of 12 cells resolve them."""
    return ((abs(x - 0.0225) < 0.0025) | (abs(y - 0.0225) < 0.0025)) & (z < 0.04)


def unit(cells):
    mesh = fh.cartesian((cells,) * 3, [(0, SIDE)] * 3).with_region("fin", in_fin)
    mesh = mesh.with_region("wax", lambda x, y, z: ~in_fin(x, y, z))
    boundary = {"zmin": fh.Dirichlet(60), "zmax": fh.Robin(10, ambient=20)}
    return fh.PhaseChange(mesh, {"wax": WAX, "fin": STEEL}, temperature=20, boundary=boundary)


def main(cells=36, t_end=3600, comm=None):
    times = [t_end * k / 6 for k in range(7)]
    result = unit(cells).solve(t_end, t_end / 60, times, "out/storage_unit_3d.pvd", comm=comm)
    history = result.history
    numbers = {
        "liquid": history["liquid_fraction"][-1],
        "stored": history["stored_energy"][-1],
        "balance": abs(history["energy_balance"]).max(),
        "coldest": result.final["temperature"].min(),  # every rank takes part in gathering it
    }
    if comm is None or comm.rank == 0:
        print("{liquid:.1%} has melted; the coldest cell has {coldest:.1f} C.".format(**numbers))
        print("It stored {stored:.0f} J; the balance closes to {balance:.0e} J.".format(**numbers))
        print("Wrote out/storage_unit_3d.pvd and", history.to_csv("out/storage_unit_3d.csv"))
    return numbers


def draw(state):
    """The melt around the fins with the solid wax left out, and the whole block's temperature."""
    import pyvista

    plotting.set_units(temperature="C", time="min")
    view = pyvista.Plotter(shape=(1, 2), off_screen=True, window_size=(1400, 700), border=False)
    titles = {"phase": "liquid fraction", "temperature": "temperature (°C)"}
    for column, (field, title) in enumerate(titles.items()):
        view.subplot(0, column)
        bar = {"title": title, "position_x": 0.2, "position_y": 0.01, "fmt": "%.3g"}
        state.plot(field, plotter=view, front=field == "phase", scalar_bar_args=bar)
        view.camera.zoom(0.8)
    print("Wrote", plotting.save(view, "out/storage_unit_3d.png"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--cells", type=int, default=36, help="along each edge")
    parser.add_argument("--mpi", action="store_true", help="share the mesh among mpiexec's ranks")
    arguments, _ = parser.parse_known_args()  # the rest is for PETSc, such as -ksp_view
    if arguments.mpi:
        from mpi4py import MPI

        main(arguments.cells, comm=MPI.COMM_WORLD)
    else:
        main(arguments.cells)
        draw(fh.load("out/storage_unit_3d.pvd").final)
