"""The nodes and elements of one scope of an Abaqus file: an instance, or the model around them."""

import re
from dataclasses import dataclass, field

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats import frames, precision
from fvhyst.mesh.formats.abaqus_cards import Card
from fvhyst.mesh.formats.source import SHAPES, Block, Numbering, first_copies, unsupported

# The name of an element type gives its family and then its number of nodes.
_FAMILIES = [
    (r"(?:T[23]D|DCC?1D)(\d)", {2: "line", 3: "line3"}),
    (r"B[23]([123])", {1: "line", 2: "line3", 3: "line"}),
    (
        r"(?:CPS|CPEG?|CG?AX|DCC?2D|DCC?AX|M3D|R3D|SFM3D|DS|STRI|S)(\d)",
        {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"},
    ),
    (
        r"(?:DC?)?C3D(\d+)",
        {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
        | {10: "tetra10", 15: "wedge15", 20: "hexahedron20", 27: "hexahedron27"},
    ),
]
_NO_VOLUME = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|RB?[23]D2")


@dataclass
class Part:
    """Nodes, and blocks whose elements refer to them by position.

    Attributes
    ----------
    members
        The node or element numbers that each card made, by the card's position.
    types, left_out
        The element types that were read, and those that have no volume.
    rounding
        How far the nodes may be off, by the digits with which they were written.
    """

    points: Floats
    numbers: Ints
    blocks: list[Block] = field(default_factory=list)
    members: dict[int, Ints] = field(default_factory=dict)
    types: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    rounding: float = 0.0


def build(cards: list[Card], placement: Card | None) -> Part:
    """The mesh that `cards` define, moved and turned as an *INSTANCE card says."""
    part = Part(np.empty((0, 3)), np.empty(0, np.int64))
    origin, axes = np.zeros(3), np.eye(3)
    points, numbers, written = [part.points], [part.numbers], [part.points]
    tables: list[tuple[str, Ints]] = []
    for i, card in enumerate(cards):
        if card.keyword == "SYSTEM":
            origin, axes = _system(card)
        elif card.keyword == "NODE":
            part.members[i], local = _nodes(card)
            numbers.append(part.members[i])
            written.append(local)
            points.append(origin + _cartesian(card, local) @ axes)
        elif card.keyword == "ELEMENT" and _NO_VOLUME.match(card.need("TYPE").upper()):
            part.left_out.append(card.need("TYPE").upper())
        elif card.keyword in ("ELEMENT", "ELGEN"):
            start = len(tables)
            if card.keyword == "ELEMENT":
                part.types.append(card.need("TYPE").upper())
                tables.append(_elements(card))
            for line in card.lines() if card.keyword == "ELGEN" else []:
                master, kind, rows = _generated(line, tables, sum(map(len, numbers)))
                tables.append((kind, rows))
                part.members[i] = np.append(part.members.get(i, part.numbers), master)
            made = [rows[:, 0] for _, rows in tables[start:]]
            part.members[i] = np.concatenate([part.members.get(i, part.numbers), *made])
    part.points, part.numbers = np.concatenate(points), np.concatenate(numbers)
    kept = first_copies(part.numbers, part.points)
    part.points, part.numbers = _placed(part.points[kept], placement), part.numbers[kept]
    part.rounding = precision.rounding(np.concatenate(written))
    numbering = Numbering(part.numbers)
    for kind, rows in tables:
        nodes = rows[:, [1, 3, 2]] if kind == "line3" else rows[:, 1:]
        if ((found := numbering.positions(nodes)) < 0).any():
            row, column = np.argwhere(found < 0)[0]
            raise MeshError(
                f"Element {rows[row, 0]} refers to node {nodes[row, column]}, which does not exist."
            )
        part.blocks.append(Block(kind, found, rows[:, 0], {}))
    return part


def _padded(values: Floats, size: int) -> Floats:
    return np.concatenate([values, np.zeros(size)])[:size]


def _nodes(card: Card) -> tuple[Ints, Floats]:
    table = np.empty((0, 4))
    if lines := re.sub(r"(?m),[ \t]*$", "", card.body).strip().splitlines():
        try:
            table = np.loadtxt(lines, delimiter=",", ndmin=2, comments=None)[:, :4]
        except ValueError:  # lines of several lengths, blanks, or Fortran's exponents
            table = np.array([_padded(line, 4) for line in card.reals()])
    return table[:, 0].astype(np.int64), np.pad(table[:, 1:], [(0, 0), (0, 4 - table.shape[1])])


def _cartesian(card: Card, points: Floats) -> Floats:
    system = (card.get("SYSTEM") or "R").upper()[0]
    if system not in "RC":
        raise unsupported(f"The line *{card.heading}", "Give the nodes with SYSTEM=R or SYSTEM=C.")
    return frames.from_cylindrical(points) if system == "C" else points


def _system(card: Card) -> tuple[Floats, Floats]:
    """The origin and the axes, from the origin, a point on x and one on the side of y."""
    first, *rest = card.reals() or [np.zeros(3)]
    origin = _padded(first, 3)
    if len(first) <= 3 or not (rest or first[3:].any() or origin.any()):
        return origin, np.eye(3)
    along = _padded(first, 6)[3:] - origin
    if rest:
        return origin, frames.triad(along, _padded(rest[0], 3) - origin)
    return origin, frames.triad(np.eye(3)[2], along)[[1, 2, 0]]


def _placed(points: Floats, instance: Card | None) -> Floats:
    """An instance is first moved, and then turned about the line through two points."""
    from scipy.spatial.transform import Rotation

    for line in instance.reals() if instance else []:
        if len(line) <= 3:
            points = points + _padded(line, 3)
        elif len(line) != 7:
            raise MeshError("The rotation of an *INSTANCE needs two points and an angle.")
        elif line[6]:
            turn = Rotation.from_rotvec(line[6] * frames.unit(line[3:6] - line[:3]), degrees=True)
            points = line[:3] + (points - line[:3]) @ turn.as_matrix().T
    return points


def _elements(card: Card) -> tuple[str, Ints]:
    """meshio's name for the elements, and a row of number and nodes for each."""
    name = card.need("TYPE")
    for pattern, kinds in _FAMILIES:
        if (family := re.match(pattern, name.upper())) and int(family[1]) in kinds:
            kind = kinds[int(family[1])]
            shape = kind.rstrip("0123456789")
            width = 1 + int(kind.removeprefix(shape) or SHAPES[shape][1])
            values = np.array(card.body.replace(",", " ").split(), np.int64)
            if len(values) % width:
                raise MeshError(f"The elements after *{card.heading} are truncated or damaged.")
            return kind, values.reshape(-1, width)
    raise unsupported(f"The element type {name!r}", "Use solid, plane or line elements.")


def _generated(
    line: list[str], tables: list[tuple[str, Ints]], nodes: int
) -> tuple[int, str, Ints]:
    """The number and the kind of the master of an *ELGEN line, and its copies.

    For a row, for rows and for layers, the line has a count and steps of node and element numbers.
    """
    master, *rest = [int(word or 1) for word in line] + [1] * 9
    counts, node_steps, element_steps = np.reshape(rest[:9], (3, 3)).T
    if counts.min() < 1 or counts.prod(dtype=float) > 10 * nodes:
        raise MeshError(f"*ELGEN asks for {counts.tolist()} elements, but there are {nodes} nodes.")
    for kind, rows in tables:
        if (found := rows[rows[:, 0] == master]).size:
            places = np.indices(counts[::-1].tolist()).reshape(3, -1)[::-1, 1:].T
            copies = found[0] + (places @ node_steps)[:, None]
            copies[:, 0] = master + places @ element_steps
            return master, kind, copies
    raise MeshError(f"*ELGEN refers to element {master}, which is not defined before it.")
