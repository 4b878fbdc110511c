"""The connected solids within a melt."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fvhyst._checks import Bools, Floats, Ints, summed
from fvhyst.parabolic.flow.domain import FluidDomain

SOLID_BELOW = 0.5  # the liquid fraction below which a control volume holds a solid together


class Solids(NamedTuple):
    """Which solid each control volume belongs to; `number` stands for none."""

    of_cell: Ints
    number: int

    def sums(self, values: Floats | Bools) -> Floats:
        """Those of values in the control volumes, for each solid and then for the rest."""
        return summed(self.of_cell, values.astype(float), self.number + 1)


def connected_solids(domain: FluidDomain, solid: Bools) -> Solids:
    """Those that the control volumes marked `solid` form through the domain's faces."""
    solid, cells = solid & (domain.volumes > 0), domain.faces.cells
    first, second = cells[:, solid[cells[0]] & solid[cells[1]]]
    graph = sparse.csr_array((np.ones(len(first), bool), (first, second)), shape=(len(solid),) * 2)
    labels = connected_components(graph, directed=False)[1]
    used, numbers = np.unique(labels[solid], return_inverse=True)
    of_cell = np.full(len(solid), len(used))
    of_cell[solid] = numbers
    return Solids(of_cell, len(used))
