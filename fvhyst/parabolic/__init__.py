"""Diffusion with a phase change that has hysteresis."""

from fvhyst.parabolic import diagnostics
from fvhyst.parabolic.problem import PhaseChange
from fvhyst.parabolic.pseudo_parabolic import PseudoParabolic

__all__ = ["PhaseChange", "PseudoParabolic", "diagnostics"]
