"""From what a file holds to checked and repaired control volumes."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints, point, positive
from fvhyst.errors import InputError, MeshError
from fvhyst.mesh.elements import contact, inspection
from fvhyst.mesh.elements.boundaries import boundaries
from fvhyst.mesh.elements.centering import center_warped
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.elements.outline import Outline
from fvhyst.mesh.elements.periodic import join
from fvhyst.mesh.elements.simplices import Simplices, components, set_keys, side_nodes, twins
from fvhyst.mesh.elements.splitting import FACES, diagonals, split
from fvhyst.mesh.formats.source import SHAPES, Block, Log, Source, shape_of
from fvhyst.mesh.parts import Name, Symmetry, check_symmetry, zones_of

_UNSAVED = (
    "Once there is a physical group, Gmsh saves only the elements of physical groups: put every "
    "{0} into a Physical {1}, and mesh in {2}D."
)
_NO_SURFACE = _UNSAVED.format("surface", "Surface", 2)
_NO_VOLUME = " If it is the surface of a solid, the solid's elements are missing. " + (
    _UNSAVED.format("volume", "Volume", 3)
)
_LARGEST_COORDINATE = 1e50  # its sixth power, in a Gram determinant, is still finite
_EMBED = "In Gmsh, embed them in the domain, and put all of the domain into physical groups."
_ONE_DIMENSION = "Only elements of the highest dimension conduct: mesh that part with those too."


def convert(
    source: Source,
    log: Log,
    *,
    scale: float,
    periodic: Any,
    merge: bool | float | None,
    symmetry: Symmetry,
    repair: bool | None,
) -> Dual:
    """The control volumes of `source`. `read_mesh` documents the options."""
    scale = positive("scale", scale)
    if repair is not None and not isinstance(repair, bool):
        raise InputError(f"repair must be None, True or False, not {repair!r}.")
    if symmetry is None and source.symmetry:
        symmetry = source.symmetry
        log.note(f"The file's elements are {symmetry}, so the mesh is revolved about the y axis.")
    if merge is None and source.in_pieces:
        merge = True
    _check_references(source)
    blocks = _by_shape(source.blocks, log)
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError("The mesh has no elements, or only points. " + _NO_SURFACE)
    if dim == 1 and source.dim > 1:
        raise MeshError("The mesh has only the boundary lines of its domain. " + _NO_SURFACE)
    domain = [block for block in blocks if block.dim == dim]
    source = _with_sound_coordinates(source, domain)
    rounding = source.rounding or 0.0
    kept, index = _used_nodes(source, domain, merge, scale, rounding, log)
    blocks = [_once(replace(block, nodes=index[block.nodes])) for block in blocks]
    domain = [block for block in blocks if block.dim == dim]
    points = _flattened(source.points[kept], domain, log) * scale
    node_sets = {name: index[nodes] for name, nodes in source.node_sets.items()}
    advice = _EMBED if source.dim else _ONE_DIMENSION
    _tell_of_loose_shells(blocks, dim, advice, log)

    further_cuts: Ints = np.empty((0, 2), np.int64)
    try:
        elements, numbers, members = _simplices(points, domain, log)
    except inspection.DegenerateError:
        if not any(block.kind in FACES for block in domain):
            raise
        centered = center_warped(points, blocks)
        points, further_cuts = centered.points, centered.diagonals
        blocks = _by_shape(centered.blocks, log)
        domain = [block for block in blocks if block.dim == dim]
        node_sets = {name: centered.completed(nodes) for name, nodes in node_sets.items()}
        elements, numbers, members = _simplices(points, domain, log)
        log.note(f"{len(centered.corners)} nodes were added at the centres of warped elements.")
    twin = twins(elements)
    inspection.check_manifold(points, elements, twin, numbers)
    inspection.check_unfolded(points, elements, twin, numbers)
    outer = np.flatnonzero(twin < 0)
    declared = [
        index[pairs[(pairs >= 0).all(axis=1)]] for d, pairs in source.periodic if d == dim - 1
    ]
    declared = [p for pairs in declared if (p := pairs[(pairs >= 0).all(axis=1)]).size]
    links, seams, flags = join(points, elements, outer, declared, periodic)
    if len(links) and len(further_cuts):
        _check_periodic_centers(points, links, further_cuts, len(kept), side_nodes(elements, outer))
    if declared and not len(links):
        log.note("The file declares periodic sides. Pass periodic=True to join them.")
    check_symmetry(symmetry, flags, points[:, 0].min(), points[:, 0].max())
    outer = np.setdiff1d(outer, seams)
    on_outline = np.zeros(len(points), bool)
    on_outline[side_nodes(elements, outer)] = True
    cuts = np.concatenate([diagonals(b.kind, b.nodes, points, on_outline) for b in domain])
    cuts = np.concatenate([cuts, further_cuts[on_outline[further_cuts].all(axis=1)]])
    outline = Outline(points, elements, outer, cuts)
    contact.inspect(outline, twin, seams, log, meant=merge is False, rounding=rounding * scale)

    for name in node_sets.keys() & members.keys():
        if np.isin(elements[members[name]], node_sets[name]).all():  # it repeats the region
            del node_sets[name]
    lower = [block for block in blocks if block.dim < dim]
    sides, nodes, curves = boundaries(outline, lower, node_sets, log, advice)
    filled = {*members, *sides}
    if empty := [name for name in dict.fromkeys(source.names) if name not in filled]:
        hint = " (With Mesh.SaveAll, Gmsh's format 2 loses all groups; format 4.1 keeps them.)"
        log.warn(
            f"The groups {empty} are named in the file but have no elements in the mesh."
            + (hint if source.dim else "")
        )
    zones, zone_names = zones_of(len(elements), members)
    regions = {name: np.flatnonzero(np.bincount(zones[rows])) for name, rows in members.items()}
    mesh = Simplices(
        points, elements, zones, zone_names, regions, sides, nodes, links, seams, cuts, curves
    )
    dual = Dual(mesh, mesh, flags, symmetry, tuple(log.lines), repair=repair).repaired(mesh, twin)
    _tell_of_negative_weights(dual, repair, log)
    return dual


def _with_sound_coordinates(source: Source, domain: list[Block]) -> Source:
    """Refuse a corner that is at no sensible place. Any other such node is put out of the way."""
    bad: Any = np.any(~(np.abs(source.points) < _LARGEST_COORDINATE), axis=1)
    if not bad.any():
        return source
    for block in domain:
        if (found := np.argwhere(bad[block.nodes])).size:
            node = block.nodes[tuple(found[0])]
            raise MeshError(
                f"Node {source.numbers[node]}, of element {block.numbers[found[0, 0]]}, has a "
                f"coordinate that is NaN, infinite or absurdly large: {point(source.points[node])}."
            )
    good = source.points[~bad]
    beyond = good.max(axis=0) + np.ptp(good, axis=0).max()
    return replace(source, points=np.where(bad[:, None], beyond, source.points))


def _tell_of_loose_shells(blocks: list[Block], dim: int, advice: str, log: Log) -> None:
    """Warn of surface elements beside a solid that are in no group, which would have told."""
    count = 0
    for block in blocks:
        if block.dim == 2 < dim and (loose := block.nodes.min(axis=1) < 0).any():
            for rows in block.groups.values():
                loose[rows] = False
            count += int(loose.sum())
    if count:
        log.warn(f"{count} surface elements do not lie on the solid, and are left out. {advice}")


def _check_periodic_centers(
    points: Floats, links: Ints, cuts: Ints, first_center: int, outer_faces: Ints
) -> None:
    """A file's periodic links know nothing of a node that was added on a warped face."""
    spokes = cuts[(cuts[:, 0] >= first_center) & np.isin(cuts[:, 0], outer_faces)]
    linked = np.isin(spokes, links)
    centers, corners = np.unique(spokes[linked[:, 1] & ~linked[:, 0], 0], return_counts=True)
    if (corners == 4).any():
        raise MeshError(
            f"The element on the periodic side near {point(points[centers[corners.argmax()]])} is "
            "too warped to be joined to the opposite one. Mesh that part again."
        )


def _check_references(source: Source) -> None:
    points = source.points
    for block in source.blocks:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(points):
            row = ((block.nodes < 0) | (block.nodes >= len(points))).any(axis=1).argmax()
            raise MeshError(f"Element {block.numbers[row]} refers to a node that does not exist.")
    for name, nodes in source.node_sets.items():
        if ((nodes < 0) | (nodes >= len(points))).any():
            raise MeshError(f"The node set {name!r} refers to a node that does not exist.")


def _by_shape(blocks: list[Block], log: Log) -> list[Block]:
    """One block for each shape and use, with only the corners of its elements."""
    shapes = defaultdict(list)
    curved = set()
    for block in blocks:
        shape = shape_of(block.kind)
        if block.nodes.shape[1] < SHAPES[shape][1]:
            raise MeshError(
                f"A {shape} needs {SHAPES[shape][1]} nodes, not {block.nodes.shape[1]}."
            )
        if len(block.nodes):
            shapes[shape, block.outer_only].append(block)
            if block.nodes.shape[1] > SHAPES[shape][1]:
                curved.add(f"{shape}{block.nodes.shape[1]}")
    if curved:
        log.warn(
            f"Elements of second or higher order ({', '.join(sorted(curved))}) are used by their "
            "corners only, so curved edges become straight."
        )
    return [
        Block(
            shape,
            np.concatenate([block.nodes[:, : SHAPES[shape][1]] for block in same]),
            np.concatenate([block.numbers for block in same]),
            _joined_groups(same),
            outer_only,
        )
        for (shape, outer_only), same in shapes.items()
    ]


def _joined_groups(blocks: list[Block]) -> dict[Name, Ints]:
    """The groups of blocks put end to end."""
    groups, start = defaultdict(list), 0
    for block in blocks:
        for name, rows in block.groups.items():
            if len(rows):
                groups[name].append(start + rows)
        start += len(block.nodes)
    return {name: np.concatenate(rows) for name, rows in groups.items()}


def _once(block: Block) -> Block:
    """Each element once. Gmsh's format 2 repeats an element for each group that it is in."""
    keys = set_keys(block.nodes + 1)
    lacking = np.flatnonzero((block.nodes < 0).any(axis=1))
    keys[lacking] = -1 - lacking  # without their nodes, these would all look alike
    if np.diff(np.sort(keys)).all():
        return block
    _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.sort(first)
    row = np.searchsorted(kept, first)[copy_of]
    groups = {name: np.unique(row[rows]) for name, rows in block.groups.items()}
    return replace(block, nodes=block.nodes[kept], numbers=block.numbers[kept], groups=groups)


def _used_nodes(
    source: Source,
    domain: list[Block],
    merge: bool | float | None,
    scale: float,
    rounding: float,
    log: Log,
) -> tuple[Ints, Ints]:
    """The nodes that stay, and the new index of every node, or -1."""
    count = len(source.points)
    used = np.zeros(count, bool)
    for block in domain:
        used[block.nodes] = True
    unused, same = count - used.sum(), np.arange(count)
    if unused:
        log.note(f"{unused} nodes that are no corner of an element were dropped.")
    pairs: Ints = np.empty((0, 2), np.int64)
    if merge is True:
        corners = [block.nodes for block in domain]
        pairs = contact.duplicates(source.points, np.flatnonzero(used), corners, rounding)
    elif merge is not None and merge is not False:
        distance = positive("merge", merge) / scale
        pairs = contact.coincident(source.points, np.flatnonzero(used), distance)
    # A boundary may have copies of the nodes that it lies on.
    named = [block.nodes.ravel() for block in source.blocks if block.groups and unused]
    named = [nodes for nodes in named if len(nodes) and not used[nodes[0]]]
    if named:
        either = np.union1d(np.flatnonzero(used), np.concatenate(named))
        copies = contact.coincident(source.points, either)
        copies = copies[~used[copies[:, 0]] & used[copies[:, 1]]]
        pairs = np.concatenate([pairs, copies[np.unique(copies[:, 0], return_index=True)[1]]])
    if len(pairs):
        labels = components(count, pairs)
        order = np.argsort(~used, kind="stable")
        same = order[np.unique(labels[order], return_index=True)[1]][labels]
        merged = used & (same != np.arange(count))
        used &= ~merged
        if merged.any():
            log.note(f"{merged.sum()} coincident nodes were merged into others.")
    return np.flatnonzero(used), np.where(used, np.cumsum(used) - 1, -1)[same]


def _flattened(points: Floats, domain: list[Block], log: Log) -> Floats:
    """The coordinates within the line or the plane that holds the elements."""
    dim = domain[0].dim
    if points.shape[1] < dim:
        raise MeshError(f"The elements are {dim}D, but nodes have {points.shape[1]} coordinates.")

    def widest(coordinates: Floats) -> Ints | None:
        extents = np.array([np.ptp(column) for column in coordinates.T])
        order = np.argsort(-extents, kind="stable")
        slack = 1e-6 * extents[order[dim - 1]] + 1e-14 * extents.max()
        flat = extents[order[dim:]].max(initial=0) <= slack
        return np.sort(order[:dim]) if flat else None

    if (axes := widest(points)) is not None:
        if axes[-1] >= dim:
            old, new = ", ".join("xyz"[axis] for axis in axes), ", ".join("xyz"[:dim])
            log.note(f"The mesh lies along {old} in the file; here that is {new}.")
        return points.take(axes, axis=1)
    offsets = points - points[0]
    directions = np.linalg.svd(offsets, full_matrices=False)[2]
    turned = offsets @ directions.T
    if (axes := widest(turned)) is not None:
        along = " and ".join(str(directions[axis].round(6).tolist()) for axis in axes)
        log.warn(
            f"The mesh is flat but tilted. Its coordinates are now measured from its first node, "
            f"along {along}."
        )
        return turned.take(axes, axis=1)
    if dim == 1:
        raise MeshError(
            "The mesh has only lines, and they are not along one straight line: they look like the "
            "boundary of a domain whose elements are missing. " + _NO_SURFACE
        )
    halves = [split(block.kind, block.nodes, points) for block in domain]
    triangles = np.concatenate([h.reshape(-1, 3) for h in halves])
    numbers = [np.repeat(b.numbers, h.shape[1]) for b, h in zip(domain, halves, strict=True)]
    inspection.check_manifold(points, triangles, twins(triangles), np.hstack(numbers), _NO_VOLUME)
    raise MeshError(
        "The mesh is a curved surface, not flat, and only flat 2D domains are supported."
        + _NO_VOLUME
    )


def _simplices(
    points: Floats, domain: list[Block], log: Log
) -> tuple[Ints, Ints, dict[Name, Ints]]:
    """The positive simplices, the number of the element that each is from, and the regions."""
    blocks = []
    for block in domain:
        simplices = split(block.kind, block.nodes, points)
        elements, counts = inspection.oriented(points, simplices, block.numbers)
        groups = block.groups
        if (most := simplices.shape[1]) > 1:
            into = "triangles" if block.kind == "quad" else "tetrahedra"
            log.note(f"{len(block.nodes)} {block.kind} elements were split into {into}.")
            starts, places = np.cumsum(counts) - counts, np.arange(most)
            groups = {
                name: (starts[rows, None] + places)[places < counts[rows, None]]
                for name, rows in groups.items()
            }
        blocks.append(Block(block.kind, elements, np.repeat(block.numbers, counts), groups))
    elements = np.concatenate([block.nodes for block in blocks])
    return elements, np.concatenate([block.numbers for block in blocks]), _joined_groups(blocks)


def _tell_of_negative_weights(dual: Dual, repair: bool | None, log: Log) -> None:
    """The report finds these for itself, so they are no notes."""
    if dual.dim == 1 or repair is False or (dual.dim == 2 and dual.repair):
        return
    if not (negative := int((dual.faces.areas < 0).sum())):
        return
    cause, choice = "as is usual on tetrahedra", ""
    if dual.dim == 2:
        cause = "since thin, skewed layers of elements were kept as they are"
        choice = (
            " Pass repair=False to accept that, or repair=True to have the principle, but resolve "
            "no more than the length of those elements."
        )
    log.warnings.append(
        f"{negative} of {len(dual.faces.areas)} edges have a negative weight, {cause}. Solutions "
        "converge and conserve heat, but the maximum principle is not guaranteed. mesh.report() "
        f"says where they are.{choice}"
    )
