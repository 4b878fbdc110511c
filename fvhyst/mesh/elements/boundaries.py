"""The boundaries that a file's elements of lower dimension and its node sets stand for."""

from collections import Counter, defaultdict

import numpy as np

from fvhyst._checks import Bools, Ints
from fvhyst.mesh.elements.outline import Outline
from fvhyst.mesh.elements.simplices import set_keys, side_nodes
from fvhyst.mesh.elements.splitting import collapsed, split
from fvhyst.mesh.formats.source import Block, Log
from fvhyst.mesh.parts import Name


def boundaries(
    outline: Outline, lower: list[Block], node_sets: dict[Name, Ints], log: Log, advice: str
) -> tuple[dict[Name, Ints], dict[Name, Ints], dict[Name, Ints]]:
    """The `sides`, `nodes` and `curves` of `Simplices`. A node that was dropped is given as -1.

    `advice` ends the warning of elements that do not lie on the domain.
    """
    elements, none = outline.elements, outline.sides[:0]
    found: dict[Name, list[Ints]] = defaultdict(list)
    loose: dict[Name, list[Ints]] = defaultdict(list)
    edges: dict[Name, list[Ints]] = defaultdict(list)
    lost: Counter[Name] = Counter()
    tag_dims: dict[Name, int] = {}
    for block in sorted(lower, key=lambda block: -block.dim):
        if not block.groups:
            continue
        if are_faces := block.dim == outline.points.shape[1] - 1:
            members, missing = _sides_of(block, outline)
        else:
            members, missing = block.nodes, block.nodes.min(axis=1) < 0
        for name, rows in block.groups.items():
            # Tags count separately in each dimension, so the same one may be two groups.
            if isinstance(name, int) and tag_dims.setdefault(name, block.dim) != block.dim:
                name = f"{('point', 'curve')[block.dim]} {name}"
            (found if are_faces else loose)[name].append(members[rows].ravel())
            if block.dim == 1 and not are_faces:
                edges[name].append(members[rows[~missing[rows]]])
            lost[name] += int(missing[rows].sum())

    sides, nodes, curves = {}, {}, {}
    for name in dict.fromkeys([*found, *loose]):
        if lost[name]:
            log.warn(
                f"{lost[name]} elements of the group {name!r} are not faces or nodes of the "
                f"domain's elements, and are left out. {advice}"
            )
        own, singles = (np.unique(np.concatenate([none, *of[name]])) for of in (found, loose))
        own, singles = own[own >= 0], singles[singles >= 0]
        if len(own) or len(singles):
            sides[name], nodes[name] = own, singles
        if len(singles):
            curves[name] = np.concatenate([none.reshape(0, 2), *edges[name]])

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


def _sides_of(block: Block, outline: Outline) -> tuple[Ints, Bools]:
    """The sides (e, k) that each face of `block` covers, padded with -1, and which faces miss any.

    A quadrilateral covers two triangles, and an inner face has two sides.
    """
    points, elements = outline.points, outline.elements
    dim = points.shape[1]
    parts = split(block.kind, block.nodes, points)
    simplices = parts.reshape(-1, dim)
    named = np.zeros(len(points) + 1, bool)  # the last entry takes the nodes that are missing
    named[simplices] = True
    near = np.flatnonzero(named[elements].sum(axis=1) >= dim)
    candidates = ((dim + 1) * near[:, None] + np.arange(dim + 1)).ravel()
    if block.outer_only:
        candidates = outline.sides
    known = side_nodes(elements, candidates)
    wanted, keys = np.split(set_keys(np.concatenate([simplices, known]) + 1), [len(simplices)])
    order = np.argsort(keys)
    first, last = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    ordered = np.append(candidates[order], -1)
    sides = np.where((last > first)[:, None], ordered[np.c_[first, last - 1]], -1)
    needed = ~collapsed(simplices) | (simplices < 0).any(axis=1)
    missing = needed & (last == first) & (not block.outer_only)
    return sides.reshape(len(parts), -1), missing.reshape(len(parts), -1).any(axis=1)
