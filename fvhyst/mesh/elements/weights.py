"""The control volumes around the nodes of lines, triangles and tetrahedra.

Each edge has one face for each zone that it touches. On lines and on Delaunay triangles the faces
are those of the Voronoi cells. On tetrahedra they carry the weights of linear finite elements, and
the volumes are barycentric. Triangles that are not Delaunay have those weights too, and the mixed
volumes of Meyer, Desbrun, Schröder and Barr (2003), which are positive at any angle.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.elements.simplices import (
    Simplices,
    cotangents,
    dot,
    noise,
    set_keys,
    side_nodes,
    signed_measures,
    sums,
)
from fvhyst.mesh.parts import CHUNK, Samples, Symmetry, revolved, revolved_length


@dataclass(frozen=True)
class Edges:
    """The faces, by edge: its `pieces` (m, 2), its length and the face's area.

    `volumes` is by piece. `voronoi` says whether they are those of Voronoi cells.
    """

    pieces: Ints
    lengths: Floats
    areas: Floats
    volumes: Floats
    voronoi: bool = True


def edges_of(mesh: Simplices, pieces: Ints, symmetry: Symmetry) -> Edges:
    """The faces and volumes, given the piece (e, dim + 1) at each corner of each element."""
    build = {1: _of_lines, 2: _of_triangles, 3: _of_tetrahedra}[mesh.points.shape[1]]
    return build(mesh, pieces, symmetry)


def tensor_weights(
    mesh: Simplices, pieces: Ints, symmetry: Symmetry, shape: Floats
) -> tuple[Ints, Floats]:
    """The pieces (m, 2) and weights of the edges, for a conductivity tensor of determinant one.

    They are the plain weights in the coordinates that make it isotropic. Of those coordinates,
    Cholesky's keep the first one a multiple of x, which may be a radius.
    """
    factor = np.linalg.cholesky(shape)
    edges = edges_of(replace(mesh, points=mesh.points @ np.linalg.inv(factor).T), pieces, symmetry)
    return edges.pieces, edges.areas / edges.lengths * (factor[0, 0] if symmetry else 1.0)


def _of_lines(mesh: Simplices, pieces: Ints, symmetry: Symmetry) -> Edges:
    left, right = mesh.points[mesh.elements.T, 0]
    middle = (left + right) / 2
    halves = revolved_length(symmetry, np.c_[left, middle], np.c_[middle, right])
    volumes = sums(pieces.ravel(), halves.ravel())
    return Edges(pieces, right - left, revolved(symmetry, middle), volumes)


def _distinct(mesh: Simplices, nodes: Ints) -> tuple[Ints, Ints]:
    """Of the elements' edges `nodes`: one row for each (edge, zone), and each row's number."""
    zones = np.repeat(mesh.zones, len(nodes) // len(mesh.zones))
    keys = set_keys(nodes)
    if len(mesh.points) ** 2 * len(mesh.zone_names) >= 2**63:
        keys = np.unique(keys, return_inverse=True)[1]
    keys = keys * len(mesh.zone_names) + zones
    order = np.argsort(keys)
    starts = np.diff(keys[order], prepend=-1) > 0
    numbers = np.empty(len(keys), np.int64)
    numbers[order] = np.cumsum(starts) - 1
    return np.minimum.reduceat(order, np.flatnonzero(starts)), numbers


def _bisectors(mesh: Simplices, pieces: Ints) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """By face: its pieces, the two ends of its edge, and the cotangents left and right of the edge.

    The face runs along the edge's bisector, from the circumcentre on the left, which is cot / 2
    edge lengths from the edge, to that on the right.
    """
    nodes = side_nodes(mesh.elements)
    first, numbers = _distinct(mesh, nodes)
    cot = cotangents(mesh.points, mesh.elements).ravel()
    left = cot[first]
    cot[first] = 0
    start, end = (mesh.points.take(column[first], axis=0) for column in nodes.T)
    return side_nodes(pieces).take(first, axis=0), start, end, left, sums(numbers, cot)


def _of_triangles(mesh: Simplices, pieces: Ints, symmetry: Symmetry) -> Edges:
    pairs, start, end, left, right = _bisectors(mesh, pieces)
    lengths = np.sqrt(dot(end - start, end - start))
    if (left + right < -noise(left, right)).any():
        return _of_any_triangles(mesh, pieces, symmetry, pairs, lengths)
    areas = (left + right) / 2 * lengths
    shares = [areas * lengths / 4] * 2
    if symmetry:  # Pappus: a measure times the path of its centroid
        radii = (start[:, 0] + end[:, 0]) / 2 - (left - right) / 4 * (end[:, 1] - start[:, 1])
        shares = [shares[0] * revolved(symmetry, (p[:, 0] + 2 * radii) / 3) for p in (start, end)]
        areas = areas * revolved(symmetry, radii)
    volumes = sums(pairs.T.ravel(), np.concatenate(shares))
    real = np.abs(left + right) > noise(left, right)
    return Edges(pairs[real], lengths[real], areas[real], volumes)


def _of_any_triangles(
    mesh: Simplices, pieces: Ints, symmetry: Symmetry, pairs: Ints, lengths: Floats
) -> Edges:
    numbers = _distinct(mesh, side_nodes(mesh.elements))[1]
    cot, radii = cotangents(mesh.points, mesh.elements), mesh.points[mesh.elements, 0]
    middle = radii.mean(axis=1, keepdims=True)
    factors = np.repeat(revolved(symmetry, middle), 3) / 2
    weights = sums(numbers, cot.ravel() * factors)
    real = np.abs(weights) > sums(numbers, noise(cot, cot).ravel() * factors) / 2
    # Each share lies halfway to its corner, and together they have the triangle's centroid.
    shares = _mixed_shares(cot)
    radii = middle + (radii - dot(shares, radii)[:, None]) / 2
    volumes = shares * signed_measures(mesh.points, mesh.elements)[:, None]
    volumes = sums(pieces.ravel(), (volumes * revolved(symmetry, radii)).ravel())
    return Edges(pairs[real], lengths[real], (weights * lengths)[real], volumes, voronoi=False)


def _mixed_shares(cot: Floats) -> Floats:
    """Each corner's share of its triangle: Voronoi's, but half for an obtuse corner."""
    by_edge = cot * (cot.sum(axis=1, keepdims=True) - cot)  # a squared length is such a sum
    voronoi = (by_edge.sum(axis=1, keepdims=True) - by_edge) / 4
    return np.where((cot < 0).any(axis=1, keepdims=True), np.where(cot < 0, 0.5, 0.25), voronoi)


def _of_tetrahedra(mesh: Simplices, pieces: Ints, symmetry: Symmetry) -> Edges:
    a, b, c, d = (mesh.points.take(corner, axis=0) for corner in mesh.elements.T)
    # Each is 6 V times the gradient of a corner's hat function.
    normals = [np.cross(d - b, c - b), np.cross(c - a, d - a), np.cross(d - a, b - a)]
    normals.append(np.cross(b - a, c - a))
    sizes = [np.sqrt(dot(normal, normal)) for normal in normals]
    volumes = signed_measures(mesh.points, mesh.elements)
    local = list(itertools.combinations(range(4), 2))
    nodes = mesh.elements[:, local].reshape(-1, 2)
    first, numbers = _distinct(mesh, nodes)

    def summed(columns: list[Floats]) -> Floats:
        return sums(numbers, (np.stack(columns, axis=1) / (36 * volumes[:, None])).ravel())

    weights = summed([-dot(normals[i], normals[j]) for i, j in local])
    real = np.abs(weights) > 1e-9 * summed([sizes[i] * sizes[j] for i, j in local])
    start, end = mesh.points[nodes[first[real]].T]
    lengths = np.sqrt(dot(end - start, end - start))
    return Edges(
        pieces[:, local].reshape(-1, 2)[first[real]],
        lengths,
        weights[real] * lengths,
        sums(pieces.ravel(), np.repeat(volumes / 4, 4)),
        voronoi=False,
    )


def quadrature(
    mesh: Simplices, pieces: Ints, symmetry: Symmetry, wanted: Bools, *, voronoi: bool
) -> Iterator[Samples]:
    """Points strictly inside each wanted piece, with positive weights."""
    dim = mesh.points.shape[1]
    if dim == 2 and voronoi:
        yield from _on_sectors(mesh, pieces, symmetry, wanted)
        return
    shares = np.broadcast_to(1.0, mesh.elements.shape)
    if dim == 1:
        nodes, weights = np.polynomial.legendre.leggauss(4)
        rule = np.c_[(3 - nodes) / 4, (1 + nodes) / 4]
    elif dim == 2:  # the centroids of the two equal triangles that make up a corner's third
        rule, weights = np.array([(11, 5, 2), (11, 2, 5)]) / 18, np.ones(2)
        shares = _mixed_shares(cotangents(mesh.points, mesh.elements))
    else:  # the centroids of the six equal tetrahedra that make up a corner's quarter
        rule = np.array([(25, *rest) for rest in itertools.permutations((13, 7, 3))]) / 48
        weights = np.ones(6)
    measures = signed_measures(mesh.points, mesh.elements)
    for corner in range(dim + 1):
        for rows in chunks(wanted[pieces[:, corner]], len(rule)):
            positions = np.roll(rule, corner, axis=1) @ mesh.points[mesh.elements[rows]].T
            scaled = np.outer(weights, measures[rows] * shares[rows, corner])
            scaled *= revolved(symmetry, positions[0])
            yield pieces[rows, corner], positions, scaled


def _on_sectors(
    mesh: Simplices, pieces: Ints, symmetry: Symmetry, wanted: Bools
) -> Iterator[Samples]:
    """A rule of degree two on each triangle between a node and one of its faces."""
    pairs, start, end, left, right = _bisectors(mesh, pieces)
    real = left + right > noise(left, right)
    for piece, node in zip(pairs.T, (start, end), strict=True):
        for rows in chunks(real & wanted[piece], 3):
            middle, half = (start[rows] + end[rows]) / 2, (end[rows] - start[rows]) / 2
            normal = half[:, ::-1] * [-1, 1]
            ends = middle + left[rows, None] * normal, middle - right[rows, None] * normal
            positions, weights = on_simplices(np.stack([node[rows], *ends], axis=1), symmetry)
            yield piece[rows], positions, weights * ((left[rows] + right[rows]) * dot(half, half))


def on_simplices(corners: Floats, symmetry: Symmetry) -> tuple[Floats, Floats]:
    """Positions (dim, q, k) and weights, per unit of measure, of a rule of degree two."""
    count = corners.shape[1]
    spread = 1 / np.sqrt(count + 1)
    positions = ((1 - spread) / count + spread * np.eye(count)) @ corners.T
    return positions, revolved(symmetry, positions[0])


def chunks(mask: Bools, points_each: int) -> list[Ints]:
    """The indices of `mask`, in batches that hold about `CHUNK` points."""
    rows, step = np.flatnonzero(mask), CHUNK // points_each
    return [rows[start : start + step] for start in range(0, len(rows), step)]
