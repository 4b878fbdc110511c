"""Diffusion with a phase change that has hysteresis."""

from fvhyst.parabolic.problem import PhaseChange

__all__ = ["PhaseChange"]
