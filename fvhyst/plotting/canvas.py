"""Figures, axes, labels and picture files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import as_path
from fvhyst.errors import InputError, import_extra
from fvhyst.plotting import units
from fvhyst.run import files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fvhyst.mesh import Mesh

PHASE_MAP = "fvhyst_phase"
_SOLID_TO_LIQUID = ["#f2dfa0", "#74c0b0", "#1d569e"]  # no white, as of the page, and no grey
_BAR_GAP, _BAR_WIDTH = 0.1, 0.14  # inches
_PANEL_GAP = 0.12  # inches; it keeps a colour bar's label off that of the next panel


def pyplot() -> Any:
    """matplotlib.pyplot, which falls back on drawing to files where there is no display."""
    plt = import_extra("matplotlib.pyplot", "plot")
    if PHASE_MAP not in plt.colormaps:
        from matplotlib.colors import LinearSegmentedColormap

        plt.colormaps.register(LinearSegmentedColormap.from_list(PHASE_MAP, _SOLID_TO_LIQUID))
    return plt


def axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure."""
    plt = pyplot()
    if ax is None:
        return plt.subplots(layout="compressed")[1]
    if not isinstance(ax, plt.Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {ax!r:.60}.")
    return ax


def literal(name: object) -> str:
    """A name as a label, which matplotlib must not read as mathematics."""
    return str(name).replace("$", r"\$")


def axis_label(mesh: Mesh, axis: int = 0) -> str:
    """The name of a coordinate, with its unit."""
    return units.labelled(("rz" if mesh.symmetry else "xyz")[axis], "length")


def over(defaults: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    """The user's style of a line over the defaults, also where it has short names such as "lw"."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(style, Line2D)


def broken_line(segments: np.ndarray) -> np.ndarray:
    """Segments (k, 2, 2) as the x and y of one line with gaps, which draws far faster."""
    return np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T


def colour_bar(image: Any, panels: list[Axes], label: str) -> None:
    """Add a bar beside the last of some panels, as tall as that panel whatever its shape."""
    parent = panels if len(panels) > 1 else panels[0]  # a list would rule out tight_layout
    bar = panels[-1].figure.colorbar(image, ax=parent, label=label)
    bar.ax.set_axes_locator(_Beside(panels[-1], bar.ax))


@dataclass
class _Beside:
    """An axes locator: matplotlib asks it for the place of a colour bar whenever it draws."""

    panel: Any
    bar: Axes

    def __call__(self, bar: Any, renderer: Any) -> Any:
        from matplotlib.transforms import Bbox

        bar.set_box_aspect(None)  # the figure's layout gives it a fixed shape each time
        box, inch = self.panel.get_position(), self.panel.figure.dpi / self.panel.figure.bbox.width
        return Bbox.from_bounds(box.x1 + _BAR_GAP * inch, box.y0, _BAR_WIDTH * inch, box.height)

    def get_subplotspec(self) -> Any:
        """`tight_layout` needs this to leave room for the bar."""
        return self.bar.get_subplotspec()


def figure(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure with a grid of axes, laid out so that labels and colour bars fit.

    Returns the figure and an array of axes: flat for one row or one column, and otherwise
    (rows, columns). Further keywords go to `matplotlib.pyplot.subplots`.
    """
    size = (6.4, 4.4) if rows == columns == 1 else (4.6 * columns, 3.4 * rows)
    options = {"figsize": size, "layout": "constrained", "squeeze": False} | options
    canvas, grid = pyplot().subplots(rows, columns, **options)
    if options["layout"] in ("constrained", "compressed"):
        canvas.get_layout_engine().set(w_pad=_PANEL_GAP)
    return canvas, np.ravel(grid) if 1 in (rows, columns) else grid


def save(picture: Any, path: str | os.PathLike[str], **options: Any) -> Path:
    """Write a figure, the figure of some axes, or a pyvista plotter's view, and close it.

    Missing folders are made, and the suffix chooses the format. Further keywords go to `savefig`
    or `screenshot`. Returns the path.
    """
    path = as_path("The path of a picture", path)
    if hasattr(picture, "screenshot"):
        _check_suffix(path, [".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff"])
        picture.off_screen = True  # else pyvista refuses a window that was never shown
        with files.writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            picture.screenshot(path.absolute(), **options)
        picture.close()
        return path
    canvas = (picture.flat[0] if isinstance(picture, np.ndarray) else picture).figure
    _check_suffix(path, ["." + kind for kind in canvas.canvas.get_supported_filetypes()])
    options = {"dpi": 130, "bbox_inches": "tight"} | options
    with files.atomic(path) as file:
        canvas.savefig(file, format=path.suffix[1:].lower(), **options)
    pyplot().close(canvas)
    return path


def _check_suffix(path: Path, known: list[str]) -> None:
    if path.suffix.lower() not in known:
        raise InputError(f"Cannot write a picture named {path}. End it in {', '.join(known)}.")


def curves(
    x: ArrayLike,
    lines: Mapping[str, ArrayLike],
    *,
    xlabel: str | None = None,
    ylabel: str | None = None,
    ax: Axes | None = None,
    log: str = "",
    **style: Any,
) -> Axes:
    """Draw labelled lines over one abscissa, and return the axes.

    Parameters
    ----------
    lines
        The ordinates by label. A number draws a level line; an empty label stays off the legend.
    log : "", "x", "y" or "xy"
        The logarithmic axes.
    **style
        Passed to `Axes.plot`.
    """
    if log not in ("", "x", "y", "xy"):
        raise InputError(f'log must be "", "x", "y" or "xy", not {log!r}.')
    for label, y in lines.items():
        if np.ndim(y) and np.shape(y)[:1] != np.shape(x)[:1]:
            raise InputError(f"The line {label!r} has shape {np.shape(y)}, but x {np.shape(x)}.")
    ax = axes(ax)
    for label, y in lines.items():
        look: dict[str, Any] = {"label": label} | style
        ax.plot(x, y if np.ndim(y) else np.full(np.shape(x), y), **look)
    ax.set(**{f"{axis}scale": "log" for axis in log})
    ax.set(**{key: text for key, text in (("xlabel", xlabel), ("ylabel", ylabel)) if text})
    legend(ax)
    return ax


def legend(ax: Axes) -> None:
    """Show the legend if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", fontsize="small")


def add_ylabel(ax: Axes, name: str) -> None:
    """Name the ordinate, and keep the names of what the axes already show."""
    names = [part for part in ax.get_ylabel().split(", ") if part]
    ax.set_ylabel(", ".join(dict.fromkeys([*names, literal(name)])))
