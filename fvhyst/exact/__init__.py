"""Closed-form solutions of phase change. They share no code with the solvers."""

from fvhyst.exact.similarity import Similarity, line_source, lunardini, neumann, riemann

__all__ = ["Similarity", "line_source", "lunardini", "neumann", "riemann"]
