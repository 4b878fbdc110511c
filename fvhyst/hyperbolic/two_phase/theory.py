"""The constants and functionals of Amadori, Baiti, Corli and Dal Santo (2014).

Numbers in parentheses are the equations of that paper. It assumes a_left < a_right; the other
order is its mirror image, so |delta2| and the larger a take the places of delta2 and a_right.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.errors import InputError
from fvhyst.hyperbolic.two_phase import waves


def interface_strength(a_left: float, a_right: float) -> float:
    """delta2 = 2 (a_right - a_left) / (a_right + a_left), which lies in (-2, 2); (2.1)."""
    a_left, a_right = positive("a_left", a_left), positive("a_right", a_right)
    return 2 * (a_right - a_left) / (a_right + a_left)


def damping(strength: ArrayLike) -> Any:
    """c(z) = (cosh z - 1) / (cosh z + 1) = tanh(z / 2)^2, for a number or an array; (5.15).

    A shock of strength z reflects this share of a weak wave that overtakes it.
    """
    return np.tanh(0.5 * finite("strength", strength)) ** 2


def variation_bound(delta2: ArrayLike) -> Any:
    """K(r) = 2 arccosh(1 + 2 / r) / (1 + r)^2 at r = |delta2|, for a number or an array; (6.20).

    It falls from infinity at r = 0 to (2 / 9) log(2 + sqrt(3)) at r = 2.
    """
    r = abs(finite("delta2", delta2))
    if np.any(r > 2):
        raise InputError(f"|delta2| cannot exceed 2, but it is {np.max(r):g}.")
    with np.errstate(divide="ignore"):
        return 2 * np.arccosh(1 + 2 / r) / (1 + r) ** 2


def reflected_strength(first: float, second: float) -> float:
    """The strength of the wave that is reflected when two waves of one family merge.

    The merged wave has the strength first + second + reflected, and h(merged) + h(reflected)
    equals h(first) + h(second); (5.3), (5.4) and Lemma 5.4.
    """
    first, second = number("first", first), number("second", second)
    return waves.strengths(1.0, 1.0, first + second, waves.h(first) + waves.h(second))[0]


def stability_margin(eps1: float, delta2: float, eps3: float) -> float:
    """c1 c3 delta2^2 - (c1 + c3) |delta2| + 2 (1 - c1 c3), with c1 = c(eps1), c3 = c(eps3); (A.1).

    Where it is positive, weak waves that bounce between a 1-shock, the interface and a 3-shock
    die out. A rarefaction reflects nothing, so its c counts as 0.
    """
    c1, c3 = damping([min(number("eps1", eps1), 0), min(number("eps3", eps3), 0)])
    r = abs(number("delta2", delta2))
    return float(c1 * c3 * r * r - (c1 + c3) * r + 2 * (1 - c1 * c3))


@dataclass(frozen=True)
class ExistenceCondition:
    """Condition (2.3) for a global solution: variation < K(|delta2|).

    Attributes
    ----------
    variation
        TV(log p) + TV(u) / min(a) of the data.
    delta2
        The strength of the interface, or of the strongest one.
    applies
        Whether Theorem 2.1 is about this problem: at most one interface, and open ends.
    """

    variation: float
    delta2: float
    applies: bool

    @property
    def bound(self) -> float:
        """K(|delta2|)."""
        return float(variation_bound(self.delta2))

    @property
    def margin(self) -> float:
        """bound - variation."""
        return self.bound - self.variation

    @property
    def holds(self) -> bool:
        """Whether the margin is positive."""
        return self.margin > 0


@dataclass(frozen=True)
class Weights:
    """The parameters of the functional F; section 5.3.

    Attributes
    ----------
    m
        F cannot rise as long as no wave is stronger than this.
    xi, K, K_np
        The weights of shocks, of the interaction potential and of the composite wave.
    mu
        The generations from k on hold at most mu^(k - 1) of the initial F; (6.2) and (6.16).
    """

    m: float
    xi: float
    K: float
    K_np: float
    mu: float


def choose_weights(a_left: float, a_right: float, variation: float = 0.0) -> Weights:
    """Weights for which F does not rise. With r = |delta2| and C = 2 max(a) sinh(m) / m, they meet

        1 + r < xi = 1 / c(m),   max((xi - 1) / 2, 1) < K < (xi - 1) / r,   K_np < K / C.

    If `variation` satisfies (2.3), then also variation < 2 m c(m)^2, so that no wave ever exceeds
    m (Proposition 5.10). Beyond (2.3) no m does both; the first three conditions still hold.
    """
    r = abs(interface_strength(a_left, a_right))
    variation = positive("variation", variation, zero=True)
    # 2 m c(m)^2 > 2 m - 5, which brackets the root.
    least = brentq(lambda m: 2 * m * math.tanh(m / 2) ** 4 - variation, 0, variation + 3)
    if r == 0:
        m = least + 1
    else:
        most = math.acosh(1 + 2 / r)
        m = (least + most) / 2 if least < most else 0.99 * most
    decay = math.exp(-m)  # sinh(m) and cosh(m) would overflow for large data
    excess = 4 * decay / (1 - decay) ** 2  # xi - 1
    lowest = max(excess / 2, 1)
    k = 2 * lowest if r == 0 else math.sqrt(lowest * excess / r)
    k_np = k * m * decay / (2 * max(a_left, a_right) * (1 - decay**2))  # K / (2 C)
    xi = 1 + excess
    return Weights(m, xi, k, k_np, mu=max(1 / (2 * k - 1), xi / (2 * k + 1), (k * r + 1) / xi, 0.5))


@dataclass(frozen=True)
class Functionals:
    """L, Q and F = L + K Q at one time; (5.1), (5.2) and section 6.1.

    Attributes
    ----------
    L
        Rarefactions + xi * shocks + K_np * |composite wave|.
    Q
        The sum over the waves of (1 or xi) * |strength| * the |delta2| that lie ahead of them.
    L_k, Q_k, F_k
        The same by generation; entry 0 is generation 1. The composite wave counts there with the
        sizes of its increments, so these add up to no less than L, Q and F.
    """

    L: float
    Q: float
    F: float
    L_k: Floats
    Q_k: Floats
    F_k: Floats
