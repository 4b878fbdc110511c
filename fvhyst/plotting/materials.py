"""A material's hysteresis loop."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst.errors import InputError, unknown_name
from fvhyst.hysteresis.curves import onset
from fvhyst.hysteresis.operators import follow_parts
from fvhyst.plotting import units
from fvhyst.plotting.canvas import axes, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fvhyst.hysteresis import Material

_FIELDS = {"enthalpy": "enthalpy per volume", "phase": "liquid fraction"}


def draw_material(
    material: Material,
    ax: Axes | None = None,
    *,
    field: str = "enthalpy",
    temperatures: tuple[float, float] | None = None,
    path: Any = None,
    **style: Any,
) -> Axes:
    """Draw a material on heating and on cooling, and return the axes.

    Parameters
    ----------
    field : "enthalpy" or "phase"
        What to draw against temperature.
    temperatures
        The (low, high) range to show. By default a little more than the phase change.
    path
        Temperatures to pass through in turn, from the solid. Their inner loops are drawn too.
    **style
        Passed to `Axes.plot`. With a `label` the loop has one colour, so several can share axes.
    """
    if field not in _FIELDS:
        raise unknown_name("field of a material", field, _FIELDS)
    melting, freezing = material.melting_curve, material.freezing_curve
    low, high = 0.0, 1.0
    if melting is not None and freezing is not None:
        low, high = onset(freezing), melting.temperatures[-1]
        if isinstance(material.nucleation, float):
            low = min(low, material.nucleation)
        margin = 0.4 * (high - low) or 1.0
        low, high = low - margin, high + margin
    if path is not None:
        path = finite("path", path)
        if path.ndim != 1 or path.size < 2:
            raise InputError(f"path must list two or more temperatures, not {path!r:.60}.")
        low, high = min(low, path.min()), max(high, path.max())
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
        return t, phase if field == "phase" else units.converted(field, material.enthalpy(t, phase))

    ax = axes(ax)
    heating, cooling = branch(melting), branch(freezing)
    if np.array_equal(heating, cooling):
        shade = ax.plot(*heating, **style)[0].get_color()
    else:
        loop = np.hstack([heating, np.fliplr(cooling)])
        if "label" in style:
            shade = ax.plot(*loop, **style)[0].get_color()
        else:
            ax.plot(*heating, color="tab:red", label="heating")[0].set(**style)
            ax.plot(*cooling, "--", color="tab:blue", label="cooling")[0].set(**style)
            shade = "grey"
        ax.fill(*loop, color=shade, alpha=0.12, linewidth=0)
    named = "label" not in style
    extra: dict[str, Any] = {"color": "black" if named else shade, "linewidth": 1}
    if isinstance(material.nucleation, float):
        label = "supercooling" if named else None
        ax.plot(*_supercooling(material, field), ":", label=label, **extra)
    if path is not None:
        ax.plot(*_inner_loops(material, path, field), label="path" if named else None, **extra)
    ax.set_xlabel(units.labelled("temperature", "temperature"))
    ax.set_ylabel(units.labelled(_FIELDS[field], field))
    legend(ax)
    return ax


def _inner_loops(material: Material, path: Floats, field: str) -> tuple[Floats, Floats]:
    steps = max(1, 4000 // (path.size - 1))
    t = np.interp(np.arange(steps * (path.size - 1) + 1) / steps, np.arange(path.size), path)
    phases = follow_parts(material, t, 0.0)
    if field == "phase":
        return t, material._whole(phases)
    return t, units.converted(field, material._enthalpy_of_parts(t, phases))


def _supercooling(material: Material, field: str) -> tuple[Floats, Floats]:
    """Down the liquid's branch to nucleation, and back to the freezing curve at constant heat."""
    assert material.freezing_curve is not None
    t = np.linspace(material.freezing_curve.temperatures[-1], material.nucleation, 50)
    heat = material.liquid_enthalpy(t)
    after, phase = replace(material, nucleation=None, cycles="hold").invert(heat[-1], 1.0)
    values = np.r_[np.ones_like(t), phase] if field == "phase" else np.r_[heat, heat[-1]]
    return np.r_[t, after], units.converted(field, values)
