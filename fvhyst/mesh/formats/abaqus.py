"""The mesh in an Abaqus input file, with its instances in place and its groups named.

meshio 5.3 knows no heat-transfer or axisymmetric element, no instance and no surface, and gives the
set named on an *ELEMENT line to the wrong elements when another such line has none.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fvhyst._checks import Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats import abaqus_parts
from fvhyst.mesh.formats.abaqus_cards import Card, cards
from fvhyst.mesh.formats.abaqus_sets import Scope, Set
from fvhyst.mesh.formats.source import (
    SHAPES,
    Block,
    Log,
    Numbering,
    Source,
    by_block,
    faces_of,
    shape_of,
    spread,
    unsupported,
)
from fvhyst.mesh.parts import Name, Symmetry

# The corners of the faces S1, S2, ..., counted from 1. Those of a shell are called E1, E2, ...
_FACES = {
    "line": ["1", "2"],
    "triangle": ["12", "23", "31"],
    "quad": ["12", "23", "34", "41"],
    "tetra": ["123", "142", "243", "341"],
    "pyramid": ["1234", "152", "253", "354", "451"],
    "wedge": ["123", "465", "1452", "2563", "3641"],
    "hexahedron": ["1234", "5876", "1562", "2673", "3784", "4851"],
}
_REVOLVED = re.compile(r"(CG?|DCC?)AX")
_NONE = np.empty(0, np.int64)


def parse(text: str, log: Log) -> Source:
    """The nodes, elements, sets and surfaces of all instances, or of a file that has no parts."""
    every = cards(text)
    scopes = _scopes(every, log)
    points = np.concatenate([scope.part.points for scope in scopes])
    if not len(points):
        raise MeshError("The file has no *NODE section.")
    model = _Model(scopes[-1])
    _tell(every, scopes, model.dim, log)
    named = {kind: _named(scopes, kind) for kind in ("NSET", "ELSET", "SURFACE")}
    regions = _regions(scopes, named, model, log)
    blocks = spread(model.blocks, regions)
    node_sets: dict[Name, Ints] = {n: s.members for n, s in named["NSET"].items() if not s.internal}
    for name, surface in named["SURFACE"].items():
        for face, elements in surface.faces:
            blocks += model.faces(name, face, elements.members)
        if len(surface.members):
            node_sets[name] = np.union1d(node_sets.get(name, _NONE), surface.members)
    numbers = np.concatenate([scope.part.numbers for scope in scopes])
    names = (*regions, *named["SURFACE"])
    rounding = max(scope.part.rounding for scope in scopes if scope.part.blocks) if blocks else 0
    return Source(
        points,
        numbers,
        blocks,
        node_sets,
        names=names,
        symmetry=_symmetry(scopes),
        rounding=rounding,
    )


def _scopes(every: list[Card], log: Log) -> list[Scope]:
    """The instances, and last the model around them."""
    outside: list[Card] = []
    parts: dict[str, tuple[str, list[Card]]] = {}
    instances: list[tuple[str, Card | None, list[Card]]] = []
    current, placed, names = outside, set(), set()
    for card in every:
        if card.keyword == "PART":
            current = []
            parts[card.need("NAME").upper()] = card.need("NAME"), current
        elif card.keyword == "INSTANCE":
            if (key := card.need("PART").upper()) not in parts:
                raise MeshError(f"The line *{card.heading} names a part that is not defined.")
            current = list(parts[key][1])
            if card.need("NAME").upper() in names:
                raise MeshError(f"Two instances have the name {card.need('NAME')!r}.")
            instances.append((card.need("NAME"), card, current))
            names.add(card.need("NAME").upper())
            placed.add(key)
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(card)
    if current is not outside:
        raise MeshError("The file is truncated: it ends inside a *PART or an *INSTANCE.")
    if not instances:
        instances = [(name, None, own) for name, own in parts.values()]
    elif unused := [name for key, (name, _) in parts.items() if key not in placed]:
        log.note(f"The parts {unused} have no instance, and are left out.")
    scopes: list[Scope] = []
    nodes = elements = 0
    for name, placement, own in [*instances, ("", None, outside)]:
        inner = {} if name else {scope.name.upper(): scope for scope in scopes}
        scopes.append(Scope(name, abaqus_parts.build(own, placement), nodes, elements, log, inner))
        scopes[-1].read(own)
        nodes, elements = nodes + len(scopes[-1].part.points), elements + len(scopes[-1].elements)
    return scopes


def _named(scopes: list[Scope], kind: str) -> dict[str, Set]:
    """The sets by name. Where several scopes use one, an instance's is "Instance.name"."""
    uses = Counter(key for scope in scopes for key in set().union(*scope.sets.values()))
    return {
        f"{scope.name}.{own.name}" if scope.name and uses[key] > 1 else own.name: own
        for scope in scopes
        for key, own in scope.sets[kind].items()
    }


def _regions(
    scopes: list[Scope], named: dict[str, dict[str, Set]], model: "_Model", log: Log
) -> dict[str, Ints]:
    """The element sets that stand for themselves, several instances, and unnamed sections."""
    node_sets = {name.upper(): own.members for name, own in named["NSET"].items()}
    faces = [pair for surface in named["SURFACE"].values() for pair in surface.faces]
    # CAE and Cubit make an element set for each face number of a surface.
    helpers = {id(own) for face, own in faces if own.name.upper().endswith(f"_{face}")}
    regions = {}
    for name, own in named["ELSET"].items():
        if own.internal or id(own) in helpers:
            continue
        if model.only_borders(own.members, node_sets.get(name.upper(), _NONE)):
            log.note(f"The set {name!r} is a boundary; its elements are those that lie along it.")
        else:
            regions[name] = own.members
    instances = [scope for scope in scopes if scope.name and len(scope.elements)]
    for scope in instances if len(instances) > 1 else []:
        regions.setdefault(scope.name, scope.first_element + np.arange(len(scope.elements)))
    materials = defaultdict(list)
    for scope in scopes:
        for material, own in scope.materials:
            materials[material].append(own)
    for material, sets in materials.items():
        if len(materials) > 1 and any(own.internal for own in sets):
            regions.setdefault(material, np.unique(np.concatenate([own.members for own in sets])))
    sets = [*named["NSET"].values(), *named["ELSET"].values()]
    if hidden := list(dict.fromkeys(s.name for s in sets if s.internal and id(s) not in helpers)):
        log.note(f"The internal sets {hidden} are no groups. Give a set a name to use it.")
    return regions


def _symmetry(scopes: list[Scope]) -> Symmetry:
    types = {
        name: bool(_REVOLVED.match(name))
        for scope in scopes
        for name in scope.part.types
        if not re.match(r"[TB][23]|DCC?1D", name)
    }
    if len(set(types.values())) > 1:
        raise unsupported(f"A mix of axisymmetric and other elements, {list(types)},", "Use one.")
    return "axisymmetric" if any(types.values()) else None


def _tell(every: list[Card], scopes: list[Scope], dim: int, log: Log) -> None:
    """Name what bears on the flow of heat, but has no place in a mesh."""
    if left_out := sorted({name for scope in scopes for name in scope.part.left_out}):
        log.warn(f"The elements of type {left_out} have no volume, and are left out.")
    if any(card.keyword == "TIE" for card in every):
        log.note("*TIE is not applied: heat crosses only where parts share their nodes.")
    sections = [card.lines() for card in every if card.keyword == "SOLIDSECTION"]
    sizes = {lines[0][0] if lines and lines[0][0] else "1" for lines in sections}
    if dim < 3 and len(set(map(_number_or_word, sizes))) > 1:
        log.warn(f"The thicknesses {sorted(sizes)} of *SOLID SECTION are not used: all count as 1.")


def _number_or_word(word: str) -> float | str:
    try:
        return float(word.upper().replace("D", "E"))
    except ValueError:
        return word


class _Model:
    """The blocks of all scopes, end to end, so that an element has one position among them."""

    def __init__(self, outermost: Scope) -> None:
        self.blocks, self.starts = outermost.blocks, outermost.starts
        self.dim = max((block.dim for block in self.blocks), default=0)

    def _chosen(self, elements: Ints) -> Iterator[tuple[Block, Ints]]:
        return ((self.blocks[k], rows) for k, rows in by_block(self.starts, elements))

    def only_borders(self, elements: Ints, nodes: Ints) -> bool:
        """Whether each element has some of `nodes`, but not all have only those.

        CAE writes a set of edges or faces as its nodes, and as the elements that lie along it.
        """
        if not len(nodes):
            return False
        numbering = Numbering(nodes)
        inside = [
            numbering.positions(block.nodes[rows, : SHAPES[shape_of(block.kind)][1]]) >= 0
            for block, rows in self._chosen(elements)
            if block.dim == self.dim
        ]
        return all(i.any(axis=1).all() for i in inside) and not all(i.all() for i in inside)

    def faces(self, name: str, face: str, elements: Ints) -> Iterator[Block]:
        """The faces that a line of a surface means. With no face named, they are the free ones."""
        for block, rows in self._chosen(elements):
            corners = _FACES[shape_of(block.kind)]
            if place := re.fullmatch(r"(?:S|E|END)(\d)", face):
                yield faces_of(block, rows, corners, int(place[1]), name)
            elif face in ("SPOS", "SNEG") or (not face and block.dim < self.dim):
                own: dict[Name, Ints] = {name: np.arange(len(rows))}
                yield Block(block.kind, block.nodes[rows], block.numbers[rows], own)
            elif not face:
                for k in range(len(corners)):
                    yield replace(faces_of(block, rows, corners, k + 1, name), outer_only=True)
            else:
                raise unsupported(f"The face {face} of the surface {name!r}", "Use S1, S2, ...")
