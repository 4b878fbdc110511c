"""Exodus II files, with their blocks, side sets and node sets.

meshio 5.3 needs the package netCDF4 for them, and drops the blocks and the side sets.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fvhyst._checks import Ints
from fvhyst.errors import MeshError, import_extra
from fvhyst.mesh.formats.source import (
    Block,
    Log,
    Source,
    block_starts,
    by_block,
    by_value,
    faces_of,
    spread,
    unsupported,
)
from fvhyst.mesh.parts import Name

CLASSIC = (b"CDF\1", b"CDF\2", b"CDF\5")
"""How a netCDF file starts, unless it is one of HDF5."""

# By the first three letters of an element type, which is how Exodus itself tells them apart.
_SHAPES = {"HEX": "hexahedron", "TET": "tetra", "WED": "wedge", "PYR": "pyramid"}
_SHAPES |= {"QUA": "quad", "SHE": "quad", "TRI": "triangle", "SPH": "vertex", "CIR": "vertex"}
_SHAPES |= dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD"], "line")
# The corners of each side, counted from 1.
_SIDES = {
    "line": ["1", "2"],
    "triangle": ["12", "23", "31"],
    "quad": ["12", "23", "34", "41"],
    "tetra": ["124", "234", "143", "132"],
    "pyramid": ["125", "235", "345", "415", "1432"],
    "wedge": ["1254", "2365", "1463", "132", "456"],
    "hexahedron": ["1265", "2376", "3487", "1584", "1432", "5678"],
}
_WANTED = re.compile(r"coord[xyz]?|connect\d+|\w+_(prop1|names)|(node|elem|side)_(ns|ss|els)\d+")


def parse(data: bytes, log: Log) -> Source:
    """The mesh in the bytes of an Exodus file."""
    arrays, types = _variables(data)
    if not ({"coord", "coordx"} & arrays.keys() and "eb_prop1" in arrays):
        raise MeshError("This netCDF file is no Exodus mesh: it has no coordinates or no blocks.")
    axes = arrays.get("coord", [arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays])
    points = np.transpose(axes).astype(float)
    blocks, sides, first = [], [], 1
    for k, name in _groups(arrays, "eb"):
        if f"connect{k}" not in arrays:  # a block may be empty
            continue
        nodes, kind = _integers(arrays, f"connect{k}") - 1, types[f"connect{k}"].upper()
        shape = "line" if kind.startswith("SHE") and nodes.shape[-1] < 4 else _SHAPES.get(kind[:3])
        if shape is None:
            raise unsupported(f"The element type {kind}", "Mesh with elements of a fixed shape.")
        numbers = first + np.arange(len(nodes))
        blocks.append(Block(shape, nodes, numbers, {name: np.arange(len(nodes))}))
        sides.append(_sides(shape, kind, points.shape[1]))
        first += len(nodes)

    element_sets = {
        f"element set {name}": np.unique(_elements(arrays, f"elem_els{k}", name, first - 1))
        for k, name in _groups(arrays, "els")
    }
    blocks = spread(blocks, element_sets)
    faces = list(_side_sets(arrays, blocks, sides))
    node_sets = {name: _integers(arrays, f"node_ns{k}") - 1 for k, name in _groups(arrays, "ns")}
    for prefix, what in [("es", "edge sets"), ("fs", "face sets")]:
        if lost := [name for _, name in _groups(arrays, prefix)]:
            log.warn(f"The {what} {lost} are not read. Define side sets or node sets instead.")
    names = tuple(name for block in faces for name in block.groups)
    return Source(points, np.arange(len(points)) + 1, blocks + faces, node_sets, names=names)


def _side_sets(
    arrays: dict[str, Any], blocks: list[Block], sides: list[list[str]]
) -> Iterator[Block]:
    """The faces of each side set. `sides` has the corners of each side, for each block."""
    starts = block_starts(blocks)
    taken = {(name, block.dim) for block in blocks for name in block.groups}
    for k, name in _groups(arrays, "ss"):
        elements = _elements(arrays, f"elem_ss{k}", name, starts[-1])
        if not len(elements):
            yield Block("vertex", elements[:, None], elements, {name: elements})
        for place, chosen in by_value(_integers(arrays, f"side_ss{k}")):
            for b, rows in by_block(starts, elements[chosen]):
                faces = faces_of(blocks[b], rows, sides[b], place, name)
                if (name, faces.dim) in taken:  # blocks and sets are numbered apart
                    faces = replace(faces, groups={f"side set {name}": faces.groups[name]})
                yield faces


def _elements(arrays: dict[str, Any], key: str, name: Name, count: int) -> Ints:
    """The elements of a set, counted from 0."""
    elements = _integers(arrays, key) - 1
    if ((elements < 0) | (elements >= count)).any():
        kind = "side" if key.startswith("elem_ss") else "element"
        raise MeshError(f"The {kind} set {name!r} refers to an element that does not exist.")
    return elements


def _sides(shape: str, kind: str, dim: int) -> list[str]:
    """The corners of each side of an element, as SEACAS counts them.

    The sides of a truss, a bar or an edge are its ends. Both sides of a beam, or of a shell in 2D,
    are the whole line. A shell has its two faces and then its edges, and so has a triangle in 3D.
    """
    if shape == "line" and dim > 1 and kind.startswith(("BEA", "SHE")):
        return ["12", "12"]
    if kind.startswith("SHE") or (shape == "triangle" and dim == 3):
        return ["1234" if shape == "quad" else "123"] * 2 + _SIDES[shape]
    return _SIDES.get(shape, [])


def _integers(arrays: dict[str, Any], name: str) -> Ints:
    return np.asarray(arrays.get(name, []), np.int64)


def _groups(arrays: dict[str, Any], prefix: str) -> Iterator[tuple[int, Name]]:
    """The position of each block or set, from 1, and its name, or else its number."""
    names = [row.tobytes().partition(b"\0")[0] for row in arrays.get(f"{prefix}_names", [])]
    names = [name.decode(errors="replace").strip() for name in names]
    uses = Counter(names)
    for k, number in enumerate(_integers(arrays, f"{prefix}_prop1").tolist()):
        name = names[k] if names else ""
        yield k + 1, (f"{name} {number}" if uses[name] > 1 else name) if name else number


def _variables(data: bytes) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays that describe the mesh, and the element type of each."""
    if data.startswith(CLASSIC[2]):
        raise unsupported(
            "An Exodus file in the 64-bit form of netCDF, CDF-5,",
            "Convert it with: nccopy -k netCDF-4 old.exo new.exo",
        )
    if data.startswith(CLASSIC):
        from scipy.io import netcdf_file

        with netcdf_file(io.BytesIO(data), mmap=False) as file:
            found = {
                name: (variable.data, getattr(variable, "elem_type", ""))
                for name, variable in file.variables.items()
                if _WANTED.fullmatch(name)
            }
    elif data.startswith(b"\x89HDF"):
        with import_extra("h5py", "hdf5").File(io.BytesIO(data), "r") as file:
            names = filter(_WANTED.fullmatch, file)
            found = {
                name: (file[name][()], file[name].attrs.get("elem_type", "")) for name in names
            }
    else:
        raise MeshError(f"This is no Exodus file: it starts with {data[:8]!r}, unlike netCDF.")
    types = {name: t.decode() if isinstance(t, bytes) else str(t) for name, (_, t) in found.items()}
    return {name: values for name, (values, _) in found.items()}, types
