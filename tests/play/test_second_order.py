import numpy as np
import pytest
from play_examples import TABLE_1, burgers, distance, jump_problem
from scipy.optimize import newton

import fvhyst as fh
from fvhyst.hyperbolic import play


def error(width, left, right, time, cells, order):
    state = jump_problem(burgers, width, left, right, cells).solve(time, order=order).final
    exact = play.riemann(burgers, width, left, right)
    return distance(state, **exact.sample(state.mesh.centers[:, 0] / time))


def wave(x):
    return 1 + 0.5 * np.sin(2 * np.pi * x)


def order_of(errors):
    return np.log2(errors[0] / errors[-1]) / (len(errors) - 1)


@pytest.mark.parametrize("data", TABLE_1[:3])
def test_rarefactions_have_less_than_half_the_error(data):
    assert error(1, *data, 2000, 2) < 0.5 * error(1, *data, 2000, 1)


@pytest.mark.parametrize("stretch", [0, 0.08])
@pytest.mark.parametrize(("width", "share"), [(5, 1), (0, 0.5)])
def test_order_against_characteristics(width, share, stretch):
    errors = []
    for cells in (100, 200, 400):
        s = np.linspace(0, 1, cells + 1)
        mesh = fh.tensor_grid(s + stretch * np.sin(2 * np.pi * s), periodic=True)
        state = fh.PlayConservationLaw(mesh, burgers, width, wave, wave).solve(0.15, order=2).final
        x = mesh.centers[:, 0]
        exact = newton(lambda u, x: u - wave(x - share * u * 0.15), wave(x), args=(x,), tol=1e-12)
        errors.append(mesh.volumes @ np.abs(state["u"] - exact))
    assert order_of(errors) > 1.8


@pytest.mark.parametrize(("flux", "time"), [(burgers, 0.15), (np.exp, 0.04), (lambda u: -u, 0.3)])
def test_order_while_states_enter_and_leave_the_edge(flux, time):
    fields = []
    for cells in (100, 200, 400, 800):
        mesh = fh.cartesian(cells, (0, 1), periodic=True)
        state = fh.PlayConservationLaw(mesh, flux, 0.1, wave, wave).solve(time, order=2).final
        fields.append(np.array([state["u"], state["w"]]))
    assert 0.2 < np.mean(np.abs(state["u"] - state["w"]) > 0.0999) < 0.8
    errors = [np.abs(fields[k] - fields[k + 1].reshape(2, -1, 2).mean(2)).mean() for k in range(3)]
    assert order_of(errors) > 1.5


def test_order_with_inflow():
    errors = []
    for cells in (100, 200, 400):
        mesh = fh.cartesian(cells, (0, 1))
        inflow = {"xmin": fh.Dirichlet(lambda t: wave(-t / 2))}
        state = fh.PlayConservationLaw(mesh, lambda u: u, 0, wave, wave, inflow).solve(1, order=2)
        exact = wave(mesh.centers[:, 0] - 0.5)
        errors.append(distance(state.final, exact, exact))
    assert order_of(errors) > 1.7


@pytest.mark.parametrize(
    ("width", "left", "right"),
    [(0.2, (1.87, 1.67), (0.7, 0.76)), (0.5, (1.63, 1.13), (0.42, 0.48))],
)
def test_a_pair_of_shocks_has_the_right_middle_state(width, left, right):
    # Limiting u without regard to the strip leaves an error of about 0.02 here on every mesh.
    assert error(width, left, right, 1, 1600, 2) < 0.004
