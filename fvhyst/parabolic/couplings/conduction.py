"""Conduction between control volumes."""

from collections.abc import Sequence

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Ints
from fvhyst.hysteresis import Material
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Coupling


class Conduction(Coupling):
    """Takes each piece's `conductivity` from its phase at the start of the step."""

    def __init__(self, materials: Sequence[Material], kinds: Ints, laws: Laws) -> None:
        self._materials, self._kinds, self._laws = materials, kinds, laws
        self._varies = any(material.variable_conductivity for material in materials)
        self.conductivity = self._added = np.empty(0)

    def update(self, time: float) -> bool:
        if self.conductivity.size and not self._varies:
            return False
        phase = self._laws.piece_phase()
        new = np.empty(len(phase))
        for k, material in enumerate(self._materials):
            own = self._kinds == k
            new[own] = material.conductivity_at(phase[own])
        changed = not np.array_equal(new, self.conductivity)
        if changed:
            self.conductivity = new
        return changed

    def add_to(self, system: System) -> None:
        k, team = self.conductivity, system.team
        if team.max(k is not self._added)[0]:
            system.conduct(assembly.transmissibilities(system.mesh, k), team.transmissibilities(k))
        self._added = k
