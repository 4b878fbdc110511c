"""The fronts of a solution: from cell values, back to cell averages, and in a saved state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.errors import InputError
from fvhyst.hyperbolic.two_phase.cells import Cells
from fvhyst.hyperbolic.two_phase.events import END, FRONT, PERIODIC, Rows, relaunch
from fvhyst.hyperbolic.two_phase.theory import Functionals, Weights
from fvhyst.hyperbolic.two_phase.waves import NEGLIGIBLE
from fvhyst.run import State

_SAVED = ("x", "t", "speed", "strength", "v", "u", "a", "family", "generation")


@dataclass(frozen=True)
class Fronts:
    """The n fronts of a state, from left to right, and the n + 1 constant states between them.

    Attributes
    ----------
    position, speed
        Where each front is, and how fast it moves.
    family
        1 or 3 for a wave that runs left or right, and 2 for an interface.
    strength
        Negative for a shock, positive for a rarefaction. For an interface it is the strength of
        its composite wave: the jump of the velocity, which is zero in the exact solution.
    generation
        1 for the waves of the data, and one more with each reflection at an interface or a front.
    v, u, a
        Entry i is the state to the left of front i, and entry i + 1 that to its right.
    """

    position: Floats
    speed: Floats
    family: Ints
    strength: Floats
    generation: Ints
    v: Floats
    u: Floats
    a: Floats

    def __len__(self) -> int:
        return self.position.size

    @property
    def pressure(self) -> Floats:
        """a^2 / v in the n + 1 states."""
        return self.a**2 / self.v


def fronts(state: State) -> Fronts:
    """The fronts of a state that front tracking computed."""
    rows = from_memory(state)
    seam = rows[END]["family"] == 2
    listed = slice(0 if seam else 1, None)
    return Fronts(
        positions(rows, state.time, state.mesh.edges[-1])[listed],
        *(rows[name][listed].copy() for name in ("speed", "family", "strength", "generation")),
        *(np.r_[rows[name][-1:] if seam else [], rows[name]] for name in ("v", "u", "a")),
    )


def functionals(state: State, weights: Weights) -> Functionals:
    """L, Q and F of a state that front tracking computed, in all and by generation."""
    rows = from_memory(state)
    size, potential = weighted_sizes(rows, weights, state.mesh.periodic[0])
    absorbed = state.memory["absorbed"]
    l_k = np.bincount(rows["generation"], size, absorbed.size) + weights.K_np * absorbed
    q_k = np.bincount(rows["generation"], potential, absorbed.size)
    used = slice(1, np.flatnonzero(l_k).max(initial=1) + 1)
    total = float(size.sum() + weights.K_np * composite_size(rows))
    return Functionals(
        total,
        float(potential.sum()),
        float(total + weights.K * potential.sum()),
        l_k[used],
        q_k[used].astype(float),
        (l_k + weights.K * q_k)[used],
    )


def weighted_sizes(rows: Rows, weights: Weights, periodic: bool) -> tuple[Floats, Floats]:
    """What each moving front adds to L and to Q.

    A rarefaction adds eps to L, and a shock xi |eps|. To Q it adds that size times the sum of
    2 |a_r - a_l| / (a_r + a_l) over the interfaces that it approaches.
    """
    family, strength, a = rows["family"], rows["strength"], rows["a"]
    size = np.maximum(strength, -weights.xi * strength)
    interfaces = np.flatnonzero(family == 2)
    size[interfaces] = 0.0
    a_left, a_right = a[interfaces - 1], a[interfaces]
    passed = np.r_[0.0, np.cumsum(2 * abs(a_right - a_left) / (a_right + a_left))]
    if periodic:
        return size, size * passed[-1]
    behind = np.repeat(passed, np.diff(np.r_[0, interfaces, rows.size]))
    return size, size * np.where(family == 1, behind, passed[-1] - behind)


def composite_size(rows: Rows) -> float:
    """The sum over the interfaces of |jump of velocity|."""
    return float(abs(rows["strength"][rows["family"] == 2]).sum())


def fan_sizes(strengths: Floats, eta: float) -> Floats:
    """How many fronts carry each wave. These are floats, since a small eta can overflow ints."""
    return np.where(abs(strengths) < NEGLIGIBLE, 0.0, np.floor(np.maximum(strengths, 0) / eta) + 1)


def initial_rows(cells: Cells, time: float, eta: float, paper: bool) -> Rows:
    """The fronts that leave the faces of the cells."""
    v, u, a = cells.padded()
    eps = cells.wave_strengths()
    counts = np.column_stack(
        [fan_sizes(eps[:, 0], eta), cells.interfaces(), fan_sizes(eps[:, 1], eta)]
    ).astype(np.intp)
    counts[0, 1], counts[-1, 1] = 1, 0  # END
    face, column = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 3)
    pieces = counts[face, column]
    place = np.arange(face.size) - (np.cumsum(counts) - counts.ravel())[3 * face + column]

    # The state right of a front is that of a cell, changed by a part of the wave that faces it.
    first = column == 0
    side = np.where(first, face, face + 1)
    whole = np.where(first, eps[face, 0], eps[face, 1])
    whole[abs(whole) < NEGLIGIBLE] = 0.0
    part = whole * np.choose(column, [(place + 1) / pieces, 1.0, 1 - (place + 1) / pieces])
    jump = 2 * a[side] * np.where(part < 0, np.sinh(np.minimum(part, 0)), part)

    rows = np.zeros(face.size, FRONT)
    rows["x"], rows["t"], rows["generation"] = cells.edges[face], time, 1
    rows["family"] = column + 1
    rows["strength"] = np.where(column == 1, 0.0, whole / pieces)
    rows["v"] = v[side] * np.exp(2 * part)
    rows["u"] = u[side] + np.where(first, jump, -jump)
    rows["a"] = a[side]
    relaunch(rows, cells.edges[face], float(time), paper)
    # A shock's speed follows from its cell with fewer roundings, so more exact ties stay ties.
    shocks = (whole < 0) & (column != 1)
    rows["speed"][shocks] = ((column - 1) * a[side] / (v[side] * np.exp(whole)))[shocks]
    if not (cells.ends[0] == PERIODIC and cells.interfaces()[0]):
        rows["family"][END] = 0
    return rows


def positions(rows: Rows, time: float, xmax: float) -> Floats:
    """Where the fronts are, in ascending order although rounding may swap two that touch."""
    x = rows["x"] + rows["speed"] * (time - rows["t"])
    ceiling = np.where(rows["speed"] == 0, x, xmax)  # an interface stays exactly on its face
    return np.maximum.accumulate(np.minimum(x, np.minimum.accumulate(ceiling[::-1])[::-1]))


def cell_averages(rows: Rows, time: float, edges: Floats) -> dict[str, Floats]:
    """The exact averages of v, u and the pressure over each cell."""
    x = positions(rows, time, edges[-1])
    points = np.union1d(x, edges)
    front = np.searchsorted(x, points[:-1], side="right") - 1
    cell = np.searchsorted(edges, points[:-1], side="right") - 1
    share = np.diff(points) / np.diff(edges)[cell]
    values = {"v": rows["v"], "u": rows["u"], "pressure": rows["a"] ** 2 / rows["v"]}
    return {
        name: np.bincount(cell, share * value[front]).astype(float)
        for name, value in values.items()
    }


def to_memory(rows: Rows) -> Mapping[str, Any]:
    """The fronts as plain arrays, for `State.memory`."""
    return {f"front_{name}": rows[name].copy() for name in _SAVED}


def from_memory(state: State) -> Rows:
    """The fronts that a state carries."""
    memory = getattr(state, "memory", None)
    if memory is None:
        raise InputError(f"Fronts belong to a state, such as result.final, not to {state!r:.60}.")
    if "front_x" not in memory:
        raise InputError(
            'This state has no fronts. Solve a TwoPhaseFlow with method="front_tracking".'
        )
    rows = np.zeros(len(memory["front_x"]), FRONT)
    for name in _SAVED:
        rows[name] = memory[f"front_{name}"]
    return rows
