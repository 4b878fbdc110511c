"""Halving the spacings of a geometry: what is refused, and what the user must be told."""

import warnings

from fvhyst._checks import whole
from fvhyst._memory import require_memory
from fvhyst.errors import MeshError, Notice
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.parts import Geometry

# By dimension, the measured peak of memory while a mesh, its volumes and its faces are built.
_BYTES_PER_CELL = {1: 100, 2: 125, 3: 175}
_BYTES_PER_ELEMENT = {1: 165, 2: 250, 3: 600}
MOST_TIMES = 40  # no memory holds even a single line after that many halvings


def refined(geometry: Geometry, times: int) -> Geometry:
    """The geometry with its spacings halved so many times."""
    times = whole("times", times, 0, MOST_TIMES)
    if not isinstance(geometry, Grid | Carved | Dual):
        raise MeshError(
            "Voronoi cells cannot be refined. Build finer meshes from more points, and pass a "
            "list of meshes to fh.mesh_error, from coarse to fine."
        )
    _require_room(geometry, times)
    fine = geometry
    for _ in range(times):
        fine = fine.refined()
    if _loses_maximum_principle(geometry, fine):
        warnings.warn(
            "The refined tetrahedra have edges with a negative weight, which the mesh had not. "
            "Solutions converge and conserve heat, but the maximum principle is not guaranteed. "
            "mesh.report() says where they are.",
            Notice,
            stacklevel=3,
        )
    return fine


def _require_room(geometry: Grid | Carved | Dual, times: int) -> None:
    if isinstance(geometry, Dual):
        count, unit, bytes_each = len(geometry.mesh.elements), "elements", _BYTES_PER_ELEMENT
    else:
        grid = geometry.grid if isinstance(geometry, Carved) else geometry
        count, unit, bytes_each = grid.size, "cells", _BYTES_PER_CELL
    count *= 2 ** (geometry.dim * times)
    require_memory(
        count * bytes_each[geometry.dim],
        f"A refined mesh of {count:.3g} {unit}",
        "Refine less often, or start from a coarser mesh. fh.mesh_error also takes a list of "
        "meshes, whose spacings may differ by less than a factor of two.",
    )


def _loses_maximum_principle(coarse: Geometry, fine: Geometry) -> bool:
    """Triangles are repaired, and a user who has refused repair has accepted negative weights."""
    if not isinstance(coarse, Dual) or coarse.dim < 3 or coarse.repair is False:
        return False
    return not (coarse.faces.areas < 0).any() and bool((fine.faces.areas < 0).any())
