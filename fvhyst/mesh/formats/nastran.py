"""Nastran's bulk data, in small, large and free fields.

meshio 5.3 ignores coordinate systems, skips the elements that it does not know, and needs the line
BEGIN BULK, which Gmsh does not write.
"""

import re
from collections import defaultdict

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats import frames, precision
from fvhyst.mesh.formats.source import (
    SHAPES,
    Block,
    Log,
    Source,
    by_value,
    first_copies,
    positions_in,
    unsupported,
)
from fvhyst.mesh.parts import Name, Symmetry

Cards = dict[str, list[list[str]]]
"""The fields of each card after its name, by that name."""

# The shape of each element, and how many nodes it can have.
_PLAIN = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE"], ("line", 2)),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"], ("triangle", 3)),
    **dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6"], ("triangle", 6)),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"], ("quad", 4)),
    **dict.fromkeys(["CQUAD8", "CPLSTN8", "CPLSTS8"], ("quad", 8)),
    **dict.fromkeys(["CQUAD", "CQUAD9"], ("quad", 9)),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid", 13)),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
_REVOLVED = {
    **dict.fromkeys(["CTRAX6", "CTRIAX", "CTRIAX6"], ("triangle", 6)),
    "CTRAX3": ("triangle", 3),
    "CQUADX4": ("quad", 4),
    "CQUADX8": ("quad", 8),
    "CQUADX": ("quad", 9),
}
# Springs, masses, rigid links, thermal surfaces and sets have no volume.
_LEFT_OUT = re.compile(
    r"CELAS|CDAMP|CMASS|CONM|CONROD|CBUSH|CGAP|CVISC|CWELD|CFAST|CHBDY|RB[AE]|RROD|SET[13]|BSURF"
)
_REFUSED = re.compile(
    r"INCLUDE|BEGIN|GRIDB|GRIDF|EGRID|GRIDG|RINGAX|=|C(TRI|TRA|TRSHL|QUAD|QDM|HEX|IHEX|TET|PEN|PYR"
    r"|WEDGE|BEAM|BEND|CONE|AXIF|IF|SSHL|RAC[23]D|SUPER)"
)
# Nastran's elements start with a C. Of the other cards that do, these are the usual ones.
_NO_ELEMENT = re.compile(r"CORD|CONV|CEND|CSET|CLOAD|CREEP|CAERO|CBARAO|CY(AX|JOIN|SUP|SYM)")
_EXPONENT = re.compile(r"(?<=[\d.])D?(?=[-+])|D")


def parse(text: str, log: Log) -> Source:
    """The grid points and the elements, grouped by their property numbers."""
    cards = _cards(text.upper(), log)
    elements = {name: rows for name, rows in cards.items() if name in _PLAIN | _REVOLVED}
    for name in cards.keys() - elements.keys():
        if _REFUSED.match(name):
            raise unsupported(
                f"The card {name}", "Export the mesh as one flat file of grid points and elements."
            )
    if left_out := sorted(filter(_LEFT_OUT.match, cards)):
        log.warn(f"The cards {left_out} are not read: they neither conduct nor make groups here.")
    others = [name for name in cards if name[0] == "C" and name not in (*elements, *left_out)]
    if unknown := sorted(name for name in others if not _NO_ELEMENT.match(name)):
        log.warn(
            f"The cards {unknown} are unknown, and are left out. If they are elements, a part of "
            "the body is missing: export them as CTRIA3, CQUAD4, CTETRA, CPENTA, CPYRAM or CHEXA."
        )
    if "GRID" not in cards:
        raise MeshError("The file has no GRID card.")
    grids = _Grids(cards)
    blocks = [_block(name, rows, grids.numbers) for name, rows in elements.items()]
    symmetry: Symmetry = "axisymmetric" if elements.keys() & _REVOLVED.keys() else None
    if symmetry and any(SHAPES[_PLAIN[name][0]][0] > 1 for name in elements.keys() & _PLAIN.keys()):
        raise unsupported("A mix of axisymmetric and other elements", "Use one kind.")
    # A grid point that no element has is dropped, so its coordinate system is not needed.
    used = np.unique(np.concatenate([grids.numbers[:0], *(b.nodes[b.nodes >= 0] for b in blocks)]))
    points = np.zeros_like(grids.local)
    points[used] = grids.basic(used)
    rounding = precision.rounding(grids.local[used])
    return Source(points, grids.numbers, blocks, symmetry=symmetry, rounding=rounding)


def _cards(text: str, log: Log) -> Cards:
    text = re.sub(r"(?m)(\$|^#|^//).*", "", text)
    start = re.search(r"(?m)^[ \t]*BEGIN +BULK.*", text)
    bulk, *rest = re.split(r"(?m)^[ \t]*ENDDATA", text[start.end() if start else 0 :], maxsplit=1)
    if not rest and start:
        raise MeshError("The file is truncated: it has BEGIN BULK, but no ENDDATA.")
    if not rest:
        log.warn("The file does not end with ENDDATA, so it may be truncated.")
    cards: Cards = defaultdict(list)
    fields: list[str] = []
    previous = ""
    for line in filter(str.strip, bulk.split("\n")):
        if "," in line:
            head, *values = (word.strip() for word in line.split(","))
            count = 4 if "*" in head else 8
            if len(values) == count + 1 and not re.fullmatch(r"[-\d.][-+\d.ED]*", values[-1]):
                values.pop()  # the mark of a continuation
            values += [""] * (count - len(values))
        else:
            line = line.expandtabs(8)
            head, width = line[:8].strip(), 16 if "*" in line[:8] else 8
            values = [line[at : at + width].strip() for at in range(8, 72, width)]
        if head and head[0] not in "+*":
            fields, name = [], head.split()[0].rstrip("*")
            # A line that starts with "=" repeats the card before it, which may be of no concern.
            repeats_mesh = previous.startswith(("GRID", "C"))
            previous = previous if name[0] == "=" else name
            if name[0] != "=" or repeats_mesh:
                cards[name].append(fields)
        fields += values
    return dict(cards)


def _table(rows: list[list[str]], start: int, stop: int) -> list[str]:
    """These fields of all rows, in one list, with "" for those that are missing."""
    return [word for row in rows for word in (row + [""] * stop)[start:stop]]


def _integers(rows: list[list[str]], start: int, stop: int, blank: int = 0) -> Ints:
    values = [int(word) if word else blank for word in _table(rows, start, stop)]
    return np.array(values, np.int64).reshape(len(rows), -1)


def _reals(rows: list[list[str]], start: int, stop: int) -> Floats:
    """Nastran writes 1.5-3 and 1.5D-3 for 0.0015."""
    words = _EXPONENT.sub("E", " ".join(word or "0" for word in _table(rows, start, stop)))
    return np.array(words.split(), float).reshape(len(rows), stop - start)


def _block(name: str, rows: list[list[str]], numbers: Ints) -> Block:
    shape, most = (_PLAIN | _REVOLVED)[name]
    table = _integers(rows, 0, 2 + most)
    nodes = table[:, [2, 4, 6, 3, 5, 7]] if name == "CTRIAX6" else table[:, 2:]
    corners = SHAPES[shape][1]
    kind = f"{shape}{most}" if nodes[:, corners:].any() else shape
    nodes = np.where(nodes == 0, nodes[:, :1], nodes) if nodes[:, :corners].all() else nodes
    groups: dict[Name, Ints] = {tag: members for tag, members in by_value(table[:, 1]) if tag}
    width = corners if kind == shape else most
    return Block(kind, positions_in(numbers, nodes[:, :width]), table[:, 0], groups)


class _Grids:
    """The grid points, each in its own coordinate system, and those systems."""

    def __init__(self, cards: Cards) -> None:
        default = int(_integers(cards.get("GRDSET", [[]]), 1, 2)[0, 0])
        numbers, systems = _integers(cards["GRID"], 0, 2, default).T
        local = _reals(cards["GRID"], 2, 5)
        kept = first_copies(numbers, np.c_[systems, local])
        self.numbers, self.systems, self.local = numbers[kept], systems[kept], local[kept]
        self.cards: dict[int, tuple[str, list[str]]] = {}
        for name in filter(re.compile("CORD[12][RCS]").fullmatch, cards):
            for row in cards[name]:  # a card of the first kind may define two
                for part in (row[:4], row[4:8]) if name[4] == "1" else (row,):
                    if part and part[0]:
                        self.cards[int(part[0])] = name, part
        self.frames: dict[int, tuple[str, Floats, Floats]] = {0: ("R", np.zeros(3), np.eye(3))}

    def basic(self, rows: Ints) -> Floats:
        """Where the grid points `rows` are in the basic system."""
        points = self.local[rows]
        for system, chosen in by_value(self.systems[rows]):
            points[chosen] = self._from(system, points[chosen])
        return points

    def _from(self, system: int, points: Floats) -> Floats:
        if system not in self.frames:
            if system not in self.cards:
                raise MeshError(
                    f"The coordinate system {system} is not defined by a CORD1 or CORD2 card, or "
                    "depends on itself."
                )
            name, row = self.cards.pop(system)
            if name[4] == "2":
                a, b, c = self._from(int(row[1] or 0), _reals([row], 2, 11).reshape(3, 3))
            elif (grids := positions_in(self.numbers, _integers([row], 1, 4)[0])).min() >= 0:
                a, b, c = self.basic(grids)
            else:
                raise MeshError(f"{name} {system} refers to a grid point that does not exist.")
            # The second point lies on the z axis, and the third in the plane of x and z.
            self.frames[system] = name[5], a, frames.triad(b - a, c - a)[[1, 2, 0]]
        kind, origin, axes = self.frames[system]
        if kind != "R":
            points = (
                frames.from_cylindrical(points) if kind == "C" else frames.from_spherical(points)
            )
        return origin + points @ axes
