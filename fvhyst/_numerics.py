"""Arithmetic that several parts of the package share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import Floats, Ints


def divide_or_zero(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """The quotient, and zero where the denominator is zero.

    It serves means and densities over what may be empty, such as a cell that holds no liquid.
    """
    quotient = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=quotient, where=np.not_equal(denominator, 0))


def area_weights(cells: Ints, areas: Floats) -> Floats:
    """Weights of some faces within their control volumes: the areas, or 1 where all have none."""
    return np.where(np.bincount(cells, areas)[cells] > 0, areas, 1.0)


def dot(first: Any, second: Any) -> float:
    """`first @ second`, without waking the threads of BLAS, which crawl on a busy machine."""
    return float(np.einsum("i,i->", first, second))
