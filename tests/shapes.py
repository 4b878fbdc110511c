"""Unit boxes of every kind, and their steady states, for the tests of contacts and tensors."""

import meshio
import numpy as np
from engineering import box

import fvhyst as fh

KINDS = ["grid 1", "grid 2", "grid 3", "lines", "triangles", "tetrahedra"]


def unit(kind, n=4):
    """With the boundaries xmin to zmax. Simplices are irregular, but for the quarter lines."""
    dim = int(kind[-1]) if kind.startswith("grid") else KINDS.index(kind) - 2
    if kind.startswith("grid") or dim == 1:
        edges = [[0, 0.1, 0.25, 0.5, 0.6, 0.75, 1], *[np.linspace(0, 1, n + 1)] * (dim - 1)]
        return box(kind.split()[0], *edges)
    n *= 2 if dim == 2 else 1
    drawing = box("elements", *[np.linspace(0, 1, n + 1)] * dim).drawing
    shifts = np.random.default_rng(0).uniform(-0.2, 0.2, drawing.points.shape) / n
    points = drawing.points + shifts * (drawing.points % (0.25 if dim == 2 else 0.5) != 0)
    mesh = fh.Mesh.from_meshio(meshio.Mesh(points, list(drawing.blocks)), repair=dim == 2)
    for side in range(2 * dim):
        name = "xyz"[side // 2] + ("min", "max")[side % 2]
        mesh = mesh.with_boundary(name, lambda *x, s=side: abs(x[s // 2] - s % 2) < 1e-12)
    return mesh


def halves(mesh):
    return mesh.with_region("a", lambda x, *_: x < 0.5).with_region("b", lambda x, *_: x > 0.5)


def steady(mesh, material, boundary, points=(), source=None, **options):
    """The result, and the temperatures at the points."""
    problem = fh.PhaseChange(mesh, material, 0, boundary=boundary, source=source)
    probes = dict(enumerate(points))
    result = problem.steady(probes=probes, extra_fields=["heat_flux"], **options)
    return result, [result.history[f"temperature[{k}]"][-1] for k in probes]
