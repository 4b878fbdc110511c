"""What a run returns."""

from __future__ import annotations

import operator
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fvhyst._checks import Floats
from fvhyst._html import html_table
from fvhyst.errors import InputError
from fvhyst.run import exports
from fvhyst.run.history import History
from fvhyst.run.state import Arrays, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fvhyst.mesh import Mesh
    from fvhyst.run.series import Frames

_ENDLESS: dict[str | None, int] = {"axisymmetric": 0, "spherical": 0, "cylindrical": 1}


class Result(Sequence[State]):
    """The saved states of a run, the initial one first. `solve` and `fvhyst.load` return one.

    With an output path, `result[i]` reads its state from disk each time.

    Attributes
    ----------
    mesh : Mesh
    times : ndarray
        The time of each saved state.
    history : History
        Numbers recorded at every step.
    attachments : mapping
        Further arrays that the problem kept, such as the paths of tracked fronts.
    stopped : str or None
        Why the run ended before `t_end`, if it did.
    path : Path or None
        The `.pvd` file, if there is one.
    """

    def __init__(
        self,
        mesh: Mesh,
        times: Sequence[float],
        states: list[State] | Frames,
        history: History,
        *,
        attachments: Mapping[str, np.ndarray] | None = None,
        stopped: str | None = None,
        path: Path | None = None,
        final: State | None = None,
    ) -> None:
        self.mesh = mesh
        self.times: Floats = np.array(times, dtype=float)
        self.times.flags.writeable = False
        self.history = history
        history._endless = _ENDLESS.get(mesh.symmetry, 3 - mesh.dim)
        self.attachments: Mapping[str, np.ndarray] = Arrays("attachment", attachments or {})
        self.stopped = stopped
        self.path = path
        self._states = states
        self._final = final

    @property
    def final(self) -> State:
        """The last state. It stays in memory."""
        if self._final is None:
            self._final = self._states[len(self) - 1]
        return self._final

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.times.flags.writeable = False

    def __len__(self) -> int:
        return len(self.times)

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> list[State]: ...
    def __getitem__(self, index: int | slice) -> State | list[State]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        try:
            index = operator.index(index)
        except TypeError:
            raise InputError(
                f"A result is indexed by the number of a saved state, not by {index!r}. "
                'For a field use result.final["name"]; result.times lists the saved times.'
            ) from None
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no state {index}: the result holds {len(self)}.")
        index %= len(self)
        return self.final if index == len(self) - 1 else self._states[index]

    def __repr__(self) -> str:
        where = f", in {self.path.name}" if self.path else ""
        why = f"; stopped: {self.stopped}" if self.stopped else ""
        return (
            f"<Result: {len(self)} states from t = {self.times[0]:g} to {self.times[-1]:g}, "
            f"{len(self.history['time']) - 1} steps, {self.mesh.size} cells{where}{why}>"
        )

    def _repr_html_(self) -> str:
        rows = [
            (name, values[0], values[-1], np.fmin.reduce(values), np.fmax.reduce(values))
            for name, values in self.history.items()
        ]
        return html_table(repr(self)[1:-1], rows, ["history", "first", "last", "lowest", "highest"])

    def to_xarray(self, *fields: str, origin: Any = None) -> Any:
        """An `xarray.Dataset` of the saved fields, by default all of them.

        On a whole grid its dimensions are "time", "x", "y" and "z". On any other mesh they are
        "time" and "cell", and the positions are coordinates of the cells. A vector also has the
        dimension "component". The coordinate "volume" is the weight for a mean over space.

        With `origin`, the date of t = 0, the times are taken as seconds and become dates: in UTC
        if `origin` has a time zone.
        """
        return exports.to_xarray(self, fields, origin)

    def plot(self, field: str | None = None, ax: Axes | None = None, **style: Any) -> Any:
        """Draw a line for each saved time (1D), or the final state."""
        from fvhyst import plotting

        return plotting.draw_result(self, field, ax, **style)

    def plot_xt(self, field: str | None = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw a 1D run in the x-t plane; see `fvhyst.plotting.draw_xt`."""
        from fvhyst import plotting

        return plotting.draw_xt(self, field, ax, **style)

    def animate(self, path: str | os.PathLike[str], field: str | None = None, **style: Any) -> Path:
        """Write the saved states as a film; see `fvhyst.plotting.animate`."""
        from fvhyst import plotting

        return plotting.animate(self, path, field, **style)
