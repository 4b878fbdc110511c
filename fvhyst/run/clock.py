"""Where steps end, and which of them are saved."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats, finite, number, positive
from fvhyst.errors import InputError
from fvhyst.run.state import Lineage

_FRAMES = 50  # written to an output path when save_at is not given


class Ahead(NamedTuple):
    """The coming steps that nothing watches or saves, which a stepper may take at once."""

    fixed: bool
    ends: Callable[[int], Floats]  # of so many at most; for adaptive ones, how far each may go
    limit: float  # the time of the next save, which none of them may reach
    steps: float  # how many the whole run has at least
    end: float  # of the run


class Clock:
    """Checks `t_end`, `dt` and `save_at`, and hands out the end of each step.

    Fixed steps end at `origin + k dt`. A saved time or `t_end` takes the place of a multiple that
    equals it but for rounding, and is otherwise put between two of them.
    """

    def __init__(
        self, start: float, t_end: Any, dt: Any, save_at: Any, resumed: bool, after: Lineage | None
    ) -> None:
        self.end = number("t_end", t_end)
        self.dt = None if dt is None else positive("dt", dt)
        self.origin = after.origin if after and after.dt == self.dt else start
        self._rounding = 8 * math.ulp(max(abs(start), abs(self.end)))
        if self.end < start - self._rounding:
            raise InputError(
                f"t_end is {self.end:g}, but the run starts at t = {start:g}. "
                "t_end is the time to reach, not a duration, and cannot lie before the start."
            )
        if self.dt is not None and self.dt < 4 * self._rounding:
            raise InputError(
                f"dt = {self.dt:g} is lost in the rounding of times near {self.end:g}. "
                "Take a longer step."
            )
        self._slack = self._rounding + 1e-8 * min(self.dt or 0.0, self.end - start)
        self._every_step = isinstance(save_at, str) and save_at == "steps"
        self._targets = [self.end, *reversed(self._saved_times(save_at, start, resumed))]
        if self.end - start <= self._rounding:
            self._targets.clear()
        self._count = math.floor((start - self.origin + self._slack) / (self.dt or math.inf)) + 1
        self._first, self._spacing, self._mark = start, math.inf, math.inf

    def _saved_times(self, save_at: Any, start: float, resumed: bool) -> list[float]:
        if save_at is None or self._every_step:
            return []
        if isinstance(save_at, str | bool):
            raise InputError(f'save_at must be a list of times or "steps", not {save_at!r}.')
        if np.iterable(save_at) and not hasattr(save_at, "dtype"):
            save_at = list(save_at)
        times = np.unique(finite("save_at", save_at))
        # A resumed run is given the same list as the first, whose early times are done.
        outside = (times > self.end + self._slack) | ((times < start - self._slack) & (not resumed))
        if outside.any():
            raise InputError(
                f"save_at holds {times[outside][0]:g}, outside the run from {start:g} to "
                f"t_end = {self.end:g}. Remove it, or change t_end."
            )
        times = times[(times > start + self._rounding) & (times < self.end - self._rounding)]
        if self.dt:
            times = times[self.end - times > 1e-8 * min(self.dt, self.end - start)]
        return times[np.diff(times, prepend=-np.inf) > self._rounding].tolist()

    def spread_frames(self, first: float, now: float) -> None:
        """Also save the first step that reaches each of some even marks from `first` to the end."""
        if self._targets:
            self._first, self._spacing = first, (self.end - first) / _FRAMES
            self._pass_mark(now)

    def _pass_mark(self, time: float) -> None:
        passed = math.floor((time - self._first) / self._spacing + 2e-9)
        self._mark = self._first + (passed + 1 - 1e-9) * self._spacing

    def planned(self) -> tuple[float, float]:
        """How many steps are ahead at least, and how many of them are saved before the last."""
        steps = max(len(self._targets), (self.end - self._first) / (self.dt or math.inf))
        return steps, max((steps if self._every_step else len(self._targets)) - 1, 0)

    @property
    def running(self) -> bool:
        """Whether `t_end` is still ahead."""
        return bool(self._targets)

    def until(self) -> float:
        """Where the next step ends if steps are fixed; otherwise how far it may go."""
        target = self._targets[-1]
        if self.dt is None:
            return target
        multiple = self.origin + self._count * self.dt
        return multiple if multiple < target - self._slack else target

    @property
    def next_save(self) -> float:
        """The time from which on the end of a step is saved."""
        return min(self._targets[-1] - self._slack, self._mark)

    def unsaved(self, most: int) -> Floats:
        """The `until` of the next steps. Fixed ones go up to one that is saved, and without it."""
        most = 0 if self._every_step else most
        if self.dt is None:
            return np.full(most, self._targets[-1])
        ends = self.origin + (self._count + np.arange(most)) * self.dt
        return ends[ends < self.next_save]

    def skip(self, steps: int) -> None:
        """Note that so many of the `unsaved` steps have been taken."""
        self._count += steps

    def reach(self, time: float) -> bool:
        """Note that a step has ended at `time`, and say whether to save it."""
        if self.dt is not None and self.origin + self._count * self.dt <= time + self._slack:
            self._count += 1
        if time >= self._targets[-1]:
            self._targets.pop()
            return True
        if time >= self._mark:
            self._pass_mark(time)
            return True
        return self._every_step
