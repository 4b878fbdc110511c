"""Conduction between control volumes."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, Ints, summed
from fvhyst._kernels import kernel
from fvhyst.mesh.anisotropy import shapes_of
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.averaging import Averages
from fvhyst.parabolic.couplings.base import Coupling, Misfit, Outlook, Response

# A misfit here misplaces heat but loses none, and the step's own error is far larger.
LENIENCE = 1e4


class Joints(NamedTuple):
    """The faces of this rank's part, then its links to other ranks, whose near side is first."""

    cells: Ints  # (2, m), in the order of the system
    pieces: Ints  # (2, m), in the order of the laws; a far piece counts on from the last own one
    distances: Floats  # (2, m)
    areas: Floats
    contacts: Floats  # the resistance between the two halves, per area


class Conduction(Coupling):
    """Two-point fluxes.

    Each side of a face has its mean conductivity over the temperatures between the two control
    volumes. So a front that crosses many of them in one step conducts as it should throughout.
    At a contact, where the temperature jumps, the mean goes only as far as that side's surface.

    The faces of the system's mesh have absorbed any tensors, whose `shapes` are by material.
    """

    lenience = LENIENCE

    def __init__(self, system: System, laws: Laws) -> None:
        self._system, self.laws = system, laws
        self.averages = averages = Averages(laws, system.comm)
        self.nonlinear, self.mean, self.recall = averages.varies, averages.mean, averages.recall
        self.behind = averages.behind
        self.shapes = shapes_of([m.conductivity for m in laws.materials], system.mesh.dim)
        self._tau = self._pending = np.empty(0)
        self.surfaces: dict[Any, Floats] = {}  # by wall, temperatures that the tables must hold too
        if not self.nonlinear:
            k = np.empty(len(laws.order))
            k[laws.order] = averages.constants[laws.kinds]
            seam = system.comm.halo_faces
            sides = np.column_stack([k[seam.pieces], system.comm.halo_pieces(k)])
            links = seam.areas / ((seam.distances / sides).sum(axis=1) + seam.resistances)
            system.set_transmissibilities(
                np.concatenate([assembly.transmissibilities(system.mesh, k), links])
            )

    @cached_property
    def joints(self) -> Joints:
        """Made on first use, since a constant conductivity needs none."""
        system, faces = self._system, self._system.mesh.faces
        seam, count = system.comm.halo_faces, len(self.laws.order)
        place = self.laws.place
        cells = system.place[seam.cells[:, 0]], system.mesh.size + seam.cells[:, 1]
        pieces = place[seam.pieces], count + np.arange(len(seam.pieces))
        return Joints(
            np.hstack([system.place[faces.cells].T, cells]).astype(np.int32, order="C"),
            np.hstack([place[faces.pieces].T, pieces]).astype(np.int32, order="C"),
            np.ascontiguousarray(np.hstack([faces.distances.T, seam.distances.T])),
            np.concatenate([faces.areas, seam.areas]),
            np.concatenate([faces.resistances, seam.resistances]),
        )

    @cached_property
    def jumps(self) -> Ints:
        """The joints at which a contact lies between two half cells of changing conductivity."""
        joints = self.joints
        return np.flatnonzero(self.nonlinear & (joints.contacts > 0) & (joints.distances[0] > 0))

    def cover(self, temperature: Floats) -> None:
        if self.averages.grows:
            self.averages.cover(np.concatenate([temperature, *self.surfaces.values()]))

    def resistances(self, temperature: Floats, rows: Any = slice(None)) -> Floats:
        """Those of both halves (2, m) of some `joints`, per area."""
        return self.joints.distances[:, rows] / self._conductivities(temperature, rows)

    def _conductivities(self, temperature: Floats, rows: Any = slice(None)) -> Floats:
        joints = self.joints
        k = self.averages.across(joints.cells[:, rows], joints.pieces[:, rows], temperature)
        if self.jumps.size:
            numbers = np.arange(len(joints.areas))[rows]
            here = np.flatnonzero(joints.contacts[rows] * joints.distances[0, rows])
            k[:, here] = self._at_contacts(temperature, numbers[here])[0]
        return k

    def _at_contacts(self, temperature: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The conductivities (2, m) of both halves of some `jumps`: the means, and at the contact.

        Newton's method, inside a bracket, finds the share of the whole drop that the first half
        takes when one flux passes all three resistances.
        """
        joints = self.joints
        (first, second), (left, right) = temperature[joints.cells[:, rows]], joints.pieces[:, rows]
        (near, far), contact = joints.distances[:, rows], joints.contacts[rows]
        share, low, high = np.zeros(len(rows)), np.zeros(len(rows)), np.ones(len(rows))
        for _ in range(100):
            surface = first + share * (second - first)
            k, end = self.mean(left, first, surface), self.mean(left, surface, surface)
            flux = k * share / near
            rest = 1 - share - flux * contact
            surface = second + np.maximum(rest, 0) * (first - second)
            other, other_end = self.mean(right, second, surface), self.mean(right, surface, surface)
            excess = flux - other * rest / far
            new = share - excess / (end / near + other_end / far * (1 + contact * end / near))
            low, high = np.where(excess < 0, share, low), np.where(excess > 0, share, high)
            moving = np.minimum(np.abs(new - share), high - low) > 1e-11 * share
            if not moving.any():
                break
            new = np.where((new <= low) | (new >= high), (low + high) / 2, new)
            share = np.where(moving, new, share)
        return np.array([k, other]), np.array([end, other_end])

    def follow(self, temperature: Floats) -> Misfit:
        areas = self.joints.areas
        k, self._pending = self._conductivities(temperature), np.empty(len(areas))
        used = self._tau if self._tau.size else np.zeros(len(areas))
        own = len(self._system.mesh.faces.areas)
        return Misfit(*follow(self.joints, own, k, temperature, used, self._pending))

    def response(self, temperature: Floats) -> Response:
        cells, pieces, distances, areas, contacts = self.joints
        k = self._conductivities(temperature)
        halves = distances / k
        total = halves.sum(axis=0) + contacts
        weights, fixed = halves / k * (areas / total**2), contacts * areas / total**2 - self._tau
        first, second = (
            (weights * [self.mean(side, t, t) for side in pieces]).sum(axis=0) + fixed
            for t in temperature[cells]
        )
        if (rows := self.jumps).size:
            ends = self._at_contacts(temperature, rows)[1]
            tau = areas[rows] / ((distances[:, rows] / ends).sum(axis=0) + contacts[rows])
            for side, slopes in enumerate((first, second)):
                t = temperature[cells[side, rows]]
                slopes[rows] = tau * self.mean(pieces[side, rows], t, t) / ends[side]
                slopes[rows] -= self._tau[rows]

        def respond(change: Floats) -> Floats:
            flows = first * change[cells[0]] - second * change[cells[1]]
            into, out = (summed(side, flows, len(change)) for side in cells[::-1])
            return into - out

        return respond

    def restrain(self, temperature: Floats, change: Floats) -> None:
        """Past a rise of the conductivity, a smaller change of temperature gives the same flux."""
        cells = np.repeat(np.arange(self._system.mesh.size), np.diff(self.laws.first))
        pieces, start, step = (
            np.arange(len(cells), dtype=np.int32),
            temperature[cells],
            change[cells],
        )
        here = self.mean(pieces, start, start)
        far = self.mean(pieces, start, start + step) > 1.001 * here
        cells, pieces = cells[far], pieces[far]
        start, step, here = start[far], step[far], here[far]
        low, high = np.full(len(cells), 1e-6), np.ones(len(cells))
        for _ in range(24 if len(cells) else 0):
            share = np.sqrt(low * high)
            beyond = share * self.mean(pieces, start, start + share * step) > here
            low, high = np.where(beyond, low, share), np.where(beyond, share, high)
        change[cells] = high * step

    def outlook(self, times: Floats) -> Outlook | None:
        none = np.empty(0, np.int32)
        return None if self.jumps.size else Outlook.into(none, np.empty(0), times[:, None])

    def add_to(self, system: System) -> None:
        if self._pending is not self._tau:
            self._tau = self._pending
            system.set_transmissibilities(self._tau)


@kernel
def follow(
    joints: Joints, own: int, k: Floats, t: Floats, used: Floats, tau: Floats
) -> tuple[float, float]:
    """The transmissibilities for these conductivities, and the `Misfit` of those that are used."""
    cells, _, distances, areas, contacts = joints
    error, size = 0.0, 0.0
    for r in range(len(tau)):
        tau[r] = areas[r] / (distances[0, r] / k[0, r] + distances[1, r] / k[1, r] + contacts[r])
        # The rank across the seam counts a link too.
        drop = abs(t[cells[0, r]] - t[cells[1, r]]) * (1.0 if r < own else 0.5)
        error += abs(tau[r] - used[r]) * drop
        size += abs(used[r]) * drop
    return error, size
