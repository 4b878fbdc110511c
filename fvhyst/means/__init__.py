"""The means of a `SpaceTime` over pieces or boundary faces, so that it delivers its power.

A fixed set of points gives the means where the function is smooth, and shows where it is not
(`survey.py`). There an adaptive quadrature takes over (`adaptive.py`). Only geometry is kept
between calls, so the means at a time do not depend on which times came before.
"""

from fvhyst.means.averaging import Means, face_means, piece_means

__all__ = ["Means", "face_means", "piece_means"]
