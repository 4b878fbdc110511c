"""What a fit returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fvhyst._checks import Floats
from fvhyst._html import html_table
from fvhyst.fitting.records import rms
from fvhyst.run import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The parameters that `fit` found; `str` lays them out.

    Attributes
    ----------
    values, errors
        By name, each parameter and its standard error. The error is infinite if the parameter
        has no effect of its own, or if the fit was interrupted.
    correlations
        ``correlations["a"]["b"]`` is the correlation between the errors of two parameters.
    undetermined
        The names of the parameters that the data do not determine.
    stopped
        Why the search ended short of a minimum, if it did.
    result
        The model's run with `values`.
    measured
        By key, the times and values that were used: in order of time, and without gaps.
    residuals
        By key, model minus measured at those times.
    runs
        How often the model was called.
    """

    values: Mapping[str, float]
    errors: Mapping[str, float]
    correlations: Mapping[str, Mapping[str, float]]
    undetermined: tuple[str, ...]
    stopped: str | None
    result: Result
    measured: Mapping[str, tuple[Floats, Floats]]
    residuals: Mapping[str, Floats]
    runs: int

    @property
    def rms(self) -> Mapping[str, float]:
        """By key, the root mean square of the residuals."""
        return {key: rms(values) for key, values in self.residuals.items()}

    def plot(self, *keys: str, **style: Any) -> Figure:
        """Draw the model against the data; see `fvhyst.plotting.draw_fit`."""
        from fvhyst import plotting

        return plotting.draw_fit(self, *keys, **style)

    def _parameters(self) -> list[list[str]]:
        """A header, and a row for each parameter."""
        rows = [["parameter", "value", "error", "most correlated with"]]
        for name, value in self.values.items():
            others = {k: c for k, c in self.correlations[name].items() if k != name and c}
            closest = max(others, key=lambda other: abs(others[other]), default=None)
            note = f"{closest} ({others[closest]:+.2f})" if closest else "-"
            note += "; not determined" if name in self.undetermined else ""
            rows.append([name, *_rounded(value, self.errors[name]), note])
        return rows

    def _repr_html_(self) -> str:
        header, *rows = self._parameters()
        caption = f"Fit in {self.runs} runs" + (
            f"; stopped: {self.stopped}" if self.stopped else ""
        )
        misfits = [(key, f"{rms:.3g}", len(self.residuals[key])) for key, rms in self.rms.items()]
        return html_table(caption, rows, header) + html_table(
            "Model minus measured", misfits, ["history", "rms", "readings"]
        )

    def __repr__(self) -> str:
        rows = self._parameters()
        a, b, c, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            f"{name:{a}}  {value:>{b}}  {error:>{c}}  {note}" for name, value, error, note in rows
        ]
        for key, size in self.rms.items():
            lines.append(f"{key}: rms {size:.3g} over {len(self.residuals[key])} readings")
        return "\n".join(lines + ([f"Stopped: {self.stopped}"] if self.stopped else []))


def _rounded(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same place."""
    if not 1e-7 * abs(value) < error < math.inf:
        return f"{value:.6g}", f"{error:.2g}"
    places = 1 - math.floor(math.log10(error))
    if abs(places) > 6:
        digits = places + math.floor(math.log10(max(abs(value), error)))
        return f"{value:.{digits}e}", f"{error:.1e}"
    first, second = (f"{round(x, places):.{max(places, 0)}f}" for x in (value, error))
    return first, second
