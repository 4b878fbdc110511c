"""The weights of a Preisach material's relays, from a density or from reversal curves.

A relay melts over one interval of a grid of temperatures, and freezes over the same or a lower one.
"""

import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from fvhyst._checks import Floats, finite
from fvhyst.errors import InputError, Notice
from fvhyst.hysteresis._forms import NOISE, columns, load_pair
from fvhyst.hysteresis._room import require_room_for_values
from fvhyst.hysteresis._signals import clip_in_turn
from fvhyst.hysteresis.curves import Curve, mean_curve
from fvhyst.hysteresis.material import Material

_NO_WEIGHT = 1e-7
_MOST_INTERVALS = 40
_DOUBTFUL, _WRONG = 0.05, 0.25  # misfits in the liquid fraction


class Relays(NamedTuple):
    """The weight of each relay, and its (low, high) ranges."""

    weights: Floats
    melting: Floats
    freezing: Floats


def relays_of(distribution: Any, reversals: Any, between: Any, intervals: int) -> Relays:
    """The relays that have weight, from the arguments of `Material.preisach`."""
    if (distribution is None) == (reversals is None):
        raise InputError(
            "Give either distribution, a function of (melting, freezing), or reversals, a list of "
            "measured curves."
        )
    paths = [] if reversals is None else _paths(reversals)
    grid = _grid(_changing(paths) if paths and between is None else between, intervals)
    ranges = np.column_stack([grid[:-1], grid[1:]])
    melting, freezing = (ranges[index] for index in np.tril_indices(len(ranges)))
    if paths:
        weights = _fitted(paths, melting, freezing)
    else:
        weights = _integrated(distribution, melting, freezing)
    used = weights > _NO_WEIGHT * weights.sum()
    return Relays(weights[used] / weights[used].sum(), melting[used], freezing[used])


def material_of(relays: Relays, properties: dict[str, Any]) -> Material:
    """The mixture of these relays. All share one solid and one liquid branch."""
    if fixed := {"melting", "freezing", "cycles", "nucleation", "eps"} & set(properties):
        raise InputError(
            f"A Preisach material takes no {min(fixed)}: its relays set how the phase changes."
        )
    melting, freezing = (
        mean_curve(relays.weights, [Curve(ends, np.array([0.0, 1.0])) for ends in ranges])
        for ranges in (relays.melting, relays.freezing)
    )
    whole = Material(**properties, melting=melting, freezing=freezing)
    latent = whole._branches.gap(relays.melting.mean(axis=1)) / whole.density
    if latent.min() < 0:
        raise InputError(
            "The solid and liquid heat capacities differ so much that the latent heat is negative "
            f"at {relays.melting[latent.argmin()].mean():.6g}. Raise latent_heat, or bring the "
            "heat capacities closer together."
        )
    parts = [
        (weight, Material(**properties | {"latent_heat": heat}, melting=up, freezing=down))
        for weight, up, down, heat in zip(*(v.tolist() for v in (*relays, latent)), strict=True)
    ]
    return Material.mixture(parts, conductivity=whole.conductivity)


def _grid(between: Any, intervals: int) -> Floats:
    wanted = "between must be the (low, high) range of the thresholds, or a rising grid of them"
    grid = np.empty(0) if between is None else finite("between", between)
    if grid.ndim != 1 or grid.size < 2 or np.any(np.diff(grid) <= 0):
        raise InputError(f"{wanted}, not {between!r:.60}.")
    count = intervals if grid.size == 2 else grid.size - 1
    if not isinstance(count, numbers.Integral) or not 1 <= count <= _MOST_INTERVALS:
        raise InputError(
            f"intervals must be a whole number from 1 to {_MOST_INTERVALS}, not {count!r}: n of "
            "them make n (n + 1) / 2 relays in each cell."
        )
    return np.linspace(grid[0], grid[1], count + 1) if grid.size == 2 else grid


def _integrated(distribution: Any, melting: Floats, freezing: Floats) -> Floats:
    """The integral over each relay's cell: a rectangle, or on the diagonal a triangle."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    u, v = (s.ravel() for s in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2))
    diagonal = melting[:, :1] == freezing[:, :1]
    height = np.diff(freezing) * np.where(diagonal, u, 1.0)
    up, down = melting[:, :1] + np.diff(melting) * u, freezing[:, :1] + height * v
    try:
        try:
            values = np.broadcast_to(distribution(up, down), up.shape)
        except (TypeError, ValueError):  # it may take numbers only
            values = np.vectorize(distribution, otypes=[float])(up, down)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"distribution must be a function of (melting, freezing) that returns a number "
            f"({error}). Give measured curves as reversals=."
        ) from error
    values = np.asarray(values, float)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(
            f"distribution is {values[bad][0]:g} at melting={up[bad][0]:.6g}, freezing="
            f"{down[bad][0]:.6g}; it must be finite and not negative."
        )
    if not values.any():
        raise InputError(
            "distribution is zero wherever freezing <= melting in the range of between. Its "
            "arguments are (melting, freezing), in that order."
        )
    return (values * height * np.diff(melting)) @ np.outer(weights, weights).ravel()


def _paths(reversals: Any) -> list[tuple[Floats, Floats]]:
    if not isinstance(reversals, list | tuple) or not reversals:
        raise InputError(f"reversals must be a list of tables, not {reversals!r:.60}.")
    paths = []
    for i, table in enumerate(reversals):
        t, f = columns(f"reversals[{i}]", load_pair(reversals[0], table)[1], "liquid fraction")
        if np.abs(f - 0.5).max() > 0.5 + _DOUBTFUL or not np.ptp(t):
            raise InputError(
                f"reversals[{i}] must hold changing temperatures and liquid fractions in [0, 1], "
                f"but has temperatures from {t.min():g} to {t.max():g} and fractions from "
                f"{f.min():g} to {f.max():g}."
            )
        paths.append((t, f))
    return paths


def _changing(paths: list[tuple[Floats, Floats]]) -> tuple[float, float]:
    """The temperatures outside which every curve is solid or liquid, but for noise."""
    t, f = np.hstack(paths)
    if f.min() > NOISE or f.max() < 1 - NOISE:
        raise InputError(
            f"The reversal curves must reach from the solid into the liquid, but their fractions "
            f"run from {f.min():g} to {f.max():g}. Add the full heating or cooling curve."
        )
    low, high = t[f > NOISE].min(), t[f < 1 - NOISE].max()
    margin = 0.05 * (high - low)
    # Only a reading that was reached by heating shows that melting is over, and conversely.
    heated = np.concatenate([np.r_[not _rises(own), np.diff(own) > 0] for own, _ in paths])
    low = min(low - margin, t[~heated & (t < low)].max(initial=t.min()))
    high = max(high + margin, t[heated & (t > high)].min(initial=t.max()))
    return max(low, t.min()), min(high, t.max())


def _rises(t: Floats) -> bool:
    """Whether the first move of these temperatures, beyond jitter, is upwards."""
    return bool((t - t[0])[np.abs(t - t[0]) > 0.05 * np.ptp(t)][0] > 0)


def _smoothest(matrix: Floats, f: Floats, melting: Floats, freezing: Floats) -> Floats:
    """The smoothest weights that sum to 1 and miss by at most 5 % more than the best.

    A few curves leave many weights open, and the best fit then follows their noise.
    """
    count, area = len(melting), (np.diff(melting) * np.diff(freezing)).ravel()
    inner = melting[:, 0] > freezing[:, 0]  # the reversible relays may stand out from the rest
    beside = np.zeros((count, count), bool)
    for a, b in ((melting, freezing), (freezing, melting)):
        beside |= (a[:, 1:] == a[:, 0]) & (b[:, :1] == b[:, 0]) & inner & inner[:, None]
    density = np.diag(area.mean() / area)
    steps = np.subtract(*(density[side] for side in np.nonzero(beside)))
    rough = np.vstack([steps, 0.01 * density])
    reduced = np.linalg.qr(np.column_stack([matrix, f]) / np.sqrt(len(f))).R

    def fit(smoothing: float) -> tuple[Floats, float]:
        rows = np.vstack([reduced[:, :-1], np.full(count, 1e3), smoothing * rough])
        wanted = np.r_[reduced[:, -1], 1e3, np.zeros(len(rough))]
        weights = nnls(rows, wanted, maxiter=100 * count)[0]
        return weights, float(np.linalg.norm(matrix @ weights - f))

    weights, best = fit(1e-6)
    for smoothing in np.geomspace(1e-4, 10, 11):
        smoother, miss = fit(smoothing)
        if miss > 1.05 * best:
            break
        weights = smoother
    return weights


def _fitted(paths: list[tuple[Floats, Floats]], melting: Floats, freezing: Floats) -> Floats:
    """The weights by non-negative least squares. A poor fit does not pass in silence."""
    require_room_for_values(sum(len(t) for t, _ in paths), len(melting), copies=4)
    responses = []
    for t, _ in paths:
        low, high = (
            np.clip((t[:, None] - ends[:, 0]) / (ends[:, 1] - ends[:, 0]), 0, 1)
            for ends in (melting, freezing)
        )
        responses.append(clip_in_turn(low, high, np.array(float(_rises(t)))))
    matrix, (t, f) = np.vstack(responses), np.hstack(paths)
    weights = _smoothest(matrix, f, melting, freezing)
    misfit = np.abs(matrix @ weights - f)
    worst = int(misfit.argmax())
    curve = np.searchsorted(np.cumsum([len(r) for r in responses]), worst, "right")
    found = (
        f"The relays miss reversals[{curve}] by {misfit[worst]:.2g} in the liquid fraction, at "
        f"temperature {t[worst]:.6g}. Check that each curve is in the order of time and starts "
        "where the temperature turned, or raise intervals."
    )
    if misfit[worst] > _WRONG:
        raise InputError(found)
    if misfit[worst] > _DOUBTFUL:
        warnings.warn(found, Notice, stacklevel=4)
    return weights
