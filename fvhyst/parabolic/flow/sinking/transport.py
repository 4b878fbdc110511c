"""The advection of the solid share s = 1 - f, which keeps a sharp surface sharp.

Each face would like the value of the control volume downstream, as in the limited downwind scheme
of Despres and Lagoutiere (2001). So a cell fills before it passes anything on, and empties before
the next one starts to. Zalesak's (1979) flux-corrected transport takes as much of the way from the
upwind to that value as keeps s within the range of its neighbours.
"""

import numpy as np

from fvhyst._checks import Floats, Ints, summed
from fvhyst._numerics import divide_or_zero

_ROUNDS = 3  # of the correction; each takes up some of what the one before had to leave
_ROUNDING = 1e-9


def carried(
    donors: Ints, receivers: Ints, swept: Floats, shares: Floats, volumes: Floats
) -> Floats:
    """The solid's volume that passes each face, of the volume `swept`.

    The last control volume stands for all in which solid melts as it arrives. Its share is zero,
    and its volume infinite.
    """
    size = len(shares)
    low, high = _ranges(donors, receivers, swept, shares)
    upstream = np.zeros(size)
    np.maximum.at(upstream, receivers, shares[donors])
    moved, wanted = swept * shares[donors], swept * shares[receivers]
    # A peak would wait for ever to be filled.
    wanted = np.where((shares > upstream)[donors], np.maximum(wanted, moved), wanted)
    for _ in range(_ROUNDS):
        now = shares + (summed(receivers, moved, size) - summed(donors, moved, size)) / volumes
        onward = wanted > moved
        gainers, losers = np.where(onward, receivers, donors), np.where(onward, donors, receivers)
        amounts = np.abs(wanted - moved)
        room, spare = (np.array([high - now, now - low])[:, :-1]) * volumes[:-1]
        may_gain = divide_or_zero(room, summed(gainers, amounts, size)[:-1])
        may_lose = divide_or_zero(spare, summed(losers, amounts, size)[:-1])
        allowed = np.minimum(np.append(may_gain, 1.0)[gainers], np.append(may_lose, 1.0)[losers])
        moved = moved + np.clip(allowed, 0, 1) * (wanted - moved)
    return moved


def _ranges(donors: Ints, receivers: Ints, swept: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest share around each control volume."""
    size, low, high = len(shares), shares.copy(), shares.copy()
    for own, other in ((donors, receivers), (receivers, donors)):
        np.minimum.at(low, own, shares[other])
        np.maximum.at(high, own, shares[other])
    # Where more is swept out than in, as under a lid, melt takes the place.
    low[summed(receivers, swept, size) < (1 - _ROUNDING) * summed(donors, swept, size)] = 0.0
    return low, high
