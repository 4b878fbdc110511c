"""The command line: `fvhyst demo`, `fvhyst mesh`, `fvhyst plot` and `fvhyst fmu`."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fvhyst as fh


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, 1 for an error, 2 for bad usage and 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # group names may be in any script
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", fh.Notice)
        warnings.showwarning = _show_warning
        try:
            return int(options.command(options))
        except fh.Error as error:
            print("fvhyst: error:", " ".join(str(error).split()), file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print("fvhyst: warning:", message, file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("fvhyst", description="Finite volumes with hysteresis.")
    parser.add_argument("--version", action="version", version=f"fvhyst {fh.__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="melt a disk on a triangle mesh, for ParaView")
    demo.add_argument("-o", "--output", default="out/demo.pvd", help="default: %(default)s")
    demo.set_defaults(command=_demo)

    mesh = commands.add_parser("mesh", help="report on a mesh file: sizes, groups, repairs")
    mesh.add_argument("file")
    mesh.add_argument("--scale", type=float, default=1.0, help="0.001 for a file in millimetres")
    mesh.add_argument("--periodic", action="store_true", help="join periodic sides")
    mesh.add_argument("--merge", action="store_true", default=None, help="join coincident nodes")
    mesh.add_argument("--symmetry", choices=["axisymmetric", "cylindrical", "spherical"])
    mesh.add_argument("--tags", metavar="NAME", help="the cell data that numbers the groups")
    mesh.add_argument(
        "--repair",
        action=argparse.BooleanOptionalAction,
        help="make all triangles Delaunay, or none; default: all but thin wall layers",
    )
    mesh.set_defaults(command=_mesh)

    plot = commands.add_parser("plot", help="draw or animate a result")
    plot.add_argument("result", help="a .pvd series or a checkpoint")
    plot.add_argument("-f", "--field", help="default: the first")
    plot.add_argument("-t", "--time", type=float, help="the nearest saved time; default: the last")
    plot.add_argument("-o", "--output", help="a picture, or a .gif for a film; default: NAME.png")
    plot.add_argument("--front", action="store_true", help="mark the melting front")
    plot.add_argument(
        "--units",
        nargs="+",
        default=[],
        metavar="UNIT",
        help="for a result in SI units: C or K, and any units to show, as in --units C mm min",
    )
    plot.set_defaults(command=_plot)

    fmu = commands.add_parser("fmu", help="pack a script's problem as an FMI co-simulation unit")
    fmu.add_argument("script", type=Path, help="a Python file that sets the variable `problem`")
    fmu.add_argument("-o", "--output", type=Path, help="default: NAME.fmu")
    fmu.add_argument("--dt", type=float, help="a fixed time step; default: adaptive steps")
    fmu.add_argument("--order", type=int, choices=[1, 2], help="default: 1 with --dt, else 2")
    fmu.add_argument(
        "--probe",
        action="append",
        nargs="+",
        default=[],
        metavar=("NAME", "COORDINATE"),
        help="a point whose temperature is an output, as in --probe core 0.1 0.2; may be repeated",
    )
    fmu.add_argument(
        "--include",
        action="append",
        type=Path,
        default=[],
        metavar="FILE",
        help="also pack this file, which Python does not open itself; may be repeated",
    )
    fmu.set_defaults(command=_fmu)
    return parser


def _demo(options: argparse.Namespace) -> int:
    import meshio
    import numpy as np
    from scipy.spatial import Delaunay

    n = 60
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, n + 1)] * 2), axis=-1).reshape(-1, 2)
    points += np.random.default_rng(0).uniform(-0.4, 0.4, points.shape) / n * (np.abs(points) < 1)
    mesh = fh.Mesh.from_meshio(meshio.Mesh(points, [("triangle", Delaunay(points).simplices)]))
    wax = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
    problem = fh.PhaseChange(mesh, wax, lambda x, y: np.where(x**2 + y**2 < 0.25, 10.5, -0.5))
    print(f"A hot disk melts its surroundings, on {mesh.size} cells. A first run also compiles.")
    result = problem.solve(t_end=1, dt=0.004, output=options.output)
    liquid = result.history["liquid_fraction"]
    print(f"The liquid fraction grew from {liquid[0]:.3f} to {liquid[-1]:.3f}.")
    print(f"Wrote {options.output} with {len(result)} frames: open it in ParaView or pyvista.")
    return 130 if result.stopped else 0


def _mesh(options: argparse.Namespace) -> int:
    names = ("scale", "periodic", "merge", "symmetry", "tags", "repair")
    print(fh.read_mesh(options.file, **{name: getattr(options, name) for name in names}).report())
    return 0


def _plot(options: argparse.Namespace) -> int:
    from fvhyst import plotting

    if options.units:
        plotting.set_units(**plotting.units.by_quantity(options.units))
    result = fh.load(options.result)
    path = Path(options.output or Path(options.result).stem + ".png")
    if path.suffix.lower() in (".gif", ".mp4"):
        if options.time is not None:
            raise fh.InputError("A film shows every saved time; leave out --time.")
        result.animate(path, options.field, front=options.front)
    else:
        index = -1 if options.time is None else int(abs(result.times - options.time).argmin())
        plotting.save(result[index].plot(options.field, front=options.front), path)
    print(f"Wrote {path}")
    return 0


def _fmu(options: argparse.Namespace) -> int:
    from fvhyst.fmu.packing import pack

    output = options.output or Path(options.script.stem + ".fmu")
    settings = {"dt": options.dt, "order": options.order, "probes": _probes(options.probe)}
    manifest, files = pack(options.script, output, settings, options.include)
    print("Inputs:", ", ".join(manifest.inputs) or "none; see fh.Input")
    print("Outputs:", ", ".join(manifest.outputs))
    print("Files:", ", ".join(os.path.relpath(file) for file in files))
    print(f"Wrote {output}. The machine that imports it needs Python and fvhyst.")
    return 0


def _probes(given: list[list[str]]) -> dict[str, list[float]]:
    probes = {}
    for name, *coordinates in given:
        if name in probes:
            raise fh.InputError(f"Two probes have the name {name!r}.")
        try:
            probes[name] = [float(text) for text in coordinates]
        except ValueError:
            raise fh.InputError(
                "--probe takes a name and then numbers, as in --probe core 0.1 0.2, "
                f"not {' '.join([name, *coordinates])}."
            ) from None
    return probes
