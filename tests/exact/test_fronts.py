"""The solver's fronts against the closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import fvhyst as fh

MESHES = Path(__file__).parents[2] / "meshes"


def line_sink_error(mesh, steps):
    """From the closed form after one day, with its temperature on the pipe, to the tenth day."""
    ground = fh.Material(
        heat_capacity=(2e6, 2.8e6), conductivity=(2.2, 1.5), latent_heat=1e8, melting=0
    )
    exact, day = fh.exact.line_source(ground, power=-150, initial=6), 86400
    pipe = fh.Dirichlet(lambda time: float(exact.temperature(0.05, day + time)))
    start = exact.temperature(np.hypot(*mesh.centers.T), day)
    state = (
        fh.PhaseChange(mesh, ground, start, boundary={"pipe": pipe})
        .solve(9 * day, 9 * day / steps)
        .final
    )
    radius = np.sqrt(0.05**2 + mesh.volumes @ (1 - state["phase"]) / np.pi)
    return abs(radius / exact.front(10 * day) - 1)


@pytest.mark.slow
def test_line_sink_under_refinement(tmp_path):
    try:
        build = runpy.run_path(str(MESHES / "annulus.py"))["main"]
    except (ImportError, OSError):
        pytest.skip("needs pygmsh")
    errors = []
    for size, steps in ((0.28, 20), (0.14, 40), (0.07, 80)):
        build(tmp_path / "annulus.msh", size)
        errors.append(line_sink_error(fh.read_mesh(tmp_path / "annulus.msh"), steps))
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.02


@pytest.mark.parametrize(("left", "right"), [((1, 1), (0.5, 0)), ((0, 1), (-3, 0))])
def test_the_relays_front_converges_to_the_similarity_solution(left, right):
    unit = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
    exact = fh.exact.riemann(unit, left=left, right=right).front(0.02)
    errors = []
    for n in (200, 800, 3200):
        mesh = fh.cartesian(n, (-1, 1))
        temperature, phase = np.where(mesh.centers < 0, left, right).T
        state = fh.PhaseChange(mesh, unit, temperature, phase).solve(0.02, 0.2 / n).final
        errors.append(abs((mesh.volumes @ state["phase"] - 1) / exact - 1))
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.005
