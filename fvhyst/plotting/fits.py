"""A fitted model against its data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fvhyst.errors import unknown_name
from fvhyst.plotting import canvas, histories, units
from fvhyst.plotting.canvas import literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fvhyst.fitting import Fit


def draw_fit(fit: Fit, *keys: str, **style: Any) -> Figure:
    """Draw the readings as dots and the model as lines, above their difference.

    Each quantity has a column. `keys` chooses among the measured histories; by default all are
    drawn. Further keywords go to `Axes.plot`, for the lines. Returns the figure.
    """
    history = fit.result.history
    columns: dict[str, list[str]] = {}
    for key in keys or fit.measured:
        if key not in fit.measured:
            raise unknown_name("measured history", key, fit.measured)
        columns.setdefault(units.labelled(units.quantity(key), key, history), []).append(key)
    size = (2.4 + 5 * len(columns), 5.2)
    picture, grid = canvas.figure(2, len(columns), figsize=size, sharex=True, height_ratios=[3, 1])
    for (quantity, group), (top, bottom) in zip(
        columns.items(), grid.reshape(2, -1).T, strict=True
    ):
        for key in group:
            times, values = fit.measured[key]
            times = units.converted("time", times)
            look = canvas.over({"label": literal(units.words(key)), "linewidth": 1}, style)
            line = histories.line(top, history, key, look)
            dots = {"color": line.get_color(), "markersize": 4, "alpha": 0.5, "markeredgewidth": 0}
            top.plot(times, units.converted(key, values, history), "o", zorder=1, **dots)
            bottom.plot(times, units.converted(key, fit.residuals[key], history), "o", **dots)
        top.set_title("dots: measured; lines: model", fontsize="medium")
        top.set(xlabel="", ylabel=literal(quantity))
        canvas.legend(top)
        bottom.axhline(0, color="black", linewidth=0.6)
        bottom.set_xlabel(units.labelled("time", "time"))
        bottom.set_ylabel(units.labelled("model −\nmeasured", group[0], history))
    return picture
