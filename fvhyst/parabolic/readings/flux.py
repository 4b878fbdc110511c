"""The heat flux in each control volume, from the fluxes through its faces."""

from collections.abc import Sequence

import numpy as np

from fvhyst._checks import Floats
from fvhyst.mesh.normals import face_normals, wall_normals
from fvhyst.mesh.partition import origin
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.couplings.walls import Terms
from fvhyst.run.shapes import on_grid


def heat_flux(coupled: Coupled, temperature: Floats, terms: Sequence[Terms]) -> Floats:
    """`-k grad T` (n, dim), in the mesh's order. `terms` are those of the walls.

    Each piece has the vector that best fits the fluxes through its own faces. Those are continuous
    across an interface, which the gradient is not.
    """
    mesh, joints, count = coupled.system.mesh, coupled.conduction.joints, len(coupled.laws.order)
    normals = joint_normals(coupled)
    first, second = temperature[joints.cells]
    resistances = coupled.conduction.resistances(temperature).sum(axis=0) + joints.contacts
    along = normals * ((first - second) / resistances)[:, None]

    def by_piece(values: Floats) -> Floats:
        total = np.zeros((count + len(normals), *values.shape[1:]))
        for side in joints.pieces:
            np.add.at(total, side, values)
        return total[:count]

    flux = by_piece(along)
    if on_grid(origin(mesh)[0]):  # two faces on each axis, of which an insulated one adds zero
        for wall, (conductance, inflow, _, _) in zip(coupled.walls, terms, strict=True):
            areas = np.where(wall.faces.areas > 0, wall.faces.areas, np.inf)
            out = (conductance * temperature[wall.cells] - inflow) / areas
            np.add.at(flux, wall.pieces, wall_normals(mesh, wall.faces) * out[:, None])
        return flux[coupled.laws.place] / 2
    moments = by_piece(normals[:, :, None] * normals[:, None])
    inverse = np.linalg.pinv(moments, 1e-6, hermitian=True)
    flux = np.einsum("pij,pj->pi", inverse, flux)
    # At a corner the faces may leave a direction open. The neighbours then supply it.
    padded = np.pad(flux, [(0, len(normals)), (0, 0)])
    around = by_piece(padded[joints.pieces].sum(axis=0)) - flux * by_piece(
        np.ones((len(normals), 1))
    )
    around /= np.maximum(by_piece((joints.pieces[1:] < count).T.astype(float)), 1)
    flux += np.einsum("pij,pj->pi", np.eye(mesh.dim) - inverse @ moments, around)
    if (shapes := coupled.conduction.shapes) is not None:
        flux = np.einsum("pij,pj->pi", shapes[coupled.laws.kinds], flux)
    weighted = flux[coupled.laws.place] * mesh.pieces.volumes[:, None]
    sums = [np.bincount(mesh.pieces.cells, column) for column in weighted.T]
    return np.column_stack(sums) / mesh.volumes[:, None]


def joint_normals(coupled: Coupled) -> Floats:
    """The unit vectors (m, dim) from the first control volume of each joint to the second."""
    system, joints = coupled.system, coupled.conduction.joints
    centers = np.pad(system.mesh.centers[system.order], [(0, system.comm.halo), (0, 0)]).T.copy()
    for axis in centers:
        system.comm.exchange_halo(axis)
    first, second = centers.T[joints.cells]
    spans = joints.distances.sum(axis=0)
    return face_normals(origin(system.mesh)[0], second - first, joints.areas, spans)
