"""Meshes: one immutable `Mesh`, its builders, and the reading and repair of mesh files."""

from fvhyst.mesh.builders import cartesian, tensor_grid
from fvhyst.mesh.core import Mesh
from fvhyst.mesh.parts import Boundary, Drawing, Faces, Pieces, Region

__all__ = ["Boundary", "Drawing", "Faces", "Mesh", "Pieces", "Region", "cartesian", "tensor_grid"]
