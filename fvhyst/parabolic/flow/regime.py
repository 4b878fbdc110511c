"""The scales of natural convection, and the notices of when a mesh or the model does not suit it.

    gap = 2 V / S,    Ra(L) = g delta L^3 / (nu kappa),    layer = H (Ra(H) min(Pr, 1))^(-1/4),

where V is the volume of the liquid, S the area on which it does not slip, H its height, and delta
the range of its relative density. In a porous medium `nu + drag L^2 / 40` takes the place of nu,
which moves the onset of convection from about Ra = 1600 to Darcy's 40.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, point
from fvhyst._numerics import divide_or_zero, dot
from fvhyst.errors import Notice
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.flow.medium import Medium
from fvhyst.parabolic.flow.momentum import COHERENT, Liquid
from fvhyst.parabolic.flow.solids import SOLID_BELOW, connected_solids
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall

_EVERY = 32  # short steps between two judgements
_DRIVEN = 0.02  # the share of the buoyancy that no pressure balances, in a liquid that circulates
_COARSE = 0.85  # spacing over the layer's thickness; the heated cavity is then some 3 % off
_ADVISED = 0.5  # the spacing, likewise, that a notice recommends
_LAYERS_IN_A_GAP = 4  # a narrower gap has no boundary layers yet
_TURBULENT = 1e9  # the usual Grashof or Rayleigh number of the transition at a vertical wall
_DARCY_ONSET = 40.0
# A mushy zone matters if a threshold of one half would add this share to the temperature
# difference that drives the melt, and if that convects at this Rayleigh number of its gap.
_WIDE, _CONVECTS = 0.1, 2000.0
_CRUMB = 0.02  # of the domain: a smaller loose solid needs no notice


class Scales(NamedTuple):
    """Those of the liquid at one time."""

    gap: float
    viscosity: float  # the least kinematic one
    diffusivity: float
    buoyancy: float  # g delta
    drag: float  # the least of Darcy's

    @property
    def rayleigh(self) -> float:
        """That of the gap."""
        return self.rayleigh_of(self.gap)

    def rayleigh_of(self, length: float) -> float:
        """Ra(length)."""
        viscosity = self.viscosity + self.drag * length**2 / _DARCY_ONSET
        return self.buoyancy * length**3 / (viscosity * self.diffusivity)


class Regime:
    """Watches one run. It remembers only which notices it has given, and the last gap.

    `mushy_widths` has, for each control volume that the threshold closes, the temperatures from
    half liquid to that threshold.
    """

    def __init__(
        self,
        domain: FluidDomain,
        walls: Sequence[Wall],
        gravity: tuple[float, ...],
        mushy_widths: Floats,
    ) -> None:
        self._domain, self._walls, self.gravity = domain, walls, math.hypot(*gravity)
        self._mushy_widths, faces = mushy_widths, domain.faces
        centers, areas = faces.space.centers, np.abs(faces.areas)
        self._heights = centers @ gravity / (self.gravity or 1.0)
        self._widths = divide_or_zero(
            faces.sum_over_faces(areas * faces.lengths), faces.sum_over_faces(areas)
        )
        spokes = centers[domain.volumes > 0] - centers[domain.volumes > 0].mean(axis=0)
        self.diameter = 2 * np.linalg.norm(spokes, axis=1).max() + self._widths.max() or 1.0
        self._shape, self._gap, self._most_liquid = np.empty(0), 0.0, np.zeros(1, int)
        self._calls, self._told = 0, set[str]()
        self._largest_drop = 0.0

    def scales(
        self, state: StepState, deficit: Floats, liquid: Liquid, medium: Medium, slope: Floats
    ) -> Scales:
        """Those of a liquid that is not empty. `slope` is its heat capacity per volume."""
        domain, space, wet = self._domain, self._domain.faces.space, liquid.open > 0
        if liquid.shape is not self._shape:
            moves = wet & ~domain.on_wall
            to_still = np.not_equal(*moves[domain.faces.cells])
            area = dot(domain.walls.areas, moves[domain.walls.cells]) + dot(
                domain.faces.areas, to_still
            )
            volume = dot(domain.volumes, moves)
            self._gap = min(2 * volume / area, self.diameter) if area > 0 else self.diameter
            self._gap = self._gap if moves.any() else self._widths[wet].min()
            self._most_liquid = np.array([(liquid.open * domain.volumes / space.volumes).argmax()])
            self._shape = liquid.shape
        cell = self._most_liquid
        piece = space.laws.first[cell].astype(np.int32)
        k = space.conductivity.at(state.phase, piece, state.temperature[cell])
        return Scales(
            gap=self._gap,
            viscosity=float(medium.viscosity[wet].min()),
            diffusivity=float(k[0] / slope[cell[0]]),
            buoyancy=self.gravity * float(np.ptp(deficit[wet])),
            drag=float(medium.drag[wet].min()),
        )

    def is_due(self, is_long: bool) -> bool:
        """Count a step, and say whether to judge it."""
        self._calls += _EVERY // 4 if is_long else 1
        return self._calls <= _EVERY or self._calls % _EVERY < (_EVERY // 4 if is_long else 1)

    def judge(self, state: StepState, scales: Scales, wet: Bools, net_buoyancy: Floats) -> None:
        """Give notice of a coarse mesh, of turbulence, and of a wide mushy zone."""
        if not np.abs(net_buoyancy).max(initial=0) > _DRIVEN * scales.buoyancy > 0:
            return
        drop = self._temperature_range(state, wet)
        scales = scales._replace(buoyancy=scales.buoyancy * drop / np.ptp(state.temperature[wet]))
        height = np.ptp(self._heights[wet]) + self._widths[wet].min()
        prandtl, dim = scales.viscosity / scales.diffusivity, self._domain.faces.normals.shape[1]
        # A square or a cube is `dim` gaps wide. In a narrower slot the gap sets the flow.
        larger = scales.rayleigh_of(min(height, dim * scales.gap)) / min(prandtl, 1)
        if larger > _TURBULENT:
            self._tell(
                "turbulent",
                f"The convection is probably not laminar: its Rayleigh or Grashof number is "
                f"{larger:.1e}, above {_TURBULENT:.0e}. There is no model of turbulence, so the "
                "results may be far off.",
            )
        rayleigh = scales._replace(drag=0.0).rayleigh_of(height)
        layer = height * (rayleigh * min(prandtl, 1)) ** -0.25
        layer = max(layer, math.sqrt(scales.drag * scales.diffusivity * height / scales.buoyancy))
        spacing = self._spacing(state.temperature, wet)
        if spacing > _COARSE * layer and scales.gap > _LAYERS_IN_A_GAP * layer:
            self._tell(
                "coarse",
                "The mesh is too coarse for the convection's boundary layers. At a Rayleigh "
                f"number of {rayleigh:.1e} they are about {layer:.2g} thick, and the control "
                f"volumes at the walls and the front are {spacing:.2g} apart. Refine to "
                f"{_ADVISED * layer:.2g} there.",
            )
        self._largest_drop, width = max(self._largest_drop, drop), self._mushy_widths[wet].max()
        if width > _WIDE * self._largest_drop and scales.rayleigh > _CONVECTS:
            self._tell(
                "mushy",
                f"The mushy zone is wide enough to matter. What is under {COHERENT:.0%} liquid is "
                f"taken not to flow. With a threshold of {SOLID_BELOW:.0%}, {width:.2g} degrees "
                f"more would drive the melt, beside {self._largest_drop:.2g} now. Say how the "
                "mushy zone flows, with a function of the phase as the permeability of Buoyancy.",
            )

    def judge_solids(self, fractions: Floats) -> None:
        """Give notice of a solid that touches no wall."""
        domain = self._domain
        if "loose" in self._told or not self.gravity:
            return
        solids = connected_solids(domain, fractions < SOLID_BELOW)
        volumes = solids.sums(domain.volumes)
        volumes[solids.of_cell[domain.walls.cells]] = volumes[solids.of_cell[domain.on_wall]] = 0
        if volumes[:-1].max(initial=0) > _CRUMB * domain.volumes.sum():
            place = domain.faces.space.centers[solids.of_cell == volumes[:-1].argmax()].mean(axis=0)
            self._tell(
                "loose",
                f"The solid around {point(place)} has come loose from every wall. It would sink or "
                "float, and melt about twice as fast against the wall that it meets. Here it is "
                "held in place; give fh.Buoyancy(..., solid_density=) to let it move.",
            )

    def _spacing(self, temperature: Floats, wet: Bools) -> float:
        """That at the liquid's edge, weighted by the heat that passes."""
        faces = self._domain.faces
        edge = self._domain.on_wall | (faces.sum_over_faces(~wet[faces.cells][::-1]) > 0)
        edge[self._domain.walls.cells] = True
        at_edge = wet[faces.cells].all(axis=0) & edge[faces.cells].any(axis=0)
        passing = faces.weights * np.abs(faces.difference(temperature)) * at_edge
        return float(divide_or_zero(dot(passing, faces.lengths), passing.sum()))

    def _temperature_range(self, state: StepState, wet: Bools) -> float:
        """That in the liquid and on its walls."""
        surfaces = [wall.surface(state)[wet[wall.cells]] for wall in self._walls]
        return float(np.ptp(np.concatenate([state.temperature[wet], *surfaces])))

    def _tell(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            warnings.warn(message, Notice, stacklevel=2)
