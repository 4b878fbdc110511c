"""Values that a logger did not record: refusing, filling or keeping them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fvhyst._checks import Bools, Floats
from fvhyst.errors import InputError, Notice
from fvhyst.tables._codes import LEVELS, OVERLOAD, coded, outliers
from fvhyst.tables._text import holds_number
from fvhyst.tables._times import is_sorted
from fvhyst.tables._units import is_about

CHOICES = ("refuse", "fill", "keep")


def check_choice(gaps: str, choices: tuple[str, ...] = CHOICES) -> None:
    if not isinstance(gaps, str) or gaps not in choices:
        raise InputError(f"gaps must be one of {', '.join(map(repr, choices))}, not {gaps!r}.")


@dataclass
class Gaps:
    """The treatment of the gaps in one table.

    Attributes
    ----------
    choice, codes
        The keywords `gaps` and `missing` of `read_table`.
    names, units
        Those of all its columns.
    place
        ``place(row, column)`` tells a user where a value stands, and gives its text.
    source
        What an advice calls the first argument of `read_table`.
    first
        What the table is a function of, "time" or "temperature", if the caller knows it.
    """

    choice: str
    codes: Floats | None
    names: Sequence[str]
    units: Sequence[str]
    place: Callable[[int, int], tuple[str, str]]
    source: str
    first: str | None

    def treat(self, read: dict[int, Floats], columns: list[int], axis: Floats | None) -> None:
        """Refuse, fill or mark the gaps in these columns of `read`. `axis` is their time."""
        first = self.first or ("time" if axis is not None else self._quantity(columns[0]))
        for j in columns:
            values = read[j]
            leads = axis is None and j == columns[0] and len(columns) > 1
            timed = leads and is_about("time", self.names[j], self.units[j])
            # An axis passes through codes, and TA Instruments marks some rows with the time -1.
            ordered = leads and is_sorted(values[values != -1] if timed else values)
            is_axis = ordered and values.min() > -999 and values.max() < OVERLOAD
            if self.codes is not None and not (is_axis and is_sorted(values)):
                values[np.isin(values, self.codes)] = np.nan
            if not is_axis and (self.codes is None or self.codes.size):
                self._mark_codes(values, j, first)
            absent = np.isnan(values)
            if not absent.any():
                axis = values if leads else axis
            elif self.choice == "refuse" or (self.choice == "fill" and (timed or absent.all())):
                raise self._refusal(absent, j)
            elif self.choice == "fill":
                read[j] = filled(values, axis)

    def _quantity(self, j: int) -> str | None:
        if self.names[j] == "T" or is_about("temperature", self.names[j], self.units[j]):
            return "temperature"
        return "time" if is_about("time", self.names[j], self.units[j]) else None

    def _mark_codes(self, values: Floats, j: int, first: str | None) -> None:
        """Put NaN in the place of codes, and speak of the values that may be one."""
        usual = coded(values, self.names[j], self.units[j])
        absurd, doubtful = np.zeros((2, values.size), bool)
        # A handful of unnamed numbers may be anything.
        if first or values.size >= LEVELS:
            absurd, doubtful = outliers(
                np.where(usual, np.nan, values) if usual.any() else values,
                temperature=self._quantity(j) == "temperature",
                peaked=first == "temperature",
            )
        if self.codes is not None:  # the user has named the codes, so these others stay
            doubtful |= usual | absurd
            usual = absurd = np.zeros(values.size, bool)
        if doubtful.any():
            codes = [] if self.codes is None else self.codes.tolist()
            codes += np.unique(values[doubtful]).tolist()[:5]
            self._notice(
                doubtful,
                j,
                "It is kept. If it is a logger's code, use "
                f'fh.read_table({self.source}, missing={codes}, gaps="fill")',
            )
        if absurd.any() and self.choice != "refuse":
            self._notice(absurd, j, "It is taken for a gap")
        values[usual | absurd] = np.nan

    def _notice(self, marked: Bools, j: int, outcome: str) -> None:
        where, cell = self.place(int(marked.argmax()), j)
        others = f", as do {marked.sum() - 1} more" if marked.sum() > 1 else ""
        warnings.warn(
            f"{where}: {cell!r} lies far from the rest of its column{others}. {outcome}. If it is "
            f"a true value, use fh.read_table({self.source}, missing=[]).",
            Notice,
            stacklevel=7,
        )

    def _refusal(self, absent: Bools, j: int) -> InputError:
        where, cell = self.place(int(absent.argmax()), j)
        remedy = "A time, or a whole column, cannot be filled in; remove it"
        if self.choice == "refuse":
            remedy = (
                f'Fill gaps with fh.read_table({self.source}, gaps="fill"), or keep them as NaN '
                'with gaps="keep"'
            )
        if not cell:
            other = "Columns of different lengths are read separately, with columns=[...]."
        else:
            other = "If it is a true value, pass missing=[]." * holds_number(cell)
        what = f"holds {cell!r}, which stands for a missing value" if cell else "is empty"
        return InputError(f"{where}, {what}. {remedy}. {other}".strip())


def filled(values: Floats, axis: Floats | None) -> Floats:
    """Straight lines across the gaps, along `axis` or else the rows. The ends hold their values."""
    if axis is None or not is_sorted(axis):
        axis = np.arange(values.size, dtype=float)
    axis, known = (axis if axis[0] <= axis[-1] else -axis), ~np.isnan(values)
    return np.where(known, values, np.interp(axis, axis[known], values[known]))
