"""Measured histories, and a run's distance from them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, finite, positive
from fvhyst._dates import elapsed, is_pandas
from fvhyst.errors import InputError, Notice, unknown_name
from fvhyst.run import Result
from fvhyst.run.history import values_at
from fvhyst.tables import Schedule, Table
from fvhyst.tables._codes import coded, outliers
from fvhyst.tables.reading import is_table, two_columns


class Records:
    """All readings in one vector, record after record, without the gaps.

    Attributes
    ----------
    series, rows
        By key: the times and values, and where they lie in the vector.
    groups
        Sets of readings with one level of noise: those of one quantity, such as every
        "temperature[...]", or all of them if the user has given their ratios.
    spread
        For each reading, the standard deviation of its quantity, which frees it of its unit.
    weights
        The factors of the misfits in the sum of squares, as far as they are known before a fit.
    """

    def __init__(self, measured: Any, noise: Any) -> None:
        if is_pandas(measured, "DataFrame"):
            measured = dict(measured.items())
        if not isinstance(measured, Mapping) or not measured:
            raise InputError(
                'measured must map history keys to readings, as {"temperature[core]": (times, '
                f"values)}} does, not be {measured!r:.60}."
            )
        read = {key: _read(key, given) for key, given in measured.items()}
        self.series = {key: _readings(key, r) for key, r in _on_one_clock(read).items()}
        self.values = np.concatenate([values for _, values in self.series.values()])
        counts = [len(times) for times, _ in self.series.values()]
        ends = np.cumsum(counts)
        self.rows = {k: slice(e - n, e) for k, n, e in zip(measured, counts, ends, strict=True)}
        quantities = np.array([str(key).partition("[")[0] for key in measured])
        self.groups: list[Bools] = [
            np.repeat(quantities == q, counts) for q in np.unique(quantities)
        ]
        self.spread = np.empty(len(self.values))
        for group in self.groups:
            values = self.values[group]
            self.spread[group] = max(values.std(), 1e-4 * np.abs(values).max()) or 1.0
        self.weights = 1 / self.spread
        if noise is not None:
            self.weights = 1 / np.repeat(_levels(noise, list(measured)), counts)
            self.groups = [np.ones(len(self.values), bool)]

    def misfit(self, result: Any) -> Floats:
        """Model minus measured. The histories are linear between their steps."""
        if not isinstance(result, Result):
            raise InputError(f"model must return the result of solve(), not {result!r:.60}.")
        steps, computed = result.history["time"], []
        slack = 1e-9 * (steps[-1] - steps[0])
        for key, (times, _) in self.series.items():
            values = values_at(result.history, key, times)
            if times[0] < steps[0] - slack or times[-1] > steps[-1] + slack:
                why = f" (it stopped: {result.stopped})" if result.stopped else ""
                raise InputError(
                    f"{key} is measured from t = {times[0]:g} to {times[-1]:g}, but the model runs "
                    f"from {steps[0]:g} to {steps[-1]:g}{why}. Check the unit of the times, and "
                    "run the model longer or leave readings out."
                )
            computed.append(finite(f"The model's {key}", values))
        return np.concatenate(computed) - self.values


def rms(values: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


class _Record(NamedTuple):
    times: Floats  # NaN in a gap, as the values are
    values: Floats
    origin: Any  # the first date, if t = 0 has yet to be agreed with the other records
    judged: bool  # whether `read_table` has looked for outliers


def _read(key: str, given: Any) -> _Record:
    """One record, in any of its forms, with its times in the model's unit."""
    if is_table(given):
        table = given if isinstance(given, Table) else two_columns(given, "time", gaps="keep")
        whole = ~np.isnan(table.columns).any(axis=0)
        if not whole.any():
            return _Record(np.empty(0), np.empty(0), None, True)
        from_pandas = is_pandas(given, "Series", "DataFrame")
        rows = np.flatnonzero(whole)
        rows = rows[np.argsort(table[0][rows], kind="stable")] if from_pandas else rows
        schedule = Schedule(_only(table, rows))  # which converts the unit of time
        origin = schedule.origin if from_pandas else None
        return _Record(schedule.times, schedule.values, origin, True)
    if isinstance(given, Schedule):
        return _Record(given.times, given.values, None, False)
    try:
        times, values = given
        times, origin = elapsed(f"A time of {key}", times)
        pair = [np.ma.asarray(part) for part in (times, values)]
        if any(part.dtype.kind not in "iufO" for part in pair):
            raise TypeError
        times, values = (np.ma.filled(part.astype(float), np.nan) for part in pair)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"measured[{key!r}] must be a pair (times, values) of real numbers, with the times in "
            f"the model's unit, not {given!r:.60}."
        ) from None
    return _Record(times, values, origin, False)


def _only(table: Table, rows: Ints) -> Table:
    seconds = table._context.seconds
    context = table._context._replace(seconds=None if seconds is None else seconds[rows])
    return replace(table, columns=table.columns[:, rows], _context=context)


def _on_one_clock(records: dict[str, _Record]) -> dict[str, _Record]:
    """The records, with all that have dates counted from the earliest of their origins."""
    dated = [key for key, record in records.items() if record.origin is not None]
    if len(dated) < 2:
        return records
    delays, _ = elapsed("measured", [records[key].origin for key in dated])
    return records | {
        key: records[key]._replace(times=records[key].times + delay)
        for key, delay in zip(dated, delays, strict=True)
    }


def _readings(key: str, record: _Record) -> tuple[Floats, Floats]:
    """One record in order of time, without its gaps."""
    times, values = record.times, record.values
    if times.ndim != 1 or times.shape != values.shape:
        raise InputError(
            f"measured[{key!r}] needs one value for each time, but the times have the shape "
            f"{times.shape} and the values {values.shape}."
        )
    known = ~(np.isnan(times) | np.isnan(values))
    if not known.any():
        raise InputError(f"measured[{key!r}] holds no reading that is not a gap. Leave it out.")
    times = finite(f"A time of {key}", np.where(known, times, 0))[known]
    values = finite(f"A value of {key}", np.where(known, values, 0))[known]
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    _check_codes(key, times, values, record.judged)
    return times, values


def _check_codes(key: str, times: Floats, values: Floats, judged: bool) -> None:
    """A logger's code for a gap would outweigh every true reading."""
    quantity = str(key).partition("[")[0]
    codes = coded(values, quantity, "")
    if codes.any():
        raise InputError(
            f"{key} is {values[codes][0]:g} at t = {times[codes][0]:g}, which looks like a "
            "logger's code for a gap. Put NaN in its place, and the fit skips it."
        )
    far = np.logical_or(*outliers(values, temperature=quantity.endswith("temperature")))
    if far.any() and not judged:
        warnings.warn(
            f"{key} is {values[far][0]:g} at t = {times[far][0]:g}, far from its other readings. "
            "If that is a logger's code, put NaN in its place, and the fit skips it.",
            Notice,
            stacklevel=6,
        )


def _levels(noise: Any, keys: list[str]) -> list[float]:
    if not isinstance(noise, Mapping):
        raise InputError(f"noise must map the keys of measured to numbers, not be {noise!r:.60}.")
    for key in noise:
        if key not in keys:
            raise unknown_name("measured history", key, keys)
    missing = [key for key in keys if key not in noise]
    if missing:
        raise InputError(f"noise needs a number for every measured history, but lacks {missing}.")
    return [positive(f"noise[{key!r}]", noise[key]) for key in keys]
