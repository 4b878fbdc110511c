"""From the arrays of a VTK data set to its elements, for the XML and the legacy formats.

meshio 5.3.5 is not used here, because of what it does with files that VTK 9 writes. It drops
voxels with only a printed warning, fails on pixels and triangle strips, and silently keeps the
cells that vtkGhostType marks as hidden. The two parsers list its faults in their own formats.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fvhyst._checks import Floats, Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats.source import SHAPES, Log, Source, by_value, from_meshio, unsupported

AS_VTU = "Open it in ParaView, apply Append Datasets, and save the result as .vtu."
_MOST_GRID_POINTS = 2 * 10**7

# The numbers of vtkCellType.h for each shape, the plain one first.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 6, 22, 34, 69),
    "quad": (9, 8, 23, 28, 30, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (12, 11, 25, 29, 33, 72),
    "wedge": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 74),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_EMPTY, _CHAINS, _POLYGON, _PIXEL, _VOXEL = 0, (2, 4, 6), 7, 8, 11
_ORDERS = {_PIXEL: [0, 1, 3, 2], _VOXEL: [0, 1, 3, 2, 4, 5, 7, 6], 13: [0, 2, 1, 3, 5, 4]}
_NAMES = {7: "polygons", 15: "pentagonal prisms", 16: "hexagonal prisms", 42: "polyhedra"}
# The bits of vtkGhostType for a cell that is a copy, refined or hidden, and for a hidden point.
_GHOSTS, _ABSENT_CELL, _ABSENT_POINT = "vtkGhostType", 1 | 8 | 32, 2


@dataclass
class Piece:
    """Points and cells. Cell i has the nodes ``connectivity[offsets[i] : offsets[i + 1]]``."""

    points: Floats
    connectivity: Ints
    offsets: Ints
    types: Ints
    cell_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    point_data: dict[str, NDArray[Any]] = field(default_factory=dict)


def lattice(axes: list[Any]) -> Floats:
    """Every combination of the values along x, y and z, with x fastest."""
    _check_grid([len(axis) for axis in axes])
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)


def image(extent: Any, origin: Any, spacing: Any, direction: Any) -> Floats:
    """The points of an image, whose `extent` holds the first and last index along each axis."""
    indices = lattice([range(low, high + 1) for low, high in np.reshape(extent, (3, 2))])
    return origin + (indices * spacing) @ np.reshape(direction, (3, 3)).T


def _check_grid(counts: list[int]) -> None:
    if math.prod(counts) > _MOST_GRID_POINTS:
        raise MeshError(
            f"The grid has {math.prod(counts):,} points, and the limit for a file is "
            f"{_MOST_GRID_POINTS:,}. Build it with fh.cartesian or fh.tensor_grid instead."
        )


def structured(points: Floats, extent: Any) -> Piece:
    """The lines, pixels or voxels between the points of a grid."""
    counts = [int(high - low + 1) for low, high in np.reshape(extent, (3, 2))]
    index = np.arange(len(points)).reshape([n for n in counts[::-1] if n > 1] or [1])
    cells = sliding_window_view(index, (2,) * index.ndim).reshape(-1, 2**index.ndim)
    types = np.full(len(cells), (3, _PIXEL, _VOXEL)[index.ndim - 1])
    return Piece(points, cells.ravel(), np.arange(len(cells) + 1) * cells.shape[1], types)


def source(pieces: list[Piece], fields: dict[str, Any], tags: str | None, log: Log) -> Source:
    """The one mesh that `pieces` make up. `fields` is the data set's field data."""
    import meshio

    pieces = [piece for piece in pieces if len(piece.types)]
    if not pieces:
        raise MeshError("The file has no cells.")
    names = [name for name in pieces[0].cell_data if all(name in p.cell_data for p in pieces)]
    cells, numbers, first_point, first_cell = [], [], 0, 0
    data: dict[str, list[Any]] = {name: [] for name in names if name != _GHOSTS}
    for piece in pieces:
        for shape, rows, nodes in _blocks(piece):
            cells.append((shape, nodes + first_point))
            numbers.append(rows + first_cell)
            for name, blocks in data.items():
                blocks.append(piece.cell_data[name][rows])
        first_point, first_cell = first_point + len(piece.points), first_cell + len(piece.types)
    points = np.concatenate([piece.points for piece in pieces])
    result = from_meshio(meshio.Mesh(points, cells, cell_data=data, field_data=fields), tags, log)
    numbered = [replace(b, numbers=rows) for b, rows in zip(result.blocks, numbers, strict=True)]
    return replace(result, blocks=numbered, in_pieces=len(pieces) > 1)


def _blocks(piece: Piece) -> Iterator[tuple[str, Ints, Ints]]:
    """By type and size, in the order of the file: the shape, the cells' rows and their nodes."""
    offsets, types = piece.offsets.astype(np.int64), piece.types.astype(np.int64)
    sizes, connectivity = offsets[1:] - offsets[:-1], piece.connectivity.astype(np.int64)
    if len(sizes) != len(types) or sizes.min() < 0 or offsets[-1] != len(connectivity):
        raise MeshError("The cells' offsets, types and nodes do not agree. The file is damaged.")
    if ((connectivity < 0) | (connectivity >= len(piece.points))).any():
        raise MeshError("A cell refers to a point that the file does not have.")
    if _GHOSTS in piece.cell_data:
        types[piece.cell_data[_GHOSTS].ravel().astype(int) & _ABSENT_CELL > 0] = _EMPTY
    if _GHOSTS in piece.point_data:
        hidden = piece.point_data[_GHOSTS].ravel().astype(int) & _ABSENT_POINT > 0
        types[np.repeat(np.arange(len(sizes)), sizes)[hidden[connectivity]]] = _EMPTY
    for _, rows in sorted(by_value((types << 32) + sizes), key=lambda item: item[1][0]):
        code, size = int(types[rows[0]]), int(sizes[rows[0]])
        if code == _EMPTY:
            continue
        shape = {3: "triangle", 4: "quad"}.get(size) if code == _POLYGON else _SHAPES.get(code)
        if shape is None:
            raise unsupported(
                f"A mesh with {_NAMES.get(code, 'cells')} of VTK type {code}",
                "In ParaView, apply Triangulate or Tetrahedralize, and save the result as .vtu.",
            )
        nodes = connectivity[offsets[rows, None] + np.arange(size)]
        if code in _CHAINS:
            width = SHAPES[shape][1]
            nodes = sliding_window_view(nodes, width, axis=1).reshape(-1, width)
            rows = np.repeat(rows, size - width + 1)
        yield shape, rows, nodes[:, _ORDERS[code]] if code in _ORDERS else nodes
