"""The connected parts of the mesh whose total heat no boundary regulates."""

import numpy as np

from fvhyst._checks import Floats, Ints, summed
from fvhyst.parabolic.space.bodies import Bodies
from fvhyst.parabolic.space.discretization import Discretization


class InsulatedBodies:
    """Those without a fixed temperature, in which the `boundary_diagonal` of K is zero throughout.

    Such a body keeps whatever heat it has been given, so its state depends on its whole history.
    """

    def __init__(self, space: Discretization) -> None:
        self._space, every_piece = space, np.ones(len(space.laws.kinds), bool)
        bodies = Bodies(space, every_piece, space.faces.areas != 0)
        self._of_cell: Ints = bodies.of_piece[space.laws.first[:-1]]
        self._count = bodies.count

    def sums(self, values: Floats) -> Floats:
        """For each body, the sum of values over the first control volumes."""
        own = summed(self._of_cell[: len(values)], values, self._count)
        return self._space.comm.sum_array(own)

    def which(self, boundary_diagonal: Floats) -> Ints:
        """The numbers of the bodies that this diagonal leaves insulated."""
        regulated = boundary_diagonal > 0
        regulated[self._space.unknowns :] = True
        return np.flatnonzero(self.sums(regulated.astype(float)) == 0)

    def by_unknown(self, values: Floats) -> Floats:
        """From a value for each body, that of each unknown."""
        return values[self._of_cell[: self._space.unknowns]]
