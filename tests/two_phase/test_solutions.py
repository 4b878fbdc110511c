import numpy as np
import pytest
from flow_examples import WALLS, distance, h, jump, rough
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.hyperbolic import two_phase

METHODS = pytest.mark.parametrize("method", ["front_tracking", "godunov"])
beyond_the_bound = pytest.mark.filterwarnings("ignore:The data are beyond")
RIEMANN = [((1, 0, 1), (1, 0, 2)), ((0.5, -1, 1), (3, 2, 3)), ((3, -2, 3), (0.5, 1, 1))]
LAYOUTS = {
    "one interface": {},
    "mirrored": {"a": (2, 1)},
    "one phase": {"a": (1, 1)},
    "slab": {"phase": lambda x: abs(x) > 0.4},
    "three phases": {"phase": lambda x: (x > -0.4) / 2 + (x > 0.4) / 2},
    "walls": {"boundary": WALLS},
    "periodic": {"periodic": True},
    "periodic, one phase": {"periodic": True, "a": (1, 1)},
}


def orders(errors, ratio):
    return -np.diff(np.log(errors)) / np.log(ratio)


@beyond_the_bound
@pytest.mark.parametrize(("left", "right"), RIEMANN)
def test_front_tracking_is_of_first_order_in_eta(left, right):
    x = (np.arange(200_000) + 0.5) / 100_000 - 1
    exact = two_phase.riemann(left, right).sample(x / 0.4)
    errors = []
    for eta in (0.02, 0.005, 0.00125):
        f = two_phase.fronts(jump(left, right, cells=2).solve(0.4, eta=eta).final)
        assert f.strength.max() < eta
        piece = np.searchsorted(f.position, x)
        errors.append(2 * np.mean(abs(f.v[piece] - exact["v"]) + abs(f.u[piece] - exact["u"])))
    np.testing.assert_allclose(orders(errors, 4), 1, atol=0.06)


@beyond_the_bound
@pytest.mark.parametrize(("left", "right"), RIEMANN)
def test_godunov_converges_to_the_riemann_solution(left, right):
    errors = []
    for cells in (100, 400, 1600):
        final = jump(left, right, cells).solve(0.4, method="godunov").final
        exact = two_phase.riemann(left, right).sample(final.mesh.centers[:, 0] / 0.4)
        errors.append(distance(final, exact))
    assert orders(errors, 4).min() > 0.65


@beyond_the_bound
def test_cell_averages_are_exact_on_an_uneven_grid():
    left, right = (1, 1, 1), (4, -1, 2)
    edges = np.array([-1, -0.7, -0.31, 0, 0.05, 0.5, 1])
    side = edges[1:] > 0
    problem = fh.TwoPhaseFlow(
        fh.tensor_grid(edges), lambda s: 1 + s, 1 + 3 * side, 1 - 2 * side, 1 * side
    )
    exact = two_phase.riemann(left, right)
    knots = np.array([-1, 0.4 * exact.speeds[0][0], 0, 0.4 * exact.speeds[1][0], 1])
    final = problem.solve(0.4).final
    for name, values in exact.sample((knots[1:] + knots[:-1]) / 0.8).items():
        integral = np.interp(edges, knots, np.r_[0, np.cumsum(values * np.diff(knots))])
        np.testing.assert_allclose(final[name], np.diff(integral) / np.diff(edges), rtol=1e-13)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_methods_converge_to_each_other_on_rough_data(layout):
    errors = []
    for cells in (200, 800, 3200):
        problem = rough(3, share=0.6, cells=cells, **LAYOUTS[layout])
        tracked = problem.solve(0.7, eta=1 / cells).final
        errors.append(distance(tracked, problem.solve(0.7, method="godunov").final))
    # Weak jumps are nearly linear, so Godunov smears them as sqrt(dx), once it resolves them.
    assert errors[0] > errors[1]
    assert orders(errors, 4)[-1] > 0.5


@pytest.mark.parametrize("layout", LAYOUTS)
def test_states_and_strengths_stay_consistent(layout):
    f = two_phase.fronts(rough(4, share=0.6, **LAYOUTS[layout]).solve(1.5, eta=0.002).final)
    assert len(f) > 10
    jumps = np.where(f.family == 2, f.strength, 2 * f.a[1:] * h(f.strength))
    np.testing.assert_allclose(np.diff(f.u), jumps, atol=1e-11)
    np.testing.assert_allclose(
        np.diff(np.log(f.pressure)), 2 * (f.family - 2) * f.strength, atol=1e-11
    )
    if layout == "walls":
        np.testing.assert_allclose(f.u[[0, -1]], 0, atol=1e-11)


@pytest.mark.parametrize("layout", ["walls", "periodic"])
def test_conservation_and_the_loss_of_energy(layout):
    problem = rough(5, share=0.6, cells=100, **LAYOUTS[layout])
    names = "vu" if layout == "periodic" else "v"

    def drift(result):
        return max(abs(result.final[name].mean() - result[0][name].mean()) for name in names)

    result = problem.solve(3, method="godunov", save_at="steps")
    assert drift(result) < 1e-14
    energy = [np.sum(s["u"] ** 2 / 2 - (1 + s["phase"]) ** 2 * np.log(s["v"])) for s in result]
    assert np.diff(energy).max() < 0
    coarse, fine = (drift(problem.solve(3, eta=eta)) for eta in (1e-2, 1e-3))
    assert fine < coarse / 4
    assert fine < 1e-3


@beyond_the_bound
@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([(1, 1), (1, 3)]), st.sampled_from([0.01, 0.3]))
def test_front_tracking_conserves_momentum_at_any_eta(seed, a, eta):
    result = rough(seed, a, share=1.5, periodic=True).solve(1, eta=eta, rho=1e-3)
    assert result.final["u"].mean() == pytest.approx(result[0]["u"].mean(), abs=1e-12)


def test_the_drift_of_each_rarefaction_speed():
    """Momentum drifts as eta with the paper's speed. With ours only volume does, as eta^2."""
    problem = rough(0, a=(1, 1), share=1, periodic=True)

    def drift(name, speed):
        runs = (problem.solve(1, eta=eta, rarefaction_speed=speed) for eta in (4e-3, 1e-3))
        return [abs(run.final[name].mean() - run[0][name].mean()) for run in runs]

    assert orders(drift("u", "paper"), 4) == pytest.approx(1, abs=0.15)
    assert orders(drift("v", "conservative"), 4) == pytest.approx(2, abs=0.15)


def test_the_default_run_conserves_on_rough_data():
    u, v = np.random.default_rng(0).uniform(0.5, 2, (2, 500))
    final = fh.TwoPhaseFlow(fh.cartesian(500, (0, 1), periodic=True), 1, v, u, 0).solve(0.2).final
    assert final["u"].mean() == pytest.approx(u.mean(), abs=1e-11)
    assert final["v"].mean() == pytest.approx(v.mean(), abs=1e-4)


@pytest.mark.parametrize(("strength", "eta"), [(0.0205, 1e-3), (1.9005, 1e-3), (6.0005, 3e-3)])
def test_the_default_eta(strength, eta):
    """Two equal fans, which share 4000 fronts if 0.001 would give them more."""
    f = two_phase.fronts(jump((1, -2 * strength, 1), (1, 2 * strength, 1)).solve(0.1).final)
    assert f.strength.max() == pytest.approx(eta, rel=0.03)
    assert f.strength.sum() == pytest.approx(2 * strength)


def test_a_coarse_default_eta_is_avoided_or_announced():
    u = 30 * (-1.0) ** np.arange(8)
    problem = fh.TwoPhaseFlow(fh.cartesian(8, (0, 8)), 1, 1, u, 0)
    assert "fronts" not in problem.solve(0.01).history
    with pytest.warns(fh.Notice, match="eta was raised to 0.0225"):
        first = problem.solve(0.01, method="front_tracking")
    assert problem.solve(0.02, start=first).final.memory["eta"] == pytest.approx(90 / 4000)


@METHODS
def test_interfaces_stay_in_equilibrium_exactly(method):
    rng = np.random.default_rng(0)
    mesh = fh.tensor_grid(np.cumsum(rng.uniform(0.5, 1, 201)))
    phase = rng.uniform(size=200)
    v = (0.3 + 7 * phase) ** 2 / 1.7
    final = (
        fh.TwoPhaseFlow(mesh, lambda s: 0.3 + 7 * s, v, 0.1, phase).solve(5, method=method).final
    )
    np.testing.assert_array_equal(final["v"], v)
    np.testing.assert_array_equal(final["u"], 0.1)


@beyond_the_bound
@METHODS
def test_a_wall_is_a_mirror(method):
    left, right = (1, 0.1, 1), (3, -0.2, 2)
    half = jump(left, right, cells=40, boundary={"xmin": "wall"})
    start = half.solve(0.1, method=method)[0]
    v, u, phase = (np.r_[start[name][::-1], start[name]] for name in ("v", "u", "phase"))
    u[:40] *= -1
    whole = fh.TwoPhaseFlow(fh.cartesian(80, (-3, 1)), lambda s: 1 + s, v, u, phase)
    expected = whole.solve(2.5, method=method).final
    final = half.solve(2.5, method=method).final
    assert distance(final, {name: expected[name][40:] for name in "vu"}) < 1e-12


def test_a_shock_reflects_from_a_wall_with_its_strength():
    problem = jump((1, 2 * np.sinh(0.5), 1), (np.e, 0, 1), boundary={"xmax": "wall"})
    f = two_phase.fronts(problem.solve(2).final)
    assert list(f.family) == [1]
    assert f.strength[0] == pytest.approx(-0.5)
    assert f.v[1] == pytest.approx(1 / np.e)


def test_simultaneous_collisions_of_symmetric_data():
    """Two equal shocks reach a slab, its centre and its far sides at the same instants."""
    mesh = fh.cartesian(8, (-4, 4))
    phase = np.array([1, 1, 1, 0, 0, 1, 1, 1])
    u = 0.25 * np.array([1, 1, 0, 0, 0, 0, -1, -1])
    problem = fh.TwoPhaseFlow(mesh, lambda s: 2 - s, (2 - phase) ** 2, u, phase)
    result = problem.solve(12, eta=1e-4, record_fronts=True)
    final = result.final
    np.testing.assert_allclose(final["v"], final["v"][::-1], atol=1e-4)
    np.testing.assert_allclose(final["u"], -final["u"][::-1], atol=1e-4)
    ends = result.attachments["front_segments"][:, 1]
    moving = result.attachments["front_family"] != 2
    x, t = ends[moving][:2].T
    assert t[0] == t[1]
    assert list(x) == pytest.approx([-1, 1])  # from left to right


@beyond_the_bound
def test_three_fronts_that_meet_in_one_point():
    """Two shocks of speed 1 hit the interface together, which leaves a Riemann problem."""
    left, right = (0.5, 1.5, 1), (0.5, -7.5, 2)
    v, u = [left[0], 2, 8, right[0]], [left[1], 0, 0, right[1]]
    problem = fh.TwoPhaseFlow(fh.cartesian(4, (-2, 2)), lambda s: 1 + s, v, u, [0, 0, 1, 1])
    assert list(two_phase.fronts(problem.solve(0.5).final).speed) == pytest.approx([1, 0, -1])
    f = two_phase.fronts(problem.solve(1.02, eta=1e-2, rho=1e-8).final)
    exact, middle = two_phase.riemann(left, right), np.argmax(f.family == 2)
    assert f.u[middle] == pytest.approx(exact.velocity, rel=1e-6)
    assert f.pressure[middle] == pytest.approx(exact.pressure, rel=1e-6)


def test_the_default_rho_reflects_the_weak_waves_of_smooth_data():
    """Linear acoustics: the impedances are 1 and 1 / 2, so -1 / 3 of the pressure comes back."""
    mesh = fh.cartesian(600, (-3, 3))
    x = mesh.centers[:, 0]
    pulse = 1e-6 * np.exp(-30 * (x + 1) ** 2)
    v = np.where(x > 0, 4, 1) / (1 + pulse)
    final = fh.TwoPhaseFlow(mesh, lambda s: 1 + s, v, pulse, 1 * (x > 0)).solve(2).final
    assert (final["pressure"].min() - 1) / pulse.max() == pytest.approx(-1 / 3, rel=0.01)
    assert (final["pressure"].max() - 1) / pulse.max() == pytest.approx(2 / 3, rel=0.01)


@beyond_the_bound
@METHODS
def test_violent_data_stay_positive_and_finite(method):
    rng = np.random.default_rng(1)
    mesh = fh.cartesian(12, (-1, 1))
    v, u = np.exp(rng.uniform(-2, 2, 12)), rng.uniform(-10, 10, 12)
    problem = fh.TwoPhaseFlow(mesh, lambda s: 1 + 9 * s, v, u, lambda x: 1.0 * (x > 0))
    options = {"eta": 0.2} if method == "front_tracking" else {}
    for state in problem.solve(0.02, method=method, save_at=[0.001, 0.01], **options):
        assert np.all((state["v"] > 0) & np.isfinite(state["v"]) & np.isfinite(state["u"]))
