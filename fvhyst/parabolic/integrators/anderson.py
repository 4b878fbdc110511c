"""Anderson's acceleration of a fixed-point iteration `x -> g(x)` (Walker and Ni 2011).

With the residuals `r = g(x) - x`, the weights w minimise `|r_k - sum_j w_j (r_(j+1) - r_j)|`, and
the next point is `g_k - sum_j w_j (g_(j+1) - g_j)`.
"""

import numpy as np

from fvhyst._checks import Floats
from fvhyst._numerics import divide_or_zero
from fvhyst.parabolic.communicator import Communicator

_CUTOFF = 1e-10  # of the scaled normal equations: differences that nearly repeat are dropped


class Anderson:
    """Combines the last `depth + 1` images."""

    def __init__(self, comm: Communicator, depth: int) -> None:
        self._comm, self._depth = comm, depth
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []

    def next(self, image: Floats, residual: Floats) -> Floats:
        """The next point, after one that had this image. `residual` is over this rank's entries."""
        self._images = [*self._images[-self._depth :], image]
        self._residuals = [*self._residuals[-self._depth :], residual]
        if len(self._images) < 2:
            return image
        differences = np.diff(self._residuals, axis=0)
        products = self._comm.sum_array(differences @ np.vstack([differences, residual]).T)
        scale = divide_or_zero(1, np.sqrt(products.diagonal()))
        gram, rhs = products[:, :-1] * scale * scale[:, None], scale * products[:, -1]
        weights = scale * np.linalg.lstsq(gram, rhs, rcond=_CUTOFF)[0]
        return image - weights @ np.diff(self._images, axis=0)
