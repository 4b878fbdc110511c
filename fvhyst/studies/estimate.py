"""The error of one history's last entry, from runs on successively finer meshes.

If the error is C h^p, and a refinement by the ratio r changes a value by d, the finer mesh has the
error d / (r^p - 1). The grid convergence index takes d and p from the values at the last time. That
fails at a front, which rests in each cell for a while: the changes oscillate in time, and two
meshes can agree by chance. So here d is taken over the last quarter of the run, and no more than
first order is credited.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fvhyst._checks import Floats
from fvhyst.run import History
from fvhyst.run.history import values_at

_WINDOW = np.linspace(0.75, 1, 100, endpoint=False)  # when runs are compared, as shares of them
_MOST_OF_THE_TIME = 0.9  # the rest may hold the spike that follows a jump in a schedule
_SCHEME_ORDER = 2  # changes that fall faster than this do so by chance
_SAFETY = 1.25  # on an error from an observed order, as in the grid convergence index
_LEAST_ORDER = 0.2  # below it, halving the error takes more than five refinements
_HIGHEST_ORDER = 3  # a higher observed order is no trend
_RATIO_SPREAD = 1.1  # fronts on coarse meshes gave 1.14 or more in 138 random problems
_STEP_NOISE = 1e-3  # what runs with different time steps may differ by, relative to their change


class Estimate(NamedTuple):
    """The error is infinite without convergence. The order is NaN unless it shows in the runs."""

    error: float
    order: float = math.nan
    remark: str = ""


def estimate(histories: Sequence[History], key: str, spacings: Floats, rounding: float) -> Estimate:
    """From the two or three finest runs. Changes up to `rounding` say nothing of the mesh."""
    histories, spacings = histories[-3:], spacings[-3:] / spacings[-1]
    samples = np.array([_late_values(history, key) for history in histories])
    samples = samples[:, ~np.isnan(samples).any(axis=0)]  # a continued run may add a history
    changes = np.diff(samples, axis=0)
    sizes = [max(np.quantile(change, _MOST_OF_THE_TIME), change[-1]) for change in np.abs(changes)]
    if max(sizes) <= rounding:
        return Estimate(sizes[-1], remark="unchanged")
    first_order = 1 / (spacings[-2] - 1)
    if len(histories) == 2:
        return Estimate(sizes[-1] * first_order)

    earlier, later = sizes
    change = max(later, earlier * _decay(spacings, _SCHEME_ORDER))
    one_way = np.mean(changes[0] * changes[1] > 0) >= _MOST_OF_THE_TIME
    order = _observed_order(spacings, *np.abs(changes).mean(axis=1)) if one_way else math.nan
    if order >= _LEAST_ORDER:
        return Estimate(change * max(first_order, _SAFETY / (spacings[-2] ** order - 1)), order)
    noise = max(rounding, _step_noise(histories, key, samples[-1]))
    drifts = order < _LEAST_ORDER and later > noise
    # A heat flow is what a singularity makes unbounded, so it gets no benefit of the doubt.
    if drifts and (key.startswith("heat_flow[") or _in_proportion(*changes)):
        return Estimate(math.inf, order, "does not converge")
    return Estimate(change * first_order, remark="irregular")


def _late_values(history: History, key: str) -> Floats:
    """A history over the last quarter of its run, which a stopping rule may have ended.

    The last entry is taken as it stands, even if it is a mean over a step: its error is wanted.
    """
    start, end = history["time"][[0, -1]]
    return np.append(values_at(history, key, start + _WINDOW * (end - start)), history[key][-1])


def _decay(spacings: Floats, order: float) -> float:
    """The ratio of the second change to the first, if the error is C h^order."""
    coarse, middle, fine = spacings**order
    return float((middle - fine) / (coarse - middle))


def _observed_order(spacings: Floats, earlier: float, later: float) -> float:
    """The order at which two changes have these sizes: 0 if they do not fall, NaN if too fast."""

    def excess(order: float) -> float:
        return earlier * _decay(spacings, order) - later

    lowest = 1e-3  # at zero, the ratio is 0 / 0
    if excess(lowest) <= 0:
        return 0.0
    if excess(_HIGHEST_ORDER) >= 0:
        return math.nan
    return float(brentq(excess, lowest, _HIGHEST_ORDER))


def _in_proportion(earlier: Floats, later: Floats) -> bool:
    """Whether two changes keep their ratio over time, as at a singularity and not at a front."""
    ratios = later[earlier != 0] / earlier[earlier != 0]
    low, high = np.quantile(ratios, [1 - _MOST_OF_THE_TIME, _MOST_OF_THE_TIME])
    return bool(high <= _RATIO_SPREAD * low)


def _step_noise(histories: Sequence[History], key: str, late_values: Floats) -> float:
    """How much of a change may be owed to the time steps, where they adapt to each mesh."""
    finest = histories[-1]
    if all(np.array_equal(history["time"], finest["time"]) for history in histories):
        return 0.0
    start = finest[key][~np.isnan(finest[key])][0]
    return _STEP_NOISE * float(np.abs(late_values - start).max())
