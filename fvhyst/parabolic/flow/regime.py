"""The scales of natural convection: its stable step, and whether a mesh and the model suit it.

    Ra = g delta H^3 / (nu kappa),    Gr = Ra kappa / nu,    layer = H (Ra min(Pr, 1))^(-1/4),

where delta is the range of the relative density, and H the height of the liquid.
"""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._kernels import kernel
from fvhyst._numerics import divide_or_zero
from fvhyst.errors import Notice
from fvhyst.parabolic.flow.momentum import FluidDomain
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall

_EVERY = 32  # steps between two judgements
_DRIVEN = 0.02  # the share of the buoyancy that no pressure balances, in a liquid that circulates
_COARSE = 0.85  # spacing over the layer's thickness; the heated cavity is then some 3 % off
_ADVISED = 0.5  # the spacing, likewise, that a notice recommends
_LAYERS_IN_A_GAP = 4  # a narrower gap has no boundary layers yet
_TURBULENT = 1e9  # the usual Grashof or Rayleigh number of the transition at a vertical wall


class Regime:
    """Watches one run. It remembers only which notices it has given."""

    def __init__(
        self, domain: FluidDomain, walls: Sequence[Wall], gravity: tuple[float, ...]
    ) -> None:
        self._domain, self._walls, self._gravity = domain, walls, math.hypot(*gravity)
        faces, filled = domain.faces, domain.volumes > 0
        centers, areas = faces.space.centers, np.abs(faces.areas)
        self._heights = centers @ gravity / (self._gravity or 1.0)
        self._widths = divide_or_zero(
            faces.sum_over_faces(areas * faces.lengths), faces.sum_over_faces(areas)
        )
        # Viscosity damps every wave at this rate at least. A turned box has the same diameter.
        spokes = centers[filled] - centers[filled].mean(axis=0)
        diameter = 2 * np.linalg.norm(spokes, axis=1).max() + self._widths.max() or 1.0
        self._damping = float(domain.viscosity[filled].min() * (2 * math.pi / diameter) ** 2)
        self._calls, self._told = 0, set[str]()

    def buoyancy_dt_limit(self, density_deficit: Floats, opened: Floats) -> float:
        """The longest step over which temperature and velocity may be advanced in turn.

        It solves `N^2 dt^2 = 1 + damping dt`, where `N^2 = g max |grad(density deficit)|` bounds
        the square of the Brunt-Vaisala frequency.
        """
        faces, damping = self._domain.faces, self._damping
        n_squared = self._gravity * _steepest(faces.cells, faces.lengths, density_deficit, opened)
        if not n_squared:
            return math.inf
        return (damping + math.sqrt(damping**2 + 4 * n_squared)) / (2 * n_squared)

    def judge(
        self, state: StepState, density_deficit: Floats, opened: Floats, net_buoyancy: Floats
    ) -> None:
        """Give notice of a mesh that is too coarse, and of a flow that would be turbulent."""
        self._calls += 1
        if self._calls > _EVERY and self._calls % _EVERY:
            return
        wet = opened > 0
        buoyancy = self._gravity * np.ptp(density_deficit[wet])
        if not np.abs(net_buoyancy).max(initial=0) > _DRIVEN * buoyancy > 0:
            return
        buoyancy *= self._temperature_range(state, wet) / np.ptp(state.temperature[wet])
        height = np.ptp(self._heights[wet]) + self._widths[wet].min()
        nu, kappa = self._domain.viscosity[wet].min(), self._diffusivity(state, opened)
        rayleigh = buoyancy * height**3 / (nu * kappa)
        if (larger := rayleigh * max(kappa / nu, 1)) > _TURBULENT:
            self._tell(
                "turbulent",
                f"The convection is probably not laminar: its Rayleigh or Grashof number is "
                f"{larger:.1e}, above {_TURBULENT:.0e}. There is no model of turbulence, so the "
                "results may be far off.",
            )
        layer = height * (rayleigh * min(nu / kappa, 1)) ** -0.25
        spacing, gap = self._spacing_and_gap(state.temperature, wet)
        if spacing > _COARSE * layer and gap > _LAYERS_IN_A_GAP * layer:
            self._tell(
                "coarse",
                "The mesh is too coarse for the convection's boundary layers. At a Rayleigh "
                f"number of {rayleigh:.1e} they are about {layer:.2g} thick, and the control "
                f"volumes at the walls and the front are {spacing:.2g} apart. Refine to "
                f"{_ADVISED * layer:.2g} there.",
            )

    def _spacing_and_gap(self, temperature: Floats, wet: Bools) -> tuple[float, float]:
        """The spacing at the liquid's edge, weighted by the heat that passes; and its width."""
        faces = self._domain.faces
        edge = self._domain.on_wall | (faces.sum_over_faces(~wet[faces.cells][::-1]) > 0)
        edge[self._domain.walls.cells] = True
        at_edge = wet[faces.cells].all(axis=0) & edge[faces.cells].any(axis=0)
        passing = faces.weights * np.abs(faces.difference(temperature)) * at_edge
        spacing = float(divide_or_zero(passing @ faces.lengths, passing.sum()))
        return spacing, 2 * spacing * wet.sum() / max((wet & edge).sum(), 1)

    def _temperature_range(self, state: StepState, wet: Bools) -> float:
        """That in the liquid and on its walls."""
        surfaces = [wall.surface(state)[wet[wall.cells]] for wall in self._walls]
        return float(np.ptp(np.concatenate([state.temperature[wet], *surfaces])))

    def _diffusivity(self, state: StepState, opened: Floats) -> float:
        """That of the most liquid control volume."""
        space = self._domain.faces.space
        cell = np.array([(opened * self._domain.volumes / space.volumes).argmax()])
        capacity = space.laws.capacities(state.phase, state.temperature)[cell]
        piece = space.laws.first[cell].astype(np.int32)
        k = space.conductivity.at(state.phase, piece, state.temperature[cell])
        return float((k * space.volumes[cell] / capacity)[0])

    def _tell(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            warnings.warn(message, Notice, stacklevel=2)


@kernel
def _steepest(cells: Ints, lengths: Floats, values: Floats, opened: Floats) -> float:
    """The largest slope of the values between two open control volumes."""
    slope = 0.0
    for r in range(len(lengths)):
        i, j = cells[0, r], cells[1, r]
        if opened[i] and opened[j] and abs(values[i] - values[j]) > slope * lengths[r]:
            slope = abs(values[i] - values[j]) / lengths[r]
    return slope
