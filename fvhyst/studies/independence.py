"""The study of mesh independence: the same problem on finer meshes, and what that changes."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from fvhyst._checks import Floats, whole
from fvhyst.errors import InputError, unknown_name
from fvhyst.mesh import Mesh
from fvhyst.mesh.curvature import curved_walls
from fvhyst.mesh.refinement import MOST_TIMES
from fvhyst.run import Result
from fvhyst.run.stepper import RULE_MET
from fvhyst.studies import common
from fvhyst.studies.estimate import estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Histories that describe the solver's work and not the solution.
_NUMERICAL = (
    *("time", "dt", "iterations", "residual", "energy_balance"),
    *("viscosity", "fronts", "collisions"),
)
_STOPPING_RULES = (RULE_MET, "fully melted", "fully frozen")
_ROUNDING = 1e-8  # relative to the size of a quantity; steps converge to 1e-9
_MOST_DIGITS = 8
_NOT_CONVERGING = (
    'Where a quantity "does not converge", refining changes it in one direction, by amounts that '
    "hardly fall. Either the meshes are far too coarse for it, or the problem is singular: at a "
    "corner between two fixed temperatures, at a point with a fixed temperature, or where a "
    "contact ends at an insulator."
)


@dataclass(frozen=True, eq=False, repr=False)
class MeshStudy:
    """What `mesh_error` finds. Printing it gives a table in Markdown.

    All mappings are by history key, and describe the last entry of that history. If a stopping
    rule ended the runs, they also have the key "time".

    Attributes
    ----------
    values
        The value on the finest mesh.
    errors
        How far that may be from the converged value; infinite if the quantity does not converge.
    offsets
        The value on the first mesh, less that on the finest.
    orders
        The observed order of convergence; NaN unless three meshes show a steady trend.
    remarks
        "does not converge", "irregular" if the changes show no trend, "unchanged", or "".
    notes
        What the errors do not include, such as that of a curved wall.
    results
        The run on each mesh, from coarse to fine.
    """

    values: Mapping[str, float]
    errors: Mapping[str, float]
    offsets: Mapping[str, float]
    orders: Mapping[str, float]
    remarks: Mapping[str, str]
    notes: tuple[str, ...]
    results: tuple[Result, ...]

    def plot(self, *keys: str, **style: Any) -> Figure:
        """Overlay the histories of all meshes; see `fvhyst.plotting.draw_mesh_study`."""
        from fvhyst import plotting

        return plotting.draw_mesh_study(self, *keys, **style)

    def __repr__(self) -> str:
        sizes = [f"{result.mesh.size:,} cells" for result in self.results]
        header = ["quantity", *sizes, "error of last", "first is off by", "order"]
        # A history that is zero throughout, as a metal's liquid fraction is, needs no row.
        keys = [key for key in self.values if any(r.history[key].any() for r in self.results)]
        columns = list(zip(header, *map(self._row, keys), strict=True))
        head, *body = common.aligned_rows(columns, left=[0])
        rule = ["-" * len(head[0]), *("-" * (len(entry) - 1) + ":" for entry in head[1:])]
        table = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
        return "\n\n".join([table, *(textwrap.fill(note, 100) for note in self.notes)])

    def _row(self, key: str) -> list[str]:
        value, error, offset = self.values[key], self.errors[key], self.offsets[key]
        found = [result.history[key][-1] for result in self.results]
        digits = _digits(value, min(error, abs(offset)) or error)
        return [
            " ".join(key.replace("|", r"\|").splitlines()),
            *(_rounded(entry, digits) for entry in found),
            *self._error_texts(key),
            self.remarks[key] or common.order_text(self.orders[key]),
        ]

    def _error_texts(self, key: str) -> tuple[str, str]:
        """The offset is in per cent too, except for a temperature, whose zero is arbitrary."""
        value, error, offset = self.values[key], self.errors[key], self.offsets[key]
        if self.remarks[key] == "unchanged":
            return "-", "-"
        offset_text = _rounded(offset, 2, "+")
        if "temperature" not in key.partition("[")[0] and 0 < abs(offset) < abs(value):
            offset_text += f" ({100 * abs(offset / value):.2g} %)"
        return _rounded(error, 2) if math.isfinite(error) else "unbounded", offset_text


def mesh_error(
    solve: Callable[[Mesh], Result],
    mesh: Mesh | Iterable[Mesh],
    *,
    levels: int | None = None,
    progress: bool | None = None,
    show: bool = True,
) -> MeshStudy:
    """Solve on successively finer meshes, and print and return how far the histories are off.

    The errors are estimates of what the mesh contributes. They do not include the error of the
    time steps, as far as all runs have that in common.

    Parameters
    ----------
    solve
        A function that sets the problem up on the mesh that it is given, and returns the `Result`.
    mesh
        The coarsest mesh, from which `Mesh.refined` makes the others; or a list of meshes of one
        body, from coarse to fine. Their spacings are taken to go as ``size^(-1 / dim)``.
    levels
        The number of meshes, the given one included; three by default. Two cannot show whether a
        quantity converges.
    progress
        Whether to show which mesh is being solved; by default in a terminal.
    show
        Whether to print the table.
    """
    common.require_function(solve, "mesh")
    meshes, spacings = _meshes(mesh, levels)
    results = _runs(solve, meshes, progress)
    histories, keys = [result.history for result in results], _physical_keys(results)
    estimates = {
        key: estimate(histories, key, spacings, _rounding(results[-1], key)) for key in keys
    }
    values = {key: float(histories[-1][key][-1]) for key in keys}
    errors = {key: float(found.error) for key, found in estimates.items()}
    notes = [] if all(map(math.isfinite, errors.values())) else [_NOT_CONVERGING]
    if _same_polygons(results[0].mesh, results[-1].mesh):
        notes += curved_walls(results[0].mesh)
    study = MeshStudy(
        _ByKey(values),
        _ByKey(errors),
        _ByKey({key: float(histories[0][key][-1]) - values[key] for key in keys}),
        _ByKey({key: found.order for key, found in estimates.items()}),
        _ByKey({key: found.remark for key, found in estimates.items()}),
        tuple(notes),
        tuple(results),
    )
    if show:
        print(study)
    return study


class _ByKey(dict[str, Any]):
    """A misspelt key gets an error that lists the real ones."""

    def __missing__(self, key: str) -> Any:
        raise unknown_name("history", key, self)


def _meshes(mesh: Any, levels: int | None) -> tuple[list[Mesh], Floats]:
    """The meshes from coarse to fine, and their spacings up to a common factor."""
    if isinstance(mesh, Mesh):
        count = 3 if levels is None else whole("levels", levels, 2, MOST_TIMES)
        # The finest comes first, so that one which cannot fit is refused before any work is done.
        finer = [mesh.refined(times) for times in range(count - 1, 0, -1)]
        return [mesh, *finer[::-1]], np.power(0.5, range(count))
    meshes = list(mesh) if np.iterable(mesh) else []
    if len(meshes) < 2 or not all(isinstance(entry, Mesh) for entry in meshes):
        raise InputError(f"mesh must be a Mesh or a list of two or more, not {mesh!r:.60}.")
    if levels not in (None, len(meshes)):
        raise InputError(
            f"There are {len(meshes)} meshes, but levels={levels!r}. Leave levels out."
        )
    sizes = [entry.size for entry in meshes]
    if len({entry.dim for entry in meshes}) > 1 or min(np.diff(sizes)) <= 0:
        raise InputError(
            "The meshes must be of one dimension and go from coarse to fine, but they have "
            f"{', '.join(f'{entry.size} cells in {entry.dim}D' for entry in meshes)}."
        )
    return meshes, np.power(sizes, -1 / meshes[0].dim)


def _runs(solve: Callable[[Mesh], Any], meshes: list[Mesh], progress: bool | None) -> list[Result]:
    """Each run is checked at once, since the next may take many times as long."""
    results: list[Result] = []
    with tqdm(
        total=len(meshes),
        disable=None if progress is None else not progress,
        leave=False,
        bar_format="{desc}, after {elapsed}",
    ) as bar:
        for level, mesh in enumerate(meshes, 1):
            bar.set_description_str(
                f"Solving on mesh {level} of {len(meshes)}: {mesh.size:,} cells"
            )
            name = f"The run on {mesh.size:,} cells"
            try:
                result = solve(mesh)
            except Exception as error:
                error.add_note(f"{name}, mesh {level} of {len(meshes)} in fh.mesh_error, failed.")
                raise
            if not isinstance(result, Result):
                raise InputError(f"solve must return the Result of a run, not {result!r:.60}.")
            common.require_finished(result, name, _STOPPING_RULES)
            if results:
                _require_comparable(results[-1], result, name)
            results.append(result)
    return results


def _require_comparable(coarser: Result, result: Result, name: str) -> None:
    if result.mesh.size <= coarser.mesh.size:
        raise InputError(
            f"{name} returned a result on {result.mesh.size:,} cells, which is no finer than the "
            "one before. solve must set the problem up on the mesh that it is given."
        )
    if differing := set(coarser.history) ^ set(result.history):
        raise InputError(f"Every run needs the same histories, but some lack {sorted(differing)}.")
    if not (coarser.stopped or result.stopped):
        common.require_same_time(coarser.times[-1], result.times[-1])
    elif coarser.stopped != result.stopped:
        raise InputError(
            "The stopping rule was met on some meshes only, so the runs cannot be compared. "
            "Choose a later t_end."
        )


def _physical_keys(results: Sequence[Result]) -> list[str]:
    keys = [key for key in results[-1].history if key not in _NUMERICAL]
    return ["time", *keys] if results[-1].stopped else keys


def _rounding(result: Result, key: str) -> float:
    """How much a history may change by rounding alone, even where its true value is zero."""
    quantity, history = key.partition("[")[0], result.history
    related = [history[name] for name in history if name.partition("[")[0] == quantity]
    scale = float(np.nanmax(np.abs(related)))
    if quantity in ("stored_energy", "heat_in"):  # differences of the body's whole heat
        scale = max(scale, float(result.mesh.volumes @ np.abs(result.final["enthalpy"])))
    elif quantity == "heat_flow" and len(history["time"]) == 1:
        temperature = result.final["temperature"]
        if np.ptp(temperature) <= _ROUNDING * np.abs(temperature).max():
            return math.inf  # a steady state of one temperature conducts nothing
    return _ROUNDING * scale


def _same_polygons(coarse: Mesh, fine: Mesh) -> bool:
    """Meshes that were each made from a curved geometry differ in volume; refined ones do not."""
    old, new = ([m.volumes.sum(), *(r.volume for r in m.regions.values())] for m in (coarse, fine))
    return len(old) == len(new) and np.allclose(old, new, rtol=1e-9, atol=0)


def _digits(value: float, uncertainty: float) -> int:
    """The significant digits of a value that reach the second one of its uncertainty."""
    if not (value and uncertainty):
        return _MOST_DIGITS
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(uncertainty)) + 2
    return min(max(digits, 3), _MOST_DIGITS)


def _rounded(value: float, digits: int, sign: str = "") -> str:
    """So many significant digits, written as 1,500 and not as 1.5e+03."""
    return f"{float(f'{value:.{digits}g}'):{sign},.{_MOST_DIGITS}g}"
