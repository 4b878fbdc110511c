"""Histories against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst.plotting import canvas, units
from fvhyst.run.history import is_step_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from fvhyst.run import History

_OF_A_STEP = ("dt", "iterations", "residual")


def draw_history(history: History, *keys: str, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw histories against time, and return the axes.

    A key such as "temperature" also stands for every "temperature[...]" when it is no history
    itself. With no key, the liquid fraction is drawn, or else the problem's first history.
    A mean over a step, such as a heat flow, is drawn level across that step. Further keywords go to
    `Axes.plot`.
    """
    if not keys:
        keys = ("liquid_fraction" if "liquid_fraction" in history else list(history)[:3][-1],)
    names = []
    for key in keys:
        group = [name for name in history if name.startswith(f"{key}[")]
        names += group if group and key not in history else [key]
    for name in names:
        history[name]  # refuses an unknown name before a figure is opened
    ax = canvas.axes(ax)
    for name in names:
        needs_legend = len(names) > 1 or "[" in name
        label = {"label": canvas.literal(units.words(name))} if needs_legend else {}
        line(ax, history, name, label | style)
        canvas.add_ylabel(ax, units.labelled(units.quantity(name), name, history))
    canvas.legend(ax)
    return ax


def line(
    ax: Axes, history: History, key: str, style: dict[str, Any], since: float = -np.inf
) -> Line2D:
    """Draw one history from the time `since` on, and name the time axis."""
    first = np.searchsorted(history["time"][:-2], since)  # at least the last step stays
    times, values = history["time"][first:], history[key][first:]
    look: dict[str, Any] = {}
    if len(times) == 1:  # a steady state
        look = {"marker": "o"}
    elif is_step_mean(key) or key in _OF_A_STEP:
        # Each entry holds from the time before it. The first row has no step of its own.
        values, look = np.r_[values[1], values[1:]], {"drawstyle": "steps-pre"}
    ax.set_xlabel(units.labelled("time", "time"))
    times, values = units.converted("time", times), units.converted(key, values, history)
    return ax.plot(times, values, **canvas.over(look, style))[0]
