"""A primal-dual interior-point method, for steps in which many cells change their phase.

Newton's method decides for each cell whether it is on a plateau, and corrects such decisions a few
at a time. Here no cell is: each piece has melted a share `x` of what it can melt, strictly between
0 and 1, and frozen such a share too. For melting, the relay's conditions read

    curve(x) - T = lower - upper,    lower x = mu,    upper (1 - x) = mu,

with positive multipliers `lower` and `upper` and mu = 0. Newton steps follow the solution from a
large mu down. Their number hardly depends on the mesh, the step size or the data, and each needs
one linear solve of the usual form. A curve with corners is cut into stages, each with its own x.

For the path-following method see Wright, *Primal-Dual Interior-Point Methods*, SIAM, 1997.
"""

from typing import Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import inlined, kernel, over_rows
from fvhyst.hysteresis.curves import Curve
from fvhyst.linear import LinearSolver
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex.graph import (
    DOWN,
    FALL,
    FREEZING,
    MELTING,
    OLD,
    UP,
    VOLUME,
    Law,
    branches_at,
    factor,
    inverse,
)
from fvhyst.parabolic.convex.kernels import LEAST_CAPACITY, Equation, supplied_heat

_MOST_ITERATIONS = 60
_MOST_STAGES = 6
_AIM = 0.15  # each step aims at this part of mu
_KEPT = 0.05  # the least part of a share or a multiplier that a step leaves
_REDUCTION = 1e-13  # of mu; by then the plateaus are plain, and Newton's method ends quickly
_LINEAR_TOLERANCE = 1e-3  # of each linear solve; the path need not be followed closely
_CORNER = 0.03  # a curve within this distance of a line, both axes scaled to one, is one stage
_INSIDE = 1e-15  # keeps a fraction within its own stage, where the curve has the right slope

# What `shares` holds for each piece, and each stage of melting and of freezing.
_X, _REST, _LOWER, _UPPER = range(4)


def approach(
    equation: Equation, law: Law, T: Floats, n: int, linear: LinearSolver, comm: Communicator
) -> int:
    """Bring the first n temperatures close to the solution. Returns the number of linear solves."""
    shares = np.full((law.first[n], 2 * (law.stages < 1).sum(axis=2).max(), 4), 0.5)
    rhs, diagonal = np.empty((2, n))

    def rows(work: Any, *arguments: Any) -> list[Any]:
        return over_rows(comm.threads, work, n, law, T, shares, *arguments)

    low, high = comm.extremes(T)
    (distance,) = comm.max(max(rows(_largest_distance)))
    mu = first = max(high - low, distance) or abs(high) or 1.0
    shares[:, :, _LOWER:] = 2 * first
    solves = 0
    while mu > _REDUCTION * first and solves < _MOST_ITERATIONS:
        solves += 1
        (size,) = comm.sum(sum(rows(_linearize, equation, _AIM * mu, rhs, diagonal)))
        step = linear.solve(diagonal, rhs, _LINEAR_TOLERANCE * size)
        total, count = comm.sum(*map(sum, zip(*rows(_move, step, _AIM * mu), strict=True)))
        T[:n] += step
        comm.exchange_halo(T)
        mu = total / max(count, 1)
    return solves


def stages(curve: Curve | None) -> Floats:
    """The fractions at which a curve has its sharpest corners, with 0 and 1, padded with ones."""
    fractions = np.ones(_MOST_STAGES + 1)
    if curve is not None:
        T, f = curve.temperatures, curve.fractions
        T = (T - T[0]) / (np.ptp(T) or 1.0)
        chosen = [0, len(f) - 1]
        while len(np.unique(f[chosen])) <= _MOST_STAGES:
            # T + f grows along the curve even where it is vertical or level.
            distance = np.abs(T - f - np.interp(T + f, (T + f)[chosen], (T - f)[chosen]))
            if distance.max() < _CORNER:
                break
            chosen = sorted([*chosen, int(distance.argmax())])
        corners = np.unique(f[chosen])
        fractions[: len(corners)] = corners
    return fractions


@inlined
def _room(law: Law, p: int, k: int) -> float:
    """By how much the melting curve can rise in stage k // 2; for odd k, the freezing one fall."""
    m, curve, stage = law.materials[p], k % 2, k // 2
    low, high = law.stages[m, curve, stage], law.stages[m, curve, stage + 1]
    old, by = law.pieces[p, OLD], _factor(law, p, k)
    if curve and law.pieces[p, FALL] == -np.inf:  # no temperature makes it freeze
        return 0.0
    on_curve = old if by == 1.0 else old / by if curve else 1.0 - (1.0 - old) / by
    return (low if curve else high) - min(max(on_curve, low), high)


@inlined
def _factor(law: Law, p: int, k: int) -> float:
    return factor(law.pieces, p, DOWN if k % 2 else UP)


@inlined
def _condition(
    law: Law, p: int, k: int, T: float, shares: Floats, mu: float
) -> tuple[float, float]:
    """`(q, d)` such that a step has `d dx = q + dT` for melting, and `q - dT` for freezing."""
    room, column, m = _room(law, p, k), FREEZING if k % 2 else MELTING, law.materials[p]
    x, rest = shares[p, k, _X], shares[p, k, _REST]
    lower, upper = shares[p, k, _LOWER], shares[p, k, _UPPER]
    low, high = law.stages[m, k % 2, k // 2], law.stages[m, k % 2, k // 2 + 1]
    phase = min(max((low if k % 2 else high) - room * rest, low + _INSIDE), high - _INSIDE)
    point, slope = inverse(
        law.knots, law.starts[m, column], law.starts[m, column + 1], max(phase, 0.0), True
    )
    q = (point - T if k % 2 else T - point) + mu / x - mu / rest
    return q, abs(room) * slope + lower / x + upper / rest


@kernel
def _largest_distance(start: int, stop: int, law: Law, T: Floats, shares: Floats) -> float:
    """The largest distance of a temperature from its curves."""
    distance = 0.0
    for i in range(start, stop):
        for p in range(law.first[i], law.first[i + 1]):
            for k in range(shares.shape[1]):
                if _room(law, p, k):
                    q, _ = _condition(law, p, k, T[i], shares, 0.0)
                    distance = max(distance, abs(q))
    return distance


@kernel
def _linearize(
    start: int,
    stop: int,
    law: Law,
    T: Floats,
    shares: Floats,
    equation: Equation,
    mu: float,
    rhs: Floats,
    diagonal: Floats,
) -> float:
    """The system for the temperatures' step, with the shares eliminated. Returns the sum |rhs|."""
    size = 0.0
    for i in range(start, stop):
        residual, dt_diagonal, _ = supplied_heat(equation, i, T)
        slope = 0.0
        for p in range(law.first[i], law.first[i + 1]):
            phase, drift, rate = law.pieces[p, OLD], 0.0, 0.0
            for k in range(shares.shape[1]):
                room = _room(law, p, k) * _factor(law, p, k)
                if room:
                    q, d = _condition(law, p, k, T[i], shares, mu)
                    phase += room * shares[p, k, _X]
                    drift += room * q / d
                    rate += abs(room) / d
            solid, ds, liquid, dl, _ = branches_at(law, p, T[i], 0.0, 1.0)
            volume, gap = law.pieces[p, VOLUME], liquid - solid
            residual -= volume * (solid + phase * gap + drift * max(gap, 0.0))
            slope += volume * (ds + phase * (dl - ds) + rate * max(gap, 0.0))
        rhs[i], diagonal[i] = (
            residual / equation.dt,
            max(slope, LEAST_CAPACITY * dt_diagonal) / equation.dt,
        )
        size += abs(rhs[i])
    return size


@kernel
def _move(
    start: int, stop: int, law: Law, T: Floats, shares: Floats, step: Floats, mu: float
) -> tuple[float, int]:
    """Step the shares and multipliers. Returns the sum and the number of their products.

    Each is kept positive on its own. One step length for all, the textbook way, took twice the
    iterations on graded meshes with a large latent heat.
    """
    total, count = 0.0, 0
    for i in range(start, stop):
        for p in range(law.first[i], law.first[i + 1]):
            for k in range(shares.shape[1]):
                if not _room(law, p, k):
                    continue
                q, d = _condition(law, p, k, T[i], shares, mu)
                dx = (q - step[i] if k % 2 else q + step[i]) / d
                for j in range(2):
                    x, z = shares[p, k, j], shares[p, k, j + _LOWER]
                    shares[p, k, j] = max(x + dx, _KEPT * x)
                    shares[p, k, j + _LOWER] = max((mu - z * dx) / x, _KEPT * z)
                    dx = -dx
                whole = shares[p, k, _X] + shares[p, k, _REST]
                for j in range(2):
                    shares[p, k, j] /= whole
                    total += shares[p, k, j] * shares[p, k, j + _LOWER]
                count += 2
    return total, count
