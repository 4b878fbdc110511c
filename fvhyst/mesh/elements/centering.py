"""Cutting warped hexahedra, prisms and pyramids through their centres.

A cut along the diagonals of its faces can turn a part of a thin, warped solid inside out, although
its Jacobian is positive. Such a solid gets a node at its centre and one on each quadrilateral face.
A hexahedron then has 24 tetrahedra, which add up to the volume of its trilinear map. The solid
beyond such a face gets a node at its centre too, so that the mesh stays conforming.
"""

from dataclasses import dataclass, replace

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.elements import inspection
from fvhyst.mesh.elements.simplices import dot, find_rows, set_keys, signed_measures
from fvhyst.mesh.elements.splitting import FACES, collapsed, lowest_corner, split
from fvhyst.mesh.formats.source import Block

# Each corner with its three neighbours: the Jacobian there is the volume of that tetrahedron.
_CORNERS = {
    "pyramid": ["0134", "1204", "2314", "3024"],
    "wedge": ["0123", "1204", "2015", "3540", "4351", "5432"],
    "hexahedron": ["0134", "1205", "2316", "3027", "4750", "5461", "6572", "7643"],
}
_ZERO_JACOBIAN = 1e-6  # of the element's largest


@dataclass(frozen=True)
class Centered:
    """A mesh in which the warped solids, and their neighbours, have become tetrahedra.

    Attributes
    ----------
    points
        The given nodes, and then the centres.
    diagonals
        The edges (k, 2) that lie inside the quadrilateral faces of those solids.
    corners
        For each new node, the nodes (m, 8) whose mean it is; fewer than eight are repeated.
    """

    points: Floats
    blocks: list[Block]
    diagonals: Ints
    corners: Ints

    def completed(self, nodes: Ints) -> Ints:
        """A node set, with the centres of the faces and solids whose corners it holds."""
        first = len(self.points) - len(self.corners)
        return np.r_[nodes, first + np.flatnonzero(np.isin(self.corners, nodes).all(axis=1))]


def center_warped(points: Floats, blocks: list[Block]) -> Centered:
    """Cut the solids that `split` turns inside out. Those that are still folded are refused."""
    solids = [block for block in blocks if block.kind in FACES]
    quads = [b.nodes[:, [face for face in FACES[b.kind] if len(face) == 4]] for b in solids]
    listed = np.concatenate([own.reshape(-1, 4) for own in quads])
    _, first, face_of = np.unique(set_keys(listed), return_index=True, return_inverse=True)
    faces = listed[first]
    ends = np.cumsum([own.size // 4 for own in quads])
    face_ids = [
        ids.reshape(own.shape[:2])
        for ids, own in zip(np.split(face_of, ends[:-1]), quads, strict=True)
    ]

    # Every face and every solid gets a centre here; those that stay unused are dropped below.
    parents = [faces, *(block.nodes for block in solids)]
    extended = np.concatenate([points, *(points[nodes].mean(axis=1) for nodes in parents)])
    starts = len(points) + np.cumsum([0, *map(len, parents)])
    lowest = faces[np.arange(len(faces)), lowest_corner(faces, points)]
    centered, whole = np.zeros(len(faces), bool), ~collapsed(faces)

    failing = [inspection.unsound(points, split(b.kind, b.nodes, points)) for b in solids]
    for block, rows in zip(solids, failing, strict=True):
        folded = np.flatnonzero(rows)[_is_folded(block.kind, block.nodes[rows], points)]
        simplices = split(block.kind, block.nodes[folded], points)
        inspection.oriented(points, simplices, block.numbers[folded])  # refuses any
    coned = [rows.copy() for rows in failing]
    while True:  # a stack of thin layers is taken one layer at a time
        before = centered.sum()
        for ids, rows in zip(face_ids, failing, strict=True):
            centered[ids[rows]] = whole[ids[rows]]
        hubs = np.where(centered, starts[0] + np.arange(len(faces)), lowest)
        cones = []
        for k, (block, ids) in enumerate(zip(solids, face_ids, strict=True)):
            coned[k] |= centered[ids].any(axis=1)
            own = np.flatnonzero(coned[k])
            cones.append(_cones(block.kind, block.nodes[own], hubs[ids[own]], starts[k + 1] + own))
            failing[k] = np.zeros_like(coned[k])
            failing[k][own] = inspection.unsound(extended, cones[k])
        if centered.sum() == before:
            break

    used = np.concatenate([np.ones(len(points), bool), centered, *coned])
    index = np.cumsum(used) - 1
    result = [block for block in blocks if block.kind not in (*FACES, "quad")]
    for block, chosen, simplices in zip(solids, coned, cones, strict=True):
        for row in np.flatnonzero(inspection.unsound(extended, simplices)):  # these are rare
            tetrahedra = simplices[row][~collapsed(simplices[row])]
            extended[tetrahedra[0, 0]] = _deepest_point(extended, tetrahedra)
            inspection.oriented(extended, simplices[[row]], block.numbers[chosen][[row]])
        result += _replaced(block, chosen, "tetra", index[simplices])
    for block in (block for block in blocks if block.kind == "quad"):
        found = find_rows(block.nodes + 1, faces + 1)
        chosen = (found >= 0) & centered[found]
        fans = _fans(block.nodes[chosen], hubs[found[chosen]])
        result += _replaced(block, chosen, "triangle", index[fans])

    cut = np.concatenate([ids[chosen].ravel() for ids, chosen in zip(face_ids, coned, strict=True)])
    cut = np.unique(cut[whole[cut]])
    spokes = np.stack(np.broadcast_arrays(hubs[cut, None], faces[cut]), axis=2)
    inside = centered[cut, None] | (np.roll(faces[cut], 2, axis=1) == hubs[cut, None])
    corners = np.concatenate([nodes[:, np.arange(8) % nodes.shape[1]] for nodes in parents])
    return Centered(extended[used], result, index[spokes[inside]], corners[used[len(points) :]])


def _is_folded(shape: str, nodes: Ints, points: Floats) -> Bools:
    """Which solids have a Jacobian that is positive at one corner and negative at another."""
    corners = nodes[:, [[int(corner) for corner in word] for word in _CORNERS[shape]]]
    jacobians = signed_measures(points, corners.reshape(-1, 4)).reshape(corners.shape[:2])
    zero = _ZERO_JACOBIAN * np.abs(jacobians).max(axis=1)
    return (jacobians.min(axis=1) < -zero) & (jacobians.max(axis=1) > zero)


def _deepest_point(points: Floats, tetrahedra: Ints) -> Floats:
    """A better apex for the cone `tetrahedra`: the point that lies farthest behind all its bases.

    It maximises r subject to n_i . x + r <= n_i . p_i, for each base with the outward normal n_i
    and a corner p_i (the Chebyshev centre). The solid is first stretched to an even size.
    """
    from scipy.optimize import linprog

    apex = points[tetrahedra[0, 0]]
    bases = points[tetrahedra[:, 1:]] - apex
    _, sizes, axes = np.linalg.svd(bases.reshape(-1, 3), full_matrices=False)
    stretch = sizes[:, None] * axes
    bases = bases @ np.linalg.pinv(stretch)
    normals = np.cross(bases[:, 1] - bases[:, 0], bases[:, 2] - bases[:, 0])
    lengths = np.linalg.norm(normals, axis=1)
    if not lengths.all():
        return apex
    normals *= np.sign(dot(normals, bases[:, 0]).sum()) / lengths[:, None]
    rows = np.c_[normals, np.ones(len(normals))]
    best = linprog([0, 0, 0, -1], rows, dot(normals, bases[:, 0]), bounds=(None, None))
    return apex + best.x[:3] @ stretch if best.success else apex


def _fans(quads: Ints, hubs: Ints) -> Ints:
    """The triangles (k, 4, 3) from each edge to the hub. If the hub is a corner, two collapse."""
    return np.stack(np.broadcast_arrays(quads, np.roll(quads, -1, axis=1), hubs[:, None]), axis=2)


def _cones(shape: str, nodes: Ints, hubs: Ints, centers: Ints) -> Ints:
    """The tetrahedra (e, k, 4) from the centre of each solid to the triangles of its faces."""
    quads = [face for face in FACES[shape] if len(face) == 4]
    parts = [_fans(nodes[:, face], hub) for face, hub in zip(quads, hubs.T, strict=True)]
    parts += [nodes[:, None, face] for face in FACES[shape] if len(face) == 3]
    triangles = np.concatenate(parts, axis=1)
    apexes = np.broadcast_to(centers[:, None, None], (*triangles.shape[:2], 1))
    return np.concatenate([apexes, triangles], axis=2)


def _replaced(block: Block, chosen: Bools, kind: str, simplices: Ints) -> list[Block]:
    """The elements of `block` that are not chosen, and the simplices of those that are."""
    real = ~collapsed(simplices)
    owners = np.flatnonzero(chosen)[np.nonzero(real)[0]]
    return [
        _rows_of(block, np.flatnonzero(~chosen)),
        replace(_rows_of(block, owners), kind=kind, nodes=simplices[real]),
    ]


def _rows_of(block: Block, rows: Ints) -> Block:
    groups = {name: np.flatnonzero(np.isin(rows, own)) for name, own in block.groups.items()}
    return replace(block, nodes=block.nodes[rows], numbers=block.numbers[rows], groups=groups)
