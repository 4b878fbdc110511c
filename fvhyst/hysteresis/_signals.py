"""The two rules of partial cycles, followed along a whole signal at once."""

import numpy as np

from fvhyst._checks import Floats


def clip_in_turn(low: Floats, high: Floats, initial: Floats) -> Floats:
    """Clip to each interval in turn. Two clips make a clip, so log2(n) array passes suffice."""
    reach = 1
    while reach < len(low):
        later = low[reach:], high[reach:]
        low[reach:], high[reach:] = np.clip(low[:-reach], *later), np.clip(high[:-reach], *later)
        reach *= 2
    return np.clip(initial, low, high)


def scale_in_turn(low: Floats, high: Floats, initial: Floats) -> Floats:
    """Curve scaling, from the melting and the freezing curve's value at each sample.

    A step shrinks the solid as ``1 - low`` shrinks, or the liquid as `high` does. Either is an
    affine map of the phase, and two of those make another.
    """
    solid, liquid = (
        np.divide(v[1:], v[:-1], out=np.ones_like(v[1:]), where=v[1:] < v[:-1])
        for v in (1 - low, high)
    )
    factor = np.concatenate([np.zeros_like(low[:1]), solid * liquid])
    phase = np.concatenate([np.clip(initial, low[:1], high[:1]), 1 - solid])
    reach = 1
    while reach < len(low):
        phase[reach:] += factor[reach:] * phase[:-reach]
        factor[reach:] = factor[reach:] * factor[:-reach]
        reach *= 2
    return np.clip(phase, low, high)
