"""Parameters from measured histories, for any problem."""

from fvhyst.fitting.answer import Fit
from fvhyst.fitting.fitter import fit

__all__ = ["Fit", "fit"]
