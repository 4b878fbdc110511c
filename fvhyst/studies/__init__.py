"""Convergence studies and the error of a mesh, for any problem."""

from fvhyst.studies.independence import MeshStudy, mesh_error
from fvhyst.studies.orders import Convergence, convergence

__all__ = ["Convergence", "MeshStudy", "convergence", "mesh_error"]
