import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.hyperbolic import two_phase

states = st.tuples(st.floats(0.05, 20), st.floats(-5, 5), st.floats(0.5, 3))


@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [
        ((1, 0, 1), (1, 0, 2), (-0.45674892, 0.23639826, 2.49302750, -0.94559305)),
        ((1, 1, 1), (4, -1, 2), (-0.32745015, -0.32745015, 1.92495059, 0.33333333)),
        ((0.5, -1, 1), (3, 2, 3), (0.22295058, 0.42568314, 1.28049409, -0.55409883)),
        ((1, 0, 1), (1, -20, 10), (-2.61659797, -0.31401287, 187.39073598, -13.61602264)),
    ],
)
def test_riemann_table(left, right, expected):
    solution = two_phase.riemann(left, right)
    found = (*solution.strengths[::2], solution.pressure, solution.velocity)
    assert found == pytest.approx(expected, abs=1e-7)


def test_the_bound_k():
    found = two_phase.variation_bound([0.1, 2 / 3, 1, 2 - 1e-12])
    assert found == pytest.approx([6.17702850, 1.48567469, 0.88137359, 0.29265731], abs=1e-7)


@given(states, states)
def test_shocks_satisfy_rankine_hugoniot_and_lax(left, right):
    solution = two_phase.riemann(left, right)
    for k, (v, u, a) in enumerate((left, right)):
        middle, speed = solution.volumes[k], solution.speeds[k][0]
        assert a**2 / middle == pytest.approx(solution.pressure)
        if solution.strengths[2 * k] < -1e-6:
            assert speed * (middle - v) == pytest.approx(u - solution.velocity)
            assert speed * (solution.velocity - u) == pytest.approx(solution.pressure - a**2 / v)
            assert a / v < abs(speed) < a / middle


@pytest.mark.filterwarnings("ignore::fvhyst.errors.Notice")
def test_front_tracking_converges_at_first_order_in_eta():
    mesh, exact = fh.cartesian(4000, (-1, 1)), two_phase.riemann((0.5, -1, 1), (3, 2, 3))
    right = mesh.centers[:, 0] > 0
    data = np.where(right, 3, 0.5), np.where(right, 2, -1), 1.0 * right
    problem = fh.TwoPhaseFlow(mesh, lambda phase: 1 + 2 * phase, *data)
    u = exact.sample(mesh.centers[:, 0] / 0.4)["u"]
    errors = [np.abs(problem.solve(0.4, eta=eta).final["u"] - u).mean() for eta in (0.08, 0.01)]
    assert np.log2(errors[0] / errors[1]) / 3 == pytest.approx(1, abs=0.2)


def test_both_methods_converge_to_each_other_on_rough_data():
    noise, gaps = np.random.default_rng(0).uniform(-0.02, 0.02, (2, 10)), []
    for n in (10, 160):
        v, u = np.repeat(noise, n, axis=1)
        phase = np.repeat([0.0, 1.0], 5 * n)
        problem = fh.TwoPhaseFlow(
            fh.cartesian(10 * n, (-1, 1)),
            lambda p: 1 + p / 2,
            (1 + v) * (1 + phase / 2) ** 2,
            u,
            phase,
        )
        tracked, godunov = problem.solve(0.3, eta=1e-3), problem.solve(0.3, method="godunov")
        gaps.append(np.abs(tracked.final["u"] - godunov.final["u"]).mean())
    assert gaps[1] < gaps[0] / 2.5


@pytest.mark.parametrize("change", [{"v": 0}, {"phase": 2}, {"a": lambda phase: -1}])
def test_impossible_data_are_refused(change):
    arguments = {"a": 1, "v": 1, "u": 0, "phase": 0} | change
    with pytest.raises(fh.InputError, match=f"{next(iter(change))}"):
        fh.TwoPhaseFlow(fh.cartesian(4, (0, 1)), **arguments).solve(1)
