"""What test_ranks.py runs under mpiexec: `on_ranks.py check_a check_b ...`, on every rank."""

import dataclasses
import os
import runpy
import signal
import sys
import tracemalloc
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from diffusion import (
    cubic_temperature,
    disk,
    relay,
    relay_temperature,
    square,
    triangles,
    wavy_temperature,
)
from mpi4py import MPI

import fvhyst as fh

ROOT = Path(__file__).parents[2]
COMM = MPI.COMM_WORLD
RANK, LAST = COMM.rank, COMM.rank == COMM.size - 1


def same(ours, serial):
    """Fields and histories agree to 1e-7 of their size, and the balance to 1e-10 of the heat."""
    assert ours.times == pytest.approx(serial.times, rel=1e-12)
    for state, expected in zip(ours, serial, strict=True):
        for name, values in expected.fields.items():
            assert np.abs(state[name] - values).max() <= 1e-7 * max(np.abs(values).max(), 1), name
    assert list(ours.history) == list(serial.history)
    heat = serial.mesh.volumes @ np.abs(serial.final["enthalpy"])
    for name in serial.history.keys() - {"iterations", "residual"}:
        values = serial.history[name]
        slack = 1e-10 * heat if "energy" in name else 1e-12
        error = np.abs(ours.history[name] - values).max()
        assert error <= 1e-7 * np.abs(values).max() + slack, (name, error)


def compare(problem, *arguments, comm=COMM, **keywords):
    ours = problem.solve(*arguments, comm=comm, **keywords)
    same(ours, problem.solve(*arguments, **keywords))
    return ours


def case(name):
    return runpy.run_path(str(ROOT / "cases" / f"{name}.py"))


def finned_cell():
    return case("storage_cell")["cell"](charge=300)


def check_disk():
    for n, expected in [
        (100, {1: 1.01886057, 8: 1.48700418, 25: 1.99441600, 250: 3.12858063}),
        (300, {1: 1.01512721, 8: 1.48267503, 25: 1.98975461}),
    ]:
        times = [0.004 * step for step in expected]
        result = disk(square(n)).solve(times[-1], 0.004, times, comm=COMM)
        liquid = [result.mesh.volumes @ state["phase"] for state in result[1:]]
        assert liquid == pytest.approx(list(expected.values()), abs=1e-6)
        assert 4 * result.history["liquid_fraction"][list(expected)] == pytest.approx(liquid)


def check_cases():
    problem = finned_cell()
    compare(problem, 600, 20, [300], probes={"inside": problem.mesh.centers[700]})
    unit = case("storage_unit_3d")
    compare(unit["unit"](24), 600, 60, probes={"seam": (0.03, 0.03, 0.03), "corner": (0, 0, 0)})
    numbers = unit["main"](12, comm=COMM)
    stored = unit["unit"](12).solve(3600, 60).history["stored_energy"][-1]
    assert numbers["stored"] == pytest.approx(stored, rel=1e-7)


def check_ranks_without_front_or_region():
    mesh = fh.cartesian((80, 6), [(0, 8), (0, 1)]).with_region("all", lambda x, y: x > -1)
    mesh = mesh.with_region("insert", lambda x, y: x < 4).with_region("tip", lambda x, y: x < 0.3)
    pair = fh.Material(heat_capacity=(1, 2), conductivity=(1, 3), latent_heat=2, melting=(0, 0.3))
    steel = fh.Material(heat_capacity=3, conductivity=10)
    problem = fh.PhaseChange(
        mesh,
        {"all": relay(), "insert": pair, "tip": steel},
        temperature={"all": np.linspace(-1, -0.6, mesh.size), "tip": lambda x, y: 2 + y},
        boundary={"xmin": fh.Robin(lambda t: 5 + t, fh.SpaceTime(lambda t, x, y: 4 + y))},
        source={"tip": fh.SpaceTime(lambda t, x, y: t * y)},
    )
    result = compare(problem, 0.5, 0.05)
    assert result.final["phase"].max() == 1
    assert not result.final["phase"][mesh.centers[:, 0] > 4].any()
    compare(problem, 0.2)  # adaptive steps


def check_second_order_and_readings():
    """Probes lie on walls and on the seam between ranks, which is an interface too."""
    law = fh.OfTemperature(lambda T: 2 + np.tanh(T))
    wax = fh.Material(heat_capacity=law, conductivity=(law, 0.5), latent_heat=2, melting=0.5)
    points = np.random.default_rng(0).uniform(0.01, 0.99, (60, 2))
    probes = {"seam": (0.5, 0.5), "wall": (0, 0.5), "corner": (0, 1), "inside": (0.7, 0.2)}
    for mesh in (
        fh.cartesian((8, 6), [(0, 1)] * 2),
        fh.voronoi(points, [(0, 1)] * 2),
        triangles(8),
    ):
        mesh = mesh.with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
        mesh = mesh.with_boundary("hot", lambda x, y: x == 0).with_boundary(
            "top", lambda x, y: y == 1
        )
        boundary = {
            "hot": fh.Dirichlet(fh.Schedule([0, 0.25], [4, -1], stepwise=True)),
            "top": fh.Robin(fh.OfTemperature(lambda T: 1 + T**2), 1),
        }
        source = {"b": fh.OfTemperature(lambda T: 1 - T)}
        problem = fh.PhaseChange(mesh, {"a": wax, "b": relay()}, 0, None, boundary, source)
        keywords = {"probes": probes, "extra_fields": ["heat_flux"], "tolerance": 1e-12}
        compare(problem, 0.4, 0.1, [0.2], order=2, **keywords)


def check_devices():
    """The channel runs across the seams, and the sensor lies on one rank."""
    for mesh in (fh.cartesian((6, 12), [(0, 1)] * 2), triangles(8)):
        mesh = mesh.with_boundary("pipe", lambda x, y: x == 0).with_boundary(
            "sky", lambda x, y: x == 1
        )
        inlet, flow = fh.Schedule([0, 0.5], [3, -2], period=1), fh.Schedule([0, 0.3], [2, -1])
        boundary = {
            "pipe": fh.Channel(inlet, flow, 5, lambda x, y: y),
            "sky": [fh.Radiation(0.2, -1, unit="C"), fh.Neumann(0.1)],
        }
        heater = fh.Thermostat((0.9, 0.9), 0.1, 0.3, on=4)
        problem = fh.PhaseChange(mesh, relay(), 0, None, boundary, heater)
        for order in (1, 2):
            assert np.ptp(compare(problem, 0.6, 0.05, order=order).history["thermostat[source]"])
        problem = fh.PhaseChange(mesh, relay(2, 0.3), 0, None, boundary)
        ours, serial = (
            problem.periodic(1, 0.1, cycle_tolerance=1e-8, comm=c) for c in (COMM, None)
        )
        assert ours.final["enthalpy"] == pytest.approx(serial.final["enthalpy"], abs=1e-5)
        boundary["pipe"] = fh.Channel(3, 2, 5, lambda x, y: y)
        problem = fh.PhaseChange(
            mesh, fh.Material(heat_capacity=1, conductivity=1), 0, None, boundary
        )
        ours, serial = (problem.steady(comm=comm).final["temperature"] for comm in (COMM, None))
        assert ours == pytest.approx(serial, abs=1e-6)


def check_laws():
    """One capsule lies across the seam, and one beside it."""
    scale = dataclasses.replace(relay(2, 1), cycles="scale", conductivity=(1, 2))
    mixture = fh.Material.mixture([(0.5, scale), (0.5, relay(3, 0.2))])
    given = {"heat_capacity": 1, "conductivity": 1, "latent_heat": 2}
    preisach = fh.Material.preisach(lambda a, b: 1 + a - b, between=(-1, 1), intervals=3, **given)
    for mesh in (fh.cartesian((10, 4), [(0, 1)] * 2), triangles(10)):
        mesh = mesh.with_region("all", lambda x, y: x > -1).with_boundary(
            "wall", lambda x, y: x == 0
        )
        mesh = mesh.with_region("capsules", lambda x, y: (abs(x - 0.5) < 0.2) | (x > 0.8))
        wall = {"wall": fh.Dirichlet(lambda t: -6 * np.cos(5 * t))}
        for law in (scale, mixture, preisach, dataclasses.replace(relay(), nucleation=-1)):
            problem = fh.PhaseChange(mesh, {"all": relay(0.1), "capsules": law}, 2, None, wall)
            compare(problem, 0.4, 0.1, order=2, tolerance=1e-11)
        problem = fh.PhaseChange(mesh, {"all": relay(0.1), "capsules": mixture}, 2, None, wall)
        problem.solve(0.4, 0.1, [], "laws.pvd", checkpoint="laws.npz", comm=COMM)
        for start in ("laws.pvd", "laws.npz"):
            rest = problem.solve(0.8, 0.1, start=start, comm=COMM).final["enthalpy"]
            assert rest == pytest.approx(problem.solve(0.8, 0.1).final["enthalpy"], abs=1e-4)


def check_kinds_of_mesh():
    pair = fh.Material(heat_capacity=1, conductivity=(1, 4), latent_heat=2, melting=0.5)
    edges = [np.linspace(0, 1, 10) ** 2, np.linspace(0, 1, 8)]
    points = np.random.default_rng(0).uniform(0.01, 0.99, (60, 2))
    line = meshio.Mesh(np.linspace(0, 1, 4)[:, None], [("line", [[0, 1], [1, 2], [2, 3]])])
    hot = {"left": fh.Dirichlet(3)}
    for mesh, boundary in [
        (fh.cartesian(4, (0, 1), periodic=True), {}),
        (fh.cartesian(30, (0, 1), symmetry="spherical"), {"xmax": fh.Neumann(2)}),
        (fh.tensor_grid(edges, periodic=True), {}),
        (fh.tensor_grid(edges, (False, True), symmetry="axisymmetric"), {"xmax": hot["left"]}),
        (fh.cartesian((3, 2, 5), [(0, 1)] * 3, periodic=(True, True, False)), {}),
        (fh.voronoi(points, [(0, 1)] * 2, periodic=(True, False)), {"ymin": fh.Robin(1, 3)}),
        (triangles(10).with_region("half", lambda x, y: x < 0.5), hot),
        # On 4 ranks, one has a fixed node and no unknown.
        (fh.Mesh.from_meshio(line).with_boundary("left", lambda x: x == 0), hot),
    ]:
        problem = fh.PhaseChange(mesh, pair, lambda *x: 3 * np.sin(5 * sum(x)), boundary=boundary)
        for solver in ("auto", "direct"):
            compare(problem, 0.03, 0.01, linear_solver=solver)
        same(problem.solve(0.02, 0.01, [], "kind.pvd", comm=COMM), problem.solve(0.02, 0.01))
        if RANK == 0:
            opens_as_one("kind.pvd", problem.solve(0.02, 0.01, [], "serial.pvd").path)


def opens_as_one(path, serial_path):
    """pyvista shows the same elements, with the same values and zones, as for a serial run."""
    import pyvista

    grids = []
    for name in (path, serial_path):
        reader = pyvista.get_reader(name)
        reader.set_active_time_point(len(reader.time_values) - 1)
        (grid,) = reader.read()
        grid = grid.point_data_to_cell_data()
        order = np.lexsort(grid.cell_centers().points.round(9).T)
        grids.append({name: grid.cell_data[name][order] for name in grid.cell_data})
        grids[-1] |= {"centers": grid.cell_centers().points[order], **grid.field_data}
    assert grids[0].keys() == grids[1].keys() >= {"temperature", "phase", "enthalpy"}
    for name, values in grids[1].items():
        assert np.abs(grids[0][name] - values).max() <= 1e-7 * max(np.abs(values).max(), 1), name


def check_output():
    unit = case("storage_unit_3d")["unit"](12)
    tight = {"tolerance": 1e-12}  # for seven digits of the unit's loss, which is 1e-7 of its gain
    for name, problem in (("cell", finned_cell()), ("unit", unit)):
        for _ in range(2):  # the second run removes the first one's files
            ours = problem.solve(60, 20, "steps", f"{name}.pvd", comm=COMM, **tight)
        serial = problem.solve(60, 20, "steps", f"serial-{RANK}.pvd", **tight)
        same(ours, serial)
        same(fh.load(f"{name}.pvd"), serial)
        assert len({path.name[:8] for path in Path(f"{name}_frames").iterdir()}) == 1
        if RANK == 0:
            opens_as_one(f"{name}.pvd", serial.path)


def check_sweep():
    sweep = runpy.run_path(str(ROOT / "tests" / "parabolic" / "test_sweep.py"))
    laws = [
        (relay(latent, width), relay_temperature(latent, width), (-0.5, 0.5))
        for latent in (0, 0.1, 10, 1e5)
        for width in (0, 1e-9, 0.1)
    ]
    for law, phi in (
        (fh.Material.cubic(), cubic_temperature),
        (fh.Material.wavy(), wavy_temperature),
    ):
        laws.append((law, phi, law.thresholds))
    for name in ("line", "grid", "graded"):
        mesh = sweep["mesh_named"](name)
        for material, phi, thresholds in laws:
            sweep["sweep"](mesh, material, phi, "auto", thresholds, comm=COMM)


def check_first_half():
    finned_cell().solve(200, 20, [100], "halves.pvd", checkpoint="half.npz", comm=COMM)
    disk(square(30)).solve(0.1, checkpoint="adaptive.npz", stop=lambda s: s.time > 0.01, comm=COMM)


def check_second_half():
    problem = finned_cell()
    whole = problem.solve(400, 20, [100, 200])
    for start in ("half.npz", "halves.pvd", fh.load("half.npz"), whole[2]):
        rest = problem.solve(400, 20, start=start, comm=COMM)
        assert rest.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], rel=1e-7)
    same(problem.solve(400, 20, [], "halves.pvd", start="half.npz", comm=COMM), whole)
    adaptive = disk(square(30)).solve(0.1, start="adaptive.npz", comm=COMM)
    assert adaptive.history["time"] == pytest.approx(disk(square(30)).solve(0.1).history["time"])


def check_starts_and_communicators():
    problem = disk(square(20))
    first, whole = problem.solve(0.02, 0.01, comm=COMM), problem.solve(0.04, 0.01)
    halves = COMM.Split(RANK % 2)
    for comm in (COMM, halves, MPI.COMM_SELF, None):
        rest = problem.solve(0.04, 0.01, start=first, comm=comm)
        assert rest.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], abs=1e-7)
        assert rest.history["time"] == pytest.approx(whole.history["time"])
    temperature = np.zeros(400)
    problem = fh.PhaseChange(square(20), relay(), temperature)
    temperature += 1
    assert not problem.solve(0, comm=COMM).final["temperature"].any()


def check_only_a_part_is_built():
    seen = []

    def temperature(x, y):
        seen.append((x.min(), x.max()))
        return 1 + x

    def peak(comm):
        tracemalloc.start()
        mesh = square(200)
        fh.PhaseChange(mesh, relay(), temperature).solve(0.01, 0.01, [], output, comm=comm)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size, vars(mesh).keys() | vars(mesh._geometry).keys()

    output = "part.pvd"
    peak(COMM)  # imports
    size, built = peak(COMM)
    assert not built & {"centers", "volumes", "pieces", "faces", "drawing"}
    assert np.ptp(seen) < 1
    output = f"alone-{RANK}.pvd"
    assert size < 1.3 / COMM.size * peak(MPI.COMM_SELF)[0]


def check_petsc_options():
    problem = disk(square(20))
    problem.solve(0, comm=COMM)
    from petsc4py import PETSc

    for text in (
        "-pc_type gamg",
        "-ksp_type gmres -pc_type bjacobi -ksp_rtol 1e-6",
        "-ksp_type preonly -pc_type redundant",
        "-pc_type bogus",
    ):
        PETSc.Options().insertString(text)
        if "bogus" in text:
            with pytest.raises(fh.InputError, match="bogus"):
                problem.solve(0.02, 0.01, comm=COMM)
        else:
            compare(problem, 0.02, 0.01)
        for name in text.split()[::2]:
            PETSc.Options().delValue(name)
    assert not [name for name in PETSc.Options().getAll() if name.startswith(("ksp", "pc", "mg"))]


def on_last(value, otherwise=None):
    return value if LAST else otherwise


def fail(*arguments):
    raise ZeroDivisionError("the user's own")


def fail_locally(step):
    class Local(Exception):
        pass

    raise Local("cannot be pickled")


def check_errors():
    mesh, bad = square(12), fh.InputError
    Path("folder.npz").mkdir(exist_ok=True)

    def late(t):
        return np.nan if LAST and t > 0.015 else 1.0

    def read_or_fail(step):
        return fail() if LAST else step.state["phase"]

    def swallow(step):
        with pytest.raises(ZeroDivisionError) if not LAST else warnings.catch_warnings():
            read_or_fail(step)

    for arguments, keywords, kind, message in [
        ({"temperature": lambda x, y: np.where(x + y > 1.8, np.nan, 0)}, {}, bad, "NaN at x"),
        ({"temperature": on_last(np.zeros(3), 0)}, {}, bad, "length 3.*144"),
        ({"material": on_last(3, relay())}, {}, bad, "must be a Material"),
        ({"boundary": {"xmin": fh.Dirichlet(late)}}, {}, bad, "t = 0.02.*NaN"),
        ({"boundary": on_last({"xmin": fh.Dirichlet(1)})}, {}, bad, "boundary must be the same"),
        ({"source": lambda t: fail() if LAST else 0}, {}, ZeroDivisionError, "user's own"),
        ({"mesh": on_last(square(13), mesh)}, {}, bad, "mesh must be the same"),
        ({"mesh": square(1)}, {}, bad, "too few for"),
        ({}, {"dt": on_last(0.02, 0.01)}, bad, "dt must be the same"),
        ({}, {"dt": -1}, bad, "dt must be positive"),
        ({}, {"output": on_last("a.pvd")}, bad, "output must be the same"),
        ({}, {"tolerance": on_last(-1, 1e-9)}, bad, "tolerance must be positive"),
        ({}, {"linear_solver": fail}, bad, "cannot be a function"),
        ({}, {"stop": on_last("molten")}, bad, "Did you mean 'melted'"),
        ({}, {"stop": on_last(fail)}, ZeroDivisionError, "user's own"),
        ({}, {"callback": on_last(fail_locally)}, Exception, "cannot be pickled"),
        ({}, {"callback": on_last(lambda step: sys.exit("enough"))}, SystemExit, "enough"),
        ({}, {"callback": read_or_fail}, ZeroDivisionError, "user's own"),
        ({}, {"callback": swallow}, ZeroDivisionError, "user's own"),
        ({}, {"callback": on_last(lambda s: s.state["phase"])}, bad, "Every rank must"),
        ({}, {"start": "absent.npz"}, fh.FileError, "does not exist"),
        ({}, {"checkpoint": "folder.npz"}, fh.FileError, "left alone"),
    ]:
        problem = fh.PhaseChange(
            **{"mesh": mesh, "material": relay(), "temperature": 0} | arguments
        )
        with pytest.raises(kind, match=message):
            problem.solve(**{"t_end": 0.05, "dt": 0.01} | keywords, comm=COMM)
    with pytest.raises(bad, match="communicator of mpi4py"):
        disk(mesh).solve(1, comm="world")

    def block_next_frame(step):
        if LAST and step.time > 0.015:
            (first,) = Path("full_frames").glob(f"*-00000-{RANK}.vtu")
            first.with_name(first.name.replace("-00000-", "-00003-")).mkdir()

    with pytest.raises(fh.FileError, match="Cannot write"):
        disk(mesh).solve(0.05, 0.01, "steps", "full.pvd", callback=block_next_frame, comm=COMM)
    same(fh.load("full.pvd"), disk(mesh).solve(0.02, 0.01, "steps"))


def check_stopping():
    problem = disk(square(12))
    result = problem.solve(1, 0.01, stop=on_last(lambda step: step.time > 0.025), comm=COMM)
    assert (result.final.time, result.stopped) == (0.03, "the stopping rule was met")
    slab = fh.PhaseChange(square(20, 1), relay(), 0.5, boundary={"xmin": fh.Dirichlet(9)})
    assert compare(slab, 10, 0.05, stop="melted").stopped == "fully melted"
    signal.signal(signal.SIGINT, signal.default_int_handler)
    interrupt = on_last(lambda step: os.kill(os.getpid(), signal.SIGINT))
    with pytest.warns(fh.Notice, match="interrupted"):
        result = problem.solve(1, 0.01, callback=interrupt, checkpoint="ctrl-c.npz", comm=COMM)
    assert result.final.time == fh.load("ctrl-c.npz").final.time == 0.01
    phase = result.final["phase"]
    if LAST:
        assert result.final["phase"] is phase  # what all have read, one may read again


def check_beams():
    """A narrow beam crosses the edges of the parts, within the body and on its floor."""

    def beam(t, x, y):
        return 100.0 * (np.hypot(x - t, y - 0.5) < 0.04)

    grid = fh.cartesian((20, 20), [(0, 1)] * 2)
    carved = grid.with_region("cut", lambda x, y: x + y > 1.8).without("cut")
    for mesh in (grid, carved):
        problem = fh.PhaseChange(
            mesh,
            fh.Material(heat_capacity=1, conductivity=1),
            0,
            source=fh.SpaceTime(beam),
            boundary={"ymin": fh.Neumann(fh.SpaceTime(lambda t, x, y: beam(t, x, 0.5) / 16))},
        )
        history = problem.solve(0.9, 0.09, comm=COMM).history
        powers = np.diff(history["heat_in"]) / 0.09
        assert powers == pytest.approx(100 * np.pi * 0.04**2 + 0.5, rel=0.01)


if __name__ == "__main__":
    warnings.simplefilter("error", fh.Notice)
    warnings.simplefilter("error", RuntimeWarning)
    for check in sys.argv[1:]:
        globals()[f"check_{check}"]()
        COMM.Barrier()
        if RANK == 0:
            print("passed", check, flush=True)
