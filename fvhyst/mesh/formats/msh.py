"""Gmsh's MSH files, versions 2 and 4, in ASCII and binary.

meshio 5.3 keeps one physical group for each entity and one dimension for each name, fails on files
saved with Mesh.SaveAll, and allocates what a header claims. So the format is read here, after
section "MSH file format" of the Gmsh reference manual.
"""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats.source import (
    SHAPES,
    Block,
    Log,
    Source,
    by_value,
    check_distinct,
    positions_in,
    shape_of,
)
from fvhyst.mesh.parts import Name

_HEADING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_NAME = re.compile(r'\s*(\d)\s+(-?\d+)\s+"?(.*?)"?\s*')
_FIELDS = ("NodeData", "ElementData", "ElementNodeData", "InterpolationScheme")

# Serendipity elements of orders 3 and 4, which meshio's table lacks.
_INCOMPLETE = {20: "triangle9", 22: "triangle12", 39: "quad12", 40: "quad16"}

Names = dict[tuple[int, int], str]
"""The name of each physical group, by its dimension and tag."""
Entities = dict[tuple[int, int], list[int]]
"""The physical tags of each entity, by its dimension and tag."""


class _Section:
    """The numbers of one section, handed out in order, and never more than are there."""

    def __init__(self, name: str, body: bytes, layout: dict[str, str] | None) -> None:
        self.name, self.body, self.layout, self.at = name, body, layout, 0
        if layout is None:
            self.values = _numbers(name, body, np.int64 if name == "Elements" else np.float64)

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Any]:
        """The next `rows` rows, as an array for each (kind, width) of `columns`."""
        if self.layout is None:
            widths = [width for _, width in columns]
            start = self.advance(rows, sum(widths), len(self.values))
            table = self.values[start : self.at].reshape(rows, sum(widths))
            parts = np.split(table, np.cumsum(widths)[:-1], axis=1)
        else:
            fields = [(f"f{i}", self.layout[kind], (n,)) for i, (kind, n) in enumerate(columns)]
            start = self.advance(rows, np.dtype(fields).itemsize, len(self.body))
            table = np.frombuffer(self.body, fields, rows, start)
            parts = [table[name] for name, _, _ in fields]
        with np.errstate(invalid="ignore"):  # a NaN for a number fails as a missing node or count
            return [
                part.astype(np.float64 if kind == "real" else np.int64, copy=False)
                for part, (kind, _) in zip(parts, columns, strict=True)
            ]

    def advance(self, rows: int, each: int, size: int) -> int:
        if rows < 0 or self.at + rows * each > size:
            raise MeshError(
                f"The section ${self.name} claims {rows} entries where it has room for "
                f"{(size - self.at) // each}. The file is truncated or its header is wrong."
            )
        self.at += rows * each
        return self.at - rows * each

    def take(self, kind: str, count: int) -> list[Any]:
        return list(self.table(count, (kind, 1))[0].ravel().tolist())

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def finish(self, claimed: int, found: int) -> None:
        left = self.body[self.at :].strip() if self.layout else self.values[self.at :]
        if claimed != found or len(left):
            raise MeshError(
                f"The section ${self.name} claims {claimed} entries but holds "
                f"{'more' if len(left) else found}. Its header is wrong, or the file is damaged."
            )


def _numbers(name: str, body: bytes, dtype: type) -> Any:
    if not body or body.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # how NumPy 1 reports a bad word
            return np.fromstring(body, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        valid = rb"[-+]?\d+" if dtype is np.int64 else rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
        word = re.search(rb"(?<!\S)(?!%s(?!\S))\S{1,30}" % valid, body)
        found = f" {word[0].decode(errors='replace')!r}, which" if word else " a word that"
        raise MeshError(f"The section ${name} holds{found} is not a valid number.") from None


def _sections(data: bytes, log: Log) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    at = data.find(b"$")
    while heading := _HEADING.match(data, at):
        name = heading[1].decode()
        end = data.find(b"$End" + heading[1], heading.end())
        if end < 0 and name in _FIELDS and "Elements" in sections:
            log.warn(f"The file ends inside the section ${name}. The mesh before it is whole.")
            break
        if end < 0:
            raise MeshError(f"The file is truncated: it ends inside the section ${name}.")
        if name in sections and name in ("Nodes", "Elements"):
            raise MeshError(f"The file has two sections ${name}. Save it as one mesh.")
        sections[name] = data[heading.end() : end]
        at = data.find(b"$", end + 1)
        if at < 0:
            break
    else:
        raise MeshError(f"The file is truncated or damaged at {data[at : at + 20]!r}.")
    return sections


def parse(data: bytes, log: Log) -> Source:
    """The mesh in the bytes of an MSH file."""
    version_1 = re.match(rb"\s*\$NOD\s", data)  # it has no header
    sections = {"MeshFormat": b"1 0 8"} if version_1 else _sections(data, log)
    version, layout = _format(sections.get("MeshFormat", b""))
    if "ParametricNodes" in sections:
        raise MeshError("The file has parametric nodes. Save it with Mesh.SaveParametric = 0.")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise MeshError(
                f"The file has no section ${name}: it is truncated, or was saved before meshing."
            )
    names = _names(sections.get("PhysicalNames", b"0"), log)
    entities: Entities = {}
    if version < 4:
        numbers, points = _nodes_2(sections["Nodes"], layout)
        blocks = list(_elements_2(sections["Elements"], layout, names))
    else:
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                entities |= _entities(_Section(name, sections[name], layout), version)
        numbers, points = _nodes_4(_Section("Nodes", sections["Nodes"], layout), version)
        section = _Section("Elements", sections["Elements"], layout)
        blocks = list(_elements_4(section, version, entities, names))
    links = list(_periodic(sections["Periodic"], version, layout)) if "Periodic" in sections else []

    check_distinct(numbers)
    arrays = [block.nodes for block in blocks] + [pairs for _, pairs in links]
    flat = positions_in(numbers, np.concatenate([numbers[:0], *(a.ravel() for a in arrays)]))
    found = np.split(flat, np.cumsum([a.size for a in arrays]))
    for i, block in enumerate(blocks):
        nodes = found[i].reshape(block.nodes.shape)
        if (nodes < 0).any():
            row, column = np.argwhere(nodes < 0)[0]
            raise MeshError(
                f"Element {block.numbers[row]} refers to node {block.nodes[row, column]}, "
                "which the file does not have."
            )
        blocks[i] = Block(block.kind, nodes, block.numbers, block.groups)
    links = [
        (dim, f.reshape(-1, 2)) for (dim, _), f in zip(links, found[len(blocks) :], strict=False)
    ]
    dim = max((dim for dim, _ in (*entities, *names)), default=0)
    return Source(points, numbers, blocks, {}, links, tuple(names.values()), dim)


def _format(body: bytes) -> tuple[float, dict[str, str] | None]:
    """The version, and for a binary file the NumPy type of each kind of number."""
    header = re.match(rb"\s*(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t\r]*\n?", body)
    if not header:
        raise MeshError(f"The section $MeshFormat is missing or damaged: {body[:30]!r}.")
    version = float(header[1])
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise MeshError(
            f"The file has MSH version {version:g}; versions 2, 4.0 and 4.1 can be read. "
            "Convert it with: gmsh old.msh -save -format msh41 -o new.msh"
        )
    if header[2] == b"0":
        return version, None
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(body[header.end() :][:4])
    if order is None:
        raise MeshError("This binary file is damaged, perhaps by a change of its line ends.")
    return version, {"int": f"{order}i4", "size": f"{order}i{int(header[3])}", "real": f"{order}f8"}


def _names(body: bytes, log: Log) -> Names:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
        log.warn("The names of the groups are not in UTF-8, so they are read as Windows-1252.")
    names = {}
    for line in filter(str.strip, text.strip().split("\n")[1:]):
        entry = _NAME.fullmatch(line)
        if not entry:
            raise MeshError(
                f"In $PhysicalNames, {line.strip()!r} is not a dimension, tag and name."
            )
        if entry[3]:
            names[int(entry[1]), abs(int(entry[2]))] = entry[3]
    return names


def _kind(code: int) -> tuple[str, int, int]:
    """meshio's name for a Gmsh element type, its dimension and its number of nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    kind = (gmsh_to_meshio_type | _INCOMPLETE).get(code)
    if kind is None:
        raise MeshError(f"The file has elements of the unknown type {code}; it may be damaged.")
    shape = shape_of(kind)
    dim, corners = SHAPES[shape]
    return kind, dim, int(kind.removeprefix(shape) or corners)


def _counted(name: str, body: bytes, layout: dict[str, str] | None) -> tuple[int, _Section]:
    """In version 2 a section opens with its count, as text even in a binary file."""
    count = re.match(rb"\s*(\d{1,30})[ \t\r]*\n", body)
    if not count:
        raise MeshError(f"The section ${name} does not open with its number of entries.")
    if int(count[1]) > len(body):
        raise MeshError(
            f"The section ${name} claims {int(count[1])} entries, more than its {len(body)} bytes "
            "can hold. The file is truncated or its header is wrong."
        )
    return int(count[1]), _Section(name, body[count.end() :], layout)


def _nodes_2(body: bytes, layout: dict[str, str] | None) -> tuple[Ints, Floats]:
    count, section = _counted("Nodes", body, layout)
    numbers, points = section.table(count, ("int", 1), ("real", 3))
    section.finish(count, count)
    return numbers.ravel(), points


def _elements_2(body: bytes, layout: dict[str, str] | None, names: Names) -> Iterator[Block]:
    count, section = _counted("Elements", body, layout)
    found = 0
    for code, tags, table in _binary_runs(section) if layout else _text_rows(section):
        kind, dim, width = _kind(code)
        if tags < 0 or table.shape[1] != 1 + tags + width:
            raise MeshError(f"Element {table[0, 0]} does not have the {width} nodes of a {kind}.")
        physical = by_value(np.abs(table[:, 1])) if tags else ()
        groups = {names.get((dim, tag), tag): rows for tag, rows in physical if tag}
        yield Block(kind, table[:, 1 + tags :], table[:, 0], groups)
        found += len(table)
    section.finish(count, found)


def _text_rows(section: _Section) -> Iterator[tuple[int, int, Ints]]:
    """By element type and number of tags, the rows of number, tags and nodes."""
    text = np.frombuffer(b"\n" + section.body + b"\n", np.uint8)
    words = np.flatnonzero((text[:-1] <= 32) & (text[1:] > 32))
    starts = np.searchsorted(words, np.flatnonzero(text == 10))
    lengths = np.diff(starts)
    values, section.at = section.values, len(section.values)
    if len(words) != len(values) or ((lengths > 0) & (lengths < 4)).any():
        raise MeshError("The section $Elements has a line that is no element.")
    starts, lengths = starts[:-1][lengths > 0], lengths[lengths > 0]
    # Out of range, a type or a number of tags is wrong anyway, and is reported by the caller.
    codes, tags = values[starts + 1].clip(0, 2**20 - 1), values[starts + 2].clip(0, 2**20 - 1)
    for _, rows in by_value((lengths << 40) + (codes << 20) + tags):
        columns = np.r_[0, 3 : lengths[rows[0]]]
        yield int(codes[rows[0]]), int(tags[rows[0]]), values[starts[rows, None] + columns]


def _binary_runs(section: _Section) -> Iterator[tuple[int, int, Ints]]:
    """The same for a binary file, where Gmsh puts a header before every single element."""
    assert section.layout
    values = np.frombuffer(section.body, section.layout["int"], len(section.body) // 4)
    while section.at + 12 <= len(section.body):
        start = section.at // 4
        code, count, tags = header = section.take("int", 3)
        width = 1 + max(tags, 0) + _kind(code)[2]
        size, repeats = 3 + count * width, 1
        section.advance(count, 4 * width, len(section.body))
        while True:  # look ahead in growing windows for runs that have the same header
            rest = values[start + repeats * size :]
            window = min(8 * repeats, len(rest) // size)
            same = (rest[: window * size].reshape(window, size)[:, :3] == header).all(axis=1)
            repeats += int(np.argmin(np.append(same, False)))
            if not window or not same.all():
                break
        section.at = 4 * (start + repeats * size)
        runs = values[start : start + repeats * size].reshape(repeats, size)
        if count:
            yield code, tags, runs[:, 3:].reshape(-1, width).astype(np.int64)


def _entities(section: _Section, version: float) -> Entities:
    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        section.one("size")
        section.take("int", 2 * section.one("size"))
    entities = {}
    for dim, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            tag, parent_dim = section.one("int"), dim
            if partitioned:
                parent_dim = section.take("int", 2)[0]
                section.take("int", section.one("size"))
            section.take("real", 3 if dim == 0 and version > 4 else 6)
            physical = section.take("int", section.one("size"))
            # The seam between two partitions inherits the tags of what it cuts through.
            entities[dim, tag] = [abs(p) for p in physical if p and parent_dim == dim]
            if dim:
                section.take("int", section.one("size"))
    return entities


def _block_headers(section: _Section, version: float) -> Iterator[tuple[int, int, int, int]]:
    """For each block of nodes or elements: its entity's dimension and tag, a code, and its size."""
    blocks, claimed = section.take("size", 4 if version > 4 else 2)[:2]
    if claimed > len(section.body):
        raise MeshError(
            f"The section ${section.name} claims {claimed} entries, more than its "
            f"{len(section.body)} bytes can hold. The file is truncated or its header is wrong."
        )
    found = 0
    for _ in range(blocks):
        first, second, code = section.take("int", 3)
        dim, tag = (first, second) if version > 4 else (second, first)
        if not 0 <= dim <= 3:
            raise MeshError(f"The section ${section.name} is damaged: a block has dimension {dim}.")
        count = section.one("size")
        found += count
        yield dim, tag, code, count
    section.finish(claimed, found)


def _nodes_4(section: _Section, version: float) -> tuple[Ints, Floats]:
    numbers, points = [np.empty((0, 1), np.int64)], [np.empty((0, 3))]
    for dim, _, parametric, count in _block_headers(section, version):
        reals = ("real", 3 + (dim if parametric else 0))
        if version > 4:
            tags, values = section.table(count, ("size", 1)) + section.table(count, reals)
        else:
            tags, values = section.table(count, ("int", 1), reals)
        numbers.append(tags)
        points.append(values[:, :3])
    return np.concatenate(numbers).ravel(), np.concatenate(points)


def _elements_4(
    section: _Section, version: float, entities: Entities, names: Names
) -> Iterator[Block]:
    integer = "size" if version > 4 else "int"
    for dim, entity, code, count in _block_headers(section, version):
        kind, _, width = _kind(code)
        numbers, nodes = section.table(count, (integer, 1), (integer, width))
        rows = np.arange(count)
        physical = entities.get((dim, entity), [])
        groups: dict[Name, Ints] = {names.get((dim, tag), tag): rows for tag in physical}
        if count:
            yield Block(kind, nodes, numbers.ravel(), groups)


def _periodic(
    body: bytes, version: float, layout: dict[str, str] | None
) -> Iterator[tuple[int, Ints]]:
    new = version > 4
    if version < 4 or layout is None:  # version 2 has this section as text in a binary file too
        body, layout = re.sub(rb"Affine[^\n]*", b"", body), None
    section = _Section("Periodic", body, layout)
    for _ in range(section.one("size" if new else "int")):
        dim = section.take("int", 3)[0]
        count = section.one("size")
        if new or count < 0:  # an affine map comes first; the pairs of nodes say the same
            section.take("real", count if new else 16)
            count = section.one("size")
        yield dim, section.table(count, ("size" if new else "int", 2))[0]
