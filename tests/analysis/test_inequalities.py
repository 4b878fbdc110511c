"""What Belin et al. (2024) prove of the scheme, on random data."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from diffusion import relay, triangles
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.parabolic import diagnostics

# Random phases are meant to be replaced by allowed ones.
pytestmark = pytest.mark.filterwarnings("ignore:The given phase")

GRID = fh.cartesian((6, 5), [(0, 1.5), (0, 1)], periodic=True)
HEXAGONS = fh.hexagonal((6, 6))
TRIANGLES = triangles(6)
LAWS = {
    "linear": relay(),
    "wavy": fh.Material.wavy(),
    "cubic": fh.Material.cubic(),
    "ranges": replace(relay(width=0.5), heat_capacity=(1, 1.5)),
}
ENTROPIES = [lambda v: v, lambda v: v**3, np.exp, lambda v: np.tanh(30 * v), lambda v: v > 0.3]
seeds, steps = st.integers(0, 10**6), st.sampled_from([1e-4, 3e-3, 0.05, 10])
few = settings(max_examples=4)


@cache
def law(name, eps):
    return replace(LAWS[name], eps=eps)


def random_run(mesh, material, seed, dt):
    random = np.random.default_rng(seed)
    # The mean lies beyond a threshold, so that the phase changes in long steps too.
    temperature = random.uniform(-2, 2, mesh.size) + random.choice([-0.9, 0.9])
    problem = fh.PhaseChange(mesh, material, temperature, random.random(mesh.size))
    return problem.solve(4 * dt, dt, "steps")


@pytest.mark.parametrize("eps", [0, 0.1])
@pytest.mark.parametrize("name", LAWS)
@few
@given(seed=seeds, dt=steps, mesh=st.sampled_from([GRID, HEXAGONS, TRIANGLES]))
def test_entropy_dissipation_and_estimates(name, eps, seed, dt, mesh):
    material = law(name, eps)
    result = random_run(mesh, material, seed, dt)
    for g in ENTROPIES:
        assert diagnostics.entropy_residual(result, material, g).max() < 1e-9
    found = diagnostics.dissipation(result, material)
    assert min(found.numerical.min(), found.hysteresis.min()) > -1e-9
    assert np.abs(found.supplied).max() < 1e-7
    assert dt < 0.05 or found.hysteresis.any()
    for key, estimate in diagnostics.estimates(result, material).items():
        assert estimate.holds, f"{key}: {estimate}"


def test_several_materials_in_one_control_volume():
    mesh = TRIANGLES.with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
    assert len(mesh.pieces.cells) > mesh.size
    for other in (LAWS["cubic"], fh.Material(heat_capacity=3, conductivity=5)):
        materials = {"a": relay(), "b": other}
        result = random_run(mesh, materials, 0, 0.003)
        assert diagnostics.entropy_residual(result, materials, np.tanh).max() < 1e-9
        assert np.abs(diagnostics.dissipation(result, materials).supplied).max() < 1e-7
        holds = [estimate.holds for estimate in diagnostics.estimates(result, materials).values()]
        assert holds == [None, True, True, True, True]


@pytest.mark.parametrize("name", ["linear", "wavy", "ranges"])
@few
@given(seed=seeds, dt=steps, eps=st.sampled_from([1e-3, 0.1]))
def test_hilperts_inequality(name, seed, dt, eps):
    material = law(name, eps)
    runs = [random_run(HEXAGONS, material, seed + k, dt) for k in range(2)]
    assert diagnostics.hilpert_residual(*runs, material).max() < 1e-9


@pytest.mark.parametrize("eps", [0, 0.1])
@pytest.mark.parametrize("name", ["linear", "wavy"])
@pytest.mark.parametrize(
    ("mesh", "shifts"),
    [(GRID, [(0.25, 0), (0, -0.2)]), (HEXAGONS, [(1 / 6, 0), (1 / 12, 3**0.5 / 12)])],
    ids=["cartesian", "hexagonal"],
)
@few
@given(seed=seeds, dt=steps)
def test_contraction_and_translation_for_parallel_branches(mesh, shifts, name, eps, seed, dt):
    material = law(name, eps)
    runs = [random_run(mesh, material, seed + k, dt) for k in range(2)]
    distance = diagnostics.distance(*runs, material)
    assert np.diff(distance).max() < 1e-8
    assert diagnostics.gronwall_bound(*runs, material) == pytest.approx(distance[0])
    for shift in shifts:
        moved = diagnostics.translation_distance(runs[0], material, shift)
        assert np.diff(moved).max() < 1e-8
        assert moved[-1] < moved[0]


@pytest.mark.parametrize("name", ["linear", "wavy", pytest.param("cubic", marks=pytest.mark.slow)])
def test_the_solution_tends_to_that_of_eps_zero(name):
    sharp = random_run(GRID, LAWS[name], 1, 0.01).final
    errors = []
    for eps in (1e-2, 1e-4, 1e-6):
        state = random_run(GRID, law(name, eps), 1, 0.01).final
        errors.append(max(np.abs(state[field] - sharp[field]).max() for field in sharp))
    print(errors)
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    assert errors[2] < 1e-3
