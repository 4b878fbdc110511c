"""Cutting elements apart: along a contact, where the temperature jumps, or to take some away.

A *corner* is one node of one element, and is numbered as the side opposite it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Bools, Floats, Ints
from fvhyst.mesh.contacts import Contact, resistances
from fvhyst.mesh.elements.simplices import (
    Simplices,
    components,
    face_measures,
    find_rows,
    side_nodes,
    side_shares,
    signed_measures,
    twins,
)
from fvhyst.mesh.parts import Name, Symmetry, zones_of

_GAP = 1 / 4  # of an element's height; see `cut`


class Cut(NamedTuple):
    """Elements that have a node for each side of a contact, and the faces across it."""

    mesh: Simplices
    corners: Ints  # (m, 2)
    areas: Floats
    distances: Floats  # (m, 2)
    resistances: Floats


class _Joins(NamedTuple):
    """Faces between elements, those of periodic seams included."""

    sides: Ints  # (k, 2)
    corners: Ints  # (k, dim, 2): the pairs that meet
    on_seam: Bools


def inner_sides(mesh: Simplices) -> Ints:
    """The two sides (k, 2) of each face between elements. Periodic seams come last."""
    twin = twins(mesh.elements)
    first = np.flatnonzero(twin > np.arange(len(twin)))
    return np.concatenate([np.c_[first, twin[first]], mesh.seams])


def in_region(mesh: Simplices, sides: Ints, name: Name) -> Bools:
    """Which of the sides belong to elements of a region."""
    return np.isin(mesh.zones[sides // mesh.elements.shape[1]], mesh.regions[name])


def _joins(mesh: Simplices, sides: Ints, marked: Bools) -> _Joins:
    """Those of the `inner_sides` that have a marked node."""
    near = marked[side_nodes(mesh.elements, sides[:, 0])].any(axis=1)
    on_seam = (np.arange(len(sides)) >= len(sides) - len(mesh.seams))[near]
    sides, nodes = sides[near], mesh.elements.ravel()
    numbers = np.arange(len(nodes)).reshape(mesh.elements.shape)
    here, there = (side_nodes(numbers, column) for column in sides.T)
    pairs = np.stack(np.broadcast_arrays(nodes[here][:, :, None], nodes[there][:, None]), axis=-1)
    same = pairs[..., 0] == pairs[..., 1]
    linked = find_rows(pairs[on_seam].reshape(-1, 2), mesh.links) >= 0
    same[on_seam] = linked.reshape(-1, *same.shape[1:])
    there = np.take_along_axis(there, same.argmax(axis=2), axis=1)
    return _Joins(sides, np.stack([here, there], axis=-1), on_seam)


def seam_corners(mesh: Simplices) -> Ints:
    """For each of the mesh's seams, the pairs (dim, 2) of corners that meet across it."""
    return _joins(mesh, mesh.seams, np.ones(len(mesh.points), bool)).corners


def _with_images(mesh: Simplices, nodes: Ints) -> Bools:
    """A mask of some nodes and of those that periodic links join to them."""
    classes = components(len(mesh.points), mesh.links)
    return np.isin(classes, classes[nodes])


def _separated(mesh: Simplices, marked: Bools, joins: _Joins, holding: Bools) -> Simplices:
    """The corners at a marked node share it only through pairs (k, dim) that are `holding`.

    Further copies of a node come last. Elements and sides keep their numbers.
    """
    nodes, count = mesh.elements.ravel().copy(), len(mesh.points)
    holding = holding & marked[nodes[joins.corners[..., 0]]]
    labels = components(len(nodes), joins.corners[holding & ~joins.on_seam[:, None]])
    corners = np.flatnonzero(marked[nodes])
    _, first, group = np.unique(labels[corners], return_index=True, return_inverse=True)
    numbers = nodes[corners[first]]
    further = np.delete(np.arange(len(first)), np.unique(numbers, return_index=True)[1])
    originals = np.r_[np.arange(count), numbers[further]]
    numbers[further] = count + np.arange(len(further))
    nodes[corners] = numbers[group]
    links = nodes[joins.corners[holding & joins.on_seam[:, None]]]
    loose = {
        name: np.setdiff1d(members, side_nodes(mesh.elements, mesh.sides[name]))
        for name, members in mesh.nodes.items()
    }
    elements = nodes.reshape(mesh.elements.shape)
    return replace(
        mesh,
        points=mesh.points[originals],
        elements=elements,
        nodes={name: np.flatnonzero(np.isin(originals, old)) for name, old in loose.items()},
        links=np.concatenate([mesh.links[~marked[mesh.links[:, 0]]], links]),
        diagonals=_same_edges(mesh, elements, mesh.diagonals),
        curves={name: _same_edges(mesh, elements, old) for name, old in mesh.curves.items()},
    )


def pulled_apart(mesh: Simplices, nodes: Ints) -> Simplices:
    """The mesh in which elements share one of `nodes` only as far as faces join them there."""
    marked = _with_images(mesh, nodes)
    joins = _joins(mesh, inner_sides(mesh), marked)
    return _separated(mesh, marked, joins, np.ones((1, 1), bool))


def _same_edges(mesh: Simplices, elements: Ints, edges: Ints) -> Ints:
    """Some edges (k, 2) of the mesh, once the same elements have other nodes."""
    if not len(edges):
        return edges
    ends = np.transpose(np.triu_indices(elements.shape[1], 1))
    found = find_rows(mesh.elements[:, ends].reshape(-1, 2), edges) >= 0
    return np.unique(np.sort(elements[:, ends].reshape(-1, 2)[found], axis=1), axis=0)


def cut(mesh: Simplices, contacts: Sequence[Contact], symmetry: Symmetry) -> Cut:
    """The mesh, opened along its contacts.

    Where a contact ends at a third part, a shared node would let the two regions conduct around
    it, however well that part insulates. So there each part gets a node of its own, and the third
    is joined to the others across a little of their elements' height.
    """
    sides = inner_sides(mesh)
    everywhere = resistances(contacts, lambda name: in_region(mesh, sides, name))
    marked = _with_images(mesh, side_nodes(mesh.elements, sides[everywhere > 0, 0]))
    joins = _joins(mesh, sides, marked)
    resistance = everywhere[marked[side_nodes(mesh.elements, sides[:, 0])].any(axis=1)]
    nodes = mesh.elements.ravel()[joins.corners[..., 0]]
    parted = np.broadcast_to(resistance[:, None] > 0, nodes.shape)
    labels = components(mesh.elements.size, joins.corners[~parted])[joins.corners]
    bypassed = _with_images(mesh, nodes[parted & (labels[..., 0] == labels[..., 1])])
    inside = [in_region(mesh, joins.sides, name) for c in contacts for name in c[:2]]
    between = np.any([flags[:, 0] != flags[:, 1] for flags in inside], axis=0)
    parted = parted | (between[:, None] & bypassed[nodes])

    faces = mesh.points[mesh.elements.ravel()[joins.corners[..., 0]]]
    volumes = signed_measures(mesh.points, mesh.elements)[joins.sides // mesh.elements.shape[1]]
    heights = nodes.shape[1] * volumes / face_measures(faces)[:, None]
    rows = np.nonzero(parted)[0]
    return Cut(
        _separated(mesh, marked, joins, ~parted),
        joins.corners[parted],
        side_shares(faces, symmetry)[parted],
        (_GAP * heights * (resistance == 0)[:, None])[rows],
        resistance[rows],
    )


def without(mesh: Simplices, region: Name, boundary: Name) -> Simplices:
    """The elements outside a region. What touched only through it comes apart."""
    sides, width = inner_sides(mesh), mesh.elements.shape[1]
    kept = ~np.isin(mesh.zones, mesh.regions[region])
    stays = np.repeat(kept, width)
    marked = _with_images(mesh, mesh.elements[~kept])
    joins = _joins(mesh, sides, marked)
    mesh = _separated(mesh, marked, joins, stays[joins.sides[:, :1]] & stays[joins.sides[:, 1:]])
    used = np.zeros(len(mesh.points), bool)
    used[mesh.elements[kept]] = True
    node, side = np.cumsum(used) - 1, np.cumsum(stays) - 1

    members = {name: np.isin(mesh.zones[kept], zones) for name, zones in mesh.regions.items()}
    members = {name: inside for name, inside in members.items() if inside.any()}
    zones, zone_names = zones_of(int(kept.sum()), members)
    groups = {name: (old, mesh.nodes[name]) for name, old in mesh.sides.items()}
    groups[boundary] = np.sort(sides[stays[sides] & ~stays[sides[:, ::-1]]]), node[:0]
    left = {
        name: (side[faces[stays[faces]]], node[loose[used[loose]]])
        for name, (faces, loose) in groups.items()
        if stays[faces].any() or used[loose].any()
    }
    return Simplices(
        mesh.points[used],
        node[mesh.elements[kept]],
        zones,
        zone_names,
        {name: np.unique(zones[inside]) for name, inside in members.items()},
        {name: faces for name, (faces, _) in left.items()},
        {name: loose for name, (_, loose) in left.items()},
        node[mesh.links[used[mesh.links].all(axis=1)]],
        side[mesh.seams[stays[mesh.seams].all(axis=1)]],
        node[mesh.diagonals[used[mesh.diagonals].all(axis=1)]],
        {k: node[old[used[old].all(axis=1)]] for k, old in mesh.curves.items() if k in left},
        (np.cumsum(kept) - 1)[mesh.held[kept[mesh.held]]],
    )
