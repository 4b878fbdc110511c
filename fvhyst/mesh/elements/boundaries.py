"""The boundaries that a file's elements of lower dimension and its node sets stand for."""

from collections import defaultdict

import numpy as np

from fvhyst._checks import Ints
from fvhyst.mesh.elements.outline import Outline
from fvhyst.mesh.elements.simplices import find_rows, side_nodes
from fvhyst.mesh.elements.splitting import collapsed, split
from fvhyst.mesh.formats.source import Block, Log
from fvhyst.mesh.parts import Name


def boundaries(
    outline: Outline, lower: list[Block], node_sets: dict[Name, Ints], log: Log
) -> tuple[dict[Name, Ints], dict[Name, Ints], dict[Name, Ints]]:
    """The `sides`, `nodes` and `curves` of `Simplices`. A node that was dropped is given as -1."""
    points, elements = outline.points, outline.elements
    dim, none = points.shape[1], outline.sides[:0]
    faces, loose = _gathered(outline, lower)
    named = np.zeros(len(points) + 1, bool)  # the last entry takes the nodes that are missing
    for parts in faces.values():
        named[np.concatenate(parts)] = True
    near = np.flatnonzero(named[elements].sum(axis=1) >= dim)
    candidates = ((dim + 1) * near[:, None] + np.arange(dim + 1)).ravel()
    known = side_nodes(elements, candidates)
    sides, nodes, curves = {}, {}, {}
    for name in dict.fromkeys([*faces, *loose]):
        wanted = np.concatenate([known[:0], *faces[name]])
        singles = np.concatenate([none, *(part.ravel() for part in loose[name])])
        own = candidates[find_rows(known + 1, wanted + 1) >= 0]
        if lost := int((find_rows(wanted + 1, known + 1) < 0).sum() + (singles < 0).sum()):
            log.warn(
                f"{lost} elements of the group {name!r} are not faces or nodes of the domain's "
                "elements, and are left out. In Gmsh, embed them in the domain, and put all of the "
                "domain into physical groups."
            )
        singles = np.unique(singles[singles >= 0])
        if len(own) or len(singles):
            sides[name], nodes[name] = own, singles
        if len(singles):
            edges = np.concatenate(
                [none.reshape(0, 2), *(p for p in loose[name] if p.shape[1] > 1)]
            )
            curves[name] = edges[(edges >= 0).all(axis=1)]

    for name, members in node_sets.items():
        members = np.unique(members[members >= 0])
        if not len(members):
            log.note(f"The node set {name!r} has no corner of an element, and is left out.")
            continue
        if len(sides.get(name, none)):
            if np.array_equal(members, np.union1d(side_nodes(elements, sides[name]), nodes[name])):
                continue
            name = f"node set {name}"
        if not np.isin(members, nodes.get(name, none)).all():
            curves.pop(name, None)
        nodes[name] = np.union1d(members, nodes.get(name, none))
        sides[name] = outline.within(nodes[name])
    return sides, nodes, curves


def _gathered(
    outline: Outline, lower: list[Block]
) -> tuple[dict[Name, list[Ints]], dict[Name, list[Ints]]]:
    """By group, the simplices that may be faces, and the elements of too low a dimension."""
    points, dim = outline.points, outline.points.shape[1]
    faces, loose = defaultdict(list), defaultdict(list)
    tag_dims: dict[Name, int] = {}
    for block in sorted(lower, key=lambda block: -block.dim):
        for name, rows in block.groups.items():
            # Tags count separately in each dimension, so the same one may be two groups.
            if isinstance(name, int) and tag_dims.setdefault(name, block.dim) != block.dim:
                name = f"{('point', 'curve')[block.dim]} {name}"
            if block.dim == dim - 1:
                simplices = split(block.kind, block.nodes[rows], points).reshape(-1, dim)
                if block.outer_only:
                    simplices = simplices[find_rows(simplices, outline.faces) >= 0]
                faces[name].append(simplices[~collapsed(simplices) | (simplices < 0).any(axis=1)])
            else:
                loose[name].append(block.nodes[rows])
    return faces, loose
