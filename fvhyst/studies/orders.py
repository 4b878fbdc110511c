"""The errors of a sequence of runs, and their orders of convergence."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvhyst._checks import Floats, finite, number
from fvhyst._norms import exponent, lp
from fvhyst.errors import InputError
from fvhyst.fields import cell_values
from fvhyst.run import Result, State
from fvhyst.run.state import Arrays
from fvhyst.studies import common


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """The table of a convergence study; `str` lays it out.

    Attributes
    ----------
    sizes
        One for each row.
    errors
        By name, the error at each size.
    """

    sizes: Floats
    errors: Mapping[str, Floats]

    @property
    def orders(self) -> Mapping[str, Floats]:
        """By name, ``log(error / next error) / |log(size / next size)|``; NaN beside a zero."""
        refinement = np.abs(np.diff(np.log(self.sizes)))
        logs = {name: np.log(np.where(e > 0, e, np.nan)) for name, e in self.errors.items()}
        return Arrays("error", {name: -np.diff(e) / refinement for name, e in logs.items()})

    def __repr__(self) -> str:
        columns = [["size", *(f"{size:g}" for size in self.sizes)]]
        for name, orders in self.orders.items():
            columns.append([str(name), *(f"{error:.2e}" for error in self.errors[name])])
            columns.append(["order", "-", *map(common.order_text, orders)])
        return "\n".join("  ".join(row) for row in common.aligned_rows(columns))


def convergence(
    solve: Callable[[Any], Any],
    sizes: Iterable[float],
    exact: Any = None,
    *,
    p: float = 1,
    show: bool = True,
) -> Convergence:
    """Call `solve` at each size, and print and return the errors and their orders.

    Parameters
    ----------
    solve
        A function of one size. It returns a result or a state, whose fields are compared with
        `exact`; or errors that it has measured itself, as a number or a mapping by name.
    sizes
        From coarse to fine: numbers of cells along an axis, or cell sizes, steps or any other
        parameter that tends to zero.
    exact
        A mapping from field names to their exact values, in any form of an initial field; a state
        or result on the same or a finer mesh; or a function from the computed state to either.
        Without it, each run is compared with the next, averaged over its own control volumes.
        Those meshes should be nested, and the table has one row less.
    p
        Fields are compared in the norm of L^p. It may be `numpy.inf`.
    show
        Whether to print the table.
    """
    common.require_function(solve, "size")
    given = list(sizes) if np.iterable(sizes) else [sizes]
    scale, p = finite("sizes", given), exponent(p)
    turns = np.unique(np.sign(np.diff(scale))).tolist()
    if scale.ndim != 1 or turns not in ([1], [-1]) or scale.min() <= 0:
        raise InputError(
            f"sizes must be two or more positive numbers from coarse to fine, not {given!r:.60}."
        )
    rows: list[dict[str, float]] = []
    coarser = None
    for size in given:
        found = _final(solve(size), f"The run of size {size:g}")
        if not isinstance(found, State):
            if exact is not None:
                raise InputError(
                    f"With exact, solve must return a result or a state, not {found!r:.60}."
                )
            named = found if isinstance(found, Mapping) else {"error": found}
            rows.append({k: abs(number(f"{k} at size {size:g}", e)) for k, e in named.items()})
        elif exact is not None:
            rows.append(_errors(found, exact(found) if callable(exact) else exact, p))
        else:
            if coarser is not None:
                rows.append(_errors(coarser, _averaged(found, coarser), p))
            coarser = found
        if rows and (not rows[-1] or rows[-1].keys() != rows[0].keys()):
            raise InputError(
                f"Each size needs the same errors, one at least, but there are {list(rows[0])} "
                f"at first and {list(rows[-1])} at size {size:g}."
            )
    errors = Arrays("error", {name: [row[name] for row in rows] for name in rows[0]})
    table = Convergence(scale[: len(rows)], errors)
    if show:
        print(table)
    return table


def _final(found: Any, name: str) -> Any:
    if not isinstance(found, Result):
        return found
    common.require_finished(found, name)
    return found.final


def _errors(state: State, exact: Any, p: float) -> dict[str, float]:
    exact, mesh = _final(exact, "The exact run"), state.mesh
    if isinstance(exact, State):
        common.require_same_time(state.time, exact.time)
        if exact.mesh is not mesh and exact.mesh.fingerprint != mesh.fingerprint:
            exact = _averaged(exact, state)
        else:
            exact = exact.fields
    if not isinstance(exact, Mapping):
        raise InputError(
            'exact must name its fields, as {"temperature": lambda x: ...} does, or be a state, '
            f"not {exact!r:.60}."
        )
    return {
        name: lp(state[name] - cell_values(mesh, f"The exact {name}", values), mesh.volumes, p)
        for name, values in exact.items()
    }


def _averaged(fine: State, coarse: State) -> dict[str, Any]:
    """The means of one state's fields over the control volumes of another."""
    common.require_same_time(fine.time, coarse.time)
    cells, volumes = coarse.mesh.locate(fine.mesh.centers), fine.mesh.volumes
    total = np.bincount(cells, volumes, coarse.mesh.size)
    if not total.all():
        raise InputError(
            f"{fine.mesh!r} is too coarse to be a reference for {coarse.mesh!r}. List the sizes "
            "from coarse to fine."
        )
    return {name: np.bincount(cells, volumes * fine[name]) / total for name in fine}
