"""Names that FMI allows, for inputs and histories whose own names are any text."""

import re
import unicodedata
from collections.abc import Sequence

_RESERVED = {"time", "der"}  # the master's clock, and FMI's word for a derivative


def identifier(text: str) -> str:
    """ASCII letters, digits and underscores: "heat_flow[Tür 1]" becomes "heat_flow_Tur_1"."""
    decomposed = unicodedata.normalize("NFKD", text)
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    name = "_".join(re.findall(r"\w+", unaccented, re.ASCII)) or "unnamed"
    return "_" + name if name[0].isdigit() else name


def distinct_identifiers(texts: Sequence[str]) -> list[str]:
    """An identifier for each text, with "_2", "_3" and so on where two would be the same.

    A text that is an identifier already is never given to another text.
    """
    names, taken = [], set(_RESERVED)
    for text in texts:
        name, count = identifier(text), 1
        while name in taken or (name != text and name in texts):
            count += 1
            name = f"{identifier(text)}_{count}"
        names.append(name)
        taken.add(name)
    return names


def printable(text: str) -> str:
    """The text with Python's escapes for control characters, which XML cannot hold."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
