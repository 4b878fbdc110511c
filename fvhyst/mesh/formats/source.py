"""A mesh as a file or a meshio object gives it, before any check."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.errors import MeshError, Notice, unknown_name
from fvhyst.mesh.formats import precision
from fvhyst.mesh.parts import Name, Symmetry

SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
"""The dimension and the number of corners of each shape, by meshio's name for it."""

# The cell arrays in which formats and programs keep their tags, in lower case.
_TAG_ARRAYS = (
    *("gmsh:physical", "medit:ref", "cell_tags", "tetgen:ref", "nastran:ref", "ugrid:ref"),
    *("su2:tag", "netgen:index", "avsucd:material", "cellentityids", "attribute", "name_to_read"),
    *("material", "materialids", "material_id", "mat_id", "region", "regions", "subdomains"),
)
_NOT_TAGS = re.compile(r"gmsh:|vtk|global|pedigree", re.IGNORECASE)


@dataclass(frozen=True)
class Block:
    """Elements of one meshio `kind`: their nodes, their numbers for messages, and their groups.

    With `outer_only` they are faces, and count only where they lie on the outline.
    """

    kind: str
    nodes: Ints
    numbers: Ints
    groups: Mapping[Name, Ints]
    outer_only: bool = False

    @property
    def dim(self) -> int:
        return SHAPES[shape_of(self.kind)][0]


@dataclass(frozen=True)
class Source:
    """Nodes and elements with their groups.

    Attributes
    ----------
    numbers
        What messages call each node.
    node_sets
        Groups that are given as nodes.
    periodic
        For each periodic link, its dimension and its pairs of nodes.
    names
        The names that the file declares, whether or not an element has them.
    dim
        The dimension of the geometry that was meshed, where the file tells.
    symmetry
        The symmetry that the file's elements have.
    in_pieces
        Whether the file holds one mesh in pieces, each with its own copy of the nodes it shares.
    rounding
        How far a coordinate may be off, as the file wrote it; None if that is not known.
    """

    points: Floats
    numbers: Ints
    blocks: list[Block]
    node_sets: Mapping[Name, Ints] = field(default_factory=dict)
    periodic: list[tuple[int, Ints]] = field(default_factory=list)
    names: tuple[Name, ...] = ()
    dim: int = 0
    symmetry: Symmetry = None
    in_pieces: bool = False
    rounding: float | None = None


@dataclass(frozen=True)
class Log:
    """What reading has to tell. Every line goes into the report, and some are warnings too."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.lines.append(text)

    def warn(self, text: str) -> None:
        self.lines.append(text)
        self.warnings.append(text)

    def emit(self, path: Path | None = None) -> None:
        """Issue the warnings, at the line that called the caller."""
        for text in self.warnings:
            warnings.warn(f"{path.name}: {text}" if path else text, Notice, stacklevel=3)


def shape_of(kind: str) -> str:
    """The shape of a meshio cell type of any order: "triangle" for "triangle6"."""
    shape = kind.removeprefix("VTK_LAGRANGE_").lower().rstrip("0123456789")
    shape = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(shape, shape)
    if shape not in SHAPES:
        raise MeshError(
            f"The mesh has cells of type {kind!r}. Use lines, triangles, quadrilaterals, "
            "tetrahedra, hexahedra, prisms or pyramids, or fh.voronoi for Voronoi cells."
        )
    return shape


def unsupported(what: str, remedy: str) -> MeshError:
    """The error for a sound file that holds something which is not read."""
    return MeshError(f"{what} is unsupported. {remedy}")


def faces_of(block: Block, rows: Ints, faces: list[str], place: int, name: Name) -> Block:
    """As the group `name`, one face of some elements. `place` and the corners count from 1."""
    if not 1 <= place <= len(faces):
        raise MeshError(f"The group {name!r} asks for face {place} of a {shape_of(block.kind)}.")
    columns = [int(corner) - 1 for corner in faces[place - 1]]
    kind = ("vertex", "line", "triangle", "quad")[len(columns) - 1]
    nodes = block.nodes[rows[:, None], columns]
    return Block(kind, nodes, block.numbers[rows], {name: np.arange(len(rows))})


def by_value(values: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct value, with the indices that have it."""
    order = np.argsort(values, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
        if rows.size:
            yield int(values[rows[0]]), rows


def check_distinct(numbers: Ints) -> None:
    """Refuse two nodes with one number."""
    ordered = np.sort(numbers)
    if (repeated := ordered[1:][np.diff(ordered) == 0]).size:
        raise MeshError(f"Two nodes have the number {repeated[0]}.")


def first_copies(numbers: Ints, rows: Floats) -> Ints:
    """The nodes that do not merely repeat an earlier one. Other namesakes are refused."""
    _, first, copy_of = np.unique(numbers, return_index=True, return_inverse=True)
    if len(first) < len(numbers):
        original = first[copy_of]
        differs = (rows != rows[original]).any(axis=1) | (original == np.arange(len(rows)))
        check_distinct(numbers[differs])
    return np.sort(first)


class Numbering:
    """Finds nodes or elements by the numbers that a file gives them, which may have gaps."""

    def __init__(self, numbers: Ints) -> None:
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]

    def positions(self, wanted: Ints) -> Ints:
        """Where each of `wanted` stands, or -1."""
        if not len(self._order):
            return np.full(wanted.shape, -1)
        at = np.searchsorted(self._sorted, wanted).clip(max=len(self._order) - 1)
        return np.where(self._sorted[at] == wanted, self._order[at], -1)

    def in_range(self, low: int, high: int, step: int) -> Ints:
        """Where those of low, low + step, ..., high stand that exist."""
        span = slice(
            np.searchsorted(self._sorted, low), np.searchsorted(self._sorted, high, "right")
        )
        return self._order[span][(self._sorted[span] - low) % step == 0]


def positions_in(numbers: Ints, wanted: Ints) -> Ints:
    """`Numbering.positions` for one large query, which a table answers faster than a search."""
    if len(numbers) and numbers.min() >= 0 and (high := int(numbers.max())) < 4 * len(numbers):
        table = np.full(high + 2, -1)
        table[numbers] = np.arange(len(numbers))
        return table[wanted.clip(-1, high + 1)]
    return Numbering(numbers).positions(wanted)


def block_starts(blocks: list[Block]) -> Ints:
    """The position of each block's first element when all are put end to end, and their count."""
    return np.cumsum([0, *(len(block.nodes) for block in blocks)])


def by_block(starts: Ints, elements: Ints) -> Iterator[tuple[int, Ints]]:
    """Each block that has some of `elements`, and their rows in it. See `block_starts`."""
    for k, chosen in by_value(np.searchsorted(starts, elements, "right") - 1):
        yield k, elements[chosen] - starts[k]


def spread(blocks: list[Block], groups: Mapping[Any, Ints]) -> list[Block]:
    """The blocks with further groups, whose members count through all blocks."""
    starts, own = block_starts(blocks), [dict(block.groups) for block in blocks]
    for name, elements in groups.items():
        for k, rows in by_block(starts, elements):
            own[k][name] = rows
    return [replace(block, groups=named) for block, named in zip(blocks, own, strict=True)]


def from_meshio(mesh: Any, tags: str | None, log: Log) -> Source:
    """The contents of a `meshio.Mesh`. Its nodes and elements are numbered from 0, in order."""
    if not (hasattr(mesh, "points") and hasattr(mesh, "cell_sets")):
        raise MeshError(
            f"Expected a meshio.Mesh, not {type(mesh).__name__}. For a file, use fh.read_mesh."
        )
    points = np.array(mesh.points, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise MeshError(f"Nodes need 1, 2 or 3 coordinates, but they have shape {points.shape}.")
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if _is_tag_and_dimension(value)
    }
    array, sets = _tag_array(mesh, tags, log), _cell_sets(mesh)
    blocks, start = [], 0
    for i, cells in enumerate(mesh.cells):
        if not len(cells.data):
            continue
        dim = SHAPES[shape_of(cells.type)][0]
        groups: dict[Name, Ints] = {name: rows[i] for name, rows in sets.items() if len(rows[i])}
        if array is not None:
            for tag, rows in by_value(np.ravel(mesh.cell_data[array][i]).astype(np.int64)):
                for name in _tag_names(mesh, array, tag, names.get((dim, tag))):
                    groups[name] = np.union1d(groups[name], rows) if name in groups else rows
        nodes = np.asarray(cells.data).astype(np.int64).reshape(len(cells.data), -1)
        blocks.append(Block(cells.type, nodes, start + np.arange(len(nodes)), groups))
        start += len(nodes)
    node_sets = {name: np.asarray(nodes, np.int64) for name, nodes in mesh.point_sets.items()}
    for tag, family in getattr(mesh, "point_tags", {}).items():  # MED's groups of nodes
        own = np.flatnonzero(mesh.point_data.get("point_tags", np.empty(0)) == tag)
        node_sets |= {name: np.union1d(node_sets.get(name, own), own) for name in family}
    links: list[tuple[int, Ints]] = [
        (int(link[0]), np.asarray(link[3], np.int64)) for link in mesh.gmsh_periodic or []
    ]
    declared = (*names.values(), *sets)
    rounding = precision.rounding(points) if np.asarray(mesh.points).dtype == np.float32 else None
    numbers = np.arange(len(points))
    return Source(points, numbers, blocks, node_sets, links, declared, rounding=rounding)


def _is_tag_and_dimension(value: Any) -> bool:
    """Whether an entry of meshio's field data names a group. Other entries may hold anything."""
    pair = (isinstance(value, list | tuple) or np.ndim(value) == 1) and len(value) == 2
    return pair and all(isinstance(number, int | np.integer) for number in value)


def _tag_names(mesh: Any, array: str, tag: int, name: str | None) -> list[Name]:
    if array == "cell_tags" and hasattr(mesh, "cell_tags"):  # a family of MED lists its groups
        return list(mesh.cell_tags.get(tag, []))
    if tag == -1 or (tag == 0 and array == "gmsh:physical"):  # these stand for no group
        return []
    return [tag if name is None else name]


def _tag_array(mesh: Any, tags: str | None, log: Log) -> str | None:
    """The name of the cell array that holds the groups, if one does."""
    whole = [
        name
        for name, blocks in mesh.cell_data.items()
        if all(
            values.dtype.kind in "iuf"
            and values.size == len(values)
            and np.isfinite(values).all()
            and not (values % 1).any()
            for values in map(np.asarray, blocks)
        )
    ]
    if tags is not None:
        if tags not in whole:
            raise unknown_name("cell array of whole numbers", tags, whole)
        return tags
    known = [name for usual in _TAG_ARRAYS for name in whole if name.lower() == usual]
    if known:
        return known[0]
    others = [name for name in whole if not _NOT_TAGS.match(name)]
    values = {name: np.concatenate([np.ravel(b) for b in mesh.cell_data[name]]) for name in others}
    others = [name for name in others if values[name].dtype.kind != "f"]
    if len(others) == 1 and len(np.unique(values[others[0]])) <= 1000:
        log.note(f"The groups are the values of the cell array {others[0]!r}.")
        return others[0]
    if others:
        log.warn(
            f"The cell arrays {others} may hold groups, but none is used. "
            f"Choose one, as in tags={others[0]!r}."
        )
    return None


def _cell_sets(mesh: Any) -> dict[str, list[Ints]]:
    """For each cell set, its rows in each block."""
    given = {
        name: rows for name, rows in mesh.cell_sets.items() if not str(name).startswith("gmsh:")
    }
    sets: dict[str, list[Ints]] = {}
    for name, blocks in given.items():
        arrays: list[Ints] = [np.asarray([] if r is None else r, np.int64).ravel() for r in blocks]
        sets[name] = arrays + [np.empty(0, np.int64)] * (len(mesh.cells) - len(arrays))
    entries = [rows for blocks in given.values() for rows in blocks]
    types = {None if rows is None else np.asarray(rows).dtype.name for rows in entries}
    if types == {None, "uint64"} and not mesh.cell_data.keys() & {"gmsh:geometrical"}:
        sets = _from_pygmsh(sets, [len(cells.data) for cells in mesh.cells])
    for name, blocks in sets.items():
        for rows, cells in zip(blocks, mesh.cells, strict=False):
            if ((rows < 0) | (rows >= len(cells.data))).any():
                raise MeshError(
                    f"The cell set {name!r} refers to {cells.type} cells that do not exist: "
                    f"their block has {len(cells.data)}."
                )
    return sets


def _from_pygmsh(sets: dict[str, list[Ints]], sizes: list[int]) -> dict[str, list[Ints]]:
    """pygmsh fills its sets with Gmsh's element numbers, where meshio has rows of a block.

    Gmsh numbers the elements of physical groups first, and pygmsh sorts each block by number. So an
    element's row is its rank among those that the sets mention, as long as they leave none out.
    """
    mentioned = [np.unique(np.concatenate(rows)) for rows in zip(*sets.values(), strict=True)]
    numbers = np.concatenate(mentioned)
    whole_blocks = all(len(m) in (0, size) for m, size in zip(mentioned, sizes, strict=True))
    if numbers.max(initial=-1) + 1 != len(numbers) and not whole_blocks:
        raise MeshError(
            "The cell sets of this pygmsh mesh cannot be matched to its elements. Give every "
            'physical group a label of its own, or save the mesh with pygmsh.write("name.msh") '
            "and use fh.read_mesh."
        )
    return {
        name: [np.searchsorted(known, rows) for known, rows in zip(mentioned, blocks, strict=True)]
        for name, blocks in sets.items()
    }
