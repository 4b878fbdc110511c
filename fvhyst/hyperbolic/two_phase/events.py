"""The event loop of front tracking, compiled.

The fronts form a circular linked list. Its node END stands for both ends of the domain, and holds
the leftmost state. Each front is due to meet its right neighbour at some time, and a tournament
tree over those times is the priority queue, so that a collision costs O(log n).

A front keeps the point where it was born, and the time of a collision is computed from those
points alone. Stopping and starting again therefore changes no bit of the solution.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.hyperbolic.two_phase.waves import NEGLIGIBLE, front_speed, h, strengths

# (x, t) is where the front was born, and (v, u, a) the state to its right. Family 2 is the
# composite wave, whose strength is its jump of velocity. END has family 0, unless it is the seam
# of a periodic mesh between two phases.
FRONT = np.dtype(
    [(name, np.float64) for name in ("x", "t", "speed", "strength", "v", "u", "a")]
    + [(name, np.int32) for name in ("family", "generation", "before", "after")]
)
Rows: TypeAlias = NDArray[Any]  # of dtype FRONT
END = 0
OPEN, WALL, PERIODIC = 0, 1, 2
_NEW_GENERATIONS = 64  # a batch ends before its waves are reflected more often than this
_LARGEST_FAN = 1e15  # far beyond any cap on the fronts, but still an exact integer


class Batch(NamedTuple):
    """The outcome of a batch of collisions."""

    rows: Rows  # the live fronts, from left to right
    time: float
    collisions: int
    absorbed: Floats
    ended: Rows  # the fronts that ended in a collision, if they are recorded
    end_times: Floats
    needed: int  # the rows that the next collision needs, if that is why the batch ended, or 0


def collide(
    rows: Rows,
    absorbed: Floats,
    span: tuple[float, float],
    *,
    xmax: float,
    ends: tuple[int, int],
    eta: float,
    rho: float,
    paper: bool,
    most: int,
    room: int,
    record: bool,
) -> Batch:
    """Resolve at most `most` of the collisions in the time `span`, within `room` rows.

    `absorbed[k]` adds up what waves of generation k - 1 have left in composite waves. `paper` is
    that of `front_speed`. The arguments are not changed.
    """
    pool = np.empty(room, FRONT)
    pool[: rows.size] = rows
    absorbed = np.r_[absorbed, np.zeros(_NEW_GENERATIONS)]
    ended = np.empty(2 * most if record else 0, FRONT)
    end_times = np.empty(ended.size)
    work = np.empty(2 * room), np.empty(2 * room, np.int32), np.empty(room, np.int32)
    time, done, count, logged, needed = _track(
        pool, rows.size, *work, xmax, ends, *span, eta, rho, paper, most, absorbed, ended, end_times
    )
    if done:
        rows = np.empty(count, FRONT)
        _gather(pool, rows)
    youngest = max(rows["generation"].max(), np.flatnonzero(absorbed).max(initial=1))
    return Batch(
        rows, time, done, absorbed[: youngest + 1], ended[:logged], end_times[:logged], needed
    )


@kernel
def _track(
    pool: Rows,
    count: int,
    due: Floats,
    winner: Ints,
    spare: Ints,
    xmax: float,
    ends: tuple[int, int],
    now: float,
    until: float,
    eta: float,
    rho: float,
    paper: bool,
    most: int,
    absorbed: Floats,
    ended: Rows,
    end_times: Floats,
) -> tuple[float, int, int, int, int]:
    """The loop of `collide`. At first the fronts are the first `count` rows of `pool`, in order.

    `due` and `winner` are the tree, with a leaf for each row. `spare` is a stack of the unused
    rows, with its top at `count`.
    """
    i: Any  # rows are indexed by 64-bit integers throughout, so each helper compiles once
    last: Any
    size = pool.size
    for i in range(size):
        spare[i] = winner[size + i] = i
        due[size + i] = math.inf
        if i < count:
            pool[i]["before"] = i - 1 if i > 0 else count - 1
            pool[i]["after"] = i + 1 if i + 1 < count else END
            due[size + i] = _collision_time(pool, i, xmax)
    for node in range(size - 1, 0, -1):
        child = _earlier(pool, due, winner, 2 * node)
        due[node], winner[node] = due[child], winner[child]

    done = logged = 0
    while due[1] < until:
        i = np.int64(winner[1])
        j = np.int64(pool[i]["after"])
        left, right = pool[i], pool[j]
        oldest = max(left["generation"], right["generation"])
        if done == most or oldest + 1 >= absorbed.size:
            return now, done, count, logged, 0
        time = max(now, due[1])
        if right["speed"] == 0.0:
            x = xmax if j == END else right["x"]
        else:
            x = left["x"] + left["speed"] * (time - left["t"])
        before = np.int64(left["before"])
        v, u, a = pool[before]["v"], pool[before]["u"], pool[before]["a"]

        if left["family"] == 3 and right["family"] == 1:
            # Most collisions are these: the two cross and keep their strengths.
            if ended.size:
                ended[logged], ended[logged + 1] = left, right
                end_times[logged] = end_times[logged + 1] = time
                logged += 2
            left["strength"], right["strength"] = right["strength"], left["strength"]
            left["generation"], right["generation"] = right["generation"], left["generation"]
            left["v"] = v * (right["v"] / left["v"])
            left["u"] = u + (right["u"] - left["u"])
            _launch(left, 1, x, time, v, paper)
            _launch(right, 3, x, time, left["v"], paper)
            last = j
        else:
            eps_1, eps_3, generation_1, generation_3, count_1, count_3, composite_change = (
                _outgoing(
                    left,
                    right,
                    a,
                    ends[0] if i == END else ends[1] if j == END else PERIODIC,
                    eta,
                    rho,
                )
            )
            # The row of the interface or the end that takes part, which survives; else -1.
            stationary = i if left["speed"] == 0.0 else j if right["speed"] == 0.0 else -1
            needed = count + count_1 + count_3 - (2 if stationary < 0 else 1)
            if needed > size:
                return now, done, count, logged, needed
            v_right, u_right = right["v"], right["u"]
            for k in (i, j):
                if k != stationary:
                    if ended.size:
                        ended[logged], end_times[logged] = pool[k], time
                        logged += 1
                    pool[pool[k]["before"]]["after"] = pool[k]["after"]
                    pool[pool[k]["after"]]["before"] = pool[k]["before"]
                    count -= 1
                    spare[count] = k
                    _schedule(pool, due, winner, k, math.inf)
            if stationary >= 0:
                before = np.int64(pool[stationary]["before"])

            # Insert the outgoing waves from left to right, each with the state that it leads to.
            last = before
            for place in range(count_1 + 1 + count_3):
                if place == count_1:
                    if stationary < 0:
                        continue
                    front = pool[stationary]
                    if composite_change != 0.0:
                        front["strength"] += composite_change
                        front["generation"] = max(generation_1, generation_3)
                        absorbed[front["generation"]] += abs(composite_change)
                    if stationary != END or ends[0] == PERIODIC:
                        front["v"] = v * (front["a"] / a) ** 2
                        front["u"] = u + front["strength"]
                    elif i == END:
                        front["v"] = v_right * math.exp(2.0 * eps_3)
                        front["u"] = 0.0 if ends[0] == WALL else u_right
                    else:  # at the right end, where the state of END is not involved
                        v_right, u_right = front["v"], front["u"]
                    v, u, a, x, last = front["v"], front["u"], front["a"], front["x"], stationary
                    continue
                k = np.int64(spare[count])
                count += 1
                front = pool[k]
                front["before"], front["after"] = last, pool[last]["after"]
                pool[pool[last]["after"]]["before"] = k
                pool[last]["after"] = k
                family = 1 if place < count_1 else 3
                strength = eps_1 / count_1 if family == 1 else eps_3 / count_3
                front["strength"], front["generation"] = (
                    strength,
                    generation_1 if family == 1 else generation_3,
                )
                front["v"] = v * math.exp(2.0 * strength * (2 - family))
                front["u"], front["a"] = u + 2.0 * a * h(strength), a
                _launch(
                    front, family, xmax if stationary == END and family == 1 else x, time, v, paper
                )
                v, u, last = front["v"], front["u"], k
            if last != before:  # rounding must not leak into the state on the right
                pool[last]["v"], pool[last]["u"] = v_right, u_right

        k = before
        _schedule(pool, due, winner, k, _collision_time(pool, k, xmax))
        while True:
            k = np.int64(pool[k]["after"])
            _schedule(pool, due, winner, k, _collision_time(pool, k, xmax))
            if k == last or last == before:
                break
        now = time
        done += 1
    return until, done, count, logged, 0


@kernel
def _gather(pool: Rows, rows: Rows) -> None:
    """Copy the linked list into `rows`, in its order."""
    i = END
    for k in range(rows.size):
        rows[k] = pool[i]
        i = pool[i]["after"]


@kernel
def _outgoing(
    left: Any, right: Any, a_left: float, end: int, eta: float, rho: float
) -> tuple[float, float, int, int, int, int, float]:
    """What leaves a collision other than a crossing.

    Returns the strength, the generation and the number of fronts for the families 1 and 3, and
    the change of the composite wave. `end` is PERIODIC wherever waves can pass.
    """
    wave = right if left["speed"] == 0.0 else left
    family, strength, generation = wave["family"], wave["strength"], wave["generation"]
    sign = family - 2.0
    a_right = right["a"]
    transmitted, reflected, composite_change = strength, 0.0, 0.0
    younger = generation + 1
    reflected_limit = eta
    if end == OPEN:
        transmitted = 0.0
    elif end == WALL:  # as if the wave crossed its mirror image
        transmitted, reflected, younger, reflected_limit = 0.0, strength, generation, 2.0 * eta
    elif left["family"] == right["family"]:
        other = right["strength"]
        reflected, transmitted = strengths(1.0, 1.0, strength + other, h(strength) + h(other))
        younger = max(generation, right["generation"]) + 1
        generation = min(generation, right["generation"])
    elif abs(strength) < rho or a_left == a_right:  # the pseudo simplified solver
        composite_change = -2.0 * sign * (a_right - a_left) * h(strength)
    else:  # the pseudo accurate solver, mirrored so that the wave comes from the left
        a_from, a_to = (a_left, a_right) if family == 3 else (a_right, a_left)
        reflected, transmitted = strengths(a_from, a_to, strength, a_from * h(strength))
    # An old rarefaction stays one front. One interface cannot double it, but several could.
    count_on, count_back = (
        _fan_size(transmitted, 2.0 * eta, eta),
        _fan_size(reflected, reflected_limit, eta),
    )
    if family == 3:
        return reflected, transmitted, younger, generation, count_back, count_on, composite_change
    return transmitted, reflected, generation, younger, count_on, count_back, composite_change


@kernel
def _fan_size(strength: float, limit: float, eta: float) -> int:
    """How many fronts carry a wave: from `limit` on, a fan of fronts weaker than `eta`."""
    if abs(strength) < NEGLIGIBLE:
        return 0
    return 1 if strength < limit else int(min(strength / eta, _LARGEST_FAN)) + 1


@kernel
def _launch(front: Any, family: int, x: float, time: float, v_left: float, paper: bool) -> None:
    """Start a front from a point, at the speed that its two states give it."""
    speed = front_speed(front["a"], v_left, front["v"], front["strength"], paper)
    front["family"], front["x"], front["t"] = family, x, time
    front["speed"] = (family - 2) * speed


@kernel
def relaunch(rows: Rows, x: Floats, time: float, paper: bool) -> None:
    """Start every moving front anew, from its place in `x`."""
    for i in range(1, rows.size):
        family = np.int64(rows[i]["family"])
        if family != 2:
            _launch(rows[i], family, x[i], time, rows[i - 1]["v"], paper)


@kernel
def _collision_time(pool: Rows, i: int, xmax: float) -> float:
    """When front `i` meets its right neighbour: t + gap(t) / (its speed - the neighbour's)."""
    left, right = pool[i], pool[pool[i]["after"]]
    closing = left["speed"] - right["speed"]
    if closing <= 0.0:
        return math.inf
    time = max(left["t"], right["t"])
    ahead = xmax if left["after"] == END else right["x"] + right["speed"] * (time - right["t"])
    gap = ahead - (left["x"] + left["speed"] * (time - left["t"]))
    return time + max(gap, 0.0) / closing


@kernel
def _earlier(pool: Rows, due: Floats, winner: Ints, node: int) -> int:
    """Of `node` and its sibling, the one whose collision comes first.

    Simultaneous collisions go from left to right. Of fronts that reach one point together, the
    leftmost is the fastest.
    """
    time, sibling = due[node], node ^ 1
    if time != due[sibling] or time == math.inf:
        return node ^ (due[sibling] < time)
    one, other = pool[winner[node]], pool[winner[sibling]]
    x_one = one["x"] + one["speed"] * (time - one["t"])
    x_other = other["x"] + other["speed"] * (time - other["t"])
    if x_one != x_other:
        return node ^ (x_other < x_one)
    return node ^ (other["speed"] > one["speed"])


@kernel
def _schedule(pool: Rows, due: Floats, winner: Ints, i: int, time: float) -> None:
    """Set the time of the next collision of front `i`, and replay the rounds that depend on it."""
    node = pool.size + i
    due[node] = time
    while node > 1:
        child = _earlier(pool, due, winner, node)
        node >>= 1
        if winner[child] == winner[node] != i and due[child] == due[node]:
            break
        due[node], winner[node] = due[child], winner[child]
