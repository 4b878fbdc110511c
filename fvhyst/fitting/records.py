"""Measured histories, and a run's distance from them."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fvhyst._checks import Bools, Floats, finite, positive
from fvhyst.errors import InputError, unknown_name
from fvhyst.run import Result
from fvhyst.tables import Schedule, Table
from fvhyst.tables._gaps import coded
from fvhyst.tables.reading import two_columns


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
        if not isinstance(measured, Mapping) or not measured:
            raise InputError(
                'measured must map history keys to readings, as {"temperature[core]": (times, '
                f"values)}} does, not be {measured!r:.60}."
            )
        self.series = {key: _series(key, given) for key, given in measured.items()}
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
            history = result.history[key]
            if times[0] < steps[0] - slack or times[-1] > steps[-1] + slack:
                why = f" (it stopped: {result.stopped})" if result.stopped else ""
                raise InputError(
                    f"{key} is measured from t = {times[0]:g} to {times[-1]:g}, but the model runs "
                    f"from {steps[0]:g} to {steps[-1]:g}{why}. Check the unit of the times, and "
                    "run the model longer or leave readings out."
                )
            computed.append(finite(f"The model's {key}", np.interp(times, steps, history)))
        return np.concatenate(computed) - self.values


def rms(values: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def _series(key: str, given: Any) -> tuple[Floats, Floats]:
    """One record in order of time, without its gaps."""
    if isinstance(given, Table | str | os.PathLike):
        table = given if isinstance(given, Table) else two_columns(given, "time", gaps="keep")
        whole = replace(table, columns=table.columns[:, ~np.isnan(table.columns).any(axis=0)])
        given = Schedule.from_csv(whole)  # which converts the unit of time
    if isinstance(given, Schedule):
        given = given.times, given.values
    try:
        pair = [np.ma.asarray(part) for part in given]
        if any(part.dtype.kind not in "iufO" for part in pair):
            raise TypeError
        times, values = (np.ma.filled(part.astype(float), np.nan) for part in pair)
    except (TypeError, ValueError):
        raise InputError(
            f"measured[{key!r}] must be a pair (times, values) of real numbers, with the times in "
            f"the model's unit, not {given!r:.60}."
        ) from None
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
    _refuse_codes(key, times, values)
    order = np.argsort(times, kind="stable")
    return times[order], values[order]


def _refuse_codes(key: str, times: Floats, values: Floats) -> None:
    """A logger's code for a gap would outweigh every true reading."""
    codes = coded(values, str(key).partition("[")[0], "")
    if codes.any():
        raise InputError(
            f"{key} is {values[codes][0]:g} at t = {times[codes][0]:g}, which looks like a "
            "logger's code for a gap. Put NaN in its place, and the fit skips it."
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
