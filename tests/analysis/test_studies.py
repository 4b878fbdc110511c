import numpy as np
import pytest

import fvhyst as fh
from fvhyst.hyperbolic import play, two_phase
from fvhyst.studies import convergence

PLAIN = fh.Material(heat_capacity=1, conductivity=1)


def mode(cells, dt=None, t_end=0.1, **options):
    problem = fh.PhaseChange(fh.cartesian(cells, (0, 1)), PLAIN, lambda x: np.cos(np.pi * x))
    return problem.solve(t_end, dt or 0.4 / cells**2, **options)


def test_the_table_of_known_errors(capsys):
    table = convergence(lambda n: {"square": n**-2.0, "none": 0}, [10, 20, 50])
    assert table.orders["square"] == pytest.approx([2, 2])
    assert capsys.readouterr().out == f"{table}\n"
    assert str(table).splitlines() == [
        "size    square  order      none  order",
        "  10  1.00e-02      -  0.00e+00      -",
        "  20  2.50e-03   2.00  0.00e+00      -",
        "  50  4.00e-04   2.00  0.00e+00      -",
    ]


def test_sizes_may_fall_and_errors_may_grow(capsys):
    assert convergence(np.sqrt, [1, 0.1], show=False).orders["error"] == pytest.approx([0.5])
    assert convergence(np.sqrt, [1, 10], show=False).orders["error"] == pytest.approx([-0.5])
    assert not capsys.readouterr().out


@pytest.mark.parametrize(("p", "norm"), [(1, 2 / np.pi), (2, 0.5**0.5), (np.inf, 1)])
def test_the_norm(p, norm):
    table = convergence(lambda n: mode(n, t_end=0), [100, 200], {"temperature": 0}, p=p)
    assert table.errors["temperature"] == pytest.approx(norm, rel=1e-3)


def test_orders_of_diffusion_in_space_and_time():
    exact = {"temperature": lambda x: np.exp(-(np.pi**2) / 10) * np.cos(np.pi * x)}
    for reference in (exact, None):
        orders = convergence(mode, [8, 16, 32], reference).orders["temperature"]
        assert orders == pytest.approx(2, abs=0.05)
    in_time = convergence(lambda dt: mode(20, dt), [0.01, 0.005], mode(20, 1e-4))
    assert in_time.orders["temperature"] == pytest.approx(1, abs=0.05)


def test_the_two_hyperbolic_problems():
    def jump(cells, left, right):
        mesh = fh.cartesian(cells, (-2, 2))
        return mesh, np.where(mesh.centers < 0, left, right).T

    def burgers(u):
        return u**2 / 2

    def with_play(cells):
        mesh, fields = jump(cells, (1, 0.5), (3, 3))
        return fh.PlayConservationLaw(mesh, burgers, 1, *fields).solve(0.25)

    def flow(cells):
        mesh, fields = jump(cells, (1, 0, 0), (1, 0, 1))
        return fh.TwoPhaseFlow(mesh, lambda phase: 1 + phase, *fields).solve(0.25, method="godunov")

    fan, waves = play.riemann(burgers, 1, (1, 0.5), (3, 3)), two_phase.riemann((1, 0, 1), (1, 0, 2))
    for solve, exact in (
        (with_play, lambda state: fan.state(state.mesh, state.time)),
        (flow, lambda state: waves.sample(state.mesh.centers[:, 0] / state.time)),
    ):
        assert 0.5 < convergence(solve, [200, 800], exact).orders["u"][0] < 1.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, [1, 2]), "solve must be a function"),
        ((mode, 4), "two or more"),
        ((mode, [4, 8, 6]), "coarse to fine"),
        ((mode, [0, 8]), "positive"),
        ((mode, [8, 4]), "too coarse"),
        ((lambda n: np.nan, [1, 2]), "at size 1 must be a finite"),
        ((lambda n: {n: 1}, [1, 2]), "same errors"),
        ((np.sqrt, [1, 2], {"u": 0}), "must return a result"),
        ((mode, [2, 4], 0.0), "must name its fields"),
        ((mode, [2, 4], {"temperatur": 0}), "Did you mean 'temperature'"),
        ((lambda n: mode(4, t_end=n / 10), [1, 2]), "cannot be compared with t ="),
        ((lambda n: mode(n, stop="frozen"), [4, 8]), "ended early"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(fh.InputError, match=message):
        convergence(*arguments)
