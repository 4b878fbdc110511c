"""The discrete solution is unique, so any solver must reproduce these values."""

import numpy as np
import pytest
from diffusion import disk, relay, square

import fvhyst as fh


def liquid(state):
    return state.mesh.volumes @ state["phase"]


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [
        ((1, 1), (0.5, 0), (0.53420058, 0.60024729, 0.63030584)),
        ((1, 1), (0.5, 0.5), (0.78040541, 0.84112587, 0.65809732)),
        ((-0.5, 1), (0.5, 0), (0.5, 0.5, -0.09015059)),
        ((0, 1), (-3, 0), (0.41774898, 0.21715474, -0.49613809)),
    ],
)
def test_riemann_problems(left, right, expected, solver):
    problem = fh.PhaseChange(
        fh.cartesian(1000, (0, 1)),
        relay(),
        temperature=lambda x: np.where(x < 0.5, left[0], right[0]),
        phase=lambda x: np.where(x < 0.5, left[1], right[1]),
    )
    result = problem.solve(0.2, 0.002, save_at=[0.02], linear_solver=solver)
    found = (liquid(result[1]), liquid(result.final), result.final["temperature"][0])
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("n", "solver", "expected"),
    [
        (100, "direct", {1: 1.01886057, 8: 1.48700418, 25: 1.99441600}),
        (100, "auto", {1: 1.01886057, 8: 1.48700418, 25: 1.99441600, 250: 3.12858063}),
        (300, "auto", {1: 1.01512721, 8: 1.48267503, 25: 1.98975461}),
    ],
)
def test_disk(n, solver, expected):
    times = [0.004 * step for step in expected]
    result = disk(square(n)).solve(times[-1], 0.004, save_at=times, linear_solver=solver)
    assert [liquid(s) for s in list(result)[1:]] == pytest.approx(list(expected.values()), abs=1e-6)
    assert result.history["iterations"][1:].min() >= 1
    assert result.history["iterations"].max() <= 10
    assert 0 < result.history["residual"].max() <= 1e-9


@pytest.mark.slow
def test_million_cell_disk():
    liquids = 4 * disk(square(1000)).solve(0.032, 0.004).history["liquid_fraction"]
    assert liquids[[1, 8]] == pytest.approx([1.01438, 1.48166], abs=1e-4)
