"""Weighted L^p norms."""

import math

import numpy as np

from fvhyst._checks import Floats, number
from fvhyst.errors import InputError


def exponent(p: float) -> float:
    """`p` as the exponent of a norm."""
    if not (isinstance(p, float) and p == math.inf) and number("p", p) < 1:
        raise InputError(f"The exponent p of a norm must be 1 or more, but it is {p:g}.")
    return float(p)


def lp(values: Floats, weights: Floats, p: float) -> float:
    """The p-th root of ``sum weights |values|^p``."""
    largest = float(np.abs(values).max(initial=0))
    if p == math.inf or not largest:
        return largest
    return largest * float(weights @ np.abs(values / largest) ** p) ** (1 / p)
