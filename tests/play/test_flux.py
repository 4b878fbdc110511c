import math

import numba
import numpy as np
import pytest
from play_examples import burgers, jump_problem, random_states

import fvhyst as fh
from fvhyst.hyperbolic import play
from fvhyst.hyperbolic.play.flux import analyse


class Catenary:
    def __call__(self, u):
        return math.cosh(u)


def in_place(u):
    u *= 1.0
    return np.cosh(u)


def solve(flux, order=1, **keywords):
    data = random_states(np.random.default_rng(0), 40, 0.5)
    problem = fh.PlayConservationLaw(fh.cartesian(40, (0, 1)), flux, 0.5, *data, **keywords)
    state = problem.solve(0.05, 0.002, order=order).final
    return np.array([state["u"], state["w"]])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "flux",
    [
        math.cosh,
        Catenary(),
        in_place,
        lambda u: math.cosh(u) if u > 0 else math.cosh(-u),
        lambda u: np.max([np.cosh(u), 0 * u]) + 0 * u,  # runs on an array, but wrongly
        lambda u: np.cosh(u.reshape(-1)),  # for arrays only
        np.vectorize(math.cosh),
        numba.njit(lambda u: math.cosh(u)),
    ],
)
def test_every_form_of_a_flux_gives_the_same_answer(flux, order):
    np.testing.assert_allclose(solve(flux, order), solve(np.cosh, order), rtol=0, atol=1e-13)


def test_a_given_derivative_and_sonic_point_change_nothing():
    given = solve(np.cosh, derivative=math.sinh, sonic=0)
    np.testing.assert_allclose(given, solve(np.cosh), rtol=0, atol=1e-13)


def test_a_parabola_and_a_flux_close_to_it_agree():
    def almost(u):
        return u**2 / 2 + 1e-11 * u**4

    assert analyse(burgers, -2, 1.7).curvature == 0.5
    assert analyse(almost, -2, 1.7).curvature is None
    np.testing.assert_allclose(solve(almost), solve(burgers), rtol=0, atol=1e-9)


@pytest.mark.parametrize("cells", [20, 1400])  # the larger run is long enough to be compiled
def test_a_changed_closure_is_seen_by_the_next_solve(cells):
    scale = 1.0
    problem = jump_problem(lambda u: scale * math.exp(u), 0.3, (1, 1), (0, 0), cells)
    first = problem.solve(0.2).final
    scale = 2.0
    np.testing.assert_allclose(problem.solve(0.1).final["u"], first["u"], rtol=0, atol=1e-9)


def test_only_what_numba_takes_is_compiled():
    plain, refused = analyse(lambda u: math.exp(u), 0, 1), analyse(Catenary(), 0, 1)
    assert plain.compiled() is not plain
    assert refused.compiled() is refused


@pytest.mark.parametrize(
    ("flux", "low", "high", "sign", "sonic", "speed"),
    [
        (lambda u: np.exp(u) - 2 * u, -1, 2, 1, math.log(2), math.e**2 - 2),
        (lambda u: -u * math.log(u), 0.1, 2, -1, 1 / math.e, math.log(2) + 1),
        (lambda u: u**1.5, 0, 4, 1, 0, 3),
        (lambda u: u**3, 0, 1, 1, 0, 3),
        (lambda u: np.maximum(1 - u, 3 * u - 0.3), -1, 1, 1, 0.325, 3),
        (lambda u: (u - 1000.3) ** 2, 1000, 1001, 1, 1000.3, 1.4),
        (lambda u: 1e-20 * np.cosh(u), -1, 0.5, 1, 0, 1e-20 * math.sinh(1)),
        (lambda u: np.cosh(u / 1e9), -1e9, 5e8, 1, 0, 1e-9 * math.sinh(1)),
        (lambda u: np.exp(u) - 1 - u, -1e-4, 1e-4, 1, 0, 1e-4),
        (np.exp, 0, 1e-13, 1, 0, 1),
        (np.exp, 1, 1, 1, 1, math.e),
    ],
)
def test_sonic_point_and_speed_are_found(flux, low, high, sign, sonic, speed):
    found = analyse(flux, low, high)
    assert found.sign == sign
    assert found.sonic == pytest.approx(sonic, abs=1e-4 * (high - low))
    assert found.speed == pytest.approx(speed, rel=1e-4 if high == 1e-4 else 1e-9, abs=0)


@pytest.mark.parametrize("order", [1, 2])
def test_the_flux_is_not_needed_beyond_the_data(order):
    problem = jump_problem(lambda u: 1 + math.sqrt(u) ** 3, 0.3, (1, 1), (0, 0), 200)
    assert problem.solve(0.5, order=order).final["u"].min() > -1e-14


@pytest.mark.parametrize(
    ("flux", "keywords", "message"),
    [
        (
            lambda u: u**3,
            {},
            r"neither convex nor concave.* -1 to 2.* concave to convex near u = 0\.",
        ),
        (lambda u: u**2 + 0.3 * np.exp(-50 * (u - 1) ** 2), {}, "neither convex.* near u = 0.905"),
        (lambda u: 1e-20 * np.sin(u), {}, "neither convex"),
        (np.log, {}, "flux is not finite at u = -1"),
        (math.log, {}, "flux gives no real number at u = -1"),
        (lambda u: np.sqrt(u + 1), {}, "without bound at u = -1"),
        (lambda u: (2 - u) * np.log(2 - u + 1e-300), {}, "without bound at u = 2"),
        (lambda u: u**2 + (u == -1), {}, "without bound at u = -1"),
        (lambda u, x: u, {}, "function of u alone"),
        ("u**2", {}, "flux must be a function"),
        (burgers, {"derivative": lambda u: 2 * u}, "derivative gives 4 at u = 2.* slope 2"),
        (burgers, {"sonic": 1}, "sonic is 1.* least at u = 0"),
    ],
)
def test_bad_fluxes_are_refused(flux, keywords, message):
    with pytest.raises(fh.InputError, match=message):
        fh.PlayConservationLaw(fh.cartesian(2, (0, 1)), flux, 1, [-1, 2], [-1, 2], **keywords)
    with pytest.raises(fh.InputError, match=message):
        play.riemann(flux, 1, (-1, -1), (2, 2), **keywords)


def test_a_hole_in_the_flux_stops_the_run():
    def flux(u):
        return np.where((u > 1e-9) & (u < 1e-4), np.nan, np.exp(u))

    with pytest.raises(fh.InputError, match="flux is not finite near u = .* x = .* t = "):
        jump_problem(flux, 1, (1, 1), (0, 0), 100).solve(0.3)
