"""A Series or a DataFrame of pandas as a table."""

import warnings
from datetime import timedelta
from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst._dates import dates_in, earliest, elapsed, is_pandas, since_1970
from fvhyst.errors import InputError, Notice
from fvhyst.tables._gaps import Gaps
from fvhyst.tables._options import Options
from fvhyst.tables._units import names_and_units
from fvhyst.tables.table import Context, Table, position, table_of

_FOR_ANY_TABLE = ("columns", "gaps", "missing", "origin", "units")


def read_frame(data: Any, options: Options, first: str | None = None) -> Table:
    """The table of a Series or a DataFrame. `first` is what its first column must be, if known."""
    kind = "Series" if is_pandas(data, "Series") else "DataFrame"
    source = f"the {kind}"
    for option, value in vars(options).items():
        if option not in _FOR_ANY_TABLE and value is not None:
            raise InputError(f"{option} is for files, and has no meaning for a {kind}.")
    if not data.size:
        raise InputError(f"The {kind} is empty.")
    labels, arrays, indexed = _columns(data, first)
    names, units = names_and_units(labels)
    if options.columns is None:
        chosen = [j for j, array in enumerate(arrays) if j < indexed or not _is_text(array)]
    else:
        chosen = [position(column, names, units, source) for column in options.columns]
        if indexed and len(chosen) == 1 and chosen != [0]:  # one column is a function of the index
            chosen.insert(0, 0)
    if len(chosen) <= indexed:
        chosen = list(range(len(arrays)))  # so that the error names the text
    for j, unit in zip(chosen, options.units_of([units[j] for j in chosen]), strict=True):
        units[j] = unit

    dates = {j: found for j in chosen if (found := dates_in(source, arrays[j]))}
    origin, first_date = options.origin, None
    if dates and first == "temperature":
        raise InputError(f"The {kind} has dates, but a function of temperature is needed here.")
    if origin is not None and not dates:
        raise InputError(f"origin is given, but {source} has no dates.")
    if origin is None and dates:
        origin = earliest(arrays[min(dates)], dates[min(dates)])
        first_date = since_1970(origin)

    def label(j: int) -> str:
        return f"The index of {source}" if j < indexed else f"The column {labels[j]!r} of {source}"

    read = {j: _numbers(label(j), arrays[j], origin) for j in chosen}
    times = [j for j in chosen if j in dates or _holds_durations(arrays[j])]
    for j in times:
        units[j] = "s"
        if np.isnan(read[j]).any():
            raise InputError(f"{label(j)} lacks a time (NaT). Remove that row.")

    def place(row: int, j: int) -> tuple[str, str]:
        column = f", column {labels[j]!r}" if kind == "DataFrame" else ""
        return f"Row {data.index[row]} of {source}{column}", str(arrays[j].array[row])

    gaps = Gaps(options.gaps, options.missing, names, units, place, kind.lower(), first)
    if plain := [j for j in dict.fromkeys(chosen) if j not in times]:
        axis = read[times[0]] if times else None
        if axis is None and data.index.dtype.kind in "mM":
            axis = elapsed("The index", data.index)[0]
        gaps.treat(read, plain, axis)
    context = Context(
        dated=tuple(k for k, j in enumerate(chosen) if j in dates),
        origin=origin,
        first_date=first_date,
    )
    names, units = [names[j] for j in chosen], [units[j] for j in chosen]
    return table_of(names, units, [read[j] for j in chosen], source, context)


def _columns(data: Any, first: str | None) -> tuple[list[str], list[Any], bool]:
    """The labels and the columns, and whether the index is the first of them.

    It is, unless it only numbers the rows of several columns.
    """
    index = data.index
    if index.nlevels > 1:
        raise InputError("An index of several levels is no column. Use reset_index() first.")
    if is_pandas(data, "Series"):
        labels, arrays = ["" if data.name is None else str(data.name)], [data]
    else:
        labels = [str(label) for label in data.columns]
        arrays = [data.iloc[:, j] for j in range(data.shape[1])]
    counts_rows = index.name is None and index.dtype.kind in "iu"
    if len(arrays) > 1 and (counts_rows or _is_text(index)):
        return labels, arrays, False
    if first and counts_rows and is_pandas(index, "RangeIndex") and index.step == 1:
        warnings.warn(
            f"The index {index[0]}, {index[0] + 1}, ... only numbers the rows, but it is taken as "
            f"the {first}. Choose the column of that with dataframe.set_index(name). If the index "
            f'is right, name it: series.rename_axis("{first}").',
            Notice,
            stacklevel=6,
        )
    own = (first or "index") if index.name is None else str(index.name)
    return [own, *labels], [index, *arrays], True


def _is_text(array: Any) -> bool:
    return array.dtype.kind in "OU" and all(isinstance(value, str) for value in array.dropna())


def _holds_durations(array: Any) -> bool:
    if array.dtype.kind != "O":
        return bool(array.dtype.kind == "m")
    return any(isinstance(value, timedelta | np.timedelta64) for value in array)


def _numbers(name: str, array: Any, origin: Any) -> Floats:
    """A new array of floats, with times in seconds and NaN in the gaps."""
    try:
        if array.dtype.kind == "c":
            raise TypeError
        if array.dtype.kind in "biuf":
            values = array.to_numpy(float, na_value=np.nan, copy=True)
        else:
            values = np.array(elapsed(name, array, origin)[0], float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{name} holds something other than real numbers, dates or durations; it starts with "
            f"{array.array[0]!r:.60}. Convert text with pd.to_datetime or pd.to_numeric."
        ) from None
    return np.where(np.isinf(values), np.nan, values)
