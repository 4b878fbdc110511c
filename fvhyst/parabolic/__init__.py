"""Diffusion with a phase change that has hysteresis."""

from fvhyst.parabolic import diagnostics
from fvhyst.parabolic.problem import PhaseChange
from fvhyst.parabolic.pseudo_parabolic import PseudoParabolic
from fvhyst.parabolic.simulation import Simulation

__all__ = ["PhaseChange", "PseudoParabolic", "Simulation", "diagnostics"]
