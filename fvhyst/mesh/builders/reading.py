"""Meshes from files."""

import os
from collections.abc import Sequence
from pathlib import Path

from fvhyst.errors import InputError, MeshError
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.elements.convert import convert
from fvhyst.mesh.formats import files
from fvhyst.mesh.formats.source import Log
from fvhyst.mesh.parts import Symmetry


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    periodic: bool | Sequence[bool] = False,
    merge: bool | float | None = None,
    symmetry: Symmetry = None,
    tags: str | None = None,
    repair: bool | None = None,
) -> Mesh:
    """Read a mesh of elements, and build a control volume around each node.

    The file may be Gmsh's, Abaqus's, Exodus, Nastran, VTK, MED, UNV, or of a format that meshio
    reads. Groups of the domain's elements become `Mesh.regions`, and those of lower dimension
    `Mesh.boundaries`. Triangles that are not Delaunay are repaired, which may add nodes;
    `Mesh.report` tells.

    Parameters
    ----------
    path
        The mesh file.
    scale
        A factor on all coordinates: 1e-3 for a file drawn in millimetres.
    periodic
        True joins the sides that the file's ``$Periodic`` section links, or else all opposite sides
        of the bounding box. One flag for each axis joins those sides of the box.
    merge
        What to do with coincident nodes. None warns of them, True merges them, False keeps them
        apart, and a number merges all nodes closer than that, after scaling. Nodes coincide if they
        agree to the precision in which the file was written.
    symmetry
        "cylindrical" or "spherical" in 1D, "axisymmetric" in 2D. Then x is the radius. A file
        of axisymmetric elements needs none.
    tags
        For formats such as VTU and XDMF, the name of the cell array that holds the groups. By
        default it is one with a usual name, or the only one of integers.
    repair
        True makes all triangles Delaunay, so that the maximum principle holds. False keeps the
        file's, with the weights of finite elements. None repairs all but thin, skewed wall layers,
        which repair would spoil, and warns if it keeps any.

    Raises
    ------
    FileError
        If the file cannot be opened.
    MeshError
        If it is damaged, or the mesh cannot be used.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"read_mesh needs a path, not {type(path).__name__}. For what meshio or pygmsh "
            "returns, use fh.Mesh.from_meshio."
        )
    file, log = Path(path).expanduser(), Log()
    try:
        source = files.read(file, tags, log)
        dual = convert(
            source,
            log,
            scale=scale,
            periodic=periodic,
            merge=merge,
            symmetry=symmetry,
            repair=repair,
        )
    except MeshError as error:
        raise MeshError(f"{file}: {error}") from error.__cause__
    log.emit(file)
    return Mesh(dual)
