"""`fit`: the search, and the verdict on what it found."""

import contextlib
import operator
import warnings
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import numpy as np
from tqdm import tqdm

from fvhyst._checks import Bools, Floats
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import InputError, Notice
from fvhyst.fitting import uncertainty
from fvhyst.fitting.answer import Fit
from fvhyst.fitting.model import Model
from fvhyst.fitting.records import Records, rms
from fvhyst.fitting.search import Search
from fvhyst.fitting.slopes import EFFECT
from fvhyst.fitting.workers import Workers
from fvhyst.run import Result


def fit(
    model: Callable[..., Result],
    start: Mapping[str, float],
    measured: Mapping[str, Any],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    *,
    noise: Mapping[str, float] | None = None,
    processes: int = 1,
    max_runs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Find the parameters with which a model's histories come closest to measured ones.

    The search is local, by least squares. A trial in which the model raises a `ValueError`, as an
    impossible material does, or does not converge, is stepped back from. Ctrl-C returns the best
    values so far.

    Parameters
    ----------
    model
        ``model(**parameters)`` solves any problem and returns its `Result`.
    start
        A first guess for each parameter, by name. The model must run with these.
    measured
        For each history key, ``(times, values)``, in which NaN is a gap; or a `Schedule`, or a
        pandas Series, table or file that makes one. A DataFrame has the keys as its columns. Dates
        from pandas or NumPy count from the earliest of all records.
    bounds
        ``(low, high)`` for any of the parameters, with None for no bound.
    noise
        Each record's standard deviation; only their ratios count. By default all records of one
        quantity weigh alike, and the quantities are weighed by the scatter of their residuals.
    processes
        How many share the runs; at most one for each parameter is used.
    max_runs
        No iteration begins after this many runs. By default 100 for each parameter, and 100 more.
    progress
        Whether to show the count of runs and the misfit; by default on long fits in a terminal.

    Warns
    -----
    Notice
        If the data do not determine a parameter, if one ends on a bound, or if the search ends
        short of a minimum.
    """
    records = Records(measured, noise)
    trials = Model(model, start, bounds, records)
    most = 100 * (len(start) + 1) if max_runs is None else _count("max_runs", max_runs)

    def report() -> None:
        share = 100 * rms(search.misfit / records.spread)
        bar.set_description_str(f"misfit {share:.3g} % of the readings' spread", refresh=False)
        bar.update(trials.runs - bar.n)

    workers = Workers(trials, _count("processes", processes), report)
    with contextlib.closing(workers), _progress(progress) as bar:
        search = Search(trials, workers, most, report)
        try:
            search.run()
            error = search.second_jacobian() - search.jacobian
            roughness = search.roughness()
            errors, correlations, doubts = _errors(trials, search, error, roughness)
            stopped = _shortfall(trials, search, error, roughness)
        except KeyboardInterrupt:
            errors, correlations, doubts = np.full(len(start), np.inf), np.eye(len(start)), {}
            stopped = "it was interrupted."
    values = trials.named(search.point)
    result = trials.run(search.point)
    if stopped:
        warnings.warn(f"The fit ended short of a minimum: {stopped}", Notice, stacklevel=2)
    if doubts:
        listed = "; ".join(f"{name} {why}" for name, why in doubts.items())
        warnings.warn(
            f"The data do not determine {', '.join(doubts)}: {listed}. Hold such a parameter at a "
            "known value, start it elsewhere, or measure something that depends on it.",
            Notice,
            stacklevel=2,
        )
    for name in compress(trials.names, _on_bound(trials, search)):
        if name not in doubts and not stopped:
            warnings.warn(
                f"{name} ended on its bound, at {values[name]:.6g}, and the data pull it further. "
                "The standard errors ignore that. Widen the bound, or check the model.",
                Notice,
                stacklevel=2,
            )
    return Fit(
        values,
        trials.named(errors),
        {name: trials.named(row) for name, row in zip(values, correlations, strict=True)},
        tuple(doubts),
        stopped,
        result,
        records.series,
        {key: search.misfit[rows] for key, rows in records.rows.items()},
        trials.runs,
    )


def _errors(
    model: Model, search: Search, error: Floats, roughness: Floats
) -> tuple[Floats, Floats, dict[str, str]]:
    """Standard errors, correlations, and what is wrong with each parameter that is left open."""
    weights, rows = search.weights[:, None], model.records.rows.values()
    jacobian = weights * search.jacobian
    misfit = search.weights * search.misfit
    covariance = uncertainty.covariance(jacobian, misfit, rows, weights * roughness)
    errors = np.sqrt(np.diag(covariance))
    divisors = np.where(errors > 0, errors, 1)
    correlations = np.clip(covariance / np.outer(divisors, divisors), -1, 1)
    np.fill_diagonal(correlations, 1)
    errors *= uncertainty.widening(jacobian, weights * error)
    lost, traded = uncertainty.unresolved(jacobian, weights * error)
    # A guess of zero says nothing of a parameter's size.
    sizes = np.where(model.start, np.maximum(np.abs(model.start), np.abs(search.point)), np.inf)
    sizes = np.minimum(sizes, (model.high - model.low) / 2)
    doubts = {}
    for i, name in enumerate(model.names):
        partners = list(compress(model.names, traded[i]))
        if not jacobian[:, i].any():
            doubts[name] = "has no effect on the measured histories"
        elif lost[i] and partners:
            doubts[name] = f"can be traded against {' and '.join(partners)}"
        elif lost[i]:
            doubts[name] = "has no steady effect near its value"
        elif 2 * errors[i] > sizes[i] and not search.exhausted:
            doubts[name] = f"is {search.point[i]:.3g} with a standard error of {errors[i]:.2g}"
        if lost[i] and rms(search.weights * error[:, i]) > 0.2 * rms(jacobian[:, i]):
            doubts[name] += " (the model is rough in it, which a fixed dt may mend)"
    return np.where(lost, np.inf, errors), correlations, doubts


def _shortfall(model: Model, search: Search, error: Floats, roughness: Floats) -> str | None:
    """Why the search ended, if the slopes still promise more than their own errors explain."""
    if search.exhausted:
        return f"it reached max_runs after {model.runs} runs. Start again from its values."
    step = search.remaining(search.jacobian, uncertainty.DISTRUST * error)
    unclear = max(EFFECT / 10, 3 * rms(roughness / model.records.spread[:, None]))
    weighted = [
        (search.weights * a.T).T for a in (search.jacobian, error, search.misfit, roughness)
    ]
    room = rms(search.misfit / model.records.spread) > unclear and not any(_on_bound(model, search))
    stuck = room and uncertainty.stuck(*weighted)
    if search.within(search.jacobian @ step, 2, unclear) and not stuck:
        return None
    if search.refused:
        return (
            "the way down leads to values that the model refuses. Choose parameters that bounds "
            f"can keep possible, such as one threshold and the gap to the other. {model.refusal}"
        )
    return (
        "the histories change too roughly with the parameters. Try other first guesses, a fixed "
        "dt, or a finer mesh."
    )


def _on_bound(model: Model, search: Search) -> Bools:
    """The parameters that lie on a bound which holds them back."""
    pull = -(search.weights**2 * search.misfit) @ search.jacobian
    room = np.where(pull > 0, model.high - search.point, search.point - model.low)
    own_step = divide_or_zero(np.abs(pull), search.weights**2 @ search.jacobian**2)
    return (room < own_step) & (own_step > 1e-3 * search.steps)


def _count(name: str, value: Any) -> int:
    with contextlib.suppress(TypeError):
        if operator.index(value) > 0:
            return int(value)
    raise InputError(f"{name} must be a whole number above zero, not {value!r:.60}.")


def _progress(wanted: bool | None) -> "tqdm[Any]":
    """As for a run: by default it appears after two seconds, and only on a terminal."""
    return tqdm(
        disable=None if wanted is None else not wanted,
        delay=0 if wanted else 2,
        miniters=0,
        bar_format="Fitting: {n} runs in {elapsed}, {desc}",
    )
