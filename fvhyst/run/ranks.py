"""What the time loop needs from the processes that take part in a run; here, a single one."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from fvhyst.run.checkpoint import Checkpoints
from fvhyst.run.series import Series

T = TypeVar("T")
_NOTHING = nullcontext()


class Ranks:
    """One process. `fvhyst.parallel` has the same methods for several."""

    def collective_errors(self) -> AbstractContextManager[None]:
        """A block that may fail on some processes only. Its error is then raised on all."""
        return _NOTHING

    def sum(self, *values: float) -> tuple[float, ...]:
        """Each value summed over the processes."""
        return values

    def max(self, *values: float) -> tuple[float, ...]:
        """The largest of each value over the processes."""
        return values

    def any(self, flag: Any) -> bool:
        """Whether something holds for any process."""
        return bool(self.max(float(flag))[0])

    def first(self, value: T) -> T:
        """The first process's value."""
        return value

    def series(self, path: Any) -> Series:
        """The writer of the output."""
        return Series(path)

    def checkpoints(self, path: Any, every: Any) -> Checkpoints:
        """The writer of the checkpoints."""
        return Checkpoints(path, every)
