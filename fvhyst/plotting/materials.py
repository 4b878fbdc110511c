"""A material's hysteresis loop."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst.errors import InputError, unknown_name
from fvhyst.plotting.canvas import axes, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fvhyst.hysteresis import Material

_FIELDS = {"enthalpy": "enthalpy per volume", "phase": "phase (liquid fraction)"}


def draw_material(
    material: Material,
    ax: Axes | None = None,
    *,
    field: str = "enthalpy",
    temperatures: tuple[float, float] | None = None,
    **style: Any,
) -> Axes:
    """Draw a material on heating and on cooling, and return the axes.

    Parameters
    ----------
    field : "enthalpy" or "phase"
        What to draw against temperature.
    temperatures
        The (low, high) range to show. By default a little more than the phase change.
    **style
        Passed to `Axes.plot`. With a `label` the loop has one colour, so several can share axes.
    """
    if field not in _FIELDS:
        raise unknown_name("field of a material", field, _FIELDS)
    melting, freezing = material.melting_curve, material.freezing_curve
    low, high = 0.0, 1.0
    if melting is not None and freezing is not None:
        low, high = freezing.temperatures[0], melting.temperatures[-1]
        margin = 0.4 * (high - low) or 1.0
        low, high = low - margin, high + margin
    if temperatures is not None:
        span = finite("temperatures", temperatures)
        if span.shape != (2,) or span[0] >= span[1]:
            raise InputError(f"temperatures must be a (low, high) range, not {temperatures!r}.")
        low, high = span

    def branch(curve: Any) -> tuple[Floats, Floats]:
        t = np.linspace(low, high, 400)
        phase = np.zeros_like(t)
        if curve is not None:
            t, phase = np.r_[t, curve.temperatures], np.r_[curve(t), curve.fractions]
            order = np.lexsort((phase, t))
            order = order[(t[order] >= low) & (t[order] <= high)]
            t, phase = t[order], phase[order]
        return t, phase if field == "phase" else material.enthalpy(t, phase)

    ax = axes(ax)
    heating, cooling = branch(melting), branch(freezing)
    if np.array_equal(heating, cooling):
        ax.plot(*heating, **style)
    else:
        loop = np.hstack([heating, np.fliplr(cooling)])
        if "label" in style:
            shade = ax.plot(*loop, **style)[0].get_color()
        else:
            ax.plot(*heating, color="tab:red", label="heating")[0].set(**style)
            ax.plot(*cooling, "--", color="tab:blue", label="cooling")[0].set(**style)
            shade = "grey"
        ax.fill(*loop, color=shade, alpha=0.12, linewidth=0)
    ax.set(xlabel="temperature", ylabel=_FIELDS[field])
    legend(ax)
    return ax
