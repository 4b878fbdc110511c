"""The cost of a collision in front tracking, against one root of `scipy.optimize.brentq`.

A collision is timed through `solve`, from the cell values to the cell averages, on random data
with one interface. brentq solves (3.5) for the Riemann problems that neighbouring fronts of that
run pose, on plain floats, within a bracket that is known beforehand.

Most collisions are crossings, which need no root. The second row therefore times the Riemann
solver alone, on large jumps of all kinds.
"""

import math

import numpy as np
from report import Row, best_of, main
from scipy.optimize import brentq

import fvhyst as fh
from fvhyst.hyperbolic import two_phase
from fvhyst.hyperbolic.two_phase.waves import face_strengths


def problem(fronts):
    """Two fronts leave each face. The variation is about 1 at every size, within (2.3)."""
    cells = fronts // 2
    mesh = fh.cartesian(cells, (-1, 1))
    log_pressure, u = np.random.default_rng(0).uniform(-0.75, 0.75, (2, cells)) / cells
    phase = 1.0 * (mesh.centers[:, 0] > 0)
    return fh.TwoPhaseFlow(mesh, lambda s: 1 + s, (1 + phase) ** 2 / np.exp(log_pressure), u, phase)


def time_collision(fronts, per_front):
    """Seconds per collision, the number of collisions, and the last state."""
    flow, results = problem(fronts), []
    t_end = 5 * per_front / fronts
    seconds = best_of(lambda: results.append(flow.solve(t_end, method="front_tracking")))
    collisions = results[-1].history["collisions"][-1]
    return seconds / collisions, collisions, results[-1].final


def time_brentq(v, u, a):
    """Seconds per Riemann problem between neighbouring states."""

    def h(eps):
        return eps if eps >= 0 else math.sinh(eps)

    def residual(eps, a_left, a_right, gap, jump):
        return a_left * h(eps) + a_right * h(eps + gap) - jump

    gaps, jumps = np.diff(np.log(a * a / v)) / 2, np.diff(u) / 2
    reach = (1.01 * (abs(gaps) + abs(jumps) / a.min())).tolist()
    problems = [tuple(row) for row in np.column_stack([a[:-1], a[1:], gaps, jumps]).tolist()]
    roots = []

    def work():
        roots[:] = [brentq(residual, -r, r, p) for r, p in zip(reach, problems, strict=True)]

    seconds = best_of(work)
    np.testing.assert_allclose(roots, face_strengths(v, u, a)[:, 0], rtol=0, atol=1e-11)
    return seconds / len(problems)


def run(quick: bool = False) -> list[Row]:
    sizes, per_front = ((200, 2_000), 10) if quick else ((2_000, 20_000, 200_000), 100)
    problem(20).solve(1)
    runs = [time_collision(fronts, per_front) for fronts in sizes]
    ours, collisions, state = runs[1]
    f = two_phase.fronts(state)
    theirs = time_brentq(*(np.ascontiguousarray(values[::2]) for values in (f.v, f.u, f.a)))
    detail = (
        f"{1e9 * ours:.0f} ns against {1e9 * theirs:.0f} ns; {1e-6 / ours:.1f} million a second "
        f"over {collisions:,.0f} collisions"
    )
    rows = [
        Row(f"a collision against brentq, {sizes[1]:,} fronts", ours / theirs, detail, at_most=0.1)
    ]

    v, u, a = np.random.default_rng(0).uniform(0.5, 3, (3, sizes[1]))
    ours, theirs = best_of(lambda: face_strengths(v, u, a)) / v.size, time_brentq(v, u, a)
    detail = f"{1e9 * ours:.0f} ns against {1e9 * theirs:.0f} ns"
    rows.append(Row("the Riemann solver against brentq", ours / theirs, detail, at_most=0.1))
    for k in range(1, len(sizes)):
        few, many = runs[k - 1][0], runs[k][0]
        work = f"a collision among {sizes[k]:,} fronts against {sizes[k - 1]:,}"
        rows.append(
            Row(work, many / few, f"{1e9 * many:.0f} ns against {1e9 * few:.0f} ns", at_most=2)
        )
    return rows


if __name__ == "__main__":
    main(run)
