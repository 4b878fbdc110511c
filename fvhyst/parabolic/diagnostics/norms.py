"""The discrete norms of Definition 3.2. They take any scalar field of any problem."""

import math
from itertools import pairwise

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats
from fvhyst._norms import exponent, lp
from fvhyst.errors import InputError
from fvhyst.parabolic.diagnostics._reading import check, squared_gradient
from fvhyst.run import Result, State


def h1_norm(state: State, field: str = "temperature", *, semi: bool = False) -> float:
    """The root of ``sum m_K v_K^2 + sum tau (v_K - v_L)^2``, with tau = area / distance.

    `semi=True` leaves the first sum out.
    """
    if not isinstance(state, State):
        raise InputError(f"Give one state, such as result.final, not {state!r:.60}.")
    values = _numbers(state, field)
    square = squared_gradient(state, values, assembly.transmissibilities(state.mesh))
    return math.sqrt(max(square, 0) + (0 if semi else state.mesh.volumes @ values**2))


def lp_h1_norm(
    result: Result, field: str = "temperature", p: float = 2, *, semi: bool = False
) -> float:
    """The norm of L^p(0, T; H1): the p-th root of ``sum dt (|v|_L2^p + |v|_H1^p)``.

    Each step counts with the state at its start. `semi=True` leaves the L2 term out, and `p` may
    be `numpy.inf`.
    """
    check(result, steps=True)
    p, dt, volumes = exponent(p), np.diff(result.times), result.mesh.volumes
    terms = np.zeros((len(dt), 2))
    for row, state in zip(terms, result, strict=False):
        row[:] = h1_norm(state, field, semi=True), 0 if semi else lp(state[field], volumes, 2)
    return lp(terms.ravel(), np.repeat(dt, 2), p)


def h1_lp_norm(
    result: Result, field: str = "temperature", p: float = 2, *, semi: bool = False
) -> float:
    """The norm of H1(0, T; L^p): the root of ``sum dt |v|_Lp^2 + |v_new - v|_Lp^2 / dt``.

    `semi=True` leaves the first term out, and `p` may be `numpy.inf`.
    """
    check(result, steps=True)
    _numbers(result.final, field)
    p, volumes, square = exponent(p), result.mesh.volumes, 0.0
    for old, new in pairwise(result):
        dt = new.time - old.time
        square += lp(new[field] - old[field], volumes, p) ** 2 / dt
        square += 0 if semi else dt * lp(old[field], volumes, p) ** 2
    return math.sqrt(square)


def _numbers(state: State, field: str) -> Floats:
    if state[field].ndim > 1:
        raise InputError(f"These norms are for fields of numbers, but {field!r} holds vectors.")
    return state[field]
