"""The conservation law with play hysteresis, `u_t + w_t + f(u)_x = 0`.

Numbers of equations and propositions are those of P. Goatin and S. Moretti, "Well-posedness and
numerical approximation of nonlinear conservation laws with hysteresis".
"""

from fvhyst.hyperbolic.play.diagnostics import (
    admissible,
    continuity_residual,
    entropy_residual,
    hysteresis_residual,
    mass,
    total_variation,
)
from fvhyst.hyperbolic.play.problem import PlayConservationLaw
from fvhyst.hyperbolic.play.riemann_problem import RiemannSolution, Wave, riemann

__all__ = [
    "PlayConservationLaw",
    "RiemannSolution",
    "Wave",
    "admissible",
    "continuity_residual",
    "entropy_residual",
    "hysteresis_residual",
    "mass",
    "riemann",
    "total_variation",
]
