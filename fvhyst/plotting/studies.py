"""The histories of one problem on several meshes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst.errors import InputError, unknown_name
from fvhyst.plotting import canvas, histories, units
from fvhyst.plotting.canvas import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fvhyst.studies import MeshStudy

_MOST_COLUMNS = 3
_REPEATS = ("liquid_fraction[", "stored_energy[", "heat_in")  # they resemble the two totals
_SETTLED = 0.02  # of the run; before it, the heat flow from a fixed temperature has no bound


def draw_mesh_study(study: MeshStudy, *keys: str, **style: Any) -> Figure:
    """Overlay the histories of all meshes, with the error as a bar at the end of the finest.

    Each of `keys` has a panel. A key such as "temperature" also stands for every
    "temperature[...]" when it is no history itself. By default all histories are drawn that depend
    on the mesh, except "heat_in" and those by region. Heat flows leave out the first 2 % of the
    run, and steady states are drawn against the number of cells. Further keywords go to
    `Axes.plot`. Returns the figure.
    """
    names = _chosen(study, keys)
    rows = math.ceil(len(names) / _MOST_COLUMNS)
    picture, grid = canvas.figure(rows, math.ceil(len(names) / rows))
    panels = list(np.ravel(grid))
    history = study.results[-1].history
    for name, ax in zip(names, panels, strict=False):
        steady = len(history["time"]) == 1
        draw = _against_cells if steady or name == "time" else _against_time
        end = draw(ax, study, name, style)
        if math.isfinite(study.errors[name]):
            last = np.array([study.values[name], study.errors[name]])
            ax.errorbar(end, *units.converted(name, last, history), color="black", capsize=3)
        else:
            ax.set_title(study.remarks[name], fontsize="medium")
        ax.set_ylabel(literal(units.labelled(units.words(name), name, history)))
    for ax in panels[len(names) :]:
        ax.remove()
    if labelled := [ax for ax in panels if ax.get_legend_handles_labels()[0]]:
        canvas.legend(labelled[0])
    return picture


def _chosen(study: MeshStudy, keys: tuple[str, ...]) -> list[str]:
    if not keys:
        overall = [name for name in study.values if not name.startswith(_REPEATS)]
        return [name for name in overall if study.remarks[name] != "unchanged"] or overall
    names = []
    for key in keys:
        if not isinstance(key, str):
            raise InputError(f"This takes the names of histories, not {key!r:.60}.")
        group = (
            [key] if key in study.values else [n for n in study.values if n.startswith(f"{key}[")]
        )
        if not group:
            raise unknown_name("history", key, study.values)
        names += group
    return names


def _against_time(ax: Axes, study: MeshStudy, name: str, style: dict[str, Any]) -> float:
    """Finer meshes are darker. Returns the abscissa of the finest mesh's value."""
    shades = canvas.pyplot().get_cmap("viridis")(np.linspace(0.8, 0, len(study.results)))
    for result, shade in zip(study.results, shades, strict=True):
        times = result.history["time"]
        since = times[0] + _SETTLED * np.ptp(times) if name.startswith("heat_flow[") else times[0]
        look = {"color": shade, "label": f"{result.mesh.size:,} cells", "linewidth": 1.2}
        histories.line(ax, result.history, name, canvas.over(look, style), since)
    return units.converted("time", times[-1])


def _against_cells(ax: Axes, study: MeshStudy, name: str, style: dict[str, Any]) -> float:
    sizes = [result.mesh.size for result in study.results]
    values = [units.converted(name, r.history[name][-1], r.history) for r in study.results]
    look: dict[str, Any] = {"marker": "o"} | style
    ax.plot(sizes, values, **look)
    ax.set(xscale="log", xlabel="cells")
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.set_xticks([], minor=True)
    return sizes[-1]
