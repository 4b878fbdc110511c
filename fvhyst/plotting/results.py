"""A whole run: lines by time, x-t diagrams and grids of snapshots."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fvhyst._checks import Floats, finite
from fvhyst.errors import InputError
from fvhyst.plotting import canvas, overlays, states, units
from fvhyst.plotting.canvas import axes, axis_label
from fvhyst.plotting.values import drawn, field_label, shown
from fvhyst.run.shapes import line_cells, placed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fvhyst.run import Result, State

_LEGEND = 8  # more lines than this get a colour bar of time instead
_LINES, _COLUMNS, _ROWS = 60, 4, 2000  # more than a picture can show are thinned out
_FAMILIES = {1: "tab:blue", 2: "black", 3: "tab:red"}


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices below `count`, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def limits(saved: Iterable[State], field: str) -> dict[str, Any]:
    """The colours of a field, with one range for all these states."""
    style = states.colours(field)
    if "vmin" in style:
        return style
    extremes = np.array(
        [(np.nanmin(shown(state, field)), np.nanmax(shown(state, field))) for state in saved]
    )
    low, high = extremes.min(), extremes.max()
    margin = 0.0 if high > low else 0.05 * abs(low) or 0.5
    return style | {"vmin": low - margin, "vmax": high + margin}


def draw_result(
    result: Result, field: str | None = None, ax: Axes | None = None, **style: Any
) -> Any:
    """Draw a line for each saved time of a 1D run (60 at most), or else the final state.

    The arguments and what is returned are those of `draw_state`.
    """
    if result.mesh.dim > 1:
        return states.draw_state(result.final, field, ax, **style)
    field = states.field_name(result.final, field)
    return _lines(result, spread(len(result), _LINES), field, axes(ax), style)


def _lines(result: Result, chosen: list[int], field: str, ax: Axes, style: dict[str, Any]) -> Axes:
    plt = canvas.pyplot()
    style, over = overlays.split(style)
    times = units.converted("time", result.times)
    scale = plt.cm.ScalarMappable(plt.Normalize(*times[[0, -1]]), style.pop("cmap", None))
    for i in chosen:
        few = len(chosen) <= _LEGEND
        look = (
            {"label": units.moment(result.times[i])} if few else {"color": scale.to_rgba(times[i])}
        )
        ax.plot(*states.profile(result.mesh, shown(result[i], field)), **canvas.over(look, style))
    overlays.on_line(ax, (result[i] for i in chosen), field, **over)
    ax.set_xlabel(axis_label(result.mesh))
    canvas.add_ylabel(ax, field_label(result.final, field))
    canvas.legend(ax)
    if len(chosen) > _LEGEND:
        canvas.colour_bar(scale, [ax], units.labelled("time", "time"))
    return ax


def draw_xt(
    result: Result,
    field: str | None = None,
    ax: Axes | None = None,
    *,
    fronts: bool = True,
    **style: Any,
) -> Axes:
    """Draw a field of a 1D run in the x-t plane, with its fronts, and return the axes.

    Each saved state is one row, so save many. Tracked fronts are drawn by family, shocks solid
    and rarefactions dashed; with no `field` they are drawn alone. A `PhaseChange` run gets the
    line on which the phase is 1/2. `fronts=False` leaves both out. Further keywords go to the
    colour map, or to the lines if those are alone.
    """
    states.need_1d(result.mesh, "An x-t diagram")
    if len(result) < 2:
        raise InputError("An x-t diagram needs two saved states at least, but the run has one.")
    tracked = fronts and "front_segments" in result.attachments
    alone = tracked and field is None
    field = states.field_name(result.final, field)
    edges, order = line_cells(result.mesh)
    edges, all_times = drawn(edges), units.converted("time", result.times)
    ax = axes(ax)
    if not alone:
        chosen = spread(len(result), _ROWS)
        saved, times = [result[i] for i in chosen], all_times[chosen]
        rows = np.r_[times[0], (times[:-1] + times[1:]) / 2, times[-1]]
        look = states.with_defaults(states.colours(field), style)
        if tracked and "cmap" not in style:
            look |= {"cmap": "YlGn", "alpha": look.get("alpha", 0.7)}  # pale, under the fronts
        image = states.raster(
            ax, edges, rows, np.array([placed(shown(s, field), order) for s in saved]), look
        )
        canvas.colour_bar(image, [ax], states.bar_label(result.final, field))
        overlays.shade_inert(ax, result.final, field)
        if fronts and "temperature" in result.final.fields and "phase" in result.final.fields:
            phase = np.array([shown(s, "phase")[order] for s in saved])
            _phase_front(ax, edges, times, phase, overlays.front_colour(field))
    if tracked:
        _tracked_fronts(ax, result, style if alone else {})
    ax.set(xlim=edges[[0, -1]], ylim=all_times[[0, -1]])
    ax.set(xlabel=axis_label(result.mesh), ylabel=units.labelled("time", "time"))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", fontsize="small")
    return ax


def _phase_front(ax: Axes, edges: Floats, times: Floats, phase: Floats, colour: str) -> None:
    if phase.shape[1] > 1 and np.nanmin(phase) < 0.5 < np.nanmax(phase):
        ax.contour((edges[:-1] + edges[1:]) / 2, times, phase, [0.5], colors=colour)
        ax.plot([], [], color=colour, label="front, half liquid")


def _tracked_fronts(ax: Axes, result: Result, style: dict[str, Any]) -> None:
    segments, family, strength = (
        result.attachments[f"front_{name}"] for name in ("segments", "family", "strength")
    )
    for number, colour in _FAMILIES.items():
        kinds: dict[str, tuple[Any, str, float]] = {
            f"{number}-shock": (strength < 0, "-", 1.0),
            f"{number}-rarefaction": (strength >= 0, "--", 0.4),
        }
        if number == 2:
            kinds = {"phase interface": (np.True_, "-", 1.6)}
        for label, (which, dashes, width) in kinds.items():
            chosen = segments[(family == number) & which]
            if len(chosen):
                x, t = canvas.broken_line(chosen)
                x, t = drawn(x), units.converted("time", t)
                (line,) = ax.plot(x, t, dashes, c=colour, lw=width, label=label)
                line.set(**style)


def panels(
    result: Result,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    path: str | os.PathLike[str] | None = None,
    *,
    shared: bool = True,
    **style: Any,
) -> Figure:
    """Draw a grid of snapshots of a 1D or 2D run, and return the figure.

    In 2D each field is a row, and each time a column. In 1D each field has one panel, with a line
    for each time.

    Parameters
    ----------
    fields
        By default all of them.
    times
        In the problem's own unit. For each, the nearest saved state is shown, under its own time.
        By default four states, evenly spread.
    path
        Where to save the figure.
    shared
        Whether a row has one colour scale. False gives each panel its own, for a field that fades.
    **style
        Passed to matplotlib. `front`, `outline`, `streamlines` and `arrows` are as in `draw_state`.
    """
    mesh = result.mesh
    if mesh.dim == 3:
        raise InputError("panels draws 1D and 2D runs. For 3D use state.plot(plotter=...).")
    names = [fields] if isinstance(fields, str) else fields or result.final.fields
    names = [states.field_name(result.final, name) for name in names]
    chosen = spread(len(result), _COLUMNS) if times is None else _nearest(result.times, times)
    if mesh.dim == 1:
        picture, row = canvas.figure(1, len(names))
        for ax, name in zip(row, names, strict=True):
            _lines(result, chosen, name, ax, style)
    else:
        saved = [result[i] for i in chosen]
        shape = np.clip(states.proportion(mesh) or 0.6, 0.25, 2.5)
        width = 2.7 / np.sqrt(shape)
        size = (
            (width + 0.8 * (not shared)) * len(saved) + 1.4,
            (width * shape + 0.3) * len(names) + 0.6,
        )
        picture, grid = canvas.figure(len(names), len(saved), figsize=size, layout="compressed")
        for row, name in zip(grid.reshape(len(names), -1), names, strict=True):
            common, label = limits(saved, name), states.bar_label(result.final, name)
            own_bars = not shared and name != "phase"  # whose scale is always from 0 to 1
            for ax, state in zip(row, saved, strict=True):
                look = common if shared else limits([state], name)
                image = states.paint(ax, state, name, states.with_defaults(look, style))
                ax.label_outer()
                if own_bars:
                    canvas.colour_bar(image, [ax], label if ax is row[-1] else "")
            if not own_bars:
                canvas.colour_bar(image, list(row), label)
    if path is not None:
        canvas.save(picture, path)
    return picture


def _nearest(saved: Floats, times: ArrayLike) -> list[int]:
    wanted = finite("times", times).ravel()
    slack = 1e-6 * (saved[-1] - saved[0])
    if not wanted.size or wanted.min() < saved[0] - slack or wanted.max() > saved[-1] + slack:
        raise InputError(
            f"The run goes from t = {saved[0]:g} to {saved[-1]:g}, so it cannot be drawn at "
            f"{wanted.tolist()}."
        )
    return np.abs(saved - wanted[:, None]).argmin(axis=1).tolist()
