"""The mesh and its materials in the solver's numbering, which terms, flows and probes share."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints, summed
from fvhyst.mesh import Mesh
from fvhyst.mesh.anisotropy import shapes_of
from fvhyst.mesh.normals import face_normals
from fvhyst.mesh.partition import origin
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.space.conductivity import MeanConductivity


class FaceTable(NamedTuple):
    """The m interior faces of this rank's part, and then those to the halo, own side first.

    It is the solver's only table of interior faces. Everything else holds numbers of its rows.
    """

    cells: Ints  # (2, m), in the order of the system
    pieces: Ints  # (2, m), in the order of the laws; those of the halo come after the own ones
    distances: Floats  # (2, m), from each centre to the face
    areas: Floats
    contacts: Floats  # the contact resistance between the two halves, per area


class Discretization:
    """One rank's control volumes, of which the first `unknowns` have no given temperature.

    Attributes
    ----------
    mesh
        Its faces have absorbed any conductivity tensors, whose `shapes` are by material.
    whole
        The mesh of all ranks.
    remembers
        Whether any conductivity can depend on the phase memory, as it does between the curves of a
        hysteresis.
    pattern
        The `indptr` and the `indices` of K.
    """

    def __init__(self, setup: Setup, fixed: Bools, comm: Communicator) -> None:
        self.mesh: Mesh = setup.conductor
        self.whole, self.comm = origin(self.mesh)[0], comm
        self.system = System(self.mesh, fixed, comm)
        self.size, self.unknowns = self.mesh.size, self.system.unknowns
        self.laws = Laws(setup.materials, setup.kinds, self.system)
        self.conductivity = MeanConductivity(self.laws, comm)
        plain = [part.material for part in self.laws.substances]
        self.remembers = any(m.variable_conductivity and m._has_hysteresis for m in plain)
        self.pattern = self.system.rows[:2]
        self.shapes = shapes_of([m.conductivity for m in setup.materials], self.mesh.dim)
        self.volumes = self.mesh.volumes[self.system.order]

    @cached_property
    def faces(self) -> FaceTable:
        """Made on first use, since conduction with a constant conductivity needs none."""
        own, halo = self.mesh.faces, self.comm.halo_faces
        cell_place, piece_place = self.system.place, self.laws.place
        halo_cells = cell_place[halo.cells[:, 0]], self.size + halo.cells[:, 1]
        halo_pieces = piece_place[halo.pieces], len(piece_place) + np.arange(len(halo.pieces))
        return FaceTable(
            np.hstack([cell_place[own.cells].T, halo_cells]).astype(np.int32, order="C"),
            np.hstack([piece_place[own.pieces].T, halo_pieces]).astype(np.int32, order="C"),
            np.ascontiguousarray(np.hstack([own.distances.T, halo.distances.T])),
            np.concatenate([own.areas, halo.areas]),
            np.concatenate([own.resistances, halo.resistances]),
        )

    @cached_property
    def contact_faces(self) -> Ints:
        """The faces at which a contact lies between two half cells of varying conductivity."""
        faces = self.faces
        jumps = (faces.contacts > 0) & (faces.distances[0] > 0)
        return np.flatnonzero(self.conductivity.varies & jumps)

    @cached_property
    def latent_heats(self) -> Floats:
        """That of each part of the unknowns."""
        return self.laws.latent_heats()[: self.laws.first_parts[self.unknowns]]

    @property
    def centers(self) -> Floats:
        """Those of the own control volumes (n, dim)."""
        return self.mesh.centers[self.system.order]

    def normals(self) -> Floats:
        """The unit vectors (m, dim) from the first control volume of each face to the second."""
        centers = np.pad(self.centers, [(0, self.comm.halo), (0, 0)]).T.copy()
        for axis in centers:
            self.comm.exchange_halo(axis)
        first, second = centers.T[self.faces.cells]
        lengths = self.faces.distances.sum(axis=0)
        return face_normals(self.whole, second - first, self.faces.areas, lengths)

    def on_both_sides(self, values: Floats | Bools) -> Floats:
        """From values over the mesh's pieces, those on both sides (2, m) of the faces."""
        numbers = np.asarray(values, float)
        return np.r_[numbers[self.laws.order], self.comm.halo_pieces(numbers)][self.faces.pieces]

    def cells_of(self, pieces: Ints | Bools) -> Ints:
        """The control volumes that hold some of the mesh's pieces."""
        return self.system.place[self.mesh.pieces.cells[pieces]]

    def integrate(self, pieces: Ints, values: float | Floats = 1.0) -> Floats:
        """The integrals over the control volumes of values in some of the mesh's pieces."""
        return summed(self.cells_of(pieces), self.mesh.pieces.volumes[pieces] * values, self.size)

    def surface_weights(self, areas: Floats) -> Floats:
        """The weights of a boundary's faces in a mean over it: by area, or equal if it has none."""
        area, count = self.comm.sum(areas.sum(), len(areas))
        return areas / area if area else np.full(len(areas), 1 / max(count, 1))
