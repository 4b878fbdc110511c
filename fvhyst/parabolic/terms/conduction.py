"""Conduction between control volumes, by two-point fluxes:

    F = tau (T_0 - T_1),    tau = A / (d_0 / k_0 + R_contact + d_1 / k_1).

k_0 and k_1 are the mean conductivities of `space.face_conductivity`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, summed
from fvhyst._kernels import kernel
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.space.discretization import Discretization, FaceTable
from fvhyst.parabolic.space.face_conductivity import at_contacts, face_conductivities
from fvhyst.parabolic.terms.base import (
    JacobianAction,
    Linearization,
    PicardResidual,
    Stage,
    Term,
)

# An error in tau misplaces heat but loses none, and the step's own error is far larger.
CONDUCTION_RTOL_FACTOR = 1e4

_RISE = 1.001  # a mean conductivity above this multiple of the local one shortens a correction
_SHORTEST_SHARE, _BISECTIONS = 1e-6, 24  # of the correction; they find its length to six digits


@dataclass(eq=False)
class Transmissibilities(Linearization):
    """The tau of every face."""

    space: Discretization
    tau: Floats

    def add_to(self, system: System) -> None:
        system.set_transmissibilities(self.tau)

    def residual(self, wanted: Self, temperature: Floats) -> PicardResidual:
        own = len(self.space.mesh.faces.areas)
        return PicardResidual(
            *flux_residual(self.space.faces, own, temperature, self.tau, wanted.tau)
        )


class Conduction(Term):
    """With constant conductivities, K gets its transmissibilities once and keeps them."""

    rtol_factor = CONDUCTION_RTOL_FACTOR

    def __init__(self, space: Discretization) -> None:
        self._space, self.nonlinear = space, space.conductivity.varies
        if not self.nonlinear:
            k, halo = space.conductivity.constant(space.laws.place), space.comm.halo_faces
            sides = np.column_stack([k[halo.pieces], space.comm.halo_pieces(k)])
            to_halo = halo.areas / ((halo.distances / sides).sum(axis=1) + halo.resistances)
            own = assembly.transmissibilities(space.mesh, k)
            space.system.set_transmissibilities(np.concatenate([own, to_halo]))

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> Linearization:
        if not self.nonlinear:
            return Linearization()
        k = face_conductivities(self._space, stage.conducting, temperature)
        tau = np.empty(k.shape[1])
        transmissibilities(self._space.faces, k, tau)
        return Transmissibilities(self._space, tau)

    def jacobian_action(
        self, stage: Stage, used: Linearization, temperature: Floats
    ) -> JacobianAction:
        """The flux is `F = (dF/dT_0) T_0 - (-dF/dT_1) T_1` to first order, of which K has tau.

        Since `k_s (T_0 - T_1)` is an integral of the conductivity, its derivative by T_e is the
        local conductivity `k_s(T_e)`. With `R_s = d_s / k_s` and their total R, at either end e

            |dF/dT_e| = (A / R^2) (R_contact + sum over the sides s of R_s k_s(T_e) / k_s).
        """
        assert isinstance(used, Transmissibilities)
        space, phase = self._space, stage.conducting
        cells, pieces, distances, areas, contacts = space.faces
        k = face_conductivities(space, phase, temperature)
        halves = distances / k
        total = halves.sum(axis=0) + contacts
        weights = halves / k * (areas / total**2)
        rest = contacts * areas / total**2 - used.tau
        slopes = []
        for end in temperature[cells]:
            local = [space.conductivity.at(phase, side, end) for side in pieces]
            slopes.append((weights * local).sum(axis=0) + rest)

        if (rows := space.contact_faces).size:
            # There each mean ends at its own surface, where the conductivity is `k_surface`.
            k_surface = at_contacts(space, phase, temperature, rows).at_surface
            tau = areas[rows] / ((distances[:, rows] / k_surface).sum(axis=0) + contacts[rows])
            for side, slope in enumerate(slopes):
                local_k = space.conductivity.at(
                    phase, pieces[side, rows], temperature[cells[side, rows]]
                )
                slope[rows] = tau * local_k / k_surface[side] - used.tau[rows]

        def action(change: Floats) -> Floats:
            fluxes = slopes[0] * change[cells[0]] - slopes[1] * change[cells[1]]
            return summed(cells[1], fluxes, len(change)) - summed(cells[0], fluxes, len(change))

        return action

    def limit_correction(self, stage: Stage, temperature: Floats, change: Floats) -> None:
        """Past a rise of the conductivity, a smaller change of temperature gives the same flux.

        The share s of the change dT solves `s k_mean(T, T + s dT) = k(T)`.
        """
        conductivity, phase, cells = (
            self._space.conductivity,
            stage.conducting,
            self._space.laws.cells,
        )
        pieces = np.arange(len(cells), dtype=np.int32)
        start, step = temperature[cells], change[cells]
        local = conductivity.at(phase, pieces, start)
        rises = conductivity.mean(phase, pieces, start, start + step) > _RISE * local
        if not rises.any():
            return
        pieces, start, step, local = pieces[rises], start[rises], step[rises], local[rises]
        low, high = np.full(len(pieces), _SHORTEST_SHARE), np.ones(len(pieces))
        for _ in range(_BISECTIONS):
            share = np.sqrt(low * high)
            beyond = share * conductivity.mean(phase, pieces, start, start + share * step) > local
            low, high = np.where(beyond, low, share), np.where(beyond, share, high)
        change[cells[rises]] = high * step


@kernel
def transmissibilities(faces: FaceTable, k: Floats, tau: Floats) -> None:
    """Set tau from the conductivities (2, m) of both sides."""
    distances = faces.distances
    for r in range(len(tau)):
        resistance = distances[0, r] / k[0, r] + distances[1, r] / k[1, r] + faces.contacts[r]
        tau[r] = faces.areas[r] / resistance


@kernel
def flux_residual(
    faces: FaceTable, own: int, T: Floats, used: Floats, wanted: Floats
) -> tuple[float, float]:
    """`sum |wanted - used| |T_0 - T_1|` and `sum |used| |T_0 - T_1|`.

    The faces after the first `own` lead to the halo. They count half, since both ranks have them.
    """
    error, size = 0.0, 0.0
    for r in range(len(used)):
        drop = abs(T[faces.cells[0, r]] - T[faces.cells[1, r]]) * (1.0 if r < own else 0.5)
        error += abs(wanted[r] - used[r]) * drop
        size += abs(used[r]) * drop
    return error, size
