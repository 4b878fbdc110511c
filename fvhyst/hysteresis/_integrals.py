"""Antiderivatives of users' functions, as piecewise polynomials."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

from fvhyst._checks import Floats

_PANELS = 128  # to begin with, so that a narrow peak is seen
_MOST_OPEN = 20_000  # a function that needs more is noisy, and is followed no further
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_TESTS = np.array([1e-6, 0.4, 1 - 1e-6])
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T


def antiderivative(function: Callable[[Floats], Floats], breaks: Floats) -> PPoly:
    """The integral of `function` from the first of the ascending `breaks`, as far as the last.

    The function is smooth between breaks but for a few kinks or jumps, which halving finds. It is
    never called at a break. The derivative is right to about 1e-11 of the function's size.
    """
    span = breaks[-1] - breaks[0]
    edges = np.union1d(breaks, np.linspace(breaks[0], breaks[-1], _PANELS + 1)[1:-1])
    left, right, starts, blocks = edges[:-1], edges[1:], [], []
    shortest = 1e-12 * max(span, np.abs(breaks).max())
    while left.size:
        width = (right - left)[:, None]
        values = function((left[:, None] + width * np.r_[_NODES, _TESTS]).ravel())
        nodes, tests = np.hsplit(values.reshape(len(left), -1), [len(_NODES)])
        mean = (nodes - nodes[:, :1]) @ _WEIGHTS + nodes[:, 0]  # exact for a constant
        powers = (nodes - mean[:, None]) @ _TO_POWERS
        error = np.abs(powers @ np.vander(_TESTS, len(_NODES)).T + mean[:, None] - tests)
        size = np.abs(nodes).max(axis=1)
        good = error.max(axis=1) <= size * np.maximum(1e-11, 1e-14 * span / width[:, 0])
        done = good | (width[:, 0] <= shortest) | (len(left) > _MOST_OPEN)
        powers[~good | (width[:, 0] <= 1e3 * shortest)] = 0.0
        powers[:, -1] += mean
        starts.append(left[done])
        blocks.append((powers / width ** np.arange(len(_NODES))[::-1])[done])
        middle = (left + right)[~done] / 2
        left, right = np.r_[left[~done], middle], np.r_[middle, right[~done]]
    order = np.argsort(np.concatenate(starts))
    edges = np.r_[np.concatenate(starts)[order], breaks[-1]]
    return PPoly(np.concatenate(blocks)[order].T, edges).antiderivative()
