"""The numbers that a run records at every step."""

from __future__ import annotations

import csv
import io
import os
from array import array
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Floats, as_path
from fvhyst.errors import unknown_name
from fvhyst.run import exports, files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEP_MEANS = ("heat_flow[", "outlet_temperature[", "thermostat[")


def is_step_mean(key: str) -> bool:
    """Whether each entry of this history is a mean over its step, and no value at its end."""
    return key.startswith(_STEP_MEANS)


def values_at(history: History, key: str, times: Floats) -> Floats:
    """A history at any times within its run.

    Values at the ends of steps are interpolated linearly. A mean over a step becomes a line through
    the middle of that step, which keeps the mean. Its slope is the monotonized central one (van
    Leer, 1977), so a jump between two steps, as when a pump starts, stays where it is.
    """
    ends, values = history["time"], history[key]
    if not is_step_mean(key) or len(ends) < 2:
        return np.interp(times, ends, values)
    middles, means = (ends[:-1] + ends[1:]) / 2, values[1:]
    slopes = np.zeros(len(means))
    if len(means) > 1:
        chords = np.diff(means) / np.diff(middles)
        before, after = np.r_[chords[0], chords], np.r_[chords, chords[-1]]
        least = np.minimum(np.abs(before), np.abs(after))
        bound = np.where(before * after > 0, 2 * least, 0)
        slopes = np.clip(np.gradient(means, middles), -bound, bound)
    # A time at the end of a step belongs to that step, whatever its rounding.
    steps = np.searchsorted(ends[1:-1] + 1e-9 * np.diff(ends)[:-1], times)
    return means[steps] + slopes[steps] * (times - middles[steps])


class History(dict[str, Floats]):
    """A mapping from names to read-only arrays with one entry for each step, the start first.

    `"time"` and `"dt"` are always there; `"dt"` is 0 at the start. The problem adds the others.
    One that a continued run added is NaN at the times before that run's start.
    """

    # In how many directions the body has no end: 1 if energies are per metre. A result sets it.
    _endless: int | None = None

    # It is a dict because pandas takes any other mapping for a list of its keys.
    def __init__(self, names: Sequence[str], table: Floats) -> None:
        self._table = table.reshape(-1, len(names))
        self._table.flags.writeable = False
        super().__init__(zip(names, self._table.T, strict=True))

    def __getitem__(self, name: str) -> Floats:
        if name not in self:
            raise unknown_name("history", name, self)
        return super().__getitem__(name)

    # These two are part of the released interface, whose check does not look into dict.
    def __iter__(self) -> Iterator[str]:
        return super().__iter__()

    def __len__(self) -> int:
        return super().__len__()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, History)
            and list(self) == list(other)
            and np.array_equal(self._table, other._table, equal_nan=True)
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("A History cannot be changed. Change a copy, such as dict(history).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (list(self), self._table), {"_endless": self._endless}  # a read-only copy

    def __repr__(self) -> str:
        return f"<History of {len(self._table) - 1} steps: {', '.join(self)}>"

    def to_csv(self, path: str | os.PathLike[str]) -> Path:
        """Write a header and one row for each step, in UTF-8, with every digit. Returns the path.

        A name that a spreadsheet would take for a formula gets an apostrophe in front.
        """
        path = as_path("The path of the CSV file", path)
        header = ["'" + n if n.lstrip().startswith(("=", "+", "-", "@")) else n for n in self]
        # Excel reads UTF-8 only after a byte-order mark, which other readers do not all expect.
        encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
        with files.atomic(path) as file, io.TextIOWrapper(file, encoding, newline="") as text:
            writer = csv.writer(text)
            writer.writerow(header)
            writer.writerows(row.tolist() for row in self._table)
        return path

    def to_pandas(self, *, origin: Any = None) -> Any:
        """A `pandas.DataFrame` with one row for each step, and the index "time".

        With `origin`, the date of t = 0, the times are taken as seconds and become dates.
        """
        return exports.to_pandas(self, origin)

    def plot(self, *keys: str, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw histories against time; see `fvhyst.plotting.draw_history`."""
        from fvhyst import plotting

        return plotting.draw_history(self, *keys, ax=ax, **style)


class Log:
    """A history while it grows: eight bytes a number, row after row."""

    def __init__(self, time: float, record: Mapping[str, float]) -> None:
        self.keys = tuple(record)
        self.names = ("time", "dt", *self.keys)
        self.values = array("d", [time, 0.0, *record.values()])

    def add(self, time: float, dt: float, record: Mapping[str, float]) -> None:
        self.values.fromlist([time, dt, *map(record.__getitem__, self.keys)])

    def extend(self, columns: Mapping[str, Floats]) -> None:
        self.values.frombytes(np.column_stack([columns[name] for name in self.names]).tobytes())

    @property
    def time(self) -> float:
        return self.values[-len(self.names)]

    def follow(self, earlier: History) -> None:
        """Put the steps of a history, up to this one's start, before it. What it lacks is NaN."""
        rows = earlier._table[earlier["time"] <= self.time]
        if len(rows) and rows[-1, 0] == self.time:
            table = np.full((len(rows), len(self.names)), np.nan)
            table[-1] = self.values
            table[:, [self.names.index(name) for name in earlier]] = rows
            self.values = array("d", table.tobytes())

    def history(self) -> History:
        return History(self.names, np.array(self.values))
