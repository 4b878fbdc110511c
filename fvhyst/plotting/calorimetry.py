"""A calorimeter's record, with the baseline and the area that `Material.from_dsc` takes."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from fvhyst._checks import Floats
from fvhyst.errors import InputError
from fvhyst.hysteresis import _dsc
from fvhyst.hysteresis._dsc_peaks import LOOK, Ramp, find_peak
from fvhyst.plotting import canvas, units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_dsc(
    path: Any, *, mass: float | None = None, between: tuple[float, float] | None = None
) -> Figure:
    """Draw a DSC record, its baseline, and the area that counts as latent heat.

    The arguments are those of `Material.from_dsc`. Each ramp has a column: the whole signal above,
    and the baseline enlarged below. A ramp in which no peak is found is drawn with the reason, so
    that `between` can be read off. Returns the figure.
    """
    limits, record = _dsc.checked_range(between), _dsc.read_record(path, mass)
    try:
        ramps = _dsc.ramps_of(record)
    except InputError as error:
        picture, (ax,) = canvas.figure()
        _draw_record(ax, record)
        ax.set(xlabel=units.labelled("temperature", "temperature"))
        _set_title(ax, str(error))
        return picture
    picture, grid = canvas.figure(2, len(ramps), figsize=(1 + 5.5 * len(ramps), 7), sharex="col")
    for ramp, (whole, enlarged) in zip(ramps, grid.reshape(2, -1).T, strict=True):
        _draw_ramp(whole, enlarged, ramp, limits)
    return picture


def _draw_ramp(whole: Axes, enlarged: Axes, ramp: Ramp, between: Floats | None) -> None:
    for ax in (whole, enlarged):
        _draw_record(ax, ramp)
    enlarged.set(xlabel=units.labelled("temperature", "temperature"))
    try:
        peak = find_peak(ramp, between)
    except InputError as error:
        _set_title(whole, str(error).replace(LOOK, ""))
        return
    _, temperature, flow = ramp.part(slice(peak.start, peak.stop))
    for ax in (whole, enlarged):
        ax.fill_between(temperature, flow, peak.baseline, alpha=0.3, lw=0, label="latent heat")
        ax.plot(temperature, peak.baseline, "--", color="C3", label="baseline")
        for side, label in ((peak.before, "rows that set the baseline"), (peak.after, None)):
            ax.plot(side.temperature, side.flow, color="C1", lw=4, zorder=1, label=label)
    level = [*ramp.flow[: peak.start], *peak.baseline, *ramp.flow[peak.stop :]]
    margin = max(0.3 * (max(level) - min(level)), 0.02 * abs(flow - peak.baseline).max())
    enlarged.set_ylim(min(level) - margin, max(level) + margin)
    enlarged.set_title("the baseline, enlarged", fontsize="medium")
    title = f"{ramp.name} at {abs(60 * ramp.rate):.3g} K/min: {abs(peak.heat) / 1e3:.4g} kJ/kg"
    _set_title(whole, f"{title}, but {peak.doubt}" if peak.doubt else title)
    canvas.legend(whole)


def _draw_record(ax: Axes, ramp: Ramp) -> None:
    ax.plot(ramp.temperature, ramp.flow, color="black", linewidth=0.8, label="record")
    ax.set(ylabel="heat flow (W/kg)")


def _set_title(ax: Axes, text: str) -> None:
    ax.set_title(canvas.literal(textwrap.fill(text, 60)), fontsize="medium")
