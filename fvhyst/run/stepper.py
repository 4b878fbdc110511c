"""What the time loop asks of a problem, and what it shows to callbacks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Protocol

from fvhyst.errors import InputError, unknown_name
from fvhyst.run.state import State

if TYPE_CHECKING:
    from fvhyst.mesh import Mesh


class Stepper(Protocol):
    """One run of a problem.

    It may also have:

    - `attachments() -> Mapping[str, ndarray]`, which is called at the end;
    - `ranks`, the `Ranks` that share the run;
    - `advance_all(ahead)`, which takes as many of the steps `Ahead` as it likes, and returns their
      columns of the history;
    - `watch(heartbeat)`, after which it calls `heartbeat(time)` within steps that take long;
    - `require_substeps(t_end)`, which refuses a run whose steps have absurdly many parts.
    """

    @property
    def mesh(self) -> Mesh: ...
    @property
    def time(self) -> float: ...
    @property
    def kind(self) -> str: ...

    def advance(self, until: float, fixed: bool) -> None:
        """Take one step: exactly to `until` if `fixed`, otherwise of its own size, not beyond.

        If this or a user's function raises, `state()` must still give the last step's state.
        """

    def record(self) -> Mapping[str, float]:
        """The history's row for the present time, with the same keys each time."""

    def state(self) -> State:
        """A copy that later steps do not change."""

    def restore(self, state: State) -> None:
        """Go on from a saved state."""


class Halt(Exception):
    """Raised by a stepper, left at a valid time, to end the run there with a notice."""


class Step(Mapping[str, float]):
    """A finished step, as `callback` and `stop` see it: a mapping of its row of the history.

    Attributes
    ----------
    time : float
        The time that the step reached.
    dt : float
        Its length.
    """

    __slots__ = ("_build", "_record", "_state", "dt", "time")

    def __init__(
        self, time: float, dt: float, record: Mapping[str, float], build: Callable[[float], State]
    ) -> None:
        self.time = time
        self.dt = dt
        self._record = {"time": time, "dt": dt, **record}
        self._build = build
        self._state: State | None = None

    @property
    def state(self) -> State:
        """The fields. They are copied on first use, which must be before the next step."""
        if self._state is None:
            self._state = self._build(self.time)
        return self._state

    def __getitem__(self, name: str) -> float:
        if name not in self._record:
            raise unknown_name("history", name, self._record)
        return self._record[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record)

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        return f"<Step to t = {self.time:g}, dt = {self.dt:g}>"


RULE_MET = "the stopping rule was met"
_ROUNDING = 1e-12  # the liquid fraction is a quotient of two sums
_RULES: dict[str, Callable[[Step], bool]] = {
    "melted": lambda step: step["liquid_fraction"] >= 1 - _ROUNDING,
    "frozen": lambda step: step["liquid_fraction"] <= _ROUNDING,
}


def stopping_rule(stop: object, keys: tuple[str, ...]) -> tuple[Callable[[Step], object], str]:
    """The test that `stop` stands for, and what `result.stopped` says when it holds."""
    if callable(stop):
        return stop, RULE_MET
    if not isinstance(stop, str):
        raise InputError(f'stop must be "melted", "frozen" or a function of a step, not {stop!r}.')
    if stop not in _RULES:
        raise unknown_name("stopping rule", stop, _RULES)
    if "liquid_fraction" not in keys:
        raise InputError(
            f'stop="{stop}" needs the history "liquid_fraction", which this problem does not '
            "record. Give a function of the step instead."
        )
    return _RULES[stop], f"fully {stop}"
