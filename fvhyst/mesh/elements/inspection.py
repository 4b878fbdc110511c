"""The faults that a mesh of elements can have, found and put into words."""

import itertools

import numpy as np

from fvhyst._checks import Floats, Ints, point
from fvhyst.errors import MeshError
from fvhyst.mesh.elements import search
from fvhyst.mesh.elements.simplices import (
    components,
    dot,
    face_measures,
    set_keys,
    side_nodes,
    signed_measures,
)
from fvhyst.mesh.formats.source import Log

FLATNESS = 1e-12
"""An element is degenerate if its height is less than this share of its width."""
COINCIDENCE = 1e-8
"""Two nodes coincide if they are closer than this share of the mesh's diagonal."""


def oriented(points: Floats, simplices: Ints, numbers: Ints) -> Ints:
    """The simplices (e, k, corners) of the elements `numbers`, flattened and turned positive."""
    flat = simplices.reshape(-1, simplices.shape[2]).copy()
    measures = signed_measures(points, flat)
    dim = points.shape[1]
    reach = np.abs(points).max()
    # Most elements pass a cheaper test, since no face is larger than the mesh.
    suspect = np.flatnonzero(np.abs(measures) <= FLATNESS * (4 * reach) ** dim)
    corners = points[flat[suspect]]
    faces = [face_measures(np.delete(corners, j, axis=1)) for j in range(dim + 1)]
    width = np.ptp(corners, axis=1).max(axis=1)
    least = (FLATNESS * width + 4e-16 * np.abs(corners).max(axis=(1, 2))) * np.max(faces, axis=0)
    thin = suspect[dim * np.abs(measures[suspect]) <= least + 1e-16 * width**dim]
    signs = (measures > 0).reshape(len(simplices), -1)
    twisted = np.flatnonzero(signs.any(axis=1) & ~signs.all(axis=1))
    for rows, fault in [
        (thin // simplices.shape[1], f"has no {('length', 'area', 'volume')[dim - 1]}"),
        (twisted, "is twisted or folded"),
    ]:
        if rows.size:
            where = points[np.unique(simplices[rows[0]])].mean(axis=0)
            more = f" (and so are {len(set(rows)) - 1} more)" if len(set(rows)) > 1 else ""
            raise MeshError(
                f"Element {numbers[rows[0]]}, near {point(where)}, is degenerate{more}: it, or a "
                f"part of it, {fault}. Check its corners, or mesh that part again."
            )
    turn = measures < 0
    flat[turn, -2:] = flat[turn, -2:][:, ::-1]
    return flat


def check_manifold(
    points: Floats, elements: Ints, twin: Ints, numbers: Ints, more: str = ""
) -> None:
    """Refuse a face that more than two elements share."""
    crowded = np.flatnonzero(twin == -2)
    if crowded.size:
        nodes = side_nodes(elements, crowded)
        keys = set_keys(nodes)
        sharing = numbers[crowded[keys == keys[0]] // elements.shape[1]]
        face = ("node", "edge", "face")[nodes.shape[1] - 1]
        raise MeshError(
            f"The {face} at {point(points[nodes[0]].mean(axis=0))} is non-manifold: the elements "
            f"{', '.join(map(str, sharing[:6]))} share it, and at most two may. Remove the "
            f"elements that overlap or branch off.{more}"
        )


def check_unfolded(points: Floats, elements: Ints, twin: Ints, numbers: Ints) -> None:
    """Refuse two positive elements that lie on the same side of their common face."""
    width = elements.shape[1]
    nodes = side_nodes(elements)
    # The way a face turns: the parity of its nodes, and in 1D and 3D that of its place.
    turn = np.tile(np.arange(width) * (width - 1) % 2 == 1, len(elements))
    for i, j in itertools.combinations(range(width - 1), 2):
        turn ^= nodes[:, i] > nodes[:, j]
    folded = np.flatnonzero((turn == turn[twin]) & (twin >= 0))
    if folded.size:
        side = folded[0]
        raise MeshError(
            f"The elements {numbers[side // width]} and {numbers[twin[side] // width]} overlap "
            f"near {point(points[nodes[side]].mean(axis=0))}: one is inverted, so the mesh folds "
            "over. Mesh that part again."
        )


def coincident(points: Floats, nodes: Ints, distance: float | None = None) -> Ints:
    """Pairs (k, 2) that join all of `nodes` that are at the same place."""
    from scipy.spatial import KDTree

    chosen = points[nodes]
    if distance is None:
        distance = COINCIDENCE * float(np.linalg.norm(np.ptp(chosen, axis=0)))
    # A fixed number of neighbours bounds the work, even for a distance that is far too large.
    near = KDTree(chosen).query(chosen, 8, distance_upper_bound=distance)[1]
    rows, columns = np.nonzero((near < len(nodes)) & (near != np.arange(len(nodes))[:, None]))
    return nodes[np.c_[rows, near[rows, columns]]]


def inspect_contact(
    points: Floats, elements: Ints, outline: Ints, links: Ints, log: Log, *, meant: bool
) -> None:
    """Warn of parts that touch or overlap but exchange no heat. With `meant`, only take a note."""
    tell = log.note if meant else log.warn
    chain = np.c_[elements[:, :-1].ravel(), elements[:, 1:].ravel()]
    part = components(len(points), np.concatenate([chain, links]))
    faces = side_nodes(elements, outline)
    if not len(faces):
        return
    pairs = coincident(points, np.unique(faces))
    if pairs.size:
        apart = part[pairs[:, 0]] != part[pairs[:, 1]]
        effect = f"{part.max() + 1} unconnected parts" if apart.any() else "a slit"
        tell(
            f"{len(np.unique(pairs))} coincident nodes, such as those at "
            f"{point(points[pairs[apart.argmax(), 0]])}, leave the domain with {effect}: no heat "
            "crosses there. Pass merge=True to merge them, or merge=False to keep them apart."
        )
    doubled = np.isin(faces, pairs).all(axis=1)
    if (where := _touching(points[faces[~doubled]])) is not None:
        tell(
            f"Elements touch near {point(where)} without sharing their nodes (hanging nodes), so "
            "no heat crosses there. Make the mesh conforming; in Gmsh, use BooleanFragments."
        )
    if part.max() and (where := _overlapping(points[elements], part[elements[:, 0]])) is not None:
        tell(
            f"Unconnected parts of the mesh overlap near {point(where)}, so that space counts "
            "twice. Cut one out of the other; in Gmsh, use BooleanFragments."
        )


def _touching(corners: Floats) -> Floats | None:
    """The centre of an outer face that lies on another outer face, if there is one."""
    if corners.shape[1] == 1 or len(corners) < 2:
        return None
    centers = corners.mean(axis=1)
    for others in search.nearby(corners, centers, 6).T:
        spans = corners[others, 1:] - corners[others, :1]
        offsets = centers - corners[others, 0]
        gram = spans @ spans.transpose(0, 2, 1)
        gram += 1e-14 * gram * np.eye(gram.shape[1])  # a needle must not make it singular
        along = np.linalg.solve(gram, spans @ offsets[..., None])
        gaps = offsets - (along * spans).sum(axis=1)
        inside = (along.min(axis=(1, 2)) > -1e-9) & (along.sum(axis=(1, 2)) < 1 + 1e-9)
        on = inside & (dot(gaps, gaps) < 1e-20 * gram[:, 0, 0]) & (others != np.arange(len(others)))
        if on.any():
            return centers[on.argmax()]
    return None


def _overlapping(corners: Floats, part: Ints) -> Floats | None:
    """The centre of an element that lies in another part, if a sample finds one."""
    smaller = np.flatnonzero(part != np.bincount(part).argmax())
    sample = smaller[:: len(smaller) // 2000 + 1]
    centers = corners[sample].mean(axis=1)
    for others in search.nearby(corners, centers, 24).T:
        inside = search.barycentric(corners[others], centers).min(axis=1) > -1e-9
        if (found := inside & (part[others] != part[sample])).any():
            return centers[found.argmax()]
    return None
