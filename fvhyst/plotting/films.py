"""Animations of a run."""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fvhyst._checks import as_path, positive
from fvhyst.errors import FileError, InputError, import_extra
from fvhyst.plotting import canvas, results, scenes, states
from fvhyst.run import files

if TYPE_CHECKING:
    from fvhyst.run import Result

_FRAMES = 300


def animate(
    result: Result,
    path: str | os.PathLike[str],
    field: str | None = None,
    *,
    fps: float = 10,
    **style: Any,
) -> Path:
    """Write a film with a frame for each saved state (300 at most), on one scale.

    Parameters
    ----------
    path
        Ends in `.gif`, `.webp`, or `.mp4`, which needs the program ffmpeg. It is returned.
    field
        By default the first one.
    fps
        Frames per second.
    **style
        As for `draw_state`.
    """
    path, fps = as_path("The path of a film", path), positive("fps", fps)
    kind = path.suffix.lower()
    if kind not in (".gif", ".webp", ".mp4"):
        raise InputError(f"Cannot write a film named {path}. End it in .gif, .webp or .mp4.")
    if kind == ".mp4" and not shutil.which("ffmpeg"):
        raise InputError("An .mp4 film needs the program ffmpeg. Install it, or write a .gif.")
    canvas.pyplot()
    field = states.field_name(result.final, field)
    chosen = results.spread(len(result), _FRAMES)
    style = states.with_defaults(results.limits((result[i] for i in chosen), field), style)
    frames = (_views if result.mesh.dim == 3 else _drawings)(result, chosen, field, style)
    with files.atomic(path) as file:
        if kind == ".mp4":
            file.write(_mp4(frames, fps))
        else:
            images = map(import_extra("PIL.Image", "plot").fromarray, frames)
            options = {"save_all": True, "duration": round(1000 / fps), "loop": 0}
            next(images).save(file, kind[1:], append_images=images, **options)
    return path


def _drawings(
    result: Result, chosen: list[int], field: str, style: dict[str, Any]
) -> Iterator[np.ndarray]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    mesh = result.mesh
    picture = Figure(figsize=(6.4, 4.8), dpi=100, layout="compressed")
    surface, ax = FigureCanvasAgg(picture), picture.subplots()
    if mesh.dim == 1:
        line = {key: value for key, value in style.items() if key not in ("cmap", "vmin", "vmax")}
        margin = 0.05 * (style["vmax"] - style["vmin"])
    bar = style.pop("colorbar", True)
    for i in chosen:
        ax.clear()
        if mesh.dim == 1:
            states.draw_state(result[i], field, ax, **line)
            ax.set_ylim(style["vmin"] - margin, style["vmax"] + margin)
        else:
            image = states.paint(ax, result[i], field, style)
            if bar and i == chosen[0]:
                canvas.colour_bar(image, [ax], states.bar_label(result.final, field))
        surface.draw()
        picture.set_layout_engine("none")  # or the axes would jitter with the title
        yield np.array(surface.buffer_rgba())[..., :3]


def _views(
    result: Result, chosen: list[int], field: str, style: dict[str, Any]
) -> Iterator[np.ndarray]:
    plotter = scenes.new_plotter(off_screen=True)
    try:
        for i in chosen:
            states.draw_state(result[i], field, plotter=plotter, **style)
            plotter.render()
            yield plotter.screenshot(return_img=True)
    finally:
        plotter.close()


def _mp4(frames: Iterator[np.ndarray], fps: float) -> bytes:
    film = np.stack(list(frames))
    size = f"{film.shape[2]}x{film.shape[1]}"
    command = (
        f"ffmpeg -loglevel error -f rawvideo -pix_fmt rgb24 -s {size} -r {fps} -i - "
        "-pix_fmt yuv420p -movflags frag_keyframe+empty_moov -f mp4 -"
    )
    done = subprocess.run(command.split(), input=film.tobytes(), capture_output=True, check=False)
    if done.returncode:
        raise FileError(f"ffmpeg failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout
