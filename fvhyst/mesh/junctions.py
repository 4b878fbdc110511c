"""Contacts that end at an insulator, where the problem is singular.

The temperature jumps across a contact, but is continuous in a third region at which the contact
ends. That region therefore leads heat round the end. If it conducts far worse than the other two,
with the conductivity k, the bypass between the radii h and H about a junction of length l has the
conductance (k l / pi) ln(H / h). A mesh resolves it down to its own spacing h, so every halving
adds k l ln(2) / pi. This holds on grids as on elements.
"""

import math
import warnings

import numpy as np

from fvhyst._checks import Floats, point, summed
from fvhyst.errors import Notice
from fvhyst.mesh.core import Mesh

_CONTRAST = 10.0  # from this ratio of conductivities on, the order of convergence is below 0.4
_NOTICEABLE = 1e-3  # of the contacts' conductance; the default time steps are as accurate as that


def warn_of_junctions(mesh: Mesh, conductivities: Floats) -> None:
    """Give notice if refining adds a noticeable bypass to the contacts. k is given by piece."""
    faces = mesh.faces
    if mesh.dim == 1 or not (contact := faces.resistances > 0).any():
        return
    k = conductivities[faces.pieces]
    insulated = ~contact & (k.max(axis=1) >= _CONTRAST * k.min(axis=1))
    k, pairs = k[insulated], faces.cells[insulated]
    conductors = np.where(k[:, 0] > k[:, 1], *pairs.T)
    # Where cells are about as long as wide, area over distance is the length of the junction.
    lengths = faces.areas[insulated] / faces.distances[insulated].sum(axis=1)
    leaks = summed(conductors, k.min(axis=1) * lengths, mesh.size)

    across = faces.cells[contact]
    ends = np.unique(across[(leaks[across] > 0).all(axis=1)])
    added = leaks[ends].sum() / 2 * math.log(2) / math.pi  # a junction has two sides
    share = added / (faces.areas[contact] / faces.resistances[contact]).sum()
    if share > _NOTICEABLE:
        place = point(mesh.centers[ends[leaks[ends].argmax()]])
        warnings.warn(
            f"A contact ends at a much poorer conductor near {place}, which leads heat round its "
            "end. The problem is singular there, so refining does not remove this error: each "
            f"halving of the spacing adds about {100 * share:.2g} % to the contact's conductance. "
            "To avoid that, mesh the gap as a thin region of its own in place of the contact.",
            Notice,
            stacklevel=2,
        )
