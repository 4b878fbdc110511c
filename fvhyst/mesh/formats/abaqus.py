"""The mesh in an Abaqus input file.

meshio 5.3 knows no heat-transfer or axisymmetric element, and gives the set named on an *ELEMENT
line to the wrong elements when another such line has none. So the few keywords are read here.
"""

import re
from collections import defaultdict

import numpy as np

from fvhyst._checks import Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats.source import SHAPES, Block, Log, Source, positions_in
from fvhyst.mesh.parts import Name

# The name of an element type gives its family and then its number of nodes.
_FAMILIES = [
    (r"(?:T[23]D|DC1D)(\d)", {2: "line", 3: "line3"}),
    (r"B[23]([123])", {1: "line", 2: "line3", 3: "line"}),
    (
        r"(?:CPS|CPEG?|CG?AX|DC2D|DCAX|M3D|R3D|DS|STRI|S)(\d)",
        {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"},
    ),
    (
        r"D?C3D(\d+)",
        {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
        | {10: "tetra10", 15: "wedge15", 20: "hexahedron20", 27: "hexahedron27"},
    ),
]


def parse(text: str, log: Log) -> Source:
    """The nodes, elements and sets of a file with one part."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text.replace("\r", ""))
    nodes, tables, surfaces = [], [], []
    sets: dict[str, dict[str, list[Ints]]] = {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
    instances = 0
    for card in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        heading, _, body = card.partition("\n")
        keyword, *words = (word.strip() for word in heading.split(","))
        keyword = keyword.upper()
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        instances += keyword == "INSTANCE"
        moved = keyword == "INSTANCE" and body.strip()
        if keyword == "INCLUDE" or "INPUT" in options or instances > 1 or moved:
            raise MeshError(
                f"The line *{heading.strip()} brings in another file, or places a part. Write the "
                "mesh as one flat input file, without parts and assemblies."
            )
        if keyword == "NODE" and body.strip():
            lines = re.sub(r"(?m),[ \t]*$", "", body).strip().splitlines()
            table = np.loadtxt(list(filter(str.strip, lines)), delimiter=",", ndmin=2)[:, :4]
            nodes.append(np.pad(table, [(0, 0), (0, 4 - table.shape[1])]))
            if "NSET" in options:
                sets["NSET"][options["NSET"]].append(table[:, 0].astype(np.int64))
        elif keyword == "ELEMENT":
            kind, width = _kind(options.get("TYPE", ""))
            values = np.array(body.replace(",", " ").split(), np.int64)
            if len(values) % (1 + width):
                raise MeshError(f"The elements after *{heading.strip()} are truncated or damaged.")
            tables.append((kind, values.reshape(-1, 1 + width)))
            if "ELSET" in options:
                sets["ELSET"][options["ELSET"]].append(values[:: 1 + width])
        elif keyword in sets and "INTERNAL" not in options:
            members = _members(body, "GENERATE" in options, sets[keyword], len(text))
            sets[keyword][options[keyword]].extend(members)
        elif keyword == "SURFACE":
            surfaces.append(options.get("NAME"))
    if not nodes:
        raise MeshError("The file has no *NODE section.")
    if surfaces:
        log.warn(f"The surfaces {surfaces} are not read. Define a node set for each boundary.")
    table = np.concatenate(nodes)
    numbers = table[:, 0].astype(np.int64)
    if len(np.unique(numbers)) < len(numbers):
        raise MeshError("Two nodes have the same number. Write the mesh as one part.")
    element_sets = {name: np.concatenate(parts) for name, parts in sets["ELSET"].items()}
    blocks = []
    for kind, rows in tables:
        groups: dict[Name, Ints] = {
            name: np.flatnonzero(np.isin(rows[:, 0], members))
            for name, members in element_sets.items()
        }
        corners = rows[:, [1, 3, 2]] if kind == "line3" else rows[:, 1:]
        blocks.append(Block(kind, positions_in(numbers, corners), rows[:, 0], groups))
    node_sets: dict[Name, Ints] = {
        name: positions_in(numbers, np.concatenate(parts)) for name, parts in sets["NSET"].items()
    }
    return Source(table[:, 1:], numbers, blocks, node_sets, names=tuple(element_sets))


def _kind(name: str) -> tuple[str, int]:
    for pattern, kinds in _FAMILIES:
        family = re.match(pattern, name.upper())
        if family and int(family[1]) in kinds:
            kind = kinds[int(family[1])]
            shape = kind.rstrip("0123456789")
            return kind, int(kind.removeprefix(shape) or SHAPES[shape][1])
    raise MeshError(f"The element type {name!r} is not that of a solid, a plane or a line.")


def _members(body: str, generate: bool, known: dict[str, list[Ints]], most: int) -> list[Ints]:
    """The numbers in a set, which may be given as ranges or by the names of earlier sets."""
    if generate:
        ranges = [[*map(int, line.replace(",", " ").split()), 1] for line in body.splitlines()]
        spans = [range(r[0], r[1] + 1, r[2]) for r in ranges if len(r) > 1]
        if sum(map(len, spans)) > most:
            raise MeshError("A set with GENERATE claims more members than the file can hold.")
        return [np.arange(span.start, span.stop, span.step) for span in spans]
    words = [word.strip().strip('"') for word in re.split(r"[,\n]", body)]
    members: list[Ints] = [np.array([word for word in words if word.isdigit()], np.int64)]
    by_name = {name.upper(): parts for name, parts in known.items()}
    for word in words:
        if word and not word.isdigit():
            if word.upper() not in by_name:
                raise MeshError(f"A set refers to {word!r}, which is no earlier set.")
            members += by_name[word.upper()]
    return members
