"""Pictures: matplotlib draws 1D and 2D, pyvista 2D and 3D. Both load only when called.

The `plot` methods of meshes, materials, states, results and histories call these functions.
"""

from fvhyst.plotting.calorimetry import draw_dsc
from fvhyst.plotting.canvas import curves, figure, save
from fvhyst.plotting.films import animate
from fvhyst.plotting.fits import draw_fit
from fvhyst.plotting.histories import draw_history
from fvhyst.plotting.materials import draw_material
from fvhyst.plotting.meshes import draw_mesh
from fvhyst.plotting.results import draw_result, draw_xt, panels
from fvhyst.plotting.scenes import to_pyvista
from fvhyst.plotting.states import draw_path, draw_state
from fvhyst.plotting.studies import draw_mesh_study
from fvhyst.plotting.units import set_units

__all__ = [
    "animate",
    "curves",
    "draw_dsc",
    "draw_fit",
    "draw_history",
    "draw_material",
    "draw_mesh",
    "draw_mesh_study",
    "draw_path",
    "draw_result",
    "draw_state",
    "draw_xt",
    "figure",
    "panels",
    "save",
    "set_units",
    "to_pyvista",
]
