import math

import numpy as np
import pytest
from diffusion import square, triangles
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fvhyst as fh
from fvhyst.parabolic import PseudoParabolic

LINE = fh.cartesian(64, (0, 1), periodic=True)
MESHES = [LINE, square(9), square(4, 3), fh.hexagonal((6, 6)), triangles(8, 2.0)]
LONG_STEPS = pytest.mark.filterwarnings("ignore:.*is too long for nu")


def cubic(u):
    return u**3 - u


def cornered(u):
    return u - 2 * np.clip(u, -0.5, 0.5)


def energy(state, phi):
    u = state["u"]
    density = u**4 / 4 - u**2 / 2 if phi is cubic else np.maximum(abs(u) - 0.5, 0) ** 2 - u**2 / 2
    return state.mesh.volumes @ density


def noisy(mesh=LINE, nu=0.01, phi=cubic, seed=0, size=1.0):
    return PseudoParabolic(
        mesh, phi, nu, np.random.default_rng(seed).uniform(-size, size, mesh.size)
    )


@LONG_STEPS
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("phi", [cubic, cornered])
@given(
    mesh=st.sampled_from(MESHES),
    seed=st.integers(0, 10**6),
    nu=st.sampled_from([1e-8, 1e-3, 1]),
    dt=st.sampled_from([1e-6, 1e-3, 0.1, 1e4]),
    size=st.sampled_from([1e-3, 1, 30]),
)
def test_mass_stays_and_free_energy_falls(solver, phi, mesh, seed, nu, dt, size):
    result = noisy(mesh, nu, phi, seed, size).solve(5 * dt, dt, "steps", linear_solver=solver)
    scale = max(mesh.volumes @ np.abs(state["u"]) for state in result)
    assert np.ptp([mesh.volumes @ state["u"] for state in result]) < 1e-14 * scale
    energies = np.array([energy(state, phi) for state in result])
    assert np.diff(energies).max() < 1e-13 * size**2
    assert energies[-1] < energies[0]
    if phi is cubic:
        recorded = np.diff(result.history["free_energy"])
        assert recorded == pytest.approx(np.diff(energies), abs=1e-12 * np.abs(energies).max())


@pytest.mark.parametrize(("mean", "waves"), [(0, 1), (0.3, 3), (1, 2)])
def test_a_mode_grows_at_the_linear_rate(mean, waves):
    """The rate is -phi'(mean) k^2 / (1 + nu k^2): growth where phi falls, decay where it rises."""
    mesh, k, nu = fh.cartesian(400, (0, 1), periodic=True), 2 * np.pi * waves, 0.02
    exact = (1 - 3 * mean**2) * k**2 / (1 + nu * k**2)
    problem = PseudoParabolic(mesh, cubic, nu, lambda x: mean + 1e-6 * np.cos(k * x))
    time = 1 / abs(exact)
    for dt, tolerance in ((time / 1000, 1e-3), (None, 1.5e-2)):
        result = problem.solve(time, dt)
        rate = np.log(np.ptp(result.final["u"]) / np.ptp(result[0]["u"])) / time
        print(rate / exact - 1)
        assert rate == pytest.approx(exact, rel=tolerance)


def test_phase_separation_against_an_ode_solver():
    problem = noisy(triangles(4), nu=0.05, size=0.5)
    mass, stiffness = (f(problem.mesh).toarray() for f in (fh.assembly.mass, fh.assembly.stiffness))
    operator = np.linalg.solve(mass + 0.05 * stiffness, -stiffness)
    exact = solve_ivp(lambda t, u: operator @ cubic(u), (0, 0.3), problem.u, rtol=1e-10, atol=1e-12)
    u = exact.y[:, -1]
    assert np.ptp(u) > 1.8
    errors = []
    for dt in (4e-3, 1e-3):
        result = problem.solve(0.3, dt)
        errors.append(np.abs(result.final["u"] - u).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
    assert result.final["v"] == pytest.approx(cubic(u) + 0.05 * operator @ cubic(u), abs=0.01)
    assert result[0]["v"] == pytest.approx(cubic(problem.u) + 0.05 * operator @ cubic(problem.u))


def test_only_long_fixed_steps_through_the_unstable_range_change_the_viscosity():
    assert set(noisy().solve(0.04, 0.008).history["viscosity"]) == {0.01}
    with pytest.warns(fh.Notice, match="dt = 1 is too long for nu = 0.01") as notices:
        assert noisy().solve(3, 1).history["viscosity"][1] == pytest.approx(1.5, rel=0.2)
    assert [notice.filename for notice in notices] == [__file__]
    noisy().solve(0.04, float(str(notices[0].message).split()[-1].rstrip(".")))  # the remedy
    apart = PseudoParabolic(LINE, cubic, 1e-4, lambda x: np.where(x < 0.5, 1.05, -1))
    assert set(apart.solve(1, 0.5).history["viscosity"]) == {1e-4}
    history = noisy().solve(100).history
    assert set(history["viscosity"]) == {0.01}
    assert history["dt"].max() > 1


@LONG_STEPS
def test_a_phi_with_a_bounded_domain_that_takes_no_arrays():
    def logarithmic(u):
        return math.log(u / (1 - u)) - 4 * (2 * u - 1)

    start = np.random.default_rng(0).uniform(0.01, 0.99, 16)
    result = PseudoParabolic(square(16, 1), logarithmic, 0.01, start).solve(0.2, 0.02)
    assert 0 < result.final["u"].min() < 0.05 < 0.95 < result.final["u"].max() < 1
    assert (np.diff(result.history["free_energy"]) < 0).all()


@LONG_STEPS
@pytest.mark.parametrize("mesh", [LINE, fh.cartesian(1, (0, 1))])
@pytest.mark.parametrize("value", [0, 0.2, 2])
@pytest.mark.parametrize("dt", [0.5, None])
def test_a_uniform_state_stays(mesh, value, dt):
    result = PseudoParabolic(mesh, lambda u: cubic(u) + 300, 0.1, value).solve(1, dt)
    assert result.final["u"] == pytest.approx(value, abs=1e-9)


@LONG_STEPS
@pytest.mark.parametrize("dt", [0.01, None])
def test_a_run_goes_on_from_its_file(dt, tmp_path):
    problem = noisy(square(64, 1))
    whole = problem.solve(0.1, dt)
    problem.solve(0.1, dt, output=tmp_path / "run.pvd", stop=lambda step: step.time > 0.04)
    resumed = problem.solve(0.1, dt, start=tmp_path / "run.pvd")
    assert np.array_equal(resumed.final["u"], whole.final["u"])
    assert np.array_equal(resumed.history["free_energy"], whole.history["free_energy"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PseudoParabolic(square(4000, 3), cubic, 1, 0), "GB of memory"),
        (lambda: PseudoParabolic(None, cubic, 1, 0), "must be a Mesh"),
        (lambda: PseudoParabolic(LINE, fh.Material.cubic(), 1, 0), r"cubic\(\).phi"),
        (lambda: PseudoParabolic(LINE, cubic, 0, 0), "nu must be positive"),
        (lambda: PseudoParabolic(LINE, cubic, 1, [1, 2]), "length 2"),
        (lambda: PseudoParabolic(LINE, np.log, 1, -1), "phi is NaN at u = -1"),
        (lambda: noisy().solve(1, 0), "dt must be positive"),
        (lambda: noisy().solve(1, linear_solver="lu"), "no linear_solver"),
        (lambda: noisy().solve(1, tolerance=2), "below 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fh.InputError, match=message):
        call()


@pytest.mark.parametrize("factor", [0, -1])
def test_a_wrong_linear_solve_raises(factor):
    with pytest.raises(fh.ConvergenceError, match="linear solver left a residual"):
        noisy().solve(1, 1, linear_solver=lambda matrix, rhs: factor * rhs)


def test_a_step_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr("fvhyst.parabolic.pseudo_parabolic._MOST_ITERATIONS", 2)
    with pytest.raises(fh.ConvergenceError, match="from t = 0 to 1 failed"):
        noisy().solve(1, 1)
