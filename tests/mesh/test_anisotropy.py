"""`fh.Anisotropic`, against closed forms."""

import dataclasses
import pickle
import warnings

import meshio
import numpy as np
import pytest
from engineering import box, conductor
from scipy.spatial import Delaunay
from shapes import KINDS, halves, steady, unit

import fvhyst as fh

pytestmark = pytest.mark.filterwarnings("ignore:With this anisotropic")


def turned(ratio, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotation = np.array([[c, -s], [s, c]])
    return rotation @ np.diag([ratio, 1]) @ rotation.T


def scattered(n):
    points = np.indices((n + 1, n + 1)).reshape(2, -1).T / n
    points += np.random.default_rng(n).uniform(-0.3, 0.3, points.shape) / n * (points % 1 > 0)
    mesh = meshio.Mesh(points, [("triangle", Delaunay(points).simplices)])
    return fh.Mesh.from_meshio(mesh).with_boundary("wall")


@pytest.mark.parametrize("kind", KINDS)
def test_a_linear_field_is_exact(kind):
    mesh = unit(kind)
    dim = mesh.dim
    tensor = np.array([[5, 1, -0.5], [1, 2, 0.3], [-0.5, 0.3, 0.4]])[:dim, :dim]
    tensor = tensor * np.eye(dim) if kind.startswith("grid") else tensor
    slope = np.array([1, -2, 3])[:dim]
    boundary = {"xmin": fh.Dirichlet(fh.SpaceTime(lambda t, *x: slope @ np.array(x)))}
    for name in mesh.boundaries.keys() - {"xmin"}:
        inflow = (tensor @ slope)["xyz".index(name[0])]
        boundary[name] = fh.Neumann(inflow if name.endswith("max") else -inflow)
    points = np.array([(0.4, 0.3, 0.6), (1, 0.5, 0.4), (0.98, 0.99, 0.02)])[:, :dim]
    result, found = steady(mesh, conductor(fh.Anisotropic(tensor)), boundary, points)
    assert result.mesh is mesh
    assert result.final["temperature"] == pytest.approx(mesh.centers @ slope, abs=1e-8)
    assert found == pytest.approx(points @ slope, abs=1e-8)
    assert np.abs(result.final["heat_flux"] + tensor @ slope).max() < 1e-7

    k = fh.Anisotropic(tensor)
    matrix = fh.assembly.stiffness(mesh, k)
    system, load = fh.assembly.boundary_terms(mesh, boundary, k).apply(matrix)
    assert system @ (mesh.centers @ slope) == pytest.approx(load, abs=1e-11)
    product = fh.assembly.divergence(mesh, k) @ fh.assembly.face_fluxes(mesh, k)
    assert abs(product - matrix).max() < 1e-12
    count = len(mesh.faces.areas)
    assert np.array_equal(fh.assembly.faces(mesh, k).cells[:count], mesh.faces.cells)


@pytest.mark.parametrize("kind", ["scattered", "right"])
def test_a_rotated_tensor_converges_at_second_order(kind):
    k, errors = turned(10, 30), []

    def source(x, y):
        x, y = np.pi * x, np.pi * y
        return np.pi**2 * (k.trace() * np.sin(x) * np.sin(y) - 2 * k[0, 1] * np.cos(x) * np.cos(y))

    for n in (16, 64):
        right = box("elements", *[np.linspace(0, 1, n + 1)] * 2).with_boundary("wall")
        mesh = right if kind == "right" else scattered(n)
        result, _ = steady(
            mesh, conductor(fh.Anisotropic(k)), {"wall": fh.Dirichlet(0)}, (), source
        )
        error = result.final["temperature"] - np.sin(np.pi * mesh.centers).prod(axis=1)
        errors.append(np.sqrt(mesh.volumes @ error**2))
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_heated_cylinder_conducts_by_its_radial_value_and_a_rod_by_its_axial(kind):
    mesh = box(kind, np.linspace(0, 1, 21), np.linspace(0, 2, 5), symmetry="axisymmetric")
    roll = conductor(fh.Anisotropic((0.5, 30)))
    found = steady(mesh, roll, {"xmax": fh.Dirichlet(0)}, [(0, 1)], source=8)[1]
    assert found == pytest.approx([8 / (4 * 0.5)], rel=1e-3)
    result, _ = steady(mesh, roll, {"ymin": fh.Dirichlet(4), "ymax": fh.Dirichlet(0)})
    assert result.history["heat_flow[ymin]"][-1] == pytest.approx(np.pi * 30 * 2)


@pytest.mark.parametrize("kind", ["grid 2", "triangles"])
def test_with_a_contact_and_an_isotropic_neighbour(kind):
    mesh = halves(unit(kind)).with_contact("a", "b", 0.5)
    k = {"a": fh.Anisotropic((0.25, 9)), "b": 1}
    ends = {"xmin": fh.Dirichlet(3), "xmax": fh.Dirichlet(0)}
    materials = {name: conductor(value) for name, value in k.items()}
    result, found = steady(mesh, materials, ends, [(0.02, 0.3), (0.49, 0.3), (0.51, 0.3)])
    assert found == pytest.approx([2.92, 1.04, 0.49])
    system, load = fh.assembly.boundary_terms(mesh, ends, k).apply(fh.assembly.stiffness(mesh, k))
    assert system @ result.final["temperature"] == pytest.approx(load, abs=1e-9)


def test_a_front_moves_as_with_the_conductivities_along_its_way():
    pair = fh.Anisotropic((2, 20)), fh.Anisotropic((0.5, 5))
    ice = fh.Material(heat_capacity=1, conductivity=pair, latent_heat=5, melting=0)
    mesh, wall = fh.cartesian((50, 2), [(0, 1)] * 2), {"xmin": fh.Dirichlet(-3)}
    problem = pickle.loads(pickle.dumps(fh.PhaseChange(mesh, ice, 1, None, wall)))
    plain = fh.PhaseChange(mesh, dataclasses.replace(ice, conductivity=(2, 0.5)), 1, None, wall)
    found, expected = (p.solve(0.1, 0.02).final["enthalpy"] for p in (problem, plain))
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("solver", ["direct", pytest.param("multigrid", marks=pytest.mark.slow)])
def test_sharp_fronts_converge_with_many_negative_weights(solver):
    k = fh.Anisotropic(turned(1000, 40))
    wax = fh.Material(heat_capacity=1, conductivity=k, latent_heat=10, melting=0.2, freezing=-0.2)
    problem = fh.PhaseChange(scattered(20), wax, -1, None, {"wall": fh.Dirichlet(1)})
    for dt in (1e-5, 1e-3, 10):
        history = problem.solve(3 * dt, dt, linear_solver=solver).history
        assert abs(history["energy_balance"]).max() < 1e-9 * history["stored_energy"][-1]
    assert history["liquid_fraction"][-1] == pytest.approx(1)


def test_a_mixture_takes_a_tensor_as_a_whole():
    k = fh.Anisotropic((3, 1))
    parts, ends = [(0.5, conductor(k)), (0.5, conductor(2))], {"xmin": fh.Dirichlet(1)}
    with pytest.raises(fh.InputError, match="is anisotropic"):
        fh.Material.mixture(parts)
    mixture = fh.Material.mixture(parts, conductivity=k)
    result, _ = steady(unit("grid 2"), mixture, ends | {"xmax": fh.Dirichlet(0)})
    assert result.history["heat_flow[xmin]"][-1] == pytest.approx(3)


def test_only_the_loss_of_the_maximum_principle_is_told():
    with pytest.warns(fh.Notice, match="maximum principle is not guaranteed"):
        fh.PhaseChange(scattered(6), conductor(fh.Anisotropic(turned(10, 30))), 0)
    with warnings.catch_warnings(action="error"):
        fh.PhaseChange(box("elements", [0, 1, 3], [0, 1, 2]), conductor(fh.Anisotropic((9, 1))), 0)
        fh.PhaseChange(scattered(6), conductor(fh.Anisotropic(turned(1, 30))), 0)


def test_errors():
    for tensor, message in [
        (3, "one value for each"),
        ((1, 2, 3, 4), "one value for each"),
        ((1, np.nan), "tensor of Anisotropic"),
        ((1, 0), "positive conductivity"),
        ([(1, 2), (2, 1)], "positive conductivity"),
        ([(2, 1), (0, 2)], "symmetric"),
    ]:
        with pytest.raises(fh.InputError, match=message):
            fh.Anisotropic(tensor)
    k = fh.Anisotropic((2, 1))
    for mesh, tensor, message in [
        (unit("grid 2"), fh.Anisotropic(turned(2, 30)), "off its diagonal"),
        (fh.hexagonal((4, 4)), k, "Voronoi cells are not consistent"),
        (unit("grid 3"), k, "mesh is 3D"),
    ]:
        with pytest.raises(fh.InputError, match=message):
            fh.PhaseChange(mesh, conductor(tensor), 0)
        with pytest.raises(fh.InputError, match=message):
            fh.assembly.stiffness(mesh, tensor)
    for pair in [(k, 1), (k, fh.Anisotropic((1, 2)))]:
        with pytest.raises(fh.InputError, match="may scale"):
            fh.Material(heat_capacity=1, conductivity=pair, latent_heat=1, melting=0)
