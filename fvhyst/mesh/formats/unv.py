"""I-DEAS universal files (UNV), as Salome writes them.

Gmsh reads the nodes and the elements. It runs in a process of its own, since it has one global
state, which the user may be using, and since a damaged file can crash it. Gmsh 4.15 skips Salome's
dataset of groups and every group of nodes, and cuts a name at its first blank. So the groups, which
are plain lists of numbers, are attached here.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from fvhyst._checks import Ints
from fvhyst.errors import MeshError, MissingExtraError, import_extra
from fvhyst.mesh.formats import msh
from fvhyst.mesh.formats.source import Block, Log, Numbering, Source, spread, unsupported
from fvhyst.mesh.parts import Name

_NODES, _ELEMENTS = 2411, 2412
_GROUPS, _OLDER_GROUPS = (2435, 2452, 2467, 2477), (752, 2417, 2429, 2430, 2432)
_NODE_ENTITY, _ELEMENT_ENTITY = 7, 8
_NO_VOLUME = range(121, 162)  # rigid links, springs, dampers, gaps and masses
_HEADER = 6  # the integers that open an element: its number, its type, ..., its count of nodes
_BEAM_RECORD = 3  # the further integers of a line element

# Salome writes an edge of second order as type 22, of which Gmsh would take the first half.
_CURVED_EDGE = re.compile(r"(?m)^( *\d+ +)22((?: +\d+){3} +3\n *\d+ +\d+ +\d+$)")
_AS_MED = "Export the mesh as MED."
_CONVERT = """
import gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("Mesh.SaveAll", 1)
gmsh.option.setNumber("Mesh.Binary", 1)
gmsh.open("mesh.unv")
gmsh.write("mesh.msh")
"""


def parse(text: str, log: Log) -> Source:
    """The nodes, the elements and the named groups of a universal file."""
    datasets = _datasets(text)
    if _NODES not in datasets or _ELEMENTS not in datasets:
        raise MeshError(
            f"The file has no datasets {_NODES} and {_ELEMENTS}, of nodes and elements. It may be "
            f"truncated, or of an older form, which is unsupported. {_AS_MED}"
        )
    elements = _CURVED_EDGE.sub(r"\g<1>24\2", datasets[_ELEMENTS])
    source = msh.parse(_through_gmsh({_NODES: datasets[_NODES], _ELEMENTS: elements}), log)
    _check_complete(np.array(elements.split(), np.int64), source.blocks, log)
    if older := [number for number in _OLDER_GROUPS if number in datasets]:
        log.warn(f"The groups in the older datasets {older} are not read. {_AS_MED}")

    groups = _groups("".join(datasets.get(number, "") for number in _GROUPS))
    nodes = Numbering(source.numbers)
    cells = Numbering(np.concatenate([block.numbers for block in source.blocks]))
    node_sets: dict[Name, Ints] = {}
    members: dict[Name, Ints] = {}
    for name, entities in groups.items():
        kinds, numbers = entities.T
        found = cells.positions(numbers[kinds == _ELEMENT_ENTITY])
        if (found < 0).any():
            log.warn(f"{(found < 0).sum()} elements of the group {name!r} are not in the mesh.")
        members[name] = np.unique(found[found >= 0])
        if (found := nodes.positions(numbers[kinds == _NODE_ENTITY])).size:
            node_sets[name] = found[found >= 0]  # Gmsh drops the nodes that no element has
    blocks = spread([replace(block, groups={}) for block in source.blocks], members)
    return replace(source, blocks=blocks, node_sets=node_sets, names=tuple(groups), dim=0)


def _datasets(text: str) -> dict[int, str]:
    """The lines of each dataset, by its number. A line "-1" opens a dataset, and one closes it."""
    _, *chunks = re.split(r"(?m)^ {0,5}-1$\n?", re.sub(r"(?m)[ \t]+$", "", text))
    if len(chunks) % 2:
        raise MeshError("The file is truncated: it ends inside a dataset.")
    datasets: dict[int, str] = defaultdict(str)
    for chunk in chunks[::2]:
        number, _, body = chunk.lstrip("\n").partition("\n")
        if number.strip().isdigit():
            datasets[int(number)] += body
    return dict(datasets)


def _through_gmsh(datasets: dict[int, str]) -> bytes:
    """These datasets as an MSH file, in which nodes and elements keep their numbers."""
    try:
        gmsh = import_extra("gmsh", "gmsh")
    except OSError as error:
        raise MissingExtraError(
            f"Reading UNV needs Gmsh, which lacks a library of the system ({error}). {_AS_MED}"
        ) from error
    text = "".join(f"    -1\n{number:6d}\n{body}    -1\n" for number, body in datasets.items())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.unv").write_bytes(re.sub(r"\n\n+", "\n", text).encode())
        run = subprocess.run(
            [sys.executable, "-c", _CONVERT],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(Path(str(gmsh.__file__)).parent)},
            capture_output=True,
            text=True,
            errors="replace",
        )
        if run.returncode:
            reason = next(iter(run.stderr.strip().splitlines()), "it stopped")
            raise MeshError(f"Gmsh cannot read the file, which may be damaged ({reason}).")
        return Path(folder, "mesh.msh").read_bytes()


def _check_complete(integers: Ints, blocks: list[Block], log: Log) -> None:
    """Gmsh skips the elements that it does not know, so its own must add up to the dataset."""
    lengths = [_HEADER + b.nodes.shape[1] + _BEAM_RECORD * (b.dim == 1) for b in blocks]
    counts = [len(block.numbers) for block in blocks]
    if np.dot(lengths, counts) == len(integers):
        return
    numbers = (number for block in blocks for number in block.numbers.tolist())
    length_of = dict(zip(numbers, np.repeat(lengths, counts).tolist(), strict=True))
    at, left_out = 0, set()
    while at < len(integers):  # only to name what is missing
        number, kind, *_, nodes = integers[at : at + _HEADER].tolist()
        if number not in length_of:
            if kind not in _NO_VOLUME or nodes < 0:
                raise unsupported(f"The element {number}, of type {kind},", _AS_MED)
            left_out.add(kind)
        at += length_of.get(number, _HEADER + nodes)
    if not left_out:
        raise MeshError(f"The dataset {_ELEMENTS}, of elements, is truncated or damaged.")
    log.warn(f"The elements of type {sorted(left_out)} have no volume, and are left out.")


def _groups(text: str) -> dict[Name, Ints]:
    """The kind and the number (k, 2) of each group's entities.

    A group has a line that starts with its number and ends with its size, then its name, and then
    four integers for each entity, two entities to a line.
    """
    lines, at = text.splitlines(), 0
    groups: dict[Name, Ints] = {}
    while at < len(lines):
        number, *_, size = map(int, lines[at].split())
        name, end = lines[at + 1].strip() or number, at + 2 + (abs(size) + 1) // 2
        entities = np.array(" ".join(lines[at + 2 : end]).split(), np.int64).reshape(size, 4)[:, :2]
        groups[name] = np.concatenate([groups.get(name, entities[:0]), entities])
        at = end
    return groups
