"""Salome's MED files, made fit for meshio's reader.

meshio 5.3 fails on a family that is in no group, on a name that is not ASCII, and on many kinds of
field, none of which the mesh needs. It also misplaces the tags when one shape has none.
"""

import io
from typing import Any

import numpy as np

from fvhyst.errors import import_extra
from fvhyst.mesh.formats.source import unsupported

_MESH, _FAMILIES, _FIELDS = "ENS_MAA", "FAS", ("CHA", "PROFILS")


def read(data: bytes, *, fields: bool) -> Any:
    """The `meshio.Mesh` in the bytes of a MED file, with its fields only if they are asked for."""
    from meshio.med import read

    h5py = import_extra("h5py", "hdf5")
    plain = io.BytesIO()
    with h5py.File(io.BytesIO(data), "r") as given, h5py.File(plain, "w") as copy:
        for key in (_MESH, _FAMILIES, *(_FIELDS if fields else ())):
            if key in given:
                given.copy(key, copy)
        if (count := len(copy[_MESH])) > 1:
            raise unsupported(f"A MED file of {count} meshes", "Write each to a file of its own.")
        paths: list[str] = []
        copy.visit(paths.append)
        for path in paths:
            parent, _, name = path.rpartition("/")
            if parent.startswith(_MESH) and parent.endswith("/MAI"):
                _prepare_cells(copy[path], name)
            elif parent.endswith(("/ELEME", "/NOEUD")):
                _prepare_family(copy[path])
    mesh = read(plain)
    for families in (mesh.point_tags, mesh.cell_tags):
        for tag, names in families.items():
            families[tag] = [_decoded(name) for name in names]
    return mesh


def _prepare_cells(cells: Any, kind: str) -> None:
    from meshio.med._med import med_to_meshio_type

    if kind not in med_to_meshio_type:
        raise unsupported(f"The element type {kind}", "Use linear elements of a fixed shape.")
    if "FAM" not in cells:
        cells["FAM"] = np.zeros(cells["NOD"].attrs["NBR"], int)


def _prepare_family(family: Any) -> None:
    """Give the family a list of groups, which may be empty, with their names in unsigned bytes."""
    groups = family.require_group("GRO")
    names = groups.pop("NOM")[()] if "NOM" in groups else np.zeros((0, 80))
    groups["NOM"] = names.astype(np.uint8)
    groups.attrs["NBR"] = len(names)


def _decoded(name: str) -> str:
    """meshio makes a character of each byte, which is right for Latin-1 but not for UTF-8."""
    name = name.partition("\0")[0].strip(" ")
    try:
        return name.encode("latin-1").decode()
    except UnicodeDecodeError:
        return name
