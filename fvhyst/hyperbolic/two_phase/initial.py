"""From a user's a, v, u and phase to cells, also where an interface lies inside one."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from fvhyst._checks import Floats, point, positive
from fvhyst.errors import InputError, Notice
from fvhyst.fields import Field, cell_values
from fvhyst.hyperbolic.two_phase.cells import Cells
from fvhyst.mesh import Mesh
from fvhyst.mesh.sampling import sample

SoundSpeed: TypeAlias = Callable[[Any], Any] | float


def initial_cells(
    mesh: Mesh, a: SoundSpeed, v: Field, u: Field, phase: Field, ends: tuple[int, int]
) -> Cells:
    """The cell means of the data, but for v where the phase varies inside a cell.

    There a(mean phase)^2 / mean v is not the pressure, even if that is uniform. So v is set to
    give mean(a^2) / mean v, the pressure at which the parts of the cell fill their joint volume.
    """
    cells = Cells.checked(
        mesh.edges,
        cell_values(mesh, "v", v),
        cell_values(mesh, "u", u),
        cell_values(mesh, "phase", phase),
        lambda phases: _sound_speeds(a, phases),
        ends,
    )

    def squares(phases: Floats) -> Floats:
        return _sound_speeds(a, phases.clip(0, 1)) ** 2

    if _has_function(v) and _has_function(phase):
        means = cell_values(mesh, "a^2", _mapped("phase", phase, values=squares))
        return replace(cells, v=cells.v * (cells.a**2 / means))
    if _has_function(v) or _has_function(phase):
        centres = mesh.centers[:, 0]

        def at_centres(name: str, field: Field) -> Floats:
            snapped = _mapped(name, field, places=lambda x: centres[mesh.edges.searchsorted(x) - 1])
            return cell_values(mesh, name, snapped)

        _report_cut_cells(cells, squares(at_centres("phase", phase)), at_centres("v", v))
    return cells


def _report_cut_cells(cells: Cells, squares: Floats, volumes: Floats) -> None:
    """Warn where, at an interface, a cell's pressure is far from that at its centre."""
    levels = 2 * np.log(cells.padded()[2])
    jumps = abs(np.diff(levels))
    jump = jumps[:-1] + jumps[1:]
    pressure = cells.a**2 / cells.v
    with np.errstate(all="ignore"):
        misfit = abs(np.log(pressure * volumes / squares))
    cut = np.flatnonzero((jump > 0.1 * np.ptp(levels)) & (misfit > 0.02 * jump))
    if cut.size:
        i = cut[0]
        warnings.warn(
            f"An interface lies inside cell {i}, at {point(cells.edges[i : i + 2].mean())}. The "
            f"cell's means give it the pressure {pressure[i]:.4g}, but that at its centre is "
            f"{squares[i] / volumes[i]:.4g}, and the difference sends out waves. Put the interface "
            "on a cell edge, or give both v and phase as functions of x.",
            Notice,
            stacklevel=4,
        )


def _has_function(field: Any) -> bool:
    return any(map(callable, field.values())) if isinstance(field, Mapping) else callable(field)


def _mapped(
    name: str,
    field: Any,
    *,
    places: Callable[[Floats], Floats] = np.asarray,
    values: Callable[[Floats], Floats] = np.asarray,
) -> Any:
    """The field `values(field(places(x)))`, in the form in which `field` is given."""
    if isinstance(field, Mapping):
        return {key: _mapped(name, f, places=places, values=values) for key, f in field.items()}
    if callable(field):
        return lambda x: values(sample(name, field, places(x).reshape(1, -1)))
    return values(np.ravel(field).astype(float)).reshape(np.shape(field))


def _sound_speeds(a: SoundSpeed, phases: Floats) -> Floats:
    """`a` in each cell, from one value for each distinct phase."""
    if not callable(a):
        if np.ndim(a) or isinstance(a, str | Mapping):
            raise InputError(
                f"a must be a function of the phase, such as lambda s: 1 + s, not {a!r:.60}."
            )
        return np.full(phases.size, positive("a", a))
    distinct, index = np.unique(phases, return_inverse=True)
    with np.errstate(all="ignore"):  # a NaN is reported with its place
        try:
            values = np.broadcast_to(a(distinct.copy()), distinct.shape).astype(
                float, casting="safe"
            )
        except Exception:  # written for single numbers; a real fault comes back below
            values = np.array([_sound_speed(a, phase) for phase in distinct.tolist()])
    return values[index]


def _sound_speed(a: Callable[[Any], Any], phase: float) -> float:
    try:
        return float(a(phase))
    except Exception as error:
        raise InputError(
            f"a must give a number for each phase, but a({phase:g}) failed: "
            f"{type(error).__name__}: {error}"
        ) from error
