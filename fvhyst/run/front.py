"""Where a field crosses a level: points in 1D, segments in 2D."""

import numpy as np
from scipy.spatial import Delaunay

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.errors import InputError
from fvhyst.mesh import Mesh
from fvhyst.run.shapes import lattice, line_cells, on_grid


def front(
    mesh: Mesh, values: Floats, level: float, *, fraction: bool, inert: Bools | None = None
) -> Floats:
    """See `State.front`. `fraction` says that the values are shares of the control volumes.

    No front lies next to a value that is NaN, or inside the `inert` elements of the mesh's drawing.
    """
    if mesh.dim == 3:
        raise InputError("front() is for 1D and 2D. In 3D use to_pyvista() and its contour().")
    if inert is not None and mesh.drawing.location == "cell":
        inert = None  # such cells have the value NaN
    if mesh.dim == 1:
        return _points(mesh, values, level, fraction, inert)
    return _contour(mesh, values, level, inert)


def _points(
    mesh: Mesh, values: Floats, level: float, fraction: bool, inert: Bools | None
) -> Floats:
    edges, cells = line_cells(mesh, inert)
    cells = np.where(np.isnan(values[cells]), -1, cells)
    x, v = mesh.centers[cells, 0], values[cells]
    joined = (cells[:-1] >= 0) & (cells[1:] >= 0)
    i = np.flatnonzero(((v[:-1] >= level) != (v[1:] >= level)) & joined)
    crossings = x[i] + (level - v[i]) / (v[i + 1] - v[i]) * (x[i + 1] - x[i])
    pure = np.flatnonzero(((v == 0) | (v == 1)) & (cells >= 0))
    if not (fraction and pure.size):
        return crossings
    # A sharp front has at most two mixed cells between pure ones. It lies where it leaves each
    # phase its volume, which a symmetry makes proportional to a power of the radius.
    after = np.searchsorted(pure, i + 1)
    a, b = pure[np.maximum(after - 1, 0)], pure[np.minimum(after, len(pure) - 1)]
    gaps = np.cumsum(cells < 0)
    sharp = (v[a] != v[b]) & (b - a <= 3) & (gaps[a] == gaps[b])
    power = {"cylindrical": 2, "spherical": 3}.get(mesh.symmetry or "", 1)
    liquid = np.r_[0, np.nancumsum(v * np.diff(edges**power))]
    mixed = liquid[b] - liquid[a + 1]
    volume = np.where(v[a] == 1, edges[a + 1] ** power + mixed, edges[b] ** power - mixed)
    crossings[sharp] = volume[sharp] ** (1 / power)
    return crossings


def _contour(mesh: Mesh, values: Floats, level: float, inert: Bools | None) -> Floats:
    points, cells, triangles = _triangles(mesh)
    v = values[cells] - level
    left_out = np.isnan(v[triangles]).any(axis=1)
    triangles = triangles[~(left_out if inert is None else left_out | inert)]
    following = np.roll(triangles, 1, axis=1)
    above = v >= 0
    crossed = above[triangles] != above[following]  # two edges of a triangle, or none
    a, b = triangles[crossed], following[crossed]
    share = (v[a] / (v[a] - v[b]))[:, None]
    return (points[a] + share * (points[b] - points[a])).reshape(-1, 2, 2)


def _triangles(mesh: Mesh) -> tuple[Floats, Ints, Ints]:
    """Points, the control volume of each, and triangles between them."""
    every = np.arange(mesh.size)
    if on_grid(mesh):
        n = lattice(mesh)[1]
        quads = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1).reshape(-1, 4)
        triangles = np.concatenate([quads[:, :3], quads[:, [0, 2, 3]]])
        return mesh.centers, every, triangles[(triangles >= 0).all(axis=1)]
    drawing = mesh.drawing
    if drawing.location == "point":
        return drawing.points, drawing.cells, np.concatenate([c for _, c in drawing.blocks])
    return mesh.centers, every, Delaunay(mesh.centers).simplices
