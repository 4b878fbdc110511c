"""Sections 4 to 6.1 at every collision, read off the fronts before and after it."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from flow_examples import h, rough

from fvhyst.hyperbolic import two_phase

ETA, RHO, ROUNDING = 0.015, 1e-4, 1e-13


def colliding(before, after):
    """The slices of the fronts that enter and leave the one collision between two states."""
    old, new = (np.column_stack([f.family, f.strength, f.speed]) for f in (before, after))
    common = min(len(old), len(new))
    first = np.argmax((old[:common] != new[:common]).any(axis=1))
    return slice(first, first + 2), slice(first, first + 2 + len(new) - len(old))


def check_fronts(f, a, speed):
    """Strengths (3.2), velocity jumps (3.1), speeds and the composite wave (3.7)."""
    moving, sign = f.family != 2, f.family - 2
    log_p = np.diff(np.log(f.pressure))
    assert abs(log_p - 2 * sign * f.strength).max() < 1e-11
    expected = np.where(moving, 2 * f.a[1:] * h(f.strength), f.strength)
    assert abs(np.diff(f.u) - expected).max() < 1e-11
    shock = f.strength < 0
    volume = np.where(shock, np.sqrt(f.v[1:] * f.v[:-1]), f.v[1:])
    assert abs(f.speed * volume - sign * f.a[1:])[shock | (speed == "paper")].max() < 1e-11
    if speed == "conservative":
        assert abs(f.speed * np.diff(f.u) - np.diff(f.pressure)).max() < 1e-11
    assert f.strength[moving].max() < ETA * (1 + abs(two_phase.interface_strength(*a)) / 2)


def check_collision(before, after, a, weights):
    """Check one collision, and name its kind."""
    into, out = colliding(before, after)
    (family_l, family_r), (alpha, beta) = before.family[into], before.strength[into]
    a_l, a_m, a_r = before.a[into.start : into.stop + 1]
    family, strength, order = after.family[out], after.strength[out], after.generation[out]
    eps = {k: strength[family == k].sum() for k in (1, 2, 3)}
    orders = before.generation[into]
    assert eps[3] - eps[1] == pytest.approx(
        (family_l - 2) * alpha + (family_r - 2) * beta, abs=ROUNDING
    )  # (5.3)
    entering = [
        s / 2 if k == 2 else b * h(s) for k, s, b in [(family_l, alpha, a_l), (family_r, beta, a_r)]
    ]
    assert a_l * h(eps[1]) + eps[2] / 2 + a_r * h(eps[3]) == pytest.approx(
        sum(entering), abs=ROUNDING * max(a)
    )  # (5.4), with the composite wave as in (3.8)

    if (family_l, family_r) == (3, 1):
        assert (eps[1], eps[3]) == (beta, alpha)
        assert list(order) == list(orders[::-1])
        return "crossing"
    if family_l == family_r:
        i, j = family_l, 4 - family_l
        assert a_l == a_m == a_r
        assert set(order[family == i]) <= {orders.min()}
        assert set(order[family == j]) <= {orders.max() + 1}
        shock, other = sorted([alpha, beta])
        if other < 0:
            assert eps[i] < shock + ROUNDING
            assert eps[j] >= 0
            return "two shocks"
        assert shock - ROUNDING <= eps[i] <= other + ROUNDING
        assert 0 <= -eps[j] <= two_phase.damping(shock) * min(-shock, other) + ROUNDING  # (5.15)
        return "shock and rarefaction"

    i, delta, composite, born = (3, alpha, beta, orders[0])
    if family_l == 2:
        i, delta, composite, born = (1, beta, alpha, orders[1])
    j, r = 4 - i, abs(two_phase.interface_strength(*a))
    assert list(order[family == i]) == [born]
    if abs(delta) < RHO:
        assert (eps[i], eps[j]) == (delta, 0)
        assert list(order[family == 2]) == [born + 1]
        limit = 2 * max(a) * np.sinh(weights.m) / weights.m * r * abs(delta)
        assert abs(eps[2] - composite) <= limit  # (5.9)
        return "simplified"
    assert eps[2] == composite
    assert set(order[family == j]) == {born + 1}
    assert abs(eps[j]) <= r / 2 * abs(delta) + ROUNDING  # (5.7)
    grows = (i == 1) == (a_l < a_r)
    assert abs(eps[1]) + abs(eps[3]) <= abs(delta) * (1 + r * grows) + ROUNDING  # (5.8)
    assert eps[i] * delta > 0
    assert (eps[j] * delta > 0) == grows  # (5.5)
    return "accurate"


def functional(f, weights, r):
    """(5.1) and (5.2), written out."""
    size = np.where(f.strength < 0, weights.xi, 1) * abs(f.strength) * (f.family != 2)
    index = np.arange(len(f)) - np.argmax(f.family == 2)
    approaching = (f.family - 2) * index < 0
    linear = size.sum() + weights.K_np * abs(f.strength[f.family == 2][0])
    return linear + weights.K * r * size[approaching].sum()


def check_run(seed, a, speed):
    problem = rough(seed, a, pieces=6, reach=61)
    assert problem.condition.holds
    weights, r = problem.weights, abs(problem.condition.delta2)
    result = problem.solve(
        12 * min(a),
        save_at="steps",
        eta=ETA,
        rho=RHO,
        collisions_per_step=1,
        rarefaction_speed=speed,
    )
    lists = [two_phase.fronts(state) for state in result]
    counts = np.diff(result.history["collisions"])
    assert counts.max() == 1
    kinds = Counter()
    for count, (before, after) in zip(counts, pairwise(lists), strict=True):
        check_fronts(after, a, speed)
        if count:
            kinds[check_collision(before, after, a, weights)] += 1

    values = np.array([functional(f, weights, r) for f in lists])
    np.testing.assert_allclose(result.history["F"], values, rtol=1e-12)
    assert np.diff(values).max() < ROUNDING
    assert values[0] <= weights.m
    assert result.history["wave_strength"][0] <= problem.condition.variation / 2
    for state, value in zip(list(result)[::10], values[::10], strict=True):
        parts = two_phase.functionals(state, weights)
        assert value == pytest.approx(parts.F)
        tails = np.cumsum(parts.F_k[::-1])[::-1]
        assert tails[0] >= value - ROUNDING
        assert np.all(tails <= weights.mu ** np.arange(tails.size) * values[0] + ROUNDING)  # (6.16)
    return kinds


@pytest.mark.parametrize(
    ("a", "speed"),
    [((1, 2), "paper"), ((2, 1), "conservative"), ((1, 1.3), "conservative"), ((5, 1), "paper")],
)
def test_every_collision(a, speed):
    kinds = sum((check_run(seed, a, speed) for seed in range(3)), Counter())
    assert len(kinds) == 5, kinds


@pytest.mark.slow
@pytest.mark.parametrize("a", [(1, 2), (2, 1), (1, 1.3), (5, 1)])
def test_every_collision_of_many_runs(a):
    runs = (check_run(seed, a, ("paper", "conservative")[seed % 2]) for seed in range(3, 23))
    assert len(sum(runs, Counter())) == 5


@pytest.mark.parametrize("a", [(1, 2), (5, 1)])
def test_the_variation_stays_bounded(a):
    """(2.4), with the constant that F <= m gives: the sizes of all waves add up to at most m."""
    problem = rough(7, a, pieces=20, reach=41)
    m, k_np = problem.weights.m, problem.weights.K_np
    result = problem.solve(6 * min(a), save_at="steps", eta=ETA)
    outer = two_phase.fronts(result[0]).pressure[0]
    largest = max(a) ** 2 / outer * np.exp(2 * m)
    for f in map(two_phase.fronts, result):
        assert abs(np.diff(np.log(f.pressure))).sum() <= 2 * m
        assert abs(np.diff(f.u)).sum() <= 2 * max(a) * np.sinh(m) + m / k_np
        assert abs(np.diff(f.v)).sum() <= largest * (2 * m + 1)


@pytest.mark.parametrize("a", [(1, 2), (2, 1)])
def test_proposition_6_1(a):
    """What the youngest generation of a collision gains, the older ones lose 1 / mu times."""
    problem = rough(1, a, pieces=20, reach=41)
    weights = problem.weights
    result = problem.solve(6, save_at="steps", eta=ETA, rho=RHO, collisions_per_step=1)
    parts = [two_phase.functionals(state, weights).F_k for state in result]
    checked = 0
    for change in np.diff([np.pad(p, (0, 30 - p.size)) for p in parts], axis=0):
        youngest = np.flatnonzero(change > 1e-9)[-1:]
        for k in youngest:
            assert change[k] <= -weights.mu * change[:k].sum() + ROUNDING  # (6.5)
            checked += 1
    assert checked > 20


def test_the_composite_wave_vanishes_with_rho():
    problem = rough(2, pieces=20, reach=21)
    sizes = [
        problem.solve(8, eta=0.02, rho=rho).history["composite"].max()
        for rho in (1e-1, 1e-3, 1e-5, 1e-7, 0)
    ]
    assert np.all(np.diff(sizes) < 0)
    assert sizes[3] < 1e-5 * sizes[0]
    assert sizes[4] == 0
