"""One state: a line in 1D, a colour map in 2D."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError
from fvhyst.plotting import canvas, overlays, scenes, units
from fvhyst.plotting.canvas import add_ylabel, axes, axis_label, legend, literal
from fvhyst.plotting.values import bounds, corners_of, drawn, field_label, shown
from fvhyst.run.meltable import inert_elements
from fvhyst.run.shapes import lattice, line_cells, on_grid, placed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fvhyst.mesh import Mesh
    from fvhyst.run import State

_WIDEST = 12  # a domain more slender than this is stretched to fill the axes


def field_name(state: State, field: str | None) -> str:
    """`field`, checked, or else the state's first field."""
    if field is None:
        return next(iter(state.fields))
    if not isinstance(field, str):
        raise InputError(f"field must be a name, not {field!r:.60}. Give axes as ax=.")
    state[field]
    return field


def colours(field: str) -> dict[str, Any]:
    """The default colour map and limits of a field."""
    if field == "phase":
        canvas.pyplot()  # which registers the colour map
        return {"cmap": canvas.PHASE_MAP, "vmin": 0.0, "vmax": 1.0}
    return {"cmap": "inferno" if field == "temperature" else "viridis"}


def with_defaults(defaults: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    """The user's style over the defaults. matplotlib refuses limits beside a norm."""
    if "norm" in style or "clim" in style:
        defaults = {key: value for key, value in defaults.items() if key not in ("vmin", "vmax")}
    return defaults | style


def need_1d(mesh: Mesh, what: str) -> None:
    if mesh.dim != 1:
        raise InputError(f"{what} needs a 1D mesh, but this one is {mesh.dim}D. Use plot().")


def profile(mesh: Mesh, values: Floats) -> tuple[Floats, Floats]:
    """The positions of a 1D mesh in ascending order, and the values there. A gap is NaN."""
    cells = line_cells(mesh)[1]
    x = mesh.centers[:, 0]
    if not on_grid(mesh) and cells[-1] == cells[0]:  # one node stands for both periodic ends
        cells = cells[:-1] if x[cells[0]] == x.min() else cells[1:]
    return placed(drawn(x), cells), placed(values, cells)


def draw_state(
    state: State,
    field: str | None = None,
    ax: Axes | None = None,
    *,
    plotter: Any = None,
    colorbar: bool = True,
    front: bool = False,
    outline: bool = True,
    streamlines: str | bool | None = None,
    arrows: str | bool = False,
    **style: Any,
) -> Any:
    """Draw one field of a state.

    A vector is drawn by its magnitude, and in 1D with its sign. In a picture of the phase, what
    cannot melt is grey.

    Parameters
    ----------
    field
        By default the first one.
    ax
        The matplotlib axes for a line (1D) or a colour map (2D). By default new ones.
    plotter
        A `pyvista.Plotter` to draw in instead. A 3D state gets a new one by default.
    colorbar
        Whether a colour map gets its bar.
    front
        Whether to mark where the phase is 1/2. In 3D the solid is then left out, to show it.
    outline
        Whether a 2D picture has lines around the domain, its holes and its regions.
    streamlines, arrows
        In 2D, the name of a vector field to draw over the colours; True means `field` itself,
        or else the velocity. A vector field gets its streamlines by default, and the phase those of
        the velocity.
    **style
        Passed to matplotlib, or to pyvista's `add_mesh`. In 1D a `label` makes a legend.

    Returns
    -------
    The axes, or the plotter.
    """
    field = field_name(state, field)
    title = units.moment(state.time)
    if scenes.wanted(state.mesh, ax, plotter):
        overlays.refuse_vectors(streamlines, arrows)
        style = with_defaults(colours(field), style)
        return scenes.show_field(state, field, plotter, colorbar, front, style)
    ax = axes(ax)
    if state.mesh.dim == 1:
        # Lines of several times share the axes, and then no one time is their title.
        if not ax.lines and not ax.get_title():
            ax.set_title(title)
        elif ax.get_title().startswith("t = ") and ax.get_title() != title:
            ax.set_title("")
        ax.plot(*profile(state.mesh, shown(state, field)), **style)
        overlays.on_line(ax, [state], field, front, outline, streamlines, arrows)
        ax.set_xlabel(axis_label(state.mesh))
        add_ylabel(ax, field_label(state, field))
        legend(ax)
        return ax
    style |= {"front": front, "outline": outline, "streamlines": streamlines, "arrows": arrows}
    image = paint(ax, state, field, with_defaults(colours(field), style))
    if colorbar:
        canvas.colour_bar(image, [ax], bar_label(state, field))
    return ax


def bar_label(state: State, field: str) -> str:
    """The label of a field's colour bar, which also explains the grey."""
    label = literal(field_label(state, field))
    if field == "phase" and (inert := inert_elements(state)) is not None and inert.any():
        return f"{label}\ngrey: cannot melt"
    return label


def paint(ax: Axes, state: State, field: str, style: dict[str, Any]) -> Any:
    """Draw a 2D field with its title and overlays. Returns what a colour bar needs."""
    style, over = overlays.split(style)
    image = colour_map(ax, state.mesh, shown(state, field), style)
    overlays.draw(ax, state, field, **over)
    frame(ax, state.mesh)
    ax.set_title(units.moment(state.time))
    return image


def colour_map(ax: Axes, mesh: Mesh, values: Floats, style: dict[str, Any]) -> Any:
    """Paint values over the control volumes of a 2D mesh."""
    image: Any
    if on_grid(mesh):
        edges, cells = lattice(mesh)
        image = raster(ax, drawn(edges[0]), drawn(edges[1]), placed(values, cells).T, style)
    elif (drawing := mesh.drawing).location == "point":
        look: dict[str, Any] = {"shading": "gouraud", "rasterized": True, **style}
        x, y = drawn(drawing.points).T
        image = ax.tripcolor(x, y, values[drawing.cells], triangles=drawing.blocks[0][1], **look)
    else:
        image = polygons(ax, mesh, values[drawing.cells], style)
    frame(ax, mesh)
    return image


def raster(ax: Axes, x: Floats, y: Floats, values: Floats, style: dict[str, Any]) -> Any:
    """Paint a table of values (y, x) between edges; as an image, which is fastest, if even."""
    even = all(np.ptp(np.diff(edges)) <= 1e-6 * np.diff(edges).mean() for edges in (x, y))
    if even and style.keys() <= {"cmap", "vmin", "vmax", "norm", "alpha"}:
        extent = (x[0], x[-1], y[0], y[-1])
        return ax.imshow(
            values, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **style
        )
    look: dict[str, Any] = {"rasterized": True} | style
    return ax.pcolormesh(x, y, values, **look)


def polygons(ax: Axes, mesh: Mesh, values: Any, style: dict[str, Any]) -> Any:
    """Paint one value on each element of the mesh's drawing."""
    from matplotlib.collections import PolyCollection

    style = {"edgecolors": "face", "linewidths": 0.2, **style}
    limits = style.pop("vmin", None), style.pop("vmax", None)
    shapes: Any = drawn(corners_of(mesh))
    collection = PolyCollection(shapes, array=values, **style)
    collection.set_clim(*limits)
    ax.add_collection(collection)
    return collection


def proportion(mesh: Mesh) -> float | None:
    """Height over width of a 2D mesh, or None if it is too slender to draw to scale."""
    width, height = np.ptp(bounds(mesh), axis=1)
    return float(height / width) if 1 / _WIDEST <= height / width <= _WIDEST else None


def frame(ax: Axes, mesh: Mesh) -> None:
    """Fit the axes to a 2D mesh and name them."""
    box, labels = drawn(bounds(mesh)), [axis_label(mesh, 0), axis_label(mesh, 1)]
    to_scale = proportion(mesh) is not None
    if not to_scale:
        labels[np.ptp(box, axis=1).argmin()] += ", stretched"
    ax.set(xlim=box[0], ylim=box[1], xlabel=labels[0], ylabel=labels[1])
    ax.set_aspect("equal" if to_scale else "auto")
    ax.locator_params(axis="x", nbins=4)  # labels such as -0.015 are too wide for more


def draw_path(state: State, first: str, second: str, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a 1D state, from left to right, as a path in the plane of two fields.

    Each control volume is a dot, so a jump shows as a bare line. Returns the axes.
    """
    need_1d(state.mesh, "A path in the plane of two fields")
    order = line_cells(state.mesh)[1]
    x, y = placed(shown(state, first), order), placed(shown(state, second), order)
    ax = axes(ax)
    style.setdefault("marker", ".")
    ax.plot(x, y, **style)
    ax.set(xlabel=literal(field_label(state, first)), ylabel=literal(field_label(state, second)))
    legend(ax)
    return ax
