"""Meshes: one immutable `Mesh`, its builders, and the reading and repair of mesh files."""

from fvhyst.mesh.anisotropy import Anisotropic
from fvhyst.mesh.builders.boxes import cartesian, hexagonal, tensor_grid, voronoi
from fvhyst.mesh.builders.reading import read_mesh
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.parts import Boundary, Drawing, Faces, Pieces, Region
from fvhyst.mesh.report import Report

__all__ = [
    "Anisotropic",
    "Boundary",
    "Drawing",
    "Faces",
    "Mesh",
    "Pieces",
    "Region",
    "Report",
    "cartesian",
    "hexagonal",
    "read_mesh",
    "tensor_grid",
    "voronoi",
]
