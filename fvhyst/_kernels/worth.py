"""When to compile a kernel that only does faster what Python can do too.

A first run compiles it only if that costs less than it saves. Otherwise it leaves a mark in the
cache, and the next long run compiles it. The numbers are the same either way.

Work is counted in linear implicit stages on a short mesh, for each of which Python takes about
0.2 ms.
"""

from typing import Any

LONG = 2000  # with less work, it does not even pay to load a kernel


class Shortcut:
    """One such kernel, whose compilation takes as long as Python takes for the work `cost`.

    Attributes
    ----------
    work
        What Python has done in its place, in this process.
    taken
        Whether this process uses it.
    """

    def __init__(self, kernel: Any, name: str, cost: float) -> None:
        self.cost, self.work, self.taken = cost, 0.0, False
        self._cache, self._name = kernel.func._cache, name
        self._wanted_before: bool | None = None
        self._first_long_run: object = None

    def pays(self, run: object, work_of_run: float, coming: float) -> bool:
        """Whether to use it in a run of that much work, of which some is still `coming`.

        `run` is any object that tells this run from others.
        """
        if self.taken or self.work + coming < LONG:
            return self.taken
        if self._wanted_before is None:
            self._wanted_before = hasattr(self._cache, "mark") and self._cache.mark(self._name)
        if work_of_run >= LONG:
            self._first_long_run = self._first_long_run or run
            self._wanted_before |= run is not self._first_long_run
        self.taken = self._wanted_before or self.work + coming >= self.cost
        return self.taken


class Tally:
    """The work of one run, which decides on a `Shortcut`."""

    def __init__(self, shortcut: Shortcut) -> None:
        self._shortcut, self._run, self._work = shortcut, object(), 0.0

    def add(self, work: float) -> None:
        """Count work that Python does."""
        self._work += work
        self._shortcut.work += work

    def pays(self, coming: float = 0.0) -> bool:
        """Whether to take the shortcut from now on, with so much work still to come."""
        return self._shortcut.pays(self._run, self._work + coming, coming)
