"""The connected bodies that some pieces form, over all ranks."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fvhyst._checks import Bools, Ints, summed
from fvhyst.parabolic.space.discretization import Discretization


class Bodies:
    """The components of the `chosen` pieces, which are joined by the faces marked `joining`.

    Attributes
    ----------
    count
        The number of bodies on all ranks.
    of_piece
        The body of each piece, in the order of the laws; `count` for one that is not chosen.
    """

    def __init__(self, space: Discretization, chosen: Bools, joining: Bools) -> None:
        laws, comm, faces = space.laws, space.comm, space.faces
        self._comm, pieces = comm, len(chosen)
        to_halo = faces.pieces[1] >= pieces

        # Pieces also join through their control volumes, which follow them in the graph.
        edges = faces.pieces[:, joining & ~to_halo]
        edges = edges[:, chosen[edges].all(axis=0)]
        edges = np.hstack([edges, [np.flatnonzero(chosen), pieces + laws.cells[chosen]]])
        local = _components(edges, pieces + space.size)[:pieces]
        labels = np.where(chosen, local * comm.size + comm.rank, -1).astype(float)

        # Then the ranks' bodies join across the faces to the halo.
        pairs = np.array([labels[faces.pieces[0, to_halo]], comm.halo_pieces(labels[laws.place])])
        pairs = np.unique(pairs[:, (pairs >= 0).all(axis=0) & joining[to_halo]], axis=1)
        every = np.unique(comm.concatenate(np.unique(labels[chosen])))
        edges = np.array([np.searchsorted(every, comm.concatenate(side)) for side in pairs])
        bodies = _components(edges, len(every) + 1)  # the last stands for the other pieces
        self.of_piece: Ints = bodies[np.where(chosen, np.searchsorted(every, labels), -1)]
        self.count = int(bodies[-1])

    def containing(self, pieces: Ints) -> Bools:
        """Which bodies hold any of these pieces, on any rank."""
        counts = summed(self.of_piece[pieces], np.ones(len(pieces)), self.count + 1)
        return self._comm.sum_array(counts)[: self.count] > 0


def _components(edges: Ints, size: int) -> Ints:
    graph = sparse.csr_array((np.ones(edges.shape[1], bool), tuple(edges)), shape=(size, size))
    return connected_components(graph, directed=False)[1]
