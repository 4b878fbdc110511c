"""Finding the places where a mesh touches itself, but conducts nothing."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fvhyst._checks import Floats, Ints, point
from fvhyst.mesh.elements import search
from fvhyst.mesh.elements.outline import SMOOTH, Outline
from fvhyst.mesh.elements.simplices import dot, face_measures, side_nodes, twins
from fvhyst.mesh.formats.source import Log

_COINCIDENCE = 1e-8  # of the mesh's diagonal
_ROUNDED_GAP = 1e-2  # of the shortest edge: a wider gap is not put down to a file's rounding
# A gap counts as contact below these shares of a face's width: within a part, and between two.
_SLIT, _GAP = 1e-3, 2e-2
_FRAGMENT = "Make the mesh conforming; in Gmsh, use BooleanFragments."


def coincident(points: Floats, nodes: Ints, distance: float | None = None) -> Ints:
    """Pairs (k, 2) that join all of `nodes` that are at the same place."""
    from scipy.spatial import KDTree

    chosen = points[nodes]
    if distance is None:
        distance = _tolerance(chosen)
    # A fixed number of neighbours bounds the work, even for a distance that is far too large.
    near = KDTree(chosen).query(chosen, 8, distance_upper_bound=distance)[1]
    rows, columns = np.nonzero((near < len(nodes)) & (near != np.arange(len(nodes))[:, None]))
    return nodes[np.c_[rows, near[rows, columns]]]


def duplicates(points: Floats, nodes: Ints, elements: list[Ints], rounding: float) -> Ints:
    """The coincident pairs that are far closer than their edges are long, unlike a thin layer's.

    A file's `rounding` may have moved each coordinate of either node by half that much.
    """
    tolerance = _tolerance(points[nodes])
    pairs = coincident(points, nodes, tolerance + 2 * rounding)
    if not len(pairs):
        return pairs
    shortest, noise = np.full(len(points), np.inf), _rounding(points[nodes])
    paired = np.zeros(len(points), bool)
    paired[pairs] = True
    for block in elements:
        for ends in itertools.combinations(block[paired[block].any(axis=1)].T, 2):
            lengths = np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1)
            for end in ends:
                np.minimum.at(shortest, end, np.where(lengths > noise, lengths, np.inf))
    gaps = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    share = np.where(gaps <= tolerance, 1 / 4, _ROUNDED_GAP)
    return pairs[gaps < share * shortest[pairs].min(axis=1)]


def _tolerance(points: Floats) -> float:
    """The distance below which nodes coincide, however precisely a file gives them."""
    return _COINCIDENCE * float(np.linalg.norm(np.ptp(points, axis=0))) + _rounding(points)


def _rounding(points: Floats) -> float:
    """How far coordinates of this size may be off when a file holds 16 digits of them."""
    return 2e-15 * float(np.abs(points).max())


def inspect(
    outline: Outline, twin: Ints, seams: Ints, log: Log, *, meant: bool, rounding: float
) -> None:
    """Warn of parts that touch or overlap but share no face. With `meant`, only take a note."""
    tell = log.note if meant else log.warn
    points, elements, faces = outline.points, outline.elements, outline.faces
    if not len(faces):
        return
    part = _parts(twin, seams, elements.shape[1])
    face_part = part[outline.sides // elements.shape[1]]
    node_part = np.zeros(len(points), int)
    node_part[faces] = face_part[:, None]

    pairs = duplicates(points, np.unique(faces), [elements], rounding)
    if pairs.size:
        apart = node_part[pairs[:, 0]] != node_part[pairs[:, 1]]
        effect = f"{part.max() + 1} unconnected parts" if apart.any() else "a slit"
        tell(
            f"{len(np.unique(pairs))} coincident nodes, such as those at "
            f"{point(points[pairs[apart.argmax(), 0]])}, leave the domain with {effect}: no heat "
            "crosses there. Pass merge=True to merge them, or merge=False to keep them apart."
        )
    single = np.flatnonzero(~np.isin(faces, pairs).all(axis=1))
    shared = faces[node_part[faces] != face_part[:, None]]
    if faces.shape[1] > 1:  # one part may also come back to touch itself
        shared = np.r_[shared, side_nodes(faces, np.flatnonzero(twins(faces) == -2)).ravel()]
    lone = np.setdiff1d(faces, np.r_[pairs.ravel(), shared]) if part.max() else single[:0]
    if touch := _touching(outline, single, face_part, lone, node_part[lone]):
        tell(
            f"Elements touch near {point(touch[0])}, with a gap of {touch[1]:.2g}, but share no "
            "face (hanging nodes, or parts that were meshed apart), so heat does not cross there "
            f"as it should. {_FRAGMENT} If only rounding keeps their nodes apart, pass a distance "
            "as merge=; if the gap is meant, pass merge=False."
        )
    elif shared.size:
        tell(
            f"Parts of the mesh share the node at {point(points[shared[0]])} but no face, so the "
            f"heat that crosses there depends on the size of the elements. {_FRAGMENT} If that is "
            "meant, pass merge=False."
        )
    if part.max() and (where := _overlapping(points[elements], part)) is not None:
        tell(
            f"Unconnected parts of the mesh overlap near {point(where)}, so that space counts "
            "twice. Cut one out of the other; in Gmsh, use BooleanFragments."
        )


def _parts(twin: Ints, seams: Ints, width: int) -> Ints:
    """A number for each element, which those share that faces join."""
    beyond = np.where(twin < 0, np.arange(len(twin)), twin)
    beyond[seams] = seams[:, ::-1]
    # The sides are the rows of the graph as they stand, so nothing need be sorted.
    graph = csr_array((np.ones(len(twin)), beyond // width, np.arange(0, len(twin) + 1, width)))
    return connected_components(graph, directed=False)[1]


def _touching(
    outline: Outline, rows: Ints, part: Ints, nodes: Ints, node_part: Ints
) -> tuple[Floats, float] | None:
    """A place where the faces `rows` meet each other or `nodes` of another part, and the gap."""
    if not len(rows):
        return None
    origin, noise = outline.points[0], _rounding(outline.points)
    owner = outline.sides[rows] // outline.elements.shape[1]
    cells = outline.points[outline.elements[owner]] - origin
    corners = outline.points[outline.faces[rows]] - origin
    centers, normals, part = corners.mean(axis=1), outline.normals[rows], part[rows]
    spokes = (corners if corners.shape[1] > 1 else cells) - centers[:, None]
    radii, bulges = np.sqrt(dot(spokes, spokes).max(axis=1)), _bulges(outline)[rows]
    probes = np.concatenate([centers, outline.points[nodes] - origin])
    probe_part = np.r_[part, node_part]

    for probe, face in _candidates(probes, centers, 1.1 * radii + bulges):
        # A node has no direction, and a face touches only one that looks toward it.
        own = np.minimum(probe, len(rows) - 1)
        facing = (dot(normals[own], normals[face]) < -0.7) & (owner[own] != owner[face])
        apart = probe_part[probe] != part[face]
        width = 2 * np.where(probe < len(rows), np.minimum(radii[own], radii[face]), radii[face])
        gaps = dot(probes[probe] - centers[face], normals[face])
        # Within a part, a coarsely meshed hole must not pass for a curved contact.
        slit = _SLIT * width + np.minimum(bulges[face], radii[face] / 10)
        reach = np.where(apart, _GAP * width + bulges[face], slit) + noise
        near = np.where(probe < len(rows), facing, apart) & (np.abs(gaps) <= reach)
        probe, face, gaps, apart = probe[near], face[near], gaps[near], apart[near]
        feet = probes[probe] - gaps[:, None] * normals[face]
        over = search.barycentric(cells[face], feet).min(axis=1) > -np.where(apart, _GAP, 1e-4)
        # Behind a face lies either the far side of a thin wall, or an element that cuts into it.
        cutting = search.barycentric(cells[face], probes[probe]).min(axis=1) > -1e-9
        found = np.flatnonzero(over & (apart | cutting | (gaps >= -noise)))
        if found.size:
            gap = gaps[found[0]]
            return probes[probe[found[0]]] + origin, float(gap if gap > noise else 0)
    return None


def _bulges(outline: Outline) -> Floats:
    """A bound on how far the curved wall that each face stands for lies from that face."""
    pairs, common, cosines = outline.joints
    smooth, dim = cosines > SMOOTH, outline.points.shape[1]
    faces, bulges = pairs[smooth, 0], np.zeros(len(outline.sides))
    widths = face_measures(outline.points[outline.faces[faces]])
    if dim == 3:
        widths *= 2 / face_measures(outline.points[common[smooth]])
    # An arc rises by width * turn / 8 over its chord, and a sphere by a third over a triangle.
    np.maximum.at(bulges, faces, 0.2 * (dim - 1) * widths * np.arccos(cosines[smooth].clip(max=1)))
    return bulges


def _candidates(probes: Floats, centers: Floats, radii: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of a probe and a ball that may hold it. Small balls must not hide the large ones."""
    from scipy.spatial import KDTree

    sizes = np.floor(np.log2(radii / radii.min()))
    for size in np.unique(sizes):
        balls = np.flatnonzero(sizes == size)
        tree, reach = KDTree(centers[balls]), radii[balls].max()
        for start in range(0, len(probes), 2**15):
            chunk = probes[start : start + 2**15]
            near = tree.query(chunk, 4 * probes.shape[1], distance_upper_bound=reach)[1]
            rows, columns = np.nonzero(near < len(balls))
            yield start + rows, balls[near[rows, columns]]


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
