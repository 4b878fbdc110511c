"""Isothermal flow of a liquid and its vapour, after Amadori, Baiti, Corli and Dal Santo (2014)."""

from fvhyst.hyperbolic.two_phase.front_list import Fronts, fronts, functionals
from fvhyst.hyperbolic.two_phase.problem import TwoPhaseFlow
from fvhyst.hyperbolic.two_phase.riemann_problem import RiemannSolution, riemann
from fvhyst.hyperbolic.two_phase.theory import (
    ExistenceCondition,
    Functionals,
    Weights,
    choose_weights,
    damping,
    interface_strength,
    reflected_strength,
    stability_margin,
    variation_bound,
)

__all__ = [
    "ExistenceCondition",
    "Fronts",
    "Functionals",
    "RiemannSolution",
    "TwoPhaseFlow",
    "Weights",
    "choose_weights",
    "damping",
    "fronts",
    "functionals",
    "interface_strength",
    "reflected_strength",
    "riemann",
    "stability_margin",
    "variation_bound",
]
