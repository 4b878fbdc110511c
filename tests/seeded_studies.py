"""Random melting problems in 1D and 2D, with converged values to hold a mesh study against."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sample_meshes import build, triangles

import fvhyst as fh

START = -0.3  # the melting point is at 0, and the heated wall near 1


class Study(NamedTuple):
    solve: Callable
    mesh: fh.Mesh
    converged: Callable  # gives the last entries of the histories, by key


def wax(random, *, sharp):
    width, gap = 0 if sharp else random.uniform(0.05, 0.25), random.uniform(0, 0.1)
    return fh.Material(
        heat_capacity=1,
        conductivity=(random.choice([1, random.uniform(0.5, 3)]), 1),
        latent_heat=random.uniform(1, 10),
        melting=(0, width) if width else 0,
        freezing=(-gap, width - gap) if width else -gap,
    )


def heating(random, t_end):
    """A fixed temperature, a film, a flux, or a film that heats and then cools."""
    water = fh.Schedule([0, 0.6 * t_end], [1, -1], stepwise=True)
    film = random.uniform(3, 30)
    choices = fh.Dirichlet(1), fh.Robin(film, 1), fh.Neumann(3), fh.Robin(film, water)
    return choices[random.integers(4)]


def on_a_finer_mesh(solve, mesh, times):
    def converged():
        return {key: column[-1] for key, column in solve(mesh.refined(times)).history.items()}

    return Study(solve, mesh, converged)


def neumann(random):
    """A sharp front from a wall, against Neumann's solution. The far end stays cold."""
    latent, t_end, length = random.uniform(1, 10), random.uniform(0.01, 0.02), 1.0
    material = fh.Material(heat_capacity=1, conductivity=1, latent_heat=latent, melting=0)
    probe = random.uniform(0.02, 0.2)

    def solve(mesh):
        problem = fh.PhaseChange(mesh, material, START, boundary={"xmin": fh.Dirichlet(1)})
        return problem.solve(t_end, probes={"probe": probe})

    def converged():
        exact = fh.exact.neumann(material, wall=1, initial=START)
        return {
            "liquid_fraction": np.ravel(exact.front(t_end))[0] / length,
            "temperature[probe]": float(exact.temperature(probe, t_end)),
        }

    return Study(solve, fh.cartesian(random.integers(20, 60), (0, length)), converged)


def layer(random, *, sharp):
    """A slab, a pipe or a capsule on a graded grid; the reference is 16 times as fine."""
    material, t_end = wax(random, sharp=sharp), random.uniform(0.1, 0.5)
    wall, probe = heating(random, t_end), random.uniform(0.55, 1)
    dt = t_end / 100 if random.random() < 0.5 else None
    edges = 0.5 + np.linspace(0, 1, random.integers(8, 30)) ** random.uniform(1, 1.5)
    mesh = fh.tensor_grid(edges, symmetry=[None, "cylindrical", "spherical"][random.integers(3)])

    def solve(mesh):
        problem = fh.PhaseChange(mesh, material, START, boundary={"xmin": wall})
        return problem.solve(t_end, dt, probes={"probe": probe})

    return on_a_finer_mesh(solve, mesh, 6)


def fin(random, *, sharp):
    """A fin on a wall, on a grid or on irregular triangles; the reference is 4 times as fine."""
    material, t_end = wax(random, sharp=sharp), random.uniform(0.05, 0.25)
    wall, probe = heating(random, t_end), random.uniform(0.05, 0.5, 2)
    metal = fh.Material(heat_capacity=1, conductivity=random.uniform(10, 100))
    n, seed = random.integers(5, 8), random.integers(1000)
    if random.random() < 0.5:
        mesh = fh.cartesian((n, n), [(0, 1)] * 2)
    else:
        mesh = build("triangle", *triangles(n, 0.2, seed)).with_boundary(
            "xmin", lambda x, y: x == 0
        )
    mesh = mesh.with_region("all", lambda x, y: True)
    mesh = mesh.with_region("fin", lambda x, y: (x < 0.6) & (y < 1 / n))

    def solve(mesh):
        materials = {"all": material, "fin": metal}
        problem = fh.PhaseChange(mesh, materials, START, boundary={"xmin": wall})
        return problem.solve(t_end, t_end / 20, probes={"probe": probe})

    return on_a_finer_mesh(solve, mesh, 4)


def study(seed):
    """Of every six seeds, one gives Neumann's problem, three give layers and two give fins."""
    random, (cycle, place) = np.random.default_rng(seed), divmod(seed, 6)
    if place == 0:
        return neumann(random)
    return (layer if place < 4 else fin)(random, sharp=(cycle + place) % 2 == 0)
