"""Thermal resistances between regions, and which faces have them."""

from collections.abc import Callable, Container, Iterable
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, positive
from fvhyst.errors import InputError
from fvhyst.mesh.parts import Name


class Contact(NamedTuple):
    """A resistance per area on the outline of `first`, where `second` is beyond it.

    The two regions are apart, or `first` lies inside `second`.
    """

    first: Name
    second: Name
    resistance: float

    def covers(self, sides: Callable[[Name], Bools]) -> Bools:
        """Which faces have it. `sides` says which sides (m, 2) of them are in a region."""
        first, second = sides(self.first), sides(self.second)
        outward = first & (second & ~first)[:, ::-1]
        return outward[:, 0] | outward[:, 1]


def checked(
    names: tuple[Name, Name], pieces: list[Ints], resistance: Any, earlier: Iterable[Contact]
) -> Contact:
    """The contact between two regions with these pieces."""
    resistance = positive("The resistance of a contact", resistance, zero=True)
    both = f"{names[0]!r} and {names[1]!r}"
    if any({old.first, old.second} == set(names) for old in earlier):
        raise InputError(f"The mesh already has a contact between {both}. Start from one without.")
    common, sizes = int(np.isin(pieces[0], pieces[1]).sum()), list(map(len, pieces))
    if common not in (0, min(sizes)) or common == max(sizes):
        raise InputError(
            f"The regions {both} overlap, so no surface lies between them. A contact needs two "
            "regions that are apart, or one inside the other."
        )
    first, second = names[::-1] if common == sizes[1] else names
    return Contact(first, second, resistance)


def resistances(contacts: Iterable[Contact], sides: Callable[[Name], Bools]) -> Floats:
    """The resistance of each face, where several add up; a single zero if there is no contact."""
    return np.asarray(sum(c.resistance * c.covers(sides) for c in contacts), float)


def among(contacts: Iterable[Contact], regions: Container[Name]) -> tuple[Contact, ...]:
    """The contacts whose regions still exist."""
    return tuple(c for c in contacts if c.first in regions and c.second in regions)
