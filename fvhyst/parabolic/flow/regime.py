"""The scales of natural convection: how fast it swings, and whether a mesh and a model suit it."""

import math
import warnings

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._kernels import kernel
from fvhyst.errors import Notice
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.flow.momentum import Basin

_EVERY = 32  # steps between two judgements
_DRIVEN = 0.02  # the share of the buoyancy that no pressure balances, in a liquid that circulates
_COARSE = 0.85  # spacing over the layer's thickness; the heated cavity is then some 3 % off
_TURBULENT = 1e9  # the usual Grashof or Rayleigh number of the transition at a vertical wall


class Regime:
    """Watches one run. Each notice comes once."""

    def __init__(self, coupled: Coupled, basin: Basin, gravity: tuple[float, ...]) -> None:
        self._coupled, self._basin, self._gravity = coupled, basin, math.hypot(*gravity)
        mesh = coupled.system.mesh
        centers = mesh.centers[coupled.system.order]
        self._heights = centers @ gravity / (self._gravity or 1.0)
        links, filled = basin.links, basin.volumes > 0
        areas = np.abs(links.areas)
        self._widths = links.around(areas * links.lengths) / np.maximum(links.around(areas), 1e-300)
        # Viscosity damps every wave at this rate at least. A turned box has the same diameter.
        spokes = centers[filled] - centers[filled].mean(axis=0)
        diameter = 2 * np.linalg.norm(spokes, axis=1).max() + self._widths.max() or 1.0
        self._damping = basin.viscosity[filled].min() * (2 * math.pi / diameter) ** 2
        self._calls, self._told = 0, set[str]()

    def swing(self, lightness: Floats, shares: Floats) -> float:
        """The longest step over which temperature and velocity may be taken in turn."""
        links = self._basin.links
        square = self._gravity * _steepest(links.cells, links.lengths, lightness, shares)
        if square < 1e-290:
            return math.inf
        # That of the Brunt-Vaisala frequency N, with N^2 dt^2 = 1 + damping dt.
        return (self._damping + math.sqrt(self._damping**2 + 4 * square)) / (2 * square)

    def judge(self, temperature: Floats, lightness: Floats, shares: Floats, drive: Floats) -> None:
        """Give notice of a mesh that is too coarse, and of a flow that would be turbulent."""
        self._calls += 1
        wet, (links, _, viscosity, walls, stuck, _) = shares > 0, self._basin
        if self._calls > _EVERY and self._calls % _EVERY:
            return
        lift = self._gravity * np.ptp(lightness[wet])
        if not np.abs(drive).max(initial=0) > _DRIVEN * lift > 0:
            return
        lift *= self._span(temperature, wet) / np.ptp(temperature[wet])
        height = np.ptp(self._heights[wet]) + self._widths[wet].min()
        nu, kappa = viscosity[wet].min(), self._diffusivity(temperature, shares)
        rayleigh = lift * height**3 / (nu * kappa)
        if (larger := rayleigh * max(kappa / nu, 1)) > _TURBULENT:
            self._tell(
                "turbulent",
                f"The convection is probably not laminar: its Rayleigh or Grashof number is "
                f"{larger:.1e}, above {_TURBULENT:.0e}. There is no model of turbulence, so the "
                "results may be far off.",
            )
        layer = height * (rayleigh * min(nu / kappa, 1)) ** -0.25
        # The spacing across the layers: that next to the walls, as far as heat passes there.
        edge = stuck | (links.around(~wet[links.cells][::-1]) > 0)
        edge[walls.cells] = True
        near = wet[links.cells].all(axis=0) & edge[links.cells].any(axis=0)
        passing = links.weights * np.abs(links.drop(temperature)) * near
        spacing = passing @ links.lengths / max(passing.sum(), 1e-300)
        gap = 2 * spacing * wet.sum() / max((wet & edge).sum(), 1)
        if spacing > _COARSE * layer and gap > 4 * layer:  # a narrower one has no layers yet
            self._tell(
                "coarse",
                "The mesh is too coarse for the convection's boundary layers. At a Rayleigh "
                f"number of {rayleigh:.1e} they are about {layer:.2g} thick, and the control "
                f"volumes at the walls and the front are {spacing:.2g} apart. Refine to "
                f"{0.5 * layer:.2g} there.",
            )

    def _span(self, temperature: Floats, wet: Bools) -> float:
        """The range of temperatures in the liquid and on its walls."""
        surfaces = [wall.surface(temperature)[wet[wall.cells]] for wall in self._coupled.walls]
        return float(np.ptp(np.concatenate([temperature[wet], *surfaces])))

    def _diffusivity(self, temperature: Floats, shares: Floats) -> float:
        """That of the most liquid control volume."""
        coupled, purity = self._coupled, shares * self._basin.volumes
        volumes = coupled.system.mesh.volumes[coupled.system.order]
        cell, capacities = np.array([(purity / volumes).argmax()]), np.empty(len(volumes))
        enthalpy.capacities(coupled.laws.law, temperature, capacities)
        piece, at = coupled.laws.first[cell].astype(np.int32), temperature[cell]
        return float((coupled.conduction.mean(piece, at, at) * (volumes / capacities)[cell])[0])

    def _tell(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            warnings.warn(message, Notice, stacklevel=2)


@kernel
def _steepest(cells: Ints, lengths: Floats, values: Floats, shares: Floats) -> float:
    slope = 0.0
    for r in range(len(lengths)):
        i, j = cells[0, r], cells[1, r]
        if shares[i] and shares[j] and abs(values[i] - values[j]) > slope * lengths[r]:
            slope = abs(values[i] - values[j]) / lengths[r]
    return slope
