"""Fluxes, Riemann data and small helpers that the tests of the play law share."""

import numpy as np

import fvhyst as fh


def burgers(u):
    return u**2 / 2


FLUXES = {
    "burgers": burgers,
    "exp": np.exp,
    "shifted": lambda u: (u - 0.7) ** 2 + 3,
    "traffic": lambda u: u * (1 - u),
    "cosh": lambda u: np.cosh(u + 0.4),
    "concave": lambda u: -np.cosh(u - 0.3),
    "rightward": lambda u: 2 * u,
    "leftward": lambda u: 1 - u,
}


def triangle(density):
    """The flux of traffic with a free speed of 30, whose jams grow backwards at 6."""
    return np.minimum(30 * density, 6 * (0.15 - density))


# Fluxes with kinks in (-2, 2), and those kinks.
KINKED = {
    "abs": (np.abs, [0]),
    "trapezoid": (lambda u: np.minimum(np.minimum(3 * u + 2.1, 0.6), 1 - u), [-0.5, 0.4]),
    "table": (
        lambda u: np.interp(u, [-3, -1.1, -0.2, 0.7, 1.3, 3], [4, 1, 0.2, 0.4, 1, 5]),
        [-1.1, -0.2, 0.7, 1.3],
    ),
    "curved": (lambda u: np.exp(u) + np.abs(u - 0.3) + np.abs(u + 1) / 2, [-1, 0.3]),
}

# Table 1 of Goatin and Moretti: left state, right state, time.
TABLE_1 = [
    ((1, 0.5), (3, 3), 0.25),
    ((-3, -3), (-1.5, -1), 0.25),
    ((-2, -1.5), (1, 1.5), 0.4),
    ((1.5, 2), (0.5, 0), 0.5),
    ((-0.5, 0), (-1.5, -2), 0.5),
    ((1.5, 2), (-1, -1), 0.5),
]


def random_states(rng, count, width):
    """u and w in the strip: many exactly on its edges, some with equal neighbours, some at 0."""
    u = rng.uniform(-2, 2, count) * (rng.random(count) > 0.1)
    u = np.where(rng.random(count) < 0.15, np.roll(u, 1), u)
    return u, u + width * np.clip(rng.uniform(-1.6, 1.6, count), -1, 1)


def random_pair(rng, width):
    u, w = random_states(rng, 2, width)
    return (u[0], w[0]), (u[1], w[1])


def jump_problem(flux, width, left, right, cells):
    mesh = fh.cartesian(cells, (-1, 1))
    u, w = (np.where(mesh.centers[:, 0] < 0, a, b) for a, b in zip(left, right, strict=True))
    return fh.PlayConservationLaw(mesh, flux, width, u, w)


def distance(state, u, w):
    return state.mesh.volumes @ (np.abs(state["u"] - u) + np.abs(state["w"] - w))


def top_speed(flux, *values):
    ends = np.array([min(values), max(values)])
    return np.abs(flux(ends + 1e-30j).imag).max() * 1e30
