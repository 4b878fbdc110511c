import numpy as np
import pytest
from play_examples import FLUXES, TABLE_1, burgers, random_pair, top_speed

import fvhyst as fh
from fvhyst.hyperbolic import play

FAN, REST = "rarefaction", "stationary"
# From the formulas of section 2: the kind, speeds and right state of each wave.
WAVES = [
    [(REST, 0, 0, 1, 2), (FAN, 0.5, 1, 2, 3), (FAN, 2, 3, 3, 3)],
    [(FAN, -3, -2, -2, -3), (FAN, -1, -0.75, -1.5, -2.5), (REST, 0, 0, -1.5, -1)],
    [
        (FAN, -2, -0.5, -0.5, -1.5),
        (FAN, -0.25, 0, 0, -1),
        (REST, 0, 0, 0, 1),
        (FAN, 0, 0.25, 0.5, 1.5),
        (FAN, 0.5, 1, 1, 1.5),
    ],
    [(REST, 0, 0, 1.5, 0.5), ("shock", 0.625, 0.625, 1, 0), ("shock", 0.75, 0.75, 0.5, 0)],
    [("shock", -0.75, -0.75, -1, 0), ("shock", -0.625, -0.625, -1.5, -0.5), (REST, 0, 0, -1.5, -2)],
    [(REST, 0, 0, 1.5, 0.5), ("fast shock", 0.15625, 0.15625, -1, -1)],
]


@pytest.mark.parametrize(("data", "expected"), list(zip(TABLE_1, WAVES, strict=True)))
def test_waves_of_table_1(data, expected):
    waves = play.riemann(burgers, 1, *data[:2]).waves
    assert [wave.kind for wave in waves] == [row[0] for row in expected]
    found = [wave.speeds + wave.right for wave in waves]
    np.testing.assert_allclose(found, [row[1:] for row in expected], rtol=0, atol=1e-14)


def test_samples_across_the_sonic_point():
    solution = play.riemann(burgers, 1, (-2, -1.5), (1, 1.5))
    u, w = solution.sample([-3, -1, -0.4, -0.1, 0.1, 0.3, 0.7, 2]).values()
    np.testing.assert_allclose(u, [-2, -1, -0.5, -0.2, 0.2, 0.5, 0.7, 1], atol=1e-14)
    np.testing.assert_allclose(w, [-1.5, -1.5, -1.5, -1.2, 1.2, 1.5, 1.5, 1.5], atol=1e-14)
    assert solution.sample(0) == {"u": 0, "w": 1}


@pytest.mark.parametrize(("derivative", "tolerance"), [(None, 1e-10), (np.exp, 1e-14)])
def test_fans_of_the_exponential_flux(derivative, tolerance):
    solution = play.riemann(np.exp, 1, (-1, -1), (2, 2), derivative=derivative)
    slow, quick = np.linspace(0.2, 1.3, 9), np.linspace(2.8, 7.3, 9)
    expected = np.log(2 * slow), np.log(2 * slow) + 1
    np.testing.assert_allclose([*solution.sample(slow).values()], expected, rtol=0, atol=tolerance)
    expected = np.log(quick), np.full(9, 2)
    np.testing.assert_allclose([*solution.sample(quick).values()], expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("flux", "left", "right", "expected"),
    [
        (burgers, (1, 1), (1, 1), []),
        (burgers, (1, 0), (1, 2), [(REST, 0)]),
        (burgers, (0.5, -0.5), (-0.5, 0.5), [(REST, 0)]),  # [u + w] = 0, as in Remark 2.1
        (burgers, (3, 2), (1, 0), [("shock", 1)]),  # mu_r is 0 / 0
        (burgers, (1, 0), (0.5, 0), [("shock", 0.75)]),  # mu_l is 0 / 0
        (burgers, (1, 1), (-1.5, -0.5), [("fast shock", -0.15625)]),
        (lambda u: u, (3, 2), (0, 0), [("contact", 0.5), ("contact", 1)]),
        (lambda u: u, (-3, -2), (0, 0), [("contact", 0.5), ("contact", 1)]),
        (lambda u: 4, (0, 0), (3, 3), [(REST, 0)]),
    ],
)
def test_special_cases(flux, left, right, expected):
    waves = play.riemann(flux, 1, left, right).waves
    assert [(wave.kind, wave.speeds[0]) for wave in waves] == expected


@pytest.mark.parametrize("name", FLUXES)
def test_random_solutions_conserve_and_obey_the_play_operator(name):
    flux, rng = FLUXES[name], np.random.default_rng(1)
    mesh = fh.cartesian(10, (-1, 1))
    for width in rng.choice([0, 0.3, 1], 30):
        left, right = random_pair(rng, width)
        solution = play.riemann(flux, width, left, right)
        speeds = [s for wave in solution.waves for s in wave.speeds]
        assert speeds == sorted(speeds)
        time = 0.9 / (top_speed(flux, left[0], right[0]) + 0.1)
        expected = sum(left) + sum(right) + time * (flux(left[0]) - flux(right[0]))
        assert play.mass(solution.state(mesh, time)) == pytest.approx(expected, abs=1e-11)
        for side, (_, start) in ((-1, left), (1, right)):
            # At a fixed x, time runs as x / t falls to 0, and u is monotone.
            u, w = solution.sample(side * np.linspace(1 / time, 1e-9, 40)).values()
            assert np.abs(np.diff(u)).sum() == pytest.approx(abs(u[-1] - u[0]), abs=1e-9)
            np.testing.assert_allclose(w, np.clip(start, u - width, u + width), atol=1e-11)


def test_cell_means_are_those_of_the_samples():
    solution = play.riemann(FLUXES["concave"], 0.4, (2, 2.1), (-1, -1.2))
    mesh = fh.tensor_grid([-1, -0.3, 0.1, 0.2, 0.5, 1])
    x = mesh.edges[:-1, None] + mesh.volumes[:, None] * (np.arange(4000) + 0.5) / 4000
    state = solution.state(mesh, 0.3, origin=0.1)
    expected = np.mean([*solution.sample((x - 0.1) / 0.3).values()], axis=2)
    np.testing.assert_allclose([state["u"], state["w"]], expected, atol=1e-6)
    np.testing.assert_array_equal(solution.state(mesh, 0, origin=0.1)["u"], [2, 2, -1, -1, -1])


def test_bad_states_are_refused():
    with pytest.raises(fh.InputError, match="outside the strip.* in left"):
        play.riemann(burgers, 1, (3.5, 2), (-1, -1))  # the data of Figure 9
    with pytest.raises(fh.InputError, match=r"right must be a pair \(u, w\)"):
        play.riemann(burgers, 1, (1, 1), 2)
