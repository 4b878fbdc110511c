"""The node sets, element sets and surfaces of one scope of an Abaqus file.

Members are positions among the nodes, or the elements, of the whole model.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fvhyst._checks import Ints
from fvhyst.errors import MeshError
from fvhyst.mesh.formats.abaqus_cards import Card
from fvhyst.mesh.formats.abaqus_parts import Part
from fvhyst.mesh.formats.source import Block, Log, Numbering, block_starts, by_block

_NONE = np.empty(0, np.int64)


@dataclass
class Set:
    """A set under the name that it was first given. That of a surface has a set for each face."""

    name: str
    internal: bool
    added: list[Ints] = field(default_factory=list)
    faces: list[tuple[str, "Set"]] = field(default_factory=list)
    _members: Ints = field(default_factory=_NONE.copy)

    @property
    def members(self) -> Ints:
        """Sorted, and each once. Many cards may add to a set, so it is sorted only when read."""
        if self.added:
            members = np.sort(np.concatenate([self._members, *self.added]))
            self._members, self.added = members[np.diff(members, prepend=-1) > 0], []
        return self._members


@dataclass
class Scope:
    """An instance, or the model around the `instances`, whose sets may refer to theirs."""

    name: str
    part: Part
    first_node: int
    first_element: int
    log: Log
    instances: dict[str, "Scope"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sets: dict[str, dict[str, Set]] = {"NSET": {}, "ELSET": {}, "SURFACE": {}}
        self.materials: list[tuple[str, Set]] = []
        self.elements = np.concatenate([_NONE, *(block.numbers for block in self.part.blocks)])
        self._numberings = {"NSET": Numbering(self.part.numbers), "ELSET": Numbering(self.elements)}
        self._firsts = {"NSET": self.first_node, "ELSET": self.first_element}

    @cached_property
    def blocks(self) -> list[Block]:
        """Those of the instances and then its own, with the nodes counted through the model."""
        own = [replace(block, nodes=block.nodes + self.first_node) for block in self.part.blocks]
        return [block for scope in self.instances.values() for block in scope.blocks] + own

    @cached_property
    def starts(self) -> Ints:
        """The position of the first element of each of `blocks`."""
        return block_starts(self.blocks) + (0 if self.instances else self.first_element)

    def read(self, cards: list[Card]) -> None:
        """Gather the sets of `cards`, from which the part was built."""
        for i, card in enumerate(cards):
            if card.keyword in ("NODE", "ELEMENT", "ELGEN"):
                kind = "NSET" if card.keyword == "NODE" else "ELSET"
                if card.get(kind):
                    self._add(kind, card, self._find(kind, self.part.members.get(i, _NONE)))
            elif card.keyword in ("NSET", "ELSET"):
                self._add(card.keyword, card, self._members(card))
        for card in cards:
            if card.keyword == "SURFACE":
                self._surface(card)
            elif card.keyword == "SOLIDSECTION" and (material := card.get("MATERIAL")):
                found = self._lookup("ELSET", card.need("ELSET"))
                self.materials += [(material, found)] if found else []

    def _add(self, kind: str, card: Card, members: Ints, option: str = "") -> Set:
        name = card.need(option or kind)
        own = self.sets[kind].setdefault(name.upper(), Set(name, card.has("INTERNAL")))
        own.added.append(members)
        return own

    def _find(self, kind: str, wanted: Ints) -> Ints:
        found = self._numberings[kind].positions(wanted)
        if (missing := wanted[found < 0]).size and (kind == "NSET" or not self.part.left_out):
            what = "node" if kind == "NSET" else "element"
            self.log.warn(f"A set refers to {what} {missing[0]}, which does not exist.")
        return self._firsts[kind] + found[found >= 0]

    def _members(self, card: Card) -> Ints:
        kind, scope = card.keyword, self
        if (instance := card.get("INSTANCE")) and self.instances:
            if instance.upper() not in self.instances:
                raise MeshError(f"The line *{card.heading} names an instance that does not exist.")
            scope = self.instances[instance.upper()]
        if kind == "NSET" and card.get("ELSET"):
            return self._nodes_of(scope._named("ELSET", card.need("ELSET")).members)
        if card.has("GENERATE"):  # a range may have gaps, and any length
            ranges = ([int(word) for word in [*line, "1"][:3]] for line in card.lines())
            numbering = scope._numberings[kind]
            found = [numbering.in_range(low, high, step or 1) for low, high, step in ranges]
            return scope._firsts[kind] + np.concatenate([_NONE, *found])
        words = [word for line in card.lines() for word in line if word]
        numbers = np.array([word for word in words if word.isdigit()], np.int64)
        names = (word for word in words if not word.isdigit())
        named = [(scope._lookup(kind, word) or self._named(kind, word)).members for word in names]
        return np.concatenate([scope._find(kind, numbers), *named])

    def _nodes_of(self, elements: Ints) -> Ints:
        nodes = [self.blocks[k].nodes[rows].ravel() for k, rows in by_block(self.starts, elements)]
        return np.concatenate([_NONE, *nodes])

    def _lookup(self, kind: str, word: str) -> Set | None:
        """What a set's name or a number stands for. "Instance." may stand before either."""
        if word.upper() in self.sets[kind]:
            return self.sets[kind][word.upper()]
        if word.isdigit() and kind != "SURFACE":
            return Set(word, True, [self._find(kind, np.array([int(word)]))])
        for dot in (at for at, character in enumerate(word) if character == "."):
            if instance := self.instances.get(word[:dot].upper()):
                return instance._lookup(kind, word[dot + 1 :])
        return None

    def _named(self, kind: str, word: str) -> Set:
        if (found := self._lookup(kind, word)) is None:
            self.log.warn(f"A set or a surface refers to {word!r}, which is no earlier set.")
        return found or Set(word, True)

    def _surface(self, card: Card) -> None:
        kind, union = (card.get("TYPE") or "ELEMENT").upper(), (card.get("COMBINE") or "").upper()
        if kind[0] not in "EN" or union[:1] not in ("", "U") or card.has("CROP"):
            self.log.warn(f"The surface of *{card.heading} is not read. Define it by faces.")
            return
        own = self._add("SURFACE", card, _NONE, "NAME")
        if union:
            for other in (self._named("SURFACE", word) for line in card.lines() for word in line):
                own.faces += other.faces
                own.added.append(other.members)
            return
        lines: dict[str, list[str]] = {}
        for word, *rest in card.lines():
            lines.setdefault(rest[0].upper() if rest and kind[0] == "E" else "", []).append(word)
        for face, words in lines.items():
            of = "ELSET" if kind[0] == "E" else "NSET"
            numbers = np.array([word for word in words if word.isdigit()], np.int64)
            sets = [self._named(of, word) for word in words if not word.isdigit()]
            sets.append(Set("", True, [self._find(of, numbers)]))
            if of == "ELSET":
                own.faces += [(face, elements) for elements in sets]
            else:
                own.added += [nodes.members for nodes in sets]
