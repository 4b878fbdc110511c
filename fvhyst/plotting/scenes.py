"""pyvista: grids, and views of 2D and 3D meshes and states."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst.errors import InputError, import_extra
from fvhyst.plotting import units
from fvhyst.plotting.values import INERT, field_label, shown
from fvhyst.run import State, vtu
from fvhyst.run.meltable import inert_elements

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh


def to_pyvista(source: Mesh | State) -> Any:
    """A mesh, or a state with its fields, as a `pyvista.UnstructuredGrid` of its own.

    It holds what a `.vtu` frame holds: fields on the cells of a cell-centred mesh and on the
    points of any other, and the cell array "zone" if the mesh has regions. Vectors have three
    components.
    """
    pyvista = import_extra("pyvista", "plot")
    mesh = source.mesh if isinstance(source, State) else source
    drawing = mesh.drawing
    points, connectivity, ends, types = vtu.elements(drawing)
    starts = np.r_[0, ends[:-1]]
    cells = np.insert(connectivity.astype(np.int64), starts, ends - starts)
    grid = pyvista.UnstructuredGrid(cells, types, points)
    if isinstance(source, State):
        data = grid.cell_data if drawing.location == "cell" else grid.point_data
        for name, values in source.fields.items():
            data[name] = vtu.spatial(values[drawing.cells])
        grid.field_data["TimeValue"] = [source.time]
    if mesh.regions:
        grid.cell_data["zone"] = drawing.zones.copy()
        for zone, name in enumerate(drawing.zone_names):
            grid.field_data[vtu.ZONE + name] = [zone]
    return grid


def wanted(mesh: Mesh, ax: Any, plotter: Any) -> bool:
    """Whether pyvista is to draw, rather than matplotlib."""
    if ax is not None and (mesh.dim == 3 or plotter is not None):
        raise InputError(
            "matplotlib axes take 1D and 2D pictures only, and no plotter beside them. "
            "Leave out ax; for 3D, give a pyvista.Plotter as plotter= or let one be made."
        )
    return mesh.dim == 3 or plotter is not None


def new_plotter(off_screen: bool = False) -> Any:
    """A plotter, which renders off screen where there is no display."""
    pyvista = import_extra("pyvista", "plot")
    display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    return pyvista.Plotter(off_screen=True if off_screen or not display else None)


def show_field(
    state: State, field: str, plotter: Any, colorbar: bool, front: bool, style: dict[str, Any]
) -> Any:
    style, values, dim = dict(style), shown(state, field), state.mesh.dim
    bar = {"vertical": True, "title": field_label(state, field), "position_x": 0.84}
    bar |= {"fmt": "%.3g", "title_font_size": 18, "label_font_size": 16}
    defaults = {"scalars": field, "name": "state", "show_scalar_bar": colorbar}
    fields = {"phase": shown(state, "phase")} if front else {}
    fields |= {field: values}
    grid = to_pyvista(State(state.mesh, state.time, {**state.fields, **fields}))
    melting = front or field == "phase"
    extras = {"outline": (grid.outline(), "black")} if melting else {}
    if melting and (inert := inert_elements(state)) is not None:
        extras["inert"] = grid.extract_cells(inert), INERT
        grid = grid.extract_cells(~inert)
    if front:
        grid = grid.cell_data_to_point_data() if "phase" in grid.cell_data else grid
        grid = grid.clip_scalar(scalars="phase", value=0.5, invert=False)
    if "vmin" in style or "vmax" in style:
        visible = grid[field] if grid.n_cells else values
        low, high = np.nanmin(visible), np.nanmax(visible)
        style["clim"] = style.pop("vmin", low), style.pop("vmax", high)
    style = defaults | {"scalar_bar_args": bar} | style
    return _show(grid, dim, units.moment(state.time), plotter, style, extras)


def show_mesh(mesh: Mesh, plotter: Any, style: dict[str, Any]) -> Any:
    defaults: dict[str, Any] = {"show_edges": True, "name": "mesh"}
    if mesh.regions:
        names = mesh.drawing.zone_names
        defaults |= {
            "scalars": "zone",
            "cmap": "Set2",
            "n_colors": len(names),
            "clim": (-0.5, len(names) - 0.5),
            "annotations": dict(enumerate(names)),
            "scalar_bar_args": {"n_labels": 0, "title": ""},
        }
    title = f"{mesh.size} control volumes"
    return _show(to_pyvista(mesh), mesh.dim, title, plotter, defaults | style, {})


def _show(
    grid: Any, dim: int, title: str, plotter: Any, style: dict[str, Any], extras: dict[str, Any]
) -> Any:
    """`extras` maps names to further shapes, each with its one colour."""
    plotter = new_plotter() if plotter is None else plotter
    first = not plotter.renderer.actors
    # Enough shade to tell a solid's sides apart, and little enough to read the colour bar.
    light = {"lighting": dim == 3, "ambient": 0.55, "diffuse": 0.55}
    for name, (shape, colour) in extras.items():
        plotter.add_mesh(shape, color=colour, name=name, **light)
    if grid.n_cells:
        plotter.add_mesh(grid, **light | style)
    else:  # nothing has melted
        plotter.remove_actor(style["name"])
    plotter.add_text(title, font_size=12, name="title")
    if first:
        plotter.add_axes()
        if dim < 3:
            plotter.view_xy()
    return plotter
