"""Two-point flux operators on a mesh, as plain SciPy sparse arrays.

A `conductivity` is a number, an array over the control volumes or over `mesh.pieces`, a mapping by
region, or a function of the coordinates; or an `Anisotropic`, alone or in such a mapping. Rows of
the operators are integrals over control volumes: divide by `mesh.volumes` for densities.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fvhyst._checks import Floats, Ints, finite, point
from fvhyst.conditions import (
    Condition,
    Dirichlet,
    Neumann,
    OfTemperature,
    Robin,
    conditions_in,
    require_not_negative,
    sample,
)
from fvhyst.errors import InputError, Notice
from fvhyst.fields import piece_values, vectors_at
from fvhyst.means import face_means
from fvhyst.mesh import Faces, Mesh
from fvhyst.mesh.anisotropy import Anisotropic, mean_of, shapes_of, weighted
from fvhyst.mesh.normals import face_normals, wrapped
from fvhyst.mesh.overlap import overlapping_groups, union_of

__all__ = [
    "BoundaryTerms",
    "boundary_terms",
    "divergence",
    "face_flows",
    "face_fluxes",
    "faces",
    "mass",
    "stiffness",
    "transmissibilities",
    "upwind",
]

# A film coefficient that holds a surface at its ambient temperature to the last digit, in any
# units. A power of two, so that it rounds nothing.
HOLDING_COEFFICIENT = 2.0**300
_AREA_OF_A_POINT = 1e-100  # its value counts only where no face with an area meets it


def mass(mesh: Mesh) -> sparse.csr_array:
    """The diagonal matrix of the volumes."""
    return sparse.diags_array(np.array(mesh.volumes), format="csr")


def faces(mesh: Mesh, conductivity: Any = 1.0) -> Faces:
    """The faces that the operators have for this conductivity: `mesh.faces`, unless it is a tensor.

    A tensor changes their areas or distances, so that k is its geometric mean. On elements it may
    also give a weight to edges that had none, whose faces come last.
    """
    return _conductor(mesh, conductivity)[0].faces


def transmissibilities(mesh: Mesh, conductivity: Any = 1.0) -> Floats:
    """For each of the `faces`, `tau = area / (d_K / k_K + resistance + d_L / k_L)`.

    `d_K` is the distance from the face to the centre of K. This is the harmonic average, which is
    exact for layers in series.
    """
    mesh, k = _conductor(mesh, conductivity)
    inner = mesh.faces
    resistance = inner.resistances.copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        for distances, pieces in zip(inner.distances.T, inner.pieces.T, strict=True):
            resistance += np.fmax(distances / k[pieces], 0.0)  # 0 / 0 is no way to go
    return inner.areas / resistance


def stiffness(mesh: Mesh, conductivity: Any = 1.0) -> sparse.csr_array:
    """The matrix of `(A v)_K = sum_L tau (v_K - v_L)`: symmetric, with rows that sum to zero."""
    mesh, k = _conductor(mesh, conductivity)
    tau = transmissibilities(mesh, k)
    first, second = mesh.faces.cells.T
    n = mesh.size
    one_way = sparse.csr_array((-tau, (first, second)), shape=(n, n))
    diagonal = np.bincount(first, tau, n) + np.bincount(second, tau, n)
    return sparse.csr_array(one_way + one_way.T + sparse.diags_array(diagonal, dtype=float))


def face_fluxes(mesh: Mesh, conductivity: Any = 1.0) -> sparse.csr_array:
    """Control volumes to faces: `(F v)_f = tau (v_K - v_L)`, the flow from K to L.

    K and L are the `cells[f]` of the `faces`, in that order.
    """
    mesh, k = _conductor(mesh, conductivity)
    return _differences(mesh, transmissibilities(mesh, k))


def divergence(mesh: Mesh, conductivity: Any = 1.0) -> sparse.csr_array:
    """Faces to control volumes: the net outflow. `divergence @ face_fluxes` is `stiffness`.

    Only a tensor on elements needs the `conductivity` here, since it may add `faces`.
    """
    mesh = _conductor(mesh, conductivity)[0]
    return sparse.csr_array(_differences(mesh, np.ones(len(mesh.faces.areas))).T)


def face_flows(mesh: Mesh, velocity: Any) -> Floats:
    """For each of `mesh.faces`, the volume per time that goes from its first cell to its second.

    `velocity` is a vector, or a function of position that returns one.
    """
    inner = mesh.faces
    first, second = mesh.centers[inner.cells.T]
    normals = face_normals(mesh, second - first, inner.areas, inner.distances.sum(axis=1))
    at = wrapped(mesh, first + normals * inner.distances[:, :1])
    return inner.areas * (vectors_at("velocity", velocity, at) * normals).sum(axis=1)


def upwind(mesh: Mesh, flows: Any) -> sparse.csr_array:
    """The matrix of `(U v)_K = sum_f flow v_upstream`: what leaves K through its faces, net.

    `flows` are by face, as `face_flows` returns them. Nothing crosses the outline, so the columns
    sum to zero. No entry off the diagonal is positive.
    """
    flows, cells = finite("flows", flows), mesh.faces.cells
    if flows.shape != (len(cells),):
        raise InputError(
            f"flows must have a value for each of the mesh's {len(cells)} faces, not the shape "
            f"{flows.shape}. face_flows(mesh, velocity) makes them from a velocity."
        )
    upstream = np.where(flows > 0, *cells.T)
    carried = sparse.csr_array((flows, (np.arange(len(cells)), upstream)), (len(cells), mesh.size))
    return sparse.csr_array(divergence(mesh) @ carried)


@dataclass(frozen=True, eq=False)
class BoundaryTerms:
    """Boundary conditions as terms of `(A + matrix) v = b + load`, with `v[fixed] = values`.

    Attributes
    ----------
    matrix
        Diagonal: the conductance from each control volume to the outside.
    load
        The inflow that each control volume would get at `v = 0`.
    fixed, values
        The control volumes whose centre lies on a Dirichlet boundary, and their values.
    """

    matrix: sparse.csr_array
    load: Floats
    fixed: Ints
    values: Floats

    def apply(self, matrix: sparse.sparray, load: Any = 0.0) -> tuple[sparse.csr_array, Floats]:
        """The system `matrix v = load` with these conditions, still symmetric and of full size."""
        known = np.zeros(len(self.load))
        known[self.fixed] = self.values
        free = np.ones(len(self.load))
        free[self.fixed] = 0
        full, keep = matrix + self.matrix, sparse.diags_array(free)
        system = sparse.csr_array(keep @ full @ keep + sparse.diags_array(1 - free))
        return system, free * (load + self.load - full @ known) + known


def boundary_terms(
    mesh: Mesh, boundary: Mapping[Any, Any], conductivity: Any = 1.0, time: float = 0.0
) -> BoundaryTerms:
    """The terms of `Dirichlet`, `Neumann` and `Robin` conditions, or lists of them, by boundary.

    A face at distance d from its centre has the conductance `area / (d / k + 1 / coefficient)`,
    where a Dirichlet condition has an infinite coefficient. At d = 0 it fixes the value instead;
    a node on several Dirichlet boundaries takes their mean, weighted by area. Conditions that
    share a face act at one surface temperature.
    """
    mesh, k = _conductor(mesh, conductivity)
    n = mesh.size
    diagonal, load, total, count = np.zeros((4, n))
    conditions = {name: conditions_in(name, given) for name, given in boundary.items()}
    for names in overlapping_groups(mesh, list(conditions)):
        outer, rows = union_of(mesh, names)
        coefficient, inflow = np.zeros((2, len(outer.cells)))
        for name in names:
            for condition in conditions[name]:
                if fixes_values(mesh, name, condition):
                    weights = np.maximum(outer.areas, _AREA_OF_A_POINT)
                    np.add.at(
                        total, outer.cells, weights * _given(mesh, name, condition, "value", time)
                    )
                    np.add.at(count, outer.cells, weights)
                else:
                    own_coefficient, own_inflow = _film(mesh, name, condition, time)
                    coefficient[rows[name]] += own_coefficient
                    inflow[rows[name]] += own_inflow
        # Behind a half cell that does not conduct, only a pure inflow gets in.
        conducts = k[outer.pieces] > 0
        areas = outer.areas * (conducts | (coefficient * outer.distances == 0))
        inside = np.where(conducts, k[outer.pieces], 1.0)
        terms = robin_terms(areas, outer.distances, inside, coefficient, inflow)
        np.add.at(diagonal, outer.cells, terms.conductance)
        np.add.at(load, outer.cells, terms.inflow)
    fixed = np.flatnonzero(count)
    matrix = sparse.diags_array(diagonal, format="csr")
    return BoundaryTerms(matrix, load, fixed, total[fixed] / count[fixed])


def fixes_values(mesh: Mesh, name: Any, condition: Condition) -> bool:
    """Whether a condition sets the value of control volumes, whose centres lie on the boundary."""
    faces = mesh.boundaries[name]
    fixes = isinstance(condition, Dirichlet) and not faces.distances.any()
    if not fixes and faces.areas.size and not faces.areas.any():
        warnings.warn(
            f"The boundary {name!r} has no area (it is a point, a curve in 3D or the axis), so "
            "its condition has no effect. For heat put in there, use a source.",
            Notice,
            stacklevel=2,
        )
    return fixes


def _given(mesh: Mesh, name: Any, condition: Condition, field: str, time: float) -> float | Floats:
    """One of a condition's values, on the faces of its boundary."""
    label, value = f"The {field} on boundary {name!r}", getattr(condition, field)
    if isinstance(value, OfTemperature):
        raise InputError(f"{label} depends on the temperature, so it has no linear terms.")
    if field in ("inflow", "coefficient") and (means := face_means(label, value, mesh, name)):
        return means(time)
    return sample(label, value, time, mesh.boundaries[name].centers)


def _film(
    mesh: Mesh, name: Any, condition: Condition, time: float
) -> tuple[float | Floats, float | Floats]:
    """The coefficient and the inflow for which a condition's flux is `inflow - coefficient v`."""
    if isinstance(condition, Dirichlet):
        value = _given(mesh, name, condition, "value", time)
        return HOLDING_COEFFICIENT, HOLDING_COEFFICIENT * value
    if isinstance(condition, Neumann):
        return 0.0, _given(mesh, name, condition, "inflow", time)
    if not isinstance(condition, Robin):
        kind = type(condition).__name__
        raise InputError(
            f"The {kind} on boundary {name!r} has no linear terms; PhaseChange takes it."
        )
    coefficient = _given(mesh, name, condition, "coefficient", time)
    require_not_negative(f"The Robin coefficient on boundary {name!r}", coefficient, time)
    return coefficient, coefficient * _given(mesh, name, condition, "ambient", time)


class FaceTerms(NamedTuple):
    """Boundary faces, as linear functions of the temperatures T at the centres behind them."""

    conductance: Floats
    inflow: Floats  # the heat flow into the domain is `inflow - conductance T`
    share: Floats
    offset: Floats  # the surface temperature is `share T + offset`


# The next two take arrays over faces, or single numbers in the solver's compiled steps.


def dirichlet_terms(areas: Any, distances: Any, k: Any, surface: Any) -> FaceTerms:
    """Faces at a given temperature: the heat flow is `A k (surface - T) / d`."""
    conductance = areas * k / distances
    return FaceTerms(conductance, conductance * surface, 0 * k, surface)


def robin_terms(areas: Any, distances: Any, k: Any, coefficient: Any, inflow: Any) -> FaceTerms:
    """Faces with the flux `inflow - coefficient T_s`, where T_s is the surface temperature.

    Eliminating T_s from `k (T_s - T) / d = inflow - coefficient T_s` gives the heat flow
    `A (inflow - coefficient T) / (1 + coefficient d / k)`.
    """
    resistance = distances / k
    share = 1 / (1 + coefficient * resistance)
    passed = share * inflow
    return FaceTerms(areas * share * coefficient, areas * passed, share, passed * resistance)


def _differences(mesh: Mesh, weights: Floats) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(weights), dtype=mesh.faces.cells.dtype), 2)
    entries = np.column_stack([weights, -weights]).ravel()
    shape = (len(weights), mesh.size)
    return sparse.csr_array((entries, (rows, mesh.faces.cells.ravel())), shape=shape)


def _conductor(mesh: Mesh, conductivity: Any) -> tuple[Mesh, Floats]:
    """The mesh whose faces absorb any tensors, and the number that is left for each piece."""
    if isinstance(conductivity, Anisotropic):
        kinds = np.zeros(len(mesh.pieces.cells), np.int32)
        mesh = weighted(mesh, shapes_of([conductivity], mesh.dim), kinds)
        conductivity = mean_of(conductivity)
    elif isinstance(conductivity, Mapping):
        given = {
            name: k if isinstance(k, Anisotropic) else None for name, k in conductivity.items()
        }
        distinct = list(dict.fromkeys(given.values()))
        if (shapes := shapes_of(distinct, mesh.dim)) is not None:
            numbers = {name: distinct.index(k) for name, k in given.items()}
            kinds = piece_values(mesh, "conductivity", numbers).astype(np.int32)
            mesh = weighted(mesh, shapes, kinds)
        conductivity = {name: mean_of(k) for name, k in conductivity.items()}
    return mesh, _conductivities(mesh, conductivity)


def _conductivities(mesh: Mesh, conductivity: Any) -> Floats:
    if isinstance(conductivity, np.ndarray) and conductivity.shape == mesh.pieces.cells.shape:
        k = finite("conductivity", conductivity)
    else:
        k = piece_values(mesh, "conductivity", conductivity)
    if k.min() < 0:
        place = point(mesh.centers[mesh.pieces.cells[k.argmin()]])
        raise InputError(f"conductivity must not be negative, but it is {k.min():g} at {place}.")
    return k
