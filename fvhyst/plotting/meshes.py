"""A mesh with its regions and boundaries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst.plotting import scenes, states
from fvhyst.plotting.canvas import axes, axis_label, broken_line, literal, pyplot
from fvhyst.plotting.outlines import outline
from fvhyst.plotting.values import drawn
from fvhyst.run.shapes import on_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fvhyst.mesh import Mesh

_OUTLINED = 60_000  # the edges of more elements than this would only darken the picture
_LISTED = 24


def draw_mesh(mesh: Mesh, ax: Axes | None = None, *, plotter: Any = None, **style: Any) -> Any:
    """Draw a mesh's elements, coloured by region, and mark its boundaries.

    matplotlib draws 1D and 2D in `ax`, and further keywords style the elements' edges, which are
    left out beyond 60,000 elements. pyvista draws 3D, or 2D when a `plotter` is given, and further
    keywords go to `add_mesh`. Returns the axes or the plotter.
    """
    if scenes.wanted(mesh, ax, plotter):
        return scenes.show_mesh(mesh, plotter, style)
    ax = axes(ax)
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    drawing, palettes = mesh.drawing, pyplot().colormaps
    fills = [palettes["Pastel2"](zone % 8) for zone in range(len(drawing.zone_names))]
    look: dict[str, Any] = {"cmap": ListedColormap(fills), "vmin": -0.5, "vmax": len(fills) - 0.5}
    if mesh.dim == 1:
        ends = drawn(drawing.points[drawing.blocks[0][1], 0])
        colours = look["cmap"](drawing.zones)
        ax.hlines(np.zeros(len(ends)), ends[:, 0], ends[:, 1], colors=colours, linewidth=22)
        ax.set(xlabel=axis_label(mesh), yticks=[], ylim=(-1, 1))
        ax.set_box_aspect(0.2)
    else:
        if on_grid(mesh):
            states.colour_map(ax, mesh, drawing.zones.astype(float), look)
        else:
            states.polygons(ax, mesh, drawing.zones, look)
        states.frame(ax, mesh)
    if len(drawing.zones) <= _OUTLINED:
        width = float(np.clip(25 / np.sqrt(len(drawing.zones)), 0.1, 0.6))
        ax.plot(*_edges(mesh), color="0.3", linewidth=width)[0].set(**style)
    if mesh.dim == 2:
        ax.plot(*broken_line(drawn(outline(mesh))), color="black", linewidth=0.7)
    keys: list[Any] = []
    if mesh.regions:
        keys = [
            Patch(color=fill, label=literal(name))
            for fill, name in zip(fills, drawing.zone_names, strict=True)
        ]
    for i, (name, boundary) in enumerate(mesh.boundaries.items()):
        x, y = np.pad(drawn(boundary.centers), [(0, 0), (0, 2 - mesh.dim)]).T
        size = 6 if len(x) < 3 else 2.5
        keys += ax.plot(x, y, "o", c=f"C{i % 10}", ms=size, label=literal(name), clip_on=False)
    if keys:
        title = f"first {_LISTED} of {len(keys)}" if len(keys) > _LISTED else None
        place: Any = {"loc": "center left", "bbox_to_anchor": (1.02, 0.5)}
        ax.legend(handles=keys[:_LISTED], title=title, fontsize="small", **place)
    ax.set_title(f"{mesh.size} control volumes")
    return ax


def _edges(mesh: Mesh) -> np.ndarray:
    """The edges of all elements as one line with gaps, (2, k)."""
    points = drawn(mesh.drawing.points)
    if mesh.dim == 1:
        segments = np.stack(np.broadcast_arrays(points, [-0.25, 0.25]), axis=-1)
    else:
        sides = [np.stack([c, np.roll(c, 1, axis=1)], -1) for _, c in mesh.drawing.blocks]
        pairs = np.sort(np.concatenate([side.reshape(-1, 2) for side in sides]), axis=1)
        segments = points[np.unique(pairs, axis=0)]
    return broken_line(segments)
