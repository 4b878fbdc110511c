"""The wave curves, and the strengths that solve a Riemann problem.

A wave of family 1 or 3 and strength eps changes the velocity by 2 a h(eps), and the logarithm of
the pressure by -2 eps or 2 eps. A shock has eps < 0 and a rarefaction eps > 0.
"""

import math

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import kernel

# Strengths are relative changes of pressure, so a weaker wave is the rounding of its neighbours.
NEGLIGIBLE = 1e-14


@kernel
def h(strength: float) -> float:
    """The velocity jump of a wave over 2 a: eps for a rarefaction, sinh(eps) for a shock."""
    return strength if strength >= 0.0 else math.sinh(strength)


@kernel
def strengths(a_left: float, a_right: float, log_jump: float, jump: float) -> tuple[float, float]:
    """Solve eps3 - eps1 = log_jump and a_left h(eps1) + a_right h(eps3) = jump.

    `log_jump` is half the jump of log(pressure), and `jump` half that of the velocity. No branch
    forms 1 + eps, so weak waves keep their relative accuracy.
    """
    # Order the two waves by strength: high = low + gap.
    gap = abs(log_jump)
    a_low, a_high = (a_left, a_right) if log_jump >= 0.0 else (a_right, a_left)
    total = a_low + a_high
    if jump >= a_high * gap:  # two rarefactions
        low, high = (jump - a_high * gap) / total, (jump + a_low * gap) / total
    elif jump <= -a_low * math.sinh(gap):  # two shocks: the two sinh add up to a single one
        scale = math.hypot(total, 2.0 * math.sqrt(a_low * a_high) * math.sinh(0.5 * gap))
        common, spread = math.asinh(jump / scale), math.sinh(gap) / scale
        low, high = common - math.asinh(a_high * spread), common + math.asinh(a_low * spread)
    else:
        # One of each. The size y of the shock solves a_low sinh(y) + a_high y = target. That is
        # convex in y, so Newton's method descends to the root from these upper bounds.
        target = a_high * gap - jump
        size = min(target / total, math.asinh(target / a_low))
        step = size
        while step > 1e-9 * min(size, 1.0):  # the error that remains is the square of the step
            sinh = math.sinh(size)
            step = (a_low * sinh + a_high * size - target) / (a_low * math.cosh(size) + a_high)
            size -= step
        low = -size
        if a_low * math.cosh(size) < a_high:  # take the equation that magnifies rounding least
            high = (jump + a_low * math.sinh(size)) / a_high
        else:
            high = gap - size
    return (low, high) if log_jump >= 0.0 else (high, low)


def face_strengths(v: Floats, u: Floats, a: Floats) -> Floats:
    """The strengths (eps1, eps3) between each state and the next, as an array (n - 1, 2)."""
    result = np.zeros((v.size - 1, 2))
    _fill_strengths(v, u, a, result)
    return result


@kernel
def _fill_strengths(v: Floats, u: Floats, a: Floats, result: Floats) -> None:
    for i in range(v.size - 1):
        log_jump = log_pressure_jump(v[i], a[i], v[i + 1], a[i + 1])
        if log_jump != 0.0 or u[i] != u[i + 1]:
            result[i, 0], result[i, 1] = strengths(
                a[i], a[i + 1], log_jump, 0.5 * (u[i + 1] - u[i])
            )


@kernel
def log_pressure_jump(v_left: float, a_left: float, v_right: float, a_right: float) -> float:
    """Half of log(p_right / p_left), where p = a^2 / v."""
    scaled = v_left * (a_right / a_left) ** 2
    # Few pressures can be met exactly by both phases. Equal up to rounding is equilibrium.
    if a_left != a_right and abs(scaled - v_right) <= 2e-15 * v_right:
        return 0.0
    return math.copysign(
        0.5 * math.log1p(abs(scaled - v_right) / min(scaled, v_right)), scaled - v_right
    )


@kernel
def front_speed(a: float, v_left: float, v_right: float, strength: float, paper: bool) -> float:
    """How fast a front runs: at [p] / [u], which conserves momentum.

    For a shock that is -[u] / [v] too; for a rarefaction the two differ by a share strength^2 / 3.
    The `paper` takes for a rarefaction the speed of sound on its right, which conserves neither.
    """
    if strength > 0.0 and paper:
        return a / v_right
    speed = a / (math.sqrt(v_left) * math.sqrt(v_right))
    return speed * (math.sinh(strength) / strength) if strength > 0.0 else speed
