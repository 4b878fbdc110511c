"""The exact solution of the Riemann problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.errors import InputError
from fvhyst.hyperbolic.two_phase import waves
from fvhyst.hyperbolic.two_phase.theory import interface_strength


@dataclass(frozen=True)
class RiemannSolution:
    """A 1-wave, the interface at rest, and a 3-wave.

    Attributes
    ----------
    left, right
        The data, each as (v, u, a).
    strengths
        (eps1, delta2, eps3). A negative eps is a shock, a positive one a rarefaction.
    pressure, velocity
        Their values between the two waves, which are the same on both sides of the interface.
    volumes
        The specific volume just left and just right of the interface.
    speeds
        For the 1-wave and the 3-wave, the speeds of the left and the right edge. The two are
        equal for a shock.
    """

    left: tuple[float, float, float]
    right: tuple[float, float, float]
    strengths: tuple[float, float, float]
    pressure: float
    velocity: float
    volumes: tuple[float, float]
    speeds: tuple[tuple[float, float], tuple[float, float]]

    def sample(self, speed: ArrayLike) -> dict[str, Floats]:
        """The fields "v", "u" and "pressure" where x / t equals `speed`, a number or an array.

        Inside a rarefaction, v = a / |x / t|. The line x = 0 belongs to the right phase.
        """
        speed = finite("speed", speed)
        right = speed >= 0
        outer_v, outer_u, a = (
            np.where(right, r, l)
            for l, r in zip(self.left, self.right, strict=True)  # noqa: E741
        )
        inner_v = np.where(right, self.volumes[1], self.volumes[0])
        tail = np.where(right, self.speeds[1][0], -self.speeds[0][1])
        head = np.where(right, self.speeds[1][1], -self.speeds[0][0])
        fan_v = a / np.clip(abs(speed), tail, head)
        fan_u = outer_u + np.where(right, -a, a) * np.log(fan_v / outer_v)
        zones = [abs(speed) >= head, abs(speed) <= tail]
        v = np.select(zones, [outer_v, inner_v], fan_v)
        u = np.select(zones, [outer_u, np.full_like(v, self.velocity)], fan_u)
        return {"v": v, "u": u, "pressure": a * a / v}


def riemann(left: Sequence[float], right: Sequence[float]) -> RiemannSolution:
    """Solve the Riemann problem between two states, each given as (v, u, a).

    With p = a^2 / v, and h(eps) = eps for eps >= 0 and sinh(eps) otherwise, the strengths solve

        eps3 - eps1 = log(p_right / p_left) / 2,
        2 (a_left h(eps1) + a_right h(eps3)) = u_right - u_left.

    There is exactly one solution for any two states, and never a vacuum (Amadori, Baiti, Corli
    and Dal Santo 2014, Proposition 3.1).
    """
    v_l, u_l, a_l = left = _state("left", left)
    v_r, u_r, a_r = right = _state("right", right)
    log_jump = waves.log_pressure_jump(v_l, a_l, v_r, a_r)
    first, third = waves.strengths(a_l, a_r, log_jump, 0.5 * (u_r - u_l))
    with np.errstate(all="ignore"):
        volumes = np.array([v_l, v_r]) * np.exp([2 * first, 2 * third])
        pressure = float(a_l * a_l / volumes[0])
    if not all(0 < value < math.inf for value in (*volumes, pressure)):
        raise InputError(
            f"The waves between (v, u, a) = {left} and {right} are too strong: the pressure "
            "between them is beyond the floating-point range. Check the units of u and a."
        )
    # The side of lower impedance magnifies the rounding of its strength less.
    if a_l * math.cosh(min(first, 0)) <= a_r * math.cosh(min(third, 0)):
        velocity = u_l + 2 * a_l * waves.h(first)
    else:
        velocity = u_r - 2 * a_r * waves.h(third)
    tail_1, head_1 = _edge_speeds(a_l / v_l, first)
    return RiemannSolution(
        left,
        right,
        strengths=(first, interface_strength(a_l, a_r), third),
        pressure=pressure,
        velocity=velocity,
        volumes=(float(volumes[0]), float(volumes[1])),
        speeds=((-head_1, -tail_1), _edge_speeds(a_r / v_r, third)),
    )


def _edge_speeds(sound_speed: float, strength: float) -> tuple[float, float]:
    """How fast the tail and the head of a wave run into a state of this sound speed."""
    if strength < 0:
        return (sound_speed * math.exp(-strength),) * 2
    return sound_speed * math.exp(-2 * strength), sound_speed


def _state(side: str, state: Sequence[float]) -> tuple[float, float, float]:
    try:
        v, u, a = state
    except (TypeError, ValueError):
        raise InputError(f"The {side} state must be (v, u, a), not {state!r}.") from None
    where = f"of the {side} state"
    return positive(f"v {where}", v), number(f"u {where}", u), positive(f"a {where}", a)
