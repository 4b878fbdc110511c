"""Vectors in cells from their normal components on the faces, by least squares.

The vector v that minimises `sum_f w_f (n_f . v - q_f)^2` solves `M v = sum_f w_f q_f n_f`, with the
moments `M = sum_f w_f n_f n_f^T`. Where the faces leave a direction open, v is zero along it.
"""

import numpy as np

from fvhyst._checks import Floats, Ints


def add_moments(
    moments: Floats, owners: Ints, normals: Floats, weights: Floats | None = None
) -> None:
    """Add `w n n^T` of some faces to the moments (n, dim, dim) of their `owners`."""
    outer = normals[:, :, None] * normals[:, None]
    np.add.at(moments, owners, outer if weights is None else weights[:, None, None] * outer)


def invert_moments(moments: Floats, cutoff: float = 1e-6) -> Floats:
    """The pseudo-inverses. A direction counts as open below `cutoff` times the largest moment."""
    return np.asarray(np.linalg.pinv(moments, cutoff, hermitian=True), float)
