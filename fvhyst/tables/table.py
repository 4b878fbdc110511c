"""The columns that were read from a file, and what its header says of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError, unknown_name
from fvhyst.tables._units import factor, name_and_unit, to_si


class Context(NamedTuple):
    """What a file says besides its columns, for those who turn a table into something else."""

    preamble: tuple[str, ...] = ()  # the lines above the rows
    loose_units: tuple[str, ...] = ()  # named there, but perhaps not for the column that needs one
    dated: tuple[int, ...] = ()  # the columns that hold dates, or that make one together
    seconds: Floats | None = None  # the time that several of them make
    origin: Any = None  # the date of t = 0, if it was given or came from pandas
    first_date: float | None = None  # that date in seconds since 1970, if it was not given


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Columns of numbers, in the file's order and units.

    ``table["name"]`` and ``table[0]`` are columns, and ``x, y = table`` unpacks them.

    Attributes
    ----------
    names, units
        From the header, one for each column; empty strings where it gives none.
    columns
        An array with one row for each column of the table.
    path
        The file that was read. For a table from pandas it is "the Series" or "the DataFrame".
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    columns: Floats
    path: Path | str
    _context: Context = Context()  # noqa: RUF009, a tuple is immutable

    def __getitem__(self, column: str | int) -> Floats:
        return self.columns[position(column, self.names, self.units, self.path)]

    def __iter__(self) -> Iterator[Floats]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __repr__(self) -> str:
        source = Path(self.path).name
        return f"<Table: {self.columns.shape[1]} rows of {listed(self)}, from {source}>"


def table_of(
    names: Sequence[str],
    units: Sequence[str],
    columns: Sequence[Floats],
    path: Path | str,
    context: Context,
) -> Table:
    """The read-only table of these columns, with percentages as fractions."""
    values, units = np.array(columns), list(units)
    for k, unit in enumerate(units):
        if unit in ("%", "percent"):
            values[k], units[k] = values[k] / 100, ""
    values.flags.writeable = False
    return Table(tuple(names), tuple(units), values, path, context)


def listed(table: Table) -> str:
    return ", ".join(repr(name or j) for j, name in enumerate(table.names))


def position(
    column: str | int, names: Sequence[str], units: Sequence[str], path: Path | str
) -> int:
    """The place of a column that is given by its name, its whole label or its position."""
    if not isinstance(column, str):
        if column not in range(-len(names), len(names)):
            raise unknown_name(f"column of {path} at position", column, range(len(names)))
        return int(column) % len(names)
    for wanted, unit in ((column, ""), name_and_unit(column)):
        found = [j for j, name in enumerate(names) if name.casefold() == wanted.casefold()]
        found = [j for j in found if names[j] == wanted] or found  # t is not T
        if unit:
            found = [j for j in found if units[j] == unit] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{path} has {len(found)} columns named {column!r}; choose one by position, "
                f"from {found}."
            )
    raise unknown_name("column", column, [name or j for j, name in enumerate(names)])


def in_si(table: Table, column: int, quantity: str) -> Floats:
    """A column in SI units. One without a unit counts as SI, unless the file suggests otherwise."""
    name, unit = table.names[column], table.units[column]
    if not unit and quantity == "time" and name in ("h", "d"):
        unit = name
    others = [u for u in table._context.loose_units if factor(quantity, u) not in (None, 1)]
    if others and not unit:
        raise InputError(
            f"The header of {table.path} names the unit {others[0]!r}, but gives none for the "
            f"column {name or column!r}. Write its unit after its name, as [{others[0]}], or give "
            "it with fh.read_table(path, units=[...])."
        )
    return table[column] * to_si(quantity, unit, table.path)
