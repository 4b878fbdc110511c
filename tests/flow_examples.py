"""Problems that the tests of two-phase flow share."""

import numpy as np

import fvhyst as fh

WALLS = {"xmin": "wall", "xmax": "wall"}


def h(strength):
    return np.where(strength < 0, np.sinh(strength), strength)


def jump(left, right, cells=200, bounds=(-1, 1), **keywords):
    """The Riemann problem at x = 0 between two states (v, u, a)."""
    mesh = fh.cartesian(cells, bounds)
    side = (mesh.centers[:, 0] > 0).astype(int)
    v, u, _ = np.array([left, right], float)[side].T
    return fh.TwoPhaseFlow(mesh, lambda s: np.where(s, right[2], left[2]), v, u, side, **keywords)


def rough(seed, a=(1, 2), share=0.9, pieces=10, cells=None, reach=1, phase=None, **keywords):
    """Random steps on (-1, 1), inside (-reach, reach), whose variation is `share` of K(delta2)."""
    rng = np.random.default_rng(seed)
    mesh = fh.cartesian(cells or pieces * reach, (-reach, reach), keywords.pop("periodic", False))
    x = mesh.centers[:, 0]
    piece = np.clip((x + 1) * pieces // 2, 0, pieces - 1).astype(int)
    log_p, u = rng.uniform(-1, 1, (2, pieces))
    r = 2 * abs(a[1] - a[0]) / sum(a) or 0.5
    variation = abs(np.diff(log_p)).sum() + abs(np.diff(u)).sum()
    scale = share * 2 * np.arccosh(1 + 2 / r) / (1 + r) ** 2 / variation
    phases = 1.0 * (x > 0 if phase is None else phase(x))

    def sound(s):
        return a[0] + (a[1] - a[0]) * s

    v = sound(phases) ** 2 * np.exp(-scale * log_p[piece])
    return fh.TwoPhaseFlow(mesh, sound, v, min(a) * scale * u[piece], phases, **keywords)


def distance(one, other):
    """The L1 distance in v plus that in u."""
    return sum(one.mesh.volumes @ abs(one[name] - other[name]) for name in "vu")
