"""Meshes, materials and a check of the scheme that share no code with the solver."""

from itertools import product

import meshio
import numpy as np
from scipy.spatial import Delaunay

import fvhyst as fh

SPAN = 10.0  # of the temperatures in `data`


def relay(latent=2.0, width=0.0):
    """The unit material, or a variant that melts over (0.5, 0.5 + width)."""
    return fh.Material(
        heat_capacity=1,
        conductivity=1,
        latent_heat=latent,
        melting=(0.5, 0.5 + width) if width else 0.5,
        freezing=(-0.5 - width, -0.5) if width else -0.5,
    )


def disk(mesh, material=None):
    inside = (mesh.centers**2).sum(axis=1) < 0.25
    return fh.PhaseChange(mesh, material or relay(), np.where(inside, 10.5, -0.5), 1.0 * inside)


def square(n, dim=2):
    return fh.cartesian((n,) * dim, [(-1, 1)] * dim)


def triangulation(n, grading=1.0, seed=0):
    """Jittered points of the unit square, denser toward the origin, and their triangles.

    The line x = 0.5 ** grading stays straight when n is even.
    """
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2), axis=-1).reshape(-1, 2)
    fixed = (grid == 0) | (grid == 1) | np.isclose(grid, 0.5)
    points = grid + np.random.default_rng(seed).uniform(-0.2, 0.2, grid.shape) / n * ~fixed
    return points**grading, Delaunay(points).simplices


def triangles(n, grading=1.0, seed=0):
    points, cells = triangulation(n, grading, seed)
    mesh = fh.Mesh.from_meshio(meshio.Mesh(points, [("triangle", cells)]))
    mesh = mesh.with_boundary("left", lambda x, y: x == 0)
    return mesh.with_boundary("right", lambda x, y: x == 1)


def relay_temperature(latent, width):
    """Phi of scheme (23) for `relay(latent, width)`: enthalpy and old phase to temperature."""

    def phi(u, old):
        share = width / (width + latent) if width else 0.0
        melting = np.clip(0.5 + share * (u - 0.5), u - latent, u)
        freezing = np.clip(-0.5 + share * (u - latent + 0.5), u - latent, u)
        return np.clip(u - latent * old, freezing, melting)

    return phi


def wavy_temperature(u, old):
    def branch(u):
        return (np.sin(5 * u) + 5 * u) / 2 - 0.5

    solid, liquid = branch(u), branch(u - 2)
    return np.clip(branch(u - 2 * old), np.clip(-0.5, liquid, solid), np.clip(0.5, liquid, solid))


def cubic_temperature(u, old):
    # Between the thresholds T = peak cos(3 a), and the outer roots of u^3 - u = T are cosines too.
    peak, reach = 2 / 27**0.5, 2 / 3**0.5
    low, high = np.zeros_like(u), np.full_like(u, np.pi / 3)
    for _ in range(60):
        a = (low + high) / 2
        above = reach * ((1 - old) * np.cos(a + 2 * np.pi / 3) + old * np.cos(a)) > u
        low, high = np.where(above, a, low), np.where(above, high, a)
    return np.where(np.abs(u) > reach, u**3 - u, peak * np.cos(3 * low))


def scheme_residual(before, after, phi):
    """The largest residual of scheme (23) at unit conductivity, as a temperature."""
    mesh, dt = after.mesh, after.time - before.time
    u = after["enthalpy"]
    temperature = phi(u, before["phase"])
    first, second = mesh.faces.cells.T
    tau = dt * mesh.faces.areas / mesh.faces.distances.sum(axis=1)
    flow = tau * (temperature[first] - temperature[second])
    residual, weight = mesh.volumes * (u - before["enthalpy"]), mesh.volumes.copy()
    for cells, sign in ((first, 1), (second, -1)):
        np.add.at(residual, cells, sign * flow)
        np.add.at(weight, cells, tau)
    return max(np.abs(residual / weight).max(), np.abs(temperature - after["temperature"]).max())


def data(mesh, freezing, melting):
    """Smooth, discontinuous and random data, and three kinds exactly on the thresholds."""
    rng, n = np.random.default_rng(1), mesh.size
    x = (mesh.centers - mesh.centers.min(axis=0)) / np.ptp(mesh.centers, axis=0)
    inside = ((x - 0.3) ** 2).sum(axis=1) < 0.1
    yield 3 * np.cos(3 * x).prod(axis=1) + 0.3, 0.5
    yield np.where(inside, SPAN, -1.0), 1.0 * inside
    yield rng.uniform(-SPAN, SPAN, n), rng.random(n)
    yield rng.choice([freezing, melting], n), rng.choice([0, 0.3, 1], n)
    yield np.where(inside, SPAN, melting), 1.0 * inside
    yield np.where(inside, freezing, melting), 1.0 * inside


def bounded(mesh, material, order, ratios, comm=None):
    """Steps of any scheme keep the heat, and stay within the range of the data."""
    for ratio, (k, fields) in product(ratios, enumerate(data(mesh, -0.5, 0.5))):
        dt = ratio * np.median(mesh.volumes) ** (2 / mesh.dim)
        problem = fh.PhaseChange(mesh, material, fields[0], material.project(*fields))
        result = problem.solve(3 * dt, dt, "steps", order=order, comm=comm)
        where = f"{mesh}, {material}, dt/dx^2 = {ratio:g}, data {k}"
        low, high = fields[0].min(), fields[0].max()
        slack = (1e-3 if order == 2 else 1e-6) * (high - low)
        for state in result:
            temperature = state["temperature"]
            assert low - slack <= temperature.min() <= temperature.max() <= high + slack, where
        heat = mesh.volumes @ np.abs(result[0]["enthalpy"])
        assert np.abs(result.history["energy_balance"]).max() <= 1e-10 * heat, where
