"""The keywords of an Abaqus input file, each with its options and its data lines."""

import re
from dataclasses import dataclass

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import MeshError
from fvhyst.mesh.formats.source import unsupported

_READ = (
    *("NODE", "ELEMENT", "ELGEN", "SYSTEM", "NSET", "ELSET", "SURFACE", "SOLIDSECTION"),
    *("PART", "ENDPART", "INSTANCE", "ENDINSTANCE", "TIE"),
)
# These make or move nodes and elements, so the mesh would be wrong without them.
_REFUSED = (
    *("INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELCOPY", "IMPORT", "IMPERFECTION"),
    *("SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION"),
)
_FLAT = "Write the mesh as one flat input file that lists every node and element, as CAE does."
_FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")


@dataclass(frozen=True)
class Card:
    """A keyword in full, in capitals and without blanks; its line as written; and what follows."""

    keyword: str
    heading: str
    options: dict[str, str]
    body: str

    def get(self, option: str) -> str | None:
        """The value of an option, which the file may abbreviate; "" for one that has none."""
        return next((value for key, value in self.options.items() if option.startswith(key)), None)

    def has(self, option: str) -> bool:
        return self.get(option) is not None

    def need(self, option: str) -> str:
        if not (value := self.get(option)):
            raise MeshError(f"The line *{self.heading} has no {option}=. It may be truncated.")
        return value

    def lines(self) -> list[list[str]]:
        """The words of each data line."""
        return [_words(line.rstrip(" \t,")) for line in self.body.split("\n") if line.strip(" \t,")]

    def reals(self) -> list[Floats]:
        """The numbers of each data line, in Fortran's spelling. A blank is zero."""
        lines = ([word.upper().replace("D", "E") or "0" for word in line] for line in self.lines())
        return [np.array(line, float) for line in lines]


def cards(text: str) -> list[Card]:
    """The cards that bear on the mesh."""
    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + text)
    result, in_step = [], False
    for chunk in re.split(r"\n[ \t]*\*", text)[1:]:
        heading, _, body = chunk.partition("\n")
        while heading.rstrip().endswith(",") and _continues(body.partition("\n")[0]):
            more, _, body = body.partition("\n")
            heading += more
        written, *words = _words(heading)
        pairs = (word.partition("=") for word in words if word)
        options = {_plain(key): value.strip() for key, _, value in pairs}
        card = Card(_in_full(_plain(written)), heading.strip(), options, body)
        in_step = card.keyword == "STEP" or (in_step and card.keyword != "ENDSTEP")
        if in_step and card.keyword == "INCLUDE":  # a step has loads, but no nodes or elements
            continue
        if card.keyword in _REFUSED or (card.keyword in _READ and card.has("INPUT")):
            raise unsupported(f"The line *{card.heading}", _FLAT)
        if card.keyword in _READ and card.keyword != "SOLIDSECTION" and "<" in body:
            raise unsupported(f"A *PARAMETER in the data of *{card.heading}", _FLAT)
        if card.keyword in _READ:
            result.append(card)
    return result


def _words(line: str) -> list[str]:
    """What stands between the commas that are not in quotes."""
    words = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [word.replace('"', "").strip() for word in words]


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


def _continues(line: str) -> bool:
    """Whether a line holds more options. Many files end a keyword line with a comma regardless."""
    first = _plain(line.partition(",")[0])
    return "=" in first or (len(first) > 2 and any(flag.startswith(first) for flag in _FLAGS))


def _in_full(keyword: str) -> str:
    if keyword in _READ or keyword == "PARAMETER":
        return keyword
    matches = [known for known in (*_READ, *_REFUSED) if known.startswith(keyword)]
    return matches[0] if len(matches) == 1 else keyword
