"""The materials that flow: how liquid each control volume is, and what its liquid carries."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, point
from fvhyst.errors import InputError, Notice
from fvhyst.hysteresis import Material
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.flow.face_set import Operator
from fvhyst.parabolic.flow.momentum import COHERENT
from fvhyst.parabolic.flow.solids import SOLID_BELOW
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.state import StepState

_PER_VOLUME = 1e5  # no heat capacity per kilogram is as large as this


class Pool(NamedTuple):
    """What flows of one material."""

    material: Material
    cells: Bools
    faces: Floats  # 1 on its faces, and 0 on the others
    shares: dict[int, float]  # of each of `Laws.substances` in the liquid


class Pools:
    """Those of the mesh's pieces that are marked `inside`.

    Of a mixture with a part that melts, the other parts are a matrix that stays, such as a foam.

    Attributes
    ----------
    density
        That of the liquid in each control volume.
    in_matrix
        Which of the mesh's pieces have a matrix.
    """

    def __init__(self, domain: FluidDomain, setup: Setup, inside: Bools) -> None:
        self._space = space = domain.faces.space
        self.inside = inside
        laws, kinds = space.laws, np.full(space.size, -1)
        kinds[space.cells_of(inside)] = setup.kinds[inside]
        _refuse_mixing(domain, kinds, setup, inside)
        self.all: list[Pool] = []
        self.density, self.in_matrix = np.ones(space.size), np.zeros(len(inside), bool)
        for kind in np.unique(setup.kinds[inside]):
            material, cells = setup.materials[kind], kinds == kind
            parts = dict(enumerate(material._parts, laws.offsets[kind]))
            melting = {k: own for k, own in parts.items() if own.material.melting_curve is not None}
            fluid = melting or parts
            porosity = sum(part.share for part in fluid.values())
            shares = {number: part.share / porosity for number, part in fluid.items()}
            self.all.append(Pool(material, cells, 1.0 * cells[domain.faces.cells[0]], shares))
            self.density[cells] = sum(shares[k] * own.material.density for k, own in fluid.items())
            self.in_matrix |= inside & (setup.kinds == kind) & (len(fluid) < len(parts))
            _doubt_density(material)

        parts_inside = np.flatnonzero(inside[laws.order][laws.owners] & laws.melts)
        owners, volumes = laws.cells[laws.owners[parts_inside]], laws.volumes[parts_inside]
        meltable = np.bincount(owners, volumes, space.size)
        entries = volumes / meltable[owners], (owners, parts_inside)
        self._to_fraction = Operator(sparse.csr_array(entries, (space.size, len(laws.owners))))
        self._never_freezes = 1.0 * ((kinds >= 0) & (meltable == 0))

    def fractions(self, state: StepState) -> Floats:
        """The liquid share of what can flow, in each control volume."""
        return self._to_fraction(np.ascontiguousarray(state.phase.fractions)) + self._never_freezes

    def enthalpy(self, temperature: Floats, liquid: bool = True) -> Floats:
        """That of the liquid or of the solid, per its own volume; and its derivative (2, n)."""
        laws, found = self._space.laws, np.zeros((2, len(temperature)))
        for pool in self.all:
            for number, share in pool.shares.items():
                melts = laws.substances[number].material.melting_curve is not None
                found += share * pool.cells * laws.branch(number, liquid and melts, temperature)
        return found

    def latent_heat(self, temperature: Floats) -> Floats:
        """`H_liquid - H_solid` in each control volume."""
        return self.enthalpy(temperature)[0] - self.enthalpy(temperature, liquid=False)[0]

    def mushy_widths(self) -> Floats:
        """In each control volume, the degrees from half liquid to the threshold of flow."""
        widths = np.zeros(self._space.size)
        for pool in self.all:
            if (curve := pool.material.melting_curve) is not None:
                ends = np.interp([SOLID_BELOW, COHERENT], curve.fractions, curve.temperatures)
                widths[pool.cells] = ends[1] - ends[0]
        return widths


def _refuse_mixing(domain: FluidDomain, kinds: Floats, setup: Setup, inside: Bools) -> None:
    space, (first, second) = domain.faces.space, domain.faces.cells
    cells = space.cells_of(inside)
    mixed = np.r_[first[kinds[first] != kinds[second]], cells[kinds[cells] != setup.kinds[inside]]]
    if mixed.size:
        raise InputError(
            f"Two materials that would flow touch at {point(space.centers[mixed[0]])}, and "
            "Buoyancy cannot mix them. Name the one that flows, as in fh.Buoyancy(..., region=)."
        )


def _doubt_density(material: Material) -> None:
    capacity = material.heat_capacity
    capacity = capacity[-1] if isinstance(capacity, tuple) else capacity
    if material.density == 1 and isinstance(capacity, float) and capacity > _PER_VOLUME:
        warnings.warn(
            "The material seems to be given per volume, with a density of 1. Buoyancy divides the "
            "viscosity by that. Give the density, or the kinematic viscosity.",
            Notice,
            stacklevel=2,
        )
