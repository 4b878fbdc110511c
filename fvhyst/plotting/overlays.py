"""What is drawn over a field: outlines, what cannot melt, the front, streamlines and arrows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import InputError, import_extra
from fvhyst.plotting import scenes
from fvhyst.plotting.canvas import broken_line
from fvhyst.plotting.outlines import outline as outline_of
from fvhyst.plotting.values import INERT, bounds, corners_of, drawn
from fvhyst.run import State
from fvhyst.run.meltable import inert_elements
from fvhyst.run.shapes import covered, on_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEYWORDS = ("front", "outline", "streamlines", "arrows")
_SAMPLES, _ARROWS = 300, 22  # along the longer side
_STILL = 0.005  # of the highest speed
_ROUNDING = 1e-6  # of the mesh: a flow that has moved nothing further than this is at rest


def split(style: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that are matplotlib's, and those of `draw`."""
    own = {key: style[key] for key in _KEYWORDS if key in style}
    return {key: value for key, value in style.items() if key not in own}, own


def draw(
    ax: Axes,
    state: State,
    field: str,
    front: bool = False,
    outline: bool = True,
    streamlines: str | bool | None = None,
    arrows: str | bool = False,
) -> None:
    """Draw over the colour map of a 2D field; see `draw_state`."""
    shade_inert(ax, state, field)
    if front:
        segments = broken_line(drawn(state.front()))
        ax.plot(*segments, color=front_colour(field), scalex=False, scaley=False)
    if outline:
        _draw_outline(ax, state, field)
    flows = state[field].ndim == 1 and "velocity" in state.fields
    vectors = "velocity" if flows else field
    if streamlines is None:
        stirred = flows and field == "phase" and not _is_at_rest(state)
        streamlines = (state[field].ndim == 2 or stirred) and not arrows
    if streamlines:
        name = vectors if streamlines is True else streamlines
        x, y, u, v = _sample(state, name, _SAMPLES)
        if (speeds := np.ma.hypot(u, v).filled(0)).any():
            if name == "velocity":  # or the trickle through ice would look like a stream
                u = np.ma.masked_where(speeds < _STILL * speeds.max(), u)
            ax.streamplot(x, y, u, v, color="white", linewidth=0.7, arrowsize=0.8)
    if arrows:
        x, y, u, v = _sample(state, vectors if arrows is True else arrows, _ARROWS)
        if longest := np.ma.hypot(u, v).filled(0).max():
            look: dict[str, Any] = {"angles": "xy", "pivot": "middle", "scale_units": "width"}
            ax.quiver(x, y, u, v, color="white", scale=longest * len(x) / 1.3, **look)


def _is_at_rest(state: State) -> bool:
    """Whether its velocity is only rounding, whose streamlines would look like any others."""
    way = np.abs(state["velocity"]).max() * state.time
    return bool(0 < way < _ROUNDING * np.ptp(bounds(state.mesh), axis=1).max())


def front_colour(field: str) -> str:
    """A colour that the field's own colour map does not have."""
    return "tab:red" if field == "phase" else "tab:cyan"


def _draw_outline(ax: Axes, state: State, field: str) -> None:
    from matplotlib.patheffects import withStroke

    # Other colour maps than that of the phase end in black, on which the line needs a pale rim.
    rim = [] if field == "phase" else [withStroke(linewidth=1.5, foreground="white", alpha=0.6)]
    look: dict[str, Any] = {"color": "black", "linewidth": 0.7, "path_effects": rim, "zorder": 2.2}
    ax.plot(*broken_line(drawn(outline_of(state.mesh))), scalex=False, scaley=False, **look)


def on_line(
    ax: Axes,
    saved: Iterable[State],
    field: str,
    front: bool = False,
    outline: bool = True,
    streamlines: str | bool | None = None,
    arrows: str | bool = False,
) -> None:
    """Draw over the lines of some 1D states of one run."""
    refuse_vectors(streamlines, arrows)
    for k, state in enumerate(saved):
        if k == 0:
            shade_inert(ax, state, field)
        if not front:
            return
        ax.vlines(drawn(state.front()), 0, 1, color="tab:cyan", transform=ax.get_xaxis_transform())


def refuse_vectors(streamlines: object, arrows: object) -> None:
    """For the pictures that have neither."""
    if streamlines or arrows:
        raise InputError(
            "streamlines and arrows are for 2D pictures in matplotlib. In 3D, use those of the "
            "grid that state.to_pyvista() returns."
        )


def shade_inert(ax: Axes, state: State, field: str) -> None:
    """In a picture of the phase, paint what cannot melt grey, or it would pass for solid."""
    from matplotlib.collections import PolyCollection

    if field != "phase" or (inert := inert_elements(state)) is None:
        return
    shapes: Any = drawn(corners_of(state.mesh, inert))
    look: dict[str, Any] = {"color": INERT, "linewidths": 0.2, "zorder": 1.5, "rasterized": True}
    if state.mesh.dim == 1:
        heights = np.broadcast_to([0, 0, 1, 1], (len(shapes), 4))
        shapes = np.stack([shapes[:, [0, 1, 1, 0], 0], heights], axis=-1)
        look["transform"] = ax.get_xaxis_transform()
        ax.set_xlim(*drawn(bounds(state.mesh)[0]))  # the line has no values there
    ax.add_collection(PolyCollection(shapes, antialiased=False, **look), autolim=False)


def _sample(state: State, field: str, count: int) -> tuple[Floats, Floats, Any, Any]:
    """A vector field on an even raster, masked outside the mesh: x, y and both components."""
    mesh, vectors = state.mesh, state[field]
    if vectors.ndim != 2:
        raise InputError(
            f"Streamlines and arrows need a field of vectors, but {field!r} holds numbers. "
            'Name one, as in streamlines="heat_flux".'
        )
    box = bounds(mesh)
    sides = np.ptp(box, axis=1)
    counts = np.maximum(count * sides / sides.max(), count / 4).astype(int)
    x, y = (
        np.linspace(low, high, 2 * n + 1)[1::2] for (low, high), n in zip(box, counts, strict=True)
    )
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    if on_grid(mesh):
        found, inside = np.full(points.shape, np.nan), covered(mesh, points)
        found[inside] = mesh.interpolation(points[inside]) @ vectors
    else:
        cloud = import_extra("pyvista", "plot").PolyData(np.pad(points, [(0, 0), (0, 1)]))
        cloud = cloud.sample(scenes.to_pyvista(State(mesh, 0, {"vectors": vectors})))
        found = np.where(cloud["vtkValidPointMask"][:, None], cloud["vectors"][:, :2], np.nan)
    u, v = np.ma.masked_invalid(found.T.reshape(2, len(y), len(x)))
    return drawn(x), drawn(y), u, v
