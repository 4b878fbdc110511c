"""The serial Newton iteration, with extra sweeps where ranks meet."""

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats
from fvhyst.parabolic import kernels
from fvhyst.parabolic.graph import Law
from fvhyst.parabolic.newton import Newton, Residual
from fvhyst.parallel.team import ParallelTeam

_ROUNDS, _LAYERS = 2, 3  # pairs of sweeps, and the layers of cells that they cover


class SeamNewton(Newton):
    """Each rank sweeps its band against an old halo, which leaves a residual along the seam.

    Left there, it nearly doubles the iterations of a fine 3D mesh.
    """

    _team: ParallelTeam

    def take(self, matrix: sparse.csr_array) -> None:
        if self._linear is None:
            near = reached = self._team.border
            for _ in range(_LAYERS):
                near, columns = reached, np.unique(matrix[reached].indices)
                reached = columns[columns < self._n].astype(np.uint32)
            self._near, self._reached = near, reached
        super().take(matrix)

    def _relax(self, law: Law, t: Floats, now: Residual) -> Residual:
        now, equation = super()._relax(law, t, now), self._equation
        for _ in range(_ROUNDS):
            kernels.relax(self._near, equation, law, t, 2, 1.0)
            self._team.exchange(t)
        growth = kernels.relinearise(self._reached, equation, law, t, self._rhs, self._diagonal)
        return Residual(max(now.total + self._team.sum(growth)[0], 0.0), *now[1:])
