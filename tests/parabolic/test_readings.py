"""Probes, surface temperatures and the heat flux, at walls and interfaces."""

import numpy as np
import pytest
from diffusion import triangles
from engineering import box, conductor, graded

import fvhyst as fh

KINDS = ["grid", "elements"]


def steady(mesh, material, boundary, points):
    problem = fh.PhaseChange(mesh, material, 0, boundary=boundary)
    probes = dict(enumerate(points))
    result = problem.solve(2e12, 1e12, probes=probes, extra_fields=["heat_flux"])
    return result, [result.history[f"temperature[{k}]"][-1] for k in probes]


def layers(kind):
    if kind == "voronoi":
        left = np.random.default_rng(0).uniform(0.02, [0.48, 0.98], (40, 2))
        mesh = fh.voronoi(np.r_[left, left * [-1, 1] + [1, 0]], [(0, 1)] * 2)
    elif kind == "triangles":
        mesh = triangles(8).with_boundary("xmin", lambda x, y: x == 0)
        mesh = mesh.with_boundary("xmax", lambda x, y: x == 1)
    else:
        mesh = box(kind, [0, 0.1, 0.3, 0.5, 0.9, 1], np.linspace(0, 1, 4))
    return mesh.with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)


@pytest.mark.parametrize("kind", [*KINDS, "triangles", "voronoi"])
@pytest.mark.parametrize("left", [fh.Dirichlet(11), fh.Neumann(4), fh.Robin(0.5, 19)])
def test_two_layers_read_exactly(kind, left):
    x = np.array([0, 0, 0.01, 0.49, 0.5, 0.5, 0.52, 1, 1])
    points = np.c_[x, [0, 0.4, 0.9, 0.3, 1 / 3, 1, 0.7, 0.55, 1]]
    materials = {"a": conductor(0.25, 1), "b": conductor(1, 1)}
    result, found = steady(layers(kind), materials, {"xmin": left, "xmax": fh.Dirichlet(1)}, points)
    assert found == pytest.approx(np.where(x < 0.5, 11 - 16 * x, 5 - 4 * x), abs=1e-8)
    surfaces = [result.history[f"surface_temperature[{n}]"][-1] for n in ("xmin", "xmax")]
    assert surfaces == pytest.approx([11, 1])
    assert np.abs(result.final["heat_flux"] - [4, 0]).max() < 1e-8


def test_the_flux_in_a_corner_whose_faces_miss_a_direction():
    import meshio

    points = [(0, 0), (1, 0), (2, 0), (1, 1), (2, 1), (2, 2)]
    cells = [(0, 1, 3), (1, 2, 4), (1, 4, 3), (3, 4, 5)]
    mesh = fh.Mesh.from_meshio(meshio.Mesh(points, [("triangle", cells)]))
    problem = fh.PhaseChange(mesh, conductor(2), mesh.centers @ [1, 3])
    flux = problem.solve(0, extra_fields=["heat_flux"]).final["heat_flux"]
    assert np.abs(flux - [-2, -6]).max() < 1e-12


def test_the_flux_crosses_a_periodic_side():
    mesh = fh.cartesian((64, 2, 1), [(0, 2 * np.pi), (0, 1), (0, 1)], periodic=True)
    x = mesh.centers[:, 0]
    state = fh.PhaseChange(mesh, conductor(3), np.sin(x)).solve(0, extra_fields="heat_flux").final
    assert np.abs(state["heat_flux"] - np.outer(np.cos(x), [-3, 0, 0])).max() < 0.01


def test_a_corner_stays_within_the_ambient():
    boundary = dict.fromkeys(("xmin", "ymin"), fh.Robin(1e4, 100))
    problem = fh.PhaseChange(fh.cartesian((4, 4), [(0, 1)] * 2), conductor(1), 0, boundary=boundary)
    assert 99.9 < problem.solve(1, 1, probes={"p": (0, 0)}).history["temperature[p]"][-1] <= 100


@pytest.mark.parametrize("kind", KINDS)
def test_nafems_t4(kind):
    mesh = box(kind, np.linspace(0, 0.6, 61), np.linspace(0, 1, 101))
    boundary = {"ymin": fh.Dirichlet(100), "xmax": fh.Robin(750, 0), "ymax": fh.Robin(750, 0)}
    found = steady(mesh, conductor(52), boundary, [(0.6, 0.2), (0.3, 0), (0.6, 0)])[1]
    assert found == pytest.approx([18.25, 100, 100], abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_iso_10211_case_1(kind):
    mesh = box(kind, np.linspace(0, 1, 41), np.linspace(0, 2, 81))
    boundary = {"ymax": fh.Dirichlet(20), "xmin": fh.Dirichlet(0), "ymin": fh.Dirichlet(0)}
    points = [(x / 4, y / 4) for y in range(7, 0, -1) for x in range(1, 5)]
    table = """9.7 13.4 14.7 15.1  5.3 8.6 10.3 10.8  3.2 5.6 7.0 7.5  2.0 3.6 4.7 5.0
               1.3 2.3 3.0 3.2  0.7 1.4 1.8 1.9  0.3 0.6 0.8 0.9"""
    found = steady(mesh, conductor(1), boundary, points)[1]
    assert found == pytest.approx(list(map(float, table.split())), abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_iso_10211_case_2(kind):
    mm = 1e-3
    edges = graded([0, 1.5, 15, 500], 0.25), graded([0, 1.5, 35, 36.5, 41.5, 47.5], 0.25)
    mesh = box(kind, *(mm * e for e in edges))
    assert mesh.size < 10_000
    parts = {
        "concrete": (1.15, lambda x, y: y > 41.5),
        "wood": (0.12, lambda x, y: (x < 15) & (y > 36.5) & (y < 41.5)),
        "aluminium": (230, lambda x, y: (y < 1.5) | (y < 36.5) & ((x < 1.5) | (x < 15) & (y > 35))),
        "insulation": (0.029, lambda x, y: x > -1),
    }
    for name, (_, where) in parts.items():
        mesh = mesh.with_region(name, lambda x, y, where=where: where(x / mm, y / mm))
    materials = {name: conductor(k) for name, (k, _) in parts.items()}
    boundary = {"ymax": fh.Robin(1 / 0.06, 0), "ymin": fh.Robin(1 / 0.11, 20)}
    x = [0, 500, 0, 15, 500, 0, 15, 0, 500]
    y = [47.5, 47.5, 41.5, 41.5, 41.5, 36.5, 36.5, 0, 0]
    result, found = steady(mesh, materials, boundary, mm * np.c_[x, y])
    assert found == pytest.approx([7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3], abs=0.1)
    assert result.history["heat_flow[ymin]"][-1] == pytest.approx(9.5, abs=0.1)
