from itertools import pairwise

import meshio
import numpy as np
import pytest
from diffusion import disk, relay, square, triangles, triangulation
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh

# Random phases are meant to be replaced by allowed ones.
pytestmark = pytest.mark.filterwarnings("ignore:The given phase")

MESHES = [
    square(60, 1),
    fh.cartesian((9, 8), [(0, 1), (0, 1)], periodic=(True, False)),
    square(5, 3),
    triangles(10, grading=2),
]
seeds = st.integers(0, 2**32 - 1)
steps = st.floats(-5, 3).map(lambda power: 10**power)
latents = st.sampled_from([0.0, 0.3, 2.0, 1e3])
widths = st.sampled_from([0.0, 1e-9, 0.2])
solvers = st.sampled_from(["direct", "multigrid"])


def random_fields(n, seed):
    rng = np.random.default_rng(seed)
    temperature = np.where(rng.random(n) < 0.3, rng.choice([-0.5, 0.5], n), rng.uniform(-3, 3, n))
    return temperature, rng.random(n)


@given(st.sampled_from(MESHES), seeds, steps, latents, widths, solvers)
def test_conservation_maximum_principle_and_confinement(mesh, seed, dt, latent, width, solver):
    problem = fh.PhaseChange(mesh, relay(latent, width), *random_fields(mesh.size, seed))
    result = problem.solve(5 * dt, dt, "steps", linear_solver=solver)
    first = result[0]["enthalpy"]
    # Proposition 3.5 of Belin et al.
    low, high = min(-0.5 - width, first.min()), max(0.5 + width + latent, first.max())
    for before, state in pairwise(result):
        u, t, phase = state["enthalpy"], state["temperature"], state["phase"]
        assert abs(mesh.volumes @ (u - first)) <= 1e-12 * (mesh.volumes @ np.abs(first))
        assert low - 1e-8 <= u.min() <= u.max() <= high + 1e-8
        assert t.min() >= before["temperature"].min() - 1e-8
        assert t.max() <= before["temperature"].max() + 1e-8
        assert 0 <= phase.min() <= phase.max() <= 1
        assert (phase[t > 0.5 + width] == 1).all()
        assert (phase[t < -0.5 - width] == 0).all()
        assert (t[phase > before["phase"]] >= 0.5).all()
        assert (t[phase < before["phase"]] <= -0.5).all()
        assert u == pytest.approx(t + latent * phase, abs=1e-8 * (1 + latent))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_heat_is_conserved_whatever_the_tolerance(tolerance):
    result = disk(square(60)).solve(0.1, 0.004, linear_solver="multigrid", tolerance=tolerance)
    heats = [state["enthalpy"].sum() for state in result]
    assert heats[1] == pytest.approx(heats[0], rel=1e-13)


@given(seeds, steps, st.integers(-6, 3), st.integers(-3, 6), st.integers(0, 9), solvers)
def test_a_change_of_units_changes_nothing(seed, dt, length, time, energy, solver):
    points, cells = triangulation(8)

    def solve(metre, second, joule, kelvin, zero):
        mesh = fh.Mesh.from_meshio(meshio.Mesh(points * metre, [("triangle", cells)]))
        material = fh.Material(
            heat_capacity=(joule / kelvin, 1.5 * joule / kelvin),
            conductivity=tuple(k * joule / kelvin * metre**2 / second for k in (1, 0.5)),
            latent_heat=2 * joule,
            melting=zero + 0.5 * kelvin,
            freezing=zero - 0.5 * kelvin,
        )
        temperature, phase = random_fields(mesh.size, seed)
        problem = fh.PhaseChange(mesh, material, zero + kelvin * temperature, phase)
        final = problem.solve(3 * dt * second, dt * second, linear_solver=solver).final
        return np.array([(final["temperature"] - zero) / kelvin, final["phase"]])

    scaled = solve(10.0**length, 10.0**time, 10.0**energy, 1.8, 273.15)
    assert scaled == pytest.approx(solve(1, 1, 1, 1, 0), abs=1e-7)


@given(seeds, steps, solvers)
def test_a_renumbering_of_nodes_changes_nothing(seed, dt, solver):
    points, cells = triangulation(9, seed=seed)

    def solve(order):
        source = meshio.Mesh(points[order], [("triangle", np.argsort(order)[cells])])
        mesh = fh.Mesh.from_meshio(source)
        x, y = mesh.centers.T
        problem = fh.PhaseChange(mesh, relay(), 3 * np.sin(5 * x + 7 * y), x)
        final = problem.solve(3 * dt, dt, linear_solver=solver).final
        return np.array([final["temperature"], final["phase"]])[:, np.lexsort((x, y))]

    shuffled = solve(np.random.default_rng(seed).permutation(len(points)))
    assert shuffled == pytest.approx(solve(np.arange(len(points))), abs=1e-7)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("size", [46, 50, 52, 58])
def test_solid_at_its_melting_point_keeps_no_trace_of_liquid(size, solver):
    mesh = square(size)
    radius = np.hypot(*mesh.centers.T)
    problem = fh.PhaseChange(mesh, relay(), np.where(radius < 0.3, 3, 0.5), 1.0 * (radius < 0.3))
    phase = problem.solve(0.2, 0.004, linear_solver=solver).final["phase"]
    assert (phase[radius > 0.6] == 0).all()
    assert (phase[radius < 0.4] == 1).all()


def test_solving_leaves_the_problem_unchanged():
    temperature = np.linspace(-2, 2, 50)
    problem = fh.PhaseChange(square(50, 1), relay(), temperature)
    first = problem.solve(0.1, 0.01)
    expected = first.final["enthalpy"].copy()
    temperature[:] = 0
    assert (problem.solve(0.1, 0.01).final["enthalpy"] == expected).all()
    assert (first[0]["temperature"] == np.linspace(-2, 2, 50)).all()


@pytest.mark.parametrize("threads", [2, 3])
def test_the_sweeps_of_threads_do_not_depend_on_which_comes_first(threads, monkeypatch):
    monkeypatch.setattr("fvhyst._kernels._ROWS_PER_THREAD", 1000)
    monkeypatch.setattr("fvhyst.parabolic.communicator.thread_count", lambda: threads)
    finals, shared = [], []
    for way in (1, -1):

        def in_turn(cuts, work, way=way):
            shared.append(len(cuts) - 1)
            return [work(*ends) for ends in list(pairwise(cuts))[::way]]

        monkeypatch.setattr("fvhyst.parabolic.convex.newton.over_blocks", in_turn)
        finals.append(disk(square(150)).solve(0.012, 0.004).final["enthalpy"])
    assert threads in shared
    assert (finals[0] == finals[1]).all()


def test_the_number_of_threads_changes_nothing(monkeypatch):
    finals = []
    for threads in (1, 2):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        finals.append(disk(square(240)).solve(0.012, 0.004).final["enthalpy"])
    assert 0 < np.abs(finals[0] - finals[1]).max() < 1e-7
