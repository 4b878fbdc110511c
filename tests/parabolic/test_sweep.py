"""No step fails, whatever its size, the latent heat, the melting range, the data or the solver."""

from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from diffusion import (
    SPAN,
    bounded,
    cubic_temperature,
    data,
    relay,
    relay_temperature,
    scheme_residual,
    square,
    triangles,
    wavy_temperature,
)
from scipy.sparse.linalg import spsolve

import fvhyst as fh

RATIOS = (0.01, 1, 1e2, 1e4, 1e6)
SOLVERS = ["direct", "multigrid", pytest.param(spsolve, id="callable", marks=pytest.mark.slow)]


@cache
def mesh_named(name):
    return {
        "line": lambda: square(400, 1),
        "grid": lambda: square(24),
        "graded": lambda: triangles(20, grading=2.5),
        "long line": lambda: square(10_000, 1),
        "wide grid": lambda: square(104),
        "box": lambda: square(12, 3),
    }[name]()


def sweep(mesh, material, phi, solver, thresholds=(-0.5, 0.5), ratios=RATIOS, comm=None):
    for ratio, (k, fields) in product(ratios, enumerate(data(mesh, *thresholds))):
        dt = ratio * np.median(mesh.volumes) ** (2 / mesh.dim)
        problem = fh.PhaseChange(mesh, material, fields[0], material.project(*fields))
        result = problem.solve(3 * dt, dt, "steps", linear_solver=solver, comm=comm)
        where = f"{mesh}, {material}, dt/dx^2 = {ratio:g}, data {k}"
        assert result.history["iterations"].max() <= 60, where
        for before, after in pairwise(result):
            assert scheme_residual(before, after, phi) <= 1e-7 * SPAN, where


@pytest.mark.parametrize("width", [0, 1e-9, 0.1])
@pytest.mark.parametrize("latent", [0, 0.1, 10, 1e5])
def test_the_compiled_iteration(latent, width, monkeypatch):
    monkeypatch.setattr("fvhyst._kernels.worth.Tally.pays", lambda *_: True)
    sweep(mesh_named("line"), relay(latent, width), relay_temperature(latent, width), "auto")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("width", [0, 1e-9, 0.1])
@pytest.mark.parametrize("latent", [0, 0.1, 10, 1e5])
@pytest.mark.parametrize("mesh", ["line", "grid", "graded"])
def test_linear_laws(mesh, latent, width, solver):
    sweep(mesh_named(mesh), relay(latent, width), relay_temperature(latent, width), solver)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize(("latent", "width"), [(2, 0), (1e5, 1e-9)])
@pytest.mark.parametrize("mesh", ["long line", "wide grid", "box"])
def test_larger_meshes(mesh, latent, width, solver):
    phi = relay_temperature(latent, width)
    sweep(mesh_named(mesh), relay(latent, width), phi, solver, ratios=(1e2, 1e6))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("mesh", ["line", "grid", "graded"])
@pytest.mark.parametrize("law", ["cubic", "wavy"])
def test_curved_laws(law, mesh, solver):
    material = getattr(fh.Material, law)()
    phi = cubic_temperature if law == "cubic" else wavy_temperature
    sweep(mesh_named(mesh), material, phi, solver, material.thresholds)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("mesh", ["line", "graded"])
def test_a_table_with_jumps_and_level_parts(mesh, solver):
    points, fractions = np.array([0.5, 0.5, 1, 1, 3]), np.array([0, 0.3, 0.3, 0.9, 1])
    material = fh.Material(
        heat_capacity=1,
        conductivity=1,
        latent_heat=1e3,
        melting=(points, fractions),
        freezing=(points - 3.5, fractions),
    )

    def phi(u, old):
        freezing, melting = (
            u - 1e3 * np.interp(u, knots + 1e3 * fractions, fractions)
            for knots in (points - 3.5, points)
        )
        return np.clip(u - 1e3 * old, freezing, melting)

    sweep(mesh_named(mesh), material, phi, solver)


@pytest.mark.parametrize(("latent", "width"), [(0, 0), (0.1, 0.1), (10, 0), (1e5, 1e-9)])
@pytest.mark.parametrize("mesh", ["line", "graded"])
def test_second_order(mesh, latent, width):
    bounded(mesh_named(mesh), relay(latent, width), 2, RATIOS)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("ratio", [0.01, 100])
def test_unequal_conductivities(ratio, order):
    bounded(square(30, 1), replace(relay(), conductivity=(1, ratio)), order, (1, 1e2, 1e6))


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("ratio", [0.01, 0.25, 100])
@pytest.mark.parametrize(("latent", "width"), [(0, 0), (10, 0.1), (1e5, 1e-9)])
@pytest.mark.parametrize("mesh", ["line", "graded"])
def test_unequal_conductivities_on_larger_meshes(mesh, latent, width, ratio, order):
    material = replace(relay(latent, width), conductivity=(1, ratio))
    bounded(mesh_named(mesh), material, order, RATIOS)


def test_a_tiny_cell_stays_on_its_plateau_in_a_long_step():
    mesh = triangles(20, grading=2.5, seed=6)
    sweep(mesh, relay(1e5), relay_temperature(1e5, 0), "multigrid", ratios=(100,))


def test_the_check_notices_a_wrong_step():
    mesh = mesh_named("grid")
    fields = list(data(mesh, -0.5, 0.5))[1]
    result = fh.PhaseChange(mesh, relay(), *fields).solve(0.02, 0.01)  # two steps, seen as one
    assert scheme_residual(result[0], result[1], relay_temperature(2, 0)) > 1e-3
