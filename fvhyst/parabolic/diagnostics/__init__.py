"""The norms and inequalities of Belin et al. (2024), measured on any result of `PhaseChange`.

`material` is the problem's: one `Material`, or a mapping by region. Functions that sum over steps
need a run with ``save_at="steps"``, and say so otherwise.
"""

from fvhyst.parabolic.diagnostics.bounds import Estimate, estimates
from fvhyst.parabolic.diagnostics.entropy import Dissipation, dissipation, entropy_residual
from fvhyst.parabolic.diagnostics.fronts import FrontBalance, rankine_hugoniot
from fvhyst.parabolic.diagnostics.norms import h1_lp_norm, h1_norm, lp_h1_norm
from fvhyst.parabolic.diagnostics.stability import (
    distance,
    gronwall_bound,
    hilpert_residual,
    translation_distance,
)

__all__ = [
    "Dissipation",
    "Estimate",
    "FrontBalance",
    "dissipation",
    "distance",
    "entropy_residual",
    "estimates",
    "gronwall_bound",
    "h1_lp_norm",
    "h1_norm",
    "hilpert_residual",
    "lp_h1_norm",
    "rankine_hugoniot",
    "translation_distance",
]
