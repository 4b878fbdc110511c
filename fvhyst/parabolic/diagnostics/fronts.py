"""The Rankine-Hugoniot condition (39) at the fronts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fvhyst._checks import Floats
from fvhyst.parabolic.diagnostics import _reading
from fvhyst.parabolic.diagnostics._reading import Materials
from fvhyst.run import Result


@dataclass(frozen=True, eq=False)
class FrontBalance:
    """The two sides of (39), integrated along the fronts. Each is a heat per time, for each step.

    Attributes
    ----------
    latent
        The jump of enthalpy times the front's speed; positive on melting.
    conducted
        The jump of the heat flux: the net heat that flows to the fronts.
    residual
        The sum of ``abs(latent - conducted)`` over the separate fronts.
    """

    latent: Floats
    conducted: Floats
    residual: Floats


def rankine_hugoniot(result: Result, material: Materials) -> FrontBalance:
    """Compare the latent heat that the fronts take up with the heat conducted to them.

    A front is a connected band of control volumes whose phase changes in the step or differs from
    a neighbour's, in any dimension. The scheme also warms that band, so the residual is not zero:
    it falls at first order with the cell size and the step. It does not fall for a material that
    melts over a range, whose band keeps its width, or while the band takes in heat through a wall.
    """
    _reading.check_scheme(result)
    split, n = _reading.parts(material, result), result.mesh.size
    first, second = result.mesh.faces.cells.T
    rows = np.zeros((len(result) - 1, 3))
    for row, (old, new) in zip(rows, pairwise(result), strict=True):
        latent = np.zeros(n)
        for part in split:
            if part.transition is not None:
                temperature, phase = part.read(new)
                gap = part.gap(np.clip(temperature, *part.transition))
                latent += np.bincount(
                    part.cells, part.volumes * gap * (phase - part.read(old)[1]), n
                )
        latent /= new.time - old.time
        phase, temperature = new["phase"], new["temperature"]
        band = np.abs(phase - old["phase"]) > _reading.ROUNDING
        jumps = np.abs(phase[first] - phase[second]) > _reading.ROUNDING
        band[first[jumps]] = band[second[jumps]] = True
        flow = _reading.transmissibilities(split, old) * (temperature[first] - temperature[second])
        conducted = np.bincount(second, flow, n) - np.bincount(first, flow, n)
        inside = band[first] & band[second]
        links = sparse.coo_array((np.ones(inside.sum()), (first[inside], second[inside])), (n, n))
        front = connected_components(links, directed=False)[1][band]
        imbalance = np.bincount(front, (latent - conducted)[band])
        row[:] = latent[band].sum(), conducted[band].sum(), np.abs(imbalance).sum()
    return FrontBalance(*rows.T)
