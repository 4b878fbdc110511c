"""Many equal Godunov steps in one call, on several cores.

Waking a thread costs a third of a step on 100,000 cells, so threads cannot share single steps. But
a wave crosses at most one cell in a step. A tile of the mesh, with a margin of one cell for each
step, can therefore take them all without its neighbours, and stays in the cache meanwhile.
"""

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import compiled, over_rows, thread_count
from fvhyst.hyperbolic.play.godunov import Packed, step_compiled
from fvhyst.hyperbolic.play.interpolant import Interpolant
from fvhyst.hyperbolic.play.sums import sums

LEAST_CELLS = 50_000  # from here on `over_rows` uses a second thread
LEAST_STEPS, MOST_STEPS = 16, 64  # fewer do not repay the copying of the tiles
_TILE = 8192


def pay_off(cells: int) -> bool:
    """Whether batches are quicker than single steps. On one core they are not."""
    return cells >= LEAST_CELLS and thread_count() > 1


def take_steps(
    flux: tuple[Packed, Interpolant | None],
    dx: Floats,
    periodic: bool,
    dt: float,
    steps: int,
    old: Floats,
    new: Floats,
) -> Floats:
    """Step the rows u and w of `old` into `new`, with outflow or periodic ends.

    `flux` is `Godunov.compiled`. Returns a row for each step: its `sums`, and the flux that enters
    less that which leaves. The number of threads changes nothing.
    """
    tiles = 8 * -(-dx.size // (8 * _TILE))  # as many for each of 2, 4 or 8 threads
    cuts = dx.size * np.arange(tiles + 1) // tiles
    parts = np.zeros((tiles, steps, 7))
    over_rows(thread_count(), _tiles, dx.size, cuts, *flux, dx, periodic, dt, old, new, parts)
    return parts.sum(axis=0)


@compiled(_nrt=True)
def _tiles(
    start: int,
    stop: int,
    cuts: Ints,
    law: Packed,
    interpolant: Interpolant | None,
    dx: Floats,
    periodic: bool,
    dt: float,
    old: Floats,
    new: Floats,
    parts: Floats,
) -> None:
    """Step the tiles that begin in `start:stop`, each with its margins as a mesh of its own."""
    n, steps = dx.size, parts.shape[1]
    for k in range(len(parts)):
        a, b = cuts[k], cuts[k + 1]
        if not start <= a < stop:
            continue
        # A further cell on the left must stay true, for the jump from it. Fours of cells are
        # aligned with the vector registers, both where the margin begins and where it ends.
        left, right = (steps // 4 + 1) * 4 * (periodic or a > 0), steps * (periodic or b < n)
        size = left + (b - a) + right
        work, inverse_dx = np.empty((4, size // 4 * 4 + 8)), np.empty(size)
        row = slice(3, size + 5)
        u, w, next_u, next_w = work[0][row], work[1][row], work[2][row], work[3][row]
        for i in range(size):
            cell = a - left + i
            cell += n * (cell < 0) - n * (cell >= n)
            u[i + 1], w[i + 1], inverse_dx[i] = old[0, cell + 1], old[1, cell + 1], 1 / dx[cell]
        u[0], u[-1] = u[1], u[-2]
        for step in range(steps):
            ends = step_compiled(u, w, law, interpolant, dt, inverse_dx, next_u, next_w)
            next_u[0], next_w[0], next_u[-1] = next_u[1], next_w[1], next_u[-2]
            for j, part in enumerate(sums(next_u[left:], next_w[left:], w[left:], dx[a:b])):
                parts[k, step, j] = part
            parts[k, step, 6] = ends[0] * (left == 0) - ends[1] * (right == 0)
            u, w, next_u, next_w = next_u, next_w, u, w
        for i in range(b - a):
            new[0, a + 1 + i], new[1, a + 1 + i] = u[left + 1 + i], w[left + 1 + i]
