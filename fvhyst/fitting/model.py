"""The user's model as a function from a vector of parameters to a vector of misfits."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np

from fvhyst._checks import Floats, number
from fvhyst.errors import ConvergenceError, InputError, unknown_name
from fvhyst.fitting.records import Records
from fvhyst.run import Result


class Model:
    """Checks `model`, `start` and `bounds`, and makes the runs.

    Attributes
    ----------
    runs
        How many there have been.
    refusal
        Why the last impossible trial was impossible.
    """

    def __init__(
        self, function: Callable[..., Result], start: Any, bounds: Any, records: Records
    ) -> None:
        if not callable(function):
            raise InputError(
                "model must be a function of the parameters that returns the result of solve(), "
                f"not {function!r:.60}."
            )
        if not (isinstance(start, Mapping) and start and all(isinstance(k, str) for k in start)):
            raise InputError(
                'start must map the names of parameters to first guesses, as {"latent_heat": 2e5} '
                f"does, not be {start!r:.60}."
            )
        try:
            with contextlib.suppress(ValueError):  # a built-in may have no signature
                signature(function).bind(**start)
        except TypeError as error:
            raise InputError(
                f"model cannot be called with the names in start, {list(start)}: {error}."
            ) from None
        if len(records.values) <= len(start):
            raise InputError(
                f"{len(start)} parameters and their errors need more than {len(records.values)} "
                "readings. Measure more, or fit fewer."
            )
        self._function, self.records, self.names = function, records, list(start)
        self.start = np.array([number(f"start[{name!r}]", start[name]) for name in start])
        self.low, self.high = _bounds(bounds, self.named(self.start))
        self.runs, self.refusal = 0, ""

    def named(self, point: Floats) -> dict[str, float]:
        """A vector as a mapping by parameter."""
        return dict(zip(self.names, point.tolist(), strict=True))

    def run(self, point: Floats) -> Result:
        """One run, without a progress bar of its own."""
        self.runs += 1
        with contextlib.redirect_stderr(_NoTerminal(sys.stderr)):  # type: ignore[type-var]
            result = self._function(**self.named(point))
        if isinstance(result, Result) and (result.stopped or "").startswith("interrupted"):
            raise KeyboardInterrupt  # the time loop has caught it, but it was meant for the fit
        return result

    def misfit(self, point: Floats) -> Floats:
        """Model minus measured. Warnings are dropped, since they concern no final values."""
        with warnings.catch_warnings(action="ignore"):
            return self.records.misfit(self.run(point))

    def attempt(self, point: Floats) -> Floats | None:
        """The misfit, or None where the parameters are impossible."""
        try:
            return self.misfit(point)
        except (ValueError, ArithmeticError, ConvergenceError) as error:
            self.refusal = str(error)
            return None


class _NoTerminal:
    """A stream that passes everything on, but on which tqdm shows no bar unasked."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def isatty(self) -> bool:
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _bounds(bounds: Any, start: dict[str, float]) -> tuple[Floats, Floats]:
    if not isinstance(bounds, Mapping | None):
        raise InputError(
            'bounds must map names to pairs, as {"latent_heat": (0, None)} does, '
            f"not be {bounds!r:.60}."
        )
    limits = dict.fromkeys(start, (-np.inf, np.inf))
    for name, pair in (bounds or {}).items():
        if name not in start:
            raise unknown_name("parameter", name, start)
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise InputError(
                f"bounds[{name!r}] must be a pair (low, high), with None for no bound, "
                f"not {pair!r:.60}."
            ) from None
        low, high = (
            end
            if value is None or np.array_equal(value, end)
            else number(f"A bound of {name}", value)
            for value, end in ((low, -np.inf), (high, np.inf))
        )
        if low >= high:
            raise InputError(
                f"bounds[{name!r}] is ({low:g}, {high:g}), but low must lie below high. To hold a "
                "parameter, leave it out of start."
            )
        if not low <= start[name] <= high:
            raise InputError(
                f"{name} starts at {start[name]:g}, outside its bounds ({low:g}, {high:g})."
            )
        limits[name] = low, high
    low, high = np.array(list(limits.values())).T
    return low, high
